import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from calibrate.history.timetable import timetable


def pulses(lengths, start, end, level=0, rows=1):
    """The middle of each representative of the shortest pulses, and how many it stands for in all."""
    columns = (np.tile(np.array(own, dtype=float)[:, None], rows) for own in (lengths, [start], [end]))
    tiers, weights = timetable(*columns, 1, [True] * len(lengths), level, 10**6), np.ones(rows)
    for tier in tiers:
        weights = weights[tier.parent] * tier.weight
    return tiers[-1].middle, weights, tiers[-1].row


@given(st.sampled_from([(1,), (5, 1), (2, 0.25), (10, 1, 1 / 12)]), st.integers(-160, 160), st.integers(1, 400))
def test_the_representatives_sum_a_growing_hazard_as_all_the_pulses_do(lengths, start, span):
    start, end, shortest = start / 8, (start + span) / 8, lengths[-1]
    every = (np.arange(np.floor(start / shortest + 1e-9), np.ceil(end / shortest - 1e-9)) + 0.5) * shortest
    middles, weights, _ = pulses(lengths, start, end)
    assert weights.sum() == pytest.approx(every.size)
    assert weights @ np.exp(0.1 * middles) == pytest.approx(np.exp(0.1 * every).sum(), rel=1e-3)
    np.testing.assert_allclose(np.sort(pulses(lengths, start, end, level=14)[0]), every, atol=1e-9)


def test_rows_that_share_their_times_each_get_the_pulses_of_one():
    middles, weights, row = pulses((5, 1), -3, 42, rows=9)
    alone = pulses((5, 1), -3, 42)
    for own in range(9):
        np.testing.assert_array_equal([middles[row == own], weights[row == own]], alone[:2])


def test_a_month_typed_to_three_digits_is_a_month():
    assert pulses((1, 0.0833), 0, 50)[1].sum() == pytest.approx(600)

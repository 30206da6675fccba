"""Which pulses a span of years holds, and the few that can stand for them all.

Loads nest as in Ferry Borges and Castanheta's model: a pulse of a longer load holds a whole number of the next
shorter one's. Each load is a *tier*. Within a run of whole pulses, a sum over them is a smooth function's, so Lobatto's
rule for sums gives it from a few. Those may lie between two real pulses.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import pairwise
from typing import Any

import numpy as np

from ..probability.marginal import Array

#: Pulse lengths nest if they do so within this share. So 0.0833 is a month, but 1 / 52 does not nest within 1 / 12.
NESTING_TOLERANCE = 1e-3
_ON_THE_GRID = 1e-6  # an end within this share of a pulse from a renewal lies on that renewal
#: How many pulses stand for a run: usually, and at the least. Six sum a hazard that grows 10,000-fold to within 0.1 %.
_PANEL, _FEWEST_PULSES = 6, 3
_ROUNDING = 1e-9  # keeps a count that is whole but for rounding from being rounded up
_NEARLY_ALL = 1.2  # a run with at most so many times the wanted pulses is summed exactly, which costs little more


@dataclass(frozen=True, eq=False)
class Tier:
    """The pulses of one load, for many rows end to end."""

    row: Array
    #: For each pulse, the pulse of the tier above that it lies in or, in the first tier, its row. It never decreases.
    parent: Array
    #: How many real pulses each stands for. `middle` is the year at its middle.
    weight: Array
    middle: Array
    #: The years from and to which each span covers each pulse, as (spans, pulses), and whether it covers any of it.
    start: Array
    end: Array
    is_covered: Array

    @cached_property
    def firsts(self) -> Array:
        """The index of the first pulse within each pulse of the tier above."""
        return _firsts(self.parent)

    @cached_property
    def row_firsts(self) -> Array:
        """The index of each row's first pulse."""
        return _firsts(self.row)

    @cached_property
    def partly_covered(self) -> list[Array | None]:
        """`is_covered`, with None for a span that covers every pulse."""
        return [None if covered.all() else covered for covered in self.is_covered]


def _firsts(increasing: Array) -> Array:
    """Return the index at which each run of equal values begins."""
    return np.concatenate([[True], increasing[1:] != increasing[:-1]]).nonzero()[0]


def tidied(length: Any) -> Any:
    """Return a pulse length in years, made an exact fraction of a year if it is nearly one."""
    per_year = np.maximum(np.round(1 / length), 1)
    return np.where(np.abs(per_year * length - 1) < NESTING_TOLERANCE, 1 / per_year, length)


def snapped(pulses: Any) -> Any:
    """Return a time that is counted in pulses, made a whole number if it is nearly one."""
    nearest = np.round(pulses)
    return np.where(np.abs(pulses - nearest) < _ON_THE_GRID, nearest, pulses)


def timetable(
    lengths: Array, starts: Array, ends: Array, watched: int, drifts: Sequence[bool], level: int, most: int
) -> list[Tier]:
    """Return a tier for each load: the pulses that stand for all of its pulses within the spans.

    `lengths` are (loads, rows), longest first. `starts` and `ends` are (spans, rows). All are in years.

    The first tier has the pulses that one of the first `watched` spans touches. A tier that `drifts` is summed from
    twice as many pulses at each `level`, up to about `most` for a row.
    """
    # Rows mostly share their times. A sum with irrational weights tells apart the rows that do not.
    times = np.concatenate([lengths, starts, ends])
    _, firsts, kind = np.unique(
        np.pi ** -np.sqrt(np.arange(len(times))) @ times, return_index=True, return_inverse=True
    )
    if firsts.size < kind.size / 4 and (times[:, firsts[kind]] == times).all():
        return _repeated(
            timetable(lengths[:, firsts], starts[:, firsts], ends[:, firsts], watched, drifts, level, most), kind
        )

    lengths = tidied(lengths)
    for i in range(1, len(lengths)):
        lengths[i] = lengths[i - 1] / np.round(lengths[i - 1] / lengths[i])
    starts, ends = (snapped(years / lengths[-1]) * lengths[-1] for years in (starts, ends))
    longest_span, least_overlap = (ends - starts)[:watched].max(axis=0), lengths[-1] * _ON_THE_GRID / 10

    tiers: list[Tier] = []
    row, origin = np.arange(longest_span.size), np.zeros(longest_span.size)
    for length, is_drifting in zip(lengths, drifts):
        span_count = watched if not tiers else len(starts)
        parent, first, size = _runs(
            snapped((starts - origin) / length[row]), snapped((ends - origin) / length[row]), span_count
        )
        pulse_count = np.ones(size.size)
        if is_drifting:
            share = np.minimum(size * (length / longest_span)[row[parent]], 1)
            room = most // np.bincount(row)[row[parent]]
            pulse_count = np.maximum(
                np.minimum(np.ceil(_PANEL * 2.0**level * np.sqrt(share) - _ROUNDING), room), _FEWEST_PULSES
            )
        run, place, count = _representatives(size, np.minimum(pulse_count, size))

        parent = parent[run]
        row = row[parent]
        origin = origin[parent] + (first[run] + place) * length[row]
        starts, ends = np.maximum(starts[:, parent], origin), np.minimum(ends[:, parent], origin + length[row])
        is_covered = ends - starts > least_overlap[row]
        starts, ends = np.where(is_covered, starts, origin), np.where(is_covered, ends, origin)
        tiers.append(Tier(row, parent, count, origin + length[row] / 2, starts, ends, is_covered))
    return tiers


def _repeated(tiers: Sequence[Tier], kind: Array) -> list[Tier]:
    """Return the tiers for many rows, where row i has the pulses of row `kind[i]` of these tiers."""
    repeated, shift = [], np.arange(kind.size) - kind
    for tier in tiers:
        row, index, tier_shift = _copy_layout(np.bincount(tier.row), kind)
        copied = (
            array.take(index, axis=-1) for array in (tier.weight, tier.middle, tier.start, tier.end, tier.is_covered)
        )
        repeated.append(Tier(row, tier.parent[index] + shift[row], *copied))
        shift = tier_shift
    return repeated


def _copy_layout(sizes: Array, kind: Array) -> tuple[Array, Array, Array]:
    """Lay out copies of some lists that lie end to end. Copy i is of the list `kind[i]`, and `sizes` are their lengths.

    Return the copy that each new element belongs to, the index of its source, and how far each copy has moved.
    """
    copy = np.repeat(np.arange(kind.size), sizes[kind])
    shift = np.cumsum(sizes[kind]) - np.cumsum(sizes)[kind]
    return copy, np.arange(copy.size) - shift[copy], shift


def _runs(starts: Array, ends: Array, span_count: int) -> tuple[Array, Array, Array]:
    """Return the runs of pulses that the spans cover alike: the parent, the first pulse and the size of each.

    `starts` and `ends` are (spans, parents), counted in pulses. Only pulses that one of the first `span_count` spans
    touches are included. A pulse that an end cuts is a run of its own.
    """
    span_limits = np.concatenate([starts, ends])
    edges = np.sort(np.concatenate([np.floor(span_limits), np.ceil(span_limits)]).T, axis=1)
    first, last = edges[:, :-1], edges[:, 1:]
    is_run = np.zeros(first.shape, bool)
    for start, end in zip(starts[:span_count, :, None], ends[:span_count, :, None]):
        is_run |= np.minimum(last, end) > np.maximum(first, start)
    return np.nonzero(is_run)[0], first[is_run], (last - first)[is_run]


def _representatives(size: Array, wanted: Array) -> tuple[Array, Array, Array]:
    """Choose about `wanted` pulses to stand for each run of this `size`.

    Return the run of each chosen pulse, its place in that run, and how many pulses it stands for.
    """
    kinds = size + 1j * wanted  # a complex number lets np.unique compare pairs
    is_uniform = (kinds == kinds[0]).all()
    kinds, kind = (kinds[:1], np.zeros(size.size, int)) if is_uniform else np.unique(kinds, return_inverse=True)
    rules = [_summation_rule(int(pair.real), int(pair.imag)) for pair in kinds]
    run, index, _ = _copy_layout(np.array([places.size for places, _ in rules]), kind)
    places, counts = map(np.concatenate, zip(*rules))
    return run, places[index], counts[index]


@lru_cache(maxsize=512)
def _summation_rule(size: int, wanted: int) -> tuple[Array, Array]:
    """Return about `wanted` places among 0 … size − 1, and the weights with which they give the sum over all."""
    if wanted == 1:
        return np.array([(size - 1) / 2]), np.array([float(size)])
    if _NEARLY_ALL * wanted >= size:
        return np.arange(float(size)), np.ones(size)
    if wanted <= _PANEL:
        return _lobatto(size, wanted)
    edges = np.linspace(0, size, -(-wanted // _PANEL) + 1).round().astype(int).tolist()
    panels = [_summation_rule(last - first, _PANEL) for first, last in pairwise(edges)]
    places = np.concatenate([first + places for first, (places, _) in zip(edges, panels)])
    return places, np.concatenate([weights for _, weights in panels])


def _lobatto(size: int, count: int) -> tuple[Array, Array]:
    """Return the places and weights of Lobatto's rule with `count` nodes, for a sum over 0 … size − 1.

    It comes from the recurrence of Gram's polynomials, with the last term set so that both ends are nodes (Golub 1973).
    An ageing member is weakest in its last pulse, which Gauss's own rule would leave out.
    """
    k, end = np.arange(1.0, count), (size - 1) / 2
    terms = k**2 * (size**2 - k**2) / (4 * (4 * k**2 - 1))
    ratio = end  # of each polynomial to the one before, at the end
    for term in terms[:-1]:
        ratio = end - term / ratio
    terms[-1] = end * ratio
    nodes, vectors = np.linalg.eigh(np.diag(np.sqrt(terms), -1))
    return np.clip(nodes + end, 0, size - 1), size * vectors[0] ** 2

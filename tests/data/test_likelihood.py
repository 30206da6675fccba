import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats

import calibrate
from calibrate.data import ranking
from calibrate.data.likelihood import Observed


@settings(max_examples=6)
@given(st.integers(0, 10**6))
def test_the_gamma_tail_of_tight_results_with_an_outlier(seed):
    sample = np.append(np.random.default_rng(seed).normal(1, 0.01, 49), 1.5)
    low = np.sort(sample)[:15]

    def cost(p):
        law = stats.gamma(p[1] ** -2, scale=p[0] * p[1] ** 2)
        return -law.logpdf(low).sum() - 35 * law.logsf(low[-1])

    best = optimize.minimize(cost, [1, 0.01], method="Nelder-Mead", options={"xatol": 1e-8, "fatol": 1e-10}).x
    found = ranking.fit(Observed.of(sample, tail=0.3), "gamma")
    assert (found.mean, found.cov) == pytest.approx(best, rel=1e-3)


@pytest.mark.parametrize("tail", [None, 0.3])
@pytest.mark.parametrize(("unit", "cov"), [(1e-6, 0.001), (1, 0.2), (1e6, 1.5)])
def test_every_family_converges_at_any_scale(unit, cov, tail):
    sample = unit * np.random.default_rng(1).lognormal(0, np.log1p(cov**2) ** 0.5, 60)
    assert len(ranking.ranked(Observed.of(sample, tail=tail))) == len(ranking.CANDIDATES)


def test_a_fit_that_does_not_converge_is_left_out_and_named(monkeypatch):
    real = Observed.maximum
    monkeypatch.setattr(Observed, "maximum", lambda self, dist: None if dist == "gamma" else real(self, dist))
    found = calibrate.fit(np.random.default_rng(0).lognormal(0, 0.1, 30)).to_dict()["fits"][0]
    assert "gamma" not in [own["dist"] for own in found["distributions"]]
    assert "gamma did not converge" in found["warnings"][0]["message"]

"""ln F, which the hazards of a history rest on, against SciPy in both tails."""

import numpy as np
import pytest
from scipy import stats

from calibrate.probability.marginal import make_marginal
from calibrate.probability.parametric import Parameters


@pytest.mark.parametrize(
    ("name", "parameters", "law"),
    [
        ("gumbel", Parameters(1.0, 0.3, 0.0, 0.0), stats.gumbel_r(1, 0.3)),
        ("normal", Parameters(1.0, 0.3, 0.0, 0.0), stats.norm(1, 0.3)),
        ("weibull", Parameters(0.0, 1.2, 4.0, 0.0), stats.weibull_min(4, 0, 1.2)),
    ],
)
def test_the_logarithm_of_the_distribution_function(name, parameters, law):
    x = np.concatenate([law.ppf([1e-6, 0.01, 0.5]), law.isf([0.01, 1e-6, 1e-14])])
    above = law.sf(x)
    assert make_marginal(name, parameters).log_below(x) == pytest.approx(np.log1p(-above), rel=1e-8, abs=0)

    # The largest of five that each act with a chance of 0.3, given that one does.
    largest = -np.expm1(5 * np.log1p(-0.3 * above)) / (1 - 0.7**5)
    found = make_marginal(name, parameters, power=5.0, occurs=0.3).log_below(x)
    assert found == pytest.approx(np.log1p(-largest), rel=1e-8, abs=0)

"""EN 1990 Annex D: characteristic and design values from tests, of one property (D7) or of a resistance model (D8).

The formulas of D8 are recalled, and have not been checked against the standard.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from ..probability.marginal import Array
from .predictive import Knowledge

_CHARACTERISTIC, _ALPHA_R = 0.05, 0.8  # EN 1990's fractile, and its sensitivity factor for a resistance
_K_INFINITE = 1.64  # as the standard rounds it


class Values(NamedTuple):
    """The characteristic and design values of one property, with their fractile factors and their ratio."""

    k_n: float
    k_dn: float
    characteristic: float
    design: float
    partial_factor: float | None


def annex_d_values(sample: Array, dist: str, known_cov: float | None, beta: float) -> Values:
    """Return the values of EN 1990 D7 for a sample of one property, in the sample's units.

    The property is normal unless `dist` is "lognormal". The design value is the fractile Φ(−0.8β). The partial factor
    is None if the design value is not positive.
    """
    logarithmic = dist == "lognormal"
    knowledge = Knowledge.of(np.log(sample) if logarithmic else sample)
    if known_cov is not None:
        knowledge = knowledge.with_known(known_cov, logarithmic=logarithmic)

    k_n, k_dn = knowledge.factor(_CHARACTERISTIC), knowledge.factor(special.ndtr(-_ALPHA_R * beta))
    characteristic, design = (knowledge.mean - k * knowledge.sd for k in (k_n, k_dn))
    if logarithmic:
        characteristic, design = math.exp(characteristic), math.exp(design)
    return Values(k_n, k_dn, characteristic, design, characteristic / design if design > 0 else None)


class ResistanceModel(NamedTuple):
    """The results of EN 1990 D8. The characteristic and design values are per unit of prediction."""

    b: float
    V_delta: float
    V_r: float
    k_n: float
    k_dn: float
    characteristic: float
    design: float
    partial_factor: float


def resistance_model(
    ratios: Array, predicted: Array, basic_cov: float, known_cov: float | None, beta: float
) -> ResistanceModel:
    """Return the statistics and design values of a resistance model, by EN 1990 D8.2 and D8.3.

    `ratios` are the test results divided by `predicted`. `basic_cov` is V_rt, the CoV that the basic variables give the
    prediction. `known_cov` is V_δ, if it is known beforehand.
    """
    b = float(np.average(ratios, weights=predicted**2))  # the least-squares slope of the tests on the predictions
    errors = Knowledge.of(np.log(ratios / b))
    errors = errors if known_cov is None else errors.with_known(known_cov, logarithmic=True)
    v_delta = math.sqrt(math.expm1(errors.sd**2))
    v_r = math.hypot(v_delta, basic_cov)
    q_rt, q_delta, q_r = (math.sqrt(math.log1p(v**2)) for v in (basic_cov, v_delta, v_r))

    def fractile(k_infinite: float, k: float) -> float:
        return b * math.exp(-(k_infinite * q_rt**2 + k * q_delta**2) / q_r - q_r**2 / 2)

    k_n, k_dn = errors.factor(_CHARACTERISTIC), errors.factor(special.ndtr(-_ALPHA_R * beta))
    characteristic, design = fractile(_K_INFINITE, k_n), fractile(_ALPHA_R * beta, k_dn)
    return ResistanceModel(b, v_delta, v_r, k_n, k_dn, characteristic, design, characteristic / design)

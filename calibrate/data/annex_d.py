"""EN 1990 Annex D, D7.2 and D7.3: characteristic and design values as fractiles of the predictive distribution."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from ..probability.marginal import Array
from .predictive import Knowledge

_CHARACTERISTIC, _ALPHA_R = 0.05, 0.8  # EN 1990's fractile, and its sensitivity factor for a resistance


class Values(NamedTuple):
    k_n: float
    k_dn: float
    characteristic: float
    design: float
    partial_factor: float | None


def annex_d_values(sample: Array, dist: str, known_cov: float | None, beta: float) -> Values:
    logarithmic = dist == "lognormal"
    known = Knowledge.of(np.log(sample) if logarithmic else sample)
    if known_cov is not None:
        known = known.with_known(known_cov, logarithmic=logarithmic)

    k_n, k_dn = known.factor(_CHARACTERISTIC), known.factor(special.ndtr(-_ALPHA_R * beta))
    characteristic, design = (known.mean - k * known.sd for k in (k_n, k_dn))
    if logarithmic:
        characteristic, design = math.exp(characteristic), math.exp(design)
    return Values(k_n, k_dn, characteristic, design, characteristic / design if design > 0 else None)

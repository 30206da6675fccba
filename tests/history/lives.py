"""Studies with `lowest`, and their true β by quadrature over the one variable that lasts."""

import numpy as np
from scipy import special, stats

R = {"dist": "lognormal", "mean": 1, "cov": 0.15}
DRIFTING = {"dist": "gumbel", "mean": "1 + 0.01 * time", "cov": 0.3, "period": 1}
STEADY = DRIFTING | {"mean": 1}
AGEING = "z * R * (1 - 0.004 * time) - Q"

_U = np.linspace(-9, 9, 721)
_SIGMA = np.sqrt(np.log1p(0.15**2))
#: Values of R, as a column.
RESISTANCES = np.exp(_SIGMA * _U - _SIGMA**2 / 2)[:, None]


def life(g=f"lowest({AGEING})", z=7, period=50, survived=None, sections=None, **variables):
    return {
        "variables": {"R": R, "Q": DRIFTING} | variables,
        "factors": {"z": {"start": z, "min": 1, "max": 20}},
        "limit_states": g if isinstance(g, dict) else {"g": g},
        "survived": {"past": survived} if survived else {},
        "target": {"beta": 3.8, "period": period},
    } | (sections or {})


def gumbel(mean, cov=0.3):
    scale = cov * mean * np.sqrt(6) / np.pi
    return stats.gumbel_r(mean - np.euler_gamma * scale, scale)


def beta_from(log_holds, log_survived=0.0):
    """From the logarithm of the chance that each pulse is survived, as (resistances, pulses)."""
    weights = stats.norm.pdf(_U) * np.exp(np.sum(np.atleast_2d(log_survived), axis=1))
    return -special.ndtri(weights @ -np.expm1(np.sum(log_holds, axis=1)) / weights.sum())

"""The Eurocode committee's model, with a group for each load, and for OpenTURNS.

The statistics are those of the shipped study `eurocode-committee`, which cites them.
"""

import itertools

import numpy as np
import pandas as pd
from scipy import optimize, special

MODES = pd.DataFrame(
    [
        ("steel", 1.15, 0.05, 0.05, 0.83, 1.0, 0.025, 1, 0.3, 0.8, 0.17),
        ("concrete compression", 0.97, 0.14, 0.10, None, 1.5, 0.05, 0.98, 0.1, 0.7, 0.12),
        ("concrete bending", 1.03, 0.07, 0.045, None, 1.15, 0.05, 0.98, 0.1, 0.7, 0.40),
        ("glulam", 1, 0.10, 0.15, None, 1.25, 0.10, 0.95, 0.2, 0.8, 0.035),
        ("timber", 1, 0.10, 0.20, None, 1.3, 0.10, 0.95, 0.2, 0.8, 0.017),
        ("masonry", 1.16, 0.18, 0.16, None, 1.5, 0.07, 1, 0.1, 0.7, 0.12),
        ("aluminium", 1.27, 0.15, 0.05, 0.85, 1.1, 0.04, 1, 0.3, 0.8, 0.017),
        ("pile", 1, 0.20, 0.12, None, 1.5, 0.05, 1, 0.1, 0.5, 0.06),
        ("shallow foundation", 1, 0.15, 0.15, None, 1.4, 0.05, 1, 0.1, 0.5, 0.06),
    ],
    columns=["mode", "m_TR", "v_TR", "v_R", "r_k", "gamma_M", "v_G", "g_k", "low", "high", "weight"],
)
_SIGMA = np.sqrt(np.log1p(MODES["v_R"] ** 2))
MODES["r_k"] = MODES["r_k"].fillna(np.exp(_SIGMA * (special.ndtri(0.05) - _SIGMA / 2)))
#: The CoV of Q, the mean and CoV of its model uncertainty, q_k, ψ₀ and the weight.
LOADS = {
    "wind": (0.14, 0.97, 0.26, 1.0838, 0.6, 0.4),
    "snow": (0.20, 0.81, 0.26, 0.8207, 0.5, 0.1),
    "imposed": (0.26, 1.0, 0.10, 1.35, 0.7, 0.5),
}
G = "z * TR * R - TE * ((1 - aQ) * (aG * G + (1 - aG) * P) + aQ * TQ * Q)"


def variable(dist: str, mean: float | str, cov: float | str) -> dict:
    return {"dist": dist, "mean": mean, "cov": cov}


def study(table: str) -> dict:
    """With three groups, and a constant that picks the equation. `table` is a file that holds MODES."""
    return {
        "constants": {"split": 0},
        "space": {"table": table, "t": {"from": 0, "to": 1, "count": 10}, "aG": [0.6, 0.8, 1]},
        "variables": {
            "TR": variable("lognormal", "m_TR", "v_TR"),
            "R": variable("lognormal", 1, "v_R"),
            "TE": variable("lognormal", 1, 0.1),
            "G": variable("normal", 1, "v_G"),
            "P": variable("normal", 1, 0.1),
        },
        "factors": {
            "gamma_G": {"start": 1.35, "min": 1, "max": 2},
            "gamma_Q": {"start": 1.5, "min": 1, "max": 3},
            "xi": 0.85,
        },
        "define": {
            "aQ": "low + t * (high - low)",
            "Gd": "(1 - aQ) * gamma_G * (aG * g_k + 1 - aG)",
            "Qd": "aQ * gamma_Q * q_k",
        },
        "design": {"z": "where(split, max(Gd + psi * Qd, xi * Gd + Qd), Gd + Qd) * gamma_M / r_k"},
        "limit_states": {"g": G},
        "target": {"beta": 3.8},
        "groups": {
            name: {
                "weight": weight,
                "constants": {"q_k": q_k, "psi": psi},
                "variables": {"Q": variable("gumbel", 1, v_q), "TQ": variable("lognormal", mean, cov)},
            }
            for name, (v_q, mean, cov, q_k, psi, weight) in LOADS.items()
        },
    }


def openturns_calibration() -> np.ndarray:
    """γ_G and γ_Q by SLSQP. OpenTURNS runs only its nearest-point solver, warm-started, on a formula parsed once."""
    import openturns as ot

    ot.Log.Show(ot.Log.NONE)
    ot.TBB.SetThreadsNumber(1)  # its threads only slow a problem this small
    parsed = ot.SymbolicFunction(["TR", "R", "TE", "G", "P", "TQ", "Q", "z", "aQ", "aG"], [G])
    parsed.gradient([1] * 10)

    def lognormal(mean: float, cov: float) -> object:
        return ot.LogNormalMuSigma(mean, mean * cov).getDistribution()

    situations = []
    for (v_q, mean, cov, q_k, _, weight), mode in itertools.product(LOADS.values(), MODES.itertuples()):
        marginals = [lognormal(mode.m_TR, mode.v_TR), lognormal(1, mode.v_R), lognormal(1, 0.1), ot.Normal(1, mode.v_G)]
        marginals += [ot.Normal(1, 0.1), lognormal(mean, cov), ot.GumbelMuSigma(1, v_q).getDistribution()]
        from_normal = ot.JointDistribution(marginals).getInverseIsoProbabilisticTransformation()
        for a_q, a_g in itertools.product(np.linspace(mode.low, mode.high, 10), (0.6, 0.8, 1)):
            rule = np.array([(1 - a_q) * (a_g * mode.g_k + 1 - a_g), a_q * q_k]) * mode.gamma_M / mode.r_k
            situations.append((from_normal, rule, a_q, a_g, weight * mode.weight))
    starts, weights = [ot.Point(7) for _ in situations], [own[-1] for own in situations]

    def objective(x: np.ndarray) -> float:
        for i, (from_normal, rule, a_q, a_g, _) in enumerate(situations):
            g = ot.ComposedFunction(ot.ParametricFunction(parsed, [7, 8, 9], [rule @ x, a_q, a_g]), from_normal)
            solver = ot.AbdoRackwitz(ot.NearestPointProblem(g, 0.0))
            solver.setStartingPoint(starts[i])
            solver.run()
            starts[i] = solver.getResult().getOptimalPoint()
        return float(np.average([(u.norm() - 3.8) ** 2 for u in starts], weights=weights))

    return optimize.minimize(
        objective, [1.35, 1.5], method="SLSQP", bounds=[(1, 2), (1, 3)], options={"ftol": 1e-8, "eps": 1e-4}
    ).x

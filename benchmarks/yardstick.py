"""The six-variable problem g = z·KR·R − KE·((1 − a)·G + a·C·Q), for calibrate, OpenTURNS and a bare kernel."""

import numpy as np
from scipy import special

Z = 3.2
R_COVS = 100
RULE = "gamma_G * (1 - a) + gamma_Q * a"
TARGET = 3.8


def grid(count: int) -> tuple[np.ndarray, np.ndarray]:
    """The load share a and R's CoV of each component, in the order of the study."""
    a, cov = np.meshgrid(
        np.linspace(0.1, 0.9, count // _covs(count)), np.linspace(0.06, 0.2, _covs(count)), indexing="ij"
    )
    return a.ravel(), cov.ravel()


def _covs(count: int) -> int:
    return R_COVS if count >= 1000 else 5


def study(count: int) -> str:
    return f"""
[space]
a = {{ from = 0.1, to = 0.9, count = {count // _covs(count)} }}
v_R = {{ from = 0.06, to = 0.2, count = {_covs(count)} }}

[variables]
KR = {{ dist = "lognormal", mean = 1, cov = 0.075 }}
R = {{ dist = "lognormal", mean = 1, cov = "v_R" }}
KE = {{ dist = "lognormal", mean = 1, cov = 0.1 }}
G = {{ dist = "normal", mean = 1, cov = 0.1 }}
C = {{ dist = "normal", mean = 1, cov = 0.15 }}
Q = {{ dist = "gumbel", mean = 1, cov = 0.35 }}

[factors]
gamma_G = {{ start = {Z}, min = 1, max = 6 }}
gamma_Q = {{ start = {Z}, min = 1, max = 6 }}

[design]
z = "{RULE}"

[limit_states]
g = "z * KR * R - KE * ((1 - a) * G + a * C * Q)"

[target]
beta = {TARGET}
"""


def bare_kernel(a: np.ndarray, cov: np.ndarray) -> np.ndarray:
    """Plain HL-RF written for this one formula, in chunks of 4,000, with no safeguards and no checks."""
    return np.concatenate([_chunk(a[i : i + 4000], cov[i : i + 4000]) for i in range(0, a.size, 4000)])


def _chunk(a: np.ndarray, cov: np.ndarray) -> np.ndarray:
    s_kr, s_r, s_ke = (np.sqrt(np.log1p(v * v)) for v in (0.075, cov, 0.1))
    scale = 0.35 * np.sqrt(6) / np.pi
    u, beta = np.zeros((6, a.size)), np.zeros(a.size)
    for _ in range(100):
        resistance = Z * np.exp(s_kr * (u[0] - s_kr / 2) + s_r * (u[1] - s_r / 2))
        ke, c, tail = np.exp(s_ke * (u[2] - s_ke / 2)), 1 + 0.15 * u[4], special.ndtr(-u[5])
        hazard = -np.log1p(-tail)
        q = 1 - scale * (np.euler_gamma + np.log(hazard))
        dq = scale * np.exp(-(u[5] ** 2) / 2) / (np.sqrt(2 * np.pi) * (1 - tail) * hazard)
        load = ke * ((1 - a) * (1 + 0.1 * u[3]) + a * c * q)
        gradient = np.array(
            [
                resistance * s_kr,
                resistance * s_r,
                -load * s_ke,
                -0.1 * ke * (1 - a),
                -0.15 * ke * a * q,
                -ke * a * c * dq,
            ]
        )
        norm = np.sqrt(np.einsum("ij,ij->j", gradient, gradient))
        previous, beta = beta, (resistance - load - np.einsum("ij,ij->j", gradient, u)) / norm
        u = gradient * (-beta / norm)
        if np.abs(beta - previous).max() < 1e-7:
            break
    return beta


def openturns_betas(a: np.ndarray, cov: np.ndarray, z: np.ndarray, *, stripped: bool) -> np.ndarray:
    """Abdo–Rackwitz on a symbolic g with its symbolic gradient.

    The ordinary way builds a FORM analysis for each component, which also works out sensitivities. `stripped` is
    the quickest set-up that we found: the formula is parsed once, only the nearest-point solver runs, and each
    search starts at the last design point.
    """
    import openturns as ot

    ot.Log.Show(ot.Log.NONE)
    ot.TBB.SetThreadsNumber(1)  # its threads only slow a problem this small
    names = ["KR", "R", "KE", "G", "C", "Q"]

    def marginals(v: float) -> list:
        lognormals = [ot.LogNormalMuSigma(1, spread).getDistribution() for spread in (0.075, v, 0.1)]
        return [*lognormals, ot.Normal(1, 0.1), ot.Normal(1, 0.15), ot.GumbelMuSigma(1, 0.35).getDistribution()]

    parsed = ot.SymbolicFunction([*names, "z", "a"], ["z * KR * R - KE * ((1 - a) * G + a * C * Q)"])
    parsed.gradient([1] * 8)  # differentiate once, so that the copies share the result
    kept, u, betas = marginals(0.1), ot.Point(6), []
    for share, v, size in zip(a.tolist(), cov.tolist(), z.tolist()):
        if stripped:
            kept[1] = ot.LogNormalMuSigma(1, v).getDistribution()
            from_normal = ot.JointDistribution(kept).getInverseIsoProbabilisticTransformation()
            g = ot.ComposedFunction(ot.ParametricFunction(parsed, [6, 7], [size, share]), from_normal)
            solver = ot.AbdoRackwitz(ot.NearestPointProblem(g, 0.0))
            solver.setStartingPoint(u)
            solver.run()
            u = solver.getResult().getOptimalPoint()
        else:
            g = ot.SymbolicFunction(names, [f"{size} * KR * R - KE * ((1 - {share}) * G + {share} * C * Q)"])
            joint, solver = ot.JointDistribution(marginals(v)), ot.AbdoRackwitz()
            solver.setStartingPoint(joint.getMean())
            analysis = ot.FORM(
                solver, ot.ThresholdEvent(ot.CompositeRandomVector(g, ot.RandomVector(joint)), ot.Less(), 0)
            )
            analysis.run()
            u = analysis.getResult().getStandardSpaceDesignPoint()
        betas.append(u.norm())
    return np.array(betas)

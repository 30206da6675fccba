"""Limit states on which FORM goes wrong, with their true β. `python tests/reliability/awkward.py N` tries N more."""

import json
import sys
from collections import Counter
from pathlib import Path

import numpy as np
from scipy import integrate, special, stats

import calibrate

U = {"dist": "normal", "mean": 0, "sd": 1}


def study(g, variables):
    own = {f"x{i + 1}": U for i in range(variables)} if isinstance(variables, int) else variables
    return {"variables": own, "limit_states": {"g": g}}


def total(term, first, last):
    return "(" + " + ".join(term.replace("#", str(i)) for i in range(first, last + 1)) + ")"


def over(density, function, low=-12, high=12):
    return integrate.quad(lambda t: density(t) * function(t), low, high, epsabs=1e-20, limit=400, points=[0, 1])[0]


pdf, sf = stats.norm.pdf, stats.norm.sf
#: The formula, its variables, and p_f from a closed form or from quadrature.
KNOWN = {
    "quartic": ("2 - x2 + 256 * x1^4", 2, over(pdf, lambda t: sf(2 + 256 * t**4), -2, 2)),
    "quartic ridge": ("3.5 - x1 - 0.05 * x2^4", 2, over(pdf, lambda t: sf(3.5 - 0.05 * t**4))),
    "product": ("3 - x1 * x2", 2, over(pdf, lambda t: sf(3 / max(abs(t), 1e-9)))),
    "four corners": ("12.5 - abs(x1 * x2)", 2, 2 * over(pdf, lambda t: sf(12.5 / max(abs(t), 1e-9)))),
    "waves": ("sin(3 * x1) + 4 - x2", 2, over(pdf, lambda t: sf(4 + np.sin(3 * t)))),
    "late and steep": (
        "min(where(x1 <= 3.5, 0.85 - 0.1 * x1, 4 - x1), where(x2 <= 2, 2.3 - x2, 0.5 - 0.1 * x2))",
        2,
        sf(4) + sf(5),
    ),
    "smooth second mode": ("(4.5 - x1) * (1 - exp(3 * (x2 - 3.6)))", 2, sf(4.5) + sf(3.6)),
    "band": ("(x1 - 2) * (x1 - 2.1)", 1, sf(2) - sf(2.1)),
    "island": ("min(4 - x1, (x1 + 2)^2 + (x2 - 1)^2 - 0.09)", 2, sf(4) + stats.ncx2.cdf(0.09, 2, 5)),
    "sphere": (f"36 - {total('x#^2', 1, 10)}", 10, stats.chi2.sf(36, 10)),
    "sum of exponentials": (
        f"{total('x#', 1, 20)} - 8.951",
        {f"x{i + 1}": {"dist": "exponential", "mean": 1} for i in range(20)},
        stats.gamma.cdf(8.951, 20),
    ),
    "bowl of 100": (
        f"0.1 * {total('x#^2', 2, 100)} - 4.5 - x1",
        100,
        over(stats.chi2(99).pdf, lambda t: sf(0.1 * t - 4.5), 0, 200),
    ),
    "dome of 100": (
        f"5 - 0.015 * {total('x#^2', 2, 100)} - x1",
        100,
        over(stats.chi2(99).pdf, lambda t: sf(5 - 0.015 * t), 0, 300),
    ),
    "plane of 100": (f"50 - {total('x#', 1, 100)}", 100, sf(5)),
    "two planes of 60": (f"16 - {total('x#', 1, 60)}^2 / 60", 60, 2 * sf(4)),
    "forty modes": (f"4.2 - max({', '.join(f'x{i + 1}' for i in range(40))})", 40, 1 - special.ndtr(4.2) ** 40),
    "hidden among 50": (
        f"(4.6 - x1) * (1 - exp(4 * ({total('x#', 2, 50)} / 7 - 3.7)))",
        50,
        sf(4.6) + sf(3.7),
    ),
}
FUNCTIONS = {"min": np.minimum, "max": np.maximum, "abs": np.abs, "where": np.where, "exp": np.exp, "sin": np.sin}


def random_state(seed, samples):
    """A formula with branches, symmetric modes or curvature, its count of variables, and β by plain Monte Carlo."""
    pick = np.random.default_rng(seed)
    n = int(pick.integers(2, 7))

    def plane():
        a = pick.normal(size=n) * (pick.random(n) < 0.7) + 1e-3 * np.eye(n)[0]
        return "(" + " + ".join(f"{c:.3f} * x{i + 1}" for i, c in enumerate(a / np.linalg.norm(a))) + ")"

    def mode(low=2.2, high=3.4):
        level, bend = f"{pick.uniform(low, high):.2f}", f"{pick.normal() * 0.15:.3f}"
        shapes = [
            f"{level} - {plane()}",
            f"{level} - abs({plane()})",
            f"{level} - {plane()} + {bend} * {plane()}**2",
            f"{level} - {plane()} + {bend} * {plane()}**2 * {plane()} / 3",
            f"{level} - {plane()} + 3 * {bend} * sin(2 * {plane()})",
            f"{level}**2 / 2 - {plane()} * {plane()}",
        ]
        return f"{10 ** pick.uniform(-1, 1):.2f} * ({shapes[pick.integers(len(shapes))]})"

    forms = [
        mode(),
        f"min({mode()}, {mode()})",
        f"min({mode()}, min({mode()}, {mode()}))",
        f"max({mode(0.8, 2)}, {mode(0.8, 2)})",
        f"where({plane()} > {pick.uniform(0.5, 2.5):.2f}, {mode(0, 2)}, {mode(3, 4)})",
        f"({mode()}) * (1 - exp(2 * ({plane()} - 3)))",
    ]
    g, failures = forms[pick.integers(len(forms))], 0
    for _ in range(samples // 500_000):
        u = {f"x{i + 1}": row for i, row in enumerate(pick.standard_normal((n, 500_000)))}
        failures += np.count_nonzero(eval(g, FUNCTIONS | u) < 0)
    return g, n, -special.ndtri(failures / samples) if failures >= 300 else None


#: By seed, `random_state(seed, SAMPLES)`: synthetic limit states, kept so that their samples need not be drawn again.
SAMPLES, DRAWN = 40_000_000, json.loads(Path(__file__).with_suffix(".json").read_text())


def verdicts(g, variables, beta):
    """What the default run and importance sampling make of a limit state."""
    loaded = calibrate.load(study(g, variables))
    sampled = loaded.assess(method="importance").to_dict()["runs"][0]["beta"]["mean"]
    by_sampling = "right" if abs(sampled - beta) <= 0.05 else f"off by {sampled - beta:.2f}"
    try:
        found = loaded.assess().to_dict()["runs"][0]
    except calibrate.SolveError as error:
        return "refused" if "importance" in str(error) else str(error), by_sampling
    error, warned = abs(found["beta"]["mean"] - beta), any(w["code"] == "form-inaccurate" for w in found["warnings"])
    if warned:
        return "warned" if error >= 0.1 else "false alarm", by_sampling
    return "right" if error <= 0.15 else f"quietly off by {error:.2f}", by_sampling


def sample_lines(g, variables, beta, samples=np.inf):
    """What line sampling makes of it. A β from so many `samples` has an error of its own."""
    found = calibrate.load(study(g, variables)).assess(method="line-sampling").to_dict()["runs"][0]
    (own,) = found["components"]
    allowed = (0.05 if own["by_importance"] else 0.01) + 3 * np.sqrt(sf(abs(beta)) / samples) / pdf(beta)
    if abs(own["beta"] - beta) > allowed:
        return f"off by {own['beta'] - beta:.3f}"
    return "handed over" if own["by_importance"] else "right"


if __name__ == "__main__":
    default, sampling, lines = Counter(), Counter(), Counter()
    for seed in range(1000, 1000 + int(sys.argv[1])):
        g, n, beta = random_state(seed, 4_000_000)
        if beta is not None:
            found = *verdicts(g, n, beta), sample_lines(g, n, beta, 4_000_000)
            default[found[0]] += 1
            sampling[found[1]] += 1
            lines[found[2]] += 1
            if not set(found) <= {"right", "warned", "refused", "handed over"}:
                print(seed, found, f"{beta:.3f}", g)
    print("default:", dict(default), "importance:", dict(sampling), "lines:", dict(lines))

"""Small synthetic studies whose β has a closed form, and their best format by trying every one with SciPy.

python tests/analyses/formats_by_brute_force.py COUNT [FIRST] compares so many.
"""

import itertools
import sys

import numpy as np
import pandas as pd
from scipy import optimize, stats

import calibrate

SHARES = np.array([0.2, 0.5, 0.8])
_FAR_OFF_FROM = 1000  # from this seed on, today's β is far from the target
PENALTIES = {
    "squared": lambda beta, target: (beta - target) ** 2,
    "hansen-ditlevsen": lambda beta, target: 4.35 * (beta - target) + np.exp(-4.35 * (beta - target)) - 1,
    "log-pf": lambda beta, target: ((stats.norm.logsf(beta) - stats.norm.logsf(target)) / np.log(10)) ** 2,
    "floor": lambda beta, target: beta - target,
}


def partitions(count, classes):
    """Into exactly so many classes, each as its members' class numbers."""
    every = itertools.product(range(classes), repeat=count)
    return [own for own in every if list(dict.fromkeys(own)) == list(range(classes))]


class Generated:
    """The factors are gamma_G, gamma_Q for each of three loads, and gamma_M for each mode."""

    def __init__(self, seed, modes=None):
        pick = np.random.default_rng(seed)
        self.modes = n = modes or int(pick.integers(5, 8))
        self.bias, self.cov_R = pick.uniform(1, 1.5, n), pick.uniform(0.04, 0.12, n)
        self.weight, self.cov_Q = pick.uniform(0.1, 1, n) ** 2, pick.uniform(0.15, 0.6, 3)
        self.start = np.concatenate([[1.35, 1.5, 1.5, 1.5], pick.uniform(1, 1.4, n).round(2)])
        self.target = float(pick.uniform(3, 4))
        self.objective = str(pick.choice([*PENALTIES, "squared", "squared", "cost"]))
        self.question = str(pick.choice(["changes", "changes", "classes", "classes", "ranges", "both", "fixed"]))
        self.count = int(pick.integers(2, 4)) if self.question != "both" else 2
        self.limit = str(pick.choice(["none", "none", "shortfall", "budget", "each"]))
        if self.objective in ("floor", "cost"):
            self.limit = "floor" if self.objective == "floor" else "risk"
        if seed >= _FAR_OFF_FROM:
            self.bias *= pick.choice([0.85, 1.4, 1.8])
        self.labels = [float(10 * i) if self.question == "ranges" else f"m{i}" for i in range(n)]
        self.names = ["gamma_G", *(f"gamma_Q[{own}]" for own in "abc")]
        self.names += [f"gamma_M[{own:g}]" if self.question == "ranges" else f"gamma_M[{own}]" for own in self.labels]

    def study(self):
        modes = {"mode": self.labels, "b": self.bias, "v": self.cov_R, "today": self.start[4:], "weight": self.weight}
        material = {"start": "today", "min": 0.6, "max": 2.5, "per": "mode"}
        loads = {"start": 1.5, "min": 0.6, "max": 3.5, "per": "load"}
        calibration = {"objective": self.objective} | {
            "shortfall": {"max_shortfall": 0.8},
            "budget": {"constraints": ["mean(z) <= 1.02 * mean(today(z))"]},
            "each": {"constraints": ["z <= 1.15 * today(z)"]},
            "risk": {"constraints": ["mean(pf) <= today(mean(pf))"], "cost": "z / today(z)"},
        }.get(self.limit, {})
        if self.question == "changes":
            calibration["max_changes"] = self.count
        else:
            material |= {"classes": self.count} | ({"fixed": ["m1"]} if self.question == "fixed" else {})
            loads |= {"classes": 2} if self.question == "both" else {}
        return {
            "space": {
                "tables": [pd.DataFrame(modes), pd.DataFrame({"load": list("abc"), "w": self.cov_Q})],
                "chi": SHARES.tolist(),
            },
            "variables": {
                "R": {"dist": "normal", "mean": "b", "cov": "v"},
                "G": {"dist": "normal", "mean": "1 - chi", "cov": 0.1},
                "Q": {"dist": "normal", "mean": "chi", "cov": "w"},
            },
            "factors": {
                "gamma_G": {"start": 1.35, "min": 0.6, "max": 2.5} if self.question == "changes" else 1.35,
                "gamma_Q": loads,
                "gamma_M": material,
            },
            "design": {"z": "gamma_M * (gamma_G * (1 - chi) + gamma_Q * chi)"},
            "limit_states": {"g": "z * R - G - Q"},
            "target": {"beta": self.target},
            "calibration": calibration,
        }

    def design(self, x):
        return x[4:, None, None] * (x[0] * (1 - SHARES) + x[1:4, None] * SHARES)

    def beta(self, x):
        mean = self.design(x) * self.bias[:, None, None]
        loads = (0.1 * (1 - SHARES)) ** 2 + (self.cov_Q[:, None] * SHARES) ** 2
        return (mean - 1) / np.sqrt((mean * self.cov_R[:, None, None]) ** 2 + loads)

    def mean(self, values):
        return np.average(values.mean(axis=(1, 2)), weights=self.weight)

    def value(self, x):
        if self.objective == "cost":
            return self.mean(self.design(x) / self.design(self.start))
        return self.mean(PENALTIES[self.objective](self.beta(x), self.target))

    def margins(self, x):
        if self.limit in ("floor", "shortfall"):
            return (self.beta(x) - self.target + 0.8 * (self.limit == "shortfall")).ravel()
        if self.limit == "each":
            return (1.15 * self.design(self.start) - self.design(x)).ravel()
        if self.limit == "budget":
            return np.array([1.02 * self.mean(self.design(self.start)) - self.mean(self.design(x))])
        if self.limit == "risk":
            today, now = (self.mean(stats.norm.sf(self.beta(own))) for own in (self.start, x))
            return np.array([np.log(today / now)])
        return np.ones(1)

    def formats(self):
        """Each gives every factor the number of an unknown, or None and the value that it is held at."""
        if self.question == "changes":
            for chosen in itertools.combinations(range(self.start.size), self.count):
                yield [chosen.index(i) if i in chosen else None for i in range(self.start.size)], self.start
            return
        for loads in partitions(3, 2) if self.question == "both" else [(0, 1, 2)]:
            for modes in partitions(self.modes, self.count):
                if self.question != "ranges" or list(modes) == sorted(modes):
                    held = modes[1] if self.question == "fixed" else None
                    slots = [None if own == held else 3 + own for own in modes]
                    yield [None, *loads, *slots], np.array([1.35, 0, 0, 0, *[self.start[5]] * self.modes])

    def best(self):
        """The least objective; infinite if no format meets the limits."""
        found = np.inf
        for slots, held in self.formats():
            is_held = np.array([own is None for own in slots])
            index = np.unique([own for own in slots if own is not None], return_inverse=True)[1]
            places = [np.flatnonzero(~is_held)[index == i] for i in range(index.max() + 1)]

            def factors(y, held=held, is_held=is_held, index=index):
                x = held.copy()
                x[~is_held] = y[index]
                return x

            start = np.array([self.start[own].mean() for own in places])
            bounds = [(0.6, 3.5 if 1 <= own[0] <= 3 else 2.5) for own in places]
            size = max(abs(self.value(factors(start))), 1)
            for _ in range(2):  # the second search is scaled by where the first ended
                start = optimize.minimize(
                    lambda y, size=size: self.value(factors(y)) / size,
                    start,
                    method="SLSQP",
                    bounds=bounds,
                    constraints={"type": "ineq", "fun": lambda y: self.margins(factors(y))},
                    options={"ftol": 1e-11, "maxiter": 200},
                ).x
                size = max(abs(self.value(factors(start))), 1)
            if self.margins(factors(start)).min() > -1e-6:
                found = min(found, self.value(factors(start)))
        return found

    def ours(self):
        """The objective at our factors by the closed form, and the run."""
        try:
            run = calibrate.load(self.study()).run(summary=True).to_dict()["runs"][0]
        except calibrate.SolveError as error:
            return np.inf, {"error": str(error)}
        x = np.array([run["factors"][name] for name in self.names])
        return self.value(x) if self.margins(x).min() > -1e-5 else np.nan, run


if __name__ == "__main__":
    first, proven, wrong = int((sys.argv[2:] or [0])[0]), 0, 0
    for seed in range(first, first + int(sys.argv[1])):
        own = Generated(seed)
        (ours, run), best = own.ours(), own.best()
        proven += bool(run.get("proven"))
        if not (ours == best or abs(ours - best) <= 1e-4 * max(abs(best), 0.01) < np.inf):
            wrong += 1
            print(seed, own.question, own.objective, own.limit, ours, best, run.get("proven"), run.get("error", ""))
    print(f"{wrong} differ; {proven} were proven")

"""Step 2 of a variable: what tests, a prior or a record of maxima say (docs/data.md)."""

import numpy as np
from scipy import optimize

from plain.families import FAMILIES, Parent, from_moments, from_parameters

NO_PRIOR = {"mean": 0, "n": 0, "sd": 0, "dof": 0}


def from_tests(keys, unit):
    """The distribution of the results times `unit`."""
    if keys.get("statistics") == "predictive":
        return predictive(keys, unit)
    mean = np.mean(keys["data"])
    cov = keys.get("known_cov") or np.std(keys["data"], ddof=1) / mean
    return from_moments(keys["dist"], unit * mean, unit * mean * cov)


def updated(prior, results):
    """The prior after the results, as in the JCSS Probabilistic Model Code: mean, n, sd and dof."""
    n = prior["n"] + len(results)
    mean = (prior["n"] * prior["mean"] + results.sum()) / n
    squares = prior["dof"] * prior["sd"] ** 2 + prior["n"] * (prior["mean"] - mean) ** 2 + ((results - mean) ** 2).sum()
    dof = prior["dof"] + len(results) - (prior["n"] == 0)  # with no prior for the mean, it costs one
    return mean, n, np.sqrt(squares / dof), dof


def predictive(keys, unit):
    """The distribution of one further result: Student's t, or normal if the CoV is known."""
    logarithmic = keys["dist"] == "lognormal"
    results = np.array(keys.get("data", []), float)
    mean, n, sd, dof = updated(keys.get("prior", NO_PRIOR), np.log(results) if logarithmic else results)
    if "known_cov" in keys:
        sd = np.sqrt(np.log1p(keys["known_cov"] ** 2)) if logarithmic else keys["known_cov"] * mean
    scale = sd * np.sqrt(1 + 1 / n)

    location, scale = (mean + np.log(unit), scale) if logarithmic else (mean * unit, scale * unit)
    if "known_cov" in keys:
        return from_parameters(keys["dist"], mu=location, sigma=scale)
    return from_parameters("log_student" if logarithmic else "student", location=location, scale=scale, dof=dof)


def moments_of_results(keys, unit):
    """X.mean and X.sd of a predictive variable are those of its results, after any prior, and are not widened."""
    results, logarithmic = np.array(keys.get("data", []), float), keys["dist"] == "lognormal"
    if "prior" not in keys:
        mean = results.mean()
        return unit * mean, unit * (keys["known_cov"] * mean if "known_cov" in keys else results.std(ddof=1))
    mean, _, sd, _ = updated(keys["prior"], np.log(results) if logarithmic else results)
    if "known_cov" in keys:
        sd = np.sqrt(np.log1p(keys["known_cov"] ** 2)) if logarithmic else keys["known_cov"] * mean
    return unit * np.array(from_parameters(keys["dist"], mu=mean, sigma=sd).moments())


def from_record(keys):
    """The likeliest distribution of the years that are not zero, and the share of such years."""
    acting = [value for value in keys["data"] if value != 0]
    start_at_zero = {} if keys["dist"] == "gumbel" else {"floc": 0}
    *shapes, location, scale = FAMILIES[keys["dist"]].fit(acting, optimizer=closely, **start_at_zero)
    return Parent(FAMILIES[keys["dist"]], *shapes, location=location, scale=scale), len(acting) / len(keys["data"])


def closely(function, start, args, disp):
    """SciPy's own search stops at four digits, which is fewer than are compared."""
    return optimize.fmin(function, start, args, xtol=1e-9, ftol=1e-12, disp=disp)

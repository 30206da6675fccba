"""A variable, step by step (docs/meaning.md)."""

from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from plain import fits
from plain.distribution import Largest, Tabulated, Truncated
from plain.families import Parent, from_moments, from_parameters
from plain.library import MODELS

WORDS = ("model", "dist", "statistics", "description", "companion_of")  # keys whose text is no formula


@dataclass
class Variable:
    keys: dict
    parent: Parent
    statistics: dict  # X.mean, X.sd and X.nominal

    def repetitions(self, years):
        if "period" not in self.keys or years is None:
            return self.keys.get("maximum_of", 1)
        renewal = self.keys.get("renewal", 0)
        return max(years, renewal) / max(self.keys["period"], renewal)

    def over(self, years):
        """Steps 4 to 6, for a reference period. With none, the variable is taken as stated."""
        distribution = Largest(self.parent, self.keys.get("occurs", 1), self.repetitions(years))
        if "truncate" in self.keys:
            distribution = Truncated(distribution, *self.keys["truncate"])
        return Tabulated(distribution)


def stated(written, number):
    """Steps 1 to 3."""
    keys = {key: value if key in WORDS else numbers(value, number) for key, value in with_model(written).items()}
    if "data" in keys and "period" in keys:
        parent, keys["occurs"] = fits.from_record(keys)
        if "fractile" in keys:  # it is taken over all the years, and the parent describes those that are not zero
            keys["fractile"] = 1 - (1 - keys["fractile"]) / keys["occurs"]
        if "fractile" in keys and "nominal" in keys:
            scaled = np.array(keys["data"]) * keys["nominal"] / parent.fractile(keys["fractile"])
            parent, _ = fits.from_record(keys | {"data": scaled})
    elif "data" in keys or "prior" in keys:
        models_prior = "prior" in keys and "prior" not in written
        own_units = "fractile" in keys or models_prior
        unit = 1 if own_units else keys.get("nominal", 1)
        parent = fits.from_tests(keys, unit)
        if "fractile" not in keys:
            keys.setdefault("nominal", 1)
    else:
        parent = parent_of(keys)
    mean, sd = parent.moments()
    if keys.get("statistics") == "predictive":
        mean, sd = fits.moments_of_results(keys, unit)
    return Variable(keys, parent, {"mean": mean, "sd": sd, "nominal": nominal_of(keys, parent)})


def numbers(value, number):
    if isinstance(value, dict):
        return {key: number(each) for key, each in value.items()}
    return [number(each) for each in value] if isinstance(value, list) else number(value)


def with_model(written):
    """Step 1: a written key replaces the model's, and also those that it contradicts."""
    model = MODELS.get(written.get("model"), {})

    def has(*keys):
        return any(key in written for key in keys)

    tied_to_nominal = has("bias", "fractile") or "bias" in model or "fractile" in model
    replacements = [
        (has("sd"), ["cov"]),
        (has("cov"), ["sd"]),
        (has("bias"), ["fractile"]),
        (has("fractile"), ["bias", "nominal"]),
        (has("bias") and has("mean", "parameters"), ["nominal"]),
        (has("nominal") and tied_to_nominal, ["mean"]),
        (has("nominal") and has("mean", "parameters", "data", "prior"), ["bias", "fractile"]),
        (has("parameters", "data", "prior"), ["mean", "bias", "cov", "sd"]),
        (has("maximum_of"), ["period", "renewal"]),
    ]
    replaced = {key for applies, keys in replacements if applies for key in keys}
    return {key: value for key, value in model.items() if key not in replaced} | written


def parent_of(keys):
    """Step 3: the distribution as stated."""
    if "parameters" in keys:
        return from_parameters(keys["dist"], shift=keys.get("shift", 0), **keys["parameters"])
    if keys["dist"] == "uniform" and "lower" in keys:
        return from_parameters("uniform", location=keys["lower"], scale=keys["upper"] - keys["lower"])
    if "mean" in keys:
        return with_mean(keys, keys["mean"])
    if "bias" in keys:
        return with_mean(keys, keys["bias"] * keys["nominal"])

    def miss(mean):
        return with_mean(keys, mean).fractile(keys["fractile"]) - keys["nominal"]

    u = special.ndtri(keys["fractile"])
    if_normal = keys["nominal"] - u * keys["sd"] if "sd" in keys else keys["nominal"] / (1 + u * keys.get("cov", 1))
    return with_mean(keys, optimize.newton(miss, if_normal, tol=1e-11))  # far more digits than are compared


def with_mean(keys, mean):
    sd = keys.get("sd", keys.get("cov", 1) * np.abs(mean))  # only an exponential may have neither, and its CoV is 1
    form = {key: keys[key] for key in ("shift", "shape", "lower", "upper") if key in keys}
    return from_moments(keys["dist"], mean, sd, **form)


def nominal_of(keys, parent):
    if "nominal" in keys:
        return keys["nominal"]
    if "fractile" in keys:
        return parent.fractile(keys["fractile"])
    if keys["dist"] == "log_student" and "bias" not in keys:
        return parent.fractile(0.5)
    return parent.moments()[0] / keys.get("bias", 1)

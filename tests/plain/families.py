"""The families of distributions (docs/study-file.md), from their parameters or from their moments."""

import numpy as np
from scipy import optimize, special, stats


class Parent:
    """A SciPy family with its shapes, location and scale. Freezing one in SciPy is slow."""

    def __init__(self, family, *shapes, location=0.0, scale=1.0):
        self.family, self.arguments = family, (*shapes, location, scale)

    def log_below(self, x):
        with np.errstate(divide="ignore"):
            return self.family.logcdf(x, *self.arguments)

    def quantile(self, log_below):
        """The value with a given log F, from the nearer tail so that both tails keep their digits."""
        below, above = np.exp(log_below), -np.expm1(log_below)
        upper = below > 0.5
        x = np.empty_like(below)
        x[upper] = self.family.isf(above[upper], *self.arguments)
        x[~upper] = self.family.ppf(np.maximum(below[~upper], np.finfo(float).tiny), *self.arguments)
        return x

    def fractile(self, p):
        return float(self.quantile(np.log([p]))[0])

    def moments(self):
        mean, variance = self.family.stats(*self.arguments)
        return float(mean), float(np.sqrt(variance))


class LogStudent(Parent):
    def __init__(self, dof, location, scale):
        self.logarithm = Parent(stats.t, dof, location=location, scale=scale)

    def log_below(self, x):
        return self.logarithm.log_below(np.log(x)) if x > 0 else -np.inf

    def quantile(self, log_below):
        return np.exp(np.minimum(self.logarithm.quantile(log_below), 100))  # e¹⁰⁰ is as good as infinite, and squares

    def moments(self):
        """It has none, so those of the lognormal whose logarithm has the same variance stand for them."""
        mu, sigma = self.logarithm.moments()
        return from_parameters("lognormal", mu=mu, sigma=sigma).moments()


FAMILIES = {
    "normal": stats.norm,
    "lognormal": stats.lognorm,
    "gumbel": stats.gumbel_r,
    "gumbel_min": stats.gumbel_l,
    "gev": stats.genextreme,
    "weibull": stats.weibull_min,
    "frechet": stats.invweibull,
    "gamma": stats.gamma,
    "exponential": stats.expon,
    "uniform": stats.uniform,
    "beta": stats.beta,
    "student": stats.t,
}


def from_parameters(dist, location=0.0, scale=1.0, shape=None, dof=None, mu=None, sigma=None, shift=0.0):
    if dist == "normal":
        return Parent(stats.norm, location=mu, scale=sigma)
    if dist == "lognormal":
        return Parent(stats.lognorm, sigma, location=shift, scale=np.exp(mu))
    if dist == "log_student":
        return LogStudent(dof, location, scale)
    if dist == "gev":
        shape = -shape  # SciPy's sign
    shapes = [value for value in (shape, dof) if value is not None]
    return Parent(FAMILIES[dist], *shapes, location=location + shift, scale=scale)


def power_for(cov):
    """The 1/k of a Weibull with this CoV, and the −1/k of a Fréchet, are the two roots of this."""
    return lambda power: special.gammaln(1 + 2 * power) - 2 * special.gammaln(1 + power) - np.log1p(cov**2)


def from_moments(dist, mean, sd, shift=0.0, shape=None, lower=None, upper=None):
    family = FAMILIES[dist]
    if dist == "beta":
        centre, spread = (mean - lower) / (upper - lower), sd / (upper - lower)
        total = centre * (1 - centre) / spread**2 - 1
        return Parent(family, centre * total, (1 - centre) * total, location=lower, scale=upper - lower)

    # These start at `shift`: the CoV of the part above it gives the shape, and the mean then gives the scale.
    if dist in ("lognormal", "gamma", "weibull", "frechet"):
        cov = sd / (mean - shift)
        shape = {
            "lognormal": lambda: np.sqrt(np.log1p(cov**2)),
            "gamma": lambda: 1 / cov**2,
            "weibull": lambda: 1 / optimize.brentq(power_for(cov), 0, 20),
            "frechet": lambda: -1 / optimize.brentq(power_for(cov), -0.4999, 0),
        }[dist]()
        return Parent(family, shape, location=shift, scale=(mean - shift) / family.mean(shape))

    # The others have a standard form, which is moved and stretched.
    shapes = [-shape] if dist == "gev" else []
    standard_mean, standard_sd = Parent(family, *shapes).moments()
    scale = sd / standard_sd
    return Parent(family, *shapes, location=mean - scale * standard_mean, scale=scale)

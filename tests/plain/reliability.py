"""The true β: quasi-random importance sampling in each regime, with no design point and no linearisation.

An event is a function from a sample of the variables to a margin, which is negative where the event happens.
"""

import functools
from dataclasses import dataclass

import numpy as np
from scipy import special, stats

PILOT, FINAL = 2**11, 2**15  # points; a Sobol sequence is balanced at powers of two
ROUNDS = 5  # each closes in tenfold or better, from a start that is already wide
WIDE = 2.5  # a standard deviation that reaches every part of the space that matters
REACH = 8  # a higher β is given as this: the tables of the variables end at u = 10
LEAST_VARIANCE = 1.1  # above 1 the weights are bounded, and so the error estimate can be trusted


@dataclass
class Estimate:
    value: float
    error: float  # the standard error of independent points, which overstates that of quasi-random ones


@functools.cache
def normals(dimension):
    return special.ndtri(stats.qmc.Sobol(dimension, seed=dimension, bits=52).random(FINAL))


class Cloud:
    """A normal density to sample from, in the space of the independent standard normals."""

    def __init__(self, centre, covariance):
        variances, self.axes = np.linalg.eigh(covariance)
        self.centre, self.spreads = centre, np.sqrt(np.maximum(variances, LEAST_VARIANCE))

    def points(self, standard):
        return self.centre + (standard * self.spreads) @ self.axes.T

    def ratio(self, u):
        """Its density over the true one."""
        standard = (u - self.centre) @ self.axes / self.spreads
        return np.exp(((u**2 - standard**2).sum(axis=1) / 2).clip(max=500)) / self.spreads.prod()  # e⁵⁰⁰ fits a float


def wide_cloud(dimension):
    return Cloud(np.zeros(dimension), WIDE**2 * np.eye(dimension))


def cloud_over(margin, dimension):
    """Cross-entropy: move the cloud to the points that fail or, while few do, to the tenth that come nearest."""
    cloud = wide_cloud(dimension)
    for standard in np.split(normals(dimension)[: ROUNDS * PILOT], ROUNDS):
        u = cloud.points(standard)
        margins = margin(u)
        chosen = u[margins <= max(0, np.quantile(margins, 0.1))]
        weights = 1 / cloud.ratio(chosen)
        weights /= weights.sum()
        centre = weights @ chosen
        cloud = Cloud(centre, (weights * (chosen - centre).T) @ (chosen - centre))
    return cloud


def chance_in_regime(joint, acting, events):
    """The probability that any of the events happens. Each has its cloud, and a wide one guards against a miss."""
    margins = [lambda u, event=event: event(joint.sample(acting, u)) for event in events]
    aimed = [cloud_over(margin, len(acting)) for margin in margins]
    clouds = [wide_cloud(len(acting)), *aimed]
    blocks = np.split(normals(len(acting)), 8)
    owners = [0] + [1 + i % len(aimed) for i in range(7)]
    u = np.concatenate([clouds[owner].points(block) for owner, block in zip(owners, blocks)])

    sample = joint.sample(acting, u)
    happens = np.any([event(sample) < 0 for event in events], axis=0)
    terms = np.zeros(FINAL)
    terms[happens] = 1 / sum(owners.count(i) / 8 * cloud.ratio(u[happens]) for i, cloud in enumerate(clouds))
    return Estimate(terms.mean(), terms.std() / np.sqrt(FINAL))


def chance(joint, events):
    """By total probability over the regimes. They share their points, so their errors are added in full."""
    parts = [(probability, chance_in_regime(joint, acting, events)) for acting, probability in joint.regimes()]
    return Estimate(sum(p * part.value for p, part in parts), sum(p * part.error for p, part in parts))


def beta_of(component, limit_states):
    """The β of the union of the named limit states, given all that the component has survived."""
    joint = component.joint(component.analysed)

    def event(formula):
        return functools.partial(component.number, formula)

    collapses = [event(formula) for formula in component.entries.survived.values()]

    def having_survived(failure):
        return lambda sample: np.max([failure(sample), *(-collapse(sample) for collapse in collapses)], axis=0)

    both = chance(joint, [having_survived(event(component.entries.limit_states[name])) for name in limit_states])
    lost = chance(joint, collapses) if collapses else Estimate(0, 0)
    pf = both.value / (1 - lost.value)
    error = (both.error + pf * lost.error) / (1 - lost.value)
    if pf < special.ndtr(-REACH):
        return Estimate(REACH, 0)
    beta = -special.ndtri(pf)
    return Estimate(beta, error / stats.norm.pdf(beta))

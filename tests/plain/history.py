"""Lives, drawn pulse by pulse and followed instant by instant (docs/meaning.md)."""

import functools
import math

import numpy as np
from scipy import special, stats

from plain.component import Component
from plain.distribution import Largest, Tabulated, Truncated
from plain.reliability import Estimate

LIVES = 150_000  # they give a β of 2 to ±0.007
STEP = 0.5  # years; every renewal, every end of a span and every repair in the studies lies on this grid


def at_time(component, time):
    return Component(component.group, component.values | {"time": time}, component.weight)


class Lives:
    def __init__(self, component, seed):
        self.component, self.random = at_time(component, 0), np.random.default_rng(seed)
        self.pulse = functools.cache(self.pulse)
        variables = {name: self.component.variable(name) for name in component.entries.section("variables")}
        self.lengths = {
            name: each.keys.get("renewal", each.keys["period"])
            for name, each in variables.items()
            if "period" in each.keys
        }
        self.lasting = {
            name: self.drawn(each.over(None)) for name, each in variables.items() if name not in self.lengths
        }

    def drawn(self, distribution):
        acts = self.random.random(LIVES) < distribution.acts
        return acts * distribution.at(self.random.standard_normal(LIVES))

    def pulse(self, name, number):
        """It is drawn once, and so is the same in every formula."""
        length = self.lengths[name]
        variable = at_time(self.component, (number + 0.5) * length).variable(name)
        one = Largest(variable.parent, variable.keys.get("occurs", 1), length / variable.keys["period"])
        return self.drawn(Tabulated(Truncated(one, *variable.keys["truncate"]) if "truncate" in variable.keys else one))

    def lowest(self, margin, start=0, end=None):
        least = np.inf
        for step in np.arange(start, self.component.period() if end is None else end, STEP):
            loads = {name: self.pulse(name, math.floor(step / length)) for name, length in self.lengths.items()}
            for instant in (step + 1e-9, step + STEP - 1e-9):
                least = np.minimum(least, self.component.number(margin, self.lasting | loads | {"time": instant}))
        return least

    def fails(self, formula):
        return np.broadcast_to(self.component.number(formula, self.lasting | {"lowest": self.lowest}) < 0, LIVES)

    def beta(self, limit_states):
        """Of their union, among the lives that have survived."""
        entries, counts = self.component.entries, np.ones(LIVES, bool)
        for formula in entries.survived.values():
            counts &= ~self.fails(formula)
        pf = np.any([self.fails(entries.limit_states[name]) for name in limit_states], axis=0)[counts].mean()
        beta = -special.ndtri(max(pf, 1 / counts.sum()))
        return Estimate(beta, np.sqrt(special.ndtr(-beta) * (1 - pf) / counts.sum()) / stats.norm.pdf(beta))

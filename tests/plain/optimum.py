"""Maps and formats (docs/maps.md, docs/formats.md), by trying values and choices one at a time."""

import functools
import itertools

import numpy as np
from scipy import interpolate

from plain import reliability
from plain.component import components_of
from plain.layers import Run, runs_of

PENALTIES = {
    "squared": lambda margin: margin**2,
    "hansen-ditlevsen": lambda margin: 4.35 * margin + np.exp(-4.35 * margin) - 1,
}


def least_beta(component):
    """Of its limit states, which share one target."""
    return min(reliability.beta_of(component, [name]).value for name in component.entries.limit_states)


class Members:
    """A study whose last scenario's one free factor has a member for each label."""

    def __init__(self, study, factor):
        self.study, self.factor, self.entry = study, factor, study["factors"][factor]
        self.is_current = study["target"].get("name") == "current"
        study = study | ({"target": {"beta": 0, "period": study["target"]["period"]}} if self.is_current else {})
        run = runs_of(study)[-1]
        self.today, self.baseline = components_of(run), components_of(Run(run.case, run.today or run.groups))
        self.names = list(dict.fromkeys(component.member(factor) for component in self.today))
        self.margins = functools.cache(self.margins)
        self.at = functools.cache(lambda value: components_of(runs_of(study, {factor: value})[-1]))

    @functools.cached_property
    def current(self):
        return sum(component.weight * least_beta(component) for component in self.baseline)

    def margins(self, name):
        """The weights of a member's components, and their β − β_T as a function of its value."""
        rows = [i for i, component in enumerate(self.today) if component.member(self.factor) == name]
        values = np.geomspace(self.entry["min"], self.entry["max"], 6)
        targets = [self.current if self.is_current else self.today[i].target("g") for i in rows]
        table = [[least_beta(self.at(value)[i]) - target for i, target in zip(rows, targets)] for value in values]
        curve = interpolate.CubicSpline(np.log(values), table)
        return np.array([self.today[i].weight for i in rows]), lambda value: curve(np.log(value))

    def objective(self, names, value):
        """Of some members that share a value. It is infinite where they break the limit on β."""
        settings, total = self.study.get("calibration", {}), 0
        for weights, margins in map(self.margins, names):
            if margins(value).min() < -settings.get("max_shortfall", np.inf):
                return np.inf
            total += weights @ PENALTIES[settings.get("objective", "squared")](margins(value))
        return total

    def best_value(self, names):
        values = np.linspace(self.entry["min"], self.entry["max"], 900)
        return min(values, key=lambda value: self.objective(names, value))

    def best_format(self):
        """The least objective over every partition into classes, or over every choice of members to change."""
        least = functools.cache(lambda names: self.objective(names, self.best_value(names)))
        if count := self.entry.get("classes"):
            return min(
                sum(least(names) for k in set(codes) if (names := tuple(np.compress(np.equal(codes, k), self.names))))
                for codes in itertools.product(range(count), repeat=len(self.names))
            )
        return min(
            sum(
                least((name,)) if name in changed else self.objective([name], self.entry["start"])
                for name in self.names
            )
            for changed in itertools.combinations(self.names, self.study["calibration"]["max_changes"])
        )

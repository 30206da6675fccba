"""The components of a run, and the value of each name in one of them."""

import functools

import numpy as np
from scipy import optimize

from plain import formulas, target, variables
from plain.joint import Joint


class Component:
    def __init__(self, group, values, weight):
        self.group, self.entries = group, group.entries
        self.values, self.weight = values, weight
        self.value = functools.cache(self.value)
        self.variable = functools.cache(self.variable)
        self.fractile = functools.cache(self.fractile)

    def number(self, formula, given=None):
        """The value of a formula. `given` holds the values of random variables, or a design that is being tried."""
        given = given or {}

        def value_of(name):
            if name in given:
                return given[name]
            if given and name in self.entries.section("define"):
                return self.number(self.entries.names[name][1], given)
            return self.value(name)

        return formulas.evaluate(formula, value_of)

    def value(self, name):
        """The value of a deterministic name."""
        if name == "fractile":
            return self.fractile
        if name in self.values:
            return self.values[name]
        if "." in name:
            variable, statistic = name.split(".")
            return self.variable(variable).statistics[statistic]
        section, entry = self.entries.names[name]
        if section == "factors":
            return self.factor(name, entry)
        if section == "design" and isinstance(entry, dict):
            return self.smallest(name, entry)
        return self.number(entry)

    def member(self, factor):
        """The name of the component's own member of a factor, such as gamma_Q[wind]."""
        entry = self.entries.names[factor][1]
        if not isinstance(entry, dict) or "per" not in entry:
            return factor
        label = self.group.name if entry["per"] == "group" else self.values[entry["per"]]
        return f"{factor}[{label}]"

    def factor(self, name, entry):
        for key in (self.member(name), name):  # the narrower name wins
            if key in self.group.settings:
                return self.group.settings[key]
        return self.number(entry["start"] if isinstance(entry, dict) else entry)

    def smallest(self, name, rule):
        """The smallest value that passes all the checks, given that every larger one does too."""

        def verdict(trial):
            return 1 if all(self.number(check, {name: trial}) for check in rule["satisfies"]) else -1

        low, high = map(self.number, rule["between"])
        return low if verdict(low) > 0 else optimize.bisect(verdict, low, high)

    def design(self):
        return {name: self.value(name) for name in self.entries.section("design")}

    def variable(self, name):
        return variables.stated(self.entries.names[name][1], self.number)

    def random_names(self, texts):
        """The random variables in some formulas, and in the definitions that those use."""
        found = set()
        for name in (name for text in texts if isinstance(text, str) for name in formulas.names_in(text)):
            section, entry = self.entries.names.get(name, (None, None))
            if section == "variables":
                found.add(name)
            if section == "define":
                found |= self.random_names([entry])
        return found

    def period(self):
        return target.period_of(self.group.targets.values())

    def years_of_beta(self):
        """T or, without one, the period that the variables of the limit states are stated for."""
        keys = [self.variable(name).keys for name in self.random_names(self.entries.limit_states.values())]
        return self.period() or next((each["period"] for each in keys if "period" in each), None)

    def target(self, limit_state):
        return target.beta_of(self.group, limit_state, self.number)

    @functools.cached_property
    def analysed(self):
        """The distribution of each variable in the analysis. One that is only in [survived] is taken as stated."""
        future = self.random_names(self.entries.limit_states.values())
        past = self.random_names(self.entries.survived.values()) - future
        years = dict.fromkeys(future, self.period()) | dict.fromkeys(past)
        return {name: self.variable(name).over(years[name]) for name in sorted(years)}

    def joint(self, distributions):
        pairs = {pair: rho for pair, rho in self.entries.correlation.items() if pair <= distributions.keys()}
        return Joint(distributions, {pair: self.number(rho) for pair, rho in pairs.items()})

    def fractile(self, text, p, years=None):
        names = sorted(self.random_names([text]))
        joint = self.joint({name: self.variable(name).over(years) for name in names})
        return joint.fractile(lambda sample: self.number(text, sample), p)


def points_of(name, axis, number):
    """The points of one axis, each as the values that it gives and its weight."""
    if name == "table":
        rows = axis.to_dict("records")
        weights = [row.pop("weight", 1) for row in rows]
        return zip(rows, weights)
    if isinstance(axis, list):
        axis = {"values": axis}
    values = axis.get("values") or np.linspace(number(axis["from"]), number(axis["to"]), axis["count"])
    return zip([{name: value} for value in values], axis.get("weights", [1] * len(values)))


def space_of(group):
    """The Cartesian product of the axes, first axis slowest. Weights multiply."""
    space = [Component(group, {}, 1)]
    for name, axis in group.entries.section("space").items():
        space = [
            Component(group, earlier.values | values, earlier.weight * weight)
            for earlier in space
            for values, weight in points_of(name, axis, earlier.number)
        ]
    return space


def components_of(run):
    """Weights are normalised within a group, and then across the groups."""
    components = []
    for group in run.groups:
        space = space_of(group)
        share = group.weight / sum(other.weight for other in run.groups)
        total = sum(component.weight for component in space)
        components += [Component(group, each.values, share * each.weight / total) for each in space]
    return components

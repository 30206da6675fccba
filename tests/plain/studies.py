"""Valid studies that mix the features. All their numbers and data are synthetic.

Every study is a member of resistance z·R under a permanent load G and a variable load Q, with perhaps a model factor
M or E, a second load W and a past load P. Each variable is about 1 in size, or is divided by its nominal value, so
any way of writing it can stand in any layer and β stays moderate.

Hypothesis draws only a key, and the key seeds every choice. Drawn one by one, the choices would lean to the simplest,
and it is where many features meet that meanings go wrong.
"""

import math
import random
from dataclasses import dataclass

import pandas as pd
from hypothesis import strategies as st

from plain.synthetic_variables import VariableWriter
from plain.variables import with_model

MOST_ANALYSES = 8  # runs × components × limit states: the product samples them all, and that is most of the time
NAMED_TARGETS = ["en1990-rc1-50y", "en1990-rc2-1y", "jcss-large-cost-minor", "asce7-ii-neither"]


@dataclass
class Question:
    key: str
    study: dict
    settings: dict  # for `set`
    place: float  # from 0 to 1: which of the components is explained


def questions(seed=0):
    return st.binary(min_size=6, max_size=6).map(lambda drawn: question(f"{seed}-{drawn.hex()}"))


def question(key):
    writer = StudyWriter(key)
    return Question(key, writer.study, writer.settings, writer.random.random())


def put(sections, section, name, entry):
    sections.setdefault(section, {})[name] = entry


class StudyWriter(VariableWriter):
    def __init__(self, key):
        super().__init__(random.Random(key))
        self.study, self.settings = {}, {}
        self.choose_shape()
        self.write_constants_and_space()
        self.write_variables()
        self.write_factors()
        self.write_design()
        self.write_limit_states()
        self.study["target"] = self.top_target()
        self.write_groups()
        self.write_scenarios()
        self.write_sweep()
        self.write_settings()
        if len(self.scenarios) == 2 and self.chance(0.7):
            self.study["baseline"] = "today"

    def choose_shape(self):
        """Which parts the study has. Those that multiply the work are drawn again until there is little enough."""
        analyses = math.inf
        while analyses > MOST_ANALYSES:
            self.groups = self.pick([], [], ["steel"], ["steel", "timber"], ["steel", "timber"], ["steel", "timber"])
            self.scenarios = self.pick([], ["variant"], ["variant"], ["today", "variant"])
            self.points = self.pick(1, 1, 2)
            self.rows = self.pick(0, 0, 0, 1, 2)
            self.swept = self.pick(0, 1, 1, 2)
            self.pooled = self.swept == 2 and self.chance(0.7)
            self.states = self.pick(["g"], ["g"], ["g", "h"])
            sizes = [len(self.groups), len(self.scenarios), self.points, self.rows, self.swept, len(self.states)]
            analyses = math.prod(max(size, 1) for size in sizes) * (2 if self.pooled else 1)
        self.series = len(self.states) == 2 and self.chance(0.5)
        self.timed = self.chance(0.85)  # whether the target has a period
        self.dated = self.timed and self.chance(0.5)  # whether Q always has a period, as fractile() with years needs
        self.per_axis = self.chance(0.4)  # whether a factor may be per chi, which then has no formula for an end
        self.past = self.pick(None, None, None, "proof", "service")
        self.second_load = self.chance(0.3)
        self.load_model = self.past == "proof" or self.chance(0.3)  # with it, no proof load rules failure out
        self.resistance_model = self.chance(0.3)

    # The top level

    def constant(self, name):
        ranges = {"v": (0.07, 0.16), "k": (0.9, 1.15), "today": (1.0, 1.25), "low": (0.2, 0.4)}
        return self.between(*ranges[name])

    def axis(self):
        values = sorted({self.between(0.2, 0.45), self.between(0.5, 0.7)})[-self.points :]
        weights = [self.pick(1, 2, 5), self.pick(0, 1, 3)][: self.points]
        spaced = [{"from": "low", "to": 0.7, "count": 2, "weights": weights}] if self.points == 2 else []
        return self.pick(values, {"values": values, "weights": weights}, *([] if self.per_axis else spaced))

    def write_constants_and_space(self):
        self.study["constants"] = {name: self.constant(name) for name in ("v", "k", "today", "low")}
        self.study["space"] = {"chi": self.axis()}
        if self.rows:
            columns = {"load": ["wind", "snow"], "listed": [1.1, 1.3], "weight": [self.pick(1, 3), 2]}
            self.study["space"]["table"] = pd.DataFrame(columns).head(self.rows)

    def write_variables(self):
        pairs = [("G", "Q"), ("R", "G")]
        pairs += [("R", "M")] * self.resistance_model + [("E", "Q")] * self.load_model
        pairs += [("Q", "W")] * self.second_load + [("P", "Q")] * (self.past == "service")
        self.pairs = self.random.sample(pairs, self.pick(0, 0, 1, 1, 2))
        if self.pairs:
            self.study["correlation"] = [self.correlation(pair) for pair in self.pairs]

        self.study["variables"] = {name: self.variable(name) for name in "RGQ"}
        wanted = {"M": self.resistance_model, "E": self.load_model, "W": self.second_load, "P": self.past == "service"}
        self.study["variables"] |= {name: self.variable(name) for name in wanted if wanted[name]}

    def correlation(self, pair):
        rho = self.pick(self.between(0.15, 0.45), self.between(-0.3, -0.1), "0.3 * k")
        return {"between": self.random.sample(pair, 2), "rho": rho}

    def variable(self, name):
        if name == "R":
            return self.resistance(correlated=any("R" in pair for pair in self.pairs))
        if name in "QW":  # with no T, differing periods are an error, so only the first load written may have one
            keys = self.variable_load(periods=self.timed or "variables" not in self.study)
            return self.variable(name) if self.dated and name == "Q" and "period" not in with_model(keys) else keys
        return {"G": self.permanent_load, "M": self.model_factor, "E": self.model_factor, "P": self.past_load}[name]()

    def material_factor(self):
        forms = [{"start": self.constant("today")}, {"start": self.constant("today"), "per": "chi"}]
        # Groups may differ in `today`, and a member that they shared would then have two starts.
        forms += [{"start": "today", "per": "group" if self.groups else "chi"}] * 2
        if self.rows:
            forms += [{"start": "listed", "per": "load"}, {"start": self.constant("today"), "per": "load"}] * 3
        forms = [form for form in forms if self.per_axis or form.get("per") != "chi"]
        return self.pick(*forms) | {"min": 0.3, "max": 4}

    def write_factors(self):
        self.study["factors"] = {
            "gamma_M": self.material_factor(),
            "gamma_G": self.between(1.05, 1.3),
            "gamma_Q": self.between(1.2, 1.5),
        }

    def characteristic_load(self):
        effect = "E * Q" if self.load_model else "Q"
        fractiles = [f"fractile({effect}, 0.95)", f"fractile({effect}, 0.98, 1)", f"fractile({effect}, 0.65, 50)"]
        fractiles = fractiles if self.dated else fractiles[:1]
        return self.pick("Q.nominal", "Q.nominal", "Q.nominal", "Q.mean + 1.5 * Q.sd", *fractiles)

    def design_rule(self):
        strength = self.pick("R.nominal", "R.nominal", "R.nominal", "fractile(R, 5%)")
        if self.chance(0.7):
            return f"k * gamma_M * demand / {strength}"
        checks = [f"z * {strength} >= k * gamma_M * demand", "z * R.mean >= 1.5"]
        return {"satisfies": checks, "between": [0, "100 / R.mean"]}

    def write_design(self):
        variable = "E * Q" if self.load_model else "Q"
        demand = "(1 - chi) * gamma_G * G.nominal + chi * gamma_Q * q_k"
        self.study["define"] = {
            "capacity": "z * M * R" if self.resistance_model else "z * R",
            "dead": "(1 - chi) * G",
            "live": f"chi * {variable}" + " + 0.2 * W" * self.second_load,
            "demand": demand + " + 0.2 * gamma_Q * W.nominal" * self.second_load,
            "q_k": self.characteristic_load(),
        }
        self.study["design"] = {"z": self.design_rule()}

    def limit_state(self, name):
        if name == "h":
            return self.pick("capacity - 1.2 * dead - 0.8 * live", "0.9 * capacity - 0.7 * dead - 1.1 * live")
        return self.pick("capacity - dead - live", "capacity - dead - live", "capacity - sqrt(dead^2 + 0.01) - live")

    def survival(self):
        if self.past == "service":
            return "capacity - dead - chi * P"
        return f"capacity - dead - chi * {self.between(0.5, 1.1)} * q_k"

    def write_limit_states(self):
        self.study["limit_states"] = {name: self.limit_state(name) for name in self.states}
        if self.past:
            self.study["survived"] = {"past": self.survival()}
        if self.series:
            self.study["calibration"] = {"combine": "series"}

    # Targets

    def beta(self):
        return self.between(2.5, 4.2)

    def period(self):
        return {"period": self.pick(1, 5, 20, 50, 50, 100)}

    def level(self):
        """A target level in one of its spellings, other than a name."""
        forms = [{"beta": self.beta()}, {"beta": self.beta()}, {"pf": self.pick(1e-3, 2e-4)}, {"beta": "2 + k + chi"}]
        if len(self.states) == 2 and not self.series:
            forms += [{"beta": {name: self.beta() for name in self.states}}] * 3
        return self.pick(*forms)

    def top_target(self):
        if not self.timed:
            return self.level()
        named = {"name": self.pick(*NAMED_TARGETS)}
        return self.pick(self.level() | self.period(), self.level() | self.period(), named, named | self.period())

    # The layers

    def variant(self, share):
        """Entries to lay over others, each with the probability `share`."""
        sections = {}
        for name in ("v", "k", "today"):
            if self.chance(share):
                put(sections, "constants", name, self.constant(name))
        for name in "RGQ":
            if self.chance(share * 0.7):
                put(sections, "variables", name, self.variable(name))
        others = [
            ("space", "chi", self.axis()),
            ("define", "q_k", self.characteristic_load()),
            ("design", "z", self.design_rule()),
            ("limit_states", "g", self.limit_state("g")),
            *([("survived", "past", self.survival())] if self.past else []),
        ]
        for entry in others:
            if self.chance(share / 2):
                put(sections, *entry)
        if self.pairs and self.chance(share):
            sections["correlation"] = [self.correlation(self.pick(*self.pairs))]
        if self.chance(share * 1.6):
            sections["target"] = (
                self.pick(self.level(), self.period(), self.top_target()) if self.timed else self.level()
            )
        return sections

    def write_groups(self):
        for name in self.groups:
            group = self.variant(0.3)
            if self.chance(0.6):
                group["weight"] = self.pick(0.5, 2, 3)
            put(self.study, "groups", name, group)

        # Sometimes an entry has no top-level one, and each group has its own.
        for section, name, fresh in [("constants", "v", self.constant), ("variables", "R", self.variable)]:
            if self.groups and self.chance(0.35):
                del self.study[section][name]
                for group in self.study["groups"].values():
                    put(group, section, name, fresh(name))

    def write_scenarios(self):
        if not self.scenarios:
            return
        scenario = self.variant(0.4)
        if self.chance(0.25):
            put(scenario, "factors", "gamma_M", self.material_factor())
        if self.chance(0.2):  # a constant becomes an entry of another section
            scenario.get("constants", {}).pop("k", None)
            put(scenario, *self.pick(("space", "k", [self.constant("k")]), ("define", "k", "0.9 + 0.2 * chi")))
        for name in self.groups:
            if self.chance(0.4):
                put(scenario, "groups", name, self.variant(0.25) | self.pick({}, {"weight": 4}))
        self.study["scenarios"] = {name: scenario if name == "variant" else {} for name in self.scenarios}

    def settable(self):
        """The keys that a sweep may have, each with a way to draw its value."""
        variant = self.study.get("scenarios", {}).get("variant", {})
        constants = ["v", "today"] + ["k"] * all("k" not in variant.get(section, {}) for section in ("space", "define"))
        keys = {name: lambda name=name: self.constant(name) for name in constants}
        for group, sections in self.study.get("groups", {}).items():
            keys |= {f"{group}.{name}": keys[name] for name in constants if name in sections.get("constants", {})}
        keys |= {"beta": self.beta, "gamma_Q": lambda: self.between(1.2, 1.5)}
        if len(self.states) == 2 and not self.series:
            keys["beta.h"] = self.beta
        if not self.groups_follow_beta(variant):
            keys = {key: value for key, value in keys.items() if not key.startswith("beta")}
        return keys

    def groups_follow_beta(self, variant):
        """Setting β is refused if every group has its own."""
        layers = [self.study.get("groups", {}), variant.get("groups", {})]
        own = {name for groups in layers for name in groups if groups[name].get("target", {}).keys() - {"period"}}
        return not self.groups or own != set(self.groups)

    def write_sweep(self):
        if not self.swept:
            return
        keys = self.settable()
        likelier = ["beta", "beta"] if "beta" in keys else []
        key = self.pick(*sorted(keys.keys() & {"v", "k"})) if self.pooled else self.pick(*keys, *likelier)
        values = set()
        while len(values) < self.swept:
            values.add(keys[key]())
        sweep = {key: sorted(values)} | ({"pool": [key]} if self.pooled else {})
        in_scenario = self.scenarios and self.chance(0.3)
        (self.study["scenarios"]["variant"] if in_scenario else self.study)["sweep"] = sweep

    def write_settings(self):
        keys = self.settable() | {"gamma_M": lambda: self.constant("today"), "low": lambda: self.constant("low")}
        layers = [self.study, *self.study.get("scenarios", {}).values()]
        pers = {sections["factors"]["gamma_M"].get("per") for sections in layers if "factors" in sections}
        if pers in ({"group"}, {"load"}):
            keys["gamma_M[steel]" if pers == {"group"} else "gamma_M[wind]"] = keys["gamma_M"]
        for key, value in keys.items():
            narrow = "." in key or "[" in key
            if self.chance(0.35 if narrow else 0.17):
                self.settings[key] = value()
        members = self.rows if pers == {"load"} else len(self.groups)
        if members == 1 and any("[" in key for key in self.settings):  # the bare name would then set nothing
            self.settings.pop("gamma_M", None)
        for name in ("v", "k", "today", "beta"):
            self.leave_each_key_something(name, [sections.get("sweep", {}) for sections in layers])

    def leave_each_key_something(self, name, sweeps):
        """A key that others cover wholly is refused, or is not swept. The plain engine knows nothing of that."""
        keys = [*self.settings, *(key for sweep in sweeps for key in sweep)]
        narrow = {key for key in keys if key != name and name in key.split(".")}
        is_shared = name == "beta" or name in self.study.get("constants", {})
        if name in keys and not is_shared and narrow:
            for key in narrow | {name}:
                self.settings.pop(key, None)
        if name == "beta" and narrow and any(sweep.keys() & {"beta", "beta.h"} for sweep in sweeps):
            self.settings.pop("beta", None)

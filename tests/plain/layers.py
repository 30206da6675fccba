"""Which setting wins (docs/meaning.md): from a study to its runs, and to the entries in force in each group."""

import itertools
import re
from dataclasses import dataclass, field, replace

SECTIONS = ("constants", "space", "define", "variables", "factors", "design")  # they share one set of names


@dataclass
class Layer:
    names: dict  # name: (section, entry)
    limit_states: dict
    survived: dict
    correlation: dict  # pair of names: ρ

    def under(self, upper):
        return Layer(
            self.names | upper.names,
            self.limit_states | upper.limit_states,
            self.survived | upper.survived,
            self.correlation | upper.correlation,
        )

    def section(self, wanted):
        return {name: entry for name, (section, entry) in self.names.items() if section == wanted}

    def lacks(self, name):
        """Whether some entry uses the name, and none defines it."""
        return name not in self.names and re.search(rf"\b{name}\b", repr(self)) is not None


@dataclass
class Group:
    name: str
    weight: float
    entries: Layer
    targets: dict  # the [target] of each layer, lowest first
    settings: dict  # swept or set: the starts of factors, and β
    scenario_sweeps: set  # the keys that the scenario itself sweeps
    pooled: dict = field(default_factory=dict)  # in a pooled run: the values that this copy of the group has


@dataclass
class Run:
    case: dict
    groups: list
    today: list | None = None  # the groups of the baseline, with this run's settings


def layer(sections):
    names = {name: (section, entry) for section in SECTIONS for name, entry in sections.get(section, {}).items()}
    pairs = {frozenset(pair["between"]): pair["rho"] for pair in sections.get("correlation", [])}
    return Layer(names, sections.get("limit_states", {}), sections.get("survived", {}), pairs)


def address(name, entry, top, own):
    """A name addresses the top-level entry or, if there is none, every group's own."""
    owners = [group for group in own.values() if name in group.names]
    needed_at_top = any(top.under(group).lacks(name) for group in own.values())
    if name in top.names or needed_at_top or not owners:
        owners = [top]
    for owner in owners:
        owner.names[name] = entry


def groups_of(study, scenario, settings):
    written = study.get("groups", {None: {}})
    changed = {name: scenario.get("groups", {}).get(name, {}) for name in written}
    top = layer(study)
    own = {name: layer(group) for name, group in written.items()}

    # The scenario, and then its entries for single groups.
    variant = layer(scenario)
    for name, entry in variant.names.items():
        address(name, entry, top, own)
    top = top.under(Layer({}, variant.limit_states, variant.survived, variant.correlation))
    own = {name: group.under(layer(changed[name])) for name, group in own.items()}

    # Swept and set constants. The narrower name is applied last, and so wins.
    factors = top.section("factors")
    others = {key: value for key, value in settings.items() if re.split(r"[.\[]", key)[0] in ("beta", *factors)}
    for key in sorted(settings.keys() - others.keys(), key=lambda key: "." in key):
        entry = ("constants", settings[key])
        group, _, name = key.rpartition(".")
        if group:
            own[group].names[name] = entry
        else:
            address(name, entry, top, own)

    groups = []
    for name in written:
        layers = {"top": study, "scenario": scenario, "group": written[name], "scenario's group": changed[name]}
        targets = {where: sections.get("target", {}) for where, sections in layers.items()}
        weight = (written[name] | changed[name]).get("weight", 1)
        groups.append(Group(name, weight, top.under(own[name]), targets, others, set(scenario.get("sweep", {}))))
    return groups


def combinations(lists):
    return [dict(zip(lists, values)) for values in itertools.product(*lists.values())]


def runs_of_scenario(study, scenario, settings):
    sweep = study.get("sweep", {}) | scenario.get("sweep", {})
    lists = {key: [settings[key]] if key in settings else values for key, values in sweep.items() if key != "pool"}
    baseline = study["scenarios"][study["baseline"]] if "baseline" in study else None

    def run(case, copies):
        """`copies` are the pooled values of each copy of the groups."""

        def groups(sections):
            of_copies = [(values, groups_of(study, sections, settings | case | values)) for values in copies]
            return [replace(group, pooled=values) for values, of_copy in of_copies for group in of_copy]

        return Run(case, groups(scenario), None if baseline is None else groups(baseline))

    runs = [run(case, [{}]) for case in combinations(lists)]

    # A pooled run is one population, with a copy of each group for each of the pooled values.
    # A key that is set keeps only that value, and so has nothing to pool.
    if pool := {key: lists[key] for key in sweep.get("pool", []) if key not in settings}:
        runs += [run(case, combinations(pool)) for case in combinations(lists | {key: ["all"] for key in pool})]
    return runs


def runs_of(study, settings=None):
    runs = []
    for name, scenario in study.get("scenarios", {None: {}}).items():
        label = {"scenario": name} if name else {}
        runs += [replace(run, case=label | run.case) for run in runs_of_scenario(study, scenario, settings or {})]
    return runs

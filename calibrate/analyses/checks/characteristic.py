"""A what-if on a statistic acts as if the file had been edited, so a characteristic value may move with it."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...errors import CalibrateError, Notice
from ...expressions.graph import Node
from ...expressions.operations import where
from ...population.model.namespace import AS_FITTED
from ...probability.marginal import Array
from ...study.compile.cases import Case, settle
from ...study.compile.group_plan import GroupPlan
from ...study.compile.plan import Plan
from ...study.compile.populate import populate
from ...study.resolve.settings import Setting

#: The keys of a variable that are there to place its characteristic value.
_PLACING = ("nominal", "fractile", "bias")
_SAME = 5e-4  # relative: a move that four digits do not show
_MOST_NAMED = 4


class _Move(NamedTuple):
    """Of one characteristic value, in the components where it moves."""

    node: Node
    before: Array
    after: Array


def with_moved_values(cases: Sequence[Case], options: Mapping[str, Any], pins: Mapping[str, Any]) -> list[Case]:
    """Warns of what --set and a scenario's `set` move."""
    notices: dict[str | None, list[Notice]] = {}
    for case, *_ in _by_scenario(cases):
        settings = [setting for setting in _of_statistics(case) if setting.origin.startswith(("flag", "scenario"))]
        with suppress(CalibrateError):  # the study may be complete only with these settings
            if settings and (moves := _moves(_without(case, settings, options, pins), case)):
                is_swept = any(case.plan.addresses.kind(name) == "constant" for name in case.plan.sweep)
                notices[case.plan.scenario] = [_warning(case, settings, moves, with_numbers=not is_swept)]
    return [replace(case, notices=(*case.notices, *notices.get(case.plan.scenario, ()))) for case in cases]


def swept_values(cases: Sequence[Case]) -> list[str]:
    """Notes on what [sweep] moves."""
    notes = []
    for first, *others in _by_scenario(cases):
        for setting in _of_statistics(first):
            keys = [slot.name for slot in setting.slots]
            values = [run.constants[keys[0]] for run in others if not run.pooled]
            other = next((value for value in reversed(values) if value != setting.value), None)
            with suppress(CalibrateError):  # its own run says what is wrong
                if setting.origin == "sweep" and other is not None:
                    names = list(_moves(first, first.with_constants(dict.fromkeys(keys, other))))
                    notes += [
                        f"sweep.{setting.name} also moves {_listed(names)}, on which the designs rest. If the code's "
                        "value is fixed, write a number in its place"
                    ] * bool(names)
    return list(dict.fromkeys(notes))


def _by_scenario(cases: Sequence[Case]) -> Iterator[list[Case]]:
    for scenario in dict.fromkeys(case.plan.scenario for case in cases):
        yield [case for case in cases if case.plan.scenario == scenario]


def _of_statistics(case: Case) -> list[Setting]:
    """The settings that change a statistic on which some characteristic value depends."""
    settings = [setting for setting in dict.fromkeys(case.winners.values()) if setting.kind == "constant"]
    return [
        setting
        for setting in settings
        if not isinstance(setting.value, tuple) and any(_bears_on(group, setting) for group in case.plan.groups)
    ]


def _bears_on(group: GroupPlan, setting: Setting) -> bool:
    keys, namespace = {slot.name for slot in setting.slots}, group.namespace
    names = [name for name, key in group.constants.items() if key in keys]
    leaves = {f"column:{group.cells[name].column}" if name in group.cells else f"constant:{name}" for name in names}
    used = {leaf.removesuffix(AS_FITTED) for node in namespace.characteristic_values.values() for leaf in node.leaves}
    if leaves.isdisjoint(used):
        return False
    if any(name.partition(".")[0] in group.definition.variables for name in names):
        return not any(name.rpartition(".")[2] in _PLACING for name in names)
    return not leaves.isdisjoint(namespace.statistics(_PLACING))


def _without(case: Case, settings: Sequence[Setting], options: Mapping[str, Any], pins: Mapping[str, Any]) -> Case:
    """The same run, as it would be without some of its settings."""
    source, scenario = case.plan.source, case.plan.scenario
    flags = {setting.name for setting in settings if setting.origin.startswith("flag")}
    if in_scenario := {setting.name for setting in settings} - flags:
        own = case.plan.edits.settings_by_origin[f"scenario {scenario}"]
        kept = {name: value for name, value in own.items() if name not in in_scenario}
        scenarios = source.raw["scenarios"] | {scenario: source.raw["scenarios"][scenario] | {"set": kept}}
        source = replace(source, raw=source.raw | {"scenarios": scenarios})
    kept = {name: value for name, value in pins.items() if name not in flags and case.plan.knows(name)}
    return settle([Plan(source, scenario)], options, kept)[0]


def _values(case: Case) -> dict[str, tuple[Node, Array]]:
    """Each characteristic value, for every component that has it."""
    nodes, parts = dict[str, Node](), dict[str, list[Array]]()
    for batch in populate(case).batches:
        for name, node in batch.formulas.namespace.characteristic_values.items():
            if all(leaf.startswith(("constant:", "column:")) for leaf in node.leaves):
                nodes[name] = node
                parts.setdefault(name, []).append(np.broadcast_to(batch.constant(node), batch.size))
    return {name: (node, np.concatenate(parts[name])) for name, node in nodes.items()}


def _moves(one: Case, other: Case) -> dict[str, _Move]:
    moves, of_one = {}, _values(one)
    for name, (node, after) in _values(other).items():
        before = of_one[name][1] if name in of_one else after
        if before.size == after.size and np.any(has_moved := np.abs(after - before) > _SAME * np.abs(before)):
            moves[name] = _Move(node, before[has_moved], after[has_moved])
    return moves


def _warning(case: Case, settings: Sequence[Setting], moves: Mapping[str, _Move], *, with_numbers: bool) -> Notice:
    told = [name + _extent(move) * with_numbers for name, move in moves.items()]
    move = next(iter(moves.values()))
    value = f"{move.before[0]:.4g}" if with_numbers and _is_one(move.before) else None
    if len(moves) == 1 and value and len(settings) == 1 and (given := _input_that_gives(case, move.node, settings[0])):
        advice = f'To hold it, also set "{given}={value}"'
    elif len(moves) == 1 and value and move.before.size == case.size:
        advice = f"To hold it, write {value} in its place in the formulas"
    else:
        advice = "To hold the code's values, write them in the formulas as numbers, or as a column of a table"
    what = "value" if len(moves) == 1 else "values"
    return Notice(
        "ambiguous",
        f"setting {_listed([setting.name for setting in settings])} also moves the characteristic {what} "
        f"{_listed(told)}, on which the designs rest. {advice}",
    )


def _is_one(values: Array) -> bool:
    return bool(np.ptp(values) <= _SAME * np.abs(values).max())


def _extent(move: _Move) -> str:
    if _is_one(move.before) and _is_one(move.after):
        return f" from {move.before[0]:#.4g} to {move.after[0]:#.4g}"
    if not move.before.all():
        return ""
    shares = move.after / move.before - 1
    ends = dict.fromkeys(f"{share:+.1%}" for share in (shares.min(), shares.max()))
    return f" by {' to '.join(ends)}"


def _input_that_gives(case: Case, node: Node, setting: Setting) -> str | None:
    """In where(given > 0, given, …), the what-if name of `given` for the components that the setting concerns."""
    has_columns = any(leaf.startswith("column:") for leaf in node.leaves)
    for branch in node.args[1:] if node.op is where else ():
        kind, _, name = (branch.name or "").partition(":")
        if branch.name in node.args[0].leaves and (kind == "column" if "[" in setting.name else not has_columns):
            name += "".join(setting.name.partition("[")[1:])
            with suppress(CalibrateError):
                if case.plan.able_to_set([name]).knows(name):
                    return name
    return None


def _listed(texts: Sequence[str]) -> str:
    shown = [*texts[:_MOST_NAMED], *[f"{len(texts) - _MOST_NAMED} more"] * (len(texts) > _MOST_NAMED)]
    return " and ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))

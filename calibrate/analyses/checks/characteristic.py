"""Warnings for a what-if that changes a statistic, and thereby also moves a characteristic value.

A what-if acts as if the study file had been edited. A characteristic value that is a fractile therefore moves with the
mean or the CoV, and the designs move with it. The user may not have meant that.
"""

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
from ...study.compile.cases import Case, make_cases
from ...study.compile.group_plan import GroupPlan
from ...study.compile.plan import Plan
from ...study.compile.populate import populate
from ...study.resolve.settings import Setting

#: The keys of a variable that are there to place its characteristic value.
_PLACING = ("nominal", "fractile", "bias")
_SAME = 5e-4  # relative: a move that four digits do not show
_MOST_NAMED = 4  # names that one message lists


class _Move(NamedTuple):
    """The formula of one characteristic value, with its old and new values in the components where it moves."""

    node: Node
    before: Array
    after: Array


def with_moved_values(cases: Sequence[Case], options: Mapping[str, Any], pins: Mapping[str, Any]) -> list[Case]:
    """Return the cases, with a warning where `--set` or a scenario's `set` moves a characteristic value.

    `options` are the calibration options from the command line, and `pins` are the values of `--set`.
    """
    notices: dict[str | None, list[Notice]] = {}
    for case, *_ in _by_scenario(cases):
        settings = [
            setting for setting in _settings_of_statistics(case) if setting.origin.startswith(("flag", "scenario"))
        ]
        with suppress(CalibrateError):  # the study may be complete only with these settings
            if settings and (moves := _moves(_case_without(case, settings, options, pins), case)):
                is_swept = any(case.plan.addresses.kind(name) == "constant" for name in case.plan.sweep)
                notices[case.plan.scenario] = [_warning(case, settings, moves, with_numbers=not is_swept)]
    return [replace(case, notices=(*case.notices, *notices.get(case.plan.scenario, ()))) for case in cases]


def swept_values(cases: Sequence[Case]) -> list[str]:
    """Return a note for each entry of [sweep] that also moves a characteristic value."""
    notes = []
    for first, *later_runs in _by_scenario(cases):
        for setting in _settings_of_statistics(first):
            keys = [slot.name for slot in setting.slots]
            values = [run.constants[keys[0]] for run in later_runs if not run.pooled]
            other_value = next((value for value in reversed(values) if value != setting.value), None)
            with suppress(CalibrateError):  # its own run says what is wrong
                if setting.origin == "sweep" and other_value is not None:
                    names = list(_moves(first, first.with_constants(dict.fromkeys(keys, other_value))))
                    notes += [
                        f"sweep.{setting.name} also moves {_listed(names)}, so the designs change too. If the code's "
                        "value is fixed, write a number in its place"
                    ] * bool(names)
    return list(dict.fromkeys(notes))


def _by_scenario(cases: Sequence[Case]) -> Iterator[list[Case]]:
    """Yield the cases of each scenario in turn."""
    for scenario in dict.fromkeys(case.plan.scenario for case in cases):
        yield [case for case in cases if case.plan.scenario == scenario]


def _settings_of_statistics(case: Case) -> list[Setting]:
    """Return the settings that change a statistic on which some characteristic value depends."""
    settings = [setting for setting in dict.fromkeys(case.winners.values()) if setting.kind == "constant"]
    return [
        setting
        for setting in settings
        if not isinstance(setting.value, tuple)
        and any(_moves_characteristic_value(group, setting) for group in case.plan.groups)
    ]


def _moves_characteristic_value(group: GroupPlan, setting: Setting) -> bool:
    """Return whether the setting moves a characteristic value of the group as a side effect.

    A setting of `nominal`, `fractile` or `bias` is meant to move it, and does not count.
    """
    keys, namespace = {slot.name for slot in setting.slots}, group.namespace
    names = [name for name, key in group.constants.items() if key in keys]
    leaves = {f"column:{group.cells[name].column}" if name in group.cells else f"constant:{name}" for name in names}
    used_leaves = {
        leaf.removesuffix(AS_FITTED) for node in namespace.characteristic_values.values() for leaf in node.leaves
    }
    if leaves.isdisjoint(used_leaves):
        return False
    if any(name.partition(".")[0] in group.definition.variables for name in names):
        return not any(name.rpartition(".")[2] in _PLACING for name in names)
    return not leaves.isdisjoint(namespace.statistics(_PLACING))


def _case_without(case: Case, settings: Sequence[Setting], options: Mapping[str, Any], pins: Mapping[str, Any]) -> Case:
    """Return the same case as it would be without the given `settings`."""
    source, scenario = case.plan.source, case.plan.scenario
    flags = {setting.name for setting in settings if setting.origin.startswith("flag")}
    if in_scenario := {setting.name for setting in settings} - flags:
        scenario_settings = case.plan.edits.settings_by_origin[f"scenario {scenario}"]
        remaining_settings = {name: value for name, value in scenario_settings.items() if name not in in_scenario}
        scenarios = source.raw["scenarios"] | {
            scenario: source.raw["scenarios"][scenario] | {"set": remaining_settings}
        }
        source = replace(source, raw=source.raw | {"scenarios": scenarios})
    remaining_pins = {name: value for name, value in pins.items() if name not in flags and case.plan.knows(name)}
    return make_cases([Plan(source, scenario)], options, remaining_pins)[0]


def _characteristic_values(case: Case) -> dict[str, tuple[Node, Array]]:
    """Return the formula of each characteristic value, and its value in every component that has it.

    A value that depends on more than constants and columns is left out.
    """
    nodes, parts = dict[str, Node](), dict[str, list[Array]]()
    for batch in populate(case).batches:
        for name, node in batch.formulas.namespace.characteristic_values.items():
            if all(leaf.startswith(("constant:", "column:")) for leaf in node.leaves):
                nodes[name] = node
                parts.setdefault(name, []).append(np.broadcast_to(batch.constant(node), batch.size))
    return {name: (node, np.concatenate(parts[name])) for name, node in nodes.items()}


def _moves(old_case: Case, new_case: Case) -> dict[str, _Move]:
    """Return the characteristic values that differ between two cases, by name."""
    moves, old_values = {}, _characteristic_values(old_case)
    for name, (node, after) in _characteristic_values(new_case).items():
        before = old_values[name][1] if name in old_values else after
        if before.size == after.size and np.any(has_moved := np.abs(after - before) > _SAME * np.abs(before)):
            moves[name] = _Move(node, before[has_moved], after[has_moved])
    return moves


def _warning(case: Case, settings: Sequence[Setting], moves: Mapping[str, _Move], *, with_numbers: bool) -> Notice:
    """Return the warning that names the moved values and says how to hold them.

    `with_numbers` is False where a sweep gives each run other numbers.
    """
    move_texts = [name + _describe_move(move) * with_numbers for name, move in moves.items()]
    move = next(iter(moves.values()))
    value = f"{move.before[0]:.4g}" if with_numbers and _are_all_equal(move.before) else None
    if (
        len(moves) == 1
        and value
        and len(settings) == 1
        and (holding_input := _input_that_gives(case, move.node, settings[0]))
    ):
        advice = f'To keep it unchanged, also set "{holding_input}={value}"'
    elif len(moves) == 1 and value and move.before.size == case.size:
        advice = f"To keep it unchanged, write {value} in its place in the formulas"
    else:
        advice = "To keep the code's values, write them in the formulas as numbers, or as a column of a table"
    noun = "value" if len(moves) == 1 else "values"
    return Notice(
        "ambiguous",
        f"setting {_listed([setting.name for setting in settings])} also moves the characteristic {noun} "
        f"{_listed(move_texts)}, so the designs change too. {advice}",
    )


def _are_all_equal(values: Array) -> bool:
    return bool(np.ptp(values) <= _SAME * np.abs(values).max())


def _describe_move(move: _Move) -> str:
    """Return the size of a move as text: its two values or, if the components differ, its range in percent."""
    if _are_all_equal(move.before) and _are_all_equal(move.after):
        return f" from {move.before[0]:#.4g} to {move.after[0]:#.4g}"
    if not move.before.all():
        return ""
    shares = move.after / move.before - 1
    percentages = dict.fromkeys(f"{share:+.1%}" for share in (shares.min(), shares.max()))
    return f" by {' to '.join(percentages)}"


def _input_that_gives(case: Case, node: Node, setting: Setting) -> str | None:
    """Return the name of an input that the user can set to hold a characteristic value, or None.

    The formula must have the form where(given > 0, given, …). The name is that of `given`, for the components that the
    setting concerns.
    """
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
    """Join the texts as in "a, b and c". A long list is cut short, and the rest is counted."""
    shown = [*texts[:_MOST_NAMED], *[f"{len(texts) - _MOST_NAMED} more"] * (len(texts) > _MOST_NAMED)]
    return " and ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))

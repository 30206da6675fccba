"""The design-value method: meet the target exactly, read factors off the design point, and check what they give.

docs/algorithms.md lists the steps. They follow Sørensen (2004), Notes in Structural Reliability Theory, example 4.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...errors import InputError, Notice, SolveError
from ...population.model.batch import Batch
from ...population.model.sized import size_up
from ...population.model.variables import is_switch
from ...population.solving.analysis import analyse
from ...population.solving.criterion import Judgement
from ...population.solving.inverse import solve_each
from ...population.solving.state import Columns, State
from ...probability.marginal import Array
from ...results.records import DesignValues, Figure, Proposal, Run
from ...study.compile.cases import Case
from ..checks import outcomes
from ..checks.accuracy import check_accuracy
from ..checks.curves import beyond_curves
from ..checks.sample_size import few_results
from ..common import summary
from ..common.components import blocks, design_point, identity, limit_state_columns, verdict_columns
from ..common.structures import Structures
from ..common.targets import criterion_today, require_target
from ..common.today import Today
from ..heading import heading
from .target_design import FAR_ABOVE, Design, TargetDesign, design_at_target, size_together

_KINDS = ("factors", "psi", "values")
_ACTING = 40.0  # a switch here is above any threshold
_OFF_TARGET = 0.5  # in β: about a factor of ten in p_f
#: By (kind, variable), for each component. "factors" multiply the nominal value and "psi" the leading load's design
#: value; "values" are the design values themselves, where the nominal value is zero. NaN where a variable is absent.
Derived = dict[tuple[str, str], Array]
#: Limit states that have the same target, and so share their factors.
Modes = tuple[str, ...]


@dataclass(frozen=True)
class _Reading:
    """One variable at one limit state's design point."""

    value: Array
    nominal: Array
    alpha: Array
    present: Array  # it is not zero throughout, and g depends on it


def design_values(case: Case, detail: bool) -> Run:
    require_target(case)
    for group in case.plan.groups:
        if group.formulas.lifetimes:
            raise InputError("design-values needs one value of each load, and lowest(…) has a history of them; use run")
        if group.definition.survived:
            raise InputError("design-values needs one design point, and there is none with [survived]; use run")
    structures = Structures.of(case)
    head = heading(structures)
    population, criterion = structures.population, criterion_today(Today(structures))
    assert criterion.targets is not None
    designs = [design_at_target(structures, batch, own) for batch, own in zip(population.batches, criterion.targets)]
    derived = [{modes: _derive(own, modes) for modes in _sharing(structures, own)} for own in designs]
    proposals, means = _means(structures, designs, derived)
    checks = criterion.judge_all([_check(structures, own, mean) for own, mean in zip(designs, means)])
    tally = summary.Tally([_as_met(structures, own) for own in designs])
    run = head.having(
        beta=tally.overall,
        target=tally.target(),
        design_values=DesignValues(proposals=proposals, check=summary.Tally(checks).overall),
    )
    run = run.warned(
        outcomes.of_methods(state for own in designs for state in own.alone.values()) + _off_target(checks)
    )
    if checked := check_accuracy(structures, [own.judged for own in designs]):
        run = checked.entered(run)
    judged = [own.judged for own in designs]
    run = run.warned(few_results(structures, judged) + beyond_curves(judged))
    return run.having(blocks=blocks(population, list(map(_columns, designs, derived, checks)))) if detail else run


def _as_met(structures: Structures, design: TargetDesign) -> Judgement:
    """Under `each`, every limit state counts, at its own design."""
    if structures.full.combine != "each":
        return design.judged
    return replace(design.judged, beta=np.vstack([own.beta for own in design.alone.values()]), all_count=True)


def _sharing(structures: Structures, design: TargetDesign) -> list[Modes]:
    case, found = structures.case, dict[object, list[str]]()
    for mode, aim in case.plan.groups[design.judged.state.batch.parts[0].group.index].aims.items():
        found.setdefault(aim.resolved(case.targets.get(mode)), []).append(mode)
    return list(map(tuple, found.values()))


def _readings(state: State) -> dict[str, _Reading]:
    sized, points, mode = state.sized, state.points[0], state.names[0]
    problem, model = sized.problem(mode), sized.model
    at = design_point(sized, mode, points)  # a load with `occurs` is zero there if it does not act
    at |= {name: np.full(sized.batch.size, _ACTING) for name in at if is_switch(name)}
    x = [at[model.formulas.names[i]] for i in model.used[mode]]
    slopes = problem.function.gradient(x, problem.parameters)[1:]
    found = {}
    for i, value, slope, alpha in zip(model.used[mode], x, slopes, points.alpha):
        name = model.formulas.names[i]
        if f"x:{name}" in model.formulas.limit_states[mode].leaves and not is_switch(name):
            nominal = sized.full(model.nominals[name])
            found[name] = _Reading(value, nominal, alpha, (slope != 0) & ((nominal != 0) | (value != 0)))
    return found


def _derive(design: TargetDesign, modes: Modes) -> Derived:
    """Each variable's most adverse value over the limit states in which it acts; a companion's is relative."""
    state = design.judged.state
    assert design.judged.target is not None
    margins = dict(zip(state.names, state.beta - design.judged.target))
    readings = {mode: _readings(design.alone[mode]) for mode in modes}
    values, nominals = dict[str, Array](), dict[str, Array]()
    for name in state.batch.formulas.names:
        if own := {mode: found[name] for mode, found in readings.items() if name in found}:
            values[name], nominals[name] = _most_adverse(list(own.values()), np.array([margins[mode] for mode in own]))
    companions, derived = state.sized.model.definition.companions, {}
    with np.errstate(all="ignore"):
        for name, value in values.items():
            if companions.get(name) in values:
                derived["psi", name] = value / values[companions[name]]
                continue
            derived["factors", name] = np.where(nominals[name] == 0, np.nan, value / nominals[name])
            if np.any(central := (nominals[name] == 0) & ~np.isnan(value)):
                derived["values", name] = np.where(central, value, np.nan)
    return derived


def _most_adverse(readings: Sequence[_Reading], margins: Array) -> tuple[Array, Array]:
    """The design value, on the scale of the first limit state's nominal value, and that nominal value."""
    present, nominal = np.array([own.present for own in readings]), readings[0].nominal
    nearest = np.where(present, margins, np.inf).min(axis=0)
    counts = present & (margins <= np.maximum(nearest, FAR_ABOVE))
    with np.errstate(all="ignore"):  # a nominal value that follows the design differs between the limit states
        values = np.array(
            [np.where(own.nominal == 0, own.value, own.value * nominal / own.nominal) for own in readings]
        )
    resists = (np.array([own.alpha for own in readings]) * counts).sum(axis=0) > 0
    value = np.where(
        resists, np.where(counts, values, np.inf).min(axis=0), np.where(counts, values, -np.inf).max(axis=0)
    )
    return np.where(counts.any(axis=0), value, np.nan), nominal


def _means(
    structures: Structures, designs: Sequence[TargetDesign], derived: Sequence[Mapping[Modes, Derived]]
) -> tuple[list[Proposal], list[dict[Modes, Derived]]]:
    """Each group's weighted means, as proposals and spread over its components."""
    batches, proposals = structures.population.batches, []
    spread: list[dict[Modes, Derived]] = [{modes: {} for modes in own} for own in derived]
    for group, places in structures.population.places.items():
        weights = np.concatenate([batches[i].weights_in_group[rows] for i, rows in places])
        leading = np.concatenate(
            [np.array(designs[i].judged.state.names)[designs[i].judged.leading[rows]] for i, rows in places]
        )
        sets = sorted(derived[places[0][0]], key=lambda modes: -weights[np.isin(leading, modes)].sum())
        for modes in sets:
            tables: dict[str, dict[str, Figure]] = {kind: {} for kind in _KINDS}
            for key in dict.fromkeys(key for i, _ in places for key in derived[i][modes]):
                parts = [derived[i][modes].get(key, np.full(batches[i].size, np.nan))[rows] for i, rows in places]
                tables[key[0]][key[1]] = mean = _mean(np.concatenate(parts), weights)
                for i, rows in places:
                    spread[i][modes].setdefault(key, np.full(batches[i].size, np.nan))[rows] = mean
            values = {name: value for name, value in tables["values"].items() if value == value}
            factors = {name: value for name, value in tables["factors"].items() if value == value or name not in values}
            proposal = Proposal(group=group.name, factors=factors, psi=tables["psi"])
            proposal = proposal.having(values=values) if values else proposal
            proposals.append(proposal.having(limit_states=list(modes)) if len(sets) > 1 else proposal)
    return proposals, spread


def _mean(values: Array, weights: Array) -> float:
    known = np.isfinite(values) & (weights > 0)
    return float(np.average(values[known], weights=weights[known])) if known.any() else np.nan


def _check(structures: Structures, design: TargetDesign, means: Mapping[Modes, Derived]) -> State:
    """Size each component so that every limit state is met at the factored values, then analyse it."""
    batch, leaves = design.judged.state.batch, structures.leaves(structures.start)
    assert design.judged.target is not None
    margins = dict(zip(design.entries, design.judged.state.beta - design.judged.target))

    def size(mode: str, others: Design) -> tuple[Array, Array]:
        alone, entry = design.alone[mode], design.entries[mode]
        own = next(found for modes, found in means.items() if mode in modes)

        def gap(z: Array) -> tuple[Array, Array]:
            h, steepness = 1e-4 * np.abs(z), np.nan_to_num(alone.points[0].steepness, posinf=1)
            at, up, down = (
                _factored_margin(batch, leaves | others | {f"design:{entry}": z + step}, mode, own)
                for step in (0, h, -h)
            )
            return at / steepness, (up - down) / (2 * h * steepness)

        z, found = solve_each(gap, alone.sized.design[entry].copy(), 1e-8)
        if np.any(lost := ~found & (margins[mode] < FAR_ABOVE)):
            raise SolveError(
                f"{batch.describe(int(lost.argmax()))}, limit state '{mode}': no value of {entry} was found that "
                "satisfies it with the mean design-value factors, so they cannot be checked; vary another entry, or "
                "put components that differ much into separate groups"
            )
        return np.where(found, z, alone.sized.design[entry]), alone.slopes[0, 0] >= 0

    start = {f"design:{entry}": design.judged.state.sized.design[entry] for entry in design.entries.values()}
    return analyse([batch], leaves | size_together(design.entries, start, size), structures.full)[0]


def _factored_margin(batch: Batch, inputs: Mapping[str, Array | float], mode: str, means: Derived) -> Array:
    model = batch.model(*(leaf.removeprefix("design:") for leaf in inputs if leaf.startswith("design:")))
    sized, x = size_up(batch, model, inputs, checked=False), {}
    for name, node in model.nominals.items():
        nominal, factor = sized.full(node), means.get(("factors", name), 1.0)
        absent = sized.values[model.variables[name]["sd"]] == 0
        central = np.where(absent, 0, np.nan_to_num(means.get(("values", name), 0.0)))
        x[name] = np.where(nominal == 0, central, np.nan_to_num(factor, nan=1) * nominal)
    x |= {name: np.full(batch.size, _ACTING) for name in x if is_switch(name)}
    for name, leader in model.definition.companions.items():
        if ("psi", name) in means:
            x[name] = np.nan_to_num(means["psi", name]) * x[leader]
    function = model.functions[mode]
    parameters = [sized.values[node] for node in function.parameters.values()]
    return function.value([x[model.formulas.names[i]] for i in model.used[mode]], parameters)


def _off_target(checks: Sequence[Judgement]) -> list[Notice]:
    gaps = [np.where(own.state.batch.weights > 0, own.of_governing(own.margin), 0) for own in checks]
    own, gap = max(zip(checks, gaps), key=lambda pair: np.abs(pair[1]).max())
    row = int(np.abs(gap).argmax())
    if abs(gap[row]) <= _OFF_TARGET:
        return []
    beta = own.of_governing(own.beta)[row]
    message = (
        f"{own.state.batch.describe(row)}: designed with the mean factors, it has β = {beta:.2f} against a target of "
        f"{beta - gap[row]:.2f}, so one set of factors does not suit all components; calibrate them with run"
    )
    return [Notice("check-off-target", message)]


def _columns(design: TargetDesign, derived: Mapping[Modes, Derived], check: Judgement) -> Columns:
    state = design.judged.state
    columns = identity(state.sized) | verdict_columns(design.judged)
    for mode, alone in design.alone.items():
        own, entry = limit_state_columns(alone, 0), design.entries[mode]
        own["limit_states", mode, "design", entry] = alone.sized.design[entry]
        for name, node in alone.sized.model.nominals.items():
            if is_switch(name):
                continue
            nominal, point = alone.sized.full(node), own["limit_states", mode, "design_point", name]
            own["limit_states", mode, "ratios", name] = point / np.where(nominal == 0, np.nan, nominal)
        columns |= own
    for modes, found in derived.items():  # where several sets name a variable, that of the governing limit state wins
        governs = np.isin(np.array(state.names)[design.judged.leading], modes)
        for key, values in found.items():
            columns["derived", *key] = np.where(governs, values, columns.get(("derived", *key), values))
    columns["check", "beta"] = check.of_component(check.beta)
    columns.update({("check", "design", entry): check.state.sized.design[entry] for entry in design.entries.values()})
    return columns | {("check", "limit_states", name): beta for name, beta in zip(state.names, check.state.beta)}

"""The design-value method: meet the target exactly, read factors off the design point, and check what they give.

For each component and limit state, the design rule is set aside, and the design variable is solved for the target. The
ratios are x* / nominal at that design point. With `occurs`, the target is met over all regimes, and x* is that of the
regime that fails most. From the ratios follow:

1. Each variable's factor, which is its most adverse ratio over the limit states.
2. For a variable with `companion_of`, ψ, which is its design value over that of its leading load.
3. The weighted means of these over each group's components. Limit states whose targets differ are kept apart.
4. The check: every component is sized so that g ≥ 0 at the factored values, and is analysed again.

The steps follow Sørensen (2004), Notes in Structural Reliability Theory, example 4.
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
_STEP = 1e-4  # relative, in the design variable: for the slope of g by a central difference
_SIZING_TOLERANCE = 1e-8  # of g over its steepness, which is about a distance in β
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
    """Return the record of the design-value method for one case. With `detail`, it has every component's results."""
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
    designs = [
        design_at_target(structures, batch, targets) for batch, targets in zip(population.batches, criterion.targets)
    ]
    derived_factors = [
        {modes: _derive(design, modes) for modes in _modes_by_target(structures, design)} for design in designs
    ]
    proposals, means = _means(structures, designs, derived_factors)
    checks = criterion.judge_all([_check(structures, design, mean) for design, mean in zip(designs, means)])
    tally = summary.Tally([_judgement_at_target(structures, design) for design in designs])
    run = head.having(
        beta=tally.overall,
        target=tally.target(),
        design_values=DesignValues(proposals=proposals, check=summary.Tally(checks).overall),
    )
    run = run.warned(
        outcomes.of_methods(state for design in designs for state in design.alone.values()) + _off_target(checks)
    )
    if accuracy_check := check_accuracy(structures, [design.judgement for design in designs]):
        run = accuracy_check.added_to(run)
    judgements = [design.judgement for design in designs]
    run = run.warned(few_results(structures, judgements) + beyond_curves(judgements))
    return (
        run.having(blocks=blocks(population, list(map(_columns, designs, derived_factors, checks)))) if detail else run
    )


def _judgement_at_target(structures: Structures, design: TargetDesign) -> Judgement:
    """Return the judgement that the statistics use. Under `each`, every limit state counts, at its own design."""
    if structures.full.combine != "each":
        return design.judgement
    return replace(design.judgement, beta=np.vstack([state.beta for state in design.alone.values()]), all_count=True)


def _modes_by_target(structures: Structures, design: TargetDesign) -> list[Modes]:
    """Return a batch's limit states, in sets that have the same target."""
    case, modes_by_target = structures.case, dict[object, list[str]]()
    for mode, aim in case.plan.groups[design.judgement.state.batch.parts[0].group.index].aims.items():
        modes_by_target.setdefault(aim.resolved(case.targets.get(mode)), []).append(mode)
    return list(map(tuple, modes_by_target.values()))


def _readings(state: State) -> dict[str, _Reading]:
    """Return the design value, nominal value and α of each variable in the single limit state of `state`."""
    sized, points, mode = state.sized, state.points[0], state.names[0]
    problem, model = sized.problem(mode), sized.model
    values = design_point(sized, mode, points)  # a load with `occurs` is zero there if it does not act
    values |= {name: np.full(sized.batch.size, _ACTING) for name in values if is_switch(name)}
    x = [values[model.formulas.names[i]] for i in model.used[mode]]
    slopes = problem.function.gradient(x, problem.parameters)[1:]
    readings = {}
    for i, value, slope, alpha in zip(model.used[mode], x, slopes, points.alpha):
        name = model.formulas.names[i]
        if f"x:{name}" in model.formulas.limit_states[mode].leaves and not is_switch(name):
            nominal = sized.full(model.nominals[name])
            readings[name] = _Reading(value, nominal, alpha, (slope != 0) & ((nominal != 0) | (value != 0)))
    return readings


def _derive(design: TargetDesign, modes: Modes) -> Derived:
    """Return the factors of one set of limit states, for each component.

    Each variable takes its most adverse design value over the limit states in which it acts. That is divided by its
    nominal value or, for a companion load, by the design value of its leading load.
    """
    state = design.judgement.state
    assert design.judgement.target is not None
    margins = dict(zip(state.names, state.beta - design.judgement.target))
    readings = {mode: _readings(design.alone[mode]) for mode in modes}
    values, nominals = dict[str, Array](), dict[str, Array]()
    for name in state.batch.formulas.names:
        if variable_readings := {
            mode: mode_readings[name] for mode, mode_readings in readings.items() if name in mode_readings
        }:
            values[name], nominals[name] = _most_adverse(
                list(variable_readings.values()), np.array([margins[mode] for mode in variable_readings])
            )
    companions, derived_factors = state.sized.model.definition.companions, {}
    with np.errstate(all="ignore"):
        for name, value in values.items():
            if companions.get(name) in values:
                derived_factors["psi", name] = value / values[companions[name]]
                continue
            derived_factors["factors", name] = np.where(nominals[name] == 0, np.nan, value / nominals[name])
            if np.any(has_zero_nominal := (nominals[name] == 0) & ~np.isnan(value)):
                derived_factors["values", name] = np.where(has_zero_nominal, value, np.nan)
    return derived_factors


def _most_adverse(readings: Sequence[_Reading], margins: Array) -> tuple[Array, Array]:
    """Return a variable's most adverse design value over some limit states, and its nominal value in the first.

    The design value is on the scale of that nominal value. It is the least for a resistance, and the greatest for a
    load. `margins` are β − β_T, as (limit states, components). A limit state far above its target takes no part, unless
    it is the nearest in which the variable acts.
    """
    present, nominal = np.array([reading.present for reading in readings]), readings[0].nominal
    nearest = np.where(present, margins, np.inf).min(axis=0)
    counts = present & (margins <= np.maximum(nearest, FAR_ABOVE))
    with np.errstate(all="ignore"):  # a nominal value that follows the design differs between the limit states
        values = np.array(
            [
                np.where(reading.nominal == 0, reading.value, reading.value * nominal / reading.nominal)
                for reading in readings
            ]
        )
    resists = (np.array([reading.alpha for reading in readings]) * counts).sum(axis=0) > 0
    value = np.where(
        resists, np.where(counts, values, np.inf).min(axis=0), np.where(counts, values, -np.inf).max(axis=0)
    )
    return np.where(counts.any(axis=0), value, np.nan), nominal


def _means(
    structures: Structures, designs: Sequence[TargetDesign], derived_factors: Sequence[Mapping[Modes, Derived]]
) -> tuple[list[Proposal], list[dict[Modes, Derived]]]:
    """Return each group's weighted mean factors twice: as proposals, and for each batch with a value for each
    component.
    """
    batches, proposals = structures.population.batches, []
    spread: list[dict[Modes, Derived]] = [{modes: {} for modes in batch_factors} for batch_factors in derived_factors]
    for group, places in structures.population.places.items():
        weights = np.concatenate([batches[i].weights_in_group[rows] for i, rows in places])
        leading = np.concatenate(
            [np.array(designs[i].judgement.state.names)[designs[i].judgement.leading[rows]] for i, rows in places]
        )
        mode_sets = sorted(derived_factors[places[0][0]], key=lambda modes: -weights[np.isin(leading, modes)].sum())
        for modes in mode_sets:
            tables: dict[str, dict[str, Figure]] = {kind: {} for kind in _KINDS}
            for key in dict.fromkeys(key for i, _ in places for key in derived_factors[i][modes]):
                parts = [
                    derived_factors[i][modes].get(key, np.full(batches[i].size, np.nan))[rows] for i, rows in places
                ]
                tables[key[0]][key[1]] = mean = _mean(np.concatenate(parts), weights)
                for i, rows in places:
                    spread[i][modes].setdefault(key, np.full(batches[i].size, np.nan))[rows] = mean
            values = {name: value for name, value in tables["values"].items() if value == value}
            factors = {name: value for name, value in tables["factors"].items() if value == value or name not in values}
            proposal = Proposal(group=group.name, factors=factors, psi=tables["psi"])
            proposal = proposal.having(values=values) if values else proposal
            proposals.append(proposal.having(limit_states=list(modes)) if len(mode_sets) > 1 else proposal)
    return proposals, spread


def _mean(values: Array, weights: Array) -> float:
    """Return the weighted mean of the finite values, or NaN if none of them has a weight."""
    is_known = np.isfinite(values) & (weights > 0)
    return float(np.average(values[is_known], weights=weights[is_known])) if is_known.any() else np.nan


def _check(structures: Structures, design: TargetDesign, means: Mapping[Modes, Derived]) -> State:
    """Size each component so that every limit state is met at the factored values, then analyse it."""
    batch, leaves = design.judgement.state.batch, structures.leaves(structures.start)
    assert design.judgement.target is not None
    margins = dict(zip(design.entries, design.judgement.state.beta - design.judgement.target))

    def size(mode: str, other_designs: Design) -> tuple[Array, Array]:
        """Return the design value at which g is zero at the factored values, and whether a larger one is safer."""
        alone, entry = design.alone[mode], design.entries[mode]
        mode_means = next(factors for modes, factors in means.items() if mode in modes)

        def gap(z: Array) -> tuple[Array, Array]:
            h, steepness = _STEP * np.abs(z), np.nan_to_num(alone.points[0].steepness, posinf=1)
            g, g_above, g_below = (
                _factored_margin(batch, leaves | other_designs | {f"design:{entry}": z + step}, mode, mode_means)
                for step in (0, h, -h)
            )
            return g / steepness, (g_above - g_below) / (2 * h * steepness)

        z, is_solved = solve_each(gap, alone.sized.design[entry].copy(), _SIZING_TOLERANCE)
        if np.any(is_unsolved := ~is_solved & (margins[mode] < FAR_ABOVE)):
            raise SolveError(
                f"{batch.describe(int(is_unsolved.argmax()))}, limit state '{mode}': no value of {entry} was found "
                "that satisfies it with the mean design-value factors, so they cannot be checked; vary another entry, "
                "or put components that differ much into separate groups"
            )
        return np.where(is_solved, z, alone.sized.design[entry]), alone.slopes[0, 0] >= 0

    start = {f"design:{entry}": design.judgement.state.sized.design[entry] for entry in design.entries.values()}
    return analyse([batch], leaves | size_together(design.entries, start, size), structures.full)[0]


def _factored_margin(batch: Batch, inputs: Mapping[str, Array | float], mode: str, means: Derived) -> Array:
    """Return g of the limit state `mode`, with every variable at its factored value by the `means`."""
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
    """Return a warning if the mean factors leave some component far from its target."""
    gaps = [np.where(check.state.batch.weights > 0, check.of_governing(check.margin), 0) for check in checks]
    check, gap = max(zip(checks, gaps), key=lambda pair: np.abs(pair[1]).max())
    row = int(np.abs(gap).argmax())
    if abs(gap[row]) <= _OFF_TARGET:
        return []
    beta = check.of_governing(check.beta)[row]
    message = (
        f"{check.state.batch.describe(row)}: designed with the mean factors, it has β = {beta:.2f} against a target "
        f"of {beta - gap[row]:.2f}. These factors do not suit all the components. Calibrate the factors with the "
        "command run instead"
    )
    return [Notice("check-off-target", message)]


def _columns(design: TargetDesign, derived_factors: Mapping[Modes, Derived], check: Judgement) -> Columns:
    """Return one batch's columns: the design at the target, its design points and factors, and the check."""
    state = design.judgement.state
    columns = identity(state.sized) | verdict_columns(design.judgement)
    for mode, alone in design.alone.items():
        mode_columns, entry = limit_state_columns(alone, 0), design.entries[mode]
        mode_columns["limit_states", mode, "design", entry] = alone.sized.design[entry]
        for name, node in alone.sized.model.nominals.items():
            if is_switch(name):
                continue
            nominal, point = alone.sized.full(node), mode_columns["limit_states", mode, "design_point", name]
            mode_columns["limit_states", mode, "ratios", name] = point / np.where(nominal == 0, np.nan, nominal)
        columns |= mode_columns
    for (
        modes,
        factors,
    ) in derived_factors.items():  # where several sets name a variable, that of the governing limit state wins
        governs = np.isin(np.array(state.names)[design.judgement.leading], modes)
        for key, values in factors.items():
            columns["derived", *key] = np.where(governs, values, columns.get(("derived", *key), values))
    columns["check", "beta"] = check.of_component(check.beta)
    columns.update({("check", "design", entry): check.state.sized.design[entry] for entry in design.entries.values()})
    return columns | {("check", "limit_states", name): beta for name, beta in zip(state.names, check.state.beta)}

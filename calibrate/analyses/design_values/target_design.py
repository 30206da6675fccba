"""The design at which every component meets its target exactly: the first step of the design-value method."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np

from ...errors import InputError, SolveError
from ...population.model.batch import Batch
from ...population.solving.analysis import analyse
from ...population.solving.criterion import Judgement
from ...population.solving.inverse import first_guess, meet_target
from ...population.solving.state import State
from ...probability.marginal import Array
from ..calibration.scoring import varied_entry
from ..common.structures import Structures

#: A limit state whose β is this far above its target, in the finished design, takes no part in the factors.
FAR_ABOVE = 3.0
_SETTLED = 1e-7  # relative change of a design value between two rounds
_SYSTEM_TOLERANCE = 1e-6  # how near a series system's β must come to its target, by FORM or SORM
_SAMPLED_TOLERANCE = 0.02  # the same within the noise of sampling
_SAMPLED_SETTLED = _SAMPLED_TOLERANCE / 10  # takes the place of _SETTLED under sampling, whose noise would exceed it
_MOST_ROUNDS = 60  # of sizing in turn; a design that has not settled by then is refused
#: Design values by leaf name.
Design = dict[str, Array]


@dataclass(frozen=True)
class TargetDesign:
    """One batch, designed to meet its target exactly."""

    #: By limit state: the entry that it sizes, and its state where it alone sizes that entry.
    entries: dict[str, str]
    alone: dict[str, State]
    #: The design that meets the target in all of them.
    judgement: Judgement


def design_at_target(structures: Structures, batch: Batch, targets: Array) -> TargetDesign:
    """Return the design at which each component of a batch meets its `targets`, which are (limit states, components).

    For a series system, the limit states' targets are raised together until the system meets its own.
    """
    modes, leaves = list(batch.formulas.limit_states), structures.leaves(structures.start)
    entries = {mode: _entry(structures, batch, mode) for mode in modes}
    design = {f"design:{entry}": first_guess(batch, leaves, entry) for entry in entries.values()}
    target_increase, alone = np.zeros(batch.size), dict[str, State]()

    def size(mode: str, design: Design) -> tuple[Array, Array]:
        mode_target = targets[[modes.index(mode)]]
        alone[mode] = _sized_alone(
            structures, batch, leaves | design, entries[mode], mode, mode_target + target_increase
        )
        return alone[mode].sized.design[entries[mode]], alone[mode].slopes[0, 0] >= 0

    for _ in range(_MOST_ROUNDS):
        design = size_together(
            entries, design, size, _SAMPLED_SETTLED if structures.case.method.is_sampled else _SETTLED
        )
        (state,) = analyse(
            [batch], leaves | design, replace(structures.full, refined=structures.full.combine == "series")
        )
        if not state.series:
            # What each limit state's method added to FORM at its own design still holds at the common one.
            state.beta = state.form + np.vstack([mode_state.beta - mode_state.form for mode_state in alone.values()])
            return TargetDesign(entries, alone, Judgement(state, state.beta, targets))
        shortfall = targets[0] - state.exact[0]
        if np.abs(shortfall).max() < (_SAMPLED_TOLERANCE if structures.case.method.is_sampled else _SYSTEM_TOLERANCE):
            return TargetDesign(entries, alone, Judgement(state, state.exact, targets[:1]))
        target_increase += shortfall
    raise SolveError("the design at which the series system meets its target did not settle; use method = 'form'")


def _entry(structures: Structures, batch: Batch, mode: str) -> str:
    """Return the entry of [design] that is solved for in one limit state.

    Raise InputError if g does not depend on it.
    """
    entry = varied_entry(structures.case.settings, batch, mode)
    model = batch.model(entry)
    nodes = [*model.functions[mode].parameters.values(), *model.random_part]
    if not any(f"design:{entry}" in node.leaves for node in nodes):
        raise InputError(f"calibration.vary: the limit state '{mode}' does not depend on {entry}; name another entry")
    return entry


def _sized_alone(
    structures: Structures, batch: Batch, inputs: Mapping[str, Any], entry: str, mode: str, target: Array
) -> State:
    """Return the state in which the design variable `entry` makes one limit state meet its target.

    If the limit state cannot be brought down to its target and is far above it, the state is that of a weaker design.
    Another limit state then governs the size.
    """
    try:
        return meet_target(batch, inputs, structures.full, entry, target, only=mode).state
    except SolveError:
        if len(batch.formulas.limit_states) == 1:
            raise
        (state,) = analyse([batch], inputs, structures.full, wrt=(f"design:{entry}",), only=mode)
        if np.any(state.beta < target + FAR_ABOVE):
            raise
        leaf, rising = f"design:{entry}", state.slopes[0, 0] >= 0
        # This limit state must not govern the size, so it asks for a design that is half as strong.
        return analyse(
            [batch], {**inputs, leaf: inputs[leaf] * np.where(rising, 0.5, 2)}, structures.full, wrt=(leaf,), only=mode
        )[0]


def size_together(
    entries: Mapping[str, str],
    design: Design,
    size: Callable[[str, Design], tuple[Array, Array]],
    tolerance: float = _SETTLED,
) -> Design:
    """Size each entry in turn, with the others as they stand, until none changes.

    `size` gives the value that one limit state needs, and whether a larger one is safer. The safest value governs.
    """
    design, names = dict(design), list(dict.fromkeys(entries.values()))
    for _ in range(_MOST_ROUNDS):
        change = 0.0
        for name in names:
            needs = [size(mode, design) for mode, entry in entries.items() if entry == name]
            z = reduce(
                lambda safest, need: np.where(need[1], np.maximum(safest, need[0]), np.minimum(safest, need[0])),
                needs,
                needs[0][0],
            )
            change = max(change, float(np.abs(z / design[f"design:{name}"] - 1).max()))
            design[f"design:{name}"] = z
        if len(names) == 1 or change < tolerance:
            return design
    raise SolveError(f"design: {' and '.join(names)} do not settle when solved in turn; vary one entry only")

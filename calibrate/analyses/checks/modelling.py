"""Warnings about a run: of inputs that are valid but probably not meant, and of what the methods met."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np

from ...errors import Notice
from ...population.model.sized import size_up
from ...population.solving.criterion import Judgement
from ...population.solving.state import State
from ...study.compile.plan import Plan
from ..common.structures import Structures

_SUSPECT_COV = 2.0  # no structural variable has this much; it is nearly always a percentage
_ANNUAL_FRACTILE = 0.98  # a return period of 50 years, which is how codes define a climatic load
_NEGATIVE = -0.1  # a β that is below zero by more than any method's error
_ABSURD = 10.0  # a β: p_f is then below 1e-23, and no code is that safe
_ADVICE = {
    "several-design-points": "several design points, so FORM and SORM miss part of p_f; "
    "use --verify or method = 'importance'",
    "corner-design-point": "the design point lies on a kink of the limit state, where FORM is rough; "
    "check with --verify",
    "no-design-point": "no design point was found, so α is missing; β does not depend on it",
    "bound-only": "no failures (or no survivals) were sampled, so p_f is only a one-sided 95 % bound; raise samples, "
    "or try another sampling method",
    "missed-region": "a region of failure is known that the samples did not cover, so p_f may be too low; compare "
    "method = 'importance', 'directional' and 'subset'",
    "imprecise": "the samples ran out before target_cov was reached; see pf_cov, and raise calibration.samples",
}


def of_methods(states: Iterable[State]) -> list[Notice]:
    first: dict[tuple[str, str | None], str] = {}
    counts: dict[tuple[str, str | None], int] = defaultdict(int)
    for state in states:
        for code, name, rows in state.flags:
            if (code, name) not in first:
                first[code, name] = state.batch.describe(int(rows[0]))
            counts[code, name] += rows.size
    return [
        Notice(
            code,
            first[code, name]
            + (f" and {count - 1:,} more" if count > 1 else "")
            + (f", limit state '{name}'" if name else ", series system")
            + f": {_ADVICE[code]}",
        )
        for (code, name), count in counts.items()
    ]


def of_inputs(structures: Structures) -> list[Notice]:
    return [
        *structures.case.plan.warnings,
        *_of_variables(structures),
        *_forgotten(structures.case.plan),
        *structures.case.notices,
    ]


def _of_variables(structures: Structures) -> list[Notice]:
    found = {}
    for batch in structures.population.batches:
        sized, definition = (
            size_up(batch, batch.formulas.model(), structures.leaves(structures.start), checked=False),
            batch.formulas.namespace.definition,
        )
        years = sized.values[sized.model.periods[0]] if definition.period is not None else 0
        for name, keys in definition.variables.items():
            covs = sized.values[sized.model.variables[name]["cov"]] if "cov" in keys else 0
            if (cov := np.max(covs)) >= _SUSPECT_COV:
                key = batch.group_of(int(np.argmax(covs))).definition.key("variables", name)
                message = f"{key}: a cov of {cov:g} is {100 * cov:g} %; if {cov:g} % was meant, write {cov / 100:g}"
                found[key] = Notice("large-cov", message)
            if (
                "fractile" in keys
                and not keys.keys() & {"period", "maximum_of", "companion_of"}
                and keys["dist"] != "normal"
            ):
                annual = (np.abs(sized.values[sized.model.variables[name]["fractile"]] - _ANNUAL_FRACTILE) < 1e-3) & (
                    years > 1
                )
                if np.any(annual):
                    key, longest = (
                        batch.group_of(int(np.argmax(annual))).definition.key("variables", name),
                        np.max(years),
                    )
                    message = (
                        f"{key}: with its 98 % fractile it looks like an annual maximum, but the target is for "
                        f"{longest:g} years; add period = 1 to it, or period = {longest:g} if it is for that long"
                    )
                    found[f"{key} period"] = Notice("period-unstated", message)
    return list(found.values())


def _forgotten(plan: Plan) -> list[Notice]:
    found = [
        f"{group.definition.key('variables', name)}: {name} sizes the member but is in no limit state, so it cannot "
        f"cause a failure; add it there, or make {name} a constant"
        for group in plan.groups
        for name in group.namespace.only_sizing
    ]
    return [Notice("unused", message) for message in dict.fromkeys(found)]


def implausible(today: Sequence[Judgement]) -> list[Notice]:
    """A group whose β is negative or absurdly high at today's factors has usually been modelled wrongly."""
    found: dict[bool, Notice] = {}
    for judged in today:
        beta, batch = judged.counted(judged.beta), judged.state.batch
        if beta.min() >= 0 and beta.max() <= _ABSURD:
            continue
        for group, rows in batch.spans:
            weights = batch.weights[rows]
            means = beta[:, rows] @ weights / weights.sum() if weights.any() else np.zeros(0)
            odd = np.flatnonzero((means < _NEGATIVE) | (means > _ABSURD))
            # Without a target, a list of limit states may well hold events that are meant to be certain or remote.
            if odd.size and (judged.target is not None or odd.size == means.size):
                name = judged.name(judged.counted_row(int(odd[0]), rows.start))
                found.setdefault(bool(means[odd[0]] < 0), _slip(name, group.name, means[odd[0]]))
    return list(found.values())


def _slip(limit_state: str | None, group: str | None, beta: float) -> Notice:
    place = (f"limit state '{limit_state}'" if limit_state else "the system") + f" of group '{group}'" * bool(group)
    cause = "which no real structure has; check that resistance and loads are in the same units"
    if beta < 0:
        cause = "so failure is likelier than not; check the sign of g, which is resistance − load, and then the units"
    return Notice("implausible", f"{place}: today's mean β is {beta:.1f}, {cause}")

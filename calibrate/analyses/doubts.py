"""Warnings about a run: of inputs that are valid but probably not meant, and of what the methods met."""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from ..errors import Notice
from ..population.sized import size_up
from ..population.state import State
from .subject import Subject

_SUSPECT_COV = 2.0  # no structural variable has this much; it is nearly always a percentage
_ADVICE = {
    "several-design-points": "several design points, so FORM and SORM miss part of p_f; "
    "use --verify or method = 'importance'",
    "corner-design-point": "the design point lies on a kink of the limit state, where FORM is rough; "
    "check with --verify",
    "no-design-point": "no design point was found, so α is missing; β does not depend on it",
    "bound-only": "no failures (or no survivals) were sampled, so p_f is only a one-sided 95 % bound; raise samples or "
    "use method = 'importance'",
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


def of_inputs(subject: Subject) -> list[Notice]:
    return [*subject.case.plan.warnings, *_large_covs(subject), *subject.case.notices]


def _large_covs(subject: Subject) -> list[Notice]:
    found = {}
    for batch in subject.population.batches:
        sized = size_up(batch, batch.formulas.model(), subject.leaves(subject.start), checked=False)
        for name, keys in batch.formulas.scope.definition.variables.items():
            covs = sized.values[sized.model.variables[name]["cov"]] if "cov" in keys else 0
            if (cov := np.max(covs)) >= _SUSPECT_COV:
                key = batch.group_of(int(np.argmax(covs))).definition.key("variables", name)
                message = f"{key}: a cov of {cov:g} is {100 * cov:g} %; if {cov:g} % was meant, write {cov / 100:g}"
                found[key] = Notice("large-cov", message)
    return list(found.values())

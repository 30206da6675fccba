"""The keys that every command's run has."""

from ..results.records import Run
from .checks.inputs import input_warnings
from .common.structures import Structures
from .common.targets import periods


def heading(structures: Structures) -> Run:
    """At the start factors. It raises for inputs that cannot have been meant, so it comes before any solving."""
    case, years = structures.case, periods(structures)
    run = Run(
        case=case.label,
        converged=True,
        factors=case.factors,
        objective=None,
        beta=None,
        rounded=None,
        warnings=input_warnings(structures),
        pooled=list(case.pooled),
        count=structures.population.size,
        target=None,
        method=case.settings.method,
        period=years[0] if len(years) == 1 else None,
    )
    return run.having(periods=years) if len(years) > 1 else run

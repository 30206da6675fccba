"""The keys that every command's run has."""

from ..results.records import Run
from .checks.inputs import input_warnings
from .common.code_tables import check_code_tables
from .common.structures import Structures, periods


def heading(structures: Structures) -> Run:
    """Return the part of a run's record that needs no solving, with the start factors and the warnings about inputs.

    It raises InputError for inputs that cannot have been meant, so it is called before any solving.
    """
    case, years = structures.case, periods(structures)
    check_code_tables(structures)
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
    if case.plan.spec.baseline:
        run = run.having(baseline=case.plan.spec.baseline)
        run = run.having(unused=case.plan.unused_factors) if case.plan.unused_factors else run
    return run.having(periods=years) if len(years) > 1 else run

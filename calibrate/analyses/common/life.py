"""β against the years, for the report: the same components by FORM, with their lives cut short."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy import special

from ...population.model.batch import Batch
from ...population.model.lifetimes import YEARS
from ...population.model.sized import size_up
from ...population.solving.analysis import analyse
from ...population.solving.methods import Form
from ...population.solving.state import Options
from ...probability.marginal import Array
from ...results.records import Life, LifeCurve, Run
from ...study.compile.cases import Case
from .structures import Structures
from .today import baseline_of

#: By the number of loads that act together: the components, and the analyses in all, that a figure is worth.
_EFFORT = {0: (100, 2500), 1: (100, 2500), 2: (16, 160)}
_LEAST_EFFORT = 2, 10


def life(case: Case, run: Run) -> Life | None:
    """Of the components with the longest life. None unless that has at least two steps."""
    curves = _life(case, run.factors, run.today.factors if run.today and not case.baseline else None)
    if curves and (baseline := baseline_of(Structures.of(case))):
        has_lives = any(group.formulas.lifetimes for group in baseline.case.plan.groups)
        today = _life(baseline.case, baseline.case.factors, None) if has_lives else None
        return curves.having(beta_start=today.beta) if today and today.years == curves.years else curves
    return curves


def _life(case: Case, calibrated: Mapping[str, float], start: Mapping[str, float] | None) -> Life | None:
    companies = [
        own for g in case.plan.groups if g.formulas.lifetimes for own in g.formulas.lifetimes.companies.values()
    ]
    count, analyses = _EFFORT.get(max(map(len, companies), default=0), _LEAST_EFFORT)
    structures = Structures.of(case)
    spans = {
        batch: _spans(batch, structures.leaves(structures.start))
        for batch in structures.population.sample(count).batches
    }
    longest = max(float(years.max()) for years, _ in spans.values())
    chosen = {
        batch: np.flatnonzero(np.isclose(years, longest) & (batch.weights > 0)) for batch, (years, _) in spans.items()
    }
    chosen = {batch: rows[:: -(-rows.size // count)] for batch, rows in chosen.items() if rows.size}
    if not chosen or case.plan.python_models:
        return None

    # A step holds whole pulses, or the years without a renewal would seem to be free of risk.
    pulse = max(1.0, *(float(spans[batch][1][rows].max()) for batch, rows in chosen.items()))
    most_steps = max(analyses // sum(rows.size for rows in chosen.values()), 5)
    step = pulse * np.ceil(longest / pulse / min(most_steps, 100))
    years = np.unique([pulse, *np.arange(step, longest - 1e-6, step), longest])
    if pulse >= longest:
        return None
    weights = np.concatenate([batch.weights[rows] for batch, rows in chosen.items()])

    def curve(factors: Mapping[str, float]) -> LifeCurve:
        options = replace(case.options, method=Form(), lenient=True)
        beta = np.vstack([_betas(batch, rows, years, factors, options) for batch, rows in chosen.items()])
        with np.errstate(all="ignore"):
            annual = special.ndtri_exp(np.diff(special.log_ndtr(beta), prepend=0) / np.diff(years, prepend=0))
            means = (np.average(own, axis=0, weights=weights) for own in (beta, annual))
            cumulative, annual = ([float(v) if np.isfinite(v) else None for v in own] for own in means)
        return LifeCurve(cumulative=cumulative, annual=annual)

    return Life(
        years=years.tolist(), count=weights.size, beta=curve(calibrated), beta_start=curve(start) if start else None
    )


def _spans(batch: Batch, factors: Mapping[str, float]) -> Array:
    """Each component's life, and its longest pulse that ends within that."""
    found, sized = np.zeros((2, batch.size)), size_up(batch, batch.model(), factors)
    if (calendar := sized.model.calendar) is not None:
        for start, end in (calendar.span(name, sized.values) for name, watches in calendar.open.items() if watches):
            found[0] = np.maximum(found[0], end - start)
        for length in (sized.values[load.length] for load in calendar.lifetimes.loads.values()):
            found[1] = np.maximum(found[1], np.where(length < found[0], length, 0))
    return found


def _betas(batch: Batch, rows: Array, years: Array, factors: Mapping[str, float], options: Options) -> Array:
    """(components, years): of the system, or else of the limit state with a `lowest` that ends the weakest."""
    inputs = {f"factor:{name}": value for name, value in factors.items()}
    each_year = batch.take(np.repeat(rows, years.size))
    state = analyse([each_year], {**inputs, str(YEARS.name): np.tile(years, rows.size)}, options)[0]
    assert state.sized.model.calendar is not None

    has_life = [bool(state.sized.model.calendar.open[name]) for name in state.names]
    beta = (state.exact if state.series else state.beta[has_life]).reshape(-1, rows.size, years.size)
    return beta[beta[:, :, -1].argmin(axis=0), np.arange(rows.size)]

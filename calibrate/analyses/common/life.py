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
_LEAST_EFFORT = 2, 10  # for three loads or more
_FEWEST_STEPS = 5  # of the curve, however costly the analyses are
_MOST_STEPS = 100  # a figure shows no more
_ROUNDING = 1e-6  # in years: keeps a step that falls on the end of the life from appearing twice


def life(case: Case, run: Run) -> Life | None:
    """Return the curves of mean β against the years, at the run's factors and under today's code.

    They are for the components with the longest life. Return None unless that life has at least two steps, and for a
    Python model.
    """
    curves = _life(case, run.factors, run.today.factors if run.today and not case.baseline else None)
    if curves and (baseline := baseline_of(Structures.of(case))):
        has_lives = any(group.formulas.lifetimes for group in baseline.case.plan.groups)
        today = _life(baseline.case, baseline.case.factors, None) if has_lives else None
        return curves.having(beta_start=today.beta) if today and today.years == curves.years else curves
    return curves


def _life(case: Case, calibrated_factors: Mapping[str, float], start: Mapping[str, float] | None) -> Life | None:
    """Return the curves for one case: at the `calibrated_factors` and, if they are given, at the `start` factors."""
    companies = [
        company
        for group in case.plan.groups
        if group.formulas.lifetimes
        for company in group.formulas.lifetimes.companies.values()
    ]
    count, analyses = _EFFORT.get(max(map(len, companies), default=0), _LEAST_EFFORT)
    structures = Structures.of(case)
    spans = {
        batch: _spans(batch, structures.leaves(structures.start))
        for batch in structures.population.sample(count).batches
    }
    longest = max(float(years.max()) for years, _ in spans.values())
    rows_by_batch = {
        batch: np.flatnonzero(np.isclose(years, longest) & (batch.weights > 0)) for batch, (years, _) in spans.items()
    }
    rows_by_batch = {batch: rows[:: -(-rows.size // count)] for batch, rows in rows_by_batch.items() if rows.size}
    if not rows_by_batch or case.plan.python_models:
        return None

    # A step holds whole pulses, or the years without a renewal would seem to be free of risk.
    pulse = max(1.0, *(float(spans[batch][1][rows].max()) for batch, rows in rows_by_batch.items()))
    most_steps = max(analyses // sum(rows.size for rows in rows_by_batch.values()), _FEWEST_STEPS)
    step = pulse * np.ceil(longest / pulse / min(most_steps, _MOST_STEPS))
    years = np.unique([pulse, *np.arange(step, longest - _ROUNDING, step), longest])
    if pulse >= longest:
        return None
    weights = np.concatenate([batch.weights[rows] for batch, rows in rows_by_batch.items()])

    def curve(factors: Mapping[str, float]) -> LifeCurve:
        """Return the weighted mean β up to each year, and the mean annual β of each step."""
        options = replace(case.options, method=Form(), lenient=True)
        beta = np.vstack([_betas(batch, rows, years, factors, options) for batch, rows in rows_by_batch.items()])
        with np.errstate(all="ignore"):
            annual = special.ndtri_exp(np.diff(special.log_ndtr(beta), prepend=0) / np.diff(years, prepend=0))
            means = (np.average(betas, axis=0, weights=weights) for betas in (beta, annual))
            cumulative, annual = (
                [float(mean) if np.isfinite(mean) else None for mean in mean_curve] for mean_curve in means
            )
        return LifeCurve(cumulative=cumulative, annual=annual)

    return Life(
        years=years.tolist(),
        count=weights.size,
        beta=curve(calibrated_factors),
        beta_start=curve(start) if start else None,
    )


def _spans(batch: Batch, factors: Mapping[str, float]) -> Array:
    """Return two rows: each component's life in years, and its longest pulse that ends within that life."""
    spans, sized = np.zeros((2, batch.size)), size_up(batch, batch.model(), factors)
    if (calendar := sized.model.calendar) is not None:
        for start, end in (calendar.span(name, sized.values) for name, watches in calendar.open.items() if watches):
            spans[0] = np.maximum(spans[0], end - start)
        for length in (sized.values[load.length] for load in calendar.lifetimes.loads.values()):
            spans[1] = np.maximum(spans[1], np.where(length < spans[0], length, 0))
    return spans


def _betas(batch: Batch, rows: Array, years: Array, factors: Mapping[str, float], options: Options) -> Array:
    """Return β up to each of the `years`, as (components, years).

    It is the β of the series system, or else of the limit state with a `lowest` whose final β is least.
    """
    inputs = {f"factor:{name}": value for name, value in factors.items()}
    each_year = batch.take(np.repeat(rows, years.size))
    state = analyse([each_year], {**inputs, str(YEARS.name): np.tile(years, rows.size)}, options)[0]
    assert state.sized.model.calendar is not None

    has_life = [bool(state.sized.model.calendar.open[name]) for name in state.names]
    beta = (state.exact if state.series else state.beta[has_life]).reshape(-1, rows.size, years.size)
    return beta[beta[:, :, -1].argmin(axis=0), np.arange(rows.size)]

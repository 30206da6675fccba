"""`calibrate moments`: mean and CoV of a quantity for every component."""

from collections.abc import Mapping
from functools import reduce
from typing import Any

import numpy as np

from ..errors import InputError, SolveError
from ..expressions.operations import lesser
from ..population.model.batch import Batch
from ..population.model.programs import Model
from ..population.model.sized import size_up
from ..population.model.variables import is_hidden
from ..population.solving.state import Columns
from ..probability.marginal import Array
from ..reliability.moments import linear_moments, sampled_moments
from ..results import records
from ..results.records import Range, Run
from ..study.compile.cases import Case
from ..study.file.entries import Moments
from ..study.file.schema import overridden
from .common.components import blocks, identity
from .common.structures import Structures
from .heading import heading

DEFAULT_SAMPLES = 100_000  # for Monte Carlo: the mean is then good to about 0.3 % of the standard deviation


def moments(options: Mapping[str, Any], case: Case, detail: bool) -> Run:
    """Return the record of a quantity's mean and CoV. `options` override the study's [moments]."""
    request = overridden("moments", case.plan.spec.moments, **options)
    if request.of is None:
        raise InputError("--of: name the quantity, such as --of R")
    structures, models = Structures.of(case), {}
    for group in {group.formulas: group for group in case.plan.groups}.values():
        functions = {"of": group.quantity(request.of)} | ({"given": reduce(lesser, group.given)} if group.given else {})
        models[group.formulas] = Model(group.formulas, functions)
    population = structures.population
    parts = population.map(
        lambda batch: _batch_columns(structures, batch, models[batch.formulas], request), population.batches
    )
    weights, mean, cov = (np.concatenate([part[key,] for part in parts]) for key in ("weight", "mean", "cov"))
    moments_record = records.Moments(
        of=request.of if isinstance(request.of, str) else getattr(request.of, "__name__", str(request.of)),
        k=request.k if request.method == "linear" else None,
        mean=_range(mean, weights),
        cov=_range(cov, weights),
    )
    run = heading(structures).having(method=request.method, moments=moments_record)
    return run.having(blocks=blocks(population, parts)) if detail else run


def _range(values: Array, weights: Array) -> Range:
    """Return the weighted mean and the range over the weighted components that have a value.

    A quantity that is absent from a component has no CoV there.
    """
    counts = (weights > 0) & np.isfinite(values)
    if not counts.any():
        return Range(mean=None, min=None, max=None)
    values = values[counts]
    return Range(mean=np.average(values, weights=weights[counts]), min=values.min(), max=values.max())


def _batch_columns(structures: Structures, batch: Batch, model: Model, request: Moments) -> Columns:
    """Return one batch's moments and each variable's contribution, by linear analysis or by Monte Carlo."""
    sized, settings = size_up(batch, model, structures.leaves(structures.start)), structures.case.settings
    problem = sized.problem("of")
    if request.method == "linear" and model.occasional("of"):
        raise InputError(
            f"--of: {model.occasional('of')[0]} has the key occurs, which the linear method cannot represent; use "
            "--method monte-carlo"
        )
    if request.method == "linear":
        spread = linear_moments(problem, request.k)
        reason = f"at the means or {request.k:g} standard deviations from them; lower --k"
    else:
        condition = sized.problem("given") if "given" in model.functions else None
        spread = sampled_moments(problem, condition, batch.streams(settings.seed), settings.samples or DEFAULT_SAMPLES)
        reason = "at some samples, or no sample satisfies moments.given; truncate the variables that leave its domain"
    is_defined = np.isfinite(spread.mean) & np.isfinite(spread.sd) & np.isfinite(spread.effects).all(axis=0)
    if not is_defined.all():
        failure = batch.model_failure("; ")
        raise SolveError(f"{batch.describe(int(is_defined.argmin()))}: the quantity is undefined {reason}{failure}")
    names = model.formulas.names
    effects = np.zeros((len(names), batch.size))
    effects[model.used["of"]] = spread.effects
    size = np.where(spread.mean == 0, np.nan, np.abs(spread.mean))
    columns = identity(sized)
    columns |= {("mean",): spread.mean, ("sd",): spread.sd, ("cov",): spread.sd / size}
    columns |= {
        ("contributions", name): np.abs(effect) / size for name, effect in zip(names, effects) if not is_hidden(name)
    }
    columns |= {("contributions", name): np.full(batch.size, np.nan) for name in model.occasional("of")}
    if spread.samples is not None:
        return columns | {("samples",): spread.samples}
    with np.errstate(all="ignore"):
        for name, effect, marginal in zip(names, effects, sized.joint.marginals):
            mean, sd = marginal.moments()
            columns |= {("elasticities", name): effect / sd * mean / spread.mean} if not is_hidden(name) else {}
    return columns

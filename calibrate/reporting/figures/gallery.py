"""Which figures a result gets, and their files. File names never come from a user's text."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ... import limits
from ..tables.findings import key_columns
from ..tables.frames import case_name, column_name
from ..tables.table import unique
from ..tables.wording import varying_keys
from . import fit_figures, life_figure, map_figures, ranking_figure, result_figures, trade_figure
from .canvas import Picture, draw

if TYPE_CHECKING:
    from ...results.fits import FitOutcome
    from ...results.records import Outcome, Run

#: Every name that a figure's file can have; files so named are replaced together.
FILE_PATTERN = (
    r"((beta|mean|cov)-axis-\d+|beta-sweep-\d+|beta-distribution|factors|contours|life|importance|slopes|(map|places|trade)-\d+|(probability|record|model)-\d+)"
    r"(-scenario-\d+)?\.(svg|png)"
)
_MOST_AXES, _MOST_SCENARIOS, _MOST_GROUPS = 6, 12, 24


class _Planned(NamedTuple):
    name: str
    caption: str
    function: Callable[..., Any]
    run: int = 0


def axes_of(result: Outcome, run: Run) -> list[str]:
    """The names along which the components differ."""
    blocks, keys = run.blocks or [], key_columns(result)
    derived = {axis.keys[0] for group in result.inputs_of(run).groups for axis in group.space if axis.ends}
    seen: dict[str, set[Any]] = {}
    for block in blocks:
        for path, values in block.columns.items():
            if path[0] == "values" and path[1] in keys:
                distinct = unique(values[:5000]) if values.dtype == object else np.unique(values)[:3]
                seen.setdefault(column_name(path), set()).update(distinct)
    names = [name for name, found in seen.items() if len(found) > 1 and len({isinstance(v, str) for v in found}) == 1]
    few = [name for name in names if len(seen[name]) <= 40 or len(names) == 1]
    return ["group"] * (len(blocks) > 1) + sorted(few, key=lambda name: name not in derived)[:_MOST_AXES]


def _planned(result: Outcome) -> Iterator[_Planned]:
    """The figure that says most comes first."""
    shown, first = result.featured, result.featured_indices[0]
    swept = varying_keys([run for run in result.runs if not run.pooled])
    swept = [key for key in swept if key in shown.case]
    for i, (key, runs) in enumerate(trade_figure.trades(result)[:_MOST_SCENARIOS], 1):
        scenario = f" Scenario {runs[0].case['scenario']}." if "scenario" in runs[0].case else ""
        caption = f"The scatter of β, and the change in material from today, against {key}.{scenario}"
        owner = next(index for index in result.featured_indices if any(result.runs[index] is run for run in runs))
        yield _Planned(f"trade-{i}", caption, partial(trade_figure.trade, runs, key), owner)
    if any(run.proven is not None for run in result.runs):
        swept = [key for key in swept if key != "scenario" and not trade_figure.is_count(key)]
    if result.command == "run" and swept and result.free:
        key = "beta" if "beta" in swept else swept[0]
        caption = f"Calibrated factors against {'the target' if key == 'beta' else key}."
        caption += " A scenario that holds its factors shows those." * any(run.is_held for run in result.runs)
        caption += " Pale marks are the other runs." * (len(swept) > 1)
        yield _Planned("factors", caption, partial(result_figures.factors_against_target, result, key=key), first)
    for rank, index in enumerate(result.featured_indices[:_MOST_SCENARIOS]):
        for name, caption, function in _of_run(result, index):
            yield _Planned(name + f"-scenario-{rank + 1}" * bool(rank), caption, function, index)
    inputs = [key for key in swept if key not in ("beta", "objective")]
    for i, key in enumerate(inputs[:4] if result.command == "assess" and shown.blocks else (), 1):
        yield _Planned(
            f"beta-sweep-{i}",
            f"Weighted mean β against {key}.",
            partial(result_figures.curves, result, case_name(key)),
            first,
        )


def _of_run(result: Outcome, index: int) -> list[tuple[str, str, Callable[..., Any]]]:
    run, found = result.runs[index], list[tuple[str, str, Callable[..., Any]]]()
    axes, survived = (
        [] if result.inputs_of(run).maps else axes_of(result, run),
        any(group.survived for group in result.inputs_of(run).groups),
    )
    for i, entry in enumerate(unique(name.partition("[")[0] for name in run.verdicts if "[" in name)[:_MOST_AXES], 1):
        if (points := map_figures.places(run, entry)) is not None:
            found.append((f"places-{i}", f"{entry} by place.", partial(map_figures.by_place, points, entry)))
        caption = f"The distribution of {entry} over its members."
        found += [(f"map-{i}", caption, partial(map_figures.distribution, run, entry))] * (
            len(run.verdicts) > limits.FEW_MEMBERS
        )
    if run.life:
        found.append(("life", life_figure.caption(run, run.life), partial(life_figure.over_the_life, run, run.life)))
    for i, axis in enumerate(axes, 1):
        if result.command == "moments":
            by = "group" if "group" in axes else None
            for key, what in (("mean", "Mean"), ("cov", "CoV")) if axis != "group" else ():
                curves = partial(
                    result_figures.curves,
                    result.having(runs=[run]) if result.study.scenarios else result,
                    axis,
                    key,
                    by=by,
                )
                found.append((f"{key}-axis-{i}", f"{what} against {axis}.", curves))
        else:
            caption = f"β against {axis}: the weighted mean, and the range over the components."
            if survived and axis.casefold() in ("year", "years", "age", "t"):
                caption = "The annual β over the life: that of each year, given that the earlier ones were survived."
            found.append((f"beta-axis-{i}", caption, partial(result_figures.beta_against, result, axis, run=index)))
    if run.blocks and run.count > 1 and result.command in ("run", "assess"):
        found.append(
            (
                "beta-distribution",
                "The weighted distribution of β.",
                partial(result_figures.beta_distribution, result, run=index),
            )
        )
    if run.contour:
        others = " The other factors are at their optimum." * (len(result.inputs_of(run).free) > 2)
        basis = " by FORM" * (run.method != "form") + ", for a sample of the components" * run.contour.sampled
        caption = f"The {'expected cost' if run.governs else 'objective'} round the optimum{basis}.{others}"
        found.insert(
            0 if run.governs else len(found),
            ("contours", caption, partial(result_figures.objective_contours, result, index=index)),
        )
    if run.slopes and run.slopes.ranking:
        caption = "The assumptions that move the factors most, if each alone is 10 % higher."
        found.append(("slopes", caption, partial(ranking_figure.effects, run.slopes)))
    if run.importance or (run.blocks and result.command == "moments"):
        found.append(
            ("importance", "The variables that govern.", partial(result_figures.importance, result, run=index))
        )
    return found


def _drawn(planned: Iterator[_Planned]) -> tuple[list[Picture], list[str]]:
    """The figures that could be drawn, and what went wrong. A failure to draw must not cost the result."""
    found, troubles = [], []
    try:
        for name, caption, function, run in planned:
            try:
                found.append(replace(draw(name, caption, function), run=run))
            except Exception as error:
                troubles.append(f"the figure {name} could not be drawn ({type(error).__name__}: {error})")
    except Exception as error:
        troubles.append(f"the figures could not be drawn ({type(error).__name__}: {error})")
    if lacking := "".join(unique(sign for picture in found for sign in picture.lacking)):
        troubles.append(
            f"no installed font has {lacking[:20]}, so the PNG figures show boxes; use the SVG files, or install a font"
        )
    return found, troubles


def pictures(result: Outcome) -> tuple[list[Picture], list[str]]:
    return _drawn(_planned(result))


def _of_fit(result: FitOutcome) -> Iterator[_Planned]:
    title = "Return levels" if result.maxima else "Probability plot"
    for i, fit in enumerate(result.fits[:_MOST_GROUPS]):
        which = f", {result.by} = {fit.group}." if result.by else "."
        yield _Planned(f"probability-{i + 1}", title + which, partial(fit_figures.probability_plot, result, group=i))
        if fit.record:
            yield _Planned(
                f"record-{i + 1}", f"The record and its maxima{which}", partial(fit_figures.record_plot, fit)
            )
        if fit.predicted is not None:
            yield _Planned(f"model-{i + 1}", f"Tests against predictions{which}", partial(fit_figures.model_plot, fit))


def fit_pictures(result: FitOutcome) -> tuple[list[Picture], list[str]]:
    return _drawn(_of_fit(result))

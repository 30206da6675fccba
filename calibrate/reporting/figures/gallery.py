"""Which figures a result gets, and their files. File names never come from a user's text."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ... import limits
from ..tables.findings import key_columns
from ..tables.frames import case_name, column_name
from ..tables.scenarios import compared
from ..tables.stages import judged_by_deviation, todays_differ
from ..tables.table import unique
from ..tables.wording import varying_keys
from . import fit_figures, life_figure, map_figures, ranking_figure, result_figures, scenario_figures, trade_figure
from .canvas import HALF_PAGE, Picture, draw

if TYPE_CHECKING:
    from ...results.fits import FitOutcome
    from ...results.records import Outcome, Run

#: Every name that a figure's file can have, in this release or an earlier one; files so named are replaced together.
FILE_PATTERN = (
    r"((beta|mean|cov)-axis-\d+|beta-sweep-\d+|beta-distribution|scenarios|factors|contours|life|importance|slopes|(map|places|trade)-\d+|(probability|record|model)-\d+)"
    r"(-scenario-\d+)?\.(svg|png)"
)
#: A report has figures for at most so many axes, scenarios and fitted groups, which keeps it readable and quick.
_MOST_AXES, _MOST_SCENARIOS, _MOST_GROUPS = 6, 12, 24
_MOST_PANELS = 6  # fill a page
_LIFE_CAPTION = "The annual β over the life: that of each year, given that the earlier ones were survived."
#: So many first components are enough to tell whether a column of labels varies.
_LOOKED_AT = 5000
#: A column with more labels than this makes no readable axis, and is used only if there is no other.
_MOST_LABELS = 40


class _Planned(NamedTuple):
    """A figure that is yet to be drawn, as the arguments of `draw`."""

    name: str
    caption: str
    function: Callable[..., Any]
    size: tuple[float, float] = HALF_PAGE


def axes_of(result: Outcome, run: Run) -> list[str]:
    """Return the names along which a run's components differ, and against which β is worth drawing."""
    blocks, keys = run.blocks or [], key_columns(result)
    ranges = {axis.keys[0] for group in result.inputs_of(run).groups for axis in group.space if axis.ends}
    values_by_name: dict[str, set[Any]] = {}
    for block in blocks:
        for path, values in block.columns.items():
            if path[0] == "values" and path[1] in keys:
                distinct = unique(values[:_LOOKED_AT]) if values.dtype == object else np.unique(values)[:3]
                values_by_name.setdefault(column_name(path), set()).update(distinct)
    names = [
        name
        for name, distinct_values in values_by_name.items()
        if len(distinct_values) > 1 and len({isinstance(value, str) for value in distinct_values}) == 1
    ]
    readable = [name for name in names if len(values_by_name[name]) <= _MOST_LABELS or len(names) == 1]
    return ["group"] * (len(blocks) > 1) + sorted(readable, key=lambda name: name not in ranges)[:_MOST_AXES]


def _beta_symbol(runs: list[Run]) -> str:
    return "β − β_T" if judged_by_deviation(runs) else "β"


def _rounding_note(runs: Sequence[Run]) -> str:
    """Return the sentence for a figure that shows the calibrated factors, where the report also has rounded ones."""
    return " The calibrated factors are used before rounding." * any(run.rounded for run in runs)


def _planned(result: Outcome) -> Iterator[_Planned]:
    """Yield the figures of a result. The one that says most comes first."""
    featured = result.featured
    if scenarios := compared(result):
        caption = f"{_beta_symbol(scenarios)} in each scenario"
        caption += ": the weighted mean, one sd to either side, and the range." if featured.count > 1 else "."
        caption += " Each is compared with its start factors." * todays_differ(result)
        size = 8.6, 1.1 + min(0.42 * len(scenarios), 8)
        yield _Planned("scenarios", caption, partial(scenario_figures.overview, scenarios), size)
    swept_keys = varying_keys([run for run in result.runs if not run.pooled])
    swept_keys = [key for key in swept_keys if key in featured.case]
    for i, (key, runs) in enumerate(trade_figure.trades(result)[:_MOST_SCENARIOS], 1):
        scenario = f" Scenario {runs[0].case['scenario']}." if "scenario" in runs[0].case else ""
        caption = (
            f"The scatter of {_beta_symbol(runs)}, and the change in the designs from today, against {key}.{scenario}"
        )
        yield _Planned(f"trade-{i}", caption + _rounding_note(runs), partial(trade_figure.trade, runs, key))
    if any(run.proven is not None for run in result.runs):
        swept_keys = [key for key in swept_keys if key != "scenario" and not trade_figure.is_count(key)]
    if result.command == "run" and swept_keys and result.free:
        key = "beta" if "beta" in swept_keys else swept_keys[0]
        caption = f"Calibrated factors against {'the target' if key == 'beta' else key}."
        caption += " A scenario that is not calibrated shows its given factors." * any(
            run.is_held and key in run.case and run.factors.keys() & set(result.free) for run in result.runs
        )
        caption += " Pale marks are the other runs." * (len(swept_keys) > 1)
        yield _Planned("factors", caption, partial(result_figures.factors_against_target, result, key=key))
    if len(result.featured_indices) > 1:
        yield from sorted(_side_by_side(result), key=lambda plan: plan.size[0])
    else:
        yield from (_Planned(*figure) for figure in _figures_of_run(result, result.featured_indices[0]))
    inputs = [key for key in swept_keys if key not in ("beta", "objective")]
    for i, key in enumerate(inputs[:4] if result.command == "assess" and featured.blocks else (), 1):
        yield _Planned(
            f"beta-sweep-{i}",
            f"Weighted mean β against {key}.",
            partial(result_figures.curves, result, case_name(key)),
        )


def _side_by_side(result: Outcome) -> Iterator[_Planned]:
    """Yield each kind of figure once, with all the scenarios in it."""
    indices, has_beta = result.featured_indices[:_MOST_SCENARIOS], result.command != "moments"
    runs = [result.runs[index] for index in indices]
    cut_note = f" Only the first {_MOST_SCENARIOS} scenarios are shown." * (len(indices) < len(result.featured_indices))
    axes = unique(axis for run in runs if has_beta and not result.inputs_of(run).maps for axis in axes_of(result, run))
    for i, axis in enumerate(axes[:_MOST_AXES], 1):
        caption = (
            _LIFE_CAPTION if _is_life(result, runs[0], axis) else f"Weighted mean {_beta_symbol(runs)} against {axis}."
        )
        caption += _rounding_note(runs)
        yield _Planned(f"beta-axis-{i}", caption + cut_note, partial(scenario_figures.beta_against, runs, axis))

    parts_by_name: dict[str, list[tuple[Run, str, Callable[..., Any]]]] = {}
    for index in indices:
        for name, caption, function in _figures_of_run(result, index):
            parts_by_name.setdefault(name, []).append((result.runs[index], caption, function))
    for name, parts in parts_by_name.items():
        caption = parts[0][1]
        if name == "beta-distribution":
            caption = f"The weighted distribution of {_beta_symbol(runs)}.{_rounding_note(runs)}"
            yield _Planned(name, caption + cut_note, partial(scenario_figures.beta_distribution, result, runs))
        elif name == "importance" and has_beta:
            yield _Planned(name, caption + cut_note, partial(scenario_figures.importance, runs))
        elif not name.startswith("beta-axis"):
            yield _in_panels(name, parts)


def _in_panels(name: str, parts: list[tuple[Run, str, Callable[..., Any]]]) -> _Planned:
    """Return one figure with a panel for each scenario. `parts` are each one's run, caption and drawing function."""
    if len(parts) == 1:
        return _Planned(name, f"{parts[0][1]} Scenario {parts[0][0].case['scenario']}.", parts[0][2])
    shown_parts = parts[:_MOST_PANELS]
    sentences = unique(sentence for _, caption, _ in shown_parts for sentence in caption.removesuffix(".").split(". "))
    caption = (
        ". ".join(sentences)
        + "."
        + f" Only the first {_MOST_PANELS} scenarios are shown." * (len(shown_parts) < len(parts))
    )
    function = partial(scenario_figures.panels, [(run, function) for run, _, function in shown_parts])
    return _Planned(name, caption, function, (2 * HALF_PAGE[0], HALF_PAGE[1] * -(-len(shown_parts) // 2)))


def _is_life(result: Outcome, run: Run, axis: str) -> bool:
    """Return whether an axis counts the years of a life in which the earlier years were survived."""
    has_survived = any(group.survived for group in result.inputs_of(run).groups)
    return has_survived and axis.casefold() in ("year", "years", "age", "t")


def _figures_of_run(result: Outcome, index: int) -> list[tuple[str, str, Callable[..., Any]]]:
    """Return the name, caption and drawing function of each figure of the run with this index."""
    run, figures = result.runs[index], list[tuple[str, str, Callable[..., Any]]]()
    axes = [] if result.inputs_of(run).maps else axes_of(result, run)
    for i, factor in enumerate(unique(name.partition("[")[0] for name in run.verdicts if "[" in name)[:_MOST_AXES], 1):
        if (points := map_figures.places(run, factor)) is not None:
            figures.append((f"places-{i}", f"{factor} by place.", partial(map_figures.by_place, points, factor)))
        caption = f"The distribution of {factor} over its members."
        figures += [(f"map-{i}", caption, partial(map_figures.distribution, run, factor))] * (
            len(run.verdicts) > limits.FEW_MEMBERS
        )
    if run.life:
        caption = life_figure.caption(run, run.life) + _rounding_note([run])
        figures.append(("life", caption, partial(life_figure.over_the_life, run, run.life)))
    for i, axis in enumerate(axes, 1):
        if result.command == "moments":
            by = "group" if "group" in axes else None
            for key, statistic in (("mean", "Mean"), ("cov", "CoV")) if axis != "group" else ():
                curves = partial(
                    result_figures.curves,
                    result.having(runs=[run]) if result.study.scenarios else result,
                    axis,
                    key,
                    by=by,
                )
                figures.append((f"{key}-axis-{i}", f"{statistic} against {axis}.", curves))
        else:
            caption = f"{_beta_symbol([run])} against {axis}: the weighted mean, and the range over the components."
            caption = _LIFE_CAPTION if _is_life(result, run, axis) else caption
            caption += _rounding_note([run])
            figures.append((f"beta-axis-{i}", caption, partial(result_figures.beta_against, result, axis, run=index)))
    if run.blocks and run.count > 1 and result.command in ("run", "assess"):
        figures.append(
            (
                "beta-distribution",
                f"The weighted distribution of {_beta_symbol([run])}.{_rounding_note([run])}",
                partial(result_figures.beta_distribution, result, run=index),
            )
        )
    if run.contour:
        others_note = " The other factors are at their optimum." * (len(result.inputs_of(run).free) > 2)
        basis = " by FORM" * (run.method != "form") + ", for a sample of the components" * run.contour.sampled
        caption = f"The {'expected cost' if run.governs else 'objective'} around the optimum{basis}.{others_note}"
        figures.insert(
            0 if run.governs else len(figures),
            ("contours", caption, partial(result_figures.objective_contours, result, index=index)),
        )
    if run.slopes and run.slopes.ranking:
        caption = "The assumptions that move the factors most, if each alone is 10 % higher."
        figures.append(("slopes", caption, partial(ranking_figure.effects, run.slopes)))
    if run.importance or (run.blocks and result.command == "moments"):
        figures.append(
            ("importance", "The variables that govern.", partial(result_figures.importance, result, run=index))
        )
    return figures


def _draw_all(
    planned: Iterator[_Planned], on_drawn: Callable[[int], object] | None = None
) -> tuple[list[Picture], list[str]]:
    """Return the figures that could be drawn, and what went wrong. A failure to draw must not cost the result."""
    finished, troubles = [], []
    try:
        for count, (name, caption, function, size) in enumerate(planned):
            if on_drawn:
                on_drawn(count)
            try:
                finished.append(draw(name, caption, function, size))
            except Exception as error:
                troubles.append(f"the figure {name} could not be drawn ({type(error).__name__}: {error})")
    except Exception as error:
        troubles.append(f"the figures could not be drawn ({type(error).__name__}: {error})")
    if lacking := "".join(unique(sign for picture in finished for sign in picture.lacking)):
        troubles.append(
            f"no installed font has {lacking[:20]}, so the PNG figures show boxes; use the SVG files, or install a font"
        )
    return finished, troubles


def pictures(result: Outcome, on_drawn: Callable[[int], object] | None = None) -> tuple[list[Picture], list[str]]:
    """Return a result's figures, and what went wrong in drawing them. `on_drawn` is told how many are done."""
    return _draw_all(_planned(result), on_drawn)


def _planned_for_fit(result: FitOutcome) -> Iterator[_Planned]:
    title = "Return levels" if result.maxima else "Probability plot"
    for i, fit in enumerate(result.fits[:_MOST_GROUPS]):
        suffix = f", {result.by} = {fit.group}." if result.by else "."
        yield _Planned(f"probability-{i + 1}", title + suffix, partial(fit_figures.probability_plot, result, group=i))
        if fit.record:
            yield _Planned(
                f"record-{i + 1}", f"The record and its maxima{suffix}", partial(fit_figures.record_plot, fit)
            )
        if fit.predicted is not None:
            yield _Planned(f"model-{i + 1}", f"Tests against predictions{suffix}", partial(fit_figures.model_plot, fit))


def fit_pictures(result: FitOutcome) -> tuple[list[Picture], list[str]]:
    """Return the figures of a fit, and what went wrong in drawing them."""
    return _draw_all(_planned_for_fit(result))

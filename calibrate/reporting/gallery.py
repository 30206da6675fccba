"""Which figures a result gets, and their files. File names never come from a user's text."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from . import figures
from .canvas import Picture, draw
from .findings import key_columns
from .frames import case_name, column_name
from .tables import unique

if TYPE_CHECKING:
    from ..results.fits import FitOutcome
    from ..results.records import Outcome

#: Every name that a figure's file can have; files so named are replaced together.
FILE_PATTERN = (
    r"((beta|mean|cov)-axis-\d+|beta-sweep-\d+|beta-distribution|factors|contours|importance|probability-\d+)"
    r"\.(svg|png)"
)
_MOST_AXES = 6


def _axes(result: Outcome) -> list[str]:
    """The names along which the components differ."""
    blocks, keys = result.featured.blocks or [], key_columns(result)
    seen: dict[str, set[Any]] = {}
    for block in blocks:
        for path, values in block.columns.items():
            if path[0] == "values" and path[1] in keys:
                weighted = values[block.columns["weight",] > 0]
                distinct = unique(weighted[:5000]) if values.dtype == object else np.unique(weighted)[:3]
                seen.setdefault(column_name(path), set()).update(distinct)
    names = [name for name, found in seen.items() if len(found) > 1 and len({isinstance(v, str) for v in found}) == 1]
    return ["group"] * (len(blocks) > 1) + [name for name in names if len(seen[name]) <= 40 or len(names) == 1][
        :_MOST_AXES
    ]


def _planned(result: Outcome) -> Iterator[tuple[str, str, Callable[..., Any]]]:
    runs, command = result.runs, result.command
    shown, detailed, axes = result.featured, result.runs[0].blocks is not None, _axes(result)
    swept = [key for key in shown.case if len(unique(run.case[key] for run in runs if key not in run.pooled)) > 1]
    if command == "run" and swept:
        key = "beta" if "beta" in swept else swept[0]
        caption = f"Calibrated factors against {'the target' if key == 'beta' else key}."
        yield (
            "factors",
            caption + " Pale lines are the other runs." * (len(swept) > 1),
            partial(figures.factors_against_target, result, key=key),
        )
    for i, axis in enumerate(axes, 1):
        if command == "moments":
            by = "group" if "group" in axes else None
            for key, what in (("mean", "Mean"), ("cov", "CoV")) if axis != "group" else ():
                yield f"{key}-axis-{i}", f"{what} against {axis}.", partial(figures.curves, result, axis, key, by=by)
        else:
            caption = f"β against {axis}: the weighted mean, and the range over the components."
            yield f"beta-axis-{i}", caption, partial(figures.beta_against, result, axis)
    inputs = [key for key in swept if key not in ("beta", "objective")] if command == "assess" and detailed else []
    for i, key in enumerate(inputs[:4], 1):
        yield f"beta-sweep-{i}", f"Weighted mean β against {key}.", partial(figures.curves, result, case_name(key))
    if detailed and command in ("run", "assess"):
        yield "beta-distribution", "The weighted distribution of β.", partial(figures.beta_distribution, result)
    if found := shown.contour:
        others = " The other factors are at their optimum." * (len(result.study.free) > 2)
        basis = " by FORM" * (shown.method != "form") + ", for a sample of the components" * found.sampled
        yield (
            "contours",
            f"The objective round the optimum{basis}.{others}",
            partial(figures.objective_contours, result),
        )
    if shown.importance or (detailed and command == "moments"):
        yield "importance", "The variables that govern.", partial(figures.importance, result)


def _drawn(planned: Iterator[tuple[str, str, Callable[..., Any]]]) -> tuple[list[Picture], list[str]]:
    """The figures that could be drawn, and what went wrong. A failure to draw must not cost the result."""
    found, troubles = [], []
    try:
        for name, caption, function in planned:
            try:
                found.append(draw(name, caption, function))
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


def fit_pictures(result: FitOutcome) -> tuple[list[Picture], list[str]]:
    return _drawn(
        (
            f"probability-{i + 1}",
            "Probability plot" + (f", {result.by} = {fit.group}." if result.by else "."),
            partial(figures.probability_plot, result, group=i),
        )
        for i, fit in enumerate(result.fits[:24])
    )

"""The stages of a run, which are its sets of factors: today's, its own and the rounded ones.

The tables and the figures ask here what each stage is called, and in which factors the stages differ.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ...results.components import Block
from ...results.records import Deviation, Outcome, Range, Run, Stage, Statistics
from ...study.resolve.baseline import values_today
from .table import unique

NOTICEABLE = 0.005  # a change that shows in two decimals
_MOST_DROPPED = 30  # factors that only the baseline has; it may hold a map


def unrounded_stage(run: Run) -> Stage:
    """Return the run's own factors and what they achieve, before any rounding."""
    assert run.beta is not None
    keys = ("factors", "objective", "beta", "deviation", "design_change", "design_totals")
    return Stage(**{key: getattr(run, key) for key in keys})


def stage_name(run: Run) -> str:
    """Return what the run's own factors are called: "today", "held" or "calibrated"."""
    if run.start is None or (run.today is None and run.baseline):
        return "today"
    return "held" if run.is_held else "calibrated"


def stages(run: Run) -> dict[str, Stage]:
    """Return the run's stages by their names. The last is the answer. Today's has the factors of `factors_today`."""
    today = {"today": run.today.having(factors=factors_today(run))} if run.today else {}
    return today | {stage_name(run): unrounded_stage(run)} | ({"rounded": run.rounded} if run.rounded else {})


def answer_stage(run: Run) -> Stage:
    """Return the stage that is proposed: the rounded one, if there is one."""
    return run.rounded or unrounded_stage(run)


def factors_today(run: Run) -> dict[str, float]:
    """Return today's value of each of the run's factors that has one.

    The baseline's factors that have no counterpart in the run are included.
    """
    if run.today is None:
        return run.factors if run.baseline else {}  # the baseline itself, or a held scenario that has no today
    if run.today.factors.keys() == run.factors.keys():
        return run.today.factors
    matched, entries = values_today(run.factors, run.today.factors), {name.partition("[")[0] for name in run.factors}
    has_counterpart = {name.partition("[")[0] for name in matched} & entries
    return matched | {
        name: value for name, value in run.today.factors.items() if name.partition("[")[0] not in has_counterpart
    }


def dropped(run: Run) -> list[str]:
    """Return the baseline's factors that the run does without."""
    return [name for name in factors_today(run) if name not in run.factors][:_MOST_DROPPED]


def differing(result: Outcome) -> list[str]:
    """Return the listed factors that are free in some run, or differ from today or between runs."""
    runs, todays = result.runs, list(map(factors_today, result.runs))
    listed = unique(name for run in runs for name in result.inputs_of(run).listed)

    def differs(name: str) -> bool:
        values = {run.factors.get(name) for run in runs}
        return len(values) > 1 or any(run.today and today.get(name) not in values for run, today in zip(runs, todays))

    def is_in_the_label(name: str) -> bool:
        return all(run.case.get(name) == run.factors[name] for run in runs if name in run.factors)

    return unique([*result.free, *(name for name in listed if differs(name) and not is_in_the_label(name))])


def todays_differ(result: Outcome) -> bool:
    """Return whether the scenarios start from different codes, in a study that names no baseline."""
    starts = [start for index in result.featured_indices if (start := result.runs[index].start)]
    if any(run.baseline for run in result.runs) or len(starts) < 2:
        return False
    first = starts[0]
    return any(
        abs(start.beta.mean - first.beta.mean) + abs(start.beta.sd - first.beta.sd) >= NOTICEABLE
        or any(start.factors[name] != value for name, value in values_today(start.factors, first.factors).items())
        for start in starts
    )


def today_note(result: Outcome) -> str:
    """Return a note of what "today" stands for, or "" if that is plain."""
    if baseline := next((run.baseline for run in result.runs if run.today), None):
        sets_an_input = any(not key.startswith(("beta", "target.")) for key in result.study.set)
        flags = " It also takes the values of --set." * sets_an_input
        return f"Today is the scenario “{baseline}”, with that scenario's inputs and start factors.{flags}"
    return (
        "Today is each scenario at its start factors. The scenarios differ in these factors or in their β, so each "
        "change is measured from a different start. If one scenario is today's code, name it with the key baseline."
    ) * todays_differ(result)


def has_betas_today(run: Run) -> bool:
    """Return whether every component of a run has a β today. Some may have no partner in the baseline."""
    return run.today is not None and all(
        ("beta_start",) in block.columns
        and not np.isnan(block.columns["beta_start",][block.columns["weight",] > 0]).any()
        for block in run.blocks or ()
    )


def judged_by_deviation(runs: Sequence[Run]) -> bool:
    """Return whether the runs must be compared by β − β_T, because one of them has several targets."""
    return any(run.has_several_targets for run in runs) and all(run.deviation for run in runs)


def about_targets(run: Run) -> Run:
    """Return a copy of a run for the figures, in which every β is β − β_T and every target is zero."""
    assert run.beta is not None and run.deviation is not None

    def moved(beta: Statistics, deviation: Deviation) -> Statistics:
        return beta.having(**dict(deviation))

    start, rounded = (
        stage.having(beta=moved(stage.beta, stage.deviation)) if stage and stage.deviation else None
        for stage in (run.start, run.rounded)
    )
    return run.having(
        beta=moved(run.beta, run.deviation),
        start=start,
        rounded=rounded,
        target=Range(min=0.0, mean=0.0, max=0.0),
        blocks=run.blocks and list(map(_block_about_targets, run.blocks)),
    )


def _block_about_targets(block: Block) -> Block:
    """Return a block of components with each one's target taken off its columns of β."""
    columns = dict(block.columns)
    for path, values in block.columns.items():
        if path[-1] in ("beta", "beta_start", "target") and (len(path) == 1 or path[0] == "limit_states"):
            columns[path] = values - block.columns.get((*path[:-1], "target"), block.columns["target",])

    # Another limit state, with another target, may govern today.
    today_paths = [path for path in columns if path[0] == "limit_states" and path[2:] == ("beta_start",)]
    if today_paths and ("beta_start",) in columns:
        targets = np.array(
            [block.columns.get((*path[:-1], "target"), block.columns["target",]) for path in today_paths]
        )
        least = np.fmin.reduce([columns[path] for path in today_paths], initial=math.nan)
        columns["beta_start",] = np.where(np.ptp(targets, axis=0) > 0, least, columns["beta_start",])
    return Block(block.group, columns)

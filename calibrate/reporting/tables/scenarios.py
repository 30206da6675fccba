"""The scenarios compared in words."""

from collections.abc import Sequence

from ...results.records import Outcome, Run, Stage
from . import opening, wording
from .stages import NOTICEABLE, answer_stage, judged_by_deviation, todays_differ
from .table import show


def compared(result: Outcome) -> list[Run]:
    """Return the run that stands for each scenario, if there are several with a β."""
    runs = [result.runs[index] for index in result.featured_indices]
    return runs if len(runs) > 1 and result.command in ("run", "assess") else []


def name_of(run: Run) -> str:
    """Return a run's scenario, with its place in that scenario's sweep."""
    sweep_place = wording.run_name(wording.run_label(run))
    return wording.scenario_text(run) + f" ({sweep_place})" * bool(sweep_place)


def verdict(result: Outcome) -> list[str]:
    """Return sentences on the aim, on which scenario serves it best, and on how far β can be trusted."""
    runs, lines = compared(result), [wording.aim_sentence(result)]
    answers, is_about_targets = list(map(answer_stage, runs)), judged_by_deviation(runs)
    scatters = [answer.deviation if answer.deviation and is_about_targets else answer.beta for answer in answers]
    spreads = sorted((scatter.sd, i) for i, scatter in enumerate(scatters))
    lines += _today(runs)
    if all(run.count > 1 for run in runs) and round(spreads[-1][0], 2) > round(spreads[0][0], 2):
        even, uneven = (
            wording.listed(
                [wording.scenario_text(runs[i]) for sd, i in spreads if round(sd, 2) == round(extreme_sd, 2)]
            )
            + f" (sd {extreme_sd:.2f})"
            for extreme_sd, _ in (spreads[0], spreads[-1])
        )
        measure = "β − β_T" if is_about_targets else "β"
        lines.append(
            f"Of the {len(runs)} scenarios, {measure} is most uniform in {even}, and least uniform in {uneven}."
        )
    if len({wording.period_text([run]) for run in runs}) == 1:
        lines += _lowest(runs, answers)
    if any(len(run.case) > 1 for run in runs):
        lines.append(
            "For a scenario with a sweep, only one run is compared here. The scenario's section names that run."
        )
    return [*lines, wording.trust_sentence(result), *opening.heeding(result)]


def _today(runs: Sequence[Run]) -> list[str]:
    """Return a sentence on the baseline's β, unless it is one of the runs or they see it differently."""
    if not all(run.baseline and run.today for run in runs):
        return []
    texts = {(opening.beta_text(run, run.today), f"{run.today.beta.sd:.2f}") for run in runs if run.today}
    if len(texts) > 1:
        return []
    (beta, sd), has_spread = texts.pop(), runs[0].count > 1
    spread = f" (sd {sd})" * (has_spread and not judged_by_deviation(runs))
    return [f"Today's code gives a {'mean ' * has_spread}β of {beta}{spread}."]


def _lowest(runs: Sequence[Run], answers: Sequence[Stage]) -> list[str]:
    """Return a sentence on how the lowest β ranges over the scenarios. Where the targets differ, it is of β − β_T."""
    deviations = [answer.deviation for answer in answers if answer.deviation]
    is_relative = len(deviations) == len(runs) and not wording.target_text(runs).startswith("target β")
    values = [deviation.min for deviation in deviations] if is_relative else [answer.beta.min for answer in answers]
    lowest = sorted(zip(values, map(wording.scenario_text, runs)))
    worst, best = (
        f"{show(beta, '+.2f' if is_relative else '.2f')} in {name}" for beta, name in (lowest[0], lowest[-1])
    )
    measure = f"{'lowest ' * (runs[0].count > 1)}β{' − β_T' * is_relative}"
    return [f"The {measure} ranges from {worst} to {best}."] * (lowest[-1][0] - lowest[0][0] >= NOTICEABLE)


def summary_sentences(result: Outcome, run: Run) -> list[str]:
    """Return the sentences that sum up one of the scenarios."""
    measure, beta = "Mean β" if run.count > 1 else "β", opening.beta_text(run, answer_stage(run))
    if run.today is None:
        is_baseline = run.baseline is not None
        held = ", with the factors held" * (run.is_held and not is_baseline)
        return [*["This is today's code."] * is_baseline, f"{measure} is {beta}{held}."]
    how = "With the factors held," if run.is_held else "Calibrated and rounded," if run.rounded else "Calibrated,"
    return [
        f"{measure} is {run.today.beta.mean:.2f} {'at its start factors' if todays_differ(result) else 'today'}.",
        f"{how} it is {beta}.",
        opening.changes(result, run),
        *opening.designs(run),
    ]

"""The scenarios compared in words, for the report's first page."""

from ...results.records import Outcome, Run
from . import wording

MOST_TOLD = 6  # scenarios with a line of their own; the table has them all


def compared(result: Outcome) -> list[Run]:
    """The run that stands for each scenario, if there are several with a β."""
    runs = [result.runs[index] for index in result.featured_indices]
    return runs if len(runs) > 1 and result.command in ("run", "assess") else []


def name_of(run: Run) -> str:
    """With its place in the scenario's sweep."""
    rest = wording.run_name(run.case)
    return str(run.case["scenario"]) + f" ({rest})" * bool(rest)


def verdict(result: Outcome) -> list[str]:
    """The aim, and which scenario serves it best."""
    runs, lines = compared(result), [wording.aim_sentence(result)]
    spreads = sorted((run.beta.sd, i) for i, run in enumerate(runs) if run.beta and run.count > 1)
    if len(spreads) == len(runs) and spreads[-1][0] - spreads[0][0] >= wording.NOTICEABLE:
        even, uneven = (f"{runs[i].case['scenario']} (sd {sd:.2f})" for sd, i in (spreads[0], spreads[-1]))
        lines.append(f"Of the {len(runs)} scenarios, β is most even in {even}, and least even in {uneven}.")
    lowest = sorted((run.beta.min, i) for i, run in enumerate(runs) if run.beta)
    if len({wording.period_text([run]) for run in runs}) == 1 and lowest[-1][0] - lowest[0][0] >= wording.NOTICEABLE:
        best, worst = (f"{beta:.2f} in {runs[i].case['scenario']}" for beta, i in (lowest[-1], lowest[0]))
        lines.append(f"The {'lowest ' * (runs[0].count > 1)}β ranges from {worst} to {best}.")
    if any(len(run.case) > 1 for run in runs):
        lines.append("A scenario with a sweep stands here for one run of it, which is named below.")
    return lines


def each(result: Outcome) -> list[tuple[str, str]]:
    """A scenario's name, and what it comes to."""
    runs = compared(result)
    targets_differ = len({wording.target_text([run]) for run in runs}) > 1
    lines = []
    for run in runs[:MOST_TOLD]:
        target = wording.target_text([run]) * targets_differ
        lines.append((name_of(run), " ".join([*[f"For {target}:"] * bool(target), *_told(result, run)])))
    return lines + [(f"{len(runs) - MOST_TOLD} more", "See the table.")] * (len(runs) > MOST_TOLD)


def _told(result: Outcome, run: Run) -> list[str]:
    assert run.beta is not None
    what, spread = "Mean β" if run.count > 1 else "β", wording.spread(run.beta)
    if run.today is None:
        return [f"{what} is {run.beta.mean:.2f}{spread}{', with the factors held' * run.is_held}."]
    return [
        f"{what} is {run.today.beta.mean:.2f} today. Calibrated, it is {run.beta.mean:.2f}{spread}.",
        wording.changes(run, result.inputs_of(run).free),
        *(f"The designs need {own} than today in this scenario." for own in wording.material(run)),
    ]

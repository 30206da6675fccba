"""Runs, targets and warnings in words."""

import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from ... import limits
from ...errors import Notice, _first_few
from ...results.records import Outcome, Run
from .stages import NOTICEABLE, stage_name
from .table import Name, Number, case_text, clean, show, unique

MOST_NAMED = 6  # factors in one sentence
#: Targets that are closer than this differ only by rounding.
_SAME_TARGET = 1e-9
#: A factor that moves by less than this is said not to move at all.
_NO_MOVE = 1e-4
_MOST_SUBJECTS = 4  # that one merged warning names
#: What differs between runs in the subject of one and the same warning: the components, and computed numbers.
_PARTICULARS = re.compile(r"component \d+( \(.*\))?( of group '[^']*')?( and [\d,]+ more)?|(?<![\w\[.])\d+(\.\d+|%)")


def case_keys(runs: Sequence[Run]) -> list[str]:
    """Return the keys that the cases of these runs have, in their order."""
    return unique(key for run in runs for key in run.case)


def varying_keys(runs: Sequence[Run]) -> list[str]:
    """Return the keys whose value differs between these runs."""
    return [key for key in case_keys(runs) if len(unique(run.case.get(key) for run in runs)) > 1]


def case_header(keys: Sequence[str] | Mapping[str, Any]) -> list[str]:
    """Return the headers of the columns for these swept keys."""
    return ["target β" if key == "beta" else key if key.endswith(".classes") else Name(key) for key in keys]


def solved_target(run: Run) -> float | str | None:
    """Return the target that a run was solved for: one number, the range of several as text, or None."""
    target_range = _target_range([run])
    return target_range and (
        target_range[0]
        if target_range[1] - target_range[0] < _SAME_TARGET
        else f"{target_range[0]:.3g} to {target_range[1]:.3g}"
    )


def run_label(run: Run) -> dict[str, Any]:
    """Return a run's case as it is shown, with the target that it was solved for.

    That may differ from the swept one, through alpha, a period or a group's own target.
    """
    label = run.case | ({"scenario": scenario_text(run)} if "scenario" in run.case else {})
    swept, solved = run.case.get("beta"), solved_target(run)
    if (
        not isinstance(swept, float)
        or solved is None
        or (isinstance(solved, float) and abs(solved - swept) < _SAME_TARGET)
    ):
        return label
    return label | {"beta": f"{show(solved, '.4g')} (from {swept:g})"}


def scenario_text(run: Run) -> str:
    """Return the name of a run's scenario.

    A baseline with free factors is calibrated too. That run is not today's code, and is marked as recalibrated.
    """
    name = str(run.case["scenario"])
    return name + " (recalibrated)" * (name == run.baseline and stage_name(run) == "calibrated")


def case_cells(run: Run, keys: Sequence[str]) -> list[Any]:
    """Return a run's cells under these swept keys. A factor that only other runs sweep has this run's value."""
    label = run_label(run)
    cells = [label.get(key, run.factors.get(key)) for key in keys]
    return [cell if isinstance(cell, str) else Number(cell, "g") for cell in cells]


def for_run(run: Run) -> str:
    """Return a run's case in brackets for the end of a title, or "" if it has none."""
    return f" ({case_text(run_label(run))})" if run.case else ""


def class_text(labels: Sequence[str]) -> str:
    """Return the labels of a class as text. Numbers are given as a range of their axis."""
    is_range = len(labels) > 1 and all(re.fullmatch(r"-?[\d.]+(e[-+]?\d+)?", label) for label in labels)
    return (
        f"{labels[0]} to {labels[-1]}"
        if is_range
        else ("; " if any("," in label for label in labels) else ", ").join(labels)
    )


def run_name(case: Mapping[str, Any]) -> str:
    """Return a run's place in its scenario's sweep, as text."""
    return case_text({key: value for key, value in case.items() if key != "scenario"})


def level_text(level: float) -> str:
    return f"{100 * level:.4g}%"


def period_text(runs: Sequence[Run]) -> str:
    """Return the runs' reference periods, as in " over 50 years", or "" if none is stated."""
    years = sorted({period for run in runs for period in [*run.periods, run.period] if period is not None})
    return f" over {' or '.join(f'{period:g}' for period in years[:4])} year{'s' * (years != [1])}" if years else ""


def _target_range(runs: Sequence[Run]) -> tuple[float, float] | None:
    """Return the least and the greatest target of the runs, or None if they have none."""
    targets = [
        target for run in runs if run.target for target in (run.target.min, run.target.max) if target is not None
    ]
    targets += [target for run in runs for target in run.other_targets]
    return (min(targets), max(targets)) if targets else None


def target_text(runs: Sequence[Run]) -> str:
    """Return the runs' targets in words, as in "target β = 3.8 over 50 years", or "" if there is none."""
    if (target_range := _target_range(runs)) is None:
        return ""
    low, high = target_range
    text = f"target β = {low:.4g}" if high - low < _SAME_TARGET else f"targets from {low:.3g} to {high:.3g}"
    return text + period_text(runs)


def method_name(run: Run) -> str:
    """Return the name of a run's method, as a sentence has it."""
    names = {
        "line-sampling": "line sampling",
        "importance": "importance sampling",
        "directional": "directional simulation",
        "subset": "subset simulation",
    }
    return names.get(run.method, "Monte Carlo" if run.method == "monte-carlo" else run.method.upper())


def aim_sentence(result: Outcome) -> str:
    """Return the sentences that state what the runs aim at: a target over a period, or the least cost."""
    runs, period = result.runs, period_text(result.runs)
    unstated = "" if period else " No reference period is stated."
    if (cost_runs := [run for run in runs if run.governs]) and len(cost_runs) < len(runs):
        where = _in_scenarios(cost_runs, runs) or " under the objective cost"
        other_aim = aim_sentence(result.having(runs=[run for run in runs if not run.governs]))
        return f"The cost is minimised{where}. Otherwise, {other_aim[0].lower()}{other_aim[1:]}"
    if cost_runs:
        safety_count = sum(run.governs == "safety" for run in runs)
        share_note = "" if safety_count in (0, len(runs)) else f" in {safety_count} of {len(runs)} runs"
        verdict = (
            f"Safety governs{share_note}: a limit on β or on the risk rules out the cheapest factors."
            if safety_count
            else "Cost governs."
        )
        return f"The factors minimise the expected cost. {verdict}{f' Each β is{period}.' if period else unstated}"
    by_period = _grouped(runs, lambda run: period_text([run]))
    if len(by_period) > 1:
        aims = [
            (target_text(period_runs) or f"no target{years}").removeprefix("target ") + _in_scenarios(period_runs, runs)
            for years, period_runs in by_period.items()
        ]
        return f"The runs have different periods: {'; '.join(aims[:MOST_NAMED])}."
    if not (text := target_text(runs)):
        return f"There is no target. β is{period}." if period else f"There is no target.{unstated}"
    text = text.replace("target β", "target is β").replace("targets from", "targets range from")
    targetless = [run for run in runs if not run.target]
    return f"The {text}.{f' There is none{_in_scenarios(targetless, runs)}.' if targetless else ''}{unstated}"


def _grouped(runs: Sequence[Run], key: Callable[[Run], str]) -> dict[str, list[Run]]:
    groups: dict[str, list[Run]] = {}
    for run in runs:
        groups.setdefault(key(run), []).append(run)
    return groups


def _in_scenarios(chosen_runs: Sequence[Run], runs: Sequence[Run]) -> str:
    """Return a phrase that names the scenarios of some of the runs, or "" if that is all of them."""
    chosen_names, all_names = (unique(str(run.case.get("scenario")) for run in part) for part in (chosen_runs, runs))
    return f" in {listed(chosen_names)}" if chosen_names != all_names else ""


def trust_sentence(result: Outcome) -> str:
    """Return the sentences that say how far β and the factors can be believed, for each method."""
    by_method = _grouped(result.runs, method_name)
    trust = [
        _trust(method_runs, f"β{_in_scenarios(method_runs, result.runs)} is by {name}")
        for name, method_runs in by_method.items()
    ]
    return " ".join([*_proofs(result.runs), *trust, *_true_factors(result), *_sampling_error(result.runs)])


def _proofs(runs: Sequence[Run]) -> list[str]:
    """Return a sentence on whether the choices of format are proven the best, if there are any."""
    proven = [run.proven for run in runs if run.proven is not None]
    if all(proven):
        return [f"{'Each' if len(proven) > 1 else 'This'} choice of format is proven the best."] * bool(proven)
    opening = f"In {proven.count(False)} of {len(proven)} runs the" if len(proven) > 1 else "The"
    return [f"{opening} choice of format is the best that was found, but a better one may exist."]


def _true_factors(result: Outcome) -> list[str]:
    """Return a sentence on what the factors would be with the true β: in the featured run, and at most in any other."""
    corrected_runs = [(run, run.accuracy.factors) for run in result.runs if run.accuracy and run.accuracy.factors]
    if not corrected_runs:
        return []
    run, factors = next((pair for pair in corrected_runs if pair[0] is result.featured), corrected_runs[0])
    moves = [
        abs(value - other_run.factors[name])
        for other_run, true_factors in corrected_runs
        for name, value in true_factors.items()
    ]
    if len(run.verdicts) > limits.FEW_MEMBERS:
        shares = [value / run.factors[name] - 1 for name, value in factors.items() if run.factors[name]] or [0.0]
        moved = " to ".join(unique(show(end, "+.1%") for end in (min(shares), max(shares))))
        return [f"With the true β, the members{for_run(run)} would move by {moved}."]

    unrounded = "unrounded " * bool(run.rounded)
    verb = "would be " + "roughly " * any(warning.code == "form-inaccurate" for warning in run.warnings)
    if all(f"{value:.2f}" == f"{run.factors[name]:.2f}" for name, value in factors.items()):
        text = f"the {unrounded}factors would be the same to two decimals"
    elif len(factors) > MOST_NAMED:
        most = _rounded_up(abs(value - run.factors[name]) for name, value in factors.items())
        text = f"the {unrounded}factors would move by up to {most}"
    else:
        is_repeated = any("[" in name for name in factors)  # a member's label may be a number too
        text = listed(
            [f"{name} {verb * (i == 0 or is_repeated)}{value:.2f}" for i, (name, value) in enumerate(factors.items())]
        )
        text += " before rounding" * bool(run.rounded)
    if run.accuracy and not run.accuracy.feasible:
        text = "no factors would meet all the limits"
    lead = f"For {case_text(run_label(run))}, with" if len(result.runs) > 1 else "With"
    if len(corrected_runs) > 1:
        moved = f"by more than {_rounded_up(moves)}" if max(moves) > _NO_MOVE else "at all"
        text += f"; in no run would a factor move {moved}"
        if infeasible_count := sum(
            other_run is not run and not (other_run.accuracy and other_run.accuracy.feasible)
            for other_run, _ in corrected_runs
        ):
            text += f"; in {infeasible_count} other run(s) no factors would meet all the limits"
    return [f"{lead} the true β{' and the same format' * (run.proven is not None)}, {text}."]


def _rounded_up(moves: Iterable[float]) -> str:
    """Return the greatest move as a bound, rounded up to two decimals."""
    return f"{math.ceil(max(moves) * 100 - 1e-9) / 100:.2f}"


def _sampling_error(runs: Sequence[Run]) -> list[str]:
    """Return a sentence on the standard error that sampling leaves in the factors, if it leaves any."""
    errors = [error for run in runs for error in (run.factor_error or {}).values()]
    if not errors:
        return []
    size = "below 0.001" if max(errors) < 0.001 else f"{'up to ' * (len(errors) > 1)}{max(errors):.1g}"
    return [f"The standard error of the factors, due to sampling, is {size}."]


def decimals(run: Run, names: Iterable[str], most: int = 3) -> int:
    """Return how many decimals the sampling error of these factors supports, up to `most`."""
    error = max(((run.factor_error or {}).get(name, 0.0) for name in names), default=0.0)
    return supported_decimals(error, most)


def supported_decimals(error: float, most: int) -> int:
    """Return how many decimals a value with this standard error supports, up to `most`."""
    return most if error <= 10.0**-most else max(math.floor(-math.log10(error)), 0)


def factor_cell(run: Run, name: str) -> Number | float | None:
    """Return a factor's value as a cell, with no more decimals than its sampling error supports."""
    if name not in (run.factor_error or {}) or decimals(run, [name]) == 3:
        return run.factors.get(name)
    return Number(run.factors[name], f".{decimals(run, [name])}f")


def _trust(runs: Sequence[Run], lead: str) -> str:
    """Return the sentence that begins with `lead`, and goes on to the estimated error of one method's runs.

    A positive bias is on the unsafe side.
    """
    estimates = [accuracy for run in runs if (accuracy := run.accuracy) and accuracy.largest is not None]
    if by_importance := sum(run.by_importance for run in runs):
        count = sum(run.count for run in runs)
        return (
            f"{lead}, or by importance sampling where line sampling does not apply: for {by_importance:,} of "
            f"{count:,} components."
        )
    if not estimates:
        is_sampled = runs[0].method not in ("form", "sorm", "mvfosm")
        return f"{lead}." if is_sampled else f"{lead}, whose error has not been estimated."
    biases = [accuracy.bias for accuracy in estimates if accuracy.bias is not None]
    largest = max(abs(accuracy.largest or 0) for accuracy in estimates)
    mean = sum(biases) / len(biases) if biases else 0
    if largest < NOTICEABLE:
        return f"{lead}, whose estimated error is below 0.01."
    bias = f"{abs(mean):.2f} too {'high' if mean > 0 else 'low'}"
    if abs(mean) < NOTICEABLE:
        return f"{lead}. Its estimated error is at most {largest:.2f}."
    if len(runs) == 1 and runs[0].count == 1:
        return f"{lead}, and is estimated to be {bias}."
    return f"{lead}, and is estimated to be {bias} on average. The largest error is {largest:.2f}."


def listed(parts: Sequence[str]) -> str:
    """Return the parts as a list in words, as in "a, b and c"."""
    return " and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))


def without_calculator(result: Outcome) -> list[str]:
    """Return a line that says why calculator.xlsx is missing, where one would be expected."""
    calculator = result.featured.calculator
    if result.command not in ("run", "assess") or not result.featured.factors or (calculator and calculator.parts):
        return []
    reason = calculator.refused if calculator else "this result was saved without one; run the study again with --out"
    return [clean(f"there is no calculator.xlsx, because {reason}")]


def warning_lines(result: Outcome) -> list[str]:
    """Return each warning once, and then the result's notes.

    Where runs share a warning but for its details, the first is shown with the runs that it concerns.
    """
    runs, hits_by_warning = result.runs, dict[tuple[str, str], list[tuple[Run, str]]]()
    for run in runs:
        for warning in run.warnings:
            gist = _gist(warning)
            if any(other is run for other, _ in hits_by_warning.get((warning.code, gist), ())):
                gist = warning.message  # two warnings of one run are never the same warning
            hits_by_warning.setdefault((warning.code, gist), []).append((run, warning.message))
    notices = []
    for (code, _), hits in hits_by_warning.items():
        cases, text = [case_text(run_label(run)) for run, _ in hits], hits[0][1]
        if len(runs) > 1:
            cases_note = f" ({'; '.join(cases[:4])}{'; …' * (len(cases) > 4)})" if len(hits) < len(runs) else ""
            details_note = f"; the details are for {cases[0]}" * any(message != text for _, message in hits)
            text += f" — in {len(hits)} of {len(runs)} runs{cases_note}{details_note}"
        notices.append(Notice(code, text))
    return [clean(line) for line in merged_messages(notices) + result.notes]


def _gist(warning: Notice) -> str:
    """Return the part of a warning by which it is recognised in another run: its subject, and how it goes on."""
    if warning.code == "form-inaccurate":
        return warning.message.partition(" ")[0]  # the method
    subject, colon, statement = warning.message.partition(": ")
    if warning.code == "at-bound" and not (colon and "% of the draws" in subject):
        return warning.message.partition(". ")[0]  # the factors and their bounds
    first_words = " ".join(statement.split()[:3])
    return _PARTICULARS.sub("#", subject) + colon + re.sub(r"\d[\d.,]*", "#", first_words)


def merged_messages(notices: Sequence[Notice]) -> list[str]:
    """Return the messages, with one for all those that say the same of different subjects.

    The subject is what stands before the first colon, such as a member, a station or a limit state.
    """
    subjects_by_statement: dict[tuple[str, str], list[str]] = {}
    for notice in notices:
        subject, colon, statement = notice.message.partition(": ")
        key = (notice.code, statement if colon else notice.message)
        subjects_by_statement.setdefault(key, []).extend([subject] * bool(colon))
    return [
        f"{_first_few(unique(subjects), '; ', _MOST_SUBJECTS)}: {statement}" if subjects else statement
        for (_, statement), subjects in subjects_by_statement.items()
    ]

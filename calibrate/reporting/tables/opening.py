"""A run in a few sentences. One that names factors names all that change, or else refers to the table."""

import math
from collections.abc import Collection

from ... import limits
from ...results.records import Outcome, Run, Stage
from .stages import NOTICEABLE, answer_stage, differing, dropped, factors_today
from .table import case_text, unique
from .wording import MOST_NAMED, aim_sentence, decimals, listed, run_label, trust_sentence, warning_lines

_MOST_DESIGNS = 3  # in one sentence
#: A factor within this share of today's value differs from it only by the optimiser's tolerance.
_UNCHANGED = 1e-5


def opening(result: Outcome, *, heed: bool = True) -> list[str]:
    """Return the sentences that a committee's chair needs: the aim, β today and after, the changes, and the trust.

    With `heed`, the last one points to any warnings.
    """
    run, lines = result.featured, []
    if run.beta is None:
        return []
    lead = f"For {case_text(run_label(run))}, " if len(result.runs) > 1 else ""
    beta_phrase, answer = "a mean β" if run.count > 1 else "a β", answer_stage(run)
    if run.today is not None:
        lines.append(
            f"{lead}today's {'code gives' if run.baseline else 'factors give'} "
            f"{beta_phrase} of {beta_text(run, run.today)}."
        )
        subject = (
            f"The {'held' if run.is_held else 'calibrated'} {'factors' if run.baseline else 'ones'}{rounding_text(run)}"
        )
        lines.append(f"{subject} give {beta_text(run, answer)}.")
        if run.limit_states:
            by_state = listed([f"{beta:.2f} for {name}" for name, beta in run.limit_states.items()])
            before = ", before rounding," * bool(run.rounded)
            lines.append(f"That is for the weakest limit state. By limit state{before} it is {by_state}.")
        lines += [changes(result, run), *designs(run)]
    elif result.command == "assess" or run.is_held:
        lines.append(f"{lead}these factors give {beta_phrase} of {beta_text(run, answer)}.")
    return [
        aim_sentence(result),
        *(line[0].upper() + line[1:] if i == 0 else line for i, line in enumerate(lines)),
        trust_sentence(result),
        *heeding(result) * heed,
    ]


def heeding(result: Outcome) -> list[str]:
    """Return the sentence that points the reader to the warnings, if there are any."""
    count = len(warning_lines(result))
    warnings_phrase = "warning" if count == 1 else f"{count} warnings"
    return [f"Read the {warnings_phrase} below before using these numbers."] * bool(count)


def rounding_text(run: Run) -> str:
    """Return the clause that states a run's rounding steps, with its commas, or ""."""
    if run.rounded is None:
        return ""
    if run.rounded.step:
        return f", rounded to steps of {run.rounded.step:g},"
    return f", rounded to steps of {listed([f'{step:g} for {name}' for name, step in run.rounded.steps.items()])},"


def beta_text(run: Run, stage: Stage) -> str:
    """Return a stage's mean β and its range in words. Among several targets, the range is of β − β_T."""
    beta, deviation = stage.beta, stage.deviation
    if not (run.has_several_targets and deviation):
        return f"{beta.mean:.2f}" + f", from {beta.min:.2f} to {beta.max:.2f}" * (beta.max - beta.min >= NOTICEABLE)
    distances = unique(map(distance_text, (deviation.min, deviation.max)))
    where = distances[0] if len(distances) == 1 else f"between {distances[0]} and {distances[1]}"
    return f"{beta.mean:.2f}, with each β {where} its target"


def distance_text(deviation: float) -> str:
    """Return how β lies to its target, as in "0.12 above" or "at"."""
    return "at" if abs(deviation) < NOTICEABLE else f"{abs(deviation):.2f} {'above' if deviation > 0 else 'below'}"


def changes(result: Outcome, run: Run) -> str:
    """Return a sentence on the factors that differ from today's, or that are not the same today in every scenario."""
    factors, today = answer_stage(run).factors, factors_today(run)
    parts, covered = _maps_and_classes(run, factors, result.inputs_of(run).free)
    todays = [
        factors_today(other) or other.factors
        for other in result.runs
        if other.case.get("scenario") != run.case.get("scenario")
    ]
    differing_names = set(differing(result)) if todays and not run.baseline else set()
    for name in (name for name in factors if name not in covered):
        new, old = _value_texts(run, name, factors[name], today.get(name))
        if old is None:
            parts.append(f"{name} is {new}")
        elif float(new) != float(old):
            parts.append(f"{name} {'rises' if factors[name] > today[name] else 'falls'} from {old} to {new}")
        elif (
            name in differing_names
            and name not in run.case
            and any(other.get(name, today[name]) != today[name] for other in todays)
        ):
            parts.append(f"{name} is {new}")
    unused = [*dropped(run), *run.unused] if run.baseline else []
    parts += [f"{name} is not used" for name in unused]
    if len(parts) > MOST_NAMED:
        return "The table gives the factors for that."
    return f"For that, {listed(parts)}." if parts else "No factor changes noticeably."


def _maps_and_classes(run: Run, factors: dict[str, float], free: Collection[str]) -> tuple[list[str], set[str]]:
    """Return phrases for a map, for each set of classes and for factors without an answer, and the names covered."""
    if len(run.verdicts) > limits.FEW_MEMBERS:
        values = [factors[name] for name in free if not math.isnan(factors[name])]
        lost_note = f" (no answer was found for {len(free) - len(values):,} more)" * (len(values) < len(free))
        return [f"{len(values):,} members take values from {min(values):.4g} to {max(values):.4g}{lost_note}"], set(
            free
        )
    parts, covered = [], {name for name, value in factors.items() if math.isnan(value)}
    parts += [f"{name} has no answer" for name in factors if name in covered]
    for entry, classes in run.classes.items():
        first_members = [f"{entry}[{labels[0]}]" for labels in classes]
        class_values = [_value_texts(run, name, factors[name], None)[0] for name in first_members]
        where = "for every member" if len(classes) == 1 else "in the classes of the table"
        parts.append(f"{entry} is {listed(class_values)} {where}")
        covered |= {f"{entry}[{label}]" for labels in classes for label in labels}
    return parts, covered


def _value_texts(run: Run, name: str, value: float, today: float | None) -> tuple[str, str | None]:
    """Return a factor's new value and today's as text. Today's is None if it has none.

    A calibrated value has two decimals, or two digits if it is small. One that is given is not cut.
    """

    def in_full(given: float) -> str:
        return f"{given:.2f}" if round(given, 2) == round(given, 9) else f"{given:.5g}"

    old = None if today is None else in_full(today)
    if today is not None and math.isclose(value, today, rel_tol=_UNCHANGED):
        return in_full(today), old
    is_rounded = run.rounded and (run.rounded.step or name.partition("[")[0] in run.rounded.steps)
    if is_rounded or run.is_held:
        return in_full(value), old
    return f"{value:.2g}" if 0 < abs(value) < 0.1 else f"{value:.{decimals(run, [name], 2)}f}", old


def designs(run: Run) -> list[str]:
    """Return sentences on the change in the design variables. Only one with which β rises is called material."""
    stage, needs, moves = answer_stage(run), [], []
    changed = {name: change for name, change in stage.design_change.items() if change}
    if len(changed) > _MOST_DESIGNS:
        return [f"{len(changed)} design variables change, as the reliability table shows."]
    for name, change in changed.items():
        basis, size = "in total" if name in stage.design_totals else "on average", f"{abs(change):.1%}"
        if name in (run.materials or ()):
            needs.append(
                (f"{size} {'more' if change > 0 else 'less'} {name}" if round(change, 3) else f"no more {name}", basis)
            )
        elif round(change, 3):
            moves.append((f"{name} {'rises' if change > 0 else 'falls'} by {size}", basis))

    def joined(parts: list[tuple[str, str]]) -> str:
        if len({basis for _, basis in parts}) > 1:
            return listed([f"{text} {basis}" for text, basis in parts])
        return f"{listed([text for text, _ in parts])} {parts[0][1]}"

    lines = [f"The designs need {joined(needs)}."] if needs else []
    lines += [f"In the designs, {joined(moves)}."] if moves else []
    for name, count in stage.design_totals.items():
        subject = (
            f"One member that has no {name} today needs"
            if count == 1
            else f"{count:,} members that have no {name} today need"
        )
        lines += [f"{subject} it now."] * bool(count)
    return lines

"""Runs, targets and warnings in words."""

import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from ... import limits
from ...results.records import Outcome, Run, Statistics
from .table import Name, Number, case_text, clean, show, unique

NOTICEABLE = 0.005  # a change that shows in two decimals
_MOST_NAMED = 6  # factors in one sentence


def case_keys(runs: Sequence[Run]) -> list[str]:
    return unique(key for run in runs for key in run.case)


def varying_keys(runs: Sequence[Run]) -> list[str]:
    return [key for key in case_keys(runs) if len(unique(run.case.get(key) for run in runs)) > 1]


def case_header(keys: Sequence[str] | Mapping[str, Any]) -> list[str]:
    return ["target β" if key == "beta" else key if key.endswith(".classes") else Name(key) for key in keys]


def case_cells(run: Run, keys: Sequence[str]) -> list[Any]:
    return [Number(run.case.get(key), "g") if not isinstance(run.case.get(key), str) else run.case[key] for key in keys]


def for_run(run: Run) -> str:
    return f" ({case_text(run.case)})" if run.case else ""


def class_text(labels: Sequence[str]) -> str:
    """Numbers are a range of their axis."""
    is_range = len(labels) > 1 and all(re.fullmatch(r"-?[\d.]+(e[-+]?\d+)?", own) for own in labels)
    return f"{labels[0]} to {labels[-1]}" if is_range else ", ".join(labels)


def run_name(case: Mapping[str, Any]) -> str:
    """Its place in its scenario's sweep."""
    return case_text({key: value for key, value in case.items() if key != "scenario"})


def level_text(level: float) -> str:
    return f"{100 * level:.4g}%"


def period_text(runs: Sequence[Run]) -> str:
    years = sorted({own for run in runs for own in [*run.periods, run.period] if own is not None})
    return f" over {' or '.join(f'{own:g}' for own in years[:4])} year{'s' * (years != [1])}" if years else ""


def target_text(runs: Sequence[Run]) -> str:
    """Such as "target β = 3.8 over 50 years"; empty if there is none."""
    ends = [end for run in runs if run.target for end in (run.target.min, run.target.max) if end is not None]
    ends += [end for run in runs for end in run.other_targets]
    if not ends:
        return ""
    low, high = min(ends), max(ends)
    text = f"target β = {low:.4g}" if high - low < 1e-9 else f"targets from {low:.3g} to {high:.3g}"
    return text + period_text(runs)


def method_name(run: Run) -> str:
    names = {
        "line-sampling": "line sampling",
        "importance": "importance sampling",
        "directional": "directional simulation",
        "subset": "subset simulation",
    }
    return names.get(run.method, "Monte Carlo" if run.method == "monte-carlo" else run.method.upper())


def aim_sentence(result: Outcome) -> str:
    runs, period = result.runs, period_text(result.runs)
    unstated = "" if period else " No reference period is stated."
    if (costed := [run for run in runs if run.governs]) and len(costed) < len(runs):
        others = aim_sentence(result.having(runs=[run for run in runs if not run.governs]))
        return f"{others} The cost is made least{_in_scenarios(costed, runs) or ' under the objective cost'}."
    if costed:
        floors = sum(run.governs == "safety" for run in runs)
        which = "" if floors in (0, len(runs)) else f" in {floors} of {len(runs)} runs"
        verdict = (
            f"Safety governs{which}: a limit on β or on the risk holds the factors above the cheapest."
            if floors
            else "Cost governs."
        )
        return f"The factors make the expected cost least. {verdict}{f' Each β is{period}.' if period else unstated}"
    by_period = _grouped(runs, lambda run: period_text([run]))
    if len(by_period) > 1:
        aims = [
            (target_text(own) or f"no target{years}").removeprefix("target ") + _in_scenarios(own, runs)
            for years, own in by_period.items()
        ]
        return f"The runs have different periods: {'; '.join(aims[:_MOST_NAMED])}."
    if not (text := target_text(runs)):
        return f"There is no target. β is{period}." if period else f"There is no target.{unstated}"
    return f"The {text.replace('target β', 'target is β').replace('targets from', 'targets range from')}.{unstated}"


def _grouped(runs: Sequence[Run], key: Callable[[Run], str]) -> dict[str, list[Run]]:
    found: dict[str, list[Run]] = {}
    for run in runs:
        found.setdefault(key(run), []).append(run)
    return found


def _in_scenarios(some: Sequence[Run], runs: Sequence[Run]) -> str:
    """Names the scenarios of some of the runs, unless that is all of them."""
    own, every = (unique(str(run.case.get("scenario")) for run in part) for part in (some, runs))
    return f" in {_listed(own)}" if own != every else ""


def trust_sentence(result: Outcome) -> str:
    """How far β can be believed, for each method."""
    by_method = _grouped(result.runs, method_name)
    trust = [_trust(own, f"β{_in_scenarios(own, result.runs)} is by {name}") for name, own in by_method.items()]
    return " ".join([*_proofs(result.runs), *trust, *_true_factors(result), *_sampling_error(result.runs)])


def _proofs(runs: Sequence[Run]) -> list[str]:
    proven = [run.proven for run in runs if run.proven is not None]
    if all(proven):
        return [f"{'Each' if len(proven) > 1 else 'This'} choice of format is proven the best."] * bool(proven)
    which = f"In {proven.count(False)} of {len(proven)} runs the" if len(proven) > 1 else "The"
    return [f"{which} choice of format is the best that was found, and is not proven."]


def _true_factors(result: Outcome) -> list[str]:
    """What FORM's error costs: in the featured run, and the most in any other."""
    found = [(run, run.accuracy.factors) for run in result.runs if run.accuracy and run.accuracy.factors]
    if not found:
        return []
    run, factors = next((pair for pair in found if pair[0] is result.featured), found[0])
    moves = [abs(value - own.factors[name]) for own, others in found for name, value in others.items()]
    if len(run.verdicts) > limits.FEW_MEMBERS:
        shares = [value / run.factors[name] - 1 for name, value in factors.items() if run.factors[name]] or [0.0]
        moved = " to ".join(unique(show(end, "+.1%") for end in (min(shares), max(shares))))
        return [f"With the true β, the members{for_run(run)} would move by {moved}."]
    largest = sorted(factors, key=lambda name: -abs(factors[name] - run.factors[name]))[:_MOST_NAMED]
    named = [name for name in factors if name in largest and f"{factors[name]:.2f}" != f"{run.factors[name]:.2f}"]

    verb = "would be " + "roughly " * any(own.code == "form-inaccurate" for own in run.warnings)
    parts = [f"{name} {verb * (i == 0)}{factors[name]:.2f}" for i, name in enumerate(named)]
    text = _listed(parts) if parts else "the factors would be the same to two decimals"
    if run.accuracy and not run.accuracy.feasible:
        text = "no factors would meet all the limits"
    lead = f"For {case_text(run.case)}, with" if len(result.runs) > 1 else "With"
    if len(found) > 1:
        moved = f"by more than {math.ceil(max(moves) * 100 - 1e-9) / 100:.2f}" if max(moves) > 1e-4 else "at all"
        text += f"; in no run would a factor move {moved}"
        if others := sum(own is not run and not (own.accuracy and own.accuracy.feasible) for own, _ in found):
            text += f"; in {others} other run(s) no factors would meet all the limits"
    return [f"{lead} the true β{' and the same format' * (run.proven is not None)}, {text}."]


def _sampling_error(runs: Sequence[Run]) -> list[str]:
    errors = [error for run in runs for error in (run.factor_error or {}).values()]
    if not errors:
        return []
    size = "below 0.001" if max(errors) < 0.001 else f"{'up to ' * (len(errors) > 1)}{max(errors):.1g}"
    return [f"The standard error that sampling leaves in the factors is {size}."]


def decimals(run: Run, names: Iterable[str], most: int = 3) -> int:
    """As many as the sampling error of these factors supports."""
    error = max(((run.factor_error or {}).get(name, 0.0) for name in names), default=0.0)
    return supported_decimals(error, most)


def supported_decimals(error: float, most: int) -> int:
    return most if error <= 10.0**-most else max(math.floor(-math.log10(error)), 0)


def factor_cell(run: Run, name: str) -> Number | float | None:
    if name not in (run.factor_error or {}) or decimals(run, [name]) == 3:
        return run.factors.get(name)
    return Number(run.factors[name], f".{decimals(run, [name])}f")


def _trust(runs: Sequence[Run], lead: str) -> str:
    """A positive bias is on the unsafe side."""
    found = [own for run in runs if (own := run.accuracy) and own.largest is not None]
    if handed := sum(run.by_importance for run in runs):
        count = sum(run.count for run in runs)
        return f"{lead}, or by importance sampling where lines do not serve: for {handed:,} of {count:,} components."
    if not found:
        checked = runs[0].method not in ("form", "sorm", "mvfosm")
        return f"{lead}." if checked else f"{lead}, whose error has not been estimated."
    biases = [own.bias for own in found if own.bias is not None]
    largest = max(abs(own.largest or 0) for own in found)
    mean = sum(biases) / len(biases) if biases else 0
    if largest < NOTICEABLE:
        return f"{lead}, whose estimated bias is below 0.01."
    average = f"{abs(mean):.2f} too {'high' if mean > 0 else 'low'} on average, and "
    told = abs(mean) >= NOTICEABLE
    if told and all(run.count == 1 for run in runs) and len(runs) == 1:
        return f"{lead}, whose estimated bias makes it {average.removesuffix(' on average, and ')}."
    return f"{lead}, whose estimated bias makes it {average * told}off by up to {largest:.2f}."


def opening(result: Outcome, *, heed: bool = True) -> list[str]:
    """What a committee's chair needs to know, in a few sentences."""
    run, lines = result.featured, []
    if run.beta is None:
        return []
    lead = f"For {case_text(run.case)}, " if len(result.runs) > 1 else ""
    what = "a mean β" if run.count > 1 else "a β"
    if run.today is not None:
        today = run.today.beta
        lines.append(f"{lead}today's factors give {what} of {today.mean:.2f}{spread(today)}.")
        lines.append(f"The calibrated ones give {run.beta.mean:.2f}{spread(run.beta)}.")
        if run.limit_states:
            lines.append(
                "That is the weakest limit state's; by limit state it is "
                + _listed([f"{b:.2f} for {n}" for n, b in run.limit_states.items()])
                + "."
            )
        lines.append(changes(run, result.inputs_of(run).free))
        lines += [f"As a measure of material use, the designs need {own} on average." for own in material(run)]
    elif result.command == "assess" or run.is_held:
        lines.append(f"{lead}these factors give {what} of {run.beta.mean:.2f}{spread(run.beta)}.")
    return [
        aim_sentence(result),
        *(line[0].upper() + line[1:] if i == 0 else line for i, line in enumerate(lines)),
        trust_sentence(result),
        *heeding(result) * heed,
    ]


def heeding(result: Outcome) -> list[str]:
    count = len(warning_lines(result))
    return [f"Read the {'warning' if count == 1 else f'{count} warnings'} below before using these numbers."] * bool(
        count
    )


def spread(beta: Statistics) -> str:
    return f", from {beta.min:.2f} to {beta.max:.2f}" * bool(beta.max - beta.min >= NOTICEABLE)


def _listed(parts: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))


def changes(run: Run, free: Sequence[str]) -> str:
    assert run.start is not None
    if len(run.verdicts) > limits.FEW_MEMBERS:
        values = [run.factors[name] for name in free if not math.isnan(run.factors[name])]
        lost = f" No answer was found for {len(free) - len(values):,} more." * (len(values) < len(free))
        return f"For that, {len(values):,} members take values from {min(values):.4g} to {max(values):.4g}.{lost}"
    if run.classes:
        values_of = [
            f"{entry} takes " + _listed([f"{run.factors[f'{entry}[{own[0]}]']:.2f}" for own in classes])
            for entry, classes in run.classes.items()
        ]
        return f"For that, by class, {'; '.join(values_of)}."
    moves = [(name, run.start.factors[name], run.factors[name]) for name in free]
    parts = [
        f"{n} {'rises' if b > a else 'falls'} from {a:.2f} to {b:.{decimals(run, [n], 2)}f}"
        for n, a, b in moves
        if abs(b - a) >= NOTICEABLE
    ]
    more = [f"{len(parts) - _MOST_NAMED} more change"] * (len(parts) > _MOST_NAMED)
    return f"For that, {_listed(parts[:_MOST_NAMED] + more)}." if parts else "No factor changes noticeably."


def material(run: Run) -> list[str]:
    parts = [
        f"{abs(own):.1%} {'more' if own > 0 else 'less'} {name}" if round(own, 3) else f"no more {name}"
        for name, own in run.design_change.items()
        if own
    ]
    return [_listed(parts[:3])] if parts else []


def without_calculator(result: Outcome) -> list[str]:
    """Why calculator.xlsx is missing, where one would be expected."""
    found = result.featured.calculator
    if result.command not in ("run", "assess") or not result.featured.factors or (found and found.parts):
        return []
    reason = found.refused if found else "this result was saved without one; run the study again with --out"
    return [clean(f"there is no calculator.xlsx, because {reason}")]


def warning_lines(result: Outcome) -> list[str]:
    """Each warning once. Where runs share one but for its figures, the first is shown with the runs it concerns."""
    runs, found = result.runs, dict[tuple[str, str], list[tuple[Run, str]]]()
    for run in runs:
        for warning in run.warnings:
            gist = warning.message.partition(";" if warning.code == "at-bound" else ":")[0]
            gist = re.sub(" .*", "", gist) if warning.code == "form-inaccurate" else gist
            if any(other is run for other, _ in found.get((warning.code, gist), ())):
                gist = warning.message  # two warnings of one run are never the same warning
            found.setdefault((warning.code, gist), []).append((run, warning.message))
    lines = []
    for (code, gist), hits in found.items():
        cases = [case_text(run.case) for run, _ in hits]
        text = gist if code == "at-bound" and len(hits) > 1 else hits[0][1]
        if len(runs) > 1:
            listed = f" ({'; '.join(cases[:4])}{'; …' * (len(cases) > 4)})" if len(hits) < len(runs) else ""
            text += f" — in {len(hits)} of {len(runs)} runs{listed}"
        lines.append(text)
    return [clean(line) for line in lines + result.notes]

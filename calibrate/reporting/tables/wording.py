"""Runs, targets and warnings in words."""

import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from ... import limits
from ...results.records import Outcome, Run
from .stages import NOTICEABLE, own_name
from .table import Name, Number, case_text, clean, show, unique

MOST_NAMED = 6  # factors in one sentence


def case_keys(runs: Sequence[Run]) -> list[str]:
    return unique(key for run in runs for key in run.case)


def varying_keys(runs: Sequence[Run]) -> list[str]:
    return [key for key in case_keys(runs) if len(unique(run.case.get(key) for run in runs)) > 1]


def case_header(keys: Sequence[str] | Mapping[str, Any]) -> list[str]:
    return ["target β" if key == "beta" else key if key.endswith(".classes") else Name(key) for key in keys]


def solved_target(run: Run) -> float | str | None:
    """One number, or the range of several."""
    ends = _target_ends([run])
    return ends and (ends[0] if ends[1] - ends[0] < 1e-9 else f"{ends[0]:.3g} to {ends[1]:.3g}")


def run_label(run: Run) -> dict[str, Any]:
    """Its case, with the target that it was solved for: alpha, a period or a group's own may have changed that."""
    label = run.case | ({"scenario": scenario_text(run)} if "scenario" in run.case else {})
    swept, solved = run.case.get("beta"), solved_target(run)
    if not isinstance(swept, float) or solved is None or (isinstance(solved, float) and abs(solved - swept) < 1e-9):
        return label
    return label | {"beta": f"{show(solved, '.4g')} (from {swept:g})"}


def scenario_text(run: Run) -> str:
    """A baseline with free factors is calibrated too, and that run is no longer today's code."""
    name = str(run.case["scenario"])
    return name + " (recalibrated)" * (name == run.baseline and own_name(run) == "calibrated")


def case_cells(run: Run, keys: Sequence[str]) -> list[Any]:
    """A factor that other runs sweep is given with this run's value."""
    label = run_label(run)
    cells = [label.get(key, run.factors.get(key)) for key in keys]
    return [cell if isinstance(cell, str) else Number(cell, "g") for cell in cells]


def for_run(run: Run) -> str:
    return f" ({case_text(run_label(run))})" if run.case else ""


def class_text(labels: Sequence[str]) -> str:
    """Numbers are a range of their axis."""
    is_range = len(labels) > 1 and all(re.fullmatch(r"-?[\d.]+(e[-+]?\d+)?", own) for own in labels)
    return (
        f"{labels[0]} to {labels[-1]}"
        if is_range
        else ("; " if any("," in own for own in labels) else ", ").join(labels)
    )


def run_name(case: Mapping[str, Any]) -> str:
    """Its place in its scenario's sweep."""
    return case_text({key: value for key, value in case.items() if key != "scenario"})


def level_text(level: float) -> str:
    return f"{100 * level:.4g}%"


def period_text(runs: Sequence[Run]) -> str:
    years = sorted({own for run in runs for own in [*run.periods, run.period] if own is not None})
    return f" over {' or '.join(f'{own:g}' for own in years[:4])} year{'s' * (years != [1])}" if years else ""


def _target_ends(runs: Sequence[Run]) -> tuple[float, float] | None:
    ends = [end for run in runs if run.target for end in (run.target.min, run.target.max) if end is not None]
    ends += [end for run in runs for end in run.other_targets]
    return (min(ends), max(ends)) if ends else None


def target_text(runs: Sequence[Run]) -> str:
    """Such as "target β = 3.8 over 50 years"; empty if there is none."""
    if (ends := _target_ends(runs)) is None:
        return ""
    low, high = ends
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
        where = _in_scenarios(costed, runs) or " under the objective cost"
        others = aim_sentence(result.having(runs=[run for run in runs if not run.governs]))
        return f"The cost is made least{where}. Otherwise, {others[0].lower()}{others[1:]}"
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
        return f"The runs have different periods: {'; '.join(aims[:MOST_NAMED])}."
    if not (text := target_text(runs)):
        return f"There is no target. β is{period}." if period else f"There is no target.{unstated}"
    text = text.replace("target β", "target is β").replace("targets from", "targets range from")
    aimless = [run for run in runs if not run.target]
    return f"The {text}.{f' There is none{_in_scenarios(aimless, runs)}.' if aimless else ''}{unstated}"


def _grouped(runs: Sequence[Run], key: Callable[[Run], str]) -> dict[str, list[Run]]:
    found: dict[str, list[Run]] = {}
    for run in runs:
        found.setdefault(key(run), []).append(run)
    return found


def _in_scenarios(some: Sequence[Run], runs: Sequence[Run]) -> str:
    """Names the scenarios of some of the runs, unless that is all of them."""
    own, every = (unique(str(run.case.get("scenario")) for run in part) for part in (some, runs))
    return f" in {listed(own)}" if own != every else ""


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

    unrounded = "unrounded " * bool(run.rounded)
    verb = "would be " + "roughly " * any(own.code == "form-inaccurate" for own in run.warnings)
    if all(f"{value:.2f}" == f"{run.factors[name]:.2f}" for name, value in factors.items()):
        text = f"the {unrounded}factors would be the same to two decimals"
    elif len(factors) > MOST_NAMED:
        most = _upwards(abs(value - run.factors[name]) for name, value in factors.items())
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
    if len(found) > 1:
        moved = f"by more than {_upwards(moves)}" if max(moves) > 1e-4 else "at all"
        text += f"; in no run would a factor move {moved}"
        if others := sum(own is not run and not (own.accuracy and own.accuracy.feasible) for own, _ in found):
            text += f"; in {others} other run(s) no factors would meet all the limits"
    return [f"{lead} the true β{' and the same format' * (run.proven is not None)}, {text}."]


def _upwards(moves: Iterable[float]) -> str:
    """The greatest, as a bound."""
    return f"{math.ceil(max(moves) * 100 - 1e-9) / 100:.2f}"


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
    bias = f"{abs(mean):.2f} too {'high' if mean > 0 else 'low'}"
    if abs(mean) < NOTICEABLE:
        return f"{lead}. Its estimated bias is at most {largest:.2f}."
    if len(runs) == 1 and runs[0].count == 1:
        return f"{lead}, whose estimated bias makes it {bias}."
    return f"{lead}, whose estimated bias makes it {bias} on average. The largest error is {largest:.2f}."


def listed(parts: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))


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
        cases = [case_text(run_label(run)) for run, _ in hits]
        text = gist if code == "at-bound" and len(hits) > 1 else hits[0][1]
        if len(runs) > 1:
            which = f" ({'; '.join(cases[:4])}{'; …' * (len(cases) > 4)})" if len(hits) < len(runs) else ""
            text += f" — in {len(hits)} of {len(runs)} runs{which}"
        lines.append(text)
    return [clean(line) for line in lines + result.notes]

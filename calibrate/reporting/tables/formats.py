"""A chosen format as a code would print it, and its rivals."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence

from ...results.records import Format, Run
from .table import Name, Number, Table, show, unique
from .wording import class_text, for_run

_MOST_MOVED, _MOST_WINS = 3, 8


def by_class(run: Run, names: Iterable[str]) -> dict[tuple[Name, str], list[str]]:
    """A row for each factor, or for each class in place of its members: by the factor, and those members in words."""
    rows: dict[tuple[Name, str], list[str]] = {}
    for name in names:
        entry = name.partition("[")[0]
        if entry not in run.classes:
            rows[Name(name), ""] = [name]
        for labels in run.classes.get(entry, ()):
            rows[Name(entry), class_text(labels)] = [f"{entry}[{label}]" for label in labels]
    return rows


def span(given: Sequence[float | None]) -> float | Number | None:
    """Of a class's members, as far as they have a value."""
    if not (values := [value for value in given if value is not None]):
        return None
    low, high = min(values), max(values)
    return low if show(low, ".3f") == show(high, ".3f") else Number(f"{low:.2f} to {high:.2f}", "")


def runners_up(run: Run) -> Table:
    best, rows = run.objective or 0, []
    for own in run.runners_up:
        text = _beside(own, run) or ", ".join(f"{name} = {own.factors[name]:.3f}" for name in own.changed)
        worse = Number((own.objective - best) / abs(best) if abs(best) > 1e-9 else None, "+.1%")
        rows.append([text or "no change", Number(own.objective, ".4g"), worse])
    header = ["how it differs" if run.classes else "changes", "objective", "against the best"]
    return Table("runners-up", f"The next best choices that were found{for_run(run)}", header, rows)


def wins(run: Run) -> Table:
    choices = run.uncertainty.choices if run.uncertainty else []
    rows = [
        [(_beside(own, run) or "as calibrated") if run.classes else ", ".join(own.changed), Number(own.share, ".0%")]
        for own in choices[:_MOST_WINS]
    ]
    note = "Each draw chooses anew, so the factors' intervals span all these."
    note += f" The JSON has {len(choices) - _MOST_WINS} more." * (len(choices) > _MOST_WINS)
    return Table("wins", f"How often each choice is the best{for_run(run)}", ["choice", "draws"], rows, note=note)


def _beside(other: Format, run: Run) -> str:
    """The members that move or, if they are many, the classes that the best lacks."""
    parts = []
    for entry, classes in other.classes.items():
        best = run.classes[entry]
        home = {label: i for i, own in enumerate(best) for label in own}
        homes = [Counter(map(home.__getitem__, own)).most_common(1)[0][0] for own in classes]
        moves = [
            f"{label} goes with {next(other for other in own if home[other] == i)}"
            for own, i in zip(classes, homes)
            for label in own
            if home[label] != i
        ]
        new = [class_text(own) for own in classes if set(own) not in map(set, best)]
        is_simple = len(moves) <= _MOST_MOVED and len(unique(homes)) == len(classes) == len(best)
        text = "; ".join(moves) if is_simple and not any(" to " in own for own in new) else " | ".join(new)
        parts += [f"{entry}: " * (len(other.classes) > 1) + text] * bool(text)
    return ". ".join(parts)

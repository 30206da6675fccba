"""A chosen format as a code would print it, and its rivals."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence

from ...results.records import Format, Run
from .table import Name, Number, Table, show, unique
from .wording import class_text, for_run

#: So many moved members are named one by one, and so many winning choices are listed.
_MOST_MOVED, _MOST_WINS = 3, 8


def by_class(run: Run, names: Iterable[str]) -> dict[tuple[Name, str], list[str]]:
    """Return the members that each row of a factor table stands for.

    A row is keyed by its factor and by its class in words. A factor without classes has a row of its own.
    """
    rows: dict[tuple[Name, str], list[str]] = {}
    for name in names:
        entry = name.partition("[")[0]
        if entry not in run.classes:
            rows[Name(name), ""] = [name]
        for labels in run.classes.get(entry, ()):
            rows[Name(entry), class_text(labels)] = [f"{entry}[{label}]" for label in labels]
    return rows


def span(given: Sequence[float | None]) -> float | Number | None:
    """Return the value that a class's members share, or their range, or None if none has a value."""
    if not (values := [value for value in given if value is not None]):
        return None
    low, high = min(values), max(values)
    return low if show(low, ".3f") == show(high, ".3f") else Number(f"{low:.2f} to {high:.2f}", "")


def runners_up(run: Run) -> Table:
    """Return the table of the next best choices of format, and of how much worse each is."""
    best, rows = run.objective or 0, []
    for choice in run.runners_up:
        text = _difference_text(choice, run) or ", ".join(
            f"{name} = {choice.factors[name]:.3f}" for name in choice.changed
        )
        worse = Number((choice.objective - best) / abs(best) if abs(best) > 1e-9 else None, "+.1%")
        rows.append([text or "no change", Number(choice.objective, ".4g"), worse])
    header = ["how it differs" if run.classes else "changes", "objective", "against the best"]
    return Table("runners-up", f"The next best choices that were found{for_run(run)}", header, rows)


def wins(run: Run) -> Table:
    """Return the table of how often each choice of format is the best among the uncertainty draws."""
    choices = run.uncertainty.choices if run.uncertainty else []
    rows = [
        [
            (_difference_text(choice, run) or "as calibrated") if run.classes else ", ".join(choice.changed),
            Number(choice.share, ".0%"),
        ]
        for choice in choices[:_MOST_WINS]
    ]
    note = "The format is chosen again in each draw, so the factors' intervals cover all these choices."
    note += f" The JSON has {len(choices) - _MOST_WINS} more." * (len(choices) > _MOST_WINS)
    return Table("wins", f"How often each choice is the best{for_run(run)}", ["choice", "draws"], rows, note=note)


def _difference_text(other: Format, run: Run) -> str:
    """Return how another format's classes differ from the run's own.

    It names the members that move or, if they are many, the classes that the run lacks.
    """
    parts = []
    for entry, classes in other.classes.items():
        best = run.classes[entry]
        class_of_label = {label: i for i, labels in enumerate(best) for label in labels}
        main_classes = [Counter(map(class_of_label.__getitem__, labels)).most_common(1)[0][0] for labels in classes]
        moves = [
            f"{label} goes with {next(other for other in labels if class_of_label[other] == i)}"
            for labels, i in zip(classes, main_classes)
            for label in labels
            if class_of_label[label] != i
        ]
        new_classes = [class_text(labels) for labels in classes if set(labels) not in map(set, best)]
        is_simple = len(moves) <= _MOST_MOVED and len(unique(main_classes)) == len(classes) == len(best)
        text = (
            "; ".join(moves)
            if is_simple and not any(" to " in description for description in new_classes)
            else " | ".join(new_classes)
        )
        parts += [f"{entry}: " * (len(other.classes) > 1) + text] * bool(text)
    return ". ".join(parts)

"""The inputs that differ between two drafts, and what each does to the factors."""

from collections.abc import Sequence
from typing import Any

from ...results.drafts import NOT_EXPLAINED, Change, Move
from .table import Name, Number, Table, show, unique

_MOST_ACROSS = 8  # factors; with more, they go down the table and the changes across
_MOST_FACTORS = 60  # in one table, which then has those that move most
_LONGEST = 70  # characters of a change's name, in the table of effects


def value_text(value: Any) -> str:
    """Return an input's value as text, with enough digits to show a small change."""
    if isinstance(value, dict):
        return ", ".join(f"{key} = {value_text(inner)}" for key, inner in value.items())
    return f"[{', '.join(map(value_text, value))}]" if isinstance(value, list) else show(value, ".10g")


def change_text(change: Change) -> str:
    """Return a change's name, with its two values if these are short."""
    if change.parts or change.input == NOT_EXPLAINED:
        return (
            change.input
            if len(change.input) <= _LONGEST
            else f"{change.parts[0].input}, with {len(change.parts) - 1} more"
        )
    a, b = value_text(change.a), value_text(change.b)
    added = f" = {b}" * isinstance(change.b, float) + ", added"
    how = added if change.a is None else ", removed" if change.b is None else f" from {a} to {b}"
    return change.input + (how if len(change.input + how) <= _LONGEST else "")


def changes_table(changes: Sequence[Change]) -> Table:
    """Return the table of the inputs that differ, with their values in the drafts A and B."""
    has_cases = any(change.cases for change in changes)
    rows = [
        [part.input, value_text(part.a), value_text(part.b), *["; ".join(change.cases) or "all"] * has_cases]
        for change in changes
        for part in change.parts or [change]
        if part.input != NOT_EXPLAINED
    ]
    note = " ".join(
        f"{', '.join(part.input for part in change.parts)} are valid only together, and count as one change."
        for change in changes
        if change.parts
    )
    return Table("changes", "The inputs that differ", ["input", "A", "B", *["in"] * has_cases], rows, note=note)


def effects_on(changes: Sequence[Change], case: str) -> list[tuple[Change, dict[str, float]]]:
    """Return each change that concerns the pair of runs named `case`, with its effect on each factor."""
    effects = [
        {effect.quantity: effect.difference for effect in change.effects if effect.case == case} for change in changes
    ]
    return [(change, by_factor) for change, by_factor in zip(changes, effects) if by_factor]


def greatest(moves: Sequence[Move], count: int) -> list[Move]:
    """Return the `count` greatest moves, in their original order."""
    indices = sorted(range(len(moves)), key=lambda i: -abs(moves[i].b - moves[i].a))[:count]
    return [moves[i] for i in sorted(indices)]


def effect_tables(changes: Sequence[Change], moves: Sequence[Move]) -> list[Table]:
    """Return a table for each pair of runs, which shows how much each change moves each factor."""
    return [
        _effects(changes, [move for move in moves if move.case == case]) for case in unique(move.case for move in moves)
    ]


def _effects(changes: Sequence[Change], all_moves: Sequence[Move]) -> Table:
    """Return the table of effects for the moves of one pair of runs."""
    moves, case = greatest(all_moves, _MOST_FACTORS), all_moves[0].case
    lines: list[list[Any]] = [
        ["", *(Name(move.quantity) for move in moves)],
        ["A", *(Number(move.a, ".4f") for move in moves)],
    ]
    lines += [
        [change_text(change), *(Number(effects[move.quantity], "+.4f") for move in moves)]
        for change, effects in effects_on(changes, case)
    ]
    lines.append(["B", *(Number(move.b, ".4f") for move in moves)])
    lines = list(map(list, zip(*lines))) if len(moves) > max(_MOST_ACROSS, len(lines)) else lines
    note = "Each effect is a mean over the orders in which the changes could be made. The factors are not rounded."
    note += f" These are the {len(moves)} of {len(all_moves):,} that move most." * (len(moves) < len(all_moves))
    return Table(
        "effects", "Why each factor moved" + f" ({case})" * (case != "no sweep"), lines[0], lines[1:], note=note
    )

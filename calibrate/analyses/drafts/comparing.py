"""The changes of several pairs of runs, as one list."""

from collections.abc import Sequence

from ...execution.jobs import Progress
from ...results.drafts import Change, Move
from .differences import Differences
from .effects import Effects


def changes_of(
    pairs: Sequence[Differences], *, why: bool, progress: Progress | None = None
) -> tuple[list[Change], list[Move], list[str]]:
    """Return the changes of all the pairs, the moves of the factors, and the notes.

    A change that several pairs share is listed once. With `why`, each change has its effects, which add up to the
    moves. Without it there are no moves and no notes.
    """
    by_identity, moves, notes = dict[str, list[tuple[str, Change]]](), list[Move](), dict[str, list[str]]()
    for pair in pairs:
        effects = Effects(pair, progress) if why else None
        moves += effects.moves if effects else []
        for change in effects.changes if effects else pair.changes():
            by_identity.setdefault(repr((change.input, change.a, change.b)), []).append((pair.label, change))
        for note in effects.notes if effects else ():
            notes.setdefault(note, []).append(pair.label)

    changes = []
    for twins in by_identity.values():
        change, labels = twins[0][1], [label for label, _ in twins]
        change = change.having(effects=[effect for _, twin in twins for effect in twin.effects]) if why else change
        changes.append(change.having(cases=labels) if len(labels) < len(pairs) else change)
    return (
        changes,
        moves,
        [f"{'; '.join(labels)}: " * (len(labels) < len(pairs)) + note for note, labels in notes.items()],
    )

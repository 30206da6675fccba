"""How far each difference between two runs moves each factor."""

from collections.abc import Sequence

import numpy as np

from ...errors import CalibrateError
from ...execution.jobs import Progress
from ...probability.marginal import Array
from ...results.drafts import NOT_EXPLAINED, Change, Effect, Move
from ...study.resolve.baseline import values_today
from . import shares
from .differences import Differences, change_of, tolerance
from .edits import Edit
from .steps import factors_after, is_idle, valid_together

_MOST_FAILURES, _MOST_FACTORS = 3, 10  # that one note names
Solved = dict[shares.Made, Array | None]


class Effects:
    """The `changes` with their effects, the `moves` that these add up to, and the `notes` on both."""

    def __init__(self, pair: Differences, progress: Progress | None) -> None:
        self._pair, self._failures, self.notes = pair, list[str](), list[str]()
        self._steps = valid_together(pair, [edit for edit in pair.edits if not is_idle(edit)])
        idle = [change_of([edit]) for edit in pair.edits if is_idle(edit)]
        self.changes, self.moves = [*map(change_of, self._steps), *idle], self._moves()

        solved = self._solve_the_steps(progress)
        rest = self._not_explained(solved)
        split = shares.split(len(self._steps), solved.__getitem__)
        self._note_the_orders(split)
        if split.effects is None:
            self.moves = []
            return
        effects = [*split.effects, *np.zeros((len(idle), len(self.moves)))]
        if rest is not None:
            self.changes.append(Change(input=NOT_EXPLAINED, a=None, b=None))
            effects.append(rest)
        self._enter(np.reshape(effects, (len(effects), len(self.moves))))

    def _moves(self) -> list[Move]:
        """Of the factors that have a value in both drafts, and are free in one or differ.

        A member has the value of a factor that has no members in the other draft.
        """
        a, b = self._pair.a, self._pair.b
        every = {**a.run.factors, **b.run.factors}
        before, after = values_today(every, a.run.factors), values_today(every, b.run.factors)
        with_members = {name.partition("[")[0] for name in every if "[" in name}
        moves, alone, free = [], [], {*a.case.plan.free, *b.case.plan.free}
        for name in (name for name in every if name not in with_members):
            if not np.isfinite([before.get(name, np.nan), after.get(name, np.nan)]).all():
                alone.append(name)
            elif name in free or before[name] != after[name]:
                moves.append(Move(case=self._pair.label, quantity=name, a=before[name], b=after[name]))
        self.notes += [f"only one draft has a value for {_listed(alone)}, so there is no move to split"] * bool(alone)
        return moves

    def _solve_the_steps(self, progress: Progress | None) -> Solved:
        needed = dict.fromkeys(made for order in shares.orders_of(len(self._steps)) for made in shares.steps_of(order))
        names, solved = dict.fromkeys(move.quantity for move in self.moves), Solved()
        for made in needed:
            if progress:
                progress("steps between the drafts", len(solved), len(needed))
            edits = [edit for place in sorted(made) for edit in self._steps[place]]
            try:
                factors = values_today(names, factors_after(self._pair, edits))
                solved[made] = np.array([factors.get(name, np.nan) for name in names])
            except CalibrateError as error:
                solved[made] = None
                self._failures.append(_failure_text(edits, error))
        return solved

    def _not_explained(self, solved: Solved) -> Array | None:
        """The saved move, less that between new solutions. If that is only their tolerance, the last step takes it."""
        everything, runs = frozenset(range(len(self._steps))), (self._pair.a.run, self._pair.b.run)
        first, last = solved[frozenset()], solved[everything]
        if first is None or last is None:
            return None
        rest = np.array([move.b - move.a for move in self.moves]) - (last - first)
        allowed = [sum(tolerance(run, m.quantity) for run in runs if m.quantity in run.factors) for m in self.moves]
        if np.all(np.abs(rest) <= allowed):
            solved[everything] = last + rest
            return None
        self.notes.append(
            "solved again, the drafts do not give their saved factors, as after a change of release or among several "
            f"optima. That part of each move is listed as {NOT_EXPLAINED}"
        )
        return rest

    def _note_the_orders(self, split: shares.Split) -> None:
        if len(self._steps) > shares.ALL_ORDERS:
            self.notes.append(
                f"with more than {shares.ALL_ORDERS} changes, each effect is the mean over two orders only: the order "
                "of the list, and its reverse"
            )
        self.notes += self._failures[:_MOST_FAILURES]
        if more := len(self._failures[_MOST_FAILURES:]):
            self.notes.append(f"{more} more steps have no answer")
        if split.effects is None:
            self.notes.append("every order of the changes meets a step without an answer, so the moves are not split")
        elif self._failures:
            self.notes.append(
                f"the effects are means over the {split.orders_with_answers} of {split.orders} orders that have an "
                "answer at every step"
            )

    def _enter(self, effects: Array) -> None:
        """`effects` has a row for each change, and a column for each move."""
        kept = np.flatnonzero(np.isfinite(effects).all(axis=0)).tolist()
        if lost := [move.quantity for move, column in zip(self.moves, effects.T) if not np.isfinite(column).all()]:
            self.notes.append(f"{_listed(lost)}: some steps between the drafts have no one value, so it is not split")
        self.moves = [self.moves[place] for place in kept]
        for place, row in enumerate(effects[:, kept].tolist()):
            parts = [
                Effect(case=move.case, quantity=move.quantity, difference=size) for move, size in zip(self.moves, row)
            ]
            self.changes[place] = self.changes[place].having(effects=parts)


def _listed(names: Sequence[str]) -> str:
    more = len(names[_MOST_FACTORS:])
    return ", ".join(names[:_MOST_FACTORS]) + f" and {more:,} more" * bool(more)


def _failure_text(edits: Sequence[Edit], error: CalibrateError) -> str:
    step = f"A with B's {', '.join(edit.name for edit in edits)}" if edits else "A, solved again,"
    return f"{step} has no answer ({' '.join(str(error).removeprefix('the study: ').split())[:300]})"

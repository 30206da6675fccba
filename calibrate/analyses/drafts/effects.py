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

_MOST_FAILURES = 3  # steps without an answer that get a note of their own
_MOST_FACTORS = 10  # factors that one note names
_LONGEST_REASON = 300  # characters of an error's message that a note quotes
#: The factors after each set of changes, or None where that step has no answer.
FactorsByStep = dict[shares.ChangeSet, Array | None]


class Effects:
    """The `changes` with their effects, the `moves` that these add up to, and the `notes` on both."""

    def __init__(self, pair: Differences, progress: Progress | None) -> None:
        self._pair, self._failures, self.notes = pair, list[str](), list[str]()
        self._steps = valid_together(pair, [edit for edit in pair.edits if not is_idle(edit)])
        idle = [change_of([edit]) for edit in pair.edits if is_idle(edit)]
        self.changes, self.moves = [*map(change_of, self._steps), *idle], self._moves()

        factors_by_step = self._solve_the_steps(progress)
        rest = self._not_explained(factors_by_step)
        split = shares.split(len(self._steps), factors_by_step.__getitem__)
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
        """Return the move of each factor that has a value in both drafts, and is free in one of them or differs.

        If a factor has members in only one draft, each member starts or ends at the other draft's single value.
        """
        a, b = self._pair.a, self._pair.b
        all_factors = {**a.run.factors, **b.run.factors}
        before, after = values_today(all_factors, a.run.factors), values_today(all_factors, b.run.factors)
        with_members = {name.partition("[")[0] for name in all_factors if "[" in name}
        moves, unmatched_factors, free = [], [], {*a.case.plan.free, *b.case.plan.free}
        for name in (name for name in all_factors if name not in with_members):
            if not np.isfinite([before.get(name, np.nan), after.get(name, np.nan)]).all():
                unmatched_factors.append(name)
            elif name in free or before[name] != after[name]:
                moves.append(Move(case=self._pair.label, quantity=name, a=before[name], b=after[name]))
        self.notes += [
            f"only one draft has a value for {_listed(unmatched_factors)}, so there is no move to split"
        ] * bool(unmatched_factors)
        return moves

    def _solve_the_steps(self, progress: Progress | None) -> FactorsByStep:
        """Calibrate the study after each set of changes that some order passes through, and return the factors."""
        needed_steps = dict.fromkeys(
            applied_changes
            for order in shares.orders_of(len(self._steps))
            for applied_changes in shares.steps_of(order)
        )
        names, factors_by_step = dict.fromkeys(move.quantity for move in self.moves), FactorsByStep()
        for applied_changes in needed_steps:
            if progress:
                progress("steps between the drafts", len(factors_by_step), len(needed_steps))
            edits = [edit for place in sorted(applied_changes) for edit in self._steps[place]]
            try:
                factors = values_today(names, factors_after(self._pair, edits))
                factors_by_step[applied_changes] = np.array([factors.get(name, np.nan) for name in names])
            except CalibrateError as error:
                factors_by_step[applied_changes] = None
                self._failures.append(_failure_text(edits, error))
        return factors_by_step

    def _not_explained(self, factors_by_step: FactorsByStep) -> Array | None:
        """Return the saved move less the move between the two drafts when they are solved again.

        Return None if a draft has no answer, or if the difference is only their tolerance. The last step in
        `factors_by_step` then takes that difference, so that the effects add up to the saved move.
        """
        everything, runs = frozenset(range(len(self._steps))), (self._pair.a.run, self._pair.b.run)
        first, last = factors_by_step[frozenset()], factors_by_step[everything]
        if first is None or last is None:
            return None
        rest = np.array([move.b - move.a for move in self.moves]) - (last - first)
        tolerances = [
            sum(tolerance(run, move.quantity) for run in runs if move.quantity in run.factors) for move in self.moves
        ]
        if np.all(np.abs(rest) <= tolerances):
            factors_by_step[everything] = last + rest
            return None
        self.notes.append(
            "solved again, the drafts do not give their saved factors, as after a change of release or among several "
            f"optima. That part of each move is listed as {NOT_EXPLAINED}"
        )
        return rest

    def _note_the_orders(self, split: shares.Split) -> None:
        """Add the notes on which orders of the changes were used, and on the steps that have no answer."""
        if len(self._steps) > shares.ALL_ORDERS:
            self.notes.append(
                f"with more than {shares.ALL_ORDERS} changes, each effect is the mean over two orders only: the order "
                "of the list, and its reverse"
            )
        self.notes += self._failures[:_MOST_FAILURES]
        if further_count := len(self._failures[_MOST_FAILURES:]):
            self.notes.append(f"{further_count} more steps have no answer")
        if split.effects is None:
            self.notes.append("every order of the changes meets a step without an answer, so the moves are not split")
        elif self._failures:
            self.notes.append(
                f"the effects are means over the {split.orders_with_answers} of {split.orders} orders that have an "
                "answer at every step"
            )

    def _enter(self, effects: Array) -> None:
        """Enter the effects in the changes. `effects` has a row for each change, and a column for each move.

        A move that lacks a value at some step is dropped, with a note.
        """
        split_moves = np.flatnonzero(np.isfinite(effects).all(axis=0)).tolist()
        if unsplit_factors := [
            move.quantity for move, column in zip(self.moves, effects.T) if not np.isfinite(column).all()
        ]:
            self.notes.append(
                f"{_listed(unsplit_factors)}: some steps between the drafts have no one value, so it is not split"
            )
        self.moves = [self.moves[place] for place in split_moves]
        for place, row in enumerate(effects[:, split_moves].tolist()):
            parts = [
                Effect(case=move.case, quantity=move.quantity, difference=size) for move, size in zip(self.moves, row)
            ]
            self.changes[place] = self.changes[place].having(effects=parts)


def _listed(names: Sequence[str]) -> str:
    further_count = len(names[_MOST_FACTORS:])
    return ", ".join(names[:_MOST_FACTORS]) + f" and {further_count:,} more" * bool(further_count)


def _failure_text(edits: Sequence[Edit], error: CalibrateError) -> str:
    step = f"A with B's {', '.join(edit.name for edit in edits)}" if edits else "A, solved again,"
    return f"{step} has no answer ({' '.join(str(error).removeprefix('the study: ').split())[:_LONGEST_REASON]})"

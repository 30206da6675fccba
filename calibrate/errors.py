"""The two ways a job can fail, which are also the command's exit statuses 2 and 3, and its warnings."""

import difflib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass


class CalibrateError(Exception):
    """Base of the errors that calibrate raises on purpose."""


class InputError(CalibrateError, ValueError):
    """The study, a table or an option is wrong. The message says where, and what to change."""


class SolveError(CalibrateError, RuntimeError):
    """The input is valid but has no trustworthy answer: no design point, infeasible, or not converged."""


@dataclass(frozen=True)
class Notice:
    """A warning that travels with a result. docs/warnings.md lists the codes."""

    code: str
    message: str


def _first_few(names: Sequence[str], separator: str = ", ", most: int = 6) -> str:
    """Return the first `most` names as a list for a message, and a count of the rest."""
    rest = f"{separator.strip(', ')} and {len(names) - most:,} more" if len(names) > most else ""
    return separator.join(names[:most]) + rest


def _suggest(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known word or, failing that, lists them."""
    names = list(known)
    folded = {name.casefold(): name for name in reversed(names)}
    close = difflib.get_close_matches(word.casefold()[:200], folded, n=1, cutoff=0.55)
    if close:
        return f"Did you mean '{folded[close[0]]}'?"
    if not names:
        return "None is defined."
    return f"Known: {', '.join(names[:20])}{', …' if len(names) > 20 else ''}."

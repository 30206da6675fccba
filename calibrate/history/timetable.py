"""Which pulses a span of years holds, and the few that can stand for them all.

Loads nest as in Ferry Borges and Castanheta's model: a pulse of a longer load holds a whole number of the next
shorter one's. Each load is a *tier*. Within a run of whole pulses, a sum over them is a smooth function's, so Lobatto's
rule for sums gives it from a few. Those may lie between two real pulses.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import pairwise
from typing import Any

import numpy as np

from ..probability.marginal import Array

#: Relative. A length typed as 0.0833 is a month; 1 / 52 within 1 / 12 is far beyond this.
NESTING_TOLERANCE = 1e-3
_ON_THE_GRID = 1e-6  # of a pulse: an end this near to a renewal lies on it
_PANEL, _FEWEST = 6, 3  # pulses that stand for a run. Six sum a hazard that grows 10,000-fold to within 0.1 %


@dataclass(frozen=True, eq=False)
class Tier:
    """The pulses of one load, for many rows end to end."""

    row: Array
    #: The pulse of the tier above that each lies in or, in the first tier, its row. It increases.
    parent: Array
    #: How many pulses each stands for.
    weight: Array
    middle: Array
    #: The part of each that every span covers, as (spans, pulses), and whether there is one.
    start: Array
    end: Array
    is_covered: Array

    @cached_property
    def firsts(self) -> Array:
        """The first of the pulses within each pulse of the tier above."""
        return _firsts(self.parent)

    @cached_property
    def row_firsts(self) -> Array:
        return _firsts(self.row)

    @cached_property
    def partly_covered(self) -> list[Array | None]:
        """`is_covered`, with None for a span that covers every pulse."""
        return [None if own.all() else own for own in self.is_covered]


def _firsts(increasing: Array) -> Array:
    return np.concatenate([[True], increasing[1:] != increasing[:-1]]).nonzero()[0]


def tidied(length: Any) -> Any:
    """A length that all but divides a year is taken to do so."""
    per_year = np.maximum(np.round(1 / length), 1)
    return np.where(np.abs(per_year * length - 1) < NESTING_TOLERANCE, 1 / per_year, length)


def snapped(pulses: Any) -> Any:
    nearest = np.round(pulses)
    return np.where(np.abs(pulses - nearest) < _ON_THE_GRID, nearest, pulses)


def timetable(
    lengths: Array, starts: Array, ends: Array, watched: int, drifts: Sequence[bool], level: int, most: int
) -> list[Tier]:
    """`lengths` are (loads, rows), longest first, and the ends of the spans (spans, rows).

    The first tier has the pulses that one of the first `watched` spans touches. A tier that `drifts` is summed from
    twice as many pulses at each `level`, up to about `most` for a row.
    """
    # Rows mostly share their times. These irrational weights tell those apart that do not.
    times = np.concatenate([lengths, starts, ends])
    _, firsts, kind = np.unique(
        np.pi ** -np.sqrt(np.arange(len(times))) @ times, return_index=True, return_inverse=True
    )
    if firsts.size < kind.size / 4 and (times[:, firsts[kind]] == times).all():
        return _repeated(
            timetable(lengths[:, firsts], starts[:, firsts], ends[:, firsts], watched, drifts, level, most), kind
        )

    lengths = tidied(lengths)
    for i in range(1, len(lengths)):
        lengths[i] = lengths[i - 1] / np.round(lengths[i - 1] / lengths[i])
    starts, ends = (snapped(own / lengths[-1]) * lengths[-1] for own in (starts, ends))
    whole, least = (ends - starts)[:watched].max(axis=0), lengths[-1] * _ON_THE_GRID / 10

    tiers: list[Tier] = []
    row, origin = np.arange(whole.size), np.zeros(whole.size)
    for length, is_drifting in zip(lengths, drifts):
        counting = watched if not tiers else len(starts)
        parent, first, size = _runs(
            snapped((starts - origin) / length[row]), snapped((ends - origin) / length[row]), counting
        )
        wanted = np.ones(size.size)
        if is_drifting:
            share = np.minimum(size * (length / whole)[row[parent]], 1)
            room = most // np.bincount(row)[row[parent]]
            wanted = np.maximum(np.minimum(np.ceil(_PANEL * 2.0**level * np.sqrt(share) - 1e-9), room), _FEWEST)
        run, place, count = _representatives(size, np.minimum(wanted, size))

        parent = parent[run]
        row = row[parent]
        origin = origin[parent] + (first[run] + place) * length[row]
        starts, ends = np.maximum(starts[:, parent], origin), np.minimum(ends[:, parent], origin + length[row])
        is_covered = ends - starts > least[row]
        starts, ends = np.where(is_covered, starts, origin), np.where(is_covered, ends, origin)
        tiers.append(Tier(row, parent, count, origin + length[row] / 2, starts, ends, is_covered))
    return tiers


def _repeated(tiers: Sequence[Tier], kind: Array) -> list[Tier]:
    """For rows that each have the pulses of one of these tiers' rows."""
    found, shift = [], np.arange(kind.size) - kind
    for tier in tiers:
        row, index, own_shift = _laid_out(np.bincount(tier.row), kind)
        copied = (own.take(index, axis=-1) for own in (tier.weight, tier.middle, tier.start, tier.end, tier.is_covered))
        found.append(Tier(row, tier.parent[index] + shift[row], *copied))
        shift = own_shift
    return found


def _laid_out(sizes: Array, kind: Array) -> tuple[Array, Array, Array]:
    """Copies of some lists, which lie end to end: each item's copy, its source, and how far each copy has moved."""
    copy = np.repeat(np.arange(kind.size), sizes[kind])
    shift = np.cumsum(sizes[kind]) - np.cumsum(sizes)[kind]
    return copy, np.arange(copy.size) - shift[copy], shift


def _runs(starts: Array, ends: Array, counting: int) -> tuple[Array, Array, Array]:
    """Runs of pulses that the spans cover alike: the parent, the first pulse and the size of each.

    The ends count in pulses. A pulse that an end cuts is a run of its own.
    """
    both = np.concatenate([starts, ends])
    edges = np.sort(np.concatenate([np.floor(both), np.ceil(both)]).T, axis=1)
    first, last = edges[:, :-1], edges[:, 1:]
    is_run = np.zeros(first.shape, bool)
    for start, end in zip(starts[:counting, :, None], ends[:counting, :, None]):
        is_run |= np.minimum(last, end) > np.maximum(first, start)
    return np.nonzero(is_run)[0], first[is_run], (last - first)[is_run]


def _representatives(size: Array, wanted: Array) -> tuple[Array, Array, Array]:
    """For runs of these sizes: the run of each representative, its place there, and how many it stands for."""
    kinds = size + 1j * wanted
    is_uniform = (kinds == kinds[0]).all()
    kinds, kind = (kinds[:1], np.zeros(size.size, int)) if is_uniform else np.unique(kinds, return_inverse=True)
    rules = [_rule(int(own.real), int(own.imag)) for own in kinds]
    run, index, _ = _laid_out(np.array([places.size for places, _ in rules]), kind)
    places, counts = map(np.concatenate, zip(*rules))
    return run, places[index], counts[index]


@lru_cache(maxsize=512)
def _rule(size: int, wanted: int) -> tuple[Array, Array]:
    """Places among 0 … size − 1, and their weights."""
    if wanted == 1:
        return np.array([(size - 1) / 2]), np.array([float(size)])
    if 1.2 * wanted >= size:
        return np.arange(float(size)), np.ones(size)
    if wanted <= _PANEL:
        return _lobatto(size, wanted)
    edges = np.linspace(0, size, -(-wanted // _PANEL) + 1).round().astype(int).tolist()
    panels = [_rule(last - first, _PANEL) for first, last in pairwise(edges)]
    places = np.concatenate([first + places for first, (places, _) in zip(edges, panels)])
    return places, np.concatenate([weights for _, weights in panels])


def _lobatto(size: int, count: int) -> tuple[Array, Array]:
    """From the recurrence of Gram's polynomials, with its last term set so that both ends are nodes (Golub 1973).

    An ageing member is weakest in its last pulse, which Gauss's own rule would leave out.
    """
    k, end = np.arange(1.0, count), (size - 1) / 2
    terms = k**2 * (size**2 - k**2) / (4 * (4 * k**2 - 1))
    ratio = end  # of each polynomial to the one before, at the end
    for term in terms[:-1]:
        ratio = end - term / ratio
    terms[-1] = end * ratio
    nodes, vectors = np.linalg.eigh(np.diag(np.sqrt(terms), -1))
    return np.clip(nodes + end, 0, size - 1), size * vectors[0] ** 2

"""The columns of one piece: who the components are, their design, their β, and how that is judged."""

from collections.abc import Sequence
from functools import partial, reduce

import numpy as np

from ...errors import CalibrateError
from ...expressions.graph import ZERO, Node, leaf, ordered
from ...expressions.operations import ceil, floor, log, maximum
from ...expressions.spreadsheet import fits_a_cell
from ...probability.marginal import Array
from ...results import calculator as keys
from . import curves
from .columns import Columns
from .levers import levers_of
from .piece import NotPossible, Piece, Point

#: In β: the miss at which a table is fine enough, and the most that is accepted at fresh points. Twice the first is
#: still below the 0.01 that is promised. Lines have a noise of their own, of about 0.002.
_AIM, _ACCEPTED = 0.004, 0.007
_AIM_OF_LINES, _ACCEPTED_OF_LINES = 0.006, 0.01
_DESIGN_AIM = 2e-4  # relative: β moves by up to ten times as much
_FRESH_INSIDE, _FRESH_CORNERS = 4, 4
_MANY = 40  # points for a check that needs no β


def add_labels(columns: Columns, numbers: Sequence[int]) -> None:
    batch = columns.piece.batch
    space = batch.parts[0].group.space
    columns.data(keys.NUMBER, "component", numbers)
    if batch.parts[0].group.name is not None:
        columns.data(
            keys.LABEL + " group", "group", np.array([batch.group_of(i).name for i in range(batch.size)], object)
        )
    named = {name for axis in space.axes for name in axis.keys}
    for name, values in batch.columns.items():
        if name in named or values.dtype == object:
            shown = space.shown.get(name, name)
            columns.data(keys.LABEL + shown, shown, values, None if values.dtype == object else leaf(f"column:{name}"))
    columns.data(keys.WEIGHT, "weight", batch.weights)


def add_designs(columns: Columns, known: Point) -> None:
    """`known` are the factors that the report shows. A value that needs a search gets a table."""
    piece = columns.piece
    _refuse_rounded_tables(piece)
    for name in piece.model.formulas.rules:
        node, key = piece.model.design[name], keys.DESIGN + name
        values = _design(piece, node, known)
        tolerance = _DESIGN_AIM * np.maximum(np.abs(values).max(axis=0), 1e-100)
        if columns.can_compute(node):
            columns.formula(key, name, node)
        elif parts := _by_check(piece, node, tolerance):
            cells = [own for own in parts if not piece.moves(own)]
            for i, own in ((i, own) for i, own in enumerate(parts, 1) if piece.moves(own)):
                header, measure = f"{name} for check {i}", partial(_design, piece, own)
                cells.append(_add_fitted(columns, keys.WORKING + header, header, [own], measure, tolerance, known, own))
            columns.formula(key, name, reduce(maximum, cells), standing_for=node)
        else:
            _add_fitted(columns, key, name, [node], partial(_design, piece, node), tolerance, known, node)


def add_change(columns: Columns, name: str, today: Array | float) -> None:
    """Against each component's design today or, where totals are compared, against the mean of those."""
    of_what = f"{name} today" if np.ndim(today) else f"mean {name} today"
    values = np.broadcast_to(np.where(today == 0, np.nan, today), columns.piece.batch.size)
    change = columns.design(name) / columns.data(f"{keys.WORKING}today:{name}", of_what, values) - 1
    columns.formula(keys.CHANGE + name, f"change in {name}" if np.ndim(today) else f"{name} against {of_what}", change)


def _refuse_rounded_tables(piece: Piece) -> None:
    """At round factors a design is often a whole number exactly, and a table's last digit would decide its rounding."""
    formulas = [*piece.model.design.values(), *(node for own in piece.rows.values() for node in own)]
    rounded = [node for node in ordered(formulas, through=piece.leaves) if node.op in (floor, ceil)]
    if any(node.op and not fits_a_cell(node.op) for node in ordered(rounded, through=piece.leaves)):
        raise NotPossible("floor or ceil rounds a value that no cell can compute exactly; write that as a formula")


def _design(piece: Piece, node: Node, points: Point) -> Array:
    return piece.values([node], points)[0]


def _by_check(piece: Piece, node: Node, tolerance: Array) -> list[Node]:
    """What each check needs alone, if the design is the greatest of those. Its kinks then need no table."""
    if node.op is None or node.op.apart is None:
        return []
    parts, points = node.op.apart(node), piece.scattered(_MANY, _FRESH_CORNERS, seed=2)
    is_greatest = np.abs(piece.values(parts, points).max(axis=0) - _design(piece, node, points)) <= tolerance
    return parts if is_greatest.all() else []


def add_betas(columns: Columns, known: Point, *, as_series: bool) -> dict[str, Node]:
    """Add the column of each limit state's β, or of the system's, and return them.

    With `as_series`, a smooth β is a series, which is short. A spreadsheet needs a table.
    """
    piece, found = columns.piece, {}
    aim = _AIM_OF_LINES if piece.case.method.is_sampled else _AIM
    for name, decided in piece.rows.items():
        key, header = (keys.BETA, "β") if len(piece.rows) == 1 else (f"{keys.RESULT}beta of {name}", f"β of {name}")
        measure = partial(piece.beta_on_curves, name)
        is_series = as_series and not piece.model.has_kinks
        found[name] = _add_fitted(columns, key, header, decided, measure, aim, known, tries_series=is_series)
        _check(columns, key, name, decided)
    return found


def _add_fitted(
    columns: Columns,
    key: str,
    header: str,
    decided: Sequence[Node],
    measure: curves.Measure,
    tolerance: Array | float,
    known: Point,
    node: Node | None = None,
    *,
    tries_series: bool = False,
) -> Node:
    """A column that follows the values `decided`, and no others."""
    piece = columns.piece
    if not decided:
        return columns.data(key, header, measure(known)[0])
    levers = [_eased(columns, own, node is None) for own in levers_of(piece, decided, columns.can_compute, header)]
    cells = [columns.working(own, name) for own, name in levers]
    if tries_series and len(levers) == 1 and (series := curves.series(piece, levers[0][0], measure, tolerance)):
        return columns.series(key, header, cells[0], **series)
    try:
        if len(levers) == 1:
            return columns.curve(
                key, header, cells[0], *curves.table(piece, levers[0][0], measure, tolerance, known), node
            )
        centres, coefficients = curves.polynomial(piece, [own for own, _ in levers], measure, tolerance, known)
    except NotPossible as reason:
        raise NotPossible(f"{header} cannot be tabulated against the factors: {reason}") from None

    def coefficient(name: str, values: Array) -> Node:
        return columns.data(f"{keys.COEFFICIENT}{header}: {name}", f"{header}: {name}", values)

    distances = [
        columns.working(cell - coefficient(f"centre of u{i}", centre), f"{header}: u{i}")
        for i, (cell, centre) in enumerate(zip(cells, centres), 1)
    ]
    total = ZERO
    for term, values in coefficients.items():
        product = coefficient("·".join(f"u{i + 1}" for i in term) or "constant", values)
        for i in term:
            product = product * distances[i]
        total = total + product
    return columns.formula(key, header, total, standing_for=node)


def _eased(columns: Columns, lever: Node, is_for_beta: bool) -> tuple[Node, str]:
    """Against the logarithm of a size, β is nearly straight. Returns the lever to use, and its header."""
    header = columns.found[columns.keys[columns.working(lever)]].header
    values = columns.piece.values([lever], columns.piece.trials)[0]
    is_size = np.all(values.min(axis=0) > 0.05 * values.max(axis=0)) and values.min() > 0
    return (log(lever), f"ln {header}") if is_size and is_for_beta else (lever, header)


def _check(columns: Columns, key: str, row: str, decided: Sequence[Node]) -> None:
    """A finished column of β against the engine, at points that no table was made from."""
    piece = columns.piece
    part = keys.Part(size=piece.batch.size, columns=list(columns.found.values()))
    inputs = [columns.keys[leaf(name)].removeprefix(keys.FACTOR) for name in piece.leaves]
    fresh = piece.scattered(_FRESH_INSIDE, _FRESH_CORNERS, seed=1)
    points = np.concatenate([fresh, piece.in_rare_branches(decided)], axis=1)
    found = [part.at(dict(zip(inputs, point)))[key] for point in points.swapaxes(0, 1)]

    accepted = _ACCEPTED_OF_LINES if piece.case.method.is_sampled else _ACCEPTED
    is_met = np.all(np.abs(found - piece.beta(row, points)) <= accepted, axis=0)
    if not is_met.all():
        raise NotPossible(f"no table gives the β of {piece.batch.describe(int(is_met.argmin()))} within 0.01")


def reason_of(error: NotPossible | CalibrateError) -> str:
    return str(error) if isinstance(error, NotPossible) else f"β cannot be found for some factors near these ({error})"

"""The columns of one piece that hold its components' labels, their design values and their β."""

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

#: In β: the error at which a table is fine enough, and the largest that is accepted at new points. Twice `_AIM` is
#: still below the 0.01 that is promised. Line sampling adds noise of about 0.002, so it is allowed more.
_AIM, _ACCEPTED = 0.004, 0.007
_AIM_OF_LINES, _ACCEPTED_OF_LINES = 0.006, 0.01
_DESIGN_AIM = 2e-4  # relative: β moves by up to ten times as much
_FRESH_INSIDE, _FRESH_CORNERS = 4, 4
_DESIGN_CHECK_POINTS = 40  # a design is cheap to compute, so it is checked at more points than β


def add_labels(columns: Columns, numbers: Sequence[int]) -> None:
    """Add the columns that identify each component: its number, group, labels, values on the axes and weight."""
    batch = columns.piece.batch
    space = batch.parts[0].group.space
    columns.data(keys.NUMBER, "component", numbers)
    if batch.parts[0].group.name is not None:
        columns.data(
            keys.LABEL + " group", "group", np.array([batch.group_of(i).name for i in range(batch.size)], object)
        )
    axis_names = {name for axis in space.axes for name in axis.keys}
    for name, values in batch.columns.items():
        if name in axis_names or values.dtype == object:
            header = space.shown.get(name, name)
            columns.data(
                keys.LABEL + header, header, values, None if values.dtype == object else leaf(f"column:{name}")
            )
    columns.data(keys.WEIGHT, "weight", batch.weights)


def add_designs(columns: Columns, known_points: Point) -> None:
    """Add a column for each design value: its formula if a cell can compute it, and otherwise a fit to its levers."""
    piece = columns.piece
    _refuse_rounded_tables(piece)
    for name in piece.model.formulas.rules:
        node, key = piece.model.design[name], keys.DESIGN + name
        values = _design(piece, node, known_points)
        tolerance = _DESIGN_AIM * np.maximum(np.abs(values).max(axis=0), 1e-100)
        if columns.can_compute(node):
            columns.formula(key, name, node)
        elif parts := _designs_by_check(piece, node, tolerance):
            cells = [part for part in parts if not piece.moves(part)]
            for i, part in ((i, part) for i, part in enumerate(parts, 1) if piece.moves(part)):
                header, measure = f"{name} for check {i}", partial(_design, piece, part)
                cells.append(
                    _add_fitted(columns, keys.WORKING + header, header, [part], measure, tolerance, known_points, part)
                )
            columns.formula(key, name, reduce(maximum, cells), standing_for=node)
        else:
            _add_fitted(columns, key, name, [node], partial(_design, piece, node), tolerance, known_points, node)


def add_change(columns: Columns, name: str, today: Array | float) -> None:
    """Add the relative change of a design value from `today`, which is each component's value or the mean of all."""
    reference_header = f"{name} today" if np.ndim(today) else f"mean {name} today"
    values = np.broadcast_to(np.where(today == 0, np.nan, today), columns.piece.batch.size)
    change = columns.design(name) / columns.data(f"{keys.WORKING}today:{name}", reference_header, values) - 1
    columns.formula(
        keys.CHANGE + name, f"change in {name}" if np.ndim(today) else f"{name} against {reference_header}", change
    )


def _refuse_rounded_tables(piece: Piece) -> None:
    """Raise NotPossible if floor or ceil is applied to a value that must be read from a table.

    At round factors a design is often a whole number exactly, and a table's last digit would decide its rounding.
    """
    formulas = [*piece.model.design.values(), *(node for outputs in piece.rows.values() for node in outputs)]
    roundings = [node for node in ordered(formulas, through=piece.leaves) if node.op in (floor, ceil)]
    if any(node.op and not fits_a_cell(node.op) for node in ordered(roundings, through=piece.leaves)):
        raise NotPossible("floor or ceil rounds a value that no cell can compute exactly; write that as a formula")


def _design(piece: Piece, node: Node, points: Point) -> Array:
    """Return the values of one formula at the points, with the shape (points, components)."""
    return piece.values([node], points)[0]


def _designs_by_check(piece: Piece, node: Node, tolerance: Array) -> list[Node]:
    """Return the design that each check needs alone, if the design is the greatest of those, and otherwise nothing.

    Each can then have a smooth table, and the cell's MAX makes the kinks between them.
    """
    if node.op is None or node.op.apart is None:
        return []
    parts, points = node.op.apart(node), piece.scattered(_DESIGN_CHECK_POINTS, _FRESH_CORNERS, seed=2)
    is_greatest = np.abs(piece.values(parts, points).max(axis=0) - _design(piece, node, points)) <= tolerance
    return parts if is_greatest.all() else []


def add_betas(columns: Columns, known_points: Point, *, as_series: bool) -> dict[str, Node]:
    """Add the column of each limit state's β, or of the system's, and return them.

    With `as_series`, a smooth β is a series, which is short. A spreadsheet needs a table.
    """
    piece, betas = columns.piece, {}
    aim = _AIM_OF_LINES if piece.case.method.is_sampled else _AIM
    for name, inputs in piece.rows.items():
        key, header = (keys.BETA, "β") if len(piece.rows) == 1 else (f"{keys.RESULT}beta of {name}", f"β of {name}")
        measure = partial(piece.beta_on_curves, name)
        is_series = as_series and not piece.model.has_kinks
        betas[name] = _add_fitted(columns, key, header, inputs, measure, aim, known_points, tries_series=is_series)
        _check_betas(columns, key, name, inputs)
    return betas


def _add_fitted(
    columns: Columns,
    key: str,
    header: str,
    inputs: Sequence[Node],
    measure: curves.Measure,
    tolerance: Array | float,
    known_points: Point,
    node: Node | None = None,
    *,
    tries_series: bool = False,
) -> Node:
    """Add a column that approximates `measure`, which depends on the factors only through the formulas `inputs`.

    It is a constant without inputs, a series or a table with one lever, and a polynomial with several. `node` is the
    design formula that the column stands for, or None for a β.
    """
    piece = columns.piece
    if not inputs:
        return columns.data(key, header, measure(known_points)[0])
    levers = [
        _straightened_lever(columns, lever, node is None)
        for lever in levers_of(piece, inputs, columns.can_compute, header)
    ]
    cells = [columns.working(lever, name) for lever, name in levers]
    if tries_series and len(levers) == 1 and (series := curves.series(piece, levers[0][0], measure, tolerance)):
        return columns.series(key, header, cells[0], **series)
    try:
        if len(levers) == 1:
            return columns.curve(
                key, header, cells[0], *curves.table(piece, levers[0][0], measure, tolerance, known_points), node
            )
        centres, coefficients = curves.polynomial(
            piece, [lever for lever, _ in levers], measure, tolerance, known_points
        )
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


def _straightened_lever(columns: Columns, lever: Node, is_for_beta: bool) -> tuple[Node, str]:
    """Return the lever to fit against, and its header.

    For β, a lever that stays well above zero is replaced by its logarithm, against which β is nearly straight.
    """
    header = columns.by_key[columns.keys[columns.working(lever)]].header
    values = columns.piece.values([lever], columns.piece.trials)[0]
    is_size = np.all(values.min(axis=0) > 0.05 * values.max(axis=0)) and values.min() > 0
    return (log(lever), f"ln {header}") if is_size and is_for_beta else (lever, header)


def _check_betas(columns: Columns, key: str, row: str, beta_inputs: Sequence[Node]) -> None:
    """Raise NotPossible unless a column of β agrees with the analysis at points that no table was made from."""
    piece = columns.piece
    part = keys.Part(size=piece.batch.size, columns=list(columns.by_key.values()))
    factor_names = [columns.keys[leaf(name)].removeprefix(keys.FACTOR) for name in piece.leaves]
    new_points = piece.scattered(_FRESH_INSIDE, _FRESH_CORNERS, seed=1)
    points = np.concatenate([new_points, piece.in_rare_branches(beta_inputs)], axis=1)
    sheet_betas = [part.at(dict(zip(factor_names, point)))[key] for point in points.swapaxes(0, 1)]

    tolerance = _ACCEPTED_OF_LINES if piece.case.method.is_sampled else _ACCEPTED
    is_met = np.all(np.abs(sheet_betas - piece.beta(row, points)) <= tolerance, axis=0)
    if not is_met.all():
        raise NotPossible(f"no table gives the β of {piece.batch.describe(int(is_met.argmin()))} within 0.01")


def reason_of(error: NotPossible | CalibrateError) -> str:
    """Return the words that complete "There is no calculator, because" for an error."""
    return str(error) if isinstance(error, NotPossible) else f"β cannot be found for some factors near these ({error})"

"""From the formulas of a piece to the columns of its sheet."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ...expressions.graph import Node, leaf, ordered
from ...expressions.spreadsheet import fits_a_cell, term_of
from ...population.model.time import at_time_zero
from ...results.calculator import DESIGN, FACTOR, TARGET_CHANGE, WORKING, Column, Curve, Series
from .piece import NotPossible, Piece

_LONGEST_FORMULA = 40  # operations and operands in one cell; Excel nests no deeper than 64
_LONGEST_CONSTANT_FORMULA = 9  # a longer formula that no factor moves is written as its value
_MOST_COLUMNS = 400
_CELL = "cell "


class Columns:
    """The columns of one piece, in the order in which they can be computed.

    A method that adds a column returns a leaf, which stands for that column in later formulas.
    """

    def __init__(self, piece: Piece) -> None:
        self.piece, self.by_key = piece, dict[str, Column]()
        #: For each formula that has a cell already, the key of that cell.
        self.keys = {leaf(name): name for name in piece.leaves if name.startswith(FACTOR)}
        self.keys[leaf(TARGET_CHANGE)] = TARGET_CHANGE
        self._names, self._taken_headers = dict(self._named_formulas()), set[str]()
        for name, members in zip(piece.leaves, piece.factors):
            if not name.startswith(FACTOR):
                self._add(leaf(name), WORKING + name, name.partition(":")[2], members=members)

    def _named_formulas(self) -> Iterator[tuple[Node, str]]:
        """Yield each nominal value and definition of the study, with the name that heads its column."""
        model = self.piece.model
        namespace = model.formulas.namespace
        yield from ((node, f"{name}.nominal") for name, node in model.nominals.items())
        for name in reversed(namespace.definition.define):
            yield model.resolve(at_time_zero(namespace.lookup(name))), name

    def _add(self, node: Node | None, key: str, header: str, **content: Any) -> Node:
        """Add a column, and return its leaf. Later formulas read `node`, if there is one, from this column."""
        if len(self.by_key) >= _MOST_COLUMNS:
            raise NotPossible(f"its formulas need more than {_MOST_COLUMNS} columns")
        self.by_key[key] = Column(key=key, header=header, **content)
        self.keys[leaf(_CELL + key)] = key
        if node is not None and node.value is None:
            self.keys.setdefault(node, key)
        return leaf(_CELL + key)

    def data(self, key: str, header: str, values: Any, node: Node | None = None) -> Node:
        """Add a column of fixed values, with one for each component or one for all."""
        values = np.broadcast_to(values, self.piece.batch.size)
        if values.dtype != object:  # a cell has no infinity
            values = np.where(np.isnan(values), None, np.clip(values.astype(float), -1e300, 1e300))
        return self._add(node, key, header, values=values.tolist())

    def curve(self, key: str, header: str, lever: Node, x: Any, y: Any, node: Node | None) -> Node:
        """Add a column that is interpolated in each component's table of `y` against `x`, at the lever's column."""
        return self._add(node, key, header, curve=Curve(along=self.keys[lever], x=x, y=y))

    def series(self, key: str, header: str, lever: Node, **content: Any) -> Node:
        """Add a column that is each component's Chebyshev series in the lever's column."""
        return self._add(None, key, header, series=Series(along=self.keys[lever], **content))

    def can_compute(self, node: Node) -> bool:
        """Return whether spreadsheets have every operation that the formula needs."""
        return all(part.op is None or self._is_input(part) or fits_a_cell(part.op) for part in self._subformulas(node))

    def working(self, node: Node, header: str = "") -> Node:
        """Return the leaf of an intermediate result's column, which is added if it does not exist yet."""
        if self.keys.get(node) in self.by_key:
            return leaf(_CELL + self.keys[node])
        header = self._reserve_header(header or self._names.get(node, ""))
        return self.formula(WORKING + header, header, node)

    def formula(self, key: str, header: str, node: Node, standing_for: Node | None = None) -> Node:
        """Add a column that computes `node`. Named and long parts of the formula get their own columns first.

        Later formulas read `standing_for` from this column, or else `node` itself.
        """
        lengths: dict[Node, int] = {}
        for part in self._subformulas(node):
            is_input = self._is_input(part)
            lengths[part] = 1 + (0 if is_input else sum(lengths[arg] for arg in part.args))
            if part in self.keys or (part.value is not None and np.isfinite(part.value)):
                continue
            if is_input or (part is not node and (part in self._names or lengths[part] > _LONGEST_FORMULA // 2)):
                self._add_working(part, is_input)
                lengths[part] = 1
        return self._add(standing_for or node, key, header, term=term_of(node, self.keys))

    def _add_working(self, node: Node, is_input: bool) -> None:
        """Add a column for a part of a longer formula: its values if it is an input, and otherwise its formula."""
        header = self._reserve_header(self._names.get(node) or str(node.name or "").partition(":")[2])
        if not is_input:
            self._add(node, WORKING + header, header, term=term_of(node, self.keys))
            return
        self.keys[node] = WORKING + header
        self.data(WORKING + header, header, self.piece.batch.constant(node), node)

    def _reserve_header(self, header: str) -> str:
        """Return a header that no other working column has, with a number added if necessary.

        It is reserved at once, because a formula's parts get their columns before the formula does.
        """
        candidates = (f"{header or 'term'} {count}" if count > 1 or not header else header for count in range(1, 1000))
        header = next(
            text for text in candidates if WORKING + text not in self.by_key and text not in self._taken_headers
        )
        self._taken_headers.add(header)
        return header

    def _is_input(self, node: Node) -> bool:
        """Return whether a formula is read from a cell or written as a value, instead of being written out."""
        if node.op is None or node in self.keys:
            return True
        if self.piece.moves(node) or any(name.startswith(_CELL) for name in node.leaves):
            return False
        parts = ordered([node])
        is_plain = len(parts) <= _LONGEST_CONSTANT_FORMULA and all(
            part.op is None or fits_a_cell(part.op) for part in parts
        )
        return node in self._names or not is_plain

    def _subformulas(self, node: Node) -> list[Node]:
        """Return the parts of a formula down to its inputs, with each argument before the operation that uses it."""
        needed_parts = {node}
        for part in reversed(ordered([node])):
            if part in needed_parts and not self._is_input(part):
                needed_parts.update(part.args)
        return [part for part in ordered([node]) if part in needed_parts]

    def of(self, key: str) -> Node:
        """Return the leaf that stands for the column with this key."""
        return leaf(_CELL + key)

    def design(self, name: str) -> Node:
        """Return the leaf that stands for the column of this design value."""
        return self.of(DESIGN + name)

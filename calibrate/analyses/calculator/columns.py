"""From the formulas of a piece to the columns of its sheet."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ...expressions.graph import Node, leaf, ordered
from ...expressions.spreadsheet import fits_a_cell, term_of
from ...population.model.time import at_time_zero
from ...results.calculator import DESIGN, FACTOR, TARGET_CHANGE, WORKING, Column, Curve, Series
from .piece import NotPossible, Piece

_LONGEST = 40  # operations and operands in one cell; Excel nests no deeper than 64
_WORTH_SHOWING = 9  # a longer formula that no factor moves is written as its value
_MOST_COLUMNS = 400
_CELL = "cell "


class Columns:
    def __init__(self, piece: Piece) -> None:
        self.piece, self.found = piece, dict[str, Column]()
        #: What has a cell already, and its key.
        self.keys = {leaf(name): name for name in piece.leaves if name.startswith(FACTOR)}
        self.keys[leaf(TARGET_CHANGE)] = TARGET_CHANGE
        self._names, self._taken = dict(self._named()), set[str]()
        for name, members in zip(piece.leaves, piece.factors):
            if not name.startswith(FACTOR):
                self._add(leaf(name), WORKING + name, name.partition(":")[2], members=members)

    def _named(self) -> Iterator[tuple[Node, str]]:
        model = self.piece.model
        namespace = model.formulas.namespace
        yield from ((node, f"{name}.nominal") for name, node in model.nominals.items())
        for name in reversed(namespace.definition.define):
            yield model.resolve(at_time_zero(namespace.lookup(name))), name

    def _add(self, node: Node | None, key: str, header: str, **content: Any) -> Node:
        """Returns what stands for the column in later formulas."""
        if len(self.found) >= _MOST_COLUMNS:
            raise NotPossible(f"its formulas need more than {_MOST_COLUMNS} columns")
        self.found[key] = Column(key=key, header=header, **content)
        self.keys[leaf(_CELL + key)] = key
        if node is not None and node.value is None:
            self.keys.setdefault(node, key)
        return leaf(_CELL + key)

    def data(self, key: str, header: str, values: Any, node: Node | None = None) -> Node:
        values = np.broadcast_to(values, self.piece.batch.size)
        if values.dtype != object:  # a cell has no infinity
            values = np.where(np.isnan(values), None, np.clip(values.astype(float), -1e300, 1e300))
        return self._add(node, key, header, values=values.tolist())

    def curve(self, key: str, header: str, lever: Node, x: Any, y: Any, node: Node | None) -> Node:
        return self._add(node, key, header, curve=Curve(along=self.keys[lever], x=x, y=y))

    def series(self, key: str, header: str, lever: Node, **content: Any) -> Node:
        return self._add(None, key, header, series=Series(along=self.keys[lever], **content))

    def can_compute(self, node: Node) -> bool:
        return all(own.op is None or self._is_input(own) or fits_a_cell(own.op) for own in self._parts(node))

    def working(self, node: Node, header: str = "") -> Node:
        """A column of its own, unless it has one."""
        if self.keys.get(node) in self.found:
            return leaf(_CELL + self.keys[node])
        header = self._free(header or self._names.get(node, ""))
        return self.formula(WORKING + header, header, node)

    def formula(self, key: str, header: str, node: Node, standing_for: Node | None = None) -> Node:
        """Named and long parts of it get columns of their own first."""
        lengths: dict[Node, int] = {}
        for own in self._parts(node):
            is_input = self._is_input(own)
            lengths[own] = 1 + (0 if is_input else sum(lengths[arg] for arg in own.args))
            if own in self.keys or (own.value is not None and np.isfinite(own.value)):
                continue
            if is_input or (own is not node and (own in self._names or lengths[own] > _LONGEST // 2)):
                self._enter(own, is_input)
                lengths[own] = 1
        return self._add(standing_for or node, key, header, term=term_of(node, self.keys))

    def _enter(self, node: Node, is_input: bool) -> None:
        header = self._free(self._names.get(node) or str(node.name or "").partition(":")[2])
        if not is_input:
            self._add(node, WORKING + header, header, term=term_of(node, self.keys))
            return
        self.keys[node] = WORKING + header
        self.data(WORKING + header, header, self.piece.batch.constant(node), node)

    def _free(self, header: str) -> str:
        """It is taken from now on, because a formula's parts get their columns before the formula does."""
        numbered = (f"{header or 'term'} {count}" if count > 1 or not header else header for count in range(1, 1000))
        header = next(text for text in numbered if WORKING + text not in self.found and text not in self._taken)
        self._taken.add(header)
        return header

    def _is_input(self, node: Node) -> bool:
        """It is not taken apart: it has a cell, or is written as a value."""
        if node.op is None or node in self.keys:
            return True
        if self.piece.moves(node) or any(name.startswith(_CELL) for name in node.leaves):
            return False
        parts = ordered([node])
        is_plain = len(parts) <= _WORTH_SHOWING and all(own.op is None or fits_a_cell(own.op) for own in parts)
        return node in self._names or not is_plain

    def _parts(self, node: Node) -> list[Node]:
        """Arguments first, and not below the inputs."""
        reached = {node}
        for own in reversed(ordered([node])):
            if own in reached and not self._is_input(own):
                reached.update(own.args)
        return [own for own in ordered([node]) if own in reached]

    def of(self, key: str) -> Node:
        return leaf(_CELL + key)

    def design(self, name: str) -> Node:
        return self.of(DESIGN + name)

"""A graph flattened to a list of array operations."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .graph import Node, ordered


class Program:
    """Evaluates `outputs` from values for the leaves named in `inputs`.

    Values are scalars or arrays that broadcast together. A slot is reused as soon as its value is dead,
    which keeps the working set inside the processor's cache.
    """

    def __init__(self, inputs: Sequence[str], outputs: Sequence[Node]) -> None:
        order = ordered(outputs)
        position = {name: i for i, name in enumerate(inputs)}
        last_use = {arg: node for node in order for arg in node.args}
        output_nodes = set(outputs)
        slot: dict[Node, int] = {}
        free_slots: list[int] = []
        self._spare: list[Any] = []
        self._steps: list[tuple[Any, int, int, tuple[int, ...], int]] = []

        def new_slot(value: Any = None) -> int:
            self._spare.append(value)
            return len(inputs) + len(self._spare) - 1

        for node in order:
            if node.op is None:
                slot[node] = position[node.name] if node.name is not None else new_slot(np.array(node.value))
                continue
            args = tuple(slot[arg] for arg in node.args)
            free_slots.extend(
                {slot[arg] for arg in node.args if arg.op and last_use[arg] is node and arg not in output_nodes}
            )
            slot[node] = free_slots.pop() if free_slots else new_slot()
            # The slots of one or two operands are kept apart, so that the usual steps need no list. −1 stands for none.
            first, second = args if len(args) == 2 else (-1, args[0] if len(args) == 1 else -1)
            self._steps.append((node.op.evaluate, first, second, args, slot[node]))
        # As operands, literals are arrays without dimensions, which NumPy handles faster than scalars.
        self._outputs = [slot[node] if node.value is None else new_slot(np.float64(node.value)) for node in outputs]

    @np.errstate(all="ignore")
    def __call__(self, *values: Any) -> list[Any]:
        """Return the value of each output, given those of the inputs in their order."""
        slots = [*values, *self._spare]
        for evaluate, first, second, args, out in self._steps:
            if first >= 0:
                slots[out] = evaluate(slots[first], slots[second])
            elif second >= 0:
                slots[out] = evaluate(slots[second])
            else:
                slots[out] = evaluate(*[slots[i] for i in args])
        return [slots[i] for i in self._outputs]

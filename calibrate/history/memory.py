"""Arrays as the key of a cache.

A search asks for the same pulses at every step, and for a value's slopes just after the value. On small arrays,
laying those out again would take longer than the sums themselves.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

#: Results are cached for up to so many rows. With more, the arithmetic outweighs the laying out, and the memory is
#: better freed.
FEW_ROWS = 300
#: The same limit on the entries of one array, for caches that keep only a few arrays.
FEW_VALUES = 10_000


class Key:
    """A hashable list of arrays, equal to another with the same numbers.

    It holds copies, so that a later change to the arrays cannot reach a cache.
    """

    def __init__(self, values: Sequence[Any]) -> None:
        self.values = [value.copy() if isinstance(value, np.ndarray) else value for value in values]
        self._numbers = tuple((array.shape, array.dtype, array.tobytes()) for array in map(np.asarray, values))

    def __hash__(self) -> int:
        return hash(self._numbers)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Key) and self._numbers == other._numbers

"""Long columns of numbers as text. Python's own formatting would take most of the time of a large report."""

from typing import Any

import numpy as np
import orjson

ROWS_AT_ONCE = 5000  # enough to hide the cost of a call, and little memory


def number_texts(column: Any, missing: str = "null") -> list[str]:
    """Return the shortest text that reads back as each number. NaN and infinity become `missing`."""
    text = orjson.dumps(np.ascontiguousarray(column), option=orjson.OPT_SERIALIZE_NUMPY)[1:-1].decode()
    return (text if missing == "null" else text.replace("null", missing)).split(",")

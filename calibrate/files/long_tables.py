"""The body of a table of very many rows, read by pandas into coded columns."""

import io
import re
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from .cells import Coded
from .layout import COMMENT
from .numbers import Array
from .rows import BLANKS, SPACES, as_cell

#: A text of more bytes, or a DataFrame of more rows, is long. For less, importing pandas costs more than it saves.
LONG_BYTES, LONG_ROWS = 2_000_000, 100_000
_PIECE = 8_000_000  # bytes that are parsed at one time, which bounds the memory
Progress = Callable[[str, int, int], None]


def coded_text(
    body: memoryview, width: int, delimiter: str | None, has_comments: bool, progress: Progress | None
) -> list[Coded] | None:
    """Return the `width` columns of a table's body, which is UTF-8 with a row on each line.

    Return None if some row is not plain. The usual reader then says why.
    """
    import pandas as pd

    separator = r"\s+" if delimiter == SPACES else delimiter or "\x1f"
    first_line = (delimiter or "").join("x" * width).encode() + b"\n"  # it fixes the width
    parts: list[list[Coded]] = [[] for _ in range(width)]
    for end, piece in _pieces(body):
        if has_comments and b"#" in piece:
            piece = re.sub(COMMENT.encode(), b"", piece.replace(b"\r\n", b"\n"), flags=re.MULTILINE)
        try:
            frame = pd.read_csv(
                io.BytesIO(first_line + piece), sep=separator, header=None, dtype=object, na_filter=False,
                skip_blank_lines=False, skipinitialspace=True, low_memory=False,
            )  # fmt: skip
        except ValueError:
            return None
        for column_parts, name in zip(parts, frame):
            codes, texts = pd.factorize(frame[name].to_numpy()[1:])
            stripped = np.array([text.strip(BLANKS) for text in texts], dtype=np.dtypes.StringDType())
            column_parts.append(Coded(codes.astype(np.int32), stripped))
        if progress:
            progress("MB", end // 10**6, len(body) // 10**6)
    return [_joined(parts.pop(0)) for _ in range(width)]


def _pieces(body: memoryview) -> Iterator[tuple[int, bytes]]:
    """Yield the body in pieces, each after the position of its end. They end with a line, outside quotation marks."""
    start = 0
    while start < len(body):
        piece = bytes(body[start : start + _PIECE])
        if start + _PIECE < len(body):
            cut = piece.rfind(b"\n") + 1
            is_quoted = piece.count(b'"', 0, cut) % 2
            while is_quoted and cut:
                earlier = piece.rfind(b"\n", 0, cut - 1) + 1
                is_quoted, cut = (is_quoted + piece.count(b'"', earlier, cut)) % 2, earlier
            piece = piece[: cut or None]
        start += len(piece)
        yield start, piece


def _joined(parts: Sequence[Coded]) -> Coded:
    """Return consecutive parts of a column as one."""
    offsets = np.cumsum([0, *(part.texts.size for part in parts)], dtype=np.int32)
    codes = np.concatenate([part.codes + offset for part, offset in zip(parts, offsets)])
    return Coded(codes, np.concatenate([part.texts for part in parts]))


def coded_frame(frame: Any) -> list[Coded]:
    """Return the columns of a DataFrame as coded columns. A missing value becomes an empty cell."""
    import pandas as pd

    columns = []
    for _, column in frame.items():
        codes, values = pd.factorize(column)
        columns.append(Coded(codes % (len(values) + 1), np.array([*map(as_cell, values), ""], dtype=object)))
    return columns


def holds(column: Coded, text: str) -> Array:
    """Return whether each cell of a column is exactly this text."""
    return (column.texts == text).take(column.codes)

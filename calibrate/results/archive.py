"""A finished run as bytes, for resuming. Reading them runs no code, because nothing is pickled."""

import io
import json

import numpy as np

from .components import Block
from .format import strict
from .records import Run


def pack(run: Run) -> bytes:
    """Return a run as a NumPy archive, which holds its record as JSON and its components' columns as arrays."""
    blocks = run.blocks or []
    layout = [(block.group, list(block.columns)) for block in blocks] or None
    head = np.frombuffer(json.dumps([strict(run), layout]).encode(), dtype=np.uint8)
    columns = [column for block in blocks for column in block.columns.values()]
    file = io.BytesIO()
    np.savez(file, *(column.astype(str) if column.dtype == object else column for column in columns), head=head)
    return file.getvalue()


def unpack(data: bytes) -> Run:
    """Return the run that `pack` turned into these bytes."""
    with np.load(io.BytesIO(data), allow_pickle=False) as file:
        head, layout = json.loads(file["head"].tobytes())
        arrays = (file[f"arr_{i}"] for i in range(len(file) - 1))
        columns = (column.astype(object) if column.dtype.kind == "U" else column for column in arrays)
        blocks = layout and [Block(group, {tuple(path): next(columns) for path in paths}) for group, paths in layout]
    return Run.model_validate(head | {"blocks": blocks})

"""The one writer and the one reader of result.json, and its JSON Schema."""

import json
import math
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import orjson
from pydantic import BaseModel, ValidationError

from .. import limits
from ..errors import InputError
from ..files.columns import ROWS_AT_ONCE, number_texts
from ..files.text import decode, read_bytes
from .components import Block, blocks_from
from .records import RESULT_FORMAT, Component, Outcome, Run

#: What a command's components hold besides the keys of `Component`, and the same for each of their limit states.
_COMPONENT_KEYS = {
    "run": (("beta", "pf", "limit_states", "beta_start"), ()),
    "assess": (("beta", "pf", "limit_states"), ()),
    "design-values": (("beta", "pf", "limit_states", "check"), ("design", "ratios")),
    "moments": (("mean", "sd", "cov", "contributions"), ()),
}


def strict(value: Any) -> Any:
    """Return a copy in plain Python types, with None for NaN and infinity, which JSON lacks."""
    if type(value) is float:  # the commonest case comes first, for speed
        return value if math.isfinite(value) else None
    if type(value) in (str, int, bool):
        return value
    if isinstance(value, BaseModel):
        value = value.model_dump(exclude_unset=True)
    elif isinstance(value, (np.ndarray, np.generic)):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: strict(item) for key, item in value.items()}
    if isinstance(value, (list, tuple)):
        return [strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def write(outcome: Outcome, indent: int | None = 1) -> Iterator[str]:
    """Yield result.json in pieces, a component to a line, so that a million of them never sit in memory as text.

    Without an `indent` it is quicker, and harder for a person to read.
    """
    top = strict(outcome.model_dump(exclude_unset=True, exclude={"runs", "study", "explorer"}))
    yield json.dumps(top)[:-1] + ',\n"runs": ['
    for i, run in enumerate(outcome.runs):
        yield ",\n" * bool(i) + json.dumps(strict(run), indent=indent)[:-1].rstrip()
        if run.blocks is not None:
            yield ',\n "components": ['
            for j, lines in enumerate(lines for block in run.blocks for lines in _component_lines(block)):
                yield (",\n  " if j else "\n  ") + lines
            yield "\n ]"
        yield "\n}"
    yield f'],\n"study": {json.dumps(strict(outcome.study))}'
    if outcome.explorer is not None:
        yield f',\n"explorer": {json.dumps(strict(outcome.explorer), separators=(",", ":"))}'
    yield "}\n"


def _component_lines(block: Block) -> Iterator[str]:
    """Yield the JSON of a block's components, a line for each and many lines at a time.

    The rows of a block share their layout, so one template is made and each row's values are filled into it.
    """
    columns, order = list(block.columns.values()), list[int]()

    def layout(item: Any) -> str:
        if isinstance(item, dict):
            return "{" + ", ".join(f"{layout(key)}: {layout(value)}" for key, value in item.items()) + "}"
        if isinstance(item, int):
            order.append(item)
            return "%s"
        return json.dumps(item).replace("%", "%%")

    line = layout(block.nested(range(len(columns))))
    for first in range(0, block.size, ROWS_AT_ONCE):
        parts = (columns[i][first : first + ROWS_AT_ONCE] for i in order)
        texts = [list(map(json.dumps, part)) if part.dtype == object else number_texts(part) for part in parts]
        yield ",\n  ".join(map(line.__mod__, zip(*texts)))


def read(file: Path) -> Outcome:
    """Return the result in a file. Raise InputError, naming the key at fault, unless it holds a whole result."""
    text = decode(read_bytes(file, limits.RESULT_BYTES), str(file))[0]
    try:
        data = _parse(text)
        if data["format"] > RESULT_FORMAT:
            raise InputError(f"{file}: format {data['format']} is newer than this release reads; upgrade calibrate")
        return Outcome.model_validate(data | {"runs": [_with_blocks(run, data["command"]) for run in data["runs"]]})
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
        raise InputError(
            f"{file}: not a result written by calibrate ({_reason(error)}); make one with --out or --json"
        ) from None


def _parse(text: str) -> Any:
    """Return the data of a JSON text, with None for any NaN or Infinity in it."""
    try:
        return orjson.loads(text)
    except ValueError:  # another program may have saved it again, with NaN
        return json.loads(text, parse_constant=lambda _: None)


def _with_blocks(run: Mapping[str, Any], command: str) -> dict[str, Any]:
    """Return a run's data with its components as blocks, after checking their number and their keys."""
    head = {key: value for key, value in run.items() if key != "components"}
    if "components" not in run:
        return head
    blocks = blocks_from(run["components"])
    keys, inner_keys = _COMPONENT_KEYS.get(command, ((), ()))
    for block in blocks:  # a block's rows all have the same keys, so the first stands for them
        record = block.records(slice(1))[0]
        Component.model_validate(record)
        missing_keys = [key for key in keys if key not in record]
        missing_keys += [
            key
            for limit_state in record.get("limit_states", {}).values()
            for key in inner_keys
            if key not in limit_state
        ]
        if missing_keys:
            raise KeyError(missing_keys[0])
    if (count := sum(block.size for block in blocks)) != run["count"]:
        raise ValueError(f"a run has {count:,} of its {run['count']:,} components")
    return head | {"blocks": blocks}


def _reason(error: Exception) -> str:
    """Return in a few words what an error in reading says is wrong with the file."""
    if isinstance(error, KeyError):
        return f"{error} is missing"
    if not isinstance(error, ValidationError):
        return str(error)
    first = error.errors()[0]
    place = ".".join(map(str, first["loc"]))
    if first["type"] == "missing":
        return f"'{first['loc'][-1]}' is missing, at {place}"
    return f"{place}: " * bool(place) + re.sub("^Value error, ", "", first["msg"])


def json_schema() -> dict[str, Any]:
    """Return the JSON Schema of result.json."""
    schema, component = Outcome.model_json_schema(), Component.model_json_schema()
    schema["$defs"] |= component.pop("$defs") | {"Component": component}
    schema["$defs"][Run.__name__]["properties"]["components"] = {
        "type": "array",
        "items": {"$ref": "#/$defs/Component"},
    }
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **schema, "title": "calibrate result"}

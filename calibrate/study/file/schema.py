"""The layout of a study file, and its validation with every mistake reported at once."""

import dataclasses
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Discriminator, Field, Tag, ValidationError, model_validator
from pydantic.json_schema import SkipJsonSchema

from ... import limits
from ...errors import InputError, _suggest
from ...files.numbers import is_number
from . import entries as e
from . import fields as f

FORMAT = 1
_TAGS = ("<formula>", "<checks>")
_FILES = "<tables>"
TABLE_KEYS = ("table", "tables", "sheet", "decimal", "encoding")
#: With one text, these keys of [space] say how its `table` is reshaped. With a list, they are axes like any other.
RESHAPING = ("names", "values", "rows")
WEIGHT, SOURCE = "weight", "source"
Rule = Annotated[
    Annotated[f.Formula, Tag(_TAGS[0])] | Annotated[e.Smallest, Tag(_TAGS[1])],
    Discriminator(lambda value: _TAGS[isinstance(value, Mapping)]),
]


class _Open(BaseModel):
    """A section whose keys, apart from a few, are names that the user chooses."""

    model_config = ConfigDict(extra="allow")


class Space(_Open):
    """The design space. Each key is an axis, apart from those that name tables and say how to read them."""

    __pydantic_extra__: dict[str, e.AxisEntry] = Field(init=False)
    table: f.TableSource | None = None
    sheet: str | int | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    #: The key `tables`, unless that is an axis, as it could be before there was such a key.
    files: SkipJsonSchema[list[e.TableEntry]] = Field(default=[], alias="<tables>")

    @model_validator(mode="before")
    @classmethod
    def _set_tables_apart(cls, data: Any) -> Any:
        """Move the key `tables` to the field `files` if it lists tables, so that it is not read as an axis."""
        if isinstance(data, Mapping) and names_tables(data.get("tables")):
            return {_FILES if key == "tables" else key: value for key, value in data.items()}
        return data

    def entries(self, raw_section: Mapping[str, Any]) -> dict[str, Any]:
        """Return its axes and its keys about tables, in the order in which the user wrote them in `raw_section`."""
        about_tables = {key: getattr(self, key) for key in TABLE_KEYS if key in self.model_fields_set}
        validated_entries = about_tables | ({"tables": self.files} if self.files else {}) | (self.model_extra or {})
        texts = {key: entry for key, entry in raw_section.items() if _is_a_key(key, entry)}
        return {key: texts.get(key, validated_entries[key]) for key in raw_section if key in validated_entries}


def _is_a_key(name: str, entry: Any) -> bool:
    """Return whether an entry of [space] is a setting given as text. Any other text is an axis with one label."""
    return name in (*RESHAPING, WEIGHT, SOURCE) and isinstance(entry, str) and not is_number(entry.strip())


def names_tables(entry: Any) -> bool:
    """Return whether a space's key `tables` lists tables, rather than being an axis of that name."""
    return isinstance(entry, list) and any(map(_names_a_table, entry))


def _names_a_table(entry: Any) -> bool:
    """Return whether a list's item is a table: a file name such as "a.csv", or anything but a text or a number."""
    if isinstance(entry, str):
        return bool(re.search(r"\.(csv|tsv|txt|dat|xls[xm]?|ods)$", entry, re.IGNORECASE))
    return not isinstance(entry, int | float)


class Sweep(_Open):
    """The names to sweep, each with its values. The values of a name in `pool` form one population."""

    __pydantic_extra__: dict[str, Annotated[list[f.Number], Field(min_length=1)]] = Field(init=False)
    objective: Annotated[list[Annotated[Any, *f.OBJECTIVE]], Field(min_length=1)] | None = None
    pool: list[str] = []


class Uncertainty(_Open):
    """The uncertain inputs, each with its distribution, and the settings of the draws from them."""

    __pydantic_extra__: dict[str, e.Variable] = Field(init=False)
    draws: Annotated[int, f.whole(10, limits.DRAWS), f.WHOLE] = 200
    seed: f.Seed = 0
    level: f.Share = 0.9
    bootstrap: list[str] | None = None


@dataclass(frozen=True, kw_only=True)
class Group:
    """A material or load type. Its entries are laid over the study's top-level ones."""

    weight: f.NotNegative = 1.0
    constants: Mapping[str, f.Number] = field(default_factory=dict)
    space: Any = field(default_factory=dict)
    define: Mapping[str, f.Formula] = field(default_factory=dict)
    variables: Mapping[str, e.Variable] = field(default_factory=dict)
    design: Mapping[str, Rule] = field(default_factory=dict)
    limit_states: Mapping[str, f.Formula] = field(default_factory=dict)
    survived: Mapping[str, f.Formula] = field(default_factory=dict)
    correlation: Sequence[e.CorrelationEntry] = ()
    target: e.TargetEntry | None = None


@dataclass(frozen=True, kw_only=True)
class Layer(Group):
    """A group, or the top level, once validated."""

    space: Space = field(default_factory=Space)


class Spec(BaseModel):
    """A whole study file."""

    model_config = ConfigDict(extra="forbid", title="calibrate study file")

    format: Literal[1] = 1
    title: str = ""
    description: str = ""
    #: These two are followed before the study is validated.
    extends: str | None = None
    settings: dict[str, Any] = Field(default={}, alias="set")
    #: The scenario that is today's code.
    baseline: str | None = None
    constants: dict[str, f.Number] = {}
    space: Space = Field(default_factory=Space)
    define: dict[str, f.Formula] = {}
    variables: dict[str, e.Variable] = {}
    correlation: list[e.CorrelationEntry] = []
    factors: dict[str, e.FactorEntry] = {}
    design: dict[str, Rule] = {}
    limit_states: dict[str, f.Formula] = {}
    survived: dict[str, f.Formula] = {}
    groups: dict[str, Layer] = {}
    target: e.TargetEntry | None = None
    calibration: e.Calibration = Field(default_factory=e.Calibration)
    sweep: Sweep = Field(default_factory=Sweep)
    uncertainty: Uncertainty | None = None
    moments: e.Moments = Field(default_factory=e.Moments)
    report: e.Report = Field(default_factory=e.Report)
    #: They are laid over the study before it is validated.
    scenarios: dict[str, dict[str, Any]] = {}

    def top(self) -> Layer:
        """Return the study's top-level entries in the form of a group."""
        return Layer(**{key: getattr(self, key) for key in _KEYS["groups"] if key != "weight"})


def _keys(entry: Any) -> list[str]:
    """Return the keys of an entry's class as a study file spells them, such as `from` for the field `from_`."""
    return [item.name.rstrip("_") for item in dataclasses.fields(entry)]


_KEYS = {
    "groups": _keys(Layer),
    "space": _keys(e.Axis),
    "variables": _keys(e.Variable),
    "uncertainty": _keys(e.Variable),
    "factors": _keys(e.Factor),
    "design": _keys(e.Smallest),
    "correlation": _keys(e.Correlation),
    "target": _keys(e.Target),
    "calibration": _keys(e.Calibration),
    "moments": _keys(e.Moments),
    "report": _keys(e.Report),
}
_TOP_KEYS = ("title", "description", "baseline", "extends", "set")  # TOML puts a key into the section above it
_OTHER_NAMES = {"std": "sd", "stdev": "sd", "sigma": "sd", "mu": "mean", "type": "dist", "distribution": "dist"}
_NAMED = ("constants", "space", "define", "variables", "factors", "design")


_TYPED = (
    e.Axis,
    e.Variable,
    e.Factor,
    e.Smallest,
    e.Correlation,
    e.Target,
    e.Calibration,
    Group,
    e.Prior,
    e.Column,
    e.Report,
    e.CodeTable,
    e.TableFile,
)


def plain(value: Any, depth: int = 0) -> Any:
    """Return a new copy made of dicts and lists, from typed objects, tuples and arrays, without keys set to None."""
    if depth > 14:
        raise InputError("the study is nested too deeply")
    if isinstance(value, _TYPED):
        value = {key.rstrip("_"): item for key, item in e.given(value).items()}
    if isinstance(value, Mapping):
        if hasattr(value.get("space"), "columns"):  # a DataFrame as the whole space
            value = {**value, "space": {"table": value["space"]}}
        return {str(key): plain(item, depth + 1) for key, item in value.items() if item is not None}
    if hasattr(value, "tolist"):
        return value.tolist()
    return [plain(item, depth + 1) for item in value] if isinstance(value, list | tuple | range) else value


@dataclass
class Validated:
    """The valid part of a study, as `spec` and as plain data, with a message for each mistake in the rest."""

    spec: Spec
    raw: dict[str, Any]
    errors: list[str]
    #: Names whose entries were wrong and have been left out, so that the rest can still be checked.
    dropped: set[str]
    #: Sections from which something has been left out.
    damaged: set[str]


def validate(raw: Mapping[str, Any]) -> Validated:
    """Validate a study, and return its valid part with all the mistakes.

    Wrong entries are removed and the rest is validated again. Raise InputError if eight rounds leave no valid part.
    """
    data = plain(raw)
    version = data.get("format", FORMAT)
    if isinstance(version, int | float) and version > FORMAT:
        raise InputError(f"format = {version} is newer than this release reads (format {FORMAT}); upgrade calibrate")
    for name, section in data.items():
        if isinstance(section, dict) and len(section) > limits.ENTRIES:
            raise InputError(f"{name}: more than the limit of {limits.ENTRIES:,} entries")
    errors: list[str] = []
    dropped, damaged, reported_places = set[str](), set[str](), set[tuple[Any, ...]]()
    for _ in range(8):
        try:
            return Validated(Spec.model_validate(data), data, errors, dropped, damaged)
        except ValidationError as failure:
            failures = [
                (tuple("tables" if part == _FILES else part for part in item["loc"] if part not in _TAGS), item)
                for item in failure.errors()
            ]
        earlier_places = set(reported_places)
        for place, item in reversed(failures):
            place_in_group = place[2:] if place[0] == "groups" and len(place) > 2 else place
            entry = place[: len(place) - len(place_in_group) + 2]
            is_unknown_key = item["type"] in ("extra_forbidden", "unexpected_keyword_argument")
            reported_places.update({entry, place[:-1]} if is_unknown_key and len(place_in_group) > 1 else {entry})
            damaged.add(str(place_in_group[0]))
            removed_value = _remove(data, place if is_unknown_key else entry)
            if len(place_in_group) == 1 and isinstance(removed_value, dict):
                dropped.update(removed_value)
                damaged.add("*")
            elif not is_unknown_key and len(place_in_group) > 1 and place_in_group[0] in _NAMED:
                dropped.add(
                    "*" if place_in_group[:2] in (("space", "table"), ("space", "tables")) else str(place_in_group[1])
                )
        errors += [_message(place, item) for place, item in failures if place not in earlier_places]
    raise InputError("\n".join(errors))


def overridden(section: str, entry: Any, **changes: Any) -> Any:
    """Return a section's entry with command options laid over it, validated. An option that is None has no effect."""
    if all(value is None for value in changes.values()):
        return entry
    try:
        return getattr(Spec.model_validate({section: plain(e.given(entry)) | plain(changes)}), section)
    except ValidationError as failure:
        raise InputError("\n".join(f"--{_message(item['loc'][1:], item)}" for item in failure.errors())) from None


def _remove(data: Any, place: tuple[Any, ...]) -> Any:
    """Remove the value at a path of keys from nested data, and return it, or None if there is none."""
    try:
        for part in place[:-1]:
            data = data[part]
        return data.pop(place[-1])
    except (KeyError, IndexError, TypeError, AttributeError):
        return None


def _message(place: tuple[Any, ...], item: Mapping[str, Any]) -> str:
    """Return one of pydantic's errors in the study's own terms, after the key at which it occurred."""
    key = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in place).lstrip(".")
    kind, word = item["type"], str(place[-1])
    if kind in ("extra_forbidden", "unexpected_keyword_argument"):
        if "target" in place[:-1] and isinstance(item["input"], Mapping) and "period" in item["input"]:
            return f"{key}: {e.periods_by_groups({word: item['input']['period']})}"
        section = place[2] if place[0] == "groups" and len(place) > 3 else place[0]
        known_keys = (
            [model_field.alias or name for name, model_field in Spec.model_fields.items()]
            if len(place) == 1
            else _KEYS.get(section, [])
        )
        known_keys = (
            _keys(e.Prior) if "prior" in place[2:-1] else _keys(e.TableFile) if "tables" in place[:-2] else known_keys
        )
        known_keys = _keys(e.CodeTable) if place[:2] == ("report", "tables") else known_keys
        if len(place) > 1 and word in _TOP_KEYS and word not in known_keys:
            return f"{key}: unknown key. If it is meant for the whole study, move it above the first [section]"
        usual_name = _OTHER_NAMES.get(word.casefold(), word)
        return f"{key}: unknown key. {_suggest(usual_name if usual_name in known_keys else word, known_keys)}"
    if place == ("uncertainty", "by"):
        return f"{key}: by belongs beside a variable's data, and each label's fit is then drawn; move it there"
    if kind == "missing":
        return f"{key}: this is required"
    if kind in ("dict_type", "dataclass_type", "model_type"):
        return f"{key}: this must be a table of keys, such as {{ key = value }}, not {item['input']!r:.40}"
    if kind in ("list_type", "tuple_type", "sequence_str", "is_instance_of"):
        hint = "; write each correlation under [[correlation]]" if word == "correlation" else ""
        hint = "; write each table under [[report.tables]]" if place == ("report", "tables") else hint
        return f"{key}: this must be a list in square brackets{hint}"
    if place[-2:-1] == ("factors",) and "takes no formula" in item["msg"]:
        per_label = f'{{ start = "{item["input"]:.40}", per = "LABEL", fixed = [each label] }}'
        return f"{key}: {item['input']!r:.40} is not a number. To fix one value for each label, write {per_label}"
    return f"{key}: {item['msg'].removeprefix('Value error, ').replace('Input should', 'this should')}"


def json_schema() -> dict[str, Any]:
    """Return the JSON Schema for editors. It describes shapes only; `calibrate check` is the full test."""
    schema = Spec.model_json_schema()
    for name, part in schema["$defs"].items():
        if name not in ("Space", "Sweep", "Uncertainty"):
            part["additionalProperties"] = False
        for key in part.get("properties", {}).values():
            if key.get("default", 0) in (None, float("inf"), float("-inf")):
                del key["default"]
    axis = schema["$defs"]["Space"]["additionalProperties"]
    for key in (*RESHAPING, WEIGHT, SOURCE):
        schema["$defs"]["Space"]["properties"][key] = {"anyOf": [{"type": "string"}, axis]}
    list_of_tables = {"type": "array", "items": {"type": ["string", "object", "number"]}}
    schema["$defs"]["Space"]["properties"]["tables"] = {
        "anyOf": [list_of_tables, schema["$defs"]["Space"]["additionalProperties"]]
    }
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **schema}

"""The entries of a study. They are both the file's schema and the typed objects of the Python API."""

import unicodedata
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator, WithJsonSchema

from ... import limits
from ...files.numbers import is_number
from ...probability.families import FAMILIES
from ...reliability.form import SEARCHES
from ...reliability.sorm import FORMULAS
from . import fields as f


def _names(value: Any) -> Any:
    """Return a text of names with commas between them as a list. Any other value is returned as it is."""
    return [name.strip() for name in value.split(",") if name.strip()] if isinstance(value, str) else value


#: Between the names, and between the labels, of several columns that count as one.
JOINT = ", "


def _joint(names: str | Sequence[str]) -> str:
    """Return one name, or several names joined into one."""
    return names if isinstance(names, str) else JOINT.join(names)


def _marks(value: Any) -> list[float | str]:
    """Read `missing`, the marks for no observation: one or several, each a number or a text."""
    return [
        mark if isinstance(mark, str) else f.number(mark)
        for mark in (value if isinstance(value, list | tuple) else [value])
    ]


def _axis_values(values: Any) -> list[Any]:
    """Read the values of an axis: as labels if none of them is a number, and otherwise as numbers."""
    if not isinstance(values, list):
        raise ValueError("this must be a list in square brackets")
    are_labels = all(isinstance(value, str) and not is_number(value) for value in values)
    return (
        [unicodedata.normalize("NFC", value) for value in values]
        if are_labels
        else [f.number(value) for value in values]
    )


@dataclass(frozen=True, kw_only=True)
class Axis:
    """Values of one name in the design space: a list, or `count` even steps from `from_` to `to`."""

    values: Annotated[Sequence[float | str], PlainValidator(_axis_values), WithJsonSchema({"type": "array"})] | None = (
        None
    )
    weights: Sequence[f.NotNegative] | None = None
    from_: Annotated[f.NumberOrFormula | None, Field(alias="from")] = None
    to: f.NumberOrFormula | None = None
    count: Annotated[int, f.whole(1, limits.COMPONENTS), f.WHOLE] | None = None

    @property
    def has_formula(self) -> bool:
        """Whether either end is a formula."""
        return isinstance(self.from_, str) or isinstance(self.to, str)


@dataclass(frozen=True)
class TableFile:
    """One of a space's `tables`, with the options for reading it.

    Each label in the column `names` becomes a column, with the numbers of `values`. `rows` is a formula that says which
    rows are kept after that.
    """

    table: f.TableSource
    _: KW_ONLY
    sheet: str | int | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    names: Annotated[str | Sequence[str], AfterValidator(_joint)] | None = None
    values: str | None = None
    rows: str | None = None
    source: str | None = None


@dataclass(frozen=True, kw_only=True)
class Prior:
    """What was known before the tests: a mean worth `n` results, and an `sd` with `dof` degrees of freedom.

    For a lognormal variable they are of its logarithm.
    """

    mean: f.Number
    n: f.NotNegative
    sd: f.NotNegative = 0.0
    dof: f.NotNegative = 0.0


@dataclass(frozen=True, kw_only=True)
class CodeTable:
    """A table as the code would print it: the formula `value`, for each label of `rows` and of any `columns`."""

    rows: str
    value: str
    columns: str | None = None
    title: str = ""
    decimals: Annotated[int, f.whole(0, 10), f.WHOLE] = 2


_LISTS = WithJsonSchema({"type": "object", "additionalProperties": {"type": ["array", "object"]}})


def _explored(table: Any) -> dict[str, list[float | str]]:
    """Read [report.explore]. TOML reads the unquoted key Q.cov as a table within a table, so such keys are joined."""
    if not isinstance(table, Mapping):
        raise ValueError('this must be a table of names and lists, such as "Q.cov" = [0.2, 0.3]')
    values_by_name: dict[str, list[float | str]] = {}
    for name, values in table.items():
        if isinstance(values, Mapping) and values and not values.keys() & {"from", "to", "count"}:
            values_by_name |= _explored({f"{name}.{key}": inner for key, inner in values.items()})
        elif not isinstance(values, list) or not values:
            raise ValueError(f"'{name}' needs a list of values in square brackets, such as [0.2, 0.3]")
        elif name == "objective" and any(map(callable, values)):
            raise ValueError("'objective' takes the names of built-in objectives here")
        else:
            read: Callable[[Any], Any] = f.read_objective if name == "objective" else f.number
            try:
                values_by_name[name] = list(dict.fromkeys(map(read, values)))
            except ValueError as error:
                raise ValueError(f"'{name}': {error}") from None
    return values_by_name


@dataclass(frozen=True, kw_only=True)
class Report:
    """What the report and the explorer show.

    `by` names one or two labels or axes to tabulate β by, and `show` the definitions to give with each component.
    `explore` lists the values that the explorer offers for some inputs, by their what-if names.
    """

    by: Annotated[Sequence[str], BeforeValidator(_names), Field(max_length=2)] = ()
    show: Annotated[Sequence[str], BeforeValidator(_names)] = ()
    tables: Sequence[CodeTable] = ()
    explore: Annotated[Mapping[str, Sequence[float | str]] | None, PlainValidator(_explored), _LISTS] = None


@dataclass(frozen=True)
class Column:
    """In place of a variable's `dist` or `model`: each component takes the one that this column of the space names."""

    column: str


def _name_or_column(read: Callable[[Any], str], names: Sequence[str] = ()) -> tuple[Any, Any]:
    """Return the validator and JSON Schema of a key that takes a name or { column = "NAME" }.

    `read` checks a name, and `names` are those that an editor suggests.
    """

    def validate(value: Any) -> str | Column:
        if isinstance(value, str):
            return read(value)
        if isinstance(value, Mapping) and value.keys() == {"column"} and isinstance(value["column"], str):
            return Column(value["column"])
        raise ValueError(f'this must be a name in quotes, or {{ column = "NAME" }}, not {value!r:.40}')

    column = {"type": "object", "properties": {"column": {"type": "string"}}, "required": ["column"]}
    choices = [*[{"enum": list(names)}] * bool(names), {"type": "string"}, column]
    return PlainValidator(validate), WithJsonSchema({"anyOf": choices})


@dataclass(frozen=True)
class Variable:
    """A random variable, by the moments of the variable itself. `bias` is mean / nominal."""

    dist: Annotated[str | Column, *_name_or_column(f.read_distribution, list(FAMILIES))] | None = None
    _: KW_ONLY
    mean: f.Formula | None = None
    nominal: f.Formula | None = None
    bias: f.PositiveFormula | None = None
    fractile: f.Probability | None = None
    cov: f.Spread | None = None
    sd: f.Spread | None = None
    lower: f.Formula | None = None
    upper: f.Formula | None = None
    shape: f.Formula | None = None
    shift: f.Formula | None = None
    parameters: Mapping[str, f.Formula] | None = None
    model: Annotated[str | Column, *_name_or_column(str)] | None = None
    maximum_of: f.PositiveFormula | None = None
    period: f.PositiveFormula | None = None
    renewal: f.PositiveFormula | None = None
    occurs: f.Chance | None = None
    truncate: tuple[f.OpenFormula, f.OpenFormula] | None = None
    companion_of: str | None = None
    data: f.TableSource | None = None
    statistics: Annotated[str, *f.choice("statistics", ("sample", "predictive"))] | None = None
    known_cov: f.Positive | None = None
    prior: Prior | None = None
    column: str | None = None
    measured: str | None = None
    predicted: str | None = None
    tail: f.Share | None = None
    sheet: str | int | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    by: Annotated[str | Sequence[str], AfterValidator(_joint)] | None = None
    date: str | None = None
    year_starts: Annotated[int, f.whole(1, 12), f.WHOLE] | None = None
    missing: (
        Annotated[
            Sequence[float | str] | float | str,
            PlainValidator(_marks),
            WithJsonSchema({"type": ["array", "number", "string"]}),
        ]
        | None
    ) = None
    censored: str | None = None
    detrend: bool | None = None
    basic_cov: f.NotNegative | None = None
    hazard: f.TableSource | None = None
    rows: str | None = None
    years: f.Positive | None = None
    source: str | None = None


@dataclass(frozen=True)
class Factor:
    """A free factor. `start` is today's code value.

    With `per`, there is one for each value of a label, an axis or "group". `start` may then name a column, and the
    values that are `fixed` stay at their start. With `classes`, the members share at most so many values.
    """

    start: f.NumberOrFormula
    min: f.Bound = float("-inf")
    max: f.Bound = float("inf")
    _: KW_ONLY
    per: Annotated[str | Sequence[str], AfterValidator(_joint)] | None = None
    fixed: Sequence[str | float] | None = None
    classes: Annotated[int, f.whole(1, limits.MAP_MEMBERS), f.WHOLE] | None = None
    round_to: f.Positive | None = None
    source: str | None = None


@dataclass(frozen=True)
class Smallest:
    """A design value: the smallest within `between` that satisfies all the checks."""

    satisfies: Annotated[Sequence[f.Formula], BeforeValidator(lambda v: [v] if isinstance(v, str) else v)]
    between: tuple[f.Formula, f.Formula]


@dataclass(frozen=True)
class Correlation:
    """The Pearson correlation of two variables."""

    between: tuple[str, str]
    rho: f.Rho


def _one_period(value: Any) -> Any:
    """Refuse a target's `period` that is a table or a list, and return any other as it is."""
    if isinstance(value, Mapping | list):
        raise ValueError(periods_by_groups(value if isinstance(value, Mapping) else {}))
    return value


def periods_by_groups(periods: Mapping[str, Any]) -> str:
    """Return the message that says why a limit state cannot have its own period, and what to write instead."""
    groups = "".join(
        f'\n    [groups.{state}]\n    limit_states.{state} = "…"\n    target = {{ beta = …, period = {years} }}'
        for state, years in list((periods or {"uls": 50, "sls": 1}).items())[:3]
    )
    return (
        "the limit states of one component share their period, because they share its loads. For a period each, move "
        f"each limit state into a group of its own; the groups share the rest of the study:{groups}"
    )


def _by_limit_state(value: Any) -> Any:
    """Read a target's `beta`: a number or a formula, or a table of those by limit state."""
    if isinstance(value, Mapping) and any(isinstance(entry, Mapping) and "period" in entry for entry in value.values()):
        raise ValueError(
            periods_by_groups(
                {state: entry.get("period", 50) for state, entry in value.items() if isinstance(entry, Mapping)}
            )
        )
    return (
        {str(state): f.formula(entry) for state, entry in value.items()}
        if isinstance(value, Mapping)
        else f.formula(value)
    )


@dataclass(frozen=True, kw_only=True)
class Target:
    """One of `beta` (which may be a table by limit state), `pf` or `name`. With `alpha`, the target is α·β."""

    beta: Annotated[Any, PlainValidator(_by_limit_state), WithJsonSchema({"type": ["number", "string", "object"]})] = (
        None
    )
    pf: f.Probability | None = None
    name: str | None = None
    period: Annotated[f.PositiveFormula, BeforeValidator(_one_period)] | None = None
    alpha: f.Alpha | None = None
    source: str | None = None


@dataclass(frozen=True, kw_only=True)
class Calibration:
    """What is minimised and how β is computed. `objective` may be a function of the arrays (β, β_T)."""

    objective: Annotated[str | Callable[..., Any], *f.OBJECTIVE] = "squared"
    c: f.Positive = 4.35
    cost: f.Formula | None = None
    vary: str | Mapping[str, str] | None = None
    max_shortfall: f.Number | None = None
    constraints: Sequence[str] = ()
    max_changes: Annotated[int, f.whole(0, limits.MAP_MEMBERS), f.WHOLE] | None = None
    round_to: f.Positive | None = None
    combine: Annotated[str, *f.choice("combination", ("min", "each", "series"))] = "min"
    starts: Annotated[int, f.whole(1, 1000), f.WHOLE] | None = None
    method: Annotated[str, *f.METHOD] = "form"
    seed: f.Seed = 0
    samples: Annotated[int, f.whole(10, limits.SAMPLES), f.WHOLE] | None = None
    target_cov: f.NotNegative = 0.03
    search: Annotated[str, *f.choice("search", SEARCHES, {"hlrf": "ihlrf"})] = "hlrf"
    sorm_formula: Annotated[str, *f.choice("formula", FORMULAS, {FORMULAS[1]: "hohenbichler"})] = "breitung"
    sorm_fit: Annotated[str, *f.choice("fit", ("curvature", "points"), {"points": "point pointfitting"})] = "curvature"
    step: Annotated[float, f.limited(f.number, lambda v: 1e-8 <= v <= 1, "between 1e-8 and 1"), f.NUMERIC] = 1e-4
    check_design_points: bool = True
    check_accuracy: bool = True
    verify: bool = False
    slopes: bool = False
    sensitivities: bool = False


@dataclass(frozen=True, kw_only=True)
class Moments:
    """Defaults for `calibrate moments`. Monte Carlo keeps only the draws that satisfy `given`."""

    of: f.Formula | None = None
    method: Annotated[str, *f.choice("method", ("linear", "monte-carlo"), {"monte-carlo": "mc"})] = "linear"
    k: f.Positive = 1.0
    given: Sequence[f.Formula] = ()


def given(entry: Any) -> dict[str, Any]:
    """Return the keys of an entry that are not None, with their values."""
    return {key: value for key, value in vars(entry).items() if value is not None}


def _check_axis(axis: Axis) -> Axis:
    """Return the axis, or raise ValueError if its values, ends, count and weights do not fit together."""
    if given(axis).keys() - {"weights"} not in ({"values"}, {"from_", "to", "count"}):
        raise ValueError("give either values, or from, to and count")
    size = len(axis.values) if axis.values is not None else axis.count
    if not size:
        raise ValueError("give at least one value")
    if axis.count == 1 and axis.from_ != axis.to:
        raise ValueError("count must be at least 2 to include both ends")
    if axis.weights is not None and len(axis.weights) != size:
        raise ValueError(f"there are {size} values but {len(axis.weights)} weights; give one weight for each")
    if axis.weights is not None and not any(axis.weights):
        raise ValueError("all weights are zero; make at least one positive")
    return axis


def _check_factor(factor: Factor) -> Factor:
    """Return the factor, or raise ValueError if its start, bounds, `per` and `fixed` do not fit together."""
    if factor.min > factor.max:
        raise ValueError(f"min ({factor.min:g}) is above max ({factor.max:g})")
    if factor.per is None and factor.fixed is not None:
        raise ValueError("fixed needs per; to fix a single factor, give it as a bare number")
    if factor.per is None and isinstance(factor.start, str):
        raise ValueError(f"start must be a number, not {factor.start[:40]!r}; only with per may it be a name")
    if not isinstance(factor.start, str) and not factor.min <= factor.start <= factor.max:
        raise ValueError(f"start ({factor.start:g}) must lie between min ({factor.min:g}) and max ({factor.max:g})")
    return factor


def _check_target(target: Target) -> Target:
    """Return the target, or raise ValueError if it has more than one of `beta`, `pf` and `name`."""
    if len(given(target).keys() - {"period", "alpha", "source"}) > 1:
        raise ValueError("give only one of beta, pf and name")
    return target


def _check_pair(entry: Correlation) -> Correlation:
    """Return the correlation, or raise ValueError if it names one variable twice."""
    if entry.between[0] == entry.between[1]:
        raise ValueError(f"between names {entry.between[0]} twice; name two different variables")
    return entry


def _fixed(value: Any) -> Any:
    """Expand a bare number in [factors] into a fixed factor, whose start and bounds are that number."""
    return value if isinstance(value, Mapping) else dict.fromkeys(("start", "min", "max"), f.number(value))


def _listed(value: Any) -> Any:
    """Expand a list or a single value in [space] into an axis with those values."""
    return value if isinstance(value, Mapping) else {"values": value if isinstance(value, list) else [value]}


def _table_entry(value: Any) -> Any:
    """Expand an entry of `tables` into the keys of a `TableFile`. It may name a file, or hold the columns itself."""
    if not isinstance(value, Mapping):
        return {"table": value}
    is_file = {
        key: key == "table" or (key in ("file", "path") and not isinstance(item, list)) for key, item in value.items()
    }
    if any(is_file.values()):
        return {"table" if is_file[key] else key: item for key, item in value.items()}
    options = {
        key: item
        for key, item in value.items()
        if key in ("names", "values", "rows", "source") and isinstance(item, str)
    }
    return {"table": _small_table({key: item for key, item in value.items() if key not in options}), **options}


def _small_table(columns: Mapping[str, Any]) -> f.Columns:
    """Return a table that is written in the study, after checking that its columns are lists of one length."""
    lists = {header: column for header, column in columns.items() if isinstance(column, list) and column}
    if not lists:
        raise ValueError(
            'name a file, as in { table = "members.csv" }, or write columns, as in { cc = ["CC1", "CC2"] }'
        )
    first_header = next(iter(lists))
    for header, column in columns.items():
        if header not in lists or not all(isinstance(cell, str | int | float) for cell in column):
            raise ValueError(f"the column {header} must be a list of numbers or labels, with one for each row")
        if len(column) != len(lists[first_header]):
            raise ValueError(
                f"{first_header} has {len(lists[first_header])} values but {header} has {len(column)}; "
                "give each column one for each row"
            )
    return f.Columns(columns)


TableEntry = Annotated[TableFile, BeforeValidator(_table_entry)]
AxisEntry = Annotated[
    Axis,
    BeforeValidator(_listed, json_schema_input_type=Axis | list[float | str] | float),
    AfterValidator(_check_axis),
]
FactorEntry = Annotated[
    Factor, BeforeValidator(_fixed, json_schema_input_type=Factor | float | str), AfterValidator(_check_factor)
]
TargetEntry = Annotated[Target, AfterValidator(_check_target)]
CorrelationEntry = Annotated[Correlation, AfterValidator(_check_pair)]

"""The kinds of value in a study file, each with the spellings that it accepts."""

import math
import numbers
import os
import re
from collections.abc import Callable, Iterable, Mapping
from typing import Annotated, Any

from pydantic import PlainValidator, WithJsonSchema

from ...errors import _suggest
from ...files.numbers import is_number, read_number
from ...optimise.objectives import NAMES as OBJECTIVES
from ...probability.families import FAMILIES

METHODS = ("form", "sorm", "line-sampling", "importance", "monte-carlo", "directional", "subset", "mvfosm")
_DISTRIBUTION_SPELLINGS = {
    "normal": "gaussian gauss norm n",
    "lognormal": "lognorm ln logn",
    "gumbel": "gumbelmax gumbelr gumbellargest typei type1 typeilargest type1largest typeimax ev1 evi "
    "extremevaluetypei extremevaluetype1 extremetypei extremevalue1 extremevaluei",
    "gumbel_min": "gumbell gumbelsmallest typeismallest type1smallest typeimin ev1min",
    "frechet": "fréchet typeii type2 typeiilargest ev2 evii",
    "weibull": "weibullmin typeiii type3 typeiiismallest ev3 eviii",
    "student": "t studentt studentst",
    "log_student": "logt logstudentt",
    "uniform": "rectangular",
    "exponential": "exp expon shiftedexponential",
    "gev": "generalisedextremevalue generalizedextremevalue",
}
_OBJECTIVE_SPELLINGS = {
    "squared": "square squares leastsquares quadratic",
    "hansen-ditlevsen": "hansenandditlevsen ditlevsen hd",
    "log-pf": "log10pf",
    "resistance": "nbs577",
}
_METHOD_SPELLINGS = {
    "line-sampling": "lines line ls",
    "importance": "importancesampling is",
    "monte-carlo": "mc mcs crudemontecarlo",
    "directional": "directionalsimulation directionalsampling",
    "subset": "subsetsimulation",
}


def number(value: Any, *, infinite: bool = False) -> float:
    """A number, or text such as "10%"."""
    if isinstance(value, str):
        result = read_number(value.strip(), ".") if "," not in value else math.nan
        if math.isnan(result):
            hint = (
                "decimals take a point"
                if "," in value
                else "this key takes no formula; for a constant, a formula belongs in [define]"
            )
            raise ValueError(f"{value[:40]!r} is not a number ({hint})")
        return result
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise ValueError(f"this must be a number, not {value!r:.40}")
    result = float(value) if not isinstance(value, int) or abs(value) < 1e308 else math.inf
    if math.isnan(result) or (math.isinf(result) and not infinite):
        raise ValueError(f"this must be a finite number, not {result}")
    return result


def formula(value: Any, *, infinite: bool = False) -> Any:
    if isinstance(value, str) and infinite and value.strip().lower().lstrip("+-") in ("inf", "infinity"):
        return float(value)
    if isinstance(value, str) or callable(value):
        return value
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise ValueError(f"this must be a number or a formula in quotes, not {value!r:.40}")
    return number(value, infinite=infinite)


def number_or_formula(value: Any) -> float | str:
    """Text that is a number, such as "10%", is that number."""
    return value if isinstance(value, str) and not is_number(value.strip()) else number(value)


def limited(read: Callable[[Any], Any], holds: Callable[[float], bool], rule: str) -> PlainValidator:
    def validate(value: Any) -> Any:
        result = read(value)
        if isinstance(result, float) and not holds(result):
            raise ValueError(f"this must be {rule}, not {result:g}")
        return result

    return PlainValidator(validate)


def whole(least: int, most: int) -> PlainValidator:
    def validate(value: Any) -> int:
        result = number(value)
        if not result.is_integer() or result < least:
            raise ValueError(f"this must be a whole number of at least {least}, not {result:g}")
        if result > most:
            raise ValueError(f"{int(result):,} is above the limit of {most:,}")
        return int(result)

    return PlainValidator(validate)


def chooser(kind: str, names: Iterable[str], spellings: Mapping[str, str] | None = None) -> Callable[[Any], str]:
    def bare(text: str) -> str:
        return re.sub(r"[\W_]", "", text.casefold())

    options = list(names)
    known = {bare(name): name for name in options}
    known |= {word: name for name, words in (spellings or {}).items() for word in words.split()}

    def choose(value: Any) -> str:
        if not isinstance(value, str) or bare(value) not in known:
            raise ValueError(f"unknown {kind} {value!r:.60}. {_suggest(str(value), options)}")
        return known[bare(value)]

    return choose


def choice(kind: str, names: Iterable[str], spellings: Mapping[str, str] | None = None) -> tuple[Any, Any]:
    options = list(names)
    schema = {"anyOf": [{"enum": options}, {"type": "string"}]}
    return PlainValidator(chooser(kind, options, spellings)), WithJsonSchema(schema)


class Columns(dict[str, list[Any]]):
    """A small table that is written in the study itself."""


def table_source(value: Any) -> Any:
    if isinstance(value, str | os.PathLike):
        return os.fspath(value)
    if isinstance(value, list | Columns) or (hasattr(value, "columns") and hasattr(value, "notna")):
        return value
    raise ValueError("this must be a file name in quotes (or a list of values or, in Python, a DataFrame)")


read_distribution = chooser("distribution", FAMILIES, _DISTRIBUTION_SPELLINGS)
_objective_name = chooser("objective", OBJECTIVES, _OBJECTIVE_SPELLINGS)


def read_objective(value: Any) -> Any:
    return value if callable(value) else _objective_name(value)


NUMERIC = WithJsonSchema({"type": ["number", "string"]})
WHOLE = WithJsonSchema({"type": "number"})
METHOD = choice("method", METHODS, _METHOD_SPELLINGS)
OBJECTIVE = PlainValidator(read_objective), choice("objective", OBJECTIVES)[1]

Number = Annotated[float, PlainValidator(number), NUMERIC]
NumberOrFormula = Annotated[float | str, PlainValidator(number_or_formula), NUMERIC]
Bound = Annotated[float, PlainValidator(lambda value: number(value, infinite=True)), NUMERIC]
Positive = Annotated[float, limited(number, lambda v: v > 0, "positive"), NUMERIC]
NotNegative = Annotated[float, limited(number, lambda v: v >= 0, "zero or more"), NUMERIC]
Share = Annotated[float, limited(number, lambda v: 0 < v < 1, "between 0 and 1"), NUMERIC]
Seed = Annotated[int, whole(0, 2**53), WHOLE]
Formula = Annotated[float | str | Callable[..., Any], PlainValidator(formula), NUMERIC]
OpenFormula = Annotated[float | str, PlainValidator(lambda value: formula(value, infinite=True)), NUMERIC]
Spread = Annotated[float | str, limited(formula, lambda v: v >= 0, "zero or more"), NUMERIC]
PositiveFormula = Annotated[float | str, limited(formula, lambda v: v > 0, "positive"), NUMERIC]
Probability = Annotated[float | str, limited(formula, lambda v: 0 < v < 1, "between 0 and 1 (0.05 for 5 %)"), NUMERIC]
Chance = Annotated[float | str, limited(formula, lambda v: 0 <= v <= 1, "between 0 and 1 (0.02 for 2 %)"), NUMERIC]
Alpha = Annotated[
    float | str, limited(formula, lambda v: 0 < v <= 1, "above 0 and at most 1 (for loads, 0.7 and not −0.7)"), NUMERIC
]
Rho = Annotated[float | str, limited(formula, lambda v: -1 <= v <= 1, "between -1 and 1"), NUMERIC]
TableSource = Annotated[Any, PlainValidator(table_source), WithJsonSchema({"type": ["string", "array"]})]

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
_LARGEST_FLOAT = 1e308  # float() overflows on an int that is much larger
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
    """Return a number, or text such as "10%", as a float. Raise ValueError for anything else."""
    if isinstance(value, str):
        parsed = read_number(value.strip(), ".") if "," not in value else math.nan
        if math.isnan(parsed):
            hint = (
                "decimals take a point"
                if "," in value
                else "this key takes no formula; for a constant, a formula belongs in [define]"
            )
            raise ValueError(f"{value[:40]!r} is not a number ({hint})")
        return parsed
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise ValueError(f"this must be a number, not {value!r:.40}")
    parsed = float(value) if not isinstance(value, int) or abs(value) < _LARGEST_FLOAT else math.inf
    if math.isnan(parsed) or (math.isinf(parsed) and not infinite):
        raise ValueError(f"this must be a finite number, not {parsed}")
    return parsed


def formula(value: Any, *, infinite: bool = False) -> Any:
    """Return a formula's text or a Python function unchanged, and a number as a float."""
    if isinstance(value, str) and infinite and value.strip().lower().lstrip("+-") in ("inf", "infinity"):
        return float(value)
    if isinstance(value, str) or callable(value):
        return value
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise ValueError(f"this must be a number or a formula in quotes, not {value!r:.40}")
    return number(value, infinite=infinite)


def number_or_formula(value: Any) -> float | str:
    """Return a formula's text unchanged, and a number as a float. Text such as "10%" counts as a number."""
    return value if isinstance(value, str) and not is_number(value.strip()) else number(value)


def limited(read: Callable[[Any], Any], holds: Callable[[float], bool], rule: str) -> PlainValidator:
    """Return a validator that reads a value and refuses a number for which `holds` is false.

    `rule` states the condition in the message. A formula passes unchecked.
    """

    def validate(value: Any) -> Any:
        parsed = read(value)
        if isinstance(parsed, float) and not holds(parsed):
            raise ValueError(f"this must be {rule}, not {parsed:g}")
        return parsed

    return PlainValidator(validate)


def whole(least: int, most: int) -> PlainValidator:
    """Return a validator for a whole number from `least` to `most`."""

    def validate(value: Any) -> int:
        parsed = number(value)
        if not parsed.is_integer() or parsed < least:
            raise ValueError(f"this must be a whole number of at least {least}, not {parsed:g}")
        if parsed > most:
            raise ValueError(f"{int(parsed):,} is above the limit of {most:,}")
        return int(parsed)

    return PlainValidator(validate)


def chooser(kind: str, names: Iterable[str], spellings: Mapping[str, str] | None = None) -> Callable[[Any], str]:
    """Return a function that gives the standard name for any accepted spelling of one of `names`.

    Letter case and punctuation are ignored. `spellings` lists further words for a name, with spaces between them.
    `kind` says in the message what is chosen.
    """

    def bare(text: str) -> str:
        return re.sub(r"[\W_]", "", text.casefold())

    options = list(names)
    by_spelling = {bare(name): name for name in options}
    by_spelling |= {bare(word): name for name, words in (spellings or {}).items() for word in words.split()}

    def choose(value: Any) -> str:
        if not isinstance(value, str) or bare(value) not in by_spelling:
            raise ValueError(f"unknown {kind} {value!r:.60}. {_suggest(str(value), options)}")
        return by_spelling[bare(value)]

    return choose


def choice(kind: str, names: Iterable[str], spellings: Mapping[str, str] | None = None) -> tuple[Any, Any]:
    """Return the pydantic validator and the JSON schema of a key that takes one of `names`. See `chooser`."""
    options = list(names)
    schema = {"anyOf": [{"enum": options}, {"type": "string"}]}
    return PlainValidator(chooser(kind, options, spellings)), WithJsonSchema(schema)


class Columns(dict[str, list[Any]]):
    """A small table that is written in the study itself."""


def table_source(value: Any) -> Any:
    """Return a path as text, and a list, written-out columns or a DataFrame unchanged. Refuse anything else."""
    if isinstance(value, str | os.PathLike):
        return os.fspath(value)
    if isinstance(value, list | Columns) or (hasattr(value, "columns") and hasattr(value, "notna")):
        return value
    raise ValueError("this must be a file name in quotes (or a list of values or, in Python, a DataFrame)")


read_distribution = chooser("distribution", FAMILIES, _DISTRIBUTION_SPELLINGS)
_objective_name = chooser("objective", OBJECTIVES, _OBJECTIVE_SPELLINGS)


def read_objective(value: Any) -> Any:
    """Return an objective's standard name, or a Python function unchanged."""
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

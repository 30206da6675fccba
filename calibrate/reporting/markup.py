"""The templates of every page, and the symbols that they show for names such as gamma_D."""

import base64
import re
from functools import cache
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from .tables.table import SHADE_STEPS, Name, clean

_SYMBOLS = re.compile(r"\b((?:(?:gamma|phi|psi|xi)(?:_\w+)?|p_f|β_T)\b(?:\[[^\]]*\])?)")


def _symbol(text: str) -> Any:
    """Return a `Name` as its symbol with a subscript, and any other text as it is."""
    if not isinstance(text, Name):
        if "β_T" in text:
            return Markup("β<sub>T</sub>").join(clean(text).split("β_T"))
        name, _, stage = text.rpartition(", ")
        return _symbol(Name(name)) + f", {stage}" if name and stage in ("rounded", "today") else clean(text)
    base, subscript = map(clean, text.parts)
    return Markup('<span title="{}">{}<sub>{}</sub></span>').format(clean(text), base, subscript) if subscript else base


def in_pieces(text: str) -> list[str]:
    """Split a text so that each name such as gamma_D is a piece of its own, of the type `Name`."""
    return [Name(part) if i % 2 else part for i, part in enumerate(_SYMBOLS.split(text))]


def _with_symbols(text: str) -> Markup:
    """Return a text in which names such as gamma_D are shown as symbols."""
    return Markup("").join(map(_symbol, in_pieces(text)))


@cache
def templates() -> Environment:
    """Return the templates of every page. They escape all text, so that a user's words stay text."""
    environment = Environment(
        loader=PackageLoader("calibrate.reporting"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        symbol=_symbol, symbols=_with_symbols, clean=clean, base64=lambda data: base64.b64encode(data).decode()
    )
    environment.globals["shade_steps"] = SHADE_STEPS
    return environment


def render(template: str, **values: Any) -> str:
    """Return the HTML of a template, filled with these values."""
    return templates().get_template(template).render(**values)

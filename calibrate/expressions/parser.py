"""The parser, which turns a formula's text into a list of steps in postfix order."""

import math
import re
from dataclasses import dataclass
from typing import NamedTuple, NoReturn

from .graph import ExpressionError

#: The most characters in a formula, and its deepest nesting. The parser is recursive, and Python's stack is limited.
MAX_LENGTH = 20_000
MAX_DEPTH = 100
ATTRIBUTES = ("nominal", "mean", "sd")

#: Signs that are pasted from a word processor, with their plain forms.
_PASTED = str.maketrans(
    {"−": "-", "–": "-", "×": "*", "·": "*", "⋅": "*", "∙": "*", "∗": "*", "÷": "/", "≥": ">=", "≤": "<=", "≠": "!="}
    | {"²": "^2", "³": "^3"}
)
NAME = re.compile(r"[^\W\d²³][^\W²³]*")
_QUOTED = re.compile(r"""('[^']*'|"[^"]*"|[‘’][^‘’]*[‘’]|[“”„][^“”]*[“”])""")
_TOKEN = re.compile(
    r"\s*(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?(?:\s*%)?)"
    rf"|(?P<name>{NAME.pattern}(?:\.{NAME.pattern})?)"
    rf"|(?P<label>{_QUOTED.pattern})"
    r"|(?P<sign>\*\*|[<>=!]=|[-+*/^<>(),\[\]])|(?P<other>\S))"
)
_COMPARE = ("<", "<=", ">", ">=", "==", "!=")
#: How tightly each operator binds. A higher number binds more tightly.
_BINDING = {"+": 2, "-": 2, "*": 3, "/": 3}
_HINTS = {
    "=": "write == to compare",
    ",": "decimals take a point, not a comma",
    "and": "multiply the comparisons, as in (a > 0) * (b < 3)",
    "or": "add the comparisons, as in (a > 0) + (b < 3) > 0",
    "%": "a percent sign must follow a number",
    "'": "a label needs a quote at each end",
    ".": "only X.nominal, X.mean, X.sd and the like take a point",
}


class Step(NamedTuple):
    """One step of a formula in postfix order.

    `kind` is number, name, label, negate, binary, compare, call or list. `size` counts the operands that it takes.
    """

    kind: str
    text: str = ""
    size: int = 0
    value: float = 0.0


@dataclass(frozen=True)
class Formula:
    """A parsed formula, whose names have no meaning yet."""

    steps: tuple[Step, ...]

    @property
    def names(self) -> list[str]:
        """The names used, `X.nominal` and the like included, in order of appearance."""
        return list(dict.fromkeys(step.text for step in self.steps if step.kind == "name"))

    @property
    def calls(self) -> list[str]:
        """The names of the functions that it calls, in order of appearance."""
        return list(dict.fromkeys(step.text for step in self.steps if step.kind == "call"))


def spelling(header: str) -> str:
    """Return the name by which a formula refers to a table's header: `Vtest (kN)` is Vtest_kN, and `1` is _1."""
    return header if NAME.fullmatch(header) else re.sub(r"^(?=\d)", "_", re.sub(r"[\W²³]+", "_", header).strip("_"))


def parse(text: str) -> Formula:
    """Parse a formula's text. Raise ExpressionError if it is too long or not valid."""
    if len(text) > MAX_LENGTH:
        raise ExpressionError(
            f"the formula has {len(text):,} characters and the limit is {MAX_LENGTH:,}; split it with [define]"
        )
    parts = _QUOTED.split(text)  # a label keeps its own dashes and signs
    parts[::2] = [part.translate(_PASTED) for part in parts[::2]]
    return _Parser("".join(parts).rstrip()).formula()


class _Parser:
    """A recursive-descent parser. Each rule reads tokens from the position `at` on, and appends to `steps`."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.tokens = [
            (str(match.lastgroup), match[str(match.lastgroup)], match.end()) for match in _TOKEN.finditer(text)
        ]
        self.tokens.append(("end", "", len(text)))
        self.at = 0
        self.depth = -1
        self.steps: list[Step] = []

    def formula(self) -> Formula:
        if len(self.tokens) == 1:
            raise ExpressionError("the formula is empty")
        self.comparison()
        if self.tokens[self.at][0] != "end":
            self.fail("an operator such as *")
        return Formula(tuple(self.steps))

    def fail(self, wanted: str) -> NoReturn:
        """Raise the error that `wanted` was expected at the current token."""
        kind, token, end = self.tokens[self.at]
        token_text = "the end" if kind == "end" else repr(token[:30])
        hint = f"; {_HINTS[token]}" if token in _HINTS else ""
        raise ExpressionError(
            f"expected {wanted} but found {token_text} at {self.text[max(0, end - 40) : end]!r}{hint}"
        )

    def take(self, *signs: str) -> str:
        """Pass the current token and return it, if it is one of these signs. Otherwise return an empty string."""
        kind, token, _ = self.tokens[self.at]
        if kind == "sign" and token in signs:
            self.at += 1
            return token
        return ""

    def comparison(self) -> None:
        """Read an arithmetic expression, or a chain of comparisons such as a < b <= c."""
        self.arithmetic(2)
        signs = []
        while token := self.take(*_COMPARE):
            signs.append(token)
            self.arithmetic(2)
        if signs:
            self.steps.append(Step("compare", " ".join(signs), len(signs) + 1))

    def arithmetic(self, weakest: int) -> None:
        """Read operands that are joined by operators which bind at least as tightly as `weakest`."""
        self.operand()
        while _BINDING.get(self.tokens[self.at][1], 0) >= weakest:
            token = self.take(*_BINDING)
            self.arithmetic(_BINDING[token] + 1)
            self.steps.append(Step("binary", token, 2))

    def operand(self) -> None:
        """Read an atom with any signs before it and any power after it."""
        self.depth += 1
        if self.depth > MAX_DEPTH:
            raise ExpressionError(f"the formula is nested more than {MAX_DEPTH} levels deep; split it with [define]")
        if token := self.take("-", "+"):
            self.operand()
            if token == "-":
                self.steps.append(Step("negate", size=1))
        else:
            self.atom()
            if self.take("**", "^"):
                self.operand()
                self.steps.append(Step("binary", "**", 2))
        self.depth -= 1

    def atom(self) -> None:
        """Read a number, a name, a call, a label, a list or an expression in brackets."""
        kind, token, _ = self.tokens[self.at]
        if kind == "number":
            self.at += 1
            value = float(token[:-1].strip()) / 100 if token.endswith("%") else float(token)
            if not math.isfinite(value):
                raise ExpressionError(f"the number {token[:30]} is too large")
            self.steps.append(Step("number", value=value))
        elif kind == "name":
            self.at += 1
            self.steps.append(Step("call", token, self.items(")")) if self.take("(") else Step("name", token))
        elif kind == "label":
            self.at += 1
            self.steps.append(Step("label", token[1:-1]))
        elif self.take("["):
            self.steps.append(Step("list", size=self.items("]")))
        elif self.take("("):
            self.comparison()
            if not self.take(")"):
                self.fail("')'")
        else:
            self.fail("a number, a name or '('")

    def items(self, closing: str) -> int:
        """Read expressions with commas between them, up to the `closing` bracket, and return their number."""
        count = 0
        while not self.take(closing):
            if count and not self.take(","):
                self.fail(f"',' or '{closing}'")
            self.comparison()
            count += 1
        return count

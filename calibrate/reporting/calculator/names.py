"""The workbook's defined names."""

import re
from collections.abc import Iterable

MEAN_BETA, OBJECTIVE = "mean_beta", "objective"
#: What Excel would take for a cell, in either of its notations, or for a truth value.
_RESERVED = re.compile(r"[a-z]{1,3}\d+|r\d*(c\d*)?|c\d*|true|false", re.IGNORECASE)
#: Excel also refuses a name that only begins like a cell in its R1C1 notation, whatever follows.
_BEGINS_LIKE_A_CELL = re.compile(r"(r|c|rc)\d", re.IGNORECASE)


def spelt(factor: str) -> str:
    """Return a factor's name in the characters that Excel allows: `gamma_Q[wind]` becomes `gamma_Q.wind`."""
    name = re.sub(r"[^\w.]", "_", factor.replace("[", ".", 1).removesuffix("]"))[:200]
    return "".join(sign if sign.isascii() or sign.isalpha() else "_" for sign in name)


def target_name(factor_names: Iterable[str], *, is_shift: bool) -> str:
    """Return the name of the target's cell. A factor keeps its name, so this gets an underscore if one has it."""
    taken_names, name = {name.casefold() for name in factor_names}, "target_shift" if is_shift else "target"
    while name in taken_names:
        name += "_"
    return name


def defined_names(factors: Iterable[str]) -> dict[str, str]:
    """Return each factor's defined name. One that Excel refuses, or that is in use, gets an underscore."""
    taken_names, names = {MEAN_BETA, OBJECTIVE}, {}
    for factor in factors:
        name = "_" * bool(_BEGINS_LIKE_A_CELL.match(factor)) + spelt(factor)
        while name.casefold() in taken_names or _RESERVED.fullmatch(name):
            name += "_"
        taken_names.add(name.casefold())
        names[factor] = name
    return names

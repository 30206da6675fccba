"""The workbook's defined names."""

import re
from collections.abc import Iterable

MEAN_BETA, OBJECTIVE = "mean_beta", "objective"
#: What Excel would take for a cell, in either of its notations, or for a truth value.
_RESERVED = re.compile(r"[a-z]{1,3}\d+|r\d*(c\d*)?|c\d*|true|false", re.IGNORECASE)


def defined_names(factors: Iterable[str]) -> dict[str, str]:
    """`gamma_Q[wind]` is `gamma_Q.wind`. A name that Excel refuses, or takes for another, gets an underscore."""
    taken, found = {MEAN_BETA, OBJECTIVE}, {}
    for factor in factors:
        name = re.sub(r"[^\w.]", "_", factor.replace("[", ".", 1).removesuffix("]"))[:200]
        name = "".join(sign if sign.isascii() or sign.isalpha() else "_" for sign in name)
        while name.casefold() in taken or _RESERVED.fullmatch(name):
            name += "_"
        taken.add(name.casefold())
        found[factor] = name
    return found

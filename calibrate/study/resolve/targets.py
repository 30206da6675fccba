"""A group's targets as formulas: for each limit state, which β it must reach, and over what period."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from ...errors import _suggest
from ...expressions.external import differenced
from ...expressions.graph import Node, number
from ...population.model.namespace import Namespace
from ..file.entries import Target, given
from ..file.library import target_tables

CURRENT = "current"
_FROM_PF = differenced("beta_from_pf", lambda pf: -special.ndtri(pf))
#: β over n periods if these are independent: Φ(β_n) = Φ(β)ⁿ.
_OVER_PERIODS = differenced(
    "beta_over_periods", lambda beta, n: special.ndtri_exp(np.where(n > 0, n, np.nan) * special.log_ndtr(beta))
)


@dataclass(frozen=True)
class Aim:
    """One limit state's target."""

    #: A formula, CURRENT, or None where the study gives no target.
    beta: Node | str | None
    #: It is the top-level target, so setting or sweeping `beta` replaces it.
    inherited: bool
    #: The group's period over the top level's, where an inherited target is converted.
    periods: Node | None = None

    def resolved(self, setting: float | None) -> Node | str | None:
        """The target, with `setting` in place of the top-level one."""
        beta = number(setting) if setting is not None and self.inherited else self.beta
        return _OVER_PERIODS(beta, self.periods) if isinstance(beta, Node) and self.periods is not None else beta


def is_converted(top: Target | None, own: Target | None) -> bool:
    """Whether a group's target was given for another period than the one that it is analysed for."""
    stating = own if own and given(own).keys() - {"period"} else top
    named = target_tables().get(name_of(stating), {}).get("period")
    origin = named or (reference_period(top) if stating is top else None)
    return origin not in (None, reference_period(top, own))


def name_of(target: Target | None) -> str:
    return (target.name or "").strip().lower() if target else ""


def reference_period(top: Target | None, own: Target | None = None) -> Any:
    """T, as a number or a formula: the period that is stated, or else the named target's. None if there is neither."""
    stated = (target.period for target in (own, top) if target and target.period is not None)
    named = (target_tables()[name_of(t)]["period"] for t in (own, top) if name_of(t) in target_tables())
    return next(stated, None) or next(named, None)


def as_written(top: Target | None, own: Target | None) -> dict[str, Any]:
    """The keys that apply to a group, for the record."""
    above, below = (given(target) if target else {} for target in (top, own))
    if isinstance(above.get("beta"), dict) and isinstance(below.get("beta"), dict):
        return above | below | {"beta": above["beta"] | below["beta"]}
    replaced = below.keys() - {"period"}
    return {key: value for key, value in above.items() if key == "period" or not replaced} | below


def compile_aims(
    namespace: Namespace, prefix: str, top: Target | None, own: Target | None, known: list[str]
) -> dict[str, Aim]:
    """`prefix` is the group's place in the file, and `known` are the limit states of all groups."""
    own_key, aims = f"{prefix}target", {}
    for key, target in (("target", top), (own_key, own)):
        for other in target.beta.keys() - set(known) if target and isinstance(target.beta, dict) else ():
            namespace.complain(f"{key}.beta.{other}", f"there is no such limit state. {_suggest(other, known)}")
    for state in namespace.definition.limit_states:
        if own is not None and (beta := _stated(namespace, own_key, own, state, top)) is not None:
            aims[state] = Aim(beta, inherited=False)
            continue
        beta = _stated(namespace, "target", top, state, None) if top else None
        aims[state] = Aim(beta, inherited=True, periods=_conversion(namespace, own_key, top, own, beta))
        tables = [key for key, t in ((own_key, own), ("target", top)) if t and isinstance(t.beta, dict)]
        if beta is None and tables:
            namespace.complain(f"{tables[0]}.beta", f"the limit state '{state}' has no target; add it")
    return aims


def _stated(namespace: Namespace, key: str, target: Target, state: str, above: Target | None) -> Node | str | None:
    """What one [target] section says of a limit state. A named target is converted to a period that is stated."""
    if isinstance(target.beta, dict):
        return namespace.formula(f"{key}.beta.{state}", target.beta[state]) if state in target.beta else None
    if target.beta is not None:
        return namespace.formula(f"{key}.beta", target.beta)
    if target.pf is not None:
        return _FROM_PF(namespace.formula(f"{key}.pf", target.pf))
    name = name_of(target)
    if target.name is None or name == CURRENT:
        return name or None
    if name not in target_tables():
        advice = f"{_suggest(name, [*target_tables(), CURRENT])} 'calibrate targets' lists them."
        return namespace.complain(f"{key}.name", f"unknown target '{target.name}'. {advice}")
    row, period = target_tables()[name], reference_period(above, target)
    if row["period"] in (period, None):  # a source that names no period is taken for the one that is stated
        return number(row["beta"])
    return _OVER_PERIODS(row["beta"], namespace.formula(f"{key}.period", period) / row["period"])


def _conversion(
    namespace: Namespace, key: str, top: Target | None, own: Target | None, beta: Node | str | None
) -> Node | None:
    """How many of the top-level target's periods make up the period of a group that inherits it."""
    period = reference_period(top)
    if own is None or own.period is None or own.period == period or (beta is None and period is None):
        return None
    if beta == CURRENT:
        return namespace.complain(
            f"{key}.period", 'a target of "current" cannot be converted; add name = "current" here'
        )
    if period is None:
        return namespace.complain(
            f"{key}.period", "the top-level target has no period to convert from; add target.period, in years"
        )
    return namespace.formula(f"{key}.period", own.period) / namespace.formula("target.period", period)

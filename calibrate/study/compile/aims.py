"""Resolved targets as formulas for β."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from ...expressions.external import differenced
from ...expressions.graph import ONE, Node, number
from ...expressions.operations import at_most, select
from ...population.model.namespace import BROKEN, Namespace
from ..file.library import target_tables
from ..resolve.targets import CURRENT, Period, ResolvedTarget, named_period, same_period

_FROM_PF = differenced("beta_from_pf", lambda pf: -special.ndtri(pf))
#: β over n periods if these are independent: Φ(β_n) = Φ(β)ⁿ.
_OVER_PERIODS = differenced(
    "beta_over_periods", lambda beta, n: special.ndtri_exp(np.where(n > 0, n, np.nan) * special.log_ndtr(beta))
)


@dataclass(frozen=True)
class TargetFormula:
    """One limit state's target, as formulas that may use constants and the space."""

    #: β for the period that it is stated for: a formula, CURRENT, or None where the study gives no target.
    beta: Node | str | None
    #: Whether it is the top-level target, which a setting of `beta` replaces.
    inherited: bool
    #: T divided by the period of the stated β. `periods_if_set` is T divided by the period of a β that is set.
    periods: Node
    periods_if_set: Node
    #: The factor on β, applied after the conversion to T.
    alpha: Node

    def resolved(self, setting: float | None, shift: float = 0.0) -> Node | str | None:
        """Return the target β for the period T, or CURRENT, or None if there is no target.

        `setting` replaces the top-level β. `shift` is added before any conversion.
        """
        if setting is not None and self.inherited:
            return self._times_alpha(_converted(number(setting + shift), self.periods_if_set))
        if not isinstance(self.beta, Node):
            return self.beta
        return self._times_alpha(_converted(self.beta + shift, self.periods))

    def _times_alpha(self, beta: Node) -> Node:
        """Return α·β. It is NaN for an α outside (0, 1], which a formula or a setting may give."""
        if self.alpha.value is not None:
            return self.alpha * beta
        return select(at_most(self.alpha, 0), np.nan, select(at_most(self.alpha, 1), self.alpha * beta, np.nan))


def _converted(beta: Node, periods: Node) -> Node:
    """Return β over a time that is `periods` times as long."""
    return beta if periods is ONE else _OVER_PERIODS(beta, periods)


def compile_aim(namespace: Namespace, target: ResolvedTarget) -> TargetFormula:
    """Return the formulas of a resolved target, with their names looked up in `namespace`."""

    def ratio(start: Period | None, end: Period | None) -> Node:
        if start is None or end is None or same_period(start, end):
            return ONE
        return namespace.formula(end.key, end.years) / namespace.formula(start.key, start.years)

    beta: Node | str | None
    if target.kind in (None, CURRENT):
        beta = target.kind
    elif target.kind == "name":
        row = target_tables().get(target.value)
        beta = _converted(number(row["beta"]), ratio(named_period(target), target.stated_for)) if row else BROKEN
    else:
        stated = namespace.formula(target.key, target.value)
        beta = _FROM_PF(stated) if target.kind == "pf" else stated
    alpha = ONE if target.alpha is None else namespace.formula(target.alpha.key, target.alpha.value)
    conversions = ratio(target.stated_for, target.period), ratio(target.set_for, target.period)
    return TargetFormula(beta, target.inherited, *conversions, alpha)

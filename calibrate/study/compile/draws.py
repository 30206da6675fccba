"""[uncertainty]: the constants of each draw. A draw is the last layer of a run's inputs."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from ...errors import InputError, Notice
from .cases import Case
from .plan import Plan

#: A run's own value should not lie farther out than this in what is believed of it, in standard deviations.
_OFF_CENTRE = 1.0


@dataclass(frozen=True)
class Draws:
    """The drawn inputs of one case. Each draw depends only on the seed and its index."""

    case: Case
    #: By the input that they come from, the constants' values in every draw: a Latin hypercube.
    values: dict[str, dict[str, np.ndarray]]
    notices: list[Notice]

    @classmethod
    def of(cls, case: Case) -> Draws:
        plan, values, notices = case.plan, dict[str, dict[str, np.ndarray]](), []
        spec = plan.spec.uncertainty
        assert spec is not None
        for i, (name, belief) in enumerate(plan.beliefs.constants.items()):
            shares = _strata([spec.seed, 0, i], spec.draws)
            marginal = belief.distribution(case.constants)
            with np.errstate(all="ignore"):
                values[name] = dict.fromkeys(_keys(plan, name), marginal.value(special.ndtri(shares)))
                low, high = marginal.value(np.array([-_OFF_CENTRE, _OFF_CENTRE]))
            for key in _keys(plan, name):
                own = case.constants[key]
                if own != plan.constants[key] and key not in belief.follows:
                    raise InputError(
                        f"uncertainty.{name}: this run has {key} = {own:g}, but the draws would replace it by values "
                        f'that take no account of that; write mean = "{key}" there, or do not set or sweep {key}'
                    )
                if not low <= own <= high and key not in belief.follows:
                    message = (
                        f"uncertainty.{name}: the factors are for {key} = {own:g}, but their intervals are for draws "
                        f'mostly from {low:.3g} to {high:.3g}; write mean = "{key}" to centre the draws'
                    )
                    notices.append(Notice("overridden", message))
        for i, labels in enumerate(plan.beliefs.samples):  # variables that share their data share the draw
            shares = np.array([_strata([spec.seed, 1, i, k], spec.draws) for k in range(2)])
            values[labels[0]] = {
                f"{label}.{part}": _following(case, f"{label}.{part}", drawn)
                for label in labels
                for part, drawn in plan.fitted[label].drawn(shares).items()
            }
        return cls(case, values, notices)

    def inputs(self, index: int) -> dict[str, dict[str, float]]:
        """The constants of one draw, by the input that they come from."""
        return {name: {key: float(own[index]) for key, own in keys.items()} for name, keys in self.values.items()}


def _strata(seed: list[int], count: int) -> np.ndarray:
    generator = np.random.default_rng(seed)
    return (generator.permutation(count) + generator.random(count)) / count


def _following(case: Case, key: str, drawn: np.ndarray) -> np.ndarray:
    """A fitted statistic that the run has changed takes its uncertainty along."""
    own, fitted = case.constants[key], case.plan.constants[key]
    if key.endswith((".location", ".mu", ".shape")):
        return drawn + (own - fitted)
    return np.minimum(drawn * (own / fitted), 1 if key.endswith(".occurs") else np.inf)


def _keys(plan: Plan, name: str) -> list[str]:
    return sorted(slot.name for slot in plan.slots(name))

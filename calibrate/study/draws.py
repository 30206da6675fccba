"""[uncertainty]: the constants of each draw. A draw is the last layer of a run's inputs."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from ..errors import InputError, Notice
from .plan import Plan
from .settings import Case

#: A run's own value should not lie farther out than this in what is believed of it, in standard deviations.
_OFF_CENTRE = 1.0


@dataclass(frozen=True)
class Draws:
    """The drawn inputs of one case. Each draw depends only on the seed and its index."""

    case: Case
    #: By uncertain constant, its value in every draw: a Latin hypercube.
    values: dict[str, np.ndarray]
    notices: list[Notice]

    @classmethod
    def of(cls, case: Case) -> Draws:
        plan, values, notices = case.plan, {}, []
        spec = plan.spec.uncertainty
        assert spec is not None
        for i, (name, belief) in enumerate(plan.beliefs.constants.items()):
            generator = np.random.default_rng([spec.seed, 0, i])
            shares = (generator.permutation(spec.draws) + generator.random(spec.draws)) / spec.draws
            marginal = belief.distribution(case.constants)
            with np.errstate(all="ignore"):
                values[name] = marginal.value(special.ndtri(shares))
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
        return cls(case, values, notices)

    def inputs(self, index: int) -> dict[str, dict[str, float]]:
        """The constants of one draw, by the input that they come from."""
        plan = self.case.plan
        assert plan.spec.uncertainty is not None
        found = {name: dict.fromkeys(_keys(plan, name), float(own[index])) for name, own in self.values.items()}
        for i, labels in enumerate(plan.beliefs.samples):
            found[labels[0]] = {}
            for label in labels:  # variables that share their data share the draw
                variable = plan.fitted[label]
                drawn = variable.drawn(np.random.default_rng([plan.spec.uncertainty.seed, 1, i, index]))
                for part, value in drawn.items():
                    # A statistic that the run has changed keeps its relative uncertainty.
                    key = f"{label}.{part}"
                    own, fitted = self.case.constants[key], plan.constants[key]
                    found[labels[0]][key] = value if own == fitted else value * own / fitted
        return found


def _keys(plan: Plan, name: str) -> list[str]:
    return sorted(slot.name for slot in plan.slots(name))

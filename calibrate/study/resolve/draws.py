"""[uncertainty]: the constants of each draw. A draw is the last layer of a run's inputs."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass

import numpy as np
from scipy import special

from ...data.fitted import ByLabel, strata
from ...errors import InputError, Notice
from ...population.model.variables import WHICH_DRAW
from ...probability.marginal import Array
from .beliefs import Belief, Beliefs

#: A run's own value should not lie farther out than this in what is believed of it, in standard deviations.
_OFF_CENTRE = 1.0


@dataclass(frozen=True)
class Draws:
    """The drawn inputs of one run. They depend only on its constants and the seed."""

    #: By the input that they come from, the constants' values in every draw: a Latin hypercube.
    values: dict[str, dict[str, Array]]
    notices: list[Notice]

    @classmethod
    def of(
        cls, beliefs: Beliefs, constants: Mapping[str, float], written: Mapping[str, float], pooled: Collection[str]
    ) -> Draws:
        """`constants` are the run's own, and `written` the study's."""
        values, notices = dict[str, dict[str, Array]](), list[Notice]()
        for i, (name, belief) in enumerate(beliefs.constants.items()):
            _refuse_pooled(f"uncertainty.{name}", belief.keys, belief.follows, pooled)
            notices += _check_centre(name, belief, constants, written)
            shares = strata([beliefs.seed, 0, i], beliefs.count)
            with np.errstate(all="ignore"):
                values[name] = dict.fromkeys(belief.keys, belief.distribution(constants).value(special.ndtri(shares)))

        for i, fits in enumerate(beliefs.samples):  # variables that share their data share the draw
            if isinstance(next(iter(fits.values())), ByLabel):
                which = np.broadcast_arrays(np.arange(beliefs.count) + 1, beliefs.count, beliefs.seed)
                values[next(iter(fits))] = {label + part: own for label in fits for part, own in zip(WHICH_DRAW, which)}
                continue
            shares = np.array([strata([beliefs.seed, 1, i, k], beliefs.count) for k in range(3)])
            drawn = {f"{label}.{part}": own for label, fit in fits.items() for part, own in fit.drawn(shares).items()}
            _refuse_pooled("uncertainty", drawn, (), pooled)
            values[next(iter(fits))] = {
                key: _following(key, own, constants[key], written[key]) for key, own in drawn.items()
            }
        return cls(values, notices)

    def inputs(self, index: int) -> dict[str, dict[str, float]]:
        """The constants of one draw, by the input that they come from."""
        return {name: {key: float(own[index]) for key, own in keys.items()} for name, keys in self.values.items()}


def _refuse_pooled(place: str, drawn: Collection[str], follows: Collection[str], pooled: Collection[str]) -> None:
    for key in pooled:
        if key in drawn:
            raise InputError(f"{place}: {key} is pooled, and a draw would replace all its values; remove it from pool")
        if key in follows:
            raise InputError(
                f"{place}: this uses {key}, which is pooled, and so has no one value in the pooled run; remove it from "
                f"pool, or draw a constant that does not depend on {key}, such as a multiplier"
            )


def _check_centre(
    name: str, belief: Belief, constants: Mapping[str, float], written: Mapping[str, float]
) -> Iterator[Notice]:
    """The draws should lie round the value that the run's factors are for."""
    with np.errstate(all="ignore"):
        low, high = belief.distribution(constants).value(np.array([-_OFF_CENTRE, _OFF_CENTRE]))
    for key in belief.keys:
        own = constants[key]
        if own != written[key] and key not in belief.follows:
            raise InputError(
                f"uncertainty.{name}: this run has {key} = {own:g}, but the draws would replace it by values "
                f'that take no account of that; write mean = "{key}" there, or do not set or sweep {key}'
            )
        if not low <= own <= high:
            message = (
                f"uncertainty.{name}: the factors are for {key} = {own:g}, but their intervals are for draws "
                f'mostly from {low:.3g} to {high:.3g}; write mean = "{key}" to centre the draws'
            )
            yield Notice("overridden", message)


def _following(key: str, drawn: Array, own: float, fitted: float) -> Array:
    """A fitted statistic that the run has changed takes its uncertainty along."""
    if key.endswith((".location", ".mu", ".shape")):
        return drawn + (own - fitted)
    return np.minimum(drawn * (own / fitted), 1 if key.endswith(".occurs") else np.inf)

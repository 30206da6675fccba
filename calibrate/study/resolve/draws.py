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

#: A run's value gives a warning if it lies farther than this from the median of its draws, in standard deviations.
_OFF_CENTRE = 1.0


@dataclass(frozen=True)
class Draws:
    """The drawn inputs of one run, from a Latin hypercube. They depend only on the run's constants and the seed."""

    #: By uncertain input and then by constant, the value in every draw.
    values: dict[str, dict[str, Array]]
    notices: list[Notice]

    @classmethod
    def of(
        cls, beliefs: Beliefs, constants: Mapping[str, float], written: Mapping[str, float], pooled: Collection[str]
    ) -> Draws:
        """Draw every uncertain constant and every uncertain fit.

        `constants` are the run's values, and `written` those of the study. A draw that would replace or follow one of
        the `pooled` constants is refused.
        """
        values, notices = dict[str, dict[str, Array]](), list[Notice]()
        for i, (name, belief) in enumerate(beliefs.constants.items()):
            _refuse_pooled(f"uncertainty.{name}", belief.keys, belief.follows, pooled)
            notices += _check_centre(name, belief, constants, written)
            probabilities = strata([beliefs.seed, 0, i], beliefs.count)
            with np.errstate(all="ignore"):
                values[name] = dict.fromkeys(
                    belief.keys, belief.distribution(constants).value(special.ndtri(probabilities))
                )

        for i, fits in enumerate(beliefs.samples):  # variables that share their data share the draw
            if isinstance(next(iter(fits.values())), ByLabel):
                draw_identifiers = np.broadcast_arrays(np.arange(beliefs.count) + 1, beliefs.count, beliefs.seed)
                values[next(iter(fits))] = {
                    label + part: values_of_part
                    for label in fits
                    for part, values_of_part in zip(WHICH_DRAW, draw_identifiers)
                }
                continue
            # A draw of a fit takes up to three independent probabilities.
            probabilities = np.array([strata([beliefs.seed, 1, i, k], beliefs.count) for k in range(3)])
            drawn = {
                f"{label}.{part}": samples
                for label, fit in fits.items()
                for part, samples in fit.drawn(probabilities).items()
            }
            _refuse_pooled("uncertainty", drawn, (), pooled)
            values[next(iter(fits))] = {
                key: _moved_to_run(key, samples, constants[key], written[key]) for key, samples in drawn.items()
            }
        return cls(values, notices)

    def inputs(self, index: int) -> dict[str, dict[str, float]]:
        """Return the constants of one draw, by the uncertain input that they come from."""
        return {
            name: {key: float(samples[index]) for key, samples in by_constant.items()}
            for name, by_constant in self.values.items()
        }


def _refuse_pooled(place: str, drawn: Collection[str], follows: Collection[str], pooled: Collection[str]) -> None:
    """Refuse a draw that replaces a pooled constant, or whose distribution depends on one."""
    for key in pooled:
        if key in drawn:
            raise InputError(f"{place}: {key} is pooled, and a draw would replace all its values; remove it from pool")
        if key in follows:
            raise InputError(
                f"{place}: this uses {key}, which is pooled, and so has no single value in the pooled run; remove it "
                f"from pool, or draw a constant that does not depend on {key}, such as a multiplier"
            )


def _check_centre(
    name: str, belief: Belief, constants: Mapping[str, float], written: Mapping[str, float]
) -> Iterator[Notice]:
    """Yield a warning if the draws do not lie round the value that the run's factors are for.

    Refuse draws that would ignore a value which the run has set or swept.
    """
    with np.errstate(all="ignore"):
        low, high = belief.distribution(constants).value(np.array([-_OFF_CENTRE, _OFF_CENTRE]))
    for key in belief.keys:
        run_value = constants[key]
        if run_value != written[key] and key not in belief.follows:
            raise InputError(
                f"uncertainty.{name}: this run has {key} = {run_value:g}, but the draws would replace it by values "
                f'that take no account of that; write mean = "{key}" there, or do not set or sweep {key}'
            )
        if not low <= run_value <= high:
            message = (
                f"uncertainty.{name}: the factors are for {key} = {run_value:g}, but their intervals are for draws "
                f'mostly from {low:.3g} to {high:.3g}. To centre the draws on that value, write mean = "{key}"'
            )
            yield Notice("overridden", message)


def _moved_to_run(key: str, drawn: Array, run_value: float, fitted: float) -> Array:
    """Return the draws of a fitted statistic, moved from the `fitted` value to the run's value.

    A location or a shape is shifted, and any other statistic is scaled. So a statistic that the run has changed keeps
    its uncertainty.
    """
    if key.endswith((".location", ".mu", ".shape")):
        return drawn + (run_value - fitted)
    return np.minimum(drawn * (run_value / fitted), 1 if key.endswith(".occurs") else np.inf)

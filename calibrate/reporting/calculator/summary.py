"""What the components come to: each figure as a cell's formula, and as a function that gives its saved value."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from ...results import calculator as keys
from .components import Components
from .names import MEAN_BETA, OBJECTIVE

Values = Mapping[str, Any]


class Measure(NamedTuple):
    label: str
    formula: str
    value: Callable[[Values], float]
    number_format: str = "0.000"
    name: str = ""


class Sums:
    """Weighted sums over the components. One with several β that count has their mean in a column of its own."""

    def __init__(self, components: Components) -> None:
        self._components, self.weights = components, components.whole(keys.WEIGHT)
        self.mean = keys.MEAN if keys.MEAN in components.headers else keys.BETA

    def has(self, key: str) -> bool:
        return all(any(column.key == key for column in part.columns) for part in self._components.parts)

    def weighted(self, label: str, key: str, number_format: str = "0.000", name: str = "") -> Measure:
        formula = f"SUMPRODUCT({self.weights},{self._components.whole(key)})"
        return Measure(label, formula, lambda own: own[keys.WEIGHT] @ own[key], number_format, name)

    def measures(self, objective: str) -> Iterator[Measure]:
        whole, mean = self._components.whole, self.weighted("mean β", self.mean, name=MEAN_BETA)
        yield mean
        yield self._scatter(mean)
        for label, key, sign in (
            ("min β", keys.BETA, -1),
            ("max β", keys.GREATEST if self.has(keys.GREATEST) else keys.BETA, 1),
        ):
            yield self._extreme(label, key, sign)
        if self.has(keys.BELOW):
            yield self.weighted("weight below target", keys.BELOW, "0%")
        if self.has(keys.PENALTY):
            yield self.weighted(f"objective ({objective})", keys.PENALTY, "0.0000", OBJECTIVE)
        for key, header in self._components.headers.items():
            if key.startswith(keys.CHANGE):
                total = f"SUMPRODUCT({self.weights}*ISNUMBER({whole(key)}))"
                formula = f"SUMPRODUCT({self.weights},{whole(key)})/{total}"
                yield Measure(f"material: {header}", formula, _mean_where_known(key), "+0.0%;-0.0%;0.0%")

    def _scatter(self, mean: Measure) -> Measure:
        whole = self._components.whole
        squares = whole(keys.SQUARE) if self.has(keys.SQUARE) else f"{whole(keys.BETA)},{whole(keys.BETA)}"

        def value(own: Values) -> float:
            square = own[keys.WEIGHT] @ own.get(keys.SQUARE, own[keys.BETA] ** 2)
            return max(square - mean.value(own) ** 2, 0) ** 0.5

        return Measure("sd of β", f"SQRT(MAX(SUMPRODUCT({self.weights},{squares})-{MEAN_BETA}^2,0))", value)

    def _extreme(self, label: str, key: str, sign: int) -> Measure:
        """Components of no weight are moved out of the way; MINIFS is missing from older spreadsheets."""
        moved = f"{self._components.whole(key)}{'-' if sign > 0 else '+'}1000*({self.weights}=0)"
        formula = f"SUMPRODUCT({'MAX' if sign > 0 else 'MIN'}({moved}))"
        return Measure(label, formula, lambda own: sign * np.max(sign * own[key][own[keys.WEIGHT] > 0]))

    def of_cell(self, number: int) -> Measure:
        """Labels are matched by the cell's number, since SUMIF would read wildcards in their text."""
        cells = self._components.whole(keys.CELL)
        total = f"SUMPRODUCT(({cells}={number})*{self.weights},{self._components.whole(self.mean)})"

        def value(own: Values) -> float:
            weights = own[keys.WEIGHT] * (own[keys.CELL] == number)
            return weights @ own[self.mean] / weights.sum() if weights.any() else np.nan

        return Measure("", f"{total}/SUMIF({cells},{number},{self.weights})", value, "0.00")

    def between(self, low: float, high: float) -> Measure:
        """The weight of the components whose β lies there."""
        betas = self._components.whole(keys.BETA)
        tests = [f"({betas}{sign}{end:g})" for sign, end in ((">=", low), ("<", high)) if np.isfinite(end)]
        formula = f"SUMPRODUCT({'*'.join([*tests, self.weights])})"
        return Measure(
            "", formula, lambda own: own[keys.WEIGHT] @ ((own[keys.BETA] >= low) & (own[keys.BETA] < high)), "0%"
        )


def _mean_where_known(key: str) -> Callable[[Values], float]:
    def mean(own: Values) -> float:
        weights = own[keys.WEIGHT] * np.isfinite(own[key])
        return weights @ np.nan_to_num(own[key]) / weights.sum() if weights.any() else np.nan

    return mean

"""What the components come to: each figure as a cell's formula, and as a function that gives its saved value."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from ...expressions.spreadsheet import cell_text, node_of
from ...results import calculator as keys
from ...results.calculator import Limit
from ...results.records import Run, Stage
from .components import Components
from .names import MEAN_BETA, OBJECTIVE

Values = Mapping[str, Any]


class Measure(NamedTuple):
    label: str
    formula: str
    value: Callable[[Values], float]
    number_format: str = "0.000"
    name: str = ""
    #: The same figure of a stage in the result.
    recorded: Callable[[Stage], float | None] = lambda _: None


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

    def measures(self, run: Run) -> Iterator[Measure]:
        mean = self.weighted("mean β", self.mean, name=MEAN_BETA)
        yield mean._replace(recorded=lambda stage: stage.beta.mean)
        if self.has(keys.MARGIN):
            scatter = self._scatter("sd of β − β_T", self.weighted("", keys.MARGIN), keys.MARGIN_SQUARE)
            yield scatter._replace(recorded=lambda stage: stage.deviation.sd if stage.deviation else None)
        else:
            yield self._scatter("sd of β", mean, keys.SQUARE)._replace(recorded=lambda stage: stage.beta.sd)
        yield self._extreme("min β", keys.BETA, -1)._replace(recorded=lambda stage: stage.beta.min)
        greatest = self._extreme("max β", keys.GREATEST if self.has(keys.GREATEST) else keys.BETA, 1)
        yield greatest._replace(recorded=lambda stage: stage.beta.max)
        if self.has(keys.BELOW):
            below = self.weighted("weight below target", keys.BELOW, "0%")
            yield below._replace(recorded=lambda stage: stage.beta.share_below_target)
        if self.has(keys.PENALTY):
            objective = self.weighted(f"objective ({run.objective_name})", keys.PENALTY, "0.0000", OBJECTIVE)
            if run.objective_name == "resistance":  # the designs that meet the target are known for the study's alone
                formula = f'IF({self._components.target_change}=0,{objective.formula},"left out")'
                objective = objective._replace(formula=formula)
            yield objective._replace(recorded=lambda stage: stage.objective)
        for key in filter(lambda key: key.startswith(keys.CHANGE), self._components.headers):
            name, cells = key.removeprefix(keys.CHANGE), self._components.whole(key)
            formula = f"SUMPRODUCT({self.weights},{cells})/SUMPRODUCT({self.weights}*ISNUMBER({cells}))"
            kind = "material: " * (name in (run.materials or ()))
            label = f"{kind}change in {'total ' * (name in run.design_totals)}{name}"
            yield Measure(label, formula, _mean_where_known(key), "+0.0%;-0.0%;0.0%", recorded=lambda _: 0.0)

    def _scatter(self, label: str, mean: Measure, square: str) -> Measure:
        whole = self._components.whole
        squares = whole(square) if self.has(square) else f"{whole(keys.BETA)},{whole(keys.BETA)}"

        def value(own: Values) -> float:
            return max(own[keys.WEIGHT] @ own.get(square, own[keys.BETA] ** 2) - mean.value(own) ** 2, 0) ** 0.5

        return Measure(label, f"SQRT(MAX(SUMPRODUCT({self.weights},{squares})-{mean.name or mean.formula}^2,0))", value)

    def _extreme(self, label: str, key: str, sign: int) -> Measure:
        """Components of no weight are moved out of the way; MINIFS is missing from older spreadsheets."""
        moved = f"{self._components.whole(key)}{'-' if sign > 0 else '+'}1000*({self.weights}=0)"
        formula = f"SUMPRODUCT({'MAX' if sign > 0 else 'MIN'}({moved}))"
        return Measure(label, formula, lambda own: sign * np.max(sign * own[key][own[keys.WEIGHT] > 0]))

    def margin_of(self, limit: Limit) -> str:
        """Return the cell formula of a limit's margin."""

        def address(name: str) -> str:
            if name.startswith(keys.MEAN_OF):
                return self.weighted("", name.removeprefix(keys.MEAN_OF)).formula
            if name.startswith(keys.LEAST_OF):  # as in `_extreme`, but a margin may have any units
                cells = self._components.whole(name.removeprefix(keys.LEAST_OF))
                return f"SUMPRODUCT(MIN({cells}+1E+100*({self.weights}=0)))"
            return self._components.factor(name.removeprefix(keys.FACTOR))

        return cell_text(node_of(limit.term), address)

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

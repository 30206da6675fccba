"""Statistics over the components, each as a cell's formula and as a function that gives its saved value."""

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
    """One figure of the first sheet. `value` computes from the columns what `formula` computes in the workbook."""

    label: str
    formula: str
    value: Callable[[Values], float]
    number_format: str = "0.000"
    #: The defined name of its cell, if it has one.
    name: str = ""
    #: Reads the same figure from a stage of the result.
    recorded: Callable[[Stage], float | None] = lambda _: None


class Sums:
    """Makes the measures over all components. A component with several β that count enters with their mean."""

    def __init__(self, components: Components) -> None:
        self._components, self.weights = components, components.whole(keys.WEIGHT)
        self.mean = keys.MEAN if keys.MEAN in components.headers else keys.BETA

    def has(self, key: str) -> bool:
        """Return whether every part has this column."""
        return all(any(column.key == key for column in part.columns) for part in self._components.parts)

    def weighted(self, label: str, key: str, number_format: str = "0.000", name: str = "") -> Measure:
        """Return the measure that is the weighted mean of a column."""
        formula = f"SUMPRODUCT({self.weights},{self._components.whole(key)})"
        return Measure(label, formula, lambda columns: columns[keys.WEIGHT] @ columns[key], number_format, name)

    def measures(self, run: Run) -> Iterator[Measure]:
        """Yield the measures of the first sheet: the statistics of β, the objective and the changes in the designs."""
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
        """Return the weighted standard deviation about `mean`, from the column `square` or else from β²."""
        address_of = self._components.whole
        squares = address_of(square) if self.has(square) else f"{address_of(keys.BETA)},{address_of(keys.BETA)}"

        def value(columns: Values) -> float:
            return (
                max(columns[keys.WEIGHT] @ columns.get(square, columns[keys.BETA] ** 2) - mean.value(columns) ** 2, 0)
                ** 0.5
            )

        return Measure(label, f"SQRT(MAX(SUMPRODUCT({self.weights},{squares})-{mean.name or mean.formula}^2,0))", value)

    def _extreme(self, label: str, key: str, sign: int) -> Measure:
        """Return the greatest (`sign` 1) or least (`sign` −1) value of a column, among components that have weight.

        The formula shifts the others by 1000, because older spreadsheets lack MINIFS and MAXIFS.
        """
        masked_cells = f"{self._components.whole(key)}{'-' if sign > 0 else '+'}1000*({self.weights}=0)"
        formula = f"SUMPRODUCT({'MAX' if sign > 0 else 'MIN'}({masked_cells}))"
        return Measure(label, formula, lambda columns: sign * np.max(sign * columns[key][columns[keys.WEIGHT] > 0]))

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
        """Return the weighted mean β of one cell of the table by label.

        Components are matched by the cell's number, since SUMIF would read wildcards in the text of a label.
        """
        cells = self._components.whole(keys.CELL)
        total = f"SUMPRODUCT(({cells}={number})*{self.weights},{self._components.whole(self.mean)})"

        def value(columns: Values) -> float:
            weights = columns[keys.WEIGHT] * (columns[keys.CELL] == number)
            return weights @ columns[self.mean] / weights.sum() if weights.any() else np.nan

        return Measure("", f"{total}/SUMIF({cells},{number},{self.weights})", value, "0.00")

    def between(self, low: float, high: float) -> Measure:
        """Return the measure that is the weight of the components with `low` ≤ β < `high`."""
        betas = self._components.whole(keys.BETA)
        tests = [f"({betas}{sign}{end:g})" for sign, end in ((">=", low), ("<", high)) if np.isfinite(end)]
        formula = f"SUMPRODUCT({'*'.join([*tests, self.weights])})"
        return Measure(
            "",
            formula,
            lambda columns: columns[keys.WEIGHT] @ ((columns[keys.BETA] >= low) & (columns[keys.BETA] < high)),
            "0%",
        )


def _mean_where_known(key: str) -> Callable[[Values], float]:
    """Return a function that gives a column's weighted mean over the components that have a value in it."""

    def mean(columns: Values) -> float:
        weights = columns[keys.WEIGHT] * np.isfinite(columns[key])
        return weights @ np.nan_to_num(columns[key]) / weights.sum() if weights.any() else np.nan

    return mean

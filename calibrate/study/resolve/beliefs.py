"""[uncertainty] as it is read: the distributions of uncertain constants, and the data whose fits are drawn."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from ...data.fitted import ByLabel, Fitted, Predictive
from ...errors import InputError, _suggest
from ...expressions.graph import leaf
from ...expressions.program import Program
from ...population.model.definition import Definition
from ...population.model.distributions import marginal_from
from ...population.model.namespace import Namespace
from ...population.model.variables import Horizon
from ...probability.marginal import DistributionError, Marginal
from ...reliability.problem import DEFAULT_STEP
from ..file import entries
from ..file.schema import Uncertainty
from .models import Model
from .reading import Reading
from .settings import Addresses
from .variables import Place, resolve_variable

_DRAW = "draw "  # the variable's name among the constants; no user's name has a space


class Belief:
    """The distribution of one uncertain constant.

    Its parameters may use the constants, so mean = "v_R" follows a setting.
    """

    def __init__(self, reading: Reading, name: str, entry: entries.Variable, keys: list[str]) -> None:
        #: The constants that it draws: the top-level one, or every group's.
        self.keys = keys
        stated = entries.given(entry)
        if any(isinstance(value, entries.Column) for value in stated.values()):
            raise InputError(
                "a draw is the same for all the components, so it cannot take its dist or model from a column"
            )
        if any(np.isnan(reading.constants[key]) for key in keys):
            raise InputError(
                f"{name} has no single value to centre the draws on: it is a formula, differs between rows, or is not "
                "written. Write it as a number, or name the constant or the cells that it comes from"
            )
        if entry.model is not None:
            stated = {**Model.beside(stated).kept, **stated}
        if stated.keys() & {"data", "prior"}:
            raise InputError("to resample data, name the file in [variables] and list that variable in bootstrap")
        for key in sorted(stated.keys() & {"occurs", "period", "companion_of", "hazard"}):
            raise InputError(f"{key} describes a load, and has no meaning for a constant; remove it")

        variable = resolve_variable(reading, Place(_DRAW, name, f"uncertainty.{name}", ""), entry, Horizon.OWN)
        constant_inputs = {
            key: leaf(formula)
            for key, formula in variable.inputs.items()
            if isinstance(formula, str) and formula in reading.constants
        }
        variable = replace(variable, inputs={**variable.inputs, **constant_inputs})  # no formula can spell cov_Q[snow]
        definition = Definition({key: leaf(key) for key in reading.constants}, variables={_DRAW: variable})
        definition.keys[f"variables.{_DRAW}"] = name
        errors: list[str] = []
        self._dist = variable.dist
        self._nodes = Namespace(definition, reading.functions, DEFAULT_STEP, errors).distribution(_DRAW).nodes()
        if errors:
            raise InputError(errors[0])

        #: The constants that the distribution depends on.
        self.follows = sorted(frozenset[str]().union(*(node.leaves for node in self._nodes.values())))
        self._program = Program(self.follows, list(self._nodes.values()))
        self.distribution(reading.constants)

    def distribution(self, constants: Mapping[str, float]) -> Marginal:
        """Return the distribution at these values of the constants."""
        values = self._program(*(np.float64(constants[key]) for key in self.follows))
        try:
            return marginal_from(self._dist, dict(zip(self._nodes, values)))
        except DistributionError as error:
            raise InputError(str(error)) from None


@dataclass(frozen=True)
class Beliefs:
    """All of [uncertainty]: the number of draws, their seed, and what is drawn."""

    count: int = 0
    seed: int = 0
    constants: dict[str, Belief] = field(default_factory=dict)
    #: For each distinct set of data that is drawn, the fitted variables that rest on it, by their labels.
    samples: list[dict[str, Fitted]] = field(default_factory=list)

    @classmethod
    def read(cls, reading: Reading, spec: Uncertainty, addresses: Addresses) -> Beliefs:
        """Read the section. Its mistakes are reported through `reading`."""
        samples, constants = _drawn_samples(reading, spec.bootstrap), {}
        drawn_keys = {f"{label}.{part}" for fits in samples for label, fit in fits.items() for part in fit.statistics}
        for name, entry in (spec.model_extra or {}).items():
            with reading.reporting(f"uncertainty.{name}"):
                keys = sorted(slot.name for slot in addresses.slots(name))
                if addresses.kind(name) != "constant" or drawn_keys.intersection(keys):
                    raise InputError("only a constant that is not drawn by another entry can be uncertain")
                drawn_keys.update(keys)
                constants[name] = Belief(reading, name, entry, keys)

        with reading.reporting("uncertainty"):
            if not (spec.model_extra or samples or reading.validated.errors):
                raise InputError(
                    "nothing is uncertain; give a constant a distribution, or a variable data that is not predictive"
                )
        return cls(spec.draws, spec.seed, constants, samples)


def _drawn_samples(reading: Reading, bootstrap: list[str] | None) -> list[dict[str, Fitted]]:
    """Return the fitted variables that are drawn, by label, with one dict for each distinct set of data.

    `bootstrap` names them, and None stands for all. A variable of a group may be named with or without that group.
    """
    for name in bootstrap or ():
        with reading.reporting("uncertainty.bootstrap"):
            if not any(name in (label, label.rpartition(".")[2]) for label in reading.fitted):
                raise InputError(f"'{name}' is no variable with a data file. {_suggest(name, reading.fitted)}")

    by_data: dict[tuple[bool, bytes], dict[str, Fitted]] = {}
    for label, fitted in reading.fitted.items():
        is_named = bootstrap is not None and (label in bootstrap or label.rpartition(".")[2] in bootstrap)
        if isinstance(fitted.parts[0], Predictive):  # it allows for the size of its sample already
            if is_named:
                message = f"uncertainty.bootstrap: {label} is predictive, and would count twice; remove it"
                reading.validated.errors.append(message)
        elif is_named or bootstrap is None:
            by_data.setdefault((isinstance(fitted, ByLabel), np.sort(fitted.sample).tobytes()), {})[label] = fitted
    return list(by_data.values())

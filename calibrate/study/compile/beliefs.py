"""[uncertainty] as it is read: what is believed of some constants, and which data are uncertain."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from ...errors import InputError, _suggest
from ...expressions.graph import leaf
from ...expressions.program import Program
from ...population.model.namespace import Definition, Namespace
from ...population.model.variables import marginal_from
from ...probability.marginal import DistributionError, Marginal
from ...reliability.problem import DEFAULT_STEP
from ..file import entries
from ..file.schema import Uncertainty
from ..resolve.fitted import Predictive
from .reading import Reading


class Belief:
    """The distribution of one constant. Its parameters may use the constants, so mean = "v_R" follows a setting."""

    def __init__(self, reading: Reading, name: str, entry: entries.Variable) -> None:
        if entry.data is not None or entry.prior is not None:
            raise InputError("to resample data, name the file in [variables] and list that variable in bootstrap")
        if keys := entries.given(entry).keys() & {"occurs", "period"}:
            raise InputError(f"{keys.pop()} describes a load, and has no meaning for a constant; remove it")
        leaves, errors = {key: leaf(key) for key in reading.constants}, list[str]()
        definition = Definition(leaves, variables={"draw ": entries.variable_keys(entry)})
        definition.keys["variables.draw "] = name
        self._dist = str(entry.dist)
        self._nodes = Namespace(definition, reading.functions, DEFAULT_STEP, errors).parameters("draw ").nodes()
        if errors:
            raise InputError(errors[0])
        #: The constants that the distribution depends on.
        self.follows = sorted(frozenset[str]().union(*(node.leaves for node in self._nodes.values())))
        self._program = Program(self.follows, list(self._nodes.values()))
        self.distribution(reading.constants)

    def distribution(self, constants: Mapping[str, float]) -> Marginal:
        values = self._program(*(np.float64(constants[key]) for key in self.follows))
        try:
            return marginal_from(self._dist, dict(zip(self._nodes, values)))
        except DistributionError as error:
            raise InputError(str(error)) from None


@dataclass
class Beliefs:
    constants: dict[str, Belief] = field(default_factory=dict)
    #: For each distinct set of data that is drawn, the fitted variables that rest on it.
    samples: list[list[str]] = field(default_factory=list)

    @classmethod
    def read(cls, reading: Reading, spec: Uncertainty) -> Beliefs:
        beliefs, chosen = cls(), spec.bootstrap
        for name, entry in (spec.model_extra or {}).items():
            with reading.reporting(f"uncertainty.{name}"):
                beliefs.constants[name] = Belief(reading, name, entry)
        for name in chosen or ():
            with reading.reporting("uncertainty.bootstrap"):
                if not any(name in (label, label.rpartition(".")[2]) for label in reading.fitted):
                    raise InputError(f"'{name}' is no variable with a data file. {_suggest(name, reading.fitted)}")
        by_data: dict[bytes, list[str]] = {}
        for label, variable in reading.fitted.items():
            # A predictive variable allows for the size of its sample already.
            wanted = chosen is None or label in chosen or label.rpartition(".")[2] in chosen
            if wanted and chosen and isinstance(variable, Predictive):
                reading.validated.errors.append(
                    f"uncertainty.bootstrap: {label} is predictive, and would count twice; remove it"
                )
            elif wanted and not isinstance(variable, Predictive):
                by_data.setdefault(np.sort(variable.sample).tobytes(), []).append(label)
        beliefs.samples = list(by_data.values())
        with reading.reporting("uncertainty"):
            if not spec.model_extra and not beliefs.samples:
                raise InputError(
                    "nothing is uncertain; give a constant a distribution, or a variable data that is not predictive"
                )
        return beliefs

"""Resistance models that formulas call by name. docs/mechanics.md is their reference.

- `aci318` has the beam strengths of ACI 318-83 and 318-89.
- `iranian` has those of the Iranian concrete code.
- `is456` has a section under thrust and bending to IS 456.
- `mlakar` has Mlakar's beam-column.

The models are written on graph nodes, so their derivatives are exact. `MODELS` lists them by name.

This package is private.
"""

from collections.abc import Callable

from ..expressions.graph import Node
from . import aci318, iranian, is456, mlakar

MODELS: dict[str, Callable[..., Node]] = {
    function.__name__: function for module in (is456, aci318, mlakar, iranian) for function in module.FUNCTIONS
}

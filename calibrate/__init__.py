"""Reliability-based calibration of the partial safety factors in structural design codes.

The names in `__all__` and the functions in `calibrate.plots` are the public API. Every other module is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ._version import VERSION as __version__  # noqa: F401
from .errors import CalibrateError, InputError, SolveError

if TYPE_CHECKING:
    from .api.drafts import Changes, changes, rerun
    from .api.fit import FitResult, fit
    from .api.result import Result, compare, load_result
    from .api.study import Study, load
    from .study.file.entries import (
        Axis,
        Calibration,
        CodeTable,
        Column,
        Correlation,
        Factor,
        Prior,
        Report,
        Smallest,
        TableFile,
        Target,
        Variable,
    )
    from .study.file.schema import Group

__all__ = [
    "Axis",
    "CalibrateError",
    "Calibration",
    "Changes",
    "CodeTable",
    "Column",
    "Correlation",
    "Factor",
    "FitResult",
    "Group",
    "InputError",
    "Prior",
    "Report",
    "Result",
    "Smallest",
    "SolveError",
    "Study",
    "TableFile",
    "Target",
    "Variable",
    "changes",
    "compare",
    "fit",
    "load",
    "load_result",
    "rerun",
]
_HOMES = {
    ".api.drafts": ("Changes", "changes", "rerun"),
    ".api.fit": ("FitResult", "fit"),
    ".api.result": ("Result", "compare", "load_result"),
    ".api.study": ("Study", "load"),
    ".study.file.entries": (
        "Axis",
        "Calibration",
        "CodeTable",
        "Column",
        "Correlation",
        "Factor",
        "Prior",
        "Report",
        "Smallest",
        "TableFile",
        "Target",
        "Variable",
    ),
    ".study.file.schema": ("Group",),
}


def __getattr__(name: str) -> Any:
    # Imported on first use, so that `calibrate --help` does not wait for NumPy.
    if name == "plots":
        return import_module(".plots", __name__)
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(home, __name__), name)
    raise AttributeError(f"module 'calibrate' has no attribute '{name}'")


def __dir__() -> list[str]:
    return [*__all__, "plots"]

"""The first home of the typed entries. Imports and pickles that name it keep working."""

from .file.entries import Axis, Calibration, Correlation, Factor, Prior, Report, Smallest, TableFile, Target, Variable

__all__ = [
    "Axis", "Calibration", "Correlation", "Factor", "Prior", "Report", "Smallest", "TableFile", "Target", "Variable",
]  # fmt: skip

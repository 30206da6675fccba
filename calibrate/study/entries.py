"""Aliases of the typed entries in `file/entries.py`, for programs and pickles that name this module."""

from .file.entries import Axis, Calibration, Correlation, Factor, Prior, Report, Smallest, TableFile, Target, Variable

__all__ = [
    "Axis", "Calibration", "Correlation", "Factor", "Prior", "Report", "Smallest", "TableFile", "Target", "Variable",
]  # fmt: skip

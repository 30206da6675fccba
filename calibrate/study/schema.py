"""An alias of `Group` in `file/schema.py`, for programs and pickles that name this module."""

from .file.schema import Group

__all__ = ["Group"]

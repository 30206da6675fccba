"""The first home of `Group`. Imports and pickles that name it keep working."""

from .file.schema import Group

__all__ = ["Group"]

"""The `calibrate` command.

- `commands` defines the subcommands and their options, and has the entry point `main`.
- `console` writes messages, JSON and progress to the right streams, and reads the values of --set.
"""

from .commands import main

__all__ = ["main"]

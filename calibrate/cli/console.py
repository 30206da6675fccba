"""The command's use of the terminal: messages, JSON, progress, and the values of --set."""

import contextlib
import json
import os
import sys
import threading
import time
from collections.abc import Iterable, Iterator
from typing import Any

from ..errors import InputError
from ..execution.status import Status


def say(label: str, lines: Iterable[str]) -> None:
    """Print each line on standard error, after a label such as "warning"."""
    from ..reporting.tables.table import clean

    for line in lines:
        print(f"{label}: {clean(line)}", file=sys.stderr)


def print_json(record: Any) -> None:
    """Print a record as strict JSON on standard output."""
    print(json.dumps(record, indent=1, allow_nan=False))


def parse_settings(pairs: Iterable[str]) -> dict[str, str]:
    """Return the NAME=VALUE pairs of --set by name. If a name has two values, the last counts, with a warning."""
    settings: dict[str, str] = {}
    for pair in pairs:
        name, equals, value = (
            pair.rpartition("=") if "[" in pair.partition("=")[0] else pair.partition("=")
        )  # as in f[t<=16]
        if not equals or not name.strip():
            raise InputError(f"--set {pair}: write NAME=VALUE, such as --set beta=3.5")
        if settings.get(name.strip(), value.strip()) != value.strip():
            say("warning", [f"--set {name.strip()} is given twice; the last value, {value.strip()}, counts"])
        settings[name.strip()] = value.strip()
    return settings


@contextlib.contextmanager
def progress() -> Iterator[Status]:
    """Yield a status, which is shown on standard error once the job has taken two seconds.

    What a user's Python code prints meanwhile goes to standard error too.
    """
    status, stop, is_terminal = Status(), threading.Event(), sys.stderr.isatty()

    def report_progress() -> None:
        wait = 2.0
        while not stop.wait(wait):
            line = ", ".join(
                filter(None, [status.counts(), f"{time.monotonic() - status.begun:.0f} s", status.time_left()])
            )
            print(
                f"\rworking: {line:<90}" if is_terminal else f"working: {line}",
                end="" if is_terminal else "\n",
                file=sys.stderr,
                flush=True,
            )
            wait = 0.5 if is_terminal else 10
        if is_terminal and wait < 2:
            print(f"\r{'':<99}\r", end="", file=sys.stderr, flush=True)

    thread = threading.Thread(target=report_progress, daemon=True)
    thread.start()
    try:
        with contextlib.redirect_stdout(sys.stderr):
            yield status
    finally:
        stop.set()
        thread.join()


@contextlib.contextmanager
def sole_output() -> Iterator[None]:
    """Let only `sys.stdout` reach standard output within the block, and nothing after it.

    Compiled code and child processes write to the descriptor itself, and may flush as late as the process's end. So the
    descriptor is pointed at standard error for good.
    """
    if sys.stdout is not sys.__stdout__:  # a caller has its own stream there, which compiled code cannot reach
        yield
        return
    print(end="", flush=True)
    with open(os.dup(1), "w", encoding="utf-8") as real_stdout, contextlib.redirect_stdout(real_stdout):
        os.dup2(2, 1)
        yield

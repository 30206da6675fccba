"""The command's surroundings: its streams and progress."""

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
    from ..reporting.tables.table import clean

    for line in lines:
        print(f"{label}: {clean(line)}", file=sys.stderr)


def print_json(record: Any) -> None:
    print(json.dumps(record, indent=1, allow_nan=False))


def parse_settings(pairs: Iterable[str]) -> dict[str, str]:
    settings: dict[str, str] = {}
    for pair in pairs:
        name, equals, value = pair.rpartition("=") if "[" in pair.partition("=")[0] else pair.partition("=")  # t<=16
        if not equals or not name.strip():
            raise InputError(f"--set {pair}: write NAME=VALUE, such as --set beta=3.5")
        if settings.get(name.strip(), value.strip()) != value.strip():
            say("warning", [f"--set {name.strip()} is given twice; the last value, {value.strip()}, counts"])
        settings[name.strip()] = value.strip()
    return settings


@contextlib.contextmanager
def progress() -> Iterator[Status]:
    """Reports on standard error once a job has taken two seconds. What a user's Python code prints goes there too."""
    status, stop, live = Status(), threading.Event(), sys.stderr.isatty()

    def beat() -> None:
        wait = 2.0
        while not stop.wait(wait):
            line = ", ".join(
                filter(None, [status.counts(), f"{time.monotonic() - status.begun:.0f} s", status.time_left()])
            )
            print(
                f"\rworking: {line:<90}" if live else f"working: {line}",
                end="" if live else "\n",
                file=sys.stderr,
                flush=True,
            )
            wait = 0.5 if live else 10
        if live and wait < 2:
            print(f"\r{'':<99}\r", end="", file=sys.stderr, flush=True)

    thread = threading.Thread(target=beat, daemon=True)
    thread.start()
    try:
        with contextlib.redirect_stdout(sys.stderr):
            yield status
    finally:
        stop.set()
        thread.join()


@contextlib.contextmanager
def sole_output() -> Iterator[None]:
    """Only `sys.stdout` leads to standard output meanwhile, and afterwards nothing does.

    Compiled code and child processes write to the descriptor itself, and may flush as late as the process's end.
    """
    if sys.stdout is not sys.__stdout__:  # a caller has its own stream there, which compiled code cannot reach
        yield
        return
    print(end="", flush=True)
    with open(os.dup(1), "w", encoding="utf-8") as own, contextlib.redirect_stdout(own):
        os.dup2(2, 1)
        yield

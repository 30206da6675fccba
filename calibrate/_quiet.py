"""Silencing a library's warnings for a while, safely in threads.

`warnings.catch_warnings` saves and restores the whole list of filters, so two threads can leave each other's behind
for good. Here each thread adds one filter, and takes only that out again.
"""

import re
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, cast


@contextmanager
def quiet(*, module: str = "", message: str = "") -> Iterator[None]:
    """Ignore the warnings that come from a module, or that start with a message. Both are regular expressions."""
    entry = ("ignore", re.compile(message) if message else None, Warning, re.compile(module) if module else None, 0)
    with _LOCK:
        filters = cast(list[Any], warnings.filters)
        filters.insert(0, entry)
    try:
        yield
    finally:
        with _LOCK, suppress(ValueError):
            filters.remove(entry)


_LOCK = threading.Lock()

"""Shares work on large arrays among the cores. NumPy releases Python's lock, so threads are enough."""

import os
import threading
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import numpy as np

T = TypeVar("T")
_NAME = "calibrate-arrays"
_WORTH_THREADS = 16  # parts, each of which fills the processor's cache
_MOST_THREADS = 4  # Python's lock, which is held between NumPy's calls, limits what more could gain


def over_parts(function: Callable[[Any], T], parts: Sequence[Any], *, may_share: bool) -> Iterable[T]:
    """Apply a function to each part, on threads if `may_share` and there are enough parts to repay them."""
    return on_threads(function, parts) if may_share and len(parts) >= _WORTH_THREADS else map(function, parts)


def on_threads(function: Callable[..., T], *arguments: Iterable[Any]) -> list[T]:
    """Apply a function as `map` does, on a pool of threads. Work that is on such a thread already stays there."""
    if threading.current_thread().name.startswith(_NAME):
        return list(map(function, *arguments))
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    # Freeing one large block makes glibc keep freed memory, instead of unmapping it after every operation.
    np.empty(30 << 20, dtype=np.uint8)
    pool = ThreadPoolExecutor(min(cores, _MOST_THREADS), _NAME)
    try:
        return list(pool.map(function, *arguments))
    finally:
        pool.shutdown(cancel_futures=True)

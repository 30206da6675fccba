"""A Dask cluster, of which only the workers that run this very code are used.

Dask would give a job to any worker, also to one that joins late. So the jobs wait here, and each is handed to a
worker by name, once that worker has been checked.
"""

from __future__ import annotations

import sys
import threading
import time
from collections import Counter, deque
from collections.abc import Callable
from concurrent.futures import Executor, Future
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from ..errors import SolveError

_PYTHON = f"{sys.version_info.major}.{sys.version_info.minor}"
_POLL = 0.25  # seconds between two looks at the list of workers
#: How long to wait for a usable worker, in seconds: when only others have joined, and when all have been lost.
_FOR_A_BETTER_ONE, _FOR_A_RESTART = 5.0, 60.0
_MOST_LOSSES = 3  # a job that has been lost with this many workers is probably what kills them
_AHEAD = 2  # jobs per thread that are handed out, so that no thread waits for the next


def _major_minor(version: str) -> str:
    return ".".join(version.split(".")[:2])


def _check_scheduler(client: Any) -> None:
    """Raise a SolveError unless the scheduler runs this version of Python, which it needs to unpack the jobs."""
    python = _major_minor(client.sync(client.scheduler.versions, packages=[])["host"]["python"])
    if python != _PYTHON:
        raise SolveError(f"the cluster's scheduler runs Python {python}, and this is {_PYTHON}; start it with the same")


def _probe(needed: str) -> Callable[[], str]:
    """Return a function that describes the calibrate installed where it runs. It must be able to import `needed`.

    It is made inside a function so that it is sent by value, and can run where calibrate is missing.
    """

    def describe() -> str:
        from importlib import import_module

        try:
            version = getattr(import_module("calibrate"), "__version__", "of unknown version")
        except Exception:
            return "no calibrate"
        try:
            import_module(needed)
            return f"calibrate {version}, code {import_module('calibrate.execution.identity').CODE}"
        except Exception:
            return f"another calibrate ({version}), or a broken one"

    return describe


@dataclass
class _Job:
    """A call that waits or runs, with its worker's address and the number of workers that died while they had it."""

    call: Callable[[], Any]
    answer: Future[Any] = field(default_factory=Future)
    worker: str = ""
    losses: int = 0


class Cluster(Executor):
    """An executor over a Dask client, which hands each job to a worker that has this very code."""

    def __init__(self, client: Any, needed: str, note: Callable[[str], None]) -> None:
        """`needed` names the module that holds the jobs, which a worker must be able to import.

        `note` is called with a line for the user about each worker that is not used.
        """
        _check_scheduler(client)
        self._client, self._note = client, note
        self._describe = _probe(needed)
        self._local_version = self._describe()
        self._waiting, self._running = deque[_Job](), dict[Any, _Job]()
        self._version_by_worker: dict[str, str] = {}
        self._wake, self._closed = threading.Event(), False
        self._idle_since: float | None = None
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        job = _Job(partial(fn, *args, **kwargs))
        self._waiting.append(job)
        self._wake.set()
        return job.answer

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        self._closed = True
        self._wake.set()
        self._thread.join(_FOR_A_BETTER_ONE)

    def _serve(self) -> None:
        """Collect answers and hand out jobs until the executor is shut down. This runs in a thread of its own."""
        while not self._closed:
            self._wake.wait(_POLL)
            self._wake.clear()
            try:
                if self._waiting or self._running:
                    usable = self._usable_workers()
                    self._collect(usable)
                    self._hand_out(usable)
            except Exception as error:  # whoever waits for an answer must hear of it
                advice = "with --out, --resume continues the study"
                self._fail(
                    error
                    if isinstance(error, SolveError)
                    else SolveError(f"the cluster failed ({error!r:.200}); {advice}")
                )
        self._running.clear()  # Dask forgets a job once nobody holds its future

    def _usable_workers(self) -> dict[str, int]:
        """Return each usable worker's number of threads, by address. Raise a SolveError after too long without one."""
        threads = self._client.nthreads()
        for address in threads.keys() - self._version_by_worker.keys():
            versions = self._ask_version(address)
            if address in versions:
                self._version_by_worker[address] = versions[address]
                if versions[address] != self._local_version:
                    self._note(
                        f"the worker {address} is not used: it has {versions[address]}, "
                        f"and this is {self._local_version}"
                    )
        usable = {
            address: count
            for address, count in threads.items()
            if self._version_by_worker.get(address) == self._local_version
        }
        self._idle_since = None if usable or not self._version_by_worker else self._idle_since or time.monotonic()
        patience = _FOR_A_RESTART if self._local_version in self._version_by_worker.values() else _FOR_A_BETTER_ONE
        if self._idle_since is not None and time.monotonic() - self._idle_since > patience:
            mismatches = [
                f"{address} has {version}"
                for address, version in self._version_by_worker.items()
                if version != self._local_version
            ]
            raise SolveError(
                f"no worker of the cluster can do the work ({'; '.join(mismatches[:4]) or 'all have been lost'}). "
                f"This is {self._local_version}: install the same version on the workers, and start them again"
            )
        return usable

    def _ask_version(self, address: str) -> dict[str, str]:
        """Return a worker's description by its address, or an empty dict if it does not answer.

        Code from another Python would crash it, so its Python is asked for first.
        """
        replies = self._client.sync(
            self._client.scheduler.broadcast, msg={"op": "versions"}, workers=[address], on_error="ignore"
        )
        if address not in replies:
            return {}
        if (python := _major_minor(replies[address]["host"]["python"])) != _PYTHON:
            return {address: f"Python {python}, not {_PYTHON}"}
        return self._client.run(self._describe, workers=[address], on_error="ignore")

    def _collect(self, usable: dict[str, int]) -> None:
        """Pass on the answers of finished jobs, and put the jobs of lost workers back at the front of the queue."""
        for future, job in list(self._running.items()):
            if job.worker not in usable:
                job.losses += 1
                if job.losses >= _MOST_LOSSES:
                    raise SolveError(f"{job.losses} workers died during one job; does a Python model crash?")
                future.cancel()
                self._waiting.appendleft(self._running.pop(future))
            elif future.done():
                try:
                    error = future.exception()
                    job.answer.set_exception(error) if error else job.answer.set_result(
                        future.result(_FOR_A_BETTER_ONE)
                    )
                except TimeoutError:  # its worker may have gone just now; the next look will tell
                    continue
                del self._running[future]

    def _hand_out(self, usable: dict[str, int]) -> None:
        """Give waiting jobs to the least busy workers, until all have enough."""
        busy = Counter(job.worker for job in self._running.values())
        while self._waiting and usable:
            worker = min(usable, key=lambda address: busy[address] / usable[address])
            # The last jobs are not queued behind others, since another worker may be free sooner.
            if busy[worker] >= usable[worker] * (_AHEAD if len(self._waiting) > sum(usable.values()) else 1):
                return
            job = self._waiting[0]
            if job.losses or job.answer.set_running_or_notify_cancel():
                future = self._client.submit(job.call, workers=[worker], pure=False)
                future.add_done_callback(lambda _: self._wake.set())
                job.worker, self._running[future] = worker, job
                busy[worker] += 1
            self._waiting.popleft()

    def _fail(self, error: Exception) -> None:
        """End every waiting and running job with this error."""
        while self._waiting or self._running:
            job = self._waiting.popleft() if self._waiting else self._running.popitem()[1]
            if not job.answer.done():
                job.answer.set_exception(error)

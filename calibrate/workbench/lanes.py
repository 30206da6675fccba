"""The work is done in other processes, so that the page stays alive and any job can be stopped."""

import asyncio
import multiprocessing
import os
import signal
import subprocess
import time
from collections import Counter, defaultdict
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from .worker import STOPPED, Reply, failure, work

_PATIENCE = 2.0  # seconds that a job gets to stop, before its process is ended
_POLL = 0.01  # seconds between checks of whether a job is still wanted


class _WorkerProcess:
    """A worker process and the pipe to it. It does one job at a time."""

    def __init__(self) -> None:
        context = multiprocessing.get_context("spawn")
        self._link, worker_link = context.Pipe()
        self._process = context.Process(target=work, args=(worker_link,))  # a daemon could not start a plugin's own
        self._process.start()
        self._is_ready, self.is_busy, self.is_ended = False, False, False
        worker_link.close()

    def end(self) -> None:
        """Kill the process, and all the processes that a plugin has started from it."""
        if self.is_ended:
            return
        self.is_ended = True
        with suppress(OSError):
            if os.name == "nt":
                subprocess.run(["taskkill", "/F", "/T", "/PID", str(self._process.pid)], capture_output=True)
            else:
                os.killpg(self._process.pid or 0, signal.SIGKILL)
        self._process.kill()
        self._process.join()

    @property
    def is_alive(self) -> bool:
        return not self.is_ended and self._process.is_alive()

    def run_job(self, order: Any, is_wanted: Callable[[], bool], on_progress: Callable[[str], None]) -> Reply:
        """Send an order to the worker, and wait for its reply. `on_progress` gets each line of progress.

        Once `is_wanted` is false, the worker is told to stop. If it does not do so in time, it is killed.
        """
        deadline = None
        with suppress(EOFError, OSError):
            self._link.send(order)
            while self.is_alive and (deadline is None or time.monotonic() < deadline):
                if not is_wanted():
                    self._link.send(None)
                    deadline = deadline or (time.monotonic() + _PATIENCE if self._is_ready else None)
                if self._link.poll(_POLL):
                    message, self._is_ready = self._link.recv(), True
                    if not isinstance(message, str):
                        return message
                    on_progress(message)
        self.end()
        message = "the calculation ended its process: it ran out of memory, or a plugin crashed"
        return STOPPED if deadline else failure(message)


class Lane:
    """Runs the jobs of one kind. Those of one study wait for each other. No study waits for or stops another's."""

    def __init__(self) -> None:
        self.progress: dict[int, str] = {}
        self._processes: list[_WorkerProcess] = []
        self._turns: dict[int, asyncio.Lock] = defaultdict(asyncio.Lock)
        #: Stopping begins a study's next round, and every job of an earlier one is dropped.
        self._rounds: Counter[int] = Counter()

    def idle_process(self) -> _WorkerProcess:
        """Return a worker that has no job, and start one if there is none."""
        for process in self._processes:
            if not process.is_busy and not process.is_alive:
                process.end()
        self._processes = [process for process in self._processes if not process.is_ended]
        if all(process.is_busy for process in self._processes):
            self._processes.append(_WorkerProcess())
        return next(process for process in self._processes if not process.is_busy)

    def stop(self, *studies: int) -> None:
        """Stop the running and waiting jobs of these studies, or of all studies if none is given."""
        self._rounds.update(studies or list(self._turns))

    def close(self) -> None:
        """Stop all jobs and kill the workers. A later job starts a new worker."""
        self.stop()
        for process in self._processes:
            process.end()

    async def do(self, study: int, job: Callable[..., Reply], draft: Any, view: Any) -> Reply:
        """Run a job in a worker when its study's turn comes, and return its reply, or STOPPED."""
        job_round = self._rounds[study]

        def is_wanted() -> bool:
            return job_round == self._rounds[study]

        async with self._turns[study]:
            if not is_wanted():
                return STOPPED
            process, self.progress[study] = self.idle_process(), ""
            process.is_busy = True
            try:
                reply = await asyncio.to_thread(
                    process.run_job, (job, draft, view), is_wanted, lambda text: self.progress.update({study: text})
                )
            finally:
                process.is_busy = False
            return reply if is_wanted() else STOPPED

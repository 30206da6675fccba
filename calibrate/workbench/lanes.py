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


class _Process:
    def __init__(self) -> None:
        context = multiprocessing.get_context("spawn")
        self._link, theirs = context.Pipe()
        self._process = context.Process(target=work, args=(theirs,))  # a daemon could not start a plugin's own
        self._process.start()
        self._is_ready, self.is_busy, self.is_ended = False, False, False
        theirs.close()

    def end(self) -> None:
        """With all that a plugin has started."""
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

    def see_through(self, order: Any, is_wanted: Callable[[], bool], told: Callable[[str], None]) -> Reply:
        deadline = None
        with suppress(EOFError, OSError):
            self._link.send(order)
            while self.is_alive and (deadline is None or time.monotonic() < deadline):
                if not is_wanted():
                    self._link.send(None)
                    deadline = deadline or (time.monotonic() + _PATIENCE if self._is_ready else None)
                if self._link.poll(0.01):
                    message, self._is_ready = self._link.recv(), True
                    if not isinstance(message, str):
                        return message
                    told(message)
        self.end()
        message = "the calculation ended its process: it ran out of memory, or a plugin crashed"
        return STOPPED if deadline else failure(message)


class Lane:
    """Jobs of one kind. Those of one study wait for each other, and no study waits for, or stops, another's."""

    def __init__(self) -> None:
        self.progress: dict[int, str] = {}
        self._processes: list[_Process] = []
        self._turns: dict[int, asyncio.Lock] = defaultdict(asyncio.Lock)
        #: Stopping begins a study's next round, and every job of an earlier one is dropped.
        self._rounds: Counter[int] = Counter()

    def idle_process(self) -> _Process:
        for own in self._processes:
            if not own.is_busy and not own.is_alive:
                own.end()
        self._processes = [own for own in self._processes if not own.is_ended]
        if all(own.is_busy for own in self._processes):
            self._processes.append(_Process())
        return next(own for own in self._processes if not own.is_busy)

    def stop(self, *studies: int) -> None:
        """Without any, all."""
        self._rounds.update(studies or list(self._turns))

    def close(self) -> None:
        self.stop()
        for own in self._processes:
            own.end()

    async def do(self, study: int, job: Callable[..., Reply], draft: Any, view: Any) -> Reply:
        own = self._rounds[study]

        def is_wanted() -> bool:
            return own == self._rounds[study]

        async with self._turns[study]:
            if not is_wanted():
                return STOPPED
            process, self.progress[study] = self.idle_process(), ""
            process.is_busy = True
            try:
                reply = await asyncio.to_thread(
                    process.see_through, (job, draft, view), is_wanted, lambda text: self.progress.update({study: text})
                )
            finally:
                process.is_busy = False
            return reply if is_wanted() else STOPPED

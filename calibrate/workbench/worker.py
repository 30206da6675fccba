"""The work is done in other processes, so that the page stays alive and any job can be stopped."""

import _thread
import asyncio
import multiprocessing
import os
import queue
import signal
import sys
import threading
import time
import traceback
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from ..errors import CalibrateError
from .mistakes import located

Reply = dict[str, Any]
STOPPED: Reply = {"stopped": True}
_PATIENCE = 2.0  # seconds that a job gets to stop, before its process is ended


def failure(message: str) -> Reply:
    """An error that no line of the study's text is about."""
    return {"errors": [{"line": None, "message": message}]}


class Lane:
    """One process, and the jobs that wait for it."""

    def __init__(self) -> None:
        self.progress = ""
        self._turn, self._ready = asyncio.Lock(), False
        self._process: Any = None
        self._link: Any = None
        #: Stopping begins a new round, and every job of an earlier one is dropped.
        self._round = 0

    def start(self) -> None:
        if self._process is None or not self._process.is_alive():
            context = multiprocessing.get_context("spawn")
            self._link, theirs = context.Pipe()
            self._process, self._ready = context.Process(target=_work, args=(theirs,), daemon=True), False
            self._process.start()
            theirs.close()

    def stop(self) -> None:
        self._round += 1

    def close(self) -> None:
        self.stop()
        if self._process is not None:
            self._process.kill()
            self._process.join()

    async def do(self, job: Callable[..., Reply], draft: Any, view: Any) -> Reply:
        own = self._round
        async with self._turn:
            if own != self._round:
                return STOPPED
            reply = await asyncio.to_thread(self._see_through, (job, draft, view), own)
            return reply if own == self._round else STOPPED

    def _see_through(self, order: Any, own: int) -> Reply:
        self.start()
        self.progress, deadline = "", None
        with suppress(EOFError, OSError):
            self._link.send(order)
            while deadline is None or time.monotonic() < deadline:
                if own != self._round:
                    self._link.send(None)
                    deadline = deadline or (time.monotonic() + _PATIENCE if self._ready else None)
                if self._link.poll(0.01):
                    message, self._ready = self._link.recv(), True
                    if not isinstance(message, str):
                        return message
                    self.progress = message
        self._process.kill()
        self._process.join()
        message = "the calculation ended its process: it ran out of memory, or a plugin crashed"
        return STOPPED if deadline else failure(message)


class _Stop(BaseException):
    """No handler of ordinary errors catches it."""


def _work(link: Any) -> None:
    """The worker's main thread does the jobs, and another listens for the order to stop."""
    orders, wanted, busy = queue.SimpleQueue[Any](), threading.Event(), [False]

    def interrupted(_: int, frame: Any) -> None:
        importing = any("importlib" in own.f_code.co_filename for own, _ in traceback.walk_stack(frame))
        if busy[0] and not wanted.is_set() and not importing:  # half an import would spoil later jobs
            busy[0] = False
            raise _Stop

    def listen() -> None:
        with suppress(EOFError, OSError):
            while True:
                if (order := link.recv()) is None:
                    wanted.clear()
                    _thread.interrupt_main()
                else:
                    wanted.set()
                    orders.put(order)
        os._exit(0)

    signal.signal(signal.SIGINT, interrupted)
    sys.stdout = sys.stderr  # what a plugin prints
    _warm_up()
    threading.Thread(target=listen, daemon=True).start()
    link.send("")
    while True:
        order, reply = orders.get(), STOPPED
        with suppress(_Stop):
            busy[0] = True
            reply = _reply(link, busy, *order)
            busy[0] = False
        link.send(reply)


def _warm_up() -> None:
    """The first job should not wait for the imports."""
    from . import details, extra_runs  # noqa: F401


def _reply(link: Any, busy: list[bool], job: Callable[..., Reply], draft: Any, view: Any) -> Reply:
    def progress(stage: str, done: int, total: int) -> None:
        busy[0] = False  # a message must not be cut in half
        link.send(f"{done} of {total} {stage}" if total > 1 else "")
        busy[0] = True

    try:
        return job(draft, view, progress)
    except CalibrateError as error:
        return {"errors": located(str(error), draft.name, draft.text)}
    except Exception as error:
        traceback.print_exc()
        return failure(f"calibrate itself failed ({type(error).__name__}: {error})")

"""The process that does a lane's jobs."""

import _thread
import gc
import multiprocessing
import os
import queue
import signal
import sys
import threading
import traceback
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from ..errors import CalibrateError, InputError
from ..execution.status import Status
from .mistakes import located, of_the_what_if

Reply = dict[str, Any]
OUT_OF_MEMORY = (
    "the calculation ran out of memory; use fewer components, samples or runs, or the command with --summary"
)
STOPPED: Reply = {"stopped": True}


def failure(message: str) -> Reply:
    """Return the reply for an error that is about no line of the study's text."""
    return {"errors": [{"line": None, "message": message}]}


class _Stop(BaseException):
    """Raised within a job to stop it. No handler of ordinary errors catches it."""


def work(link: Any) -> None:
    """Do the jobs that arrive over the pipe, until it closes. This is the worker's main function.

    An order is (job, draft, view), or None to stop the present job. The worker sends lines of progress as text, and
    then the reply. The main thread does the jobs, and another thread listens for orders.
    """
    orders, wanted, busy = queue.SimpleQueue[Any](), threading.Event(), [False]

    def interrupted(_: int, frame: Any) -> None:
        importing = any("importlib" in caller.f_code.co_filename for caller, _ in traceback.walk_stack(frame))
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

    _end_with_the_server(link)
    multiprocessing.set_start_method(None, force=True)  # a plugin's own processes start as they do under the command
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


def _end_with_the_server(link: Any) -> None:
    """Make sure that the worker and all its children end when the server does, however that ends.

    The worker may then be deep in compiled code, or waiting for a solver that a plugin started. So it leads a process
    group of its own, and a watcher that does nothing else kills the whole group.
    """
    server = multiprocessing.parent_process()
    if os.name == "nt" or server is None:
        return
    os.setsid()
    if os.fork() == 0:
        link.close()
        server.join()
        os.killpg(0, signal.SIGKILL)


def _warm_up() -> None:
    """Import what the jobs need, so that the first job does not wait for it.

    Imports make no garbage, so the garbage collector is told to leave their objects alone.
    """
    gc.disable()
    import matplotlib.ticker  # noqa: F401
    import pandas  # noqa: F401

    from . import details, extra_runs, fitting, result_files  # noqa: F401

    gc.freeze()
    gc.enable()


def _reply(link: Any, busy: list[bool], job: Callable[..., Reply], draft: Any, view: Any) -> Reply:
    """Do one job, and return its reply or its errors. The job can be interrupted only while `busy[0]` is true."""
    status = Status()

    def progress(stage: str, done: int, total: int) -> None:
        status.update(stage, done, total)
        busy[0] = False  # a message must not be cut in half
        link.send(", ".join(filter(None, [status.counts(), status.time_left()])))
        busy[0] = True

    try:
        try:
            return job(draft, view, progress)
        except CalibrateError as error:
            what_if_errors = of_the_what_if(draft) if isinstance(error, InputError) else []
            return {"errors": what_if_errors or located(str(error), draft.name, draft.text)}
    except MemoryError:
        return failure(OUT_OF_MEMORY)
    except Exception as error:
        traceback.print_exc()
        return failure(f"calibrate itself failed ({type(error).__name__}: {error})")

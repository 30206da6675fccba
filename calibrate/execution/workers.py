"""The executors that the command offers: local processes, and a Dask cluster."""

import contextlib
import importlib
import os
import sys
import threading
import types
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import Executor

from ..errors import InputError
from .cluster import Cluster

_MOST_ON_WINDOWS = 61  # its process pools take no more
#: A scheduler that does not answer in this time is taken as absent.
_CONNECT_SECONDS = 10


def _start_worker() -> None:
    """Set a worker up to print to standard error only, to leave Ctrl-C to the command, and to end when that does."""
    import atexit
    import gc
    import multiprocessing
    import signal

    def watch() -> None:
        if (parent := multiprocessing.parent_process()) is not None:
            parent.join()
            os._exit(1)

    gc.set_threshold(500_000)  # as in the command itself: start-up makes many objects and no garbage
    atexit.register(gc.freeze)  # the command waits for this process to end
    os.dup2(2, 1)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


@contextlib.contextmanager
def workers(
    count: int | None, scheduler: str | None, needed: str, note: Callable[[str], None]
) -> Iterator[Executor | None]:
    """Yield an executor of `count` processes or of the Dask `scheduler`, or None if the work is to be done here.

    `needed` names the module that holds the jobs. `note` is called with lines for the user.
    """
    if count is not None and scheduler is not None:
        raise InputError("give --workers or --scheduler, not both")
    if scheduler is not None:
        with _cluster(scheduler, needed, note) as executor:
            yield executor
    elif count is not None and count > 1:
        with _processes(min(count, _MOST_ON_WINDOWS) if sys.platform == "win32" else count) as pool:
            yield pool
    else:
        yield None


@contextlib.contextmanager
def _processes(count: int) -> Iterator[Executor]:
    """Yield a pool of local processes. They are ended at once if the command fails or is interrupted."""
    import multiprocessing
    from concurrent.futures import ProcessPoolExecutor

    with ProcessPoolExecutor(count, multiprocessing.get_context("spawn"), _start_worker) as pool:
        try:
            yield pool
        except BaseException:
            for process in multiprocessing.active_children():
                process.terminate()
            raise


@contextlib.contextmanager
def spare_process(needed: str) -> Iterator[Executor | None]:
    """Yield one more process, which imports the module `needed` at once. It is None if there is no core to spare."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    with contextlib.ExitStack() as stack:
        pool = None
        if cores > 1:
            try:
                pool = stack.enter_context(_processes(1))
                with _without_main_script():
                    pool.submit(_import, needed)
            except (OSError, NotImplementedError):  # some systems allow no further process
                pool = None
        yield pool


@contextlib.contextmanager
def _without_main_script() -> Iterator[None]:
    """Keep a process that is started in the block from running the main script again, as it otherwise would.

    A user's script may call the command without `if __name__ == "__main__"`, and has not asked for another process.
    """
    main_script, sys.modules["__main__"] = sys.modules["__main__"], types.ModuleType("__main__")
    try:
        yield
    finally:
        sys.modules["__main__"] = main_script


def _import(module: str) -> None:
    importlib.import_module(module)


@contextlib.contextmanager
def _cluster(address: str, needed: str, note: Callable[[str], None]) -> Iterator[Executor]:
    """Connect to the Dask scheduler at `address`, and yield an executor over its usable workers."""
    try:
        import distributed
    except ImportError:
        raise InputError(
            "--scheduler needs Dask; install calibrate with its dask extra: pip install '.[dask]'"
        ) from None
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"--scheduler {address}: cannot connect ({error}); start one with 'dask scheduler'") from None
    with client:
        if not client.nthreads():
            note(f"waiting for a worker; start one with 'dask worker {address}'")
        with Cluster(client, needed, note) as executor:
            yield executor


@contextlib.contextmanager
def vetted(executor: Executor | None, needed: str) -> Iterator[Executor | None]:
    """Yield the executor or, if it is a Dask client's, one that uses only the workers that have this code."""
    if type(executor).__module__.startswith("distributed.") and hasattr(executor, "_client"):
        with Cluster(vars(executor)["_client"], needed, lambda line: warnings.warn(line, stacklevel=1)) as cluster:
            yield cluster
    else:
        yield executor

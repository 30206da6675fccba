"""Runs jobs here or on an executor. A job is a pure function, so the answer is the same either way."""

import hashlib
import threading
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import BrokenExecutor, Executor, as_completed
from typing import Any, TypeVar

from ..errors import InputError, SolveError
from .checkpoint import Checkpoint

T = TypeVar("T")
#: Told the stage, the answers found and their total.
Progress = Callable[[str, int, int], None]
Keys = tuple[str, ...]
_WORKER = threading.local()


def execute(
    shared: Any,
    jobs: Mapping[Keys, Callable[[Any], Iterable[T]]],
    stage: str,
    executor: Executor | None,
    checkpoint: Checkpoint[T] | None,
    progress: Progress | None,
) -> dict[str, T]:
    """A job gives an answer for each of its keys. It is called with `shared`, which a worker unpacks only once.

    A lone job is done here, where each answer is kept as soon as it is found.
    """
    every = [key for keys in jobs for key in keys]
    done = {key: answer for key in every if checkpoint and (answer := checkpoint.load(key)) is not None}
    pending = {keys: job for keys, job in jobs.items() if not done.keys() >= set(keys)}

    def report() -> None:
        if progress is not None:
            progress(stage, len(done), len(every))

    def finish(keys: Keys, answers: Iterable[T]) -> None:
        for key, answer in zip(keys, answers):
            done[key] = answer
            if checkpoint is not None:
                checkpoint.save(key, answer)
            report()

    report()
    try:
        if executor is None or len(pending) < 2:
            for key, job in pending.items():
                finish(key, job(shared))
        else:
            _spread(shared, pending, executor, finish)
    except BrokenExecutor as error:
        raise SolveError(f"a worker stopped ({error}); with --out, --resume continues from the finished runs") from None
    return {key: done[key] for key in every}


def _spread(shared: Any, jobs: Mapping[Keys, Any], executor: Executor, finish: Callable[[Keys, Any], None]) -> None:
    import cloudpickle

    from .identity import CODE

    try:
        packed = cloudpickle.dumps(shared)
    except Exception as error:  # a user's callable may hold anything
        raise InputError(f"a Python model cannot be sent to the workers ({error}); put it in a plugin file") from None
    futures = {executor.submit(_remote, CODE, packed, cloudpickle.dumps(job)): key for key, job in jobs.items()}
    order = list(futures)
    try:
        for future in as_completed(futures):
            if future.exception() is not None:
                # Report the first failure in the jobs' order, as a run without workers would.
                for earlier in order[: order.index(future) + 1]:
                    finish(futures[earlier], earlier.result())
            finish(futures[future], future.result())
    finally:
        for future in futures:
            future.cancel()


def _remote(code: str, packed_shared: bytes, packed_job: bytes) -> Any:
    import cloudpickle

    from .identity import CODE

    if code != CODE:
        raise SolveError("a worker has another version of calibrate; install the same one there, and start it again")
    digest = hashlib.sha256(packed_shared).digest()
    if getattr(_WORKER, "digest", None) != digest:
        _WORKER.shared, _WORKER.digest = cloudpickle.loads(packed_shared), digest
    return list(cloudpickle.loads(packed_job)(_WORKER.shared))

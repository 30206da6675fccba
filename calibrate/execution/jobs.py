"""Runs jobs here or on an executor. A job is a pure function, so the answer is the same either way."""

import hashlib
import threading
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import BrokenExecutor, Executor, Future, as_completed
from typing import Any, TypeVar

from ..errors import InputError, SolveError
from .checkpoint import Checkpoint

T = TypeVar("T")
#: Called with the stage, the number of answers found and their total.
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
    """Run the jobs, and return their answers by key, in the order of the keys.

    A job is called with `shared`, which a worker unpacks only once, and gives an answer for each of its keys. Jobs
    whose answers are all in the checkpoint are skipped. A lone job is done in this process, where each answer is kept
    as soon as it is found.
    """
    all_keys = [key for keys in jobs for key in keys]
    answer_by_key = {key: answer for key in all_keys if checkpoint and (answer := checkpoint.load(key)) is not None}
    pending = {keys: job for keys, job in jobs.items() if not answer_by_key.keys() >= set(keys)}

    def report() -> None:
        if progress is not None:
            progress(stage, len(answer_by_key), len(all_keys))

    def finish(keys: Keys, answers: Iterable[T]) -> None:
        for key, answer in zip(keys, answers):
            answer_by_key[key] = answer
            if checkpoint is not None:
                checkpoint.save(key, answer)
            report()

    report()
    try:
        if executor is None or len(pending) < 2:
            for keys, job in pending.items():
                finish(keys, job(shared))
        else:
            _run_on_executor(shared, pending, executor, finish)
    except BrokenExecutor as error:
        raise SolveError(f"a worker stopped ({error}); with --out, --resume continues from the finished runs") from None
    return {key: answer_by_key[key] for key in all_keys}


def submitter(shared: Any, executor: Executor) -> Callable[[Callable[[Any], Iterable[T]]], Future[list[T]]]:
    """Return a function that hands one job to the executor."""
    import cloudpickle

    from .identity import CODE

    try:
        packed = cloudpickle.dumps(shared)
    except Exception as error:  # a user's callable may hold anything
        raise InputError(f"a Python model cannot be sent to the workers ({error}); put it in a plugin file") from None
    return lambda job: executor.submit(_run_in_worker, CODE, packed, cloudpickle.dumps(job))


def _run_on_executor(
    shared: Any, jobs: Mapping[Keys, Any], executor: Executor, finish: Callable[[Keys, Any], None]
) -> None:
    """Submit all the jobs, and call `finish` with the keys and the answers of each as it ends."""
    submit = submitter(shared, executor)
    futures: dict[Future[Any], Keys] = {submit(job): keys for keys, job in jobs.items()}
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


def _run_in_worker(code: str, packed_shared: bytes, packed_job: bytes) -> Any:
    """Run one pickled job and return its answers. `code` is the sender's hash, which must be this worker's too."""
    import cloudpickle

    from .identity import CODE

    if code != CODE:
        raise SolveError("a worker has another version of calibrate; install the same one there, and start it again")
    digest = hashlib.sha256(packed_shared).digest()
    if getattr(_WORKER, "digest", None) != digest:
        _WORKER.shared, _WORKER.digest = cloudpickle.loads(packed_shared), digest
    return list(cloudpickle.loads(packed_job)(_WORKER.shared))

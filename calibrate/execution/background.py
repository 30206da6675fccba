"""Jobs that other processes begin while this one is busy, and that it helps to finish."""

from collections import deque
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Executor, Future
from contextlib import suppress
from threading import Lock
from typing import Any, Generic, TypeVar

from .jobs import submitter

T = TypeVar("T")
#: It is called with what the jobs share, and gives its answers.
Job = Callable[[Any], Iterable[T]]


class Background(Generic[T]):
    """A queue of jobs. They are pure functions, so it does not matter which process takes which."""

    def __init__(self, shared: Any, jobs: Sequence[Job[T]]) -> None:
        self._shared, self._jobs = shared, jobs
        self._waiting = deque(range(len(jobs)))
        self._handed_out: dict[int, Future[list[T]]] = {}
        self._answers: dict[int, list[T]] = {}
        self._lock = Lock()  # the executor's thread hands out the jobs

    def start(self, executor: Executor, count: int) -> None:
        """Keep `count` jobs running on the executor. No more are handed out, so that the rest can be done here."""
        submit = submitter(self._shared, executor)

        def hand_out(_: object = None) -> None:
            future = None
            with self._lock, suppress(RuntimeError):  # an executor that is broken or shut down takes no job
                if self._waiting:
                    future = self._handed_out[self._waiting[0]] = submit(self._jobs[self._waiting[0]])
                    self._waiting.popleft()
            if future is not None:
                future.add_done_callback(hand_out)

        for _ in range(count):
            hand_out()

    def finish(self, progress: Callable[[int, int], None]) -> list[T]:
        """Do the jobs that are still waiting, and return the answers of all, in order.

        `progress` is called with the number of finished jobs and their total.
        """

        def report() -> None:
            finished = {index for index, future in list(self._handed_out.items()) if future.done()}
            progress(len(finished | self._answers.keys()), len(self._jobs))

        report()
        while (index := self._take_last()) is not None:
            self._answers[index] = list(self._jobs[index](self._shared))
            report()
        for index in sorted(set(range(len(self._jobs))) - self._answers.keys()):
            future = self._handed_out.get(index)
            # A job whose worker has stopped is done here. If the fault is the job's own, it is raised then.
            is_done = future is not None and not future.cancelled() and future.exception() is None
            self._answers[index] = future.result() if future and is_done else list(self._jobs[index](self._shared))
            report()
        return [answer for index in range(len(self._jobs)) for answer in self._answers[index]]

    def _take_last(self) -> int | None:
        with self._lock:
            return self._waiting.pop() if self._waiting else None

"""How far a command has come, in words: the counts of its stages, and the time that is left."""

import time
from collections.abc import Callable
from typing import NamedTuple

_OF_THE_COMMAND = ("runs", "batches of draws")
_CALLS = "model calls"


class _Stage(NamedTuple):
    done: int
    #: Zero where it is not known.
    total: int
    #: When the stage began, and when it last advanced.
    begun: float
    told: float


class Status:
    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock, self.begun, self._stages = clock, clock(), dict[str, _Stage]()
        self._doing = ""

    def begin(self, doing: str) -> None:
        """A stage that has no count, such as "writing report.html". Those before it have ended."""
        self._doing, self._stages = doing, {}

    def update(self, stage: str, done: int, total: int) -> None:
        """The stages within a run end when the command's own stage advances."""
        now, earlier = self._clock(), self._stages.get(stage)
        begun = earlier.begun if earlier and earlier.done <= done else now
        self._stages = ({} if stage in _OF_THE_COMMAND else self._stages) | {stage: _Stage(done, total, begun, now)}

    def counts(self) -> str:
        return self._doing or ", ".join(
            f"{stage.done:,} {name}"
            if name == _CALLS or not stage.total
            else f"{stage.done} of {stage.total} {name} done"
            for name, stage in self._stages.items()
            if stage.total != 1
        )

    def time_left(self) -> str:
        """At the pace so far of the outermost stage that has one."""
        stages = {name: stage for name, stage in self._stages.items() if stage.total != 1}
        for name, stage in sorted(stages.items(), key=lambda item: item[0] == _CALLS):
            if 0 < stage.done < stage.total:
                seconds = (stage.told - stage.begun) * stage.total / stage.done - (self._clock() - stage.begun)
                is_partial = name not in _OF_THE_COMMAND and not stages.keys().isdisjoint(_OF_THE_COMMAND)
                amount = f"{seconds:.0f} s" if seconds < 120 else f"{seconds / 60:.0f} min"
                return f"about {amount} left{' in this run' * is_partial}" * (seconds >= 1)
        return ""

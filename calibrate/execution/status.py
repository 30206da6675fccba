"""How far a command has come, in words: the counts of its stages, and the time that is left."""

import time
from collections.abc import Callable
from typing import NamedTuple

EXPLORER_STAGE = "sets of what-ifs for the explorer"
_COMMAND_STAGES = ("runs", "batches of draws", EXPLORER_STAGE)
_CALLS = "model calls"
#: A longer time is given in minutes.
_LONGEST_IN_SECONDS = 120


class _Stage(NamedTuple):
    done: int
    #: Zero where it is not known.
    total: int
    #: When the stage began, and when it last advanced.
    begun: float
    advanced: float


class Status:
    """The progress of one command, from which the status line is written."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock, self.begun, self._stages = clock, clock(), dict[str, _Stage]()
        self._activity = ""

    def begin(self, activity: str) -> None:
        """Begin a stage that has no count, such as "writing report.html". The stages before it have ended."""
        self._activity, self._stages = activity, {}

    def update(self, stage: str, done: int, total: int) -> None:
        """Record a stage's count. The stages within a run end when the command's own stage advances."""
        now, earlier, self._activity = self._clock(), self._stages.get(stage), ""
        begun = earlier.begun if earlier and earlier.done <= done else now
        self._stages = ({} if stage in _COMMAND_STAGES else self._stages) | {stage: _Stage(done, total, begun, now)}

    def counts(self) -> str:
        """Return the progress in words, as in "3 of 12 runs done". A stage of only one step is not mentioned."""
        return self._activity or ", ".join(
            f"{stage.done:,} {name}"
            if name == _CALLS or not stage.total
            else f"{stage.done} of {stage.total} {name} done"
            for name, stage in self._stages.items()
            if stage.total != 1
        )

    def time_left(self) -> str:
        """Return the time that is left in words, or "", at the pace so far of the outermost stage that has one."""
        stages = {name: stage for name, stage in self._stages.items() if stage.total != 1}
        for name, stage in sorted(stages.items(), key=lambda named_stage: named_stage[0] == _CALLS):
            if 0 < stage.done < stage.total:
                seconds = (stage.advanced - stage.begun) * stage.total / stage.done - (self._clock() - stage.begun)
                is_partial = name not in _COMMAND_STAGES and not stages.keys().isdisjoint(_COMMAND_STAGES)
                amount = f"{seconds:.0f} s" if seconds < _LONGEST_IN_SECONDS else f"{seconds / 60:.0f} min"
                return f"about {amount} left{' in this run' * is_partial}" * (seconds >= 1)
        return ""

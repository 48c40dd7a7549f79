"""What makes a trial lossless, and which rate to try next."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

# Each pass over a capture repeats its sequence numbers, and not always in order, so gaps in them
# mean nothing here. Counting the frames at both ends finds the same loss.
SEQUENCE_GAPS = (".missed_records", ".missed_messages")


@dataclass
class Counts:
    """Weir's counters, over all its inputs."""

    messages: int
    records: int
    losses: dict[str, int]

    @classmethod
    def of(cls, stats: dict[str, Any]) -> Self:
        """From `weir ctl stats --json`."""
        inputs = stats["inputs"].values()
        return cls(sum(each["messages"] for each in inputs),
                   sum(each["records"] for each in inputs),
                   {name: value for name, value in stats["losses"].items()
                    if not name.endswith(SEQUENCE_GAPS)})

    def since(self, before: Self) -> "Counts":
        moved = {name: value - before.losses.get(name, 0) for name, value in self.losses.items()}
        return Counts(self.messages - before.messages, self.records - before.records,
                      {name: value for name, value in moved.items() if value})


@dataclass
class Trial:
    percent: float  # of the link's speed, as Pktgen was told
    wanted: float  # the frames a second which that means
    seconds: float
    sent: int
    counted: Counts

    @property
    def faults(self) -> list[str]:
        missing = self.sent - self.counted.messages
        faults = [f"{name} +{value:,}" for name, value in self.counted.losses.items()]
        if missing > 0:
            faults.insert(0, f"{missing:,} frames not decoded")
        return faults or ([] if self.counted.records else ["no records decoded"])

    @property
    def is_lossless(self) -> bool:
        return not self.faults

    @property
    def fell_short(self) -> bool:
        """Whether Pktgen could not keep up the rate."""
        return self.sent < 0.9 * self.wanted * self.seconds


@dataclass
class Outcome:
    best: Trial | None  # None if even the lowest rate loses
    limit: str  # "weir", "pktgen" or "highest"


def search(attempt: Callable[[float], Trial], lowest: float, highest: float,
           precision: float) -> Outcome:
    """Narrows in until a rate that loses is at most `precision` above one that does not.

    The lowest rate goes first: it shows a wrong address at once, and delivers the templates.
    """
    best = attempt(lowest)
    if not best.is_lossless:
        return Outcome(None, "weir")
    losing, percent = math.inf, highest
    while best.percent < highest and losing > best.percent * (1 + precision):
        trial = attempt(percent)
        if trial.is_lossless:
            best = trial
        else:
            losing = percent
        percent = math.sqrt(best.percent * losing)
    if losing < math.inf:
        return Outcome(best, "weir")
    return Outcome(best, "pktgen" if best.fell_short else "highest")

"""What the parts of the benchmark share: the binary, the options of a run, and tables."""

import json
import os
import statistics
import subprocess
import sys
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[2]
WEIR = Path(os.environ.get("WEIR", ROOT / "build/weir")).resolve()


@dataclass(frozen=True)
class Run:
    cache: Path  # holds the workloads, their totals and the ceilings
    records: int  # in each workload
    rounds: int
    seconds: float  # of each measurement
    cpu: int  # for what is measured
    other_cpu: int | None  # for a sender or a second lcore
    scratch: Path  # for the files that whole processes read and write
    baseline: Path | None = None  # another build of Weir, to be measured in the same rounds

    def configure(self, text: str) -> Path:
        path = self.cache / "job.conf"
        path.write_text(text)
        return path

    def bench(self, config: str, capture: Path, *options: object,
              cpus: Sequence[int] = (), weir: Path = WEIR) -> Any:
        """The report of `weir bench`."""
        lcores = ",".join(f"{n}@{cpu}" for n, cpu in enumerate(cpus or [self.cpu]))
        return json.loads(output_of(weir, "bench", self.configure(config), capture, "--json",
                                    *options, "--", "--lcores", lcores))

    def ceilings(self, program: str, *files: str) -> dict[str, float]:
        """The rate of each of its jobs."""
        lines = output_of("taskset", "-c", self.cpu,
                          *(self.cache / name for name in (program, *files))).splitlines()
        return {job: float(rate) for job, rate in map(str.split, lines)}


@dataclass
class Table:
    caption: str
    columns: Sequence[str]
    rows: list[Sequence[str]] = field(default_factory=list)

    def __str__(self) -> str:
        def is_text(column: int) -> bool:
            return any(row[column][:1].isalpha() for row in self.rows)

        rule = "|".join("---" if is_text(n) else "--:" for n in range(len(self.columns)))
        heading, *rows = (f"| {' | '.join(row)} |" for row in (self.columns, *self.rows))
        return "\n".join((self.caption, "", heading, f"|{rule}|", *rows, ""))


def progress(text: str) -> None:
    print(text, file=sys.stderr)


def output_of(*arguments: object) -> str:
    words = [str(argument) for argument in arguments]
    done = subprocess.run(words, capture_output=True, text=True, check=False)
    if done.returncode != 0:
        sys.exit(f"{' '.join(words)} failed:\n{done.stderr}")
    return done.stdout


def millions(rates: Sequence[float], digits: int = 1) -> str:
    return f"{statistics.median(rates) / 1e6:.{digits}f}"


def ratio(rates: Sequence[float], others: Sequence[float]) -> float:
    """Round by round, as a shared machine drifts."""
    return statistics.median(rate / other for rate, other in zip(rates, others, strict=True))


def require(fault: str | None, subject: str) -> None:
    if fault:
        sys.exit(f"{subject}: {fault}")

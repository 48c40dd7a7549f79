"""Whole processes, by their processor time in all threads and the kernel."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Sequence
from pathlib import Path

from harness import WEIR, output_of

LOOPBACK = "127.0.0.1"
NOWHERE = "file:/dev/null"
PATIENCE = 20  # seconds


class Process:
    def __init__(self, command: Sequence[object], cpu: int | None) -> None:
        prefix = [] if cpu is None else ["taskset", "-c", str(cpu)]
        self.process = subprocess.Popen([*prefix, *map(str, command)], text=True,
                                        stdout=subprocess.DEVNULL, stderr=subprocess.PIPE)

    def seconds_so_far(self) -> float:
        # The id that clock_getcpuclockid(3) gives.
        return time.clock_gettime(~self.process.pid << 3 | 2)

    def wait(self) -> float:
        """Its processor time."""
        _, status, usage = os.wait4(self.process.pid, 0)
        self.process.returncode = os.waitstatus_to_exitcode(status)
        if status != 0:
            sys.exit(f"{self.process.args!r} failed: {self.process.communicate()[1]}")
        return float(usage.ru_utime + usage.ru_stime)


class Relay(Process):
    """A Weir with one input and one output, each given as its settings."""

    def __init__(self, path: Path, source: str, target: str, cpu: int | None,
                 weir: Path = WEIR) -> None:
        self._stats, self._socket = path.with_suffix(".json"), path.with_suffix(".sock")
        is_live = "file:" not in source
        path.write_text(f'inputs = ({{ name = "in"; {source} }});\n'
                        f'outputs = ({{ name = "out"; origin = "none"; {target} }});\n'
                        'pipelines = ({ name = "all"; from = "in"; to = "out"; });\n' +
                        is_live * f'control = {{ socket = "{self._socket}"; }};\n')
        super().__init__([weir, "run", path, "--stats", self._stats], cpu)

    def wait_until_ready(self) -> None:
        if not any("ready" in line for line in self.process.stderr or ()):
            sys.exit(f"{self.process.args!r} did not start")

    def wait_for(self, counter: str, least: int) -> None:
        """One of its input's."""
        deadline = time.monotonic() + PATIENCE
        while json.loads(output_of(WEIR, "ctl", "stats", "--json", "--socket",
                                   self._socket))["inputs"]["in"][counter] < least:
            if time.monotonic() > deadline:
                sys.exit(f"{self.process.args!r} has not got {least:,} {counter}")
            time.sleep(0.05)

    def finish(self) -> tuple[float, int]:
        """Its processor time, and the records that it sent."""
        return self.wait(), json.loads(self._stats.read_text())["outputs"]["out"]["records"]

    def seconds(self, records: int) -> float:
        """The processor time of a run that must relay so many."""
        seconds, relayed = self.finish()
        if relayed != records:
            sys.exit(f"{self.process.args!r} did not relay all: {self.process.communicate()[1]}")
        return seconds

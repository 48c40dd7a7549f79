"""Clocks that a test can put forward. Sanitizers take no preloaded library, so mark it slow."""

import mmap
import subprocess
import time
from pathlib import Path


def build_library(directory, name="shifted_clock"):
    library = directory / f"{name}.so"
    subprocess.run(["g++", "-std=c++20", "-shared", "-fPIC", "-o", library,
                    Path(__file__).with_name(f"{name}.cpp")], check=True)
    return library


class Clock:
    """That of a Weir which is started behind `wrapper`. Between shifts it runs as usual."""

    def __init__(self, library, path):
        path.write_bytes(bytes(16))
        with open(path, "r+b") as file:
            self._shifts = memoryview(mmap.mmap(file.fileno(), 16)).cast("q")
        self.wrapper = ["env", f"LD_PRELOAD={library}", f"CLOCK_SHIFTS={path}"]

    @property
    def elapsed(self):
        """The seconds that have been skipped."""
        return self._shifts[0]

    @property
    def true_time(self):
        return time.time() + self.elapsed

    def advance(self, seconds):
        self._shifts[0] += seconds
        self._shifts[1] += seconds

    def set_error(self, seconds):
        """Steps the wall clock to so much ahead of the true time."""
        self._shifts[1] = self.elapsed + seconds

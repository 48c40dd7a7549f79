"""Drives Pktgen-DPDK through its terminal, as an operator would. It needs no Lua."""

import fcntl
import os
import pty
import re
import select
import struct
import subprocess
import termios
import time
from typing import Self

PATIENCE = 120  # seconds
ESCAPES = re.compile(r"\x1b(\[[0-9;?]*[A-Za-z]|[78])")
PROMPT = r"Pktgen:/> "
LINK_UP = r"<UP-(\d+)-"
PORT_TOTALS = r"\b0-\S+ *:\x1b\[\d+;\d+H *\d+/(\d+)\x1b"  # "Pkts Rx/Tx" on the page "stats"


class PktgenError(Exception):
    pass


class Pktgen:
    """Port 0 of a Pktgen that replays a capture."""

    def __init__(self, command: list[str]) -> None:
        self._terminal, theirs = pty.openpty()
        fcntl.ioctl(theirs, termios.TIOCSWINSZ, struct.pack("HHHH", 60, 160, 0, 0))
        # The locale would group the digits.
        self._process = subprocess.Popen(command, stdin=theirs, stdout=theirs, stderr=theirs,
                                         env={**os.environ, "LC_ALL": "C"}, start_new_session=True)
        os.close(theirs)
        self._unread = ""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        try:
            os.write(self._terminal, b"quit\n")
            self._watch(10)
        except (PktgenError, OSError):
            pass  # it has ended
        self._process.kill()
        self._process.wait()
        os.close(self._terminal)

    def await_link(self) -> int:
        """Returns the link's speed, in bits a second."""
        self._expect(PROMPT, "its prompt")
        return int(self._expect(LINK_UP, "a link that is up on port 0")[1]) * 10**6

    def send(self, percent: float, seconds: float) -> tuple[int, float]:
        """Returns how many frames left, and in how many seconds."""
        before = self._frames_sent()
        self._type("set 0 count 0")
        self._type(f"set 0 rate {percent:.6f}")
        self._type("start 0")
        began = time.monotonic()
        self._watch(seconds)
        self._type("stop 0")
        elapsed = time.monotonic() - began
        return self._frames_sent() - before, elapsed

    def _frames_sent(self) -> int:
        """The card's own count, once it has stopped moving."""
        self._type("page stats")
        readings: list[int] = []
        while len(readings) < 2 or readings[-1] != readings[-2]:
            readings.append(int(self._expect(PORT_TOTALS, "the totals of port 0")[1]))
        return readings[-1]

    def _type(self, command: str) -> None:
        self._unread = ""
        os.write(self._terminal, command.encode() + b"\n")
        self._expect(re.escape(command), f"the echo of '{command}'")
        self._expect(PROMPT, f"its prompt after '{command}'")

    def _expect(self, pattern: str, what: str) -> re.Match[str]:
        deadline = time.monotonic() + PATIENCE
        while not (found := re.search(pattern, self._unread)):
            if time.monotonic() > deadline:
                raise PktgenError(f"Pktgen did not show {what} within {PATIENCE} s")
            self._read(1)
        self._unread = self._unread[found.end():]
        return found

    def _watch(self, seconds: float) -> None:
        """Pktgen would block on a terminal that nobody reads."""
        deadline = time.monotonic() + seconds
        while (left := deadline - time.monotonic()) > 0:
            self._read(left)

    def _read(self, timeout: float) -> None:
        if not select.select([self._terminal], [], [], timeout)[0]:
            return
        try:
            self._unread += os.read(self._terminal, 65536).decode(errors="replace")
        except OSError:
            last_words = ESCAPES.sub("", self._unread).strip().splitlines()[-30:]
            raise PktgenError("\n  ".join(["Pktgen has ended:", *last_words])) from None

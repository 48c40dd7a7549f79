"""`weir ctl`, also as other users, and bare clients of its socket."""

import itertools
import json
import os
import re
import signal
import socket
import struct
import subprocess
import tempfile
from pathlib import Path

import pytest

from .runner import BINARY, PATIENCE, Process, Result, Weir

needs_root = pytest.mark.skipif(os.geteuid() != 0, reason="needs root")
_NUMBERS = itertools.count()


def ask(weir, *arguments):
    return json.loads(weir.command("ctl", *arguments, "--json").stdout)


def rows(table):
    """Of a table whose cells are at least two spaces apart."""
    return [re.split(r" {2,}", line.strip()) for line in table.splitlines()]


def open_home(cleanup):
    """Weir in a directory that other users can enter, unlike pytest's own."""
    directory = Path(cleanup.enter_context(tempfile.TemporaryDirectory()))
    directory.chmod(0o755)
    return Weir(directory, cleanup)


def as_user(uid, gid):
    """A command that runs Weir, whose directory may be closed to that user."""
    return ["sh", "-c", f'exec setpriv --reuid={uid} --regid={gid} --clear-groups '
                        '/proc/self/fd/3 "$@" 3<"$0"', BINARY]


def run(command, directory, status=0):
    done = subprocess.run(command, cwd=directory, stdin=subprocess.DEVNULL, capture_output=True,
                          text=True, timeout=PATIENCE)
    return Result(done.returncode, done.stdout, done.stderr, directory).expect(status)


def connect(cleanup, path, request=None):
    client = cleanup.enter_context(socket.socket(socket.AF_UNIX))
    client.settimeout(PATIENCE)
    client.connect(str(path))
    if request:
        text = "".join(f"{name}={value}\0" for name, value in request.items()).encode()
        client.sendall(struct.pack("!cI", b"Q", len(text)) + text)
    return client


def next_frame(client):
    kind, length = struct.unpack("!cI", client.recv(5))
    return kind.decode(), client.recv(length).decode() if length else ""


class Tapping(Process):
    """`weir ctl tap`, once it has begun."""

    def __init__(self, weir, cleanup, *arguments):
        super().__init__([BINARY, "ctl", "tap", *map(str, arguments)], weir.directory,
                         f"tap{next(_NUMBERS)}")
        cleanup.enter_context(self)
        self.wait_for_log("tapping")

    @property
    def text(self):
        return self._stdout.read_text()

    @property
    def records(self):
        return [json.loads(line) for line in self.text.split("\n")[:-1]]

    def wait(self):
        """For its end. Returns how many records it says were shown and skipped."""
        Result(self.process.wait(PATIENCE), self.text, self.log, self.directory).expect(0)
        totals = re.search(r"the tap has ended.*: ([\d,]+) shown, ([\d,]+) skipped\n$", self.log)
        return tuple(int(each.replace(",", "")) for each in totals.groups())

    def interrupt(self):
        self.process.send_signal(signal.SIGINT)
        return self.wait()

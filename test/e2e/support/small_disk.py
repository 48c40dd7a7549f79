"""A disk that fills up."""

import errno
import subprocess
from pathlib import Path

import pytest


class SmallDisk:
    """A tmpfs on `directory`, in a mount namespace that ends with the test.

    A program sees it behind `wrapper`, and the test at `path`.
    """

    def __init__(self, cleanup, directory, size):
        directory.mkdir(parents=True)
        holder = cleanup.enter_context(subprocess.Popen(
            ["unshare", "--mount", "--propagation", "private", "sh", "-c",
             f'mount -t tmpfs -o size={size} tmpfs "$0" && echo mounted && exec cat', directory],
            stdin=subprocess.PIPE, stdout=subprocess.PIPE))
        if not holder.stdout.readline():
            pytest.skip("needs the right to mount a tmpfs in a mount namespace")
        self.path = Path(f"/proc/{holder.pid}/root{directory}")
        self.wrapper = ["nsenter", f"--target={holder.pid}", "--mount",
                        "env", f"--chdir={directory.parent}"]

    def fill(self):
        with open(self.path / "filler", "wb", buffering=0) as filler:
            with pytest.raises(OSError) as failure:
                while True:
                    filler.write(bytes(4096))
        assert failure.value.errno == errno.ENOSPC

    def clear(self):
        (self.path / "filler").unlink()

"""A disk that fills up: a tmpfs in a mount namespace, which vanishes with the test."""

import contextlib
import subprocess

import pytest


@contextlib.contextmanager
def small_disk(directory, size):
    """Gives the words to put before a command that is to see it. Skips without the right."""
    directory.mkdir(parents=True)
    script = 'mount -t tmpfs -o "size=$1" tmpfs "$2" && echo mounted && exec cat'
    with subprocess.Popen(["unshare", "--mount", "sh", "-c", script, "sh", str(size), directory],
                          stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        if not holder.stdout.readline():
            pytest.skip("needs the right to mount a tmpfs in a mount namespace")
        yield ["nsenter", f"--target={holder.pid}", "--mount"]

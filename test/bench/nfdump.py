"""Runs nfcapd, and reads what it and nfdump have written."""

import contextlib
import socket
import subprocess
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

from harness import output_of, require

BUFFER = 32 << 20  # what Weir asks for; either gets up to net.core.rmem_max


def free_port() -> int:
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])


@contextlib.contextmanager
def running(words: Sequence[object], ready: str) -> Iterator[None]:
    """A daemon, from when it has logged that word until it has taken all that was sent."""
    with subprocess.Popen(list(map(str, words)), stdout=subprocess.PIPE, stderr=subprocess.STDOUT,
                          text=True) as daemon:
        try:
            log = ""
            while ready not in log:
                line = daemon.stdout.readline() if daemon.stdout else ""
                require(None if line else log or "it has ended", " ".join(map(str, words)))
                log += line
            yield
            time.sleep(0.3)
        finally:
            daemon.terminate()
            daemon.communicate()


def nfcapd(prefix: Sequence[object], address: tuple[str, int],
           folder: Path) -> contextlib.AbstractContextManager[None]:
    folder.mkdir()
    return running([*prefix, "nfcapd", "-w", folder, "-b", address[0], "-p", address[1],
                    "-B", BUFFER], "Startup")


def totals_of(path: Path) -> Counter[str]:
    """Of a file or a folder."""
    lines = output_of("nfdump", "-R" if path.is_dir() else "-r", path, "-I").splitlines()
    stated = dict(line.split(": ", 1) for line in lines)
    return Counter(records=int(stated["Flows"]), octets=int(stated["Bytes"]),
                   packets=int(stated["Packets"]))

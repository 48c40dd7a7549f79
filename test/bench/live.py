"""The highest rate that a receiver on one core writes to a file without loss, over a veth pair
between two network namespaces of the benchmark's own."""

import contextlib
import ctypes
import json
import os
import shutil
import subprocess
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path

import nfdump
from checks import fault_in_totals
from harness import WEIR, Run, Table, millions, output_of, progress, require
from jobs import RELAY, between
from sender import Sender
from totals import add_up

ADDRESS = "192.0.2.100", 4739
MAC = "02:00:00:00:00:64"
LOWEST, HIGHEST = 250_000, 32_000_000  # records a second
CLONE_NEWNET = 0x40000000


@dataclass(frozen=True)
class Receiver:
    name: str
    start: Callable[[Path], AbstractContextManager[None]]  # with where it is to write
    count: Callable[[Path], int]
    totals: Callable[[Path], Counter[str]]


def _enter(namespace: Path) -> None:
    with namespace.open() as file:
        if ctypes.CDLL(None, use_errno=True).setns(file.fileno(), CLONE_NEWNET) != 0:
            raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))


@contextlib.contextmanager
def _namespace() -> Iterator[int]:
    """The id of a process that holds it."""
    with subprocess.Popen(["unshare", "--net", "sh", "-c", "echo; read _"], stdin=subprocess.PIPE,
                          stdout=subprocess.PIPE) as holder:
        require(None if holder.stdout and holder.stdout.readline() else "it failed", "unshare")
        yield holder.pid


@contextlib.contextmanager
def _cable(run: Run) -> Iterator[list[object]]:
    """Moves this process to the sender's end. Gives the prefix of commands for the other."""
    cpus = os.sched_getaffinity(0)
    with open("/proc/self/ns/net") as home, _namespace() as near, _namespace() as far:
        _enter(Path(f"/proc/{near}/ns/net"))
        try:
            there: list[object] = ["nsenter", "--net", "--target", far]
            output_of("ip", "link", "add", "near", "type", "veth", "peer", "name", "far",
                      "address", MAC, "netns", far)
            here: list[object] = []
            for prefix, end, address in (here, "near", "192.0.2.1"), (there, "far", ADDRESS[0]):
                output_of(*prefix, "ip", "address", "add", f"{address}/24", "dev", end)
                output_of(*prefix, "ip", "link", "set", end, "addrgenmode", "none", "up")
            output_of("ip", "neighbor", "add", ADDRESS[0], "lladdr", MAC, "dev", "near")
            os.sched_setaffinity(0, cpus if run.other_cpu is None else {run.other_cpu})
            yield [*there, "taskset", "-c", run.cpu]
        finally:
            os.sched_setaffinity(0, cpus)
            _enter(Path(f"/proc/self/fd/{home.fileno()}"))


def _weir(run: Run, prefix: list[object], name: str, device: str | None) -> Receiver:
    stats = run.scratch / "stats.json"

    def start(result: Path) -> AbstractContextManager[None]:
        source = f'url = "udp://{ADDRESS[0]}:{ADDRESS[1]}";' + (' via = "p0";' if device else "")
        ports = (f'ports = ( {{ name = "p0"; device = "{device}"; '
                 f'addresses = ["{ADDRESS[0]}/24"]; }} );\neal = ["--lcores", "0@{run.cpu}"];')
        config = run.configure((ports if device else "") + between(RELAY, source, str(result)))
        return nfdump.running([*prefix, WEIR, "run", config, "--stats", stats], "ready")

    def count(_: Path) -> int:
        return int(json.loads(stats.read_text())["outputs"]["out"]["records"])

    return Receiver(name, start, count, add_up)


def _receivers(run: Run, prefix: list[object]) -> Iterator[Receiver]:
    yield _weir(run, prefix, "Weir, af_xdp", "net_af_xdp0,iface=far")
    yield _weir(run, prefix, "Weir, kernel UDP", None)
    if shutil.which("nfcapd") and shutil.which("nfdump"):
        yield Receiver("nfcapd", lambda result: nfdump.nfcapd(prefix, ADDRESS, result),
                       lambda result: nfdump.totals_of(result)["records"], nfdump.totals_of)


def _remove(path: Path) -> None:
    shutil.rmtree(path) if path.is_dir() else path.unlink(missing_ok=True)


def _search(run: Run, sender: Sender, receiver: Receiver) -> tuple[float, str]:
    """The best rate, to a tenth, and what ended the search. A rate has two tries."""
    result, kept = run.scratch / "result", run.scratch / "best"
    best, best_passes, failed, rate = 0.0, 0, float(2 * HIGHEST), float(4 * LOWEST)
    limit = "loss"
    while LOWEST <= rate <= HIGHEST and failed > 1.1 * best:
        passes = max(1, round(rate * run.seconds / run.records))
        for _ in range(2):
            _remove(result)
            with receiver.start(result):
                time.sleep(0.2)
                reached = sender.send(ADDRESS, rate, passes)
            if is_whole := receiver.count(result) == passes * run.records:
                break
        progress(f"{receiver.name}: {'no ' * is_whole}loss at {reached / 1e6:.2f} million a second")
        if is_whole and reached > best:
            best, best_passes = reached, passes
            _remove(kept)
            result.rename(kept)
        if is_whole and reached < 0.95 * rate:
            limit = "the sender"
            break
        failed = failed if is_whole else min(rate, reached)
        rate = failed / 2 if not best else min(2 * best, (best + failed) / 2)
    if best:
        require(fault_in_totals(RELAY, run.cache, receiver.totals(kept), best_passes),
                receiver.name)
    _remove(kept)
    _remove(result)
    return best, limit


def _overload(run: Run, sender: Sender, receiver: Receiver, rate: float) -> tuple[float, float]:
    """The records a second that were offered, and those that were written."""
    result, passes = run.scratch / "result", max(1, round(rate * run.seconds / run.records))
    with receiver.start(result):
        time.sleep(0.2)
        offered = sender.send(ADDRESS, rate, passes)
    share = receiver.count(result) / (passes * run.records)
    _remove(result)
    return offered, offered * share


def measure(run: Run) -> Table:
    table = Table("Million records a second over veth: the most without loss, and then overload.",
                  ("Receiver", "Rate", "Limited by", "Overload offered", "Written"))
    sender = Sender(run.cache / "isp.ipfix", run.records)
    with _cable(run) as prefix:
        for receiver in _receivers(run, prefix):
            best, limit = _search(run, sender, receiver)
            offered, written = _overload(run, sender, receiver, 2 * max(best, LOWEST))
            table.rows.append((receiver.name, millions([best]), limit, millions([offered]),
                               millions([written])))
    return table

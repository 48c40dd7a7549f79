"""The paths that leave DPDK, JSON and kernel UDP, beside their ceilings, by processor time."""

import contextlib
import os
import re
import socket
import subprocess
import sys
import time
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from checks import fault_in_totals
from harness import Run, Table, millions, progress, ratio, require
from jobs import RELAY
from nfdump import free_port
from sender import Sender
from totals import add_up
from transports import Relay

LOOPBACK = "127.0.0.1"
NOWHERE = "file:/dev/null"
JSON = 'format = "json"; export_time = "original";'
# Records a second, below saturation. The lower ones are for a small socket buffer.
RATES = 1_000_000, 500_000, 250_000, 125_000, 62_500
RECORD_SIZE = 85  # on average, with its share of the headers
COUNTERS = re.compile(rb'"octetDeltaCount":(\d+),"packetDeltaCount":(\d+)')


def _from_capture(run: Run, url: str, settings: str = "") -> float:
    """The processor time of one pass."""
    return Relay(run.scratch / "send.conf", f'url = "file:{run.cache}/isp.pcap";',
                 f'url = "{url}"; origin = "none"; {settings}', run.cpu).seconds(run.records)


def _beyond_ipfix(run: Run, url: str, settings: str = "") -> float | None:
    """The rate of the output alone. There is none if its cost is lost in the noise."""
    seconds = _from_capture(run, url, settings) - _from_capture(run, NOWHERE)
    return run.records / seconds if seconds > 0 else None


@contextlib.contextmanager
def _receiver(run: Run, port: int, url: str) -> Iterator[Relay]:
    """It is stopped once it has taken all that was sent."""
    relay = Relay(run.scratch / "receive.conf", f'url = "udp://{LOOPBACK}:{port}";',
                  f'url = "{url}"; origin = "none";', run.cpu)
    try:
        relay.wait_until_ready()
        yield relay
        time.sleep(0.1)
    finally:
        relay.process.terminate()


def _without_loss(relay: Relay, records: int, rate: int) -> float | None:
    """A receiver's processor time, if it has relayed all."""
    seconds, relayed = relay.finish()
    if relayed != records:
        progress(f"Loss at {rate:,} records a second")
    return seconds if relayed == records else None


@contextlib.contextmanager
def _on_the_other_cpu(run: Run) -> Iterator[None]:
    cpus = os.sched_getaffinity(0)
    os.sched_setaffinity(0, cpus if run.other_cpu is None else {run.other_cpu})
    try:
        yield
    finally:
        os.sched_setaffinity(0, cpus)


def _receive(run: Run, sender: Sender, url: str, duration: float) -> tuple[float, int]:
    """The rate of the whole process, and the highest of RATES that it took without loss."""
    for rate in RATES:
        port, passes = free_port(), max(1, round(rate * duration / run.records))
        with _receiver(run, port, url) as relay, _on_the_other_cpu(run):
            sender.send((LOOPBACK, port), rate, passes)
        if seconds := _without_loss(relay, passes * run.records, rate):
            return passes * run.records / seconds, rate
    sys.exit("udp_receive: there is loss at every rate")


def _send(run: Run) -> float | None:
    """The socket is not read, since the ceiling does not pay for waking a reader either."""
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as sink:
        sink.bind((LOOPBACK, 0))
        return _beyond_ipfix(run, f"udp://{LOOPBACK}:{sink.getsockname()[1]}")


def _check_json(run: Run, result: Path) -> None:
    """Weir orders the lines by its own messages, so their hashes are added up."""
    _from_capture(run, f"file:{result}", JSON)
    sums: Counter[str] = Counter()
    with result.open("rb") as lines:
        for line in lines:
            sums["hashes"] += hash(line)
            if found := COUNTERS.search(line):
                sums.update(records=1, octets=int(found[1]), packets=int(found[2]))
    require(fault_in_totals(RELAY, run.cache, sums), "json")
    with subprocess.Popen([run.cache / "edges", run.cache / "isp.ipfix", "--text"],
                          stdout=subprocess.PIPE) as ceiling:
        is_same = sum(map(hash, ceiling.stdout or ())) == sums["hashes"]
    require(None if is_same else "the ceiling's lines are not those of Weir", "json")


def _check_send(run: Run, result: Path) -> None:
    """Paced, so that another Weir can write down all of it."""
    for rate in RATES:
        port = free_port()
        with _receiver(run, port, f"file:{result}") as relay:
            _from_capture(run, f"udp://{LOOPBACK}:{port}",
                          f'rate_limit = "{rate * RECORD_SIZE // 1000}kB";')
        if _without_loss(relay, run.records, rate):
            break
    require(fault_in_totals(RELAY, run.cache, add_up(result)), "udp_send_segmented")


def _check(run: Run, sender: Sender) -> None:
    result = run.scratch / "edge"
    _check_json(run, result)
    _check_send(run, result)
    _receive(run, sender, f"file:{result}", duration=0)
    require(fault_in_totals(RELAY, run.cache, add_up(result)), "udp_receive")
    for each in run.scratch.glob("edge*"):  # a receiver renames the file that it finds
        each.unlink()
    progress("The edges: the results are right")


def _row(job: str, rounds: list[tuple[float, float | None]]) -> tuple[str, ...]:
    ceiling, weir = [rate for rate, _ in rounds], [rate for _, rate in rounds if rate]
    if len(weir) < len(rounds):
        return job, "-", millions(ceiling, 2), "-"
    return job, millions(weir, 2), millions(ceiling, 2), f"{ratio(weir, ceiling):.0%}"


def measure(run: Run) -> Table:
    sender, offered = Sender(run.cache / "isp.ipfix", run.records), []

    def receive() -> float:
        reached, rate = _receive(run, sender, NOWHERE, run.seconds)
        offered.append(rate)
        return reached

    _check(run, sender)
    jobs = {"json": lambda: _beyond_ipfix(run, NOWHERE, JSON),
            "udp_send_segmented": lambda: _send(run), "udp_receive": receive}
    samples: dict[str, list[tuple[float, float | None]]] = {job: [] for job in jobs}
    for number in range(run.rounds):
        progress(f"The edges: round {number + 1} of {run.rounds}")
        for job, weir in jobs.items():
            samples[job].append((run.ceilings("edges", "isp.ipfix")[job], weir()))
    return Table("Million records for each second of processor time; udp_receive is offered "
                 f"{millions(offered, 2)} million a second.", ("Job", "Weir", "Ceiling", "Share"),
                 [_row(job, rounds) for job, rounds in samples.items()])

"""The paths that leave DPDK, text, kernel UDP and files, beside their yardsticks, by processor
time."""

import contextlib
import os
import shutil
import socket
import subprocess
import sys
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from pathlib import Path

from checks import fault_in_totals
from files import repeated, warm_memory
from harness import WEIR, Run, Table, millions, output_of, progress, ratio, require
from jobs import RELAY
from nfdump import free_port
from processes import LOOPBACK, NOWHERE, Process, Relay
from sender import Sender
from totals import add_up, add_up_csv, add_up_json

PASSES = 5  # so that the start of a process counts for little
JSON = 'format = "json"; export_time = "original";'
CSV = 'format = "csv";'
ZSTD = 'compression = "zstd";'
# Records a second, below saturation. The lower ones are for a small socket buffer.
RATES = 1_000_000, 500_000, 250_000, 125_000, 62_500
RECORD_SIZE = 85  # on average, with its share of the headers
# The output's name and settings, and the level at which it compresses.
FILES = {"file": ("out", "", None), "zstd": ("out.zst", ZSTD, "-3"),
         "zstd_archive": ("%s.zst", ZSTD + 'rotate = "1h";', "--fast=1")}


def _from_captures(run: Run, passes: int, url: str, settings: str = "") -> float:
    """The processor time."""
    folder = run.scratch / f"captures-{passes}"
    if not folder.exists():
        folder.mkdir()
        for number in range(passes):
            (folder / f"{number}.pcap").symlink_to(run.cache / "isp.pcap")
    return Relay(run.scratch / "send.conf", f'url = "file:{folder}/*.pcap";',
                 f'url = "{url}"; {settings}', run.cpu).seconds(passes * run.records)


def _beyond_ipfix(run: Run, url: str, settings: str = "") -> float | None:
    """The rate of the output alone. There is none if its cost is lost in the noise."""
    seconds = _from_captures(run, PASSES, url, settings) - _from_captures(run, PASSES, NOWHERE)
    return PASSES * run.records / seconds if seconds > 0 else None


def _whole(run: Run, *command: object) -> float:
    """The rate of a process that goes through all the passes."""
    return PASSES * run.records / Process(command, run.cpu).wait()


@contextlib.contextmanager
def _receiver(run: Run, port: int, url: str) -> Iterator[Relay]:
    """It is stopped once it has taken all that was sent."""
    relay = Relay(run.scratch / "receive.conf", f'url = "udp://{LOOPBACK}:{port}";',
                  f'url = "{url}";', run.cpu)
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


@contextlib.contextmanager
def _results(run: Run) -> Iterator[Path]:
    folder = run.scratch / "results"
    folder.mkdir()
    yield folder
    shutil.rmtree(folder)


def _to_file(run: Run, job: str, passes: int, folder: Path) -> float:
    name, settings, _ = FILES[job]
    return passes * run.records / Relay(
        run.scratch / "send.conf", f'url = "file:{repeated(run, passes)}";',
        f'url = "file:{folder / name}"; {settings}', run.cpu).seconds(passes * run.records)


def _file_round(run: Run, job: str) -> tuple[float, float]:
    """zstd is given what Weir compresses, as that has its records in another order."""
    source, level = repeated(run, PASSES), FILES[job][2]
    with _results(run) as folder:
        if level:
            _to_file(run, "file", PASSES, folder)
        warm_memory()
        alone = (_whole(run, "zstd", "-q", "--single-thread", "--no-asyncio", level,
                        folder / "out", "-o", folder / "copy") if level else
                 _whole(run, "dd", f"if={source}", f"of={folder / 'copy'}", "bs=256k"))
    with _results(run) as folder:
        warm_memory()
        return alone, _to_file(run, job, PASSES, folder)


def _check_text(run: Run, job: str, sums: Counter[str], option: str) -> None:
    """Weir orders the lines by its own messages, so their hashes are added up."""
    require(fault_in_totals(RELAY, run.cache, sums), job)
    with subprocess.Popen([run.cache / "edges", run.cache / "isp.ipfix", option],
                          stdout=subprocess.PIPE) as ceiling:
        is_same = sum(map(hash, ceiling.stdout or ())) == sums["hashes"]
    require(None if is_same else "the ceiling's lines are not those of Weir", job)


def _check_send(run: Run, result: Path) -> None:
    """Paced, so that another Weir can write down all of it."""
    for rate in RATES:
        port = free_port()
        with _receiver(run, port, f"file:{result}") as relay:
            _from_captures(run, 1, f"udp://{LOOPBACK}:{port}",
                           f'rate_limit = "{rate * RECORD_SIZE // 1000}kB";')
        if _without_loss(relay, run.records, rate):
            break
    require(fault_in_totals(RELAY, run.cache, add_up(result)), "udp_send_segmented")


def _check(run: Run, sender: Sender) -> None:
    with _results(run) as folder:
        result = folder / "edge"
        _from_captures(run, 1, f"file:{result}", JSON)
        _check_text(run, "json", add_up_json(result), "--json")
        with result.open("wb") as lines:
            subprocess.run([WEIR, "dump", run.cache / "isp.ipfix"], stdout=lines, check=True)
        _check_text(run, "dump", add_up_json(result), "--json")
        _from_captures(run, 1, f"file:{result}", CSV)
        _check_text(run, "csv", add_up_csv(result), "--csv")
        _check_send(run, result)
        _receive(run, sender, f"file:{result}", duration=0)
        require(fault_in_totals(RELAY, run.cache, add_up(result)), "udp_receive")
    for job, (_, _, level) in FILES.items():
        with _results(run) as folder:
            _to_file(run, job, 1, folder)
            if level:
                output_of("zstd", "-d", *folder.iterdir(), "-o", folder / "out")
            require(fault_in_totals(RELAY, run.cache, add_up(folder / "out")), job)
    progress("The edges: the results are right")


def _row(job: str, rounds: list[tuple[float, float | None]]) -> tuple[str, ...]:
    against = "ceiling" if job not in FILES else f"zstd {FILES[job][2]}" if FILES[job][2] else "dd"
    other, weir = [rate for rate, _ in rounds], [rate for _, rate in rounds if rate]
    if len(weir) < len(rounds):
        return job, "-", against, millions(other, 2), "-"
    return job, millions(weir, 2), against, millions(other, 2), f"{ratio(weir, other):.0%}"


def measure(run: Run) -> Table:
    sender, offered = Sender(run.cache / "isp.ipfix", run.records), []

    def receive() -> float:
        reached, rate = _receive(run, sender, NOWHERE, run.seconds)
        offered.append(rate)
        return reached

    _check(run, sender)
    jobs: dict[str, Callable[[], float | None]] = {
        "json": lambda: _beyond_ipfix(run, NOWHERE, JSON),
        "dump": lambda: _whole(run, WEIR, "dump", repeated(run, PASSES)),
        "csv": lambda: _beyond_ipfix(run, NOWHERE, CSV),
        "udp_send_segmented": lambda: _send(run), "udp_receive": receive}
    samples: dict[str, list[tuple[float, float | None]]] = defaultdict(list)
    for number in range(run.rounds):
        progress(f"The edges: round {number + 1} of {run.rounds}")
        for job, weir in jobs.items():
            ceiling = output_of("taskset", "-c", run.cpu, run.cache / "edges",
                                run.cache / "isp.ipfix", "json" if job == "dump" else job)
            samples[job].append((float(ceiling), weir()))
        for job in FILES:
            samples[job].append(_file_round(run, job))
    return Table("Million records for each second of processor time; udp_receive is offered "
                 f"{millions(offered, 2)} million a second.",
                 ("Job", "Weir", "Against", "Its rate", "Share"),
                 [_row(job, rounds) for job, rounds in samples.items()])

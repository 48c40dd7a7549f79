"""What a large configuration costs, at one size and at ten times that."""

import json
import os
import signal
import socket
import statistics
import struct
import subprocess
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from harness import WEIR, Run, Table, progress, require

Figures = dict[str, float]

# The source address and the octets of a flow.
TEMPLATE = struct.pack("!8H", 2, 16, 256, 2, 8, 4, 1, 8)
FLOWS_IN_A_MESSAGE = 100
PATIENCE = 120  # seconds


def _joined(groups: Iterator[str]) -> str:
    return "( " + ",\n".join(f"{{ {each} }}" for each in groups) + " )"


def _prefix(number: int) -> str:
    return f"{10 + (number >> 16)}.{number >> 8 & 255}.{number & 255}.0/24"


def _pipelines(count: int, url: str, steps_of: Callable[[int], str]) -> str:
    outputs = (f'name = "o{n}"; url = "{url.format(n)}";' for n in range(count))
    pipelines = (f'name = "p{n}"; from = ["in"]; to = ["o{n}"]; steps = ( {steps_of(n)} );'
                 for n in range(count))
    return f"outputs = {_joined(outputs)};\npipelines = {_joined(pipelines)};\n"


def _check(run: Run, count: int, filter_of: Callable[[int], str]) -> tuple[float, float]:
    """The seconds of `weir check`, and its peak memory in MiB, with an output for each filter."""
    config = run.scratch / "cliff.conf"
    config.write_text('inputs = ( { name = "in"; url = "udp://127.0.0.1:4739"; } );\n' + _pipelines(
        count, "file:{}.ipfix", lambda n: f'{{ select = "{filter_of(n)}"; }}'))
    words = ["time", "--format=%M", "taskset", "-c", run.cpu, WEIR, "check", config]
    began = time.monotonic()
    done = subprocess.run(list(map(str, words)), capture_output=True, text=True, check=False)
    seconds = time.monotonic() - began
    require(done.stderr if done.returncode else None, "weir check")
    return seconds, int(done.stderr.split()[-1]) / 1024


def _file_outputs(run: Run, count: int) -> Figures:
    return {"`weir check`, seconds": _check(run, count, lambda n: f"src in {_prefix(n)}")[0]}


def _one_file(test: str, run: Run, count: int) -> Figures:
    seconds, memory = _check(run, count, lambda n: f"{test} and ingressInterface == {n}")
    return {"`weir check`, seconds": seconds, "`weir check`, MiB": memory}


def _sums(interval: str) -> str:
    return (f'{{ aggregate = {{ keys = ["src"]; values = ["bytes"]; interval = "{interval}"; '
            'grace = "1h"; }; }')


def _as_pipelines(_: Path, count: int, url: str, interval: str) -> str:
    return _pipelines(count, url,
                      lambda n: f'{{ select = "src in {_prefix(n)}"; }}, {_sums(interval)}')


def _as_table(folder: Path, count: int, url: str, interval: str) -> str:
    (folder / "cliff.csv").write_text(
        "name,prefix\n" + "".join(f"c{n},{_prefix(n)}\n" for n in range(count)))
    return (f'customers = {{ file = "cliff.csv"; output = {{ url = "{url}"; }};\n'
            f'pipeline = {{ from = ["in"]; steps = ( {_sums(interval)} ); }}; }};\n')


class Daemon:
    def __init__(self, process: "subprocess.Popen[bytes]", log: Path) -> None:
        self.process, self.log = process, log

    def wait_for(self, text: str, times: int = 1) -> None:
        deadline = time.monotonic() + PATIENCE
        while (log := self.log.read_text()).count(text) < times:
            has_failed = self.process.poll() is not None or time.monotonic() > deadline
            require(log if has_failed or "did not reload" in log else None, f"waiting for {text}")
            time.sleep(0.005)

    def reload(self) -> float:
        done, began = self.log.read_text().count("reloaded '"), time.monotonic()
        self.process.send_signal(signal.SIGHUP)
        self.wait_for("reloaded '", done + 1)
        return time.monotonic() - began

    def load(self, seconds: float) -> float:
        """The share of a core that all its threads take."""
        def used() -> float:
            return time.clock_gettime(~self.process.pid << 3 | 2)  # as clock_getcpuclockid(3)

        before, began = used(), time.monotonic()
        time.sleep(seconds)
        return (used() - before) / (time.monotonic() - began)


@contextmanager
def _daemon(run: Run, config: Path, stats: Path) -> Iterator[Daemon]:
    log = run.scratch / "cliff.log"
    words = ["taskset", "-c", run.cpu, WEIR, "run", config, "--stats", stats]
    with log.open("wb") as file, subprocess.Popen(list(map(str, words)), stderr=file,
                                                  stdout=subprocess.DEVNULL) as process:
        try:
            daemon = Daemon(process, log)
            daemon.wait_for("ready, with")
            yield daemon
            process.terminate()
            require(log.read_text() if process.wait(PATIENCE) else None, "weir run")
        finally:
            process.kill()


def _send_one_flow_each(count: int, to: tuple[str, int]) -> None:
    with socket.socket(type=socket.SOCK_DGRAM) as sender:
        for first in range(0, count, FLOWS_IN_A_MESSAGE):
            flows = b"".join(struct.pack("!IQ", 0x0A000001 + (n << 8), 1)
                             for n in range(first, min(count, first + FLOWS_IN_A_MESSAGE)))
            sets = TEMPLATE + struct.pack("!HH", 256, 4 + len(flows)) + flows
            sender.sendto(struct.pack("!HHIII", 10, 16 + len(sets), int(time.time()), first, 1)
                          + sets, to)
            time.sleep(0.002)


def _customers(written: Callable[[Path, int, str, str], str], run: Run, count: int) -> Figures:
    """Each has an open interval, which the first reload keeps and the second flushes."""
    config, stats = run.scratch / "cliff.conf", run.scratch / "cliff.json"
    with socket.socket(type=socket.SOCK_DGRAM) as collector:
        collector.bind(("127.0.0.1", 0))
        with socket.socket(type=socket.SOCK_DGRAM) as free:
            free.bind(("127.0.0.1", 0))
            own = free.getsockname()

        def configure(customers: int, interval: str) -> None:
            url = f"udp://127.0.0.1:{collector.getsockname()[1]}"
            config.write_text('inputs = ( { name = "in"; '
                              f'url = "udp://127.0.0.1:{own[1]}"; }} );\n'
                              + written(run.scratch, customers, url, interval))

        configure(count, "1h")
        with _daemon(run, config, stats) as daemon:
            _send_one_flow_each(count, own)
            time.sleep(0.5)  # for the switch to pass them on
            figures = {"Idling, % of a core": 100 * daemon.load(run.seconds)}
            configure(count + 1, "1h")
            figures["A reload that adds one, seconds"] = daemon.reload()
            configure(count + 1, "2h")
            figures["A reload that changes all, seconds"] = daemon.reload()
    sent = [each["records"] for each in json.loads(stats.read_text())["outputs"].values()]
    require(None if sorted(sent) == [0] + [1] * count else "an aggregate is missing", "customers")
    return figures


def measure(run: Run) -> Table:
    small = max(1, min(1000, run.records // 1000))
    (run.scratch / "cliff.list").write_text(
        "".join(f"{_prefix(2 * n)}\n" for n in range(100 * small)))
    os.symlink(run.cache / "dpi.patterns", run.scratch / "cliff.patterns")
    cases: dict[str, Callable[[Run, int], Figures]] = {
        "File outputs": _file_outputs,
        f"Filters that name one list of {100 * small:,} prefixes":
            partial(_one_file, "host in file('cliff.list')"),
        "Filters that name one file of 1,000 patterns":
            partial(_one_file, "httpRequestHost ~ file('cliff.patterns')"),
        "Pipelines that each aggregate": partial(_customers, _as_pipelines),
        "Customers of a table that each aggregate": partial(_customers, _as_table)}
    table = Table("Large configurations, on one core.",
                  ("So many", "Cost", f"{small:,}", f"{10 * small:,}", "Times"))
    for name, case in cases.items():
        progress(name)
        rounds = [(case(run, small), case(run, 10 * small)) for _ in range(run.rounds)]
        for cost in rounds[0][0]:
            few, many = (statistics.median(each[size][cost] for each in rounds) for size in (0, 1))
            table.rows.append((name, cost, f"{few:.2f}", f"{many:.2f}", f"{many / few:.1f}"))
    return table

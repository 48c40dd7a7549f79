"""Routes by BMP: their memory, how fast they load, and how fast flows are enriched from them."""

import contextlib
import json
import os
import random
import re
import shutil
import signal
import socket
import statistics
import subprocess
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import bgp
from harness import WEIR, Run, Table, output_of, progress, require
from jobs import Job, on_a_port
from nfdump import free_port
from processes import LOOPBACK, PATIENCE, Process
from route_tables import NEXT_HOP, PEER, draw_messages, draw_origins
from sender import Sender
from workload import CAPTURE_HEADER, captured

ROUTERS = 20
UPDATES = 100_000  # a second
FLOWS = 500_000  # a second, on kernel sockets
ADD = 'add = ["origin_as as bgpDestinationAsNumber"];'
LIVE = f'{{ enrich = {{ routes = "rib"; match = "dst"; {ADD} }}; }}'
STATIC = f'{{ enrich = {{ file = "table.csv"; match = "prefix as dst"; {ADD} }}; }}'
SUM = '{ aggregate = { keys = ["bgpDestinationAsNumber"]; values = ["bytes"]; }; }'


class Workload:
    def __init__(self, run: Run) -> None:
        rng = random.Random(1)
        self.routes = run.records * 6 // 5
        origins = draw_origins(self.routes, rng)
        self.table = b"".join([bgp.initiation(b"router"), PEER.up(),
                               *(each.update(rng) for each in origins), PEER.tell(bgp.update()),
                               PEER.tell(bgp.update(bgp.unreach(2, 1)))])
        # Two versions of a fifth of the table, in slices of a hundredth of a second.
        self.changes, count = [b""], 0
        for origin in rng.sample(origins, len(origins) // 5) * 2:
            self.changes[-1] += origin.update(rng)
            count += len(origin.prefixes)
            if count >= UPDATES // 100:
                self.changes, count = [*self.changes, b""], count - UPDATES // 100
        (run.cache / "table.csv").write_text("prefix,origin_as\n" + "".join(
            f"{text},{each.number}\n" for each in origins for text in each.texts()))
        messages = list(draw_messages(origins, run.records, rng))
        self.flows, self.capture = run.scratch / "routed.ipfix", run.scratch / "routed.pcap"
        self.flows.write_bytes(b"".join(messages))
        self.capture.write_bytes(CAPTURE_HEADER + b"".join(captured(0, each) for each in messages))


def _wait(condition: Callable[[], object], what: str) -> None:
    deadline = time.monotonic() + PATIENCE
    while not condition():
        require(None if time.monotonic() < deadline else f"gave up waiting for {what}", "routes")
        time.sleep(0.05)


def _connect(port: int, source: str = LOOPBACK) -> socket.socket:
    connected: list[socket.socket] = []

    def attempt() -> list[socket.socket]:
        with contextlib.suppress(ConnectionRefusedError):
            connected.append(socket.create_connection((LOOPBACK, port), None, (source, 0)))
        return connected

    _wait(attempt, "the station")
    return connected[0]


def _station(port: int) -> str:
    return (f'routes = ( {{ name = "rib"; url = "bmp://{LOOPBACK}:{port}"; '
            f'fallback = "{LOOPBACK}"; }} );')


class Mediator(Process):
    """It sums the flows of a kernel socket by their origin."""

    def __init__(self, run: Run, cpu: int | None) -> None:
        self.bmp, self.udp, self._socket = free_port(), free_port(), run.scratch / "routes.sock"
        super().__init__([WEIR, "run", run.configure(
            f'{_station(self.bmp)} control = {{ socket = "{self._socket}"; }};'
            f'inputs = ( {{ name = "in"; url = "udp://{LOOPBACK}:{self.udp}"; }} );'
            'outputs = ( { name = "out"; url = "file:/dev/null"; } );'
            f'pipelines = ( {{ name = "p"; from = "in"; to = "out"; steps = ({LIVE}, {SUM}); }} );')
        ], cpu)
        require(None if any("ready" in line for line in self.process.stderr or ())
                else "Weir did not start", "routes")

    def counter(self, *path: str) -> int:
        found = json.loads(output_of(WEIR, "ctl", "stats", "--json", "--socket", self._socket))
        for name in path:
            found = found[name]
        return int(found)

    def wait_for(self, count: int, *path: str) -> None:
        _wait(lambda: self.counter(*path) >= count, f"{count:,} {path[-1]}")

    def memory(self) -> int:
        status = Path(f"/proc/{self.process.pid}/status").read_text()
        return 1024 * int(re.findall(r"RssAnon:\s+(\d+)", status)[0])


@contextlib.contextmanager
def _mediator(run: Run, cpu: int | None) -> Iterator[Mediator]:
    mediator = Mediator(run, cpu)
    try:
        yield mediator
    finally:
        mediator.process.kill()
        mediator.process.wait()


def _next_hop(address: str) -> bytes:
    """With the end of its attribute's header, as the address alone occurs elsewhere by chance."""
    return b"\4" + socket.inet_aton(address)


def _load(run: Run, work: Workload) -> tuple[float, float]:
    """Octets a route, and routes a second. Flows come meanwhile, and none may be lost."""
    with _mediator(run, None) as weir, contextlib.ExitStack() as connections:
        before, began = weir.memory(), time.perf_counter()
        flows = threading.Thread(target=Sender(work.flows, run.records).send,
                                 args=((LOOPBACK, weir.udp), FLOWS))
        flows.start()
        for number in range(1, ROUTERS + 1):
            connections.enter_context(_connect(weir.bmp, f"127.0.0.{number}")).sendall(
                work.table.replace(_next_hop(NEXT_HOP), _next_hop(f"192.0.2.{number}")))
        weir.wait_for(ROUTERS * work.routes, "routes", "rib", "announcements")
        seconds = time.perf_counter() - began
        flows.join()
        weir.wait_for(run.records, "inputs", "in", "records")
        octets = weir.memory() - before
    return octets / (ROUTERS * work.routes), ROUTERS * work.routes / seconds


def _during_updates(run: Run, work: Workload) -> float:
    """The table loads while `weir bench` warms up."""
    def feed() -> None:
        os.sched_setaffinity(0, {run.cpu if run.other_cpu is None else run.other_cpu})
        with _connect(port) as router, contextlib.suppress(ConnectionError):
            router.sendall(work.table)
            for number in range(1 << 30):
                time.sleep(max(0, began + number / 100 - time.monotonic()))
                router.sendall(work.changes[number % len(work.changes)])

    port, began = free_port(), time.monotonic()
    feeder = threading.Thread(target=feed)
    feeder.start()
    report = run.bench(_station(port) + on_a_port(Job("live", "", "", f"( {LIVE} )")), work.capture,
                       "--seconds", max(4 * run.seconds, run.records / 200_000))
    feeder.join()
    step = report["counters"]["pipelines"]["to-out"]["steps"]["1.enrich"]
    require(None if step["unmatched"] == step["early_unmatched"] and step["matched"]
            >= report["records"] else "flows were timed without their routes", "routes")
    return float(report["records_per_second"])


def _from_a_file(run: Run, work: Workload) -> float:
    return float(run.bench(on_a_port(Job("static", "", "", f"( {STATIC} )")), work.capture,
                           "--seconds", run.seconds)["records_per_second"])


def _weir_on_a_socket(run: Run, work: Workload) -> float:
    with _mediator(run, run.cpu) as weir, _connect(weir.bmp) as router:
        router.sendall(work.table)
        weir.wait_for(1, "routes", "rib", "loaded_routers")
        before = weir.seconds_so_far()
        Sender(work.flows, run.records).send((LOOPBACK, weir.udp), 2 * FLOWS, 2)
        weir.wait_for(2 * run.records, "pipelines", "p", "steps", "1.enrich", "matched")
        return 2 * run.records / (weir.seconds_so_far() - before)


def _seconds_of_group(leader: int) -> float:
    children = Path(f"/proc/{leader}/task/{leader}/children").read_text().split()
    return sum(time.clock_gettime(~each << 3 | 2) for each in (leader, *map(int, children)))


def _nfacctd(run: Run, work: Workload) -> float:
    """It gets flows slowly enough to lose none, and its sums are checked."""
    def is_idle() -> bool:
        before = _seconds_of_group(peer.pid)
        time.sleep(0.3)
        return _seconds_of_group(peer.pid) - before < 0.01

    bmp, udp, sums = free_port(), free_port(), run.scratch / "nfacctd.csv"
    settings = run.scratch / "nfacctd.conf"
    settings.write_text(
        f"nfacctd_ip: {LOOPBACK}\nnfacctd_port: {udp}\nnfacctd_pipe_size: 33554432\n"
        f"bmp_daemon: true\nbmp_daemon_ip: {LOOPBACK}\nbmp_daemon_port: {bmp}\nnfacctd_as: bmp\n"
        "nfacctd_time_new: true\nplugins: print\naggregate: dst_as\nprint_refresh_time: 86400\n"
        f"print_output: csv\nprint_output_file: {sums}\nprint_cache_entries: 500009\n"
        "plugin_buffer_size: 10240\nplugin_pipe_size: 102400000\n")
    with subprocess.Popen(["taskset", "-c", str(run.cpu), "nfacctd", "-f", str(settings)],
                          stderr=subprocess.DEVNULL, start_new_session=True) as peer:
        try:
            with _connect(bmp) as router:
                router.sendall(work.table)
                _wait(is_idle, "nfacctd to load")
                before = _seconds_of_group(peer.pid)
                Sender(work.flows, run.records).send((LOOPBACK, udp), FLOWS / 4)
                _wait(is_idle, "nfacctd to finish")
                seconds = _seconds_of_group(peer.pid) - before
                peer.send_signal(signal.SIGINT)
                peer.wait(PATIENCE)
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(peer.pid, signal.SIGKILL)
    rows = [line.split(",") for line in sums.read_text().splitlines()[1:]]
    enriched = sum(int(row[-1]) for row in rows if row[0] != "0") // 100
    require(None if enriched >= 0.98 * run.records else f"it enriched {enriched:,}", "nfacctd")
    return run.records / seconds


def measure(run: Run) -> Table:
    progress("Routes: making the table")
    work = Workload(run)
    octets, loading = _load(run, work)
    progress("Routes: enriching")
    rounds = [(_during_updates(run, work), _from_a_file(run, work)) for _ in range(run.rounds)]
    live, static = (statistics.median(each[at] for each in rounds) for at in (0, 1))
    table = Table(f"Routes by BMP, {work.routes:,} from each router.", ("Measure", "Result"), [
        (f"Octets a route, with {ROUTERS} routers", f"{octets:.0f}"),
        ("Million routes loaded a second", f"{loading / 1e6:.2f}"),
        (f"Million records a second, during {UPDATES:,} updates a second", f"{live / 1e6:.1f}"),
        ("The same from a static file", f"{static / 1e6:.1f}"),
        ("Share", f"{statistics.median(one / other for one, other in rounds):.0%}")])
    if shutil.which("nfacctd"):
        own, peer = _weir_on_a_socket(run, work), _nfacctd(run, work)
        table.rows += [
            ("Million records a processor second, from a socket to sums", f"{own / 1e6:.2f}"),
            ("The same in nfacctd", f"{peer / 1e6:.2f}"), ("Times as fast", f"{own / peer:.1f}")]
    return table

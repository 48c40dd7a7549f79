"""At twice the load that it can take, Weir counts what it sheds, goes on, and recovers.

The tests set how much it can take, so that the machine's speed does not matter.
"""

import contextlib
import signal
from pathlib import Path

import pytest

from support import config, control
from support.ipfix import Exporter, make_set
from support.lab import ROUTERS, WEIR_IN, Lab
from support.outages import BATCH, NARROW, NUMBERED, GappedStream, Source, TcpCollector, finish
from support.outages import numbered
from support.runner import wait_for

pytestmark = pytest.mark.slow

SUMS = config.aggregate(["packetDeltaCount"], ["octetDeltaCount"], interval="none")


def is_frozen(process):
    return all(each.read_text().rpartition(") ")[2][0] == "T"
               for each in Path(f"/proc/{process.pid}/task").glob("*/stat"))


@contextlib.contextmanager
def frozen(process):
    process.send_signal(signal.SIGSTOP)
    wait_for(lambda: is_frozen(process), "Weir to stop")
    yield
    process.send_signal(signal.SIGCONT)


def kernel_drops(endpoint):
    rows = (line.split() for line in Path("/proc/net/udp").read_text().splitlines())
    return next(int(row[-1]) for row in rows if row[1] == f"0100007F:{endpoint[1]:04X}")


def test_an_input_that_gets_twice_its_buffer_between_turns(weir, loop, lcores):
    settings = loop.settings([SUMS])
    running = weir.start(settings, lcores)
    loop.send(loop.exporter.send(NUMBERED))
    records = make_set(NUMBERED.id, NUMBERED.encode(numbered(0)) * BATCH)
    sent = 0

    def send(count):
        nonlocal sent
        for _ in range(count):
            loop.send(loop.exporter.send_sets(records, records=BATCH))
        sent += count

    def taken():
        """When Weir has accounted for every datagram."""
        def settled():
            counted = control.ask(weir, "stats")["inputs"]["in"]
            return counted["records"] == BATCH * (sent - counted["kernel_drops"]) and [counted]

        return wait_for(settled, "all datagrams to be counted")[0]["records"] // BATCH

    def send_calmly():
        before = taken()
        for _ in range(3):
            send(1)
            total = taken()
        assert total == before + 3

    send_calmly()
    shares = []
    for _ in range(3):
        before, first, dropped = taken(), sent, kernel_drops(loop.input)
        with frozen(running.process):
            while kernel_drops(loop.input) == dropped:
                send(2)
            send(sent - first)
        shares.append((taken() - before) / (sent - first))
    assert all(0.35 < share <= 0.5 for share in shares), shares
    send_calmly()

    result = running.stop()
    shed = result.input["kernel_drops"]
    assert result.losses == {"inputs.in.kernel_drops": shed,
                             "inputs.in.missed_records": shed * BATCH}
    assert loop.collector.drain().column("octetDeltaCount") == [100 * BATCH * (sent - shed)]


@pytest.mark.parametrize("driver", ["af_xdp", "af_packet"])
def test_a_port_that_gets_twice_its_ring_between_turns(weir, namespace, cleanup, driver):
    ring = 2048  # af_xdp takes so many whatever the descriptors, and af_packet twice those
    lab = Lab(weir, namespace, cleanup, static=True)
    settings = lab.settings(steps=[SUMS])
    settings["ports"][0]["rx_descriptors"] = ring // 2
    if driver == "af_xdp":
        lab.receive_by_af_xdp(settings)
    running = lab.start(settings)
    exporter, sent = Exporter(ROUTERS[4][0], to=(WEIR_IN[4], 4739)), 0

    def send(count):
        nonlocal sent
        for _ in range(count):
            lab.send(exporter.send(NUMBERED, numbered(0)))
        sent += count

    def counted(*names):
        return sum(map(control.ask(weir, "stats")["inputs"]["in"].get, names))

    def send_calmly(count):
        """Returns how many were shed before, which shows only when later ones come."""
        send(count)
        wait_for(lambda: counted("records", "missed_records") == sent, "all to be counted")
        return counted("missed_records")

    shed = [send_calmly(1)]
    for _ in range(3):
        with frozen(running.process):
            send(2 * ring)
        wait_for(lambda: counted("records") > sent - shed[-1] - 1.1 * ring, "room in the ring")
        shed.append(send_calmly(1))
        assert send_calmly(ring // 2) == shed[-1]
    assert all(ring <= later - earlier < 1.1 * ring for earlier, later in zip(shed, shed[1:])), shed

    losses = running.stop().losses
    if driver == "af_xdp":  # the router's kernel sends a few frames of its own
        assert 0 <= losses.pop("ports.in0.rx_missed") - shed[-1] < 20
    assert losses == {"inputs.in.missed_records": shed[-1]}
    assert lab.tap.drain().column("octetDeltaCount") == [100 * (sent - shed[-1])]


@pytest.mark.usefixtures("capped")
def test_an_output_whose_collector_takes_half(weir, cleanup):
    collector = cleanup.enter_context(TcpCollector(GappedStream)).listen(NARROW)
    source = Source(cleanup)
    running = weir.start(source.to(collector))
    collector.accept()

    def overload(rounds):
        """The collector must never run dry."""
        for _ in range(rounds):
            wanted = collector.count + BATCH
            source.send(2 * BATCH)
            collector.read_slowly_until(lambda: collector.count >= wanted, "the collector's share")

    def dropped():
        return control.ask(weir, "stats")["outputs"]["out"]["dropped_records"]

    while not dropped():
        overload(10)
    overload(20)

    source.send_until_one_reaches(collector)
    shed, calm = dropped(), []
    for _ in range(5):
        calm += source.send(BATCH)
        collector.wait_for_number(calm[-1])
    result = finish(running, collector)
    arrived = collector.numbers
    assert arrived == sorted(set(arrived)) and arrived[-len(calm):] == calm
    assert result.losses["outputs.out.dropped_records"] == shed == source.sent - len(arrived)
    assert collector.stream.gaps[1] == shed
    assert result.counters["outputs"]["witness"]["records"] == source.sent

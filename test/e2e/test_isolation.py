"""An output that is slow, stuck or one of very many harms no other, and no input that feeds one."""

import contextlib
import os
import re
import signal
import socket
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from support import config, control, live, meaning
from support.connections import connect, reserve, serve, url
from support.decoder import Stream, split_messages
from support.ipfix import Template, make_set, message
from support.outages import launch
from support.runner import wait_for
from support.traffic import SMALL, small

pytestmark = pytest.mark.slow

RECORDS = 3000  # in a message of 60 kB
BULK = make_set(SMALL.id, b"".join(map(SMALL.encode, small(0, *[1] * (RECORDS - 1)))))
FIRST_ONLY = config.select("octetDeltaCount == 0")  # passes one record of each such message
OVERFLOW = 1300  # of those messages, which is more than an output's 64 MiB


class Pipe:
    """A FIFO whose reader takes nothing, or 200 kB a second."""

    def __init__(self, cleanup, path, is_slow=False):
        os.mkfifo(path)
        self.file = cleanup.enter_context(open(os.open(path, os.O_RDONLY | os.O_NONBLOCK), "rb", 0))
        self.octets = bytearray()
        self._hurry = threading.Event()
        self._thread = threading.Thread(target=self._sip if is_slow else None)
        self._thread.start()
        cleanup.callback(self._hurry.set)

    def _sip(self):
        while not self._hurry.wait(0.02):
            self.octets += self.file.read(4096) or b""

    def read_to_end(self):
        self._hurry.set()
        self._thread.join()
        os.set_blocking(self.file.fileno(), True)
        self.octets += self.file.read()
        return bytes(self.octets)

    def stop(self, running):
        """Reads all while Weir ends."""
        with ThreadPoolExecutor() as pool:
            pool.submit(self.read_to_end)
            return running.stop()


def add_output(settings, name, steps=(), **output):
    settings["outputs"].append({"name": name, **output})
    settings["pipelines"].append(config.pipeline(name, ["in"], [name], steps))


def flood(loop, count, witness=None):
    witness = witness or loop.collector
    first = len(witness.drain().flows)
    loop.send(loop.exporter.send(SMALL))
    for sent in range(1, count + 1):
        loop.send(loop.exporter.send_sets(BULK, records=RECORDS))
        witness.wait_for_flows(first + sent - 1)  # two at a time, which any socket holds
    witness.wait_for_flows(first + count)


def status_of(running, name):
    text = Path(f"/proc/{running.process.pid}/status").read_text()
    return int(re.search(rf"{name}:\s+(\d+)", text)[1])


def test_only_a_slow_pipe_drops(weir, loop, cleanup):
    """Its TCP input, the aggregates of another pipeline and a reload all go on."""
    pipe = Pipe(cleanup, weir.directory / "slow", is_slow=True)
    endpoint = reserve(cleanup)
    settings = config.simple(url("tcp", endpoint), loop.collector.url, [
        config.aggregate(["sourceIPv4Address"], interval="1s", grace="1s")])
    add_output(settings, "slow", url="file:slow")
    running = weir.start(settings)

    sender = connect(cleanup, endpoint)
    sender.socket.sendall(message(SMALL.definition()))
    for sent in range(OVERFLOW):
        sender.socket.sendall(message(BULK, sequence=sent * RECORDS, time=int(time.time())))
    loop.collector.wait_until(
        lambda out: sum(out.column("packetDeltaCount")) == RECORDS * OVERFLOW, "the aggregates")
    settings["pipelines"][0]["steps"] = [config.aggregate(["sourceIPv4Address"], interval="2s")]
    weir.write("weir.conf", config.render(settings))
    running.process.send_signal(signal.SIGHUP)
    running.wait_for_log("reloaded")

    running.settings = None  # the steps' counters have begun anew
    result = pipe.stop(running)
    slow = result.counters["outputs"]["slow"]
    assert all(each.startswith("outputs.slow.") for each in result.losses)
    assert slow["records"] + slow["dropped_records"] == RECORDS * OVERFLOW > slow["records"]
    assert len(pipe.octets) == slow["octets"]


def test_a_tcp_input_waits_for_a_slow_pipe_that_is_its_only_output(weir, cleanup):
    pipe = Pipe(cleanup, weir.directory / "slow", is_slow=True)
    endpoint = reserve(cleanup)
    running = weir.start(config.simple(url("tcp", endpoint), "file:slow"))
    sender = connect(cleanup, endpoint)
    sender.socket.sendall(message(SMALL.definition()))
    sender.socket.settimeout(2)
    with pytest.raises(TimeoutError):
        for sent in range(4 * OVERFLOW):
            sender.socket.sendall(message(BULK, sequence=sent * RECORDS))
    assert pipe.stop(running).output["dropped_records"] == 0


@pytest.mark.parametrize("fed", ["another pipeline", "the aggregation"])
def test_an_aggregation_keeps_to_its_memory_beside_a_slow_pipe(weir, loop, cleanup, fed):
    """Each record is a new key, and a second of them stays below the limit."""
    pipe = Pipe(cleanup, weir.directory / "slow", is_slow=True)
    wide = Template(256, "flowId", "octetDeltaCount", "packetDeltaCount")
    sums = config.aggregate(["flowId"], interval="1s", grace="0s", max_memory="16MiB")
    settings = loop.settings([FIRST_ONLY])
    add_output(settings, "slow", [sums] if fed == "the aggregation" else [], url="file:slow")
    if fed == "another pipeline":
        add_output(settings, "sums", [sums], url="file:/dev/null")
    running = weir.start(settings)

    loop.send(loop.exporter.send(wide))
    count, datagrams = 2500, 1600
    body = bytearray(b"".join(wide.encode((n << 32, min(n, 1), 1)) for n in range(count)))
    for sent in range(1, datagrams + 1):
        body[6::24], body[7::24] = (bytes([each]) * count for each in divmod(sent, 256))
        loop.send(loop.exporter.send_sets(make_set(wide.id, body), records=count, time=time.time()))
        loop.collector.wait_for_flows(sent - 1)
    loop.collector.wait_for_flows(datagrams)

    # With the output's 64 MiB, and tables that are being exported or freed. All keys need far more.
    assert status_of(running, "VmHWM") < 256 << 10
    assert all(each.startswith("outputs.slow.") or "early_exports" in each
               for each in pipe.stop(running).losses)


@pytest.mark.parametrize("form", ["ipfix", "json"])
def test_sigterm_ends_weir_though_a_pipe_takes_nothing(weir, loop, cleanup, form):
    pipe = Pipe(cleanup, weir.directory / "stuck")
    settings = loop.settings([FIRST_ONLY])
    add_output(settings, "stuck", url="file:stuck", format=form, linger="200ms")
    running = weir.start(settings)
    flood(loop, 200)
    counted = running.stop(status=1).counters["outputs"]["stuck"]

    content = pipe.read_to_end()[:counted["octets"]]
    flows = meaning.in_ipfix(content) if form == "ipfix" else meaning.in_json(content)
    assert 0 < len(flows) == counted["records"] == 200 * RECORDS - counted["dropped_records"]


def test_sigterm_ends_a_replay_into_a_pipe_that_takes_nothing(weir, cleanup):
    Pipe(cleanup, weir.directory / "stuck")
    weir.write("input", message(SMALL.definition()) + b"".join(
        message(BULK, sequence=n * RECORDS) for n in range(400)))
    running = launch(weir, cleanup, config.simple(target="file:stuck", output={"linger": "200ms"}))
    wait_for(lambda: status_of(running, "VmRSS") > 24 << 10, "the queue to fill")
    assert running.stop(status=1).output["dropped_records"] > 0


def test_a_file_beside_live_input_waits_for_a_pipe_that_takes_nothing(weir, loop, cleanup, clock):
    pipe = Pipe(cleanup, weir.directory / "stuck")
    weir.write("input", message(SMALL.definition()) + b"".join(
        message(BULK, sequence=n * RECORDS) for n in range(OVERFLOW)))
    settings = loop.settings()
    settings["inputs"].append({"name": "old", "url": "file:input"})
    settings["outputs"].append({"name": "stuck", "url": "file:stuck"})
    settings["pipelines"].append(config.pipeline("archive", ["old"], ["stuck"]))
    weir.wrapper = clock.wrapper
    running = weir.start(settings)

    def queued():
        return control.ask(weir, "stats")["outputs"]["stuck"]["queue_octets"]

    wait_for(lambda: queued() >= 8 << 20, "congestion")
    clock.advance(11)
    wait_for(lambda: queued() >= 32 << 20, "half the queue")
    for sent in range(1, 20):
        loop.send_small(sent)
        loop.collector.wait_for_flows(sent)
        assert queued() < 64 << 20
    assert pipe.stop(running).losses == {}


def test_hanging_disks_and_names_hold_up_nothing_else(weir, loop, cleanup, hang):
    """There are more of each than the pool has threads."""
    server = serve(cleanup)
    settings = loop.settings([FIRST_ONLY])
    add_output(settings, "tcp", [FIRST_ONLY], url=server.url, flush="2ms")
    for n in range(40):
        add_output(settings, f"disk{n}", [FIRST_ONLY], url=f"file:hanging/{n}", linger="100ms")
        add_output(settings, f"name{n}", [FIRST_ONLY], url=f"tcp://hanging{n}.test", linger="100ms")
    running = weir.start({**settings, "state_dir": "state"})
    flood(loop, 10)
    server.wait_for_flows(10)
    wait_for(lambda: control.ask(weir, "stats")["outputs"]["disk0"]["waiting_records"], "a queue")
    flood(loop, 10)
    server.wait_for_flows(20)
    assert status_of(running, "Threads") <= 32

    running.settings = None
    outputs = running.stop(status=1).counters["outputs"]
    assert [outputs[f"disk{n}"]["dropped_records"] for n in range(40)] == [20] * 40
    assert [outputs[f"name{n}"]["left_records"] + outputs[f"name{n}"]["dropped_records"]
            for n in range(40)] == [20] * 40


def test_a_disk_that_comes_back_gets_all_that_waited(weir, loop, hang):
    settings = loop.settings([FIRST_ONLY])
    add_output(settings, "disk", url="file:hanging/flows")
    running = weir.start(settings)
    flood(loop, 20)
    hang.unlink()
    assert running.stop().losses == {}
    assert len(meaning.in_ipfix((weir.directory / "hanging/flows").read_bytes())) == 20 * RECORDS


def test_a_rate_that_changes_while_the_queue_is_full_still_arrives(weir, loop, cleanup):
    pipe = Pipe(cleanup, weir.directory / "stuck")
    settings = loop.settings([FIRST_ONLY])
    add_output(settings, "stuck", url="file:stuck", flush="2ms")
    running = weir.start(settings)

    def stuck():
        return control.ask(weir, "stats")["outputs"]["stuck"]

    rate = Template(401, "observationDomainId", "samplingInterval", scope=1)
    loop.send(loop.exporter.send(rate, (1, 10)))
    flood(loop, OVERFLOW)
    # With flows behind it, as a small message might still find room.
    loop.send(loop.exporter.send_sets(rate.data((1, 1000)), BULK, records=1 + RECORDS))
    loop.collector.wait_for_flows(OVERFLOW + 1)
    wait_for(lambda: stuck()["dropped_options_records"], "the rate to be dropped")
    with ThreadPoolExecutor() as pool:
        content = pool.submit(pipe.read_to_end)
        wait_for(lambda: stuck()["waiting_records"] == 0, "room")
        loop.send_small(0)
        loop.collector.wait_for_flows(OVERFLOW + 2)
        running.stop()
    # Only the messages that are not all flows, as there are millions of those.
    rest = Stream.joining([each for each in split_messages(content.result()) if len(each) < 500])
    order = [each for one in rest.messages for each in one.records]
    rates = [each for each in order if "samplingInterval" in each]
    assert [each["samplingInterval"] for each in rates] == [10, 1000]
    assert order.index(rates[1]) < order.index(rest.flows[-1])


def test_json_that_falls_behind_goes_to_the_spool(weir, loop, cleanup):
    """Far more than the queues hold comes faster than its text is taken."""
    listener = cleanup.enter_context(socket.create_server(("127.0.0.1", 0)))
    settings = loop.settings([FIRST_ONLY])
    add_output(settings, "json", url=url("tcp", listener.getsockname()), format="json",
               queue="4MiB", linger="0s")
    running = weir.start({**settings, "state_dir": "state"})

    def read():
        with listener.accept()[0] as connection, contextlib.suppress(ConnectionResetError):
            while connection.recv(1 << 20):
                flooded.wait(0.1)

    flooded = threading.Event()
    with ThreadPoolExecutor() as pool:
        pool.submit(read)
        flood(loop, 2 * OVERFLOW)
        flooded.set()
        counted = running.stop().counters["outputs"]["json"]
    assert counted["dropped_records"] == 0 < counted["spooled_records"]
    assert counted["records"] + counted["left_records"] == 2 * OVERFLOW * RECORDS


def test_a_thousand_tcp_outputs_share_a_few_threads(weir, loop, cleanup):
    listener = cleanup.enter_context(socket.create_server(("127.0.0.1", 0), backlog=1024))
    names = [f"out{n}" for n in range(1000)]
    running = weir.start({
        "inputs": [{"name": "in", "url": live.url(loop.input)}],
        "outputs": [{"name": name, "url": url("tcp", listener.getsockname())} for name in names],
        "pipelines": [config.pipeline("main", ["in"], names)]})
    loop.send_small(1)
    wait_for(lambda: all(each["records"] for each in control.ask(
        weir, "stats")["outputs"].values()), "the record to reach all")
    assert status_of(running, "Threads") <= 32
    assert status_of(running, "VmRSS") <= 150 << 10
    assert running.stop().losses == {}

"""The tutorial, and the recipes in conf/ that take live traffic."""

import contextlib
import os
import re
import shutil
import signal
import socket
import time

import pytest

from support import collectors, control, live
from support.ipfix import Exporter
from support.kafka import Cluster
from support.paths import ROOT
from support.runner import BINARY, PATIENCE, Process, wait_for

ROUTER = "127.0.1.1"
needs_nfdump = pytest.mark.skipif(not shutil.which("nfcapd"), reason="needs nfdump")


@pytest.fixture
def send(cleanup, namespace):
    """The test runs in a namespace, as the ports are fixed. Its router samples 1 in 10."""
    def send_flow(**more):
        sender.sendto(exporter.send_values(256, {
            "sourceIPv4Address": "192.0.2.7", "destinationIPv4Address": "203.0.113.9",
            "ingressInterface": 7, "octetDeltaCount": 100, "packetDeltaCount": 1,
            "samplingInterval": 10, "flowStartSeconds": start, "flowEndSeconds": start,
            **more}).payload, ("127.0.0.1", 4739))

    with namespace().entered():
        exporter, start = Exporter(), int(time.time())
        sender = cleanup.enter_context(live.udp_socket(ROUTER))
        yield send_flow


def start(weir, name):
    return weir.start(shutil.copy(ROOT / f"conf/{name}.conf", weir.directory))


def listen(cleanup, port):
    collector = cleanup.enter_context(live.Collector(socket.socket(type=socket.SOCK_DGRAM)))
    collector.socket.bind(("127.0.0.1", port))
    return collector


@pytest.mark.slow
@needs_nfdump
@pytest.mark.skipif(not shutil.which("nfacctd"), reason="needs pmacct")
def test_collectors(weir, cleanup, send):
    real = [cleanup.enter_context(collectors.Nfcapd(weir.directory, 9995)),
            cleanup.enter_context(collectors.Nfacctd(weir.directory, 2100))]
    others = [listen(cleanup, port) for port in range(2055, 2059)]
    running = start(weir, "collectors")
    send()
    assert [each.wait_for_flows(1).column("octetDeltaCount") for each in others] == [
        [1000], [100], [100], [1000]]
    assert running.stop().losses == {}
    assert [each.totals() for each in real] == [{ROUTER: (1000, 10)}] * 2


def test_billing_goes_on_with_an_interval_after_a_restart(weir, send):
    running = start(weir, "billing")
    send()
    running.stop()
    text = (ROOT / "conf/billing.conf").read_text()
    running = weir.start(weir.write("billing.conf", text.replace('persist = "5s";', "")))
    send()
    running.stop()
    assert [line.split(",")[1:] for path in weir.directory.glob("usage/*")
            for line in path.read_text().splitlines()[1:]] == [[ROUTER, "7", "2000", "20"]]


def test_ddos(weir, cleanup, send):
    detector, running = listen(cleanup, 2055), start(weir, "ddos")
    send(destinationIPv4Address="198.51.100.1", octetDeltaCount=1)
    send()
    detector.wait_for_flows(1)
    running.stop()
    assert detector.drain().column("octetDeltaCount") == [1000]


def test_pair(weir, cleanup, send):
    collector, running = listen(cleanup, 9995), start(weir, "pair")
    send(octetDeltaCount=1)
    wait_for(lambda: control.ask(weir, "stats")["outputs"]["collector"]["standby_records"],
             "the standby to discard")
    weir.command("ctl", "activate")
    send()
    collector.wait_for_flows(1)
    running.stop()
    assert collector.drain().column("octetDeltaCount") == [1000]


@pytest.mark.slow
def test_kafka(weir, cleanup):
    cluster, entry = Cluster(cleanup, weir.directory), "%s:%d" % live.free_endpoint("127.0.0.1")
    running = weir.start(weir.write("kafka.conf", (ROOT / "conf/kafka.conf").read_text().replace(
        "127.0.0.1:9092", cluster.brokers).replace("127.0.0.1:4739", entry)))
    weir.gen("--send", entry, "--records", 300)
    wait_for(lambda: control.ask(weir, "stats")["inputs"]["from-bus"]["records"] == 300, "flows")
    result = running.stop()
    assert result.losses == {}
    assert 0 < result.step(1, "web")["rejected"] == 300 - result.counters["outputs"]["lake"][
        "records"] < 300


@pytest.mark.slow
@needs_nfdump
def test_the_tutorial(weir, cleanup, namespace):
    """All but installing. Between two steps it waits, as a reader does."""
    blocks = re.findall(r"^```(\w*)\n(.*?)^```$", (ROOT / "docs/tutorial.md").read_text(),
                        re.MULTILINE | re.DOTALL)
    weir.write("weir.conf", next(text for language, text in blocks if not language))
    script = ""
    for text in [text for language, text in blocks if language == "sh"][1:]:
        script += text + "sleep 0.5\n" + ("weir run" in text) * (
            "until weir ctl stats && ss -lnu | grep :9995; do sleep 0.1; done >/dev/null 2>&1\n")
    (weir.directory / "bin").mkdir()
    (weir.directory / "bin/weir").symlink_to(BINARY)
    with namespace().entered():
        shell = cleanup.enter_context(Process(
            ["setsid", "env", f"PATH={weir.directory}/bin:{os.environ['PATH']}",
             f"RUNTIME_DIRECTORY={weir.directory}", "bash", "-ec", script], weir.directory, "sh"))
    try:
        shell.process.wait(PATIENCE)
    finally:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(shell.process.pid, signal.SIGKILL)
    printed = shell.stop().expect(0).stdout
    octets = sum(map(int, re.findall(r'"octets": ?(\d+)', printed)))
    assert "nothing lost" in printed and f"total flows: 2000, total bytes: {octets}," in printed
    assert {each["destinationTransportPort"] for each in weir.dump(
        *weir.directory.glob("archive/*.zst")) if "@options" not in each} == {80, 443}

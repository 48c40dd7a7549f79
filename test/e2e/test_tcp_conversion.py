"""TCP to and from the other transports, other Weirs, and libfixbuf."""

import socket
import sys

import pytest

from support import capture, config, fixbuf, live, runner
from support.capture import COLLECTOR_MAC
from support.connections import ADDRESSES, bound, connect, reserve, serve, url, withdrawals_in
from support.decoder import bag
from support.ipfix import Exporter, Template
from support.oracles import output_of
from support.traffic import SMALL, random_batches, random_traffic


def batches_of(count):
    batches = random_batches(count, exporters=[Exporter(domain=n) for n in range(1, 6)])
    return batches, [flow for _, flows in batches for flow in flows]


def test_to_udp_is_repacked_and_without_withdrawals(weir, cleanup, loop):
    endpoint = reserve(cleanup)
    running = weir.start(loop.settings(input={"url": url("tcp", endpoint)}, mtu=1000))
    sender = connect(cleanup, endpoint)
    sender.send_small(*range(1500))
    sender.send(sender.exporter.send_sets(SMALL.withdrawal()))
    sender.finish()
    loop.collector.wait_for_flows(1500)
    out = running.stop().confirm(loop.collector.drain())
    assert out.column("octetDeltaCount") == list(range(1500))
    assert 28 + max(each.size for each in out.messages) <= 1000
    assert not any(withdrawals_in(payload) for payload, _ in loop.collector.datagrams)


def test_from_udp(weir, cleanup, loop, lcores):
    server = serve(cleanup)
    batches, flows = batches_of(400)
    running = weir.start(loop.settings(url=server.url), lcores)
    live.send_in_step(batches, loop.send, server)
    result = running.stop()
    assert bag(result.confirm(server.wait_for_end()).flows) == bag(flows)
    assert result.losses == {}


def test_to_a_file_nothing_is_dropped_at_full_speed(weir, cleanup):
    """More than the sockets hold, from several connections at once."""
    endpoint = reserve(cleanup)
    running = weir.start(config.simple(url("tcp", endpoint)), 2)
    bulky = Template(256, "octetDeltaCount", ("ipPayloadPacketSection", 6000))
    senders = [connect(cleanup, endpoint) for _ in range(3)]
    for n in range(0, 4000, 10):
        sender = senders[n % 3]
        sender.send(sender.exporter.send(bulky, *((m, bytes(6000)) for m in range(n, n + 10))))
    for sender in senders:
        sender.finish()
    result = running.stop()
    assert sorted(result.file().column("octetDeltaCount")) == list(range(4000))
    assert result.losses == {}
    (weir.directory / "out.ipfix").unlink()


def test_to_and_from_a_dpdk_port(weir, namespace, cleanup, lcores):
    home, far = namespace(), namespace()
    home.connect("p0", far, "eth0", COLLECTOR_MAC)
    with far.entered():
        tap = cleanup.enter_context(live.Tap("eth0"))
        wire = cleanup.enter_context(socket.socket(socket.AF_PACKET, socket.SOCK_RAW))
        wire.bind(("eth0", 0))
    settings = config.on_port(device="net_af_packet0,iface=p0", output={"flush": "2ms"})
    with home.entered():
        server = serve(cleanup)
        settings["inputs"].append({"name": "dialled", "url": "tcp://127.0.0.1"})
        settings["outputs"].append({"name": "stream", "url": server.url, "flush": "2ms"})
        settings["pipelines"] = [config.pipeline("up", ["in"], ["stream"]),
                                 config.pipeline("down", ["dialled"], ["out"])]
        running = weir.start(settings, lcores)
        sender = connect(cleanup, ("127.0.0.1", 4739))
    batches, flows = batches_of(300)
    live.send_in_step(batches, sender.send, tap)
    live.send_in_step(batches, lambda datagram: wire.send(capture.frame(datagram)), server)
    result = running.stop()
    assert bag(result.confirm(tap.drain()).flows) == bag(flows)
    assert bag(result.confirm(server.wait_for_end(), "stream").flows) == bag(flows)
    assert result.losses == {}


def test_two_weirs_keep_records_and_origins(weir, cleanup, tmp_path_factory, lcores):
    between, server = url("tcp", reserve(cleanup)), serve(cleanup)
    second = runner.Weir(tmp_path_factory.mktemp("second"), cleanup).start(
        config.simple(between, server.url, output={"flush": "2ms"}), lcores)
    batches = random_batches(600)
    first = weir.replay([datagram for datagram, _ in batches], lcores=lcores, target=between)
    server.wait_for_flows(600)
    result = second.stop()
    out = result.confirm(server.wait_for_end())
    assert bag({**each.values(), "origin": out.origin_of(each)} for each in out.flows) == bag(
        {**flow, "origin": (*datagram.source, int.from_bytes(datagram.payload[12:16], "big"))}
        for datagram, flows in batches for flow in flows)
    assert result.input["messages"] == first.output["messages"]
    assert first.losses == result.losses == {}


@pytest.mark.parametrize("address", ADDRESSES)
def test_from_libfixbuf(weir, cleanup, address):
    endpoint, server = reserve(cleanup, address), serve(cleanup)
    running = weir.start(config.simple(url("tcp", endpoint), server.url, output={"flush": "2ms"}))
    assert output_of(sys.executable, "-I", fixbuf.__file__, "export", *endpoint, 3000).stderr == ""
    assert server.wait_for_flows(3000).column("octetDeltaCount") == list(range(3000))
    result = running.stop()
    assert (result.input["broken_connections"], result.losses) == (0, {})


@pytest.mark.parametrize("address", ADDRESSES)
def test_to_libfixbuf(weir, cleanup, address):
    """It would warn of a wrong sequence number or a missing template."""
    with bound(address) as probe:
        endpoint = probe.getsockname()[:2]
    collector = cleanup.enter_context(runner.Process(
        [sys.executable, "-I", fixbuf.__file__, "collect", *map(str, endpoint)],
        weir.directory, "fixbuf"))
    datagrams, flows = random_traffic(600)
    weir.replay(datagrams, target=url("tcp", endpoint), output={"reconnect": "20ms"})
    collector.process.wait(runner.PATIENCE)
    result = collector.stop().expect(0)
    assert sorted(map(int, result.stdout.split())) == sorted(
        flow["octetDeltaCount"] for flow in flows)
    assert result.stderr == ""

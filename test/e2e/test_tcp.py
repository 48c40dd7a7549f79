"""TCP inputs, against Python's sockets."""

import random
import signal
import struct
import time

import pytest

from support import config
from support.connections import connect, connections_of, reserve, serve, url
from support.decoder import bag
from support.ipfix import Exporter, Template, make_set, message
from support.rigs import Inbound
from support.runner import wait_for
from support.traffic import SMALL, random_traffic, small

OTHER = Template(256, "octetDeltaCount", "destinationIPv4Address")
MARKER = Template(300, "octetDeltaCount")


@pytest.fixture
def inbound(weir, cleanup):
    def start(address="127.0.0.1", **choices):
        return Inbound(weir, cleanup, "tcp", reserve(cleanup, address), **choices)

    return start


@pytest.mark.parametrize("address, lcores", [("127.0.0.1", None), ("127.0.0.1", 2), ("::1", None)])
def test_each_connection_is_a_session(inbound, address, lcores):
    """All use one domain and one template id, each with its own meaning."""
    rig = inbound(address, lcores=lcores)
    senders = [rig.connect() for _ in range(6)]
    templates = [Template(256, ("octetDeltaCount", 2 + n), "flowId") for n in range(6)]
    for turn in range(5):
        for n, sender in enumerate(senders):
            sender.send(sender.exporter.send(templates[n], (turn, n)))
    rig.wait_for_flows(30)
    result = rig.running.stop()
    out = result.confirm(rig.collector.drain())
    for n, sender in enumerate(senders):
        assert [(each["octetDeltaCount"], out.origin_of(each)) for each in out.flows
                if each["flowId"] == n] == [(turn, (*sender.origin, 1)) for turn in range(5)]
    assert connections_of(result) == {"connections": 6}
    assert result.losses == {}


def test_a_message_may_be_cut_at_any_octet(inbound):
    """Each write ends with the start of a message, whose rest comes when Weir has read that."""
    rig = inbound()
    sender = rig.connect()
    size = len(Exporter().send_bare(SMALL, *small(0)).payload)
    payloads = [sender.exporter.send(SMALL, *small(n)).payload for n in range(size)]
    rest = payloads[0]
    for cut, payload in enumerate(payloads[1:], 1):
        sender.socket.sendall(rest + payload[:cut])
        rest = payload[cut:]
        rig.wait_for_flows(cut)
    sender.socket.sendall(rest)
    assert rig.stop(*range(size)).losses == {}


@pytest.mark.parametrize("sizes", [[1, 2, 3], [1, 17, 1500, 70_000], [1 << 30]],
                         ids=["crumbs", "mixed", "one-write"])
def test_writes_need_not_match_messages(weir, cleanup, sizes):
    datagrams, flows = random_traffic(
        200 if max(sizes) < 10 else 1500, exporters=[Exporter(domain=n) for n in (1, 2, 3)])
    octets, rng = b"".join(each.payload for each in datagrams), random.Random(1)
    endpoint, server = reserve(cleanup), serve(cleanup)
    running = weir.start(config.simple(url("tcp", endpoint), server.url, output={"flush": "2ms"}))
    sender, at = connect(cleanup, endpoint), 0
    while at < len(octets):
        size = rng.choice(sizes)
        sender.socket.sendall(octets[at:at + size])
        at += size
    assert bag(server.wait_for_flows(len(flows)).flows) == bag(flows)
    result = running.stop()
    assert (result.input["messages"], result.losses) == (len(datagrams), {})


def test_the_largest_and_the_smallest_message(weir, cleanup):
    large = Template(256, "ipPayloadPacketSection")
    section = random.Random(1).randbytes(65535 - 16 - 4 - 3)
    endpoint, server = reserve(cleanup), serve(cleanup)
    running = weir.start(config.simple(url("tcp", endpoint), server.url, output={"flush": "2ms"}))
    sender = connect(cleanup, endpoint)
    exporter = sender.exporter
    sender.send(exporter.send(large), exporter.send_sets(), exporter.send(large, (section,)),
                exporter.send(large, (b"end",)))
    out = server.wait_until(lambda stream: b"end" in stream.column("ipPayloadPacketSection"), "it")
    assert out.column("ipPayloadPacketSection") == [section, b"end"]
    assert running.stop().losses == {}


@pytest.mark.parametrize("withdrawal", [SMALL.withdrawal(), make_set(2, struct.pack("!HH", 2, 0))],
                         ids=["one", "all"])
def test_a_withdrawal_counts_from_where_it_stands(inbound, withdrawal):
    rig = inbound()
    sender = rig.connect()
    sender.send(Exporter(domain=2).send(SMALL))
    sender.send(sender.exporter.send_sets(
        SMALL.definition(), SMALL.data(*small(1)), withdrawal, SMALL.data(*small(100)),
        OTHER.definition(), OTHER.data((2, "10.0.0.2")), records=3))
    rig.wait_for_flows(2)
    sender.send(Exporter(domain=2).send_bare(SMALL, *small(3)))
    assert rig.stop(1, 2, 3).input["sets_without_template"] == 1
    assert rig.collector.stream.column("destinationIPv4Address") == ["10.0.0.2"]


def test_the_withdrawal_of_an_unknown_template_is_ignored(inbound):
    rig = inbound()
    sender = rig.connect()
    sender.send_small(1)
    sender.send(sender.exporter.send_sets(MARKER.withdrawal()))
    sender.send_small(2)
    assert connections_of(rig.stop(1, 2)) == {"connections": 1}


def test_templates_do_not_expire(inbound):
    rig = inbound(template_lifetime="10ms")
    sender = rig.connect()
    sender.send_small(1)
    rig.wait_for_flows(1)
    time.sleep(0.3)  # the silence itself
    sender.send_small(2)
    assert rig.stop(1, 2).losses == {}


@pytest.mark.parametrize("same", ["port", "address"])
def test_templates_end_with_their_connection(inbound, same):
    rig = inbound(ignore_port=same == "address")
    first = rig.connect()
    first.send_small(1)
    rig.wait_for_flows(1)
    first.finish()
    second = rig.connect(source=first.origin if same == "port" else None)
    second.send(second.exporter.send_bare(SMALL, *small(100)), second.exporter.send(MARKER, (2,)))
    result = rig.stop(1, 2)
    assert result.losses == {"inputs.in.sets_without_template": 1}
    assert connections_of(result) == {"connections": 2}


def test_an_exporter_that_comes_back_keeps_its_domain(inbound, lcores):
    rig = inbound(lcores=lcores)
    for n in range(4):
        sender = rig.connect()
        sender.send_small(n)
        rig.wait_for_flows(n + 1)
        sender.finish()
    assert rig.stop(*range(4)).losses == {}
    assert {record.domain for record in rig.collector.stream.flows} == {1}


def test_a_gap_in_the_sequence_is_counted(inbound):
    rig = inbound()
    sender = rig.connect()
    for n in range(8):
        sender.exporter.sequence += 5 * (n == 4)
        sender.send_small(n)
    assert rig.stop(*range(8)).losses == {"inputs.in.missed_records": 5}


@pytest.mark.parametrize("garbage", [
    b"GET / HTTP/1.1\r\nHost: localhost\r\n\r\n",
    struct.pack("!HHIIII", 9, 20, 0, 0, 0, 1),
    struct.pack("!HHIII", 10, 0, 0, 0, 1),
    struct.pack("!HHIII", 10, 15, 0, 0, 1),
], ids=["http", "netflow", "length-0", "length-15"])
def test_garbage_closes_only_its_own_connection(inbound, garbage):
    rig = inbound()
    good, bad = rig.connect(), rig.connect()
    good.send_small(1)
    rig.wait_for_flows(1)
    before, after = (bad.exporter.send(SMALL, *small(n)).payload for n in (2, 100))
    bad.socket.sendall(before + garbage + after)
    bad.wait_until_closed()
    rig.wait_for_flows(2)
    good.send_small(3)
    rig.wait_for_flows(3)
    rig.connect().send_small(4)
    result = rig.stop(1, 2, 3, 4)
    assert connections_of(result) == {"connections": 3, "broken_connections": 1}
    assert f"127.0.0.1:{bad.origin[1]}" in result.stderr


def test_a_malformed_message_of_a_sound_length_costs_only_itself(inbound):
    rig = inbound()
    sender = rig.connect()
    sender.send_small(1)
    sender.socket.sendall(message(SMALL.data(*small(100)), struct.pack("!HH", 256, 99), sequence=1))
    sender.send_small(2)
    result = rig.stop(1, 2)
    assert result.losses == {"inputs.in.malformed_length": 1}


@pytest.mark.parametrize("ending", ["close", "reset"])
def test_a_connection_that_ends_within_a_message_is_broken(inbound, ending):
    rig = inbound()
    sender = rig.connect()
    whole, cut = (sender.exporter.send(SMALL, *small(n, n)).payload for n in (1, 100))
    sender.socket.sendall(whole + cut[:-1])
    rig.wait_for_flows(2)
    if ending == "reset":
        sender.reset()
    sender.socket.close()
    rig.running.wait_for_log(f"127.0.0.1:{sender.origin[1]}")
    rig.connect().send_small(2)
    assert connections_of(rig.stop(1, 1, 2)) == {"connections": 2, "broken_connections": 1}


def test_allow_turns_other_senders_away(inbound):
    rig = inbound(allow=["127.0.0.2/31", "2001:db8::/32"])
    for address in ("127.0.0.1", "127.0.0.4"):
        rig.expect_refusal(source=(address, 0))
    rig.connect(source=("127.0.0.3", 0)).send_small(1)
    result = rig.stop(1)
    assert connections_of(result) == {"connections": 1, "connections_refused": 2}
    assert any("127.0.0.1:" in line and "allow" in line for line in result.stderr.splitlines())


def test_max_connections_counts_those_that_are_open(inbound):
    rig = inbound(max_connections=2)
    first, second = rig.connect(), rig.connect()
    for n, sender in enumerate((first, second), 1):
        sender.send_small(n)
        rig.wait_for_flows(n)
    rig.expect_refusal()
    first.finish()
    rig.connect().send_small(3)
    rig.wait_for_flows(3)
    second.send_small(4)
    result = rig.stop(1, 2, 3, 4)
    assert connections_of(result) == {"connections": 3, "connections_refused": 1}
    assert "max_connections" in result.stderr


def test_refusals_do_not_flood_the_log(inbound):
    rig = inbound(allow=["127.0.0.2/32"])
    for _ in range(100):
        rig.expect_refusal()
    result = rig.stop()
    assert connections_of(result) == {"connections_refused": 100}
    assert len(result.stderr.splitlines()) < 30


def test_an_input_may_name_its_host(weir, cleanup):
    rig = Inbound(weir, cleanup, "tcp", ("localhost", reserve(cleanup)[1]))
    rig.connect().send_small(1)
    assert rig.stop(1).losses == {}


def test_what_waits_at_a_connection_is_taken_in_before_the_end(inbound):
    rig = inbound()
    sender = rig.connect()
    sender.send_small(0)
    rig.wait_for_flows(1)
    rig.running.process.send_signal(signal.SIGSTOP)
    sender.send(*(sender.exporter.send(SMALL, *small(n)) for n in range(1, 100)))
    rig.running.process.send_signal(signal.SIGTERM)
    result = rig.running.stop(signal.SIGCONT)
    assert result.confirm(rig.collector.drain()).column("octetDeltaCount") == list(range(100))


def test_templates_of_a_connection_do_not_survive_a_restart(weir, cleanup, loop):
    endpoint, source = reserve(cleanup), reserve(cleanup)
    for n, first in enumerate([SMALL.definition(), SMALL.data(*small(100))]):
        collector = loop.add_collector()
        running = weir.start(config.simple(
            url("tcp", endpoint), collector.url, output={"flush": "2ms"}, state_dir="state"))
        sender = connect(cleanup, endpoint, source=source)
        sender.send(sender.exporter.send_sets(first, MARKER.definition(), MARKER.data((n,))))
        collector.wait_for_flows(1)
        assert running.stop().confirm(collector.drain()).column("octetDeltaCount") == [n]
        sender.reset()


def test_a_port_in_use_is_a_failure(weir, cleanup):
    server = serve(cleanup)
    text = weir.refuse(config.simple(server.url), status=1)
    assert server.url.removeprefix("tcp://") in text and "Address already in use" in text


@pytest.mark.slow
def test_all_that_has_arrived_at_the_stop_is_read_however_long_that_takes(weir, cleanup, clock):
    weir.wrapper, endpoint = clock.wrapper, reserve(cleanup)
    running = weir.start(config.simple(url("tcp", endpoint), "file:/dev/null"))
    running.process.send_signal(signal.SIGSTOP)
    for _ in range(300):
        sender = connect(cleanup, endpoint)
        sender.send(*(sender.exporter.send(MARKER, (1,)) for _ in range(100)))
    running.process.send_signal(signal.SIGTERM)
    running.process.send_signal(signal.SIGCONT)
    wait_for(lambda: clock.advance(2) or running.process.poll() is not None, "the end")
    assert running.stop().input["records"] == 300 * 100


@pytest.mark.slow
def test_time_that_weir_itself_loses_is_not_held_against_a_connection(weir, cleanup, clock):
    """The clock races, so that it jumps between the accepting and the first read."""
    weir.wrapper, endpoint = clock.wrapper, reserve(cleanup)
    running = weir.start(config.simple(url("tcp", endpoint), "file:/dev/null"))
    for _ in range(100):
        connect(cleanup, endpoint).send_small(1)
        for _ in range(5000):
            clock.advance(11)
    result = running.stop()
    assert (result.input["records"], result.losses) == (100, {})

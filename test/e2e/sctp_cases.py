"""Weir against the kernel's SCTP sockets. test_sctp.py runs this file in a guest.

A start of Weir is slow there, so each case checks several things. Where the kernel has SCTP, pytest
can be given this file by name.
"""

import contextlib
import os
import socket
import time

import pytest

from support import config, control, sctp
from support.clock import build_library
from support.connections import ADDRESSES, connections_of, url
from support.decoder import Stream, bag
from support.ipfix import Exporter, Template
from support.listener import Listener, check_that_idle_connections_give_way
from support.rigs import Inbound, Outbound
from support.runner import wait_for
from support.traffic import SMALL, random_traffic, small
from support.trial import Trial

OTHER = Template(256, "octetDeltaCount", "destinationIPv4Address")
MARKER = Template(300, "octetDeltaCount")
LARGE = Template(301, "octetDeltaCount", "ipPayloadPacketSection")
SECTION = bytes(range(256)) * 250


def serve(cleanup, address="127.0.0.1", **choices):
    return cleanup.enter_context(sctp.Server(address, **choices)).open()


@pytest.mark.parametrize("address", ADDRESSES)
def test_input_follows_the_sequence_of_each_stream(weir, cleanup, address):
    rig = Inbound(weir, cleanup, "sctp", sctp.free_endpoint(address))
    sender = sctp.Sender(cleanup, rig.endpoint)
    sender.send_small(0)
    rig.wait_for_flows(1)
    counts = {0: sender.exporter, 1: Exporter(), 7: Exporter(), 15: Exporter()}
    octets = [0]
    for turn in range(6):
        if turn == 3:
            counts[7].sequence += 5
        for stream, exporter in counts.items():
            more = range(len(octets), len(octets) + 1 + stream % 4)
            sender.send(exporter.send_bare(SMALL, *small(*more)), stream=stream)
            octets += more
    result = rig.stop(*octets)
    assert result.losses == {"inputs.in.missed_records": 5}
    assert [each["restarts"] for each in result.counters["exporters"]] == [0]
    out = rig.collector.stream
    assert {out.origin_of(record) for record in out.flows} == {(*sender.origin, 1)}
    assert connections_of(result) == {"connections": 1}


def test_input_templates_end_by_withdrawal_or_with_the_association(weir, cleanup):
    rig = Inbound(weir, cleanup, "sctp", sctp.free_endpoint("127.0.0.1"), ignore_port=True)
    first = sctp.Sender(cleanup, rig.endpoint)
    first.send_small(1)
    first.send(Exporter().send_sets(SMALL.withdrawal()), stream=3)
    first.send(first.exporter.send_bare(SMALL, *small(100)),
               first.exporter.send(OTHER, (2, "10.0.0.2")))
    rig.wait_for_flows(2)
    first.socket.close()
    second = sctp.Sender(cleanup, rig.endpoint)
    second.send(second.exporter.send_bare(OTHER, (200, "10.0.0.2")),
                second.exporter.send(MARKER, (3,)))
    result = rig.stop(1, 2, 3)
    assert rig.collector.stream.column("destinationIPv4Address") == ["10.0.0.2"]
    assert result.input["sets_without_template"] == 2
    assert connections_of(result) == {"connections": 2}


def test_input_turns_away_strangers_and_garbage(weir, cleanup):
    rig = Inbound(weir, cleanup, "sctp", sctp.free_endpoint("127.0.0.1"), allow=["127.0.0.1/32"])
    good, garbled = sctp.Sender(cleanup, rig.endpoint), sctp.Sender(cleanup, rig.endpoint)
    good.send_small(1)
    garbled.socket.send(b"this is no message of IPFIX")
    garbled.wait_until_closed()
    try:
        sctp.Sender(cleanup, rig.endpoint, source="127.0.0.2").wait_until_closed()
    except ConnectionError:
        pass  # Weir was quicker than connect()
    good.send_small(2)
    assert connections_of(rig.stop(1, 2)) == {
        "connections": 2, "connections_refused": 1, "broken_connections": 1}


@pytest.fixture(scope="session")
def clock_library(tmp_path_factory):
    """A guest is given one, as it would take long to compile it."""
    return os.environ.get("CLOCK_LIBRARY") or build_library(tmp_path_factory.mktemp("clock"))


def test_idle_associations_give_way_at_a_limit(weir, cleanup, clock):
    check_that_idle_connections_give_way(weir, cleanup, clock, "sctp")


def test_a_broken_exporter_meets_limits_of_its_own_under_a_memory_cap(weir, cleanup, clock):
    rig = Listener(weir, cleanup, clock, "sctp", max_sender_sessions=50, max_sender_memory="2MiB")
    good, broken, endless = (rig.connect_from(host) for host in (2, 3, 4))
    rig.speak(good)
    wide = Template(256, *[("protocolIdentifier", 1)] * 200)
    for domain in range(1, 101):
        broken.send(Exporter(domain=domain).send(wide), stream=domain % 16)
    rig.speak(good)
    with contextlib.suppress(ConnectionError):
        for domain in range(1, 11):
            broken.send(Exporter(domain=domain).send(Template(257, *[("vlanId", 1)] * 16000)))
    wait_for(lambda: control.ask(weir, "stats")["inputs"]["in"]["connections_evicted"] == 1,
             "the association to end with its session")
    rig.speak(good)
    endless.socket.send(b"\0\x0a" + bytes(150_000))  # one SCTP message
    endless.wait_until_closed()
    rig.speak(good)
    losses = rig.stop(*rig.sent).losses
    assert losses.pop("inputs.in.sessions_evicted") > 0
    assert losses == {"inputs.in.over_exporter_limit": 50, "inputs.in.broken_connections": 1}


@pytest.mark.usefixtures("capped")
def test_the_queue_of_a_stalled_collector_is_bounded_under_a_memory_cap(weir, cleanup):
    def counted(name):
        return control.ask(weir, "stats")["outputs"]["out"][name]

    server = cleanup.enter_context(sctp.Server("127.0.0.1"))
    server.socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 16384)
    server.reading.clear()
    rig = Outbound(weir, cleanup, server.open().url, queue="256KiB", linger="1m")
    wait_for(lambda: server.connections, "the association")
    for n in range(20):
        rig.loop.send(rig.loop.exporter.send(LARGE, (n, SECTION[:60000])))
        wait_for(lambda: counted("records_in") > n, "the record")
    wait_for(lambda: counted("dropped_records"), "a drop")
    server.reading.set()
    result = rig.stop()
    association, = server.connections
    wait_for(lambda: association.ended, "the association to end")
    got = Stream.joining(each.payload for each in association.arrivals).column("octetDeltaCount")
    assert got[:3] == [0, 1, 2] and got == sorted(set(got))
    assert len(got) == result.output["records"] == 20 - result.output["dropped_records"]


@pytest.mark.parametrize("address", ADDRESSES)
def test_large_messages_and_withdrawals_pass_through(weir, cleanup, address):
    server, endpoint = serve(cleanup, address), sctp.free_endpoint(address)
    running = weir.start(config.simple(url("sctp", endpoint), server.url, output={"flush": "2ms"}))
    sender = sctp.Sender(cleanup, endpoint)
    for n in range(3):
        sender.send(sender.exporter.send(LARGE, (n, SECTION)), stream=2)
    out = server.wait_for_flows(3)
    assert out.values() == [
        {"octetDeltaCount": n, "ipPayloadPacketSection": SECTION} for n in range(3)]
    sender.socket.close()
    association, = server.connections
    server.wait_until(lambda _: (1, LARGE.id) in association.withdrawn, "the withdrawal")
    result = running.stop()
    result.confirm(server.wait_for_end())
    assert len(association.streams_by_domain()[1]) == 1
    assert all(each.ordered for each in association.arrivals)
    assert result.losses == {}


@pytest.mark.parametrize("address, settings, granted, used", [
    ("127.0.0.1", {}, 16, 8), ("::1", {"streams": 3}, 16, 3), ("127.0.0.1", {}, 2, 2)])
def test_output_keeps_each_domain_to_one_stream(weir, cleanup, address, settings, granted, used):
    server = serve(cleanup, address, streams=granted)
    datagrams, flows = random_traffic(400, exporters=[Exporter(domain=n) for n in range(1, 25)])
    result = weir.replay(datagrams, target=server.url, output=settings)
    assert bag(result.confirm(server.wait_for_end()).flows) == bag(flows)
    streams = server.connections[0].streams_by_domain().values()
    assert {len(each) for each in streams} == {1}
    assert set.union(*streams) <= set(range(used))
    assert len(set.union(*streams)) > used // 2
    assert result.losses == {}


def test_output_starts_afresh_on_each_association(weir, cleanup):
    server = cleanup.enter_context(sctp.Server("127.0.0.1"))
    rig = Outbound(weir, cleanup, server.url, reconnect="100ms")
    rig.loop.send(rig.loop.exporter.send_values(
        400, {"observationDomainId": 1, "samplingInterval": 100}, scope=1))
    rig.send_small(1, 2)
    server.open().wait_for_flows(2)
    server.connections[0].hang_up()
    wait_for(lambda: len(server.connections) == 2, "another association")
    rig.send_small(3)
    server.wait_for_flows(1, connection=1)
    result = rig.stop()
    out = server.wait_for_end(1)
    assert out.column("octetDeltaCount") == [3]
    assert [each["samplingInterval"] for each in out.options] == [100]
    assert out.origin_of(out.flows[0]) == (*rig.loop.origin, 1)
    assert (result.output["connections"], result.output["records"]) == (2, 3)


def test_a_stalled_collector_misses_only_flows_past_their_lifetime(weir, cleanup):
    server = cleanup.enter_context(sctp.Server("127.0.0.1"))
    server.socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 16384)
    server.reading.clear()
    server.open()
    templates = [Template(300 + n, "octetDeltaCount", ("ipPayloadPacketSection", 2000 + n))
                 for n in range(10)]
    rate = Template(400, "selectorId", "samplingInterval", scope=1)
    endpoint = sctp.free_endpoint("127.0.0.1")
    running = weir.start(config.simple(
        url("sctp", endpoint), server.url, output={"flush": "2ms", "lifetime": "100ms"}))
    sender = sctp.Sender(cleanup, endpoint)
    # One rate for all flows keeps them in one domain, whose last message shows the gaps.
    sender.send(sender.exporter.send_values(
        401, {"observationDomainId": 1, "samplingInterval": 100}, scope=1))
    for n, template in enumerate(templates):
        sender.send(sender.exporter.send(rate, (n, 100)), sender.exporter.send(
            template, *((30 * n + m, bytes(2000 + n)) for m in range(30))))
    wait_for(lambda: server.connections, "the association")
    time.sleep(1)  # the stall itself, which outlasts the lifetime
    server.reading.set()
    association, = server.connections
    sender.send(sender.exporter.send(rate, (10, 100)))
    wait_for(lambda: any(rate.encode((10, 100)) in each.payload for each in association.arrivals),
             "the last options record")
    result = running.stop()
    wait_for(lambda: association.ended, "the association to end")

    out = Stream.joining(each.payload for each in association.arrivals)
    got = out.column("octetDeltaCount")
    assert got == sorted(set(got))
    assert [each["selectorId"] for each in out.options if "selectorId" in each] == list(range(11))
    assert {each.id for each in templates} <= {n for each in out.messages for n in each.templates}
    assert result.output["records"] == 300
    missing = result.output["messages"] - len(out.messages)
    # A message can be given up when it is already on its way.
    assert 0 < missing <= result.output["abandoned_messages"]
    assert "outputs.out.abandoned_messages" in result.losses
    assert gaps_in(association.arrivals, out) == 300 - len(got) > 0


def gaps_in(arrivals, stream):
    """The records that the sequence numbers of domain 1 show as missing."""
    own = [(arrival.sequence, len(decoded.records))
           for arrival, decoded in zip(arrivals, stream.messages) if decoded.domain == 1]
    return sum(own[-1]) - sum(count for _, count in own)


def test_flows_keep_their_meaning_through_changes_reloads_and_restarts(isp, cleanup):
    trial, server = Trial(isp, 7), serve(cleanup)

    def sessions():
        wait_for(lambda: all(each.ended for each in server.connections), "all associations to end")
        return [bytes(each.octets) for each in server.connections]

    trial.add("out", sessions, url=server.url, queue="2KiB")
    trial.run(40)

"""`rate_limit`. It can only slow things down, so only lower bounds on time are asserted."""

import socket
import time

import pytest

from support import config, live
from support.outages import (BATCH, SIZE, STREAM, GappedStream, Source, TcpCollector, await_end,
                             datagrams, finish, launch, numbers, upto, write_input)
from support.runner import wait_for

LIMIT = 300_000  # octets a second
COUNT = 300  # records, which take 0.4 s and fit the collector's socket even if it is not read


@pytest.fixture
def udp(cleanup):
    collector = cleanup.enter_context(live.Collector(live.udp_socket("127.0.0.1")))
    collector.socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4 << 20)
    return collector


def assert_within_limit(stream, start, limit=LIMIT, workers=1):
    """A burst may come at once, and a message is not split."""
    sizes = [each.size for each in stream.messages]
    allowed = limit * (time.monotonic() - start + 0.01) + workers * max(sizes, default=0)
    assert sum(sizes) <= allowed


def test_udp_keeps_to_the_limit_all_along(weir, cleanup, udp, lcores):
    """The exporters are spread over the workers, which share the limit."""
    endpoint = live.free_endpoint("127.0.0.1")
    running = weir.start(config.simple(live.url(endpoint), udp.url,
                                       output={"rate_limit": LIMIT, "flush": "2ms"}), lcores)
    start = time.monotonic()
    for datagram in datagrams(COUNT, exporters=10, batch=30):
        cleanup.enter_context(live.udp_socket("127.0.0.1")).sendto(datagram.payload, endpoint)

    def complete():
        assert_within_limit(udp.drain(), start, workers=lcores)
        return len(udp.stream.flows) == COUNT

    wait_for(complete, "all records")
    result = running.stop()
    assert (sorted(numbers(result.confirm(udp.drain()))), result.losses) == (upto(COUNT), {})


def test_idle_time_earns_no_burst(weir, cleanup, udp):
    source = Source(cleanup)
    running = weir.start(source.settings(udp.url, output={"rate_limit": LIMIT, "flush": "300ms"}))
    source.send(1)
    udp.wait_for_flows(1).messages.clear()
    start = time.monotonic()
    source.send(COUNT)
    assert_within_limit(udp.wait_for_flows(COUNT - 3), start)
    assert (finish(running, udp).losses, numbers(udp.stream)) == ({}, upto(COUNT + 1))


def test_sigterm_waits_until_the_aggregates_have_left_slowly(weir, cleanup, udp):
    source = Source(cleanup)
    running = weir.start(source.settings(
        udp.url, [config.aggregate(["flowId"], grace="1h")], {"rate_limit": LIMIT // 10}))
    source.send(COUNT)
    start = time.monotonic()
    result = finish(running, udp)
    assert_within_limit(udp.stream, start, LIMIT // 10)
    assert (sorted(result.confirm(udp.stream).column("flowId")), result.losses) == (upto(COUNT), {})


@pytest.mark.usefixtures("capped")
def test_udp_drops_and_counts_what_exceeds_its_queue(weir, cleanup, udp):
    source, udp.stream = Source(cleanup), GappedStream()
    running = weir.start(source.settings(udp.url, output={"rate_limit": LIMIT, "queue": "128KiB"}))
    while source.sent * SIZE < 2 << 20:
        source.send(BATCH)
        udp.drain()
    result = finish(running, udp)
    found, dropped = numbers(result.confirm(udp.stream)), result.output["dropped_records"]
    assert found == sorted(set(found)) and found[:BATCH] == upto(BATCH)
    assert 0 < dropped == source.sent - len(found)


def test_a_file_waits_for_a_limited_udp_output(weir, cleanup, udp):
    write_input(weir, COUNT, exporters=3)
    start = time.monotonic()
    result = await_end(launch(weir, cleanup, config.simple(
        target=udp.url, output={"rate_limit": LIMIT, "queue": "64KiB"})), udp)
    assert_within_limit(udp.stream, start)
    assert (sorted(numbers(result.confirm(udp.stream))), result.losses) == (upto(COUNT), {})


def test_a_port(weir, lcores):
    """More than the others send, as the time includes the start of the EAL."""
    start = time.monotonic()
    result = weir.bench(config.on_port(output={"rate_limit": LIMIT}),
                        datagrams(2 * COUNT, exporters=10, batch=3), lcores)
    out = result.sent()
    assert_within_limit(out, start, workers=lcores)
    assert sorted(numbers(out)) == upto(2 * COUNT)


def test_tcp_also_when_it_catches_up(weir, cleanup):
    source, collector = Source(cleanup), cleanup.enter_context(TcpCollector())
    running = weir.start(source.to(collector, rate_limit=LIMIT))
    source.send(COUNT + BATCH)
    start = time.monotonic()
    collector.listen().wait_for_flows(COUNT + BATCH)
    assert_within_limit(collector.stream, start)
    result = finish(running, collector)
    assert (numbers(result.confirm(collector.stream)), result.losses) == (upto(COUNT + BATCH), {})


def test_a_file_waits_for_a_limited_tcp_output(weir, cleanup):
    write_input(weir, 10 * COUNT)
    collector, start = cleanup.enter_context(TcpCollector()).listen(), time.monotonic()
    result = await_end(launch(weir, cleanup, config.simple(
        target=collector.url, output={**STREAM, "rate_limit": "3MB", "linger": "1ms"})), collector)
    assert_within_limit(collector.stream, start, 3_000_000)
    assert (numbers(result.confirm(collector.stream)), result.losses) == (upto(10 * COUNT), {})


@pytest.mark.parametrize("target, limit, words", [
    ("file:out.ipfix", "10MB", "rate_limit"), ("udp://127.0.0.1", "fast", "'fast' is not a size"),
    ("tcp://127.0.0.1", -1, "'-1' is not a size")])
def test_a_wrong_limit_is_refused(weir, target, limit, words):
    settings = config.simple(target=target, output={"rate_limit": limit})
    assert words in weir.check(settings, status=2).stderr

"""Kernel UDP in and out on loopback, and all that depends on the wall clock."""

import itertools
import signal
import time

import pytest

from support import config, control, live
from support.decoder import Stream, bag
from support.ipfix import Exporter, Template
from support.loop import Loop
from support.runner import wait_for
from support.traffic import SMALL, random_batches, small


@pytest.mark.parametrize("address, lcores", [("127.0.0.1", None), ("127.0.0.1", 2), ("::1", None)])
def test_relay(weir, cleanup, address, lcores):
    try:
        loop = Loop(cleanup, address)
    except OSError:
        pytest.skip(f"loopback has no address {address}")
    batches = random_batches(3000, exporters=[Exporter(domain=n) for n in range(5)])
    running = weir.start(loop.settings(), lcores)
    live.send_in_step(batches, loop.send, loop.collector)
    result = running.stop()
    out = result.confirm(loop.collector.drain())
    assert bag(out.flows) == bag(flow for _, flows in batches for flow in flows)
    assert {out.origin_of(record) for record in out.flows} == {
        (*loop.sender.getsockname()[:2], n) for n in range(5)}
    assert result.losses == {}


def test_gen_sends_what_it_says(weir, loop):
    running = weir.start(loop.settings())
    sent = weir.gen("--send", live.url(loop.input), "--records", 300, "--exporters", 2, "--hosts")
    assert loop.collector.wait_for_flows(300).totals() == sent
    assert running.stop().losses == {}


def test_a_large_datagram_is_repacked_to_the_mtu(weir, loop):
    running = weir.start(loop.settings(mtu=1000))
    loop.send_small(*range(1500))
    out = loop.collector.wait_for_flows(1500)
    assert out.column("octetDeltaCount") == list(range(1500))
    assert 1000 - 20 < 28 + max(message.size for message in out.messages) <= 1000
    assert running.stop().losses == {}


@pytest.mark.parametrize("address, headers, route, output, mtu", [
    ("127.0.0.1", 28, 1280, {}, 1280), ("::1", 48, 1300, {}, 1300),
    ("127.0.0.1", 28, 9000, {}, 1500), ("127.0.0.1", 28, 1280, {"mtu": 1500}, 1500)])
def test_without_a_setting_the_mtu_is_at_most_the_routes(
        weir, cleanup, namespace, address, headers, route, output, mtu):
    host = namespace()
    host.ip(f"link set lo mtu {route}")
    with host.entered():
        try:
            collector = Loop(cleanup, address).collector
        except OSError:
            pytest.skip(f"loopback has no address {address}")
        result = weir.replay(Exporter().send(SMALL, *small(*range(300))).payload,
                             target=collector.url, output=output)
    out = result.confirm(collector.drain())
    assert out.column("octetDeltaCount") == list(range(300))
    assert mtu - 20 < headers + max(message.size for message in out.messages) <= mtu


def test_a_record_beyond_the_routes_mtu_leaves_alone(weir, cleanup, namespace):
    host, named = namespace(), Template(256, "interfaceName")
    host.ip("link set lo mtu 1280")
    with host.entered():
        collector = Loop(cleanup).collector
        weir.replay(Exporter().send(named, ("a",), ("b" * 1400,), ("c",)).payload,
                    target=collector.url, output={"origin": "none"})
    assert [[len(record["interfaceName"]) for record in each.records]
            for each in collector.drain().messages] == [[], [1], [1400], [1]]


def test_a_narrow_route_to_a_name_is_logged(weir, namespace):
    host, traffic = namespace(), Exporter().send(SMALL, *small(1)).payload
    host.ip("link set lo mtu 1280")
    with host.entered():
        assert [weir.replay(traffic, target="udp://localhost:4739", output=output).stderr.count(
            "give output out mtu = 1280") for output in ({}, {"mtu": 1280})] == [1, 0]


def test_small_datagrams_share_a_message_until_it_is_flushed(weir, loop):
    settings = loop.settings(flush="1m")
    witness = loop.add_witness(settings)
    running = weir.start(settings)
    for n in range(5):
        loop.send_small(n)
        witness.wait_for_flows(n + 1)
    assert loop.collector.drain().flows == []
    running.stop()
    assert len(loop.collector.wait_for_flows(5).messages[-1].records) == 5


def test_templates_and_origins_are_refreshed_by_time(weir, loop):
    running = weir.start(loop.settings(template_refresh="50ms", options_refresh="50ms"))
    loop.send_small(1)
    out = loop.collector.wait_until(
        lambda stream: len(stream.origins) >= 3
        and sum(256 in each.templates for each in stream.messages) >= 3, "refreshes")
    assert out.column("octetDeltaCount") == [1]
    running.stop()


def test_templates_are_refreshed_by_message_count(weir, loop):
    running = weir.start(loop.settings(template_refresh="1h", template_refresh_messages=5))
    for n in range(22):
        loop.send_small(n)
        loop.collector.wait_for_flows(n + 1)
    running.stop()
    marks = "".join("T" if 256 in each.templates else "d" for each in loop.collector.stream.messages
                    if 256 in each.templates or each.records and not each.records[0].layout.scope)
    runs = [len(run) for run in marks.split("T")]
    assert runs[0] == 0 and max(runs) == 5 and len(runs) <= 7


def test_templates_that_the_kernel_refused_come_again_once_there_is_a_route(
        weir, namespace, cleanup):
    host, far = namespace(), ("192.0.2.9", 4739)
    with host.entered():
        loop = Loop(cleanup)
        weir.start(loop.settings(url=live.url(far), template_refresh="1h"))
    loop.send_small(1)
    wait_for(lambda: control.ask(weir, "stats")["outputs"]["out"]["dropped_records"], "a refusal")
    host.ip(f"address add {far[0]}/32 dev lo")
    with host.entered():
        collector = cleanup.enter_context(live.Collector(live.udp_socket(*far)))
    collector.stream = Stream.joining([])
    loop.send_small(2)
    assert collector.wait_for_flows(1).column("octetDeltaCount") == [2]


def test_a_silent_exporters_templates_expire(weir, loop):
    running = weir.start(loop.settings(input={"template_lifetime": "50ms"}))
    loop.send_small(1)
    loop.collector.wait_for_flows(1)
    markers = itertools.count(1000)

    def probe_is_dropped():
        """A marker with a template of its own follows the probe, and shows when it was handled."""
        time.sleep(0.3)
        marker = next(markers)
        loop.send_small(2)
        loop.send(Exporter(domain=marker).send(SMALL, *small(marker)))
        out = loop.collector.wait_until(
            lambda stream: marker in stream.column("octetDeltaCount"), "the marker")
        return out.column("octetDeltaCount").count(2) <= marker - 1000

    wait_for(probe_is_dropped, "the template to expire")
    assert running.stop().input["sets_without_template"] == 1


def test_an_interval_closes_on_the_wall_clock(weir, loop, lcores):
    steps = [config.aggregate(["src"], interval="1s", grace="100ms")]
    running = weir.start(loop.settings(steps), lcores)
    loop.send_small(1, 2, 4)
    assert loop.collector.wait_for_flows(1).column("octetDeltaCount") == [7]
    assert running.stop().output["records"] == 1


@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGINT], ids=lambda how: how.name)
def test_a_signal_flushes_aggregates(weir, loop, how):
    settings = loop.settings([config.aggregate(["src"], grace="1h")])
    witness = loop.add_witness(settings)
    running = weir.start(settings)
    loop.send_small(1, 2, 4)
    witness.wait_for_flows(3)
    assert loop.collector.drain().flows == []
    assert running.stop(how).losses == {}
    assert loop.collector.wait_for_flows(1).column("octetDeltaCount") == [7]


def test_what_waits_at_the_socket_is_taken_in_before_the_end(weir, loop):
    settings = config.simple(live.url(loop.input))
    running = weir.start(settings)
    running.process.send_signal(signal.SIGSTOP)
    for n in range(100):
        loop.send_small(n)
    running.process.send_signal(signal.SIGTERM)
    result = running.stop(signal.SIGCONT)
    assert result.file().column("octetDeltaCount") == list(range(100))


@pytest.mark.slow
def test_it_is_taken_in_however_long_that_takes(weir, loop, clock):
    weir.wrapper = clock.wrapper
    running = weir.start(config.simple(live.url(loop.input), "file:/dev/null"))
    datagram = loop.exporter.send(SMALL, *small(1))
    running.process.send_signal(signal.SIGSTOP)
    for _ in range(60_000):
        loop.send(datagram)
    running.process.send_signal(signal.SIGTERM)
    running.process.send_signal(signal.SIGCONT)
    wait_for(lambda: clock.advance(2) or running.process.poll() is not None, "the end")
    counted = running.stop().input
    assert counted["datagrams"] + counted["kernel_drops"] == 60_000


def test_sighup_does_not_interrupt_the_relay(weir, loop):
    running = weir.start(loop.settings())
    loop.send_small(1)
    running.process.send_signal(signal.SIGHUP)
    running.wait_for_log("SIGHUP")
    loop.send_small(2)
    assert loop.collector.wait_for_flows(2).column("octetDeltaCount") == [1, 2]
    running.stop()


def test_a_restart_keeps_the_earlier_archive(weir, loop):
    for octets in (1, 2):
        settings = config.simple(live.url(loop.input))
        witness = loop.add_witness(settings)
        running = weir.start(settings)
        loop.send(Exporter().send(SMALL, *small(octets)))
        witness.wait_for_flows(1)
        running.stop()
    assert sorted(Stream.from_file(path).column("octetDeltaCount")
                  for path in weir.directory.glob("out*")) == [[1], [2]]


def test_a_template_beyond_the_mtu_costs_only_its_own_records(weir, loop):
    wide = Template(300, *((f"9/{n}", 1) for n in range(1, 201)))
    running = weir.start(loop.settings(mtu=1000))
    loop.send(loop.exporter.send(wide, (0,) * 200, (1,) * 200))
    loop.send_small(1)
    assert loop.collector.wait_for_flows(1).column("octetDeltaCount") == [1]
    assert running.stop().losses == {"outputs.out.oversize_records": 2}


def test_a_port_in_use_is_a_failure(weir, loop):
    message = weir.refuse(config.simple(loop.collector.url), status=1)
    assert loop.collector.url.removeprefix("udp://") in message
    assert "Address already in use" in message

"""TCP outputs, against Python's sockets."""

import contextlib
import time

import pytest

from support import certificates, config
from support.connections import Server, bound, connect, reserve, serve, url
from support.decoder import bag
from support.ipfix import Exporter, Template
from support.rigs import Outbound
from support.runner import wait_for
from support.traffic import SMALL, random_traffic, small

RATE = Template(400, "selectorId", "samplingInterval", scope=1)


def hang_up(server):
    """Returns when Weir has connected again."""
    count = len(server.connections)
    server.connections[-1].hang_up()
    wait_for(lambda: len(server.connections) > count, "another connection")


@pytest.mark.parametrize("address, lcores", [("127.0.0.1", None), ("127.0.0.1", 2), ("::1", None)])
def test_a_replay_arrives_whole(weir, cleanup, address, lcores):
    server = serve(cleanup, address)
    datagrams, flows = random_traffic(600)
    result = weir.replay(datagrams, lcores=lcores, target=server.url)
    out = result.confirm(server.wait_for_end())
    assert bag(out.flows) == bag(flows)
    assert {out.origin_of(record)[:2] for record in out.flows} == {
        each.source for each in datagrams}
    assert (result.output["connections"], result.output["connection_failures"]) == (1, 0)
    assert result.losses == {}


def test_an_output_may_name_its_host(weir, cleanup):
    server = serve(cleanup)
    result = weir.replay([Exporter().send(SMALL, *small(1))],
                         target=url("tcp", ("localhost", server.endpoint[1])))
    assert result.confirm(server.wait_for_end()).column("octetDeltaCount") == [1]


def test_a_udp_output_may_name_its_host(weir, loop):
    target = url("udp", ("localhost", loop.collector.socket.getsockname()[1]))
    result = weir.replay([Exporter().send(SMALL, *small(1))], target=target)
    assert result.confirm(loop.collector.drain()).column("octetDeltaCount") == [1]


def test_templates_are_not_refreshed(weir, cleanup):
    """The replay spans hours, and more messages than would bring a refresh over UDP."""
    server, exporter = serve(cleanup), Exporter()
    result = weir.replay(
        [exporter.send(SMALL, *small(n), time=1_700_000_000 + 10 * n) for n in range(1200)],
        target=server.url, output={"export_time": "original"})
    out = result.confirm(server.wait_for_end())
    assert out.column("octetDeltaCount") == list(range(1200))
    assert len(out.messages) >= 1200
    assert sum(each.templates.count(SMALL.id) for each in out.messages) == 1
    assert len(out.origins) == 1


def test_each_connection_gets_templates_options_and_a_sequence_from_0(weir, cleanup, lcores):
    """The decoder insists on the templates and the sequence."""
    server = serve(cleanup)
    rig = Outbound(weir, cleanup, server.url, lcores)
    exporters = [Exporter(domain=n) for n in (1, 2)]
    for exporter in exporters:
        rig.loop.send(exporter.send(RATE, (1, 10), (2, 20)))
        rig.loop.send(exporter.send(RATE, (1, 1000 * exporter.domain)))
    for turn in range(3):
        if turn:
            hang_up(server)
        for exporter in exporters:
            rig.loop.send(exporter.send(SMALL, *small(turn, turn)))
        server.wait_for_flows(4, connection=turn)
    result = rig.stop()
    server.wait_for_end(2)
    for turn in (1, 2):
        out = server.connections[turn].whole()
        assert out.column("octetDeltaCount") == [turn] * 4
        for domain in (1, 2):
            *before, first, _ = (record for each in out.messages if each.domain == domain
                                 for record in each.records)
            assert sorted((each["selectorId"], each["samplingInterval"]) for each in before
                          if "selectorId" in each) == [(1, 1000 * domain), (2, 20)]
            assert sum("originalObservationDomainId" in each for each in before) == 1
            assert out.origin_of(first) == (*rig.loop.origin, domain)
    assert (result.output["connections"], result.output["records"]) == (3, 12)
    assert result.output["resent_records"] == 0


def test_a_collector_may_start_late(weir, cleanup):
    server = cleanup.enter_context(Server(bound("127.0.0.1")))
    rig = Outbound(weir, cleanup, server.url)
    rig.send_small(1, 2)
    rig.running.wait_for_log("Connection refused")
    server.open().wait_for_flows(2)
    result = rig.stop()
    assert result.confirm(server.wait_for_end()).column("octetDeltaCount") == [1, 2]
    assert result.output["connections"] == 1 <= result.output["connection_failures"]
    assert result.stderr.count("Connection refused") == 1


def test_by_default_there_is_one_attempt_a_minute(weir, cleanup):
    started = time.monotonic()
    rig = Outbound(weir, cleanup, url("tcp", reserve(cleanup)), reconnect=None)
    rig.running.wait_for_log("Connection refused")
    for n in range(20):
        rig.send_small(n)
    result = rig.stop()
    assert "Connection refused; trying again every 1m\n" in result.stderr
    assert 1 <= result.output["connection_failures"] <= 1 + (time.monotonic() - started) // 60
    assert (result.output["records"], result.output["dropped_records"]) == (0, 20)


def test_an_attempt_ends_after_the_connect_timeout(weir, cleanup):
    """With the default, these attempts would take longer than any wait here."""
    listener = cleanup.enter_context(bound("127.0.0.1"))
    listener.listen()
    listener.setblocking(False)
    started, silent = time.monotonic(), []
    rig = Outbound(weir, cleanup, url("tls", listener.getsockname()), tls=certificates.settings(),
                   connect_timeout="50ms")

    def has_had_enough():
        with contextlib.suppress(BlockingIOError):
            silent.append(cleanup.enter_context(listener.accept()[0]))
        return len(silent) > 20

    wait_for(has_had_enough, "21 attempts")
    result = rig.stop()
    assert 20 <= result.output["connection_failures"] <= (time.monotonic() - started) / 0.049
    assert "no answer" in result.stderr


@pytest.fixture
def relay(weir, cleanup):
    """From TCP to TCP."""
    endpoint, server = reserve(cleanup), serve(cleanup)
    running = weir.start(config.simple(
        url("tcp", endpoint), server.url, output={"flush": "2ms", "reconnect": "20ms"}))
    return running, server, lambda: connect(cleanup, endpoint)


def test_templates_are_withdrawn_when_their_session_ends(relay):
    running, server, dial = relay
    leaving, staying = dial(), dial()
    leaving.send(leaving.exporter.send(RATE, (1, 10)))
    leaving.send_small(1)
    server.wait_for_flows(1)
    staying.send_small(2)
    out = server.wait_for_flows(2)
    leaving.send_small(3)
    leaving.finish()
    gone, kept = (record.domain for record in out.flows[:2])
    connection, = server.connections
    server.wait_until(lambda _: {(gone, SMALL.id), (gone, RATE.id)} <= set(connection.withdrawn),
                      "the withdrawals")
    staying.send_small(4)
    server.wait_for_flows(4)
    assert kept not in dict(connection.withdrawn)

    hang_up(server)
    staying.send_small(5)
    server.wait_for_flows(1, connection=1)
    running.stop()
    assert out.column("octetDeltaCount") == [1, 2, 3, 4]
    assert gone not in {each.domain for each in server.wait_for_end(1).messages}


def test_an_id_may_change_its_meaning_again_and_again(relay):
    """The decoder insists that Weir withdraws an id before it does the same."""
    running, server, dial = relay
    sender = dial()
    for n in range(300):
        template = Template(256, "octetDeltaCount", (f"9/{1 + n}", 1))
        sender.send(sender.exporter.send(template, (n, 0)),
                    sender.exporter.send_sets(template.withdrawal()))
    server.wait_for_flows(300)
    result = running.stop()
    assert result.confirm(server.wait_for_end()).values() == [
        {"octetDeltaCount": n, f"9/{1 + n}": b"\0"} for n in range(300)]
    assert result.losses == {}


def test_sessions_may_follow_each_other_in_one_domain(relay):
    running, server, dial = relay
    for n in range(8):
        sender = dial()
        sender.send(sender.exporter.send(Template(256, ("octetDeltaCount", 1 + n)), (n,)))
        sender.finish()
    server.wait_for_flows(8)
    out = running.stop().confirm(server.wait_for_end())
    assert sorted((each["octetDeltaCount"], len(each.raw[0])) for each in out.flows) == [
        (n, 1 + n) for n in range(8)]


@pytest.mark.parametrize("output, cause", [
    ({"mtu": 1000}, "mtu"), ({"template_refresh": "1s"}, "template_refresh"),
    ({"origin": "spoof"}, "spoof"), ({"reconnect": "often"}, "often"),
    ({"connect_timeout": "0s"}, "connect_timeout"),
    ({"url": "udp://127.0.0.1:4739", "connect_timeout": "1s"}, "connect_timeout"),
    ({"url": "tcp://127.0.0.1:65536"}, "65536"), ({"via": "p0"}, "via"),
    ({"url": "udp://localhost:4739", "via": "p0"}, "localhost"),
    ({"url": "udp://localhost:4739", "origin": "spoof"}, "address")])
def test_a_setting_that_cannot_apply_is_refused(weir, output, cause):
    settings = config.simple("udp://127.0.0.1:2055", "tcp://127.0.0.1:4739", output=output)
    if "via" in output:
        settings["ports"] = config.on_port()["ports"]
    message = weir.check(settings, status=2).stderr
    assert "weir.conf:2:" in message and cause in message

"""DTLS and TLS in both directions, against OpenSSL's s_client and s_server."""

import socket
import struct
import time

import pytest

from support import certificates, config, live, openssl, runner
from support.connections import connections_of, counted, serve, url
from support.decoder import bag
from support.ipfix import Exporter, Template
from support.rigs import Inbound, Outbound
from support.traffic import SMALL, random_batches, random_traffic, small

DTLS = "dtls1_2"
EDGE = "edge1.example.net"
protocols = pytest.mark.parametrize("protocol, address, lcores", [
    ("tls1_2", "127.0.0.1", None), ("tls1_3", "::1", None), (DTLS, "127.0.0.1", 2),
    (DTLS, "::1", None)])


class Lab:
    def __init__(self, weir, cleanup):
        self.weir, self.cleanup = weir, cleanup

    def inbound(self, protocol=DTLS, address="127.0.0.1", lcores=None, **input):
        return Inbound(self.weir, self.cleanup, openssl.scheme_of(protocol),
                       openssl.free_endpoint(self.cleanup, protocol, address), lcores,
                       tls=certificates.settings(peers=[EDGE]), **input)

    def outbound(self, collector, lcores=None, kind="weir", **output):
        return Outbound(self.weir, self.cleanup, collector.url, lcores,
                        tls=certificates.settings(kind), **output)

    def client(self, rig, protocol=DTLS, **choices):
        return self.cleanup.enter_context(
            openssl.Client(self.weir.directory, rig.endpoint, protocol, **choices))

    def server(self, protocol=DTLS, address="127.0.0.1", endpoint=None, **choices):
        endpoint = endpoint or openssl.free_endpoint(self.cleanup, protocol, address)
        return self.cleanup.enter_context(
            openssl.Server(self.weir.directory, endpoint, protocol, **choices))


@pytest.fixture
def lab(weir, cleanup):
    return Lab(weir, cleanup)


@protocols
def test_from_s_client(lab, protocol, address, lcores):
    """Both peers use one domain and one template id, each with its own meaning."""
    rig = lab.inbound(protocol, address, lcores)
    peers = [(lab.client(rig, protocol), Template(256, ("octetDeltaCount", size)))
             for size in (4, 8)]
    for at in range(0, 2000, 500):
        peer, template = peers[at // 500 % 2]
        peer.send(peer.exporter.send(template, *zip(range(at, at + 500))))
        out = rig.wait_for_flows(at + 500)
    result = rig.stop(*range(2000))
    origins = {out.origin_of(record) for record in out.flows[::500]}
    assert [origin[0] for origin in origins] == [address] * 2
    assert (connections_of(result), result.losses) == ({"connections": 2}, {})


@protocols
def test_to_s_server(lab, protocol, address, lcores):
    collector = lab.server(protocol, address)
    rig = lab.outbound(collector, lcores)
    batches = random_batches(250, exporters=[Exporter(domain=n) for n in (1, 2, 3)])
    live.send_in_step(batches, rig.loop.send, collector)
    result = rig.stop()
    assert bag(collector.confirm(result).flows) == bag(
        flow for _, flows in batches for flow in flows)
    assert "CN=Weir" in collector.log.replace(" = ", "=")
    assert (result.output["connections"], result.losses) == (1, {})


def test_a_dtls_input_takes_only_whom_it_can_verify(lab):
    rig = lab.inbound()
    bad = [lab.client(rig, kind=kind) for kind in ("foreign", "expired", "misnamed", None)]
    for peer in (*bad, lab.client(rig, "dtls1")):
        assert "alert" in peer.expect_refusal()
    lab.client(rig).send_small(1)
    assert connections_of(rig.stop(1)) == {"connections": 1, "handshake_failures": 5}


@pytest.mark.usefixtures("capped")
def test_a_dtls_input_limits_handshakes(lab):
    rig = lab.inbound(max_handshakes=1)
    for _ in range(30):
        if "max_handshakes" not in rig.running.log:
            lab.client(rig)
            time.sleep(0.05)
    rig.running.wait_for_log("max_handshakes")
    assert rig.stop().input["connections_refused"] >= 1


def test_a_dtls_input_ignores_withdrawals(lab):
    rig = lab.inbound()
    peer = lab.client(rig)
    peer.send(peer.exporter.send_sets(
        SMALL.definition(), SMALL.data(*small(1)), SMALL.withdrawal(), records=1))
    rig.wait_for_flows(1)
    peer.send_small(2)
    assert rig.stop(1, 2).input["withdrawals_ignored"] == 1


def test_a_dtls_input_takes_no_clear_text(lab, loop):
    rig = lab.inbound()
    peer = lab.client(rig)
    peer.send_small(1)
    rig.wait_for_flows(1)
    for payload in (Exporter().send(SMALL, *small(100)).payload, b"", b"\x16\xfe\xfd" + bytes(40)):
        loop.sender.sendto(payload, rig.endpoint)
    peer.send_small(2)
    assert rig.stop(1, 2).input["connections"] == 1


def test_an_empty_datagram_ends_no_dtls_session(lab, cleanup):
    rig, source = lab.inbound(), live.free_endpoint("127.0.0.1")
    peer = lab.client(rig, source=source)
    peer.send_small(1)
    rig.wait_for_flows(1)
    try:
        raw = cleanup.enter_context(socket.socket(type=socket.SOCK_RAW, proto=socket.IPPROTO_UDP))
    except PermissionError:
        pytest.skip("needs a raw socket, to send from the exporter's port")
    raw.sendto(struct.pack("!4H", source[1], rig.endpoint[1], 8, 0), ("127.0.0.1", 0))
    peer.send_small(2)
    rig.running.wait_until(lambda: len(rig.collector.drain().flows) == 2
                           or "closed the connection" in rig.running.log, "the second record")
    assert "closed the connection" not in rig.running.log
    assert connections_of(rig.stop(1, 2)) == {"connections": 1}


def test_a_dtls_exporter_may_restart_on_the_same_port(lab):
    rig, source = lab.inbound(), live.free_endpoint("127.0.0.1")
    for n in (1, 2):
        peer = lab.client(rig, source=source)
        peer.send_small(n)
        rig.wait_for_flows(n)
        peer.kill()
    assert rig.stop(1, 2).input["connections"] == 2


@pytest.mark.parametrize("input, source", [
    ({"allow": ["127.0.0.1/32"]}, "127.0.0.2"), ({"max_connections": 1}, "127.0.0.1")],
    ids=["allow", "max_connections"])
@pytest.mark.usefixtures("capped")
def test_a_dtls_input_turns_peers_away(lab, input, source):
    rig, source = lab.inbound(**input), live.free_endpoint(source)
    peer = lab.client(rig)
    peer.send_small(1)
    rig.wait_for_flows(1)
    lab.client(rig, source=source).send_small(100)
    rig.running.wait_for_log("{}:{}".format(*source))
    peer.send_small(2)
    result = rig.stop(1, 2)
    assert result.input["connections"] == 1 <= result.input["connections_refused"]


@pytest.mark.parametrize("protocol, theirs, ours, cause", [
    (DTLS, "foreign", "weir", "issuer"), (DTLS, "expired", "weir", "expired"),
    (DTLS, "misnamed", "weir", "127.0.0.1"), (DTLS, "good", "foreign", "unknown ca"),
    (DTLS, "good", "expired", "expired"), ("dtls1", "good", "weir", "alert"),
    ("tls1_3", "good", "foreign", "unknown ca")])
def test_nothing_is_sent_unless_both_ends_agree(lab, protocol, theirs, ours, cause):
    collector = lab.server(protocol, kind=theirs)
    rig = lab.outbound(collector, kind=ours)
    rig.send_small(1, 2, 3)
    failures = collector.log.count(":error:")
    rig.running.wait_until(lambda: collector.log.count(":error:") >= failures + 3, "attempts")
    result = rig.stop()
    assert collector.drain().messages == []
    assert counted(result.output, "connections", "records", "dropped_records") == {
        "dropped_records": 3}
    assert cause in result.stderr


def test_a_dtls_collector_may_start_late(weir, cleanup, lab):
    endpoint = live.free_endpoint("127.0.0.1")
    rig = Outbound(weir, cleanup, url("dtls", endpoint), tls=certificates.settings())
    rig.send_small(1, 2)
    collector = lab.server(endpoint=endpoint)
    collector.wait_for_flows(2)
    assert collector.confirm(rig.stop()).column("octetDeltaCount") == [1, 2]


def test_a_dtls_output_keeps_to_the_mtu_and_refreshes_templates(lab):
    collector = lab.server()
    rig = lab.outbound(collector, mtu=1000, template_refresh="50ms")
    rig.send_small(*range(500))
    collector.wait_for_flows(500)
    collector.wait_until(
        lambda out: sum(SMALL.id in each.templates for each in out.messages) >= 3, "refreshes")
    out = collector.confirm(rig.stop())
    assert out.column("octetDeltaCount") == list(range(500))
    headers = 20 + 8 + 13 + 8 + 16  # IP, UDP, DTLS, and AES-GCM's nonce and tag
    assert 900 < headers + max(each.size for each in out.messages) <= 1000


def test_a_dtls_output_sends_no_withdrawals(weir, lab):
    collector, exporter = lab.server(), Exporter()
    other = Template(256, "octetDeltaCount")
    result = weir.replay(
        b"".join(each.payload for each in (
            exporter.send(SMALL, *small(1)), exporter.send_sets(SMALL.withdrawal()),
            exporter.send(other, (2,)))),
        target=collector.url, output={"tls": certificates.settings()})
    assert collector.confirm(result).column("octetDeltaCount") == [1, 2]
    assert collector.reader.withdrawn == []


@pytest.mark.parametrize("protocol", ["tls1_3", DTLS])
def test_two_weirs(weir, cleanup, tmp_path_factory, protocol):
    between = url(openssl.scheme_of(protocol), openssl.free_endpoint(cleanup, protocol))
    collector, tls = serve(cleanup, tls=certificates.server()), {"tls": certificates.settings()}
    second = runner.Weir(tmp_path_factory.mktemp("second"), cleanup).start(
        config.simple(between, collector.url, input=tls, output={"flush": "2ms", **tls}))
    datagrams, flows = random_traffic(300)
    first = weir.replay(datagrams, target=between, output=tls)
    collector.wait_for_flows(len(flows))
    result = second.stop()
    out = result.confirm(collector.wait_for_end())
    assert bag(out.flows) == bag(flows)
    assert {each.domain for each in out.options if "exporterCertificate" in each} == {
        each.domain for each in out.flows}
    assert connections_of(result) == {"connections": 1}
    assert first.losses == result.losses == {}

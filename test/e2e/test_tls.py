"""TLS in both directions, against Python's ssl."""

import contextlib
import random
import ssl

import pytest

from support import certificates, config
from support.certificates import client, server
from support.connections import connect, connections_of, counted, reserve, serve, url
from support.decoder import bag
from support.ipfix import Exporter, Template
from support.rigs import Inbound, Outbound
from support.runner import wait_for
from support.traffic import SMALL, random_traffic, small

EDGE = "edge1.example.net"
versions = pytest.mark.parametrize("version", ["1.2", "1.3"])


@pytest.fixture
def inbound(weir, cleanup):
    def start(kind="weir", input=(), **tls):
        return Inbound(weir, cleanup, "tls", reserve(cleanup),
                       tls=certificates.settings(kind, **tls), **dict(input))

    return start


@pytest.mark.parametrize("address, version, lcores", [
    ("127.0.0.1", "1.2", None), ("127.0.0.1", "1.3", 2), ("::1", "1.3", None)])
def test_relay(weir, cleanup, address, version, lcores):
    """Messages straddle TLS records, and one is larger than any of those."""
    endpoint = reserve(cleanup, address)
    collector = serve(cleanup, address, server(version=version))
    tls = {"tls": certificates.settings()}
    running = weir.start(config.simple(url("tls", endpoint), collector.url, input=tls,
                                       output={"flush": "2ms", **tls}), lcores)
    exporters = [Exporter(domain=n) for n in (1, 2, 3)]
    datagrams, flows = random_traffic(400, exporters=exporters)
    large = {"ipPayloadPacketSection": random.Random(1).randbytes(62_000)}
    sender = connect(cleanup, endpoint, client(version=version))
    sender.send(*datagrams, exporters[0].send(Template(300, *large), large))
    collector.wait_for_flows(401)
    result = running.stop()
    out = result.confirm(collector.wait_for_end())
    assert bag(out.flows) == bag([*flows, large])
    assert {out.origin_of(record)[:2] for record in out.flows} == {sender.origin}
    assert (connections_of(result), result.losses) == ({"connections": 1}, {})


@versions
def test_an_input_answers_a_close_notify_with_its_own(inbound, version):
    rig, context = inbound(), client(version=version)
    context.options &= ~ssl.OP_IGNORE_UNEXPECTED_EOF
    sender = rig.connect(context)
    sender.send_small(1)
    assert sender.socket.unwrap().recv(1) == b""
    assert connections_of(rig.stop(1)) == {"connections": 1}


def test_an_exporter_that_offers_only_dhe_is_served(inbound):
    context = client(version="1.2")
    try:
        context.set_ciphers("DHE-RSA-AES128-GCM-SHA256")
    except ssl.SSLError:
        pytest.skip("this machine's OpenSSL offers no DHE")
    rig = inbound("rsa")
    rig.connect(context).send_small(1)
    assert connections_of(rig.stop(1)) == {"connections": 1}


def test_the_machines_stricter_least_version_holds(weir, inbound, monkeypatch):
    old, new = client(version="1.2"), client(version="1.3")
    monkeypatch.setenv("OPENSSL_CONF", str(weir.write("openssl.cnf", (
        "openssl_conf = init\n[init]\nssl_conf = ssl\n[ssl]\nsystem_default = all\n"
        "[all]\nMinProtocol = TLSv1.3\n"))))
    rig = inbound()
    rig.connect(new).send_small(1)
    with pytest.raises(ssl.SSLError, match="PROTOCOL_VERSION"):
        rig.connect(old)
    assert connections_of(rig.stop(1)) == {"connections": 1, "handshake_failures": 1}


@versions
def test_an_input_takes_only_whom_it_can_verify(inbound, version):
    rig = inbound(peers=["edge0.example.net", EDGE])
    bad = ["foreign", "self-signed", "expired", "premature", "misnamed", "wildcard",
           "overruled-name", None]
    for kind in bad:
        rig.expect_refusal(client(kind, version))
    for n, kind in enumerate(["good", "chained", "common-name"]):
        rig.connect(client(kind, version)).send_small(n)
        rig.wait_for_flows(n + 1)
    assert connections_of(rig.stop(0, 1, 2)) == {"connections": 3, "handshake_failures": len(bad)}


@pytest.mark.parametrize("kind, cause", [
    ("foreign", "issuer"), ("expired", "expired"), ("misnamed", "peers"), (None, "certificate")])
def test_an_input_logs_the_peer_and_the_cause(inbound, cleanup, kind, cause):
    rig, source = inbound(peers=[EDGE]), reserve(cleanup)
    rig.expect_refusal(client(kind), source)
    assert any(f"127.0.0.1:{source[1]}" in line and cause in line
               for line in rig.stop().stderr.splitlines())


def test_without_peers_an_input_takes_any_name_of_its_ca(inbound):
    rig = inbound()
    rig.expect_refusal(client("foreign"))
    rig.expect_refusal(client(None))
    rig.connect(client("misnamed")).send_small(1)
    assert connections_of(rig.stop(1)) == {"connections": 1, "handshake_failures": 2}


@pytest.mark.parametrize("name, good", [
    ("192.0.2.7", "misnamed"), ("::1", "good"), ("EDGE1.Example.NET", "good")])
def test_peers_are_addresses_or_names_in_any_case(inbound, name, good):
    rig = inbound(peers=[name])
    rig.expect_refusal(client("overruled-name"))
    rig.connect(client(good)).send_small(1)
    assert connections_of(rig.stop(1)) == {"connections": 1, "handshake_failures": 1}


@versions
def test_an_exporter_that_resumes_its_session_is_served(inbound, cleanup, version):
    rig, context, session = inbound(peers=[EDGE]), client(version=version), None
    for n in range(2):
        secured = cleanup.enter_context(context.wrap_socket(
            rig.connect().socket, server_hostname="localhost", session=session))
        secured.sendall(Exporter().send(SMALL, *small(n)).payload)
        rig.wait_for_flows(n + 1)
        secured.setblocking(False)
        with pytest.raises(ssl.SSLWantReadError):
            secured.recv(1)  # takes in any ticket
        session = secured.session
    assert connections_of(rig.stop(0, 1)) == {"connections": 2}


def test_an_input_refuses_tls_1_1_and_clear_text(inbound):
    rig = inbound()
    assert rig.expect_refusal(client(version="1.1")).reason == "TLSV1_ALERT_PROTOCOL_VERSION"
    clear = rig.connect()
    clear.send_small(100)
    with contextlib.suppress(ConnectionError):
        while clear.socket.recv(100):  # an alert may come first
            pass
    assert connections_of(rig.stop()) == {"handshake_failures": 2}


def test_a_silent_peer_holds_up_no_other(inbound):
    rig = inbound()
    rig.connect()
    rig.connect().socket.sendall(b"\x16\3\1\2\0\1")
    rig.connect(client()).send_small(1)
    assert rig.stop(1).input["connections"] == 1


def test_allow_comes_before_the_handshake(inbound):
    rig = inbound(input={"allow": ["127.0.0.2/32"]})
    with pytest.raises((ConnectionError, ssl.SSLEOFError, ssl.SSLZeroReturnError)):
        rig.connect(client())
    rig.connect(client(), source=("127.0.0.2", 0)).send_small(1)
    assert connections_of(rig.stop(1)) == {"connections": 1, "connections_refused": 1}


def test_weir_sends_its_chain_from_one_file_with_the_key(weir, cleanup, inbound):
    own = certificates.identity("chained")
    with open(own.certificate, "rb") as chain:
        both = weir.write("both.pem", own.key_text() + chain.read()).name
    rig = inbound(certificate=both, key=both)
    sender = rig.connect(client())
    assert ("DNS", EDGE) in sender.socket.getpeercert()["subjectAltName"]
    sender.send_small(1)
    rig.stop(1)


def fail_twice(weir, cleanup, collector, **tls):
    """Weir has records, and has seen at least one attempt fail."""
    rig = Outbound(weir, cleanup, collector.url, tls=certificates.settings(**tls))
    rig.send_small(1, 2, 3)
    failures = len(collector.failures)
    wait_for(lambda: len(collector.failures) >= failures + 2 or collector.connections, "attempts")
    assert collector.connections == []
    return rig


def check_nothing_is_sent(rig, cause):
    result = rig.stop()
    assert counted(result.output, "connections", "records", "dropped_records") == {
        "dropped_records": 3}
    assert result.output["connection_failures"] >= 1
    assert cause in result.stderr


@versions
@pytest.mark.parametrize("kind, tls, cause", [
    ("foreign", {}, "issuer"), ("expired", {}, "expired"), ("misnamed", {}, "127.0.0.1"),
    ("good", {"peers": ["edge2.example.net"]}, "peers"), ("wildcard", {"peers": [EDGE]}, "peers"),
    ("wildcard", {}, "peers"), (None, {}, "alert")],
    ids=["foreign", "expired", "not-the-host", "not-a-peer", "wildcard", "wildcard-for-an-address",
         "missing"])
def test_an_output_sends_nothing_to_whom_it_cannot_verify(weir, cleanup, version, kind, tls, cause):
    collector = serve(cleanup, tls=server(kind, version))
    check_nothing_is_sent(fail_twice(weir, cleanup, collector, **tls), cause)


@versions
@pytest.mark.parametrize("kind, cause", [("foreign", "unknown ca"), ("expired", "expired")])
def test_nothing_counts_as_sent_to_a_collector_that_rejects_weir(
        weir, cleanup, version, kind, cause):
    collector = serve(cleanup, tls=server(version=version))
    check_nothing_is_sent(fail_twice(weir, cleanup, collector, kind=kind), cause)


def test_records_outlast_a_collector_that_is_slow_to_reject_weir(weir, cleanup):
    """With TLS 1.3 Weir's side of the handshake is done first, and the kernel acknowledges data."""
    collector = serve(cleanup, tls=server(ca="foreign-ca"))
    collector.hesitation = 0.1
    rig = fail_twice(weir, cleanup, collector)
    collector.tls, collector.hesitation = server(), 0
    rig.send_small(4)
    collector.wait_until(lambda stream: 4 in stream.column("octetDeltaCount"), "the last record")
    out = rig.stop().confirm(collector.wait_for_end())
    assert out.column("octetDeltaCount") == [1, 2, 3, 4]


def test_an_output_refuses_tls_1_1(weir, cleanup):
    collector = serve(cleanup, tls=server(version="1.1"))
    check_nothing_is_sent(fail_twice(weir, cleanup, collector), "protocol")


@pytest.mark.parametrize("host, kind, tls, tickets", [
    ("localhost", "good", {}, 2), ("127.0.0.1", "chained", {}, 2), ("127.0.0.1", "good", {}, 0),
    ("127.0.0.1", "misnamed", {"peers": [EDGE, "edge2.example.net"]}, 2),
    ("127.0.0.1", "common-name", {"peers": [EDGE]}, 2)],
    ids=["host-name", "chain", "no-tickets", "peers", "common-name"])
def test_an_output_sends_to_whom_it_can_verify(weir, cleanup, host, kind, tls, tickets):
    context, asked_for = server(kind), []
    context.num_tickets = tickets
    context.sni_callback = lambda _, name, __: asked_for.append(name)
    collector = serve(cleanup, tls=context)
    result = weir.replay([Exporter().send(SMALL, *small(1, 2))],
                         target=url("tls", (host, collector.endpoint[1])),
                         output={"tls": certificates.settings(**tls)})
    assert result.confirm(collector.wait_for_end()).column("octetDeltaCount") == [1, 2]
    assert "127.0.0.1" not in asked_for and (host != "localhost" or asked_for == [host])


@versions
def test_an_output_starts_afresh_on_each_connection(weir, cleanup, version):
    collector = serve(cleanup, tls=server(version=version))
    rig = Outbound(weir, cleanup, collector.url, tls=certificates.settings())
    rig.send_small(1)
    collector.wait_for_flows(1)
    collector.connections[0].hang_up()
    wait_for(lambda: len(collector.connections) == 2, "another connection")
    rig.send_small(2)
    collector.wait_for_flows(1, connection=1)
    result = rig.stop()
    out = collector.wait_for_end(1)
    assert out.column("octetDeltaCount") == [2]
    assert [each["exportTransportProtocol"] for each in out.options] == [17]
    assert (result.output["connections"], result.output["records"]) == (2, 2)

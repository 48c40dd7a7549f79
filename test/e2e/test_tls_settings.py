"""The `tls` group, and what RFC 6183 section 9 asks where protected and clear links meet."""

import pytest

from support import certificates, config, live
from support.connections import Server, bound, connect, reserve, serve, url
from support.ipfix import Exporter
from support.traffic import SMALL, small


def link(name, scheme, **more):
    """For `weir check`, which opens no socket."""
    if scheme == "file":
        return config.file_link(name)
    tls = {"tls": certificates.settings()} if scheme.endswith("tls") else {}
    return {"name": name, "url": f"{scheme}://127.0.0.1:{4000 + len(name)}", **tls, **more}


def between(source, target, **output):
    return config.simple(input=link("in", source), output=link("out", target, **output))


@pytest.mark.parametrize("source, target", [
    ("tls", "udp"), ("tls", "tcp"), ("tls", "sctp"), ("dtls", "udp")])
def test_protected_data_leaves_in_clear_text_only_by_consent(weir, source, target):
    message = weir.check(between(source, target), status=2).stderr
    assert all(each in message for each in ("weir.conf:", "out", "allow_cleartext"))
    weir.check(between(source, target, allow_cleartext=False), status=2)
    weir.check(between(source, target, allow_cleartext=True))


def test_an_expired_certificate_of_its_own_draws_a_warning(weir):
    settings = between("tcp", "tls", tls=certificates.settings("expired"))
    assert "has expired" in weir.check(settings).stderr


def test_run_refuses_it_too(weir):
    assert "allow_cleartext" in weir.refuse(between("tls", "udp"), status=2)


@pytest.mark.parametrize("source, target", [
    ("tls", "dtls"), ("dtls", "tls"), ("tls", "file"), ("tcp", "udp")])
def test_no_consent_is_needed(weir, source, target):
    assert weir.check(between(source, target)).stderr == ""


@pytest.mark.parametrize("pipelines, status", [
    ([("one", ["secret"], ["safe"]), ("two", ["open"], ["clear", "safe"])], 0),
    ([("one", ["open", "secret"], ["clear", "safe"])], 2),
    ([("one", ["secret"], ["safe"]), ("two", ["one"], []), ("three", ["open", "two"], ["clear"])],
     2),
    ([("one", ["secret"], ["safe"]),
      ("two", ["open", "one"], ["clear"], [config.aggregate(["src"])])], 2),
], ids=["apart", "merged", "in-series", "aggregated"])
def test_protection_follows_the_graph(weir, pipelines, status):
    result = weir.check({
        "inputs": [link("secret", "tls"), link("open", "udp")],
        "outputs": [link("safe", "tls"), link("clear", "tcp")],
        "pipelines": [config.pipeline(*each) for each in pipelines]}, status)
    assert all(each in result.stderr for each in ("clear", "secret")) == bool(status)


@pytest.mark.parametrize("consent, status", [({}, 2), ({"allow_cleartext": True}, 0)])
def test_protection_follows_a_group_to_its_members(weir, consent, status):
    result = weir.check({
        "inputs": [link("in", "tls")],
        "outputs": [link("main", "tls"), link("standby", "tcp", **consent),
                    {"name": "pool", "group": "failover", "members": ["main", "standby"]}],
        "pipelines": [config.pipeline("all", ["in"], ["pool"])]}, status)
    assert ("standby" in result.stderr) == bool(status)


def notices_in(stream):
    """By domain, the protocol that its records came by. Each must precede the domain's flows."""
    found, begun = {}, set()
    for record in (record for each in stream.messages for record in each.records):
        if "exporterCertificate" in record:
            assert record.layout.fields[:record.layout.scope] == (("observationDomainId", 4),)
            assert (record["observationDomainId"], record["exporterCertificate"]) == (
                record.domain, b"")
            assert record.domain in found or record.domain not in begun
            found[record.domain] = record["exportTransportProtocol"]
        elif not record.layout.scope:
            begun.add(record.domain)
    return found


def test_a_protected_collector_learns_which_domains_came_unprotected(weir, cleanup, loop):
    collector, clear = serve(cleanup, tls=certificates.server()), serve(cleanup)
    tcp, tls = reserve(cleanup), reserve(cleanup)
    running = weir.start({
        "inputs": [{"name": "udp", "url": live.url(loop.input)},
                   {"name": "tcp", "url": url("tcp", tcp)},
                   link("tls", "tls", url=url("tls", tls))],
        "outputs": [link("out", "tls", url=collector.url, flush="2ms"),
                    {"name": "clear", "url": clear.url, "allow_cleartext": True}],
        "pipelines": [config.pipeline("main", ["udp", "tcp", "tls"], ["out", "clear"])]})
    senders = (loop, connect(cleanup, tcp), connect(cleanup, tls, certificates.client()))
    for domain, sender in enumerate(senders, 1):
        sender.send(Exporter(domain=domain).send(SMALL, *small(domain)))
    collector.wait_for_flows(3)
    result = running.stop()
    assert notices_in(result.confirm(collector.wait_for_end())) == {1: 17, 2: 6}
    assert notices_in(result.confirm(clear.wait_for_end(), "clear")) == {}


@pytest.mark.parametrize("steps, output, domain", [
    ([], {}, 1), ([], {"origin": "none", "options": "none"}, 1),
    ([config.aggregate(["src"])], {}, 0)], ids=["file", "bare", "aggregates"])
def test_files_and_aggregates_came_by_protocol_0(weir, cleanup, steps, output, domain):
    collector = serve(cleanup, tls=certificates.server())
    result = weir.replay(Exporter().send(SMALL, *small(1)).payload, steps, target=collector.url,
                         output={"tls": certificates.settings(), **output})
    assert notices_in(result.confirm(collector.wait_for_end())) == {domain: 0}


@pytest.mark.parametrize("source, notices", [("tls", {}), ("tcp", {0: 0})])
def test_aggregates_are_marked_only_if_their_flows_came_unprotected(weir, cleanup, source, notices):
    endpoint, collector = reserve(cleanup), serve(cleanup, tls=certificates.server())
    settings = config.simple(steps=[config.aggregate(["src"], grace="1h")],
                             input=link("in", source, url=url(source, endpoint)),
                             output=link("out", "tls", url=collector.url))
    witness = serve(cleanup)
    settings["outputs"].append(
        {"name": "witness", "url": witness.url, "flush": "2ms", "allow_cleartext": True})
    settings["pipelines"].append(config.pipeline("relay", ["in"], ["witness"]))
    running = weir.start(settings)
    connect(cleanup, endpoint, certificates.client() if source == "tls" else None).send_small(1, 2)
    witness.wait_for_flows(2)
    out = running.stop().confirm(collector.wait_for_end())
    assert (out.column("octetDeltaCount"), notices_in(out)) == ([3], notices)


def faulty(weir, fault):
    """A `tls` group with that fault, and what the message must name."""
    good, other = certificates.settings(), certificates.identity("good")
    match fault.split():
        case ["without", name]:
            return {key: value for key, value in good.items() if key != name}, name
        case ["absent", name]:
            return {**good, name: "absent.pem"}, "absent.pem"
        case ["garbled", name]:
            return {**good, name: weir.write("garbled.pem", "no PEM\n").name}, "garbled.pem"
        case ["another", "key"]:
            return {**good, "key": other.key}, other.key
        case ["locked", "key"]:
            locked = weir.write("locked.key", certificates.identity("weir").key_text(b"secret"))
            return {**good, "key": locked.name}, "locked.key"
        case ["misspelt", "peers"]:
            return {**good, "peer": ["localhost"]}, "peers"
        case ["empty", "peers"]:
            return {**good, "peers": config.Text("[]")}, "peers"


@pytest.mark.parametrize("fault, end, scheme", [
    ("without certificate", "input", "tls"), ("without ca", "input", "dtls"),
    ("without ca", "output", "tls"), ("absent certificate", "output", "dtls"),
    ("absent key", "input", "tls"), ("absent ca", "output", "tls"),
    ("garbled certificate", "input", "tls"), ("garbled key", "output", "tls"),
    ("garbled ca", "input", "dtls"), ("another key", "input", "tls"),
    ("locked key", "output", "tls"), ("misspelt peers", "input", "tls"),
    ("empty peers", "input", "tls")])
def test_check_names_the_fault_and_its_line(weir, fault, end, scheme):
    tls, cause = faulty(weir, fault)
    settings = config.simple("udp://127.0.0.1:2055", **{end: link(end[:-3], scheme, tls=tls)})
    message = weir.check(settings, status=2).stderr
    assert f"weir.conf:{1 if end == 'input' else 2}:" in message and cause in message


@pytest.mark.parametrize("end", ["input", "output"])
@pytest.mark.parametrize("scheme, has_group", [("tls", False), ("tcp", True)])
def test_the_scheme_and_the_group_go_together(weir, end, scheme, has_group):
    tls = {"tls": certificates.settings()} if has_group else {}
    settings = config.simple("udp://127.0.0.1:2055", **{end: {"url": f"{scheme}://[::1]", **tls}})
    message = weir.check(settings, status=2).stderr
    assert "weir.conf:" in message and "tls" in message.partition("weir.conf:")[2]


def test_a_dtls_output_takes_no_source_port(weir):
    assert "source_port" in weir.check(between("udp", "dtls", source_port=5000), status=2).stderr


def test_the_default_ports_of_datagrams(weir, cleanup, namespace):
    """DTLS goes from Weir to Weir, once with each end at its default."""
    tls = {"tls": certificates.settings(), "url": "dtls://127.0.0.1"}
    for dialed, listening in ((":4740", ""), ("", ":4740")):
        with namespace().entered():
            collector = cleanup.enter_context(live.Collector(live.udp_socket("127.0.0.1", 4739)))
            running = weir.start({
                "inputs": [{"name": "in", "url": "udp://127.0.0.2"},
                           {**tls, "name": "back", "url": tls["url"] + listening}],
                "outputs": [{"name": "out", "url": "udp://127.0.0.1", "allow_cleartext": True},
                            {**tls, "name": "round", "url": tls["url"] + dialed,
                             "reconnect": "20ms"}],
                "pipelines": [config.pipeline("first", ["in"], ["round"]),
                              config.pipeline("second", ["back"], ["out"])]})
            with live.udp_socket("127.0.0.1") as sender:
                sender.sendto(Exporter().send(SMALL, *small(1)).payload, ("127.0.0.2", 4739))
        assert collector.wait_for_flows(1).column("octetDeltaCount") == [1]
        running.stop()


@pytest.mark.parametrize("port, status", [(4739, 2), (4740, 0)])
def test_the_default_port_of_sctp(weir, port, status):
    """As the kernel may lack SCTP, it shows in which other input is in the way."""
    settings = config.simple("sctp://127.0.0.1")
    settings["inputs"].append({"name": "other", "url": f"sctp://127.0.0.1:{port}"})
    settings["pipelines"][0]["from"].append("other")
    assert ("already listens on" in weir.check(settings, status).stderr) == bool(status)


def test_the_default_ports(weir, cleanup, namespace):
    tls = {"tls": certificates.settings()}
    with namespace().entered():
        plain, secured = (
            cleanup.enter_context(Server(bound("127.0.0.1", port), context)).open()
            for port, context in ((4739, None), (4740, certificates.server())))
        running = weir.start({
            "inputs": [{"name": "in", "url": "tls://127.0.0.2", **tls}],
            "outputs": [{"name": "plain", "url": "tcp://127.0.0.1", "allow_cleartext": True},
                        {"name": "secured", "url": "tls://127.0.0.1", **tls}],
            "pipelines": [config.pipeline("main", ["in"], ["plain", "secured"])]})
        context = certificates.client()
        context.check_hostname = False
        connect(cleanup, ("127.0.0.2", 4740), context).send_small(1)
    for collector in (plain, secured):
        assert collector.wait_for_flows(1).column("octetDeltaCount") == [1]
    running.stop()

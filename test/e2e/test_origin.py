"""The four origin modes, chains of mediators, and whose word is taken for an origin."""

import itertools

import pytest

from support import capture, config, live, oracles
from support.decoder import Stream
from support.ipfix import Exporter
from support.sampled import flow, options

V4, OTHER, V6 = "198.51.100.1", "198.51.100.2", "2001:db8::1"
ORIGINS = {0: (V4, 7), 1: (OTHER, 7), 2: (V6, 0)}
ADDRESSES = ("originalExporterIPv4Address", "originalExporterIPv6Address")


def fleet():
    return [flow(Exporter(address, domain=domain,
                          to=("2001:db8::100" if ":" in address else "192.0.2.100", 4739)), n)
            for n, (address, domain) in ORIGINS.items()]


def stated(record):
    return (next((record[name] for name in ADDRESSES if name in record), None),
            record["originalObservationDomainId"])


def origins(stream):
    """Each flow's exporter and domain as a collector finds them: by field, report or header."""
    reports = {(each.sender, each.domain): stated(each) for each in stream.origins}
    return {each["flowId"]: stated(each) if "originalObservationDomainId" in each
            else reports.get((each.sender, each.domain), (each.sender, each.domain))
            for each in stream.flows}


def through_port(weir, traffic, mode, collector="192.0.2.200", lcores=1, steps=()):
    """The stream that leaves a DPDK port."""
    settings = config.on_port(steps, output={"origin": mode, "url": live.url((collector, 4739))})
    settings["ports"][0]["addresses"].append("2001:db8::100/64")
    settings["ports"][0]["neighbors"].append(
        {"address": "2001:db8::200", "mac": capture.COLLECTOR_MAC})
    settings["inputs"].append({"name": "in6", "url": "udp://[2001:db8::100]:4739", "via": "p0"})
    settings["pipelines"][0]["from"].append("in6")
    return weir.bench(settings, traffic, lcores).sent()


def test_options_mode_reports_before_the_data(weir):
    out = weir.replay(fleet()).file()
    assert origins(out) == ORIGINS
    for domain in {each.domain for each in out.flows}:
        report, record = (each for message in out.messages for each in message.records
                          if message.domain == domain)
        assert (report["exporterTransportPort"], len(record.raw)) == (50000, 3)


def test_the_report_also_has_the_address_that_nfacctd_reads(weir):
    reports = weir.replay(fleet()).file().origins
    assert [each["exporterIPv4Address"] for each in reports[:2]] == [V4, OTHER]
    assert reports[2]["exporterIPv6Address"] == V6


def test_fields_mode_appends_to_flows_only(weir):
    traffic = fleet() + [options(Exporter(V4, port=9), lineCardId=1, interfaceName="a")]
    out = weir.replay(traffic, output={"origin": "fields"}).file()
    assert (origins(out), out.origins) == (ORIGINS, [])
    assert {each.layout.fields[3:] for each in out.flows} == {
        ((name, size), ("originalObservationDomainId", 4))
        for name, size in zip(ADDRESSES, (4, 16))}
    assert out.options[0].values() == {"lineCardId": 1, "interfaceName": "a"}


def test_fields_that_a_record_has_are_kept(weir):
    exporter = Exporter()
    out = weir.replay([flow(exporter, 1, originalExporterIPv6Address=V6),
                       flow(exporter, 2, originalObservationDomainId=99)],
                      output={"origin": "fields"}).file()
    assert origins(out) == {1: (V6, 1), 2: (V4, 99)}
    assert [len(each.raw) for each in out.flows] == [5, 5]


@pytest.mark.parametrize("collector, senders", [
    ("192.0.2.200", [V4, OTHER, "192.0.2.100"]),
    ("2001:db8::200", ["2001:db8::100", "2001:db8::100", V6])], ids=["IPv4", "IPv6"])
def test_spoofing_on_a_port(weir, lcores, collector, senders):
    out = through_port(weir, fleet(), "spoof", collector, lcores)
    assert origins(out) == ORIGINS
    assert {each["flowId"]: each.sender for each in out.flows} == dict(enumerate(senders))
    path = weir.directory / "out.pcap"
    found = oracles.tshark(path, "udp.checksum.status", "ip.checksum.status")
    assert set(found["udp.checksum.status"] + found["ip.checksum.status"]) == {"1"}


def test_spoofed_routers_keep_their_domain_ids_and_need_no_report(weir, lcores):
    out = through_port(weir, [flow(Exporter(address, domain=domain), 1) for address in (V4, OTHER)
                              for domain in (0, 7)], "spoof", lcores=lcores)
    assert sorted((each.sender, each.domain) for each in out.flows) == [
        (V4, 0), (V4, 7), (OTHER, 0), (OTHER, 7)]
    assert out.origins == []


def test_two_sessions_of_a_spoofed_router_never_share_a_domain(weir):
    out = through_port(weir, [flow(Exporter(port=1), 1), flow(Exporter(port=2), 2, vlanId=1)],
                       "spoof")
    assert len({each.domain for each in out.flows}) == 2
    assert origins(out) == {1: (V4, 1), 2: (V4, 1)}


def test_aggregates_leave_from_weirs_own_address(weir):
    out = through_port(weir, fleet(), "spoof", steps=[config.aggregate(["flowId"])])
    assert [(each.sender, each.domain) for each in out.flows] == [("192.0.2.100", 0)] * 3
    assert out.origins == []


@pytest.mark.parametrize("own, addresses", [
    ("127.0.0.1", ["127.0.0.2", "127.0.0.3"]), ("::1", ["2001:db8::2", "2001:db8::3"])])
def test_spoofing_on_a_kernel_socket(weir, namespace, cleanup, own, addresses):
    host = namespace()
    if ":" in own:
        host.ip(*(f"address add {each}/128 dev lo nodad" for each in addresses))
    with host.entered():
        collector = cleanup.enter_context(live.Collector(live.udp_socket(own)))
        senders = [cleanup.enter_context(live.udp_socket(each)) for each in addresses]
        running = weir.start(config.simple(live.url((own, 4739)), collector.url,
                                           output={"origin": "spoof", "flush": "2ms"}))
    collector.stream.strict = False  # it does not tell senders apart
    for n, sender in enumerate(senders):
        sender.sendto(flow(Exporter(domain=7), n).payload, (own, 4739))
        collector.wait_for_flows(n + 1)
    result, out = running.stop(), Stream()
    collector.drain()
    for payload, sender in collector.datagrams:
        out.feed(payload, sender[0])
    result.confirm(out)
    assert [(each.sender, each.domain) for each in out.flows] == [(each, 7) for each in addresses]
    assert origins(out) == {n: (each, 7) for n, each in enumerate(addresses)}


@pytest.mark.parametrize("first, second", itertools.product(["options", "fields"], repeat=2))
def test_chains_through_files(weir, first, second):
    weir.replay(fleet(), output={"origin": first})
    out = weir.relay_again(output={"origin": second}).file()
    assert origins(out) == ORIGINS
    assert len(out.origins) == len({each.domain for each in out.origins})
    assert all(len(each.raw) == len(each.values()) for each in out.flows)
    summed = weir.relay_again([config.aggregate(["flowId", "exporter"])]).file()
    assert {each["flowId"]: next(each[name] for name in ADDRESSES if name in each)
            for each in summed.flows} == {n: address for n, (address, _) in ORIGINS.items()}


@pytest.mark.parametrize("first, second", [
    ("spoof", "options"), ("spoof", "fields"), ("spoof", "spoof"), ("options", "spoof"),
    ("fields", "spoof")])
def test_chains_through_captures(weir, first, second):
    through_port(weir, fleet(), first)
    traffic = [each._replace(destination=("192.0.2.100", 4739))
               for each in capture.read_pcap(weir.directory / "out.pcap")]
    assert origins(through_port(weir, traffic, second)) == ORIGINS


@pytest.mark.parametrize("other", ["options", "fields", "none"])
def test_none_tells_nothing_in_a_chain(weir, other):
    weir.replay(fleet(), output={"origin": "none"})
    out = weir.relay_again(output={"origin": other}).file()
    assert [address for address, _ in origins(out).values()] == [None] * 3


@pytest.mark.parametrize("first", ["options", "fields"])
def test_none_adds_nothing_and_spoils_nothing(weir, first):
    weir.replay(fleet(), output={"origin": first})
    out = weir.relay_again(output={"origin": "none"}).file()
    if first == "fields":
        assert origins(out) == ORIGINS
    else:
        assert (len(out.flows), out.origins) == (3, [])


@pytest.mark.parametrize("trust, by_report, by_field", [
    ("sender", (V4, 1), (OTHER, 2)), ("reports", ("10.0.0.1", 5), (OTHER, 2)),
    ("fields", ("10.0.0.1", 5), ("10.0.0.2", 2))])
def test_trust_origin(weir, trust, by_report, by_field):
    mediator = Exporter(V4)
    traffic = [options(mediator, observationDomainId=1, originalObservationDomainId=5,
                       originalExporterIPv4Address="10.0.0.1"), flow(mediator, 1),
               flow(Exporter(OTHER, domain=2), 2, exporterIPv4Address="10.0.0.2")]
    for mode in ("options", "fields"):
        out = weir.replay(traffic, input={"trust_origin": trust}, output={"origin": mode}).file()
        assert origins(out) == {1: by_report, 2: by_field}


def test_an_origin_that_changes_labels_only_what_follows(weir):
    exporter = Exporter()
    traffic = [flow(exporter, n, exporterIPv4Address=f"10.0.0.{n % 2}") for n in range(4)]
    out = weir.replay(traffic, input={"trust_origin": "fields"}).file()
    latest, found = {}, {}
    for record in (each for message in out.messages for each in message.records):
        if record.layout.scope:
            latest[record.domain] = stated(record)[0]
        else:
            found[record["flowId"]] = latest[record.domain]
    assert found == {n: f"10.0.0.{n % 2}" for n in range(4)}

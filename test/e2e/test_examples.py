"""The examples in conf/ and the demo do what they say."""

import csv
import ipaddress
import json
import os
import re
import shutil
import socket
import struct
import subprocess
from collections import Counter

import pytest

from support import capture, customers, live, model
from support.arrivals import Fleet, answer, key_of, make_flow, records_of, router, values_of
from support.decoder import Stream, bag, totals
from support.ipfix import EPOCH, Exporter, Template
from support.paths import ROOT
from support.runner import BINARY, PATIENCE, Result
from support.traffic import random_batches, random_traffic

CONF = ROOT / "conf"


def generated_flows(weir, name, *options):
    weir.gen("--output", name, "--records", 3000, *options)
    return Stream(each.payload for each in capture.read_pcap(weir.directory / name)).values()


def with_key(weir):
    """A copy of the example that needs a key, with one beside it."""
    weir.write("secret.key", os.urandom(32).hex() + "\n").chmod(0o600)
    return shutil.copy(CONF / "anonymize.conf", weir.directory)


def with_certificates(weir):
    """The same for the example that needs certificates. Weir's is its own authority."""
    subprocess.run("openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes "
                   "-subj /CN=weir.example.net -keyout weir.key -out weir.pem".split(),
                   cwd=weir.directory, capture_output=True, check=True)
    shutil.copy(weir.directory / "weir.pem", weir.directory / "ca.pem")
    return shutil.copy(CONF / "tls.conf", weir.directory)


def run_example(weir, name, fleet=None):
    if fleet:
        weir.write("traffic.pcap", capture.pcap(fleet.datagrams))
    return weir.run(shutil.copy(CONF / f"{name}.conf", weir.directory))


def within(address, *prefixes):
    return any(ipaddress.ip_address(address) in ipaddress.ip_network(each) for each in prefixes)


def source_of(flow):
    return flow.get("sourceIPv4Address", flow.get("sourceIPv6Address"))


@pytest.mark.parametrize("name", sorted(path.name for path in CONF.glob("*.conf")))
def test_check_passes(weir, name):
    prepare = {"anonymize.conf": with_key, "tls.conf": with_certificates}.get(name)
    result = weir.check(prepare(weir) if prepare else CONF / name)
    assert "pipeline" in result.stdout
    assert all("there is no file" in line for line in result.stderr.splitlines())


def test_dpdk(weir):
    flows = generated_flows(weir, "gen.pcap", "--hosts")
    result = weir.bench(CONF / "dpdk.conf", weir.directory / "gen.pcap")
    video = [flow for flow in flows if flow["httpRequestHost"].startswith("video.")]
    assert video and bag(result.sent("planning").flows) == bag(
        model.aggregate(video, [model.field("bgpDestinationAsNumber")], model.sums()))
    assert result.counters["outputs"]["archive"]["records"] == len(flows)


def test_files(weir):
    flows = generated_flows(weir, "traffic.pcap")
    result = weir.run(shutil.copy(CONF / "files.conf", weir.directory))
    assert bag(result.file("networks").flows) == bag(model.aggregate(
        flows, [model.masked("source", 24, 48)],
        model.sums("octetDeltaCount", "packetDeltaCount", "deltaFlowCount")))


def test_sample(weir):
    weir.gen("--output", "traffic.pcap", "--records", 1000, "--exporters", 1)
    flows = Stream(each.payload for each in capture.read_pcap(weir.directory / "traffic.pcap"))
    out = run_example(weir, "sample").file("sampled")
    assert bag(out.flows) == bag(flows.flows[::10])
    assert {each["samplingInterval"] for each in out.options if "samplingInterval" in each} == {10}


def test_biflow(weir):
    request = make_flow(flowStartSeconds=EPOCH, octetDeltaCount=100)
    fleet = Fleet().send(0, router(1), answer(request, flowStartSeconds=EPOCH + 1,
                                              octetDeltaCount=9000)).send(20, router(1), request)
    assert list(map(values_of, run_example(weir, "biflow", fleet).file("biflows").flows)) == [
        {**request, "reverseFlowStartSeconds": EPOCH + 1, "reverseOctetDeltaCount": 9000,
         "biflowDirection": 1}]


def test_dedup(weir):
    crossing, inner = make_flow(), make_flow("10.0.0.2")
    fleet = Fleet().send(0, router(9), crossing, inner).send(1, router(8), crossing, inner)
    fleet.send(60, router(2), crossing)
    assert bag(records_of(run_example(weir, "dedup", fleet).file("unique"))) == bag(
        [{**crossing, "origin": router(2)}, {**inner, "origin": router(9)}])


def test_correlate(weir):
    fleet = Fleet()
    for number, reports in [(1, [(0, 10), (1000, 10)]), (2, [(4, 10), (1012, 7)])]:
        fleet.send(number, router(number), *(
            make_flow(flowStartMilliseconds=EPOCH * 1000 + start, packetDeltaCount=packets)
            for start, packets in reports))
    out = run_example(weir, "correlate", fleet).file("path")
    assert out.column("pathDelayMeanDeltaMicroseconds") == [4000, 12_000]
    assert out.column("rfc3550JitterMicroseconds") == [500]
    assert out.column("droppedPacketDeltaCount") == [0, 3] and len(out.flows) == 2


def test_enrich(weir):
    def expected(flow):
        asn, communities = (
            (64503, []) if within(source_of(flow), "2001:db8:80::/41") else
            (64502, [300]) if within(source_of(flow), "2001:db8::/32") else
            (flow["bgpSourceAsNumber"], []))
        return {**flow, "bgpSourceAsNumber": asn, "bgpSourceCommunityList": b"".join(
            struct.pack("!HH", 64496, each) for each in communities)}

    flows = generated_flows(weir, "traffic.pcap")
    shutil.copy(CONF / "routes.csv", weir.directory)
    found = run_example(weir, "enrich").file("enriched").values()
    assert {each["bgpSourceAsNumber"] for each in found} == {64496, 64502, 64503}
    # A basicList has a header of five octets.
    assert bag({**each, "bgpSourceCommunityList": each["bgpSourceCommunityList"][5:]}
               for each in found) == bag(map(expected, flows))


def test_modify(weir):
    flows = generated_flows(weir, "traffic.pcap")
    out = run_example(weir, "modify").file("uniform")
    blank = {"sourceIPv4Address": "0.0.0.0", "sourceIPv6Address": "::",
             "destinationIPv4Address": "0.0.0.0", "destinationIPv6Address": "::",
             "protocolIdentifier": 0, "destinationTransportPort": 0, "octetDeltaCount": 0,
             "packetDeltaCount": 0, "observationPointId": 7}
    assert len({each.layout.fields for each in out.flows}) == 1
    assert bag(out.flows) == bag(
        {"flowStartSeconds": flow["flowStartMilliseconds"] // 1000,
         **{name: flow.get(name, value) for name, value in blank.items()}} for flow in flows)


def test_anonymize(weir):
    flows = generated_flows(weir, "traffic.pcap", "--hosts")
    out = weir.run(with_key(weir)).file("research")
    before, after = (Counter(map(source_of, each)) for each in (flows, out.values()))
    assert sorted(before.values()) == sorted(after.values())
    # By chance, a key may map a network onto itself, but hardly a flow.
    assert len(set(map(key_of, flows)) & set(map(key_of, out.values()))) < 10
    assert out.totals() == totals(flows) and out.column("httpRequestHost") == []
    assert sorted(out.column("flowStartSeconds")) == sorted(
        flow["flowStartMilliseconds"] // 1000 for flow in flows)


def test_top_talkers(weir):
    flows, sent = generated_flows(weir, "traffic.pcap", "--start", EPOCH), Counter()
    for flow in flows:
        sent[source_of(flow)] += flow["octetDeltaCount"]
    top = dict(sent.most_common(10))
    found = run_example(weir, "top-talkers").file("talkers").values()
    assert len(found) == 11 and {source_of(each): each["octetDeltaCount"] for each in found} == {
        **top, None: sent.total() - sum(top.values())}


def test_timeouts(weir):
    fleet = Fleet()
    for start in (0, 60, 120, 200):
        fleet.send(start + 60, router(1), make_flow(
            flowStartSeconds=EPOCH + start, flowEndSeconds=EPOCH + start + 59, octetDeltaCount=100))
    found = run_example(weir, "timeouts", fleet).file("joined").values()
    assert sorted((each["flowStartMilliseconds"] // 1000 - EPOCH,
                   each["flowEndMilliseconds"] // 1000 - EPOCH, each["octetDeltaCount"],
                   each["deltaFlowCount"]) for each in found) == [
        (0, 179, 300, 3), (200, 259, 100, 1)]


def test_customers(weir):
    flows = generated_flows(weir, "traffic.pcap")
    result = run_example(weir, "customers")
    for name, prefixes in [("red", ["192.0.2.0/24", "2001:db8::/41"]),
                           ("blue", ["203.0.113.0/24", "2001:db8:80::/41"])]:
        own = [flow for flow in flows
               if any(within(address, *prefixes) for address, _ in key_of(flow)[:2])]
        assert own and bag(result.file(name).flows) == bag(own)
    assert weir.check(CONF / "customers.conf").stdout.count("private") == 2


def test_customers_table(weir):
    weir.gen("--output", "traffic.pcap", "--records", 3000)
    sent = Stream()
    for each in capture.read_pcap(weir.directory / "traffic.pcap"):
        sent.feed(each.payload, each.source[0])
    arrivals = [(0, (each.sender,), each.values()) for each in sent.flows]
    with open(shutil.copy(CONF / "customers.csv", weir.directory), encoding="utf-8") as file:
        rows = [{key: cell for key, cell in row.items() if cell} for row in csv.DictReader(file)]
    shares = customers.shares(rows, arrivals)
    run_example(weir, "customers-table")
    for name, contract in [("Acme GmbH", 1001), ("Transit Ltd", 1003)]:
        path, = (weir.directory / "flows" / name.replace(" ", "_")).glob("*.ipfix")
        assert shares[name] and bag(Stream.from_file(path).flows) == bag(
            {**flow, "observationPointId": contract} for flow in shares[name])
    path, = weir.directory.glob("flows/Blåbær_A_S/*.json")
    lines = [each for each in map(json.loads, path.read_text().splitlines())
             if "@options" not in each]
    assert lines and totals(lines) == totals(shares["Blåbær A/S"])


def test_loopback(weir, namespace, cleanup):
    """In a namespace, as its ports are fixed."""
    datagrams, flows = random_traffic(200, exporters=[Exporter()])
    web = [flow for flow in flows if flow["protocolIdentifier"] in (6, 17)
           and flow["destinationTransportPort"] in (80, 443)]
    with namespace().entered():
        collector = cleanup.enter_context(live.Collector(socket.socket(type=socket.SOCK_DGRAM)))
        collector.socket.bind(("127.0.0.1", 9995))
        sender = cleanup.enter_context(live.udp_socket("127.0.0.1"))
        running = weir.start(CONF / "loopback.conf")
    for datagram in datagrams:
        sender.sendto(datagram.payload, ("127.0.0.1", 4739))
    collector.wait_for_flows(len(web))
    running.stop()
    assert bag(collector.drain().flows) == bag(web)


def test_fleet(weir, namespace, cleanup):
    shutil.copy(CONF / "vendor.csv", weir.directory)
    template = Template(256, "15397/1", ("15397/3", 4))
    host = namespace()
    host.ip("address add 198.51.100.7/32 dev lo")
    with host.entered():
        collector = cleanup.enter_context(live.Collector(socket.socket(type=socket.SOCK_DGRAM)))
        collector.socket.bind(("127.0.0.1", 9995))
        sender = cleanup.enter_context(live.udp_socket("198.51.100.7"))
        running = weir.start(shutil.copy(CONF / "fleet.conf", weir.directory))
    sender.sendto(Exporter().send(template, ("web", 2), ("", 4), ("web", 1)).payload,
                  ("127.0.0.1", 2055))
    assert collector.wait_for_flows(3).column("originalExporterIPv4Address") == ["198.51.100.7"] * 3
    record, = running.stop().file("billing").flows
    assert (record["15397/1"], int.from_bytes(record["15397/3"], "big")) == (b"web", 3000)
    assert (weir.directory / "state/sessions.state").exists()


def run_alone(weir, namespace, name):
    """Sends 300 records to an example, in a namespace where no collector can be reached."""
    with namespace().entered():
        running = weir.start(shutil.copy(CONF / f"{name}.conf", weir.directory))
        weir.gen("--send", "127.0.0.1:4739", "--records", 300)
    return running.stop()


def test_archive(weir, namespace):
    assert run_alone(weir, namespace, "archive").losses == {}
    records = weir.dump(*weir.directory.glob("flows/*/*/*/*.zst"))
    assert sum("octetDeltaCount" in each for each in records) == 300


def test_failover(weir, namespace):
    result = run_alone(weir, namespace, "failover")
    assert (result.counters["outputs"]["main"]["left_records"], result.losses) == (300, {})


def test_af_packet(weir, namespace, cleanup):
    host, router = namespace(), namespace()
    host.connect("eth1", router, "eth0", capture.ROUTER_MAC)
    router.ip("address add 192.0.2.1/24 dev eth0")
    with router.entered():
        tap = cleanup.enter_context(live.Tap("eth0"))
    with host.entered():
        running = weir.start(CONF / "af_packet.conf")
    batches = random_batches(100)
    live.send_in_step(batches, lambda each: tap.socket.send(capture.frame(each)), tap)
    result = running.stop()
    assert bag(tap.drain().flows) == bag(flow for _, flows in batches for flow in flows)
    assert result.counters["ports"]["p0"]["no_listener"] == 0


def distinguisher(administrator, number):
    return struct.pack("!HHI", 0, administrator, number)


@pytest.mark.parametrize("name, output, field, values", [
    ("rfc6183-figure-g.conf", "collector", "bgpNextAdjacentAsNumber", [64500, 64501, 64502, 64503]),
    ("rfc7119-figure-2.conf", "customer", ("mplsVpnRouteDistinguisher", 8),
     [distinguisher(100, 1), distinguisher(100, 2), distinguisher(100, 3), distinguisher(101, 1)]),
], ids=["RFC 6183 figure G", "RFC 7119 figure 2"])
def test_each_collector_gets_its_own_records_only(weir, name, output, field, values):
    template, exporter = Template(256, field, "octetDeltaCount"), Exporter()
    result = weir.bench(CONF / name, [
        exporter.send(template, *((values[n % 4], n) for n in range(40))),
        exporter.send(Template(257, "octetDeltaCount"), (99,))])
    for number in (1, 2, 3):
        out = result.sent(f"{output}{number}", f"203.0.113.{number}")
        assert out.column("octetDeltaCount") == list(range(number - 1, 40, 4))


def test_rfc6183_figure_h(weir):
    datagrams, flows = random_traffic(2000)
    datagrams.append(Exporter(domain=9).send(Template(256, "packetDeltaCount"), (1,)))
    small = [flow for flow in flows if flow["packetDeltaCount"] <= 5]
    large = [flow for flow in flows if flow["packetDeltaCount"] > 5]
    out = weir.bench(CONF / "rfc6183-figure-h.conf", datagrams).sent("collector")
    assert bag(out.flows) == bag(large + [{"packetDeltaCount": 1}] + model.aggregate(
        small, [model.masked("source", 24, 48), model.masked("destination", 24, 48)],
        model.sums("octetDeltaCount", "packetDeltaCount", "deltaFlowCount")))


@pytest.mark.slow
def test_the_demo(tmp_path):
    done = subprocess.run([ROOT / "scripts/demo"], cwd=tmp_path, capture_output=True, text=True,
                          env={**os.environ, "WEIR": str(BINARY), "TMPDIR": str(tmp_path)},
                          timeout=PATIENCE)
    shown = Result(done.returncode, done.stdout, done.stderr, tmp_path).expect(0).stdout
    assert re.search(r"input +routers +100,000 records", shown) and "nothing lost" in shown
    assert len(re.findall(r"^198\.51\.100\.\d+ .*\.example$", shown, re.MULTILINE)) == 5
    assert len(re.findall(r"^\S+Z +6\d{4} +\d+ +\d+$", shown, re.MULTILINE)) == 5
    assert "million records a second" in shown
    assert list(tmp_path.iterdir()) == []

"""The datagrams of format = "netflow9" and "netflow5", from a port and from a kernel socket."""

import random
from collections import Counter

import pytest

from support import capture, config, live, netflow, oracles, sflow
from support.capture import Datagram
from support.drawn_records import draw_number, drawn_traffic, unmapped
from support.ipfix import ALL_OF, EPOCH, VARIABLE, Exporter, Template
from support.netflow_decoder import Stream
from support.routers import COUNTERS, ENDS
from support.runner import wait_for
from support.traffic import V4, V4_HOST, random_traffic

V9, V5 = FORMATS = "netflow9", "netflow5"
each_format = pytest.mark.parametrize("form", FORMATS)
NOW, DAY = EPOCH * 1000, 86_400_000
START, END = "flowStartMilliseconds", "flowEndMilliseconds"
FLOW = {**ENDS, **COUNTERS, START: NOW - 9000, END: NOW - 1}


def on_port(weir, form, traffic, steps=(), lcores=1, **output):
    result = weir.bench(config.on_port(steps, output={"format": form, **output}), traffic, lcores)
    return result, Stream.sent_by(result)


def on_socket(weir, form, traffic, steps=(), lcores=None, **output):
    """A replay, whose clock is that of the traffic."""
    stream = Stream()
    with live.Collector(live.udp_socket("127.0.0.1")) as collector:
        collector.socket.setsockopt(1, 8, 4 << 20)  # SO_RCVBUF
        collector.stream = stream
        result = weir.replay(traffic, steps, lcores, target=collector.url,
                             output={"format": form, **output})
        collector.drain()
    return result, stream.confirmed_by(result)


each_way = pytest.mark.parametrize("convert", [on_port, on_socket])


def flows_of(*records, exporter=None):
    exporter = exporter or Exporter()
    return [exporter.send(exporter.template_class(256 + n, *record), tuple(record.values()))
            for n, record in enumerate(records)]


def bag(flows, names):
    return Counter(tuple(flow.get(name) for name in names) for flow in flows)


@each_way
@pytest.mark.parametrize("mtu", [256, 1500])
def test_v9_has_every_value_and_time(weir, convert, mtu):
    datagrams, flows = random_traffic(400)
    result, out = convert(weir, V9, datagrams, lcores=2, mtu=mtu)
    names = sorted({name for flow in flows for name in flow})
    assert bag(out.flows, names) == bag(flows, names)
    assert max(each.size for each in out.headers) <= mtu - 28
    assert not result.output["saturated"]


@each_way
@pytest.mark.parametrize("mtu", [256, 1500])
def test_v5_has_the_ipv4_flows_and_counts_the_others(weir, convert, mtu):
    datagrams, flows = random_traffic(1000, exporters=[Exporter(domain=258)])
    result, out = convert(weir, V5, datagrams, mtu=mtu, flush="1m")
    v6 = [flow for flow in flows if "sourceIPv6Address" in flow]
    v4 = [flow for flow in flows if "sourceIPv4Address" in flow]
    wide = [flow for flow in v4 if flow["bgpDestinationAsNumber"] > 65535]
    for flow in wide:
        flow["bgpDestinationAsNumber"] = 23456
    names = [name for name, _ in V4.fields if not name.endswith("TTL")]
    assert bag(out.flows, names) == bag(v4, names)
    assert {each.domain for each in out.headers} == {258}
    assert max(each.count for each in out.headers) == (mtu - 28 - 24) // 48
    assert {name: result.output[name] for name in (
        "ipv6_records", "ipv6_octets", "ipv6_packets", "wide_as_numbers", "omitted_values")} == {
        "ipv6_records": len(v6), "ipv6_octets": sum(flow["octetDeltaCount"] for flow in v6),
        "ipv6_packets": sum(flow["packetDeltaCount"] for flow in v6), "wide_as_numbers": len(wide),
        "omitted_values": sum(2 + ("httpRequestHost" in flow) for flow in v4)}


@each_format
def test_sums_hold_for_any_template(weir, form):
    draws = {name: draw_number for name in (
        "ingressInterface", "bgpSourceAsNumber", "protocolIdentifier", "icmpTypeCodeIPv4",
        "flowStartMilliseconds", "flowEndSeconds", "flowEndSysUpTime", "tcpControlBits")}
    draws.update(octetDeltaCount=lambda rng: rng.getrandbits(rng.randrange(1, 36)),
                 packetDeltaCount=lambda rng: rng.getrandbits(rng.randrange(1, 35)),
                 samplingInterval=lambda rng: rng.choice([1, 2, 7]),
                 interfaceName=lambda rng: "ge-0/0/0"[:rng.randrange(9)])
    datagrams, flows, _ = drawn_traffic(3, 500, draws)
    result, out = on_socket(weir, form, datagrams)

    def totals(chosen):
        return tuple(sum(flow.get(name, 0) * flow.get("samplingInterval", 1) for flow in chosen)
                     for name in COUNTERS)

    v6 = [flow for flow in flows if form == V5 and any(
        unmapped(flow[name]).version == 6 for name in flow if "IPv6" in name)]
    assert out.totals() == totals([flow for flow in flows if flow not in v6])
    assert (result.output.get("ipv6_octets", 0), result.output.get("ipv6_packets", 0)) == totals(v6)


@each_format
def test_tshark_agrees(weir, form):
    datagrams, flows = random_traffic(1000, templates=(V4, V4_HOST))
    _, out = on_port(weir, form, datagrams, sampling="scaled")
    assert oracles.tshark_totals(weir.directory / "out.pcap") == {
        "records": 1000, "octets": sum(flow["octetDeltaCount"] for flow in flows),
        "packets": sum(flow["packetDeltaCount"] for flow in flows)}
    found = oracles.tshark(weir.directory / "out.pcap", "cflow.version", "cflow.timedelta")
    assert set(found["cflow.version"]) == {form[-1]}
    assert sorted(round(float(each) * 1000) for each in found["cflow.timedelta"]) == sorted(
        flow[END] - flow[START] for flow in flows)


def test_a_v5_record_comes_back_as_it_was(weir):
    rng = random.Random(1)
    sent = {name: rng.randrange(1, 256**size) for name, size in netflow.V5.fields
            if not name.startswith("pad")}
    sent.update(flowStartSysUpTime=netflow.UPTIME - 5000, flowEndSysUpTime=netflow.UPTIME - 7)
    payload = netflow.v5(sent, engine=(3, 4), sampling=0x4000 | 100)
    _, out = on_port(weir, V5, [Datagram(payload)], origin="spoof")
    original = Stream()
    original.feed(payload)
    assert out.flows == original.flows
    assert [(each.sender, each.domain, each.sampling) for each in out.headers] == [
        ("198.51.100.1", 0x0304, 0x4000 | 100)]


@each_format
@each_way
def test_times_hold_however_far_they_are_from_the_present(weir, form, convert):
    rng = random.Random(2)
    ends = [NOW + sign * rng.randrange(scale) for scale in (1000, DAY, 30 * DAY, 3000 * DAY)
            for sign in (-1, 1) for _ in range(20)]
    # Around the moment at which the uptime falls back, and where 32 bits of the time wrap.
    ends += [edge + step for edge in (NOW // (24 * DAY) * 24 * DAY, NOW >> 32 << 32)
             for step in (-1000, -1, 0, 1, 1000)]
    rng.shuffle(ends)
    flows = [{**FLOW, START: end - rng.choice([0, 999, DAY, 23 * DAY]), END: end} for end in ends]
    exporter, template = Exporter(), Template(256, *FLOW)
    result, out = convert(weir, form, [exporter.send(template, *flows[at:at + 10])
                                       for at in range(0, len(flows), 10)])
    assert [(flow[START], flow[END]) for flow in out.flows] == [
        (flow[START], flow[END]) for flow in flows]
    assert result.output["clipped_times"] == 0


@pytest.mark.parametrize("start, end, shown", [
    (NOW - 5, NOW - 9, (NOW - 5, NOW - 5)), (0, NOW - 9, (NOW - 9, NOW - 9)),
    (NOW - 5, NOW + 1, None), (NOW - 24 * DAY, NOW - DAY, None),
    (NOW - 5 - 2**32, NOW - 2**32, None), (NOW - 5 + 2**32, NOW + 2**32, None)],
    ids=["backwards", "no-start", "ahead", "old", "a-wrap-earlier", "a-wrap-later"])
def test_one_odd_time_among_usual_v9_flows(weir, start, end, shown):
    """Once a first batch has set the boot time, v9 writes uptimes before it checks them."""
    exporter, template = Exporter(), Template(256, *FLOW)
    _, out = on_socket(weir, V9, [
        exporter.send(template, FLOW, time=EPOCH - 1),
        exporter.send(template, FLOW, {**FLOW, START: start, END: end}, FLOW)])
    usual = FLOW[START], FLOW[END]
    assert [(flow[START], flow[END]) for flow in out.flows] == [
        usual, usual, shown or (start, end), usual]


def test_v9_keeps_the_fields_between_those_that_it_leaves_out(weir):
    rng = random.Random(4)
    kept = [{f"0/{20000 + n}": rng.randbytes(rng.randint(1, 20)) for n in range(count)}
            for count in range(30)]
    records = []
    for values in kept:
        fields = [((name, len(value)), value) for name, value in values.items()]
        fields += [((f"9/{n}", 3), b"out") for n in range(rng.randrange(8))]
        fields += [(name, FLOW[name]) for name in (START, END)]
        records.append(dict(rng.sample(fields, len(fields))))
    exporter = Exporter()
    _, out = on_socket(weir, V9, [exporter.send(Template(256 + n, *each), *[(*each.values(),)] * 3)
                                  for n, each in enumerate(records)])
    assert sorted(out.flows, key=len) == [
        {**each, START: FLOW[START], END: FLOW[END]} for each in kept for _ in range(3)]


@each_format
def test_other_forms_of_time(weir, form):
    plain = {**ENDS, **COUNTERS}
    result, out = on_socket(weir, form, flows_of(
        {**plain, "flowStartSeconds": EPOCH - 9, "flowEndSeconds": EPOCH - 2},
        {**plain, "flowStartDeltaMicroseconds": 5_000_000, "flowEndDeltaMicroseconds": 2000},
        {**plain, "flowStartSysUpTime": 10, "flowEndSysUpTime": 30,
         "systemInitTimeMilliseconds": NOW - 100},
        {**plain, "observationTimeMilliseconds": NOW - 5},
        plain,
        {**FLOW, START: NOW - 40 * DAY, END: NOW},
        {**FLOW, START: 2**61, END: 2**61}))
    last = (2**32 - 1) * 1000
    assert [(flow[START], flow[END]) for flow in out.flows] == [
        (NOW - 9000, NOW - 2000), (NOW - 5000, NOW - 2), (NOW - 90, NOW - 70), (NOW - 5, NOW - 5),
        (NOW, NOW), (NOW - 24 * DAY + 1, NOW), (last, last)]
    assert (result.output["untimed_records"], result.output["clipped_times"]) == (1, 2)


@each_format
def test_a_wrong_clock_does_not_cost_full_datagrams(weir, form):
    exporter, template = Exporter(), Template(256, *FLOW)
    _, out = on_port(weir, form, [exporter.send(template, FLOW) for _ in range(600)], flush="1m")
    assert {flow.header.time for flow in out.flows} == {EPOCH}
    assert len(out.headers) < 30


def test_v9_keeps_what_a_template_can_name(weir):
    record = {**FLOW, ("9/12235", 4): b"abcd", "applicationName": "é" * 40, "interfaceName": "ge0",
              ("applicationId", VARIABLE): b"\3\0P", ("bgpSourceAsNumber", 4): 4_200_000_000,
              "bgpDestinationCommunityList": ALL_OF + b"\1\xe3\0\4"}
    vendor = {**ENDS, **COUNTERS, (33002, 2): 7, (20000, 3): 8}
    result, out = on_socket(weir, V9, flows_of(record) + flows_of(
        vendor, exporter=netflow.Exporter("198.51.100.2")))
    assert sorted(out.flows, key=lambda flow: flow[START]) == [
        {**FLOW, "applicationName": "é" * 32, "interfaceName": "ge0",
         "bgpSourceAsNumber": 4_200_000_000},
        {**ENDS, **COUNTERS, "0/33002": b"\0\7", "0/20000": b"\0\0\x08", START: NOW, END: NOW}]
    assert [result.output[name] for name in (
        "omitted_enterprise_values", "omitted_variable_values", "saturated")] == [1, 2, 1]


def test_v9_drops_and_counts_a_record_beyond_the_mtu(weir):
    result, out = on_socket(weir, V9, flows_of(
        {**FLOW, ("interfaceName", 1500): "x"}, FLOW,
        {**FLOW, **{name: "y" for name in ("interfaceName", "userName", "applicationName",
                                           "httpRequestHost")}}), mtu=256)
    assert [flow.get("userName") for flow in out.flows] == [None, "y"]
    assert result.losses == {"outputs.out.oversize_records": 1}


@each_way
def test_v9_options(weir, convert):
    exporter = Exporter(domain=7)
    options = [{"ingressInterface": 3, "interfaceName": "ge-0/0/3"},
               {("lineCardId", 1): 1, ("minimumTTL", 1): 9},
               {"exportingProcessId": 1, "ingressVRFID": 2, ("VRFname", 3): "red"},
               {"observationDomainId": 7, "samplingPacketInterval": 1, "samplingPacketSpace": 99},
               {"observationDomainId": 7, "systemInitTimeMilliseconds": NOW - DAY},
               {"templateId": 256, "flowKeyIndicator": 3},
               {("9/1", 4): 1, "applicationName": "vendor's"}]
    result, out = convert(weir, V9, flows_of(FLOW, exporter=exporter) + [
        exporter.send(Template(400 + n, *each, scope=1), tuple(each.values()))
        for n, each in enumerate(options)] + flows_of(FLOW, exporter=exporter))
    assert out.options == [
        {"system": b"", "observationDomainId": 7, "originalObservationDomainId": 7,
         "originalExporterIPv4Address": "198.51.100.1", "exporterTransportPort": 50000,
         "exporterIPv4Address": "198.51.100.1"},
        {"interface": b"\0\0\0\3", "interfaceName": "ge-0/0/3"},
        {"line card": b"\1", "minimumTTL": 9, "paddingOctets": b"\0\0"},
        {"system": b"", "exportingProcessId": 1, "ingressVRFID": 2, "VRFname": "red"},
        {"system": b"", "observationDomainId": 7, "samplingInterval": 100,
         "samplingAlgorithm": 1, "samplerRandomInterval": 100}]
    assert [flow.rate for flow in out.flows] == [None, 100]
    assert result.output["options_records_withheld"] == 4


@each_way
def test_v9_repeats_its_templates_and_rates(weir, convert):
    exporter, flow = Exporter(), {**FLOW, "samplingInterval": 50}
    template = Template(256, *flow)
    _, out = convert(weir, V9, [exporter.send(template, *[flow] * 25) for _ in range(20)],
                     template_refresh_messages=3, template_copies=2, mtu=256, origin="none")
    messages = len({flow.header for flow in out.flows})
    assert out.definitions[out.headers[0].sender, 1, 256] == 1 + -(-messages // 3)
    assert [each["samplingInterval"] for each in out.options] == [50] * -(-messages // 3)


def test_a_second_weir_learns_the_router_and_the_rate_from_v9(weir):
    traffic = [each for n, rate in enumerate((1, 10, 1000), 1) for each in flows_of(
        {**FLOW, "samplingInterval": rate}, exporter=Exporter(f"198.51.100.{n}"))]
    on_port(weir, V9, traffic)
    result = weir.replay(capture.read_pcap(weir.directory / "out.pcap"), [
        config.aggregate(["exporter"], ["octetDeltaCount"])])
    assert {flow["originalExporterIPv4Address"]: flow["octetDeltaCount"]
            for flow in result.file().flows} == {
        "198.51.100.1": 1500, "198.51.100.2": 15_000, "198.51.100.3": 1_500_000}
    assert result.losses == {}


def test_v5_splits_wide_counters(weir):
    counts = [(2**32 - 1, 2**32 - 1), (2**32, 3), (7, 2**33), (600 * 2**32 + 5, 10**9)]
    result, out = on_port(weir, V5, flows_of(*(
        {**FLOW, "octetDeltaCount": octets, "packetDeltaCount": packets, "sourceTransportPort": n}
        for n, (octets, packets) in enumerate([*counts, (2**64 - 1, 1)]))))
    parts = [[flow for flow in out.flows if flow["sourceTransportPort"] == n] for n in range(4)]
    assert list(map(len, parts)) == [1, 2, 3, 601]
    assert [tuple(sum(flow[name] for flow in each) for name in COUNTERS)
            for each in parts] == counts
    assert bag(out.flows, [*ENDS, START, END]).keys() == bag([FLOW], [*ENDS, START, END]).keys()
    assert (result.output["split_records"], result.output["unsplit_records"]) == (603, 1)


def test_v5_loses_nothing_behind_a_filter_for_ipv4(weir):
    datagrams, flows = random_traffic(100)
    result, out = on_socket(weir, V5, datagrams, [config.select("src in 0.0.0.0/0")])
    assert len(out.flows) == sum("sourceIPv4Address" in flow for flow in flows)
    assert result.losses == {}


def test_v5_conventions(weir):
    both = {**FLOW, "sourceIPv6Address": "::", "destinationIPv6Address": "::"}
    result, out = on_socket(weir, V5, flows_of(
        {**FLOW, "ingressInterface": 65536, "egressInterface": 65535, "tcpControlBits": 0x112},
        {**FLOW, "protocolIdentifier": 1, "icmpTypeCodeIPv4": 0x0303},
        {**FLOW, "protocolIdentifier": 1, "icmpTypeIPv4": 11, "icmpCodeIPv4": 1},
        {**FLOW, "protocolIdentifier": 6, "icmpTypeCodeIPv4": 5, "tcpDestinationPort": 80},
        both,
        {**both, "sourceIPv4Address": "0.0.0.0", "sourceIPv6Address": "2001:db8::1"}))
    assert [(flow["ingressInterface"], flow["egressInterface"], flow["tcpControlBits"],
             flow["destinationTransportPort"]) for flow in out.flows] == [
        (0, 65535, 0x12, 0), (0, 0, 0, 0x0303), (0, 0, 0, 0x0B01), (0, 0, 0, 80), (0, 0, 0, 0)]
    assert bag(out.flows, ENDS) == {tuple(ENDS.values()): 5}
    assert result.losses == {"outputs.out.wide_interfaces": 1, "outputs.out.ipv6_records": 1}


@each_way
def test_a_v5_engine_has_one_rate_and_other_rates_are_multiplied_in(weir, convert):
    rates = [1, 2, 16383, 16384, 2**23, *range(100, 120), 1, 16383]
    result, out = convert(weir, V5, flows_of(*({**FLOW, "samplingInterval": n} for n in rates)))
    assert out.totals() == tuple(each * sum(rates) for each in COUNTERS.values())
    engines = {(each.domain, each.sampling) for each in out.headers}
    assert len(engines) == len(dict(engines)) == 16
    assert {sampling for _, sampling in engines} == {
        0, *(0x4000 | rate for rate in (16383, *range(100, 114)))}
    assert (result.output["scaled"], result.output["domains_reused"]) == (9, 0)


@pytest.mark.parametrize("origin", ["none", "spoof"])
def test_v5_keeps_wide_domains_apart(weir, origin, lcores):
    """The decoder would see the sequence numbers of two that share an engine."""
    domains = [0, 1, 0x8001, 0x10000, 0x10001, 0x20001, 0xFFFF, 2**32 - 1]
    _, out = on_port(weir, V5, [each for n in (1, 2) for domain in domains for each in flows_of(
        FLOW, exporter=Exporter(f"198.51.100.{n}", domain=domain))], lcores=lcores, origin=origin)
    engines = {(each.sender, each.domain) for each in out.headers}
    assert len(engines) == 2 * len(domains)
    assert origin == "none" or {("198.51.100.2", each) for each in (0, 1, 0xFFFF)} < engines


@each_format
def test_the_other_direction_is_a_flow_of_its_own(weir, form):
    forward = {**FLOW, "sourceTransportPort": 40000, "destinationTransportPort": 443,
               "protocolIdentifier": 6, "tcpControlBits": 2, "ipClassOfService": 32,
               "ingressInterface": 1, "egressInterface": 2}
    biflow = {**forward, ("29305/1", 8): 9000, ("29305/2", 8): 7, ("29305/6", 1): 0x12,
              ("29305/152", 8): NOW - 8000, "samplingInterval": 10}
    result, out = on_socket(weir, form, flows_of(
        biflow, {**biflow, ("29305/1", 8): 0, ("29305/2", 8): 0}))
    backward = {**dict(zip(ENDS, reversed(ENDS.values()))), "octetDeltaCount": 9000,
                "packetDeltaCount": 7, START: NOW - 8000, END: FLOW[END], "protocolIdentifier": 6,
                "sourceTransportPort": 443, "destinationTransportPort": 40000,
                "tcpControlBits": 0x12, "ingressInterface": 2, "egressInterface": 1}
    assert [{name: value for name, value in flow.items() if value not in (0, "0.0.0.0")}
            for flow in out.flows] == [forward, forward, backward]
    assert [flow.rate for flow in out.flows] == [10] * 3
    assert result.output["reverse_records"] == 1


@each_format
def test_a_packet_report_leaves_as_a_flow(weir, form):
    frame = sflow.ethernet(0x0800, sflow.ipv4(6, sflow.tcp(), length=500))
    _, out = on_socket(weir, form, flows_of(
        {"dataLinkFrameSection": frame, "observationTimeMilliseconds": NOW, "samplingInterval": 8}))
    assert bag(out.flows, [*ENDS, "destinationTransportPort"]) == {("10.1.2.3", "10.4.5.6", 443): 1}
    assert out.totals() == (4000, 8)


@each_format
def test_a_drop_shows_as_a_gap(weir, cleanup, form):
    collector = cleanup.enter_context(live.Collector(live.udp_socket("127.0.0.1")))
    out = collector.stream = Stream()
    source, router = live.free_endpoint("127.0.0.1"), cleanup.enter_context(
        live.udp_socket("127.0.0.1"))
    running = weir.start(config.simple(live.url(source), collector.url, output={
        "format": form, "flush": "1ms", "rate_limit": "20KiB", "queue": "4KiB"}))
    exporter, template = Exporter(), Template(256, *FLOW)
    for _ in range(30):
        router.sendto(exporter.send(template, *[FLOW] * 30).payload, source)

    def a_later_flow_comes():
        router.sendto(exporter.send(template, {**FLOW, "packetDeltaCount": 1}).payload, source)
        return any(flow["packetDeltaCount"] == 1 for flow in collector.drain().flows)

    wait_for(a_later_flow_comes, "a flow behind the gap")
    result = running.stop()
    collector.drain().confirmed_by(result)
    assert 0 < out.missed <= result.output["dropped_messages" if form == V9 else "dropped_records"]
    assert form == V9 or out.missed >= 900 - sum(
        flow["packetDeltaCount"] != 1 for flow in out.flows)


@pytest.mark.slow
@each_format
def test_nothing_is_allocated_per_record(weir, form):
    weir.gen("--output", "gen.pcap", "--records", 5000, "--hosts")
    few, many = (weir.bench(config.on_port(output={"format": form}), weir.directory / "gen.pcap",
                            options=["--passes", passes]).report for passes in (4, 204))
    if many["allocated_bytes"] is None:
        pytest.skip("this build does not use jemalloc")
    assert many["allocated_bytes"] - few["allocated_bytes"] < 50_000


@pytest.mark.parametrize("output, warning", [
    ({"format": V9, "collector": "nfdump"}, None),
    ({"format": V9, "collector": "pmacct", "sampling": "as_sent"}, None),
    ({"format": V9, "collector": "fastnetmon", "sampling": "domains"}, "by the latest rate"),
    ({"format": V9, "collector": "nfdump", "origin": "options"}, "only router"),
    ({"format": V5}, None),
    ({"format": V5, "collector": "pmacct"}, None),
    ({"format": V5, "collector": "pmacct", "origin": "options"}, 'needs origin = "spoof"'),
    ({"format": V5, "collector": "nfdump", "sampling": "as_sent"}, "keeps the first rate"),
    ({"format": V5, "origin": "fields"}, 'only by origin = "spoof"'),
])
def test_check_warns_only_of_what_misleads(weir, output, warning):
    result = weir.check(config.simple("udp://127.0.0.1:2055", "udp://127.0.0.1:2056",
                                      output=output))
    said = result.stdout + result.stderr
    assert warning in said if warning else "behind output" not in said


@pytest.mark.parametrize("own", [{}, {"protocolIdentifier": 6}, {"layer2OctetDeltaCount": 1414}],
                         ids=str)
def test_a_scaled_packet_report_has_each_field_once(weir, own):
    """Collectors read the last of a repeated field."""
    report = {"ipHeaderPacketSection": sflow.ipv4(6, sflow.tcp()), "samplingInterval": 100, **own}
    flow, = on_socket(weir, V9, flows_of(report), sampling="scaled")[1].flows
    assert [flow[name] for name in ("octetDeltaCount", "packetDeltaCount", "protocolIdentifier")
            ] == [100 * own.get("layer2OctetDeltaCount", 1400), 100, 6]


def test_v9_has_only_the_address_family_that_a_flow_uses(weir):
    ends = [{"sourceIPv4Address": "10.0.0.1", "destinationIPv4Address": "10.0.0.2"},
            {"sourceIPv6Address": "2001:db8::1", "destinationIPv6Address": "2001:db8::2"},
            {"sourceIPv6Address": "2001:db8::1", "destinationIPv4Address": "10.0.0.2"}]
    out = on_socket(weir, V9, flows_of(*({**each, **COUNTERS} for each in ends)),
                    [{"modify": {"project": ["src", "dst", "bytes"]}}])[1]
    assert [{name: value for name, value in flow.items() if "Address" in name}
            for flow in out.flows] == [
        *ends[:2], {"sourceIPv4Address": "0.0.0.0", "destinationIPv6Address": "::", **ends[2]}]


def test_v5_has_the_traffic_of_an_egress_flow_that_fills_only_its_outgoing_counters(weir):
    egress = {**ENDS, "flowDirection": 1, "octetDeltaCount": 0, "postOctetDeltaCount": 900}
    assert on_socket(weir, V5, flows_of(egress))[1].flows[0]["octetDeltaCount"] == 900

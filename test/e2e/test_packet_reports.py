"""Filters, keys and steps see into PSAMP packet sections, and read every form of time."""

import pytest

from support import capture, config, netflow
from support.anonymity import hidden, keyed
from support.decoder import bag
from support.elements import VARIABLE
from support.ipfix import EPOCH, Exporter, Template
from support.sflow import ethernet, extension, ipv4, ipv6, mpls, tcp, udp

PACKETS = [(0x0800, ipv4(6, tcp(1, 443), source="10.0.0.1")),
           (0x0800, ipv4(17, udp(2, 53), source="10.0.0.1")),
           (0x86DD, ipv6(0, extension(6) + tcp(3, 443))),
           (0x0800, ipv4(6, tcp(4, 443), source="10.9.0.1")),
           (0x0800, ipv4(6, tcp(5, 443), source="10.0.0.1", fragment=100)),
           (0x0800, b"")]
SECTIONS = {
    "ipHeaderPacketSection": lambda _, packet: packet,
    "dataLinkFrameSection": lambda kind, packet: ethernet(kind, packet, [(0x8100, 7)]),
    "mplsLabelStackSection": lambda _, packet: mpls(16, 17) + packet,
    "mplsPayloadPacketSection": lambda _, packet: packet,
}
each_section = pytest.mark.parametrize("section, length", [
    (section, length) for section in SECTIONS for length in (VARIABLE, 128)])


def reports(section, length):
    """A datagram and its records, which are numbered in ingressInterface."""
    records = [
        {section: SECTIONS[section](*packet).ljust(length % VARIABLE, b"\0"),
         "ingressInterface": number} for number, packet in enumerate(PACKETS)]
    template = Template(256, (section, length), "ingressInterface")
    return [Exporter().send(template, *records)], records


def selected(weir, traffic, *conditions):
    """The flow records that pass each condition, from one run."""
    names = [f"out{number}" for number in range(len(conditions))]
    weir.write("input", capture.pcap(traffic))
    result = weir.run({
        "inputs": [{"name": "in", "url": "file:input"}],
        "outputs": [config.file_link(name) for name in names],
        "pipelines": [config.pipeline(f"to-{name}", ["in"], [name], [config.select(condition)])
                      for name, condition in zip(names, conditions)]})
    return [result.file(name).values() for name in names]


@each_section
def test_filters_see_the_header_and_reports_pass_unchanged(weir, section, length):
    traffic, records = reports(section, length)
    expected = {"has ingressInterface": range(6), "dport == 443": [0, 2, 3],
                "src in 10.0.0.0/16 and proto == tcp": [0, 4], "not has src": [5],
                "destinationIPv6Address == 2001:db8::2 or sport == 2": [1, 2],
                "ingressInterface > 0 and tcpControlBits & 0x02": [2, 3]}
    assert selected(weir, traffic, *expected) == [
        [records[number] for number in numbers] for numbers in expected.values()]


@each_section
def test_keys_and_values_see_the_header(weir, section, length):
    result = weir.replay(reports(section, length)[0], [config.aggregate(["src", "proto"])])
    assert bag(result.file().flows) == bag(
        {"flowStartMilliseconds": EPOCH * 1000, "flowEndMilliseconds": EPOCH * 1000 + 60_000,
         "sourceIPv6Address" if ":" in source else "sourceIPv4Address": source,
         "protocolIdentifier": protocol, "packetDeltaCount": count, "octetDeltaCount": 1400 * count}
        for source, protocol, count in [("10.0.0.1", 6, 2), ("10.0.0.1", 17, 1),
                                        ("2001:db8::1", 6, 1), ("10.9.0.1", 6, 1)])
    assert result.step()["missing_key"] == 1


def test_own_fields_offsets_and_payloads_are_respected(weir):
    exporter, packet = Exporter(), PACKETS[0][1]
    traffic = [
        exporter.send(Template(256, "ipHeaderPacketSection", "destinationTransportPort"),
                      (packet, 80)),
        exporter.send(Template(257, "ipHeaderPacketSection", "sectionOffset"), (packet, 20)),
        exporter.send(Template(258, "ipPayloadPacketSection"), (packet,))]
    assert selected(weir, traffic, "dport == 443", "dport == 80") == [
        [], [{"ipHeaderPacketSection": packet, "destinationTransportPort": 80}]]


def by_number(weir, section, step, length=VARIABLE):
    out = weir.replay(reports(section, length)[0], [step]).file()
    return sorted(out.values(), key=lambda each: each["ingressInterface"])


def column(records, name):
    return [each.get(name) for each in records]


V4_SOURCES = ["10.0.0.1", "10.0.0.1", None, "10.9.0.1", "10.0.0.1", None]
LENGTHS = [1400] * 5 + [None]


@each_section
def test_anonymize_turns_the_header_into_hidden_fields(weir, section, length):
    out = by_number(weir, section, keyed(weir), length)
    assert column(out, section) == [None] * 6
    assert column(out, "sourceIPv4Address") == [each and hidden(each) for each in V4_SOURCES]
    assert out[2]["sourceIPv6Address"] == hidden("2001:db8::1")
    assert column(out, "octetDeltaCount") == LENGTHS and column(out, "packetDeltaCount") == [1] * 6


@pytest.mark.parametrize("section", SECTIONS)
@pytest.mark.parametrize("edit, name, values", [
    ({"remove": ["src"]}, "sourceIPv4Address", [None] * 6),
    ({"set": ["sourceIPv4Address = 0.0.0.1"]}, "sourceIPv4Address", ["0.0.0.1"] * 6),
    ({"rename": ["sourceIPv4Address as postNATSourceIPv4Address"]}, "postNATSourceIPv4Address",
     V4_SOURCES),
    ({"keep": ["ingressInterface", "src", "bytes"]}, "sourceIPv4Address", V4_SOURCES)],
    ids=["remove", "set", "rename", "keep"])
def test_a_change_of_the_header_replaces_the_packet(weir, section, edit, name, values):
    out = by_number(weir, section, {"modify": edit})
    assert column(out, section) == [None] * 6
    assert column(out, name) == values and column(out, "octetDeltaCount") == LENGTHS


def test_a_copy_from_the_header_leaves_the_packet(weir):
    section = "ipHeaderPacketSection"
    out = by_number(weir, section, {"modify": {"copy": ["bytes as postOctetDeltaCount"]}})
    assert column(out, "postOctetDeltaCount") == LENGTHS
    assert column(out, section) == [packet for _, packet in PACKETS]
    assert set(out[0]) == {section, "ingressInterface", "octetDeltaCount", "postOctetDeltaCount"}


@pytest.mark.parametrize("edit, added", [
    ({"remove": ["sourceMacAddress"]}, {}), ({"set": ["packetDeltaCount = 1"]},
                                             {"packetDeltaCount": 1})], ids=["link", "counter"])
def test_other_changes_leave_the_report_as_it_is(weir, edit, added):
    section = "ipHeaderPacketSection"
    assert by_number(weir, section, {"modify": edit}) == [
        {**each, **added} for each in reports(section, VARIABLE)[1]]


@pytest.mark.parametrize("step, rest", [("modify", {}), ("anonymize", {"addresses": "truncate"})])
def test_a_packet_that_is_removed_by_name_leaves_no_fields(weir, step, rest):
    section = "ipHeaderPacketSection"
    assert by_number(weir, section, {step: {"remove": [section, "sport"], **rest}}) == [
        {"ingressInterface": number} for number in range(6)]


def test_a_removed_field_is_in_none_of_the_sections(weir):
    report = {name: make(*PACKETS[0]) for name, make in SECTIONS.items()}
    step = {"modify": {"remove": ["dataLinkFrameSection", "src"]}}
    flow, = weir.replay([Exporter().send_values(256, report)], [step]).file().values()
    assert not {*SECTIONS, "sourceIPv4Address"} & set(flow) and flow["octetDeltaCount"] == 1400


@pytest.mark.parametrize("section", ["dataLinkFrameSection", "mplsLabelStackSection"])
def test_anonymize_passes_nothing_of_a_packet_that_it_may_have_misread(weir, section):
    damaged = PACKETS[0][1][:10] + b"\xde\xad" + PACKETS[0][1][12:]
    out = weir.replay([Exporter().send_values(256, {section: damaged})], [keyed(weir)]).file()
    assert out.values() == [{"packetDeltaCount": 1}]


@pytest.mark.parametrize("step, settings", [("modify", {"remove": ["src"]}),
                                            ("anonymize", {"addresses": "truncate"})])
def test_a_packet_that_cannot_be_read_is_counted_when_it_goes(weir, step, settings):
    report = {"ipHeaderPacketSection": PACKETS[0][1], "sectionOffset": 14}
    result = weir.replay([Exporter().send_values(256, report)], [{step: settings}])
    assert result.file().values() == [{"sectionOffset": 14}]
    assert result.losses == {f"pipelines.main.steps.1.{step}.unread_packets": 1}


def test_a_flow_keeps_its_addresses_beside_a_packet_of_the_other_version(weir):
    ends = {"sourceIPv6Address": "2001:db8::1", "destinationIPv6Address": "2001:db8::2"}
    sent = Exporter().send_values(256, {**ends, "ipHeaderPacketSection": PACKETS[0][1]})
    flow, = weir.replay([sent], [{"modify": {"remove": ["ipTTL"]}}]).file().values()
    assert {name: value for name, value in flow.items() if name.endswith("Address")} == ends


@pytest.mark.parametrize("step", [{"modify": {"remove": ["ipTTL"]}},
                                  config.aggregate(["proto"], ["bytes"])], ids=min)
def test_running_totals_stay_in_order_whatever_their_packets(weir, step):
    template = Template(256, "sourceIPv4Address", "destinationIPv4Address", "protocolIdentifier",
                        "ipHeaderPacketSection", "octetTotalCount")
    sent = Exporter().send(template, *(("10.0.0.1", "10.0.0.2", 6, PACKETS[kind][1], 1000 * n)
                                       for n, kind in enumerate((0, 4, 0), 1)))
    out = weir.replay([sent], [step], output={"collector": "pmacct"}).file()
    assert out.totals()["octets"] == 3000


def test_each_kind_of_packet_is_announced_once(weir):
    exporter, template = Exporter(), Template(256, "ipHeaderPacketSection")
    traffic = [exporter.send(template, (packet,), time=EPOCH + n)
               for n, (_, packet) in enumerate(PACKETS[:3] * 10)]
    out = weir.replay(traffic, [{"modify": {"remove": ["src"]}}]).file()
    assert len(out.flows) == 30 and len({each.template_id for each in out.flows}) == 3


@pytest.mark.parametrize("step", [None, {"modify": {"scale": True}},
                                  {"modify": {"remove": ["sourceIPv4Address"]}}],
                         ids=["none", "scale", "remove"])
@pytest.mark.parametrize("octets, packets", [("octetTotalCount", "packetTotalCount"),
                                             ("postOctetDeltaCount", "postPacketDeltaCount"),
                                             ("initiatorOctets", "initiatorPackets"),
                                             ("layer2OctetDeltaCount", "packetDeltaCount")])
def test_a_flow_that_brings_a_packet_along_keeps_its_counters(weir, octets, packets, step):
    flow = Exporter().send_values(256, {"ipHeaderPacketSection": PACKETS[0][1], octets: 90_000,
                                        packets: 70, "samplingInterval": 10})
    steps = [*filter(None, [step]), config.aggregate(["proto"], ["bytes", "packets"])]
    out = weir.replay([flow], steps).file()
    assert out.totals() == {"records": 1, "octets": 900_000, "packets": 700}


EXPORTED = EPOCH + 200
BOOT = (EPOCH - 1000) * 1000 + 123


def ntp(time):
    return (time // 1000 + 2_208_988_800) << 32 | (time % 1000 << 32) // 1000


# The suffix of the elements' names, and the value for a time in milliseconds.
FORMS = {
    "seconds": ("Seconds", lambda time: time // 1000),
    "milliseconds": ("Milliseconds", lambda time: time),
    "microseconds": ("Microseconds", ntp),
    "nanoseconds": ("Nanoseconds", ntp),
    "delta": ("DeltaMicroseconds", lambda time: (EXPORTED * 1000 - time) * 1000),
    "boot-in-record": ("SysUpTime", lambda time: time - BOOT),
    "boot-in-options": ("SysUpTime", lambda time: time - BOOT),
    "netflow": ("SysUpTime", lambda time: time - EXPORTED * 1000 + netflow.UPTIME),
}


def timed_traffic(form):
    """Flows of 1, 2, 4 and 8 octets, which start on both sides of two whole minutes."""
    suffix, encode = FORMS[form]
    fields = ["protocolIdentifier", "octetDeltaCount", f"flowStart{suffix}", f"flowEnd{suffix}"]
    starts = [EPOCH * 1000 + offset for offset in (-250, 0, 59_750, 60_000)]
    rows = [(6, 1 << at, encode(start), encode(start + 70_000)) for at, start in enumerate(starts)]
    if form == "netflow":
        return [netflow.Exporter().send(netflow.Template(256, *fields), *rows, time=EXPORTED)]
    exporter, traffic = Exporter(), []
    if form == "boot-in-record":
        fields.append("systemInitTimeMilliseconds")
        rows = [(*row, BOOT) for row in rows]
    if form == "boot-in-options":
        options = Template(300, "meteringProcessId", "systemInitTimeMilliseconds", scope=1)
        traffic.append(exporter.send(options, (1, BOOT), time=EXPORTED))
    return [*traffic, exporter.send(Template(256, *fields), *rows, time=EXPORTED)]


@pytest.mark.parametrize("form", FORMS)
def test_filters_read_every_form_of_time(weir, form):
    found = selected(weir, timed_traffic(form), f"flowStartSeconds in {EPOCH}..{EPOCH + 59}",
                     f"flowEndMilliseconds >= {EPOCH * 1000 + 130_000}",
                     "flowStartMicroseconds < '2023-11-14T22:14:00Z'")
    assert [[each["octetDeltaCount"] for each in flows] for flows in found] == [[2, 4], [8], [1]]


@pytest.mark.parametrize("form", FORMS)
def test_intervals_read_every_form_of_time(weir, form):
    out = weir.replay(timed_traffic(form), [config.aggregate(["proto"])]).file()
    assert sorted((each["flowStartMilliseconds"] // 1000 - EPOCH, each["octetDeltaCount"])
                  for each in out.flows) == [(-60, 1), (0, 6), (60, 8)]

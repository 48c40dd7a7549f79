"""sFlow samples become flow and options records."""

import struct

import pytest

from support import config, oracles, sflow
from support.capture import Datagram
from support.ipfix import EPOCH, Exporter
from support.sflow import (
    datagram, ethernet, extension, flow_sample, fragment_header, ipv4, ipv6, mpls, raw_header, tcp,
    udp)

pytestmark = pytest.mark.every_case

NOW = EPOCH * 1000 + 250
SAMPLE = {"flowStartMilliseconds": NOW, "flowEndMilliseconds": NOW, "samplingInterval": 1024,
          "ingressInterface": 3, "egressInterface": 4, "flowDirection": 0, "packetDeltaCount": 1}
_IP = {"ipClassOfService": 0xB8, "ipTTL": 61, "octetDeltaCount": 1400}
V4 = {"sourceIPv4Address": "10.1.2.3", "destinationIPv4Address": "10.4.5.6", **_IP}
V6 = {"sourceIPv6Address": "2001:db8::1", "destinationIPv6Address": "2001:db8::2", **_IP}
PORTS = {"sourceTransportPort": 40000, "destinationTransportPort": 443}
UDP = {"protocolIdentifier": 17, **PORTS}
TCP = {"protocolIdentifier": 6, "tcpControlBits": 0x12, **PORTS}
LABELS = {"mplsTopLabelStackSection": b"\x00\x01\x00", "mplsLabelStackSection2": b"\xff\xff\xf1"}
TCP_FRAME = ethernet(0x0800, ipv4(6, tcp()))


def link(ether_type):
    return {"sourceMacAddress": sflow.SOURCE_MAC, "destinationMacAddress": sflow.DESTINATION_MAC,
            "ethernetType": ether_type}


FRAMES = {
    "tcp": (TCP_FRAME, link(0x0800) | V4 | TCP),
    "vlan": (ethernet(0x86DD, ipv6(17, udp()), [(0x8100, 0xB123)]), link(0x86DD) | V6 | UDP
             | {"vlanId": 0x123, "dot1qVlanId": 0x123, "dot1qPriority": 5}),
    "qinq": (ethernet(0x0800, ipv4(17, udp()), [(0x88A8, 0x2007), (0x8100, 0xEFFE)]),
             link(0x0800) | V4 | UDP | {"vlanId": 7, "dot1qVlanId": 7, "dot1qPriority": 1,
                                        "dot1qCustomerVlanId": 4094, "dot1qCustomerPriority": 7}),
    "mpls": (ethernet(0x8847, mpls(16, 0xFFFFF) + ipv6(6, tcp())),
             link(0x8847) | LABELS | V6 | TCP),
    "pseudowire": (ethernet(0x8847, mpls(16, 0xFFFFF) + bytes(4) + TCP_FRAME),
                   link(0x8847) | LABELS | V4 | TCP),
    "pseudowire-that-looks-like-ip": (
        ethernet(0x8847, mpls(16, 0xFFFFF) + b"\x48" + TCP_FRAME[1:]),
        link(0x8847) | LABELS | V4 | TCP),
    "pseudowire-that-looks-like-ipv6": (
        ethernet(0x8847, mpls(16, 0xFFFFF) + b"\x60" + bytes(11) + TCP_FRAME[12:]),
        link(0x8847) | LABELS | V4 | TCP),
    "tagged-pseudowire-without-control-word": (
        ethernet(0x8847, mpls(16, 0xFFFFF) + ethernet(0x86DD, ipv6(17, udp()), [(0x8100, 9)])),
        link(0x8847) | LABELS | V6 | UDP),
    "labels-around-something-else": (ethernet(0x8847, mpls(16, 0xFFFFF) + bytes(30)),
                                     link(0x8847) | LABELS | {"octetDeltaCount": 1518 - 4 - 22}),
    "arp": (ethernet(0x0806, bytes(28)), link(0x0806)),
}
PACKETS = {
    "options": (ipv4(6, tcp(), options=b"\1" * 12), V4 | TCP),
    "sctp": (ipv4(132, udp()), V4 | PORTS | {"protocolIdentifier": 132}),
    "gre": (ipv4(47, udp()), V4 | {"protocolIdentifier": 47}),
    "icmp": (ipv4(1, b"\3\4" + bytes(6)),
             V4 | {"protocolIdentifier": 1, "icmpTypeCodeIPv4": 0x0304}),
    "icmpv6": (ipv6(58, b"\1\4" + bytes(6)),
               V6 | {"protocolIdentifier": 58, "icmpTypeCodeIPv6": 0x0104}),
    "first-fragment": (ipv4(17, udp(), fragment=0x2000), V4 | UDP),
    "later-fragment": (ipv4(17, udp(), fragment=185), V4 | {"protocolIdentifier": 17}),
    "extensions": (ipv6(0, extension(43) + extension(60, 24) + extension(6, 16) + tcp()), V6 | TCP),
    "first-fragment-v6": (ipv6(44, fragment_header(17, 0) + udp()), V6 | UDP),
    "later-fragment-v6": (ipv6(44, fragment_header(17, 1232) + udp()),
                          V6 | {"protocolIdentifier": 17}),
}


def replay(weir, *payloads, **settings):
    return weir.replay([Datagram(each, time=NOW / 1000) for each in payloads], **settings)


def convert(weir, *samples):
    result = replay(weir, datagram(*samples))
    assert result.losses == {}
    return result.file().values()


def in_both_forms(weir, *records):
    compact, expanded = convert(weir, flow_sample(*records), flow_sample(*records, expanded=True))
    assert compact == expanded
    assert {name: compact.pop(name) for name in SAMPLE} == SAMPLE
    return compact


@pytest.mark.parametrize("name", FRAMES)
def test_frames(weir, name):
    frame, expected = FRAMES[name]
    assert in_both_forms(weir, raw_header(frame)) == expected | {"dataLinkFrameSize": 1518}


@pytest.mark.parametrize("name", PACKETS)
def test_packets(weir, name):
    packet, expected = PACKETS[name]
    protocol = sflow.IPV4 if packet[0] >> 4 == 4 else sflow.IPV6
    assert in_both_forms(weir, raw_header(packet, 70_000, protocol)) == (
        expected | {"dataLinkFrameSize": 70_000})


def test_a_length_is_not_an_ethernet_type(weir):
    found = in_both_forms(weir, raw_header(ethernet(39, b"\x42\x42\3" + bytes(36))))
    assert (found["sourceMacAddress"], found.get("ethernetType", 0)) == (sflow.SOURCE_MAC, 0)


def test_a_header_of_another_protocol_is_not_guessed_at(weir):
    token_ring = 3
    assert in_both_forms(weir, raw_header(TCP_FRAME, 99, token_ring)) == {"dataLinkFrameSize": 99}


def test_a_header_that_is_cut_anywhere_gives_only_true_fields(weir):
    frame = ethernet(0x86DD, ipv6(0, extension(6, 16) + tcp()))
    whole = SAMPLE | link(0x86DD) | V6 | TCP
    records = convert(weir, *(flow_sample(raw_header(frame[:size], size))
                              for size in range(len(frame) + 1)))
    assert sorted(each["dataLinkFrameSize"] for each in records) == list(range(len(frame) + 1))
    for record in records:
        size = record.pop("dataLinkFrameSize")
        assert record.items() <= whole.items(), size
        assert ("sourceIPv6Address" in record) == (size >= 54)
        assert ("sourceTransportPort" in record) == (size >= 74)


@pytest.mark.parametrize("ether_type, fields", [(0x0800, V4), (0x86DD, V6)])
def test_decoded_records_stand_in_for_a_header(weir, ether_type, fields):
    source, destination, *_ = fields.values()
    found = in_both_forms(
        weir, sflow.ip_record(1400, 6, source, destination, (40000, 443), 0x12, 0xB8),
        sflow.ethernet_record(1418, ether_type))
    assert found | {"ipTTL": 61} == link(ether_type) | fields | TCP | {"dataLinkFrameSize": 1418}


def test_a_decoded_record_has_ports_and_flags_only_if_its_protocol_has(weir):
    found = in_both_forms(weir, sflow.ip_record(84, 1, "10.1.2.3", "10.4.5.6", (8, 0)))
    assert found.keys() & TCP.keys() == {"protocolIdentifier"}


def test_the_header_wins_over_decoded_records(weir):
    assert in_both_forms(
        weir, sflow.ethernet_record(1, 2), sflow.ip_record(3, 17, "10.9.9.9", "10.8.8.8", (4, 5)),
        raw_header(TCP_FRAME)) == FRAMES["tcp"][1] | {"dataLinkFrameSize": 1518}


@pytest.mark.parametrize("name, version, hop, hop_version", [
    ("tcp", 4, "10.0.0.9", 4), ("tcp", 4, "fe80::9", 6), ("vlan", 6, "2001:db8::9", 6)])
def test_switch_router_and_gateway_data(weir, name, version, hop, hop_version):
    frame, fields = FRAMES[name]
    assert in_both_forms(
        weir, sflow.gateway_data(hop, 1, 4_200_000_002, 3, [[4, 5], [6, 7]], [8, 9]),
        sflow.item(1, b"vendor", enterprise=4413), sflow.router_data(hop, 24, 19),
        sflow.switch_data(10, 20), raw_header(frame),
    ) == fields | {
        "dataLinkFrameSize": 1518, "vlanId": 10, "postVlanId": 20,
        f"ipNextHopIPv{hop_version}Address": hop, f"bgpNextHopIPv{hop_version}Address": hop,
        f"sourceIPv{version}PrefixLength": 24, f"destinationIPv{version}PrefixLength": 19,
        "bgpSourceAsNumber": 4_200_000_002, "bgpPrevAdjacentAsNumber": 3,
        "bgpNextAdjacentAsNumber": 4, "bgpDestinationAsNumber": 7,
        "bgpDestinationCommunityList": b"\3\x01\xe3\0\4" + sflow.words(8, 9)}
    assert oracles.tshark_totals(weir.directory / "out.ipfix")["octets"] == 2800


def test_an_empty_path_ends_in_the_routers_own_as(weir):
    assert in_both_forms(weir, sflow.gateway_data(None, 64496, 2, 3)) == {
        "bgpSourceAsNumber": 2, "bgpPrevAdjacentAsNumber": 3, "bgpNextAdjacentAsNumber": 0,
        "bgpDestinationAsNumber": 64496}


@pytest.mark.parametrize("expanded", [False, True])
@pytest.mark.parametrize("interfaces, expected", [
    ({"ingress": 0x3FFFFFFF, "egress": 0x3FFFFFFF}, {"ingressInterface": 0, "egressInterface": 0}),
    ({"egress_format": sflow.SEVERAL}, {"egressInterface": 0}),
    ({"egress_format": sflow.DISCARDED}, {"egressInterface": 0, "forwardingStatus": 128})])
def test_what_is_not_one_interface(weir, interfaces, expected, expanded):
    record, = convert(weir, flow_sample(**interfaces, expanded=expanded))
    assert ("flowDirection" in record) == ("ingress" not in interfaces)
    assert record | {"flowDirection": 0} == SAMPLE | expected


@pytest.mark.parametrize("expanded", [False, True])
def test_the_data_source_tells_the_direction(weir, expanded):
    """Interface 3 is the way in, and 4 the way out. Type 1 is a VLAN."""
    records = convert(weir, *(flow_sample(source=source, expanded=expanded)
                              for source in [(0, 3), (0, 4), (0, 5), (1, 4)]))
    assert [each.get("flowDirection") for each in records] == [0, 1, None, None]


@pytest.mark.parametrize("octets, protocol, expected", [
    (ipv4(6, tcp()), sflow.ETHERNET, V4 | TCP), (ipv6(6, tcp()), sflow.ETHERNET, V6 | TCP),
    (ipv6(6, tcp()), sflow.IPV4, V6 | TCP), (ipv4(6, tcp()), sflow.MPLS, V4 | TCP),
    (TCP_FRAME, sflow.IPV4, link(0x0800) | V4 | TCP),
    (b"\x45" + TCP_FRAME[1:], sflow.IPV4, V4 | TCP),
    (mpls(16, 0xFFFFF) + ipv4(6, tcp()), sflow.IPV4, LABELS | V4 | TCP)])
def test_a_mislabelled_header_is_read_as_what_it_is(weir, octets, protocol, expected):
    assert in_both_forms(weir, raw_header(octets, 1418, protocol)).items() >= expected.items()


@pytest.mark.parametrize("expanded", [False, True])
def test_interface_counters(weir, expanded):
    counters = sflow.interface_counters(9, (2**40, 1, 2, 3, 4, 5, 6), (2**41, 7, 8, 9, 10, 11))
    result = replay(weir, datagram(
        sflow.counter_sample(sflow.item(2, bytes(52)), counters, expanded=expanded)))
    record, = result.file().options
    assert (record.layout.scope, record.layout.fields[0][0]) == (1, "ingressInterface")
    assert record.values() == {
        "ingressInterface": 9, "observationTimeMilliseconds": NOW, "ingressInterfaceType": 6,
        "octetTotalCount": 2**40, "ingressUnicastPacketTotalCount": 1,
        "ingressMulticastPacketTotalCount": 2, "ingressBroadcastPacketTotalCount": 3,
        "droppedPacketTotalCount": 4, "postOctetTotalCount": 2**41,
        "egressUnicastPacketTotalCount": 7, "postMCastPacketTotalCount": 8,
        "egressBroadcastPacketTotalCount": 9}


def test_agents_behind_one_sender(weir, lcores):
    agents = [("203.0.113.1", 0), ("203.0.113.1", 1), ("203.0.113.2", 1), ("2001:db8::a", 1)]
    result = replay(weir, *(
        datagram(flow_sample(ingress=at), agent=agent, sub_agent=sub, sequence=100 * at + sequence)
        for sequence in (1, 2, 5) for at, (agent, sub) in enumerate(agents)), lcores=lcores)
    out = result.file()
    assert sorted((each["ingressInterface"], out.origin_of(each)[::2]) for each in out.flows) == (
        sorted(list(enumerate(agents)) * 3))
    assert result.losses == {"inputs.in.missed_messages": 4 * 2}


def test_an_unknown_agent_leaves_the_sender_as_origin(weir):
    out = replay(weir, datagram(flow_sample(), agent=None)).file()
    assert [out.origin_of(each)[0] for each in out.flows] == ["198.51.100.1"]


def test_each_sample_is_scaled_by_its_own_rate(weir):
    samples = [flow_sample(raw_header(TCP_FRAME), rate=rate) for rate in (10, 4096, 1, 0)]
    out = replay(weir, datagram(*samples), steps=[config.aggregate(["dport"])]).file()
    assert out.totals() == {"records": 1, "octets": 1400 * 4108, "packets": 4108}


def test_unknown_and_bad_samples_spare_their_neighbours(weir):
    unknown = [sflow.item(5, bytes(40)), sflow.item(1, bytes(32), enterprise=4413),
               sflow.counter_sample(sflow.item(2000, bytes(20)))]
    bad = [sflow.item(1, bytes(12)), flow_sample(sflow.words(1, 4000)),
           flow_sample(sflow.item(1, sflow.words(1, 64, 4, 200))),
           flow_sample(sflow.item(1002, sflow.words(7, 0, 0, 0))),
           sflow.counter_sample(sflow.item(1, bytes(20)))]
    result = replay(weir, datagram(*(
        sample for at, odd in enumerate(unknown + bad)
        for sample in (odd, flow_sample(ingress=at)))))
    assert result.file().column("ingressInterface") == list(range(8))
    assert result.input["unconverted_samples"] == len(unknown)
    assert result.losses == {"inputs.in.malformed_samples": len(bad)}


def test_a_truncated_datagram_is_dropped_whole(weir):
    whole = datagram(flow_sample(), flow_sample(raw_header(TCP_FRAME)))
    result = replay(weir, *(whole[:size] for size in range(4, len(whole) + 1)))
    assert len(result.file().flows) == 2
    assert result.losses == {"inputs.in.malformed_length": len(whole) - 4}


def test_samples_beyond_the_count_are_not_lost_in_silence(weir):
    sample = (99).to_bytes(4, "big") + (4).to_bytes(4, "big") + b"data"
    header = struct.pack("!II4sIIII", 5, 1, bytes([192, 0, 2, 9]), 0, 1, 1000, 1)
    result = weir.replay([Exporter().send_sets()._replace(payload=header + 2 * sample)])
    assert result.losses == {"inputs.in.trailing_octets": len(sample)}


def test_gaps_are_counted_in_datagrams(weir):
    headers = [struct.pack("!II4sIIII", 5, 1, bytes([192, 0, 2, 9]), 0, sequence, 1000, 0)
               for sequence in (1, 2, 3, 7, 8)]
    result = weir.replay([Exporter().send_sets()._replace(payload=each) for each in headers])
    assert result.losses == {"inputs.in.missed_messages": 3}

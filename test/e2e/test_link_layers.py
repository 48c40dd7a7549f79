"""Datagrams are found under VLAN tags, in other link types and in IP fragments."""

import random
import struct

import pytest

from support import capture, config, sflow
from support.ipfix import Exporter
from support.traffic import SMALL, small

pytestmark = pytest.mark.every_case

ENDS = {4: ("198.51.100.1", "192.0.2.100"), 6: ("2001:db8::1", "2001:db8::64")}
MACS = bytes.fromhex((capture.WEIR_MAC + capture.ROUTER_MAC).replace(":", ""))
each_version = pytest.mark.parametrize("version", ENDS, ids=["ipv4", "ipv6"])


def ether_type(packet):
    return b"\x08\x00" if packet[0] >> 4 == 4 else b"\x86\xdd"


def tagged(*kinds):
    tags = b"".join(struct.pack("!HH", kind, 7) for kind in kinds)
    return lambda packet: (MACS + tags + ether_type(packet) + packet).ljust(60, b"\0")


def cooked_v1(packet):
    return struct.pack("!HHH8s", 0, 1, 6, MACS[6:]) + ether_type(packet) + packet


def cooked_v2(packet):
    return ether_type(packet) + struct.pack("!HIHBB8s", 0, 2, 1, 0, 6, MACS[6:]) + packet


TAGS = {"802.1q": tagged(0x8100), "qinq": tagged(0x88A8, 0x8100),
        "two-802.1q": tagged(0x8100, 0x8100), "old-qinq": tagged(0x9100, 0x8100)}
LINKS = {**{name: (1, framing) for name, framing in TAGS.items()},
         "cooked-v1": (113, cooked_v1), "cooked-v2": (276, cooked_v2), "raw": (101, bytes)}


def sender(version, host=1):
    source, destination = ENDS[version]
    return Exporter(f"{source[:-1]}{host}", to=(destination, 4739))


def large(exporter, first=0):
    """A datagram of four fragments, with 200 records that count up from `first`."""
    return exporter.send_sets(SMALL.definition(), SMALL.data(*small(*range(first, first + 200))),
                              records=200)


def fragment(datagram, begin, end, identification=1):
    packet = capture.ip_packet(datagram)
    is_v4 = packet[0] >> 4 == 4
    body = packet[20 if is_v4 else 40:]
    piece, more = body[begin:end], end < len(body)
    if is_v4:
        head = struct.pack("!BBHHHBB", 0x45, 0, 20 + len(piece), identification,
                           more << 13 | begin // 8, 64, 17)
        return head + capture.checksum(head + packet[12:20]) + packet[12:20] + piece
    return (struct.pack("!IHBB", 6 << 28, 8 + len(piece), 44, 64) + packet[8:40]
            + sflow.fragment_header(17, begin, more, identification) + piece)


def fragments(datagram, identification=1, size=1200):
    return [fragment(datagram, at, at + size, identification)
            for at in range(0, 8 + len(datagram.payload), size)]


def through_port(weir, frames, lcores):
    settings = config.on_port()
    settings["ports"][0]["addresses"].append(f"{ENDS[6][1]}/64")
    settings["inputs"].append({"name": "in6", "url": f"udp://[{ENDS[6][1]}]:4739", "via": "p0"})
    settings["pipelines"][0]["from"].append("in6")
    result = weir.bench(settings, frames, lcores)
    return sorted(result.sent().column("octetDeltaCount")), result.counters["ports"]["p0"]


def through_file(weir, frames, lcores, link_type=1):
    result = weir.replay(capture.pcap(frames, link_type=link_type), lcores=lcores)
    return sorted(result.file().column("octetDeltaCount")), result.input


each_path = pytest.mark.parametrize("path", [through_file, through_port], ids=["file", "dpdk"])


def whole_and_fragmented():
    """Packets of both versions, with the records 0 to 401."""
    four, six = sender(4), sender(6)
    return [*fragments(large(four)), *fragments(large(six, 200)),
            capture.ip_packet(four.send(SMALL, *small(400))),
            capture.ip_packet(six.send(SMALL, *small(401)))]


@pytest.mark.parametrize("link", LINKS)
def test_link_types_of_captures(weir, link):
    link_type, framing = LINKS[link]
    octets, _ = through_file(weir, list(map(framing, whole_and_fragmented())), None, link_type)
    assert octets == list(range(402))


@pytest.mark.parametrize("tags", TAGS)
def test_tags_on_a_port(weir, tags):
    octets, _ = through_port(weir, list(map(TAGS[tags], whole_and_fragmented())), 1)
    assert octets == list(range(402))


@each_path
def test_fragments_in_any_order_and_repeated(weir, path, lcores):
    orders = [(0, 1, 2, 3), (3, 2, 1, 0), (2, 0, 3, 1), (0, 0, 1, 3, 1, 3, 2)]
    packets, first = [], 0
    for version in ENDS:
        for host, order in enumerate(orders, 1):
            pieces = fragments(large(sender(version, host), first))
            packets += [pieces[at] for at in order]
            first += 200
    octets, counters = path(weir, list(map(tagged(), packets)), lcores)
    assert octets == list(range(first))
    assert (counters["fragments"], counters["reassembled"], counters["dropped_fragments"]) == (
        len(packets), 8, 0)


@each_path
def test_fragments_of_many_datagrams_interleave(weir, path, lcores):
    """The senders use the same identifications. The last fragment is shorter than a frame."""
    senders = [sender(version, host) for version in ENDS for host in range(1, 5)]
    packets = [piece for number in range(24) for piece in fragments(
        large(senders[number % 8], 200 * number), number // 8, size=1344)]
    random.Random(1).shuffle(packets)
    octets, counters = path(weir, list(map(tagged(), packets)), lcores)
    assert octets == list(range(24 * 200))
    assert counters["dropped_fragments"] == 0


@each_path
def test_overlapping_or_missing_fragments_void_only_their_datagram(weir, path, lcores):
    lost, packets = [], []
    for version in ENDS:
        exporter = sender(version)
        datagram, rival = large(exporter, 1000), large(exporter, 2000)
        overlapping, contradicted = fragments(datagram, 1), fragments(datagram, 2)
        overlapping.insert(1, fragment(datagram, 1192, 1208, 1))
        contradicted.insert(2, fragments(rival, 2)[1])
        lost += overlapping + contradicted
        for missing in range(4):
            pieces = fragments(datagram, 10 + missing)
            lost += pieces[:missing] + pieces[missing + 1:]
        packets += fragments(large(exporter, 0 if version == 4 else 200), 99)
    octets, counters = path(weir, list(map(tagged(), lost + packets)), lcores)
    assert octets == list(range(400))
    assert counters["dropped_fragments"] == len(lost)


@each_path
@each_version
def test_a_flood_of_fragments_spares_other_senders(weir, path, version, lcores):
    first, *rest = fragments(large(sender(version)))
    noise = sender(version, 2).send(SMALL, *small(999))
    flood = [fragment(noise, 0, 16, number) for number in range(3000)]
    octets, counters = path(weir, list(map(tagged(), [first, *flood, *rest])), lcores)
    assert octets == list(range(200))
    assert counters["dropped_fragments"] == len(flood)


@each_version
def test_a_stale_fragment_does_not_join_a_later_datagram(weir, version):
    exporter = sender(version)
    stale, fresh = fragments(large(exporter, 1000))[1], fragments(large(exporter))
    timed = [capture.Datagram(stale, time=100), *(capture.Datagram(x, time=110) for x in fresh)]
    result = weir.replay(capture.pcap(timed, link_type=101, framing=lambda each: each.payload))
    assert result.file().column("octetDeltaCount") == list(range(200))
    assert result.losses == {"inputs.in.dropped_fragments": 1}


@pytest.mark.usefixtures("capped")
def test_fragments_of_one_sender_do_not_displace_those_of_another(weir):
    first, *rest = fragments(large(sender(4)))
    endless = large(sender(4, 2))
    flood = [fragment(endless, 0, 8, identification) for identification in range(3000)]
    octets, counted = through_file(weir, [first, *flood, *rest], None, link_type=101)
    assert (octets, counted["dropped_fragments"]) == (list(range(200)), 3000)

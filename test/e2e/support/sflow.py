"""Builds sFlow v5 datagrams, and the packet headers that they and PSAMP reports carry."""

import ipaddress
import struct

from .capture import checksum

ETHERNET, IPV4, IPV6, MPLS = 1, 11, 12, 13  # header protocols
ONE, DISCARDED, SEVERAL = range(3)  # interface formats
SOURCE_MAC, DESTINATION_MAC = bytes.fromhex("02005e100001"), bytes.fromhex("02005e100002")


def words(*numbers):
    return struct.pack(f"!{len(numbers)}I", *numbers)


def opaque(octets):
    return words(len(octets)) + octets + bytes(-len(octets) % 4)


def packed(text):
    return ipaddress.ip_address(text).packed


def address(text):
    """None is the unknown address."""
    return words(0) if text is None else words(2 if ":" in text else 1) + packed(text)


def item(form, body, enterprise=0):
    """A sample, or a record within one."""
    return words(enterprise << 12 | form) + opaque(body)


def datagram(*samples, agent="203.0.113.1", sub_agent=0, sequence=0, uptime=1000, count=None):
    return words(5) + address(agent) + words(
        sub_agent, sequence, uptime, len(samples) if count is None else count) + b"".join(samples)


def flow_sample(*records, rate=1024, ingress=3, egress=4, egress_format=ONE, expanded=False,
                source=None):
    """`source` is the type and index of what took the sample."""
    kind, index = source or (0, ingress & 0xFFFFFF)
    if expanded:
        head = words(1, kind, index, rate, 99_999, 7, ONE, ingress, egress_format, egress)
    else:
        head = words(1, kind << 24 | index, rate, 99_999, 7, ingress, egress_format << 30 | egress)
    return item(3 if expanded else 1, head + words(len(records)) + b"".join(records))


def counter_sample(*records, expanded=False):
    head = words(1, 0, 3) if expanded else words(1, 3)
    return item(4 if expanded else 2, head + words(len(records)) + b"".join(records))


def raw_header(octets, frame_length=1518, protocol=ETHERNET):
    return item(1, words(protocol, frame_length, 4) + opaque(octets))


def ethernet_record(length, ether_type):
    return item(
        2, words(length) + SOURCE_MAC + bytes(2) + DESTINATION_MAC + bytes(2) + words(ether_type))


def ip_record(length, protocol, source, destination, ports, flags=0, tos=0):
    return item(4 if ":" in source else 3, words(length, protocol) + packed(source)
                + packed(destination) + words(*ports, flags, tos))


def switch_data(vlan, post_vlan):
    return item(1001, words(vlan, 5, post_vlan, 6))


def router_data(next_hop, source_length, destination_length):
    return item(1002, address(next_hop) + words(source_length, destination_length))


def gateway_data(next_hop, own_as, source_as, peer_as, segments=(), communities=()):
    """Each segment is a sequence of AS numbers."""
    path = b"".join(words(2, len(segment), *segment) for segment in segments)
    return item(1003, address(next_hop) + words(own_as, source_as, peer_as, len(segments)) + path
                + words(len(communities), *communities, 100))


def interface_counters(index, inbound, outbound, kind=6):
    """Octets, unicast, multicast, broadcast, discards, errors and, inbound, unknown protocols."""
    return item(1, struct.pack("!IIQIIQ6IQ5II", index, kind, 10**10, 1, 3, *inbound, *outbound, 0))


def ethernet(ether_type, payload, tags=()):
    """Each tag is its type and its control information."""
    return (DESTINATION_MAC + SOURCE_MAC + b"".join(struct.pack("!HH", *tag) for tag in tags)
            + struct.pack("!H", ether_type) + payload)


def mpls(*labels):
    return words(*(label << 12 | (at == len(labels)) << 8 | 64
                   for at, label in enumerate(labels, 1)))


def ipv4(protocol, payload, source="10.1.2.3", destination="10.4.5.6", length=1400, fragment=0,
         options=b""):
    head = struct.pack("!BBHHHBB", 0x45 + len(options) // 4, 0xB8, length, 1, fragment, 61,
                       protocol)
    rest = packed(source) + packed(destination) + options
    return head + checksum(head + rest) + rest + payload


def ipv6(next_header, payload, source="2001:db8::1", destination="2001:db8::2", length=1400):
    return (struct.pack("!IHBB", 6 << 28 | 0xB8 << 20 | 0xABCDE, length - 40, next_header, 61)
            + packed(source) + packed(destination) + payload)


def extension(next_header, size=8):
    """Hop-by-hop options, destination options or a routing header."""
    return bytes([next_header, size // 8 - 1]) + bytes(size - 2)


def fragment_header(next_header, offset, more=True, identification=1):
    return struct.pack("!BBHI", next_header, 0, offset | more, identification)


def tcp(source=40000, destination=443, flags=0x12):
    return struct.pack("!HHIIHHHH", source, destination, 1, 2, 0x5000 | flags, 512, 0, 0)


def udp(source=40000, destination=443, size=8):
    return struct.pack("!4H", source, destination, size, 0)

"""Writes MaxMind DB files, format 2.0."""

import ipaddress
import struct
from typing import NamedTuple

MARKER = b"\xab\xcd\xefMaxMind.com"
ALIASES = ("::ffff:0:0/96", "2001::/32", "2002::/16")  # lead to the IPv4 subtree
STRING, DOUBLE, BYTES, UINT16, UINT32, MAP, INT32, UINT64, UINT128, ARRAY = range(2, 12)
BOOLEAN, FLOAT = 14, 15


class Typed(NamedTuple):
    """A number of another type than its Python type implies."""
    kind: int
    value: float


def _control(kind, size):
    extension = bytes([kind - 7]) if kind > 7 else b""
    code, base, width = next(each for each in (
        (31, 65821, 3), (30, 285, 2), (29, 29, 1), (size, size, 0)) if size >= each[1])
    return (bytes([(0 if extension else kind << 5) | code]) + extension
            + (size - base).to_bytes(width, "big"))


def pointer(offset):
    width, base = (3, 526336) if offset >= 526336 else (2, 2048) if offset >= 2048 else (1, 0)
    return ((4 | width - 1) << 8 * width + 3 | offset - base).to_bytes(width + 1, "big")


class _Section:
    """With `shared`, a value that was written before becomes a pointer to it."""

    def __init__(self, shared):
        self.octets = bytearray()
        self._places = {} if shared else None

    def write(self, value):
        start = len(self.octets)
        if self._places is not None and isinstance(value, (str, dict, list)):
            if (place := self._places.setdefault(repr(value), start)) != start:
                self.octets += pointer(place)
                return place
        if isinstance(value, (dict, list)):
            is_map = isinstance(value, dict)
            self.octets += _control(MAP if is_map else ARRAY, len(value))
            for each in (each for pair in value.items() for each in pair) if is_map else value:
                self.write(each)
        elif isinstance(value, bool):
            self.octets += _control(BOOLEAN, int(value))
        else:
            kind, body = _scalar(value)
            self.octets += _control(kind, len(body)) + body
        return start


def _scalar(value):
    if isinstance(value, (str, bytes)):
        return (STRING, value.encode()) if isinstance(value, str) else (BYTES, value)
    kind, number = value if isinstance(value, Typed) else (
        DOUBLE if isinstance(value, float) else INT32 if value < 0 else UINT32, value)
    if kind in (DOUBLE, FLOAT, INT32):
        return kind, struct.pack({DOUBLE: "!d", FLOAT: "!f", INT32: "!i"}[kind], number)
    return kind, number.to_bytes((number.bit_length() + 7) // 8, "big")


def _place(root, number, length, width, entry):
    """A node is a list of two entries; each is a node, an offset in the data, or None."""
    node = root
    for depth in range(length - 1):
        bit = number >> width - 1 - depth & 1
        if not isinstance(node[bit], list):
            node[bit] = [node[bit]] * 2
        node = node[bit]
    node[number >> width - length & 1] = entry


def _pack_node(left, right, record_size):
    if record_size == 28:
        middle = left >> 24 << 4 | right >> 24
        return (left % 2**24 << 32 | middle << 24 | right % 2**24).to_bytes(7, "big")
    return (left << record_size | right).to_bytes(record_size // 4, "big")


def database(networks, ip_version=6, record_size=28, gap=0, **metadata):
    """`networks` maps prefixes to records. `gap` unused octets make all offsets larger."""
    width, data, root, entries = 32 if ip_version == 4 else 128, _Section(True), [None, None], []
    data.octets += bytes(gap)
    for prefix, record in networks.items():
        network = ipaddress.ip_network(prefix)
        entries.append((network.prefixlen + width - network.max_prefixlen,
                        int(network.network_address), data.write(record)))
    for length, number, offset in sorted(entries):
        _place(root, number, length, width, offset)
    if any(length > 96 and number < 2**32 for length, number, _ in entries):
        subtree = root
        for _ in range(96):
            subtree = subtree[0]
        for alias in map(ipaddress.ip_network, ALIASES):
            _place(root, int(alias.network_address), alias.prefixlen, width, subtree)

    nodes, numbers = [root], {id(root): 0}
    for node in nodes:
        for child in node:
            if isinstance(child, list) and id(child) not in numbers:
                numbers[id(child)] = len(nodes)
                nodes.append(child)

    def record_of(entry):
        return (numbers[id(entry)] if isinstance(entry, list) else
                len(nodes) if entry is None else len(nodes) + 16 + entry)

    about = _Section(False)
    about.write({
        "binary_format_major_version": Typed(UINT16, 2),
        "binary_format_minor_version": Typed(UINT16, 0),
        "build_epoch": Typed(UINT64, 1_700_000_000), "database_type": "Test",
        "description": {"en": "Test"}, "ip_version": Typed(UINT16, ip_version), "languages": ["en"],
        "node_count": len(nodes), "record_size": Typed(UINT16, record_size), **metadata})
    tree = b"".join(_pack_node(*map(record_of, node), record_size) for node in nodes)
    return tree + bytes(16) + data.octets + MARKER + about.octets

"""BGP, BMP and MRT as routers write them, for the benchmark and for the end-to-end tests."""

import struct
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from ipaddress import ip_address, ip_network

UNICAST, LABELLED, VPN = 1, 4, 128
POST_POLICY, NARROW_AS, OUT = 0x40, 0x20, 0x10
GLOBAL, IN_A_VRF, LOC_RIB = 0, 1, 3

Path = Sequence[int | Sequence[int]]  # an inner sequence is a set


def attribute(kind: int, value: bytes) -> bytes:
    flags = 0x50 if kind in (1, 2, 3, 5) else 0x90 if kind in (4, 14, 15) else 0xD0
    return struct.pack("!BBH", flags, kind, len(value)) + value


def as_path(path: Path, width: int = 4) -> bytes:
    segments: list[tuple[int, list[int]]] = []
    for each in path:
        if not isinstance(each, int):
            segments.append((1, list(each)))
        elif segments and segments[-1][0] == 2:
            segments[-1][1].append(each)
        else:
            segments.append((2, [each]))
    return b"".join(bytes([kind, len(numbers)])
                    + b"".join(n.to_bytes(width, "big") for n in numbers)
                    for kind, numbers in segments)


def attributes(path: Path, next_hop: str = "192.0.2.1", *, local_pref: int | None = None,
               med: int | None = None, communities: Iterable[str] = (),
               extended: Iterable[str] = (), large: Iterable[str] = (), width: int = 4) -> bytes:
    def parts(items: Iterable[str], size: int) -> bytes:
        return b"".join(int(part).to_bytes(size, "big") for each in items
                        for part in each.split(":"))

    values = {1: b"\0", 2: as_path(path, width), 3: ip_address(next_hop).packed,
              4: b"" if med is None else med.to_bytes(4, "big"),
              5: b"" if local_pref is None else local_pref.to_bytes(4, "big"),
              8: parts(communities, 2), 16: bytes.fromhex("".join(extended)), 32: parts(large, 4)}
    return b"".join(attribute(kind, value) for kind, value in values.items() if value or kind == 2)


def prefix(text: str, before: bytes = b"", path_id: int | None = None) -> bytes:
    """`before` is its labels and route distinguisher."""
    network = ip_network(text)
    return (b"" if path_id is None else path_id.to_bytes(4, "big")) + bytes(
        [network.prefixlen + 8 * len(before)]) + before + network.network_address.packed[
        :(network.prefixlen + 7) // 8]


def message(kind: int, body: bytes) -> bytes:
    return b"\xff" * 16 + struct.pack("!HB", 19 + len(body), kind) + body


def update(values: bytes = b"", announced: bytes = b"", withdrawn: bytes = b"") -> bytes:
    return message(2, struct.pack("!H", len(withdrawn)) + withdrawn
                   + struct.pack("!H", len(values)) + values + announced)


def reach(afi: int, safi: int, next_hop: str, prefixes: bytes) -> bytes:
    hop = bytes(8 if safi == VPN else 0) + ip_address(next_hop).packed
    return attribute(14, struct.pack("!HBB", afi, safi, len(hop)) + hop + b"\0" + prefixes)


def unreach(afi: int, safi: int, prefixes: bytes = b"") -> bytes:
    return attribute(15, struct.pack("!HB", afi, safi) + prefixes)


def bmp(kind: int, body: bytes) -> bytes:
    return struct.pack("!BIB", 3, 6 + len(body), kind) + body


def initiation(name: bytes) -> bytes:
    return bmp(4, struct.pack("!HH", 2, len(name)) + name)


@dataclass(frozen=True)
class Peer:
    address: str = "192.0.2.1"
    flags: int = POST_POLICY
    kind: int = GLOBAL
    distinguisher: int = 0
    identifier: int = 0

    def _header(self) -> bytes:
        address = ip_address(self.address)
        return struct.pack("!BBQ16sII8x", self.kind, self.flags | (address.version == 6) << 7,
                           self.distinguisher, address.packed.rjust(16, b"\0"), 64496,
                           self.identifier)

    def up(self, router_id: str = "192.0.2.254", add_path: bool = False,
           has_ipv6: bool = False) -> bytes:
        families = struct.pack("!BBHBBHBB", 69, 8, 1, 1, 3, 2, 1, 3) if add_path else b""
        families += struct.pack("!BBHBB", 1, 4, 2, 0, 1) if has_ipv6 else b""
        capabilities = struct.pack("!BBHBBBBI", 1, 4, 1, 0, 1, 65, 4, 64496) + families
        opened = message(1, struct.pack("!BHH4sBBB", 4, 64496, 90, ip_address(router_id).packed,
                                        2 + len(capabilities), 2, len(capabilities)) + capabilities)
        return bmp(3, self._header() + bytes(20) + opened + opened)

    def down(self) -> bytes:
        return bmp(2, self._header() + b"\4")

    def tell(self, bgp_message: bytes) -> bytes:
        return bmp(0, self._header() + bgp_message)


def mrt(kind: int, subtype: int, body: bytes) -> bytes:
    return struct.pack("!IHHI", 1_700_000_000, kind, subtype, len(body)) + body


def mrt_dump(routes: Mapping[str, Sequence[bytes]]) -> bytes:
    """Each prefix has the attributes of its paths, which are those of peer 1, 2 and so on."""
    peers = range(1, 1 + max(map(len, routes.values())))
    records = [mrt(13, 1, struct.pack("!IHH", 1, 0, len(peers)) + b"".join(
        struct.pack("!BIII", 2, n, 0xC0000200 + n, 64496 + n) for n in peers))]
    for number, (text, paths) in enumerate(routes.items()):
        records.append(mrt(13, 4 if ":" in text else 2, struct.pack("!I", number) + prefix(text)
                           + struct.pack("!H", len(paths)) + b"".join(
                               struct.pack("!HIH", peer, 1_700_000_000, len(each)) + each
                               for peer, each in enumerate(paths))))
    return b"".join(records)

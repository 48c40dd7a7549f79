"""A table with the Internet's spread of prefix lengths and attributes, and flows across it."""

import random
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from ipaddress import IPv4Address, IPv6Address

import bgp

V4_LENGTHS = {24: 610, 23: 100, 22: 115, 21: 55, 20: 47, 19: 27, 18: 15, 17: 9, 16: 14, 15: 4,
              14: 2, 12: 1}
V6_LENGTHS = {48: 460, 44: 100, 40: 90, 36: 45, 32: 130, 29: 25, 47: 40, 46: 30, 56: 20, 64: 20}
PREFIXES_OF_A_PATH = 6  # on average
NEXT_HOP = "192.0.2.1"  # each router's table has its own in this place
PEER = bgp.Peer()


@dataclass(frozen=True)
class Origin:
    """The prefixes that share their attributes, each as its number and its length."""

    number: int
    is_v6: bool
    prefixes: list[tuple[int, int]]

    @property
    def width(self) -> int:
        return 128 if self.is_v6 else 32

    def texts(self) -> Iterator[str]:
        for first, length in self.prefixes:
            yield f"{(IPv6Address if self.is_v6 else IPv4Address)(first)}/{length}"

    def update(self, rng: random.Random) -> bytes:
        """It has the same origin each time, and another way there."""
        path = [rng.randrange(1, 3000) for _ in range(rng.choice([1, 2, 3, 3, 4, 4, 5, 7]))]
        tags = [f"{path[0]}:{rng.randrange(999)}" for _ in range(rng.choice([0, 2, 4, 6, 12]))]
        values = bgp.attributes([*path, self.number], NEXT_HOP, local_pref=100, communities=tags,
                                large=[f"{path[0]}:1:2"] * (rng.random() < 0.1))
        listed = b"".join(bytes([length]) + first.to_bytes(self.width // 8, "big")[:-(-length // 8)]
                          for first, length in self.prefixes)
        return PEER.tell(bgp.update(values + bgp.reach(2, 1, "2001:db8::1", listed)) if self.is_v6
                         else bgp.update(values, listed))


def draw_origins(routes: int, rng: random.Random) -> list[Origin]:
    """A sixth is IPv6. Each origin has its prefixes in one allocation: a /14 or a /28."""
    seen: set[tuple[int, int]] = set()
    origins: list[Origin] = []
    while len(seen) < routes:
        is_v6 = rng.random() < 1 / 6
        width, free, lengths = (128, 100, V6_LENGTHS) if is_v6 else (32, 18, V4_LENGTHS)
        block = (0x2000000 + rng.randrange(1 << 16) * 191 if is_v6
                 else rng.randrange(1 << 6, 224 << 6)) << free
        count = min(1 + int(rng.expovariate(1 / (PREFIXES_OF_A_PATH - 0.5))), routes - len(seen))
        drawn = {((block | rng.getrandbits(free)) >> width - length << width - length, length)
                 for length in rng.choices(list(lengths), list(lengths.values()), k=count)} - seen
        seen |= drawn
        if drawn:
            origins.append(Origin(1 + len(origins), is_v6, sorted(drawn)))
    return origins


def draw_messages(origins: list[Origin], records: int, rng: random.Random) -> Iterator[bytes]:
    """IPFIX with a source, a destination in a random prefix, and octets."""
    templates = struct.pack("!2H8H8H", 2, 36, 256, 3, 8, 4, 12, 4, 1, 4,
                            257, 3, 27, 16, 28, 16, 1, 4)
    by_version = [[each for each in origins if each.is_v6 == is_v6] for is_v6 in (False, True)]
    for sent in range(0, records, 20):
        is_v6 = rng.random() < 1 / 6
        body = b""
        for origin in rng.choices(by_version[is_v6], k=min(20, records - sent)):
            first, length = rng.choice(origin.prefixes)
            address = (first | rng.getrandbits(origin.width - length)).to_bytes(
                origin.width // 8, "big")
            body += address + address + struct.pack("!I", 100)
        sets = templates * (sent % 20_000 == 0) + struct.pack(
            "!HH", 256 + is_v6, 4 + len(body)) + body
        yield struct.pack("!HHIII", 10, 16 + len(sets), 1_700_000_000, sent, 1) + sets

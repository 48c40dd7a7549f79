"""What some jobs need beside the isp workload, whose flows are one-way and seen by one router."""

import random
import secrets
import struct
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path
from socket import AF_INET, AF_INET6, inet_ntop

from captures import FILE_HEADER, IP, PAYLOAD, frames_of, packet, reframe
from jobs import SUBNETS, subnet

LAG = 1000  # datagrams between a record and its counterpart
DELAY = 3  # milliseconds between their times
SECOND_ROUTER = 128  # added to the exporter's address and domain
RECORDS = PAYLOAD + 20  # where they start in a frame, which holds one set
SIZES = {256: (4, 77), 257: (16, 113)}  # of an address and of a record, by template id


def _sizes(frame: bytes) -> tuple[int, int] | None:
    return SIZES.get(int.from_bytes(frame[RECORDS - 4:RECORDS - 2], "big"))


def _later(frame: bytes, turn: bool) -> bytearray:
    """With later times, and if `turn` is set with the addresses and ports swapped."""
    copy = bytearray(frame)
    if sizes := _sizes(frame):
        width, size = sizes
        for at in range(RECORDS, len(frame), size):
            start, end = struct.unpack_from("!QQ", frame, at + size - 18)
            struct.pack_into("!QQ", copy, at + size - 18, start + DELAY, end + DELAY)
            for first, length in [(at, width), (at + 2 * width + 2, 2)] if turn else []:
                middle, last = first + length, first + 2 * length
                copy[first:last] = frame[middle:last] + frame[first:middle]
    return copy


def _answer(frame: bytes) -> bytes:
    return bytes(_later(frame, turn=True))


def _at_the_second_router(frame: bytes) -> bytes:
    copy = _later(frame, turn=False)
    copy[IP + 15] += SECOND_ROUTER
    copy[PAYLOAD + 15] += SECOND_ROUTER
    return reframe(bytes(copy), bytes(copy[PAYLOAD:]))


def _double(source: Path, target: Path, counterpart: Callable[[bytes], bytes]) -> None:
    """All templates, and the first half of the data, with a counterpart for each datagram."""
    capture = source.read_bytes()
    frames = list(frames_of(capture))
    templates = sum(not _sizes(frame) for _, frame in frames)
    half = frames[:(templates + len(frames)) // 2]
    order = [(at, stamp, frame) for at, (stamp, frame) in enumerate(half)]
    order += [(at + LAG, stamp, counterpart(frame)) for at, (stamp, frame) in enumerate(half)]
    sequences: Counter[bytes] = Counter()
    with target.open("wb") as file:
        file.write(capture[:FILE_HEADER])
        for _, stamp, frame in sorted(order, key=lambda each: each[0]):
            domain = frame[PAYLOAD + 12:PAYLOAD + 16]
            file.write(packet(stamp, frame[:PAYLOAD + 8] + struct.pack("!I", sequences[domain])
                              + frame[PAYLOAD + 12:]))
            if sizes := _sizes(frame):
                sequences[domain] += (len(frame) - RECORDS) // sizes[1]


def asn_of(number: int) -> int:
    """Three in four of the workload's subnets have a route of their own."""
    return 4_200_000_000 + number if number % 4 else 64500


def _routes(count: int) -> Iterator[tuple[str, int]]:
    """A sixth are IPv6, and most are a /24 or a /48, as in the Internet's table."""
    routes = {"100.64.0.0/14": asn_of(0), "2001:db8::/32": asn_of(0)}
    routes.update((str(prefix), asn_of(number))
                  for number in range(SUBNETS) if number % 4 for prefix in subnet(number))
    rng = random.Random(1)
    while len(routes) < count:
        if rng.randrange(6):
            length = rng.choice([24] * 12 + [23, 23, 22, 22, 21, 20, 19, 16])
            family, bits, address = AF_INET, 32, rng.randrange(1 << 24, 224 << 24)
            if address >> 24 == 100:
                continue
        else:
            length = rng.choice([48] * 5 + [44, 40, 36, 32])
            family, bits = AF_INET6, 128
            address = (0x24000000 + 4096 * rng.randrange(30_000)) << 96 | rng.getrandbits(96)
        network = (address >> bits - length << bits - length).to_bytes(bits // 8, "big")
        routes[f"{inet_ntop(family, network)}/{length}"] = rng.randrange(1, 80_000)
    return iter(routes.items())


def derive(folder: Path, routes: int) -> None:
    _double(folder / "isp.pcap", folder / "answered.pcap", _answer)
    _double(folder / "isp.pcap", folder / "seen_twice.pcap", _at_the_second_router)
    (folder / "routes.csv").write_text(
        "prefix,asn\n" + "".join(f"{prefix},{asn}\n" for prefix, asn in _routes(routes)))
    (folder / "secret.key").touch(0o600)
    (folder / "secret.key").write_text(secrets.token_hex(32))

"""Reads and writes the workloads' captures, which hold IPv4 without UDP checksums."""

import struct
from collections.abc import Iterator

FILE_HEADER, PACKET_HEADER = 24, 16
IP, UDP, PAYLOAD = 14, 34, 42  # where they start in a frame


def frames_of(capture: bytes) -> Iterator[tuple[bytes, bytes]]:
    """The timestamp and the octets of each frame."""
    at = FILE_HEADER
    while at < len(capture):
        end = at + PACKET_HEADER + int.from_bytes(capture[at + 8:at + 12], "little")
        yield capture[at:at + 8], capture[at + PACKET_HEADER:end]
        at = end


def reframe(frame: bytes, payload: bytes) -> bytes:
    head = bytearray(frame[:PAYLOAD])
    struct.pack_into("!H", head, IP + 2, PAYLOAD - IP + len(payload))
    struct.pack_into("!H", head, IP + 10, 0)
    struct.pack_into("!H", head, IP + 10, -sum(struct.unpack_from("!10H", head, IP)) % 0xFFFF)
    struct.pack_into("!H", head, UDP + 4, PAYLOAD - UDP + len(payload))
    return bytes(head) + payload


def packet(stamp: bytes, frame: bytes) -> bytes:
    return stamp + struct.pack("<II", len(frame), len(frame)) + frame

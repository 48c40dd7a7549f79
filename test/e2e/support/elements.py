"""Information Elements by name, and their values as Python sees them.

Numbers and times are int, addresses and strings are str, and all else is bytes. An element outside
the IANA registry is named "PEN/id".
"""

import csv
import functools
import ipaddress
import socket
import struct

from .paths import ROOT

VARIABLE = 65535

with open(ROOT / "lib/ipfix/iana-elements.csv", newline="") as _file:
    _ROWS = list(csv.DictReader(_file))
_IDS = {row["name"]: int(row["id"]) for row in _ROWS}
_NAMES = {int(row["id"]): row["name"] for row in _ROWS}
_TYPES = {row["name"]: row["dataType"] for row in _ROWS}
_LENGTHS = {
    "unsigned8": 1, "unsigned16": 2, "unsigned32": 4, "unsigned64": 8, "signed32": 4,
    "boolean": 1, "float64": 8, "macAddress": 6, "ipv4Address": 4, "ipv6Address": 16,
    "dateTimeSeconds": 4, "dateTimeMilliseconds": 8, "dateTimeMicroseconds": 8,
    "dateTimeNanoseconds": 8,
}


def number_of(name):
    """The enterprise number and the id."""
    return tuple(map(int, name.split("/"))) if "/" in name else (0, _IDS[name])


def name_of(enterprise, number):
    return _NAMES[number] if enterprise == 0 and number in _NAMES else f"{enterprise}/{number}"


def type_of(name):
    return _TYPES.get(name, "octetArray")


def natural_length(name):
    return _LENGTHS.get(type_of(name), VARIABLE)


def encode(name, length, value):
    """Without the prefix of a variable length. Bytes are taken as they are."""
    if isinstance(value, int):
        return value.to_bytes(length, "big", signed=value < 0)
    if isinstance(value, float):
        return struct.pack("!d" if length == 8 else "!f", value)
    if isinstance(value, bytes):
        return value
    if type_of(name) in ("ipv4Address", "ipv6Address"):
        return socket.inet_pton(socket.AF_INET6 if ":" in value else socket.AF_INET, value)
    return value.encode() if length == VARIABLE else value.encode().ljust(length, b"\0")


@functools.lru_cache(maxsize=1 << 16)
def _ipv6_text(octets):
    return str(ipaddress.IPv6Address(octets))


def decode(name, octets):
    kind = type_of(name)
    if kind.startswith(("unsigned", "signed", "dateTime")):
        return int.from_bytes(octets, "big", signed=kind.startswith("signed"))
    if kind in ("ipv4Address", "ipv6Address"):
        return socket.inet_ntoa(octets) if len(octets) == 4 else _ipv6_text(octets)
    if kind == "string":
        return octets.rstrip(b"\0").decode(errors="surrogateescape")
    return octets

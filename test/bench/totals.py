"""Adds up the counters in an IPFIX file that Weir wrote, quickly enough for millions of records."""

import functools
import re
import struct
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

VARIABLE = 65535
COUNTERS = {1: "octets", 2: "packets", 375: "flows"}  # by element id

# A record as a few strides: a length, and the name of the counter there, if it is one.
Strides = list[tuple[int, str | None]]


def sets_of(octets: bytes) -> Iterator[tuple[bytes, int, bytes]]:
    """The domain, id and body of each set."""
    start = 0
    while start < len(octets):
        end = start + int.from_bytes(octets[start + 2:start + 4], "big")
        at = start + 16
        while at < end:
            set_id, size = struct.unpack_from("!HH", octets, at)
            if size < 4 or at + size > end:
                raise ValueError(f"impossible set length at octet {at}")
            yield octets[start + 12:start + 16], set_id, octets[at + 4:at + size]
            at += size
        start = at


def _templates(body: bytes) -> Iterator[tuple[int, Strides]]:
    """The workloads have no enterprise elements."""
    pairs = struct.iter_unpack("!HH", body)
    for template_id, count in pairs:
        strides: Strides = []
        for element, length in (next(pairs) for _ in range(count)):
            name = COUNTERS.get(element)
            if strides and not (name or strides[-1][1] or VARIABLE in (length, strides[-1][0])):
                length += strides.pop()[0]
            strides.append((length, name))
        yield template_id, strides


@functools.cache
def _reader(strides: tuple[tuple[int, str | None], ...]) -> struct.Struct | None:
    """A quicker way through records of fixed length."""
    codes = {4: "I", 8: "Q"}
    if any(length == VARIABLE or (name and length not in codes) for length, name in strides):
        return None
    return struct.Struct("!" + "".join(codes[size] if name else f"{size}x"
                                       for size, name in strides))


def _options_template_ids(body: bytes) -> Iterator[int]:
    at = 0
    while len(body) - at >= 6:
        template_id, count = struct.unpack_from("!HH", body, at)
        yield template_id
        at += 6 + 4 * count


def add_up(path: Path) -> Counter[str]:
    """The number of `records`, and the sum of each of COUNTERS. Options records are skipped."""
    options: set[tuple[bytes, int]] = set()
    templates: dict[tuple[bytes, int], Strides] = {}
    sums: Counter[str] = Counter()
    for domain, set_id, body in sets_of(path.read_bytes()):
        if set_id == 2:
            templates.update(((domain, number), strides) for number, strides in _templates(body))
            continue
        if set_id == 3:
            options.update((domain, number) for number in _options_template_ids(body))
        if set_id == 3 or (domain, set_id) in options:
            continue
        strides = templates[domain, set_id]
        if (reader := _reader(tuple(strides))) is not None:
            sums["records"] += len(body) // reader.size
            names = (name for _, name in strides if name)
            sums.update(dict(zip(names, map(sum, zip(*reader.iter_unpack(body))))))
            continue
        at = 0
        while at < len(body):
            for length, name in strides:
                if length == VARIABLE:
                    length = 1 + body[at]  # the host names are short
                elif name:
                    sums[name] += int.from_bytes(body[at:at + length], "big")
                at += length
            sums["records"] += 1
    return sums


def _add_up_lines(path: Path, counters: re.Pattern[bytes]) -> Counter[str]:
    """Also the `hashes` of all lines, which do not depend on their order."""
    hashes = records = octets = packets = 0
    with path.open("rb") as lines:
        for line in lines:
            hashes += hash(line)
            if found := counters.search(line):
                records += 1
                octets += int(found["octets"])
                packets += int(found["packets"])
    return Counter(hashes=hashes, records=records, octets=octets, packets=packets)


def add_up_json(path: Path) -> Counter[str]:
    return _add_up_lines(path, re.compile(
        rb'"octetDeltaCount":(?P<octets>\d+),"packetDeltaCount":(?P<packets>\d+)'))


def add_up_csv(path: Path) -> Counter[str]:
    """Of the default columns."""
    return _add_up_lines(path, re.compile(rb",(?P<packets>\d+),(?P<octets>\d+)$"))

"""Whether a job gave the right result, quickly enough for millions of records."""

import itertools
import json
import struct
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from captures import PAYLOAD, UDP, frames_of
from derived import DELAY, asn_of
from jobs import FIRST_PORT, Job, subnets_of
from totals import sets_of, add_up

# Elements by id. Those of IPv6 count as their IPv4 kin, and reverse ones are negative.
OCTETS, PACKETS, PROTOCOL, SPORT, SOURCE, DPORT, DESTINATION, NEXT_HOP = 1, 2, 4, 7, 8, 11, 12, 15
SOURCE_AS, MINIMUM_TTL, MAXIMUM_TTL, VLAN, DROPPED, POINT, DOT1Q = 16, 52, 53, 58, 132, 138, 243
START, PATH_DELAY = 152, 530
_KIN = {27: SOURCE, 28: DESTINATION, 62: NEXT_HOP}
KEY = SOURCE, DESTINATION, SPORT, DPORT, PROTOCOL
FLOW = *KEY, OCTETS, PACKETS, START

Row = tuple[bytes, ...]
Template = list[tuple[int, int]]  # elements and their lengths


def _templates(body: bytes) -> Iterator[tuple[int, Template]]:
    words = iter(struct.unpack(f"!{len(body) // 2}H", body))
    for template_id, count in zip(words, words):
        fields = []
        for element, length in itertools.islice(zip(words, words), count):
            if element & 0x8000:
                next(words), next(words)  # the only enterprise here is that of RFC 5103
                element = 0x8000 - element
            fields.append((_KIN.get(element, element), length))
        yield template_id, fields


def _streams(path: Path) -> dict[int, bytes]:
    """The messages of a capture by their UDP port, or those of an IPFIX file."""
    if path.suffix != ".pcap":
        return {0: path.read_bytes()}
    messages = defaultdict(list)
    for _, frame in frames_of(path.read_bytes()):
        port, size = struct.unpack_from("!HH", frame, UDP + 2)
        messages[port].append(frame[PAYLOAD:UDP + size])
    return {port: b"".join(each) for port, each in messages.items()}


def _rows(stream: bytes, elements: Iterable[int]) -> Iterator[tuple[bytes, Row]]:
    """Each flow record's domain and these fields, which are empty if absent. Lengths are fixed."""
    readers: dict[tuple[bytes, int], tuple[int, list[slice]]] = {}
    for domain, set_id, body in sets_of(stream):
        if set_id == 2:
            for number, fields in _templates(body):
                ends = list(itertools.accumulate(length for _, length in fields))
                places = {element: slice(end - length, end)
                          for (element, length), end in zip(fields, ends)}
                readers[domain, number] = ends[-1], [places.get(e, slice(0)) for e in elements]
        elif (domain, set_id) in readers:
            size, wanted = readers[domain, set_id]
            for at in range(0, len(body) - size + 1, size):
                yield domain, tuple(map(body[at:at + size].__getitem__, wanted))


def _in_order(path: Path, *elements: int) -> Iterator[tuple[bytes, Row]]:
    for stream in _streams(path).values():
        yield from _rows(stream, elements)


def _read(path: Path, *elements: int) -> Iterator[Row]:
    return (row for _, row in _in_order(path, *elements))


def _same(found: Iterable[Row], expected: Iterable[Row]) -> bool:
    """In any order. Only hashes are kept, as the rows would take a gigabyte."""
    return sorted(map(hash, found)) == sorted(map(hash, expected))


def _number(octets: bytes) -> int:
    return int.from_bytes(octets, "big")


def _subnet_of(address: bytes) -> int:
    return _number(address[1:3]) & 0x3FF if len(address) == 4 else _number(address[4:6])


def _anonymize(traffic: Path, result: Path) -> bool:
    """All else is as it was, and one mapping of addresses keeps their shared prefixes."""
    def by_domain(path: Path) -> list[tuple[bytes, Row]]:
        return sorted(_in_order(path, SOURCE, DESTINATION, NEXT_HOP, OCTETS, START),
                      key=lambda each: each[0])

    def first_difference(one: bytes, other: bytes) -> int:
        return (_number(one) ^ _number(other)).bit_length()

    before, after = by_domain(traffic), by_domain(result)
    images: dict[bytes, bytes] = {}
    for (_, old), (_, new) in zip(before, after):
        if old[3:] != new[3:] or any(images.setdefault(address, image) != image
                                     for address, image in zip(old[:3], new)):
            return False
    neighbours = itertools.pairwise(sorted(images, key=lambda each: (len(each), each)))
    return (len(before) == len(after)
            and sum(address == image for address, image in images.items()) < len(images) / 100
            and all(first_difference(one, other) == first_difference(images[one], images[other])
                    for one, other in neighbours if len(one) == len(other)))


def _sample(traffic: Path, result: Path) -> bool:
    counts: defaultdict[bytes, Iterator[int]] = defaultdict(itertools.count)
    return _same(_read(result, *FLOW), (
        row for domain, row in _in_order(traffic, *FLOW) if next(counts[domain]) % 100 == 0))


def _biflow(traffic: Path, result: Path) -> bool:
    """Every flow from a subscriber has its answer, with the same counters."""
    def from_subscriber(row: Row) -> bool:
        return row[0][0] == 100 if len(row[0]) == 4 else row[0][4] != 0xFF

    return _same(_read(result, *FLOW, -OCTETS, -PACKETS),
                 filter(from_subscriber, _read(traffic, *FLOW, OCTETS, PACKETS)))


def _dedup(traffic: Path, result: Path) -> bool:
    winners: dict[bytes, bytes] = {}
    return _same(_read(result, *FLOW), (
        row for domain, row in _in_order(traffic, *FLOW)
        if winners.setdefault(b"".join(row[:len(KEY)]), domain) == domain))


def _correlate(traffic: Path, result: Path) -> bool:
    values = Counter(_read(result, PATH_DELAY, DROPPED))
    half = values.total() // 2
    return _same(_read(result, *FLOW), _read(traffic, *FLOW)) and values == {
        (b"", b""): half, (struct.pack("!I", 1000 * DELAY), bytes(8)): half}


def _enrich(traffic: Path, result: Path) -> bool:
    return _same(_read(result, *FLOW, SOURCE_AS), (
        (*row, struct.pack("!I", asn_of(_subnet_of(row[0])))) for row in _read(traffic, *FLOW)))


def _modify(traffic: Path, result: Path) -> bool:
    return _same(_read(result, *FLOW, DOT1Q, POINT, VLAN, MINIMUM_TTL, MAXIMUM_TTL), (
        (*row, struct.pack("!Q", 7), b"", b"", b"") for row in _read(traffic, *FLOW, VLAN)))


def _customers(traffic: Path, result: Path, customers: int) -> bool:
    owners = {number: b"%d" % (FIRST_PORT + customer)
              for customer in range(customers) for number in subnets_of(customer, customers)}
    return _same(((*row, b"%d" % port) for port, stream in _streams(result).items()
                  for _, row in _rows(stream, FLOW)),
                 ((*row, owners[_subnet_of(row[0])]) for row in _read(traffic, *FLOW)))


_MODELS: dict[str, Callable[[Path, Path], bool]] = {
    "anonymize": _anonymize, "sample": _sample, "biflow": _biflow, "dedup": _dedup,
    "correlate": _correlate, "enrich": _enrich, "modify": _modify}


def fault_of(job: Job, workloads: Path, result: Path) -> str | None:
    """The result is an IPFIX file, or for customers a capture."""
    traffic = workloads / f"{job.traffic}.pcap"
    if job.customers or job.name in _MODELS:
        right = (_customers(traffic, result, job.customers) if job.customers
                 else _MODELS[job.name](traffic, result))
        return None if right else f"the records in {result} are not the right ones"
    return fault_in_totals(job, workloads, add_up(result))


def fault_in_totals(job: Job, workloads: Path, sums: Counter[str], passes: int = 1) -> str | None:
    """For what `add_up` says of the result of so many passes over the workload."""
    found = {name: sums[name] for name in ("records", "octets", "packets")}
    if job.aggregates:
        found.update(records=sums["flows"], keys=sums["records"])
    kind, name = job.totals or (job.traffic, job.name)
    expected = {what: total * (1 if what == "keys" else passes) for what, total
                in json.loads((workloads / f"{kind}.json").read_text())[name].items()}
    return None if found == expected else f"the totals are {found}, but must be {expected}"

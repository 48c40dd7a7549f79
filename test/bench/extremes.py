"""The workloads that take one dimension to an extreme, with their true totals."""

import json
import random
import struct
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from socket import inet_ntoa

from captures import FILE_HEADER, IP, PAYLOAD, frames_of, packet, reframe
from derived import SIZES

TEMPLATE_SET = 2
EXPORTERS = 64

# An exporter, the id and the body of a set, and the number of records in it.
Set = tuple[int, int, bytes, int]


class Workload:
    """Writes captures in the likeness of the isp workload's."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        capture = (folder / "isp.pcap").read_bytes()
        self.header = capture[:FILE_HEADER]
        frames = list(frames_of(capture))
        self.stamp, self.frame = frames[0]
        self.time = int.from_bytes(self.frame[PAYLOAD + 4:PAYLOAD + 8], "big")
        self.templates = self.frame[PAYLOAD + 20:]
        self.data: list[Set] = []
        for _, frame in frames:
            domain, set_id = struct.unpack_from("!IH", frame, PAYLOAD + 12)
            if set_id != TEMPLATE_SET:
                body = frame[PAYLOAD + 20:]
                self.data.append((domain - 1, set_id, body, len(body) // SIZES[set_id][1]))

    def write(self, name: str, exporters: int, templates_of: Callable[[int], bytes],
              data: Iterable[Set]) -> None:
        sequences = [0] * exporters
        with (self.folder / f"{name}.pcap").open("wb") as file:
            def send(exporter: int, set_id: int, body: bytes, count: int) -> None:
                address = struct.pack("!I", 0x0A000001 + exporter)
                head = struct.pack("!HHIIIHH", 10, 20 + len(body), self.time, sequences[exporter],
                                   1 + exporter, set_id, 4 + len(body))
                sequences[exporter] += count
                frame = self.frame[:IP + 12] + address + self.frame[IP + 16:PAYLOAD]
                file.write(packet(self.stamp, reframe(frame, head + body)))

            file.write(self.header)
            for exporter in range(exporters):
                send(exporter, TEMPLATE_SET, templates_of(exporter), 0)
            for each in data:
                send(*each)

    def spread(self, exporters: int) -> Iterator[Set]:
        rng = random.Random(1)
        return ((rng.randrange(exporters), *each[1:]) for each in self.data)

    def singly(self) -> Iterator[Set]:
        """Neighbouring datagrams come from different exporters, as they do in the original."""
        rng = random.Random(1)
        for _, set_id, body, _ in self.data:
            size = SIZES[set_id][1]
            for at in range(0, len(body), size):
                yield rng.randrange(EXPORTERS), set_id, body[at:at + size], 1

    def own_templates(self, exporter: int) -> bytes:
        """Both have an unassigned element in place of flowDirection."""
        return self.templates.replace(struct.pack("!HH", 61, 1),
                                      struct.pack("!HH", 20_000 + exporter, 1))


def _source(number: int) -> int:
    """Distinct for each number, and all over the address space."""
    return number * 2_654_435_761 & 0xFFFFFFFF


def _counters(number: int) -> tuple[int, int]:
    return 40 + number % 1461, 1 + number % 7


def _totals(numbers: Iterable[int]) -> dict[str, int]:
    records = octets = packets = 0
    for number in numbers:
        more_octets, more_packets = _counters(number)
        records, octets, packets = records + 1, octets + more_octets, packets + more_packets
    return {"records": records, "octets": octets, "packets": packets}


def _write_keys(workload: Workload, name: str, keys: int) -> dict[str, int]:
    """Each record has a pair of addresses of its own, and little else."""
    record = struct.Struct("!IIIIQ")
    template = struct.pack("!12H", 256, 5, 8, 4, 12, 4, 1, 4, 2, 4, 152, 8)
    start = (workload.time - 30) * 1000
    each = 1400 // record.size

    def data() -> Iterator[Set]:
        for first in range(0, keys, each):
            numbers = range(first, min(first + each, keys))
            body = b"".join([record.pack(_source(n), n, *_counters(n), start) for n in numbers])
            yield first // each % EXPORTERS, 256, body, len(numbers)

    workload.write(name, EXPORTERS, lambda _: template, data())
    return {**_totals(range(keys)), "keys": keys}


def _write_prefixes(path: Path, prefixes: int, records: int) -> dict[str, int]:
    """Random /24s. Returns the totals of the records that are in them."""
    subnets = set(random.Random(1).sample(range(1 << 24), prefixes))
    path.write_text("".join(f"{inet_ntoa(struct.pack('!I', each << 8))}/24\n" for each in subnets))
    return _totals(n for n in range(records) if _source(n) >> 8 in subnets)


def _write_patterns(folder: Path, scale: float) -> None:
    """Nine times as many again, of the same form. Their names are too long to match."""
    rng = random.Random(1)
    lines = (folder / "dpi.patterns").read_text().splitlines()
    for _ in range(round(9 * len(lines) * scale)):
        name = "".join(rng.choices("abcdefghijklmnopqrstuvwxyz", k=13))
        lines.append(rf"^[a-z]+[0-9]{{1,3}}\.{name}\.{rng.choice(['example', 'test'])}$")
    (folder / "many.patterns").write_text("\n".join(lines))


def write_extremes(folder: Path, records: int) -> None:
    """The numbers in their names hold for a million records, and those of keys, prefixes and
    patterns shrink with fewer."""
    workload = Workload(folder)
    workload.write("exporters_10000", 10_000, lambda _: workload.templates, workload.spread(10_000))
    workload.write("one_record", EXPORTERS, lambda _: workload.templates, workload.singly())
    workload.write("layouts_200", 100, workload.own_templates, workload.spread(100))
    (folder / "keys_10m.json").write_text(json.dumps(
        {"keys_10m": _write_keys(workload, "keys_10m", 10 * records)}))
    (folder / "keys_1m.json").write_text(json.dumps({
        "keys_1m": _write_keys(workload, "keys_1m", records),
        "prefixes_1000": _write_prefixes(folder / "prefixes_1000.list", 1000, records),
        "prefixes_1m": _write_prefixes(folder / "prefixes_1m.list", records, records)}))
    _write_patterns(folder, min(1, records / 1_000_000))

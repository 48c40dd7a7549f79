"""Writes the reference workload: synthetic ISP flow export, with its true totals.

    workload.py isp OUT [--records N] [--repeat K] [--seed S]
    workload.py dpi OUT ...

Writes OUT.pcap (Ethernet/IPv4/UDP to 192.0.2.100:4739), OUT.ipfix (the same messages as an
RFC 5655 file) and OUT.json (what each job in jobs.py must produce). `dpi` adds a host name to
each record and writes the 1,000 patterns of the regex job to OUT.patterns.
"""

import argparse
import json
import random
import struct
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field

EPOCH = 1_700_000_040  # a whole minute; every flow starts and ends inside it
EXPORTERS = 64
MESSAGE_LIMIT = 1420
VARIABLE = 65535
HOST = (460, VARIABLE)
V4_ID, V6_ID = 256, 257
CAPTURE_HEADER = struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 65535, 1)


def fields(source: int, destination: int, next_hop: int, width: int) -> list[tuple[int, int]]:
    """The (element id, length) pairs of a typical core-router template."""
    v4 = width == 4
    return [
        (source, width), (destination, width), (5, 1), (4, 1), (7, 2), (11, 2),
        (32 if v4 else 139, 2), (10, 4), (58, 2), (9 if v4 else 29, 1), (13 if v4 else 30, 1),
        (16, 4), (17, 4), (next_hop, width), (6, 1), (14, 4), (1, 8), (2, 8), (52, 1), (53, 1),
        (152, 8), (153, 8), (136, 1), (61, 1),
    ]  # fmt: skip


FIELDS = {V4_ID: fields(8, 12, 15, 4), V6_ID: fields(27, 28, 62, 16)}
LAYOUT = {
    V4_ID: struct.Struct("!4s4sBBHHHIHBBII4sBIQQBBQQBB"),
    V6_ID: struct.Struct("!16s16sBBHHHIHBBII16sBIQQBBQQBB"),
}


@dataclass
class Truth:
    """Totals per job, kept while the records are drawn."""

    totals: dict[str, Counter[str]] = field(default_factory=dict)
    keys: dict[str, set[object]] = field(default_factory=dict)

    def add(self, job: str, octets: int, packets: int, key: object = None) -> None:
        self.totals.setdefault(job, Counter()).update(records=1, octets=octets, packets=packets)
        if key is not None:
            self.keys.setdefault(job, set()).add(key)

    def report(self, repeat: int) -> dict[str, dict[str, int]]:
        jobs = {job: {k: v * repeat for k, v in sums.items()} for job, sums in self.totals.items()}
        for job, keys in self.keys.items():
            jobs[job]["keys"] = len(keys)
        return jobs


def skewed(rng: random.Random, size: int) -> int:
    """A rank below `size`, Zipf-distributed with exponent 1."""
    return int(size ** rng.random()) - 1


def draw_domains(rng: random.Random) -> list[str]:
    names: dict[str, None] = {}
    while len(names) < 50_000:
        label = "".join(rng.choices("abcdefghijklmnopqrstuvwxyz", k=rng.randint(5, 12)))
        names[f"{label}.{rng.choice(['example', 'test', 'invalid'])}"] = None
    return list(names)


def draw_record(rng: random.Random, template: int, domains: list[str], truth: Truth) -> bytes:
    subnet, remote_as = rng.randrange(1024), 64512 + skewed(rng, 1000)
    host_part, remote = rng.randrange(256), skewed(rng, 1 << 17)
    if template == V4_ID:
        source = struct.pack("!I", 0x64400000 | subnet << 8 | host_part)  # 100.64.0.0/14
        destination = struct.pack("!I", 0xC6120000 | remote)  # 198.18.0.0/15
    else:
        source = struct.pack("!IHHQ", 0x20010DB8, subnet, host_part, rng.getrandbits(64))
        destination = struct.pack("!IHHQ", 0x20010DB8, 0xFFFF, 0, remote)
    protocol = 6 if rng.random() < 0.7 else 17
    port = rng.choice([443, 443, 443, 80, 53, rng.randrange(1024, 65536)])
    packets = 1 + skewed(rng, 2000)
    octets = packets * rng.randint(40, 1500)
    start = EPOCH * 1000 + rng.randrange(30_000)
    record = LAYOUT[template].pack(
        source, destination, 0, protocol, rng.randrange(1024, 65536), port, 0, rng.randrange(1, 64),
        0, 24, 24, 64496, remote_as, destination, 0x1B if protocol == 6 else 0,
        rng.randrange(1, 64), octets, packets, 60, 64, start, start + rng.randrange(29_000), 2, 0,
    )  # fmt: skip

    truth.add("relay", octets, packets)
    if template == V4_ID:
        truth.add("aggregate", octets, packets, (subnet, remote_as))
        truth.add("aggregate_wide", octets, packets, (source, destination))
        if protocol == 6 and port in (80, 443) and subnet < 512:
            truth.add("select", octets, packets)
    if not domains:
        return record
    rank = skewed(rng, len(domains))
    host = f"{rng.choice(['www', 'api', 'img', 'cdn'])}{rng.randrange(1000)}.{domains[rank]}"
    if rank < 4000 and rank % 4 == 0:
        truth.add("regex", octets, packets)
        truth.add("headline", octets, packets, (remote_as, protocol))
    return record + bytes([len(host)]) + host.encode()


def ipfix_set(set_id: int, body: bytes) -> bytes:
    return struct.pack("!HH", set_id, 4 + len(body)) + body


def template_set(with_host: bool) -> bytes:
    body = b""
    for template, specifiers in FIELDS.items():
        specifiers = specifiers + [HOST] * with_host
        body += struct.pack("!HH", template, len(specifiers))
        body += b"".join(struct.pack("!HH", *specifier) for specifier in specifiers)
    return ipfix_set(2, body)


def draw_sets(
    rng: random.Random, records: int, domains: list[str], truth: Truth
) -> Iterator[tuple[int, int, bytes]]:
    """Yield (exporter, record count, data set), each set filling one message."""
    room = MESSAGE_LIMIT - 20
    while records:
        template = V4_ID if rng.random() < 0.77 else V6_ID
        largest = LAYOUT[template].size + (29 if domains else 0)
        body, count = b"", 0
        while count < records and len(body) + largest <= room:
            body += draw_record(rng, template, domains, truth)
            count += 1
        records -= count
        yield rng.randrange(EXPORTERS), count, ipfix_set(template, body)


def frame(exporter: int, message: bytes) -> bytes:
    addresses = bytes([198, 51, 100, 1 + exporter, 192, 0, 2, 100])
    ip = struct.pack("!BBHHHBBH", 0x45, 0, 28 + len(message), 0, 0x4000, 64, 17, 0) + addresses
    total = sum(struct.unpack("!10H", ip))
    ip = ip[:10] + struct.pack("!H", -total % 0xFFFF) + ip[12:]
    udp = struct.pack("!HHHH", 50000 + exporter, 4739, 8 + len(message), 0)
    return bytes.fromhex("020000000064 020000000001 0800") + ip + udp + message


def captured(exporter: int, message: bytes) -> bytes:
    packet = frame(exporter, message)
    return struct.pack("<IIII", EPOCH + 59, 0, len(packet), len(packet)) + packet


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("kind", choices=["isp", "dpi"])
    parser.add_argument("out")
    parser.add_argument("--records", type=int, default=1_000_000, help="distinct records")
    parser.add_argument("--repeat", type=int, default=1, help="times the records are sent")
    parser.add_argument("--seed", type=int, default=1)
    args = parser.parse_args()

    rng, truth = random.Random(args.seed), Truth()
    domains = draw_domains(rng) if args.kind == "dpi" else []
    templates = [(exporter, 0, template_set(bool(domains))) for exporter in range(EXPORTERS)]
    sets = templates + list(draw_sets(rng, args.records, domains, truth))

    sequence = [0] * EXPORTERS
    with open(f"{args.out}.pcap", "wb") as pcap, open(f"{args.out}.ipfix", "wb") as ipfix:
        pcap.write(CAPTURE_HEADER)
        for _ in range(args.repeat):
            for exporter, count, body in sets:
                header = (10, 16 + len(body), EPOCH + 59, sequence[exporter], 1 + exporter)
                message = struct.pack("!HHIII", *header) + body
                sequence[exporter] = (sequence[exporter] + count) % 2**32
                pcap.write(captured(exporter, message))
                ipfix.write(message)

    with open(f"{args.out}.json", "w") as report:
        totals = {"datagrams": len(sets) * args.repeat, **truth.report(args.repeat)}
        json.dump(totals, report, indent=1)
    if domains:
        with open(f"{args.out}.patterns", "w") as patterns:
            for name in domains[:4000:4]:
                escaped = name.replace(".", r"\.")
                patterns.write(rf"^[a-z]+[0-9]{{1,3}}\.{escaped}$" + "\n")


if __name__ == "__main__":
    main()

"""Holds raw copies and NetFlow v9 on a port against the IPFIX relay."""

import struct
from collections import defaultdict
from pathlib import Path

from captures import IP, PAYLOAD, UDP, frames_of
from checks import fault_in_totals
from harness import Run, Table, millions, progress, ratio, require
from jobs import FIRST_PORT, RELAY, on_port_to
from totals import add_up

RAW = 'format = "raw"; origin = "spoof";'
OUTPUTS = {"relay": [""], "raw_1": [RAW], "raw_4": [RAW] * 4,
           "netflow9_out": ['format = "netflow9";']}


def _datagrams(capture: Path) -> dict[int, list[tuple[bytes, bytes]]]:
    """The source address and port, and the payload, by destination port."""
    found = defaultdict(list)
    for _, frame in frames_of(capture.read_bytes()):
        port, size = struct.unpack_from("!HH", frame, UDP + 2)
        found[port].append((frame[IP + 12:IP + 16] + frame[UDP:UDP + 2], frame[PAYLOAD:UDP + size]))
    return found


def _flows_as_ipfix(datagrams: list[tuple[bytes, bytes]]) -> bytes:
    """The templates and flows of NetFlow v9, without its options and padding."""
    sizes: dict[tuple[bytes, int], int] = {}
    messages = []
    for _, payload in datagrams:
        domain, at, sets = payload[16:20], 20, b""
        while at < len(payload):
            set_id, size = struct.unpack_from("!HH", payload, at)
            body, at = payload[at + 4:at + size], at + size
            if set_id == 0:
                pairs = struct.iter_unpack("!HH", body)
                for number, count in pairs:
                    sizes[domain, number] = sum(next(pairs)[1] for _ in range(count))
            elif (domain, set_id) in sizes:
                body = body[:len(body) - len(body) % sizes[domain, set_id]]
            else:
                continue
            sets += struct.pack("!HH", set_id or 2, 4 + len(body)) + body
        messages.append(struct.pack("!HH8x", 10, 16 + len(sets)) + domain + sets)
    return b"".join(messages)


def _fault(run: Run, name: str, traffic: Path) -> str | None:
    result = run.scratch / "out.pcap"
    run.bench(on_port_to(OUTPUTS[name]), traffic, "--passes", 1, "--write", result)
    found = _datagrams(result)
    result.unlink()
    if name.startswith("raw"):
        sent, = _datagrams(traffic).values()
        is_same = found == {FIRST_PORT + n: sent for n in range(len(OUTPUTS[name]))}
        return None if is_same else "the copies differ from what was sent"
    result.write_bytes(_flows_as_ipfix(found[FIRST_PORT]) if name == "netflow9_out"
                       else b"".join(payload for _, payload in found[FIRST_PORT]))
    sums = add_up(result)
    result.unlink()
    return fault_in_totals(RELAY, run.cache, sums)


def measure(run: Run) -> Table:
    traffic = run.cache / f"{RELAY.traffic}.pcap"
    for name in OUTPUTS:
        require(_fault(run, name, traffic), name)
        progress(f"{name}: the result is right")
    rates: dict[str, list[float]] = {name: [] for name in OUTPUTS}
    for _ in range(run.rounds):
        for name, outputs in OUTPUTS.items():
            report = run.bench(on_port_to(outputs), traffic, "--seconds", run.seconds)
            dropped = sum(each["dropped_messages"]
                          for each in report["counters"]["outputs"].values())
            require(f"{dropped:,} messages were dropped" if dropped else None, name)
            rates[name].append(report["datagrams_per_second"])
    table = Table("Million datagrams received a second on one lcore, by the format that leaves.",
                  ("Job", "Weir", "Share of relay"))
    table.rows += [(name, millions(each, 2), f"{ratio(each, rates['relay']):.0%}")
                   for name, each in rates.items()]
    return table

"""From file to file, as whole processes on one core, beside the peers that are installed."""

import ctypes.util
import mmap
import os
import shutil
import struct
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import nfdump
from checks import fault_in_totals
from derived import SIZES
from harness import WEIR, Run, Table, millions, output_of, progress, ratio, require
from jobs import AGGREGATE, ANONYMIZE, RELAY, SELECT, WIDE, Job, between
from sender import Sender
from totals import add_up, sets_of

# Enough passes that the start of a process counts for little; Crypto-PAn takes the peer seconds.
PASSES = {RELAY: 5, SELECT: 5, AGGREGATE: 5, WIDE: 5,
          replace(ANONYMIZE, totals=("isp", RELAY.name)): 1}
NFDUMP_KEYS = {AGGREGATE.name: "srcip4/24,dstas", WIDE.name: "srcip,dstip"}
IPFIXCOL2_STEPS = {
    RELAY.name: None,
    SELECT.name: ("filter", "<expr>protocolIdentifier == 6 and destinationTransportPort in "
                            "[80, 443] and sourceIPv4Address 100.64.0.0/15</expr>"),
    ANONYMIZE.name: ("anonymization", f"<type>CryptoPAn</type><key>{'k' * 32}</key>")}


@dataclass
class Contender:
    name: str
    command: Sequence[object]
    totals: Callable[[Path], Counter[str]] = add_up
    rates: list[float] = field(default_factory=list)


def repeated(run: Run, passes: int) -> Path:
    """The workload as an IPFIX file, so many times over, with sequence numbers that go on."""
    target = run.scratch / f"{passes}.ipfix"
    if target.exists():
        return target
    octets = bytearray((run.cache / "isp.ipfix").read_bytes())
    messages = [(domain, len(body) // SIZES[set_id][1] if set_id in SIZES else 0, 20 + len(body))
                for domain, set_id, body in sets_of(bytes(octets))]
    sequences: Counter[bytes] = Counter()
    with target.open("wb") as file:
        for _ in range(passes):
            at = 0
            for domain, records, size in messages:
                struct.pack_into("!I", octets, at + 8, sequences[domain])
                sequences[domain] += records
                at += size
            file.write(octets)
    return target


def _ipfixcol2(run: Run, job: Job, source: Path, result: Path) -> Contender:
    def plugin(role: str, name: str, settings: str) -> str:
        return (f"<{role}Plugins><{role}><name>{role}</name><plugin>{name}</plugin>"
                f"<params>{settings}</params></{role}></{role}Plugins>")

    step = IPFIXCOL2_STEPS[job.name]
    config = run.scratch / "ipfixcol2.xml"
    config.write_text(f"<ipfixcol2>{plugin('input', 'ipfix', f'<path>{source}</path>')}"
                      f"{plugin('intermediate', *step) if step else ''}"
                      f"{plugin('output', 'ipfix', f'<filename>{result}</filename>')}</ipfixcol2>")
    # Weir has jemalloc too, and the peer gains much by it.
    preload = f"LD_PRELOAD={ctypes.util.find_library('jemalloc') or ''}"
    return Contender("ipfixcol2", ["env", preload, "ipfixcol2", "-c", config])


def _nfdump(run: Run, job: Job, passes: int, result: Path) -> Contender:
    """It is given records that nfcapd has already decoded."""
    decoded, copies = run.scratch / "decoded", run.scratch / job.name
    if not decoded.exists():
        address = "127.0.0.1", nfdump.free_port()
        with nfdump.nfcapd([], address, decoded):
            Sender(run.cache / "isp.ipfix", run.records).send(address, 250_000)
    copies.mkdir()
    for number, file in enumerate(passes * sorted(decoded.iterdir())):
        os.link(file, copies / f"nfcapd.{number:02}")

    def totals(path: Path) -> Counter[str]:
        sums = nfdump.totals_of(path)
        keys = output_of("nfdump", "-r", path, "-q", "-o", "fmt:%pr").count("\n")
        sums["flows"], sums["records"] = sums["records"], keys
        return sums

    return Contender("nfdump", ["nfdump", "-R", copies, "-A", NFDUMP_KEYS[job.name], "-w", result,
                                "ipv4"], totals)


def _contenders(run: Run, job: Job, passes: int, result: Path) -> Iterator[Contender]:
    source = repeated(run, passes)
    config = run.configure(between(job, f'url = "file:{source}";', str(result)))
    yield Contender("Weir", [WEIR, "run", config])
    if job.name in IPFIXCOL2_STEPS and shutil.which("ipfixcol2"):
        yield _ipfixcol2(run, job, source, result)
    if job.name in NFDUMP_KEYS and shutil.which("nfdump") and shutil.which("nfcapd"):
        yield _nfdump(run, job, passes, result)
    if job is RELAY:
        yield Contender("dd", ["dd", f"if={source}", f"of={result}", "bs=256k"])


def warm_memory() -> None:
    """A hypervisor may take back what lies free. Whoever came first would pay for its return."""
    with mmap.mmap(-1, 1 << 30, flags=mmap.MAP_PRIVATE | mmap.MAP_POPULATE):
        pass


def measure(run: Run) -> Table:
    table = Table("Million records a second from file to file, as a whole process on one core.",
                  ("Job", "Weir", "Against", "Its rate", "Times"))
    result = run.scratch / "result"
    for job, passes in PASSES.items():
        progress(f"{job.name}, from file to file")
        weir, *others = contenders = list(_contenders(run, job, passes, result))
        for each in contenders:
            output_of(*each.command)
            require(fault_in_totals(job, run.cache, each.totals(result), passes),
                    f"{job.name} by {each.name}")
            result.unlink()
        for each in contenders * run.rounds:
            warm_memory()
            began = time.perf_counter()
            output_of("taskset", "-c", run.cpu, *each.command)
            each.rates.append(passes * run.records / (time.perf_counter() - began))
            result.unlink()
        table.rows += [(job.name, millions(weir.rates), each.name, millions(each.rates, 2),
                        f"{ratio(weir.rates, each.rates):.1f}")
                       for each in others] or [(job.name, millions(weir.rates), "-", "-", "-")]
    return table

"""`weir query` against nfdump, each on its own compressed archive of the same flows."""

import json
import resource
import shutil
import statistics
import subprocess
import time
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import nfdump
from harness import WEIR, Run, Table, output_of, progress, ratio, require

FILES = 20  # each has five minutes, and as many flows as a workload
START = 1_700_000_100
ARCHIVE = """inputs = ( {{ name = "in"; url = "file:-"; }} );
outputs = ( {{ name = "out"; url = "file:{}/%H%M.ipfix.zst"; rotate = "5m"; }} );
pipelines = ( {{ name = "all"; from = ["in"]; to = ["out"]; }} );"""
Rows = list[list[str]]


@dataclass
class Contender:
    command: Sequence[object]
    rows_in: Callable[[Rows], Rows]
    seconds: list[float] = field(default_factory=list)
    processor_seconds: list[float] = field(default_factory=list)

    def answer(self) -> Rows:
        lines = output_of(*self.command).splitlines()
        return self.rows_in([[cell.strip() for cell in line.split(",")] for line in lines])

    def time(self) -> None:
        def used() -> float:
            return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])

        began, before = time.perf_counter(), used()
        subprocess.run(list(map(str, self.command)), stdout=subprocess.DEVNULL, check=True)
        self.seconds.append(time.perf_counter() - began)
        self.processor_seconds.append(used() - before)

    def medians(self) -> tuple[str, str]:
        return (f"{statistics.median(self.seconds):.2f}",
                f"{statistics.median(self.processor_seconds):.2f}")


def _generator(run: Run, number: int) -> list[str]:
    return [str(word) for word in (WEIR, "gen", "--records", run.records, "--seed", 1 + number,
                                   "--start", START + 300 * number)]


def _capture(run: Run, number: int, target: Path) -> None:
    """One file of nfcapd's, with the totals that the generator has sent."""
    folder = run.scratch / "nfcapd"
    for rate in 400_000, 100_000, 25_000:
        address = "127.0.0.1", nfdump.free_port()
        with nfdump.nfcapd([], address, folder):
            sent = json.loads(output_of(*_generator(run, number), "--rate", rate,
                                        "--send", "%s:%d" % address))
        del sent["datagrams"]
        is_whole = nfdump.totals_of(folder) == sent
        if is_whole:
            output_of("nfdump", "-R", folder, "-y", "-w", target)  # LZ4, its fastest
        shutil.rmtree(folder)
        if is_whole:
            return
    require("it has lost flows at every rate", "nfcapd")


def _archives(run: Run) -> tuple[Path, Path]:
    """nfcapd takes its flows in real time, so its files are kept for the next run."""
    own, peers, kept = run.scratch / "weir", run.scratch / "nfdump", run.cache / "nfdump"
    config = run.configure(ARCHIVE.format(own))
    kept.mkdir(exist_ok=True)
    for number in range(FILES):
        progress(f"archives, file {number + 1} of {FILES}")
        with subprocess.Popen([*_generator(run, number), "-o", "-"], stdout=subprocess.PIPE) as gen:
            subprocess.run([WEIR, "run", config], stdin=gen.stdout, stdout=subprocess.DEVNULL,
                           check=True)
        if not (kept / f"nfcapd.{number:02}").exists():
            _capture(run, number, kept / f"nfcapd.{number:02}")
    shutil.copytree(kept, peers)
    totals, = output_of(WEIR, "query", own, "--sum", "flows,bytes,packets",
                        "--format", "csv").splitlines()[1:]
    found = Counter(dict(zip(("records", "octets", "packets"), map(int, totals.split(",")))))
    require(None if found == nfdump.totals_of(peers) else f"they differ; remove {kept}",
            "the totals of the archives")
    return own, peers


def _top(own: Path, peers: Path, end: str) -> tuple[Contender, Contender]:
    return (Contender([WEIR, "query", own, "--by", end, "--top", 10, "--format", "csv"],
                      lambda rows: rows[1:]),
            Contender(["nfdump", "-R", peers, "-s", f"{end}ip/bytes", "-n", 10, "-o", "csv"],
                      lambda rows: [[row[n] for n in (4, 9, 7, 5)] for row in rows[1:11]]))


def _host(own: Path, peers: Path, host: str) -> tuple[Contender, Contender]:
    return (Contender([WEIR, "query", own, "--filter", f"host == {host}", "--format", "csv",
                       "--columns", "flowStartMilliseconds,src,sport,dst,dport,packets,bytes"],
                      lambda rows: sorted(row[1:] for row in rows[1:])),
            Contender(["nfdump", "-R", peers, "-q", "-N", "-o", "fmt:%ts,%sa,%sp,%da,%dp,%pkt,%byt",
                       f"host {host}"], lambda rows: sorted(row[1:] for row in rows)))


def measure(run: Run) -> Table:
    table = Table("Queries need nfdump and nfcapd.",
                  ("Query", "Rows", "Weir", "Its processor time", "nfdump", "Its processor time",
                   "Times as fast"))
    if not (shutil.which("nfdump") and shutil.which("nfcapd")):
        return table
    own, peers = _archives(run)
    sizes = [sum(each.stat().st_size for each in folder.iterdir()) / 1e6 for folder in (own, peers)]
    table.caption = (f"Seconds for a query of {FILES * run.records:,} flows, on all cores. Weir's "
                     f"archive has {sizes[0]:.0f} MB (zstd), and nfdump's {sizes[1]:.0f} MB (LZ4).")
    subscriber = output_of(WEIR, "query", min(own.iterdir()), "--filter", "src in 0.0.0.0/0",
                           "--columns", "src").split()[1]
    for name, (weir, peer) in {"top 10 sources": _top(own, peers, "src"),
                               "top 10 destinations": _top(own, peers, "dst"),
                               "flows of a subscriber": _host(own, peers, subscriber),
                               "flows of a busy server": _host(own, peers, "198.18.0.100")}.items():
        progress(name)
        rows = weir.answer()
        require(None if rows and rows == peer.answer() else "the answers differ", name)
        for each in (weir, peer) * run.rounds:
            each.time()
        table.rows.append((name, f"{len(rows):,}", *weir.medians(), *peer.medians(),
                           f"{ratio(peer.seconds, weir.seconds):.1f}"))
    shutil.rmtree(own)
    shutil.rmtree(peers)
    return table

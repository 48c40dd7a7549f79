"""How long a worker stays away from its RX queue while tables grow, intervals close, exporters end
and the configuration is reloaded."""

import statistics
from dataclasses import dataclass, replace
from pathlib import Path
from socket import inet_aton

from captures import FILE_HEADER, IP, PAYLOAD, frames_of, packet, reframe
from harness import Run, Table, progress, require
from in_memory import require_no_loss
from jobs import (CUSTOMERS, MANY_EXPORTERS, MANY_KEYS, PAIR, REGEX, RELAY, Job, aggregate,
                  on_a_port)

VISITOR = "203.0.113.1"


@dataclass(frozen=True)
class Event:
    name: str
    job: Job
    reload: str | None = None  # the configuration that follows
    closes: bool = False  # whether all of its keys must have left once before the end
    saves: bool = False  # whether its table must have been saved before the end
    has_visitor: bool = False  # an exporter whose session ends in each pass over the capture


def _many_keys(timing: str) -> Job:
    return replace(MANY_KEYS, steps=f"( {aggregate(PAIR, timing)} )")


def _with_other_outputs(job: Job) -> str:
    url = 'url = "udp://192.0.2.200'
    return on_a_port(job).replace(url, f"mtu = 1400; {url}")


EVENTS = (
    Event("None: a relay", RELAY),
    Event("A table grows to 10 million keys, and its interval closes",
          _many_keys('interval = "60s"; grace = "1s"'), closes=True),
    Event("A table grows to 10 million flows, which time out",
          _many_keys('active = "2s"; idle = "2s"; clock = "arrival"'),
          closes=True),
    Event("A table grows to 10 million keys, and is saved every second",
          _many_keys('interval = "60s"; grace = "1h"; persist = "1s"'), saves=True),
    Event("A reload flushes 10 million keys", MANY_KEYS, on_a_port(RELAY)),
    Event("A reload adds 1,000 patterns", replace(REGEX, steps="( )"), on_a_port(REGEX)),
    Event("A reload adds 1,000 customers", RELAY, on_a_port(CUSTOMERS)),
    Event("A reload removes 1,000 customers", CUSTOMERS, on_a_port(RELAY)),
    Event("A reload replaces their outputs", CUSTOMERS, _with_other_outputs(CUSTOMERS)),
    Event("A reload replaces the output of 10,000 exporters", MANY_EXPORTERS,
          _with_other_outputs(MANY_EXPORTERS)),
    Event("None: 1,000 customers", CUSTOMERS),
    Event("An exporter of 1,000 customers ends", CUSTOMERS, has_visitor=True),
)


def _with_visitor(run: Run, capture: Path) -> Path:
    """First comes a copy of all that one exporter sends, from an address that is then silent."""
    octets = capture.read_bytes()
    frames = list(frames_of(octets))
    source = slice(IP + 12, IP + 16)
    copies = [packet(stamp, reframe(frame[:source.start] + inet_aton(VISITOR) + frame[source.stop:],
                                    frame[PAYLOAD:]))
              for stamp, frame in frames if frame[source] == frames[0][1][source]]
    copies.append(copies[0])  # its templates, which then last as long as its session
    path = run.scratch / "visitor.pcap"
    path.write_bytes(b"".join((octets[:FILE_HEADER], *copies, octets[FILE_HEADER:])))
    return path


def _observe(run: Run, event: Event) -> tuple[int, int]:
    options: list[object] = ["--gaps", "--seconds", 5 if event.closes or event.saves else 1]
    if event.reload:
        (run.cache / "next.conf").write_text(event.reload)
        options += "--reload", run.cache / "next.conf"
    config, capture = on_a_port(event.job), run.cache / f"{event.job.traffic}.pcap"
    if event.has_visitor:
        # So short that its records are still gathered when it ends, as those of a connection are.
        rule = f'exporters = ( {{ address = "{VISITOR}"; template_lifetime = "20ms"; }} );'
        config = config.replace('name = "in";', f'name = "in"; {rule}')
        capture = _with_visitor(run, capture)
    report = run.bench(config + event.saves * 'state_dir = "state";', capture, *options)
    require("its table was not saved" if event.saves and
            report["counters"]["state"]["table_writes"] == 0 else None, event.name)
    has_ended = report["counters"]["inputs"]["in"]["sessions_expired"] != 0
    require("no exporter ended" if event.has_visitor and not has_ended else None, event.name)
    if not event.reload:
        require_no_loss(event.job, report)
    outputs = report["counters"]["outputs"].values()
    sent = sum(each["records"] for each in outputs)
    require(None if sent == sum(each["records_in"] for each in outputs) else "records were lost",
            event.name)
    # The end flushes each key once more.
    require("its keys did not leave in time" if event.closes and sent <= 10 * run.records else None,
            event.name)
    return report["longest_gap_nanoseconds"], report["longest_faultless_gap_nanoseconds"]


def measure(run: Run) -> Table:
    table = Table("The longest gap between two polls, in milliseconds of the worker's own time.",
                  ("Event", "Median round", "Worst round", "Worst without a page fault"))
    for event in EVENTS:
        progress(event.name)
        gaps, faultless = zip(*(_observe(run, event) for _ in range(run.rounds)))
        figures = statistics.median(gaps), max(gaps), max(faultless)
        table.rows.append((event.name, *(f"{each / 1e6:.2f}" for each in figures)))
    return table

"""What a large table, list or set of patterns costs in memory, and in time at the start."""

import os
import subprocess
import time
from dataclasses import replace

from harness import WEIR, Run, Table, require
from jobs import ALL_JOBS, MANY_EXPORTERS, MANY_KEYS, PAIR, REGEX, RELAY, Job, aggregate, between

NOTHING = '( { select = "has mplsTopLabelTTL"; } )'


def _cost(run: Run, job: Job) -> tuple[int, float]:
    """The peak of resident memory and the time of one pass over the job's capture."""
    config = run.configure(between(job, f'url = "file:{job.traffic}.pcap";', os.devnull))
    # A child of this process would begin with its peak.
    words = ["time", "--format=%M", "taskset", "-c", run.cpu, WEIR, "run", config]
    began = time.monotonic()
    done = subprocess.run(list(map(str, words)), capture_output=True, text=True, check=False)
    require(done.stderr if done.returncode else None, job.name)
    return 1024 * int(done.stderr.split()[-1]), time.monotonic() - began


def measure(run: Run) -> Table:
    timeouts = f"""( {aggregate(PAIR, 'idle = "60s"')} )"""
    patterns = len((run.cache / "many.patterns").read_text().splitlines())
    cases = [(ALL_JOBS["keys_1m"], run.records, "key"),
             (MANY_KEYS, 10 * run.records, "key"),
             (replace(MANY_KEYS, name="keys_10m_timeouts", steps=timeouts), 10 * run.records,
              "key"),
             (ALL_JOBS["prefixes_1m"], run.records, "prefix"),
             (REGEX, 1000, "pattern"),
             (ALL_JOBS["patterns_10000"], patterns, "pattern"),
             (MANY_EXPORTERS, 10_000, "exporter")]
    table = Table("The peak of memory, and the time from start to end, beyond those of reading.",
                  ("Job", "For each", "Octets", "Microseconds"))
    for job, count, unit in cases:
        memory, seconds = _cost(run, job)
        base = RELAY if job is MANY_EXPORTERS else replace(job, steps=NOTHING)
        base_memory, base_seconds = _cost(run, base)
        table.rows.append((job.name, unit, f"{(memory - base_memory) / count:,.0f}",
                           f"{(seconds - base_seconds) / count * 1e6:,.2f}"))
    return table

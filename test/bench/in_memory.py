"""Checks the result of each job, then times it with `weir bench` beside its yardstick."""

import statistics
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from checks import fault_of
from harness import WEIR, Run, Table, millions, output_of, progress, ratio, require
from jobs import (AGGREGATE, ALL_JOBS, ANONYMIZE, EXTREME_JOBS, JOBS, REGEX, RELAY, SELECT, Job,
                  on_a_port, on_files)

ON_TWO_LCORES = RELAY, SELECT, AGGREGATE, REGEX, ANONYMIZE
CEILING_FILES = "isp.ipfix", "dpi.ipfix", "dpi.patterns"


@dataclass
class Samples:
    """One entry for each round."""

    weir: list[float] = field(default_factory=list)
    yardstick: list[float] = field(default_factory=list)
    baseline: list[float] = field(default_factory=list)
    two_lcores: list[float] = field(default_factory=list)
    datagrams: list[float] = field(default_factory=list)
    allocated: list[int] = field(default_factory=list)


def yardstick(job: Job) -> Job | None:
    """The job of Weir's own that this one is held against, unless it has a ceiling."""
    return None if job in (*JOBS, ANONYMIZE) else ALL_JOBS[job.ceiling]


def _check(run: Run, job: Job) -> None:
    result = run.cache / ("out.pcap" if job.customers else "out.ipfix")
    if job.customers:
        run.bench(on_a_port(job), run.cache / f"{job.traffic}.pcap", "--passes", 1,
                  "--write", result)
    else:
        output_of(WEIR, "run", run.configure(on_files(job)))
    require(fault_of(job, run.cache, result), job.name)
    result.unlink()
    progress(f"{job.name}: the result is right")


def require_no_loss(job: Job, report: Any) -> None:
    """Every frame was a datagram, each of its records entered a pipeline, and all that reached an
    output was sent."""
    counters = report["counters"]
    taken, outputs = counters["inputs"]["in"], counters["outputs"].values()
    sent = sum(each["records"] for each in outputs)
    pairs = {"frames and messages": (counters["ports"]["p0"]["frames"], taken["messages"]),
             "records due and sent": (sum(each["records_in"] for each in outputs), sent),
             "records received and processed": (taken["records"], sent if job.customers else
                                                counters["pipelines"]["to-out"]["records_in"])}
    for what, (one, other) in pairs.items():
        require(None if one == other else f"{what} differ: {one:,} and {other:,}", job.name)


def _time(run: Run, job: Job, cpus: Sequence[int] = (), weir: Path = WEIR) -> Any:
    report = run.bench(on_a_port(job), run.cache / f"{job.traffic}.pcap", "--seconds", run.seconds,
                       cpus=cpus, weir=weir)
    require_no_loss(job, report)
    return report


def measure(run: Run, jobs: Sequence[Job], with_two_lcores: bool) -> dict[Job, Samples]:
    samples = {job: Samples() for job in jobs}
    for job in jobs:
        _check(run, job)
    for number in range(run.rounds):
        progress(f"Round {number + 1} of {run.rounds}")
        for job, sample in samples.items():
            ceilings = {} if yardstick(job) else run.ceilings("ceiling", *CEILING_FILES)
            report = _time(run, job)
            sample.weir.append(report["records_per_second"])
            sample.datagrams.append(report["datagrams_per_second"])
            if report["allocated_bytes"] is not None:
                sample.allocated.append(report["allocated_bytes"])
            if other := yardstick(job):
                sample.yardstick.append(samples[other].weir[-1])
            elif job.ceiling in ceilings:  # that of anonymize needs VAES
                sample.yardstick.append(ceilings[job.ceiling])
            if run.baseline:
                sample.baseline.append(_time(run, job, weir=run.baseline)["records_per_second"])
            if with_two_lcores and job in ON_TWO_LCORES and run.other_cpu is not None:
                report = _time(run, job, [run.cpu, run.other_cpu])
                sample.two_lcores.append(report["records_per_second"])
    return samples


def tables(samples: dict[Job, Samples]) -> list[Table]:
    has_baseline = any(sample.baseline for sample in samples.values())
    first = "Job", "Weir", *(["Times the baseline"] if has_baseline else [])
    reference = Table("Million records a second on one lcore.",
                      (*first, "Ceiling", "Share", "Two lcores, times one"))
    steps = Table("The other steps.", (*first, "Against", "Share", "Octets allocated"))
    extremes = Table("At the extremes.", (*first, "Against", "Share", "Million datagrams"))
    for job, sample in samples.items():
        share = f"{ratio(sample.weir, sample.yardstick):.0%}" if sample.yardstick else "-"
        gain = [f"{ratio(sample.weir, sample.baseline):.2f}"] if has_baseline else []
        start = job.name, millions(sample.weir), *gain
        if yardstick(job) is None:
            scaling = f"{ratio(sample.two_lcores, sample.weir):.2f}" if sample.two_lcores else "-"
            ceiling = millions(sample.yardstick) if sample.yardstick else "-"
            reference.rows.append((*start, ceiling, share, scaling))
        elif job in EXTREME_JOBS:
            extremes.rows.append((*start, job.ceiling, share, millions(sample.datagrams)))
        else:
            allocated = f"{statistics.median_high(sample.allocated):,}" if sample.allocated else "-"
            steps.rows.append((*start, job.ceiling, share, allocated))
    return [table for table in (reference, steps, extremes) if table.rows]

"""Checks the results of the reference jobs, then measures each against its ceiling on one core."""

import argparse
import hashlib
import json
import os
import statistics
import subprocess
import sys
from dataclasses import dataclass, field
from pathlib import Path

from checks import fault_of
from derived import derive
from jobs import ALL_JOBS, JOBS, NETFLOW9_RELAY, RELAY, Job, on_a_port, on_files
from netflow9 import re_encode

ROOT = Path(__file__).resolve().parents[2]
WEIR = Path(os.environ.get("WEIR", ROOT / "build/weir")).resolve()
ROUTES = 1_200_000  # a full Internet table


@dataclass
class Samples:
    """One entry for each round."""

    weir: list[float] = field(default_factory=list)
    ceiling: list[float] = field(default_factory=list)
    allocated: list[int] = field(default_factory=list)


def progress(text: str) -> None:
    print(text, file=sys.stderr)


def output_of(*arguments: object) -> str:
    words = [str(argument) for argument in arguments]
    done = subprocess.run(words, capture_output=True, text=True, check=False)
    if done.returncode != 0:
        sys.exit(f"{' '.join(words)} failed:\n{done.stderr}")
    return done.stdout


def prepare(reference: Path, records: int) -> Path:
    """Makes the workloads and the ceiling, unless these very sources have made them before."""
    generator, ceiling = reference / "workload.py", reference / "ceiling.cpp"
    if not (generator.is_file() and ceiling.is_file()):
        sys.exit(f"{reference} does not hold workload.py and ceiling.cpp; name the folder that "
                 "does. For a figure without them, see 'weir gen' and 'weir bench'.")
    sources = generator, ceiling, *map(Path(__file__).with_name, ("netflow9.py", "derived.py"))
    digest = hashlib.sha256(b"".join(source.read_bytes() for source in sources)).hexdigest()
    cache = ROOT / "build" / "bench" / f"{records}-{digest[:12]}"
    if not (cache / "complete").exists():
        progress(f"Making the workloads and the ceiling in {cache}")
        cache.mkdir(parents=True, exist_ok=True)
        for kind in sorted({job.traffic for job in JOBS}):
            output_of(sys.executable, generator, kind, cache / kind, "--records", records)
        re_encode(cache / f"{RELAY.traffic}.pcap", cache / f"{NETFLOW9_RELAY.traffic}.pcap")
        derive(cache, ROUTES)
        output_of("g++", "-O3", "-march=native", ceiling, "-lhs", "-o", cache / "ceiling")
        (cache / "complete").touch()
    return cache


def configure(cache: Path, text: str) -> Path:
    path = cache / "job.conf"
    path.write_text(text)
    return path


def bench(cache: Path, job: Job, cpu: int, *options: object) -> str:
    return output_of(WEIR, "bench", configure(cache, on_a_port(job)), cache / f"{job.traffic}.pcap",
                     "--json", *options, "--", "--lcores", f"0@{cpu}")


def check(cache: Path, job: Job, cpu: int) -> None:
    result = cache / ("out.pcap" if job.customers else "out.ipfix")
    if job.customers:
        bench(cache, job, cpu, "--passes", 1, "--write", result)
    else:
        output_of(WEIR, "run", configure(cache, on_files(job)))
    if fault := fault_of(job, cache, result):
        sys.exit(f"{job.name}: {fault}")
    result.unlink()
    progress(f"{job.name}: the result is right")


def yardstick(job: Job) -> Job | None:
    """The job of Weir's own that this one is held against, unless it has a ceiling."""
    own = job.ceiling != job.name and job not in JOBS
    return ALL_JOBS[job.ceiling] if own else None


def measure_round(cache: Path, cpu: int, seconds: float, samples: dict[Job, Samples]) -> None:
    lines = output_of("taskset", "-c", cpu, cache / "ceiling", cache / "isp.ipfix",
                      cache / "dpi.ipfix", cache / "dpi.patterns").splitlines()
    ceilings = {name: float(rate) for name, rate in map(str.split, lines)}
    for job, sample in samples.items():
        report = json.loads(bench(cache, job, cpu, "--seconds", seconds))
        outputs = report["counters"]["outputs"].values()
        sent = sum(each["records"] for each in outputs)
        due = (report["counters"]["inputs"]["in"]["records"] if job.customers
               else sum(each["records_in"] for each in outputs))
        if sent != due:
            sys.exit(f"{job.name} sent {sent:,} of {due:,} records while it was timed")
        if other := yardstick(job):
            sample.ceiling.append(samples[other].weir[-1])
        elif job.ceiling in ceilings:  # that of anonymize needs VAES
            sample.ceiling.append(ceilings[job.ceiling])
        sample.weir.append(report["records_per_second"])
        if report["allocated_bytes"] is not None:
            sample.allocated.append(report["allocated_bytes"])


def print_table(samples: dict[Job, Samples]) -> None:
    print("| Job | Weir | Against | Its rate | Share | Octets allocated |")
    print("|---|--:|---|--:|--:|--:|")
    for job, sample in samples.items():
        weir, comparison = statistics.median(sample.weir), "- | - | -"
        if sample.ceiling:
            ceiling = statistics.median(sample.ceiling)
            against = f"Weir's {job.ceiling}" if yardstick(job) else "ceiling"
            comparison = f"{against} | {ceiling / 1e6:.1f} | {weir / ceiling:.0%}"
        allocated = f"{statistics.median_high(sample.allocated):,}" if sample.allocated else "-"
        print(f"| {job.name} | {weir / 1e6:.1f} | {comparison} | {allocated} |")


def job_list(text: str) -> list[Job]:
    """The named jobs and those that they are held against, in the usual order."""
    wanted = set()
    for name in text.split(","):
        job = ALL_JOBS.get(name)
        if job is None:
            raise argparse.ArgumentTypeError(f"'{name}' is not one of {', '.join(ALL_JOBS)}")
        while job:
            wanted.add(job)
            job = yardstick(job)
    return [job for job in ALL_JOBS.values() if job in wanted]


def positive(text: str) -> int:
    if int(text) < 1:
        raise ValueError(text)
    return int(text)


def main() -> None:
    cpus = sorted(os.sched_getaffinity(0))
    parser = argparse.ArgumentParser(prog="scripts/bench", description=__doc__,
                                     formatter_class=argparse.ArgumentDefaultsHelpFormatter)
    parser.add_argument("folder", nargs="?", type=Path, default=ROOT.parent / "shared" / "bench",
                        help="where workload.py and ceiling.cpp are")
    parser.add_argument("--records", type=positive, default=1_000_000, help="in each workload")
    parser.add_argument("--rounds", type=positive, default=3, help="of the ceiling, then Weir")
    parser.add_argument("--seconds", type=float, default=2, help="for each job in each round")
    parser.add_argument("--cpu", type=int, choices=cpus, metavar="N", default=cpus[-1],
                        help="the processor for both")
    parser.add_argument("--jobs", type=job_list, metavar="NAME,...", default=",".join(ALL_JOBS),
                        help="only these, and those that they are held against")
    options = parser.parse_args()

    cache = prepare(options.folder, options.records)
    samples = {job: Samples() for job in options.jobs}
    for job in samples:
        check(cache, job, options.cpu)
    for number in range(options.rounds):
        progress(f"Round {number + 1} of {options.rounds}")
        measure_round(cache, options.cpu, options.seconds, samples)
    print(f"Million input records a second on one core, median of {options.rounds}, with "
          f"{options.records:,} records in a loop.\n")
    print_table(samples)


if __name__ == "__main__":
    main()

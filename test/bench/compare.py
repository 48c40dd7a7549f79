"""Measures Weir against the ceilings, itself and the peers on the PATH, and checks every result."""

import argparse
import os
import tempfile
from collections.abc import Callable, Collection
from pathlib import Path

import chart
import cliffs
import edges
import files
import footprint
import formats
import gaps
import in_memory
import live
import query
import routes
import transports
from harness import ROOT, Run, progress
from jobs import ALL_JOBS, ANONYMIZE, EXTREME_JOBS, JOBS, NETFLOW9_RELAY, STEP_JOBS, Job
from prepare import prepare

JOBS_OF = {"reference": (*JOBS, ANONYMIZE), "steps": (NETFLOW9_RELAY, *STEP_JOBS),
           "extremes": EXTREME_JOBS}
OTHER_PARTS = {"memory": footprint.measure, "gaps": gaps.measure, "files": files.measure,
               "formats": formats.measure, "query": query.measure, "edges": edges.measure,
               "transports": transports.measure, "cliffs": cliffs.measure,
               "routes": routes.measure, "live": live.measure}
PARTS = *JOBS_OF, *OTHER_PARTS


def with_yardsticks(names: list[str]) -> list[Job]:
    """The named jobs and those that they are held against, in the usual order."""
    wanted = set()
    for name in names:
        job: Job | None = ALL_JOBS[name]
        while job:
            wanted.add(job)
            job = in_memory.yardstick(job)
    return [job for job in ALL_JOBS.values() if job in wanted]


def list_of(choices: Collection[str]) -> Callable[[str], list[str]]:
    def names(text: str) -> list[str]:
        for name in text.split(","):
            if name not in choices:
                raise argparse.ArgumentTypeError(f"'{name}' is not one of {', '.join(choices)}")
        return text.split(",")

    return names


def positive(text: str) -> int:
    if int(text) < 1:
        raise ValueError(text)
    return int(text)


def parse_options(cpus: list[int]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="scripts/bench", description=__doc__,
                                     formatter_class=argparse.ArgumentDefaultsHelpFormatter)
    parser.add_argument("folder", nargs="?", type=Path,
                        help="holds a workload.py and ceiling.cpp to use instead of Weir's own")
    parser.add_argument("--records", type=positive, default=1_000_000, help="in each workload")
    parser.add_argument("--rounds", type=positive, default=3, help="of the yardstick, then Weir")
    parser.add_argument("--seconds", type=float, default=2, help="for each job in each round")
    parser.add_argument("--cpu", type=int, choices=cpus, metavar="N", default=cpus[-1],
                        help="the processor for both")
    parser.add_argument("--scratch", type=Path, default="/dev/shm", metavar="FOLDER",
                        help="for the files of whole processes, about 3 GB")
    parser.add_argument("--cache", type=Path, default=ROOT / "build/bench", metavar="FOLDER",
                        help="keeps the workloads and the compiled ceilings")
    parser.add_argument("--baseline", type=Path, metavar="BINARY",
                        help="another build of Weir to compare with, such as the latest release")
    parser.add_argument("--chart", type=Path, metavar="SVG", help="draw the reference jobs")
    only = parser.add_mutually_exclusive_group()
    only.add_argument("--parts", type=list_of(PARTS), metavar="NAME,...", default=",".join(PARTS),
                      help="only these")
    only.add_argument("--jobs", type=list_of(ALL_JOBS), metavar="NAME,...",
                      help="only these, and those that they are held against")
    return parser.parse_args()


def main() -> None:
    cpus = sorted(os.sched_getaffinity(0))
    options = parse_options(cpus)
    parts = [] if options.jobs else options.parts
    if "live" in parts and os.geteuid() != 0:
        progress("The live part is left out, as it needs root.")
        parts.remove("live")
    jobs = with_yardsticks(options.jobs or
                           [job.name for part in parts for job in JOBS_OF.get(part, ())])
    with tempfile.TemporaryDirectory(prefix="weir-bench-", dir=options.scratch) as scratch:
        cache = prepare(options.folder, options.records, options.cache)
        run = Run(cache, options.records, options.rounds, options.seconds, options.cpu,
                  max(set(cpus) - {options.cpu}, default=None), Path(scratch).resolve(),
                  options.baseline and options.baseline.resolve())
        print(f"Workloads of {run.records:,} records; medians of {run.rounds} rounds.\n")
        if jobs:
            samples = in_memory.measure(run, jobs, with_two_lcores="reference" in parts)
            print(*in_memory.tables(samples), sep="\n", flush=True)
            if options.chart:
                chart.draw(samples, options.chart)
        for part in filter(parts.__contains__, OTHER_PARTS):
            print(OTHER_PARTS[part](run), flush=True)


if __name__ == "__main__":
    main()

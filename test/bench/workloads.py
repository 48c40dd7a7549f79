"""Makes the workloads and the ceiling, unless these very sources have made them before."""

import hashlib
import sys
from pathlib import Path

from derived import derive
from extremes import write_extremes
from harness import ROOT, output_of, progress
from jobs import JOBS, NETFLOW9_RELAY, RELAY
from netflow9 import re_encode

ROUTES = 1_200_000  # a full Internet table


def prepare(reference: Path, records: int) -> Path:
    generator, ceiling = reference / "workload.py", reference / "ceiling.cpp"
    if not (generator.is_file() and ceiling.is_file()):
        sys.exit(f"{reference} does not hold workload.py and ceiling.cpp; name the folder that "
                 "does. For a figure without them, see 'weir gen' and 'weir bench'.")
    own = map(Path(__file__).with_name, ("netflow9.py", "derived.py", "extremes.py"))
    digest = hashlib.sha256(b"".join(each.read_bytes() for each in (generator, ceiling, *own)))
    cache = ROOT / "build" / "bench" / f"{records}-{digest.hexdigest()[:12]}"
    if not (cache / "complete").exists():
        progress(f"Making the workloads and the ceiling in {cache}")
        cache.mkdir(parents=True, exist_ok=True)
        for kind in sorted({job.traffic for job in JOBS}):
            output_of(sys.executable, generator, kind, cache / kind, "--records", records)
        re_encode(cache / f"{RELAY.traffic}.pcap", cache / f"{NETFLOW9_RELAY.traffic}.pcap")
        derive(cache, ROUTES)
        write_extremes(cache, records)
        output_of("g++", "-O3", "-march=native", ceiling, "-lhs", "-o", cache / "ceiling")
        (cache / "complete").touch()
    return cache

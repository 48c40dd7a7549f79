"""Makes the workloads and the ceilings, unless these very sources have made them before."""

import hashlib
import shlex
import sys
from pathlib import Path

from derived import derive
from extremes import write_extremes
from harness import output_of, progress
from jobs import JOBS, NETFLOW9_RELAY, RELAY
from netflow9 import re_encode

HERE = Path(__file__).resolve().parent
ROUTES = 1_200_000  # a full Internet table
COMPILE = "g++", "-std=c++20", "-O3", "-march=native"


def _sources(folder: Path | None) -> tuple[Path, Path]:
    """Of the generator, and of the reference jobs' ceiling."""
    if folder is None:
        return HERE / "workload.py", HERE / "ceilings/ceiling.cpp"
    generator, ceiling = folder / "workload.py", folder / "ceiling.cpp"
    if not (generator.is_file() and ceiling.is_file()):
        sys.exit(f"{folder} does not hold workload.py and ceiling.cpp; name a folder that does, "
                 "or none for those of the repository.")
    return generator, ceiling


def prepare(folder: Path | None, records: int, caches: Path) -> Path:
    generator, ceiling = _sources(folder)
    edges = HERE / "ceilings/edges.cpp"
    own = (HERE / name for name in ("prepare.py", "netflow9.py", "derived.py", "extremes.py"))
    digest = hashlib.sha256(b"".join(map(Path.read_bytes, (generator, ceiling, edges, *own))))
    cache = caches.resolve() / f"{records}-{digest.hexdigest()[:12]}"
    if not (cache / "complete").exists():
        progress(f"Making the workloads and the ceilings in {cache}")
        cache.mkdir(parents=True, exist_ok=True)
        # Vectorscan answers to the same name.
        hyperscan = shlex.split(output_of("pkg-config", "--cflags", "--libs", "libhs"))
        output_of(*COMPILE, ceiling, *hyperscan, "-o", cache / "ceiling")
        output_of(*COMPILE, edges, "-o", cache / "edges")
        for kind in sorted({job.traffic for job in JOBS}):
            output_of(sys.executable, generator, kind, cache / kind, "--records", records)
        re_encode(cache / f"{RELAY.traffic}.pcap", cache / f"{NETFLOW9_RELAY.traffic}.pcap")
        # The table shrinks with a small workload, as the extremes do.
        derive(cache, min(ROUTES, ROUTES * records // 1_000_000))
        write_extremes(cache, records)
        (cache / "complete").touch()
    return cache

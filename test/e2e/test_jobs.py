"""The jobs of the reference workload give exactly the generator's totals, on every path."""

import json
import re
import shutil
import subprocess
import sys
from dataclasses import replace

import pytest

from checks import fault_of
from derived import derive
from extremes import write_extremes
from jobs import EXTREME_JOBS, JOBS, STEP_JOBS, on_a_port, on_files
from support import config, oracles
from support.paths import REFERENCE

RECORDS = 12_000
# Hyperscan needs seconds for the thousand patterns.
each_job = pytest.mark.parametrize("job", [
    pytest.param(job, id=job.name, marks=[pytest.mark.slow] if job.traffic == "dpi" else [])
    for job in JOBS])


@pytest.fixture(scope="module")
def workloads(tmp_path_factory):
    folder = tmp_path_factory.mktemp("workloads")
    for kind in ("isp", "dpi"):
        oracles.output_of(sys.executable, REFERENCE / "workload.py", kind, folder / kind,
                          "--records", RECORDS, "--repeat", 2)
    return folder


@each_job
@pytest.mark.parametrize("path", ["pcap", "ipfix", "dpdk"])
def test_totals(weir, workloads, job, path, lcores):
    shutil.copy(workloads / "dpi.patterns", weir.directory)
    traffic, steps = workloads / job.traffic, config.Text(job.steps)
    if path == "dpdk":
        result = weir.bench(config.on_port(steps), traffic.with_suffix(".pcap"), lcores)
        out = result.sent()
    else:
        result = weir.run(config.simple(f"file:{traffic}.{path}", steps=steps), lcores)
        out = result.file()

    truth = json.loads(traffic.with_suffix(".json").read_text())
    found = out.totals()
    if job.aggregates:
        found.update(keys=found["records"], records=sum(out.column("originalFlowsPresent")))
        assert len({tuple(record.raw[:-3]) for record in out.flows}) == found["keys"]
    assert found == truth[job.name]
    assert result.input["datagrams"] == truth["datagrams"]
    assert result.input["missed_records"] == 0


@pytest.fixture(scope="module")
def derived(tmp_path_factory):
    folder = tmp_path_factory.mktemp("derived")
    oracles.output_of(sys.executable, REFERENCE / "workload.py", "isp", folder / "isp",
                      "--records", 4000)
    derive(folder, routes=3000)
    return folder


@pytest.mark.parametrize("job", [
    pytest.param(job, id=job.name, marks=[pytest.mark.slow] if job.customers > 100 else [])
    for job in STEP_JOBS])
def test_the_other_steps_pass_the_checks_of_the_benchmark(weir, derived, job):
    shutil.copytree(derived, weir.directory, dirs_exist_ok=True)
    if job.customers:
        weir.bench(weir.write("job.conf", on_a_port(job)), derived / "isp.pcap")
        assert fault_of(job, derived, weir.directory / "out.pcap") is None
    else:
        weir.run(weir.write("job.conf", on_files(job)))
        assert fault_of(job, derived, weir.directory / "out.ipfix") is None
        weir.run(weir.write("job.conf", on_files(replace(job, steps="( )"))))
        assert fault_of(job, derived, weir.directory / "out.ipfix"), "a relay passes the check too"


@pytest.fixture(scope="module")
def extremes(tmp_path_factory):
    folder = tmp_path_factory.mktemp("extremes")
    for kind in ("isp", "dpi"):
        oracles.output_of(sys.executable, REFERENCE / "workload.py", kind, folder / kind,
                          "--records", 3000)
    write_extremes(folder, 3000)
    return folder


@pytest.mark.slow
def test_the_extremes_give_the_true_totals(weir, extremes):
    shutil.copytree(extremes, weir.directory, dirs_exist_ok=True)
    for job in EXTREME_JOBS:
        weir.run(weir.write("job.conf", on_files(job)))
        assert fault_of(job, extremes, weir.directory / "out.ipfix") is None, job.name


@pytest.mark.slow
def test_the_benchmark_checks_and_measures_against_both_ceilings(tmp_path):
    def rows(*choice):
        done = subprocess.run(
            [sys.executable, REFERENCE / "compare.py", "--records", "2000", "--rounds", "1",
             "--seconds", "0.05", "--cache", tmp_path, "--scratch", tmp_path, *choice],
            capture_output=True, text=True, timeout=300)  # the first run compiles the ceilings
        assert done.returncode == 0, done.stderr
        # So small a run may have no figure for Weir, but it has one for the ceiling.
        return re.findall(r"^\| (\w+) \| \S+ \| (?:[a-z][^|]+\| )?[\d.]+ \|", done.stdout,
                          re.MULTILINE)

    assert rows("--jobs", "relay") == ["relay"]
    assert rows("--parts", "edges") == ["json", "dump", "csv", "udp_send_segmented", "udp_receive",
                                        "file", "zstd", "zstd_archive"]

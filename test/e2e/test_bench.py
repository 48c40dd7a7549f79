"""`weir bench`, and what it shows of the DPDK path."""

import json

import pytest

from support import config, oracles
from support.config import aggregate, select
from support.decoder import bag
from support.runner import eal_options
from support.traffic import random_traffic

STEPS = {
    "relay": [],
    "select": [select("proto == tcp and dport in [80, 443] and src in 100.64.0.0/17")],
    "regex": [select("httpRequestHost ~ ['^video', 'site[0-9]\\.example$']")],
    "aggregate": [aggregate(["src/24/48", "bgpDestinationAsNumber"], grace="1h")],
    "strings": [aggregate(["httpRequestHost"], grace="1h")],
}


@pytest.fixture
def generated(weir):
    weir.gen("--output", "gen.pcap", "--records", 5000, "--hosts")
    return weir.directory / "gen.pcap"


@pytest.mark.slow
@pytest.mark.parametrize("job", STEPS)
def test_nothing_is_allocated_per_record(weir, generated, job):
    few, many = (weir.bench(config.on_port(STEPS[job]), generated, options=["--passes", passes])
                 .report for passes in (4, 404))
    if many["allocated_bytes"] is None:
        pytest.skip("this build does not use jemalloc")
    assert many["records"] - few["records"] == 2_000_000
    # One octet for each datagram would be over 100,000.
    assert many["allocated_bytes"] - few["allocated_bytes"] < 50_000


def test_a_timed_run_reports_its_rate(weir, generated, lcores):
    result = weir.bench(config.on_port(), generated, lcores, options=["--seconds", 0.3])
    report = result.report
    assert 0 < report["records"] <= result.input["records"] == result.output["records"]
    assert report["records_per_second"] == pytest.approx(
        report["records"] / report["seconds"], rel=0.001)


def test_records_leave_unchanged_in_valid_frames(weir, lcores):
    datagrams, flows = random_traffic(3000)
    out = weir.bench(config.on_port(), datagrams, lcores).sent()
    assert bag(out.flows) == bag(flows)
    assert oracles.tshark_totals(weir.directory / "out.pcap") == out.totals()


def test_file_outputs_are_left_alone(weir, generated):
    settings = config.on_port()
    settings["outputs"] = [config.file_link("out")]
    archive = weir.write("out.ipfix", b"precious")
    assert weir.bench(settings, generated).output["records"] == 5000
    assert archive.read_bytes() == b"precious"


def test_saved_intervals_are_left_alone(weir, generated):
    settings = {**config.on_port([aggregate(["proto"], persist="100ms", grace="1h")]),
                "state_dir": "state"}
    saved = weir.write("state/intervals/1-1.table", b"precious")
    state = weir.bench(settings, generated, options=("--seconds", 0.4)).counters["state"]
    assert state["table_writes"] > 0 and state["damaged_files"] == 0
    assert list(saved.parent.iterdir()) == [saved] and saved.read_bytes() == b"precious"


def test_traffic_to_no_input_is_a_failure(weir):
    weir.gen("--output", "gen.pcap", "--records", 100, "--destination", "192.0.2.100:9")
    weir.write("weir.conf", config.render(config.on_port()))
    result = weir.command("bench", "weir.conf", "gen.pcap", "--passes", 1, status=1)
    assert "no flow record reached an input" in result.stderr


def test_the_capture_is_never_overwritten(weir, generated):
    before = generated.read_bytes()
    weir.write("weir.conf", config.render(config.on_port()))
    weir.command("bench", "weir.conf", generated, "--write", "./gen.pcap", status=2)
    assert generated.read_bytes() == before


@pytest.mark.slow
def test_a_file_output_reuses_its_buffers(weir, generated):
    """They are made as the writer falls behind, up to a bound."""
    settings = {**config.on_port(), "outputs": [config.file_link("out")]}
    result = weir.bench(settings, generated, options=["--passes", 4000])
    if result.report["allocated_bytes"] is None:
        pytest.skip("this build does not use jemalloc")
    assert result.output["records"] == 20_000_000
    assert result.report["allocated_bytes"] < result.output["octets"] / 10


def test_neighbours_need_not_answer_nor_frames_be_tagged(weir, generated, lcores):
    settings = config.on_port()
    settings["ports"][0].update(neighbors=[], vlan=7, rx_queues=1, burst=64)
    assert weir.bench(settings, generated, lcores).output["records"] == 5000
    assert set(oracles.tshark(weir.directory / "out.pcap", "vlan.id")["vlan.id"]) == {"7"}


def test_a_reload_under_traffic_is_part_of_the_gaps(weir, lcores):
    """So many keys that the table's memory goes through the hands of the page keeper."""
    weir.gen("--output", "many.pcap", "--records", 60_000)
    wide = aggregate(["src", "dst", "sport", "dport"], grace="1h")
    weir.write("next.conf", config.render(config.on_port([select("proto == tcp")])))
    weir.write("weir.conf", config.render(config.on_port([wide])))
    report = json.loads(weir.command("bench", "weir.conf", "many.pcap", "--json", "--seconds", 0.05,
                                     "--gaps", "--reload", "next.conf",
                                     *eal_options(lcores)).stdout)
    output = report["counters"]["outputs"]["out"]
    assert report["counters"]["reloads"]["applied"] == 1
    assert 0 < report["longest_faultless_gap_nanoseconds"] <= report["longest_gap_nanoseconds"]
    assert 60_000 <= output["records"] == output["records_in"]


def test_a_refused_reload_fails_the_benchmark(weir, generated):
    weir.write("weir.conf", config.render(config.on_port()))
    result = weir.command("bench", "weir.conf", generated, "--seconds", 0.01, "--reload", "none",
                          status=1)
    assert "did not reload" in result.stderr

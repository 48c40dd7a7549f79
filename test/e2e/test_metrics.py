"""/metrics, and the same counters through DPDK's telemetry."""

import json
import re
import shutil
import signal
import socket
import subprocess
import tempfile
import time

import pytest

from support import config
from support.enrichment import enrich
from support.ipfix import Exporter, Template
from support.outages import TcpCollector
from support.runner import PATIENCE
from support.traffic import SMALL, small

FLOW = Template(300, "sourceIPv4Address", "destinationIPv4Address", "sourceTransportPort",
                "destinationTransportPort", "protocolIdentifier", "octetDeltaCount",
                "packetDeltaCount", "octetTotalCount")
PREFIXES = {"inputs": "input", "outputs": "output", "pipelines": "pipeline", "steps": "step",
            "groups": "group", "ports": "port", "lcores": "lcore"}


def send_flows(router, count):
    router.send(FLOW, *((f"10.0.0.{n}", "10.1.0.1", 1000, 80, 6, 100, 1, 100)
                        for n in range(count)), time=time.time())


def leaves(tree, path=()):
    for key, value in tree.items():
        if isinstance(value, dict):
            yield from leaves(value, (*path, key))
        elif isinstance(value, int):
            yield path, key, value


def test_every_counter_is_a_metric_that_promtool_accepts(site, lcores):
    site.settings["state_dir"] = "state"
    site.settings["ports"] = [{"name": "p-0", "device": "net_null0,no-rx=1",
                               "addresses": ["192.0.2.100/24"]}]
    site.settings["outputs"] += [config.file_link("a"), config.file_link("b"),
                                 {"name": "both", "group": "balance", "members": ["a", "b"]}]
    site.settings["pipelines"].append(config.pipeline("all.steps", ["in"], ["both"], [
        config.select("bytes > 2"), {"sample": {"method": "count", "one_in": 2}}, {"dedup": {}},
        {"biflow": {}}, config.aggregate(["sourceIPv4Address"])]))
    router = site.start(lcores).router()
    for skipped in (0, 0, 0, 0, 0, 7):
        router.flows(10, skipped)
    router.sender.sendto(b"no flow export", site.input)
    metrics = site.scrape_until(
        lambda metrics: metrics("output_records_total", output="out") == 60
        and metrics("input_datagrams_total", input="in") == 7
        and metrics("exporter_records_total", input="in", exporter="127.0.1.1") == 60, "all")
    result = site.running.stop()

    assert metrics("step_rejected_total", pipeline="all.steps", step="1.select") == 12
    assert {f"{where}.{reason}": value for (where, reason), value
            in metrics.by("losses_total", "where", "reason").items()} == result.losses == {
                "inputs.in.missed_records": 7, "inputs.in.unknown_protocol": 1}
    busy = metrics.by("lcore_busy_seconds_total", "lcore")
    assert 0 < max(busy.values()) < time.time() - metrics("start_time_seconds")
    for path, name, value in leaves(result.counters):
        labels = {PREFIXES[section]: each for section, each in zip(path[::2], path[1::2])}
        prefix = "_".join([*list(labels)[-1:], *path[2 * len(labels):]]).removesuffix("s")
        metric = f"{prefix}_{name}".replace("nanoseconds", "seconds").replace("megabits", "bytes")
        counted = metrics(f"{metric}_total", **labels)
        assert (counted, metrics(metric, **labels)).count(None) == 1, metric
        assert counted is None or counted == value or path[0] != "inputs", metric

    # Each help is shown alone, so none may lean on the one that is declared before it.
    helps = [each for line in re.findall(r"^# HELP \S+ (.*)", metrics.text, re.MULTILINE)
             for each in line.split(" | ")]
    leaning = re.compile(r"(The same|Likewise|(Of )?(those|these|them|that)|It|Its)\b", re.I)
    assert helps and list(filter(leaning.match, helps)) == []

    if not shutil.which("promtool"):
        pytest.skip("needs promtool")
    checked = subprocess.run(["promtool", "check", "metrics"], input=metrics.text, text=True,
                             capture_output=True)
    assert (checked.returncode, checked.stdout + checked.stderr) == (0, "")


def test_exporters_have_series_up_to_the_limit(site, lcores):
    site.settings["http"]["max_exporters"] = 2
    site.start(lcores)
    began = time.time()
    first = site.router(1)
    for skipped in (0, 0, 0, 0, 0, 9):
        first.flows(1, skipped)
    site.router(1, domain=2).flows(4)
    site.router(2).flows(20, skew=-3600)
    site.wait_for_metric("exporter_records_total", 20, input="in", exporter="127.0.1.2")
    for number in range(3, 13):
        site.router(number).flows(3)
    metrics = site.wait_for_metric("exporter_records_total", 30, input="in", exporter="other")

    assert metrics.by("exporter_records_total", "exporter") == {
        ("127.0.1.1",): 10, ("127.0.1.2",): 20, ("other",): 30}
    assert metrics.by("exporter_open_sessions", "exporter") == {
        ("127.0.1.1",): 2, ("127.0.1.2",): 1, ("other",): 10}
    assert metrics.by("exporter_missed_records_total", "exporter") == {("127.0.1.1",): 9}
    second = {"input": "in", "exporter": "127.0.1.2"}
    seen = metrics("exporter_last_seen_timestamp_seconds", **second)
    assert began - 0.1 <= seen <= time.time()
    assert -3601.1 - (seen - began) <= metrics("exporter_clock_skew_seconds", **second) <= -3599.9


def test_totals_outlast_sessions_however_short(site):
    site.settings["inputs"][0]["url"] = f"tcp://127.0.0.2:{site.port}"
    site.start()
    labels = {"input": "in", "exporter": "127.0.0.1"}

    def connect(records):
        sender = socket.create_connection(("127.0.0.2", site.port), source_address=("127.0.0.1", 0))
        sender.sendall(Exporter().send(SMALL, *small(*range(records))).payload)
        return sender

    with connect(5):
        site.wait_for_metric("exporter_records_total", 5, **labels)
    for _ in range(300):
        connect(2).close()
    totals = [5]

    def has_all(metrics):
        totals.append(metrics("exporter_records_total", **labels))
        return totals[-1] >= 605 and metrics("exporter_open_sessions", **labels) == 0

    site.scrape_until(has_all, "all records")
    assert (totals[-1], totals) == (605, sorted(totals))


def test_tables_show_their_fill(site, cleanup):
    long = {"window": "1h", "max_keys": 1000}
    steps = {
        "intervals": config.aggregate(["src"], ["octetTotalCount"], interval="1h", max_keys=44),
        "timeouts": config.aggregate(["src"], idle="1h", active="1h", max_keys=1000),
        "biflow": {"biflow": long}, "dedup": {"dedup": long},
        "correlate": {"correlate": {"ingress": "dport == 80", "egress": "dport == 81",
                                    "values": ["difference(packets)"], **long}},
        "enrich": enrich("ingressInterface", ["interfaceName"], options=True, max_keys=100)}
    site.settings["pipelines"] += [config.pipeline(name, ["in"], ["sink"], [step])
                                   for name, step in steps.items()]
    site.settings["outputs"].append(config.file_link("sink"))
    collector = cleanup.enter_context(TcpCollector())
    site.settings["outputs"][0].update(url=collector.url, reconnect="20ms", queue="1MiB",
                                       spool="16MiB", flush="2ms")
    site.settings["state_dir"] = "state"
    site.settings["inputs"][0].update(max_exporters=10, max_templates=2)
    site.start()
    first, second = site.router(1), site.router(2)
    send_flows(first, 40)
    first.send_values(301, {"ingressInterface": 1, "interfaceName": "uplink"}, 1, time.time())
    second.send_bare(SMALL, *small(1, 2), time=time.time())

    expected = {("inputs.in", "open_sessions"): 0.2, ("inputs.in", "session_templates"): 1,
                ("pipelines.intervals.steps.1.aggregate", "keys"): 40 / 44,
                ("pipelines.intervals.steps.1.aggregate", "followed_flows"): 40 / 44,
                ("pipelines.intervals.steps.1.aggregate", "open_intervals"): 1 / 2048,
                ("pipelines.timeouts.steps.1.aggregate", "keys"): 0.04,
                ("pipelines.biflow.steps.1.biflow", "keys"): 0.04,
                ("pipelines.correlate.steps.1.correlate", "keys"): 0.04,
                ("pipelines.enrich.steps.1.enrich", "keys"): 0.01,
                ("pipelines.dedup.steps.1.dedup", "keys"): 0.04}
    some = {("inputs.in", "sender_sessions"), ("inputs.in", "sender_octets"),
            ("inputs.in", "held_octets"), ("inputs.in", "session_held_octets"),
            ("pipelines.biflow.steps.1.biflow", "held_octets"), ("outputs.out", "queue_octets"),
            ("pipelines.intervals.steps.1.aggregate", "table_octets")}

    def is_filled(metrics):
        ratios = metrics.by("fill_ratio", "where", "table")
        return (expected.items() <= ratios.items() and some <= ratios.keys()
                and metrics("output_waiting_records", output="out") == 40)

    metrics = site.scrape_until(is_filled, "the tables to fill")
    assert metrics("input_known_templates", input="in") == 2
    assert metrics("output_spool_octets_limit", output="out") == 16 << 20
    assert metrics.by("fill_near_limit", "where", "table").keys() == {
        key for key, ratio in expected.items() if ratio >= 0.9}

    second.send(SMALL, time=time.time())
    collector.listen()
    site.scrape_until(
        lambda metrics: (collector.read(), metrics("input_held_octets", input="in"),
                         metrics("output_waiting_records", output="out"),
                         metrics("output_records_total", output="out"))[1:] == (0, 0, 42), "relief")


def test_a_reload_keeps_counters_and_ends_the_gauges_of_what_it_removes(site, weir):
    site.settings["pipelines"][0]["steps"] = [config.aggregate(["src"], interval="1h")]
    step = {"pipeline": "main", "step": "1.aggregate"}
    router = site.start().router()
    send_flows(router, 5)
    site.wait_for_metric("step_keys", 5, **step)

    site.settings["pipelines"][0]["steps"] = []
    weir.write("weir.conf", config.render(site.settings))
    site.running.process.send_signal(signal.SIGHUP)
    site.wait_for_metric("step_keys", None, **step)
    send_flows(router, 3)
    metrics = site.wait_for_metric("exporter_records_total", 8, input="in", exporter="127.0.1.1")
    assert metrics("pipeline_records_in_total", pipeline="main") == 8
    assert metrics("step_aggregated_total", **step) == 5


def test_telemetry_has_the_same_counters(site, cleanup, monkeypatch):
    if not shutil.which("dpdk-telemetry.py"):
        pytest.skip("needs dpdk-telemetry.py")
    # The path of a socket must be short.
    monkeypatch.setenv("RUNTIME_DIRECTORY", cleanup.enter_context(tempfile.TemporaryDirectory()))
    names = [f"{n:03}-".ljust(128, "x") for n in range(60)]
    site.settings["eal"] = ["--telemetry"]
    site.settings["pipelines"] += [
        config.pipeline(name, ["in"], ["out"], [config.select("bytes == 1")]) for name in names]
    site.start().router().flows(3)
    site.wait_for_metric("output_records_total", 63, output="out")

    def ask(*commands):
        done = subprocess.run(["dpdk-telemetry.py"], input="\n".join(commands), text=True,
                              capture_output=True, check=True, timeout=PATIENCE)
        return [value for line in done.stdout.splitlines() for value in json.loads(line).values()]

    first, rest, none, unknown, wrong, bare = ask(
        "/weir/list", "/weir/list,100", "/weir/list,1000", "/weir/counters,inputs/other",
        "/weir/list,x", "/weir/counters")
    assert (len(first), none, unknown, wrong, bare) == (100, [], None, None, None)
    paths = first + rest
    counters = dict(zip(paths, ask(*(f"/weir/counters,{path}" for path in paths)), strict=True))
    final = site.running.stop().counters
    assert len(counters) == len({path for path, _, _ in leaves(final)})
    assert counters["inputs/in"].items() >= final["inputs"]["in"].items()
    assert counters["inputs/in"]["records"] == 3
    assert [each.get("rejected") for path, each in counters.items()
            if "~" in path] == [None, 2] * len(names)

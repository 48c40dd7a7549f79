"""What `weir ctl stats`, `exporters`, `templates` and `reload` tell."""

import hashlib
import json
import os
import pwd
import re
import subprocess
import time

import pytest

from support import capture, config, live
from support.control import ask, rows
from support.ipfix import EPOCH, Exporter, Template
from support.runner import BINARY, Process
from support.traffic import SMALL, small

HOST = Template(257, "httpRequestHost", ("9/1", 4))
RATES = Template(400, "observationDomainId", "samplingInterval", scope=1)


@pytest.fixture
def two_exporters(weir, loop, cleanup, lcores):
    """The first skips three records, and the second has three templates."""
    running = weir.start(loop.settings(), lcores)
    loop.send_small(1, 2)
    loop.exporter.sequence += 3
    loop.send_small(3)
    sender, exporter = cleanup.enter_context(live.udp_socket("127.0.0.2")), Exporter(domain=7)
    for sent in [(HOST,), (RATES,), (SMALL, *small(4))]:
        sender.sendto(exporter.send(*sent, time=time.time()).payload, loop.input)
    loop.collector.wait_for_flows(4)
    return running, loop.origin, sender.getsockname()


def test_stats_are_the_counters_of_the_end(weir, two_exporters):
    running, *_ = two_exporters
    stats = ask(weir, "stats")
    table, summary = weir.command("ctl", "stats").stdout.split("\n\n")
    result = running.stop()

    assert stats["inputs"]["in"]["records"] == 4
    for section in ("inputs", "pipelines"):
        for name, counters in stats[section].items():
            assert counters.keys() == result.counters[section][name].keys()
    assert stats["pipelines"] == result.counters["pipelines"]
    assert stats["losses"] == result.losses == {"inputs.in.missed_records": 3}
    assert ["inputs.in.records", "4", "Flow records decoded"] in rows(table)
    assert "inputs.in.not_allowed" not in table
    assert "LOSS     inputs.in.missed_records +3" in summary


def test_exporters(weir, two_exporters):
    running, first, second = two_exporters
    listed = ask(weir, "exporters")
    table = rows(weir.command("ctl", "exporters").stdout)
    assert [each["port"] for each in ask(weir, "exporters", "127.0.0.2")] == [second[1]]
    assert ask(weir, "exporters", "192.0.2.0/24") == []

    assert [each.pop("templates") for each in listed] == [1, 3]
    assert [each.pop("held_octets") for each in listed] == [0, 0]
    assert [(each.pop("lowest_sampling_rate"), each.pop("sampling_rate"), each.pop("sampling_from"))
            for each in listed] == [(1, 1, "none"), (1, 1, "unknown")]
    assert all(0 <= each.pop("silent_ms") < 120_000 for each in listed)
    assert listed == running.stop().counters["exporters"]
    assert [row[:9] for row in table] == [
        "INPUT EXPORTER PROTOCOL DOMAIN ORIGIN TEMPLATES MESSAGES RECORDS MISSED".split(),
        ["in", "%s:%d" % first, "ipfix", "1", "-", "1", "2", "3", "3"],
        ["in", "%s:%d" % second, "ipfix", "7", "-", "3", "3", "1", "0"]]


def test_templates(weir, two_exporters):
    _, first, second = two_exporters
    listed = ask(weir, "templates")
    assert [(each["address"], each["port"], each["domain"], each["template"], each["scope_count"],
             tuple((field["name"], field["length"]) for field in each["fields"]))
            for each in listed] == [
        (*sender, domain, template.id, template.scope, template.fields)
        for sender, domain, template in
        [(first, 1, SMALL), (second, 7, SMALL), (second, 7, HOST), (second, 7, RATES)]]
    assert listed[2]["fields"][1] == {
        "name": "9/1", "enterprise": 9, "id": 1, "type": "octetArray", "length": 4}
    table = rows(weir.command("ctl", "templates", second[0]).stdout)
    assert [(row[3], row[5]) for row in table] == [
        ("TEMPLATE", "FIELDS"),
        ("256", "sourceIPv4Address[4] octetDeltaCount[8] packetDeltaCount[8]"),
        ("257", "httpRequestHost[v] 9/1[4]"),
        ("400", "observationDomainId[4]{scope} samplingInterval[4]")]


def test_too_many_templates_must_be_asked_for_by_address(weir, loop, cleanup):
    weir.start(loop.settings())
    sender, exporter = cleanup.enter_context(live.udp_socket("127.0.0.2")), Exporter()
    for number in range(101):
        wide = Template(256 + number, *[("9/1", 1)] * 1000)
        sender.sendto(exporter.send(wide, time=time.time()).payload, loop.input)
        loop.send_small(1)
        loop.collector.wait_for_flows(number + 1)
    assert "name an exporter's ADDRESS" in weir.command("ctl", "templates", status=1).stderr
    assert len(ask(weir, "templates", "127.0.0.1")) == 1


def test_wrong_usage(weir, loop):
    weir.start(loop.settings())
    assert "'router'" in weir.command("ctl", "exporters", "router", status=2).stderr
    for arguments in ([], ["statistics"], ["tap", "--rate", 0], ["tap", "--rate", 10_001],
                      ["stats", "--socket", "a", "--config", "b"]):
        assert weir.command("ctl", *arguments, status=2).stdout == ""


def test_a_reload_is_reported_and_logged_with_who_asked(weir, loop):
    running = weir.start(loop.settings())
    path = weir.write("weir.conf", config.render(loop.settings([config.select("bytes > 1")])))
    with subprocess.Popen([BINARY, "ctl", "reload"], stdout=subprocess.PIPE, text=True) as asker:
        told = asker.stdout.read()
    assert asker.returncode == 0
    assert f"{pwd.getpwuid(os.geteuid()).pw_name} (uid {os.geteuid()}, pid {asker.pid})" in told
    assert hashlib.sha256(path.read_bytes()).hexdigest() in told
    running.wait_for_log(f"weir: {told}")
    loop.send_small(1, 2)
    assert loop.collector.wait_for_flows(1).column("octetDeltaCount") == [2]
    assert ask(weir, "reload")["applied"] is True


def test_a_refused_reload_fails_and_the_broken_file_still_finds_its_instance(weir, loop):
    weir.start(loop.settings())
    weir.write("weir.conf", "inputs = (")
    refused = weir.command("ctl", "--config", "weir.conf", "reload", status=1)
    assert refused.stdout == ""
    assert re.fullmatch(r"weir: error: .*weir.conf:1: syntax error.*\n", refused.stderr)
    outcome = json.loads(weir.command("ctl", "reload", "--json", status=1).stdout)
    assert (outcome["applied"], "syntax error" in outcome["message"]) == (False, True)
    loop.send_small(1)
    loop.collector.wait_for_flows(1)


def test_a_replay_answers_on_a_configured_socket(weir, cleanup):
    exporter = Exporter()
    weir.write("input", capture.pcap(
        [exporter.send(SMALL, *small(1), time=EPOCH + later) for later in (0, 3600)]))
    weir.write("weir.conf", config.render(
        config.simple(input={"pace": 1}, control={"socket": "ctl.sock"})))
    running = cleanup.enter_context(Process([BINARY, "run", "weir.conf"], weir.directory, "weir"))
    running.wait_until((weir.directory / "out.ipfix").exists, "the start")
    running.wait_until(lambda: ask(weir, "exporters", "--config", "weir.conf"), "the session")
    assert "replays files" in weir.command("ctl", "reload", "--socket", "ctl.sock", status=1).stderr
    running.stop().expect(0)

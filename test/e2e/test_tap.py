"""`weir ctl tap`."""

import os
import re
import subprocess
import time

import pytest

from support import capture, config, control, live
from support.control import Tapping, rows
from support.elements import VARIABLE
from support.ipfix import ALL_OF, Exporter, Template, specifier, variable
from support.runner import BINARY, PATIENCE
from support.sampled import options
from support.sflow import ipv4, tcp
from support.traffic import SMALL, small

HOST = Template(257, "httpRequestHost")


@pytest.fixture
def tap(weir, cleanup):
    return lambda *arguments: Tapping(weir, cleanup, *arguments)


def octets(tapping):
    return [each["octetDeltaCount"] for each in tapping.records]


def unread_tap():
    """It ends by itself, as its stdout has no reader."""
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer) as stdout:
        return subprocess.run([BINARY, "ctl", "tap"], stdout=stdout, timeout=PATIENCE)


def send_long_hosts(loop, count):
    """Of 30 kB each, and too long for the output. A small record shows that one has passed."""
    hosts = [f"{number:03}" * 10_000 for number in range(count)]
    for number, host in enumerate(hosts, 1):
        loop.send(loop.exporter.send(HOST, (host,)))
        loop.send_small(number)
        loop.collector.wait_for_flows(number)
    return hosts


def test_a_tap_shows_the_matches_of_every_input_and_changes_nothing(weir, loop, tap, lcores):
    settings, other = loop.settings(), live.free_endpoint("127.0.0.1")
    settings["inputs"].append({"name": "other", "url": live.url(other)})
    settings["pipelines"][0]["from"].append("other")
    running = weir.start(settings, lcores)
    loop.send_small(100)
    loop.collector.wait_for_flows(1)
    everywhere, here = tap("bytes >= 100", "--json"), tap("--at", "other", "--json")
    assert "tapping in, other, at up to 10 records/s" in everywhere.log

    loop.send_small(1, 200, 2)
    loop.collector.wait_for_flows(4)
    loop.sender.sendto(Exporter().send(SMALL, *small(3, 300)).payload, other)
    loop.collector.wait_for_flows(6)
    assert (everywhere.interrupt(), sorted(octets(everywhere))) == ((2, 0), [200, 300])
    assert (here.interrupt(), octets(here)) == ((2, 0), [3, 300])

    loop.send_small(400)
    loop.collector.wait_for_flows(7)
    assert running.stop().confirm(loop.collector.drain()).column("octetDeltaCount") == [
        100, 1, 200, 2, 3, 300, 400]


def test_records_read_as_in_a_dump(weir, loop, tap):
    """With lists, elements that a type record names, and a filter that looks into a packet."""
    exporter = Exporter(*loop.origin)
    leaf = Template(300, "bgpSourceAsNumber", ("9/1", 4))
    link = Template(301, "subTemplateList")
    outer = Template(302, "ipHeaderPacketSection", "basicList", ("9/1", 4), ("9/2", 1))
    lists = ALL_OF + specifier("subTemplateList", VARIABLE) + variable(
        link.sub_list((leaf.sub_list((64496, 1), (64497, 2)),)))
    traffic = [
        options(exporter, scope=2, privateEnterpriseNumber=9, informationElementId=1,
                informationElementDataType=18, informationElementName="gateway"),
        exporter.send(leaf), exporter.send(link),
        exporter.send(outer, *[(ipv4(6, tcp(1, port)), lists, port, 4) for port in (80, 443)])]
    weir.start(loop.settings())
    tapping = tap("dport == 443", "--json", "--count", 1)
    for datagram in traffic:
        loop.send(datagram)
    assert tapping.wait() == (1, 0)
    assert tapping.records == weir.dump(weir.write("sent.pcap", capture.pcap(traffic)))[-1:]
    assert '{"bgpSourceAsNumber":64497,"gateway":"0.0.0.2"}' in tapping.text


def test_a_pipeline_is_tapped_at_its_exit_until_the_last_flush(weir, loop, tap, lcores):
    settings = loop.settings([config.select("bytes > 1"), config.aggregate(["sourceIPv4Address"])])
    witness = loop.add_witness(settings)
    running = weir.start(settings, lcores)
    tapping = tap("--at", "main", "--json")
    loop.send_small(1, 20, 300)
    witness.wait_for_flows(3)
    running.stop()
    assert (tapping.wait(), octets(tapping)) == ((1, 0), [320])
    assert "as Weir has stopped" in tapping.log


def test_behind_anonymization_the_exporter_is_hidden_too(weir, loop, tap):
    weir.write("secret.key", "5a" * 32).chmod(0o600)
    weir.start(loop.settings([{"anonymize": {"addresses": "cryptopan", "key_file": "secret.key"}}]))
    tapping = tap("--at", "main", "--json", "--count", 1)
    loop.send_small(1)
    tapping.wait()
    [sent] = loop.collector.wait_for_flows(1).flows
    [shown] = tapping.records
    assert shown["sourceIPv4Address"] == sent["sourceIPv4Address"] != "10.0.0.1"
    assert shown.get("@exporter") != "127.0.0.1"


def test_every_match_is_shown_or_told_of(weir, loop, tap, lcores):
    weir.start(loop.settings(), lcores)
    began = time.monotonic()
    tapping = tap("bytes >= 25", "--json", "--rate", 5)
    records = small(*range(50))
    live.send_in_step([(loop.exporter.send(SMALL, *records), records) for _ in range(40)],
                      loop.send, loop.collector, window=4)
    tapping.wait_for_log("skipped")
    shown, skipped = tapping.interrupt()
    assert shown + skipped == 40 * 25
    assert 5 <= shown == len(tapping.records) <= 5 + 5 * (time.monotonic() - began)


@pytest.mark.usefixtures("capped")
def test_a_client_that_does_not_read_holds_up_nothing(weir, loop, cleanup, runtime_directory):
    running = weir.start(loop.settings())
    client = control.connect(cleanup, runtime_directory / "weir.sock",
                             {"command": "tap", "json": "true", "rate": 10_000})
    assert control.next_frame(client)[0] == "N"
    send_long_hosts(loop, 50)
    weir.command("ctl", "reload")
    assert len(running.stop().confirm(loop.collector.drain()).flows) == 50


def test_a_full_ring_skips_whole_records(weir, loop, cleanup):
    """Nobody reads the tap's output until 6 MB have come."""
    weir.start(loop.settings())
    tapping = cleanup.enter_context(subprocess.Popen(
        [BINARY, "ctl", "tap", "has httpRequestHost", "--json", "--rate", "10000"], text=True,
        stdout=subprocess.PIPE, stderr=subprocess.PIPE))
    cleanup.callback(tapping.kill)
    assert "tapping" in tapping.stderr.readline()
    hosts = send_long_hosts(loop, 200)
    tapping.terminate()
    text, log = tapping.communicate(timeout=PATIENCE)
    shown = re.findall(r'"httpRequestHost":"(\d+)"}\n', text)
    assert shown == sorted(set(shown) & set(hosts))
    assert len(shown) < len(hosts)
    assert f"{len(shown):,} shown, {len(hosts) - len(shown):,} skipped" in log


def test_strings_cannot_steer_the_terminal(weir, loop, tap):
    weir.start(loop.settings())
    as_table, as_json = tap("--count", 2), tap("--count", 2, "--json")
    hosts = ["\x1b[2J\x9b0m\n\x07", "vidéo"]
    loop.send(loop.exporter.send(HOST, *[(host,) for host in hosts]))
    assert as_table.wait() == as_json.wait() == (2, 0)
    assert rows(as_table.text.strip()) == [
        ["@exporter", "@domain", "httpRequestHost"],
        ["127.0.0.1", "1", r"\x1b[2J\xc2\x9b0m\x0a\x07"], ["127.0.0.1", "1", "vidéo"]]
    assert [each["httpRequestHost"] for each in as_json.records] == hosts
    assert as_json.text.replace("\n", "").isprintable()


def test_files_are_relative_to_the_client(weir, loop, cleanup):
    weir.start(loop.settings())
    elsewhere = control.open_home(cleanup)
    elsewhere.write("video.patterns", "^video\\.\n")
    tapping = Tapping(elsewhere, cleanup, "httpRequestHost ~ file('video.patterns')", "--json")
    loop.send(loop.exporter.send(HOST, ("mail.example",), ("video.example",)))
    loop.collector.wait_for_flows(2)
    assert tapping.interrupt() == (1, 0)
    assert tapping.records[0]["httpRequestHost"] == "video.example"


def test_wrong_taps(weir, loop):
    weir.start(loop.settings())
    os.mkfifo(weir.directory / "pipe")
    for arguments, cause in [(["dport == == 1"], "expected a value (at column 10"),
                             (["--at", "maim"], "or pipeline 'maim'; did you mean 'main'?"),
                             (["dport in file('absent')"], "No such file"),
                             (["dport in file('pipe')"], "is not a regular file")]:
        assert cause in weir.command("ctl", "tap", *arguments, status=2).stderr


def test_a_reload_ends_a_tap_unless_it_is_refused(weir, loop, tap, lcores):
    running = weir.start(loop.settings(), lcores)
    tapping = tap("--at", "main", "--json")
    weir.write("weir.conf", "broken")
    weir.command("ctl", "reload", status=1)
    loop.send_small(1)
    tapping.wait_until(lambda: tapping.records, "the record")

    renamed = {**loop.settings(), "pipelines": [config.pipeline("new", ["in"], ["out"])]}
    weir.write("weir.conf", config.render(renamed))
    weir.command("ctl", "reload")
    assert tapping.wait() == (1, 0)
    assert "as Weir has reloaded" in tapping.log
    again = tap("--at", "new", "--json", "--count", 1)
    loop.send_small(2)
    assert (again.wait(), octets(again)) == ((1, 0), [2])
    running.settings = None  # whose counters no longer add up by the first configuration
    running.stop()


@pytest.mark.usefixtures("capped")
def test_taps_are_limited_and_a_killed_client_frees_its_place(weir, loop, tap):
    running = weir.start(loop.settings())
    taps = [tap() for _ in range(4)]
    assert "4 taps are running already" in weir.command("ctl", "tap", status=1).stderr
    taps[0].process.kill()
    running.wait_until(lambda: unread_tap().returncode == 0, "room for another tap")
    running.stop()

"""`weir query`, held against flows whose values the test knows, the generator and nfdump."""

import csv
import io
import ipaddress
import json
import os
import pty
import select
import subprocess
from collections import Counter
from datetime import datetime

import pytest

from support import capture, config, live, oracles, sampled
from support.archives import compress
from support.ipfix import EPOCH, Exporter
from support.paths import CORPUS, needs
from support.runner import BINARY, PATIENCE
from support.traffic import SMALL, random_traffic, small


def ask(weir, *arguments, status=0):
    result = weir.command("query", *arguments, "--format", "csv", status=status)
    assert status != 0 or result.stderr == ""
    return list(csv.reader(io.StringIO(result.stdout)))


def numbers(weir, *arguments, column="bytes"):
    return [int(cell) for cell, in ask(weir, *arguments, "--columns", column)[1:]]


def address(flow, end):
    return flow.get(f"{end}IPv4Address") or flow[f"{end}IPv6Address"]


def ranking(flows, keys_of):
    octets, packets, count = Counter(), Counter(), Counter()
    for flow in flows:
        for key in keys_of(flow):
            octets[key] += flow["octetDeltaCount"]
            packets[key] += flow["packetDeltaCount"]
            count[key] += 1
    return [[*map(str, (*key, total, packets[key], count[key]))]
            for key, total in sorted(octets.items(), key=lambda item: (-item[1], item[0]))]


def archive(weir, traffic, pattern="archive/%H/%M%S.ipfix.zst", rotate="10s"):
    weir.replay(traffic, target=f"file:{pattern}", output={"rotate": rotate})
    return sorted(each for each in (weir.directory / "archive").rglob("*") if each.is_file())


@pytest.fixture
def flows(weir):
    """They are in flows.pcap, and in the files under archive."""
    traffic, drawn = random_traffic(2000)
    traffic = [each._replace(time=EPOCH + n // 8) for n, each in enumerate(traffic)]
    weir.write("flows.pcap", capture.pcap(traffic))
    assert len(archive(weir, traffic)) > 2
    return drawn


@pytest.mark.parametrize("path", ["flows.pcap", "archive"])
@pytest.mark.parametrize("by, keys_of", [
    ("dst", lambda flow: [(address(flow, "destination"),)]),
    ("proto,bin(dport, 1024)", lambda flow: [
        (flow["protocolIdentifier"], flow["destinationTransportPort"] // 1024 * 1024)]),
    ("httpRequestHost", lambda flow: [(flow.get("httpRequestHost", ""),)]),
    ("port", lambda flow: [(flow["destinationTransportPort"],)]),
    ("host/16", lambda flow: {
        (ipaddress.ip_network(f"{address(flow, end)}/16", strict=False).network_address,)
        for end in ("source", "destination")})],
    ids=["dst", "bins", "text", "port", "host"])
def test_sums_by_key_come_largest_first(weir, flows, path, by, keys_of):
    header, *rows = ask(weir, path, "--by", by)
    assert ",".join(header) == f"{by},bytes,packets,flows"
    assert rows == ranking(flows, keys_of)


def test_the_top_goes_by_the_first_sum(weir, flows):
    expected = sorted(([key, packets, octets] for key, octets, packets, _ in ranking(
        flows, lambda flow: [(address(flow, "destination"),)])), key=lambda row: -int(row[1]))
    assert ask(weir, "archive", "--by", "dst", "--sum", "packets,total_bytes", "--top", 5) == [
        ["dst", "packets", "total_bytes"], *expected[:5]]


def test_a_filter_picks_flows_and_sums_without_keys_are_one_row(weir, flows):
    chosen = [each["octetDeltaCount"] for each in flows
              if address(each, "destination") == "203.0.113.3"]
    host = "--filter", "host == 203.0.113.3"
    assert sorted(numbers(weir, "archive", *host)) == sorted(chosen)
    assert ask(weir, "archive", *host, "--sum", "bytes,flows")[1:] == [
        [str(sum(chosen)), str(len(chosen))]]
    assert ask(weir, "archive", "--filter", "proto == 99", "--sum", "bytes") == [["bytes"], ["0"]]
    assert ask(weir, "archive", "--filter", "proto == 99", "--by", "src")[1:] == []


def test_files_are_listed_in_order_and_once_on_any_number_of_cores(weir):
    exporter = Exporter()
    files = archive(weir, [exporter.send(SMALL, *small(n), time=EPOCH + n) for n in range(200)])
    assert numbers(weir, "archive", files[3], "./archive") == list(range(200))
    weir.wrapper = ["taskset", "-c", str(min(os.sched_getaffinity(0)))]
    assert numbers(weir, "archive") == list(range(200))


def test_sums_are_scaled_and_flows_are_as_sent(weir):
    exporter = Exporter()
    archive(weir, [sampled.domain_rate(exporter, 100),
                   *(exporter.send(SMALL, *small(7), time=EPOCH + 10 * n) for n in range(3))])
    assert ask(weir, "archive", "--by", "exporter")[1:] == [["198.51.100.1", "2100", "300", "3"]]
    assert numbers(weir, "archive") == [7, 7, 7]


def test_a_total_counter_counts_once_across_files(weir):
    totals, deltas = Exporter(), Exporter("198.51.100.2")
    traffic = [each for n in range(1, 9) for each in (
        totals.send_values(256, {"sourceIPv4Address": "10.0.0.9", "octetTotalCount": 100 * n,
                                 "flowStartSeconds": EPOCH}, time=EPOCH + 10 * n),
        deltas.send(SMALL, *small(1), time=EPOCH + 10 * n))]
    assert len(archive(weir, traffic)) == 8
    for path in "archive", "input":
        assert ask(weir, path, "--by", "src", "--sum", "bytes")[1:] == [
            ["10.0.0.9", "800"], ["10.0.0.1", "8"]]


RUNNING = {
    "totals": lambda n, time: {"octetTotalCount": 100 * n, "flowEndSeconds": time},
    "firewall": lambda n, time: {"flowId": 1, "firewallEvent": 5 if n < 3 else 2,
                                 "observationTimeMilliseconds": 1000 * time,
                                 "initiatorOctets": 100 if n < 3 else 300}}


@pytest.mark.parametrize("kind", RUNNING)
def test_the_periods_of_a_running_counter_add_up(weir, kind):
    exporter = Exporter()
    files = archive(weir, [exporter.send_values(
        256, {"sourceIPv4Address": "10.0.0.9", **RUNNING[kind](n, EPOCH + 60 * n)},
        time=EPOCH + 60 * n) for n in (1, 2, 3)])
    for paths in ["archive"], ["input"], files[::-1]:
        def total(*times):
            return ask(weir, *paths, *times, "--sum", "bytes,flows")[1]

        assert total() == ["300", "3"]
        assert total("--from", EPOCH + 90) == ["200", "2"]
        for n in 1, 2, 3:
            assert total("--from", EPOCH + 60 * n - 30, "--to", EPOCH + 60 * n + 30) == ["100", "1"]


def test_captures_are_read_in_the_order_of_their_times(weir):
    exporter = Exporter()
    for n, name in enumerate(["cap", "cap2", "cap10"], 1):
        weir.write(f"captures/{name}", capture.pcap([exporter.send_values(
            256, {"sourceIPv4Address": "10.0.0.9", "octetTotalCount": 100 * n}, time=EPOCH + n)]))
    assert ask(weir, "captures", "--sum", "bytes")[1] == ["300"]


@pytest.mark.parametrize("unit", ["Seconds", "Milliseconds", "Microseconds", "Nanoseconds"])
def test_a_time_is_a_key_in_any_form(weir, unit):
    exporter = Exporter()
    weir.write("input", capture.pcap([
        exporter.send_values(256, {"flowStartSeconds": EPOCH, "octetDeltaCount": 5}),
        exporter.send_values(257, {"flowStartMilliseconds": EPOCH * 1000, "octetDeltaCount": 4}),
        exporter.send_values(257, {"flowStartMilliseconds": EPOCH * 1000 + 1000,
                                   "octetDeltaCount": 2})]))
    assert [(datetime.fromisoformat(time).timestamp(), total) for time, total in ask(
        weir, "input", "--by", f"flowStart{unit}", "--sum", "bytes")[1:]] == [
        (EPOCH, "9"), (EPOCH + 1, "2")]


def test_a_date_is_not_taken_for_seconds(weir):
    assert "2026-01-31" in weir.command("query", "-", "--from", 20260131, status=2).stderr


def test_the_templates_of_one_capture_serve_the_next(weir):
    exporter = Exporter()
    for number in range(3):
        weir.write(f"captures/{number}.pcap.gz",
                   compress("gzip", capture.pcap([exporter.send(SMALL, *small(number))])))
    assert numbers(weir, "captures") == [0, 1, 2]


def test_data_waits_for_its_template(weir):
    exporter = Exporter()
    weir.write("input", capture.pcap([exporter.send_bare(SMALL, *small(1)),
                                      exporter.send(SMALL, *small(2), time=EPOCH + 600)]))
    assert sorted(numbers(weir, "input")) == [1, 2]


def timed(exporter, number, start, end, sent):
    return exporter.send_values(256, {
        "octetDeltaCount": number, "flowStartMilliseconds": int((EPOCH + start) * 1000),
        "flowEndMilliseconds": int((EPOCH + end) * 1000)}, time=EPOCH + sent)


@pytest.mark.parametrize("suffix", ["", ".zst", ".gz", ".bz2"])
def test_files_outside_the_times_are_skipped_and_no_flow_inside_is_missed(weir, suffix):
    exporter = Exporter()
    files = archive(weir, [
        timed(exporter, 1, 0, 1, 1), timed(exporter, 2, 90, 100, 100),
        timed(exporter, 4, 99, 101, 102), timed(exporter, 8, 100, 100, 103),
        timed(exporter, 16, 20, 21, 140),
        exporter.send_values(257, {"octetDeltaCount": 32}, time=EPOCH + 141),
        timed(exporter, 64, 200, 201, 210), timed(exporter, 128, 199.999, 300, 900),
        timed(exporter, 256, 999, 1000, 1000)], f"archive/%s.ipfix{suffix}")
    times = "--from", EPOCH + 100, "--to", "2023-11-14T22:17:20Z"
    assert numbers(weir, "archive", *times) == [4, 8, 32, 128]
    # Sums go by the start, so that those of neighbouring times add up.
    assert ask(weir, "archive", *times, "--sum", "bytes")[1:] == [[str(8 + 32 + 128)]]

    for file in files[0], files[-1]:
        octets = file.read_bytes()
        program = {".zst": "zstd", ".gz": "gzip", ".bz2": "bzip2"}.get(suffix)
        malformed = b"\0\x0a\0\x14" + bytes(12) + b"\1\0\xff\xff"
        file.write_bytes(octets + (compress(program, malformed) if program else malformed) + octets)
    assert numbers(weir, "archive", *times) == [4, 8, 32, 128]
    assert weir.command("query", "archive").stderr.count("malformed_length +1") == 2


def test_the_window_of_files_that_were_joined_is_not_believed(weir):
    exporter = Exporter()
    files = archive(weir, [timed(exporter, 1, 0, 1, 500), timed(exporter, 2, 600, 601, 602)])
    weir.write("joined", b"".join(each.read_bytes() for each in files))
    assert numbers(weir, "joined", "--to", EPOCH + 10) == [1]


def test_the_formats(weir):
    exporter = Exporter()
    weir.write("input", capture.pcap([
        exporter.send(SMALL, *small(5, 123456)),
        exporter.send_values(257, {"httpRequestHost": "é\t\x1b"})]))
    columns = "--columns", "bytes,httpRequestHost,src"
    assert weir.command("query", "input", *columns).stdout == (
        " bytes  httpRequestHost  src\n"
        "     5  -                10.0.0.1\n"
        "123456  -                10.0.0.1\n"
        "     -  é\\x09\\x1b        -\n")
    assert ask(weir, "input")[0][2:] == [
        "exporter", "proto", "src", "sport", "dst", "dport", "packets", "bytes"]
    as_json = "query", "input", "--format", "json"
    assert weir.command(*as_json).stdout == weir.command("dump", "input").stdout
    assert json.loads(weir.command(*as_json, "--by", "src", "--top", 1).stdout) == {
        "src": "10.0.0.1", "bytes": 123461, "packets": 2, "flows": 2}


def test_what_cannot_be_read_is_named_and_the_rest_is_answered(weir):
    exporter = Exporter()
    files = archive(weir, [exporter.send(SMALL, *small(n), time=EPOCH + 10 * n) for n in range(3)])
    files[1].write_bytes(files[1].read_bytes()[:20])
    weir.write("archive/notes.txt", "not flows")
    weir.write("archive/.hidden", "not flows")
    weir.write("archive/late.pcap", capture.pcap([Exporter().send_bare(SMALL, *small(9))]))
    result = weir.command("query", "archive", "--columns", "bytes", status=1)
    assert result.stdout.split() == ["bytes", "0", "2"]
    for words in files[1].name, "notes.txt", "sets_without_template +1":
        assert words in result.stderr
    assert "hidden" not in result.stderr
    assert "'nowhere'" in weir.command("query", "nowhere", status=1).stderr


@pytest.mark.parametrize("options, words", [
    (["--filter", "hots == 1"], "--filter: "),
    (["--by", "srk"], "did you mean 'src'"),
    (["--by", "host,src"], "cannot both be keys"),
    (["--sum", "src"], "has no sum"),
    (["--columns", "host"], "name 'src' or 'dst'"),
    (["--columns", "src", "--by", "src"], "excludes"),
    (["--top", "3"], "requires --by"),
    (["--from", "noon"], "--from: 'noon'"),
    (["--from", "1700000000000"], "is read as seconds"),
    (["--from", "2026-01-02", "--to", "2026-01-01"], "later than"),
    (["--format", "xml"], "xml")],
    ids=lambda each: " ".join(each) if isinstance(each, list) else "")
def test_mistakes_are_refused(weir, options, words):
    result = weir.command("query", ".", *options, status=2)
    assert words in result.stderr and result.stdout == ""


def test_it_ends_quietly_at_a_closed_pipe(weir):
    weir.gen("-o", "input", "--records", 20_000)
    with subprocess.Popen([BINARY, "query", "input"], cwd=weir.directory, stdout=subprocess.PIPE,
                          stderr=subprocess.PIPE) as query:
        assert query.stdout.readline().startswith(b"flowStart")
        query.stdout.close()
        assert (query.stderr.read(), query.wait(PATIENCE)) == (b"", 0)


def test_a_closed_pipe_is_noticed_while_nothing_matches(weir):
    with subprocess.Popen([BINARY, "query", "-"], stdin=subprocess.PIPE, stdout=subprocess.PIPE,
                          stderr=subprocess.PIPE) as query:
        query.stdout.close()
        assert (query.wait(PATIENCE), query.stderr.read()) == (0, b"")


def test_a_full_disk_is_an_error(weir):
    weir.gen("-o", "input", "--records", 10)
    with open("/dev/full", "wb") as full:
        assert "cannot write" in weir.command("query", "input", stdout=full, status=1).stderr


def test_a_terminal_shows_the_progress_and_standard_input_is_read(weir):
    near, far = pty.openpty()
    with subprocess.Popen([BINARY, "query", "-", "--sum", "bytes"], stdin=subprocess.PIPE,
                          stdout=subprocess.PIPE, stderr=far) as query:
        assert select.select([near], [], [], PATIENCE)[0]
        assert os.read(near, 4) == b"read"
        stdout, _ = query.communicate(capture.pcap([Exporter().send(SMALL, *small(3, 4))]))
    assert stdout.split() == [b"bytes", b"7"] and os.read(near, 4096).endswith(b"\r\x1b[K")
    os.close(near)
    os.close(far)


def test_the_generators_totals_and_nfdumps_answers(weir, cleanup):
    totals = weir.gen("-o", "input", "--records", 5000)
    weir.run(config.simple(target="file:archive/%H%M.ipfix.zst", output={"rotate": "5m"}))
    assert ask(weir, "archive", "--sum", "flows,bytes,packets")[1] == [
        str(totals[each]) for each in ("records", "octets", "packets")]

    endpoint = live.free_endpoint("127.0.0.1")
    nfcapd = cleanup.enter_context(oracles.Nfcapd(weir.directory, *endpoint))
    sender = cleanup.enter_context(live.udp_socket("127.0.0.1"))
    for number, datagram in enumerate(capture.read_pcap(weir.directory / "input")):
        if number % 32 == 0:
            nfcapd.wait_until_idle()
        sender.sendto(datagram.payload, endpoint)
    assert nfcapd.finish()[0] == totals

    def nfdump(*options):
        lines = oracles.output_of("nfdump", "-R", nfcapd.flows, *options).stdout.splitlines()
        return [[cell.strip() for cell in line.split(",")] for line in lines]

    for key, statistic in ("dst", "dstip"), ("host", "ip"), ("port", "port"):
        top = nfdump("-s", f"{statistic}/bytes", "-n", "10", "-o", "csv")[1:11]
        assert ask(weir, "archive", "--by", key, "--top", 10)[1:] == [
            [row[n] for n in (4, 9, 7, 5)] for row in top]
    listed = ask(weir, "archive", "--filter", "host == 198.18.0.2 and port == 443",
                 "--columns", "src,sport,dst,bytes")[1:]
    assert listed and sorted(listed) == sorted(
        nfdump("-q", "-N", "-o", "fmt:%sa,%sp,%da,%byt", "host 198.18.0.2 and port 443"))


@needs(CORPUS)
def test_real_devices_give_the_sums_of_a_pipeline_also_from_an_archive(weir):
    for case in json.loads((CORPUS / "expected.json").read_text())["cases"]:
        path, folder = CORPUS / case["file"], weir.directory / case["name"]
        settings = config.simple(f"file:{path}", steps=[config.aggregate(
            ["src", "dport"], ["bytes", "deltaFlowCount"], interval="none", missing="zero")])
        settings["outputs"].append(
            {"name": "kept", "url": f"file:{folder}/%s.ipfix.zst", "rotate": "1m"})
        settings["pipelines"].append(config.pipeline("keep", ["in"], ["kept"]))
        expected = sorted(
            (each["destinationTransportPort"], each["octetDeltaCount"], each["deltaFlowCount"])
            for each in weir.run(settings).file().flows)
        for source in path, folder:
            lines = weir.command("query", source, "--by", "src,dport", "--sum", "bytes,flows",
                                 "--format", "json").stdout.splitlines()
            assert sorted((each["dport"], each["bytes"], each["flows"])
                          for each in map(json.loads, lines)) == expected, source

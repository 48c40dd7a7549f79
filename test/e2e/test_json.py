"""JSON Lines outputs, each held against `weir dump` of an IPFIX output beside it."""

import json

import pytest

from support import capture, config, live, sampled
from support.archives import content, files_in
from support.connections import serve
from support.ipfix import EPOCH, Exporter, Template
from support.runner import wait_for
from support.traffic import random_traffic
from support.varied import grouped, varied_traffic

LEAF = Template(300, "bgpSourceAsNumber")
HOSTILE = [b'"quoted" \\', b"line\nbreak\r", b'"}\n{"forged":"', b"\x1b[2Jescape\x7f",
           b"nul\0within", b"\xff\xfe\xc3", b"\xed\xa0\x80", "vidéo 例\u2028".encode(), b"{} %s %n",
           b"\1" * 20_000]


def rich_traffic():
    """Varied flows, then those of an exporter with a rate, a type record and lists."""
    traffic, flows = varied_traffic(1)
    exporter = Exporter("198.51.100.200")
    opening = [exporter.send(LEAF), sampled.domain_rate(exporter, 64), sampled.options(
        exporter, scope=2, privateEnterpriseNumber=9, informationElementId=1,
        informationElementDataType=2, informationElementName="vendorPort")]
    closing = exporter.send_values(
        256, {"flowId": len(flows), "9/1": b"\0\x50", "subTemplateList": LEAF.sub_list((64496,))},
        time=traffic[-1].time)
    return [*opening, *traffic, closing], len(flows) + 1


def run_twins(weir, traffic, url, twin_url, steps=(), lcores=None, **output):
    weir.write("input", capture.pcap(traffic))
    settings = config.simple(target=url, steps=steps, output={"format": "json", **output})
    settings["outputs"].append({"name": "twin", "url": twin_url, **output})
    settings["pipelines"][0]["to"].append("twin")
    result = weir.run(settings, lcores)
    assert result.losses == {}
    return result


def lines_of(octets):
    *lines, rest = octets.decode().split("\n")
    assert rest == ""
    return lines


def dumped(weir, path):
    return lines_of(weir.command("dump", path).stdout.encode())


def by_domain(lines):
    """Outputs need not take their domains in the same turn."""
    return grouped(lines, lambda line: json.loads(line)["@domain"])


def flows_in(lines):
    return [each for each in map(json.loads, lines) if "@options" not in each]


def check_rich(lines, count):
    flows = {each["flowId"]: each for each in flows_in(lines)}
    assert sorted(flows) == list(range(count))
    assert flows[count - 1]["vendorPort"] == 80
    assert flows[count - 1]["subTemplateList"] == [{"bgpSourceAsNumber": 64496}]


@pytest.mark.parametrize("name", ["out.json", "out.json.gz"])
def test_a_file_has_the_lines_of_dump(weir, name):
    traffic, count = rich_traffic()
    result = run_twins(weir, traffic, f"file:{name}", "file:twin.ipfix")
    lines = lines_of(content(weir.directory / name))
    assert by_domain(lines) == by_domain(dumped(weir, "twin.ipfix"))
    assert (result.output["records"], result.output["options_records"]) == (
        count, len(lines) - count)
    check_rich(lines, count)


def test_two_workers_do_not_mix_their_lines(weir):
    traffic, flows = random_traffic(3000, exporters=[Exporter(domain=n) for n in range(1, 9)])
    run_twins(weir, traffic, "file:out.json", "file:twin.ipfix", lcores=2)
    lines = lines_of(content(weir.directory / "out.json"))
    assert sorted(lines) == sorted(dumped(weir, "twin.ipfix"))
    assert sorted(each["octetDeltaCount"] for each in flows_in(lines)) == sorted(
        each["octetDeltaCount"] for each in flows)


@pytest.mark.parametrize("steps, output", [
    ([config.aggregate(["src/24/48", "exporter"], interval="10s")], {}),
    ([], {"origin": "fields", "merge_templates": True}),
    ([], {"origin": "none", "options": "none", "export_time": "original"})],
    ids=["aggregates", "origin fields", "bare"])
def test_steps_and_settings_apply_as_to_ipfix(weir, steps, output):
    result = run_twins(weir, varied_traffic(1)[0], "file:out.json", "file:twin.ipfix", steps,
                       **output)
    lines = lines_of(content(weir.directory / "out.json"))
    assert by_domain(lines) == by_domain(dumped(weir, "twin.ipfix"))
    assert len(flows_in(lines)) == result.output["records"] > 100


def test_each_file_of_an_archive_has_the_lines_of_dump_but_the_window(weir):
    traffic, count = rich_traffic()
    result = run_twins(weir, traffic, "file:json/%M%S.json.zst", "file:twin/%M%S.ipfix",
                       rotate="20s")
    files, twins = (files_in(weir.directory / folder) for folder in ("json", "twin"))
    assert list(files) == [f"{each}.json.zst" for each in ("1400", "1420", "1440", "1500")]
    assert result.output["files"] == len(twins) == 4
    found = [lines_of(content(path)) for path in files.values()]
    for lines, twin in zip(found, twins.values()):
        *expected, window = dumped(weir, twin)
        assert "sessionScope" in window and by_domain(lines) == by_domain(expected)
    check_rich(sum(found, []), count)


def test_rotation_by_size_counts_the_octets_of_json(weir):
    traffic, flows = varied_traffic(1)
    weir.replay(traffic, target="file:json/flows.json",
                output={"format": "json", "rotate_size": "50KB"})
    found = [content(path) for path in files_in(weir.directory / "json").values()]
    assert len(found) > 3 and all(50_000 <= len(each) < 75_000 for each in found[:-1])
    assert sorted(flow["flowId"] for each in found for flow in flows_in(lines_of(each))) == list(
        range(len(flows)))


def all_sent_to(server):
    wait_for(lambda: server.connections and server.connections[0].ended, "the connection to end")
    return server.connections[0].octets


def test_tcp_has_the_lines_of_dump(weir, cleanup):
    traffic, count = rich_traffic()
    collector, twin = serve(cleanup), serve(cleanup)
    result = run_twins(weir, traffic, collector.url, twin.url)
    lines = lines_of(all_sent_to(collector))
    weir.write("twin.ipfix", all_sent_to(twin))
    assert by_domain(lines) == by_domain(dumped(weir, "twin.ipfix"))
    assert result.output["records"] == count
    check_rich(lines, count)


def test_a_live_file_can_be_followed(weir, loop):
    path = weir.directory / "out.json"
    running = weir.start(
        config.simple(live.url(loop.input), "file:out.json", output={"format": "json"}))
    loop.send_small(7)
    running.wait_until(lambda: path.read_bytes().count(b"\n") == 2, "an origin and a flow")
    flow, = flows_in(lines_of(path.read_bytes()))
    assert (flow["sourceIPv4Address"], flow["octetDeltaCount"]) == ("10.0.0.1", 7)
    assert running.stop().output["records"] == 1


def test_hostile_strings_stay_within_their_values(weir):
    exporter = Exporter()
    run_twins(weir, [exporter.send_values(256, {"httpRequestHost": each}, time=EPOCH)
                     for each in HOSTILE], "file:out.json", "file:twin.ipfix")
    lines = lines_of(content(weir.directory / "out.json"))
    assert by_domain(lines) == by_domain(dumped(weir, "twin.ipfix"))
    assert [each["httpRequestHost"] for each in flows_in(lines)] == [
        each.decode(errors="replace") for each in HOSTILE]
    assert min("".join(lines)) >= " "


def test_a_hostile_name_of_an_element_stays_within_its_key(weir):
    exporter = Exporter()
    run_twins(weir, [
        sampled.options(exporter, scope=2, privateEnterpriseNumber=9, informationElementId=1,
                        informationElementDataType=1, informationElementName=HOSTILE[2]),
        exporter.send_values(256, {"9/1": b"\7"})], "file:out.json", "file:twin.ipfix")
    lines = lines_of(content(weir.directory / "out.json"))
    flow, = flows_in(lines)
    assert by_domain(lines) == by_domain(dumped(weir, "twin.ipfix"))
    assert len([name for name in flow if not name.startswith("@")]) == 1


@pytest.mark.parametrize("url, form", [
    ("udp://127.0.0.1:4739", "json"), ("sctp://127.0.0.1:4739", "json"), ("file:out", "xml")])
def test_a_format_that_does_not_suit_is_refused(weir, url, form):
    message = weir.check(config.simple(target=url, output={"format": form}), status=2).stderr
    assert "weir.conf:2:" in message and "json" in message.lower().split("weir.conf:")[1]

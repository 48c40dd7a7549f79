"""Flows can be dropped, but not what it takes to read them."""

import json

import pytest

from support import archives, control, meaning, sampled
from support.ipfix import EPOCH, Exporter, Template
from support.kafka import START_SOON, Cluster
from support.runner import wait_for

CLAIM = {"originalExporterIPv4Address": "203.0.113.66", "originalObservationDomainId": 9}


def lines_of(weir):
    return list(map(json.loads, (weir.directory / "out.json").read_text().splitlines()))


def to_json(weir, traffic, steps=(), **links):
    return weir.replay(traffic, steps, target="file:out.json", output={"format": "json"}, **links)


@pytest.mark.parametrize("form", ["ipfix", "json"])
@pytest.mark.parametrize("moment", [{"observationTimeMilliseconds": EPOCH * 1000},
                                    {"packetDeltaCount": 7}], ids=["time", "delta"])
def test_each_file_of_an_archive_has_a_rate_that_came_with_its_moment(weir, moment, form):
    exporter = Exporter()
    traffic = [sampled.options(exporter, observationDomainId=1, **moment, samplingInterval=100)]
    traffic += [exporter.send_values(256, {"flowId": n}, time=EPOCH + 60 * n) for n in range(3)]
    weir.replay(traffic, target="file:archive/%s", output={"rotate": "1m", "format": form})

    files = [each.read_bytes() for each in archives.files_in(weir.directory / "archive").values()]
    read = meaning.in_ipfix if form == "ipfix" else meaning.in_json
    assert [[flow.rate for flow in read(each)] for each in files] == [[100]] * 3
    if form == "json" and "packetDeltaCount" in moment:
        assert sum(json.loads(line).get("packetDeltaCount", 0)
                   for each in files for line in each.splitlines()) == 7


@pytest.mark.parametrize("scope", [1, 0])
@pytest.mark.parametrize("more", [{}, {"samplingInterval": 100}], ids=["plain", "with a rate"])
def test_an_origin_that_is_not_trusted_reaches_no_collector(weir, scope, more):
    exporter = Exporter("198.51.100.7")
    traffic = [sampled.flow(exporter, 0),
               sampled.options(exporter, observationDomainId=scope, **CLAIM, **more),
               sampled.flow(exporter, 1)]
    to_json(weir, traffic, input={"trust_origin": "sender"})
    assert {each["@exporter"] for each in lines_of(weir)} == {"198.51.100.7"}

    weir.replay(traffic, input={"trust_origin": "sender"})
    flows = meaning.in_ipfix((weir.directory / "out.ipfix").read_bytes())
    assert [each.exporter for each in flows] == ["198.51.100.7"] * 2
    assert flows[1].rate == more.get("samplingInterval")


def test_json_has_a_record_of_mostly_empty_fields(weir):
    template = Template(256, ("protocolIdentifier", 1), "octetDeltaCount", "packetDeltaCount",
                        *[("interfaceName", 0)] * 40)
    result = to_json(weir, [Exporter().send(template, (6, 100, 1, *[""] * 40))],
                     [{"modify": {"remove": ["octetDeltaCount", "packetDeltaCount"]}}])
    line, = [each for each in lines_of(weir) if "@options" not in each]
    assert (line["protocolIdentifier"], line["interfaceName"]) == (6, [""] * 40)
    assert result.output["records"] == 1 and result.losses == {}


def test_a_line_that_kafka_refuses_takes_no_other_along(weir, cleanup, tmp_path):
    cluster = Cluster(cleanup, tmp_path)
    template = Template(256, "flowId", "octetDeltaCount", "interfaceDescription")
    records = [(n, 100 + n, "x" * (3000 if n == 2 else 10)) for n in range(5)]
    result = weir.replay([Exporter().send(template, *records)], target=cluster.url, output={
        "format": "json", "kafka": [*START_SOON, "message.max.bytes=2000"]})

    lines = [json.loads(each.value) for each in cluster.messages()]
    assert [each["flowId"] for each in lines if "flowId" in each] == [0, 1, 3, 4]
    assert (result.output["records"], result.output["dropped_records"]) == (4, 1)


def test_the_queue_of_a_rate_limit_is_shown(weir, loop):
    running = weir.start(loop.settings(rate_limit="1kB", queue="64KiB"))
    for _ in range(3):
        loop.send_small(*range(60))

    def shown():
        return control.ask(weir, "stats")["outputs"]["out"]

    wait_for(lambda: shown()["waiting_records"] >= 60, "the gauge")
    assert 0 < shown()["queue_octets"] < shown()["queue_octets_limit"] == 64 << 10
    loop.collector.wait_for_flows(180)
    wait_for(lambda: shown()["waiting_records"] == shown()["queue_octets"] == 0, "an empty queue")
    assert running.stop().losses == {}


@pytest.mark.slow
def test_endless_redefinitions_evict_neither_the_origin_nor_a_rate(weir):
    exporter = Exporter("198.51.100.7")
    traffic = [sampled.domain_rate(exporter, 100)]
    traffic += [exporter.send(Template(256, "flowId", ("paddingOctets", 1 + n % 70),
                                       ("ipPayloadPacketSection", 1 + n // 70)),
                              (n, bytes(1 + n % 70), bytes(1 + n // 70)),
                              time=EPOCH + n // 4400 * 60)
                for n in range(4500)]
    result = weir.replay(traffic, target="file:archive/%s",
                         output={"rotate": "1m", "format": "json"})

    last = list(archives.files_in(weir.directory / "archive").values())[-1]
    assert result.output["templates_evicted"] > 0
    assert {each[:2] for each in meaning.in_json(last.read_bytes())} == {("198.51.100.7", 100)}

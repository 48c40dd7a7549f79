"""Aggregation against a plain model, and its behaviour in time and at its limits."""

from collections import Counter

import pytest

from support import config, model
from support.config import aggregate
from support.decoder import bag, totals
from support.ipfix import EPOCH, Exporter, Template
from support.model import field, masked
from support.traffic import SMALL, random_traffic, small

TIMED = Template(256, "protocolIdentifier", "flowStartSeconds", "octetDeltaCount")

KEYS = {
    "numbers": (["protocolIdentifier", "bgpDestinationAsNumber", "destinationTransportPort"],
                [field("protocolIdentifier"), field("bgpDestinationAsNumber"),
                 field("destinationTransportPort")]),
    "masked IPv4": (["sourceIPv4Address/21", "destinationIPv4Address"],
                    [masked("source", v4=21), field("destinationIPv4Address")]),
    "masked IPv6": (["sourceIPv6Address/51"], [masked("source", v6=51)]),
    "short names": (["src/23/47", "dst/0/0", "proto"],
                    [masked("source", 23, 47), masked("destination", 0, 0),
                     field("protocolIdentifier")]),
    "string": (["httpRequestHost", "proto"],
               [field("httpRequestHost"), field("protocolIdentifier")]),
    "reduced size": (["tcpControlBits"], [field("tcpControlBits")]),
    "none": ([], []),
}
VALUES = {
    "bytes": ("sum", "octetDeltaCount", "octetDeltaCount"),
    "packetDeltaCount": ("sum", "packetDeltaCount", "packetDeltaCount"),
    "deltaFlowCount": ("sum", "deltaFlowCount", "deltaFlowCount"),
    "minimumTTL": ("min", "minimumTTL", "minimumTTL"),
    "maximumTTL": ("max", "maximumTTL", "maximumTTL"),
    "flags(tcpControlBits) as tcpOptions": ("flags", "tcpControlBits", "tcpOptions"),
    "ingressInterface": ("first", "ingressInterface", "ingressInterface"),
    "max(ingressInterface) as egressInterface": ("max", "ingressInterface", "egressInterface"),
    "first(httpRequestHost) as interfaceName": ("first", "httpRequestHost", "interfaceName"),
    "min(flowStartMilliseconds) as minFlowStartMilliseconds":
        ("min", "flowStartMilliseconds", "minFlowStartMilliseconds"),
}


@pytest.fixture(scope="module")
def traffic():
    return random_traffic(4000, seconds=150)


@pytest.mark.parametrize("case", KEYS)
def test_keys_and_functions_match_the_model(weir, traffic, case, lcores):
    datagrams, flows = traffic
    names, keys = KEYS[case]
    result = weir.replay(datagrams, [aggregate(names, VALUES)], lcores)
    assert bag(result.file().flows) == bag(model.aggregate(flows, keys, VALUES.values()))
    keyless = sum(any(key(flow) is None for key in keys) for flow in flows)
    assert result.losses == (
        {"pipelines.main.steps.1.aggregate.missing_key": keyless} if keyless else {})


@pytest.mark.parametrize("distribution", ["start", "end", "mid", "uniform", "proportional"])
@pytest.mark.parametrize("counts", [(), model.FLOW_COUNTS[1:]], ids=["plain", "flow counts"])
def test_distributions_match_the_model_and_conserve_totals(weir, traffic, distribution, counts):
    datagrams, flows = traffic
    values = ["octetDeltaCount", "packetDeltaCount", "deltaFlowCount", *counts]
    out = weir.replay(datagrams, [
        aggregate(["proto"], values, interval="10s", distribution=distribution)]).file()
    assert bag(out.flows) == bag(model.aggregate(
        flows, [field("protocolIdentifier")], model.sums(*values), 10_000, distribution))
    assert {**out.totals(), "records": sum(out.column("deltaFlowCount"))} == totals(flows)


def test_the_dpdk_path_matches_the_model(weir, traffic, lcores):
    datagrams, flows = traffic
    names, keys = KEYS["short names"]
    out = weir.bench(config.on_port([aggregate(names, interval="7s")]), datagrams, lcores).sent()
    assert bag(out.flows) == bag(model.aggregate(flows, keys, model.sums(), 7000))


def test_the_exporter_as_a_key(weir):
    datagrams = [Exporter(f"198.51.100.{n}", port).send(SMALL, *small(n))
                 for n in (1, 2) for port in (5, 6)]
    out = weir.replay(datagrams, [aggregate(["exporter"])]).file()
    found = zip(out.column("originalExporterIPv4Address"), out.column("octetDeltaCount"))
    assert sorted(found) == [("198.51.100.1", 2), ("198.51.100.2", 4)]


def test_a_string_is_one_key_however_it_is_encoded(weir):
    exporter = Exporter()
    out = weir.replay([
        exporter.send(Template(256, "interfaceName", "octetDeltaCount"), ("eth0", 1), ("eth", 4)),
        exporter.send(Template(257, ("interfaceName", 16), "octetDeltaCount"), ("eth0", 2)),
    ], [aggregate(["interfaceName"], ["bytes"])]).file()
    assert sorted(zip(out.column("interfaceName"), out.column("octetDeltaCount"))) == [
        ("eth", 4), ("eth0", 3)]


def test_sums_outgrow_a_reduced_size(weir):
    narrow = Template(256, "protocolIdentifier", ("octetDeltaCount", 4))
    out = weir.replay([Exporter().send(narrow, *[(6, 2**32 - 1)] * 3)],
                      [aggregate(["proto"], ["bytes"])]).file()
    assert out.column("octetDeltaCount") == [3 * (2**32 - 1)]


def test_a_sum_too_large_for_its_element_is_counted(weir):
    result = weir.replay([Exporter().send(SMALL, *small(200, 200))],
                         [aggregate(["src"], ["sum(bytes) as ipTTL"])])
    assert result.file().column("ipTTL") == [255]
    assert result.losses == {"pipelines.main.steps.1.aggregate.saturated": 1}


def timeline(weir, events, lcores=None, **settings):
    """Events are (arrival, flow start, octets). Gives (interval, octets) in the order of export."""
    exporters = [Exporter(f"198.51.100.{n}") for n in (1, 2, 3)]
    result = weir.replay(
        [exporters[n % 3].send(TIMED, (6, EPOCH + start, octets), time=EPOCH + arrival)
         for n, (arrival, start, octets) in enumerate(events)],
        [aggregate(["proto"], ["bytes"], **settings)], lcores)
    return [(record["flowStartMilliseconds"] // 1000 - EPOCH, record["octetDeltaCount"])
            for record in result.file().flows], result.step()


@pytest.mark.parametrize("settings, closing", [({}, 150), ({"grace": "10s"}, 70)])
def test_an_interval_closes_after_its_grace_and_opens_again_for_late_records(
        weir, lcores, settings, closing):
    records, counters = timeline(
        weir, [(1, 0, 1), (closing - 1, 59, 2), (closing, 30, 4), (closing + 1, 0, 8)],
        lcores, **settings)
    assert records == [(0, 3), (0, 12)]
    assert counters["late"] == 2


def test_old_flows_get_a_whole_grace_from_their_first_record(weir, lcores):
    records, counters = timeline(weir, [(9000, 0, 1), (9089, 5, 2), (9090, 9, 4)], lcores)
    assert records == [(0, 3), (0, 4)]
    assert counters["late"] == 1


def test_one_wrong_clock_harms_only_its_own_records(weir, lcores):
    year = 365 * 86400
    records, counters = timeline(
        weir, [(1, 0, 1), (2, year, 100), (3, -year, 200), (4, 3, 2), (5, 4, 4)], lcores)
    assert sorted(records) == [(-year, 200), (0, 7), (year, 100)]
    assert counters["late"] == 0


def test_records_without_a_time_go_by_their_export_time(weir):
    result = weir.replay([Exporter().send(SMALL, *small(1), time=EPOCH + 61)], [aggregate(["src"])])
    assert result.file().column("flowStartMilliseconds") == [(EPOCH + 60) * 1000]
    assert result.step()["missing_time"] == 1


@pytest.mark.parametrize("limit", [{"max_keys": 1}, {"max_keys": 300}, {"max_intervals": 2}],
                         ids=str)
def test_a_limit_exports_early_and_loses_nothing(weir, traffic, limit, lcores):
    datagrams, flows = traffic
    result = weir.replay(datagrams, [
        aggregate(["src/32/128"], ["bytes"], interval="1s", **limit)], lcores)

    def summed(records):
        sums = Counter()
        for record in records:
            octets = record.pop("octetDeltaCount")
            sums[frozenset(record.items())] += octets
        return sums

    assert summed(result.file().values()) == summed(model.aggregate(
        flows, [masked("source", 32, 128)], model.sums("octetDeltaCount"), 1000))
    assert result.step()["early_exports"] > 0
    assert result.losses == {}


@pytest.mark.usefixtures("capped")
def test_the_memory_limit_exports_early_and_loses_nothing(weir, lcores):
    sent = weir.gen("--output", "input", "--records", 30_000, "--hosts")
    result = weir.run(config.simple(steps=[aggregate(
        ["src", "dst", "httpRequestHost"], ["bytes", "packets", "deltaFlowCount"],
        max_memory="1MiB")]), lcores)
    out = result.file()
    assert {**out.totals(), "records": sum(out.column("deltaFlowCount"))} == sent
    assert result.step()["early_exports"] > 0


def test_a_replay_gives_one_result(weir, traffic):
    """With intervals that close and open again all the while."""
    datagrams = [each._replace(time=EPOCH + n * 0.6) for n, each in enumerate(traffic[0])]
    steps = [aggregate(["src/24/48"], VALUES, interval="10s", grace="20s")]

    def replay(lcores):
        result = weir.replay(datagrams, steps, lcores)
        return (weir.directory / "out.ipfix").read_bytes(), bag(result.file().flows), result.step()

    first = replay(None)
    assert first[2]["late"] > 0
    assert replay(None) == first
    assert replay(2)[1:] == first[1:]


def test_a_relay_gives_one_result(weir, traffic):
    def replay(lcores):
        out = weir.replay(traffic[0], lcores=lcores).file()
        records = [(each.domain, each.template_id, each.content()) for each in out.flows]
        return (weir.directory / "out.ipfix").read_bytes(), sorted(records, key=lambda r: r[0])

    first = replay(None)
    assert replay(None) == first
    assert replay(2)[1] == first[1]

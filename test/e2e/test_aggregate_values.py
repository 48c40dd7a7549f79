"""Distinct counts, means, floats and total counters, and aggregates that are aggregated again."""

import random
from collections import Counter
from fractions import Fraction

import pytest

from support import netflow, sflow
from support.capture import Datagram
from support.config import aggregate
from support.decoder import bag, totals
from support.ipfix import EPOCH, Exporter, Template
from support.traffic import SMALL, small
from support.varied import (
    SOURCES, assert_refused, column, exporter_of, grouped, rows, side_by_side, varied_traffic)

NOW = EPOCH * 1000

# Each value, and the elements whose values it counts.
DISTINCT = {
    "distinctCountOfSourceIPAddress": ("sourceIPv4Address", "sourceIPv6Address"),
    "distinctCountOfDestinationIPAddress": ("destinationIPv4Address", "destinationIPv6Address"),
    "distinctCountOfSourceIPv4Address": ("sourceIPv4Address",),
    "distinctCountOfDestinationIPv4Address": ("destinationIPv4Address",),
    "distinctCountOfSourceIPv6Address": ("sourceIPv6Address",),
    "distinctCountOfDestinationIPv6Address": ("destinationIPv6Address",),
    "distinct(dport) as newConnectionDeltaCount": ("destinationTransportPort",),
    "distinct(ingressInterface) as egressInterface": ("ingressInterface",),
    "distinct(httpRequestHost) as observedFlowTotalCount": ("httpRequestHost",),
}


def mean(numbers):
    return sum(map(Fraction, numbers)) / len(numbers)


# Each value, its function and element, and how far it may be off.
NUMBERS = {
    "min(absoluteError) as lowerCILimit": (min, "absoluteError", 0),
    "max(absoluteError) as upperCILimit": (max, "absoluteError", 0),
    "min(mibObjectValueInteger)": (min, "mibObjectValueInteger", 0),
    "mean(absoluteError)": (mean, "absoluteError", 1e-9),
    "mean(bytes) as maximumIpTotalLength": (mean, "octetDeltaCount", 0.5),
    "mean(packets) as relativeError": (mean, "packetDeltaCount", 1e-9),
    "mean(mibObjectValueInteger) as confidenceLevel": (mean, "mibObjectValueInteger", 1e-9),
    "mean(minimumTTL)": (mean, "minimumTTL", 0.5),
}


def element_of(value):
    return value.split(" as ")[-1].split("(")[-1].rstrip(")")


def cell(flow):
    return flow["flowStartMilliseconds"] // 10_000, flow["protocolIdentifier"]


def test_values_match_the_model(weir, lcores):
    datagrams, flows = varied_traffic(lcores)
    result = side_by_side(weir, datagrams, {
        name: [aggregate(["proto"], ["bytes", "packets", *values], interval="10s")]
        for name, values in (("distinct", DISTINCT), ("numbers", NUMBERS))}, lcores)
    groups = grouped(flows, cell)
    distinct, numbers = rows(result.file("distinct")), rows(result.file("numbers"))
    for found in distinct, numbers:
        assert sorted(map(cell, found)) == sorted(groups)
        assert totals(found) == {**totals(flows), "records": len(groups)}
    for row in distinct:
        for value, names in DISTINCT.items():
            seen = set(column(groups[cell(row)], *names))
            # Addresses of only the other version give 0, but a field that none had gives nothing.
            expected = len(seen) if seen or value.startswith("distinctCount") else None
            assert row.get(element_of(value)) == expected, value
    for row in numbers:
        for value, (function, name, slack) in NUMBERS.items():
            if seen := column(groups[cell(row)], name):
                assert abs(row[element_of(value)] - function(seen)) <= slack, value
            else:
                assert element_of(value) not in row
    assert result.losses == {}


def summary(weir, template, records, values, **settings):
    """The one aggregate of records that have no key."""
    row, = rows(weir.replay([Exporter().send(template, *records)],
                            [aggregate([], values, interval="none", **settings)]).file())
    return row


def test_distinct_counts_are_exact_for_many_values_on_two_cores(weir):
    template = Template(256, ("ingressInterface", 4))
    traffic = [exporter_of(source).send(template, *[(n << 16,) for n in range(at, at + 5000)])
               for source, at in zip(SOURCES, range(0, 15_000, 2500))]
    out = weir.replay(traffic, [aggregate([], ["distinct(ingressInterface) as flowId"])], 2).file()
    assert out.column("flowId") == [17_500]


def test_zero_and_the_largest_value_count_as_distinct(weir):
    assert summary(weir, Template(256, "flowId"), [(0,), (2**64 - 1,), (0,), (1,), (2**64 - 1,)],
                   ["distinct(flowId) as egressInterface"]) == {"egressInterface": 3}


def test_a_distinct_count_stops_at_the_limit_of_its_element(weir):
    result = weir.replay([Exporter().send(SMALL, *small(*range(300)))],
                         [aggregate(["src"], ["distinct(bytes) as ipTTL"])])
    assert result.file().column("ipTTL") == [255]
    assert result.step()["saturated"] == 1


def test_a_flow_is_distinct_in_every_interval_that_it_is_distributed_to(weir):
    template = Template(256, "sourceIPv4Address", "flowStartSeconds", "flowEndSeconds",
                        "octetDeltaCount")
    out = weir.replay(
        [Exporter().send(template, ("10.0.0.1", EPOCH, EPOCH + 170, 9),
                         ("10.0.0.2", EPOCH + 61, EPOCH + 62, 1))],
        [aggregate([], ["bytes", "distinctCountOfSourceIPAddress"], distribution="uniform")]).file()
    assert sorted(tuple(row.values())[::3] for row in out.values()) == [
        (NOW, 1), (NOW + 60_000, 2), (NOW + 120_000, 1)]


def test_a_mean_is_weighted_by_the_flow_count(weir):
    assert summary(weir, Template(256, "ipTTL", "deltaFlowCount"), [(10, 3), (50, 1), (255, 0)],
                   ["mean(ipTTL)"]) == {"ipTTL": 20}


def test_a_mean_of_large_numbers_does_not_overflow(weir):
    assert summary(weir, Template(256, "flowId"), [(2**62 - n,) for n in (1, 2, 3)] * 3,
                   ["mean(flowId)"]) == {"flowId": 2**62 - 2}


def test_a_negative_mean_is_rounded_to_the_nearest(weir):
    assert summary(weir, Template(256, ("mibObjectValueInteger", 1)), [(-1,), (-2,), (-2,)],
                   ["mean(mibObjectValueInteger)"]) == {"mibObjectValueInteger": -2}


def test_a_mean_is_not_scaled(weir):
    assert summary(weir, Template(256, "octetDeltaCount", "samplingInterval"), [(10, 5), (30, 5)],
                   ["bytes", "mean(bytes) as maximumIpTotalLength"]) == {
        "octetDeltaCount": 200, "maximumIpTotalLength": 20}


@pytest.mark.parametrize("numbers, lowest, highest", [
    ([-1.5, -1e300, -1e-300], -1e300, -1e-300),
    ([0.0, float("inf"), float("-inf")], float("-inf"), float("inf")),
    ([float("nan"), 2.0, -float("nan"), 1.0], 1.0, 2.0)], ids=["negative", "infinite", "NaN"])
def test_extremes_of_floats(weir, numbers, lowest, highest):
    assert summary(weir, Template(256, "absoluteError"), [(each,) for each in numbers], [
        "min(absoluteError) as lowerCILimit", "max(absoluteError) as upperCILimit"]) == {
        "lowerCILimit": lowest, "upperCILimit": highest}


def test_netflow_and_sflow_share_an_aggregate(weir):
    v9 = netflow.Template(256, "sourceIPv4Address", ("octetDeltaCount", 4))
    header = sflow.raw_header(sflow.ethernet(0x0800, sflow.ipv4(6, sflow.tcp(), length=1400)))
    out = weir.replay([
        Datagram(netflow.v5({"sourceIPv4Address": "10.1.2.3", "octetDeltaCount": 100})),
        netflow.Exporter("198.51.100.2").send(v9, ("10.1.2.4", 300)),
        Datagram(sflow.datagram(sflow.flow_sample(header, rate=10)), ("198.51.100.3", 9)),
    ], [aggregate([], ["bytes", "distinctCountOfSourceIPAddress",
                       "mean(bytes) as maximumIpTotalLength"], interval="none")]).file()
    assert out.values() == [{"octetDeltaCount": 14_400, "distinctCountOfSourceIPAddress": 2,
                             "maximumIpTotalLength": 600}]


def running_totals(seed):
    """Long flows that report their totals again and again, and each report's true gain."""
    rng = random.Random(seed)
    datagrams, gains, senders = [], [], []
    for source in SOURCES:
        address = rng.choice(["sourceIPv4Address", "sourceIPv6Address"])
        fields = [address, "protocolIdentifier", "sourceTransportPort", "httpRequestHost",
                  "flowStartMilliseconds", "flowEndMilliseconds", "tcpControlBits",
                  ("octetTotalCount", rng.choice([3, 4, 8])), ("packetTotalCount", 4)]
        templates = [Template(256 + n, *rng.sample(fields, len(fields))) for n in (0, 1)]
        senders.append((exporter_of(source), templates, Counter()))
    for time in range(EPOCH, EPOCH + 150):
        exporter, templates, sent = rng.choice(senders)
        records = []
        for number in rng.sample(range(32), 5):
            gain = rng.choice([0, rng.randrange(10_000)])
            sent[number] += gain
            records.append({
                "sourceIPv4Address": f"10.0.0.{number & 1}", "sourceIPv6Address": f"::{number & 1}",
                "protocolIdentifier": 6 + (number & 2), "sourceTransportPort": number & 4,
                "httpRequestHost": "x" * (number & 8), "flowStartMilliseconds": NOW - (number & 16),
                "flowEndMilliseconds": time * 1000 + 1, "tcpControlBits": rng.randrange(256),
                "octetTotalCount": 40 * sent[number], "packetTotalCount": sent[number]})
            gains.append((time // 60 * 60_000, records[-1]["protocolIdentifier"], gain))
        datagrams.append(exporter.send(rng.choice(templates), *records, time=time))
    return datagrams, gains


def test_total_counters_add_what_their_flows_gained(weir, lcores):
    datagrams, gains = running_totals(lcores)
    cases = {"totals": ["octetTotalCount", "packetTotalCount"], "short": ["bytes", "packets"]}
    result = side_by_side(weir, datagrams, {
        name: [aggregate(["proto"], values, distribution="end")]
        for name, values in cases.items()}, lcores)
    expected = {key: sum(gain for *_, gain in group)
                for key, group in grouped(gains, lambda each: each[:2]).items()}
    for name, kind in ("totals", "Total"), ("short", "Delta"):
        assert bag(result.file(name).flows) == bag(
            {"flowStartMilliseconds": start, "flowEndMilliseconds": start + 60_000,
             "protocolIdentifier": protocol, f"octet{kind}Count": 40 * gain,
             f"packet{kind}Count": gain} for (start, protocol), gain in expected.items())


TOTAL = Template(256, "flowId", "flowStartSeconds", "flowEndSeconds", "octetTotalCount")


def reports_of(events):
    """Events are (arrival, flowId, end, total), of flows that all start at EPOCH."""
    exporter = Exporter()
    return [exporter.send(TOTAL, (number, EPOCH, EPOCH + end, total), time=EPOCH + arrival)
            for arrival, number, end, total in events]


@pytest.mark.parametrize("events, settings, expected", [
    ([(0, 1, 1, 100), (1, 1, 1, 100)], {}, 100),
    ([(0, 1, 1, 100), (1, 1, 3, 300), (2, 1, 2, 200), (3, 1, 4, 350)], {}, 350),
    ([(0, 1, 1, 100), (1, 1, 2, 30), (2, 1, 3, 50)], {}, 150),
    ([(0, 1, 1, 2**64 - 2), (1, 1, 2, 2**64 - 1)], {}, 2**64 - 1),
    ([(0, 1, 1, 100), (2000, 1, 2, 110), (4000, 1, 3, 120)], {}, 120),
    ([(0, 1, 1, 100), (2200, 1, 2, 110)], {}, 210),
    ([(0, 1, 1, 100), (8, 1, 2, 110), (20, 1, 3, 120)], {"lifetime": "10s"}, 230),
], ids=["repeated", "overtaken", "fallen", "largest", "remembered", "forgotten", "lifetime"])
def test_the_latest_total_counts(weir, events, settings, expected):
    out = weir.replay(reports_of(events), [
        aggregate([], ["octetTotalCount"], interval="none", **settings)]).file()
    assert out.column("octetTotalCount") == [expected]


def test_a_total_is_scaled_and_sum_always_adds(weir):
    out = weir.replay(
        reports_of([(0, 1, 1, 100), (1, 1, 2, 150)]),
        [aggregate([], ["octetTotalCount", "sum(octetTotalCount) as postOctetDeltaCount"],
                   interval="none")], input={"sampling_default": 10}).file()
    assert out.values() == [{"octetTotalCount": 1500, "postOctetDeltaCount": 2500}]


@pytest.mark.usefixtures("capped")
def test_flows_beyond_max_keys_are_forgotten_and_counted(weir):
    result = weir.replay(reports_of([(n, n, 1, 100) for n in range(10)] + [(10, 9, 2, 101)]),
                         [aggregate([], ["octetTotalCount"], max_keys=4)])
    assert sum(result.file().column("octetTotalCount")) == 1001
    assert result.step()["evicted"] == 6


AGAIN = ["bytes", "packets", "deltaFlowCount", "originalFlowsInitiated", "originalFlowsCompleted",
         "minimumTTL", "tcpControlBits", "max(absoluteError)"]


def test_aggregating_again_equals_aggregating_once(weir, lcores):
    datagrams, flows = varied_traffic(lcores)
    fine = aggregate(["src/32/128", "proto"], AGAIN, interval="10s", max_keys=50)
    coarse = aggregate(["src/24/48"], AGAIN)
    result = side_by_side(weir, datagrams, {
        "out": [fine], "once": [coarse], "twice": [fine, coarse]}, lcores, sampling_default=3)
    assert result.step(pipeline="out")["early_exports"] > 0

    def content(stream):
        """Without minima and flags, which also go to where a flow only ends."""
        return bag({name: value for name, value in row.items() if isinstance(value, str)
                    or name.startswith(("flow", "original")) or name.endswith("Count")}
                   for row in stream.values())

    once = result.file("once")
    assert once.totals()["octets"] == 3 * totals(flows)["octets"]
    assert content(result.file("twice")) == content(once)
    assert content(weir.relay_again([coarse]).file()) == content(once)


def test_extremes_and_means_survive_a_second_weir(weir):
    datagrams, flows = varied_traffic(1)
    weir.replay(datagrams, [aggregate(["src"], [
        "deltaFlowCount", "minimumTTL", "max(absoluteError)", "mean(packets) as relativeError",
        "distinctCountOfDestinationIPAddress"], interval="10s")])
    assert rows(weir.relay_again([aggregate([], [
        "deltaFlowCount", "minimumTTL", "max(absoluteError)", "mean(relativeError)",
        "distinctCountOfDestinationIPAddress"], interval="none")]).file()) == [{
            "deltaFlowCount": len(flows), "minimumTTL": min(column(flows, "minimumTTL")),
            "absoluteError": max(column(flows, "absoluteError")),
            "relativeError": pytest.approx(float(mean(column(flows, "packetDeltaCount"))))}]


@pytest.mark.parametrize("keys, settings", [
    (["proto"], {"distribution": "end"}), (["proto"], {"grace": "5s"}),
    (["proto"], {"max_intervals": 1, "interval": "10ms"}), (["tcpControlBits"], {}),
], ids=["plain", "late records", "early export", "a key that is no identifier"])
def test_total_counters_survive_a_second_aggregation(weir, keys, settings):
    datagrams, gains = running_totals(3)
    first, second = aggregate(keys, ["packetTotalCount"], **settings), aggregate([], ["packets"])
    result = side_by_side(weir, datagrams, {"out": [first], "twice": [first, second]})
    assert [sum(result.file().column("packetTotalCount")), result.file("twice").totals()["packets"],
            weir.relay_again([second]).file().totals()["packets"]] == [
        sum(gain for *_, gain in gains)] * 3


@pytest.mark.parametrize("values, cause", [
    (["distinct(dport)"], "as ELEMENT"), (["mean(interfaceName)"], "interfaceName"),
    (["mean(sourceIPv4Address)"], "sourceIPv4Address"), (["sum(absoluteError)"], "absoluteError"),
    (["distinct(dport) as interfaceName"], "interfaceName"),
    (["mean(bytes) as sourceIPv4Address"], "sourceIPv4Address"),
    (["distinct(subTemplateList) as flowId"], "subTemplateList"),
    (["bytes", "mean(bytes)"], "octetDeltaCount")], ids=str)
def test_mistaken_values(weir, values, cause):
    assert_refused(weir, aggregate(["proto"], values), "values", cause)

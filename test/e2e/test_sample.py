"""Which records `sample` selects, and its selector reports."""

import math

import pytest

from support import config, elements, oracles
from support.bob import bob
from support.decoder import bag
from support.ipfix import EPOCH, Exporter, Template
from support.sampled import BY_FLOW, flow, rates_in, sampler_rate
from support.varied import (
    SOURCES, assert_refused, column, exporter_of, grouped, rows, side_by_side, varied_traffic)

NUMBERED = Template(256, ("flowId", 2))
FIVE_TUPLE = ("sourceIPv4Address", "sourceIPv6Address", "destinationIPv4Address",
              "destinationIPv6Address", "sourceTransportPort", "destinationTransportPort",
              "protocolIdentifier")


def sample(method=None, **settings):
    return {"sample": {**({"method": method} if method else {}), **settings}}


def numbered(count):
    return [Exporter().send(NUMBERED, *[(n,) for n in range(count)])]


def hash_of(record, names=FIVE_TUPLE, seed=0):
    return bob(b"".join(elements.encode(name, elements.natural_length(name), record[name])
                        for name in names if name in record), seed)


def test_the_model_of_bob_gives_known_hashes():
    """Ceph places objects by the same function."""
    assert [bob(b"foo"), bob(b"bar")] == [0x7FC1F406, 0xEFE6384B]


def count_report(take, skip):
    return {"flowSelectorAlgorithm": 1, "samplingFlowInterval": take, "samplingFlowSpacing": skip}


def hash_report(low, high, seed=0):
    return {"flowSelectorAlgorithm": 6, "hashInitialiserValue": seed, "hashOutputRangeMin": 0,
            "hashOutputRangeMax": 2**32 - 1, "hashSelectedRangeMin": low,
            "hashSelectedRangeMax": high}


# The step, whether it selects a domain's nth flow, and the parameters of its report.
SYSTEMATIC = {
    "all": (sample(one_in=1), lambda n, _: True, count_report(1, 0)),
    "one-in-7": (sample(one_in=7), lambda n, _: n % 7 == 0, count_report(1, 6)),
    "runs": (sample("count", take=3, skip=8), lambda n, _: n % 11 < 3, count_report(3, 8)),
    "time": (sample("time", take="2500ms", skip="5500ms"),
             lambda _, flow: flow.arrival % 8000 < 2500,
             {"flowSelectorAlgorithm": 2, "flowSamplingTimeInterval": 2_500_000,
              "flowSamplingTimeSpacing": 5_500_000}),
    "hash": (sample("hash", one_in=3), lambda _, flow: hash_of(flow) < 2**32 // 3,
             hash_report(0, 2**32 // 3 - 1)),
    "range": (sample("hash", range=config.Text("[2000000000, 3500000000]"), seed=4_000_000_000),
              lambda _, flow: 2 * 10**9 <= hash_of(flow, seed=4_000_000_000) <= 35 * 10**8,
              hash_report(2 * 10**9, 35 * 10**8, 4_000_000_000)),
    "keys": (sample("hash", one_in=2, keys=["httpRequestHost", "ingressInterface", "bytes"]),
             lambda _, flow: hash_of(
                 flow, ["httpRequestHost", "ingressInterface", "octetDeltaCount"]) < 2**31,
             hash_report(0, 2**31 - 1)),
    "match": (sample("match", filter="proto == tcp"),
              lambda _, flow: flow["protocolIdentifier"] == 6,
              {"flowSelectorAlgorithm": 5, "selectorName": "proto == tcp"}),
}


def source_in(stream):
    return lambda record: stream.origin_of(record)[::2]


def is_report(record):
    return "flowSelectorAlgorithm" in record


def assert_reports(stream, flows, parameters):
    """Each domain starts with a report, and its last one has the true counts."""
    observed = grouped(flows, lambda flow: flow.source)
    domains = grouped((record for message in stream.messages for record in message.records
                       if is_report(record) or not record.layout.scope), source_in(stream))
    assert domains.keys() == observed.keys()
    for source, records in domains.items():
        reports = [record for record in records if is_report(record)]
        assert is_report(records[0])
        for report in reports:
            assert [name for name, _ in report.layout.fields[:report.layout.scope]] == [
                "selectionSequenceId", "selectorId"]
            assert {name: report[name] for name in parameters} == parameters
        assert counts(reports[-1]) == (len(observed[source]), len(records) - len(reports))


def counts(report):
    return report["selectorIDTotalFlowsObserved"], report["selectorIDTotalFlowsSelected"]


def test_systematic_methods_match_the_model(weir, lcores):
    datagrams, flows = varied_traffic(lcores)
    result = side_by_side(
        weir, datagrams, {name: [step] for name, (step, _, _) in SYSTEMATIC.items()}, lcores)
    for name, (_, selects, parameters) in SYSTEMATIC.items():
        out = result.file(name)
        expected = [flow for members in grouped(flows, lambda flow: flow.source).values()
                    for n, flow in enumerate(members) if selects(n, flow)]
        assert bag(rows(out)) == bag(expected), name
        assert all(record.layout.fields == flows[record["flowId"]].template.fields
                   for record in out.flows), name
        assert result.step(pipeline=name)["skipped"] == len(flows) - len(expected)
        assert_reports(out, flows, parameters)
    assert result.losses == {}


RANDOM = {
    "n-of-n": (sample("n_of_n", size=3, population=10, seed=1),
               {"flowSelectorAlgorithm": 3, "samplingSize": 3, "samplingPopulation": 10}),
    "one-of-n": (sample("n_of_n", one_in=4, seed=2),
                 {"flowSelectorAlgorithm": 3, "samplingSize": 1, "samplingPopulation": 4}),
    "chance": (sample("probability", probability=0.3, seed=3),
               {"flowSelectorAlgorithm": 4, "samplingProbability": elements.encode("", 8, 0.3)}),
    "one-in": (sample("probability", one_in=4, seed=2**32 - 1),
               {"flowSelectorAlgorithm": 4, "samplingProbability": elements.encode("", 8, 0.25)}),
}


def test_random_methods_take_their_share_and_repeat_on_any_number_of_cores(weir):
    datagrams, flows = varied_traffic(1)

    def run(lcores):
        result = side_by_side(
            weir, datagrams, {name: [step] for name, (step, _) in RANDOM.items()}, lcores)
        chosen = {}
        for name, (_, parameters) in RANDOM.items():
            out = result.file(name)
            chosen[name] = set(out.column("flowId"))
            assert bag(rows(out)) == bag(flows[number] for number in chosen[name])
            assert_reports(out, flows, parameters)
        return chosen

    chosen = run(1)
    assert run(2) == chosen
    for name, size, population in ("n-of-n", 3, 10), ("one-of-n", 1, 4):
        for members in grouped(flows, lambda flow: flow.source).values():
            for at in range(0, len(members), population):
                block = column(members[at:at + population], "flowId")
                assert (size - (population - len(block))
                        <= len(chosen[name].intersection(block)) <= size)
    for name, chance in ("chance", 0.3), ("one-in", 0.25):
        assert is_plausible(len(chosen[name]), len(flows), chance)


def is_plausible(hits, trials, chance):
    return abs(hits - trials * chance) < 5 * math.sqrt(trials * chance * (1 - chance))


@pytest.mark.parametrize("step", [sample("n_of_n", size=2, population=5, seed=7),
                                  sample("probability", probability=0.4, seed=7)], ids=str)
def test_every_position_has_the_same_chance(weir, step):
    numbers = weir.replay(numbered(10_000), [step]).file().column("flowId")
    by_position = grouped(numbers, lambda number: number % 5)
    assert [is_plausible(len(by_position[at]), 2000, 0.4) for at in range(5)] == [True] * 5


@pytest.mark.parametrize("method", ["n_of_n", "probability"])
def test_other_seeds_and_no_seed_select_other_records(weir, method):
    outs = [weir.replay(numbered(400), [sample(method, one_in=2, **seed)]).file()
            for seed in ({"seed": 0}, {"seed": 1}, {}, {})]
    assert len({tuple(out.column("flowId")) for out in outs}) == 4


@pytest.mark.parametrize("step, expected", [
    (sample("n_of_n", size=5, population=5), range(50)),
    (sample("probability", probability=1), range(50)),
    (sample("hash", one_in=1), range(50)),
    (sample(take=1, skip=0), range(50)),
    (sample(one_in=2**32 - 1), [0])], ids=str)
def test_the_ends_of_the_settings(weir, step, expected):
    assert weir.replay(numbered(50), [step]).file().column("flowId") == list(expected)


def test_a_hash_range_includes_its_ends(weir):
    hashes = sorted((hash_of({"flowId": n}, ["flowId"]), n) for n in range(50))
    step = sample("hash", keys=["flowId"], range=config.Text(f"[{hashes[9][0]}, {hashes[40][0]}]"))
    assert weir.replay(numbered(50), [step]).file().column("flowId") == sorted(
        n for _, n in hashes[9:41])


def test_a_hash_picks_the_same_aggregates_on_two_cores(weir):
    datagrams, flows = varied_traffic(1)
    out = weir.replay(datagrams, [config.aggregate(["sport"], interval="none"),
                                  sample("hash", one_in=4)], 2).file()
    assert sorted(out.column("sourceTransportPort")) == sorted(
        port for port in set(column(flows, "sourceTransportPort"))
        if bob(port.to_bytes(2, "big")) < 2**30)
    assert counts([each for each in out.reports if is_report(each)][-1]) == (
        len(set(column(flows, "sourceTransportPort"))), len(out.flows))


def test_time_in_an_ipfix_file_is_the_export_time(weir):
    exporter = Exporter()
    content = b"".join(exporter.send(NUMBERED, (n,), time=EPOCH + n).payload for n in range(12))
    out = weir.replay(content, [sample("time", take="2s", skip="3s")]).file()
    assert out.column("flowId") == [0, 1, 5, 6, 10, 11]


def test_options_records_are_neither_sampled_nor_counted(weir):
    exporter, names = Exporter(), Template(400, "ingressInterface", "interfaceName", scope=1)
    traffic = [each for n in range(6)
               for each in (exporter.send(names, (n, "eth")), flow(exporter, n))]
    out = weir.replay(traffic, [sample(one_in=2)]).file()
    assert out.column("flowId") == [0, 2, 4]
    assert column(out.options, "ingressInterface") == list(range(6))


def test_reports_follow_only_periods_with_records(weir):
    busy, brief = map(exporter_of, SOURCES[2:4])
    traffic = [brief.send(NUMBERED, (0,), (1,), (2,), time=EPOCH + 1)]
    traffic += [busy.send(NUMBERED, (n,), (n,), time=EPOCH + 1 + 11 * n) for n in range(5)]
    out = weir.replay(traffic, [sample(one_in=2, report="10s")]).file()
    reports = grouped(filter(is_report, out.options), source_in(out))
    assert [counts(each) for each in reports[SOURCES[2]]] == [(2 * n, n) for n in range(6)]
    assert [counts(each) for each in reports[SOURCES[3]]] == [(0, 0), (3, 2)]


def test_a_match_leaves_rates_as_they_are(weir):
    exporter = Exporter()
    traffic = [sampler_rate(exporter, 1, 100), *(flow(exporter, n, samplerId=1) for n in range(3))]
    out = weir.replay(traffic, [sample("match", filter="flowId != 1")]).file()
    assert (out.column("samplerId"), out.options[0]["samplerRandomInterval"]) == ([1, 1], 100)
    assert rates_in(weir.relay_again(BY_FLOW).file()) == {0: 100, 2: 100}


def test_two_steps_are_two_selectors(weir):
    out = weir.replay(numbered(60), [sample(one_in=2), sample(one_in=3)]).file()
    assert out.column("flowId") == list(range(0, 60, 6))
    latest = {each["selectorId"]: counts(each) for each in out.options if is_report(each)}
    assert sorted(latest.values()) == [(30, 10), (60, 30)]


def test_an_output_without_options_gets_the_reports_of_its_own_steps_only(weir):
    earlier = Template(400, "selectorId", "flowSelectorAlgorithm", "selectorIDTotalFlowsObserved",
                       "selectorIDTotalFlowsSelected", scope=1)
    result = weir.replay([Exporter().send(earlier, (1, 1, 99, 9)), *numbered(6)],
                         [sample(one_in=2)], output={"options": "none"})
    assert [counts(each) for each in result.file().options if is_report(each)] == [(0, 0), (6, 3)]
    assert result.output["options_records_withheld"] == 1


def test_a_hash_report_names_its_keys(weir):
    out = weir.replay(numbered(1), [sample("hash", one_in=2, keys=["vlanId", "ipTTL"])]).file()
    report = next(filter(is_report, out.options))
    assert [int.from_bytes(octets, "big") for (name, _), octets in zip(
        report.layout.fields, report.raw) if name == "hashFlowDomain"] == [58, 192]


def test_other_decoders_read_the_reports(weir):
    exporter = Exporter()
    weir.replay([flow(exporter, n) for n in range(10)], [sample(one_in=5)])
    path = weir.directory / "out.ipfix"
    assert oracles.tshark_totals(path) == {"records": 2, "octets": 1200, "packets": 12}
    dump = oracles.IpfixDump(path)
    assert dump.warnings == ""
    for line in ("samplingInterval : 5", "samplingFlowSpacing : 4",
                 "selectorIDTotalFlowsObserved : 10", "selectorIDTotalFlowsSelected : 2"):
        assert f"{line.lower()}\n" in "".join(dump.options).lower()


def test_the_dpdk_path_samples_alike(weir):
    datagrams, flows = varied_traffic(1)
    out = weir.bench(config.on_port([sample("hash", one_in=3)]),
                     [each for each in datagrams if ":" not in each.source[0]], 2).sent()
    assert bag(rows(out)) == bag(
        flow for flow in flows if ":" not in flow.source[0] and hash_of(flow) < 2**32 // 3)


@pytest.mark.parametrize("step, culprit, cause", [
    (sample(), None, "one_in"),
    (sample("match"), None, "filter"),
    (sample("match", filter="has src", one_in=2), "one_in", "unknown setting"),
    (sample("match", filter=" or ".join(["has src"] * 100)), "filter", "1000 octets"),
    (sample("dice", one_in=2), "method", "probability"),
    (sample(one_in=0), "one_in", "one_in"),
    (sample(one_in=2**32 + 1), "one_in", "4294967297"),
    (sample(take=0, skip=5), "take", "take"),
    (sample(take=5), None, "skip"),
    (sample(one_in=2, take=1, skip=1), None, "take"),
    (sample(one_in=2, keys=["src"]), "keys", "keys"),
    (sample(one_in=2, report="0s"), "report", "report"),
    (sample("time", take="0s", skip="1s"), "take", "take"),
    (sample("time", one_in=5), None, "take"),
    (sample("n_of_n", size=6, population=5), None, "size"),
    (sample("n_of_n", size=0, population=5), "size", "size"),
    (sample("probability", probability=0.0), "probability", "probability"),
    (sample("probability", probability=1.5), "probability", "probability"),
    (sample("probability", one_in=2, seed=2**32), "seed", "4294967296"),
    (sample("hash", range=config.Text("[5, 4]")), "range", "range"),
    (sample("hash", range=config.Text("[5]")), "range", "range"),
    (sample("hash", range=config.Text("[0, 4294967296]")), "range", "4294967296"),
    (sample("hash", one_in=2, keys=["sprot"]), "keys", "sprot"),
], ids=str)
def test_mistakes(weir, step, culprit, cause):
    assert_refused(weir, step, culprit, cause)

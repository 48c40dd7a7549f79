"""The rate after `sample` and `modify`: for later steps, for the next Weir and for collectors."""

import random
from fractions import Fraction

import pytest

from support import config, live, netflow, oracles, sflow
from support.capture import Datagram
from support.ipfix import Exporter, Template
from support.sampled import (
    BY_FLOW, OCTETS, PACKETS, domain_rate, flow, options, rates_in, sampler_rate)
from support.varied import SOURCES, column, exporter_of, side_by_side

RATE_FIELDS = ["samplingInterval", "samplerRandomInterval", "samplingSize", "samplingPopulation",
               "samplingPacketInterval", "samplingPacketSpace"]
SAMPLER_IDS = ["samplerId", "selectorId"]


def sample(**settings):
    return {"sample": settings}


def mixed_traffic(seed):
    """Flows whose rates are stated in every way and change, and the rate of each."""
    rng = random.Random(seed)
    datagrams, expected = [], {}
    for source in SOURCES:
        exporter, stated = exporter_of(source), {}
        for _ in range(40):
            rate, key = rng.choice([1, 2, 10, 1000]), rng.randrange(1, 4)
            way = rng.randrange(7)
            fields = [{}, {"samplerId": key}, {"selectorId": key + 3}, {"ingressInterface": key},
                      {"samplingInterval": rate},
                      {"samplingPacketInterval": 1, "samplingPacketSpace": rate - 1},
                      {"samplingSize": 2, "samplingPopulation": 2 * rate + 1}][way]
            if way < 4:
                subject = tuple(fields.items())
                if subject not in stated or rng.random() < 0.3:
                    stated[subject] = rate
                    scope = fields or {"observationDomainId": exporter.domain}
                    datagrams.append(options(exporter, 400 + way, **scope, samplingInterval=rate))
                rate = stated[subject]
            datagrams.append(flow(exporter, len(expected), 256 + way, **fields))
            expected[len(expected)] = rate + 0.5 * (way == 6)
    return datagrams, expected


def stated_rates(stream):
    """What a collector reads: the rate in each flow, or else that of its template or domain."""
    by_template, by_domain, found = {}, {}, {}
    for record in (each for message in stream.messages for each in message.records):
        rate = (record["samplingInterval"] if "samplingInterval" in record else
                Fraction(record["samplingPopulation"], record["samplingSize"])
                if "samplingSize" in record else None)
        if not record.layout.scope:
            template = record.domain, record.template_id
            found[record["flowId"]] = rate or by_template.get(
                template, by_domain.get(record.domain, 1))
        elif rate and "templateId" in record:
            by_template[record.domain, record["templateId"]] = rate
        elif rate and "observationDomainId" in record:
            by_domain[record.domain] = rate
    return found


# Steps, and the factor by which they raise the rate.
SAMPLERS = {
    "count": ([sample(one_in=2)], 2),
    "fraction": ([sample(take=2, skip=3)], 2.5),
    "time": ([sample(method="time", take="1s", skip="3s")], 4),
    "n-of-n": ([sample(method="n_of_n", size=2, population=6, seed=1)], 3),
    "chance": ([sample(method="probability", probability=0.25, seed=1)], 4),
    "hash": ([sample(method="hash", range=config.Text(f"[{2**31}, {2**32 - 1}]"),
                     keys=["flowId"])], 2),
    "twice": ([sample(one_in=2), sample(take=2, skip=1)], 3),
    "modified": ([sample(one_in=2), {"modify": {"set": ["vlanId = 1"]}}], 2),
}


def test_the_rate_is_the_product_for_later_steps_and_the_next_weir(weir, lcores):
    datagrams, rates = mixed_traffic(lcores)
    result = side_by_side(weir, datagrams, {
        **{name: steps for name, (steps, _) in SAMPLERS.items()},
        **{f"{name}-summed": steps + BY_FLOW for name, (steps, _) in SAMPLERS.items()}}, lcores)
    for name, (_, factor) in SAMPLERS.items():
        out = result.file(name)
        expected = {number: rates[number] * factor for number in out.column("flowId")}
        assert len(expected) > 30
        assert (set(out.column("octetDeltaCount")), stated_rates(out)) == ({OCTETS}, expected), name
        assert not column(out.flows, *SAMPLER_IDS, *RATE_FIELDS[1:]), name
        assert all("templateId" in each or "flowSelectorAlgorithm" in each for each in out.options)
        summed = result.file(f"{name}-summed")
        again = weir.run(config.simple(f"file:{name}.ipfix", steps=BY_FLOW,
                                       input={"sampling_default": 7})).file()
        for stream in summed, again:
            assert dict(zip(stream.column("flowId"), stream.column("octetDeltaCount"))) == {
                number: OCTETS * rate for number, rate in expected.items()}, name


def test_the_rate_survives_what_modify_removes(weir, lcores):
    datagrams, rates = mixed_traffic(lcores)
    counters = ["flowId", "bytes", "packets"]
    cases = {"remove": {"remove": [*RATE_FIELDS, *SAMPLER_IDS, "ingressInterface"]},
             "half": {"remove": ["samplingPacketSpace", "samplingSize"]},
             "keep": {"keep": counters}, "project": {"project": counters},
             "zeros": {"project": [*counters, "samplerId", "samplingInterval"]},
             "rename": {"rename": ["ingressInterface as egressInterface", "samplerId as ipTTL"]},
             "set": {"set": ["ingressInterface = 1"]},
             "scale": {"scale": True}}
    result = side_by_side(weir, datagrams, {
        **{name: [{"modify": settings}] for name, settings in cases.items()},
        **{f"{name}-summed": [{"modify": settings}, *BY_FLOW] for name, settings in cases.items()},
    }, lcores)
    for name in cases:
        assert rates_in(result.file(f"{name}-summed")) == rates, name
        again = weir.run(config.simple(f"file:{name}.ipfix", steps=BY_FLOW))
        assert rates_in(again.file()) == rates, name
    assert stated_rates(result.file("remove")) == rates
    scaled = result.file("scale")
    assert rates_in(scaled) == rates
    assert not column(scaled.flows, *RATE_FIELDS, *SAMPLER_IDS)
    assert set(stated_rates(scaled).values()) == {1}
    assert not column(scaled.options, *SAMPLER_IDS, "ingressInterface")


def test_a_whole_product_is_an_interval_and_any_other_a_fraction(weir):
    exporters = [Exporter(domain=n) for n in (1, 2, 3, 4)]
    out = weir.replay([
        domain_rate(exporters[0], 10), flow(exporters[0], 0), flow(exporters[1], 1),
        sampler_rate(exporters[2], 1, 10), flow(exporters[2], 2, samplerId=1),
        flow(exporters[3], 3, samplingInterval=3)], [sample(take=2, skip=3)]).file()
    assert {each.domain: {name: each[name] for name in RATE_FIELDS if name in each}
            for each in out.options if "templateId" in each} == {
        1: {"samplingInterval": 25}, 2: {"samplingSize": 2, "samplingPopulation": 5},
        3: {"samplingInterval": 25}, 4: {"samplingSize": 2, "samplingPopulation": 15}}
    assert {each["flowId"]: each["samplingInterval"]
            for each in out.flows if "samplingInterval" in each} == {2: 25}


@pytest.mark.parametrize("step, factor", [(sample(one_in=3), 3), ({"modify": {"scale": True}}, 1)],
                         ids=["sample", "scale"])
def test_a_default_an_override_and_an_unknown_sampler(weir, step, factor):
    first, second = Exporter(), Exporter("198.51.100.2")
    result = weir.replay(
        [flow(first, 1, samplerId=9), flow(second, 2, samplingInterval=5)], [step],
        input={"sampling_default": 10,
               "exporters": [{"address": "198.51.100.2", "sampling_override": 100}]})
    assert result.step()["unknown_sampler"] == 1
    assert rates_in(weir.relay_again(BY_FLOW).file()) == {1: 10 * factor, 2: 100 * factor}


def test_each_weir_of_a_chain_multiplies_the_rate(weir):
    exporter = Exporter()
    weir.replay([domain_rate(exporter, 10), *(flow(exporter, n) for n in range(12))],
                [sample(one_in=2)])
    weir.relay_again()
    out = weir.relay_again([sample(one_in=3)]).file()
    assert stated_rates(out) == {0: 60, 6: 60}
    assert rates_in(weir.relay_again(BY_FLOW).file()) == {0: 60, 6: 60}


def test_sampled_and_whole_streams_keep_their_rates_in_one_output(weir):
    exporter = Exporter()
    settings = config.simple(steps=[config.select("flowId < 4"), sample(one_in=2)])
    settings["pipelines"] += [
        config.pipeline("whole", ["in"], ["out"], [config.select("flowId in 4..5")]),
        config.pipeline("thin", ["in"], ["out"], [config.select("flowId > 5"), sample(one_in=3)])]
    weir.write("input", b"".join(each.payload for each in [
        domain_rate(exporter, 10), *(flow(exporter, n) for n in (0, 4, 6, 1, 7, 2, 5, 8, 9))]))
    weir.run(settings)
    assert rates_in(weir.relay_again(BY_FLOW).file()) == {0: 20, 2: 20, 4: 10, 5: 10, 6: 30, 9: 30}


def test_sampled_aggregates_have_only_the_samplers_rate(weir):
    steps = [*BY_FLOW, sample(one_in=4)]
    traffic, default = [flow(Exporter(), 1, samplingInterval=10)], {"sampling_default": 3}
    assert rates_in(weir.replay(traffic, steps + BY_FLOW, input=default).file()) == {1: 40}
    assert rates_in(weir.replay(traffic, steps, input=default).file()) == {1: 10}
    assert rates_in(weir.relay_again(BY_FLOW).file()) == {1: 40}


def test_nfcapd_scales_by_the_product(weir, cleanup):
    endpoint, exporter = live.free_endpoint("127.0.0.1"), Exporter()
    nfcapd = cleanup.enter_context(oracles.Nfcapd(weir.directory, *endpoint))
    weir.replay([domain_rate(exporter, 10),
                 *(flow(exporter, n, sourceIPv4Address="10.0.0.1") for n in range(20))],
                [sample(one_in=4)], target=live.url(endpoint))
    assert nfcapd.finish()[0] == {"records": 5, "octets": 200 * OCTETS, "packets": 200 * PACKETS}


def netflow_v9():
    exporter = netflow.Exporter()
    sampler = netflow.Template(400, (netflow.SYSTEM, 4), "samplerId", "samplerRandomInterval",
                               scope=1)
    data = netflow.Template(256, "samplerId", ("octetDeltaCount", 4), ("packetDeltaCount", 4))
    return [exporter.send(sampler, (1, 7, 100)), exporter.send(data, *[(7, OCTETS, 1)] * 8)]


PROTOCOLS = {
    "v5": lambda: [Datagram(netflow.v5(
        *[{"octetDeltaCount": OCTETS, "packetDeltaCount": 1}] * 8, sampling=100))],
    "v9": netflow_v9,
    "sflow": lambda: [Datagram(sflow.datagram(*[sflow.flow_sample(
        sflow.ip_record(OCTETS, 6, "10.0.0.1", "10.0.0.2", (1, 2)), rate=100)] * 8))],
}


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_other_protocols_keep_their_totals(weir, protocol):
    result = side_by_side(weir, PROTOCOLS[protocol](), {
        "out": [sample(one_in=4)], "scaled": [sample(one_in=4), {"modify": {"scale": True}}]})
    assert result.file().column("samplingInterval") == [400, 400]
    expected = {"octets": 800 * OCTETS, "packets": 800}
    assert result.file("scaled").totals() == {**expected, "records": 2}
    assert weir.relay_again([config.aggregate([])]).file().totals() == {**expected, "records": 1}


def test_scale_widens_counters_and_leaves_the_rest(weir):
    names = ["octetDeltaCount", "packetTotalCount", "postOctetDeltaCount", "deltaFlowCount",
             "maximumIpTotalLength"]
    narrow = Template(256, *[(name, 1) for name in names])
    record, = weir.replay([Exporter().send(narrow, [200] * 5)], [{"modify": {"scale": True}}],
                          input={"sampling_default": 10}).file().flows
    assert list(zip(record.values().values(), map(len, record.raw))) == [
        (2000, 8), (2000, 8), (2000, 8), (200, 1), (200, 1)]


def test_scale_loses_no_fractions_and_is_not_applied_twice(weir):
    template = Template(256, "packetDeltaCount", "samplingSize", "samplingPopulation")
    out = weir.replay([Exporter().send(template, *[(1, 2, 5)] * 100)],
                      [{"modify": {"scale": True}}] * 2, input={"sampling_default": 3}).file()
    assert out.totals()["packets"] == 250


def test_a_scaled_counter_stops_at_its_limit(weir):
    result = weir.replay([flow(Exporter(), 1, octetDeltaCount=2**63, samplingInterval=10)],
                         [{"modify": {"scale": True}}])
    assert result.file().totals() == {"records": 1, "octets": 2**64 - 1, "packets": 10 * PACKETS}
    assert result.step()["saturated"] == 1

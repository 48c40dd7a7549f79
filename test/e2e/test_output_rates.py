"""The output settings `sampling` and `collector`, and the rates that an output states."""

import json
import random
import re
import struct

import pytest

from support import config, control
from support.decoder import Stream
from support.ipfix import EPOCH, Exporter
from support.sampled import (
    BY_FLOW, OCTETS, PACKETS, domain_rate, flow, options, rates_in, sampler_rate)
from support.xxhash import xxh64


def by_domain(stream):
    """The rate of each flow for a collector that keeps only the latest one of each domain."""
    latest, found = {}, {}
    for record in (each for message in stream.messages for each in message.records):
        if not record.layout.scope:
            found[record["flowId"]] = latest.get(record.domain, 1)
        elif "samplingInterval" in record:
            latest[record.domain] = record["samplingInterval"]
    return found


def domains_of(stream):
    return {each["flowId"]: each.domain for each in stream.flows}


def two_samplers():
    exporter = Exporter()
    return [options(exporter, exportingProcessId=1, systemInitTimeMilliseconds=EPOCH * 1000),
            sampler_rate(exporter, 1, 10), sampler_rate(exporter, 2, 1000),
            *(flow(exporter, n, samplerId=1 + n % 2) for n in range(4)),
            options(exporter, 403, ingressInterface=1, interfaceName="late"),
            flow(exporter, 5, samplerId=2)]


TWO_RATES = {0: 10, 1: 1000, 2: 10, 3: 1000, 5: 1000}


def test_by_default_samplers_share_their_domain(weir):
    out = weir.replay(two_samplers()).file()
    assert (set(domains_of(out).values()), set(out.column("octetDeltaCount"))) == ({1}, {OCTETS})
    assert [(each["samplerId"], each["samplingInterval"]) for each in out.statements] == [
        (1, 10), (2, 1000)]


def test_a_domain_for_each_rate_has_the_origin_and_the_other_options(weir):
    out = weir.replay(two_samplers(), output={"sampling": "domains"}).file()
    domains = set(domains_of(out).values())
    assert (by_domain(out), len(domains)) == (TWO_RATES, 2)
    assert {out.origin_of(each) for each in out.flows} == {("198.51.100.1", 50000, 1)}
    for name in "systemInitTimeMilliseconds", "interfaceName":
        assert {each.domain for each in out.options if name in each} == domains
    assert rates_in(weir.relay_again(BY_FLOW).file()) == TWO_RATES


def test_scaled_counters_are_said_to_be_unsampled(weir):
    out = weir.replay(two_samplers(), output={"sampling": "scaled"}).file()
    assert rates_in(out) == TWO_RATES
    assert [each["samplingInterval"] for each in out.statements] == [1]
    assert rates_in(weir.relay_again(BY_FLOW, input={"sampling_default": 3}).file()) == TWO_RATES


def test_scaled_json(weir):
    weir.replay(two_samplers(), output={"sampling": "scaled", "format": "json"})
    lines = map(json.loads, (weir.directory / "out.ipfix").read_text().splitlines())
    assert {each["flowId"]: each["packetDeltaCount"] // PACKETS
            for each in lines if "flowId" in each} == TWO_RATES


@pytest.mark.parametrize("setting", ["sampling_default", "sampling_override"])
def test_json_is_told_the_operators_rate(weir, setting):
    weir.replay([flow(Exporter(), 1)], input={setting: 50}, output={"format": "json"})
    lines = map(json.loads, (weir.directory / "out.ipfix").read_text().splitlines())
    assert [each["samplingInterval"] for each in lines if "samplingInterval" in each] == [50]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("mode", ["as_sent", "domains"])
def test_any_number_of_rates_stays_right_in_a_bounded_number_of_domains(weir, lcores, mode, seed):
    rng, exporter = random.Random(seed), Exporter()
    expected = {n: rng.randrange(1, 30) for n in range(300)}
    result = weir.replay([flow(exporter, n, samplingInterval=rate)._replace(time=EPOCH + n // 3)
                          for n, rate in expected.items()], lcores=lcores,
                         output={"sampling": mode})
    out = result.file()
    assert (by_domain(out), len(set(domains_of(out).values()))) == (expected, 16)
    assert result.output["domains_reused"] > 0


def test_a_router_that_changes_its_rate_keeps_its_domain(weir):
    stating, inline = Exporter(), Exporter("198.51.100.2", domain=2)
    traffic = [options(stating, observationDomainId=1, samplingSize=1, samplingPopulation=10),
               flow(stating, 0), flow(inline, 2, samplingInterval=10),
               options(stating, observationDomainId=1, samplingSize=1, samplingPopulation=20),
               flow(stating, 1), flow(inline, 3, samplingInterval=20)._replace(time=EPOCH + 100)]
    out = weir.replay(traffic).file()
    assert by_domain(out) == {0: 10, 1: 20, 2: 10, 3: 20}
    assert domains_of(out) == {0: 1, 1: 1, 2: 2, 3: 2}


def test_a_rate_that_collectors_read_as_it_is_is_not_repeated(weir):
    sampled, unsampled = Exporter(), Exporter(domain=2)
    out = weir.replay([
        domain_rate(sampled, 10), flow(sampled, 1), flow(Exporter(domain=3), 3),
        options(unsampled, meteringProcessId=1, samplingPacketInterval=1, samplingPacketSpace=0),
        flow(unsampled, 2)]).file()
    assert (len(out.options), out.statements) == (2, [])


def test_a_rate_ends_with_the_step_that_made_it(weir, loop):
    running = weir.start(loop.settings([{"sample": {"one_in": 5}}]))
    loop.send(flow(loop.exporter, 1))
    loop.collector.wait_for_flows(1)
    weir.write("weir.conf", config.render(running.settings | {
        "pipelines": [config.pipeline("main", ["in"], ["out"])]}))
    weir.command("ctl", "reload")
    loop.send(flow(loop.exporter, 2))
    assert by_domain(loop.collector.wait_for_flows(2)) == {1: 5, 2: 1}


@pytest.mark.parametrize("how", ["restart", "new output", "new session"])
def test_a_collector_learns_that_a_rate_has_ended(weir, loop, how):
    settings = loop.settings([] if how == "new session" else [{"sample": {"one_in": 5}}])
    settings["state_dir"] = "state"
    settings["inputs"][0]["template_lifetime"] = "50ms" if how == "new session" else "1h"
    loop.collector.stream.strict = False
    running = weir.start(settings)
    loop.send(flow(loop.exporter, 1, samplingInterval=5 if how == "new session" else 1))
    loop.collector.wait_for_flows(1)
    settings = settings | {"pipelines": [config.pipeline("main", ["in"], ["out"])],
                           "outputs": [settings["outputs"][0] | {"flush": "3ms"}]}
    if how == "restart":
        running.stop()
        weir.start(settings)
    elif how == "new output":
        weir.write("weir.conf", config.render(settings))
        weir.command("ctl", "reload")
    else:
        running.wait_until(lambda: control.ask(weir, "exporters") == [], "the session's end")
    loop.send(flow(loop.exporter, 2, 257))
    out = loop.collector.wait_for_flows(2)
    assert (by_domain(out), domains_of(out)) == ({1: 5, 2: 1}, {1: 1, 2: 1})


def test_a_file_of_stated_rates_of_version_1_is_read_and_a_damaged_one_set_aside(weir, loop):
    key = xxh64(bytes(16) + struct.pack("!I", 1), xxh64(loop.collector.url.encode()))
    content = b"WEIRRATE" + struct.pack("!IQ", 1, key)
    for checksum, statements in (xxh64(content), 1), (0, 0):
        weir.write("state/rates.state", content + struct.pack("!Q", checksum))
        loop.collector.stream = Stream()
        result = weir.replay([flow(Exporter(), 1)], target=loop.collector.url, state_dir="state")
        assert len(loop.collector.wait_for_flows(1).statements) == statements
        assert result.counters["state"]["damaged_files"] == 1 - statements


@pytest.mark.parametrize("step, sent, unreduced", [
    ({"set": ["vlanId = 1"]}, [500, 500, 200], 0), ({"remove": ["flowId"]}, [500, 500, 700], 3)])
def test_a_preset_reduces_totals_only_of_flows_that_it_can_tell_apart(weir, step, sent, unreduced):
    exporter = Exporter()
    result = weir.replay([exporter.send_values(256, {"flowId": n, "octetTotalCount": octets})
                          for n, octets in [(1, 500), (2, 500), (1, 700)]],
                         [{"modify": step}], output={"collector": "pmacct"})
    assert result.file().column("octetDeltaCount") == sent
    assert result.output["totals_unreduced"] == unreduced


def check(weir, steps=(), target="udp://127.0.0.1:2055", input=(), **output):
    result = weir.check(config.simple("udp://127.0.0.1:4739", target, steps, input, output))
    return result.stdout, re.findall(r"warning: \S+ (.*)", result.stderr)


@pytest.mark.parametrize("collector, sampling, origin", [
    ("nfdump", "scaled", "spoof"), ("pmacct", "scaled", "options"),
    ("fastnetmon", "scaled", "spoof"), ("goflow2", "domains", "spoof"),
    ("akvorado", "domains", "spoof"), ("ipfixcol2", "scaled", "spoof")])
def test_check_prints_what_a_preset_comes_to(weir, collector, sampling, origin):
    text, warnings = check(weir, collector=collector)
    assert f'for {collector}, with sampling = "{sampling}" and origin = "{origin}"' in text
    assert warnings == []


@pytest.mark.parametrize("output, warning", [
    ({"collector": "nfdump", "origin": "options"}, "shows Weir as the only router"),
    ({"collector": "pmacct", "origin": "none"}, "shows Weir as the only router"),
    ({"collector": "goflow2", "target": "udp://collector.example:2055"}, "a UDP URL with an IP"),
    ({"collector": "nfdump", "sampling": "as_sent"}, "several samplers"),
    ({"collector": "fastnetmon", "sampling": "domains"}, "by the latest rate"),
    ({"collector": "ipfixcol2", "sampling": "domains"}, "does not scale"),
    ({"collector": "pmacct", "target": "file:out", "format": "json"}, "cannot read")])
def test_explicit_settings_win_with_a_warning(weir, output, warning):
    text, (found,) = check(weir, **output)
    assert warning in found
    assert all(f'{name} = "{output[name]}"' in text for name in {"origin", "sampling"} & {*output})


@pytest.mark.parametrize("steps, settings, is_off", [
    ([], {}, True), ([], {"sampling": "scaled"}, False), ([], {"sampling": "domains"}, True),
    ([], {"input": {"sampling_override": 1000}}, False),
    ([{"sample": {"one_in": 3}}], {}, False), (BY_FLOW, {}, False),
    ([{"modify": {"scale": True}}], {}, False)])
def test_check_warns_of_a_fraction_that_is_far_from_whole(weir, steps, settings, is_off):
    _, warnings = check(weir, [{"sample": {"take": 3, "skip": 7}}, *steps], **settings)
    assert ["3 in 10 as 1 in 3, which is off by 10.00%" in each for each in warnings] == (
        [True] if is_off else [])

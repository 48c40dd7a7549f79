"""The exporters' options records: where they go, their scopes, and their repeats."""

import pytest

from support import capture, config
from support.decoder import Stream, is_statement
from support.ipfix import EPOCH, Exporter, Template, message
from support.sampled import domain_rate, flow, options, sampler_rate
from support.traffic import SMALL, small


def test_options_pass_through_select_to_each_output(weir, lcores):
    exporter = Exporter()
    weir.write("input", capture.pcap(
        [sampler_rate(exporter, 1, 100), flow(exporter, 1), flow(exporter, 2)]))
    result = weir.run({
        "inputs": [{"name": "in", "url": "file:input"}],
        "outputs": [config.file_link(f"out{n}") for n in (1, 2)],
        "pipelines": [config.pipeline(f"p{n}", ["in"], [f"out{n}"], [
            config.select(f"flowId == {n}")]) for n in (1, 2)]}, lcores)
    for n in (1, 2):
        out = result.file(f"out{n}")
        _, rate, _, record = (each for message in out.messages for each in message.records)
        assert rate.values() == {"samplerId": 1, "samplerRandomInterval": 100}
        assert (record["flowId"], record.domain) == (n, rate.domain)


@pytest.mark.parametrize("mode, kept", [
    ("all", [400, 401, 402, 403]), ("no_statistics", [400, 402, 403]), ("none", [])])
def test_options_modes(weir, mode, kept):
    exporter = Exporter()
    result = weir.replay([
        options(exporter, 400, ingressInterface=1, interfaceName="eth0"),
        options(exporter, 401, exportingProcessId=1, exportedMessageTotalCount=9),
        options(exporter, 402, selectorId=1, samplingInterval=9, selectorIdTotalPktsObserved=9),
        options(exporter, 403, exportingProcessId=1, exportedMessageTotalCount=9,
                systemInitTimeMilliseconds=EPOCH * 1000),
        flow(exporter, 1)], output={"options": mode})
    out = result.file()
    assert [each.template_id for each in out.options] == kept
    assert result.output["options_records_withheld"] == 4 - len(kept)
    assert out.origin_of(out.flows[0]) == (*exporter.source, 1)


@pytest.mark.parametrize("mode, kept", [("all", [400, 401, 402]), ("no_statistics", [])])
def test_reliability_reports_count_as_statistics(weir, mode, kept):
    exporter = Exporter()
    result = weir.replay([
        options(exporter, 400, meteringProcessId=1, ignoredPacketTotalCount=1,
                ignoredOctetTotalCount=1, observationTimeSeconds=EPOCH),
        options(exporter, 401, exporterIPv4Address="192.0.2.1", notSentFlowTotalCount=1,
                notSentPacketTotalCount=1, observationTimeMilliseconds=EPOCH * 1000),
        options(exporter, 402, 2, observationDomainId=1, intermediateProcessId=1,
                ignoredDataRecordTotalCount=1)], output={"options": mode})
    assert [each.template_id for each in result.file().options] == kept
    assert result.output["options_records_withheld"] == 3 - len(kept)


def test_a_scope_names_a_template_as_it_was_then(weir):
    exporter, traffic = Exporter(), []
    for n, extra in enumerate([{}, {"ipTTL": 1}, {"vlanId": 1}, {}]):
        traffic += [flow(exporter, n, **extra),
                    options(exporter, templateId=256, flowKeyIndicator=1, lineCardId=n)]
    out = weir.replay(traffic).file()
    assert [each["templateId"] for each in out.options] == [each.template_id for each in out.flows]
    assert len({each.template_id for each in out.flows}) >= 3


def test_a_scope_may_name_a_template_that_has_had_no_data(weir):
    exporter = Exporter()
    out = weir.replay([flow(exporter, 1), exporter.send(SMALL),
                       options(exporter, templateId=256, samplingInterval=5),
                       exporter.send(SMALL, *small(1))]).file()
    assert out.options[0]["templateId"] == out.flows[1].template_id != out.flows[0].template_id


def test_scopes_name_own_and_sibling_domains_as_they_leave(weir):
    squatters = [Exporter("198.51.100.9", domain=n) for n in (1, 2, 3)]
    teller, known, unheard = (Exporter(domain=n) for n in (1, 2, 3))
    result = weir.replay([
        *(flow(each, 0) for each in squatters), flow(teller, 1), flow(known, 2),
        *(options(teller, observationDomainId=n, observationDomainName=str(n)) for n in (1, 2, 3)),
        flow(unheard, 3)])
    out = result.file()
    domains = {str(each["flowId"]): each.domain for each in out.flows if each["flowId"]}
    assert min(domains.values()) >= 2**30
    assert {each["observationDomainName"]: each["observationDomainId"]
            for each in out.options} == domains
    assert result.losses == {}


def test_a_narrow_scope_never_names_another_exporters_domain(weir):
    about = Template(400, ("observationDomainId", 1), "samplingInterval", scope=1)
    second = Exporter("198.51.100.2")
    out = weir.replay([flow(Exporter(), 1), second.send(about, (1, 100)), flow(second, 2)]).file()
    stranger, = (each.domain for each in out.flows if each["flowId"] == 1)
    assert out.options[0]["observationDomainId"] != stranger


def test_common_properties_stay_apart_and_can_be_withdrawn(weir):
    properties = Template(400, "commonPropertiesId", "sourceIPv4Address", scope=1)
    withdrawal = Template(401, "commonPropertiesId", scope=1)
    first, second = Exporter(), Exporter("198.51.100.2")
    out = weir.replay([
        first.send(properties, (7, "10.0.0.1")), second.send(properties, (7, "10.0.0.2")),
        flow(first, 1, commonPropertiesId=7), flow(second, 2, commonPropertiesId=7),
        first.send(withdrawal, (7,)), first.send(properties, (7, "10.0.0.3")),
        flow(first, 3, commonPropertiesId=7), second.send(withdrawal, (7,))]).file()
    standing, found = {}, {}
    for record in (each for message in out.messages for each in message.records):
        if "commonPropertiesId" in record:
            key = record.domain, record["commonPropertiesId"]
            if "flowId" in record:
                found[record["flowId"]] = standing[key]
            elif "sourceIPv4Address" in record:
                assert key not in standing
                standing[key] = record["sourceIPv4Address"]
            else:
                del standing[key]
    assert found == {n: f"10.0.0.{n}" for n in (1, 2, 3)}
    assert list(standing.values()) == ["10.0.0.3"]


def heard_late(weir, loop, datagrams):
    """The options records that a collector gets if it starts after these have passed."""
    running = weir.start(loop.settings(template_refresh="20ms"))
    for datagram in datagrams + [flow(loop.exporter, 1, 299)]:
        loop.send(datagram)
    loop.collector.wait_for_flows(1)
    missed, reports = len(loop.collector.datagrams), len(loop.collector.stream.origins)
    loop.collector.wait_until(lambda stream: len(stream.origins) >= reports + 3, "refreshes")
    loop.send(flow(loop.exporter, 2, 299))
    loop.collector.wait_for_flows(2)
    running.stop().confirm(loop.collector.drain())
    late = Stream.joining(payload for payload, _ in loop.collector.datagrams[missed:])
    assert late.column("flowId") == [2]
    return {tuple(value for name, value in each.values().items() if name != "exporterIPv4Address")
            for each in late.options if not is_statement(each)}


def test_a_late_collector_gets_the_template_the_origin_and_the_latest_rates(weir, loop):
    exporter = loop.exporter
    assert heard_late(weir, loop, [
        sampler_rate(exporter, 1, 10), sampler_rate(exporter, 2, 20), sampler_rate(exporter, 1, 30),
        domain_rate(exporter, 5)]) == {(1, 30), (2, 20), (1, 5), (1, 1, *loop.origin)}


def test_samplers_that_share_a_scope_are_all_repeated(weir, loop):
    assert heard_late(weir, loop, [
        options(loop.exporter, exportingProcessId=9, samplerId=n, samplerRandomInterval=10 * n)
        for n in (1, 2)]) == {(9, 1, 10), (9, 2, 20), (1, 1, *loop.origin)}


def test_a_rate_under_a_new_template_replaces_the_old_one(weir, loop):
    assert heard_late(weir, loop, [
        options(loop.exporter, 400, samplerId=1, samplerRandomInterval=10),
        options(loop.exporter, 400, samplerId=1, samplerRandomInterval=20, samplerMode=2),
    ]) == {(1, 20, 2), (1, 1, *loop.origin)}


def test_repeats_end_with_the_rate_that_came_last(weir, loop):
    heard_late(weir, loop, [
        options(loop.exporter, template_id, samplerId=1, samplerRandomInterval=rate)
        for template_id, rate in [(400, 10), (401, 20), (400, 30)]])
    assert loop.collector.stream.options[-1]["samplerRandomInterval"] == 30


def test_deltas_and_observations_are_not_repeated(weir, loop):
    assert heard_late(weir, loop, [
        options(loop.exporter, 400, ingressInterface=1, droppedPacketDeltaCount=5),
        options(loop.exporter, 401, ingressInterface=1, observationTimeSeconds=EPOCH),
    ]) == {(1, 1, *loop.origin)}
    assert len(loop.collector.stream.options) == 2


def test_withdrawn_common_properties_are_not_repeated(weir, loop):
    found = heard_late(weir, loop, [
        *(options(loop.exporter, 400, commonPropertiesId=n, vlanId=n) for n in (7, 8)),
        options(loop.exporter, 401, commonPropertiesId=7)])
    assert found == {(8, 8), (1, 1, *loop.origin)}


def test_a_file_gets_each_options_record_once(weir):
    about = Template(400, "samplerId", "samplerRandomInterval", scope=1)
    first = message(about.definition(), SMALL.definition(), about.data((1, 5)))
    out = weir.replay(first + b"".join(
        message(SMALL.data(*small(n)), sequence=n, time=EPOCH + 60 * n) for n in range(1, 1500)
    )).file()
    assert (len(out.options), len(out.flows)) == (1, 1499)

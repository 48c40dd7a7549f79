"""An exporter that reconnects gets its domain again, but not what its last session had told."""

import json

import pytest

from support import config, control
from support.connections import connect, reserve, url
from support.ipfix import EPOCH, Template, message
from support.kafka import START_SOON, Cluster
from support.runner import wait_for
from support.sampled import BY_FLOW, OCTETS, PACKETS, flow, options, rates_in

SUBJECTS = {"domain": {"observationDomainId": 1}, "interface": {"ingressInterface": 5},
            "sampler": {"samplerId": 3}}
UNSIGNED32, IPV4_ADDRESS = 3, 18


def relay(weir, cleanup, *sessions, target="file:out.ipfix", **output):
    """One connection after another. A session is a function from its exporter to its messages."""
    endpoint, ports = reserve(cleanup), []
    running = weir.start(config.simple(url("tcp", endpoint), target, output=output))
    for session in sessions:
        sender = connect(cleanup, endpoint)
        ports.append(sender.origin[1])
        sender.send(*session(sender.exporter))
        wait_for(lambda: control.ask(weir, "exporters"), "the session to begin")
        sender.finish()
        wait_for(lambda: not control.ask(weir, "exporters"), "the session to end")
    assert running.stop().losses == {}
    return ports


def with_rate(number, rate, subject="domain"):
    def session(exporter):
        told = [options(exporter, **SUBJECTS[subject], samplingInterval=rate)] if rate else []
        return [*told, flow(exporter, number, ingressInterface=5)]
    return session


def with_type(name, kind):
    return lambda exporter: [
        options(exporter, scope=2, privateEnterpriseNumber=99999, informationElementId=1,
                informationElementDataType=kind, informationElementName=name),
        exporter.send(Template(256, "flowId", ("99999/1", 4)), (1, bytes([10, 0, 0, 1])))]


@pytest.mark.parametrize("subject", SUBJECTS)
@pytest.mark.parametrize("between", [0, 1])
def test_a_rate_ends_with_its_session_all_along_a_chain(weir, cleanup, subject, between):
    relay(weir, cleanup, with_rate(1, 1000, subject), with_rate(2, None), with_rate(3, 7, subject))
    for _ in range(between):
        assert {each.domain for each in weir.relay_again().file().flows} == {1}
    assert rates_in(weir.relay_again(BY_FLOW).file()) == {1: 1000, 2: 1, 3: 7}


@pytest.mark.parametrize("setting, rates", [("sampling_default", {1: 1000, 2: 20}),
                                            ("sampling_override", {1: 20, 2: 20})])
def test_the_operators_rate_holds_for_the_next_session_too(weir, cleanup, setting, rates):
    relay(weir, cleanup, with_rate(1, 1000), with_rate(2, None))
    assert rates_in(weir.relay_again(BY_FLOW, input={setting: 20}).file()) == rates


def test_a_customer_is_told_the_same_rate_again(weir, cleanup):
    relay(weir, cleanup, with_rate(1, 1000), with_rate(2, 1000), with_rate(3, None))
    weir.write("input", (weir.directory / "out.ipfix").read_bytes())
    settings = config.simple(steps=[config.select("ingressInterface == 5")])
    settings["pipelines"][0]["private"] = True
    weir.run(settings)
    assert rates_in(weir.relay_again(BY_FLOW).file()) == {1: 1000, 2: 1000, 3: 1}


def test_a_boot_time_ends_with_its_session(weir, cleanup):
    boot, uptimes = (EPOCH - 60) * 1000, {"flowStartSysUpTime": 5, "flowEndSysUpTime": 6}

    def booted(exporter):
        return [options(exporter, meteringProcessId=1, systemInitTimeMilliseconds=boot),
                flow(exporter, 1, **uptimes)]

    relay(weir, cleanup, booted, lambda exporter: [flow(exporter, 2, **uptimes)],
          export_time="original")
    flows = weir.relay_again([config.aggregate(["flowId"], interval="1s")]).file().flows
    assert {each["flowId"]: each["flowStartMilliseconds"] for each in flows} == {
        1: boot, 2: EPOCH * 1000}


def test_json_has_the_types_of_each_session(weir, cleanup):
    relay(weir, cleanup, with_type("count", UNSIGNED32), with_type("peer", IPV4_ADDRESS),
          target="file:out.json", format="json")
    lines = map(json.loads, (weir.directory / "out.json").read_text().splitlines())
    assert [(each.get("count"), each.get("peer")) for each in lines if "flowId" in each] == [
        (0x0A000001, None), (None, "10.0.0.1")]


def test_a_kafka_message_repeats_only_what_its_own_session_told(weir, cleanup, tmp_path):
    cluster = Cluster(cleanup, tmp_path)
    ports = relay(weir, cleanup, with_rate(1, 1000, "interface"), lambda exporter: [
        options(exporter, ingressInterface=6, samplingInterval=10), flow(exporter, 2)],
        target=cluster.url, kafka=START_SOON)
    told = [([(each["ingressInterface"], each["samplingInterval"]) for each in alone.options],
             [each["exporterTransportPort"] for each in alone.origins])
            for alone in (each.alone() for each in cluster.messages()) if alone.flows]
    assert told == [([(5, 1000)], ports[:1]), ([(6, 10)], ports[1:])]


def test_a_router_that_withdraws_all_its_templates_keeps_its_rate(weir):
    rate = Template(400, "observationDomainId", "samplingInterval", scope=1)
    flows = Template(256, "flowId", "octetDeltaCount", "packetDeltaCount")
    assert rates_in(weir.replay(b"".join([
        message(rate.definition(), rate.data((1, 1000)), rate.withdrawal()),
        message(flows.definition(), flows.data((1, OCTETS, PACKETS)), sequence=1),
    ]), BY_FLOW).file()) == {1: 1000}

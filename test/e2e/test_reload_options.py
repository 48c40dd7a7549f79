"""Options records after a reload: what is new gets them, and what is to be hidden stays so."""

import ipaddress
import itertools
import json

import pytest

from support import archives, netflow
from support.config import pipeline, select
from support.connections import serve, withdrawals_in
from support.decoder import split_messages
from support.enrichment import enrich
from support.ipfix import Template
from support.kafka import START_SOON, Cluster
from support.reloading import SUMS, each_sum, flow, main

RATE = Template(400, "observationDomainId", "samplingInterval", scope=1)
NAMES = Template(401, "ingressInterface", "interfaceName", scope=1)
ADDRESS = Template(402, "meteringProcessId", "exporterIPv4Address", scope=1)
LOOPBACK = "198.51.100.77"
OTHER = pipeline("other", ["in"], ["other"])
WAIT = {"biflow": {"window": "1h"}}
HIDE = {"anonymize": {"addresses": "truncate/8/32"}}


def introduce(isp, router):
    isp.send_options(router, RATE, (router.domain, 10 * router.domain))
    isp.send_options(router, NAMES, *((n, f"customer {n}") for n in range(1, 5)))


def told(records, name):
    return [each[name] for each in records if name in each]


def rates_ahead_of_flows(stream):
    """The last rate that each flow's domain had been given when it came."""
    rates, found = {}, []
    for record in (each for message in stream.messages for each in message.records):
        if record.layout.scope and "samplingInterval" in record:
            rates[record.domain] = record["samplingInterval"]
        elif not record.layout.scope:
            found.append((record.domain, rates.get(record.domain)))
    return set(found)


def test_new_outputs_and_steps_get_what_exporters_said_before(isp, lcores):
    isp.start(OTHER, lcores=lcores)
    for router in isp.routers:
        isp.send_options(router, RATE, (router.domain, 7))
        introduce(isp, router)
    isp.reload(OTHER, main(), pipeline("named", ["in"], ["named"], [
        enrich("ingressInterface", ["interfaceName"], options=True)]),
        pipeline("sums", ["in"], ["sums"], [SUMS]))
    isp.wait_until(lambda: [len(each.options) for each in isp["out"].sessions] == [30],
                   "the options records of routers that are silent")
    flows = isp.send(24)
    result = isp.stop()
    assert rates_ahead_of_flows(isp["out"].session) == {(n, 10 * n) for n in range(1, 7)}
    assert sorted(told(isp["out"].session.options, "interfaceName")) == [
        f"customer {n}" for n in range(1, 5) for _ in isp.routers]
    assert [each["interfaceName"] for each in isp["named"].flows] == [
        f"customer {each['ingressInterface']}" for each in isp["named"].flows]
    assert each_sum(isp["sums"].flows) == [
        (n + 1, sum(each["octetDeltaCount"] * 10 * (at + 1) for at, each in enumerate(flows[n::4])))
        for n in range(4)]
    assert len(isp["other"].session.options) == 36 + 30
    assert result.input["options_records"] == 36


def test_the_rate_of_a_netflow_router_reaches_a_new_output(isp):
    exporter, sender = netflow.Exporter(), isp.start(OTHER).routers[0].socket
    rate = netflow.Template(400, (netflow.SYSTEM, 4), ("samplingInterval", 4), scope=1)
    sender.sendto(exporter.send(rate, (1, 50)).payload, isp.input)
    isp.wait_until(lambda: any(each.options for each in isp["witness"].sessions), "the rate")
    isp.reload(main())
    isp.sent.append(flow(0))
    sender.sendto(exporter.send(netflow.Template(256, "flowId"), flow(0)).payload, isp.input)
    isp.settle()
    isp.stop()
    assert rates_ahead_of_flows(isp["out"].session) == {(1, 50)}


def test_a_reload_that_changes_nothing_repeats_nothing(isp):
    introduce(isp.start(main()), isp.routers[0])
    isp.reload()
    isp.stop()
    assert len(isp["out"].session.options) == 5


@pytest.mark.parametrize("step", [WAIT, {"dedup": {"window": "1h", "winner": ["bytes == 0"]}}],
                         ids=["biflow", "dedup"])
def test_a_new_output_gets_rates_ahead_of_the_flows_that_were_waiting(isp, step):
    router = isp.routers[0]
    introduce(isp.start(main(step)), router)
    isp.wait_until(lambda: isp["out"].sessions and isp["out"].session.options, "the rate")
    isp.send(router=router)
    assert isp.reload(main(step, to="out new")).startswith("1 of 1 steps")
    isp.stop()
    assert rates_ahead_of_flows(isp["new"].session) == {(1, 10)}


def test_a_changed_output_gets_rates_ahead_of_a_flush(isp):
    router = isp.routers[0]
    introduce(isp.start(main(WAIT)), router)
    isp.wait_until(lambda: isp["out"].sessions and isp["out"].session.options, "the rate")
    isp.send(router=router)
    isp.reload(main({"biflow": {"window": "2h"}}), out={"mtu": 600})
    isp.stop()
    assert rates_ahead_of_flows(isp["out"].sessions[1]) == {(1, 10)}


def customers(**interfaces):
    return [pipeline(name, ["in"], [name], [select(f"ingressInterface == {number}")])
            for name, number in interfaces.items()]


def test_a_new_customer_gets_its_rate_and_no_other_name(isp):
    router = isp.routers[0]
    introduce(isp.start(*customers(a=1, b=2)), router)
    isp.send(router=router)
    isp.reload(*customers(a=1, b=2, c=3))
    isp.send(router=router)
    isp.stop()
    for number, name in enumerate("abc", 1):
        stream = isp[name].session
        assert set(told(stream.options, "interfaceName")) == {f"customer {number}"}
        assert rates_ahead_of_flows(stream) == {(1, 10)}


class Refresh:
    """An output that repeats standing options records. `repeat` makes it do so, and returns the
    records from then on."""

    def __init__(self, isp):
        self.isp = isp
        self.output = {"template_refresh": "50ms", "options_refresh": "50ms"}

    def streams(self):
        return self.isp["out"].sessions

    def records(self):
        return [record for stream in self.streams() for message in stream.messages
                for record in message.records]

    def cut(self):
        pass

    def repeat(self, router):
        def has_rate_and_flows():
            self.isp.send(4, router=router)
            return all(told(self.records()[seen:], name)
                       for name in ("flowId", "samplingInterval", "originalExporterIPv4Address"))

        latest = self.isp.send(4, router=router)[0]["flowId"]
        self.isp.wait_until(lambda: self.has(latest, router), "flows by the new way")
        seen = len(self.records())
        self.cut()
        self.isp.wait_until(has_rate_and_flows, "the options records to be repeated")
        self.isp.stop()
        return self.records()[seen:]

    def has(self, number, router):
        self.isp.send(4, router=router)
        return any(each >= number for each in told(self.records(), "flowId"))


class Reconnection(Refresh):
    def __init__(self, isp):
        self.isp, self.server = isp, serve(isp.cleanup)
        self.output = {"url": self.server.url, "reconnect": "20ms"}

    def streams(self):
        return [each.stream for each in self.server.connections]

    def cut(self):
        self.server.connections[-1].hang_up()


class Rotation(Refresh):
    def __init__(self, isp):
        self.isp = isp
        self.output = {"url": "file:archive/flows.ipfix", "rotate_size": "4KiB"}

    def streams(self):
        files = archives.files_in(self.isp.weir.directory / "archive")
        return [archives.decode(files[name]) for name in files if not name.endswith(".part")]


repeaters = pytest.mark.parametrize("repeater", [Refresh, Reconnection, Rotation])


@repeaters
@pytest.mark.parametrize("steps", [[], [WAIT]], ids=["plain", "some-are-held"])
def test_no_raw_address_is_repeated_once_it_is_anonymized(isp, repeater, steps):
    out, router = repeater(isp), isp.routers[0]
    introduce(isp.start(main(*steps), out=out.output), router)
    isp.send(router=router)
    isp.send_options(router, ADDRESS, (1, LOOPBACK))
    assert isp.reload(main(HIDE), out=out.output).endswith("2 of 2 outputs were kept running")
    records = out.repeat(router)
    shown = {each[name] for each in records for name, _ in each.layout.fields
             if name.endswith("IPv4Address")}
    assert shown == {"10.0.0.0", "172.0.0.0", "127.0.0.0", "198.0.0.0"}


def bus_of(isp):
    cluster = Cluster(isp.cleanup, isp.weir.directory)
    return cluster, {"url": cluster.url, "kafka": START_SOON}


def rates_of_messages(cluster):
    """For each Kafka message with flows, the rates that it states."""
    return [told(alone.messages[0].records, "samplingInterval") +
            told(alone.messages[0].records, "samplingPopulation")
            for alone in (each.alone() for each in cluster.messages()) if alone.flows]


def private(interface, *steps):
    return {**main(select(f"ingressInterface == {interface}"), *steps, to="bus"), "private": True}


@pytest.mark.parametrize("steps", [[], [WAIT]], ids=["flushed", "lives-on"])
def test_a_kafka_message_has_the_rate_of_flows_that_waited_over_a_reload(isp, steps):
    (cluster, bus), router = bus_of(isp), isp.routers[0]
    introduce(isp.start(private(1, WAIT), bus=bus), router)
    isp.send(router=router)
    isp.reload(private(2, *steps), bus=bus)
    isp.stop()
    assert rates_of_messages(cluster) == [[10]]


def test_a_rate_whose_template_was_replaced_is_told_again(isp):
    (cluster, bus), router = bus_of(isp), isp.routers[0]
    introduce(isp.start(main(to="bus"), bus=bus), router)
    isp.send_options(router, Template(RATE.id, "egressInterface", "interfaceName", scope=1),
                     (9, "uplink"))
    isp.reload(main(select("flowId < 1000"), to="bus out"), bus=bus)
    isp.send(4, router=router)
    isp.stop()
    assert rates_of_messages(cluster) == [[10]]
    assert rates_ahead_of_flows(isp["out"].session) == {(1, 10)}


def test_no_kafka_message_repeats_a_raw_address_once_it_is_anonymized(isp):
    (cluster, bus), router = bus_of(isp), isp.routers[0]
    isp.start(main(to="bus"), bus=bus).send_options(
        router, Template(RATE.id, "exporterIPv4Address", "samplingInterval", scope=1),
        (LOOPBACK, 10))
    isp.send(router=router)
    isp.reload(main(HIDE, to="bus"), bus=bus)
    first = isp.send(router=router)[0]["flowId"]
    isp.stop()
    later = [alone for alone in (each.alone() for each in cluster.messages())
             if any(number >= first for number in alone.column("flowId"))]
    assert {each[name] for alone in later for each in alone.messages[0].records
            for name, _ in each.layout.fields if name.endswith("IPv4Address")} == {
        "10.0.0.0", "172.0.0.0", "127.0.0.0", "198.0.0.0"}


@repeaters
def test_the_name_of_an_interface_that_was_given_up_is_not_repeated(isp, repeater):
    out, router = repeater(isp), isp.routers[0]
    introduce(isp.start(*customers(out=1, b=2), out=out.output), router)
    isp.send(router=router)
    isp.reload(*customers(out=3, b=2), out=out.output)
    assert set(told(out.repeat(router), "interfaceName")) == {"customer 3"}


def test_a_domain_id_that_shows_an_address_is_hidden_from_then_on(isp):
    router = isp.routers[0]
    router.domain = int(ipaddress.ip_address(LOOPBACK))
    isp.start(main()).send(1, router=router)
    for steps in ([HIDE], []):
        isp.reload(main(*steps))
        isp.send(1, router=router)
    isp.stop()
    assert [each.domain == router.domain for each in isp["out"].flows] == [True, False, True]


def test_json_keeps_what_it_knew_of_a_domain_that_had_only_options_at_the_reload(isp):
    """That domain must never be without a template, or it would seem to have ended."""
    types = Template(RATE.id, "privateEnterpriseNumber", "informationElementId",
                     "informationElementDataType", "informationElementName", scope=2)
    lines, router = {"url": "file:out.json", "format": "json"}, isp.routers[0]
    isp.start(main(to="lines"), lines=lines)
    isp.send_options(router, types, (99999, 1, 3, "ownCounter"))
    introduce(isp, router)  # which replaces that template, so the type is not told again
    isp.reload(main(select("flowId < 1000"), to="lines"), lines=lines)
    isp.send_records(router, Template(256, "flowId", ("99999/1", 4)),
                     {"flowId": 1, "99999/1": bytes([0, 0, 0, 77])})
    isp.stop()
    last = json.loads((isp.weir.directory / "out.json").read_text().splitlines()[-1])
    assert (last["@exporter"], last["ownCounter"]) == (isp.network.routers[0], 77)


def test_json_names_no_exporter_once_that_is_removed(isp):
    lines, router = {"url": "file:out.json", "format": "json"}, isp.routers[0]
    isp.start(main(to="lines"), lines=lines).send(1, router=router)
    isp.reload(main({"anonymize": {"addresses": "remove"}}, to="lines"), lines=lines)
    isp.send(1, router=router)
    isp.stop()
    records = map(json.loads, (isp.weir.directory / "out.json").read_text().splitlines())
    assert [each.get("@exporter") for each in records if "flowId" in each] == [
        isp.network.routers[0], None]


def test_a_reload_leaves_no_domain_without_a_template(isp):
    """Not even one that has only its origin report's, or the next Weir would forget its rates."""
    server = serve(isp.cleanup)
    out = {"url": server.url, "options": "none"}
    introduce(isp.start(main(), out=out), isp.routers[0])
    server.wait_until(lambda stream: stream.origins, "the origin report")
    isp.reload(main(select("flowId < 1000")), out=out)
    server.wait_until(lambda stream: len(stream.origins) == 2, "the report again")
    isp.stop()
    server.wait_for_end()
    octets, stream = bytes(server.connections[0].octets), server.connections[0].stream
    defined = itertools.accumulate(
        len(message.templates) - len(withdrawals_in(payload))
        for message, payload in zip(stream.messages, split_messages(octets)))
    assert 0 not in defined and server.connections[0].withdrawn

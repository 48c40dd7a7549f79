"""Many pipelines on one source: each gets its own records, and nothing of the others'."""

import functools
import ipaddress
import random
from collections import defaultdict

import pytest

from support import capture, config, oracles, sampled
from support.arrivals import Arrival, Fleet, draw_values, make_flow, records_of, router
from support.config import pipeline, select
from support.decoder import Stream, bag, totals
from support.ipfix import EPOCH, Exporter

FIRST_PORT = 10_000
GATHERED = 40  # from 32 pipelines on, their records are gathered
each_size = pytest.mark.parametrize("count", [3, GATHERED])


@functools.cache
def network_of(address, v4, v6):
    return str(ipaddress.ip_network((address, v6 if ":" in address else v4), strict=False))


def address_of(flow, side):
    return flow.get(f"{side}IPv4Address", flow.get(f"{side}IPv6Address"))


def prefixes(n):
    return f"10.{n // 256}.{n % 256}.0/24", f"2001:db8:{n + 1:x}::/48"


def facts(flow):
    """All that is true of a flow. A customer is a filter, and the facts of which one must hold."""
    found = {("port", flow["destinationTransportPort"]), ("host", flow.get("httpRequestHost")),
             ("interface", flow.get("ingressInterface")),
             ("interface and protocol", flow.get("ingressInterface"), flow["protocolIdentifier"])}
    for side in ("source", "destination"):
        found |= {(side, network_of(address_of(flow, side), *lengths))
                  for lengths in [(24, 48), (16, 32), (25, 49)]}
    return found


def by_prefix(n):
    return f"src in [{', '.join(prefixes(n))}]", {("source", each) for each in prefixes(n)}


def by_either_end(n):
    own = f"[{', '.join(prefixes(n))}]"
    return f"src in {own} or dst in {own}", {
        (side, each) for side in ("source", "destination") for each in prefixes(n)}


def by_value(n):
    if n % 2:
        return f"ingressInterface == {n} and proto == tcp", {("interface and protocol", n, 6)}
    return f"ingressInterface in [{n}, {n + 1}]", {("interface", n), ("interface", n + 1)}


def by_string(n):
    return f"httpRequestHost == 'www{n}.example'", {("host", f"www{n}.example")}


def overlapping(n):
    """Nested and equal prefixes, other fields, and a filter that no index can hold."""
    half = prefixes(n // 8)[0].replace("/24", "/25")
    wide = f"10.{n // 8}.0.0/16"
    if n == 2:
        return "not dport != 53", {("port", 53)}
    return [by_prefix(n // 8), (f"src in {wide}", {("source", wide)}), by_prefix(n // 8),
            (f"dst in {half}", {("destination", half)}), by_either_end(n // 8), by_value(n),
            by_string(n), by_prefix(n)][n % 8]


KINDS = {"prefix": by_prefix, "either end": by_either_end, "value": by_value, "string": by_string,
         "overlapping": overlapping}


@functools.cache
def traffic_for(count, records):
    """Some of it is nobody's."""
    rng, arrivals = random.Random(count), []

    def someone():
        return rng.randrange(count + 2) if rng.random() < 0.7 else rng.randrange(3)

    for number in range(records):
        version = rng.randrange(2)
        ends = [ipaddress.ip_network(prefixes(someone())[version])[rng.choice([0, 1, 200, -1])]
                for _ in range(2)]
        flow = make_flow(*map(str, ends), (40000, rng.choice([53, 443, 443, 443])),
                         rng.choice([6, 17]), **draw_values(rng, number))
        if rng.random() < 0.9:
            flow.update(ingressInterface=someone(), httpRequestHost=f"www{someone()}.example")
        arrivals.append(Arrival(rng.randrange(3), router(rng.randrange(1, 5)), flow))
    return Fleet(count).send_all(arrivals)


def shares(arrivals, customers):
    known = [(each, facts(each.flow)) for each in arrivals]
    return [[each for each, true in known if not wanted.isdisjoint(true)]
            for _, wanted in customers]


def on_files(conditions, source="in", then=(), **settings):
    names = [f"c{n}" for n in range(len(conditions))]
    return {"inputs": [{"name": "in", "url": "file:input"}],
            "outputs": [config.file_link(name) for name in names],
            "pipelines": [{**pipeline(f"to-{name}", [source], [name], [select(each), *then]),
                           **settings} for name, each in zip(names, conditions)]}


def on_port(conditions):
    settings = {**config.on_port(), "pipelines": on_files(conditions)["pipelines"]}
    settings["outputs"] = [
        {"name": f"c{n}", "url": f"udp://192.0.2.200:{FIRST_PORT + n}", "via": "p0"}
        for n in range(len(conditions))]
    return settings


def replay(weir, settings, datagrams, lcores=None):
    """The result, and what each customer got."""
    weir.write("input", capture.pcap(datagrams))
    result = weir.run(settings, lcores)
    return result, [result.file(each["name"]) for each in settings["outputs"]]


def check_shares(result, streams, arrivals, customers):
    expected = shares(arrivals, customers)
    assert sum(map(bool, expected)) > len(customers) / 3
    for n, (out, own) in enumerate(zip(streams, expected, strict=True)):
        # The sort is stable, and each exporter's records keep their order.
        assert sorted(records_of(out), key=lambda each: each["origin"]) == [
            each.tagged() for each in sorted(own, key=lambda each: each.origin)], customers[n][0]
        assert result.step(1, f"to-c{n}")["rejected"] == len(arrivals) - len(own)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("count, lcores", [(5, None), (GATHERED, 2)])
def test_each_customer_gets_its_share(weir, kind, count, lcores):
    fleet, customers = traffic_for(count, 600), list(map(KINDS[kind], range(count)))
    settings = on_files([condition for condition, _ in customers])
    check_shares(*replay(weir, settings, fleet.datagrams, lcores), fleet.arrivals, customers)


@pytest.mark.slow
@pytest.mark.parametrize("kind, lcores", [("prefix", 1), ("overlapping", 2)])
def test_a_thousand_customers_on_a_port(weir, kind, lcores):
    fleet, customers = traffic_for(1000, 2000), list(map(KINDS[kind], range(1000)))
    result = weir.bench(on_port([condition for condition, _ in customers]), fleet.datagrams, lcores)
    payloads = defaultdict(list)
    for each in capture.read_pcap(weir.directory / "out.pcap"):
        payloads[each.destination[1] - FIRST_PORT].append(each.payload)
    streams = [result.confirm(Stream(payloads[n]), f"c{n}") for n in range(1000)]
    check_shares(result, streams, fleet.arrivals, customers)


@each_size
def test_customers_behind_another_pipeline(weir, count, lcores):
    fleet, customers = traffic_for(count, 600), list(map(by_either_end, range(count)))
    settings = on_files([condition for condition, _ in customers], "tcp")
    settings["pipelines"].append(pipeline("tcp", ["in"], steps=[select("proto == tcp")]))
    result, streams = replay(weir, settings, fleet.datagrams, lcores)
    tcp = [each for each in fleet.arrivals if each.flow["protocolIdentifier"] == 6]
    check_shares(result, streams, tcp, customers)
    if (count, lcores) == (GATHERED, 2):
        assert oracles.tshark_totals(weir.directory / "c0.ipfix") == streams[0].totals()


def test_gathered_records_pass_steps_before_and_after(weir, lcores):
    """Aggregates that leave only at the end must still get through both."""
    fleet, customers = traffic_for(GATHERED, 600), list(map(by_prefix, range(GATHERED)))
    settings = on_files([each for each, _ in customers], "hosts", [config.aggregate([])])
    settings["pipelines"].append(pipeline("hosts", ["in"], steps=[config.aggregate(["src"])]))
    _, streams = replay(weir, settings, fleet.datagrams, lcores)
    assert [out.totals() for out in streams] == [
        {**totals([each.flow for each in own]), "records": int(bool(own))}
        for own in shares(fleet.arrivals, customers)]


def interfaces(count):
    return [f"ingressInterface == {n}" for n in range(count)]


@each_size
@pytest.mark.parametrize("scaled_by", ["a later step", "the collector"])
def test_a_rate_holds_for_the_records_that_came_under_it(weir, count, scaled_by):
    exporter, traffic = Exporter(), []
    for number, rate in enumerate([10, 100, 1000]):
        traffic += [sampled.domain_rate(exporter, rate),
                    sampled.flow(exporter, number, ingressInterface=1)]
    then = sampled.BY_FLOW if scaled_by == "a later step" else ()
    out = replay(weir, on_files(interfaces(count), then=then), traffic)[1][1]
    if not then:
        out = weir.replay((weir.directory / "c1.ipfix").read_bytes(), sampled.BY_FLOW).file()
    assert sampled.rates_in(out) == {0: 10, 1: 100, 2: 1000}


def test_gathered_records_outlive_their_template(weir, lcores):
    exporter = Exporter()
    flows = [{"ingressInterface": 1, name: n}
             for n, name in enumerate(["vlanId", "flowId", "ipTTL", "vlanId"])]
    traffic = [exporter.send_values(256, flow) for flow in flows]
    assert replay(weir, on_files(interfaces(GATHERED)), traffic, lcores)[1][1].values() == flows


def test_live_gathered_records_leave_by_themselves(weir, loop):
    settings = {**loop.settings(), "pipelines": on_files(interfaces(GATHERED))["pipelines"]}
    collectors = [loop.add_collector() for _ in range(GATHERED)]
    settings["outputs"] = [{"name": f"c{n}", "url": each.url, "flush": "2ms"}
                           for n, each in enumerate(collectors)]
    running = weir.start(settings, 2)
    for n in range(GATHERED):
        loop.send(loop.exporter.send_values(256, {"ingressInterface": n}))
    for n, each in enumerate(collectors):
        assert each.wait_for_flows(1).values() == [{"ingressInterface": n}]
    assert running.stop().losses == {}


def talkative_routers():
    """Customer n is on interface n, in 10.0.n.0/24. The second router carries only customer 1."""
    shared, other = Exporter(*router(1)), Exporter(*router(2, 2))
    traffic = [
        sampled.options(shared, 400, observationDomainId=1, samplingInterval=50,
                        samplerName="secret-rate", exportedFlowRecordTotalCount=987),
        sampled.options(shared, 401, meteringProcessId=1, exportedMessageTotalCount=654,
                        systemInitTimeMilliseconds=EPOCH * 1000 - 5000),
        sampled.options(shared, 402, exportingProcessId=1, exportedOctetTotalCount=321),
        sampled.domain_rate(other, 7)]
    for n in range(3):
        traffic += [
            sampled.options(shared, 403, ingressInterface=n, interfaceName=f"port-of-{n}"),
            sampled.options(shared, 404, ingressVRFID=n, VRFname=f"vrf-of-{n}"),
            sampled.options(shared, 405, samplerId=n + 1, samplerRandomInterval=100 + n,
                            samplerName=f"secret-sampler-{n}"),
            sampled.options(shared, 406, applicationId=bytes([3, 0, 0, n]),
                            applicationName=f"application-of-{n}"),
            sampled.options(shared, 407, commonPropertiesId=n + 1, wlanSSID=f"wlan-of-{n}")]
    for n in range(3):
        own = {"ingressInterface": n, "sourceIPv4Address": f"10.0.{n}.1"}
        traffic += [sampled.flow(shared, 0, 256, **own, flowStartSysUpTime=1000),
                    sampled.flow(shared, 1, 257, **own, samplerId=n + 1, commonPropertiesId=n + 1,
                                 applicationId=bytes([3, 0, 0, n]))]
    return [*traffic, sampled.flow(other, 2, ingressInterface=1, sourceIPv4Address="10.0.1.1")]


def told(stream, name):
    return {each[name] for each in stream.options if name in each}


@pytest.mark.parametrize("count, lcores", [(3, None), (GATHERED, 2)])
@pytest.mark.parametrize("by", ["interface", "prefix"])
def test_a_customer_learns_only_what_its_flows_need(weir, by, count, lcores):
    conditions = interfaces(count) if by == "interface" else [by_prefix(n)[0] for n in range(count)]
    _, streams = replay(weir, on_files(conditions), talkative_routers(), lcores)
    for n, out in enumerate(streams[:3]):
        assert told(out, "interfaceName") == ({f"port-of-{n}"} if by == "interface" else set())
        assert told(out, "applicationName") == {f"application-of-{n}"}
        assert told(out, "wlanSSID") == {f"wlan-of-{n}"}
        assert told(out, "samplerId") == {n + 1}
        assert told(out, "systemInitTimeMilliseconds") == {EPOCH * 1000 - 5000}
        assert not [name for each in out.options for name in each.values() if "TotalCount" in name]
        assert set(each["originalExporterIPv4Address"] for each in out.origins) == {
            router(1)[0], router(2 if n == 1 else 1)[0]}
        octets = (weir.directory / f"c{n}.ipfix").read_bytes()
        assert b"secret" not in octets and b"vrf-of" not in octets
        assert sampled.rates(weir, octets) == {0: 50, 1: 100 + n, **({2: 7} if n == 1 else {})}
    assert [out.messages for out in streams[3:]] == [[]] * (count - 3)


def test_the_rate_of_an_interface_reaches_only_those_whose_flows_cross_it(weir):
    exporter = Exporter()
    traffic = [sampled.options(exporter, ingressInterface=n + 1, samplingInterval=10 + n,
                               interfaceName=f"secret-{n}") for n in range(2)]
    traffic += [sampled.flow(exporter, n, ingressInterface=n + 1, sourceIPv4Address=f"10.0.{n}.1")
                for n in range(2)]
    _, streams = replay(weir, on_files([by_prefix(n)[0] for n in range(2)]), traffic)
    assert [[each.values() for each in out.options] for out in streams] == [
        [{"ingressInterface": n + 1, "samplingInterval": 10 + n}] for n in range(2)]


def test_options_are_not_sent_again_with_every_flow(weir):
    exporter = Exporter()
    traffic = [sampled.domain_rate(exporter, 10),
               *(sampled.flow(exporter, n, ingressInterface=n % 2) for n in range(20))]
    _, streams = replay(weir, on_files(interfaces(2)), traffic)
    assert [(len(out.options), len(out.flows)) for out in streams] == [(1, 10)] * 2


def to_one_output(settings):
    return {**settings, "outputs": settings["outputs"][:1],
            "pipelines": [{**each, "to": ["c0"]} for each in settings["pipelines"]]}


BY_SERVICE = ["proto == tcp and dport == 443", "proto == udp"]


@pytest.mark.parametrize("settings, private", [
    pytest.param(on_files(interfaces(2)), True, id="two customers"),
    pytest.param(on_files(interfaces(2), private=False), False, id="switched off"),
    pytest.param(on_files(interfaces(1)), False, id="one customer"),
    pytest.param(on_files(interfaces(1), private=True), True, id="switched on"),
    pytest.param(to_one_output(on_files(interfaces(2))), False, id="one output"),
    pytest.param(on_files(BY_SERVICE), False, id="by service"),
    pytest.param(on_files(BY_SERVICE, private=True), True, id="by service, switched on"),
])
def test_which_pipelines_are_private(weir, settings, private):
    assert weir.check(settings).stdout.replace(str(weir.directory), "").count("private") == (
        len(settings["pipelines"]) if private else 0)
    exporter = Exporter()
    flow = make_flow(ingressInterface=0)
    traffic = [sampled.options(exporter, ingressVRFID=5, VRFname="red"),
               exporter.send_values(256, flow)]
    out = replay(weir, settings, traffic)[1][0]
    assert bag(out.flows) == bag([flow])
    assert told(out, "VRFname") == (set() if private else {"red"})


def test_private_must_be_a_boolean(weir):
    message = weir.check(on_files(interfaces(2), private="yes"), status=2).stderr
    assert "weir.conf:3:" in message and "private" in message

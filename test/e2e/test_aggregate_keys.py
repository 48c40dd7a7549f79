"""Bins, keys of origin, top N, lists of Observation Points, and the distribution's report."""

import ipaddress

import pytest

from support import oracles, sflow
from support.capture import Datagram
from support.config import aggregate
from support.decoder import bag, totals
from support.ipfix import Exporter, Template
from support.traffic import SMALL, small
from support.varied import assert_refused, column, grouped, side_by_side, varied_traffic

EXACTLY_ONE_OF, UNDEFINED = 1, 255
GROUPS = [{"name": "wide", "exporters": ["198.51.100.0/24"]},
          {"name": "ams", "exporters": ["198.51.100.0/28", "2001:db8:e::/48"]},
          {"name": "fra", "exporters": ["198.51.100.2/32"]}]


def origin(flow):
    address, domain = flow.source
    return {f"originalExporterIPv{ipaddress.ip_address(address).version}Address": address,
            "originalObservationDomainId": domain}


def group(flow):
    address = ipaddress.ip_address(flow.source[0])
    holders = [(prefix.prefixlen, each["name"]) for each in GROUPS
               for prefix in map(ipaddress.ip_network, each["exporters"]) if address in prefix]
    return {"observationDomainName": max(holders, default=(0, ""))[1]}


def binned(name, edges):
    return lambda flow: {name: max(
        (edge for edge in edges if edge <= flow[name]), default=0)} if name in flow else None


# The keys, further settings, and the function from a flow to its key fields.
KEYS = {
    "origin": (["exporter", "domain"], {}, origin),
    "domain": (["domain"], {}, lambda flow: {"originalObservationDomainId": flow.source[1]}),
    "group": (["group"], {"groups": GROUPS}, group),
    "width": (["bin(dport, 1024)"], {}, binned("destinationTransportPort", range(0, 65536, 1024))),
    "odd-width": (["bin(minimumTTL, 100)"], {}, binned("minimumTTL", [0, 100, 200])),
    "edges": (["bin(bytes, 100, 1500, 100000)"], {},
              binned("octetDeltaCount", [100, 1500, 100_000])),
}


def times(flow, interval=60_000):
    start = flow["flowStartMilliseconds"] // interval * interval
    return {"flowStartMilliseconds": start, "flowEndMilliseconds": start + interval}


def test_keys_match_the_model(weir, lcores):
    datagrams, flows = varied_traffic(lcores)
    result = side_by_side(weir, datagrams, {
        name: [aggregate(keys, ["packets"], **settings)]
        for name, (keys, settings, _) in KEYS.items()}, lcores)
    for name, (_, _, key) in KEYS.items():
        keyed = [flow for flow in flows if key(flow)]
        groups = grouped(keyed, lambda flow: (*times(flow).items(), *key(flow).items()))
        assert bag(result.file(name).flows) == bag(
            {**dict(fields), "packetDeltaCount": totals(members)["packets"]}
            for fields, members in groups.items()), name
        assert result.step(pipeline=name)["missing_key"] == len(flows) - len(keyed)


def test_a_bin_at_the_end_of_the_range(weir):
    out = weir.replay([Exporter().send(SMALL, *small(0, 2**63 - 1, 2**63, 2**64 - 1))],
                      [aggregate([f"bin(bytes, {2**63})"], ["packets"], interval="none")]).file()
    assert sorted(tuple(row.values()) for row in out.values()) == [(0, 2), (2**63, 2)]


def test_keys_of_origin_are_the_same_behind_another_weir(weir):
    datagrams, _ = varied_traffic(1)
    steps = [aggregate(["exporter", "domain", "group"], groups=GROUPS)]
    direct = bag(weir.replay(datagrams, steps).file().flows)
    for carrier in "options", "fields":
        weir.replay(datagrams, output={"origin": carrier})
        assert bag(weir.relay_again(steps).file().flows) == direct, carrier


def test_an_sflow_agent_is_grouped_and_its_sub_agent_is_the_domain(weir):
    sample = sflow.flow_sample(sflow.ip_record(100, 6, "10.0.0.1", "10.0.0.2", (1, 2)), rate=10)
    out = weir.replay(
        [Datagram(sflow.datagram(sample, agent="198.51.100.2", sub_agent=5), ("203.0.113.1", 9))],
        [aggregate(["group", "domain"], ["bytes"], groups=GROUPS, interval="none")]).file()
    assert out.values() == [{"observationDomainName": "fra", "originalObservationDomainId": 5,
                             "octetDeltaCount": 1000}]


def top(flows, count, by):
    """By destination port, with every other port in one more record."""
    def row(members, **key):
        return {**times(members[0], 20_000), **key, "deltaFlowCount": len(members),
                "octetDeltaCount": totals(members)["octets"],
                "minimumTTL": min(column(members, "minimumTTL"), default=None)}

    found = []
    keyed = [flow for flow in flows if "destinationTransportPort" in flow]
    for members in grouped(keyed, lambda flow: flow["flowStartMilliseconds"] // 20_000).values():
        ports = grouped(members, lambda flow: flow["destinationTransportPort"])
        ranked = sorted(ports, key=lambda port: (-row(ports[port])[by], port))
        found += [{**row(ports[port], destinationTransportPort=port),
                   "flowId": len(set(column(ports[port], "protocolIdentifier")))}
                  for port in ranked[:count]]
        if rest := [flow for port in ranked[count:] for flow in ports[port]]:
            found.append(row(rest))
    return [{name: value for name, value in each.items() if value is not None} for each in found]


def test_top_n_matches_the_model(weir, lcores):
    datagrams, flows = varied_traffic(lcores)
    cases = {"one": {"top": 1}, "five": {"top": 5}, "all": {"top": 10_000},
             "ties": {"top": 9, "top_by": "deltaFlowCount"}}
    values = ["bytes", "deltaFlowCount", "minimumTTL", "distinct(proto) as flowId"]
    result = side_by_side(weir, datagrams, {
        name: [aggregate(["dport"], values, interval="20s", **settings)]
        for name, settings in cases.items()}, lcores)
    for name, settings in cases.items():
        out = result.file(name)
        assert bag(out.flows) == bag(
            top(flows, settings["top"], settings.get("top_by", "octetDeltaCount"))), name
        assert sum(out.column("deltaFlowCount")) == len(column(flows, "destinationTransportPort"))


@pytest.mark.parametrize("element, keys", [
    ("sourceIPv4Address", ["9.0.0.200", "10.0.0.1", "10.0.1.0"]), ("vlanId", [2, 255, 256]),
    ("sourceIPv6Address", ["1::ff", "1:1::", "100::"]), ("interfaceName", ["a", "ab", "b"])])
def test_a_tie_goes_to_the_lower_key(weir, element, keys):
    datagram = Exporter().send(Template(256, element, "octetDeltaCount"),
                               *[(key, 5) for key in reversed(keys)])
    result = side_by_side(weir, [datagram], {
        f"top{n}": [aggregate([element], ["bytes"], top=n)] for n in (1, 2)})
    assert result.file("top1").column(element) == keys[:1]
    assert set(result.file("top2").column(element)) == set(keys[:2])


def test_top_n_keeps_totals_through_early_exports_and_a_second_aggregation(weir, lcores):
    datagrams, flows = varied_traffic(lcores)
    first = aggregate(["src"], top=3, max_keys=20)
    result = side_by_side(weir, datagrams, {"out": [first], "again": [
        first, {"modify": {"project": ["src", "bytes", "packets"]}},
        aggregate(["sourceIPv4Address/0"], interval="none")]}, lcores)
    assert result.step(pipeline="out")["early_exports"] > 0
    assert {**result.file().totals(), "records": len(flows)} == totals(flows)
    assert result.file("again").totals() == {**totals(flows), "records": 1}


def points_of(record):
    assert record.layout.fields[-1][0] == "subTemplateMultiList"
    return record["subTemplateMultiList"][0], bag(record.nested("subTemplateMultiList"))


def test_observation_points_match_the_model(weir, lcores):
    datagrams, flows = varied_traffic(lcores)
    cases = {"plain": {"observation_points": True},
             "fields": {"observation_points": ["protocolIdentifier"]},
             "cut": {"observation_points": True, "max_points": 3}}
    result = side_by_side(weir, datagrams, {
        name: [aggregate(["dst"], interval="30s", **settings)]
        for name, settings in cases.items()}, lcores)

    def key(flow):
        return (flow["flowStartMilliseconds"] // 30_000,
                *column([flow], "destinationIPv4Address", "destinationIPv6Address"))

    groups = grouped(flows, key)
    for name, settings in cases.items():
        out, limit, cut = result.file(name), settings.get("max_points", 32), 0
        assert out.totals() == {**totals(flows), "records": len(groups)}
        for record in out.flows:
            expected = set(bag(
                {**origin(flow), "protocolIdentifier": flow["protocolIdentifier"]}
                if name == "fields" else origin(flow) for flow in groups[key(record)]))
            semantic, points = points_of(record)
            assert set(points) <= expected, name
            assert points.total() == len(points) == min(len(expected), limit), name
            assert semantic == (UNDEFINED if len(expected) > limit else EXACTLY_ONE_OF), name
            cut += len(expected) > limit
        assert result.step(pipeline=name)["lists_cut"] == cut
        assert bool(cut) == (name == "cut")


def test_a_list_names_32_points_and_ipfixdump_reads_it(weir):
    template = Template(256, ("ingressInterface", 2), "octetDeltaCount")
    result = weir.replay([Exporter().send(template, *[(n, 1) for n in range(40)])],
                         [aggregate([], ["bytes"], observation_points=["ingressInterface"])])
    record, = result.file().flows
    assert (points_of(record)[0], len(points_of(record)[1])) == (UNDEFINED, 32)
    dump = oracles.IpfixDump(weir.directory / "out.ipfix")
    assert dump.text.count("originalExporterIPv4Address : 198.51.100.1\n") == 32
    assert dump.warnings == ""


def test_the_remainder_has_no_list_and_lists_survive_a_relay(weir):
    traffic = [Exporter(f"198.51.100.{n}").send(SMALL, (f"10.0.0.{n}", n, 1)) for n in (1, 2, 3)]
    direct = weir.replay(traffic, [aggregate(["src"], top=1, observation_points=True)]).file()
    for out in direct, weir.relay_again().file():
        rest, largest = sorted(out.flows, key=lambda record: "sourceIPv4Address" in record)
        assert "subTemplateMultiList" not in rest
        assert points_of(largest) == (EXACTLY_ONE_OF, bag(
            [{"originalExporterIPv4Address": "198.51.100.3", "originalObservationDomainId": 1}]))


def test_each_template_has_its_distribution_announced(weir):
    methods = {"start": None, "end": 2, "mid": 3, "uniform": 4, "proportional": 5}
    result = side_by_side(weir, varied_traffic(1)[0], {
        name: [aggregate(["src/0/0"], distribution=name)] for name in methods})
    for name, method in methods.items():
        out = result.file(name)
        announced = {each["templateId"]: each["valueDistributionMethod"]
                     for each in out.reports if "valueDistributionMethod" in each}
        templates = {record.template_id for record in out.flows}
        assert len(templates) == 2
        assert announced == (dict.fromkeys(templates, method) if method else {})


def test_like_aggregates_of_two_methods_do_not_share_a_template(weir):
    weir.write("input", Exporter().send(SMALL, *small(1)).payload)
    out = weir.run({
        "inputs": [{"name": "in", "url": "file:input"}],
        "outputs": [{"name": "out", "url": "file:out.ipfix"}],
        "pipelines": [{"name": name, "from": ["in"], "to": ["out"],
                       "steps": [aggregate(["src"], distribution=name)]}
                      for name in ("start", "end", "uniform")]}).file()
    announced = {each["templateId"]: each["valueDistributionMethod"]
                 for each in out.reports if "valueDistributionMethod" in each}
    assert sorted(announced.get(record.template_id, 1) for record in out.flows) == [1, 2, 4]


@pytest.mark.parametrize("keys, settings, culprit, cause", [
    (["bin(dport, 0)"], {}, "keys", "bin"),
    (["bin(dport)"], {}, "keys", "bin"),
    (["bin(dport, 100, 10)"], {}, "keys", "bin"),
    (["bin(dport, 0, 70000)"], {}, "keys", "70000"),
    (["bin(interfaceName, 10)"], {}, "keys", "interfaceName"),
    (["group"], {}, None, "groups"),
    (["group"], {"groups": [{"name": "a", "exporters": ["10.0.0.0/33"]}]}, "groups", "10.0.0.0/33"),
    (["proto"], {"top": 0}, "top", "top"),
    (["proto"], {"top": 1, "top_by": "ipTTL"}, "top_by", "values"),
    (["proto"], {"top_by": "octetDeltaCount"}, None, "top"),
    (["proto"], {"observation_points": ["interfaceName"]}, "observation_points", "unsigned"),
    (["proto"], {"observation_points": ["vlanId", "ipTTL", "sport", "dport", "flowId"]},
     "observation_points", "up to 4"),
    (["proto"], {"observation_points": True, "max_points": 0}, "max_points", "max_points"),
], ids=str)
def test_mistakes(weir, keys, settings, culprit, cause):
    assert_refused(weir, aggregate(keys, **settings), culprit, cause)

"""The four examples of RFC 7015 section 8."""

import csv

import pytest

from support import oracles
from support.config import aggregate
from support.decoder import bag
from support.ipfix import Exporter, Template
from support.paths import ROOT, needs

SPEC = ROOT.parent / "shared" / "spec"
EXAMPLES = SPEC / "rfc7015-examples"
pytestmark = needs(SPEC)

TIMES = (("flowStartMilliseconds", 8), ("flowEndMilliseconds", 8))
SERIES = (*TIMES, ("sourceIPv4Address", 4), ("octetDeltaCount", 8))


def as_number(side, element):
    return {"enrich": {"file": str(EXAMPLES / "asn-map.csv"), "match": f"prefix as {side}",
                       "add": [f"asn as {element}"]}}


# The steps, the template that the RFC shows, and the valueDistributionMethod to be announced.
CASES = {
    "8.1-time-series": (
        [aggregate(["sourceIPv4Address"], ["octetDeltaCount"], interval="5m")], SERIES, None),
    "8.2-traffic-matrix": (
        [as_number("src", "bgpSourceAsNumber"), as_number("dst", "bgpDestinationAsNumber"),
         aggregate(["bgpSourceAsNumber", "bgpDestinationAsNumber"], ["octetDeltaCount"],
                   interval="1h")],
        (*TIMES, ("bgpSourceAsNumber", 4), ("bgpDestinationAsNumber", 4), ("octetDeltaCount", 8)),
        None),
    "8.3-distinct-sources": (
        [aggregate(["destinationIPv4Address", "destinationTransportPort"],
                   ["distinctCountOfSourceIPAddress"], interval="none")],
        (("destinationIPv4Address", 4), ("destinationTransportPort", 2),
         ("distinctCountOfSourceIPAddress", 8)), None),
    "8.4-uniform-distribution": (
        [aggregate(["sourceIPv4Address"], ["octetDeltaCount"], interval="5m",
                   distribution="uniform")], SERIES, 4),
}


def table(name):
    with open(EXAMPLES / f"{name}.csv", newline="") as file:
        return [{column: int(text) if text.isdigit() else text for column, text in row.items()}
                for row in csv.DictReader(file)]


def original_flows(exporters):
    """The flows of Figure 10, from the exporters in turn."""
    flows = table("input-flows")
    template = Template(256, *flows[0])
    senders = [Exporter(f"198.51.100.{n + 1}") for n in range(exporters)]
    time = max(flow["flowEndMilliseconds"] for flow in flows) // 1000 + 1
    return [senders[n % exporters].send(template, flow, time=time) for n, flow in enumerate(flows)]


@pytest.mark.parametrize("lcores, exporters", [(None, 1), (2, 7)], ids=["one-lcore", "two-lcores"])
@pytest.mark.parametrize("case", CASES)
def test_the_example_is_reproduced(weir, case, lcores, exporters):
    steps, fields, method = CASES[case]
    result = weir.replay(original_flows(exporters), steps, lcores)
    out = result.file()
    assert bag(out.flows) == bag(table(f"expected-{case}"))
    assert {record.layout.fields for record in out.flows} == {fields}
    assert [each.values() for each in out.reports if "valueDistributionMethod" in each] == (
        [{"templateId": out.flows[0].template_id, "valueDistributionMethod": method}]
        if method else [])
    assert result.losses == {}


@pytest.mark.parametrize("case", CASES)
def test_ipfixdump_reads_the_same(weir, case):
    weir.replay(original_flows(1), CASES[case][0])
    dump, expected = oracles.IpfixDump(weir.directory / "out.ipfix"), table(f"expected-{case}")
    names = [name for name in expected[0] if not name.endswith("Milliseconds")]
    assert sorted(zip(*map(dump.column, names))) == sorted(
        tuple(str(row[name]) for name in names) for row in expected)
    assert dump.warnings == ""

"""`host` and `port` in filters."""

import pytest

from support import config
from support.ipfix import Exporter

FLOWS = [
    {"sourceIPv4Address": "10.0.0.1", "destinationIPv4Address": "10.0.0.2",
     "sourceTransportPort": 53, "destinationTransportPort": 4000},
    {"sourceIPv4Address": "10.0.0.3", "destinationIPv4Address": "10.0.0.1",
     "tcpSourcePort": 4000, "tcpDestinationPort": 80},
    {"sourceIPv6Address": "2001:db8::1", "destinationIPv6Address": "2001:db8:1::2",
     "sourceTransportPort": 5000, "destinationTransportPort": 53},
    {"destinationIPv4Address": "10.0.0.9"},
    {"protocolIdentifier": 1}]


def matches(weir, condition, **settings):
    exporter = Exporter()
    traffic = [exporter.send_values(256 + n, {"flowId": n, **flow}) for n, flow in enumerate(FLOWS)]
    result = weir.replay(traffic, [config.select(condition)], **settings)
    return [flow["flowId"] for flow in result.file().flows]


@pytest.mark.parametrize("condition, numbers", [
    ("host == 10.0.0.1", [0, 1]),
    ("host in [10.0.0.9, 2001:db8:1::/48]", [2, 3]),
    ("host != 10.0.0.1", [2, 3]),
    ("host not in 10.0.0.0/8", [2]),
    ("not host == 10.0.0.1", [2, 3, 4]),
    ("has host and not has port", [3]),
    ("port == 53", [0, 2]),
    ("port != 53", [1]),
    ("port < 80", [0, 2]),
    ("port & 1", [0, 2])])
def test_a_test_looks_at_both_ends(weir, condition, numbers):
    assert matches(weir, condition) == numbers


def test_an_operators_element_keeps_the_name(weir):
    weir.write("vendor.csv", "enterprise,id,name,type\n9,1,port,unsigned16\n")
    assert matches(weir, "has port", elements=["vendor.csv"]) == []


def test_an_aggregate_needs_one_end(weir):
    settings = config.simple(steps=[config.aggregate(["port"])])
    assert "name 'sport' or 'dport'" in weir.check(settings, status=2).stderr

"""Lists in filters and as keys."""

import struct

import pytest

from support import config, enrichment
from support.list_values import basic_list

PATHS = [[64500, 64501, 4_200_000_000], [64501], [645001, 64512], []]


def flows():
    return enrichment.records(*({
        "flowId": n, "octetDeltaCount": 10,
        "bgpDestinationAsPathList": struct.pack(f"!BHH{len(path)}I", 4, 17, 4, *path),
        "bgpSourceCommunityList": struct.pack("!BHH4H", 3, 483, 4, 64496, 100 + n, 1, 1),
        "bgpSourceLargeCommunityList": struct.pack("!BHH3I", 3, 489, 12, 4_200_000_000, 1, n),
        "bgpSourceExtendedCommunityList": struct.pack("!BHHHHI", 3, 486, 8, 2, 64496, n),
        "basicList": [basic_list("egressInterface", 7, 8), basic_list("interfaceName", "eth0"),
                      basic_list("sourceIPv4Address", "10.0.0.1"), b"\3\0"][n]}
        for n, path in enumerate(PATHS)), {"flowId": 4, "octetDeltaCount": 10})


@pytest.mark.parametrize("condition, expected", [
    ("bgpDestinationAsPathList contains 64501", [0, 1]),
    ("bgpDestinationAsPathList not contains 64501", [2, 3]),
    ("bgpDestinationAsPathList contains [64512..65534, 4200000000]", [0, 2]),
    ("bgpSourceCommunityList contains 64496:101", [1]),
    ("bgpSourceCommunityList contains file('tags')", [0, 2, 3]),
    ("bgpSourceLargeCommunityList contains 4200000000:1:2", [2]),
    ("bgpSourceExtendedCommunityList contains 0x0002fbf000000003", [3]),
    ("basicList contains [8, 'eth0']", [0, 1]), ("basicList contains 10.0.0.0/8", [2]),
    ("bgpDestinationAsPathList ~ '^64500 '", [0]), ("bgpDestinationAsPathList ~ '^$'", [3]),
    (r"bgpDestinationAsPathList ~ '\b64501\b'", [0, 1]),
    ("bgpDestinationAsPathList !~ ' '", [1, 3]),
    ("bgpSourceCommunityList ~ ':10[12] 1:1$'", [1, 2])])
def test_filters(weir, condition, expected):
    weir.write("tags", "64496:100\n64496:102..64496:999  # the rest\n")
    assert weir.replay(flows(), [config.select(condition)]).file().column("flowId") == expected


@pytest.mark.parametrize("condition, cause", [
    ("dport contains 1", "needs a list"), ("subTemplateList contains 1", "only 'has'"),
    ("bgpSourceCommunityList contains 70000:1", "larger than the maximum, 65535"),
    ("basicList ~ 'a'", "'contains'"),
    ("bgpSourceCommunityList contains '1:1 2:2'", "one item")])
def test_mistakes_are_named(weir, condition, cause):
    assert cause in weir.check(config.simple(steps=[config.select(condition)]), status=2).stderr


@pytest.mark.parametrize("times", [{}, {"idle": "1m"}], ids=["intervals", "timeouts"])
def test_a_list_is_a_key(weir, lcores, times):
    step = config.aggregate(["bgpDestinationAsPathList"], ["bytes"], missing="zero", **times)
    weir.replay(flows(), [step], lcores)
    assert sorted((each["bgpDestinationAsPathList"], each["octetDeltaCount"])
                  for each in weir.dump("out.ipfix") if "@options" not in each) == sorted(
        (path, 10 if path else 20) for path in PATHS)

"""A router's wrong clock changes no aggregate of the others."""

import pytest

from support import config
from support.ipfix import EPOCH, Exporter, Template

BROKEN = "203.0.113.66"
GOOD = Template(256, "flowId", "flowStartSeconds", "octetDeltaCount")
LAST_YEAR = EPOCH - 365 * 86400


def scattered(address, count, first=EPOCH + 10**6):
    """Each in an interval of its own, and with more keys than those of any good router."""
    exporter = Exporter(address)
    return [exporter.send(GOOD, *((1000 + key, first + 60 * n, 1) for key in range(3)))
            for n in range(count)]


def summed_by_flow(weir, traffic, **limits):
    """The octets of each aggregate of the good routers, and the number of early exports."""
    result = weir.replay(traffic, [config.aggregate(["flowId"], ["octetDeltaCount"], **limits)])
    flows = result.file().flows
    assert sum(each["octetDeltaCount"] for each in flows) == result.step()["aggregated"]
    assert result.losses == {}
    return (sorted(each["octetDeltaCount"] for each in flows if each["flowId"] < 1000),
            result.step()["early_exports"])


@pytest.mark.parametrize("limits, kept", [
    ({}, 1024), ({"max_exporter_intervals": 10}, 10), ({"max_intervals": 100}, 100 - 6),
    ({"max_exporter_intervals": 5000}, 2048 - 6)], ids=str)
@pytest.mark.parametrize("first", [LAST_YEAR - 10**6, EPOCH + 10**6], ids=["past", "future"])
def test_scattered_timestamps_spare_a_router_whose_clock_is_steadily_wrong(
        weir, first, limits, kept):
    right, wrong = Exporter("198.51.100.1"), Exporter("198.51.100.2")

    def good():
        return [right.send(GOOD, (1, EPOCH, 1)),
                wrong.send(GOOD, *((2, LAST_YEAR + 60 * n, 1) for n in range(5)))]

    assert summed_by_flow(weir, [*good(), *scattered(BROKEN, 2100, first), *good()],
                          **limits) == ([2] * 6, 2100 - kept)


@pytest.mark.parametrize("joins_at", [0, 1], ids=["opens it", "joins it"])
def test_an_exporters_limit_spares_an_interval_that_it_shares(weir, joins_at):
    good, flood = Exporter(), scattered(BROKEN, 50, LAST_YEAR)
    flood.insert(joins_at, good.send(GOOD, (1, LAST_YEAR, 1)))
    flood.append(good.send(GOOD, (1, LAST_YEAR, 1)))
    assert summed_by_flow(weir, flood, max_exporter_intervals=1) == ([2], 48)


def test_an_exporters_limit_spares_its_intervals_near_the_clock(weir):
    def recent():
        return Exporter(BROKEN, 2).send(GOOD, *((1, EPOCH - 60 * n, 1) for n in range(20)))

    assert summed_by_flow(weir, [recent(), *scattered(BROKEN, 50), recent()],
                          max_exporter_intervals=1) == ([2] * 20, 49)


def test_the_keys_of_a_clock_that_is_ahead_leave_first(weir):
    def good():
        return Exporter().send(GOOD, *((key, EPOCH, 1) for key in range(50)))

    assert summed_by_flow(weir, [good(), *scattered(BROKEN, 30), good()],
                          max_keys=80) == ([2] * 50, 20)


@pytest.mark.parametrize("ahead", [86400 + 60, 86400 + 120, 86400 + 3600, 2 * 86400 + 180,
                                   2 * 86400 + 300, 3 * 86400])
def test_a_clock_that_was_ahead_takes_no_grace_from_right_ones(weir, ahead):
    good, start = Exporter(), EPOCH + ahead
    result = weir.replay([Exporter(BROKEN).send(GOOD, (1000, start, 1)),
                          *(good.send(GOOD, (1, start + n, 1), time=start + n + 60)
                            for n in range(0, 60, 10))],
                         [config.aggregate(["flowId"], ["octetDeltaCount"])])
    assert [each["octetDeltaCount"] for each in result.file().flows if each["flowId"] == 1] == [6]
    assert result.step()["late"] == 0


def test_the_parts_of_a_long_flow_are_charged_to_its_exporter(weir):
    long = Template(256, "flowId", "flowStartSeconds", "flowEndSeconds", "octetDeltaCount")
    good, start = Exporter(), LAST_YEAR - LAST_YEAR % 60
    result = weir.replay(
        [good.send(long, (1, start, start + 120, 2)),
         Exporter(BROKEN).send(long, (1000, start + 6000, start + 6000 + 60 * 700, 700)),
         good.send(long, (1, start, start + 120, 2))],
        [config.aggregate(["flowId"], ["octetDeltaCount"], distribution="uniform",
                          max_exporter_intervals=2)])
    assert sorted((each["flowId"], each["octetDeltaCount"]) for each in result.file().flows) == [
        (1, 2)] * 2 + [(1000, 1)] * 700
    assert result.step()["early_exports"] == 698


def test_one_exporter_has_room_for_its_longest_flows(weir):
    long = Template(256, "flowId", "flowStartSeconds", "flowEndSeconds", "octetDeltaCount")
    result = weir.replay(
        [Exporter().send(long, *[(1, LAST_YEAR, LAST_YEAR + 1024, 1024)] * 50)],
        [config.aggregate(["flowId"], ["octetDeltaCount"], interval="1s", distribution="uniform")])
    assert result.file().column("octetDeltaCount") == [50] * 1024

"""What `anonymize` does to ports, counters and times."""

import pytest

from support import config, netflow
from support.anonymity import keyless, relayed_options
from support.capture import Datagram
from support.config import Text
from support.drawn_records import draw_number, drawn_traffic, in_order
from support.ipfix import EPOCH, Exporter, Template
from support.list_values import leaves
from support.sampled import flow, options

PORTS = ("sourceTransportPort", "destinationTransportPort", "udpSourcePort", "tcpDestinationPort",
         "postNAPTSourceTransportPort")
COUNTERS = ("octetDeltaCount", "packetDeltaCount", "octetTotalCount", "postPacketDeltaCount",
            "initiatorOctets", "layer2OctetDeltaCount")
UNITS = {"Seconds": 10**9, "Milliseconds": 10**6, "Microseconds": 10**3, "Nanoseconds": 1}
SECOND, DAY, NTP_EPOCH = 10**9, 86400, 2_208_988_800
NOW = EPOCH + 77


def binned(value, bins):
    return value - value % bins if isinstance(bins, int) else max(
        [0, *(edge for edge in bins if edge <= value)])


def on_the_wire(nanoseconds, unit):
    if UNITS[unit] >= 10**6:
        return nanoseconds // UNITS[unit]
    return -(-(nanoseconds + NTP_EPOCH * SECOND << 32) // SECOND)


def instant(record, stem):
    """The unit of the record's one element of that stem, and its value in nanoseconds."""
    (unit, value), = [(unit, record[stem + unit]) for unit in UNITS if stem + unit in record]
    if UNITS[unit] >= 10**6:
        return unit, value * UNITS[unit]
    return unit, round(((value - (NTP_EPOCH << 32)) * SECOND >> 32), -3 * (unit == "Microseconds"))


@pytest.mark.parametrize("ports, counters", [
    (1024, [10, 100, 1500, 2**33]), ([0, 1024, 49152], 1000)], ids=str)
def test_bins_match_the_model(weir, ports, counters, lcores):
    def port(rng):
        return rng.choice([0, 1023, 1024, 49151, 49152, 65535, rng.randrange(65536)])

    datagrams, flows, _ = drawn_traffic(3, 600, {
        **dict.fromkeys(PORTS, port), **dict.fromkeys(COUNTERS, draw_number),
        "ingressInterface": draw_number, "deltaFlowCount": draw_number})
    bins = {**dict.fromkeys(PORTS, ports), **dict.fromkeys(COUNTERS, counters)}
    out = weir.replay(datagrams, [keyless(
        addresses="keep", ports=Text(ports), counters=Text(counters))], lcores).file()
    assert in_order(out) == [{name: binned(value, bins[name]) if name in bins else value
                              for name, value in each.items()} for each in flows]


def test_the_largest_counter(weir):
    out = weir.replay([Exporter().send(Template(256, "octetDeltaCount"), (2**64 - 1,))],
                      [keyless(counters=1000)]).file()
    assert out.column("octetDeltaCount") == [(2**64 - 1) // 1000 * 1000]


@pytest.mark.parametrize("precision, step, unit, offset", [
    ("1s", SECOND, "Seconds", 0), ("5m", 300 * SECOND, "Seconds", -30 * DAY - 7),
    ("100ms", 10**8, "Milliseconds", 3601), (None, 1, None, -30 * DAY)])
def test_times_match_the_model(weir, precision, step, unit, offset):
    stems, exporter = ("flowStart", "flowEnd", "observationTime"), Exporter()
    times = [(given, (EPOCH * SECOND + n * 37_123_456_789) // size * size)
             for given, size in UNITS.items() for n in range(20)]
    settings = {**({"time_precision": precision} if precision else {}),
                **({"time_offset": f"{offset}s"} if offset else {})}
    out = weir.replay([
        exporter.send_values(256, {stem + given: on_the_wire(time, given) for stem in stems})
        for given, time in times], [keyless(**settings)]).file()
    for record, (given, time) in zip(out.flows, times, strict=True):
        # A time that is coarser already may stay in its element.
        units = {given} if not unit else {unit, max(unit, given, key=UNITS.get)}
        for found, value in (instant(record, stem) for stem in stems):
            assert found in units and value == (time + offset * SECOND) // step * step, record


def test_durations_are_rounded_and_not_moved(weir):
    out = weir.replay(
        [flow(Exporter(), 1, flowDurationMilliseconds=25_999, flowDurationMicroseconds=19_999_999)],
        [keyless(time_precision="10s", time_offset="7s")]).file()
    assert out.column("flowDurationMilliseconds") == [20_000]
    assert out.column("flowDurationMicroseconds") == [10_000_000]


def test_two_forms_of_one_time_are_both_rounded(weir):
    record, = weir.replay(
        [flow(Exporter(), 1, flowStartSeconds=NOW, flowStartMilliseconds=NOW * 1000 + 5)],
        [keyless(time_precision="1m")]).file().flows
    assert set(leaves(record)[3:]) == {("flowStartSeconds", (EPOCH + 60).to_bytes(4, "big"))}


def test_relative_times_become_absolute(weir):
    booted, unknown, boot = Exporter(), Exporter("198.51.100.2"), (EPOCH - 1000) * 1000
    uptimes = {"flowStartSysUpTime": 500_400, "flowEndSysUpTime": 600_900}
    out = weir.replay([
        options(booted, meteringProcessId=1, systemInitTimeMilliseconds=boot),
        flow(booted, 0, **uptimes), flow(unknown, 1, **uptimes),
        flow(Exporter("198.51.100.3"), 2, systemInitTimeMilliseconds=boot, **uptimes),
        flow(Exporter("198.51.100.4"), 3, flowStartDeltaMicroseconds=499_600_000,
             flowEndDeltaMicroseconds=399_100_000)],
        [keyless(time_precision="1s", time_offset="1d")]).file()
    known = (EPOCH + DAY - 500, EPOCH + DAY - 400)
    assert [(each["flowStartSeconds"], each["flowEndSeconds"]) for each in in_order(out)] == [
        known, (0, 0), known, known]
    assert not [name for each in out.values() for name in each if "UpTime" in name
                or "DeltaMicro" in name]
    assert out.column("systemInitTimeMilliseconds") == [boot + DAY * 1000]
    assert relayed_options(out)[0]["systemInitTimeMilliseconds"] == boot + DAY * 1000


def test_without_a_time_setting_times_stay(weir):
    times = {"flowStartSysUpTime": 5, "flowEndMilliseconds": NOW * 1000 + 1}
    record, = weir.replay([Exporter().send_values(256, times, time=NOW)], [keyless()]).file().flows
    assert (record.values(), record.export_time) == (times, NOW)


def test_netflow_times(weir):
    out = weir.replay([Datagram(netflow.v5({
        "flowStartSysUpTime": netflow.UPTIME - 2500, "flowEndSysUpTime": netflow.UPTIME}))],
        [keyless(time_precision="1s", time_offset="-1h")]).file()
    assert out.column("flowStartSeconds") + out.column("flowEndSeconds") == [
        EPOCH - 3603, EPOCH - 3600]


def test_a_time_does_not_wrap(weir):
    traffic = [Exporter().send(Template(256, "flowStartSeconds", "flowEndMilliseconds"),
                               (5, 5000), (2**32 - 5, 5000))]
    assert weir.replay(traffic, [keyless(time_offset="-1d")]).file().values()[0] == {
        "flowStartSeconds": 0, "flowEndMilliseconds": 0}
    assert weir.replay(traffic, [keyless(time_offset="1d")]).file().column("flowStartSeconds") == [
        DAY + 5, 2**32 - 1]


def test_a_time_of_zero_does_not_give_the_offset_away(weir):
    unset = {"flowStartSeconds": 0, "flowEndMilliseconds": 0, "observationTimeMicroseconds": 0}
    out = weir.replay([Exporter().send_values(256, unset)], [keyless(time_offset="30d")]).file()
    assert out.values() == [unset]


def test_values_within_lists(weir):
    inner = Template(300, "sourceTransportPort", "octetDeltaCount", "flowStartMilliseconds")
    exporter = Exporter()
    record, = weir.replay(
        [exporter.send(inner), flow(exporter, 1, subTemplateList=inner.sub_list(
            (1500, 1999, NOW * 1000 + 1)))],
        [keyless(ports=1024, counters=1000, time_precision="1m", time_offset="1d")]).file().flows
    nested, = record.nested("subTemplateList")
    assert (nested["sourceTransportPort"], nested["octetDeltaCount"]) == (1024, 1000)
    assert instant(nested, "flowStart")[1] == (EPOCH + DAY + 60) * SECOND


@pytest.mark.parametrize("export_time", ["now", "original"])
def test_the_export_time_follows_in_every_message(weir, export_time):
    out = weir.replay(
        [Exporter().send_values(256, {"sourceIPv4Address": "10.0.0.1"}, time=NOW)],
        [keyless(time_precision="1m", time_offset="-30d")],
        output={"export_time": export_time, "statistics": "1h"}).file()
    assert out.flows and out.reports
    assert {record.export_time for message in out.messages for record in message.records} == {
        EPOCH + 60 - 30 * DAY}


def test_the_export_time_is_hidden_for_a_whole_output_and_for_no_other(weir):
    weir.replay([Exporter().send_values(256, {"flowId": 1}, time=NOW)])
    settings = config.simple(steps=[keyless(time_offset="-1d")])
    settings["outputs"].append(config.file_link("plain"))
    settings["pipelines"].append(config.pipeline("relay", ["in"], ["out", "plain"]))
    result = weir.run(settings)
    assert [each.export_time for each in result.file().flows] == [NOW - DAY] * 2
    assert [each.export_time for each in result.file("plain").flows] == [NOW]


def test_intervals_of_a_later_aggregate_are_in_hidden_time(weir):
    exporter = Exporter()
    result = weir.replay(
        [exporter.send_values(256, {"flowStartSeconds": EPOCH + n, "octetDeltaCount": 1},
                              time=EPOCH + n) for n in range(0, 180, 10)],
        [keyless(time_offset="-30d"), config.aggregate([], ["bytes"], interval="60s")])
    assert sorted((instant(each, "flowStart")[1] // SECOND, each["octetDeltaCount"])
                  for each in result.file().flows) == [
        (EPOCH - 30 * DAY + n, 6) for n in (0, 60, 120)]
    assert result.losses == {}

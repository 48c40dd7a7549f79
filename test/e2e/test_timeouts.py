"""Aggregation by idle and active timeouts, which joins records into longer flows."""

import pytest

from support import config, live, netflow, oracles, sflow
from support.capture import Datagram
from support.config import aggregate
from support.decoder import bag, totals
from support.ipfix import EPOCH, Exporter, Template
from support.varied import assert_refused, column, grouped, side_by_side, varied_traffic

IDLE, ACTIVE, FORCED, NO_ROOM = 1, 2, 4, 5  # of flowEndReason
NOW = EPOCH * 1000
TIMED = Template(256, "protocolIdentifier", "flowStartMilliseconds", "flowEndMilliseconds",
                 "octetDeltaCount")
VALUES = ["bytes", "packets", "deltaFlowCount", "minimumTTL", "distinctCountOfSourceIPAddress"]


def span(records):
    return (min(column(records, "flowStartMilliseconds")),
            max(column(records, "flowEndMilliseconds")))


def pieces(records, idle, active, grace, last):
    """The longer flows that the records of one key make, each with the reason for its end."""
    def expired(held, now):
        due, reason = min((held[-1].arrival + idle + grace, IDLE),
                          (held[0].arrival + active + grace, ACTIVE))
        return reason if due <= now else None

    def parted(held, record):
        (start, end), (first, final) = span(held), span([*held, record])
        if (record["flowStartMilliseconds"] > end + idle
                or record["flowEndMilliseconds"] < start - idle):
            return IDLE
        return ACTIVE if final - first > active else None

    held = []
    for record in records:
        if held and (reason := expired(held, record.arrival) or parted(held, record)):
            yield held, reason
            held = []
        held.append(record)
    yield held, expired(held, last) or FORCED


def joined(flows, key, *timeouts):
    for fields, records in grouped(flows, key).items():
        for held, reason in pieces(records, *timeouts, flows[-1].arrival):
            start, end = span(held)
            ttls = column(held, "minimumTTL")
            yield {**dict(fields), "flowStartMilliseconds": start, "flowEndMilliseconds": end,
                   "octetDeltaCount": totals(held)["octets"], "deltaFlowCount": len(held),
                   "packetDeltaCount": totals(held)["packets"], "flowEndReason": reason,
                   "distinctCountOfSourceIPAddress":
                       len(set(column(held, "sourceIPv4Address", "sourceIPv6Address"))),
                   **({"minimumTTL": min(ttls)} if ttls else {})}


def destination(flow):
    return tuple((name, flow[name]) for name in (
        "destinationIPv4Address", "destinationIPv6Address", "protocolIdentifier") if name in flow)


def router(flow):
    address = flow.source[0]
    return ((f"originalExporterIPv{6 if ':' in address else 4}Address", address),)


# The keys, the same as a function, and idle, active and grace in milliseconds.
CASES = {"patient": (["dst", "proto"], destination, 4000, 30_000, 3_600_000),
         "hasty": (["dst", "proto"], destination, 5000, 19_000, 1200),
         "routers": (["exporter"], router, 15_000, 25_000, 1200)}


def test_flows_match_the_model(weir, lcores):
    datagrams, flows = varied_traffic(lcores)
    result = side_by_side(weir, datagrams, {
        name: [aggregate(keys, VALUES, idle=f"{idle}ms", active=f"{active}ms", grace=f"{grace}ms")]
        for name, (keys, _, idle, active, grace) in CASES.items()}, lcores)
    for name, (_, key, *timeouts) in CASES.items():
        out = result.file(name)
        assert {**out.totals(), "records": sum(out.column("deltaFlowCount"))} == totals(flows)
        assert bag(out.flows) == bag(joined(flows, key, *timeouts)), name
    assert set(result.file("hasty").column("flowEndReason")) == {IDLE, ACTIVE, FORCED}
    assert result.losses == {}


def spans_in(stream):
    return [(each["flowStartMilliseconds"] - NOW, each["flowEndMilliseconds"] - NOW,
             each["flowEndReason"]) for each in stream.flows]


def timeline(weir, events, **settings):
    """Events are (arrival in s, start in ms, end in ms). Gives (start, end, reason) in order."""
    exporter = Exporter()
    out = weir.replay(
        [exporter.send(TIMED, (6, NOW + start, NOW + end, 1), time=EPOCH + arrival)
         for arrival, start, end in events], [aggregate(["proto"], ["bytes"], **settings)]).file()
    assert out.totals()["octets"] == len(events)
    return spans_in(out)


@pytest.mark.parametrize("second, expected", [
    ((11_000, 12_000), [(0, 12_000, FORCED)]),
    ((11_001, 12_000), [(0, 1000, IDLE), (11_001, 12_000, FORCED)]),
    ((-11_000, -10_000), [(-11_000, 1000, FORCED)]),
    ((-11_000, -10_001), [(0, 1000, IDLE), (-11_000, -10_001, FORCED)]),
    ((200, 300), [(0, 1000, FORCED)]),
    ((1000, 60_000), [(0, 60_000, FORCED)]),
    ((1000, 60_001), [(0, 1000, ACTIVE), (1000, 60_001, FORCED)]),
    ((-59_001, 0), [(0, 1000, ACTIVE), (-59_001, 0, FORCED)]),
    ((0, 500_000), [(0, 1000, ACTIVE), (0, 500_000, FORCED)]),
], ids=str)
def test_where_a_new_flow_begins(weir, second, expected):
    assert timeline(weir, [(0, 0, 1000), (1, *second)], idle="10s", active="60s") == expected


def test_each_timeout_has_a_default(weir):
    assert timeline(weir, [(0, 0, 0), (0, 15_000, 15_000), (0, 30_001, 30_001)], active="1h") == [
        (0, 15_000, IDLE), (30_001, 30_001, FORCED)]
    assert timeline(weir, [(0, 0, 0), (0, 0, 1_800_000), (0, 1, 1_800_001)], idle="1h") == [
        (0, 1_800_000, ACTIVE), (1, 1_800_001, FORCED)]


@pytest.mark.parametrize("arrivals, settings, reasons", [
    ([0, 99, 198], {}, [FORCED]), ([0, 101], {}, [IDLE, FORCED]),
    ([0, 14, 30], {"grace": "5s"}, [IDLE, FORCED]),
    ([0, 12, 24], {"grace": "5s", "active": "20s"}, [FORCED]),
    ([0, 12, 24, 26], {"grace": "5s", "active": "20s"}, [ACTIVE, FORCED])], ids=str)
def test_a_flow_waits_for_its_grace(weir, arrivals, settings, reasons):
    assert timeline(weir, [(each, 0, 1000) for each in arrivals], idle="10s", **settings) == [
        (0, 1000, reason) for reason in reasons]


def test_by_arrival_the_flows_own_times_do_not_matter(weir):
    year = 365 * 86_400_000
    assert timeline(weir, [(0, year, year), (9, -year, -year), (20, 0, 0)], idle="10s",
                    clock="arrival") == [(0, 9000, IDLE), (20_000, 20_000, FORCED)]


def test_at_max_keys_the_flow_that_is_due_first_leaves(weir):
    exporter = Exporter()
    out = weir.replay(
        [exporter.send(TIMED, (protocol, NOW, NOW, 1), time=EPOCH + n)
         for n, protocol in enumerate([1, 2, 1, 3, 1])],
        [aggregate(["proto"], ["bytes"], idle="1m", max_keys=2)]).file()
    assert sorted(zip(*map(out.column, ("protocolIdentifier", "octetDeltaCount", "flowEndReason")))
                  ) == [(1, 3, FORCED), (2, 1, NO_ROOM), (3, 1, FORCED)]


@pytest.mark.usefixtures("capped")
def test_max_keys_loses_nothing(weir, lcores):
    datagrams, flows = varied_traffic(lcores)
    result = side_by_side(weir, datagrams, {
        f"keys{n}": [aggregate(["src"], idle="1h", max_keys=n)] for n in (1, 20)}, lcores)

    def by_source(records):
        return {key: {**totals(members), "records": None} for key, members in grouped(
            records, lambda each: column([each], "sourceIPv4Address", "sourceIPv6Address")[0]
        ).items()}

    for name in "keys1", "keys20":
        out = result.file(name)
        assert by_source(out.flows) == by_source(flows)
        assert set(out.column("flowEndReason")) == {NO_ROOM, FORCED}
    assert result.losses == {}


@pytest.mark.usefixtures("capped")
def test_max_memory_loses_nothing(weir):
    sent = weir.gen("--output", "input", "--records", 15_000, "--hosts")
    out = weir.run(config.simple(steps=[aggregate(
        ["src", "dst", "httpRequestHost"], ["bytes", "packets", "deltaFlowCount"], idle="1h",
        max_memory="1MiB")])).file()
    assert {**out.totals(), "records": sum(out.column("deltaFlowCount"))} == sent
    assert NO_ROOM in out.column("flowEndReason")


def test_joined_flows_keep_their_totals_in_intervals_and_in_tshark(weir):
    datagrams, flows = varied_traffic(1)
    out = weir.replay(datagrams, [aggregate(["dst"], idle="3s")]).file()
    assert oracles.tshark_totals(weir.directory / "out.ipfix") == {
        **totals(flows), "records": len(out.flows)}
    again = weir.relay_again([aggregate([], interval="1s", distribution="proportional")]).file()
    assert {**again.totals(), "records": len(flows)} == totals(flows)


def test_a_total_counter_counts_once_in_a_joined_flow(weir):
    template = Template(256, "flowId", "flowStartSeconds", "flowEndSeconds", "octetTotalCount")
    reports = [(1, EPOCH, EPOCH + n, 100 * n) for n in (1, 5)]
    out = weir.replay([Exporter().send(template, *reports)],
                      [aggregate(["flowId"], ["octetTotalCount"], idle="10s")]).file()
    assert (spans_in(out), out.column("octetTotalCount")) == ([(0, 5000, FORCED)], [500])


def test_netflow_records_join(weir):
    records = [{"protocolIdentifier": 6, "octetDeltaCount": 10,
                "flowStartSysUpTime": netflow.UPTIME - ago,
                "flowEndSysUpTime": netflow.UPTIME - ago + 500} for ago in (9000, 8000, 1000)]
    out = weir.replay([Datagram(netflow.v5(*records, sampling=100), time=EPOCH)],
                      [aggregate(["proto"], ["bytes"], idle="2s")]).file()
    assert spans_in(out) == [(-9000, -7500, IDLE), (-1000, -500, FORCED)]
    assert out.column("octetDeltaCount") == [2000, 1000]


def test_sflow_samples_become_flows(weir):
    header = sflow.raw_header(sflow.ethernet(0x0800, sflow.ipv4(6, sflow.tcp(), length=1400)))
    out = weir.replay(
        [Datagram(sflow.datagram(sflow.flow_sample(header, rate=10), sequence=n), time=EPOCH + time)
         for n, time in enumerate([0, 2.5, 4, 30])],
        [aggregate(["src", "dst", "sport", "dport", "proto"], idle="5s")]).file()
    assert spans_in(out) == [(0, 4000, IDLE), (30_000, 30_000, FORCED)]
    assert out.column("packetDeltaCount") == [30, 10]


def test_a_live_flow_leaves_without_further_traffic(weir, cleanup):
    collector = cleanup.enter_context(live.Collector(live.udp_socket("127.0.0.1")))
    endpoint = live.free_endpoint("127.0.0.1")
    running = weir.start(config.simple(
        live.url(endpoint), collector.url, output={"flush": "2ms"},
        steps=[aggregate(["proto"], ["bytes"], idle="20ms", clock="arrival")]))
    with live.udp_socket("127.0.0.1") as sender:
        sender.sendto(Exporter().send(TIMED, (6, 0, 0, 1), (6, 0, 0, 2)).payload, endpoint)
    record, = collector.wait_for_flows(1).flows
    assert (record["octetDeltaCount"], record["flowEndReason"]) == (3, IDLE)
    assert running.stop().losses == {}


@pytest.mark.parametrize("settings, culprit, cause", [
    ({"idle": "soon"}, "idle", "soon"), ({"active": "0s"}, "active", "active"),
    ({"idle": "5s", "interval": "1m"}, None, "interval"),
    ({"idle": "5s", "distribution": "uniform"}, None, "distribution"),
    ({"active": "5m", "top": 10}, None, "top")], ids=str)
def test_mistakes(weir, settings, culprit, cause):
    assert_refused(weir, aggregate(["proto"], **settings), culprit, cause)

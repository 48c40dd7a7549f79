"""`dedup` against a plain model, and its behaviour in time and at its limits."""

import random
from dataclasses import dataclass

import pytest

from support import config, netflow, oracles, sflow, waiting
from support.arrivals import (Arrival, Fleet, answer, draw_keys, draw_values, key_of, make_flow,
                              records_of, router, spoil)
from support.capture import Datagram
from support.decoder import bag, totals
from support.elements import VARIABLE
from support.ipfix import EPOCH, Exporter, Template

ORIGINS = [router(1), router(1, 2), router(2), router(3), router(4), router(5, 9)]
BY_ROUTER = {"exporter == 198.51.100.2": lambda each: each.origin[0] == "198.51.100.2",
             "exporter in 198.51.100.4/31": lambda each: each.origin[0][-1] in "45"}
BY_INTERFACE = {"ingressInterface == 1": lambda each: each.flow["ingressInterface"] == 1,
                "domain == 2": lambda each: each.origin[2] == 2}
NEVER_BEST = ["exporter == 192.0.2.1"]  # so that every record waits


def dedup(**settings):
    return {"dedup": settings}


def host_key(flow):
    if "httpRequestHost" not in flow:
        return None
    return flow["httpRequestHost"], flow.get("destinationTransportPort", 0)


@dataclass
class Winner:
    point: tuple
    rank: int
    sent: list


def model(arrivals, window, key=key_of, point=(), filters=()):
    passed, winners = {}, {}
    for new in arrivals:
        if key(new.flow):
            place = (new.origin, *(new.flow[name] for name in point))
            rank = [*(matches(new) for matches in filters), True].index(True)
            winner = winners.get(key(new.flow))
            if not winner or new.time - winner.sent[-1].time >= window:
                winner = Winner(place, rank, [])
            elif rank < winner.rank:
                for old in winner.sent:
                    if new.time - old.time < window:
                        del passed[old.flow["flowId"]]
                winner = Winner(place, rank, [])
            if winner.point != place:
                continue
            winner.sent.append(new)
            winners[key(new.flow)] = winner
        passed[new.flow["flowId"]] = new.tagged()
    return list(passed.values())


def sightings(seed, count=700, seconds=30):
    rng = random.Random(seed)
    known = [(draw_keys(rng), rng.sample(ORIGINS, rng.randint(1, 4))) for _ in range(count // 12)]
    arrivals = []
    for number in range(count):
        keys, path = rng.choice(known)
        flow = {**keys, **draw_values(rng, number), "ingressInterface": rng.choice([1, 70_000])}
        arrivals.append(Arrival(rng.randrange(seconds), rng.choice(path), spoil(rng, flow)))
    return Fleet(seed).send_all(arrivals)


CASES = {
    "first": ({}, {}),
    "point": ({"point": ["ingressInterface"], "winner": "first"}, {"point": ["ingressInterface"]}),
    "string key": ({"keys": ["httpRequestHost", "dport"]}, {"key": host_key}),
    "best router": ({"winner": list(BY_ROUTER)}, {"filters": BY_ROUTER.values()}),
    "best interface": ({"point": ["ingressInterface"], "winner": list(BY_INTERFACE)},
                       {"point": ["ingressInterface"], "filters": BY_INTERFACE.values()}),
}


@pytest.mark.parametrize("seed, case", enumerate(CASES))
def test_records_match_the_model(weir, seed, case, lcores):
    fleet, (settings, choices) = sightings(seed), CASES[case]
    result = weir.replay(fleet.datagrams, [dedup(window="5s", **settings)], lcores)
    expected = model(fleet.arrivals, 5, **choices)
    assert bag(records_of(result.file())) == bag(expected)
    assert result.step()["duplicates"] == len(fleet.arrivals) - len(expected) > 100
    assert result.step()["missing_key"] == sum(
        not choices.get("key", key_of)(each.flow) for each in fleet.arrivals)


def seen_everywhere():
    """Every router reports the same flows, each of them three times."""
    flows = waiting.numbered(100, packetDeltaCount=3) * 3
    return flows, Fleet().send_all(Arrival(0, origin, flow) for origin in ORIGINS for flow in flows)


def test_each_flow_counts_once_on_the_dpdk_path(weir):
    flows, fleet = seen_everywhere()
    out = weir.bench(config.on_port([dedup(window="1h")]), fleet.datagrams, 2).sent()
    assert bag(out.flows) == bag(flows)
    assert len({(each["flowId"], each.domain) for each in out.flows}) == 100
    assert oracles.tshark_totals(weir.directory / "out.pcap") == totals(flows)


def test_the_best_point_wins_on_the_dpdk_path(weir):
    flows, fleet = seen_everywhere()
    steps = [dedup(window="1h", winner=list(BY_ROUTER))]
    out = weir.bench(config.on_port(steps), fleet.datagrams, 2).sent()
    assert bag(records_of(out)) == bag({**flow, "origin": router(2)} for flow in flows)


def passing(weir, reports, lcores=None, **settings):
    """Which of these (time, router) reports of one flow pass."""
    fleet = Fleet()
    for number, (time, origin) in enumerate(reports):
        fleet.send(time, router(origin), make_flow(flowId=number))
    out = weir.replay(fleet.datagrams, [dedup(**settings)], lcores).file()
    return [reports[number] for number in sorted(out.column("flowId"))]


def test_a_winner_stays_while_it_reports_within_the_default_window(weir, lcores):
    reports = [(0, 1), (0, 2), (89, 2), (89, 1), (178, 2), (179, 2), (179, 1)]
    assert passing(weir, reports, lcores) == [(0, 1), (89, 1), (179, 2)]


def test_a_takeover_reaches_back_one_window(weir, lcores):
    reports = [(0, 1), (5, 1), (6, 1), (15, 4), (16, 5), (16, 1), (20, 4), (25, 2), (34, 4),
               (35, 1)]
    assert passing(weir, reports, lcores, window="10s", winner=list(BY_ROUTER)) == [
        (0, 1), (5, 1), (15, 4), (25, 2), (35, 1)]


def test_what_is_not_the_same_flow(weir):
    flows = [make_flow(), answer(make_flow()), make_flow(protocol=17), make_flow(ports=(40000, 0)),
             make_flow("a00:1::", "cb00:7101::"), make_flow("::a00:1", "::cb00:7101")]
    fleet = Fleet()
    for number, flow in enumerate(flows, 1):
        fleet.send(0, router(number), flow)
    fleet.send(0, router(9), make_flow(ports=(40000,)))
    assert bag(weir.replay(fleet.datagrams, [dedup()]).file().flows) == bag(flows)


def test_another_source_port_is_the_same_point(weir):
    """As after a restart of the exporter."""
    fleet = Fleet()
    for port in (50000, 50001):
        fleet.send(0, ("198.51.100.1", port, 1), make_flow(flowId=port))
    assert weir.replay(fleet.datagrams, [dedup()]).file().column("flowId") == [50000, 50001]


def test_a_winner_outlives_its_session(weir, lcores):
    first, other = Exporter(*router(1)), Exporter(*router(2))
    traffic = [sender.send_values(256 + time, make_flow(flowId=time), time=EPOCH + time)
               for time, sender in [(0, first), (20, other), (40, other), (60, first)]]
    result = weir.replay(traffic, [dedup()], lcores, input={"template_lifetime": "5s"})
    assert result.file().column("flowId") == [0, 60]


def test_points_are_told_apart_behind_another_weir(weir):
    fleet = sightings(7, 300, seconds=1)
    weir.replay(fleet.datagrams)
    relayed = weir.relay_again().file()
    arrivals = [Arrival(0, each.pop("origin"), each) for each in records_of(relayed)]
    assert bag(records_of(weir.relay_again([dedup()]).file())) == bag(model(arrivals, 90))


def test_one_flow_in_every_protocol(weir, lcores):
    flow, packet = make_flow(), sflow.ipv4(6, sflow.tcp(), "10.0.0.1", "203.0.113.1")
    sample = sflow.flow_sample(sflow.raw_header(sflow.ethernet(0x800, packet)))
    traffic = [
        Exporter(*router(1)).send(Template(256, ("ipHeaderPacketSection", VARIABLE)), (packet,)),
        Datagram(netflow.v5(flow), router(2)[:2], time=EPOCH),
        netflow.Exporter(*router(3)).send(netflow.Template(256, *flow), flow),
        Datagram(sflow.datagram(sample), router(4)[:2], time=EPOCH),
        Exporter(*router(5)).send_values(256, flow)]
    result = weir.replay(traffic, [dedup()], lcores)
    assert result.file().values() == [{"ipHeaderPacketSection": packet}]
    assert result.step()["duplicates"] == 4


def test_options_records_of_every_point_pass(weir):
    name = {"ingressInterface": 1, "interfaceName": "eth0"}
    traffic = [Exporter(*router(n)).send_values(400, name, scope=1) for n in (1, 2)]
    out = weir.replay(traffic, [dedup(keys=["ingressInterface"])]).file()
    assert [each.values() for each in out.options] == [name] * 2


@pytest.mark.parametrize("winner, lcores", [("first", 2), (NEVER_BEST, 1)],
                         ids=["first", "filters"])
@pytest.mark.usefixtures("capped")
def test_max_keys(weir, winner, lcores):
    waiting.check_max_keys(weir, dedup(max_keys=50, winner=winner), lcores)


def test_the_oldest_key_is_forgotten_first(weir):
    flows, fleet = waiting.numbered(4), Fleet()
    for time, flow in enumerate(flows):
        fleet.send(time, router(1), flow)
    fleet.send(5, router(2), flows[3]).send(6, router(2), flows[0])
    assert weir.replay(fleet.datagrams, [dedup(max_keys=3)]).file().values() == [*flows, flows[0]]


@pytest.mark.usefixtures("capped")
def test_max_memory(weir, lcores):
    waiting.check_max_memory(weir, dedup(max_memory="1MiB", winner=NEVER_BEST), lcores)


def test_held_records_outlive_their_templates(weir, lcores):
    waiting.check_held_records_outlive_their_templates(weir, dedup(winner=NEVER_BEST), lcores)


def test_a_held_record_keeps_its_rate(weir, lcores):
    waiting.check_a_held_record_keeps_its_rate(weir, dedup(window="10s", winner=NEVER_BEST), lcores)


def test_live_a_lone_record_leaves_after_the_window(weir, loop):
    waiting.check_a_lone_record_leaves_by_itself(
        weir, loop, dedup(window="50ms", winner=NEVER_BEST))


def test_live_the_best_leave_at_once_and_the_rest_on_sigterm(weir, loop):
    flows = waiting.numbered(40)
    settings = loop.settings([dedup(window="1h", winner=["domain == 2"])])
    witness = loop.add_witness(settings)
    running = weir.start(settings, 2)
    for datagram in Fleet().send(0, router(1, 2), *flows[:30]).datagrams:
        loop.send(datagram)
    assert bag(loop.collector.wait_for_flows(30).flows) == bag(flows[:30])
    loop.send(Fleet().send(0, router(1), *flows).datagrams[0])
    witness.wait_for_flows(70)
    out = running.stop().confirm(loop.collector.drain())
    assert bag(records_of(out)) == bag(
        {**flow, "origin": (*loop.origin, 2 if n < 30 else 1)} for n, flow in enumerate(flows))


@pytest.mark.parametrize("settings, causes", [
    ('winner = "last";', ["last"]),
    ('winner = ["flowDirection == 0", "dport == 65536"];', ["65536"]),
    ('point = ["ingresInterface"];', ["ingresInterface", "'ingressInterface'"]),
    ('keys = ["basicList"];', ["list cannot be a key"]),
    ("keys = [];", ["keys"]),
    ('window = "soon";', ["soon"]),
    ('max_memory = "1 bucket";', ["1 bucket"]),
])
def test_mistakes(weir, settings, causes):
    waiting.check_refusal(weir, "dedup", settings, *causes)

"""`biflow` against a plain model (RFC 5103), and its behaviour in time and at its limits."""

import ipaddress
import random
from collections import defaultdict

import pytest

from support import config, netflow, oracles, sflow, waiting
from support.arrivals import (ADDRESSES, PORTS, Arrival, Fleet, answer, draw_keys, draw_values,
                              key_of, make_flow, records_of, reverse, router, spoil, values_of)
from support.capture import Datagram
from support.decoder import bag
from support.elements import VARIABLE
from support.ipfix import EPOCH, Exporter, Template

ARBITRARY, INITIATOR, PERIMETER = 0, 1, 3
INTERNAL = ["10.0.0.0/16", "2001:db8::/48"]
KEYS = (*ADDRESSES, *PORTS, "protocolIdentifier")
NON_REVERSIBLE = {
    "flowId": 1, "templateId": 256, "observationDomainId": 1, "commonPropertiesId": 9,
    "paddingOctets": b"\0", "exporterIPv4Address": "192.0.2.1", "exporterIPv6Address": "::1",
    "collectorIPv4Address": "192.0.2.2", "exportInterface": 1, "exporterTransportPort": 5,
    "exportedMessageTotalCount": 1, "observedFlowTotalCount": 2, "notSentOctetTotalCount": 3}
START = EPOCH * 1000
OUT = make_flow(flowStartMilliseconds=START, octetDeltaCount=100)
BACK = answer(OUT, flowStartMilliseconds=START + 5, octetDeltaCount=2000)


def biflow(**settings):
    return {"biflow": settings}


def joined(forward, backward, direction=INITIATOR, keys=()):
    return {**forward, "biflowDirection": direction, **{
        reverse(name): value for name, value in backward.items()
        if name not in (*KEYS, *keys, *NON_REVERSIBLE) and "/" not in name}}


def choose(flows, direction):
    """The source of two flows, and the biflowDirection that says why."""
    def end(flow):
        address, port = key_of(flow)[0]
        return ipaddress.ip_address(address), port

    outside = [flow for flow in flows
               if not any(end(flow)[0] in ipaddress.ip_network(each) for each in INTERNAL)]
    if direction == "arbitrary":
        return key_of(min(flows, key=end))[0], ARBITRARY
    if direction == "perimeter" and len(outside) == 1:
        return key_of(outside[0])[0], PERIMETER
    first = min(flows, key=lambda flow: (flow["flowStartMilliseconds"], -end(flow)[1], end(flow)))
    return key_of(first)[0], INITIATOR


def model(arrivals, window, direction="initiator", keys=()):
    """For traffic that is shorter than the lifetime."""
    records, unpaired, choices = [], defaultdict(list), {}
    for new in arrivals:
        if not key_of(new.flow) or any(name not in new.flow for name in keys):
            records.append(new.tagged())
            continue
        source, destination, protocol = key_of(new.flow)
        key = (new.origin, frozenset([source, destination]), protocol,
               *(new.flow[name] for name in keys))
        old = next((each for each in unpaired[key] if key_of(each.flow)[0] == destination
                    and new.time - each.time < window), None)
        if old is None:
            unpaired[key].append(new)
            continue
        unpaired[key].remove(old)
        chosen, why = choices.setdefault(key, choose([old.flow, new.flow], direction))
        forward, backward = (new, old) if chosen == source else (old, new)
        records.append({**joined(forward.flow, backward.flow, why, keys), "origin": new.origin})
    return records + [each.tagged() for lone in unpaired.values() for each in lone]


def conversations(seed, count=800, seconds=30):
    rng = random.Random(seed)
    origins = [router(1), router(1, 2), router(2), router(3), router(4, 7)]
    known = [(rng.choice(origins), draw_keys(rng)) for _ in range(count // 8)]
    arrivals = []
    for number in range(count):
        origin, keys = rng.choice(known)
        flow = {**rng.choice([keys, answer(keys)]), **draw_values(rng, number),
                "flowStartMilliseconds": START + rng.randrange(3)}
        if rng.random() < 0.9:
            flow["vlanId"] = rng.choice([7, 7, 7, 300])
        arrivals.append(Arrival(rng.randrange(seconds), origin if rng.random() < 0.9
                                else rng.choice(origins), spoil(rng, flow)))
    return Fleet(seed).send_all(arrivals)


def both_ways(records, name):
    return sum(each.get(name, 0) + each.get(reverse(name), 0) for each in records)


def run(weir, fleet, lcores=None, **settings):
    return [values_of(each)
            for each in weir.replay(fleet.datagrams, [biflow(**settings)], lcores).file().flows]


@pytest.mark.parametrize("seed, settings", enumerate([
    {}, {"direction": "arbitrary"}, {"direction": "perimeter", "internal": INTERNAL},
    {"keys": ["vlanId"]}]), ids=["initiator", "arbitrary", "perimeter", "further key"])
def test_records_match_the_model(weir, seed, settings, lcores):
    fleet, keys = conversations(seed), settings.get("keys", ())
    result = weir.replay(fleet.datagrams, [biflow(window="6s", **settings)], lcores)
    found, flows = records_of(result.file()), [each.flow for each in fleet.arrivals]
    assert bag(found) == bag(model(fleet.arrivals, 6, settings.get("direction"), keys))
    for name in ("octetDeltaCount", "packetDeltaCount"):
        assert both_ways(found, name) == both_ways(flows, name)
    assert result.step()["paired"] == sum("biflowDirection" in each for each in found) > 50
    assert result.step()["missing_key"] == sum(
        not key_of(flow) or any(name not in flow for name in keys) for flow in flows)


def test_the_dpdk_path_matches_the_model(weir):
    fleet = conversations(9, seconds=1)
    out = weir.bench(config.on_port([biflow(window="1h")]), fleet.datagrams, 2).sent()
    assert bag(records_of(out)) == bag(model(fleet.arrivals, 3600))


def test_the_order_of_fields_and_other_decoders(weir):
    exporter = Exporter()
    weir.replay([exporter.send_values(256, BACK), exporter.send_values(257, OUT)], [biflow()])
    path = weir.directory / "out.ipfix"
    dump = oracles.IpfixDump(path)
    record, = dump.flows
    assert [line.split()[1] for line in record.splitlines() if line.startswith("\t(")] == [
        *OUT, "reverseFlowStartMilliseconds", "reverseOctetDeltaCount", "biflowDirection"]
    assert "reverseOctetDeltaCount : 2000" in record and dump.warnings == ""
    assert oracles.tshark(path, "cflow.octets", "cflow.biflow_direction", "_ws.expert.message") == {
        "cflow.octets": ["100", "2000"], "cflow.biflow_direction": ["1"], "_ws.expert.message": []}


@pytest.mark.parametrize("times, pairs", [((0, 29.9), True), ((0.9, 30), False)])
def test_the_default_window_in_whole_seconds(weir, times, pairs):
    fleet = Fleet().send(times[0], router(1), OUT).send(times[1], router(1), BACK)
    assert run(weir, fleet) == ([joined(OUT, BACK)] if pairs else [OUT, BACK])


def test_the_choice_holds_until_the_flow_falls_silent(weir, lcores):
    late = {**OUT, "flowStartMilliseconds": START + 9}
    fleet = Fleet().send(0, router(1), OUT, BACK)
    for time in (50, 100, 170):
        fleet.send(time, router(1), BACK, late)
    assert run(weir, fleet, lcores, window="5s", lifetime="1m") == [
        joined(OUT, BACK), joined(late, BACK), joined(late, BACK), joined(BACK, late)]


def test_the_initiator_is_found_across_forms_of_time(weir):
    server = answer(make_flow(), flowStartSeconds=EPOCH)
    client = make_flow(flowStartMilliseconds=START + 1)
    assert run(weir, Fleet().send(0, router(1), client, server)) == [joined(server, client)]


def test_a_missing_port_counts_as_zero(weir):
    ping = make_flow(ports=(), protocol=1, octetDeltaCount=1)
    pong = answer(make_flow(ports=(0, 0), protocol=1), octetDeltaCount=2)
    assert run(weir, Fleet().send(0, router(1), pong, ping)) == [joined(ping, pong)]


def test_what_has_no_reverse_form_is_left_out(weir):
    forward, backward = ({**each, **NON_REVERSIBLE, "32473/1": b"own"} for each in (OUT, BACK))
    result = weir.replay(Fleet().send(0, router(1), forward, backward).datagrams, [biflow()])
    assert list(map(values_of, result.file().flows)) == [joined(forward, BACK)]
    assert result.step()["unreversed"] == 1


def test_a_biflow_passes_as_it_came(weir):
    done = {**OUT, "29305/1": (7).to_bytes(8, "big")}
    result = weir.replay(Fleet().send(0, router(1), done, BACK).datagrams, [biflow()])
    assert bag(result.file().flows) == bag([done, BACK])


def test_only_equal_rates_pair(weir):
    out, same, other = ({**flow, "samplingInterval": rate}
                        for flow, rate in [(OUT, 10), (BACK, 10), (BACK, 20)])
    found = run(weir, Fleet().send(0, router(1), out, other, same))
    assert [(each["samplingInterval"], "biflowDirection" in each) for each in found] == [
        (10, True), (20, False)]


def test_reverse_counters_are_scaled_and_aggregated(weir):
    steps = [biflow(), config.aggregate(["proto"], ["bytes", "reverseOctetDeltaCount"])]
    record, = weir.replay(Fleet().send(0, router(1), OUT, BACK, OUT).datagrams, steps,
                          input={"sampling_default": 10}).file().flows
    assert (record["octetDeltaCount"], values_of(record)["reverseOctetDeltaCount"]) == (2000, 20000)


def test_a_pair_too_long_for_any_message_loses_no_traffic(weir):
    flows = [{**each, "httpRequestHost": "x" * 40_000} for each in (OUT, BACK)]
    exporter = Exporter()
    out = weir.replay([exporter.send_values(256 + n, flow) for n, flow in enumerate(flows)],
                      [biflow()]).file()
    assert bag(out.flows) == bag(flows)


def test_records_pair_across_a_redefinition(weir, lcores):
    exporter = Exporter()
    out = weir.replay([exporter.send_values(256, OUT),
                       exporter.send_values(256, BACK, time=EPOCH + 1)], [biflow()], lcores).file()
    assert list(map(values_of, out.flows)) == [joined(OUT, BACK)]


def test_netflow_sflow_and_packet_reports(weir):
    plain = [make_flow(octetDeltaCount=100), answer(make_flow(), octetDeltaCount=200)]
    packets = [sflow.ipv4(6, sflow.tcp(443, 40000), "203.0.113.1", "10.0.0.1", 200),
               sflow.ipv4(6, sflow.tcp(40000, 443), "10.0.0.1", "203.0.113.1", 100)]
    traffic = [
        Datagram(netflow.v5(*plain), router(1)[:2], time=EPOCH),
        netflow.Exporter(*router(2)).send(netflow.Template(256, *plain[0]), *plain),
        Datagram(sflow.datagram(*(sflow.flow_sample(sflow.raw_header(sflow.ethernet(0x800, each)))
                                  for each in packets)), router(3)[:2], time=EPOCH),
        Exporter(*router(4)).send(Template(256, ("ipHeaderPacketSection", VARIABLE)),
                                  *zip(packets))]
    out = weir.replay(traffic, [biflow()]).file()
    assert [(each["sourceIPv4Address"], each["octetDeltaCount"], each["reverseOctetDeltaCount"])
            for each in map(values_of, out.flows) if "biflowDirection" in each] == [
        ("10.0.0.1", 100, 200)] * 3
    # RFC 5103 allows no reverse elements in a record without an address field of its own.
    assert out.column("ipHeaderPacketSection") == packets


@pytest.mark.usefixtures("capped")
def test_max_keys(weir, lcores):
    waiting.check_max_keys(weir, biflow(max_keys=50), lcores)


@pytest.mark.usefixtures("capped")
def test_max_memory(weir, lcores):
    waiting.check_max_memory(weir, biflow(max_memory="1MiB"), lcores)


def test_held_records_outlive_their_templates(weir, lcores):
    waiting.check_held_records_outlive_their_templates(weir, biflow(window="5m"), lcores)


def test_a_held_record_keeps_its_rate(weir):
    waiting.check_a_held_record_keeps_its_rate(weir, biflow(window="10s"), None)


def test_live_a_lone_record_leaves_after_the_window(weir, loop):
    waiting.check_a_lone_record_leaves_by_itself(weir, loop, biflow(window="50ms"))


def test_live_a_pair_leaves_at_once_and_the_rest_on_sigterm(weir, loop):
    lone = make_flow("10.0.0.2", flowStartMilliseconds=START, octetDeltaCount=1)
    settings = loop.settings([biflow(window="1h")])
    witness = loop.add_witness(settings)
    running = weir.start(settings, 2)
    for flow in (OUT, BACK):
        loop.send(loop.exporter.send_values(256, flow))
    assert list(map(values_of, loop.collector.wait_for_flows(1).flows)) == [joined(OUT, BACK)]
    loop.send(loop.exporter.send_values(256, lone))
    witness.wait_for_flows(3)
    assert running.stop().confirm(loop.collector.drain()).values()[1:] == [lone]


@pytest.mark.parametrize("settings, causes", [
    ('direction = "inbound";', ["inbound", "perimeter"]),
    ('direction = "perimeter";', ["internal"]),
    ('direction = "perimeter"; internal = ["10.0.0.0/33"];', ["10.0.0.0/33"]),
    ('window = "0s";', ["window"]),
    ('windows = "1s";', ["unknown setting", "'window'"]),
    ('keys = ["vlanID"];', ["vlanID", "'vlanId'"]),
    ("max_keys = 0;", ["max_keys"]),
])
def test_mistakes(weir, settings, causes):
    waiting.check_refusal(weir, "biflow", settings, *causes)


def test_a_held_record_keeps_the_rate_that_another_domain_gave_it(weir):
    router, system = Exporter(domain=1), Exporter(domain=0)
    rate = Template(400, "observationDomainId", "samplingInterval", scope=1)
    traffic = [system.send(rate, (1, 10)),
               router.send_values(256, {**OUT, "octetDeltaCount": 100}, time=EPOCH + 600),
               system.send(rate, (1, 1000), time=EPOCH + 601)]
    out = weir.replay(traffic, [biflow(), config.aggregate(["src"], ["bytes"])]).file()
    assert out.column("octetDeltaCount") == [1000]


def test_a_reboot_releases_the_held_records_of_its_router_alone(weir):
    boot = Template(300, "meteringProcessId", "systemInitTimeMilliseconds", scope=1)
    steady, rebooting = Exporter("198.51.100.1"), Exporter("198.51.100.2")

    def flow(exporter, number):
        return exporter.send_values(256, {**OUT, "flowId": number, "sourceTransportPort": number},
                                    time=EPOCH + number)

    traffic = [rebooting.send(boot, (1, 1000 * EPOCH))]
    for n in range(1, 7):
        traffic.append(flow(steady if n % 2 else rebooting, n))
        if n in (4, 6):
            traffic.append(rebooting.send(boot, (1, 1000 * (EPOCH + 60 * n)), time=EPOCH + n))
    result = weir.replay(traffic, [biflow(window="1m")])
    assert sorted((each["flowId"], each.export_time - EPOCH) for each in result.file().flows
                  if each["flowId"] % 2 == 0) == [(2, 4), (4, 4), (6, 6)]
    assert (len(result.file().flows), result.step()["ignored"]) == (6, 3)


@pytest.mark.parametrize("minutes, split", [
    (["both", "both"], 0), (["back", "back"], 0), (["out", "both", "out"], 1),
    (["back", "both"], 1), (["both", "back"], 1), (["both", "back", "both"], 1)], ids=str)
def test_running_totals_are_exact_unless_they_are_counted_as_split(weir, minutes, split):
    exporter, traffic, latest = Exporter(), [], {}
    for minute, which in enumerate(minutes, 1):
        for name, flow in (("out", OUT), ("back", BACK)):
            if which in (name, "both"):
                values = {**flow, "octetTotalCount": minute * flow["octetDeltaCount"]}
                latest[name] = values["octetTotalCount"]
                del values["octetDeltaCount"]
                traffic.append(exporter.send_values(256, values, time=EPOCH + 60 * minute))
    result = weir.replay(traffic, [biflow(), config.aggregate([], ["total_bytes"], grace="1h")])
    assert result.step()["split_totals"] == split
    assert (result.file().totals()["octets"] == sum(latest.values())) == (split == 0)

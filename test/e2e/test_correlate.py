"""`correlate` against a plain model, and its behaviour in time and at its limits."""

import math
import random
import struct
from collections import defaultdict

import pytest

from support import config, netflow, oracles, sflow, waiting
from support.arrivals import (Arrival, Fleet, draw_keys, draw_values, key_of, make_flow,
                              records_of, router, spoil)
from support.capture import Datagram
from support.decoder import bag, totals
from support.elements import VARIABLE
from support.ipfix import EPOCH, Exporter, Template

START = EPOCH * 1000
DELAY, JITTER = "pathDelayMeanDeltaMicroseconds", "rfc3550JitterMicroseconds"
RATIO, VARIATION, SPACING, SIGNED = (f"32473/{n}" for n in range(1, 5))
ENTRY, EXIT = router(9), router(1)
SIDES = {"ingress": "exporter in 198.51.100.8/31", "egress": "exporter in 198.51.100.0/29"}
PAIR_VALUES = ["delay", "difference(bytes)", "difference(packets)", f"ratio(bytes) as {RATIO}"]
SERIES_VALUES = ["delay", "jitter", f"delay_variation as {VARIATION}", f"interarrival as {SPACING}"]


def correlate(values=("delay",), **settings):
    return {"correlate": {**SIDES, "values": list(values), **settings}}


def signed(number):
    return struct.pack("!q", number)


def side(arrival):
    number = int(arrival.origin[0].split(".")[3])
    return "egress" if number < 8 else "ingress" if number < 10 else None


def partners(arrivals, window):
    """The ingress flow of each egress flow that has one, by flowId."""
    found, unpaired = {}, defaultdict(list)
    for new in arrivals:
        if side(new) and (key := key_of(new.flow)):
            old = next((each for each in unpaired[key]
                        if side(each) != side(new) and new.time - each.time < window), None)
            if old:
                unpaired[key].remove(old)
                egress, ingress = sorted([old, new], key=side)
                found[egress.flow["flowId"]] = ingress.flow
            else:
                unpaired[key].append(new)
    return found


def microseconds(later, earlier):
    return 1000 * (later["flowStartMilliseconds"] - earlier["flowStartMilliseconds"])


def pair_model(arrivals, window):
    """The values of PAIR_VALUES for each arrival, and how many were out of range."""
    ingress, values, out_of_range = partners(arrivals, window), [], 0
    for _, _, flow in arrivals:
        values.append({})
        if other := ingress.get(flow["flowId"]):
            unsigned = {DELAY: microseconds(flow, other), **{
                f"dropped{unit.title()}DeltaCount":
                    other[f"{unit}DeltaCount"] - flow[f"{unit}DeltaCount"]
                for unit in ("octet", "packet")}}
            out_of_range += sum(value < 0 for value in unsigned.values())
            values[-1] = {name: value for name, value in unsigned.items() if value >= 0}
            values[-1][RATIO] = struct.pack(
                "!d", flow["octetDeltaCount"] / other["octetDeltaCount"])
    return values, out_of_range


def series_model(arrivals, window, series):
    """The records with SERIES_VALUES."""
    ingress, before, delays, jitters = partners(arrivals, window), {}, {}, defaultdict(float)
    for each in arrivals:
        values = {}
        if side(each) == "egress":
            key = (each.origin, *(each.flow[name] for name in series))
            if key in before:
                values[SPACING] = signed(microseconds(each.flow, before[key]))
            before[key] = each.flow
            if other := ingress.get(each.flow["flowId"]):
                values[DELAY] = delay = microseconds(each.flow, other)
                if key in delays:
                    jitters[key] += (abs(delay - delays[key]) - jitters[key]) / 16
                    values[VARIATION] = signed(delay - delays[key])
                    values[JITTER] = math.floor(jitters[key] + 0.5)
                delays[key] = delay
        yield each.tagged(**values)


def crossings(seed, count=1200, seconds=30):
    """Few keys, so that records queue up on either side."""
    rng = random.Random(seed)
    known = [draw_keys(rng) for _ in range(count // 12)]
    origins = [router(8), router(9), router(9, 2), router(1), router(2), router(3, 5), router(20)]
    return Fleet(seed).send_all(
        Arrival(rng.randrange(seconds), rng.choice(origins), spoil(rng, {
            **rng.choice(known), **draw_values(rng, number),
            "flowStartMilliseconds": START + rng.randrange(5000)})) for number in range(count))


def journeys(seed, lags, loss=0, count=400, seconds=20):
    """Each flow is seen once on either side. Its egress record comes one of `lags` later."""
    rng, arrivals = random.Random(seed), []
    for number, flow in enumerate(waiting.numbered(count)):
        time, start = 5 + rng.randrange(seconds), START + rng.randrange(5000)
        if rng.random() >= loss:
            arrivals.append(Arrival(time, router(rng.choice([8, 9])), {
                **flow, **draw_values(rng, count + number), "flowStartMilliseconds": start}))
        origin = rng.choice([router(1), router(1, 2), router(2)])
        arrivals.append(Arrival(time + rng.choice(lags), origin,
                                {**flow, **draw_values(rng, number), "vlanId": rng.choice([1, 300]),
                                 "flowStartMilliseconds": start + rng.randrange(200)}))
    return Fleet(seed).send_all(arrivals)


@pytest.mark.parametrize("seed, passes", enumerate(["all", "results"]))
def test_pairs_match_the_model(weir, seed, passes, lcores):
    fleet = crossings(seed)
    result = weir.replay(
        fleet.datagrams, [correlate(PAIR_VALUES, window="4s", **{"pass": passes})], lcores)
    values, out_of_range = pair_model(fleet.arrivals, 4)
    expected = [each.tagged(**more) for each, more in zip(fleet.arrivals, values)
                if more or passes == "all"]
    assert bag(records_of(result.file())) == bag(expected)
    paired = sum(map(bool, values))
    egress = sum(side(each) == "egress" and bool(key_of(each.flow)) for each in fleet.arrivals)
    counted = {"paired": paired, "unpaired": egress - paired, "out_of_range": out_of_range,
               "withheld": len(fleet.arrivals) - len(expected)}
    assert paired > 100 and {name: result.step()[name] for name in counted} == counted


@pytest.mark.parametrize("lags, loss, series", [
    ([1, 2], 0, []), ([0, 1], 0.1, ["vlanId"]), ([-3, -1, 0, 2], 0, ["vlanId"])],
    ids=["ingress first", "some unpaired", "either first"])
def test_series_match_the_model(weir, lags, loss, series, lcores):
    fleet = journeys(len(lags), lags, loss)
    step = correlate(SERIES_VALUES, window="4s", **({"series": series} if series else {}))
    out = weir.replay(fleet.datagrams, [step], lcores).file()
    assert bag(records_of(out)) == bag(series_model(fleet.arrivals, 4, series))


def test_the_dpdk_path_matches_the_model(weir):
    fleet = journeys(5, [-1, 0, 1], loss=0.1)
    steps = [correlate(PAIR_VALUES, window="1h")]
    out = weir.bench(config.on_port(steps), fleet.datagrams, 2).sent()
    values, _ = pair_model(fleet.arrivals, 3600)
    assert bag(records_of(out)) == bag(
        each.tagged(**more) for each, more in zip(fleet.arrivals, values))
    assert out.totals() == totals([each.flow for each in fleet.arrivals])


def added(weir, ingress, egress, values, /, times=(0, 0), **settings):
    """What one egress record gains, and the step's counters."""
    fleet = Fleet().send(times[0], ENTRY, make_flow(**ingress))
    fleet.send(times[1], EXIT, make_flow(**egress))
    result = weir.replay(fleet.datagrams, [correlate(values, **settings)])
    record, = (each for each in records_of(result.file()) if each.pop("origin") == EXIT)
    gained = record.keys() - make_flow(**egress).keys()
    return {name: record[name] for name in gained}, result.step()


def ntp(nanoseconds):
    return (EPOCH + 2_208_988_800 << 32) + math.ceil(nanoseconds * 2**32 / 10**9)


def test_units_follow_the_name_of_the_element(weir):
    values = ["delay", f"delay as {SIGNED}", "delay as rfc3550JitterNanoseconds",
              "delay as flowDurationMilliseconds", "delay as flowIdleTimeout"]
    assert added(weir, {"observationTimeMilliseconds": START + 1},
                 {"observationTimeNanoseconds": ntp(3_600_700)}, values)[0] == {
        DELAY: 2601, SIGNED: signed(2601), "rfc3550JitterNanoseconds": 2_600_700,
        "flowDurationMilliseconds": 3, "flowIdleTimeout": 2601}


@pytest.mark.parametrize("milliseconds", [-7, 5_000_000])
def test_a_value_that_does_not_fit_is_left_out(weir, milliseconds):
    found, counters = added(weir, {"flowStartMilliseconds": START},
                            {"flowStartMilliseconds": START + milliseconds},
                            ["delay", f"delay as {SIGNED}"])
    assert (found, counters["out_of_range"]) == ({SIGNED: signed(milliseconds * 1000)}, 1)


def test_a_value_that_cannot_be_worked_out_is_left_out(weir):
    found, counters = added(weir, {"octetDeltaCount": 0, "packetDeltaCount": 5},
                            {"octetDeltaCount": 0, "flowStartMilliseconds": START}, PAIR_VALUES)
    assert found == {"droppedOctetDeltaCount": 0}
    assert (counters["paired"], counters["out_of_range"]) == (1, 0)


def test_counters_are_compared_in_the_egress_rate(weir):
    assert added(weir, {"octetDeltaCount": 100, "samplingInterval": 100},
                 {"octetDeltaCount": 750, "samplingInterval": 10}, PAIR_VALUES)[0] == {
        "droppedOctetDeltaCount": 250, RATIO: struct.pack("!d", 0.75)}


@pytest.mark.parametrize("times, paired", [((0, 9.9), 1), ((0.9, 10), 0)])
def test_the_default_window_in_whole_seconds(weir, times, paired):
    timed = {"flowStartMilliseconds": START}
    found, counters = added(weir, timed, timed, ["delay"], times)
    assert found == ({DELAY: 0} if paired else {})
    assert (counters["paired"], counters["unpaired"]) == (paired, 1 - paired)


def test_a_record_that_matches_both_filters_is_an_ingress_record(weir):
    assert added(weir, {"flowStartSeconds": EPOCH}, {"flowStartSeconds": EPOCH + 1}, ["delay"],
                 egress="proto == tcp")[0] == {DELAY: 1_000_000}


def test_interarrival_needs_no_filters_and_no_keys_and_a_series_ends(weir, lcores):
    fleet = Fleet()
    for time in (0, 3, 62, 130, 131):
        fleet.send(time, EXIT, {"flowId": time, "observationTimeSeconds": EPOCH + time})
    step = {"correlate": {"values": ["interarrival as flowDurationMilliseconds"], "lifetime": "1m"}}
    out = weir.replay(fleet.datagrams, [step], lcores).file()
    assert [each.get("flowDurationMilliseconds") for each in out.values()] == [
        None, 3000, 59_000, None, 1000]


def test_packet_reports_pair_by_digest_and_other_decoders_agree(weir):
    template = Template(256, "digestHashValue", "observationTimeNanoseconds", "octetDeltaCount")
    traffic = [Exporter(*origin).send(template, *((n, ntp(n * delay), 100 - lost) for n in order))
               for origin, delay, lost, order in [(ENTRY, 0, 0, [1, 2, 3]),
                                                  (EXIT, 16_000, 5, [3, 1])]]
    step = correlate(["jitter", "difference(bytes)"], keys=["digestHashValue"],
                     **{"pass": "results"})
    assert weir.replay(traffic, [step]).file().column(JITTER) == [2]
    dump = oracles.IpfixDump(weir.directory / "out.ipfix")
    assert (dump.column(JITTER), dump.column("droppedOctetDeltaCount")) == (["2"], ["5", "5"])
    assert oracles.tshark(weir.directory / "out.ipfix", "cflow.drop_octets") == {
        "cflow.drop_octets": ["5", "5"]}


def test_netflow_sflow_and_packet_sections(weir, lcores):
    flows = [make_flow(f"10.0.0.{n}", octetDeltaCount=1500) for n in (1, 2, 3)]
    packets = [sflow.ipv4(6, sflow.tcp(), f"10.0.0.{n}", "203.0.113.1", 1500 - n) for n in (1, 2)]
    sample = sflow.flow_sample(sflow.raw_header(sflow.ethernet(0x800, packets[0])), rate=1)
    traffic = [
        Datagram(sflow.datagram(sample, agent="198.51.100.1"), router(1)[:2], time=EPOCH),
        Datagram(netflow.v5(*flows), ENTRY[:2], time=EPOCH),
        Exporter(*router(2)).send(Template(256, ("ipHeaderPacketSection", VARIABLE)), packets[1:]),
        netflow.Exporter(*router(3)).send(netflow.Template(256, *flows[2]),
                                          {**flows[2], "octetDeltaCount": 1497})]
    out = weir.replay(traffic, [correlate(["difference(bytes)"])], lcores).file()
    assert sorted(out.column("droppedOctetDeltaCount")) == [1, 2, 3]


def test_an_ingress_record_outlives_its_session(weir, lcores):
    fleet = Fleet().send(0, ENTRY, make_flow(flowStartSeconds=EPOCH))
    fleet.send(10, router(20), make_flow()).send(20, EXIT, make_flow(flowStartSeconds=EPOCH + 2))
    result = weir.replay(fleet.datagrams, [correlate(window="1m")], lcores,
                         input={"template_lifetime": "4s"})
    assert ENTRY not in result.exporters and result.file().column(DELAY) == [2_000_000]


def holding(**settings):
    return correlate(ingress="exporter == 192.0.2.1", egress="proto == tcp", **settings)


@pytest.mark.usefixtures("capped")
def test_max_keys(weir, lcores):
    waiting.check_max_keys(weir, holding(max_keys=50), lcores)


@pytest.mark.usefixtures("capped")
def test_max_memory(weir, lcores):
    waiting.check_max_memory(weir, holding(max_memory="1MiB"), lcores)


def test_held_records_outlive_their_templates(weir, lcores):
    waiting.check_held_records_outlive_their_templates(weir, holding(window="5m"), lcores)


def test_a_held_record_keeps_its_rate(weir, lcores):
    waiting.check_a_held_record_keeps_its_rate(weir, holding(), lcores)


def test_live_a_lone_record_leaves_after_the_window(weir, loop):
    waiting.check_a_lone_record_leaves_by_itself(weir, loop, holding(window="50ms"))


def test_live_pairs_leave_at_once_and_the_rest_on_sigterm(weir, loop):
    ingress = waiting.numbered(30, flowStartMilliseconds=START)
    egress = waiting.numbered(40, flowStartMilliseconds=START + 4)
    step = correlate(window="1h", ingress="domain == 1", egress="domain == 2")
    settings, fleet = loop.settings([step]), Fleet()
    witness = loop.add_witness(settings)
    running = weir.start(settings, 2)
    for datagram in fleet.send(0, router(1, 2), *egress[:30]).send(0, ENTRY, *ingress).datagrams:
        loop.send(datagram)
    early = ingress + [{**flow, DELAY: 4000} for flow in egress[:30]]
    assert bag(loop.collector.wait_for_flows(60).flows) == bag(early)
    loop.send(fleet.send(0, router(1, 2), *egress[30:]).datagrams[-1])
    witness.wait_for_flows(70)
    assert bag(running.stop().confirm(loop.collector.drain()).flows) == bag(early + egress[30:])


BOTH = 'ingress = "domain == 1"; egress = "domain == 2";'


@pytest.mark.parametrize("settings, causes", [
    (BOTH, ["values"]),
    (BOTH + 'values = ["latency"];', ["latency", "delay"]),
    (BOTH + 'values = ["ratio(bytes)"];', ["ratio", " as "]),
    (BOTH + 'values = ["difference(interfaceName) as 32473/1"];', ["interfaceName"]),
    (BOTH + 'values = ["delay as interfaceName"];', ["interfaceName"]),
    (BOTH + 'values = ["delay"]; pass = "some";', ["some", "results"]),
    ('egress = "domain == 2"; values = ["delay"];', ["ingress"]),
    ('ingress = "domain =="; egress = "domain == 2"; values = ["delay"];', ["expected a value"]),
], ids=lambda each: each.removeprefix(BOTH) if isinstance(each, str) else "")
def test_mistakes(weir, settings, causes):
    waiting.check_refusal(weir, "correlate", settings, *causes)

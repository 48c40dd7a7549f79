"""NetFlow v5 and v9 leave as IPFIX that means the same."""

import random

import pytest

from support import config, ipfix, netflow, oracles, sflow
from support.capture import Datagram
from support.decoder import bag
from support.elements import VARIABLE
from support.ipfix import EPOCH
from support.netflow import UPTIME, Exporter, Template, v5, v9

pytestmark = pytest.mark.every_case

NOW = EPOCH * 1000
SMALL = Template(256, "sourceIPv4Address", ("octetDeltaCount", 4))
TIMED = Template(257, "flowEndSysUpTime", ("octetDeltaCount", 4), "flowStartSysUpTime")
V5_FIELDS = {
    "sourceIPv4Address": "10.1.2.3", "destinationIPv4Address": "10.4.5.6",
    "ipNextHopIPv4Address": "10.7.8.9", "ingressInterface": 65001, "egressInterface": 65002,
    "packetDeltaCount": 4_000_000_003, "octetDeltaCount": 4_000_000_004,
    "sourceTransportPort": 65005, "destinationTransportPort": 65006, "tcpControlBits": 0xDB,
    "protocolIdentifier": 132, "ipClassOfService": 0xB8, "bgpSourceAsNumber": 65007,
    "bgpDestinationAsNumber": 65008, "sourceIPv4PrefixLength": 23,
    "destinationIPv4PrefixLength": 31}


def replay(weir, *payloads, **settings):
    return weir.replay([Datagram(each, time=EPOCH) for each in payloads], **settings)


def sized(*octets):
    return [{"octetDeltaCount": each} for each in octets]


def small(*octets):
    return SMALL.data(*(("10.0.0.1", each) for each in octets))


def times(stream):
    return [(each["flowStartMilliseconds"], each["flowEndMilliseconds"]) for each in stream.flows]


def test_every_field_of_v5(weir):
    record = {**V5_FIELDS, "flowStartSysUpTime": UPTIME - 5000, "flowEndSysUpTime": UPTIME - 7,
              "pad1": 0xFF, "pad2": 0xFFFF}
    result = replay(weir, v5(*[record] * 30, nanoseconds=123_999_999))
    assert result.file().values() == [
        {**V5_FIELDS, "flowStartMilliseconds": NOW - 4877, "flowEndMilliseconds": NOW + 116}] * 30
    assert oracles.tshark_totals(weir.directory / "out.ipfix") == result.file().totals()


@pytest.mark.parametrize("sampling, rate", [
    (0, None), (0x4000, None), (0x4000 | 100, 100), (0x8000 | 16383, 16383), (1000, 1000)])
def test_v5_sampling_header(weir, sampling, rate):
    payload = v5(*sized(7), sampling=sampling)
    record, = replay(weir, payload).file().values()
    assert (record["octetDeltaCount"], record.get("samplingInterval")) == (7, rate)
    scaled = replay(weir, payload, steps=[config.aggregate(["proto"])]).file()
    assert scaled.column("octetDeltaCount") == [7 * (rate or 1)]


def test_v5_engines_are_domains_with_their_own_sequences(weir):
    engines = [(0, 0), (0, 1), (1, 0), (255, 255)]
    result = replay(weir, *(v5(*sized(at, at), engine=engine, sequence=1000 * at + sequence)
                            for sequence in (0, 2, 9) for at, engine in enumerate(engines)))
    out = result.file()
    assert sorted((each["octetDeltaCount"], out.origin_of(each)[2]) for each in out.flows) == (
        sorted([(0, 0), (1, 1), (2, 256), (3, 65535)] * 6))
    assert result.losses == {"inputs.in.missed_records": 4 * 5}


def test_truncated_v5_is_dropped_whole(weir):
    whole = v5(*sized(1, 2))
    cut = [whole[:size] for size in range(2, len(whole))] + [v5(*sized(3), count=65535)]
    result = replay(weir, *cut, v5(), v5(*sized(4)) + bytes(4))
    assert result.file().column("octetDeltaCount") == [4]
    assert result.losses == {"inputs.in.malformed_length": len(cut)}


def test_v5_records_beyond_the_count_are_not_lost_in_silence(weir):
    result = replay(weir, v5(*sized(1, 2, 3), count=1))
    assert result.file().column("octetDeltaCount") == [1, 2, 3] or result.losses


@pytest.mark.parametrize("version", [5, 9])
def test_times_across_the_wrap_and_ahead_of_the_header(weir, version):
    ages = [(9000, 1000), (9000, 0), (20, -30), (-500, -900), (86_400_000, 5001)]
    uptimes = [UPTIME, 2**31 - 10, 2**31 + 10, 2**32 - 10, 0, 5000]
    payloads = []
    for number, uptime in enumerate(uptimes):
        records = [{"flowStartSysUpTime": (uptime - start) % 2**32, "octetDeltaCount": 1,
                    "flowEndSysUpTime": (uptime - end) % 2**32} for start, end in ages]
        payloads.append(
            v5(*records, uptime=uptime, sequence=number * len(ages)) if version == 5 else
            v9(TIMED.definition(), TIMED.data(*records), uptime=uptime, sequence=number))
    result = replay(weir, *payloads)
    assert times(result.file()) == [(NOW - start, NOW - end) for start, end in ages] * len(uptimes)
    assert result.input["implausible_times"] == 0


def test_a_flow_that_began_weeks_ago(weir):
    uptime = 35 * 86_400_000
    out = replay(weir, v9(TIMED.definition(), TIMED.data((uptime - 1, 1, 100)), uptime=uptime))
    assert times(out.file()) == [(NOW - uptime + 100, NOW - 1)]


def test_an_uptime_of_eight_octets(weir):
    wide = Template(256, ("flowStartSysUpTime", 8), ("flowEndSysUpTime", 8))
    out = replay(weir, v9(wide.definition(), wide.data((UPTIME - 5, UPTIME - 1)))).file()
    assert out.values() == [{"flowStartMilliseconds": NOW - 5, "flowEndMilliseconds": NOW - 1}]


def test_an_absolute_time_wins_over_an_uptime(weir):
    both = Template(256, "flowStartSysUpTime", "flowStartMilliseconds", "flowEndSysUpTime")
    out = replay(weir, v9(both.definition(), both.data((0, NOW - 77, UPTIME - 1)))).file()
    assert out.values() == [{"flowStartMilliseconds": NOW - 77, "flowEndMilliseconds": NOW - 1}]


@pytest.mark.parametrize("scope, value, expected", [
    ((netflow.SYSTEM, 4), 9, {"exportingProcessId": 9}),
    ((netflow.INTERFACE, 2), 9, {"ingressInterface": 9}),
    ((netflow.LINE_CARD, 4), 9, {"lineCardId": 9}),
    ((netflow.CACHE, 4), 9, {"meteringProcessId": 9}),
    ((netflow.TEMPLATE, 2), 256, {"templateId": 256}),
    ((netflow.SYSTEM, 0), b"", {"observationDomainId": 77}),
    (None, None, {"observationDomainId": 77})])
def test_v9_scopes(weir, scope, value, expected):
    if scope:
        options = Template(300, scope, "samplingInterval", scope=1)
    else:
        options = netflow.UnscopedOptions(300, "samplingInterval")
    data = options.data((value, 100) if scope else (100,))
    result = replay(weir, v9(SMALL.definition(), small(1), options.definition(bytes(2)), data,
                             domain=77))
    record, = result.file().options
    assert (record.layout.scope, record.values()) == (1, {**expected, "samplingInterval": 100})
    assert result.losses == {}


def test_v9_vendor_types_and_lengths_that_do_not_suit(weir):
    odd = Template(256, (40001, 4), (32768, 1), (65535, 2), (20000, 3), (8, 3), (1, 9), (27, 4),
                   (7, 0), (2, 3), (22, 4))
    result = replay(weir, v9(odd.definition(), odd.data(
        (b"abcd", b"e", b"fg", b"hij", b"klm", b"123456789", b"nopq", b"", 5, UPTIME))))
    assert result.file().values() == [{
        "4294967295/7233": b"abcd", "4294967295/0": b"e", "4294967295/32767": b"fg",
        "4294967294/20000": b"hij", "4294967294/8": b"klm", "4294967294/1": b"123456789",
        "4294967294/27": b"nopq", "packetDeltaCount": 5, "flowStartMilliseconds": NOW}]


def test_v9_fields_of_every_length_survive_between_times(weir):
    rng, exporter, sent, expected = random.Random(1), Exporter(), [], []
    for length in [*range(1, 40), VARIABLE]:
        template = Template(256, "flowStartSysUpTime", (20000, length), "flowEndSysUpTime")
        values = [rng.randbytes(rng.choice([0, 1, 254, 255, 300]) if length == VARIABLE else length)
                  for _ in range(70)]
        sent.append(exporter.send(template, *(
            (UPTIME - 100 - at, value, UPTIME - at) for at, value in enumerate(values))))
        expected += [{"flowStartMilliseconds": NOW - 100 - at, "4294967294/20000": value,
                      "flowEndMilliseconds": NOW - at} for at, value in enumerate(values)]
    result = weir.replay(sent)
    assert bag(result.file().flows) == bag(expected)
    assert result.input["templates_changed"] == 39


@pytest.mark.parametrize("count", [0, 1, 4, 65535])
def test_the_v9_count_is_ignored(weir, count):
    result = replay(weir, v9(SMALL.definition(), small(1, 2), small(3), count=count))
    assert result.file().column("octetDeltaCount") == [1, 2, 3]
    assert result.losses == {}


def test_v9_padding_and_zero_tails(weir):
    tails = [0, 1, 2, 3, 4, 5, 64, 1000]
    result = replay(weir, *(
        v9(SMALL.definition(bytes(size % 8)),
           SMALL.data(("10.0.0.1", size), padding=bytes(size % 4)), sequence=at) + bytes(size)
        for at, size in enumerate(tails)))
    assert result.file().column("octetDeltaCount") == tails
    assert result.losses == {}


def test_a_truncated_v9_datagram_is_dropped_whole(weir):
    whole = v9(small(1), small(2, 3), sequence=1)
    cut = [whole[:size] for size in [*range(2, 20), *range(len(whole) - 16, len(whole))]]
    result = replay(weir, v9(SMALL.definition()), *cut, v9(small(4), sequence=1))
    assert result.file().column("octetDeltaCount") == [4]
    assert result.losses == {"inputs.in.malformed_length": len(cut)}


def test_v9_redefinition_within_a_datagram(weir):
    other = Template(256, ("packetDeltaCount", 4), "flowEndSysUpTime")
    out = replay(weir, v9(SMALL.definition(), small(1), other.definition(),
                          other.data((2, UPTIME)), SMALL.definition(), small(3))).file()
    assert bag(out.flows) == bag([
        {"sourceIPv4Address": "10.0.0.1", "octetDeltaCount": 1},
        {"packetDeltaCount": 2, "flowEndMilliseconds": NOW},
        {"sourceIPv4Address": "10.0.0.1", "octetDeltaCount": 3}])


def test_held_v9_data_keeps_the_times_of_its_own_header(weir):
    result = replay(
        weir, v9(TIMED.data((UPTIME - 1, 1, UPTIME - 2))),
        v9(TIMED.data((UPTIME, 2, UPTIME)), uptime=UPTIME + 5500, time=EPOCH + 5, sequence=1),
        v9(TIMED.definition(), uptime=40, time=EPOCH + 600, sequence=2))
    assert times(result.file()) == [(NOW - 2, NOW - 1), (NOW - 500, NOW - 500)]
    assert result.losses == {}


def test_v9_and_ipfix_of_one_sender_keep_their_templates_apart(weir):
    other = ipfix.Template(256, "packetDeltaCount")
    result = replay(weir, v9(SMALL.definition()), ipfix.message(other.definition()),
                    v9(small(1), sequence=1), ipfix.message(other.data((2,))))
    assert bag(result.file().flows) == bag(
        [{"sourceIPv4Address": "10.0.0.1", "octetDeltaCount": 1}, {"packetDeltaCount": 2}])


def sound_payloads():
    named = Template(258, "flowStartSysUpTime", (82, VARIABLE), (40001, 2), "flowEndSysUpTime")
    options = Template(300, (netflow.INTERFACE, 2), "samplingInterval", scope=1)
    packet = sflow.ethernet(0x8847, sflow.mpls(16, 17) + sflow.ipv6(
        0, sflow.extension(6) + sflow.tcp()), [(0x8100, 5)])
    parts = (sflow.raw_header(packet), sflow.switch_data(1, 2), sflow.router_data("::1", 1, 2),
             sflow.gateway_data("10.0.0.1", 1, 2, 3, [[4, 5]], [6]))
    return {
        "v5": v5(V5_FIELDS, V5_FIELDS, sampling=10),
        "v9": v9(TIMED.definition(), named.definition(), options.definition(bytes(2)),
                 options.data((1, 10)), TIMED.data((1, 2, 3), (4, 5, 6)),
                 named.data((1, b"eth0", 2, 3), (4, b"", 5, 6))),
        "sflow": sflow.datagram(
            sflow.flow_sample(*parts), sflow.flow_sample(*parts[::-1], expanded=True),
            sflow.counter_sample(sflow.interface_counters(1, range(7), range(6))))}


def mutate(rng, payload):
    octets = bytearray(payload)
    for _ in range(rng.randint(1, 3)):
        at = rng.randrange(len(octets))
        octets[at:at + 1] = rng.choice(
            [b"\0", b"\1", b"\4", b"\xff", rng.randbytes(1), rng.randbytes(1), b"", b"\xff\xff"])
    return bytes(octets[:rng.randrange(len(octets))] if rng.random() < 0.1 else octets)


@pytest.mark.parametrize("protocol", ["v5", "v9", "sflow"])
def test_mutated_datagrams_give_valid_ipfix_and_spare_other_exporters(weir, protocol):
    rng, sound, witness = random.Random(1), sound_payloads()[protocol], Exporter("198.51.100.99")
    traffic = []
    for number in range(3000):
        traffic.append(Datagram(mutate(rng, sound), ("198.51.100.1", 1000 + number % 50)))
        if number % 30 == 0:
            traffic.append(witness.send(SMALL, ("10.99.99.99", number)))
    result = weir.replay(traffic)
    out = result.file()
    assert result.input["datagrams"] == len(traffic)
    assert len(out.flows) == result.input["records"] > 1000
    assert [each["octetDeltaCount"] for each in out.flows
            if each.raw[0] == bytes([10, 99, 99, 99])] == list(range(0, 3000, 30))


def test_v9_integers_wider_than_their_element_are_narrowed(weir):
    template = netflow.Template(256, ("protocolIdentifier", 2), ("samplerId", 2))
    result = weir.replay([netflow.Exporter().send(template, (6, 300), (256, 1))])
    assert [each.values() for each in result.file().flows] == [
        {"protocolIdentifier": 6, "selectorId": 300}, {"protocolIdentifier": 255, "selectorId": 1}]
    assert result.losses == {"inputs.in.clipped_values": 1, "outputs.out.unknown_sampler": 2}

"""Habits of real exporters, each with the total that is right."""

import pytest

from support import config, control, netflow, sflow
from support.capture import Datagram
from support.config import aggregate, select
from support.ipfix import EPOCH, Exporter, Template
from support.paths import CORPUS, REPORTS, needs
from support.sampled import BY_FLOW, OCTETS, domain_rate, flow, options, rates, rates_in

SCALE = {"modify": {"scale": True}}
FRAME_SUM = "sum(dataLinkFrameSize) as octetDeltaCount"


def total(weir, traffic, steps=(), value="bytes", keys=(), **input):
    result = weir.replay(traffic, [*steps, aggregate(keys, [value])], input=input)
    return result.file().totals()["octets"]


@needs(REPORTS)
@pytest.mark.parametrize("name, steps, right", [
    ("frame_section_scaled_first", [SCALE, aggregate(["src"], ["bytes"])], 1_500_000),
    ("sflow_ethernet_over_mpls", [aggregate(["ingressInterface"], ["bytes"])], 1_478_000),
    ("sflow_ip_called_ethernet", [aggregate(["ingressInterface"], ["bytes"])], 1_500_000),
    ("sflow_frame_length_sum", [aggregate(["ingressInterface"], [FRAME_SUM])], 1_518_000),
    ("sflow_direction", [select("not flowDirection == 1"), aggregate(["src"])], 1_500_000),
    ("sflow_portless_packets", [aggregate(["proto", "dport"], missing="zero")], 4_500_000),
    ("asa_teardown_repeats_updates", [aggregate(["src"], ["bytes"])], 1000),
    ("asa_responder_bytes", [aggregate(["exporter"], ["total_bytes"])], 9100),
    ("zero_in_bytes", [aggregate(["src"], ["bytes"])], 900),
    ("mikrotik_swapped_rate", [aggregate(["src"], ["bytes"])], 1_500_000),
    ("ipt_netflow_deterministic", [aggregate(["src"], ["bytes"])], 1_500_000),
    ("rate_in_other_domain", [aggregate(["src"], ["bytes"])], 1_500_000),
    ("short_sessions", [{"sample": {"one_in": 100}}, aggregate(["exporter"], ["bytes"])], 100_000),
    ("options_template_without_scope", [], 5)], ids=lambda each: str(each)[:30])
def test_reported_captures(weir, name, steps, right):
    result = weir.run(config.simple(f"file:{REPORTS / name}.pcap", steps=steps))
    assert result.file().totals()["octets"] == right


@needs(REPORTS)
def test_the_reported_unknown_as_number(weir):
    weir.write("table.csv", "prefix,asn\n0.0.0.0/0,64500\n")
    result = weir.run(config.simple(f"file:{REPORTS}/as_unknown_is_all_ones.pcap", steps=[
        {"enrich": {"file": "table.csv", "match": "prefix as src", "overwrite": False,
                    "add": ["asn as bgpSourceAsNumber"]}}]))
    assert set(result.file().column("bgpSourceAsNumber")) == {64500}


@needs(CORPUS)
@pytest.mark.parametrize("value, right", [("bytes", 606), ("total_bytes", 606 + 64_997)])
def test_a_real_firewall(weir, value, right):
    assert total(weir, (CORPUS / "nf9-cisco-asa-biflow.pcap").read_bytes(), value=value) == right


@pytest.mark.parametrize("fields", [
    {"samplingFlowInterval": 2, "samplingFlowSpacing": 198},
    {"flowSamplingTimeInterval": 1000, "flowSamplingTimeSpacing": 99_000},
    {"hashSelectedRangeMin": 10, "hashSelectedRangeMax": 19, "hashOutputRangeMin": 0,
     "hashOutputRangeMax": 999},
    {"samplingInterval": 100 << 24}, {"samplerRandomInterval": 100 << 24}], ids=lambda f: min(f))
def test_further_ways_of_stating_a_rate(weir, fields):
    inline, apart = Exporter(), Exporter("198.51.100.2")
    traffic = [flow(inline, 1, **fields),
               options(apart, selectorId=1, flowSelectorAlgorithm=1, **fields),
               flow(apart, 2, selectorId=1)]
    assert rates(weir, traffic) == {1: 100, 2: 100}
    weir.replay(traffic, [{"sample": {"one_in": 1}}])
    assert rates_in(weir.relay_again(BY_FLOW).file()) == {1: 100, 2: 100}


def test_an_absurd_rate_is_noticed(weir):
    reversed_rate, huge = Exporter(), Exporter("198.51.100.2")
    traffic = [domain_rate(reversed_rate, 0xE8030000), flow(huge, 1, samplingInterval=10**9 + 1)]
    result = weir.replay(traffic)
    assert (result.losses, result.input["reversed_rates"]) == ({"inputs.in.absurd_rates": 1}, 1)
    assert ("198.51.100.1, domain 1, states an implausible sampling rate of 1 in 3892510720"
            in result.stderr)
    assert "reads as 1 in 1000, with its octets reversed" in result.stderr
    assert weir.replay(traffic, input={"sampling_override": 5}).losses == {}


@pytest.mark.parametrize("fields", [
    {"samplingInterval": 10**9}, {"samplingSize": 1, "samplingPopulation": 10**9},
    {"samplingPacketInterval": 1, "samplingPacketSpace": 10**9}], ids=min)
def test_an_absurd_rate_is_noticed_in_any_form_and_record(weir, fields):
    template = Template(256, *fields)
    result = weir.replay([Exporter().send(template, dict.fromkeys(fields, 1), fields)])
    assert result.losses == {"inputs.in.absurd_rates": 1}


def test_a_large_product_is_not_taken_for_reversed_by_the_next_weir(weir):
    weir.replay([flow(Exporter(), 1, samplingInterval=4096)], [{"sample": {"one_in": 4096}}])
    result = weir.relay_again(BY_FLOW)
    assert (rates_in(result.file()), result.losses) == ({1: 2**24}, {})


@pytest.mark.parametrize("place", ["lineCardId", "meteringProcessId", "observationPointId",
                                   "egressInterface", "ingressInterface", "selectorId"])
@pytest.mark.parametrize("domain", [1, 2], ids=["own domain", "another"])
def test_rates_of_places(weir, place, domain):
    teller = Exporter()
    sender = teller if domain == 1 else Exporter(domain=domain)
    traffic = [options(teller, **{place: n}, samplingInterval=10 * n) for n in (1, 2)]
    traffic += [flow(sender, n, **{place: n}) for n in (1, 2)]
    assert rates(weir, traffic) == {1: 10, 2: 20}
    weir.replay(traffic, [{"modify": {"remove": [place]}}])
    assert rates_in(weir.relay_again(BY_FLOW).file()) == {1: 10, 2: 20}


def test_an_interface_gives_its_rate_to_the_flows_that_it_observed_leaving(weir):
    exporter = Exporter()
    traffic = [options(exporter, ingressInterface=n, samplingInterval=10 * n) for n in (1, 2)]
    traffic += [flow(exporter, n, ingressInterface=1, egressInterface=2, flowDirection=n)
                for n in (0, 1)]
    assert rates(weir, traffic) == {0: 10, 1: 20}


@pytest.mark.parametrize("scope", [{"exportingProcessId": 1}, {"observationDomainId": 0},
                                   {"exporterIPv4Address": "198.51.100.1"}], ids=min)
def test_a_rate_for_the_whole_router(weir, lcores, scope):
    """Another port may be another program, unless it has promised a rate."""
    silent, own, stranger, promising = (
        Exporter(domain=2), Exporter(domain=3), Exporter(port=9), Exporter(port=10))
    traffic = [flow(silent, 0), domain_rate(own, 7),
               promising.send(Template(400, "exportingProcessId", "samplingInterval", scope=1)),
               options(Exporter(), **scope, samplingInterval=100)]
    traffic += [flow(each, n) for n, each in enumerate(
        [silent, own, stranger, promising, Exporter("198.51.100.2")], 1)]
    assert rates(weir, traffic, lcores) == {0: 1, 1: 100, 2: 7, 3: 1, 4: 100, 5: 1}


@pytest.mark.parametrize("scope, domain", [("exportingProcessId", 1), ("observationDomainId", 1),
                                           ("exportingProcessId", 7)])
def test_a_rate_follows_a_router_that_goes_on_from_another_port(weir, lcores, scope, domain):
    sender = Exporter()
    teller = sender if domain == sender.domain else Exporter(domain=domain)
    traffic = [options(teller, **{scope: 1}, samplingInterval=100)]
    for number in range(3):
        traffic.append(flow(sender, number))
        sender.source, sender.defined = (sender.source[0], 100 + number), {}
    result = weir.replay(traffic, BY_FLOW, lcores)
    assert rates_in(result.file()) == {0: 100, 1: 100, 2: 100} and result.losses == {}


def after_undecoded_data():
    """So any later sequence number might be the next."""
    sampled, stranger = Exporter(), Exporter(port=9)
    stranger.sequence = 5000
    return [domain_rate(sampled, 100), sampled.send_bare(Template(300, "flowId"), (2,)),
            flow(stranger, 1)]


SIGNS_OF_SAMPLING = {
    "another port, after undecoded data": after_undecoded_data,
    "another port": lambda: [domain_rate(Exporter(), 100), flow(Exporter(port=9), 1)],
    "another port and domain": lambda: [
        options(Exporter(), exportingProcessId=1, samplingInterval=100),
        flow(Exporter(port=9, domain=5), 1)],
    "another interface": lambda: [options(sender := Exporter(), ingressInterface=7,
                                          samplingInterval=100),
                                  flow(sender, 1, ingressInterface=9)],
    "a sample at rate 0": lambda: [flow(Exporter(), 1, dataLinkFrameSize=64, samplingInterval=0)]}


@pytest.mark.parametrize("sign", SIGNS_OF_SAMPLING)
def test_a_flow_whose_rate_is_in_doubt_is_named_unless_there_is_a_default(weir, sign):
    result = weir.replay(SIGNS_OF_SAMPLING[sign](), BY_FLOW)
    assert rates_in(result.file()) == {1: 1} and result.step()["unknown_sampler"] == 1
    result = weir.replay(SIGNS_OF_SAMPLING[sign](), BY_FLOW, input={"sampling_default": 5})
    assert rates_in(result.file()) == {1: 5} and result.step()["unknown_sampler"] == 0


def test_a_packet_report_with_a_counter_of_another_kind_is_scaled_too(weir):
    report = Exporter().send_values(256, {"ipHeaderPacketSection": sflow.ipv4(6, sflow.tcp()),
                                          "samplingInterval": 100, "layer2OctetDeltaCount": 1414})
    assert total(weir, [report], [SCALE]) == total(weir, [report]) == 140_000


@pytest.mark.parametrize("kind, packet", [(0x0800, sflow.ipv4(6, sflow.tcp(), length=0)),
                                          (0x86DD, sflow.ipv6(6, sflow.tcp(), length=40))])
def test_a_packet_that_is_yet_to_be_segmented_has_the_length_of_its_frame(weir, kind, packet):
    sample = sflow.flow_sample(sflow.raw_header(sflow.ethernet(kind, packet), 1518), rate=1000)
    assert total(weir, [Datagram(sflow.datagram(sample))]) == 1_500_000


def test_two_ports_keep_their_rates_for_the_whole_router_apart(weir):
    traffic = [options(Exporter(port=n), exportingProcessId=1, samplingInterval=10 * n)
               for n in (1, 2)] + [options(Exporter(port=3), samplerId=1, samplingInterval=7)]
    traffic += [flow(Exporter(port=n, domain=2), n) for n in (1, 2, 3)]
    assert rates(weir, traffic) == {1: 10, 2: 20, 3: 1}


@pytest.mark.parametrize("domain", [1, 2], ids=["same domain", "other domain"])
@pytest.mark.parametrize("stated, right", [
    ([(1, 50), (2, 20), (2, 0)], {1: 50, 2: 1}),
    ([(1, 50), (2, 0), (3, 20)], {1: 50, 2: 1, 3: 20}),
    ([(1, 50), (2, 20), (1, 0), (2, 0)], {1: 1, 2: 1})], ids=["stopped", "idle", "all"])
def test_a_line_card_without_sampling_leaves_the_others_their_rates(weir, stated, right, domain):
    teller = Exporter()
    sender = teller if domain == 1 else Exporter(domain=domain)
    traffic = [options(teller, lineCardId=card, samplingInterval=rate) for card, rate in stated]
    assert rates(weir, traffic + [flow(sender, card, lineCardId=card) for card in right]) == right


def test_the_rate_of_another_domain_survives_a_restart(weir):
    sender = Exporter(domain=2)
    weir.replay([options(Exporter(), exportingProcessId=1, samplingInterval=100), flow(sender, 1)],
                state_dir="state")
    result = weir.replay([flow(sender, 2)], BY_FLOW, state_dir="state")
    assert rates_in(result.file()) == {2: 100}


def test_ctl_shows_each_rate_and_where_it_is_from(weir, loop):
    settings = loop.settings()
    settings["inputs"][0]["exporters"] = [
        {"address": "127.0.0.1", "domain": 1, "sampling_override": 11},
        {"address": "127.0.0.1", "domain": 2, "sampling_default": 22}]
    weir.start(settings)
    each = {n: Exporter(domain=n) for n in range(1, 8)}
    for datagram in [
            domain_rate(each[4], 44),
            *(options(each[5], samplerId=n, samplingInterval=n) for n in (5, 55)),
            *(flow(each[n], n) for n in (1, 2, 4, 7)), flow(each[3], 3, samplingInterval=33),
            flow(each[5], 5, samplerId=5), flow(each[6], 6, samplerId=55)]:
        loop.send(datagram)
    loop.collector.wait_for_flows(7)
    assert [row[-2:] for row in control.rows(weir.command("ctl", "exporters").stdout)] == [
        ["SAMPLING", "FROM"], ["11", "sampling_override"], ["22", "sampling_default"],
        ["33", "records"], ["44", "domain"], ["5..55", "samplers"], ["5..55", "router"],
        ["1", "none"]]


def event(exporter, connection, kind, sent, received=0, time=EPOCH, **others):
    return exporter.send_values(256 + kind, {
        "flowId": connection, "sourceIPv4Address": "10.0.0.1", "firewallEvent": kind,
        "initiatorOctets": sent, "responderOctets": received, **others}, time=time)


UPDATE, TEARDOWN = 5, 2


@pytest.mark.parametrize("make", [Exporter, netflow.Exporter], ids=["IPFIX", "v9"])
def test_a_teardown_adds_what_the_updates_have_not(weir, make):
    firewall = make()
    traffic = [event(firewall, 1, UPDATE, 600, 6), event(firewall, 2, UPDATE, 50),
               event(firewall, 1, UPDATE, 400, 4, time=EPOCH + 300),
               event(firewall, 1, TEARDOWN, 1100, 11, time=EPOCH + 600, ingressInterface=3),
               event(firewall, 3, TEARDOWN, 7, time=EPOCH + 600),
               event(firewall, 1, TEARDOWN, 2000, time=EPOCH + 600)]
    assert total(weir, traffic) == 3157
    assert total(weir, traffic, value="total_bytes") == 3168
    assert total(weir, traffic, [SCALE], sampling_default=2) == 2 * 3157
    assert total(weir, traffic, teardown="delta") == 4157


@pytest.mark.parametrize("settings", [{"one_in": 2}, {"take": 2, "skip": 3}], ids=str)
def test_a_firewall_can_be_sampled(weir, settings):
    firewall = Exporter()
    traffic = [event(firewall, n, kind, sent) for n in range(10)
               for kind, sent in [(UPDATE, 600), (UPDATE, 400), (TEARDOWN, 1000)]]
    assert total(weir, traffic, [{"sample": settings}]) == 10_000


def test_other_counters_of_a_teardown_are_totals_only_by_setting(weir):
    firewall = Exporter()
    traffic = [flow(firewall, 1, firewallEvent=each) for each in (UPDATE, TEARDOWN)]
    assert (total(weir, traffic), total(weir, traffic, teardown="total")) == (2 * OCTETS, OCTETS)


REVERSE = (70).to_bytes(8, "big")
TWO_WAY = [({"octetDeltaCount": 5, "29305/1": REVERSE}, 5, 75),
           ({"octetTotalCount": 5, "29305/85": REVERSE}, 5, 75),
           ({"initiatorOctets": 5, "responderOctets": 70}, 5, 75),
           ({"responderOctets": 70}, 0, 70),
           ({"octetDeltaCount": 5, "29305/1": bytes(8), "29305/23": REVERSE}, 5, 75),
           ({"octetDeltaCount": 5, "postOctetDeltaCount": 4}, 5, 5),
           ({"octetDeltaCount": 0, "postOctetDeltaCount": 900}, 900, 900),
           ({"octetTotalCount": 0, "postOctetTotalCount": 900}, 900, 900)]


@pytest.mark.parametrize("fields, forward, both", TWO_WAY)
@pytest.mark.parametrize("unit, name", [("Octet", "bytes"), ("Packet", "packets")])
def test_counters_under_other_names_in_each_step(weir, fields, forward, both, unit, name):
    others = {"29305/1": "29305/2", "29305/85": "29305/86",
              "29305/23": "29305/24"} if name == "packets" else {}
    fields = {others.get(each, each).replace("Octet", unit).replace("octet", unit.lower()): value
              for each, value in fields.items()}
    traffic = [Exporter().send(Template(256, *((each, 8) for each in fields)), fields)]
    result = weir.replay(traffic, [select(f"total_{name} == {both}"), {"modify": {
        "copy": [f"{name} as ingressInterface", f"total_{name} as egressInterface"]}}])
    record, = result.file().values()
    assert (record.get("ingressInterface", 0), record["egressInterface"]) == (forward, both)
    for value, right in (name, forward), (f"total_{name}", both):
        assert total(weir, traffic, value=f"{value} as octetDeltaCount",
                     sampling_default=10) == 10 * right


@pytest.mark.parametrize("make", [Exporter, netflow.Exporter], ids=["IPFIX", "v9"])
def test_out_counters_can_be_the_other_direction(weir, make):
    exporter = make()
    traffic = [flow(exporter, n, octetDeltaCount=n, postOctetDeltaCount=70) for n in (0, 5)]
    assert [total(weir, traffic, value=value, out_counters="reverse")
            for value in ("bytes", "total_bytes")] == [5, 145]


FRAME = sflow.ethernet(0x0800, sflow.ipv4(6, sflow.tcp(), length=1500))


@pytest.mark.parametrize("steps", [[], [SCALE], [SCALE, SCALE], [{"sample": {"one_in": 1}}]])
@pytest.mark.parametrize("value, right", [("bytes", 1500), (FRAME_SUM, 1518),
                                          ("packets as octetDeltaCount", 1)])
def test_headers_are_scaled_before_or_after_they_are_read(weir, steps, value, right):
    report = Exporter().send_values(256, {
        "samplingInterval": 1000, "dataLinkFrameSize": 1518, "dataLinkFrameSection": FRAME})
    sample = Datagram(sflow.datagram(sflow.flow_sample(sflow.raw_header(FRAME), rate=1000)))
    assert [total(weir, [each], steps, value) for each in (report, sample)] == [1000 * right] * 2


@pytest.mark.parametrize("steps", [[], [SCALE], [aggregate([], ["sum(ipTotalLength)", "packets"])]])
def test_the_lengths_of_packets_are_scaled_once(weir, steps):
    report = Exporter().send_values(256, {
        "samplingInterval": 1000, "ipTotalLength": 1500, "dataLinkFrameSection": FRAME})
    assert total(weir, [report], steps, "sum(ipTotalLength) as octetDeltaCount") == 1_500_000


@pytest.mark.parametrize("size", [0, 16, 65535])
def test_a_packet_report_with_unreadable_counters_is_scaled(weir, size):
    template = Template(256, "dataLinkFrameSection", ("packetDeltaCount", size))
    result = weir.replay([Exporter().send(template, (FRAME, bytes(size % 65535)))], [SCALE],
                         input={"sampling_default": 10})
    assert result.file().totals() == {"records": 1, "octets": 15_000, "packets": 10}


def hopping(count, **fields):
    """Each flow comes from a new source port."""
    return [flow(Exporter(port=2000 + n), n, **fields) for n in range(count)]


@pytest.mark.parametrize("limit", [{}, {"max_sender_sessions": 1}], ids=["lasting", "ending"])
@pytest.mark.parametrize("settings", [{"one_in": 10}, {"take": 3, "skip": 7},
                                      {"method": "n_of_n", "one_in": 10}], ids=str)
def test_sampling_goes_on_from_another_port(weir, settings, limit):
    assert total(weir, hopping(100), [{"sample": settings}], **limit) == 100 * OCTETS


@pytest.mark.parametrize("steps", [[], [SCALE]])
def test_fractions_carry_over_to_another_port(weir, steps):
    traffic = hopping(30, octetDeltaCount=1, samplingSize=3, samplingPopulation=10)
    assert total(weir, traffic, steps) == 100


@pytest.mark.parametrize("initiator", [0, 1])
def test_the_directions_of_a_flow_may_come_from_two_ports(weir, initiator):
    ends = [("10.0.0.1", 50_000), ("10.0.0.2", 80)]
    traffic = [flow(Exporter(port=1 + n), 1, samplingInterval=10, protocolIdentifier=6,
                    sourceIPv4Address=source[0], sourceTransportPort=source[1],
                    destinationIPv4Address=target[0], destinationTransportPort=target[1])
               for n, (source, target) in enumerate([ends, ends[::-1]][::1 - 2 * initiator])]
    record, = weir.replay(traffic, [{"biflow": {}}]).file().flows
    assert (record["sourceTransportPort"], record["biflowDirection"]) == (50_000, 1)
    assert total(weir, traffic, [{"biflow": {}}], "total_bytes") == 20 * OCTETS


def test_absent_keys_can_count_as_zero(weir, lcores):
    keys, exporter = ["dport", "src", "destinationIPv6Address", "interfaceName"], Exporter()
    traffic = [flow(exporter, 1),
               flow(exporter, 2, 257, destinationTransportPort=0, interfaceName="",
                    sourceIPv4Address="0.0.0.0", destinationIPv6Address="::")]
    record, = weir.replay(traffic, [aggregate(keys, missing="zero")], lcores).file().flows
    assert [record[name] for name in (
        "destinationTransportPort", "sourceIPv4Address", "destinationIPv6Address", "interfaceName",
        "octetDeltaCount")] == [0, "0.0.0.0", "::", "", 2 * OCTETS]
    without_exporter = weir.replay(traffic[0].payload, [aggregate(["exporter"], missing="zero")])
    assert without_exporter.file().column("originalExporterIPv4Address") == ["0.0.0.0"]


@pytest.mark.parametrize("steps, loss, setting", [
    ([aggregate(["dport"])], "pipelines.main.steps.1.aggregate.missing_key", 'missing = "zero"'),
    (BY_FLOW, "pipelines.main.steps.1.aggregate.unknown_sampler", "sampling_default"),
    ([], "outputs.out.unknown_sampler", "sampling_default")])
def test_the_summary_names_the_setting_that_helps(weir, steps, loss, setting):
    result = weir.replay([flow(Exporter(), 1, samplerId=3)], steps)
    assert result.losses == {loss: 1} and setting in result.stdout


@pytest.mark.parametrize("size, sent, kept", [(4, 2**32 - 1, 64500), (2, 65535, 64500),
                                              (4, 23456, 64500), (4, 65535, 65535)])
def test_an_unknown_as_number_is_filled_in(weir, size, sent, kept):
    weir.write("table.csv", "prefix,asn\n10.0.0.0/8,64500\n")
    template = Template(256, "sourceIPv4Address", ("bgpSourceAsNumber", size))
    result = weir.replay([Exporter().send(template, ("10.0.0.1", sent))], [{"enrich": {
        "file": "table.csv", "match": "prefix as src", "add": ["asn as bgpSourceAsNumber"],
        "overwrite": False}}])
    assert result.file().column("bgpSourceAsNumber") == [kept]

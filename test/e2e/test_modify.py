"""`modify` against a plain model, its conversions, and the flow keys that follow it."""

import random

import pytest

from support import config, elements, netflow, oracles, sflow
from support.capture import Datagram
from support.decoder import totals
from support.elements import VARIABLE
from support.ipfix import EPOCH, Exporter, Template
from support.sampled import options
from support.varied import assert_refused, rows, side_by_side, values_of, varied_traffic

NOW = EPOCH * 1000
ADDRESSES = ["sourceIPv4Address", "sourceIPv6Address"]
BLANKS = {"sourceIPv4Address": "0.0.0.0", "sourceIPv6Address": "::", "httpRequestHost": ""}
RATE = 7


def modify(**settings):
    return {"modify": settings}


def modified(flow, scale=False, copy=(), rename=(), set=(), remove=(), keep=None):
    """The fields of the result, in order."""
    record = {name: value * RATE if scale and name.endswith("DeltaCount") else value
              for name, value in flow.items()}
    came = {**record, "domain": flow.source[1]}
    for source, target in (each.split(" as ") for each in copy):
        if source in came:
            record[target] = came[source]
    names = dict(each.split(" as ") for each in rename)
    record = {names.get(name, name): value for name, value in record.items()}
    for name, text in (each.split(" = ") for each in set):
        record[name] = int(text) if text.isdigit() else text
    return [(name, value) for name, value in record.items()
            if name not in remove and (keep is None or name in keep)]


def draw_settings(rng):
    def some(*choices):
        return rng.sample(choices, rng.randint(1, len(choices)))

    names = [*ADDRESSES, "tcpControlBits", "httpRequestHost", "9/77", "absoluteError", "ipTTL",
             "egressInterface", "interfaceName", "flowEndMilliseconds", "observationPointId"]
    settings = {
        "scale": True,
        "copy": some("ingressInterface as egressInterface", "httpRequestHost as interfaceName",
                     "domain as lineCardId", "sourceTransportPort as destinationTransportPort"),
        "rename": some("minimumTTL as ipTTL", "destinationIPv6Address as ipNextHopIPv6Address",
                       "httpRequestHost as applicationName", "absoluteError as relativeError"),
        "set": some("observationPointId = 7", "ingressInterface = 4000000000",
                    "httpRequestHost = " + "long." * 60, "ipNextHopIPv4Address = 192.0.2.9"),
        **rng.choice([{"remove": some(*names)},
                      {"keep": ["flowId", "octetDeltaCount", "packetDeltaCount", *some(*names)]}])}
    return {name: settings[name] for name in some(*settings)}


def test_random_settings_match_the_model(weir, lcores):
    datagrams, flows = varied_traffic(lcores, rounds=12)
    rng = random.Random(lcores)
    cases = {f"case{n}": draw_settings(rng) for n in range(16)}
    result = side_by_side(weir, datagrams, {name: [modify(**each)] for name, each in cases.items()},
                          lcores, sampling_default=RATE)
    for name, settings in cases.items():
        out, factor = result.file(name), RATE if "scale" in settings else 1
        for record in out.flows:
            flow = flows[record["flowId"]]
            assert list(values_of(record).items()) == modified(flow, **settings), settings
            assert len(record.raw) == len(record.layout.index)
            assert dict(record.layout.fields)["flowId"] == dict(flow.template.fields)["flowId"]
            assert out.origin_of(record)[::2] == flow.source
        assert out.totals() == {key: total * (1 if key == "records" else factor)
                                for key, total in totals(flows).items()}
    assert result.losses == {}


def test_project_gives_one_layout(weir, lcores):
    datagrams, flows = varied_traffic(lcores)
    out = weir.replay(datagrams, [modify(project=[
        "flowId", "bytes", "src", "dport", "httpRequestHost[34]", "mibObjectValueInteger",
        "absoluteError", "flowStartSeconds", "ingressInterface", "vlanId"])], lcores).file()
    fields = (("flowId", 8), ("octetDeltaCount", 8), ("sourceIPv4Address", 4),
              ("sourceIPv6Address", 16), ("destinationTransportPort", 2), ("httpRequestHost", 34),
              ("mibObjectValueInteger", 4), ("absoluteError", 8), ("flowStartSeconds", 4),
              ("ingressInterface", 4), ("vlanId", 2))
    assert {record.layout.fields for record in out.flows} == {fields}
    assert len({(each.domain, each.template_id) for each in out.flows}) == len(out.origins)
    assert sorted(rows(out), key=lambda row: row["flowId"]) == [
        {**{name: flow.get(name, BLANKS.get(name, 0)) for name, _ in fields},
         "flowStartSeconds": flow["flowStartMilliseconds"] // 1000} for flow in flows]


def changed(weir, values, **settings):
    """The fields of one record afterwards, and the step's counters."""
    result = weir.replay([Exporter().send_values(256, values)], [modify(**settings)])
    row, = rows(result.file())
    return row, result.step()


def test_copy_and_rename_can_swap(weir):
    ports = {"sourceTransportPort": 1, "destinationTransportPort": 2}
    swap = ["sourceTransportPort as destinationTransportPort",
            "destinationTransportPort as sourceTransportPort"]
    for setting in "copy", "rename":
        assert changed(weir, ports, **{setting: swap})[0] == dict(zip(ports, (2, 1)))


def test_a_rename_replaces_a_field_that_is_there(weir):
    template = Template(256, "egressInterface", "vlanId", "ingressInterface")
    record, = weir.replay([Exporter().send(template, (1, 2, 3))],
                          [modify(rename=["ingressInterface as egressInterface"])]).file().flows
    assert (record.values(), len(record.raw)) == ({"egressInterface": 3, "vlanId": 2}, 2)


def test_the_exporter_can_be_copied(weir):
    traffic = [Exporter().send_values(256, {"vlanId": 1}),
               Exporter("2001:db8::1", to=("2001:db8::2", 4739)).send_values(256, {"vlanId": 2})]
    out = weir.replay(traffic, [modify(
        copy=["exporter as exporterIPv4Address", "exporter as exporterIPv6Address"])]).file()
    assert out.values() == [
        {"vlanId": 1, "exporterIPv4Address": "198.51.100.1", "exporterIPv6Address": "::"},
        {"vlanId": 2, "exporterIPv4Address": "0.0.0.0", "exporterIPv6Address": "2001:db8::1"}]


NTP = (EPOCH + 2_208_988_800) << 32


@pytest.mark.parametrize("source, value, target, expected, saturated", [
    ("octetDeltaCount", 255, "ipTTL", 255, 0),
    ("octetDeltaCount", 256, "ipTTL", 255, 1),
    ("ipTTL", 200, "flowId", 200, 0),
    ("mibObjectValueInteger", -5, "vlanId", 0, 1),
    ("flowId", 2**63, "mibObjectValueInteger", 2**31 - 1, 1),
    ("flowStartMilliseconds", NOW + 999, "flowStartSeconds", EPOCH, 0),
    ("flowStartSeconds", EPOCH, "flowEndMilliseconds", NOW, 0),
    ("flowStartMilliseconds", NOW + 500, "flowStartMicroseconds", NTP + 2**31, 0),
    ("flowEndNanoseconds", NTP + 2**30, "observationTimeMilliseconds", NOW + 250, 0),
    ("flowStartMilliseconds", 2**32 * 1000, "flowStartSeconds", 2**32 - 1, 1)])
def test_conversions(weir, source, value, target, expected, saturated):
    row, counters = changed(weir, {source: value}, rename=[f"{source} as {target}"])
    assert (row, counters["saturated"]) == ({target: expected}, saturated)


def test_set_takes_every_type(weir):
    values = {
        "protocolIdentifier": ("udp", 17), "tcpControlBits": ("0x12", 18),
        "mibObjectValueInteger": ("-5", -5), "absoluteError": ("0.25", 0.25),
        "dataRecordsReliability": ("false", b"\2"),
        "sourceIPv6Address": ("2001:db8::1", "2001:db8::1"),
        "sourceMacAddress": ("02:00:5e:10:00:01", bytes.fromhex("02005e100001")),
        "interfaceDescription": ("Zürich = as 1", "Zürich = as 1"),
        "applicationId": ("0x03000050", b"\3\0\0\x50"),
        "mplsVpnRouteDistinguisher": ("100:1", bytes.fromhex("0000006400000001")),
        "flowStartSeconds": ("2026-01-31T12:00:00Z", 1_769_860_800)}
    row, _ = changed(weir, {"vlanId": 1},
                     set=[f"{name} = {text}" for name, (text, _) in values.items()])
    assert row == {"vlanId": 1, **{name: value for name, (_, value) in values.items()}}


def test_short_names_and_repeats_are_removed_or_kept_together(weir):
    template = Template(256, *ADDRESSES, "vlanId", "octetTotalCount", "vlanId", "octetDeltaCount",
                        "ipTTL")
    names = ["src", "bytes", "vlanId"]
    result = side_by_side(weir, [Exporter().send(template, ("10.0.0.1", "::1", 1, 2, 3, 4, 5))],
                          {"remove": [modify(remove=names)], "keep": [modify(keep=names)]})
    assert [each.layout.fields for each in result.file("remove").flows] == [template.fields[-1:]]
    assert [each.layout.fields for each in result.file("keep").flows] == [template.fields[:-1]]


def test_project_takes_vendors_alternatives_and_cuts_strings(weir):
    row, _ = changed(
        weir, {"udpDestinationPort": 53, "octetTotalCount": 9, "interfaceName": "Ethernet1",
               "interfaceDescription": "x" * 300, "flowStartDeltaMicroseconds": 2_000_000},
        project=["dport", "bytes", "interfaceName[4]", "interfaceDescription", "applicationName",
                 "flowStartMilliseconds"])
    assert row == {"destinationTransportPort": 53, "octetDeltaCount": 9, "interfaceName": "Ethe",
                   "interfaceDescription": "x" * 300, "applicationName": "",
                   "flowStartMilliseconds": NOW - 2000}


def test_a_string_is_not_cut_within_a_character(weir):
    assert changed(weir, {"interfaceName": "vidéo"}, project=["interfaceName[4]"])[0] == {
        "interfaceName": "vid"}


def test_all_protocols_project_alike_for_other_decoders(weir):
    packet = sflow.ipv4(6, sflow.tcp(), length=100)
    header = sflow.raw_header(sflow.ethernet(0x0800, packet))
    values = {"sourceIPv4Address": "10.1.2.3", "destinationTransportPort": 443,
              "octetDeltaCount": 100}
    out = weir.replay([
        Datagram(netflow.v5(values)),
        netflow.Exporter("198.51.100.2").send(netflow.Template(256, *values), values),
        Datagram(sflow.datagram(sflow.flow_sample(header)), ("198.51.100.3", 9)),
        Exporter("198.51.100.4").send_values(256, {"ipHeaderPacketSection": packet}),
    ], [modify(project=list(values))]).file()
    assert out.values() == [values] * 4
    assert oracles.tshark(weir.directory / "out.ipfix", "cflow.srcaddr", "_ws.expert.message") == {
        "cflow.srcaddr": ["10.1.2.3"] * 4, "_ws.expert.message": []}


def test_options_records_and_lists_stay_as_they_are(weir):
    exporter, inner = Exporter(), Template(300, "interfaceName", "vlanId")
    nested = inner.sub_list(("b", 2))
    out = weir.replay([
        options(exporter, ingressInterface=1, interfaceName="eth0"), exporter.send(inner),
        exporter.send_values(256, {"interfaceName": "a", "subTemplateList": nested}),
    ], [modify(remove=["interfaceName"], set=["vlanId = 9"])]).file()
    assert [each.values() for each in out.options] == [
        {"ingressInterface": 1, "interfaceName": "eth0"}]
    record, = out.flows
    assert list(record.values()) == ["subTemplateList", "vlanId"]
    assert [each.values() for each in record.nested("subTemplateList")] == [
        {"interfaceName": "b", "vlanId": 2}]


def test_records_that_are_emptied_or_outgrow_a_message_are_counted(weir):
    exporter, text = Exporter(), Template(257, ("interfaceName", VARIABLE))
    result = weir.replay(
        [exporter.send(Template(256, "vlanId"), (1,), (2,)),
         exporter.send(text, ("a",), ("x" * 40_000,), ("b",))],
        [modify(copy=["interfaceName as interfaceDescription"], remove=["vlanId"])])
    assert result.file().column("interfaceDescription") == ["a", "b"]
    assert (result.step()["emptied"], result.step()["oversize"]) == (2, 1)


KEYED = ("vlanId", "sourceIPv4Address", "octetDeltaCount", "ipTTL", "protocolIdentifier")
KEY_BITS = 0b11010
# The settings, and the keys that are left.
KEY_CASES = {
    "remove": ({"remove": ["vlanId", "ipTTL"]}, {"sourceIPv4Address", "protocolIdentifier"}),
    "keep": ({"keep": ["bytes", "proto", "flowKeyIndicator"]}, {"protocolIdentifier"}),
    "rename": ({"rename": ["ipTTL as minimumTTL"], "set": ["flowId = 1"], "remove": ["vlanId"]},
               {"sourceIPv4Address", "minimumTTL", "protocolIdentifier"}),
    "project": ({"project": ["flowKeyIndicator", "proto", "flowId", "bytes", "sourceIPv4Address"]},
                {"sourceIPv4Address", "protocolIdentifier"}),
}


def marked(record, mask):
    assert mask < 1 << len(record.raw)
    return {name for at, (name, _) in enumerate(record.layout.fields) if mask >> at & 1}


def keys_by_options(record, reports):
    return marked(record, [
        each["flowKeyIndicator"] for each in reports if "flowKeyIndicator" in each
        and (each.domain, each["templateId"]) == (record.domain, record.template_id)][-1])


@pytest.mark.parametrize("carrier", ["record", "options"])
def test_flow_keys_follow(weir, carrier):
    exporter, values = Exporter(), dict.fromkeys(KEYED, 1)
    traffic = [exporter.send_values(256, {**values, "flowKeyIndicator": KEY_BITS})]
    if carrier == "options":
        template = Template(256, *KEYED)
        traffic = [exporter.send(template),
                   options(exporter, templateId=256, flowKeyIndicator=KEY_BITS),
                   exporter.send(template, values)]
    result = side_by_side(weir, traffic, {
        name: [modify(**settings)] for name, (settings, _) in KEY_CASES.items()})
    for name, (_, keys) in KEY_CASES.items():
        out = result.file(name)
        record, = out.flows
        assert keys == (marked(record, record["flowKeyIndicator"]) if carrier == "record"
                        else keys_by_options(record, out.options)), name


def test_each_record_has_its_own_keys_and_a_short_indicator_grows(weir):
    template = Template(256, "vlanId", "ipTTL", ("flowKeyIndicator", 1))
    filler = [elements.name_of(0, number) for number in range(1, 9)]
    out = weir.replay([Exporter().send(template, (1, 1, 1), (1, 1, 2), (1, 1, 3))],
                      [modify(project=[*filler, "ipTTL", "vlanId", "flowKeyIndicator"])]).file()
    assert [marked(each, each["flowKeyIndicator"]) for each in out.flows] == [
        {"vlanId"}, {"ipTTL"}, {"vlanId", "ipTTL"}]


def test_the_keys_and_distribution_of_aggregates_follow(weir):
    out = weir.replay([Exporter().send_values(256, dict.fromkeys(KEYED, 1))], [
        config.aggregate(["vlanId", "proto"], ["bytes"], distribution="uniform"),
        modify(project=["bytes", "proto"])]).file()
    record, = out.flows
    assert keys_by_options(record, out.reports) == {"protocolIdentifier"}
    assert {"templateId": record.template_id, "valueDistributionMethod": 4} in [
        each.values() for each in out.reports]


@pytest.mark.parametrize("settings, culprit, cause", [
    ({"delete": ["vlanId"]}, "delete", "unknown setting"),
    ({"scale": "yes"}, "scale", "scale"),
    ({"remove": ["vlanID"]}, "remove", "'vlanId'"),
    ({"remove": ["vlanId"], "keep": ["src"]}, None, "keep"),
    ({"copy": ["vlanId"]}, "copy", " as "),
    ({"copy": ["interfaceName as vlanId"]}, "copy", "interfaceName"),
    ({"rename": ["sourceIPv6Address as vlanId"]}, "rename", "sourceIPv6Address"),
    ({"set": ["vlanId"]}, "set", "="),
    ({"set": ["ipTTL = 256"]}, "set", "256"),
    ({"set": ["sourceIPv4Address = nowhere"]}, "set", "nowhere"),
    ({"set": ["9/77 = 1"]}, "set", "9/77"),
    ({"project": ["sourceIPv4Address[3]"]}, "project", "sourceIPv4Address"),
    ({"project": ["interfaceName[0]"]}, "project", "0"),
    ({"project": ["interfaceName[70000]"]}, "project", "70000"),
], ids=str)
def test_mistakes(weir, settings, culprit, cause):
    assert_refused(weir, modify(**settings), culprit, cause)

"""`anonymize` fails closed: removed fields, strings, lists and options records."""

import pytest

from support import config, netflow, sflow
from support.anonymity import hidden, hidden_octets, keyed, keyless, relayed_options
from support.elements import VARIABLE
from support.ipfix import ALL_OF, Exporter, Template, specifier
from support.list_values import basic_list, leaves, multi_list
from support.sampled import BY_FLOW, flow, options, rates_in

V4, V6 = "10.11.12.13", "2001:db8:1:2:3:4:5:6"
RAW4, RAW6 = sflow.packed(V4), sflow.packed(V6)
LEAF = Template(300, "sourceIPv4Address", "interfaceName", "destinationIPv6Address", "ipTTL")
LINK = Template(301, "subTemplateList")
NAMED = Template(302, "ipTTL", "userName")
HIDDEN_LEAF = [("sourceIPv4Address", hidden_octets(RAW4)), ("interfaceName", b"to xxxxxxxxxxx"),
               ("destinationIPv6Address", hidden_octets(RAW6)), ("ipTTL", b"\7")]
LEAF_RECORD = (V4, f"to {V4}", V6, 7)

REMOVED = [
    *((name, VARIABLE) for name in (
        "ipHeaderPacketSection", "ipPayloadPacketSection", "dataLinkFrameSection",
        "mplsPayloadPacketSection", "icmpHeaderPacketSection", "srhSegmentIPv6ListSection",
        "userName", "mobileIMSI", "mobileMSISDN", "9/1", "29305/313")),
    ("mplsVpnRouteDistinguisher", 8), ("bgpExtendedCommunity", 8), ("paddingOctets", 4),
    ("transportChecksum", 2), ("digestHashValue", 8), ("9/2", 4), ("0/31000", 4),
    ("sourceIPv4Address", 5), ("sourceIPv6Address", 4), ("sourceMacAddress", 4),
    ("sourceTransportPort", 9), ("octetDeltaCount", 16)]
PASSED = [("mplsTopLabelStackSection", 3), ("mplsLabelStackSection10", 3), ("applicationId", 4),
          ("bgpLargeCommunity", 12), ("bgpSourceAsNumber", 4), ("samplingProbability", 8),
          ("dot1qDEI", 1), ("29305/2", 8)]

STRINGS = {
    "10.11.12.13": "xxxxxxxxxxx", "10.1.2.3:8080": "xxxxxxxx:8080",
    "http://10.1.2.3/a?b=192.168.100.200&c": "http://xxxxxxxx/a?b=xxxxxxxxxxxxxxx&c",
    "to 10.1.2.3/30, via 10.1.2.4.": "to xxxxxxxx/30, via xxxxxxxx.",
    "peer_10.1.2.3_é": "peer_xxxxxxxx_é", "ip:10.1.2.3": "ip:xxxxxxxx",
    "[2001:db8::1]:443": "[xxxxxxxxxxx]:443", "FE80::1%eth0": "xxxxxxx%eth0",
    "2001:db8:1:2:3:4:5:6": "x" * 20,
    "at 02:00:5e:10:00:01!": "at " + "x" * 17 + "!", "02-00-5E-10-00-01": "x" * 17,
    "0200.5e10.0001": "x" * 14, "z" * 300 + " 10.1.2.3": "z" * 300 + " xxxxxxxx",
    **{same: same for same in ("", "GigabitEthernet0/0/1.100", "12:30:45", "Mozilla/5.0", "1.2.3",
                               "www.example.com", "xe-0/0/1:2.0")}}


def filled(fields):
    return [bytes(range(1, 1 + (20 if size == VARIABLE else size))) for _, size in fields]


def with_lists(weir, name, *values, length=VARIABLE, step=None):
    exporter = Exporter()
    return weir.replay(
        [*(exporter.send(each) for each in (LEAF, LINK, NAMED)),
         exporter.send(Template(256, (name, length), "ipVersion"), *((v, 4) for v in values))],
        [step or keyed(weir)])


def nest(depth):
    value = LEAF.sub_list(LEAF_RECORD)
    for _ in range(depth - 1):
        value = LINK.sub_list((value,))
    return value


def test_what_cannot_be_vouched_for_is_removed(weir):
    """With an offset, the packet sections have no header that could become fields."""
    passed = [*PASSED, ("sectionOffset", 2)]
    fields = REMOVED[:9] + passed + REMOVED[9:]
    record, = weir.replay([Exporter().send(Template(256, *fields), filled(fields))],
                          [keyed(weir)]).file().flows
    assert record.content() == (tuple(passed), 0, tuple(filled(passed)))


def test_an_address_of_variable_length_is_not_passed(weir):
    template = Template(256, "flowId", ("sourceIPv4Address", VARIABLE))
    out = weir.replay([Exporter().send(template, (1, RAW4), (2, RAW6))], [keyed(weir)]).file()
    assert out.values() == [{"flowId": 1}, {"flowId": 2}]


@pytest.mark.parametrize("space, removed", [
    ("samplingPacketSpace", ["samplingPacketSpace"]), (("samplingPacketSpace", VARIABLE), [])])
def test_addresses_behind_half_of_a_rate_are_hidden(weir, space, removed):
    template = Template(256, "samplingPacketInterval", space, "sourceIPv4Address", "flowId")
    out = weir.replay([Exporter().send(template, (1, 9 if removed else b"\x09", V4, 7))],
                      [keyed(weir, **{"remove": removed} if removed else {})]).file()
    assert out.values() == [{"sourceIPv4Address": hidden(V4), "flowId": 7}]


def test_keep_and_remove(weir):
    kept = {"destinationIPv4Address": V4, "ipHeaderPacketSection": RAW4, "9/1": RAW4,
            "userName": "alice", "interfaceName": V4, "destinationTransportPort": 443,
            "flowEndMilliseconds": 10**12 + 1}
    out = weir.replay(
        [Exporter().send_values(256, {
            **kept, "sourceIPv4Address": V4, "sourceTransportPort": 443, "vlanId": 5, "9/2": RAW4,
            "ipNextHopIPv4Address": V4})],
        [keyed(weir, keep=list(kept), remove=["vlanId", "ipNextHopIPv4Address"], ports=100,
               time_precision="1s")]).file()
    assert out.values() == [{**kept, "sourceIPv4Address": hidden(V4), "sourceTransportPort": 400}]


def test_an_element_file_is_believed_and_a_type_record_is_not(weir):
    weir.write("vendor.csv", "enterprise,id,name,type\n9,1,gateway,ipv4Address\n"
                             "9,2,ticket,unsigned32\n9,3,note,string\n9,4,blob,octetArray\n")
    exporter = Exporter()
    out = weir.replay([
        options(exporter, scope=2, privateEnterpriseNumber=9, informationElementId=5,
                informationElementDataType=3, informationElementName="harmless"),
        exporter.send(Template(256, ("9/1", 4), ("9/2", 4), "9/3", "9/4", ("9/5", 4)),
                      (RAW4, RAW4, V4.encode(), RAW4, RAW4))],
        [keyed(weir)], elements=["vendor.csv"]).file()
    assert out.values() == [{"9/1": hidden_octets(RAW4), "9/2": RAW4, "9/3": b"x" * len(V4)}]


def test_a_record_with_nothing_left_is_counted(weir):
    exporter = Exporter()
    result = weir.replay([exporter.send(Template(300, "userName"), ("a",), ("b",)),
                          flow(exporter, 1)], [keyless()])
    assert (result.file().column("flowId"), result.step()["emptied"]) == ([1], 2)


def test_the_flow_key_indicator_follows(weir):
    out = weir.replay([Exporter().send_values(256, {
        "userName": "a", "sourceIPv4Address": V4, "9/1": b"", "octetDeltaCount": 1, "vlanId": 2,
        "flowKeyIndicator": 0b10011})], [keyless()]).file()
    assert out.column("flowKeyIndicator") == [0b101]


def test_later_steps_cannot_read_a_packet_section(weir):
    result = weir.replay([flow(Exporter(), 1, ipHeaderPacketSection=sflow.ipv4(6, sflow.tcp()))],
                         [config.select("src == 10.1.2.3"), keyed(weir),
                          config.select("not src == 10.1.2.3")])
    assert result.file().column("flowId") == [1]


@pytest.mark.parametrize("length", [VARIABLE, 320], ids=["variable", "fixed"])
def test_addresses_in_strings_are_overwritten(weir, length):
    template = Template(256, ("interfaceDescription", length), "ipTTL")
    out = weir.replay([Exporter().send(template, *((each, 1) for each in STRINGS))],
                      [keyed(weir)]).file()
    assert dict(zip(STRINGS, out.column("interfaceDescription"), strict=True)) == STRINGS


def test_addresses_that_touch_other_text_are_overwritten(weir):
    texts = {"peer:2001:db8::1": "2001:db8", "add:2001:db8:1:2:3:4:5:6": "db8:1:2",
             "2001:db8:1:2:3:4:5:6:443": "db8:1:2", "net 2001:db8::.": "db8", "2001:db8::1:": "db8",
             "ipv6-2001:db8::1": "db8", "face10.1.2.3": "10.1.2", "10.1.2.3.443": "10.1.2",
             "v1.10.1.2.3": "10.1.2", "10.1.2.3-10.1.2.9": "10.1.2", "010.001.002.003": "001.002",
             "mac:02:00:5e:10:00:01": "5e:10", "ap-02-00-5e-10-00-01": "5e-10",
             "a\0 10.1.2.3": "10.1.2", "::ffff:10.1.2.3": "10.1.2"}
    out = weir.replay([Exporter().send(Template(256, "interfaceName"), *zip(texts))],
                      [keyed(weir)]).file()
    assert [found for found, part in zip(out.column("interfaceName"), texts.values(), strict=True)
            if part in found] == []


@pytest.mark.parametrize("name, value, expected", [
    ("srhSegmentIPv6BasicList", basic_list("srhSegmentIPv6", V6, "::", V6),
     [("srhSegmentIPv6", each) for each in (hidden_octets(RAW6), bytes(16), hidden_octets(RAW6))]),
    ("bgpSourceCommunityList", basic_list("bgpCommunity", RAW4), [("bgpCommunity", RAW4)]),
    ("basicList", basic_list("29305/8", RAW4, length=4), [("29305/8", hidden_octets(RAW4))]),
    ("basicList", basic_list("interfaceName", f"to {V4}"), HIDDEN_LEAF[1:2]),
    ("basicList", basic_list("subTemplateList", nest(1), nest(2)), HIDDEN_LEAF * 2),
    ("subTemplateList", LEAF.sub_list(*[LEAF_RECORD] * 40), HIDDEN_LEAF * 40),
    ("subTemplateList", nest(16), HIDDEN_LEAF),
    ("subTemplateMultiList", multi_list(LEAF.data(LEAF_RECORD), LINK.data((nest(1),))),
     HIDDEN_LEAF * 2),
], ids=["segments", "communities", "reverse", "strings", "lists", "long", "deep", "multi"])
def test_the_method_applies_within_lists(weir, name, value, expected):
    result = with_lists(weir, name, value, value)
    assert [leaves(each)[:-1] for each in result.file().flows] == [expected] * 2
    assert result.step()["lists_emptied"] == 0


@pytest.mark.parametrize("name, values", [
    ("basicList", [
        basic_list("9/1", RAW4), basic_list("ipHeaderPacketSection", RAW4),
        basic_list("sourceIPv6Address", RAW4, length=4), basic_list("sourceIPv4Address", V4) + b"a",
        ALL_OF + specifier("sourceIPv4Address", 0) + RAW4,
        ALL_OF + specifier("interfaceName", VARIABLE) + b"\x09" + RAW4]),
    ("subTemplateList", [NAMED.sub_list((1, "alice")), nest(1)[:-1], ALL_OF + b"\x09\x09" + RAW4]),
    ("subTemplateMultiList", [multi_list(LEAF.data(LEAF_RECORD), NAMED.data((1, "alice"))),
                              multi_list(LEAF.data(LEAF_RECORD))[:-1],
                              ALL_OF + b"\x01\x2c\0\0" + RAW4])], ids=["basic", "sub", "multi"])
def test_a_list_that_is_malformed_or_holds_what_must_go_leaves_empty(weir, name, values):
    result = with_lists(weir, name, *values)
    assert [[leaf for leaf in leaves(each) if leaf[1]] for each in result.file().flows] == [
        [("ipVersion", b"\4")]] * len(values)
    assert result.step()["lists_emptied"] == len(values)


def test_a_list_of_addresses_is_emptied_where_addresses_are_removed(weir):
    result = with_lists(weir, "subTemplateList", nest(1), step=keyless(addresses="remove"))
    assert result.file().flows[0].nested("subTemplateList") == []
    assert result.step()["lists_emptied"] == 1


@pytest.mark.parametrize("value, length", [
    (nest(17), VARIABLE), (nest(2000), VARIABLE), (nest(1), len(nest(1))),
    (nest(1) + RAW4, len(nest(1)) + 4)], ids=["17 deep", "2000 deep", "fixed", "fixed, malformed"])
def test_unusual_lists_show_no_address(weir, value, length):
    out = with_lists(weir, "subTemplateList", value, length=length).file()
    written = (weir.directory / "out.ipfix").read_bytes()
    assert out.column("ipVersion") == [4]
    assert [each for each in (RAW4, RAW6, V4.encode()) if each in written] == []


def test_a_list_is_read_by_the_template_of_its_time(weir):
    exporter, number, address = Exporter(), Template(300, "ingressInterface"), Template(
        300, "sourceIPv4Address")
    traffic = []
    for template in (number, address, number):
        traffic += [exporter.send(template), exporter.send(LINK, (template.sub_list((RAW4,)),))]
    assert [leaves(each) for each in weir.replay(traffic, [keyed(weir)]).file().flows] == [
        [("ingressInterface", RAW4)], [("sourceIPv4Address", hidden_octets(RAW4))],
        [("ingressInterface", RAW4)]]


def test_options_records(weir):
    exporter = Exporter()
    first, second = relayed_options(weir.replay([
        options(exporter, exporterIPv4Address=V4, collectorIPv6Address=V6, userName="alice",
                interfaceDescription=f"to {V4}", samplingInterval=10),
        exporter.send(LEAF), options(exporter, 401, lineCardId=1, subTemplateList=nest(1))],
        [keyed(weir)]).file())
    assert first.layout.scope == 1 and first.values() == {
        "exporterIPv4Address": hidden(V4), "collectorIPv6Address": hidden(V6),
        "interfaceDescription": "to xxxxxxxxxxx", "samplingInterval": 10}
    assert leaves(second)[1:] == HIDDEN_LEAF


def test_a_scope_that_would_be_removed(weir):
    exporter = Exporter()
    result = weir.replay([
        options(exporter, 400, exporterIPv4Address=V4, samplingInterval=10),
        options(exporter, 401, exportingProcessId=7, samplingInterval=20),
        options(exporter, 402, userName="alice", samplingInterval=30),
        options(exporter, 403, 2, lineCardId=1, **{"9/1": RAW4}, samplingInterval=40)],
        [keyless(addresses="remove", remove=["exportingProcessId"])])
    assert [each.values() for each in relayed_options(result.file())] == [
        {"exporterIPv4Address": "0.0.0.0", "samplingInterval": 10},
        {"exportingProcessId": 0, "samplingInterval": 20}]
    assert result.step()["options_dropped"] == 2


def test_a_netflow_system_scope_is_hidden_and_its_rate_still_holds(weir):
    exporter = netflow.Exporter()
    about = netflow.Template(400, (netflow.SYSTEM, 4), "samplingInterval", scope=1)
    counts = netflow.Template(256, "flowId", "octetDeltaCount", "packetDeltaCount")
    traffic = [exporter.send_sets(about.definition(), about.data((RAW4, 100)), records=1),
               exporter.send(counts, (1, 600, 6))]
    record, = relayed_options(weir.replay(traffic, [keyed(weir)]).file())
    assert record.raw[0] != RAW4 and record["samplingInterval"] == 100
    assert rates_in(weir.relay_again(BY_FLOW).file()) == {1: 100}
    assert rates_in(weir.replay(traffic, [keyed(weir), *BY_FLOW]).file()) == {1: 100}

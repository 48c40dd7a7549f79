"""`enrich` from CSV tables: matching against a plain model, values, and its place among steps."""

import ipaddress
import random
import struct

import pytest

from support import config, netflow, oracles, sflow
from support.capture import Datagram
from support.decoder import totals
from support.drawn_records import draw_ipv4, draw_number, drawn_traffic, in_order
from support.enrichment import (
    NO_KEY, Prefixes, address_of, csv_table, draw_prefixes, enrich, fates, modelled, records,
    sources)
from support.ipfix import Exporter, Template
from support.list_values import members
from support.sampled import BY_FLOW, flow, options, rates_in

AS = "bgpSourceAsNumber"
BY_SOURCE = enrich("prefix as src", [f"asn as {AS}"])
COLUMNS = {AS: "asn", "VRFname": "customer", "bgpNextHopIPv4Address": "hop",
           "bgpNextHopIPv6Address": "hop"}
DRAWS = {AS: lambda rng: rng.choice([0, draw_number(rng)]), "bgpNextHopIPv4Address": draw_ipv4,
         "VRFname": lambda rng: rng.choice(["", "own"]),
         "ingressInterface": lambda rng: rng.randrange(4),
         "interfaceName": lambda rng: rng.choice(["", "eth0", "eth1", "Eth0"])}


def draw_row(rng):
    """Its cells, and the values that they give."""
    hop = rng.choice(["", f"192.0.2.{rng.randrange(256)}", f"2001:db8::{rng.randrange(1, 99)}"])
    cells = [rng.choice(["", 0, 64496, rng.getrandbits(32)]),
             rng.choice(["", "red", f"Société numéro {rng.randrange(99)}", "z" * 300]), hop]
    names = (AS, "VRFname", "bgpNextHopIPv6Address" if ":" in hop else "bgpNextHopIPv4Address")
    return ",".join(map(str, cells)), {name: cell for name, cell in zip(names, cells) if cell != ""}


def check_against_model(weir, keys, header, match, traffic, find, lcores, overwrite=True):
    """`keys` maps each key to its cells. `find` makes a look-up from the rows by key."""
    rng, (datagrams, flows, senders) = random.Random(5), traffic
    rows = {key: draw_row(rng) for key in keys}
    csv_table(weir, f"{header},asn,customer,hop", *(f"{keys[key]},{rows[key][0]}" for key in keys))
    add = [f"{column} as {name}" for name, column in COLUMNS.items()]
    result = weir.replay(datagrams, [enrich(match, add, overwrite=overwrite)], lcores)
    look_up = find({key: values for key, (_, values) in rows.items()})
    expected, counted = modelled(flows, map(look_up, flows, senders), COLUMNS, overwrite)
    out = result.file()
    assert in_order(out) == expected
    assert fates(result) == counted and min(counted.values()) > 10 and len(counted) == 3
    assert out.totals() == totals(flows)


@pytest.fixture(scope="module")
def traffic():
    return drawn_traffic(4, 1000, DRAWS)


@pytest.mark.parametrize("overwrite", [True, False], ids=["overwrite", "fill in"])
def test_longest_prefixes_match_the_model(weir, traffic, overwrite, lcores):
    def find(rows):
        table = Prefixes(rows)
        return lambda flow, _: table.get(key) if (key := address_of(flow, "source")) else NO_KEY

    keys = {each: each for each in draw_prefixes(random.Random(lcores), 1500)}
    check_against_model(weir, keys, "prefix", "prefix as src", traffic, find, lcores, overwrite)


def test_exact_keys_match_the_model(weir, traffic, lcores):
    def find(rows):
        return lambda flow, _: NO_KEY if None in (
            key := (flow.get("ingressInterface"), flow.get("interfaceName"))) else rows.get(key)

    keys = {(n, name): f"{n},{name}" for n in range(3) for name in ("eth0", "eth1", "eth")}
    check_against_model(weir, keys, "ingressInterface,name",
                        ["ingressInterface", "name as interfaceName"], traffic, find, lcores)


def test_exact_keys_with_a_prefix_match_the_model(weir, traffic, lcores):
    rng = random.Random(6)
    points = [(sender, n) for sender in sorted(set(traffic[2]))[1:] for n in range(3)]
    keys = {(point, prefix): f"{prefix},{point[0]},{point[1]}"
            for point in points for prefix in draw_prefixes(rng, 100)}

    def find(rows):
        tables = {point: Prefixes({prefix: row for (at, prefix), row in rows.items()
                                   if at == point}) for point in points}

        def look_up(flow, sender):
            address, port = address_of(flow, "destination"), flow.get("ingressInterface")
            return NO_KEY if None in (address, port) else tables.get(
                (sender, port), {}).get(address)

        return look_up

    check_against_model(weir, keys, "prefix,exporter,port",
                        ["prefix as dst", "exporter", "port as ingressInterface"], traffic, find,
                        lcores)


def test_every_prefix_length_and_its_edges(weir):
    prefixes = [ipaddress.ip_network((address, length), strict=False)
                for address in map(ipaddress.ip_address, ["170.85.170.85", "a5a5:" * 7 + "a5a5"])
                for length in range(address.max_prefixlen + 1)]
    rows = {prefix: n for n, prefix in enumerate(prefixes, 1)}
    csv_table(weir, "prefix,asn", *(f"{prefix},{n}" for prefix, n in reversed(rows.items())))
    probes = [each[end] for each in prefixes for end in (0, -1)]
    probes += [each[-1] + 1 for each in prefixes if each.prefixlen > 1]
    out = weir.replay(sources(*map(str, probes)), [BY_SOURCE]).file()
    assert out.column(AS) == list(map(Prefixes(rows).get, probes))


def test_how_prefixes_are_written_and_versions_kept_apart(weir):
    csv_table(weir, "prefix,asn", "::/0,1", "10.1.2.3/16,2", "10.1.0.7,3", "2001:DB8::1,4",
              "::ffff:10.2.0.0/112,5")
    expected = {"11.0.0.1": 0, "::ffff:11.0.0.1": 0, "::10.1.0.1": 1, "10.1.0.1": 2,
                "::ffff:10.1.0.1": 2, "10.1.0.7": 3, "2001:db8::1": 4, "10.2.3.4": 5}
    out = weir.replay(sources(*expected), [BY_SOURCE]).file()
    assert dict(zip(expected, out.column(AS))) == expected


def test_the_exporter_as_the_sole_address_matches_by_prefix(weir):
    csv_table(weir, "exporter,domain,asn", "198.51.100.0/24,1,1", "198.51.100.2,1,2",
              "198.51.100.0/24,2,3")
    senders = [("198.51.100.1", 1), ("198.51.100.2", 1), ("198.51.100.2", 2), ("203.0.113.1", 1)]
    out = weir.replay([flow(Exporter(address, domain=domain), n)
                       for n, (address, domain) in enumerate(senders)],
                      [enrich(["exporter", "domain"], [f"asn as {AS}"])]).file()
    assert [each[AS] for each in in_order(out)] == [1, 2, 3, 0]


def test_of_two_addresses_the_first_is_exact(weir):
    csv_table(weir, "src,dst,asn", "10.0.0.1,10.1.0.0/16,1", "10.0.0.2,10.0.0.0/8,2")
    out = weir.replay(records(*(
        {"sourceIPv4Address": f"10.0.0.{n}", "destinationIPv4Address": f"10.{m}.0.1"}
        for n, m in [(1, 1), (1, 2), (2, 1), (3, 1)])),
        [enrich(["src", "dst"], [f"asn as {AS}"])]).file()
    assert out.column(AS) == [1, 0, 2, 0]


def test_keys_of_other_types(weir):
    csv_table(weir, "rd,proto,mac,asn", "100:1,tcp,02:00:5e:10:00:01,1",
              "192.0.2.1:7,17,02-00-5E-10-00-01,2")
    first, second = bytes.fromhex("0000006400000001"), bytes.fromhex("0001c00002010007")
    template = Template(256, ("mplsVpnRouteDistinguisher", 8), "protocolIdentifier",
                        "sourceMacAddress")
    out = weir.replay(
        [Exporter().send(template, *((rd, proto, sflow.SOURCE_MAC)
                                     for rd in (first, second) for proto in (6, 17)))],
        [enrich(["rd as mplsVpnRouteDistinguisher", "proto", "mac as sourceMacAddress"],
                [f"asn as {AS}"])]).file()
    assert out.column(AS) == [1, 0, 0, 2]


def test_values_of_every_type_and_their_blanks(weir):
    weir.write("vendor.csv", "enterprise,id,name,type\n9,1,offset,signed16\n9,2,site,string\n")
    cases = [
        ("vlanId", "0x1bb", "01bb"), ("postOctetDeltaCount", str(2**64 - 1), "ff" * 8),
        ("protocolIdentifier", "udp", "11"), ("dot1qDEI", "true", "01"),
        ("samplingProbability", "1e-3", struct.pack("!d", 0.001).hex()),
        ("sourceMacAddress", "02-00-5e-10-00-01", "02005e100001"),
        ("flowStartSeconds", "2026-01-31T12:00:00Z", f"{1769860800:08x}"),
        ("flowEndMilliseconds", "1769860800500", f"{1769860800500:016x}"),
        ("mplsVpnRouteDistinguisher", "4200000000:9", "0002fa56ea000009"),
        ("applicationId", "0x03000050", "03000050"), ("offset", "-5", "fffb"),
        ("9/2", '"a, ""b"""', b'a, "b"'.hex()), ("interfaceName", "007", b"007".hex())]
    names, cells, expected = zip(*cases)
    csv_table(weir, ",".join(["flowId", *names]), ",".join(["1", *cells]))
    found, blank = weir.replay(records({"flowId": 1}, {"flowId": 2}),
                               [enrich("flowId", list(names))],
                               elements=["vendor.csv"]).file().flows
    assert tuple(each.hex() for each in found.raw[1:]) == expected
    # A boolean cannot be zero (RFC 7011 section 6.1.5).
    assert {name: value for name, value in zip(names, blank.raw[1:], strict=True)
            if any(value)} == {"dot1qDEI": b"\2"}


def test_communities_and_paths_become_lists(weir):
    lists = {
        "bgpSourceCommunityList": (
            "65000:1  65535:65281", "bgpCommunity", ["fde80001", "ffffff01"]),
        "bgpDestinationLargeCommunityList": (
            "4200000000:1:2", "bgpLargeCommunity", ["fa56ea000000000100000002"]),
        "bgpSourceExtendedCommunityList": (
            "0x0002fde800000001 0002fde800000002", "bgpExtendedCommunity",
            ["0002fde800000001", "0002fde800000002"]),
        "bgpDestinationAsPathList": (
            "64496 " * 70 + "4200000000", "bgpDestinationAsNumber",
            ["0000fbf0"] * 70 + ["fa56ea00"])}
    csv_table(weir, ",".join(["flowId", *lists]),
              ",".join(["1", *(cell for cell, _, _ in lists.values())]), "2,,,,")
    found, *blanks = weir.replay(records(*({"flowId": n} for n in (1, 2, 3))),
                                 [enrich("flowId", list(lists))]).file().flows
    for name, (_, element, values) in lists.items():
        assert members("basicList", found[name]) == [
            (element, bytes.fromhex(each)) for each in values]
        assert [members("basicList", each[name]) for each in blanks] == [[], []]
    assert found["bgpDestinationAsPathList"][0] == 4, "a path is ordered"
    dump = oracles.IpfixDump(weir.directory / "out.ipfix")
    assert (dump.column("flowId"), dump.warnings) == (["1", "2", "3"], "")
    assert str(0xfde80001) in dump.flows[0]


def test_an_empty_list_is_filled_in(weir):
    name, head = "bgpSourceCommunityList", b"\3" + struct.pack("!HH", 483, 4)
    csv_table(weir, f"flowId,{name}", "1,0:7")
    out = weir.replay(records(*({"flowId": 1, name: own} for own in (head, head + b"abcd"))),
                      [enrich("flowId", [name], overwrite=False)]).file()
    assert [each[5:] for each in out.column(name)] == [b"\0\0\0\7", b"abcd"]


def test_a_field_is_replaced_where_it_stands_and_options_pass(weir):
    csv_table(weir, "prefix,asn,vlanId", "10.0.0.0/8,4200000000,5")
    exporter, about = Exporter(), {"sourceIPv4Address": "10.0.0.1", AS: 1}
    out = weir.replay([options(exporter, **about), exporter.send(
        Template(256, (AS, 2), "sourceIPv4Address", "flowKeyIndicator"), (23456, "10.0.0.1", 2))],
        [enrich("prefix as src", ["vlanId", f"asn as {AS}"])]).file()
    assert list(out.flows[0].values().items()) == [
        (AS, 4200000000), ("sourceIPv4Address", "10.0.0.1"), ("flowKeyIndicator", 2), ("vlanId", 5)]
    assert [each.values() for each in out.options] == [about]


def test_netflow_sflow_and_packet_sections(weir):
    csv_table(weir, "prefix,asn", "10.1.2.0/24,4200000000")
    source, packet = {"sourceIPv4Address": "10.1.2.3"}, sflow.ipv4(6, sflow.tcp())
    weir.replay([
        Datagram(netflow.v5(source)),
        netflow.Exporter().send(netflow.Template(256, *source), source),
        Datagram(sflow.datagram(sflow.flow_sample(sflow.raw_header(packet, protocol=sflow.IPV4)))),
        flow(Exporter(port=9), 1, ipHeaderPacketSection=packet)], [BY_SOURCE]).file()
    assert oracles.tshark(weir.directory / "out.ipfix", "cflow.srcas") == {
        "cflow.srcas": ["4200000000"] * 4}


def test_later_steps_see_what_is_added(weir, lcores):
    csv_table(weir, "prefix,asn", "10.0.0.0/16,1", "10.1.0.0/16,2", "2001:db8::/32,3")
    weir.write("names.csv", "asn,VRFname\n1,red\n2,green\n3,red\n")
    datagrams, flows, _ = drawn_traffic(7, 500, {})
    red = Prefixes({ipaddress.ip_network(each): True for each in ("10.0.0.0/16", "2001:db8::/32")})
    names = enrich(f"asn as {AS}", ["VRFname"], "names.csv")
    out = weir.replay(datagrams, [BY_SOURCE, config.aggregate([AS]), names,
                                  config.select("VRFname == 'red'")], lcores).file()
    assert out.totals() == {**totals([each for each in flows if (
        address := address_of(each, "source")) and red.get(address)]), "records": 2}


def test_steps_that_read_one_file_keep_their_own_columns(weir):
    csv_table(weir, "prefix,asn,vlanId", "10.0.0.0/8,1,2", "11.0.0.0/8,3,4")
    pair = {"sourceIPv4Address": "10.0.0.1", "destinationIPv4Address": "11.0.0.1"}
    out = weir.replay(records(pair), [
        BY_SOURCE, enrich("prefix as dst", ["asn as bgpDestinationAsNumber"]),
        enrich("prefix as dst", ["vlanId"]), enrich("prefix as src", ["asn as VRFname"])]).file()
    assert out.values() == [
        {**pair, AS: 1, "bgpDestinationAsNumber": 3, "vlanId": 4, "VRFname": "1"}]


def test_a_rate_from_a_table_scales_later_sums(weir):
    csv_table(weir, "exporter,samplingInterval", "198.51.100.1,100")
    result = weir.replay([flow(Exporter(f"198.51.100.{n}"), n) for n in (1, 2)],
                         [enrich("exporter", ["samplingInterval"]), *BY_FLOW])
    assert rates_in(result.file()) == {1: 100, 2: 1}


def test_a_record_that_grows_too_long_is_counted(weir):
    csv_table(weir, "flowId,VRFname", "1," + "z" * 10_000)
    result = weir.replay(
        records(*({"flowId": 1, "httpRequestTarget": "y" * size} for size in (60_000, 50_000))),
        [enrich("flowId", ["VRFname"])])
    assert result.file().column("VRFname") == ["z" * 10_000]
    assert result.losses == {"pipelines.main.steps.1.enrich.oversize": 1}


@pytest.mark.slow
def test_a_full_internet_table_on_two_lcores(weir):
    rng = random.Random(8)
    # Each table has the numbers of its prefixes, and the bits that they leave to hosts.
    tables = [(4, 8, rng.sample(range(1 << 16, 224 << 16), 960_000)),
              (4, 16, rng.sample(range(1 << 8, 224 << 8), 40_000)),
              (6, 80, rng.sample(range(0x2a00 << 32, 0x2a10 << 32), 190_000)),
              (6, 96, rng.sample(range(0x2a00 << 16, 0x2a10 << 16), 10_000))]
    csv_table(weir, "prefix,asn",
              *(f"{n >> 16}.{n >> 8 & 255}.{n & 255}.0/24,{n % 70001 + 1}" for n in tables[0][2]),
              *(f"{n >> 8}.{n & 255}.0.0/16,{n % 70001 + 1}" for n in tables[1][2]),
              *(f"{n >> 32:x}:{n >> 16 & 65535:x}:{n & 65535:x}::/48,{n % 70001 + 1}"
                for n in tables[2][2]),
              *(f"{n >> 16:x}:{n & 65535:x}::/32,{n % 70001 + 1}" for n in tables[3][2]))
    known = [(version, hosts, set(numbers)) for version, hosts, numbers in tables]
    traffic, expected = [], []
    for at in range(80):
        version, hosts, numbers = tables[at % 4]
        probes = [(rng.choice(numbers) + rng.randrange(2) << hosts) + rng.getrandbits(hosts)
                  for _ in range(50)]
        template = Template(256, "flowId", f"sourceIPv{version}Address")
        traffic.append(Exporter(f"198.51.100.{at}").send(
            template, *enumerate(probes, len(expected))))
        expected += [next(((probe >> bits) % 70001 + 1 for family, bits, prefixes in known
                           if family == version and probe >> bits in prefixes), 0)
                     for probe in probes]
    result = weir.replay(traffic, [BY_SOURCE], 2)
    assert [each[AS] for each in in_order(result.file())] == expected
    assert result.step()["unmatched"] == expected.count(0) > 100

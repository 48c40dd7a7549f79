"""`enrich` from MaxMind databases, against MaxMind's own reader."""

import ipaddress
import random
import struct

import maxminddb
import pytest

from support import mmdb
from support.decoder import totals
from support.drawn_records import draw_number, drawn_traffic, in_order
from support.enrichment import (
    NO_KEY, Prefixes, address_of, draw_prefixes, enrich, fates, modelled, sources)
from support.mmdb import Typed
from support.step_errors import step_error

AS = "bgpSourceAsNumber"
ADD = [f"autonomous_system_number as {AS}", "country.iso_code as VRFname",
       "subdivisions.1.names.fr as interfaceName"]
SMALL = {"10.0.0.0/8": {"asn": 1}, "10.1.0.0/16": {"asn": 2}, "2001:db8::/32": {"asn": 3}}
SOUND = mmdb.database(SMALL, record_size=32)


def draw_entry(rng):
    """A record of the database, and the values that it gives."""
    entry, values = {"location": {"latitude": 1.5, "zones": [[], {}, True, b"z" * 40]}}, {}
    if rng.randrange(5):
        values["VRFname"] = rng.choice(["FR", "DE", "JP"])
        entry["country"] = {"iso": "no", "iso_code": values["VRFname"], "iso_code_3": "no"}
    names = [rng.choice(["Isère", "z" * 29, "z" * 300]) for _ in range(rng.randrange(4))]
    entry["subdivisions"] = [{"names": {"en": "no", "fr": each}} for each in names]
    if len(names) > 1:
        values["interfaceName"] = names[1]
    if rng.randrange(5):
        entry["autonomous_system_number"] = values[AS] = rng.getrandbits(rng.randrange(1, 33))
    return entry, values


def opened(weir, content):
    return maxminddb.open_database(str(weir.write("geo.mmdb", content)))


@pytest.mark.parametrize("version, record_size, gap, lcores", [
    (4, 24, 0, 1), (6, 24, 0, 2), (6, 28, 2**24, 1), (4, 28, 0, 2), (6, 32, 600_000, 2)])
def test_look_ups_match_the_model(weir, version, record_size, gap, lcores):
    rng = random.Random(record_size)
    entries = {each: draw_entry(rng) for each in draw_prefixes(rng, 300)
               if each.version <= version and int(each.network_address)}
    table = Prefixes(entries)
    datagrams, flows, _ = drawn_traffic(version, 500, {AS: draw_number})
    rows = []
    with opened(weir, mmdb.database({prefix: entry for prefix, (entry, _) in entries.items()},
                                    version, record_size, gap)) as reader:
        for address in (address_of(each, "source") for each in flows):
            entry, values = address and table.get(address) or (None, None)
            if address and address.version <= version:
                assert reader.get(address) == entry
            rows.append(values if address else NO_KEY)
    expected, counted = modelled(flows, rows, [AS, "VRFname", "interfaceName"])
    result = weir.replay(datagrams, [enrich("src", ADD, "geo.mmdb")], lcores)
    out = result.file()
    assert in_order(out) == expected
    assert fates(result) == counted and counted["matched"] > 50 and counted["unmatched"] > 10
    assert out.totals() == totals(flows)


@pytest.mark.parametrize("networks, expected", [
    (SMALL, {"10.1.2.3": 2, "10.2.0.0": 1, "11.0.0.0": 0, "::ffff:10.1.2.3": 2,
             "2001:db8::1": 3, "2001:db9::": 0}),
    ({"::/8": {"asn": 4}}, {"10.1.2.3": 4, "1::": 4, "100::": 0}),
    ({"2001:db8::1/128": {"asn": 5}}, {"10.1.2.3": 0, "2001:db8::1": 5, "2001:db8::": 0})],
    ids=["mapped", "IPv4 within a short prefix", "no IPv4"])
def test_ipv4_within_an_ipv6_database(weir, networks, expected):
    with opened(weir, mmdb.database(networks)) as reader:
        assert {each: (reader.get(ipaddress.ip_address(each)) or {"asn": 0})["asn"]
                for each in expected} == expected
    out = weir.replay(sources(*expected), [enrich("src", [f"asn as {AS}"], "geo.mmdb")]).file()
    assert dict(zip(expected, out.column(AS))) == expected


def test_values_of_every_type(weir):
    cases = {
        "vlanId": (Typed(mmdb.UINT16, 443), 443, b"\1\xbb"),
        "flowId": (Typed(mmdb.UINT64, 2**64 - 1), 2**64 - 1, b"\xff" * 8),
        "mibObjectValueInteger": (-5, -5, struct.pack("!i", -5)),
        "absoluteError": (-33.8688, -33.8688, struct.pack("!d", -33.8688)),
        "relativeError": (Typed(mmdb.FLOAT, 0.5), 0.5, struct.pack("!d", 0.5)),
        "dot1qDEI": (True, True, b"\1"), "dot1qCustomerDEI": (False, False, b"\2"),
        "applicationId": (b"\3\0\0P", b"\3\0\0P", b"\3\0\0P"), "VRFname": (64496, 64496, b"64496"),
        AS: ("64496", "64496", struct.pack("!I", 64496)),
        "ipNextHopIPv4Address": ("10.0.0.9", "10.0.0.9", b"\x0a\0\0\x09")}
    entry = {"long": "z" * 70_000, "wide": Typed(mmdb.UINT128, 2**100),
             **{name: given for name, (given, _, _) in cases.items()}}
    with opened(weir, mmdb.database({"10.0.0.0/8": entry})) as reader:
        assert reader.get("10.0.0.1") == {
            **entry, "wide": 2**100, **{name: cases[name][1] for name in cases}}
    record, = weir.replay(sources("10.0.0.1"),
                          [enrich("src", list(cases), "geo.mmdb")]).file().flows
    assert dict(zip(cases, record.raw[1:])) == {name: cases[name][2] for name in cases}


def with_last_value(octets):
    """A database whose one record is a map of "asn" to these octets."""
    return mmdb.database({"10.0.0.0/8": {"asn": "xyz"}}).replace(b"\x43xyz", octets.ljust(4, b"\0"))


@pytest.mark.parametrize("content", [
    SOUND[:len(SOUND) // 2], SOUND[:-20], SOUND[len(SOUND) // 2:], b"\x1f\x8b\x08" + bytes(99),
    mmdb.database(SMALL, node_count=2**31), mmdb.database(SMALL, record_size=20),
    mmdb.database(SMALL, binary_format_major_version=Typed(mmdb.UINT16, 3)),
    b"\x7f\xff\xff\xff" + SOUND[4:], with_last_value(mmdb.pointer(2000)),
    with_last_value(mmdb.pointer(5)), with_last_value(b"\x5f\xff\xff\xff")],
    ids=["cut", "cut in the metadata", "no start", "compressed", "too many nodes", "record size",
         "version", "a record beyond the end", "a pointer beyond the end", "a pointer to itself",
         "a string beyond the end"])
def test_a_damaged_database_is_refused(weir, content):
    weir.write("geo.mmdb", content)
    assert "geo.mmdb" in step_error(
        weir, "enrich", 'file = "geo.mmdb"', 'match = "src"', 'add = ["asn as VRFname"]')


@pytest.mark.parametrize("match, add, cause", [
    ('["src", "dst"]', "asn as vlanId", "one address"), ('"vlanId"', "asn as vlanId", "address"),
    ('"src"', "ans as vlanId", "ans"), ('"src"', "asn as ipTTL", "64496"),
    ('"src"', "country as VRFname", "country")],
    ids=["two addresses", "no address", "a path that no record has", "too large", "a map"])
def test_mistakes(weir, match, add, cause):
    weir.write("geo.mmdb", mmdb.database({"10.0.0.0/8": {"asn": 64496, "country": {"a": "b"}}}))
    assert cause in step_error(
        weir, "enrich", 'file = "geo.mmdb"', f"match = {match}", f'add = ["{add}"]')

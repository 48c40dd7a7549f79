"""The methods of `anonymize` for IP and MAC addresses."""

import csv
import ipaddress
import random
import re

import pytest

from support import config, elements, netflow, oracles, sflow
from support.anonymity import KEY, OTHER_KEY, hidden, hidden_octets, keyed, keyless
from support.capture import Datagram
from support.cryptopan import CryptoPan
from support.decoder import bag, totals
from support.drawn_records import (
    draw_ipv4, draw_ipv6, draw_number, drawn_traffic, in_order, unmapped)
from support.ipfix import Exporter, Template
from support.paths import CORPUS, needs
from support.sampled import flow
from support.traffic import random_traffic

SPEC = CORPUS.parent / "spec"
SOURCES = {4: "sourceIPv4Address", 6: "sourceMacAddress", 16: "sourceIPv6Address"}
INTERNAL = ["10.1.0.0/16", "172.16.0.128/25", "2001:db8:2::/47"]
MAC = bytes.fromhex("00005e123456")
DRAWS = {
    "ipNextHopIPv4Address": draw_ipv4, "bgpNextHopIPv6Address": draw_ipv6,
    "postNATSourceIPv4Address": draw_ipv4, "sourceIPv6Prefix": draw_ipv6,
    "sourceTransportPort": draw_number, "ingressInterface": draw_number,
    "userName": lambda rng: "alice", "9/1": lambda rng: rng.randbytes(rng.randrange(9)),
    "interfaceName": lambda rng: rng.choice(["", "eth0"])}


def images(weir, addresses, step, lcores=None):
    """What becomes of each address. They are octets, and come from several exporters."""
    traffic = []
    for size, name in SOURCES.items():
        records = [(n, each) for n, each in enumerate(addresses) if len(each) == size]
        traffic += [Exporter(f"198.51.100.{at // 50 % 4 + 1}", domain=at + size).send(
            Template(256, "flowId", name), *records[at:at + 50])
            for at in range(0, len(records), 50)]
    flows = weir.replay(traffic, [step], lcores).file().flows
    assert len(flows) == len(addresses)
    return [each.raw[1] for each in sorted(flows, key=lambda each: each["flowId"])]


def modelled(record, method_for):
    expected = {}
    for name, value in record.items():
        if elements.type_of(name) in ("ipv4Address", "ipv6Address"):
            if (method := method_for(value)) != "remove":
                expected[name] = hidden(value, method)
        elif name not in ("userName", "9/1"):
            expected[name] = value
    return expected


def is_internal(address):
    return any(unmapped(address) in ipaddress.ip_network(each) for each in INTERNAL)


@pytest.fixture(scope="module")
def traffic():
    return drawn_traffic(1, 600, DRAWS)[:2]


@needs(SPEC)
def test_the_published_pairs(weir):
    text = (SPEC / "cryptopan-vectors.csv").read_text()
    key = bytes.fromhex(re.search(r"key_hex=(\w+)", text)[1])
    rows = list(csv.DictReader(line for line in text.splitlines() if not line.startswith("#")))
    raw, expected = ([sflow.packed(row[column]) for row in rows]
                     for column in ("raw", "anonymized"))
    assert len(rows) == 75
    assert list(map(CryptoPan(key), raw)) == expected
    assert images(weir, raw, keyed(weir, key)) == expected


def test_cryptopan_matches_the_model(weir, lcores):
    datagrams, flows, _ = drawn_traffic(10 + lcores, 1500, DRAWS)
    result = weir.replay(datagrams, [keyed(weir)], lcores)
    out = result.file()
    assert in_order(out) == [modelled(each, lambda _: "cryptopan") for each in flows]
    assert (out.totals(), result.losses) == (totals(flows), {})


@pytest.mark.parametrize("method", [
    "truncate", "truncate/21/67", "truncate/0/0", "truncate/32/128", "reverse_truncate",
    "reverse_truncate/13/65", "remove", "keep"])
def test_methods_without_a_key_match_the_model(weir, traffic, method):
    datagrams, flows = traffic
    out = weir.replay(datagrams, [keyless(addresses=method)]).file()
    assert in_order(out) == [modelled(each, lambda _: method) for each in flows]


@pytest.mark.parametrize("outer, inner", [("cryptopan", "reverse_truncate"), ("keep", "cryptopan")])
def test_the_perimeter_matches_the_model(weir, traffic, outer, inner, lcores):
    datagrams, flows = traffic
    out = weir.replay(datagrams, [keyed(
        weir, addresses=outer, internal=INTERNAL, internal_addresses=inner)], lcores).file()
    assert in_order(out) == [
        modelled(each, lambda address: inner if is_internal(address) else outer) for each in flows]
    assert out.totals() == totals(flows)


def test_the_dpdk_path_matches_the_model(weir):
    datagrams, flows = random_traffic(500)
    out = weir.bench(config.on_port([keyed(weir)]), datagrams, 2).sent()
    assert bag(out.flows) == bag(modelled(each, lambda _: "cryptopan") for each in flows)


def test_cryptopan_at_every_bit_and_for_repeated_addresses(weir):
    addresses = [(base ^ 1 << bit).to_bytes(size, "big") for size in (4, 16)
                 for base in (0, 256**size - 1) for bit in range(8 * size)] * 2
    assert images(weir, addresses, keyed(weir)) == list(map(hidden_octets, addresses))


def test_permutation_is_one_to_one_keyed_and_stable(weir):
    addresses = [head + n.to_bytes(2, "big") for n in range(700)
                 for head in (b"\x0a\x01", MAC[:4], sflow.packed("2001:db8::")[:14])]

    def permuted(key, lcores=None):
        return images(weir, addresses, keyed(weir, key, addresses="permute", macs="permute"),
                      lcores)

    found = permuted(KEY)
    assert len(set(found)) == len(addresses) and not set(found) & set(addresses)
    for size in SOURCES:
        assert len({each[0] for each in found if len(each) == size}) > 200, "prefixes survive"
    assert permuted(KEY, 2) == found
    assert not set(permuted(OTHER_KEY)) & set(found)


def test_permutation_keeps_zeros_and_treats_mapped_addresses_as_ipv4(weir):
    zeros = [bytes(size) for size in SOURCES]
    plain, mapped, *rest = images(
        weir, [sflow.packed("10.1.2.3"), sflow.packed("::ffff:10.1.2.3"), *zeros],
        keyed(weir, addresses="permute", macs="permute"))
    assert (mapped, rest) == (sflow.packed("::ffff:0:0")[:12] + plain, zeros)


def test_macs_with_a_key_are_permuted_in_two_halves(weir):
    rng = random.Random(1)
    macs = [vendor + node for vendor in [rng.randbytes(3) for _ in range(20)]
            for node in [bytes([0, 0, n]) for n in range(1, 30)]]
    *found, zero = images(weir, macs + [bytes(6)], keyed(weir))
    vendors = {(old[:3], new[:3]) for old, new in zip(macs, found)}
    assert len(vendors) == len({new for _, new in vendors}) == 20
    assert len(set(found)) == len(macs) and zero == bytes(6)
    assert all(old[:3] != new[:3] and old[3:] != new[3:] for old, new in zip(macs, found))
    assert images(weir, macs, keyed(weir, macs="structured", addresses="keep")) == found
    assert not set(images(weir, macs, keyed(weir, OTHER_KEY))) & set(found)


@pytest.mark.parametrize("method, expected", [
    (None, None), ("remove", None), ("keep", "00005e123456"), ("truncate", "00005e000000"),
    ("truncate/36", "00005e123000"), ("reverse_truncate", "000000123456"),
    ("reverse_truncate/12", "000000000456")])
def test_macs_without_a_key(weir, method, expected):
    names = ("sourceMacAddress", "postDestinationMacAddress", "staMacAddress", "29305/56")
    template = Template(256, "flowId", *((name, 6) for name in names))
    record, = weir.replay([Exporter().send(template, [1] + [MAC] * 4)],
                          [keyless(**{"macs": method} if method else {})]).file().flows
    assert [each.hex() for each in record.raw[1:]] == ([expected] * 4 if expected else [])


def test_every_element_of_an_address_type_and_its_reverse(weir):
    fields = [(name, size) for number in range(1, 600)
              for kind, size in (("ipv4Address", 4), ("ipv6Address", 16))
              if elements.type_of(elements.name_of(0, number)) == kind
              for name in (elements.name_of(0, number), f"29305/{number}")]
    values = [bytes([n + 1]) * size for n, (_, size) in enumerate(fields)]
    record, = weir.replay([Exporter().send(Template(256, *fields), values)],
                          [keyed(weir)]).file().flows
    assert len(fields) >= 60 and record.layout.fields == tuple(fields)
    assert record.raw == list(map(hidden_octets, values))


def test_netflow_and_sflow(weir):
    pair = {"sourceIPv4Address": "10.1.2.3", "destinationIPv4Address": "10.4.5.6",
            "ipNextHopIPv4Address": "10.7.8.9"}
    header = sflow.raw_header(sflow.ethernet(0x0800, sflow.ipv4(6, sflow.tcp())))
    out = weir.replay([
        Datagram(netflow.v5(pair)),
        netflow.Exporter().send(netflow.Template(256, *pair), pair),
        Datagram(sflow.datagram(sflow.flow_sample(header, sflow.router_data("10.7.8.9", 8, 8))))],
        [keyed(weir, macs="truncate")]).file()
    for name, address in pair.items():
        assert out.column(name) == [hidden(address)] * 3
    assert out.column("sourceMacAddress") == [sflow.SOURCE_MAC[:3] + bytes(3)]
    assert [out.origin_of(each)[0] for each in out.flows] == [
        hidden(each) for each in ("198.51.100.1", "198.51.100.1", "203.0.113.1")]


def test_independent_decoders_read_the_addresses_and_the_declarations(weir):
    weir.replay([flow(Exporter(), 1, sourceIPv4Address="10.1.2.3",
                      destinationIPv6Address="2001:db8::1")], [keyed(weir)],
                output={"origin": "none"})
    path = weir.directory / "out.ipfix"
    assert list(oracles.tshark(
        path, "cflow.srcaddr", "cflow.dstaddrv6", "cflow.anonymization_technique",
        "_ws.expert.message").values()) == [
            [hidden("10.1.2.3")], [hidden("2001:db8::1")], ["6", "6"], []]
    dump = oracles.IpfixDump(path)
    assert dump.column("sourceIPv4Address") == [hidden("10.1.2.3")]
    assert (len(dump.options), dump.warnings) == (2, "")

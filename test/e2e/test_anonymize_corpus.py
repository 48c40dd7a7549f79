"""No address in the export of real devices comes through `anonymize`."""

import json

import pytest

from support import capture, config, sflow
from support.anonymity import hidden, hidden_octets, keyed
from support.ipfix import Exporter, Template
from support.leaks import addresses_in, leaks, written_in
from support.list_values import basic_list, kind_of, leaves
from support.paths import CORPUS, needs
from support.sampled import flow, options

CASES = {case["name"]: CORPUS / case["file"] for case in json.loads(
    (CORPUS / "expected.json").read_text())["cases"]} if CORPUS.is_dir() else {}
OUTPUTS = {"plain": "options", "out": "options", "fields": "fields"}


def ip_fields(record):
    return [(name, octets) for (name, _), octets in zip(record.layout.fields, record.raw)
            if (kind_of(name), len(octets)) in (("ipv4Address", 4), ("ipv6Address", 16))]


@needs(CORPUS)
@pytest.mark.parametrize("name", CASES or ["absent"])
def test_no_original_address_is_left(weir, name):
    path = CASES[name]
    result = weir.run({
        "inputs": [{"name": "in", "url": f"file:{path}"}],
        "outputs": [{**config.file_link(each), "origin": mode} for each, mode in OUTPUTS.items()],
        "pipelines": [config.pipeline("relay", ["in"], ["plain"]),
                      config.pipeline("main", ["in"], ["out", "fields"], [keyed(weir)])]})
    plain, out, with_fields = map(result.file, OUTPUTS)
    shown = addresses_in(plain)
    originals = shown | {sflow.packed(end[0]) for each in (
        capture.read_pcap(path) if path.suffix == ".pcap" else []) for end in each[1:3]}
    assert shown and {address for _, address in leaks(plain, originals)} >= shown

    assert leaks(out, originals) == leaks(with_fields, originals) == set()
    written = (weir.directory / "out.ipfix").read_bytes()
    assert written_in(written) & originals == set()
    assert [each for each in originals if len(set(each)) > 4 and each in written] == []

    assert out.totals() == plain.totals()
    assert sorted(map(ip_fields, out.flows)) == sorted(
        [(name, hidden_octets(octets)) for name, octets in ip_fields(each)] for each in plain.flows)
    assert not [name for each in out.flows + out.options for name, _ in leaves(each)
                if name.endswith(("PacketSection", "FrameSection")) or (
                    "/" in name and not name.startswith("29305/"))]


def test_the_search_finds_an_address_in_each_hiding_place(weir):
    v4, v6, mac = sflow.packed("10.11.12.13"), sflow.packed("2001:db8::77"), sflow.SOURCE_MAC
    inner, exporter = Template(300, "basicList"), Exporter(domain=int.from_bytes(v4, "big"))
    traffic = [
        exporter.send(inner), options(exporter, exportingProcessId=v4, samplerName="2001:DB8::77"),
        flow(exporter, 1, sourceIPv6Address="::ffff:10.11.12.13", staMacAddress=mac,
             destinationIPv6Address="fe80::5eff:fe10:1", interfaceName="02-00-5e-10-00-01",
             httpRequestHost="10.11.12.13:80", ipPayloadPacketSection=b"abc" + v6,
             subTemplateList=inner.sub_list((basic_list("srhSegmentIPv6", v6),)))]
    sender = sflow.packed(exporter.source[0])
    assert leaks(weir.replay(traffic).file(), {v4, v6, mac, sender}) == {
        ("header", v4), ("observationDomainId", v4), ("originalObservationDomainId", v4),
        ("exportingProcessId", v4), ("sourceIPv6Address", v4), ("httpRequestHost", v4),
        ("samplerName", v6), ("ipPayloadPacketSection", v6), ("srhSegmentIPv6", v6),
        ("staMacAddress", mac), ("destinationIPv6Address", mac), ("interfaceName", mac),
        ("originalExporterIPv4Address", sender), ("exporterIPv4Address", sender)}
    assert leaks(weir.replay(traffic, [keyed(weir)]).file(), {v4, v6, mac, sender}) == set()


def test_the_search_is_not_misled_by_chance(weir):
    addresses = ["10.11.12.13", hidden("10.11.12.13"), "0.0.0.5"]
    template = Template(256, "sourceIPv4Address", ("octetDeltaCount", 4), "ingressInterface")
    out = weir.replay([Exporter().send(template, *(
        (each, sflow.packed(each), 5) for each in addresses))], [keyed(weir)]).file()
    assert addresses[1] in out.column("sourceIPv4Address")
    assert leaks(out, set(map(sflow.packed, addresses))) == set()

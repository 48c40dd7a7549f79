"""Anonymization Records (RFC 6235)."""

import pytest

from support import config, elements, sflow
from support.anonymity import (
    BINNING, OFFSET, PERIMETER, PERMUTATION, REVERSE_TRUNCATION, STABLE, STRUCTURED, TRUNCATION,
    declared, hidden, is_declaration, keyed, keyless)
from support.drawn_records import draw_ipv4, drawn_traffic
from support.ipfix import Exporter, Template
from support.sampled import flow


def declarations(weir, step, **fields):
    out = weir.replay([flow(Exporter(), 1, **fields)], [step]).file()
    return declared(out, out.flows[0])


@pytest.mark.parametrize("addresses, macs, technique", [
    ("cryptopan", "structured", STRUCTURED), ("permute", "permute", PERMUTATION),
    ("truncate", "truncate", TRUNCATION),
    ("reverse_truncate", "reverse_truncate", REVERSE_TRUNCATION), ("keep", "remove", None)])
def test_each_method_is_declared(weir, addresses, macs, technique):
    fields = {"sourceIPv4Address": "10.1.2.3", "ipNextHopIPv6Address": "2001:db8::1",
              "sourceMacAddress": sflow.SOURCE_MAC}
    assert declarations(weir, keyed(weir, addresses=addresses, macs=macs), **fields) == (
        dict.fromkeys(fields, (technique, STABLE)) if technique else {})


@pytest.mark.parametrize("settings, expected", [
    ({"ports": 1024, "counters": [1, 10], "keep": ["packetDeltaCount"]},
     {"sourceTransportPort": BINNING, "octetDeltaCount": BINNING, "29305/1": BINNING}),
    ({"time_precision": "1s"}, {"flowStartSeconds": TRUNCATION}),
    ({"time_offset": "-30d"}, {"flowStartMilliseconds": OFFSET})], ids=str)
def test_bins_and_times_are_declared(weir, settings, expected):
    out = weir.replay([Exporter().send(Template(
        256, "sourceTransportPort", "octetDeltaCount", "packetDeltaCount", ("29305/1", 8),
        "flowStartMilliseconds", "userName"), (1, 2, 3, 4, 10**12, "alice"))],
        [keyless(**settings)]).file()
    assert declared(out, out.flows[0]) == {name: (each, STABLE) for name, each in expected.items()}


@pytest.mark.parametrize("inner, technique, of_others", [
    ("reverse_truncate", REVERSE_TRUNCATION, 0), ("keep", 1, 0), ("truncate/8/8", TRUNCATION, 2)])
def test_the_perimeter_is_declared(weir, inner, technique, of_others):
    found = declarations(
        weir, keyless(internal=["10.1.0.0/16"], internal_addresses=inner),
        sourceIPv4Address="10.1.2.3", destinationIPv4Address="10.9.9.9",
        ipNextHopIPv4Address="10.1.0.1")
    assert found == {"sourceIPv4Address": (TRUNCATION, STABLE | PERIMETER),
                     "destinationIPv4Address": (technique, STABLE | PERIMETER),
                     "ipNextHopIPv4Address": (of_others, STABLE)}


def test_declarations_precede_the_data_of_each_template_in_each_domain(weir, lcores):
    datagrams, _, _ = drawn_traffic(2, 500, {"ipNextHopIPv4Address": draw_ipv4})
    out = weir.replay(datagrams, [keyed(weir)], lcores).file()
    known = {}
    for record in (each for message in out.messages for each in message.records):
        if is_declaration(record):
            assert [name for name, _ in record.layout.fields[:2]] == [
                "templateId", "informationElementId"] and record.layout.scope >= 2
            assert record["templateId"] in record.templates
            known.setdefault((record.domain, record["templateId"]), set()).add(
                elements.name_of(0, record["informationElementId"]))
        elif not record.layout.scope:
            assert known.get((record.domain, record.template_id), set()) - {
                "httpRequestTarget"} == {name for name, _ in record.layout.fields if "IPv" in name}


def test_an_element_that_repeats_is_hidden_each_time(weir):
    template = Template(256, "flowId", "sourceIPv4Address", "sourceIPv4Address")
    out = weir.replay([Exporter().send(template, (1, "10.0.0.1", "10.9.0.2"))], [keyed(weir)],
                      output={"origin": "none"}).file()
    assert out.flows[0].raw[1:] == [sflow.packed(hidden(each)) for each in ("10.0.0.1", "10.9.0.2")]
    assert declared(out, out.flows[0]) == {"sourceIPv4Address": (STRUCTURED, STABLE)}


@pytest.mark.parametrize("later", [
    config.select("has flowId"), {"modify": {"remove": ["packetDeltaCount"]}},
    config.aggregate(["sourceIPv4Address"])], ids=["select", "modify", "aggregate"])
def test_declarations_outlast_later_steps(weir, later):
    out = weir.replay([flow(Exporter(), 1, sourceIPv4Address="10.1.2.3")],
                      [keyed(weir), later]).file()
    assert out.column("sourceIPv4Address") == [hidden("10.1.2.3")]
    assert declared(out, out.flows[0]) == {"sourceIPv4Address": (STRUCTURED, STABLE)}


def test_aggregates_are_hidden_and_declared(weir, lcores):
    traffic = [flow(Exporter(f"198.51.100.{n}"), n, sourceIPv4Address="10.1.2.3") for n in range(9)]
    out = weir.replay(traffic, [config.aggregate(["sourceIPv4Address"]), keyed(weir)],
                      lcores).file()
    assert [(each["sourceIPv4Address"], each["packetDeltaCount"]) for each in out.flows] == [
        (hidden("10.1.2.3"), 54)]
    assert declared(out, out.flows[0]) == {"sourceIPv4Address": (STRUCTURED, STABLE)}


def test_declarations_are_repeated_over_udp(weir, loop):
    running = weir.start(loop.settings([keyed(weir)], options_refresh="20ms"))

    def repeated(stream):
        loop.send_small(1)
        return stream.flows and sum(
            each["templateId"] == stream.flows[0].template_id for each in stream.options) >= 3

    loop.collector.wait_until(repeated, "three Anonymization Records")
    out = running.stop().confirm(loop.collector.drain())
    assert set(out.column("sourceIPv4Address")) == {hidden("10.0.0.1")}
    assert out.origin_of(out.flows[0]) == (hidden("127.0.0.1"), 0, 1)

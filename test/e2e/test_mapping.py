"""Template Mapping and outgoing domains (RFC 7119 sections 4.1 and 6)."""

import random
import struct
from collections import Counter

from support import capture, config
from support.decoder import bag
from support.ipfix import EPOCH, Exporter, Template, make_set, message
from support.traffic import SMALL, small

SWAPPED = Template(256, "packetDeltaCount", "octetDeltaCount", "destinationIPv4Address")
PORTS = Template(300, "sourceTransportPort", "destinationTransportPort")
AS_NUMBER = Template(300, "bgpSourceAsNumber")


def test_one_id_from_several_exporters_ports_and_domains(weir, lcores):
    sessions = [("198.51.100.1", 50000, 7), ("198.51.100.2", 50000, 7), ("198.51.100.1", 50001, 7),
                ("198.51.100.1", 50000, 8), ("2001:db8::1", 50000, 7)]
    exporters = [Exporter(*each) for each in sessions]
    exporters[-1].destination = ("2001:db8::100", 4739)
    templates = [Template(256, ("octetDeltaCount", size), ("packetDeltaCount", 8 - size))
                 for size in range(1, 6)]
    datagrams = [exporters[n].send(templates[n], (n, turn)) for turn in range(3) for n in range(5)]

    out = weir.replay(datagrams, lcores=lcores).file()
    assert sorted((out.origin_of(record), *record.values().values()) for record in out.flows) == (
        sorted((sessions[n], n, turn) for turn in range(3) for n in range(5)))
    domains = {out.origin_of(record): record.domain for record in out.flows}
    assert len(set(domains.values())) == len(out.origins) == 5
    assert (domains[sessions[0]], domains[sessions[3]]) == (7, 8)


def test_a_template_serves_only_its_own_session(weir):
    strangers = [Exporter(address="198.51.100.2"), Exporter(port=50001), Exporter(domain=2),
                 Exporter(to=("192.0.2.100", 4740))]
    result = weir.replay([Exporter().send(SMALL, *small(1))]
                         + [each.send_sets(SMALL.data(*small(2))) for each in strangers])
    assert result.file().column("octetDeltaCount") == [1]
    assert result.losses == {"inputs.in.sets_without_template": 4}


def test_one_sender_on_two_inputs_is_two_sessions(weir):
    weir.write("a", capture.pcap([Exporter().send(SMALL, *small(1))]))
    second = Exporter()
    weir.write("b", capture.pcap([second.send_bare(SMALL, *small(9)),
                                  second.send(PORTS, (5, 6))]))
    result = weir.run({"inputs": [{"name": each, "url": f"file:{each}"} for each in "ab"],
                       "outputs": [config.file_link("out")],
                       "pipelines": [config.pipeline("main", ["a", "b"], ["out"])]})
    out = result.file()
    assert (out.column("octetDeltaCount"), out.column("sourceTransportPort")) == ([1], [5])
    assert len({record.domain for record in out.flows}) == 2
    assert result.losses == {"inputs.b.sets_without_template": 1}


def test_a_redefined_template_gets_another_id(weir):
    exporter = Exporter()
    result = weir.replay([exporter.send(SMALL, *small(1)),
                          exporter.send(SWAPPED, (9, 2, "10.0.0.2")),
                          exporter.send(SMALL, *small(3))])
    out = result.file()
    assert out.column("octetDeltaCount") == [1, 2, 3]
    assert out.flows[0].template_id == 256 != out.flows[1].template_id
    assert result.input["templates_changed"] == 2


def test_redefinition_within_a_message(weir):
    out = weir.replay([Exporter().send_sets(
        SMALL.definition(), SMALL.data(*small(1)),
        SWAPPED.definition(), SWAPPED.data((9, 2, "10.0.0.2")))]).file()
    assert out.column("octetDeltaCount") == [1, 2]


def test_withdrawal_in_a_file(weir):
    result = weir.replay(b"".join([
        message(SMALL.definition(), PORTS.definition(), SMALL.data(*small(1))),
        message(SMALL.withdrawal(), SMALL.data(*small(2)), PORTS.data((5, 6)), sequence=1),
        message(SWAPPED.definition(), SWAPPED.data((9, 3, "10.0.0.2")), sequence=3),
        message(make_set(2, struct.pack("!HH", 2, 0)), PORTS.data((7, 8)), sequence=4),
    ]))
    out = result.file()
    assert (out.column("octetDeltaCount"), out.column("sourceTransportPort")) == ([1, 3], [5])
    assert result.input["templates_withdrawn"] == 3
    assert result.input["sets_without_template"] == 2


def test_withdrawal_over_udp_is_ignored(weir):
    exporter = Exporter()
    result = weir.replay([exporter.send(SMALL), exporter.send_sets(SMALL.withdrawal()),
                          exporter.send(SMALL, *small(1))])
    assert result.file().column("octetDeltaCount") == [1]
    assert result.input["withdrawals_ignored"] == 1


def test_domain_0_is_kept_for_aggregates(weir):
    settings = config.simple()
    settings["pipelines"].append(config.pipeline(
        "sums", ["in"], ["out"], [config.aggregate(["src"])]))
    weir.write("input", message(SMALL.definition(), SMALL.data(*small(1, 2)), domain=0))
    out = weir.run(settings).file()
    assert {record["octetDeltaCount"]: record.domain == 0 for record in out.flows} == {
        1: False, 2: False, 3: True}
    assert out.origin_of(out.flows[0]) == (None, None, 0)


def test_an_aggregate_of_several_domains_is_in_domain_0(weir, lcores):
    exporters = [Exporter(domain=1), Exporter(domain=2), Exporter("198.51.100.2", domain=3)]
    out = weir.replay([each.send(SMALL, *small(10**n)) for n, each in enumerate(exporters)],
                      [config.aggregate(["src"])], lcores).file()
    assert [(each.domain, each["octetDeltaCount"]) for each in out.flows] == [(0, 111)]


def test_origin_none_adds_no_record(weir):
    out = weir.replay([Exporter(f"198.51.100.{n}").send(SMALL, *small(n)) for n in (1, 2)],
                      output={"origin": "none"}).file()
    assert out.origins == out.options == []
    assert len({record.domain for record in out.flows}) == 2


def test_ids_in_scopes_are_translated(weir):
    about = Template(400, "observationDomainId", "templateId", "flowKeyIndicator", scope=2)
    exporter = Exporter(domain=0)
    out = weir.replay([exporter.send(SMALL, *small(1)),
                       exporter.send(SWAPPED, (9, 2, "10.0.0.2")),
                       exporter.send(about, (0, 256, 4))]).file()
    described = out.flows[1]
    assert (described.domain, described.template_id) != (0, 256)
    assert [record.values() for record in out.options] == [{
        "observationDomainId": described.domain, "templateId": described.template_id,
        "flowKeyIndicator": 4}]


def test_ids_in_lists_are_translated_at_any_depth(weir):
    middle = Template(301, "subTemplateList")
    outer = Template(302, "octetDeltaCount", "subTemplateMultiList")
    exporter = Exporter()

    def flow(inner, record):
        return 1, b"\3" + inner.data(record) + middle.data((inner.sub_list(record),))

    result = weir.replay([
        exporter.send(middle), exporter.send(PORTS), exporter.send(outer, flow(PORTS, (1, 2))),
        exporter.send(AS_NUMBER), exporter.send(outer, flow(AS_NUMBER, (64496,)))])
    expected = [{"sourceTransportPort": 1, "destinationTransportPort": 2},
                {"bgpSourceAsNumber": 64496}]
    for record, values in zip(result.file().flows, expected, strict=True):
        direct, wrapper = record.nested("subTemplateMultiList")
        assert direct.values() == wrapper.nested("subTemplateList")[0].values() == values
    assert result.losses == {}


def test_an_exporter_may_use_the_id_of_the_origin_record(weir):
    exporter = Exporter()
    first = weir.replay([Exporter().send(SMALL, *small(1))]).file()
    rival = Template(first.origins[0].template_id, "octetDeltaCount")
    out = weir.replay([exporter.send(SMALL, *small(1)), exporter.send(rival, (2,))]).file()
    assert out.column("octetDeltaCount") == [1, 2]


def test_random_redefinitions_never_mix_records_up(weir, lcores):
    rng = random.Random(7)
    names = ["octetDeltaCount", "packetDeltaCount", "flowId", "ingressInterface", "lineCardId"]
    exporters = [Exporter(f"198.51.100.{n % 4 + 1}", 50000 + n % 3, n % 2) for n in range(12)]
    datagrams, expected = [], Counter()
    for turn in range(1500):
        exporter, template_id = rng.choice(exporters), rng.choice([256, 257, 60000, 60001, 65535])
        template = exporter.defined.get(template_id)
        if template is None or rng.random() < 0.3:
            template = Template(template_id, *((name, rng.choice([2, 4]))
                                               for name in rng.sample(names, rng.randint(1, 5))))
        records = [{name: rng.randrange(65536) for name, _ in template.fields} for _ in range(3)]
        datagrams.append(exporter.send(template, *records, time=EPOCH + turn / 100))
        expected += bag({**each, "from": (*exporter.source, exporter.domain)} for each in records)

    out = weir.replay(datagrams, lcores=lcores).file()
    assert bag({**each.values(), "from": out.origin_of(each)} for each in out.flows) == expected


def test_ids_are_taken_back_when_an_exporter_never_stops_redefining(weir):
    exporter = Exporter()
    templates = [Template(256, "octetDeltaCount", (f"{n}/1", 1)) for n in range(1, 4501)]
    sent = templates + templates[:50]
    result = weir.replay([exporter.send(each, (n, 0)) for n, each in enumerate(sent)])
    found = [(record.layout.fields, record["octetDeltaCount"]) for record in result.file().flows]
    assert found == [(each.fields, n) for n, each in enumerate(sent)]
    assert result.output["templates_evicted"] > 0


def test_a_domain_stays_with_its_exporter_when_that_falls_silent(weir, lcores):
    addresses = [f"198.51.100.{n}" for n in (1, 2, 1, 3, 2, 1)]
    result = weir.replay([
        Exporter(address).send(Template(256, ("octetDeltaCount", n + 1)), (n,),
                               time=EPOCH + 3600 * n)
        for n, address in enumerate(addresses)], lcores=lcores, input={"template_lifetime": "1m"})
    out = result.file()
    flows = sorted(out.flows, key=lambda record: record["octetDeltaCount"])
    assert [(record["octetDeltaCount"], out.origin_of(record)[0]) for record in flows] == list(
        enumerate(addresses))
    domains = {(address, record.domain) for address, record in zip(addresses, flows)}
    assert len(domains) == len({domain for _, domain in domains}) == 3
    assert all(domain == 1 if address == addresses[0] else domain >= 2**30
               for address, domain in domains)
    assert result.input["sessions_expired"] > 0

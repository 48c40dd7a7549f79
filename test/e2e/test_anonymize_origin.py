"""`anonymize` hides who sent the records: origins, and the ids that follow from addresses."""

import pytest

from support import capture, config, sflow
from support.anonymity import KEY, OTHER_KEY, hidden, keyed, keyless, relayed_options
from support.drawn_records import exporter_at, in_order
from support.ipfix import Exporter
from support.leaks import leaks
from support.sampled import flow, options

SENDERS = ["198.51.100.1", "198.51.100.2", "203.0.113.77", "2001:db8:5:6::1"]
ORIGINALS = set(map(sflow.packed, SENDERS))
NUMERIC = int.from_bytes(sflow.packed(SENDERS[0]), "big")
IDS = ("observationDomainId", "originalObservationDomainId", "exportingProcessId",
       "meteringProcessId", "observationPointId")


def fleet(senders=SENDERS):
    return [flow(exporter_at(address, domain=7), n) for n, address in enumerate(senders)]


def stated(values):
    return values.get("originalExporterIPv4Address", values.get("originalExporterIPv6Address"))


def reported(stream):
    return [stream.origin_of(each) for each in sorted(stream.flows, key=lambda f: f["flowId"])]


@pytest.mark.parametrize("method", ["cryptopan", "truncate"])
def test_origin_reports(weir, method, lcores):
    out = weir.replay(fleet(), [keyed(weir, addresses=method)], lcores).file()
    assert reported(out) == [(hidden(each, method), 0, 7) for each in SENDERS]
    assert len({each.domain for each in out.flows}) == len(SENDERS)
    assert leaks(out, ORIGINALS) == set()


def test_origin_fields(weir):
    out = weir.replay(fleet(), [keyed(weir)], output={"origin": "fields"}).file()
    assert list(map(stated, in_order(out))) == list(map(hidden, SENDERS))
    assert leaks(out, ORIGINALS) == set()


@pytest.mark.parametrize("mode, method", [
    ("none", "cryptopan"), ("options", "remove"), ("fields", "remove")])
def test_no_origin(weir, mode, method):
    out = weir.replay(fleet(), [keyed(weir, addresses=method)], output={"origin": mode}).file()
    assert len(out.flows) == len(SENDERS) and leaks(out, ORIGINALS) == set()
    assert {stated(each.values()) for each in out.flows + out.origins} <= {None, "0.0.0.0", "::"}


@pytest.mark.parametrize("method", ["cryptopan", "remove"])
def test_spoofed_senders(weir, method):
    settings = config.on_port([keyed(weir, addresses=method)], output={"origin": "spoof"})
    out = weir.bench(settings, fleet(SENDERS[:3])).sent()
    assert {each["flowId"]: each.sender for each in out.flows} == {
        n: "192.0.2.100" if method == "remove" else hidden(each)
        for n, each in enumerate(SENDERS[:3])}
    assert leaks(out, ORIGINALS) == set()


def test_the_perimeter_applies_to_origins(weir):
    out = weir.replay(fleet(), [
        keyed(weir, internal=["198.51.100.0/24"], internal_addresses="reverse_truncate")]).file()
    assert [address for address, _, _ in reported(out)] == [
        "0.0.0.1", "0.0.0.2", *map(hidden, SENDERS[2:])]


@pytest.mark.parametrize("mode", ["options", "fields"])
def test_the_origin_that_an_earlier_mediator_gave(weir, mode):
    weir.replay(fleet(), output={"origin": mode})
    out = weir.relay_again([keyed(weir)], output={"origin": "fields"}).file()
    assert list(map(stated, in_order(out))) == list(map(hidden, SENDERS))
    assert leaks(out, ORIGINALS) == set()


def test_later_steps_see_only_the_hidden_origin(weir, lcores):
    out = weir.replay(fleet(), [
        config.select(f"exporter != {SENDERS[1]}"), keyed(weir),
        config.select(f"exporter not in [{', '.join(SENDERS)}, {hidden(SENDERS[2])}]"),
        config.aggregate(["flowId", "exporter"])], lcores).file()
    assert [(each["flowId"], stated(each)) for each in in_order(out)] == [
        (n, hidden(SENDERS[n])) for n in (0, 3)]


def test_a_later_pipeline_and_a_step_that_waits_keep_the_origin_hidden_once(weir, lcores):
    weir.write("input", capture.pcap(fleet(SENDERS[:3])))
    settings = config.simple()
    settings["pipelines"] = [
        config.pipeline("first", ["in"], steps=[keyed(weir)]),
        config.pipeline("main", ["first"], ["out"], [
            {"dedup": {"keys": ["flowId"], "winner": ["flowId == 99"]}},
            {"modify": {"copy": ["exporter as exporterIPv4Address"]}}])]
    out = weir.run(settings, lcores).file()
    assert [each["exporterIPv4Address"] for each in in_order(out)] == [
        address for address, _, _ in reported(out)] == list(map(hidden, SENDERS[:3]))


def test_two_steps_both_apply(weir):
    out = weir.replay([flow(Exporter(), 0, sourceIPv4Address="10.1.2.3")],
                      [keyed(weir), keyless()]).file()
    assert [out.flows[0]["sourceIPv4Address"], reported(out)[0][0]] == [
        hidden(hidden(each), "truncate") for each in ("10.1.2.3", SENDERS[0])]


def test_origins_are_hidden_for_a_whole_output_and_for_no_other(weir):
    weir.write("input", capture.pcap(fleet()))
    settings = config.simple(steps=[config.select("flowId == 0"), keyed(weir)])
    settings["outputs"].append(config.file_link("plain"))
    settings["pipelines"].append(config.pipeline("relay", ["in"], ["out", "plain"]))
    result = weir.run(settings)
    assert reported(result.file()) == [(hidden(each), 0, 7) for each in SENDERS[:1] + SENDERS]
    assert reported(result.file("plain")) == [(each, 50000, 7) for each in SENDERS]


def test_a_domain_that_is_an_address(weir):
    exporter = Exporter(domain=NUMERIC)
    traffic = [options(exporter, observationDomainId=NUMERIC, samplingInterval=10),
               flow(exporter, 0)]
    out = weir.replay(traffic, [keyed(weir), config.select(f"domain != {NUMERIC}")]).file()
    assert leaks(out, ORIGINALS) == set()
    assert relayed_options(out)[0]["observationDomainId"] == out.flows[0].domain
    assert weir.relay_again([config.aggregate([])]).file().column("packetDeltaCount") == [60]


def test_domains_that_weir_derives_from_addresses_depend_on_the_key(weir):
    def domains(steps):
        return {each.domain for each in weir.replay(fleet(), steps).file().flows}

    plain, first, again, other = (
        domains([keyed(weir, key)] if key else []) for key in (None, KEY, KEY, OTHER_KEY))
    assert first == again and first & plain == first & other == {7}


def test_large_ids_are_permuted(weir):
    small, large = [0, 1, 2**24 - 1], [2**24, NUMERIC, NUMERIC + 1, 2**32 - 1]
    exporter = Exporter()
    traffic = [flow(exporter, 0, **dict.fromkeys(IDS, each)) for each in small + large]

    def permuted(step):
        out = weir.replay(traffic, [step]).file()
        for column in map(out.column, IDS):
            assert column[:3] == small and not set(column) & set(large)
            assert len(set(column)) == len(column)
        return out.values()

    assert permuted(keyed(weir)) == permuted(keyed(weir)) != permuted(keyed(weir, OTHER_KEY))
    assert permuted(keyless()) != permuted(keyless())

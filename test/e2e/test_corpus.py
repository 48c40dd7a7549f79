"""Export from real devices, relayed from file to file."""

import json
import re
from collections import Counter

import pytest

from support import capture, config, oracles
from support.decoder import Stream, split_messages
from support.paths import CORPUS, needs

pytestmark = needs(CORPUS)

CASES = {case["name"]: case for case in json.loads((CORPUS / "expected.json").read_text())["cases"]
         } if CORPUS.is_dir() else {}
IPFIX = [name for name, case in CASES.items() if case["protocol"] == "ipfix"]
FLOW_CASES = [name for name, case in CASES.items() if "sflow" not in case["protocol"]]
SFLOW_CASES = [name for name in CASES if name not in FLOW_CASES]


def each_of(names):
    return pytest.mark.parametrize("name", names or ["absent"])


def expectations(name):
    """Data is held for its template, so such sets are not lost."""
    expected = dict(CASES[name]["expected"])
    if held := expected.pop("with_data_before_template", None):
        expected.update(held, sets_without_template=0)
    return expected


def relay(weir, name, **output):
    return weir.run(config.simple(f"file:{CORPUS / CASES[name]['file']}", output=output))


def read_by_domain(directory):
    """ipfixDump's reading of each domain of the output."""
    domains = {}
    for message in split_messages((directory / "out.ipfix").read_bytes()):
        domains.setdefault(message[12:16], []).append(message)
    for messages in domains.values():
        (directory / "domain.ipfix").write_bytes(b"".join(messages))
        yield oracles.IpfixDump(directory / "domain.ipfix")


def originals(name):
    path = CORPUS / CASES[name]["file"]
    if path.suffix == ".ipfix":
        return [Stream.from_file(path, strict=False)]
    sessions = {}
    for datagram in capture.read_pcap(path):
        sessions.setdefault(datagram.source, []).append(datagram.payload)
    return [Stream(payloads, strict=False) for payloads in sessions.values()]


def content(record):
    """Without the domain in a scope, which is translated."""
    fields, scope, raw = record.content()
    return fields, scope, tuple(
        None if at < scope and name == "observationDomainId" else value
        for at, ((name, _), value) in enumerate(zip(fields, raw)))


def total(dumps, element):
    values = [int(value) for dump in dumps for value in dump.column(element)]
    return sum(values) if values else None


@each_of(FLOW_CASES)
def test_ipfixdump_reads_the_expected_records_and_sums(weir, name):
    expected = expectations(name)
    result = relay(weir, name, origin="none")
    dumps = list(read_by_domain(weir.directory))
    assert {
        "datagrams": result.input["datagrams"],
        "template_records": result.input["templates"],
        "sets_without_template": result.input["sets_without_template"],
        "flow_records": sum(len(dump.flows) for dump in dumps),
        "options_records": sum(len(dump.options) for dump in dumps) - len(result.file().statements),
        "octet_delta_sum": total(dumps, "octetDeltaCount"),
        "packet_delta_sum": total(dumps, "packetDeltaCount"),
    } == {"template_records": 0, "sets_without_template": 0, **expected}
    assert not any("sequence" in dump.warnings for dump in dumps)
    assert result.file().origins == []


def generic_counter_samples(name):
    """The interface of each, as tshark reads it."""
    found = oracles.output_of("tshark", "-n", "-r", CORPUS / CASES[name]["file"], "-T", "fields",
                              "-e", "sflow_245.ifindex").stdout
    return sorted(map(int, re.findall(r"\d+", found)))


@each_of(SFLOW_CASES)
def test_ipfixdump_reads_the_expected_samples(weir, name):
    expected = expectations(name)
    result = relay(weir, name, origin="none")
    dumps, options = list(read_by_domain(weir.directory)), result.file().options
    assert result.input["datagrams"] == expected["datagrams"]
    assert sum(len(dump.flows) for dump in dumps) == expected["flow_records"]
    assert total(dumps, "dataLinkFrameSize") == expected["sflow_frame_length_sum"]
    assert total(dumps, "packetDeltaCount") == (
        expected["packet_delta_sum"] or expected["flow_records"])
    if expected["octet_delta_sum"]:
        assert total(dumps, "octetDeltaCount") == expected["octet_delta_sum"]
    assert sorted(each["ingressInterface"] for each in options) == generic_counter_samples(name)
    assert sum(len(dump.options) for dump in dumps) == len(options + result.file().statements)
    assert len(options) == (
        expected["sflow_counter_samples"] - result.input["unconverted_samples"])
    assert result.input["malformed_samples"] == 0


@each_of(IPFIX)
def test_every_record_passes_unchanged(weir, name):
    result = relay(weir, name)
    out = result.file()
    assert len(out.flows) == CASES[name]["expected"]["flow_records"]
    assert Counter(map(content, out.flows + out.options)) == Counter(
        content(record) for each in originals(name) for record in each.flows + each.options)
    assert result.output["unmapped_ids"] == 0
    if CASES[name]["kind"] != "ipfix-file":
        assert sorted(origin.domain for origin in out.origins) == sorted(
            {message.domain for message in out.messages})


def test_tshark_reads_all_flow_cases_from_one_output(weir, lcores):
    """Many of them share an address, a domain and template ids."""
    inputs = [{"name": name, "url": f"file:{CORPUS / case['file']}"}
              for name, case in CASES.items() if name in FLOW_CASES]
    result = weir.run({"inputs": inputs, "outputs": [config.file_link("out")],
                       "pipelines": [config.pipeline("main", FLOW_CASES, ["out"])]}, lcores)

    def expected(total):
        return sum(expectations(name)[total] or 0 for name in FLOW_CASES)

    out = result.file()
    assert len(out.flows) == expected("flow_records")
    assert len(out.options) == expected("options_records")
    found = oracles.tshark(weir.directory / "out.ipfix", "cflow.octets", "cflow.packets")
    # tshark has one field for delta and total counters, forward and reverse, in any record.
    for field, total, name in (("cflow.octets", "octet_delta_sum", "octetDeltaCount"),
                               ("cflow.packets", "packet_delta_sum", "packetDeltaCount")):
        assert sum(out.column(name)) == expected(total)
        assert not Counter(out.column(name)) - Counter(map(int, found[field]))


@pytest.mark.parametrize("name", ["ipfix-yaf", "ipfix-yaf-empty-set"])
def test_nested_lists_still_decode(weir, name):
    def nested(stream):
        return [inner.content() for record in stream.flows if "subTemplateMultiList" in record
                for inner in record.nested("subTemplateMultiList")]

    before = nested(originals(name)[0])
    assert nested(relay(weir, name).file()) == before
    dump, = read_by_domain(weir.directory)
    assert len(re.findall(r"^\t\t--- data record", dump.text, re.MULTILINE)) == len(before)
    assert before or name != "ipfix-yaf"

"""Text files as people save them give the result of clean ones, or a message with the line."""

from pathlib import Path

import pytest

from support import capture, certificates, config
from support.enrichment import enrich, sources
from support.ipfix import Exporter, Template

FORMS = {
    "BOM and CRLF": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "UTF-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 without a mark": lambda text: text.encode("utf-16-be"),
    "CR, and none at the end": lambda text: text.strip().replace("\n", "\r").encode(),
    "joined files": lambda text: b"".join(
        line.encode("utf-8-sig") for line in text.splitlines(keepends=True)),
    "pasted from the web": lambda text: "".join(
        f"\u00a0 {line}\u00a0\u200b\n\u00a0\n" for line in text.splitlines()).encode(),
}
FLOW = Template(256, "sourceIPv4Address", "destinationTransportPort", "httpRequestHost",
                "samplingInterval", ("9/1", 8))
# Only the first and the last pass all the lists.
FLOWS = [("10.0.0.1", 80, "a.example"), ("11.0.0.1", 80, "a.example"),
         ("10.0.0.1", 81, "a.example"), ("10.0.0.1", 80, "b.example"),
         ("10.0.0.1", 80, "a.test"), ("192.0.2.1", 443, "café.example")]
TRAFFIC = [Exporter().send(FLOW, *((*each, 10, 7) for each in FLOWS))]
LISTS = {"prefixes": "10.0.0.0/8\n192.0.2.0/24\n", "ports": "80\n440..449\n",
         "hosts": "a.example\na.test\ncafé.example\n", "patterns": "^a.example$\né.example$\n"}
SELECT = config.select("src in file('prefixes') and dport in file('ports') and "
                       "httpRequestHost in file('hosts') and httpRequestHost ~ file('patterns')")


def with_lists(weir, **others):
    for name, content in {**LISTS, **others}.items():
        weir.write(name, content)
    settings = config.simple(steps=[SELECT])
    settings["pipelines"][0]["private"] = False
    return settings


@pytest.mark.parametrize("form", FORMS)
def test_every_kind_of_file_in_one_run(weir, form):
    steps = config.render({"steps": [
        SELECT, enrich("prefix as src", ["name as VRFname"]), {"modify": {"scale": True}},
        {"anonymize": {"addresses": "CryptoPAn", "key_file": "key", "keep": [
            "httpRequestHost", "VRFname", "traffic"]}}]})
    files = {**LISTS, "key": bytes(range(32)).hex() + "\n", "steps.conf": steps,
             "table.csv": "prefix,name\n10.0.0.0/8,Société\n192.0.2.0/24,Zoë\n",
             "vendor.csv": "PEN,ID,Name,Type,Semantics,Unit\n"
                           "9,1,traffic,Unsigned64,DeltaCounter,Octets\n",
             "weir.conf": 'inputs = { name = "in"; url = "File:input"; };\n'
                          'outputs = { name = "out"; url = "file:out.ipfix"; format = "IPFIX"; };\n'
                          'elements = "vendor.csv";\n'
                          'pipelines = { name = "main"; from = "in"; to = "out"; private = false;\n'
                          '@include "steps.conf"\n};\n'}
    weir.write("input", capture.pcap(TRAFFIC))
    found = []
    for save in (str.encode, FORMS[form]):
        for name, text in files.items():
            weir.write(name, save(text)).chmod(0o600)
        result = weir.run(weir.directory / "weir.conf")
        assert "warning" not in result.stderr
        found.append(result.file().values())
    assert found[0] == found[1]
    assert [(each["httpRequestHost"], each["VRFname"], int.from_bytes(each["9/1"], "big"))
            for each in found[1]] == [("a.example", "Société", 70), ("café.example", "Zoë", 70)]


def test_numbers_and_addresses_may_have_quotes_separators_and_comments(weir):
    weir.write("input", capture.pcap(TRAFFIC))
    result = weir.run(with_lists(
        weir, prefixes='"10.0.0.0/8",,\n,,\n192.0.2.0/24;  # Société\n'.encode("latin-1"),
        ports='80,\n""\n440..449 # and 81\n', hosts=b"# Soci\xe9t\xe9\n" + LISTS["hosts"].encode()))
    assert result.file().column("httpRequestHost") == ["a.example", "café.example"]
    assert "warning" not in result.stderr


@pytest.mark.parametrize("name, content, status, cause", [
    ("hosts", b"a\ncaf\xe9.example\n", 2, "not UTF-8"), ("patterns", b"a\n\xe9$\n", 2, "not UTF-8"),
    ("ports", "80\n80;443\n", 2, "80;443"), ("ports", "80\n1,024\n", 2, "1,024"),
    ("ports", "80\n65616\n", 2, "out of range"), ("prefixes", "\nPrefix\n::1\n", 2, "Prefix"),
    ("hosts", 'a\n"b"\n"c"\n', 0, "quotes"), ("hosts", "a\nb;\n", 0, "separators"),
    ("patterns", "a\nb # why\n", 0, "comment")])
def test_what_is_ambiguous_in_a_list_is_told_once(weir, name, content, status, cause):
    message = weir.check(with_lists(weir, **{name: content}), status=status).stderr
    assert message.count(f"{name}:") == 1 and f"{name}:2:" in message and cause in message


def test_a_code_page_does_no_harm_in_comments_and_is_refused_in_strings(weir):
    def saved(host):
        text = config.render(config.simple(steps=[config.select(f"httpRequestHost == '{host}'")]))
        return weir.write("weir.conf", f"# Société\n{text}".encode("latin-1"))

    assert "cafe" in weir.check(saved("cafe")).stdout
    message = weir.check(saved("café"), status=2).stderr
    assert "weir.conf:4:" in message and "not UTF-8" in message


@pytest.mark.parametrize("table, warning", [
    ("prefix,name,Name\n10.0.0.0/8,a,b\n", "table.csv:1: there are two columns for 'name'"),
    ("name,prefix\n#2,11.0.0.0/8\na,10.0.0.0/8\n#3,12.0.0.0/8\n", "table.csv:2: lines that start"),
    ("\n11.0.0.0/8,b\n12.0.0.0/8,c\nprefix,name\n10.0.0.0/8,a\n", "table.csv:2: lines above the"),
    ("Routes,\n# From, to\nAs of May, 2026, by us\nprefix,name\n10.0.0.0/8,a\n", None),
    ('name,prefix\n# A note\n"#2",12.0.0.0/8\na,10.0.0.0/8\n', None),
    ("prefix,name\n#11.0.0.0/8,b\n10.0.0.0/8,a\n", None)])
def test_what_is_ambiguous_in_a_table_is_told_once(weir, table, warning):
    weir.write("table.csv", table)
    result = weir.replay(sources("10.0.0.1", "11.0.0.1"),
                         [enrich("prefix as src", ["name as VRFname"])])
    assert result.file().column("VRFname") == ["a", ""]
    assert result.stderr.count(warning or "warning") == (1 if warning else 0)


def test_pem_files_from_windows(weir):
    tls = {name: str(weir.write(name, FORMS["BOM and CRLF"](Path(path).read_text())))
           for name, path in certificates.settings().items()}
    settings = config.simple(target="tls://127.0.0.1", output={"tls": tls})
    assert "tls://" in weir.check(settings).stdout
    weir.write("ca", FORMS["UTF-16"](Path(certificates.settings()["ca"]).read_text()))
    assert "/ca': no certificate" in weir.check(settings, status=2).stderr


def test_a_file_that_cannot_be_read_is_not_taken_for_empty(weir):
    """It opens, and every read of its start fails."""
    settings = config.simple(steps=[config.select("src not in file('/proc/self/mem')")])
    assert "Input/output error" in weir.check(settings, status=2).stderr


@pytest.mark.parametrize("settings, number", [
    ({"input": {"start": "18446744073709552"}}, "18446744073709552"),
    ({"steps": [{"modify": {"set": ["share = 1e39"]}}]}, "1e39"),
    ({"steps": [{"modify": {"set": ["share = 1e-46"]}}]}, "1e-46")])
def test_a_number_that_does_not_fit_is_refused(weir, settings, number):
    weir.write("vendor.csv", "pen,id,name,type\n9,1,share,float32\n")
    message = weir.check(config.simple(elements=["vendor.csv"], **settings), status=2).stderr
    assert "weir.conf:" in message and number in message


def test_a_decimal_number_does_not_pass_for_the_text_of_an_octet_array(weir):
    def constant(text):
        return [{"modify": {"set": [f"applicationId = {text}"]}}]

    weir.write("table.csv", "prefix,id\n10.0.0.0/8,0x03000050\n11.0.0.0/8,50331728\n")
    for steps, place in (constant("50331728"), "weir.conf:3:"), (
            [enrich("prefix as src", ["id as applicationId"])], "table.csv:3:"):
        message = weir.check(config.simple(steps=steps), status=2).stderr
        assert place in message and "in hex" in message
    assert weir.replay(sources("10.0.0.1"), constant("'80'")).file().column(
        "applicationId") == [b"80"]


def test_words_that_stand_for_a_value_take_any_letter_case(weir):
    def graph(none, first):
        return weir.check(config.simple(steps=[
            {"dedup": {"winner": first}}, config.aggregate(["src"], interval=none)])).stdout

    assert graph("NONE", "First") == graph("none", "first")

"""Each mistake in a configuration is reported with its file, its line and its cause."""

import pytest

from support import capture, config
from support.decoder import Stream
from support.ipfix import Exporter, Template
from support.traffic import SMALL, small

SOUND = """\
# A comment, with a "quote and a number: 5000000000
ports = ( { name = "p0"; device = "net_null0";
            addresses = ["192.0.2.100/24"];
            neighbors = ( { address = "192.0.2.200"; mac = "02:00:00:00:00:c8"; } ); } );
inputs = ( { name = "routers"; url = "udp://192.0.2.100:4739"; via = "p0";
             max_exporters = 100; } );
/* Another,
   of two lines. */
outputs = ( { name = "planning"; url = "udp://192.0.2.200:4739"; via = "p0";
              template_refresh_messages = 20; flush = "50ms"; } );
pipelines = ( { name = "web";
                from = ["routers"];
                to = ["planning"];
                steps = ( { select = "dport == 443"; },
                          { aggregate = { keys = ["sourceIPv4Address/24"];
                                          values = ["octetDeltaCount"];
                                          interval = "60s"; }; } ); } );
"""

# What is replaced, by what, the line of the error, and what the message must say.
MISTAKES = [
    ("max_exporters = 100", "max_exporters = = 100", 6, ["syntax error"]),
    ("max_exporters", "max_exporter", 6, ["unknown setting", "'max_exporters'"]),
    ("interval", "intervall", 17, ["unknown setting", "'interval'"]),
    ("pipelines", "pipeline", 11, ["unknown setting", "'pipelines'"]),
    ("= 100;", "= 4294967396;", 6, ["4294967396"]),
    ("= 20;", "= 5000000000;", 10, ["5000000000", "4294967295"]),
    ("= 20;", "= 0x100000014;", 10, ["0x100000014"]),
    ("= 20;", "= 18446744073709551636;", 10, ["18446744073709551636"]),
    ("= 20;", "= -1;", 10, ["-1"]),
    ("= 20;", "= 20; template_refresh_messages = 30;", 10, ["duplicate"]),
    ("= 20;", "= .;", 10, ["whole number", "'.'"]),
    ('"50ms"', "'50ms'", 10, ["double quotes"]),
    ('"50ms"', "\u201c50ms\u201d", 10, ["\u201c", "double quotes"]),
    ('"50ms"', '"50 parsecs"', 10, ["50 parsecs"]),
    ('"60s"', '"0s"', 17, ["interval", "0s"]),
    ('"60s"', '"60s"; distribution = "even"', 17, ["even", "uniform"]),
    ("net_null0", "eth0", 2, ["eth0", "PCI address", "net_af_packet"]),
    ("100/24", "100/33", 3, ["192.0.2.100/33"]),
    ("00:c8", "c8", 4, ["not a MAC address"]),
    ("udp://192.0.2.100", "udp://192.0.2.101", 5, ["192.0.2.101", "addresses"]),
    ("100:4739", "100:70000", 5, ["70000"]),
    ('"net_null0";', '"net_null0"; vlan = 4095;', 2, ["4095", "4094"]),
    ('"net_null0";', '"net_null0"; burst = 12;', 2, ["multiple of 8"]),
    ('"net_null0";', '"net_null0"; rx_buffers = 4096;', 2, ["rx_buffers", "4736"]),
    ('"net_null0";', '"net_null0"; lcores = [1, 1];', 2, ["twice"]),
    ("udp://192.0.2.200", "udp://203.0.113.1", 9, ["gateway"]),
    ("udp://192.0.2.200", "gopher://192.0.2.200", 9, ["gopher"]),
    ('["routers"]', '["router"]', 12, ["'router'", "'routers'"]),
    ('["routers"]', '["routers", "routers"]', 12, ["twice"]),
    ('["routers"]', '["web"]', 11, ["feeds itself"]),
    ('["planning"]', '["planing"]', 13, ["'planing'", "'planning'"]),
    ('to = ["planning"];', "", 11, ["go nowhere"]),
    ("select =", "selekt =", 14, ["selekt", "'select'"]),
    ("dport == 443", "protocolIdentifer == 6", 14, ["protocolIdentifer", "'protocolIdentifier'"]),
    ("dport == 443", "dport == 65536", 14, ["65536"]),
    ("dport == 443", "bgpSourceAsNumber == 5000000000", 14, ["5000000000"]),
    ("dport == 443", "(dport == 443", 14, [")"]),
    ("dport == 443", "src in 10.0.0.0/40", 14, ["10.0.0.0/40"]),
    ("dport == 443", "httpRequestHost ~ 'a(b'", 14, ["a(b", "parenthesis"]),
    ("dport == 443", "src in file('absent')", 14, ["absent", "No such file"]),
    ("Address/24", "Address/33", 15, ["33", "0 to 32"]),
    ('["octetDeltaCount"]', '["avg(octetDeltaCount)"]', 16, ["avg", "sum, min, max"]),
    ('["octetDeltaCount"]', '["sum(interfaceName)"]', 16, ["sum()", "interfaceName"]),
]


def error_of(weir, text):
    result = weir.check(weir.write("weir.conf", text), status=2)
    assert result.stdout == ""
    return result.stderr


def test_the_sound_configuration_passes(weir):
    assert weir.check(weir.write("weir.conf", SOUND)).stderr == ""


@pytest.mark.parametrize("old, new, line, causes", MISTAKES, ids=[each[1] for each in MISTAKES])
def test_mistakes(weir, old, new, line, causes):
    assert SOUND.count(old) == 1
    message = error_of(weir, SOUND.replace(old, new))
    for expected in [f"weir.conf:{line}:", *causes]:
        assert expected in message


def test_run_reports_a_mistake_as_check_does(weir):
    message = error_of(weir, SOUND.replace("dport", "dprot"))
    assert weir.refuse(weir.directory / "weir.conf", status=2) == message


@pytest.mark.parametrize("newline", ["\n", "\r\n"], ids=["LF", "CRLF"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be"])
def test_files_from_other_editors(weir, encoding, newline):
    def saved(text):
        return ("\ufeff" + text.replace("\n", newline)).encode(encoding)

    graph = weir.check(weir.write("weir.conf", SOUND)).stdout
    assert weir.check(weir.write("weir.conf", saved(SOUND))).stdout == graph
    assert "weir.conf:17:" in error_of(weir, saved(SOUND.replace("interval", "intervall")))


@pytest.mark.parametrize("content, cause", [
    (b"", "'inputs' is missing"), (capture.pcap([]), "NUL"), (b'a = "open', "never ends"),
    (b'@include "weir.conf"', "include itself"), (b'@include "absent.conf"', "absent.conf"),
    (SOUND.encode() + b"@include", "file name"),
    (SOUND.encode() + "idle = 1;".encode("utf-16"), "weir.conf:18: this line holds NUL"),
    (SOUND.encode("utf-16") + b"#", "weir.conf:18: this line holds NUL characters, or broken")])
def test_files_that_are_no_configuration(weir, content, cause):
    message = error_of(weir, content)
    assert "weir.conf" in message and cause in message


def test_an_error_names_the_included_file_and_lines_stay_right_after_it(weir):
    lines = SOUND.splitlines(keepends=True)
    ports, rest = "".join(lines[:4]), '@include "parts/ports.conf"\n' + "".join(lines[4:])
    weir.write("parts/ports.conf", ports.replace("100/24", "100/33"))
    assert "parts/ports.conf:3:" in error_of(weir, rest)
    weir.write("parts/ports.conf", ports)
    assert "weir.conf:14:" in error_of(weir, rest.replace("interval", "intervall"))


@pytest.mark.parametrize("condition, entries", [
    ("src in file('list')", "10.0.0.0/8\n# comment\n10.0.0.256\n"),
    ("httpRequestHost ~ file('list')", "sound\n\n(un)sound\\1\n")])
def test_a_bad_entry_is_reported_with_its_own_file_and_line(weir, condition, entries):
    weir.write("list", entries)
    assert "list:3:" in error_of(weir, SOUND.replace("dport == 443", condition))


def test_paths_are_relative_to_the_configuration(weir):
    weir.write("etc/input", capture.pcap([Exporter().send(SMALL, *small(1, 2))]))
    weir.write("etc/sizes", "2\n")
    settings = config.simple(steps=[config.select("bytes in file('sizes')")])
    weir.run(weir.write("etc/weir.conf", config.render(settings)))
    assert Stream.from_file(weir.directory / "etc/out.ipfix").column("octetDeltaCount") == [2]


def test_large_numbers_never_wrap(weir):
    wrapped = 5_000_000_000 % 2**32
    template = Template(256, "octetDeltaCount")
    result = weir.replay([Exporter().send(template, (wrapped,), (5_000_000_000,))], [
        config.select("bytes == 5000000000"),
        config.aggregate([], ["bytes"], max_memory=2**32 + 1)])
    assert result.file().column("octetDeltaCount") == [5_000_000_000]


def test_an_output_never_overwrites_an_input(weir):
    original = weir.write("input", capture.pcap([]))
    (weir.directory / "alias").symlink_to(original)
    assert "overwrite" in weir.refuse(config.simple(target="file:alias"), status=2)
    assert original.read_bytes() == capture.pcap([])

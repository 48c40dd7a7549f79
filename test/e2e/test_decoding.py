"""Every encoding of RFC 7011 passes unchanged, and whatever is malformed is dropped whole."""

import random
import struct

import pytest

from support import capture, config
from support.decoder import split_messages
from support.elements import VARIABLE
from support.ipfix import EPOCH, Exporter, Template, make_set, message
from support.traffic import SMALL, random_traffic, small

pytestmark = pytest.mark.every_case

HOST = Template(257, "httpRequestHost", "octetDeltaCount")
GOOD = SMALL.data(*small(666))


def with_length(payload, length):
    return payload[:2] + struct.pack("!H", length) + payload[4:]


def template_set(set_id, *words):
    return make_set(set_id, struct.pack(f"!{len(words)}H", *words))


MALFORMED = {
    "short header": ("malformed_length", message()[:12]),
    "length beyond the datagram": ("malformed_length", with_length(message(GOOD), 500)),
    "length within the header": ("malformed_length", with_length(message(GOOD), 8)),
    "set beyond the message": ("malformed_length", message(GOOD, GOOD[:-1])),
    "set of length 0": ("malformed_length", message(GOOD, b"\1\0\0\0")),
    "set of length 3": ("malformed_length", message(GOOD, b"\1\0\0\3")),
    "string overrun": ("malformed_record", message(GOOD, make_set(257, b"\x40" + bytes(20)))),
    "long string overrun": ("malformed_record", message(GOOD, make_set(257, b"\xff" * 20))),
    "redefinition before the fault": ("malformed_length", message(
        Template(256, "flowId").definition(), GOOD, GOOD[:-1])),
    "another version": ("unknown_protocol", b"\0\x0b" + message(GOOD)[2:]),
    "empty datagram": ("unknown_protocol", b""),
}


@pytest.mark.parametrize("case", MALFORMED)
def test_a_malformed_message_is_dropped_whole_and_counted(weir, case):
    counter, payload = MALFORMED[case]
    exporter = Exporter()
    result = weir.replay([exporter.send(HOST), exporter.send(SMALL, *small(1)),
                          capture.Datagram(payload), exporter.send(SMALL, *small(2))])
    assert result.file().column("octetDeltaCount") == [1, 2]
    assert result.losses == {f"inputs.in.{counter}": 1}
    assert (result.input["datagrams"], result.input["messages"]) == (4, 3)


IMPOSSIBLE = {
    "template id 255": template_set(2, 255, 1, 1, 8),
    "too few fields": template_set(2, 300, 2, 1, 8),
    "no enterprise": template_set(2, 300, 1, 0x8001, 8),
    "empty records": template_set(2, 300, 1, 1, 0),
    "no scope": template_set(3, 300, 1, 0, 1, 8),
    "too much scope": template_set(3, 300, 1, 2, 1, 8),
}


@pytest.mark.parametrize("case", IMPOSSIBLE)
def test_an_impossible_template_spoils_only_itself(weir, case):
    faulty = IMPOSSIBLE[case]
    result = weir.replay(message(faulty, SMALL.definition(), GOOD, faulty, GOOD))
    assert result.file().column("octetDeltaCount") == [666, 666]
    assert result.losses == {"inputs.in.malformed_template": 2}
    assert result.stderr.count("ignored a template") == 1


def test_the_template_after_an_impossible_one_in_its_set_counts(weir):
    result = weir.replay(message(template_set(2, 300, 1, 1, 0, 301, 1, 1, 1), make_set(301, b"\7")))
    assert result.file().column("octetDeltaCount") == [7]


def test_records_are_not_read_by_the_predecessor_of_an_impossible_template(weir):
    result = weir.replay(message(SMALL.definition(), GOOD, template_set(2, SMALL.id, 1, 1, 0), GOOD)
                         + message(GOOD, sequence=2))
    assert result.file().column("octetDeltaCount") == [666]
    assert result.input["sets_without_template"] == 2


@pytest.mark.parametrize("tail, losses", [
    (b"", {}), (bytes(7), {}), (b"rubbish", {"inputs.in.malformed_length": 1})])
def test_a_datagram_may_hold_several_messages(weir, tail, losses):
    exporter = Exporter()
    first, second = (exporter.send(SMALL, *small(n)) for n in (1, 2))
    result = weir.replay([first._replace(payload=first.payload + second.payload + tail)])
    assert result.file().column("octetDeltaCount") == [1, 2]
    assert result.losses == losses


def test_random_damage_harms_no_other_exporter(weir, lcores):
    rng = random.Random(3)
    sound, flows = random_traffic(2000, exporters=[Exporter("203.0.113.1", domain=99)])
    datagrams = []
    for good, bad in zip(sound, random_traffic(4000, seed=2)[0]):
        for _ in range(8):
            payload = bytearray(bad.payload)
            for _ in range(rng.randrange(3)):
                payload[rng.randrange(min(len(payload), 80))] = rng.choice([0, 1, 2, 128, 255])
            datagrams.append(bad._replace(payload=bytes(payload)))
        datagrams.append(good)
    result = weir.replay(datagrams, lcores=lcores)
    assert [record.values() for record in result.file().flows if record.domain == 99] == flows
    assert result.input["messages"] < result.input["datagrams"]


ENCODINGS = {
    "reduced size": (Template(256, *(("octetDeltaCount", size) for size in range(1, 9))),
                     [tuple(256**size - 1 for size in range(1, 9))]),
    "variable length": (Template(256, "httpRequestHost", "octetDeltaCount", "interfaceName"),
                        [("h" * size, size, "i" * (size % 7)) for size in (0, 1, 254, 255, 3000)]),
    "enterprise": (Template(256, ("9/1", 4), ("4294967295/32767", VARIABLE), ("29305/1", 8)),
                   [(1, b"\0\xff", 2)]),
    "unassigned": (Template(256, ("0/32000", 3), "octetDeltaCount"), [(7, 8)]),
    "zero length": (Template(256, ("interfaceName", 0), "octetDeltaCount"), [("", 1), ("", 2)]),
    "one octet": (Template(256, "protocolIdentifier"), [(n % 256,) for n in range(5000)]),
    "many fields": (Template(256, *((f"9/{n}", 1) for n in range(1, 2001))), [(5,) * 2000]),
    "largest record": (Template(256, "dataLinkFrameSection"), [(b"x" * (65535 - 23),)]),
    "options": (Template(256, "selectorId", "selectorName", scope=1), [(1, "one"), (2, "")]),
}


@pytest.mark.parametrize("case", ENCODINGS)
def test_records_pass_unchanged(weir, case):
    template, records = ENCODINGS[case]
    result = weir.replay(message(template.definition()) + message(template.data(*records)))
    out = result.file()
    found = out.options if template.scope else out.flows
    assert {record.layout.fields for record in found} == {template.fields}
    assert [template.encode(record.raw) for record in found] == list(map(template.encode, records))
    assert result.losses == {}


def test_a_short_string_may_have_a_long_prefix(weir):
    record = b"\xff\0\3abc" + (7).to_bytes(8, "big")
    out = weir.replay(message(HOST.definition(), make_set(257, record * 2)),
                      [config.select("httpRequestHost == 'abc' and bytes == 7")]).file()
    assert out.values() == [{"httpRequestHost": "abc", "octetDeltaCount": 7}] * 2


@pytest.mark.parametrize("padding", [b"\0", b"\0" * 8, b"\xaa" * 3])
def test_padding_makes_no_record(weir, padding):
    result = weir.replay(message(
        SMALL.definition(b"\0\0"), HOST.definition(bytes(8)),
        SMALL.data(*small(1), padding=padding), HOST.data(("a", 2), padding=padding),
        SMALL.data(padding=padding)), output={"origin": "none"})
    assert result.file().column("octetDeltaCount") == [1, 2]
    assert result.losses == {}
    assert [each[16:] for each in split_messages((weir.directory / "out.ipfix").read_bytes())] == [
        SMALL.definition(), SMALL.data(*small(1)), HOST.definition(), HOST.data(("a", 2))]


def test_unknown_and_reserved_sets_cost_only_themselves(weir):
    result = weir.replay(message(SMALL.definition(), make_set(999, bytes(20)),
                                 make_set(4, bytes(4)), SMALL.data(*small(1))))
    assert result.file().column("octetDeltaCount") == [1]
    assert result.losses == {"inputs.in.sets_without_template": 1, "inputs.in.reserved_sets": 1}


def test_a_gap_in_the_sequence_is_counted_but_not_passed_on(weir):
    exporter = Exporter()
    exporter.sequence = 2**32 - 7
    datagrams = [exporter.send(SMALL, *small(n, n, n)) for n in range(8)]
    del datagrams[4]
    result = weir.replay(datagrams)
    assert len(result.file().flows) == 21
    assert result.losses == {"inputs.in.missed_records": 3}


def test_allow_keeps_other_exporters_out(weir):
    result = weir.replay([Exporter(f"198.51.100.{n}").send(SMALL, *small(n)) for n in (127, 128)],
                         input={"allow": ["198.51.100.0/25"]})
    assert result.file().column("octetDeltaCount") == [127]
    assert result.input["not_allowed"] == 1


def test_limits_refuse_newcomers_and_count_them(weir):
    first, second = Exporter("198.51.100.1"), Exporter("198.51.100.2")
    result = weir.replay(
        [first.send(SMALL, *small(1)), second.send(SMALL, *small(2)), first.send(HOST, ("a", 3)),
         first.send(SMALL, *small(4))], input={"max_exporters": 1, "max_templates": 1})
    assert result.file().column("octetDeltaCount") == [1, 4]
    assert result.losses == {"inputs.in.over_exporter_limit": 1, "inputs.in.over_template_limit": 1,
                             "inputs.in.sets_without_template": 1}


@pytest.mark.parametrize("settings, expected", [({}, [1, 2]), ({"template_lifetime": "1h"}, [1])])
def test_templates_of_a_capture_expire_only_on_request(weir, settings, expected):
    exporter = Exporter()
    result = weir.replay([exporter.send(SMALL, *small(1)),
                          exporter.send(SMALL, *small(2), time=EPOCH + 30 * 86400)], input=settings)
    assert result.file().column("octetDeltaCount") == expected
    assert result.input["sets_without_template"] == 2 - len(expected)


def test_a_template_of_mostly_empty_fields_is_malformed(weir):
    template = Template(300, "protocolIdentifier", *[("paddingOctets", 0)] * 4000)
    result = weir.replay([Exporter().send_sets(template.definition())])
    assert result.losses == {"inputs.in.malformed_template": 1}


def test_the_first_malformed_message_is_logged_with_its_template_and_field(weir):
    template = Template(300, "interfaceName", "flowId", "interfaceDescription")
    exporter = Exporter("198.51.100.9", domain=4)
    overrun = make_set(300, b"\x02ab" + bytes(8) + b"\x09short")
    result = weir.replay([exporter.send(template), *(exporter.send_sets(overrun) for _ in "12")])
    assert result.losses == {"inputs.in.malformed_record": 2}
    assert result.stderr.count("from 198.51.100.9, domain 4: a record of template 300 overruns its "
                               "set at the field interfaceDescription") == 1

"""Template ids within lists (RFC 6313)."""

import struct

import pytest

from support.elements import VARIABLE
from support.ipfix import ALL_OF, Exporter, Template, specifier, variable
from support.sampled import options

pytestmark = pytest.mark.every_case

LEAF = Template(300, "bgpSourceAsNumber")
LINK = Template(301, "subTemplateList")
OUTER = Template(302, "octetDeltaCount", "subTemplateList")


def displaced(exporter):
    """Defines LEAF and LINK after others have used their ids, so that they must be translated."""
    return [*(exporter.send(Template(n, "ipTTL"), (1,)) for n in (LEAF.id, LINK.id)),
            exporter.send(LEAF), exporter.send(LINK)]


def nest(depth):
    value = LEAF.sub_list((64496,))
    for _ in range(depth - 1):
        value = LINK.sub_list((value,))
    return value


def list_values(stream, octets):
    """The records of a subTemplateList in the last flow, wherever that list stands."""
    layout = stream.flows[-1].templates[int.from_bytes(octets[1:3], "big")]
    return layout.fields, octets[3:]


@pytest.mark.parametrize("depth", [1, 2, 15, 16])
def test_ids_are_translated_down_to_the_limit(weir, depth):
    exporter = Exporter()
    result = weir.replay(displaced(exporter) + [exporter.send(OUTER, (1, nest(depth)))])
    record = result.file().flows[-1]
    for _ in range(depth):
        record, = record.nested("subTemplateList")
    assert record.values() == {"bgpSourceAsNumber": 64496}
    assert result.losses == {}


@pytest.mark.parametrize("depth", [17, 2000])
def test_a_list_beyond_the_limit_is_counted_and_its_record_leaves(weir, depth):
    exporter = Exporter()
    result = weir.replay(displaced(exporter) + [exporter.send(OUTER, (1, nest(depth)))])
    assert result.file().column("octetDeltaCount") == [1]
    assert result.losses == {"outputs.out.unmapped_ids": 1}


def test_lists_within_a_basic_list(weir):
    exporter = Exporter()
    head = ALL_OF + specifier("subTemplateList", VARIABLE)
    out = weir.replay(displaced(exporter) + [
        exporter.send(Template(303, "basicList"), (head + variable(nest(1)) * 2,))]).file()
    value = out.flows[-1]["basicList"]
    assert value[:5] == head and value[5:13] == value[13:]
    assert list_values(out, value[6:13]) == (LEAF.fields, LEAF.encode((64496,)))


def test_a_list_in_an_options_record(weir):
    exporter = Exporter()
    out = weir.replay(displaced(exporter) + [
        options(exporter, lineCardId=1, subTemplateList=nest(1))]).file()
    assert out.options[0].nested("subTemplateList")[0].values() == {"bgpSourceAsNumber": 64496}


def test_a_type_record_tells_that_an_enterprise_field_is_a_list(weir):
    exporter = Exporter()
    out = weir.replay(displaced(exporter) + [
        options(exporter, scope=2, privateEnterpriseNumber=9, informationElementId=1,
                informationElementDataType=21, informationElementSemantics=6),
        exporter.send(Template(303, "9/1"), (nest(1),))]).file()
    assert list_values(out, out.flows[-1]["9/1"]) == (LEAF.fields, LEAF.encode((64496,)))


def test_empty_lists_pass(weir):
    exporter = Exporter()
    result = weir.replay(displaced(exporter) + [
        exporter.send(OUTER, (1, ALL_OF + b"\0\0"), (2, LEAF.sub_list()))])
    first, second = result.file().flows[-2:]
    assert (first["subTemplateList"], second.nested("subTemplateList")) == (ALL_OF + b"\0\0", [])
    assert result.losses == {}


def test_an_undefined_id_is_not_left_to_name_another_template(weir):
    exporter = Exporter()
    taken = weir.replay([Exporter().send(LEAF, (1,))]).file().origins[0].template_id
    result = weir.replay([exporter.send(OUTER, (1, ALL_OF + struct.pack("!HI", taken, 5)))])
    record, = result.file().flows
    assert int.from_bytes(record["subTemplateList"][1:3], "big") not in record.templates
    assert result.losses == {"outputs.out.unmapped_ids": 1}


@pytest.mark.parametrize("output", [{"origin": "fields"}, {"merge_templates": True}],
                         ids=["origin fields", "merged"])
def test_a_template_may_serve_both_flows_and_lists(weir, output):
    both, exporter = Template(300, "vlanId", "ipVersion", "octetDeltaCount"), Exporter()
    values = {"vlanId": 1, "ipVersion": 4, "octetDeltaCount": 3}
    before, outer, after = weir.replay([
        exporter.send(both, values), exporter.send(OUTER, (1, both.sub_list(values, values))),
        exporter.send(both, values)], output=output).file().flows
    assert [each.values() for each in outer.nested("subTemplateList")] == [values] * 2
    assert before.values() == after.values() and values.items() <= after.values().items()

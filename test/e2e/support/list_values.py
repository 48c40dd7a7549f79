"""Builds and takes apart the values of lists (RFC 6313)."""

import struct

from . import elements
from .decoder import Layout, split_sets
from .ipfix import ALL_OF, Template, specifier

LIST_TYPES = ("basicList", "subTemplateList", "subTemplateMultiList")


def forward(name):
    """The element that a reverse element (RFC 5103) stands for; any other is itself."""
    return elements.name_of(0, int(name[6:])) if name.startswith("29305/") else name


def kind_of(name):
    return elements.type_of(forward(name))


def basic_list(name, *values, length=None):
    item = Template(0, (name, length or elements.natural_length(name)))
    return ALL_OF + specifier(*item.fields[0]) + b"".join(item.encode([each]) for each in values)


def multi_list(*blocks):
    """Each block is a data set."""
    return ALL_OF + b"".join(blocks)


def members(kind, octets, templates=None):
    """The name and octets of each field directly within a list."""
    if kind == "basicList":
        number, length = struct.unpack_from("!HH", octets, 1)
        start = 9 if number & 0x8000 else 5
        name = elements.name_of(int.from_bytes(octets[5:start], "big"), number & 0x7FFF)
        blocks = [(Layout(((name, length),), 0), octets[start:])]
    else:
        sets = (split_sets(octets[1:]) if kind == "subTemplateMultiList"
                else [(int.from_bytes(octets[1:3], "big"), octets[3:])])
        blocks = [(templates[template_id], body) for template_id, body in sets if body]
    found = []
    for layout, body in blocks:
        at = 0
        while at < len(body):
            values, at = layout.read(body, at)
            found += zip((name for name, _ in layout.fields), values)
    return found


def leaves(record):
    """The name and octets of each field of a record, with the contents of lists in their place."""
    def within(fields):
        for name, octets in fields:
            if kind_of(name) in LIST_TYPES and octets:
                yield from within(members(kind_of(name), octets, record.templates))
            else:
                yield name, octets

    return list(within(zip((name for name, _ in record.layout.fields), record.raw)))

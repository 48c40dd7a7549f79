"""Builds IPFIX messages (RFC 7011), sound or not."""

import struct

from . import elements
from .capture import Datagram
from .elements import VARIABLE

EPOCH = 1_700_000_040  # a whole minute
ALL_OF = b"\3"  # the semantic of a list (RFC 6313)


def make_set(set_id, body):
    return struct.pack("!HH", set_id, 4 + len(body)) + body


def message(*sets, domain=1, sequence=0, time=EPOCH):
    body = b"".join(sets)
    return struct.pack("!HHIII", 10, 16 + len(body), time, sequence, domain) + body


def variable(octets):
    size = len(octets)
    return (bytes([size]) if size < 255 else struct.pack("!BH", 255, size)) + octets


def specifier(name, length):
    enterprise, number = elements.number_of(name)
    if enterprise:
        return struct.pack("!HHI", 0x8000 | number, length, enterprise)
    return struct.pack("!HH", number, length)


class Template:
    """Each field is a name, or a name and a length. A record is a dict, or a tuple in order."""

    def __init__(self, template_id, *fields, scope=0):
        self.id = template_id
        self.scope = scope
        self.fields = tuple(
            (field, elements.natural_length(field)) if isinstance(field, str) else field
            for field in fields)

    @property
    def set_id(self):
        return 3 if self.scope else 2

    def definition(self, padding=b""):
        head = struct.pack("!HH", self.id, len(self.fields))
        head += struct.pack("!H", self.scope) if self.scope else b""
        return make_set(
            self.set_id, head + b"".join(specifier(*field) for field in self.fields) + padding)

    def withdrawal(self):
        return make_set(self.set_id, struct.pack("!HH", self.id, 0))

    def encode(self, record):
        values = [record[name] for name, _ in self.fields] if isinstance(record, dict) else record
        parts = []
        for (name, length), value in zip(self.fields, values, strict=True):
            octets = elements.encode(name, length, value)
            assert length in (VARIABLE, len(octets)), name
            parts.append(variable(octets) if length == VARIABLE else octets)
        return b"".join(parts)

    def data(self, *records, padding=b""):
        return make_set(self.id, b"".join(map(self.encode, records)) + padding)

    def sub_list(self, *records):
        """The value of a subTemplateList."""
        return ALL_OF + struct.pack("!H", self.id) + b"".join(map(self.encode, records))


class Exporter:
    """One session and domain. It numbers its messages, and wraps each in a Datagram."""

    template_class = Template

    def __init__(self, address="198.51.100.1", port=50000, domain=1, to=("192.0.2.100", 4739)):
        self.source = (address, port)
        self.destination = to
        self.domain = domain
        self.sequence = 0
        self.defined = {}

    def send_sets(self, *sets, records=0, time=EPOCH):
        payload = message(*sets, domain=self.domain, sequence=self.sequence, time=int(time))
        self.sequence = (self.sequence + records) % 2**32
        return Datagram(payload, self.source, self.destination, time)

    def send(self, template, *records, time=EPOCH):
        """The records, after their template if that is new."""
        sets = [] if self.defined.get(template.id) is template else [template.definition()]
        self.defined[template.id] = template
        sets += [template.data(*records)] if records else []
        return self.send_sets(*sets, records=len(records), time=time)

    def send_values(self, template_id, values, scope=0, time=EPOCH):
        """One record, with a template that follows from its dict."""
        template = self.template_class(template_id, *values, scope=scope)
        known = self.defined.get(template_id)
        same = known and (known.fields, known.scope) == (template.fields, scope)
        return self.send(known if same else template, values, time=time)

    def send_bare(self, template, *records, time=EPOCH):
        """The records without their template."""
        return self.send_sets(template.data(*records), records=len(records), time=time)

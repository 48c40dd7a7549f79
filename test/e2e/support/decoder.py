"""A strict IPFIX decoder, which holds a stream to all that Weir promises a collector.

Lengths are exact, each template precedes its data, each domain has one gapless sequence from 0,
and a (domain, template id) keeps its meaning unless it is withdrawn.
"""

import struct
from collections import Counter
from typing import NamedTuple

from . import elements
from .elements import VARIABLE


class Layout:
    def __init__(self, fields, scope):
        self.fields = fields
        self.scope = scope
        self.index = {name: at for at, (name, _) in reversed(list(enumerate(fields)))}
        self.shortest = sum(1 if length == VARIABLE else length for _, length in fields)

    def read(self, octets, at):
        """The values of the record that starts there, and its end."""
        values = []
        for _, length in self.fields:
            if length == VARIABLE:
                length, at = octets[at], at + 1
                if length == 255:
                    length, at = int.from_bytes(octets[at:at + 2], "big"), at + 2
            values.append(octets[at:at + length])
            at += length
        assert at <= len(octets), "a record overruns its set"
        return values, at


class Record:
    """`record[name]` is the first value of that element; `raw` has the octets of each field."""

    __slots__ = ("domain", "template_id", "layout", "raw", "export_time", "templates", "sender")

    def __init__(self, domain, template_id, layout, raw, export_time, templates, sender=None):
        self.sender = sender
        self.domain = domain
        self.template_id = template_id
        self.layout = layout
        self.raw = raw
        self.export_time = export_time
        self.templates = templates  # those of its domain, when it came

    def __contains__(self, name):
        return name in self.layout.index

    def __getitem__(self, name):
        return elements.decode(name, self.raw[self.layout.index[name]])

    def __repr__(self):
        return f"<domain {self.domain}, template {self.template_id}: {self.values()}>"

    def values(self):
        return {name: self[name] for name, _ in self.layout.fields}

    def content(self):
        """All that a relay must preserve, in a form that can be hashed."""
        return self.layout.fields, self.layout.scope, tuple(self.raw)

    def nested(self, name):
        """The records of a subTemplateList or subTemplateMultiList."""
        octets = self[name][1:]
        blocks = [(int.from_bytes(octets[:2], "big"), octets[2:])]
        return [
            Record(self.domain, template_id, self.templates[template_id], raw, None, self.templates)
            for template_id, body in (blocks if name == "subTemplateList" else split_sets(octets))
            for raw in _split_records(self.templates[template_id], body)]


def is_statement(record):
    """By its fields, and the range that Weir takes its own template ids from."""
    scope, *names = (name for name, _ in record.layout.fields)
    return record.template_id >= 60000 and scope == "observationDomainId" and set(names) <= {
        "samplerId", "selectorId", "selectorAlgorithm", "samplingInterval", "samplingSize",
        "samplingPopulation", "exporterIPv4Address", "exporterIPv6Address"}


class Message(NamedTuple):
    domain: int
    size: int
    templates: list  # the ids that it defines
    records: list


class Stream:
    """What one collector got. `strict=False` is for what exporters send, not Weir."""

    def __init__(self, payloads=(), strict=True):
        self.strict = strict
        self.messages = []
        self.flows = []
        self.options = []  # those of the exporters
        self.reports = []  # Weir's own in domain 0: Flow Keys and reliability statistics
        self.origins = []  # the options records that say whose a domain is
        self.statements = []  # in which Weir tells a rate or an address after the exporter
        self._templates = {}
        self._sequences = Counter()
        for payload in payloads:
            self.feed(payload)

    @classmethod
    def from_file(cls, path, strict=True):
        return cls(split_messages(path.read_bytes()), strict)

    @classmethod
    def joining(cls, payloads):
        """What a collector that starts late makes of these: it skips what it cannot read."""
        return cls(payloads, strict=False)

    def feed(self, payload, sender=None):
        """A `sender` has domains of its own."""
        version, size, time, sequence, domain = struct.unpack_from("!HHIII", payload)
        assert (version, size) == (10, len(payload))
        key = domain if sender is None else (sender, domain)
        if self.strict:
            assert size > 16, "an empty message"
            assert sequence == self._sequences[key] % 2**32, f"a gap in domain {domain}"
        message = Message(domain, size, [], [])
        for set_id, body in split_sets(payload[16:]):
            templates = self._templates.setdefault(key, {})
            if set_id in (2, 3):
                self._templates[key] = dict(templates)
                self._define(self._templates[key], message, set_id, body)
            elif layout := templates.get(set_id):
                message.records.extend(Record(domain, set_id, layout, raw, time, templates, sender)
                                       for raw in _split_records(layout, body, self.strict))
            else:
                assert not self.strict, f"set {set_id} of domain {domain} has no template"
        for record in message.records:
            is_origin = self.strict and "originalObservationDomainId" in record
            (self.flows if not record.layout.scope else
             self.reports if self.strict and domain == 0 else
             self.origins if is_origin else
             self.statements if self.strict and is_statement(record) else
             self.options).append(record)
        self._sequences[key] += len(message.records)
        self.messages.append(message)

    def _define(self, templates, message, set_id, body):
        at = 0
        while any(body[at:]):
            template_id, count = struct.unpack_from("!HH", body, at)
            assert template_id >= 256
            at += 4
            if count == 0:
                assert templates.pop(template_id, None), "an unknown template is withdrawn"
                continue
            scope = 0
            if set_id == 3:
                scope, at = int.from_bytes(body[at:at + 2], "big"), at + 2
                assert 0 < scope <= count
            fields = []
            for _ in range(count):
                number, length = struct.unpack_from("!HH", body, at)
                end = at + (8 if number & 0x8000 else 4)
                enterprise, at = int.from_bytes(body[at + 4:end], "big"), end
                fields.append((elements.name_of(enterprise, number & 0x7FFF), length))
            layout = Layout(tuple(fields), scope)
            if self.strict and (known := templates.get(template_id)):
                assert (known.fields, known.scope) == (layout.fields, scope), (
                    f"template {template_id} of domain {message.domain} changed its meaning")
            templates[template_id] = layout
            message.templates.append(template_id)

    def values(self):
        return [record.values() for record in self.flows]

    def column(self, name):
        return [record[name] for record in self.flows if name in record]

    def totals(self):
        return totals(self.flows)

    def origin_of(self, record):
        """The exporter's address and port, and its own domain."""
        origin = next(each for each in self.origins if each.domain == record.domain).values()
        assert origin["observationDomainId"] == record.domain
        return (
            origin.get("originalExporterIPv4Address", origin.get("originalExporterIPv6Address")),
            origin.get("exporterTransportPort"), origin["originalObservationDomainId"])


def totals(records):
    """Of decoded records or of dicts, as `weir gen` prints them."""
    def add(name):
        return sum(record[name] for record in records if name in record)

    return {"records": len(records), "octets": add("octetDeltaCount"),
            "packets": add("packetDeltaCount")}


def bag(records):
    """Decoded records or dicts, to compare in any order."""
    return Counter(frozenset((each if isinstance(each, dict) else each.values()).items())
                   for each in records)


def split_messages(octets):
    at = 0
    while at < len(octets):
        size = int.from_bytes(octets[at + 2:at + 4], "big")
        assert 16 <= size <= len(octets) - at, "the file ends within a message"
        yield octets[at:at + size]
        at += size


def split_sets(octets):
    at = 0
    while at < len(octets):
        set_id, size = struct.unpack_from("!HH", octets, at)
        assert 4 <= size <= len(octets) - at, "a set has an impossible length"
        yield set_id, octets[at + 4:at + size]
        at += size


def _split_records(layout, body, strict=True):
    at = 0
    while len(body) - at >= layout.shortest:
        values, at = layout.read(body, at)
        yield values
    assert not (strict and any(body[at:])), "padding is not zero"

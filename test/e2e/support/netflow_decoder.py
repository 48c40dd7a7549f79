"""A strict reader of the NetFlow v5 and v9 (RFC 3954) datagrams that Weir sends."""

import struct
from collections import Counter, defaultdict
from typing import NamedTuple

from . import capture, elements, netflow

_UPTIMES = {"flowStartSysUpTime": "flowStartMilliseconds",
            "flowEndSysUpTime": "flowEndMilliseconds"}
_SCOPES = {netflow.SYSTEM: "system", netflow.INTERFACE: "interface",
           netflow.LINE_CARD: "line card", netflow.CACHE: "cache"}


class Header(NamedTuple):
    version: int
    count: int
    uptime: int
    time: int
    sequence: int
    domain: int  # the Source ID, or the engine type and id
    sampling: int
    sender: str
    size: int


class Record(dict):
    """Its values by name, with absolute times in place of uptimes."""

    header = None
    rate = None  # as stated for its domain when it came


def _values(fields, octets):
    record, at = Record(), 0
    for name, length in fields:
        record[name] = elements.decode(name, octets[at:at + length])
        at += length
    return record


class Stream:
    def __init__(self):
        self.headers, self.flows, self.options = [], [], []
        self.definitions = Counter()  # how often each template came
        self.missed = 0  # datagrams of v9 or flows of v5, by the sequence numbers
        self._templates, self._rates = {}, {}
        self._expected = defaultdict(int)

    @classmethod
    def sent_by(cls, result, name="out"):
        """What left `weir bench`, which must be what its counters say."""
        stream = cls()
        for each in capture.read_pcap(result.directory / "out.pcap"):
            stream.feed(each.payload, each.source[0])
        return stream.confirmed_by(result, name)

    def confirmed_by(self, result, name="out"):
        counted = result.counters["outputs"][name]
        assert (len(self.flows), len(self.options), len(self.headers)) == (
            counted["records"], counted["options_records"], counted["messages"])
        assert sum(each.size for each in self.headers) == counted["octets"]
        assert self.missed == 0 or counted["dropped_messages"]
        return self

    def totals(self):
        """The octets and packets, times their rates."""
        return tuple(sum(flow.get(name, 0) * (flow.rate or 1) for flow in self.flows)
                     for name in ("octetDeltaCount", "packetDeltaCount"))

    def feed(self, payload, sender=""):
        if payload[:2] == b"\0\5":
            *first, nanoseconds, sequence, engine, sampling = struct.unpack_from(
                "!HHIIIIHH", payload)
            header = Header(*first, sequence, engine, sampling, sender, len(payload))
            assert nanoseconds == 0
            self._read_v5(header, payload[24:])
        else:
            header = Header(*struct.unpack_from("!HHIIII", payload), 0, sender, len(payload))
            assert header.version == 9
            self._read_v9(header, payload[20:])
        self.headers.append(header)
        key = sender, header.domain
        assert header.sequence >= self._expected[key]
        self.missed += header.sequence - self._expected[key]
        self._expected[key] = header.sequence + (1 if header.version == 9 else header.count)

    def _read_v5(self, header, body):
        assert 1 <= header.count <= 30 and len(body) == 48 * header.count
        for at in range(0, len(body), 48):
            flow = _values(netflow.V5.fields, body[at:])
            assert (flow.pop("pad1"), flow.pop("pad2")) == (b"\0", b"\0\0")
            self._add_flow(flow, header, header.sampling & 0x3FFF or None)

    def _read_v9(self, header, rest):
        count = 0
        while rest:
            set_id, size = struct.unpack_from("!HH", rest)
            assert size % 4 == 0 and 4 < size <= len(rest)
            body, rest = rest[4:size], rest[size:]
            while len(body) >= 4:
                body = (self._read_record if set_id > 1 else self._read_template)(
                    header, set_id, body)
                count += 1
            assert not any(body)
        assert 0 < count == header.count

    def _read_template(self, header, is_options, body):
        template_id, *sizes = struct.unpack_from("!HHH" if is_options else "!HH", body)
        scopes, count = (sizes[0] // 4, sum(sizes) // 4) if is_options else (0, sizes[0])
        start = 2 + 2 * len(sizes)
        specifiers = list(struct.iter_unpack("!HH", body[start:start + 4 * count]))
        assert template_id >= 256 and bool(scopes) == bool(is_options) and scopes < count
        assert all(0 < length < 65535 for _, length in specifiers[scopes:])
        key = header.sender, header.domain, template_id
        self._templates[key] = is_options, [
            (_SCOPES[kind] if index < scopes else elements.name_of(0, kind), length)
            for index, (kind, length) in enumerate(specifiers)]
        self.definitions[key] += 1
        return body[start + 4 * count:]

    def _read_record(self, header, template_id, body):
        is_options, fields = self._templates[header.sender, header.domain, template_id]
        size = sum(length for _, length in fields)
        assert size <= len(body)
        record = _values(fields, body)
        if is_options:
            record.header = header
            self.options.append(record)
            if "samplingInterval" in record:
                self._rates[header.sender, header.domain] = record["samplingInterval"]
        else:
            self._add_flow(record, header, self._rates.get((header.sender, header.domain)))
        return body[size:]

    def _add_flow(self, flow, header, rate):
        """No uptime may wrap, or lie ahead of the header's."""
        assert 0 < flow["flowStartSysUpTime"] <= flow["flowEndSysUpTime"] <= header.uptime
        for uptime, time in _UPTIMES.items():
            flow[time] = header.time * 1000 - header.uptime + flow.pop(uptime)
        flow.header, flow.rate = header, rate
        self.flows.append(flow)

"""Builds NetFlow v5 and v9 (RFC 3954) datagrams, sound or not."""

import struct

from . import elements, ipfix
from .capture import Datagram
from .ipfix import EPOCH, make_set

UPTIME = 3_600_000  # in the header, unless another is given
SYSTEM, INTERFACE, LINE_CARD, CACHE, TEMPLATE = range(1, 6)  # the scope types of v9

V5 = ipfix.Template(
    0, "sourceIPv4Address", "destinationIPv4Address", "ipNextHopIPv4Address",
    ("ingressInterface", 2), ("egressInterface", 2), ("packetDeltaCount", 4),
    ("octetDeltaCount", 4), "flowStartSysUpTime", "flowEndSysUpTime", "sourceTransportPort",
    "destinationTransportPort", ("pad1", 1), ("tcpControlBits", 1), "protocolIdentifier",
    "ipClassOfService", ("bgpSourceAsNumber", 2), ("bgpDestinationAsNumber", 2),
    "sourceIPv4PrefixLength", "destinationIPv4PrefixLength", ("pad2", 2))


def v5_record(**values):
    """Fields go by the names of their elements, and are 0 if left out."""
    blank = {name: 0 for name, _ in V5.fields}
    assert values.keys() <= blank.keys()
    return V5.encode({**blank, **values})


def v5(*records, uptime=UPTIME, time=EPOCH, nanoseconds=0, sequence=0, engine=(0, 0), sampling=0,
       count=None):
    """Each record is a dict for v5_record. `engine` is the type and the id."""
    head = struct.pack("!HHIIIIBBH", 5, len(records) if count is None else count, uptime, time,
                       nanoseconds, sequence, *engine, sampling)
    return head + b"".join(v5_record(**record) for record in records)


def v9(*sets, uptime=UPTIME, time=EPOCH, sequence=0, domain=1, count=None):
    """The count is that of the sets unless it is given, as some routers have it."""
    return struct.pack("!HHIIII", 9, len(sets) if count is None else count, uptime, time, sequence,
                       domain) + b"".join(sets)


class Template(ipfix.Template):
    """As in IPFIX, but a field may also be a type number and a length, as scopes must be."""

    @property
    def set_id(self):
        return 1 if self.scope else 0

    def definition(self, padding=b""):
        specifiers = b"".join(
            struct.pack("!HH", name if isinstance(name, int) else elements.number_of(name)[1], size)
            for name, size in self.fields)
        sizes = (4 * self.scope, len(specifiers) - 4 * self.scope) if self.scope else (
            len(self.fields),)
        head = struct.pack(f"!{1 + len(sizes)}H", self.id, *sizes)
        return make_set(self.set_id, head + specifiers + padding)


class UnscopedOptions(Template):
    """An options template without any scope."""

    def definition(self, padding=b""):
        specifiers = super().definition()[8:]
        return make_set(1, struct.pack("!3H", self.id, 0, len(specifiers)) + specifiers + padding)


class Exporter(ipfix.Exporter):
    """One v9 session and Source ID. Set `uptime` for the headers that follow."""

    uptime = UPTIME
    template_class = Template

    def send_sets(self, *sets, records=0, time=EPOCH):
        payload = v9(*sets, uptime=self.uptime, time=int(time), sequence=self.sequence,
                     domain=self.domain, count=records + sum(each[:2] < b"\1\0" for each in sets))
        self.sequence = (self.sequence + 1) % 2**32
        return Datagram(payload, self.source, self.destination, time)

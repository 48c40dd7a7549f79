"""SCTP ends on the kernel's sockets (RFC 6458), one-to-one style."""

import socket
import struct
import threading
from typing import NamedTuple

from . import connections
from .runner import PATIENCE

_SCTP = socket.IPPROTO_SCTP
_INITMSG, _NODELAY, _RECVRCVINFO = 2, 3, 32  # options
_SNDINFO, _RCVINFO = 2, 3  # ancillary data
_UNORDERED = 1


def is_available():
    try:
        socket.socket(socket.AF_INET, socket.SOCK_STREAM, _SCTP).close()
    except OSError:
        return False
    return True


def _bound(address, streams):
    made = connections.bound(address, protocol=_SCTP)
    made.setsockopt(_SCTP, _INITMSG, struct.pack("4H", streams, streams, 0, 0))
    made.setsockopt(_SCTP, _NODELAY, 1)
    made.setsockopt(_SCTP, _RECVRCVINFO, 1)
    return made


def free_endpoint(address):
    with _bound(address, 1) as probe:
        return probe.getsockname()[:2]


class Sender(connections.Sender):
    def __init__(self, cleanup, endpoint, source=None, streams=16):
        made = cleanup.enter_context(_bound(source or endpoint[0], streams))
        made.settimeout(PATIENCE)
        made.connect(endpoint)
        super().__init__(made)

    def send(self, *datagrams, stream=0):
        for each in datagrams:
            self.socket.sendmsg(
                [each.payload], [(_SCTP, _SNDINFO, struct.pack("HHIIi", stream, 0, 0, 0, 0))])


class Arrival(NamedTuple):
    payload: bytes
    stream: int
    ordered: bool

    @property
    def sequence(self):
        return int.from_bytes(self.payload[8:12], "big")

    @property
    def domain(self):
        return int.from_bytes(self.payload[12:16], "big")


class Association(connections.Connection):
    def __init__(self, accepted, reading):
        super().__init__(accepted)
        self.arrivals = []
        self._reading = reading
        self._part = b""

    def read(self):
        self._reading.wait(PATIENCE)
        octets, ancillary, flags, _ = self.socket.recvmsg(1 << 16, 256)
        self._part += octets
        if flags & socket.MSG_EOR:
            (_, kind, info), = ancillary
            assert kind == _RCVINFO
            stream, _, how = struct.unpack_from("HHH", info)
            self.arrivals.append(Arrival(self._part, stream, not how & _UNORDERED))
            self.octets += self._part
            self._part = b""
        return bool(octets)

    def streams_by_domain(self):
        """Also checks that each SCTP message is one IPFIX message."""
        found = {}
        for each in self.arrivals:
            assert int.from_bytes(each.payload[2:4], "big") == len(each.payload)
            found.setdefault(each.domain, set()).add(each.stream)
        return found


class Server(connections.Server):
    """It stalls while `reading` is clear."""

    def __init__(self, address, streams=16):
        super().__init__(_bound(address, streams))
        self.reading = threading.Event()
        self.reading.set()

    def connection_type(self, accepted):
        return Association(accepted, self.reading)

    @property
    def url(self):
        return connections.url("sctp", self.endpoint)

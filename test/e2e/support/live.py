"""The test's own ends of a live run: senders, and collectors that decode what comes."""

import contextlib
import itertools
import os
import select
import socket

from . import capture
from .decoder import Stream
from .runner import PATIENCE, wait_for


def udp_socket(address, port=0):
    """By default bound to a free port."""
    made = socket.socket(socket.AF_INET6 if ":" in address else socket.AF_INET, socket.SOCK_DGRAM)
    # The default holds 256 small datagrams, and many tests read only at their end.
    made.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4 << 20)
    made.bind((address, port))
    return made


# Below those that the kernel hands out, and each test process has its own, so none is taken
# between the probe and its use.
_PORTS = itertools.cycle(range(20000 + int(os.environ.get("PYTEST_XDIST_WORKER", "gw0")[2:]), 32000,
                               int(os.environ.get("PYTEST_XDIST_WORKER_COUNT", 1))))


def free_endpoint(address):
    for port in itertools.islice(_PORTS, 100):
        with socket.socket(socket.AF_INET6 if ":" in address else socket.AF_INET,
                           socket.SOCK_DGRAM) as probe, contextlib.suppress(OSError):
            probe.bind((address, port))
            return probe.getsockname()[:2]
    raise OSError(f"no UDP port of {address} is free")


def url(endpoint):
    address, port = endpoint[:2]
    return f"udp://[{address}]:{port}" if ":" in address else f"udp://{address}:{port}"


class Collector:
    """Decodes what comes to a UDP socket."""

    def __init__(self, receiver):
        self.socket = receiver
        self.stream = Stream()
        self.datagrams = []  # each payload, with its sender

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.socket.close()

    @property
    def url(self):
        return url(self.socket.getsockname())

    def drain(self):
        while select.select([self.socket], [], [], 0)[0]:
            self.datagrams.append(self.socket.recvfrom(65536))
            self._take(self.datagrams[-1][0])
        return self.stream

    def wait_until(self, condition, what):
        wait_for(lambda: condition(self.drain()), what)
        return self.stream

    def wait_for_flows(self, count):
        return self.wait_until(lambda stream: len(stream.flows) >= count, f"{count} records")

    def _take(self, payload):
        self.stream.feed(payload)


class Tap(Collector):
    """Decodes the frames that come to an interface, and keeps them."""

    def __init__(self, interface):
        every_protocol, so_rcvbufforce, sol_packet, ignore_outgoing = 3, 33, 263, 23
        super().__init__(socket.socket(socket.AF_PACKET, socket.SOCK_RAW))
        self.socket.setsockopt(socket.SOL_SOCKET, so_rcvbufforce, 32 << 20)
        self.socket.setsockopt(sol_packet, ignore_outgoing, 1)
        self.socket.bind((interface, every_protocol))
        self.socket.settimeout(PATIENCE)
        self.frames = []

    def _take(self, frame):
        if datagram := capture.parse_frame(frame):
            self.frames.append(frame)
            self.stream.feed(datagram.payload)


def send_in_step(batches, send, collector, settle=lambda: None, window=16):
    """Relays (datagram, records) pairs a few at a time, so that no socket can overflow."""
    expected = len(collector.drain().flows)
    for at in range(0, len(batches), window):
        for datagram, records in batches[at:at + window]:
            send(datagram)
            expected += len(records)
        collector.wait_for_flows(expected)
        settle()

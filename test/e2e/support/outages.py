"""Numbered records, and TCP collectors that start late, stall and die."""

import contextlib
import select
import signal
import socket
import struct
import time
from collections import Counter

from . import capture, config, live
from .decoder import Stream
from .ipfix import Exporter, Template
from .loop import Loop
from .runner import BINARY, LiveWeir, eal_options, wait_for

SIZE = 400  # octets of a record, so that a few of them fill a queue
BATCH = 100  # records in a datagram
FIELDS = ("flowId", "sourceIPv4Address", "packetDeltaCount", "octetDeltaCount",
          ("interfaceDescription", SIZE - 28))
NUMBERED = Template(256, *FIELDS)
RATE = Template(400, "samplerId", "samplerRandomInterval", scope=1)
KEYS = 50  # source addresses, which records take in turn
QUEUE = 256 << 10
OVERFLOW = 2000  # records, three times what QUEUE holds
NARROW = 4096  # a receive buffer that holds much less than a batch
STREAM = {"flush": "2ms", "reconnect": "20ms", "queue": QUEUE}


def numbered(number):
    return {"flowId": number, "sourceIPv4Address": f"10.0.0.{number % KEYS}",
            "packetDeltaCount": 2, "octetDeltaCount": 100,
            "interfaceDescription": f"record {number} ".ljust(SIZE - 28, ".")}


def reordered(template_id):
    """The same fields, in an order that garbles a record if the templates are confused."""
    return Template(template_id, *reversed(FIELDS))


def numbers(*streams):
    """Those of the flows, each of which must be intact."""
    flows = [each.values() for stream in streams for each in stream.flows]
    for each in flows:
        assert each == numbered(each["flowId"])
    return [each["flowId"] for each in flows]


def upto(count):
    return list(range(count))


def datagrams(count, exporters=1, batch=BATCH):
    """The first records, from exporters that take turns."""
    fleet = [Exporter(f"198.51.100.{n + 1}", domain=n + 1) for n in range(exporters)]
    return [fleet[at // batch % exporters].send(
        NUMBERED, *map(numbered, range(at, min(at + batch, count))))
        for at in range(0, count, batch)]


def write_input(weir, count, exporters=1):
    weir.write("input", capture.pcap(datagrams(count, exporters)))


class GappedStream(Stream):
    """As strict, but sequence numbers may skip ahead, by `gaps[domain]` in all."""

    def __init__(self, payloads=()):
        self.gaps = Counter()
        super().__init__(payloads)

    def feed(self, payload):
        sequence, domain = struct.unpack_from("!II", payload, 8)
        if sequence > self._sequences[domain]:
            self.gaps[domain] += sequence - self._sequences[domain]
            self._sequences[domain] = sequence
        super().feed(payload)


class TcpCollector:
    """Refuses connections until `listen`, and reads only when asked to, so it stalls otherwise."""

    def __init__(self, decoder=Stream, endpoint=("127.0.0.1", 0)):
        self.streams = []  # one for each connection
        self.partial = b""  # what has come of the next message
        self._decoder = decoder
        self._listener = self._connection = None
        self._reservation = socket.socket()
        self._reservation.bind(endpoint)
        self._reservation.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.die()
        self._reservation.close()

    @property
    def url(self):
        return "tcp://{}:{}".format(*self._reservation.getsockname())

    @property
    def stream(self):
        only, = self.streams
        return only

    @property
    def count(self):
        return sum(len(each.flows) for each in self.streams)

    @property
    def numbers(self):
        return numbers(*self.streams)

    def listen(self, buffer=None):
        self._listener = socket.socket()
        self._listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        if buffer:
            self._listener.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, buffer)
        self._listener.bind(self._reservation.getsockname())
        self._listener.listen()
        return self

    def die(self):
        for each in filter(None, (self._listener, self._connection)):
            each.close()
        self._listener = self._connection = None

    def accept(self):
        wait_for(self._connected, "a connection")

    def read(self, limit=1 << 16):
        """Takes one helping, and tells whether there was any."""
        if not (self._connected() and select.select([self._connection], [], [], 0.001)[0]):
            return False
        octets = b""
        with contextlib.suppress(ConnectionResetError):
            octets = self._connection.recv(limit)
        if not octets:
            self._connection.close()
            self._connection = None
        self.partial += octets
        while len(self.partial) >= max(16, size := int.from_bytes(self.partial[2:4], "big")):
            self.streams[-1].feed(self.partial[:size])
            self.partial = self.partial[size:]
        return True

    def read_slowly_until(self, condition, what):
        """Reads at most 1000 octets more than it takes."""
        def met():
            while not condition() and self.read(1000):
                pass
            return condition()

        wait_for(met, what)

    def drain(self):
        while self.read():
            pass
        return self

    def wait_until(self, condition, what):
        wait_for(lambda: condition(self.drain()), what)

    def wait_for_flows(self, count):
        self.wait_until(lambda _: self.count >= count, f"{count} records")

    def wait_for_number(self, number):
        self.wait_until(lambda _: self.has(number), f"record {number}")

    def has(self, number):
        return any(each["flowId"] == number for stream in self.streams for each in stream.flows)

    def _connected(self):
        if not self._connection and self._listener and select.select(
                [self._listener], [], [], 0)[0]:
            self._connection = self._listener.accept()[0]
            self.streams.append(self._decoder())
            self.partial = b""
        return self._connection is not None


class Source:
    """Sends numbered records to a live input, no faster than a witness output relays them."""

    def __init__(self, cleanup):
        self.loop = Loop(cleanup)
        self.sent = 0
        self.witness = None

    def settings(self, target, steps=(), output=(), **rest):
        """With the output "out". Each run needs settings of its own, for a new witness."""
        return self.witnessed(config.simple(
            live.url(self.loop.input), target, steps, output=output, **rest))

    def to(self, collector, state_dir=None, **output):
        return self.settings(collector.url, output={**STREAM, **output},
                             **{"state_dir": state_dir} if state_dir else {})

    def witnessed(self, settings):
        self.witness = self.loop.add_witness(settings)
        return settings

    def send(self, count, template=NUMBERED):
        """Returns the numbers, when Weir has taken them in."""
        first = self.sent
        while batch := min(BATCH, first + count - self.sent):
            expected = len(self.witness.stream.flows) + batch
            self.send_unchecked(batch, template)
            self.witness.wait_for_flows(expected)
        return list(range(first, self.sent))

    def send_unchecked(self, count, template=NUMBERED):
        records = map(numbered, range(self.sent, self.sent + count))
        self.loop.send(self.loop.exporter.send(template, *records, time=time.time()))
        self.sent += count

    def send_rate(self, interval):
        """A standing options record."""
        self.loop.send(self.loop.exporter.send(RATE, (1, interval), time=time.time()))

    def send_until_one_reaches(self, collector, template=NUMBERED):
        """Weir shows only in this way that it has room again, or takes a member to be up."""
        first = self.sent

        def reached():
            self.send(1, template)
            return any(each.flows and each.flows[-1]["flowId"] >= first
                       for each in collector.drain().streams)

        wait_for(reached, "a new record")


def rates(stream):
    return [each["samplerRandomInterval"] for each in stream.options]


def launch(weir, cleanup, settings, lcores=None, wrapper=()):
    """Starts a run in the background, without waiting for it to be ready."""
    path = weir.write("weir.conf", config.render(settings))
    return cleanup.enter_context(LiveWeir(
        [*wrapper, BINARY, "run", path, "--stats", weir.directory / "stats.json",
         *eal_options(lcores)], weir.directory, settings))


def await_end(running, *collectors, status=0):
    """The result of a run that ends by itself, while the collectors read."""
    def ended():
        is_over = running.process.poll() is not None
        for each in collectors:
            each.drain()
        return is_over

    wait_for(ended, "the run to end")
    return running.stop(status=status)


def finish(running, *collectors, status=0):
    running.process.send_signal(signal.SIGTERM)
    return await_end(running, *collectors, status=status)


def kill(running):
    assert running.process.poll() is None, running.log
    running.process.kill()
    running.process.wait()

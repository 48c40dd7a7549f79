"""Routers that live through all that happens in a week, and collectors that check their records.

Each record's octets are its number, and its source address follows from that.
"""

import socket
import struct
from collections import Counter

from . import ipfix, live, netflow
from .decoder import Stream

HOUR, DAY = 3600, 86400
WRAP = 2**32


def source_of(number):
    return f"10.0.{number % 7}.1"


class Books:
    """What the routers have done, for the counters to agree with."""

    def __init__(self):
        self.sent = 0
        self.events = Counter()

    def draw(self, count, time):
        self.sent += count
        return [{"sourceIPv4Address": source_of(number), "octetDeltaCount": number,
                 "packetDeltaCount": 1, "flowStartSeconds": time}
                for number in range(self.sent - count, self.sent)]


class Router:
    """IPFIX over UDP. `live_through` sends a round of records."""

    RECORDS = 5
    step, unit = RECORDS, "missed_records"  # of its sequence numbers
    layout = ipfix.Template
    can_lose = True

    def __init__(self, address, target, books, rng):
        self.address, self.target, self.books, self.rng = address, target, books, rng
        self.socket = None
        self.clock_error = 0
        self.ports = iter(range(10000, 20000))
        self.restart()

    def close(self):
        if self.socket:
            self.socket.close()

    def connect(self):
        self.socket = live.udp_socket(self.address, next(self.ports))
        self.socket.connect(self.target)

    def restart(self):
        """It comes back from another port, and its counters will soon wrap."""
        self.close()
        self.connect()
        self.sequence = WRAP - self.step * self.rng.randrange(1, 10) - 1
        self.uptime = WRAP - self.rng.randrange(1, 3 * HOUR * 1000)
        self.rounds = 0
        self.change_template()

    def change_template(self):
        """To one that has never been, and is large enough for a leak to show."""
        fields = ["sourceIPv4Address", "octetDeltaCount", "packetDeltaCount", "flowStartSeconds",
                  *[("ipTTL", 1), ("ipClassOfService", 1)] * 75]
        self.rng.shuffle(fields)
        self.template = self.layout(256, *fields)
        self.definition = self.template.definition()

    def data(self, records):
        parts = []
        for record in records:
            values = {"sourceIPv4Address": socket.inet_aton(record["sourceIPv4Address"]),
                      "octetDeltaCount": struct.pack("!Q", record["octetDeltaCount"]),
                      "packetDeltaCount": struct.pack("!Q", 1),
                      "flowStartSeconds": struct.pack("!I", record["flowStartSeconds"])}
            parts += [values.get(name, b"\1") for name, _ in self.template.fields]
        return ipfix.make_set(256, b"".join(parts))

    def messages(self, records, time):
        """After a restart the data overtakes its template."""
        sequence, data = self.skip(), self.data(records)
        if self.rounds == 0:
            self.books.events["sets_held"] += 1
            return [ipfix.message(data, sequence=sequence, time=time),
                    ipfix.message(self.definition, sequence=self.sequence, time=time)]
        return [ipfix.message(self.definition, data, sequence=sequence, time=time)]

    def skip(self):
        sequence, self.sequence = self.sequence, (self.sequence + self.step) % WRAP
        self.books.events["wraps"] += self.sequence < sequence
        return sequence

    def live_through(self, seconds, now):
        def happens(name, every):
            it_does = self.rng.random() < seconds / every
            self.books.events[name] += it_does
            return it_does

        self.uptime = (self.uptime + 1000 * seconds) % WRAP
        if happens("restarts", 8 * HOUR):
            self.restart()
        elif happens("new templates", HOUR):
            self.change_template()
        if happens("clock steps", 12 * HOUR):
            self.clock_error = self.rng.choice([0, 0, -HOUR, 90, 400 * DAY, -3000 * DAY])
        # A gap shows once the router's habit is known. A sequence of 0 would pass for a restart.
        if (self.can_lose and self.rounds > 2 and self.sequence + self.step != WRAP
                and happens("lost datagrams", 12 * HOUR)):
            self.skip()
            self.books.events[self.unit] += self.step
        time = int(now) + self.clock_error
        for payload in self.messages(self.books.draw(self.RECORDS, time), time):
            self.socket.sendall(payload)
        self.rounds += 1


class TcpRouter(Router):
    can_lose = False

    def connect(self):
        self.socket = socket.create_connection(self.target, source_address=(self.address, 0))
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.announced = None

    def messages(self, records, time):
        sets = [] if self.announced is self.template else [self.definition]
        if sets and self.announced:
            sets.insert(0, self.announced.withdrawal())
        self.announced = self.template
        return [ipfix.message(*sets, self.data(records), sequence=self.skip(), time=time)]


class V9Router(Router):
    step, unit, layout = 1, "missed_messages", netflow.Template

    def messages(self, records, time):
        return [netflow.v9(self.definition, self.data(records), uptime=self.uptime, time=time,
                           sequence=self.skip())]


class V5Router(Router):
    def messages(self, records, time):
        flows = [{"flowStartSysUpTime": self.uptime, "flowEndSysUpTime": self.uptime,
                  **{name: value for name, value in each.items() if name != "flowStartSeconds"}}
                 for each in records]
        return [netflow.v5(*flows, uptime=self.uptime, time=time, sequence=self.skip())]


class Checked(Stream):
    """Enters the number of each record into `seen`, and keeps nothing else."""

    def __init__(self, seen):
        super().__init__()
        self.seen = seen

    def feed(self, payload):
        super().feed(payload)
        for record in self.flows:
            number = record["octetDeltaCount"]
            assert (record["sourceIPv4Address"], record["packetDeltaCount"]) == (
                source_of(number), 1)
            self.seen[number] += 1
        for each in (self.flows, self.messages, self.origins, self.reports):
            each.clear()


class CheckedDatagrams(Checked):
    """Nothing withdraws the templates of a domain before another session gets it."""

    def _define(self, *arguments):
        self.strict = False
        super()._define(*arguments)
        self.strict = True

"""A live Weir between routers and collectors, whose configuration an operator changes."""

import contextlib
import os
import re
import shutil
import signal
import socket
import struct
import time
from collections import Counter
from pathlib import Path

from . import accounts, certificates, config, live
from .capture import COLLECTOR_MAC, WEIR_MAC
from .decoder import Stream
from .ipfix import EPOCH, Exporter, Template

FLOW = Template(256, "flowId", "sourceIPv4Address", "destinationIPv4Address", "protocolIdentifier",
                "ingressInterface", "octetDeltaCount", "packetDeltaCount",
                "flowStartMilliseconds", "httpRequestHost")
KEYS = 4  # customers, which flows take in turn
SUMS = config.aggregate(["ingressInterface"], grace="1h")
_ANSWER = re.compile(r"(?:reloaded|did not reload) '.*\n")


def flow(number, customer=None):
    customer = number % KEYS if customer is None else customer
    return {"flowId": number, "sourceIPv4Address": f"10.{customer}.0.1",
            "destinationIPv4Address": f"172.16.{number >> 8 & 255}.{number & 255}",
            "protocolIdentifier": 6, "ingressInterface": customer + 1,
            "octetDeltaCount": 100 + number, "packetDeltaCount": 1,
            "flowStartMilliseconds": EPOCH * 1000, "httpRequestHost": f"www{customer}.example"}


def main(*steps, to="out"):
    return config.pipeline("main", ["in"], to.split(), steps)


def ids(records):
    return sorted(each["flowId"] for each in records)


def sums(records):
    """Octets by customer."""
    found = Counter()
    for each in records:
        found[each["ingressInterface"]] += each["octetDeltaCount"]
    return found


def each_sum(records):
    """The same, record by record."""
    return sorted((each["ingressInterface"], each["octetDeltaCount"]) for each in records)


def sums_of(*parts):
    """What `each_sum` gives if each part is aggregated by itself."""
    return sorted(item for part in parts for item in sums(part).items())


class Collector(live.Collector):
    """Holds each Transport Session to the rules by itself. One may begin at an old one's port."""

    def __init__(self, receiver):
        super().__init__(receiver)
        receiver.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4 << 20)
        self.sessions = []
        self.flows = []
        self._open = {}  # by sender: the stream, and the domains that have had records

    @property
    def session(self):
        only, = self.sessions
        return only

    @property
    def ports(self):
        return {sender[1] for _, sender in self.datagrams}

    def wait_for_flows(self, count):
        self.wait_until(lambda _: len(self.flows) >= count, f"{count} records")
        return self.flows

    def _take(self, payload):
        sender = self.datagrams[-1][1]
        sequence, domain = struct.unpack_from("!II", payload, 8)
        if sender not in self._open or (sequence == 0 and domain in self._open[sender][1]):
            self.sessions.append(Stream())
            self._open[sender] = self.sessions[-1], set()
        stream, begun = self._open[sender]
        known = len(stream.flows)
        stream.feed(payload)
        self.flows += stream.flows[known:]
        begun.update([domain] if stream.messages[-1].records else [])


class Loopback:
    """Where routers and collectors are, and how Weir reaches them."""

    routers = [f"127.0.9.{n}" for n in range(1, 7)]
    collector = "127.0.0.1"
    link = settings = {}
    outside = inside = contextlib.nullcontext

    def input(self):
        return live.free_endpoint("127.0.0.1")


class Wire:
    """Weir has a port on a veth, at whose other end are the routers and the collectors."""

    routers = [f"192.0.2.{n}" for n in range(1, 7)]
    collector = "192.0.2.200"
    link = {"via": "p0"}
    settings = {"ports": [{
        "name": "p0", "device": "net_af_packet0,iface=p0,framecnt=4096", "mac": WEIR_MAC,
        "addresses": ["192.0.2.100/24"],
        "neighbors": [{"address": collector, "mac": COLLECTOR_MAC}]}]}

    def __init__(self, namespace):
        weirs, others = namespace(), namespace()
        weirs.connect("p0", others, "eth0", COLLECTOR_MAC)
        others.ip(*(f"address add {each}/24 dev eth0" for each in [*self.routers, self.collector]),
                  f"neighbor add 192.0.2.100 lladdr {WEIR_MAC} dev eth0")
        self.inside, self.outside = weirs.entered, others.entered

    def input(self):
        return "192.0.2.100", 4739


class Router(Exporter):
    def __init__(self, sender, to, domain):
        super().__init__(*sender.getsockname(), domain, to)
        self.socket = sender

    def emit(self, template, *records):
        self.socket.sendto(self.send(template, *records, time=time.time()).payload,
                           self.destination)


class Isp:
    """Configurations are given as pipelines, and as the settings of outputs by their names. Any
    other name in a `to` is a UDP output to the collector `isp[name]`. An output "witness" beside
    them shows what Weir has taken in. The routers send each template only once."""

    def __init__(self, weir, cleanup, network=Loopback()):
        self.weir, self.cleanup, self.network = weir, cleanup, network
        self.input = network.input()
        self.lasting = {"inputs": [{"name": "in", "url": live.url(self.input), **network.link}],
                        **network.settings}
        self.collectors = {}
        self.routers = [Router(self._socket(address), self.input, domain)
                        for domain, address in enumerate(network.routers, 1)]
        self.sent = []
        self.running = None
        self._asked = 0

    def __getitem__(self, name):
        if name not in self.collectors:
            self.collectors[name] = Collector(self._socket(self.network.collector))
        return self.collectors[name]

    def settings(self, *pipelines, **outputs):
        pipelines = [config.pipeline("relay", ["in"], ["witness"]), *pipelines]
        members = [each for output in outputs.values() for each in output.get("members", ())]
        names = [*(each for pipeline in pipelines for each in pipeline["to"]), *members]
        return {**self.lasting, "pipelines": pipelines, "outputs": [
            self._output(name, outputs.get(name, {})) for name in dict.fromkeys(names)]}

    def write(self, settings):
        return self.weir.write(
            "weir.conf", config.render(settings) if isinstance(settings, dict) else settings)

    def install_certificate(self, kind):
        """As the files "certificate" and "key"."""
        for name in ("certificate", "key"):
            shutil.copy(getattr(certificates.identity(kind), name), self.weir.directory / name)

    def start(self, *pipelines, lcores=None, **outputs):
        path = self.write(self.settings(*pipelines, **outputs))
        with self.network.inside():
            self.running = self.weir.start(path, lcores)
        return self

    @property
    def answers(self):
        return _ANSWER.findall(self.running.log)

    def hang_up(self, settings=None):
        if settings is not None:
            self.write(settings)
        self._asked += 1
        self.running.process.send_signal(signal.SIGHUP)

    @property
    def has_answered(self):
        return len(self.answers) >= self._asked

    def answer(self):
        """The line in the log for the latest SIGHUP."""
        self.wait_until(lambda: self.has_answered, "the reload")
        return self.answers[-1].rstrip()

    def reload(self, *pipelines, **outputs):
        """Without pipelines, the file stays as it is. Returns what the log says has lived on."""
        self.hang_up(self.settings(*pipelines, **outputs) if pipelines else None)
        answer = self.answer()
        assert answer.startswith("reloaded"), answer
        return answer.rsplit("): ", 1)[1]

    def refuse(self, settings=None):
        """Returns the reason."""
        self.hang_up(settings)
        answer = self.answer()
        assert answer.startswith("did not reload"), answer
        return answer.split("): ", 1)[1]

    def emit(self, count, router=None, **choices):
        """One datagram, from the next router."""
        flows = [flow(len(self.sent) + n, **choices) for n in range(count)]
        (router or self.routers[len(self.sent) // count % len(self.routers)]).emit(FLOW, *flows)
        self.sent += flows
        return flows

    def send(self, count=24, **choices):
        """Returns the flows, when Weir has taken them in."""
        flows = [each for at in range(0, count, KEYS)
                 for each in self.emit(min(KEYS, count - at), **choices)]
        self.settle()
        return flows

    def send_records(self, router, template, *flows):
        """Flows of the test's own making."""
        router.emit(template, *flows)
        self.sent += flows
        self.settle()

    def send_options(self, router, template, *records):
        def taken():
            return sum(len(each.options + each.statements) for each in self["witness"].sessions)

        self.drain()
        expected = taken() + len(records)
        router.emit(template, *records)
        self.wait_until(lambda: taken() >= expected, "the options records")

    def settle(self):
        self.wait_until(lambda: len(self["witness"].flows) >= len(self.sent), "the witness")

    def drain(self):
        for each in self.collectors.values():
            each.drain()

    def wait_until(self, condition, what):
        self.running.wait_until(lambda: self.drain() or condition(), what)

    def resources(self):
        """Threads and descriptors, without the I/O pool, which grows on demand to a limit, and
        without the files that save the state now and then."""
        process = f"/proc/{self.running.process.pid}"
        lasting = 0
        for number in os.listdir(f"{process}/fd"):
            with contextlib.suppress(FileNotFoundError):
                lasting += not os.readlink(f"{process}/fd/{number}").endswith(".state.new")
        names = Counter()
        for task in os.listdir(f"{process}/task"):
            with contextlib.suppress(FileNotFoundError, ProcessLookupError):
                names[Path(process, "task", task, "comm").read_text().strip()] += 1
        assert names.pop("weir-io", 0) <= 24
        return [names.total(), lasting]

    def stop(self, status=0, loses_at=()):
        """Every record must be accounted for, and the witness must have noticed no reload."""
        result = self.running.stop(status=status)
        self.drain()
        assert len(self["witness"].sessions) <= 1
        assert ids(self["witness"].flows) == ids(self.sent)
        assert result.input["records"] == len(self.sent)
        for name, each in result.counters["outputs"].items():
            assert sum(each.get(source, 0) for source in accounts.OUTPUT_SOURCES) == sum(
                each.get(fate, 0) for fate in accounts.OUTPUT_FATES), name
        assert all(each.startswith(loses_at) for each in result.losses), result.losses
        return result

    def _socket(self, address):
        with self.network.outside():
            return self.cleanup.enter_context(live.udp_socket(address))

    def _output(self, name, given):
        if "members" in given:
            return {"name": name, **given}
        usual = {} if "url" in given else {"url": self[name].url, **self.network.link}
        flush = {} if given.get("format") == "raw" else {"flush": "2ms"}
        return {"name": name, **flush, **usual, **given}

"""A seeded run of all that can befall an output, and a check of what each flow then means."""

import contextlib
import random
import select
import socket
import time
from collections import Counter

from . import config, control, live, meaning
from .ipfix import Template
from .reloading import main
from .runner import wait_for

FIELDS = ["flowId", "sourceIPv4Address", "octetDeltaCount", "packetDeltaCount", "vlanId"]
RATES = [Template(400, "observationDomainId", "samplingInterval", scope=1),
         Template(401, "observationDomainId", "observationTimeMilliseconds", "samplingInterval",
                  scope=1)]
READERS = {"ipfix": meaning.in_ipfix, "json": meaning.in_json}


class Collector:
    """One that goes away and comes back by TCP, or is always there by UDP."""

    def __init__(self, cleanup, receiver=None):
        self.socket = receiver or cleanup.enter_context(socket.socket())
        self.sessions = {}  # by connection or sender
        self.is_stream = receiver is None
        self.is_away = False
        self._connection = None
        if self.is_stream:
            self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            self.socket.bind(live.free_endpoint("127.0.0.1"))
            self.socket.listen(64)
            cleanup.callback(self.hang_up)
        self.url = "{}://{}:{}".format("tcp" if self.is_stream else "udp",
                                       *self.socket.getsockname())

    def hang_up(self):
        if self._connection:
            self._connection.close()
        self._connection = None

    def go_away(self):
        """A socket that is shut down keeps its port, and refuses connections."""
        self.socket.shutdown(socket.SHUT_RDWR)
        self.hang_up()
        self.is_away = True

    def come_back(self):
        self.socket.listen(64)
        self.is_away = False

    def read(self):
        while not self.is_away and select.select([self._connection or self.socket], [], [], 0)[0]:
            if not self.is_stream:
                octets, sender = self.socket.recvfrom(65536)
                self.sessions.setdefault(sender, bytearray()).extend(octets)
            elif not self._connection:
                self._connection = self.socket.accept()[0]
                self.sessions[self._connection] = bytearray()
            else:
                octets = b""
                with contextlib.suppress(ConnectionResetError):
                    octets = self._connection.recv(1 << 16)
                self.sessions[self._connection] += octets
                if not octets:
                    self.hang_up()
        return list(map(bytes, self.sessions.values()))


class Trial:
    """Routers that change their templates and rates, and a Weir that is reloaded and restarted."""

    def __init__(self, isp, seed):
        self.isp, self.random = isp, random.Random(seed)
        self.outputs, self.sessions, self.collectors = {}, {}, []
        self.expected, self.rates, self.templates = {}, {}, {}
        self.steps = []
        self.earlier = Counter()  # the counters of the runs that have ended
        self.at_restart = []
        isp.lasting["state_dir"] = "state"

    def add(self, name, sessions, **output):
        self.outputs[name] = output
        self.sessions[name] = sessions

    def add_collector(self, name, collector, **output):
        self.collectors.append(collector)
        self.add(name, collector.read, url=collector.url, **output)

    def pipeline(self):
        return main(*self.steps, to=" ".join(self.outputs))

    def counted(self, name, counter):
        return self.earlier[name, counter]

    def change_rate(self, router):
        self.rates[router] = self.random.randrange(1, 5000)
        self.isp.send_options(router, template := self.random.choice(RATES), {
            name: value for name, value in [
                ("observationDomainId", router.domain), ("samplingInterval", self.rates[router]),
                ("observationTimeMilliseconds", int(time.time() * 1000))]
            if template is RATES[1] or name != "observationTimeMilliseconds"})

    def change_template(self, router):
        fields = self.random.sample(FIELDS, len(FIELDS))
        self.templates[router] = Template(self.random.choice([256, 257]), *fields)

    def send(self, router):
        flows = [{"flowId": len(self.expected) + n, "sourceIPv4Address": f"10.0.{n}.1",
                  **{name: self.random.randrange(1, 4000) for name in FIELDS[2:]}}
                 for n in range(self.random.randrange(1, 25))]
        self.expected.update({each["flowId"]: meaning.Flow(
            router.socket.getsockname()[0], self.rates[router], each) for each in flows})
        self.isp.send_records(router, self.templates[router], *flows)

    def reload(self, _):
        self.steps = [] if self.steps else [config.select("flowId < 1000000")]
        self.isp.reload(self.pipeline(), **self.outputs)

    def settle(self, names, fates=("records", "dropped_records")):
        """Until these have delivered or dropped all, so that no collector takes anything along."""
        def is_settled():
            self.read()
            now = control.ask(self.isp.weir, "stats")["outputs"]
            return all(len(self.expected) == sum(
                now[name][fate] + self.earlier[name, fate] * (fate != "waiting_records")
                for fate in fates) for name in names)

        wait_for(is_settled, "the outputs to catch up")
        self.read()

    def toggle_collector(self, _):
        name, collector = self.random.choice([
            (name, each) for name, output in self.outputs.items() for each in self.collectors
            if each.is_stream and each.url == output["url"]] or [(None, None)])
        if collector and collector.is_away:
            collector.come_back()
        elif collector:
            self.settle([name])
            collector.go_away()

    def outage(self, routers):
        """Of all collectors at once, and for longer than their queues last."""
        streams = {name: each for name, output in self.outputs.items() for each in self.collectors
                   if each.is_stream and each.url == output["url"]}
        for name, each in streams.items():
            if not each.is_away:
                self.settle([name])
                each.go_away()
        for router in routers * 8:
            self.send(router)
        self.settle(streams, ("records", "dropped_records", "waiting_records"))
        for each in streams.values():
            each.come_back()

    def read(self):
        for each in self.collectors:
            each.read()

    def start(self):
        self.isp.start(self.pipeline(), **self.outputs)

    def stop(self):
        for name, counters in self.isp.stop(loses_at="outputs.").counters["outputs"].items():
            self.earlier.update({(name, each): value for each, value in counters.items()})
        self.read()
        for each in self.at_restart:
            each()

    def restart(self, _):
        self.stop()
        self.isp.sent, self.isp._asked = [], 0
        del self.isp.collectors["witness"]
        self.start()

    def run(self, rounds):
        self.start()
        routers = self.isp.routers[:3]
        for router in routers:
            self.change_rate(router)
            self.change_template(router)
        events = [self.send, self.change_rate, self.change_template, self.toggle_collector,
                  self.reload]
        plan = self.random.choices(events, [12, 4, 3, 2, 1], k=rounds) + [self.restart] * 2
        self.random.shuffle(plan)
        for event in plan:
            event(self.random.choice(routers))
            self.read()
        self.outage(routers)
        self.settle(self.outputs)
        self.stop()
        for name, output in self.outputs.items():
            self.check(name, READERS[output.get("format", "ipfix")])

    def check(self, name, reader):
        flows = [each for session in self.sessions[name]() for each in reader(session)]
        for each in flows:
            assert each == self.expected[each.values["flowId"]], name
        assert len({each.values["flowId"] for each in flows}) == len(flows), name
        assert len(flows) == self.counted(name, "records") > 0, name
        assert len(flows) + self.counted(name, "dropped_records") == len(self.expected), name

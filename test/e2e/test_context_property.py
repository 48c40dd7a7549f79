"""Whatever befalls an output, each flow that it delivers means what it did when it came."""

import contextlib
import random
import select
import socket
import time
from collections import Counter

import pytest

from support import archives, certificates, config, control, live, meaning, openssl
from support.connections import serve
from support.decoder import split_messages
from support.ipfix import Template
from support.kafka import START_SOON, Cluster
from support.reloading import Isp, Loopback, Wire, main
from support.runner import wait_for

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

    def settle(self, names):
        """Until these have delivered or dropped all, so that no collector takes anything along."""
        def is_settled():
            self.read()
            now = control.ask(self.isp.weir, "stats")["outputs"]
            return all(len(self.expected) == sum(
                now[name][fate] + self.earlier[name, fate]
                for fate in ("records", "dropped_records")) for name in names)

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
        for each in self.collectors:
            if each.is_away:
                each.come_back()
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


def split_sessions(octets):
    """Those that follow one another, as where a sequence begins anew."""
    sessions, begun = [b""], set()
    for each in split_messages(octets):
        sequence, domain = each[8:12], each[12:16]
        if domain in begun and not any(sequence):
            sessions.append(b"")
            begun.clear()
        sessions[-1] += each
        begun.update([domain] if any(sequence) else [])
    return sessions


def files_of(folder):
    return lambda: [archives.content(each) for each in archives.files_in(folder).values()]


@pytest.mark.parametrize("seed", range(3))
def test_through_the_kernel(isp, cleanup, tmp_path, seed):
    trial = Trial(isp, seed)
    trial.add_collector("udp", Collector(cleanup, isp._socket("127.0.0.1")), rate_limit="4kB",
                        queue="1KiB")
    for form in READERS:
        small = {"format": form, "reconnect": "10ms", "queue": "2KiB"}
        trial.add_collector(f"spooled-{form}", Collector(cleanup), **small)
        trial.add_collector(f"tight-{form}", Collector(cleanup), **small, spool="8KiB")
        trial.add_collector(f"lossy-{form}", Collector(cleanup), **small, spool=0)
        server = serve(cleanup, tls=certificates.server())
        trial.add(f"tls-{form}", lambda server=server: [
            bytes(each.octets) for each in server.connections],
            url=server.url, format=form, tls=certificates.settings())
        (tmp_path / f"file-{form}").mkdir()
        trial.add(f"file-{form}", files_of(tmp_path / f"file-{form}"),
                  url=f"file:file-{form}/flows", format=form)
        trial.add(f"archive-{form}", files_of(tmp_path / form), url=f"file:{form}/%s.zst",
                  format=form, rotate_size="2KiB")
    trial.run(150)

    for form in READERS:
        assert trial.counted(f"spooled-{form}", "spooled_records") > 0
        assert trial.counted(f"spooled-{form}", "dropped_records") == 0
        assert trial.counted(f"archive-{form}", "files") > 5
    assert trial.counted("udp", "dropped_records") > 0
    assert sum(trial.counted(name, "recovered_records") for name in trial.outputs) > 0
    assert sum(trial.counted(f"lossy-{form}", "dropped_records") for form in READERS) > 0


@pytest.mark.parametrize("form", READERS)
def test_through_kafka(isp, cleanup, tmp_path, form):
    trial, cluster = Trial(isp, 4), Cluster(cleanup, tmp_path)

    def sessions():
        messages = cluster.messages()
        if form == "ipfix":
            return [each.value for each in messages]
        return [b"\n".join(each.value for each in messages if each.key == key)
                for key in {each.key for each in messages}]

    trial.add("out", sessions, url=cluster.url, format=form, kafka=START_SOON, queue="2KiB",
              **{"by": ["sourceIPv4Address"], "buckets": 3} if form == "ipfix" else {})
    trial.run(80)


def test_through_dtls(isp, cleanup, tmp_path):
    trial, servers = Trial(isp, 5), []

    def next_server():
        servers.append(cleanup.enter_context(
            openssl.Server(tmp_path, live.free_endpoint("127.0.0.1"), "dtls1_2")))
        trial.add("out", sessions, url=servers[-1].url, tls=certificates.settings())

    def sessions():
        sent = trial.counted("out", "octets")
        wait_for(lambda: sum(len(each.octets) for each in servers) == sent, "all messages")
        return [session for each in servers for session in split_sessions(each.octets)]

    next_server()
    trial.at_restart.append(next_server)
    trial.run(80)


@pytest.mark.parametrize("network", [Wire, Loopback])
def test_through_a_rate_limit_with_refreshes(weir, cleanup, namespace, network):
    isp = Isp(weir, cleanup, Wire(namespace) if network is Wire else Loopback())
    trial, collector = Trial(isp, 6), Collector(cleanup, isp._socket(isp.network.collector))
    sessions = []

    def end_session():
        sessions.extend(collector.read())
        collector.sessions.clear()

    trial.add_collector("out", collector, rate_limit="4kB", queue="1KiB",
                        template_refresh_messages=5, **isp.network.link)
    trial.sessions["out"] = lambda: sessions
    trial.at_restart.append(end_session)
    trial.run(120)
    assert trial.counted("out", "dropped_records") > 0

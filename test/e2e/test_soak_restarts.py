"""A pair under a steady load, through takeovers, kills, failovers and reloads of inputs.
scripts/soak runs it for longer."""

import contextlib
import random
import socket
import threading
import time
from collections import Counter

import pytest

from support import config, control, live, runner
from support.decoder import Stream
from support.steady import WITH_TOTALS, SteadyRouter

pytestmark = pytest.mark.slow

# What a kill can cost: the `flush` of a relay, or the `persist` of an aggregate. The rest of each
# is for the time that a save takes, and for a busy machine.
RELAY_BOUND, PERSIST_BOUND = 0.002 + 0.5, 0.1 + 1


class Member:
    def __init__(self, cleanup, directory, collector):
        directory.mkdir()
        self.weir, self.input = runner.Weir(directory, cleanup), live.free_endpoint("127.0.0.1")
        self.collector, self.has_spare = collector, False
        self.spare = live.free_endpoint("127.0.0.1")
        self.outages = []  # from when it was killed or stopped, how, and until when
        self.running = self.weir.start(self.path())

    def path(self, persist=True):
        """Each record is a key of its own, so that the sums show just which are there. Without
        their keys, all are one flow whose running total gains 1 with each."""
        inputs = [{"name": "in", "url": live.url(self.input),
                   "allow": ["127.0.0.0/8" if self.has_spare else "127.0.0.1"]},
                  *[{"name": "spare", "url": live.url(self.spare)}] * self.has_spare]
        lasting = {"interval": "366d", "grace": "1h", **({"persist": "100ms"} if persist else {})}
        sums = config.aggregate(["flowId"], ["packetDeltaCount"], **lasting)
        gains = [{"modify": {"remove": ["flowId", "ingressInterface"]}},
                 config.aggregate([], ["bytes"], **lasting)]
        return self.weir.write("weir.conf", config.render({
            "state_dir": "state", "role": "standby", "control": {"socket": "weir.sock"},
            "inputs": inputs,
            "outputs": [{"name": "relay", "url": live.url(self.collector), "flush": "2ms"},
                        config.file_link("sums"), config.file_link("gains")],
            "pipelines": [config.pipeline("relay", [each["name"] for each in inputs], ["relay"]),
                          config.pipeline("sums", ["in"], ["sums"], [sums]),
                          config.pipeline("gains", ["in"], ["gains"], gains)]}))

    def ask(self, command):
        return control.ask(self.weir, command, "--socket", "weir.sock")

    def restart(self, how, meanwhile=lambda: None, persist=True):
        began = time.monotonic()
        self.running.kill() if how == "kill" else self.check(self.running.stop())
        meanwhile()
        self.running = self.weir.start(self.path(persist))
        self.outages.append((began, how, time.monotonic()))

    def check(self, result):
        assert result.losses.keys() <= {"inputs.in.missed_records"}


def is_within(moment, spans):
    return any(begin <= moment <= end for begin, end in spans)


def test_every_record_comes_once_but_for_what_a_kill_or_a_failover_may_cost(
        cleanup, tmp_path, request):
    rng, payloads, is_over = random.Random(1), [], threading.Event()
    collector, sender = (cleanup.enter_context(live.udp_socket("127.0.0.1")) for _ in range(2))
    collector.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4 << 20)
    collector.settimeout(0.1)

    def read():
        while not is_over.is_set():
            with contextlib.suppress(TimeoutError):
                payloads.append(collector.recv(65536))

    reader = threading.Thread(target=read)
    reader.start()
    cleanup.callback(reader.join)
    cleanup.callback(is_over.set)
    pair = active, standby = [Member(cleanup, tmp_path / name, collector.getsockname())
                              for name in "ab"]
    active.ask("activate")
    router = SteadyRouter(cleanup, lambda payload: [sender.sendto(payload, each.input)
                                                    for each in pair], 0.005,
                          template=WITH_TOTALS)
    time.sleep(0.5)  # it sends its template once, which must be saved before the first kill
    failovers = []
    events = ["takeover", "reload", "kill", "stop", "failover"] * (
        2400 // request.config.getoption("--soak-step"))
    for event in rng.sample(events, len(events)):
        member = active if event == "failover" else rng.choice(pair)
        if event == "takeover":
            member.running, old = member.weir.take_over(
                member.running, member.path(), rng.choice([None, 2]))
            member.check(old)
        elif event == "reload":
            member.has_spare = not member.has_spare
            member.path()
            assert member.ask("reload")["applied"]
        elif member is standby:
            member.restart(event)
        else:
            began = time.monotonic()
            member.restart("stop" if event == "stop" else "kill", lambda: failovers.append(
                (began - RELAY_BOUND, standby.ask("activate") and time.monotonic())))
            active, standby = standby, active
        time.sleep(0.3)
    router.stop()
    time.sleep(0.3)

    for member in pair:
        member.restart("stop", persist=False)
        member.ask("activate")
        result = member.running.stop()
        summed = {each["flowId"]: each["packetDeltaCount"] for each in result.file("sums").flows}
        assert set(summed.values()) == {1}
        missing = [moment for number, moment in enumerate(router.times) if number not in summed]
        killed = [(began - PERSIST_BOUND, ended)
                  for began, how, ended in member.outages if how == "kill"]
        stopped = [(began, ended) for began, how, ended in member.outages if how == "stop"]
        assert all(is_within(moment, killed + stopped) for moment in missing)
        lost = max(summed) - sum(result.file("gains").column("octetDeltaCount"))
        assert 0 <= lost <= sum(is_within(moment, [(began - PERSIST_BOUND, began)])
                                for moment in router.times
                                for began, how, _ in member.outages if how == "kill")
        print(f"{len(missing)} of {router.sent} are not in the sums, and {lost} not in the gains")
    relayed = Counter(Stream.joining(payloads).column("flowId"))
    assert set(relayed.values()) == {1}
    assert all(number in relayed or is_within(moment, failovers)
               for number, moment in enumerate(router.times))
    print(f"{router.sent - len(relayed)} were not relayed, in {len(failovers)} failovers")

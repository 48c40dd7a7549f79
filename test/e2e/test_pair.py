"""Two Weirs under the keepalived configuration that is shipped, and what a failover costs."""

import select
import shutil
import socket
import time
from collections import Counter

import pytest

from support import config, control, live, runner
from support.decoder import Stream
from support.paths import ROOT
from support.reloading import each_sum
from support.runner import wait_for
from support.steady import CUSTOMERS, SteadyRouter

pytestmark = [pytest.mark.slow,
              pytest.mark.skipif(not shutil.which("keepalived"), reason="needs keepalived")]

SHARED, LAN = "192.0.2.100", "192.0.2.200"
RELAYED, SUMMED = 4739, 4740
# The manual's bound, and as much again for a busy machine.
LONGEST_FAILOVER = 2 * 3


class Host:
    def __init__(self, cleanup, directory, namespace, lan, number):
        self.link, self.address = f"to{number}", f"192.0.2.{number}"
        self.namespace = namespace
        lan.connect(self.link, namespace, "eth0", f"02:00:00:00:00:0{number}")
        lan.ip(f"link set {self.link} master lan")
        namespace.ip(f"address add {self.address}/24 dev eth0")
        directory.mkdir()
        self.weir = runner.Weir(directory, cleanup)
        self.weir.wrapper = ["env", f"RUNTIME_DIRECTORY={directory}", f"PATH={directory}:/usr/bin",
                             f"WEIR_ROLE_FILE={directory}/role"]
        (directory / "weir").symlink_to(runner.BINARY)
        shutil.copy(ROOT / "packaging/keepalived/weir-role", directory)
        self.weir.write("keepalived.conf", (ROOT / "packaging/keepalived/keepalived.conf.in")
                        .read_text().replace("@DATADIR@", str(directory)))
        self.start()
        with namespace.entered():
            self.keepalived = cleanup.enter_context(runner.Process(
                [*self.weir.wrapper, shutil.which("keepalived"), "--dont-fork", "--log-console",
                 "--no-syslog", "--vrrp", "-f", directory / "keepalived.conf",
                 "-p", directory / "pid", "-r", directory / "vrrp.pid"], directory, "keepalived"))
        cleanup.callback(self.keepalived.stop)

    def start(self):
        settings = config.simple("udp://0.0.0.0:2055", f"udp://{LAN}:{RELAYED}",
                                 output={"flush": "2ms"}, role="standby")
        settings["outputs"].append({"name": "sums", "url": f"udp://{LAN}:{SUMMED}"})
        settings["pipelines"].append(config.pipeline("sums", ["in"], ["sums"], [
            config.aggregate(["ingressInterface"], interval="366d", grace="1h")]))
        with self.namespace.entered():
            self.running = self.weir.start(settings)

    @property
    def is_active(self):
        time.sleep(0.05)
        return control.ask(self.weir, "stats")["role"]["standby"] == 0


class Pair:
    """The router sends to both hosts, or else to the address that they share."""

    def __init__(self, cleanup, directory, namespace, sends_to_both):
        self.lan = namespace()
        self.lan.ip("link add lan type bridge", f"address add {LAN}/24 dev lan", "link set lan up")
        with self.lan.entered():
            sender, *self._collectors = (cleanup.enter_context(live.udp_socket(LAN, port))
                                         for port in (0, RELAYED, SUMMED))
        self._collectors[0].setsockopt(socket.SOL_SOCKET, 33, 16 << 20)  # SO_RCVBUFFORCE
        self._payloads = [], []
        hosts = [Host(cleanup, directory / str(n), namespace(), self.lan, n) for n in (1, 2)]
        wait_for(lambda: [each.is_active for each in hosts].count(True) == 1, "an election")
        self.standby, self.active = sorted(hosts, key=lambda each: each.is_active)
        targets = [each.address for each in hosts] if sends_to_both else [SHARED]
        self.router = SteadyRouter(
            cleanup, lambda payload: [sender.sendto(payload, (each, 2055)) for each in targets],
            0.02, repeats=not sends_to_both)
        self.go_on()

    def flows(self, which=0):
        while select.select([self._collectors[which]], [], [], 0)[0]:
            self._payloads[which].append(self._collectors[which].recv(65536))
        return Stream.joining(self._payloads[which]).flows

    def go_on(self):
        wanted = self.router.sent + 20
        wait_for(lambda: any(each["flowId"] >= wanted for each in self.flows()), "new records")

    def finish(self):
        """How often each record has come."""
        self.go_on()
        sent = self.router.stop()
        wait_for(lambda: any(each["flowId"] == sent - 1 for each in self.flows()), "the last")
        seen = Counter(each["flowId"] for each in self.flows())
        return [seen[number] for number in range(sent)]

    def span_of(self, counts, count):
        """The seconds from the first record that came so often to the last."""
        times = [time for time, each in zip(self.router.times, counts) if each == count]
        return times[-1] - times[0] if times else 0


@pytest.mark.parametrize("fault, sends_to_both", [("kill", True), ("cut", True), ("kill", False)])
def test_a_failover_loses_a_few_seconds_and_doubles_nothing(
        cleanup, tmp_path, namespace, fault, sends_to_both):
    pair = Pair(cleanup, tmp_path, namespace, sends_to_both)
    if fault == "kill":
        pair.active.running.kill()
    else:
        pair.lan.ip(f"link set {pair.active.link} down")
        wait_for(lambda: not pair.active.is_active, "the one without a link to stand by")
    wait_for(lambda: pair.standby.is_active, "the failover")
    pair.go_on()
    pair.active.start() if fault == "kill" else pair.lan.ip(f"link set {pair.active.link} up")
    time.sleep(3)
    assert not pair.active.is_active
    counts = pair.finish()
    print(f"{fault}: lost {pair.span_of(counts, 0):.2f} s")
    assert max(counts) == 1 and pair.span_of(counts, 0) <= LONGEST_FAILOVER

    pair.active.running.stop()
    assert pair.flows(1) == []
    taken = pair.standby.running.stop().input["records"]
    assert sum(each["packetDeltaCount"] for each in pair.flows(1)) == taken
    if sends_to_both:
        assert each_sum(pair.flows(1)) == [
            (n, sum(range(n, len(counts), CUSTOMERS))) for n in range(CUSTOMERS)]


def test_a_split_brain_doubles_what_both_get_and_loses_nothing(cleanup, tmp_path, namespace):
    def isolate(state):
        pair.lan.ip(*(f"link set {host.link} type bridge_slave isolated {state}"
                      for host in (pair.active, pair.standby)))

    pair = Pair(cleanup, tmp_path, namespace, True)
    began = time.monotonic()
    isolate("on")
    wait_for(lambda: pair.standby.is_active, "both to be active")
    pair.go_on()
    isolate("off")
    wait_for(lambda: pair.standby.is_active != pair.active.is_active, "one to give way")
    lasted = time.monotonic() - began
    counts = pair.finish()
    assert set(counts) == {1, 2} and pair.span_of(counts, 2) <= lasted


def test_a_weir_that_is_restarted_gets_its_role_again(cleanup, tmp_path, namespace):
    pair = Pair(cleanup, tmp_path, namespace, False)
    pair.active.running.stop()
    pair.active.start()
    counts = pair.finish()
    assert max(counts) == 1 and pair.span_of(counts, 0) <= LONGEST_FAILOVER

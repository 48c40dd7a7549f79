"""`weir run --takeover` and `weir ctl upgrade`."""

import contextlib
import os
import select
import shutil
import signal
import socket
import struct
import threading
from pathlib import Path

import pytest

from support import certificates, config, connections, control, live, reloading, runner
from support.reloading import SUMS, each_sum, ids, main, sums_of
from support.runner import wait_for
from support.steady import CUSTOMERS, SteadyRouter


class Busy:
    """Weir under a steady load, with a relay to one strict collector and sums to another."""

    def __init__(self, weir, cleanup, loop, lcores=None, **rest):
        self.relayed, self.summed = loop.collector, loop.add_collector()
        self.relayed.socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4 << 20)
        self.settings = {**loop.settings(), **rest}
        self.settings["outputs"].append({"name": "sums", "url": self.summed.url})
        self.settings["pipelines"].append(config.pipeline("sums", ["in"], ["sums"], [
            config.aggregate(["ingressInterface"], interval="366d", grace="1h")]))
        self.running = weir.start(self.settings, lcores)
        self.router = SteadyRouter(cleanup, lambda payload: loop.sender.sendto(payload, loop.input))
        self._is_over = threading.Event()
        self._reader = threading.Thread(target=self._read)
        self._reader.start()
        cleanup.callback(self._stop_reading)
        self.go_on()

    def go_on(self):
        count = self.router.sent + 100
        wait_for(lambda: len(self.relayed.stream.flows) >= count, "more records")

    def finish(self, stop):
        """All must have come once, in one Transport Session and in one interval."""
        sent = self.router.stop()
        wait_for(lambda: len(self.relayed.stream.flows) >= sent, "the last records")
        result = stop()
        self._stop_reading()
        assert self.relayed.drain().column("flowId") == list(range(sent))
        assert len({sender for _, sender in self.relayed.datagrams}) == 1
        assert each_sum(self.summed.drain().flows) == [
            (n, sum(range(n, sent, CUSTOMERS))) for n in range(CUSTOMERS)]
        return result

    def _read(self):
        while not self._is_over.wait(0.002):
            self.relayed.drain()

    def _stop_reading(self):
        self._is_over.set()
        self._reader.join()


@pytest.mark.parametrize("cores, rest", [((None, None, None), {}), ((2, 1, 2), {}),
                                         ((None, 2, None), {"state_dir": "state"})])
def test_under_load_nothing_is_lost_or_split(weir, cleanup, loop, cores, rest):
    busy = Busy(weir, cleanup, loop, cores[0], **rest)
    for lcores in cores[1:]:
        busy.running, old = weir.take_over(busy.running, busy.settings, lcores)
        assert old.losses == {} and "handing over to" in old.stderr
        busy.go_on()
    assert control.ask(weir, "stats")["takeover"]["pause_milliseconds"] > 0
    assert busy.finish(busy.running.stop).losses == {}


def test_a_successor_that_fails_early_changes_nothing(weir, cleanup, loop):
    busy = Busy(weir, cleanup, loop)
    taken = cleanup.enter_context(live.udp_socket("127.0.0.1"))
    busy.settings["inputs"].append({"name": "more", "url": live.url(taken.getsockname())})
    failed = weir.start_successor(busy.settings)
    assert failed.process.wait(runner.PATIENCE) == 1 and "in use" in failed.log
    busy.running.wait_for_log("did not take over")
    del busy.settings["inputs"][1]
    busy.go_on()
    assert busy.finish(busy.running.stop).losses == {}


@pytest.mark.parametrize("rest", [{}, {"state_dir": "state"}])
def test_after_a_successor_fails_late_the_old_one_runs_on(weir, cleanup, loop, lcores, rest):
    busy = Busy(weir, cleanup, loop, lcores, **rest)
    broken = {**busy.settings, "outputs": [*busy.settings["outputs"],
                                           {"name": "file", "url": "file:/proc/none/out"}]}
    for attempt in (1, 2):
        failed = weir.start_successor(broken)
        assert failed.process.wait(runner.PATIENCE) == 1 and "cannot write" in failed.log
        busy.running.wait_until(lambda: busy.running.log.count("ready, with") > attempt, "it")
        busy.go_on()
    busy.running, old = weir.take_over(busy.running, busy.settings)
    assert old.losses == {} and old.stderr.count("so this process keeps running") == 2
    assert busy.finish(busy.running.stop).losses == {}


@pytest.mark.parametrize("turns", [1, 2, 3, 4])
def test_a_successor_may_die_at_any_turn(weir, cleanup, loop, runtime_directory, turns):
    running = weir.start(loop.settings())
    router = SteadyRouter(cleanup, lambda payload: loop.sender.sendto(payload, loop.input), 0.02)
    loop.collector.wait_for_flows(8)
    player = os.fork()
    if player == 0:
        with contextlib.ExitStack() as own:
            try:
                play_successor(control.connect(own, runtime_directory / "weir.sock",
                                               {"command": "takeover"}), turns)
            finally:
                os._exit(0)
    os.waitpid(player, 0)
    running.wait_for_log("did not take over" if turns == 1 else "keeps running")
    loop.collector.wait_for_flows(router.sent + 8)
    sent = router.stop()
    assert loop.collector.wait_for_flows(sent).column("flowId") == list(range(sent))
    assert running.stop().losses == {}


def play_successor(client, turns):
    reader = client.makefile("rb")
    for turn in range(turns):
        if turn in (1, 2):
            client.sendall(b"D\0\0\0\0")
        kind = None
        while kind != b"D":
            kind, length = struct.unpack("!cI", reader.read(5))
            reader.read(length)


def test_a_changed_step_sends_its_interval_and_the_others_go_on(isp):
    other = config.pipeline("other", ["in"], ["other"], [SUMS])
    first = isp.start(main(SUMS), other).send()
    longer = config.aggregate(["ingressInterface"], interval="5m", grace="1h")
    path = isp.write(isp.settings(main(longer), other))
    isp.running, _ = isp.weir.take_over(isp.running, path)
    second = isp.send()
    isp.running.stop()
    isp.drain()
    assert each_sum(isp["out"].flows) == sums_of(first, second)
    assert each_sum(isp["other"].flows) == sums_of(isp.sent)


def start_with_a_connection(weir, cleanup, loop):
    endpoint = connections.reserve(cleanup)
    settings = config.simple(connections.url("tcp", endpoint), loop.collector.url,
                             output={"flush": "2ms"})
    running, sender = weir.start(settings), connections.connect(cleanup, endpoint)
    sender.send_small(1)
    return endpoint, settings, running, sender


def test_a_tcp_connection_lives_on_in_the_middle_of_a_message(weir, cleanup, loop):
    endpoint, settings, running, sender = start_with_a_connection(weir, cleanup, loop)
    payload = sender.exporter.send(connections.SMALL, *connections.small(2)).payload
    sender.socket.sendall(payload[:20])
    loop.collector.wait_for_flows(1)
    running, old = weir.take_over(running, settings)
    sender.socket.sendall(payload[20:])
    connections.connect(cleanup, endpoint).send_small(3)
    assert sorted(loop.collector.wait_for_flows(3).column("octetDeltaCount")) == [1, 2, 3]
    assert old.losses == running.stop().losses == {}


def test_the_connections_of_a_renamed_input_are_closed(weir, cleanup, loop):
    endpoint, settings, running, sender = start_with_a_connection(weir, cleanup, loop)
    loop.collector.wait_for_flows(1)
    weir.take_over(running, {**settings, "inputs": [{**settings["inputs"][0], "name": "routers"}],
                             "pipelines": [config.pipeline("main", ["routers"], ["out"])]})
    sender.wait_until_closed()


def test_an_old_one_that_cannot_open_its_outputs_either_waits_until_it_can(isp, weir):
    (weir.directory / "folder").mkdir()
    isp.start(main(SUMS, to="out file"), file={"url": "file:folder/out"}).send()
    (weir.directory / "folder").rename(weir.directory / "gone")
    assert weir.start_successor(weir.directory / "weir.conf").process.wait(runner.PATIENCE) == 1
    isp.running.wait_for_log("will try again")
    isp.emit(4)
    (weir.directory / "folder").mkdir()
    isp.settle()
    isp.stop()
    assert each_sum(isp["out"].flows) == sums_of(isp.sent)


def test_a_tls_exporter_has_to_connect_again(weir, cleanup, loop):
    endpoint = connections.reserve(cleanup)
    settings = config.simple(connections.url("tls", endpoint), loop.collector.url,
                             input={"tls": certificates.settings()},
                             output={"flush": "2ms", "allow_cleartext": True})
    running = weir.start(settings)
    sender = connections.connect(cleanup, endpoint, certificates.client())
    sender.send_small(1)
    loop.collector.wait_for_flows(1)
    running, _ = weir.take_over(running, settings)
    sender.wait_until_closed()
    connections.connect(cleanup, endpoint, certificates.client()).send_small(2)
    assert loop.collector.wait_for_flows(2).column("octetDeltaCount") == [1, 2]


def test_the_page_the_control_socket_and_the_role_go_over(site, weir, runtime_directory):
    site.start()
    weir.command("ctl", "standby")
    site.running, _ = weir.take_over(site.running, site.settings)
    site.wait_for_metric("role_standby", 1)
    assert site.scrape()("takeover_pause_seconds") > 0
    assert control.ask(weir, "activate") == {"role": "active"}
    site.running.stop()
    assert not (runtime_directory / "weir.sock").exists()


def test_with_a_port_the_gap_is_counted(weir, cleanup, namespace):
    isp = reloading.Isp(weir, cleanup, reloading.Wire(namespace))
    isp.start(main(SUMS), lcores=1)
    router = isp.routers[0]
    for _ in range(4):
        isp.emit(4, router)
    isp.settle()
    with isp.network.inside():
        isp.running, _ = weir.take_over(isp.running, weir.directory / "weir.conf", 1)
    router.send(reloading.FLOW, *map(reloading.flow, range(5)))  # as if it had come in the gap
    for _ in range(2):
        isp.emit(4, router)
    isp.settle()
    result = isp.running.stop()
    isp.drain()
    print("pause:", result.counters["takeover"])
    assert result.losses == {"inputs.in.missed_records": 5}
    assert ids(isp["witness"].session.flows) == ids(isp.sent)
    assert each_sum(isp["out"].flows) == sums_of(isp.sent)


def test_with_nobody_to_replace_it_starts_afresh(weir, loop):
    running = weir.start_successor(loop.settings())
    running.wait_for_log("ready")
    assert "nothing to take over" in running.stop().stderr


def test_another_state_dir_is_refused(weir, loop):
    running = weir.start({**loop.settings(), "state_dir": "one"})
    path = weir.write("weir.conf", config.render({**loop.settings(), "state_dir": "other"}))
    assert "needs a restart" in weir.refuse(path, "--takeover", status=1)
    assert running.stop().losses == {}


def test_an_upgrade_starts_the_new_program_and_tells_the_service_manager(
        weir, cleanup, loop, monkeypatch):
    manager = cleanup.enter_context(socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM))
    manager.bind(f"\0weir-upgrade-{os.getpid()}")
    manager.settimeout(runner.PATIENCE)
    monkeypatch.setenv("NOTIFY_SOCKET", f"@weir-upgrade-{os.getpid()}")
    program = Path(shutil.copy(runner.BINARY, weir.directory / "installed"))
    monkeypatch.setattr(runner, "BINARY", program)
    busy = Busy(weir, cleanup, loop)

    good = (weir.directory / "weir.conf").read_text()
    weir.write("weir.conf", "broken")
    assert "keeps running" in weir.command("ctl", "upgrade", status=1).stderr
    weir.write("weir.conf", good)
    Path(shutil.copy(program, weir.directory / "new")).rename(program)
    weir.command("ctl", "upgrade")
    told = [manager.recv(1000).decode().split("\n")[0] for _ in range(3)]
    assert [each.split("=")[0] for each in told] == ["READY", "MAINPID", "READY"]
    successor = os.pidfd_open(int(told[1].split("=")[1]))
    cleanup.callback(os.close, successor)
    cleanup.callback(end, successor, signal.SIGKILL)
    assert os.readlink(f"/proc/{told[1].split('=')[1]}/exe") == str(program)
    status = Path(f"/proc/{told[1].split('=')[1]}/status").read_text()
    assert f"PPid:\t{os.getpid()}\n" in status, "systemd waits at a stop only for its own child"
    assert busy.running.wait().losses == {}
    busy.go_on()
    busy.finish(lambda: end(successor, signal.SIGTERM))


def end(process, how):
    with contextlib.suppress(ProcessLookupError):
        signal.pidfd_send_signal(process, how)
    select.select([process], [], [], runner.PATIENCE)

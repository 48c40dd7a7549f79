"""Weir as a service: what it tells systemd, and dropping root."""

import grp
import os
import pwd
import signal
import socket
import subprocess
import tempfile
import time
from pathlib import Path

import pytest

from support import config, live
from support.capture import ROUTER_MAC, WEIR_MAC
from support.decoder import Stream
from support.ipfix import Exporter
from support.loop import Loop
from support.runner import BINARY, PATIENCE, Weir
from support.traffic import SMALL, small

NOBODY = pwd.getpwnam("nobody")
needs_root = pytest.mark.skipif(os.geteuid() != 0, reason="needs root")


class Manager:
    """The socket of a service manager."""

    def __init__(self, cleanup, monkeypatch):
        self.socket = cleanup.enter_context(socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM))
        self.socket.bind("")
        self.socket.settimeout(PATIENCE)
        monkeypatch.setenv("NOTIFY_SOCKET", "@" + self.socket.getsockname()[1:].decode())

    def next(self):
        return dict(line.split("=", 1) for line in self.socket.recv(4096).decode().splitlines())

    def expect_no_more(self):
        self.socket.setblocking(False)
        with pytest.raises(BlockingIOError):
            self.socket.recv(4096)


@pytest.fixture
def manager(cleanup, monkeypatch):
    return Manager(cleanup, monkeypatch)


@pytest.fixture
def home(cleanup):
    """Weir in a directory of nobody's. pytest's own are closed to other users."""
    directory = Path(cleanup.enter_context(tempfile.TemporaryDirectory()))
    os.chown(directory, NOBODY.pw_uid, NOBODY.pw_gid)
    return Weir(directory, cleanup)


def expect_no_root(running, gid=NOBODY.pw_gid):
    threads = list(Path(f"/proc/{running.process.pid}/task").iterdir())
    assert len(threads) > 1
    for thread in threads:
        status = {name: value.split() for name, _, value in
                  (line.partition(":") for line in (thread / "status").read_text().splitlines())}
        assert status["Uid"] == [str(NOBODY.pw_uid)] * 4
        assert status["Gid"] == [str(gid)] * 4
        assert set(map(int, status["Groups"])) == set(os.getgrouplist("nobody", gid))
        assert [int(status[kind][0], 16) for kind in ("CapPrm", "CapEff", "CapAmb")] == [0, 0, 0]
        assert status["NoNewPrivs"] == ["1"]
    assert running.log.index("dropped root") < running.log.index("ready, with")


def test_it_tells_when_it_is_ready_and_when_it_stops(weir, loop, manager):
    running = weir.start(loop.settings())
    assert manager.next() == {"READY": "1", "STATUS": "Running"}
    running.stop()
    assert manager.next() == {"STOPPING": "1", "STATUS": "Flushing"}
    manager.expect_no_more()


def test_it_tells_of_reloads_that_are_taken_or_refused(weir, loop, manager):
    running = weir.start(loop.settings())
    manager.next()
    for text, status in ((config.render(loop.settings([config.select("bytes > 0")])), "Running"),
                         ("broken", "Running, but the latest reload was refused")):
        weir.write("weir.conf", text)
        before = time.monotonic_ns() // 1000
        running.process.send_signal(signal.SIGHUP)
        reloading = manager.next()
        assert before <= int(reloading.pop("MONOTONIC_USEC")) <= time.monotonic_ns() // 1000
        assert reloading == {"RELOADING": "1", "STATUS": "Reloading"}
        assert manager.next() == {"READY": "1", "STATUS": status}


def test_a_replay_is_ready_too(weir, manager):
    weir.replay([Exporter().send(SMALL, *small(100))])
    assert [manager.next()["STATUS"] for _ in range(2)] == ["Replaying", "Flushing"]


def test_a_failed_start_is_never_ready(weir, loop, manager):
    weir.refuse(config.simple(loop.collector.url), status=1)
    manager.expect_no_more()


@pytest.mark.parametrize("account, cause", [
    ({"user": "no-such-user"}, "there is no user 'no-such-user'"),
    ({"user": "nobody", "group": "no-such-group"}, "there is no group 'no-such-group'"),
    ({"group": "daemon"}, "'group' needs a 'user'"),
    ({"user": "root"}, "'root' is root")])
def test_wrong_accounts(weir, account, cause):
    assert f"weir.conf:{3 + len(account)}: {cause}" in weir.check(
        config.simple(**account), status=2).stderr


@needs_root
def test_a_low_port_outlasts_root(home, namespace, cleanup, manager, lcores):
    with namespace().entered():
        loop = Loop(cleanup)
        loop.input = ("127.0.0.1", 739)
        running = home.start({**loop.settings(), "user": "nobody", "group": "daemon"}, lcores)
        expect_no_root(running, grp.getgrnam("daemon").gr_gid)
    loop.send_small(100, 200)
    loop.collector.wait_for_flows(2)
    assert running.stop().confirm(loop.collector.drain()).column("octetDeltaCount") == [100, 200]


@needs_root
def test_a_port_outlasts_root(home, namespace, cleanup):
    router, middle = namespace(), namespace()
    middle.connect("in0", router, "eth0", ROUTER_MAC)
    router.ip("address add 192.0.2.1/24 dev eth0",
              f"neighbor add 192.0.2.100 lladdr {WEIR_MAC} dev eth0")
    with router.entered():
        collector = cleanup.enter_context(live.Collector(live.udp_socket("192.0.2.1")))
    settings = config.on_port(device="net_af_packet0,iface=in0", output={"url": collector.url})
    settings["ports"][0]["neighbors"] = [{"address": "192.0.2.1", "mac": ROUTER_MAC}]
    with middle.entered():
        running = home.start({**settings, "user": "nobody"}, 2)
    expect_no_root(running)
    collector.socket.sendto(Exporter().send(SMALL, *small(100, 200)).payload, ("192.0.2.100", 4739))
    collector.wait_for_flows(2)
    assert running.stop().confirm(collector.drain()).column("octetDeltaCount") == [100, 200]


def keeping_files(loop, cleanup):
    """State, a spool for a collector that is away, an archive and a single file."""
    away = cleanup.enter_context(socket.socket())
    away.bind(("127.0.0.1", 0))
    settings = {**loop.settings(), "user": "nobody", "state_dir": "state",
                "control": {"socket": "weir.sock"}}
    more = [{"name": "away", "url": f"tcp://127.0.0.1:{away.getsockname()[1]}", "linger": "10ms"},
            {"name": "archive", "url": "file:flows/%Y/%s.ipfix", "rotate_size": "1KiB",
             "flush": "2ms"},
            config.file_link("single")]
    settings["outputs"] += more
    settings["pipelines"][0]["to"] += [each["name"] for each in more]
    return settings


@needs_root
def test_files_stay_usable_from_run_to_run(home, loop, cleanup):
    settings = keeping_files(loop, cleanup)
    for run in (1, 2):
        loop.collector.stream = Stream()
        running = home.start(settings)
        for batch in (1, 2):
            loop.send_small(*range(100))
            loop.collector.wait_for_flows(100 * batch)
            running.wait_until(lambda: len(list(home.directory.glob("flows/*/*"))) >=
                               2 * (run - 1) + batch, "the archive's next file")
        result = running.stop()
        assert result.losses == {}
        assert result.counters["outputs"]["away"]["left_records"] == 200 * run
        assert len(result.file("single").flows) == 200
    archive = list(home.directory.glob("flows/*/*.ipfix"))
    assert sum(len(Stream.from_file(path).flows) for path in archive) == 400
    assert (home.directory / "state/sessions.state").is_file()
    assert {path.name for path in home.directory.rglob("*") if path.owner() != "nobody"} == {
        "weir.conf", "weir.stdout", "weir.stderr"}


@needs_root
def test_a_reload_opens_the_files_again_but_cannot_change_the_user(home, loop, cleanup):
    settings = keeping_files(loop, cleanup)
    running = home.start(settings)
    loop.send_small(100)
    loop.collector.wait_for_flows(1)
    home.write("weir.conf", config.render({**settings, "user": "daemon"}))
    assert "user" in home.command("ctl", "--socket", "weir.sock", "reload", status=1).stderr
    for output in settings["outputs"][1:]:
        output["flush"] = "3ms"
    home.write("weir.conf", config.render(settings))
    home.command("ctl", "--socket", "weir.sock", "reload")
    loop.send_small(200)
    loop.collector.wait_for_flows(2)
    assert running.stop().losses == {}
    assert [Stream.from_file(home.directory / name).column("octetDeltaCount")
            for name in ("single.ipfix.1", "single.ipfix")] == [[100], [200]]


@needs_root
@pytest.mark.parametrize("left", [
    "state", "state/spool/away", "state/spool/away/000000000001.spool",
    time.strftime("flows/%Y", time.gmtime())])
def test_what_root_has_left_fails_the_start(home, loop, cleanup, left):
    path = home.directory / left
    subprocess.run(["mkdir", "-p", path.parent], user="nobody", check=True)
    path.touch(0o640) if path.suffix else path.mkdir(0o755)
    message = home.refuse(keeping_files(loop, cleanup), status=1)
    assert f"the user 'nobody' may not write to '{path}'" in message
    assert not (home.directory / "single.ipfix").exists()


@needs_root
def test_it_warns_of_a_file_that_a_reload_cannot_read(home, loop):
    home.write("secret.key", "5a" * 32).chmod(0o600)
    step = {"anonymize": {"addresses": "cryptopan", "key_file": "secret.key"}}
    running = home.start({**loop.settings([step]), "user": "nobody"})
    [warning] = [line for line in running.log.splitlines() if "a reload would be refused" in line]
    assert "secret.key': Permission denied" in warning


@needs_root
@pytest.mark.parametrize("start, status, message", [
    (["--reuid=nobody", f"--regid={NOBODY.pw_gid}"], 0, ""),
    (["--reuid=daemon", "--regid=daemon"], 1, "only root can become the user 'nobody'"),
    (["--securebits=+no_setuid_fixup"], 1, "cannot drop root"),
    (["--bounding-set=-setuid"], 1, "cannot become the user 'nobody'")])
def test_other_starts_than_plain_root(home, start, status, message):
    home.directory.chmod(0o755)
    home.gen("--output", "input", "--records", 10)
    home.write("weir.conf", config.render(config.simple(user="nobody")))
    with open(BINARY) as binary:  # whose directory may be closed to other users
        done = subprocess.run(
            ["setpriv", "--clear-groups", *start, f"/proc/self/fd/{binary.fileno()}", "run",
             "weir.conf"], pass_fds=[binary.fileno()], cwd=home.directory, capture_output=True,
            text=True, timeout=PATIENCE)
    assert (done.returncode, message in done.stderr) == (status, True), done.stderr

"""The control socket: where it is, who may use it, and clients that misbehave."""

import os
import shutil
import signal
import socket
import stat
import struct
import subprocess

import pytest

from support import config, control, live
from support.control import ask, needs_root
from support.loop import Loop
from support.runner import BINARY, Process, Weir

STRANGER = 50000 + os.getpid() % 10000  # a user and group of no account


def named(loop, name, **more):
    """Settings whose output's name tells the instance."""
    settings = {**loop.settings(), **more}
    settings["outputs"][0]["name"] = name
    settings["pipelines"][0]["to"] = [name]
    return settings


def asked(weir, *arguments):
    [name] = ask(weir, "stats", *arguments)["outputs"]
    return name


def mode(path):
    return stat.S_IMODE(path.stat().st_mode)


def in_folder(weir, cleanup, name):
    (weir.directory / name).mkdir()
    return Weir(weir.directory / name, cleanup)


@pytest.mark.parametrize("place", ["ctl.sock", "new/" + "long/" * 30 + "ctl.sock"],
                         ids=["short", "long"])
def test_a_configured_socket_is_private_and_goes_at_the_end(weir, loop, place):
    running = weir.start(named(loop, "mine", control={"socket": place}))
    path = weir.directory / place
    assert mode(path) == 0o600
    assert asked(weir, "--socket", path) == asked(weir, "--config", "weir.conf") == "mine"
    assert "no Weir listens in" in weir.command("ctl", "stats", status=1).stderr
    running.stop()
    assert not path.exists()
    assert "is Weir running?" in weir.command("ctl", "--socket", path, "stats", status=1).stderr


def test_a_stale_socket_is_replaced_and_a_live_one_is_not(weir, loop, cleanup):
    where = {"socket": str(weir.directory / "ctl.sock")}
    killed = weir.start(named(loop, "killed", control=where))
    killed.process.kill()
    killed.process.wait()
    assert (weir.directory / "ctl.sock").is_socket()
    weir.start(named(loop, "heir", control=where))
    rival = in_folder(weir, cleanup, "rival")
    assert "it is in use" in rival.refuse(named(Loop(cleanup), "rival", control=where), status=1)
    assert asked(weir, "--socket", "ctl.sock") == "heir"


def test_another_file_is_never_replaced(weir, loop):
    weir.write("notes", "precious")
    settings = config.simple(live.url(loop.input), control={"socket": "notes"})
    assert "exists, and is not a socket" in weir.refuse(settings, status=1)
    assert (weir.directory / "notes").read_text() == "precious"
    assert not (weir.directory / "out.ipfix").exists()


@pytest.mark.parametrize("section, cause", [
    ({"sockets": "a"}, "did you mean 'socket'?"),
    ({"socket": ""}, "'socket' must name a file"),
    ({"group": "no-such-group"}, "there is no group 'no-such-group'")])
def test_wrong_settings(weir, section, cause):
    message = weir.check(config.simple(control=section), status=2).stderr
    assert "weir.conf:4: " in message and cause in message


def test_several_instances_share_the_default_place(weir, cleanup, runtime_directory):
    homes = [in_folder(weir, cleanup, name) for name in ("one", "two")]
    first, second = (home.start(named(Loop(cleanup), home.directory.name)) for home in homes)
    assert "socket" not in first.log
    assert f"control socket is '{runtime_directory}/weir-2.sock'" in second.log
    assert asked(weir) == asked(weir, "--config", "one/weir.conf") == "one"
    assert asked(weir, "--config", "two/weir.conf") == "two"
    first.stop()
    assert asked(weir) == "two"
    assert "runs the configuration 'one/weir.conf'" in weir.command(
        "ctl", "--config", "one/weir.conf", "stats", status=1).stderr


def test_a_run_needs_no_default_place(weir, loop, monkeypatch):
    monkeypatch.setenv("RUNTIME_DIRECTORY", str(weir.write("file", "") / "run"))
    running = weir.start(loop.settings())
    assert "warning: cannot make the control socket" in running.log
    loop.send_small(1)
    loop.collector.wait_for_flows(1)
    running.stop()


def test_a_replay_takes_no_default_place(weir, monkeypatch):
    monkeypatch.setenv("RUNTIME_DIRECTORY", str(weir.directory / "run"))
    weir.gen("--output", "input", "--records", 10)
    weir.run(config.simple())
    assert not (weir.directory / "run").exists()


@needs_root
@pytest.mark.parametrize("uid, owns_service, has_session, expected", [
    (0, False, True, "run/weir"), (STRANGER, True, True, "run/weir"),
    (STRANGER, False, True, "session/weir"), (STRANGER, False, False, f"/tmp/weir-{STRANGER}")],
    ids=["root", "service", "login", "cron"])
def test_the_default_place_of_each_kind_of_user(loop, cleanup, monkeypatch, uid, owns_service,
                                                has_session, expected):
    home = control.open_home(cleanup)
    (home.directory / "run").mkdir()
    for folder in ["session"] + ["run/weir"] * owns_service:
        (home.directory / folder).mkdir()
        os.chown(home.directory / folder, uid, uid)
    cleanup.callback(shutil.rmtree, f"/tmp/weir-{STRANGER}", ignore_errors=True)
    monkeypatch.delenv("RUNTIME_DIRECTORY")
    monkeypatch.setenv("XDG_RUNTIME_DIR", str(home.directory / "session") if has_session else "")
    own_run = ["unshare", "--mount", "sh", "-c", 'mount -n --bind run /run && exec "$@"', "sh"]
    if subprocess.run([*own_run, "true"], cwd=home.directory, check=False).returncode != 0:
        pytest.skip("needs the right to mount in a mount namespace")
    weir = [*own_run, *control.as_user(uid, uid)]

    home.write("weir.conf", config.render(loop.settings()))
    cleanup.enter_context(Process([*weir, "run", "weir.conf"], home.directory, "weir")
                          ).wait_for_log("ready")
    assert mode(home.directory / expected / "weir.sock") == 0o600
    assert expected == "run/weir" or mode(home.directory / expected) == 0o700
    assert "nothing lost" in control.run([*weir, "ctl", "stats"], home.directory).stdout


@needs_root
@pytest.mark.parametrize("account", [{}, {"user": "nobody"}], ids=["root", "dropped"])
def test_only_the_group_gets_in_and_it_cannot_name_files(loop, cleanup, account):
    home = control.open_home(cleanup)
    home.write("stats.json", "").chmod(0o666)
    home.write("ports", "443")
    running = home.start({**loop.settings(), **account,
                          "control": {"socket": "ctl.sock", "group": STRANGER}})
    assert mode(home.directory / "ctl.sock") == 0o660

    def ctl(gid, *arguments, status=0):
        return control.run([*control.as_user(STRANGER, gid), "ctl", "--socket", "ctl.sock",
                            *arguments], home.directory, status)

    assert "Permission denied; only root" in ctl(STRANGER + 1, "stats", status=1).stderr
    assert f"(uid {STRANGER}, pid " in ctl(STRANGER, "reload").stdout
    assert "only root and Weir's own user may name a file" in ctl(
        STRANGER, "tap", "dport in file('ports')", status=2).stderr
    running.stop()


@pytest.mark.usefixtures("capped")
def test_idle_clients_block_nobody_and_are_dropped(weir, loop, cleanup, runtime_directory):
    running = weir.start(loop.settings())
    idle = [control.connect(cleanup, runtime_directory / "weir.sock") for _ in range(100)]
    idle[-1].send(b"Q\0\0")
    assert ask(weir, "exporters") == []
    assert control.next_frame(idle[0])[0] == "F"
    assert control.next_frame(idle[-1]) == (
        "F", "the control socket received no valid request")
    assert {each.recv(1) for each in (idle[0], idle[-1])} == {b""}
    control.connect(cleanup, runtime_directory / "weir.sock")
    running.stop(signal.SIGINT)


@pytest.mark.usefixtures("capped")
def test_requests_that_make_no_sense(weir, loop, cleanup, runtime_directory):
    running = weir.start(loop.settings())
    path = runtime_directory / "weir.sock"
    for request, cause in [({"command": "fly\x1b"}, r"does not know the command 'fly\x1b'"),
                           ({"command": "tap", "rate": 10**6}, "the rate must be from 1 to 10000")]:
        kind, text = control.next_frame(control.connect(cleanup, path, request))
        assert (kind, cause in text) == ("U", True)
    for octets, cause in [(b"R\0\0\0\0", "the control socket received no valid request"),
                          (struct.pack("!cI", b"Q", 2**32 - 1) + bytes(256 << 10),
                           "the request is too long")]:
        client = control.connect(cleanup, path)
        client.sendall(octets)
        assert control.next_frame(client) == ("F", cause)
    running.stop()


def test_a_server_that_hangs_up_fails_the_command(weir, cleanup):
    server = cleanup.enter_context(socket.socket(socket.AF_UNIX))
    server.bind(str(weir.directory / "other.sock"))
    server.listen()
    asker = cleanup.enter_context(
        Process([BINARY, "ctl", "--socket", "other.sock", "stats"], weir.directory, "ctl"))
    server.accept()[0].close()
    assert asker.process.wait() == 1
    assert "closed the connection" in asker.log

"""The HTTP server: where it listens, whom it answers, and what clients cannot do to it."""

import contextlib
import ctypes
import os
import re
import select
import signal
import socket
import subprocess

import pytest

from support import config
from support.outages import TcpCollector
from support.paths import ROOT
from support.runner import BINARY, PATIENCE, Process


def listening(pid):
    """The process's listening TCP sockets."""
    table = subprocess.run(["ss", "-Hltnp"], capture_output=True, text=True, check=True).stdout
    return [line.split()[3] for line in table.splitlines() if f"pid={pid}," in line]


def connect(site, cleanup, request=b""):
    client = cleanup.enter_context(socket.socket())
    client.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 2048)
    client.settimeout(PATIENCE)
    client.connect((site.address, site.port))
    client.sendall(request)
    return client


def read_to_end(client):
    octets = b""
    with contextlib.suppress(ConnectionResetError):
        while more := client.recv(1 << 16):
            octets += more
    return octets


def test_without_the_group_nothing_listens(site):
    del site.settings["http"]
    assert listening(site.start().running.process.pid) == []


def test_the_default_is_loopback_and_the_network_may_scrape_by_name(site, namespace):
    with namespace().entered():
        site.settings["http"], site.port = {}, 9739
        assert listening(site.start().running.process.pid) == ["127.0.0.1:9739"]
        site.running.stop()

        for hosts, status in (({}, 200), ({"hosts": ["weir.example"]}, 403)):
            site.settings["http"] = {"listen": "0.0.0.0", **hosts}
            site.start()
            assert [site.request(path, Host="other.example:9739").status
                    for path in ("/metrics", "/", "/page/sessions")] == [status, 403, 403]
            site.running.stop()


def test_ipv6(site):
    site.address = "::1"
    site.settings["http"]["listen"] = f"[::1]:{site.port}"
    assert site.start().scrape()("healthy") == 1
    assert site.request("/metrics", Host="rebound.example").status == 403


def test_a_busy_port_fails_before_any_output_is_touched(site, weir, cleanup):
    cleanup.enter_context(socket.create_server(("127.0.0.1", site.port)))
    earlier = weir.write("out.ipfix", "of an earlier run")
    assert (f"cannot serve HTTP on 127.0.0.1:{site.port}: Address already in use"
            in weir.refuse(site.settings, status=1))
    assert earlier.read_text() == "of an earlier run"


@pytest.mark.parametrize("http, message", [
    ({"lisen": "127.0.0.1"}, "did you mean 'listen'"),
    ({"listen": "9739"}, "is not an address and port"),
    ({"listen": "127.0.0.1:0"}, "from 1 to 65535"),
    ({"hosts": ["weir.example:80"]}, "without a scheme or port"),
    ({"max_exporters": -1}, "max_exporters"),
])
def test_wrong_settings(weir, http, message):
    assert message in weir.check(config.simple(http=http), status=2).stderr


def test_names_methods_and_paths(site, cleanup):
    site.settings["http"]["hosts"] = ["Weir.example"]
    site.start()
    for host in ("localhost:80", "127.0.0.1", "[::1]:9", "192.0.2.1:9739", "weir.EXAMPLE.:443"):
        assert site.request("/metrics", Host=host).status == 200, host
    for host in ("rebound.example", "localhost.rebound.example", "127.0.0.1.rebound.example",
                 "weir.example.rebound.example", "[", ":80", "."):
        assert [site.request(path, Host=host).status
                for path in ("/", "/metrics", "/page/overview", "/healthz")] == [403] * 3 + [200]
    assert "'hosts' in 'http'" in site.request("/", Host="rebound.example").text

    for method, body in (("POST", "x"), ("PUT", "x"), ("DELETE", None), ("TRACE", None)):
        response = site.request("/metrics", method, body)
        assert (response.status, response.headers["Allow"]) == (405, "GET, HEAD")
    head, page = site.request("/", "HEAD"), site.request("/")
    assert (head.text, head.headers["Content-Length"]) == ("", str(len(page.text.encode())))
    assert page.text == (ROOT / "app/status/page/index.html").read_text()
    assert page.headers["Content-Security-Policy"].startswith("default-src 'none'; ")
    for path in ("/nothing", "/../../etc/passwd", "/page/"):
        assert site.request(path).status == 404
    assert site.json("/page/sessions?first=18446744073709551615&order&search=%ff")["rows"] == []
    assert site.json("/page/templates?worker=x&serial=-1") == {"state": "ended"}

    for junk in (b"\xff\xfe\r\n\r\n", b"GET /" + b"a" * 50_000 + b" HTTP/1.1\r\n\r\n"):
        assert b" 200 " not in read_to_end(connect(site, cleanup, junk))
    request = b"GET /healthz HTTP/1.1\r\nHost: localhost\r\n"
    two = request + b"\r\n" + request + b"Connection: close\r\n\r\n"
    assert read_to_end(connect(site, cleanup, two)).count(b"\r\n\r\nok\n") == 2
    site.running.stop()


@pytest.mark.usefixtures("capped")
def test_idle_and_slow_clients_give_way_and_do_not_hold_up_the_end(site, cleanup):
    site.start()
    not_reading = [
        connect(site, cleanup, b"GET /style.css HTTP/1.1\r\nHost: localhost\r\n\r\n" * 900)
        for _ in range(4)]
    idle = [connect(site, cleanup, b"GET /metrics HTTP/1.1\r\nHost: loc" * (n % 2))
            for n in range(400)]
    assert site.scrape()("healthy") == 1

    def still_open():
        watch = select.poll()
        for client in idle:
            watch.register(client, select.POLLIN)
        return len(idle) - len(watch.poll(0))

    site.running.wait_until(lambda: still_open() < 128, "the oldest to be cut off")
    assert still_open() >= 128 - 1 - len(not_reading)
    site.running.stop()


def test_health_fails_while_stopping_but_not_for_a_collector(site, cleanup):
    collector = cleanup.enter_context(TcpCollector())
    site.settings["outputs"][0].update(url=collector.url, reconnect="20ms", linger="10m")
    site.start().wait_for_metric("output_up", 0, output="out")
    assert site.request("/healthz").text == "ok\n"

    collector.listen(buffer=2048).accept()
    router = site.router()
    for _ in range(20):
        router.flows(500)
    site.wait_for_metric("input_records_total", 10_000, input="in")
    site.running.process.send_signal(signal.SIGTERM)
    site.wait_for_metric("healthy", 0)
    response = site.request("/healthz")
    assert (response.status, response.text) == (503, "stopping\n")


@pytest.mark.slow
def test_a_stalled_worker_fails_the_health_check_but_not_a_scrape(site):
    seize, interrupt, detach = 0x4206, 0x4207, 17
    worker = site.start().running.process.pid  # the main thread

    def ptrace(request):
        return ctypes.CDLL(None).ptrace(*map(ctypes.c_long, (request, worker, 0, 0))) == 0

    if not (ptrace(seize) and ptrace(interrupt)):
        pytest.skip("needs the right to stop a thread of its child")
    os.waitpid(worker, 0)
    try:
        site.wait_for_metric("healthy", 0)
        assert site.request("/healthz").text == "stalled\n"
    finally:
        assert ptrace(detach)
    site.wait_for_metric("healthy", 1)
    site.running.stop()


@pytest.mark.slow
def test_the_demo_stays_to_show_the_page(site, tmp_path, cleanup, monkeypatch):
    scratch = tmp_path / "scratch"
    scratch.mkdir()
    monkeypatch.setenv("WEIR", str(BINARY))
    monkeypatch.setenv("TMPDIR", str(scratch))
    demo = site.running = cleanup.enter_context(
        Process([ROOT / "scripts/demo", "--serve", str(site.port)], tmp_path, "demo"))
    cleanup.callback(demo.stop)
    demo.wait_until(lambda: site.url in (tmp_path / "demo.stdout").read_text(), "the address")
    site.scrape_until(lambda metrics: metrics("output_records_total", output="archive"), "records")
    assert re.search(r"^output +archive +[1-9]", demo.stop().expect(0).stdout.split("Ctrl-C")[1],
                     re.MULTILINE)
    assert os.listdir(scratch) == []

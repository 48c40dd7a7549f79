"""A hundred reloads while flows keep coming."""

import contextlib
import re
import time
from http.client import HTTPConnection

import pytest

from support import archives, config
from support.config import pipeline, select
from support.connections import serve
from support.decoder import Stream
from support.reloading import SUMS, Isp, Wire, each_sum, ids, sums, sums_of
from support.web import free_tcp_port

ON_THEIR_WAY = 320  # flows; so few that no socket or ring overflows on a busy machine


def version(isp, number, server):
    """Each part changes at a pace of its own, so that they do so in many combinations."""
    def every(period):
        return number // period

    def waiting(kind, period, **more):
        return {kind: {"window": f"{20 + every(period)}ms", **more}}

    isp.weir.write("hosts", f"example\nnever{every(2)}\n")
    pipelines = [
        pipeline("web", ["in"], ["moving", "tcp"], [select("httpRequestHost ~ file('hosts')")]),
        pipeline("whole", ["web"], ["whole"], [SUMS]),
        pipeline("parts", ["in"], ["parts"],
                 [config.aggregate(["ingressInterface"], max_keys=1000 + every(3))]),
        pipeline("waits", ["in"], ["file", "pool"], [
            waiting("dedup", 2, keys=["flowId"], winner=["bytes == 0"]), waiting("biflow", 3)]),
        pipeline("joined", ["waits"], ["joined"], [
            config.aggregate(["ingressInterface"], idle=f"{10 + every(4)}ms", clock="arrival")]),
        *[pipeline("guest", ["in"], ["guest"], [select("flowId & 64")])] * (every(3) % 2)]
    return pipelines, {
        "moving": {"url": isp["ab"[every(7) % 2]].url, "mtu": 1000 + every(2),
                   **isp.network.link},
        "parts": {"mtu": 1000 + every(4)},
        "tcp": {"url": server.url, "queue": (1 << 22) + every(6)},
        "file": {"url": "file:files/waits.ipfix", "flush": f"{2 + every(9)}ms"},
        "pool": {"group": "balance", "by": ["flowId"], "members": ["m0", "m1", "m2"][number % 2:]}}


def broken(isp, number, pipelines, outputs):
    kind = number // 5 % 4
    if kind == 1:
        isp.weir.write("hosts", "(\n")
    if kind == 2:
        outputs["joined"] = {"url": "file:no/such/folder.ipfix"}
    settings = isp.settings(*pipelines, **outputs)
    if kind == 3:
        settings["state_dir"] = "elsewhere"
    return config.render(settings)[:-9] if kind == 0 else settings


def flood_until(isp, condition):
    def met():
        for _ in range(4):
            if len(isp.sent) - len(isp["witness"].flows) < ON_THEIR_WAY:
                isp.emit(2)
            time.sleep(0.0005)
        return condition()

    isp.wait_until(met, "the reload")


def scrape(isp, port):
    """The counters, and not the gauges."""
    with isp.network.inside(), contextlib.closing(HTTPConnection("127.0.0.1", port)) as connection:
        connection.request("GET", "/metrics")
        text = connection.getresponse().read().decode()
    return {name: float(value) for name, value in re.findall(r"(?m)^(\w+_total\S*) (\S+)$", text)}


@pytest.mark.slow
@pytest.mark.parametrize("by", ["sockets", "af_packet"])
def test_a_hundred_reloads_some_broken_lose_nothing(weir, cleanup, namespace, by, lcores):
    isp = Isp(weir, cleanup, Wire(namespace)) if by == "af_packet" else Isp(weir, cleanup)
    port, counted = free_tcp_port(), {}
    isp.lasting |= {"state_dir": "state", "http": {"listen": f"127.0.0.1:{port}"}}
    (weir.directory / "files").mkdir()
    with isp.network.inside():
        server = serve(cleanup)
    pipelines, outputs = version(isp, 0, server)
    isp.start(*pipelines, lcores=lcores, **outputs).send()
    server.wait_for_flows(len(isp.sent))
    resources = isp.resources()
    for number in range(1, 103):
        pipelines, outputs = version(isp, number, server)
        isp.hang_up(broken(isp, number, pipelines, outputs) if number % 5 == 0
                    else isp.settings(*pipelines, **outputs))
        if number % 8 == 1:
            earlier, counted = counted, scrape(isp, port)
            assert [name for name in earlier if counted[name] < earlier[name]] == []
        flood_until(isp, lambda: isp.has_answered)
        assert isp.answer().startswith("did not" if number % 5 == 0 else "reloaded")
    isp.settle()
    isp.wait_until(lambda: isp.resources() == resources, "as many threads and descriptors")
    result = isp.stop()

    assert counted['weir_output_records_total{output="witness"}'] > 0
    everything = ids(isp.sent)
    assert result.counters["reloads"] == {"applied": 82, "refused": 20, "last_refused": 0}
    assert each_sum(isp["whole"].session.flows) == sums_of(isp.sent)
    assert sums(isp["parts"].flows) == sums(isp["joined"].session.flows) == sums(isp.sent)
    assert ids(isp["a"].flows + isp["b"].flows) == everything
    assert ids(isp["m0"].flows + isp["m1"].session.flows + isp["m2"].session.flows) == everything
    assert ids(each for connection in range(len(server.connections))
               for each in server.wait_for_end(connection).flows) == everything
    assert ids(each for path in archives.files_in(weir.directory / "files").values()
               for each in Stream.from_file(path).flows) == everything
    guests = ids(isp["guest"].flows)
    assert len(set(guests)) == len(guests) == result.counters["outputs"]["guest"]["records"]

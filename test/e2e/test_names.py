"""A collector's host name is resolved again."""

import subprocess

import pytest

from support import control
from support.outages import STREAM, GappedStream, Source, TcpCollector, finish, launch, numbers
from support.runner import wait_for

WITH_HOSTS = ["unshare", "--mount", "sh", "-c", 'mount --bind "$0" /etc/hosts && exec "$@"']


def point_name(hosts, address):
    """In place, so that the name is never missing, which would ask a name server."""
    with open(hosts, "r+") as file:
        file.write(f"{address:15} collector.test\n")


@pytest.fixture
def hosts(weir):
    path = weir.write("hosts", "")
    if subprocess.run([*WITH_HOSTS, path, "true"], check=False).returncode != 0:
        pytest.skip("needs the right to mount in a mount namespace")
    return path


def test_an_output_follows_its_name_to_another_address(weir, cleanup, hosts):
    point_name(hosts, "127.0.0.1")
    old = cleanup.enter_context(TcpCollector()).listen()
    port = int(old.url.rpartition(":")[2])
    new = cleanup.enter_context(TcpCollector(endpoint=("127.0.0.2", port))).listen()
    source = Source(cleanup)
    running = launch(weir, cleanup, source.settings(f"tcp://collector.test:{port}", output=STREAM),
                     wrapper=[*WITH_HOSTS, hosts])
    running.wait_for_log("ready")
    source.send(1)
    old.wait_for_number(0)
    point_name(hosts, "127.0.0.2")
    old.die()
    running.wait_for_log("lost its connection")
    source.send(1)
    new.wait_for_number(1)
    assert (finish(running, new).losses, new.numbers) == ({}, [1])


def test_udp_follows_too_and_reports_what_the_kernel_refused_before(weir, cleanup, hosts):
    point_name(hosts, "127.255.255.255")  # loopback's broadcast, which needs a socket option
    source = Source(cleanup)
    collector, port = source.loop.collector, source.loop.collector.url.rpartition(":")[2]
    collector.stream = GappedStream()
    running = launch(weir, cleanup, source.settings(f"udp://collector.test:{port}", output={
        "flush": "2ms", "reconnect": "20ms"}), wrapper=[*WITH_HOSTS, hosts])
    running.wait_for_log("ready")
    source.send(7)
    wait_for(lambda: control.ask(weir, "stats")["outputs"]["out"]["dropped_records"] == 7,
             "the refusals")
    point_name(hosts, "127.0.0.1")
    running.wait_for_log("sends to 127.0.0.1")
    source.send(1)
    finish(running, collector)
    assert numbers(collector.stream) == [7]
    assert [each["notSentFlowTotalCount"] for each in collector.stream.reports
            if "notSentFlowTotalCount" in each] == [7]

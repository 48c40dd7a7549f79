"""A collector's host name is resolved again."""

import subprocess

import pytest

from support.outages import STREAM, Source, TcpCollector, finish, launch

WITH_HOSTS = ["unshare", "--mount", "sh", "-c", 'mount --bind "$0" /etc/hosts && exec "$@"']


def test_an_output_follows_its_name_to_another_address(weir, cleanup):
    hosts = weir.write("hosts", "127.0.0.1 collector.test\n")
    if subprocess.run([*WITH_HOSTS, hosts, "true"], check=False).returncode != 0:
        pytest.skip("needs the right to mount in a mount namespace")
    old = cleanup.enter_context(TcpCollector()).listen()
    port = int(old.url.rpartition(":")[2])
    new = cleanup.enter_context(TcpCollector(endpoint=("127.0.0.2", port))).listen()
    source = Source(cleanup)
    running = launch(weir, cleanup, source.settings(f"tcp://collector.test:{port}", output=STREAM),
                     wrapper=[*WITH_HOSTS, hosts])
    running.wait_for_log("ready")
    source.send(1)
    old.wait_for_number(0)
    # In place, so that the name is never missing, which would ask a name server.
    with open(hosts, "r+") as file:
        file.write("127.0.0.2")
    old.die()
    running.wait_for_log("lost its connection")
    source.send(1)
    new.wait_for_number(1)
    assert (finish(running, new).losses, new.numbers) == ({}, [1])

"""The log of a live run: for the journal, under a flood, and when nobody reads it."""

import fcntl
import os
import re
import select
import socket
import subprocess

import pytest

from support import config
from support.ipfix import Template
from support.runner import BINARY, PATIENCE
from support.traffic import SMALL, small

NOTICE = "is unknown, and is passed on as it is"


def stream_id(descriptor):
    return "{0.st_dev}:{0.st_ino}".format(os.fstat(descriptor))


class Journal:
    """A stream socket for stderr, as systemd gives a service."""

    def __init__(self, weir, cleanup):
        self.weir, self.cleanup = weir, cleanup
        ours, self.theirs = map(cleanup.enter_context, socket.socketpair())
        ours.settimeout(PATIENCE)
        self.lines = cleanup.enter_context(ours.makefile())

    def start(self, *arguments, named=None):
        environment = {**os.environ, "JOURNAL_STREAM": named or stream_id(self.theirs.fileno())}
        process = start(self.weir, self.cleanup, *arguments, stderr=self.theirs, env=environment)
        self.theirs.close()
        return process

    def read_until(self, text):
        entries = []
        while not entries or text not in entries[-1]:
            entries.append(self.lines.readline().removesuffix("\n"))
            assert entries[-1], entries
        return entries


@pytest.fixture
def journal(weir, cleanup):
    return Journal(weir, cleanup)


def start(weir, cleanup, *arguments, **how):
    """A dict among the arguments stands for a file of these settings."""
    words = [weir.write("weir.conf", config.render(each)) if isinstance(each, dict) else each
             for each in arguments]
    process = cleanup.enter_context(subprocess.Popen(
        [BINARY, *words], cwd=weir.directory, stdout=subprocess.DEVNULL, **how))
    cleanup.callback(process.kill)
    return process


def send_unknown_elements(loop, count):
    """Each is worth a line in the log. Returns when Weir has met them all."""
    expected = len(loop.collector.drain().flows)
    for first in range(0, count, 100):
        fields = [(f"99999/{n + 1}", 1) for n in range(first, first + 100)]
        loop.send(loop.exporter.send(Template(300 + first, *fields), dict.fromkeys(
            (name for name, _ in fields), b"\0")))
        loop.collector.wait_for_flows(expected := expected + 1)


def test_the_journal_gets_priorities_in_place_of_prefixes(journal, loop):
    settings = loop.settings()
    settings["outputs"].append({"name": "spare", "url": loop.collector.url})
    process = journal.start("run", settings)
    warning, ready = journal.read_until("ready, with")
    assert re.fullmatch(r"<4>\S*weir.conf:2: no pipeline uses 'spare'", warning)
    assert ready == "<6>ready, with 1 worker"
    process.terminate()
    assert journal.lines.read() == "<6>stopping\n"


def test_a_message_of_several_lines_is_one_entry(weir, journal):
    lines = weir.command("runn", status=2).stderr.splitlines()
    assert len(lines) > 1 and lines[0].startswith("weir: error: ")
    assert journal.start("runn").wait(PATIENCE) == 2
    assert journal.lines.read() == "<3>{}\n".format(
        " ".join(map(str.strip, lines)).removeprefix("weir: error: "))


def test_an_inherited_variable_changes_nothing(journal, loop):
    journal.start("run", loop.settings(), named="1:2")
    assert journal.read_until("ready, with") == ["weir: ready, with 1 worker"]


def test_dpdk_s_messages_get_priorities_too(journal):
    process = journal.start("run", config.on_port(), "--", "--log-level=lib.eal:debug")
    journal.read_until("ready, with")
    process.terminate()
    assert journal.read_until("EAL")[-1].startswith("<6>EAL: ")


def test_a_flood_is_cut_short_and_counted_but_hides_no_reload(weir, loop):
    running = weir.start(loop.settings())
    send_unknown_elements(loop, 500)  # one sender gets no more than 512 notices
    running.wait_until(lambda: running.log.count(NOTICE) >= 200, "the notices")
    for _ in range(10):
        weir.command("ctl", "reload")

    def suppressed():
        return sum(map(int, re.findall(r"^weir: warning: suppressed (\d+) log", running.log, re.M)))

    running.wait_until(lambda: running.log.count(NOTICE) + suppressed() >= 500, "the count")
    assert running.log.count(NOTICE) == 500 - suppressed() < 500
    assert running.log.count("weir: reloaded") == 10


def test_a_full_stderr_stalls_neither_records_nor_the_end(weir, loop, cleanup):
    process = start(weir, cleanup, "run", loop.settings(), stderr=subprocess.PIPE)
    fcntl.fcntl(process.stderr, fcntl.F_SETPIPE_SZ, 4096)
    assert process.stderr.readline() == b"weir: ready, with 1 worker\n"
    send_unknown_elements(loop, 200)
    assert select.select([process.stderr], [], [], PATIENCE)[0]

    loop.send(loop.exporter.send(SMALL, *small(7)))
    assert loop.collector.wait_for_flows(3).flows[-1]["octetDeltaCount"] == 7
    process.terminate()
    assert process.wait(PATIENCE) == 0
    assert 0 < process.stderr.read().count(NOTICE.encode()) < 200

"""What `weir ctl stats`, `exporters`, `templates` and `reload` tell."""

import hashlib
import json
import os
import pwd
import re
import subprocess
import time

import pytest

from support import config, live
from support.control import ask, rows
from support.ipfix import Exporter, Template
from support.runner import BINARY
from support.traffic import SMALL, small

HOST = Template(257, "httpRequestHost", ("9/1", 4))
RATES = Template(400, "observationDomainId", "samplingInterval", scope=1)


@pytest.fixture
def two_exporters(weir, loop, cleanup, lcores):
    """The first skips three records, and the second has three templates."""
    running = weir.start(loop.settings(), lcores)
    loop.send_small(1, 2)
    loop.exporter.sequence += 3
    loop.send_small(3)
    sender, exporter = cleanup.enter_context(live.udp_socket("127.0.0.2")), Exporter(domain=7)
    for sent in [(HOST,), (RATES,), (SMALL, *small(4))]:
        sender.sendto(exporter.send(*sent, time=time.time()).payload, loop.input)
    loop.collector.wait_for_flows(4)
    return running, loop.origin, sender.getsockname()


def test_stats_are_the_counters_of_the_end(weir, two_exporters):
    running, *_ = two_exporters
    stats = ask(weir, "stats")
    table, summary = weir.command("ctl", "stats").stdout.split("\n\n")
    result = running.stop()

    assert stats["inputs"]["in"]["records"] == 4
    for section in ("inputs", "pipelines"):
        for name, counters in stats[section].items():
            assert counters.keys() == result.counters[section][name].keys()
    assert stats["pipelines"] == result.counters["pipelines"]
    assert stats["losses"] == result.losses == {"inputs.in.missed_records": 3}
    assert ["inputs.in.records", "4", "Flow records decoded"] in rows(table)
    assert "inputs.in.not_allowed" not in table
    assert "LOSS     inputs.in.missed_records +3" in summary


def test_a_reload_is_reported_and_logged_with_who_asked(weir, loop):
    running = weir.start(loop.settings())
    path = weir.write("weir.conf", config.render(loop.settings([config.select("bytes > 1")])))
    with subprocess.Popen([BINARY, "ctl", "reload"], stdout=subprocess.PIPE, text=True) as asker:
        told = asker.stdout.read()
    assert asker.returncode == 0
    assert f"{pwd.getpwuid(os.geteuid()).pw_name} (uid {os.geteuid()}, pid {asker.pid})" in told
    assert hashlib.sha256(path.read_bytes()).hexdigest() in told
    running.wait_for_log(f"weir: {told}")
    loop.send_small(1, 2)
    assert loop.collector.wait_for_flows(1).column("octetDeltaCount") == [2]
    assert ask(weir, "reload")["applied"] is True


def test_a_refused_reload_fails_and_the_broken_file_still_finds_its_instance(weir, loop):
    weir.start(loop.settings())
    weir.write("weir.conf", "inputs = (")
    refused = weir.command("ctl", "--config", "weir.conf", "reload", status=1)
    assert refused.stdout == ""
    assert re.fullmatch(r"weir: error: .*weir.conf:1: syntax error.*\n", refused.stderr)
    outcome = json.loads(weir.command("ctl", "reload", "--json", status=1).stdout)
    assert (outcome["applied"], "syntax error" in outcome["message"]) == (False, True)
    loop.send_small(1)
    loop.collector.wait_for_flows(1)

"""SCTP. As many kernels lack it, its cases are in sctp_cases.py, and run in a guest."""

import sys
from pathlib import Path

import pytest

from support import config, guest, runner, sctp
from support.ipfix import Exporter
from support.traffic import SMALL, small

URL = "sctp://127.0.0.1:4739"


@pytest.mark.skipif(sctp.is_available(), reason="this kernel has SCTP")
@pytest.mark.parametrize("end", ["source", "target"])
def test_a_kernel_without_sctp_is_named_as_the_cause(weir, end):
    weir.write("input", Exporter().send(SMALL, *small(1)).payload)
    message = weir.refuse(config.simple(**{end: URL}), status=1)
    assert "SCTP" in message and "modprobe sctp" in message


def test_check_needs_no_sctp(weir):
    graph = weir.check(config.simple(
        URL, "sctp://[::1]:4740", output={"streams": 4, "lifetime": "2s"})).stdout
    assert URL in graph and "sctp://[::1]:4740" in graph


@pytest.mark.parametrize("target, setting, value", [
    (URL, "streams", 0), (URL, "streams", 65536), (URL, "mtu", 1000),
    ("tcp://127.0.0.1:4739", "streams", 2), ("tcp://127.0.0.1:4739", "lifetime", "1s")])
def test_a_setting_that_cannot_apply_is_refused(weir, target, setting, value):
    message = weir.check(
        config.simple("udp://127.0.0.1:2055", target, output={setting: value}), status=2).stderr
    assert "weir.conf:2:" in message and setting in message


@pytest.mark.slow
def test_both_directions_in_a_guest(tmp_path, clock_library):
    done = guest.run(
        [sys.executable, "-m", "pytest", Path(__file__).with_name("sctp_cases.py"), "-q", "-x",
         "--tb=short", "-p", "no:cacheprovider"],
        tmp_path, modules=["crc32c_generic", "sctp"],
        environment={"WEIR": runner.BINARY, "CLOCK_LIBRARY": clock_library,
                     "PYTEST_DISABLE_PLUGIN_AUTOLOAD": 1})
    assert done.returncode == 0, done.stdout
    assert "skipped" not in done.stdout

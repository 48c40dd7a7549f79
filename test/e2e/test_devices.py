"""Which of DPDK's ports a device names, and bonds of virtual ones. Cards are in bond_cases.py."""

import json
import re
import subprocess

import pytest

from support import capture, config, live
from support.browser import chromium
from support.ipfix import Exporter
from support.runner import wait_for
from support.traffic import SMALL, small

# A device with two ports, which its driver names "left" and "right".
RINGS = "net_ring0{},nodeaction=left:0:CREATE,nodeaction=right:0:CREATE"
TAPS = ["net_tap0,iface=weir0", "net_tap1,iface=weir1"]


def test_the_ports_of_one_device_are_found_whatever_their_names(weir):
    settings = config.on_port(device=RINGS.format(""))
    settings["ports"].append(
        {"name": "p1", "device": RINGS.format("#1"), "addresses": ["198.51.100.100/24"]})
    running = weir.start(settings)
    assert re.findall(r"port (p\d): net_ring", running.log) == ["p0", "p1"]
    assert running.stop().counters["ports"]["p1"]["link_up"] == 1


def test_a_port_that_the_device_lacks(weir):
    message = weir.refuse(config.on_port(device=RINGS.format("#2")), status=1)
    assert "has no port #2; its last is #1" in message


def test_a_missing_port_names_the_package_of_its_driver(weir):
    message = weir.refuse(config.on_port(device="net_null0,representor=[0,1]"), status=1)
    package = re.search(r"the package (\S+)", message)[1]
    assert subprocess.run(["dpkg-query", "-W", package], capture_output=True).returncode == 0


@pytest.mark.parametrize("port, cause", [
    ({"device": "3b:00.0#x"}, "'#' must be followed by the number of a port"),
    ({"device": "net_null0", "bond": "lacp"}, "'members' in place of a 'device'"),
    ({"members": ["3b:00.0", "3b:00.1"]}, "'bond'"),
    ({"bond": "balance", "members": ["3b:00.0"]}, "active_backup"),
    ({"bond": "lacp", "members": []}, "1 to 8"),
    ({"bond": "lacp", "members": ["3b:00.0", "0000:3b:00.0#0"]}, "0000:3b:00.0' already"),
    ({"bond": "lacp", "members": ["3b:00.0", "3b:00.0#1,x=1"]}, "other arguments"),
    ({"bond": "lacp", "members": ["net_af_packet0,iface=eth0"]}, "Bond the interfaces in Linux"),
    ({"bond": "lacp", "members": ["3b:00.0"], "isolate": True}, "cannot 'isolate'"),
], ids=lambda value: value if isinstance(value, str) else "")
def test_wrong_settings(weir, port, cause):
    settings = config.on_port()
    settings["ports"] = [{"name": "p0", "addresses": ["192.0.2.100/24"], **port}]
    message = weir.check(settings, status=2).stderr
    assert cause in message and "weir.conf:" in message


def test_check_and_bench_take_a_bond(weir):
    settings = config.on_port(bond="lacp", members=["3b:00.0", "3b:00.0#1"])
    assert "port p0 (LACP bond of 0000:3b:00.0 and 0000:3b:00.0#1)" in weir.check(settings).stdout
    assert weir.bench(settings, [Exporter().send(SMALL, *small(1))]).output["records"] == 1


def test_a_bond_has_a_queue_for_each_lcore(weir):
    """Each poll of a null device gives frames."""
    settings = config.on_port(bond="active_backup", members=["net_null0", "net_null1"])
    running = weir.start(settings, 2)
    assert "2 RX and 2 TX queues, RSS with correction" in running.log
    wait_for(lambda: port_counters(weir)["frames"], "frames")
    assert running.stop().losses.keys() <= {"ports.p0.malformed_frames"}


def test_members_need_the_same_driver(weir):
    settings = config.on_port(bond="lacp", members=["net_null0", "net_ring0"])
    assert "the same driver" in weir.refuse(settings, status=1)


@pytest.fixture
def taps(namespace, cleanup):
    """The test, and all that it starts, is in a namespace where Weir's taps appear."""
    made = namespace()
    cleanup.enter_context(made.entered())
    return made


def port_counters(weir):
    return json.loads(weir.command("ctl", "stats", "--json").stdout)["ports"]["p0"]


def frame_with(exporter, number):
    return capture.frame(exporter.send(SMALL, *small(number)))


def test_a_backup_takes_no_copies_and_takes_over(weir, taps, cleanup):
    running = weir.start(
        config.on_port(bond="active_backup", members=TAPS, output={"flush": "2ms"}))
    running.wait_for_log("net_tap1 has a link, and stands by")
    first, second = (cleanup.enter_context(live.Tap(name)) for name in ("weir0", "weir1"))
    exporter = Exporter()
    flooded = frame_with(exporter, 1)
    for end in (first, second):
        end.socket.send(flooded)
    first.wait_for_flows(1)
    wait_for(lambda: port_counters(weir)["rx_inactive_member"] == 1, "the flooded copy")

    taps.ip("link set weir0 down")
    running.wait_for_log("net_tap1 carries traffic")
    second.socket.send(frame_with(exporter, 2))
    second.stream = first.stream  # the collector is the same
    assert second.wait_for_flows(2).column("octetDeltaCount") == [1, 2]
    result = running.stop()
    assert (result.input["datagrams"], result.input["records"]) == (2, 2)
    assert result.losses.keys() <= {"ports.p0.rx_inactive_member", "ports.p0.tx_in_doubt",
                                    "ports.p0.tx_errors"}  # of a tap that is down


def test_without_an_lacp_partner_a_bond_is_down_and_counts_what_it_refuses(weir, taps, cleanup):
    running = weir.start(config.on_port(bond="lacp", members=TAPS))
    running.wait_for_log("net_tap1 has a link, and waits for its LACP partner")
    end = cleanup.enter_context(live.Tap("weir1"))
    end.wait_until(lambda _: any(frame[12:14] == b"\x88\x09" for frame, _ in end.datagrams), "LACP")
    exporter = Exporter()
    for number in range(3):
        end.socket.send(frame_with(exporter, number))
    wait_for(lambda: port_counters(weir)["rx_inactive_member"] == 3, "the refusals")
    result = running.stop()
    assert result.losses == {"ports.p0.rx_inactive_member": 3}
    assert result.counters["ports"]["p0"]["link_up"] == 0


def test_the_page_shows_each_member(taps, site, tmp_path):
    site.settings["ports"] = [{"name": "p0", "bond": "active_backup", "members": TAPS,
                               "addresses": ["192.0.2.100/24"]}]
    with chromium(tmp_path / "profile") as page:
        page.open(site.start().url)
        page.wait_for(".member", "net_tap0 carries traffic", "net_tap1 stands by")
        page.wait_for("#headline", "No records are being lost")
        taps.ip("link set weir1 down")
        page.wait_for(".member", "net_tap0 carries traffic", "net_tap1 has no link")
        page.wait_for("#headline", "Member net_tap1 of port p0 has no link")
        assert (page.texts(".node .flag"), page.errors()) == (["degraded"], [])

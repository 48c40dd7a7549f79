"""A port among unmodified Linux hosts, with no static neighbours."""

import shutil
import signal
import socket
import struct
import time
from pathlib import Path

import pytest

from support import capture, config, live, oracles
from support.capture import ROUTER_MAC, WEIR_MAC
from support.decoder import Stream, bag, totals
from support.ipfix import Exporter
from support.lab import COLLECTOR, PREFIX, ROUTERS, WEIR_IN, WEIR_OUT, Lab, batches_of
from support.runner import BINARY, Process, eal_options, wait_for
from support.traffic import SMALL, small

both_versions = pytest.mark.parametrize("version", [4, 6])
SOL_PACKET, PACKET_AUXDATA = 263, 8
ABSENT = {4: "203.0.113.201", 6: "2001:db8:2::201"}


@pytest.fixture
def lab(weir, namespace, cleanup):
    return Lab(weir, namespace, cleanup)


def ping(host, address, *options):
    if not shutil.which("ping"):
        pytest.skip("needs ping")
    done = host.run("ping", "-n", "-c", 1, "-w", 60, *options, address)
    assert done.returncode == 0 and "wrong" not in done.stdout.lower(), done.stdout


def exporter_for(version, **choices):
    return Exporter(ROUTERS[version][0], to=(WEIR_IN[version], 4739), **choices)


def numbered(exporter, first, count):
    """Batches of one record each, whose octets count up."""
    return [(exporter.send(SMALL, *small(n)), [n]) for n in range(first, first + count)]


def numbers(collector, count):
    return collector.wait_for_flows(count).column("octetDeltaCount")


def add_output(settings, name, address, **more):
    settings["outputs"].append(
        {"name": name, "url": live.url((address, 4739)), "via": "out0", "flush": "2ms", **more})
    settings["pipelines"][0]["to"].append(name)


def add_address(host, address, version):
    host.ip(f"address add {address}/{PREFIX[version]} dev eth0 {'nodad' if version == 6 else ''}")


@both_versions
def test_hosts_ping_weir_send_to_it_and_collect_from_it(lab, version):
    batches, flows = batches_of(3000, version)
    nfcapd = lab.start_nfcapd(version)
    running = lab.start(lab.settings(version), 2)
    live.send_in_step(batches, lab.send, lab.tap, nfcapd.wait_until_idle)
    ping(lab.router, WEIR_IN[version], "-s", 1401)
    ping(lab.collector, WEIR_OUT[version])
    if version == 6:
        add_address(lab.router, "fe80::1", 6)
        ping(lab.router, "fe80::ff:fe00:64%eth0")
    assert f"lladdr {WEIR_MAC} REACHABLE" in lab.router.ip(f"neighbor show {WEIR_IN[version]}")
    result = running.stop()
    assert (nfcapd.finish(), result.losses) == ((totals(flows), 0), {})
    assert result.counters["ports"]["out0"]["neighbor_requests"] >= 1
    assert result.counters["ports"]["out0"]["link_up"] == 1


def test_announcements_correct_stale_entries_and_satisfy_tshark(lab):
    for address in WEIR_IN.values():
        lab.router.ip(f"neighbor add {address} lladdr 02:00:00:00:00:99 dev eth0 nud stale")
    with lab.router.entered():
        tap = lab.cleanup.enter_context(live.Tap("eth0"))
    running = lab.start(lab.settings())
    wait_for(lambda: lab.router.ip("neighbor show").count(WEIR_MAC) == 2, "both announcements")
    running.stop()
    tap.drain()
    found = oracles.tshark(lab.weir.write("host.pcap", capture.pcap(
        [frame for frame, _ in tap.datagrams])), "arp.isannouncement", "icmpv6.checksum.status",
        "icmpv6.mldr.mar.multicast_address", "_ws.expert.message")
    assert set(found["arp.isannouncement"]) in ({"1"}, {"True"})  # by tshark's version
    assert set(found["icmpv6.checksum.status"]) == {"1"}
    assert set(found["icmpv6.mldr.mar.multicast_address"]) == {
        "ff02::1:ff00:100", "ff02::1:ff00:64"}
    assert found["_ws.expert.message"] == []


@pytest.mark.parametrize("mld", [1, 2])
def test_a_snooping_switch_learns_the_groups_and_the_address_is_defended(lab, mld):
    running = lab.start(lab.settings())
    lab.router.ip(f"link add br0 type bridge mcast_querier 1 mcast_mld_version {mld} "
                  "mcast_startup_query_interval 20 mcast_query_interval 20",
                  "link set eth0 master br0", "address add fe80::1/64 dev br0 nodad",
                  "link set br0 up", f"address add {WEIR_IN[6]}/64 dev br0")
    wait_for(lambda: "dadfailed" in lab.router.ip("address show br0"), "the defence")
    # Weir announces itself only three times, so at last only an answer can bring this back.
    for _ in range(4):
        wait_for(lambda: "port eth0 grp ff02::1:ff00:64"
                 in lab.router.run("bridge", "mdb", "show").stdout, "a report")
        lab.router.run("bridge", "mdb", "del", "dev", "br0", "port", "eth0", "grp",
                       "ff02::1:ff00:64")
    running.stop()


def test_a_host_that_takes_the_address_is_named(lab):
    running = lab.start(lab.settings())
    lab.router.ip(f"address add {WEIR_IN[4]}/24 dev eth0")
    lab.send(capture.Datagram(b"", (WEIR_IN[4], 0), ("192.0.2.77", 9)))
    running.wait_for_log(f"{ROUTER_MAC} also claims the address {WEIR_IN[4]}")
    assert running.stop().counters["ports"]["in0"]["address_conflicts"] >= 1


@pytest.mark.parametrize("version, gateway, far", [
    (4, COLLECTOR[4], "198.51.100."), (6, "fe80::1", "2001:db8:3::")])
def test_a_distant_collector_is_reached_through_the_gateway(lab, namespace, version, gateway, far):
    distant = namespace()
    lab.collector.connect("eth1", distant, "eth0", "02:00:00:00:01:01")
    lab.collector.ip("address add fe80::1/64 dev eth0 nodad",
                     "address add fe80::1/64 dev eth1 nodad", "link set eth1 mtu 1300",
                     f"address add {far}1/{PREFIX[version]} dev eth1 nodad")
    with lab.collector.entered():
        Path(f"/proc/sys/net/ipv{version}/conf/all/forwarding").write_text("1")
    add_address(distant, f"{far}2", version)
    distant.ip(f"route add default via {far}1")
    collector = lab.collect(f"{far}2", host=distant)
    settings = lab.settings(version, url=live.url((f"{far}2", 4739)))
    settings["ports"][1]["gateway"] = gateway
    running = lab.start(settings)
    exporter = exporter_for(version)
    live.send_in_step(numbered(exporter, 0, 20), lab.send, collector)
    ping(distant, WEIR_OUT[version])
    assert numbers(collector, 20) == list(range(20))

    lab.send(exporter.send(SMALL, *small(*range(66))))
    running.wait_for_log(f"datagrams to {far}2; give the output to that address mtu = 1300")
    assert running.stop().losses == {"ports.out0.icmp_too_big": 1}


@both_versions
def test_jumbo_frames(lab, version):
    for host, interface in ((lab.router, "eth0"), (lab.middle, "in0"), (lab.middle, "out0"),
                            (lab.collector, "eth0")):
        host.ip(f"link set {interface} mtu 9000")
    collector = lab.collect(COLLECTOR[version])
    settings = lab.settings(version)
    for port in settings["ports"]:
        port.update(mtu=9000, rx_descriptors=256)
    running = lab.start(settings)
    ping(lab.router, WEIR_IN[version], "-M", "do", "-s", 9000 - (28 if version == 4 else 48))
    lab.send(exporter_for(version).send(SMALL, *small(*range(440))))
    assert numbers(collector, 440) == list(range(440))
    result = running.stop()
    assert (result.losses, result.counters["ports"]["in0"]["fragments"]) == ({}, 0)
    assert max(len(payload) for payload, _ in collector.datagrams) > 8800


def test_each_subnet_is_served_on_its_own_vlan(lab):
    def mac(text):
        return bytes.fromhex(text.replace(":", ""))

    def arp(vlan, operation, sender, target):
        return (b"\xff" * 6 + mac(ROUTER_MAC) + struct.pack(
            "!5HBBH", 0x8100, vlan, 0x0806, 1, 0x0800, 6, 4, operation) + mac(ROUTER_MAC)
            + socket.inet_aton(sender) + bytes(6) + socket.inet_aton(target))

    settings = lab.settings(via="in0")
    settings["ports"] = [{**settings["ports"][0], "vlan": 10, "addresses": config.Text(
        f'( "{WEIR_IN[4]}/24", {{ address = "{WEIR_OUT[4]}/24"; vlan = 20; }} )')}]
    with lab.router.entered():
        tap, tagged = (lab.cleanup.enter_context(live.Tap("eth0")) for _ in range(2))
    tagged.socket.setsockopt(SOL_PACKET, PACKET_AUXDATA, 1)
    running = lab.start(settings)
    # Once for the VLANs, and once for the MAC address, as a veth has no filter to add it to.
    assert "promiscuity 2" in lab.middle.run("ip", "-d", "link", "show", "in0").stdout
    for frame in (arp(20, 1, "192.0.2.2", WEIR_IN[4]), arp(10, 1, "192.0.2.1", WEIR_IN[4]),
                  arp(20, 2, COLLECTOR[4], WEIR_OUT[4]),
                  *(capture.frame(exporter_for(4, domain=number).send(SMALL, *small(number)), tags)
                    for number, tags in enumerate([(), (20,), (0xA000 | 10,)]))):
        lab.wire.send(frame)
    assert numbers(tap, 1) == [2]
    assert running.stop().counters["ports"]["in0"]["no_listener"] == 2
    frames = []
    tap.drain()
    for _ in tap.datagrams:  # the kernel has taken each tag out, and tells it beside the frame
        frame, [(_, _, beside)], _, _ = tagged.socket.recvmsg(2048, 64)
        frames.append(frame[:12] + struct.pack("!HH", *reversed(struct.unpack("16xHH", beside)))
                      + frame[12:])
    rows = oracles.output_of(
        "tshark", "-r", lab.weir.write("tagged.pcap", capture.pcap(frames)), "-Tfields",
        "-evlan.id", "-earp.opcode", "-earp.dst.proto_ipv4", "-eip.dst").stdout.splitlines()
    seen = {tuple(row.split()) for row in rows} - {("20", "1", COLLECTOR[4])}
    assert seen == {("10", "1", WEIR_IN[4]), ("20", "1", WEIR_OUT[4]), ("10", "2", "192.0.2.1"),
                    ("20", COLLECTOR[4])}


@pytest.mark.parametrize("version, end, static", [
    (4, "far", False), (6, "near", False), (4, "far", True)])
def test_what_comes_while_the_link_is_down_leaves_when_it_is_back(lab, version, end, static):
    lab.static = static
    collector = lab.collect(COLLECTOR[version])
    settings = lab.settings(version)
    witness = lab.add_witness(settings)
    running = lab.start(settings, 2)
    exporter = exporter_for(version)
    live.send_in_step(numbered(exporter, 0, 50), lab.send, collector)

    host, interface = (lab.collector, "eth0") if end == "far" else (lab.middle, "out0")
    host.ip(f"link set {interface} down")
    running.wait_for_log("port out0: the link is down")
    witness.wait_for_flows(50)
    live.send_in_step(numbered(exporter, 50, 200), lab.send, witness)
    assert len(collector.drain().flows) == 50
    host.ip(f"link set {interface} up")
    assert numbers(collector, 250) == list(range(250))
    result = running.stop()
    result.confirm(collector.drain())
    assert result.counters["ports"]["out0"]["link_losses"] == 1
    assert result.losses.keys() <= {"ports.out0.tx_in_doubt", "ports.out0.tx_errors"}


def flap(lab, running, while_down):
    lab.middle.ip("link set out0 down")
    running.wait_for_log("port out0: the link is down")
    while_down()
    lab.middle.ip("link set out0 up")
    running.wait_for_log("port out0: the link is up")


def test_a_static_neighbour_is_awaited_behind_a_switch_that_still_blocks(lab):
    lab.static = True
    collector = lab.collect("0.0.0.0")
    settings = lab.settings()
    settings["ports"][1]["neighbor_refresh"] = "100ms"
    witness = lab.add_witness(settings)
    running = lab.start(settings)
    ping(lab.collector, WEIR_OUT[4])

    def block_and_send():
        lab.collector.ip(f"address del {COLLECTOR[4]}/24 dev eth0")
        live.send_in_step(numbered(exporter_for(4), 0, 9), lab.send, witness)

    flap(lab, running, block_and_send)
    running.wait_for_log(f"{COLLECTOR[4]} does not answer")
    add_address(lab.collector, COLLECTOR[4], 4)
    assert numbers(collector, 9) == list(range(9))
    assert running.stop().losses.keys() <= {"ports.out0.tx_errors"}  # of ARP, as the link went


def test_what_a_mute_static_neighbour_gets_after_a_flap_is_in_doubt(lab):
    lab.static = True
    lab.collector.ip("address flush dev eth0")
    settings = lab.settings()
    witness = lab.add_witness(settings)
    running = lab.start(settings)
    flap(lab, running, lambda: live.send_in_step(
        numbered(exporter_for(4), 0, 9), lab.send, witness))
    assert numbers(lab.tap, 9) == list(range(9))
    result = running.stop()
    assert result.losses["ports.out0.tx_in_doubt"] == result.output["messages"]


def test_a_link_that_stays_down_loses_records_visibly(lab):
    settings = lab.settings()
    witness = lab.add_witness(settings)
    lab.collector.ip("link set eth0 down")
    running = lab.start(settings)
    live.send_in_step(numbered(exporter_for(4), 0, 7), lab.send, witness)
    result = running.stop()
    assert (result.output["records"], result.losses["outputs.out.dropped_records"]) == (0, 7)
    assert result.counters["ports"]["out0"]["link_up"] == 0


@both_versions
def test_an_absent_collector_harms_no_other_and_gets_what_was_held(lab, version):
    batches, flows = batches_of(24_000 if version == 4 else 2000, version)
    present = lab.collect(COLLECTOR[version])
    settings = lab.settings(version)
    settings["ports"][1].update(neighbor_refresh="200ms", tx_descriptors=64, tx_buffers=704)
    add_output(settings, "late", ABSENT[version])
    add_output(settings, "never", ABSENT[version][:-1] + "2", queue="64KiB")
    running = lab.start(settings)
    live.send_in_step(batches, lab.send, present)
    running.wait_for_log(f"{ABSENT[version]} does not answer")
    with lab.collector.entered():
        Path(f"/proc/sys/net/ipv{version}/ip_nonlocal_bind").write_text("1")
    late = lab.collect(ABSENT[version])
    add_address(lab.collector, ABSENT[version], version)
    late.wait_for_flows(len(flows))
    result = running.stop()
    assert bag(result.confirm(present.drain()).flows) == bag(flows)
    assert bag(result.confirm(late.drain(), "late").flows) == bag(flows)
    assert result.losses["outputs.never.dropped_records"] == len(flows)
    assert all(name.startswith("outputs.never.") for name in result.losses)


@pytest.mark.parametrize("lcores", [1, 2])
def test_a_replay_waits_for_its_collector(lab, lcores):
    batches, flows = batches_of(5000)
    settings = lab.settings(url=live.url((ABSENT[4], 4739)), queue="64KiB")
    settings["inputs"] = [{"name": "in", "url": "file:input"}]
    settings["ports"][1]["neighbor_refresh"] = "200ms"
    lab.weir.write("input", capture.pcap(datagram for datagram, _ in batches))
    lab.weir.write("weir.conf", config.render(settings))
    collector = lab.collect("0.0.0.0")
    with lab.middle.entered():
        replay = lab.cleanup.enter_context(Process(
            [BINARY, "run", "weir.conf", *eal_options(lcores)], lab.weir.directory, "weir"))
    replay.wait_for_log("does not answer")
    add_address(lab.collector, ABSENT[4], 4)
    assert bag(collector.wait_for_flows(len(flows)).flows) == bag(flows)
    wait_for(lambda: replay.process.poll() is not None, "the end of the replay")
    assert replay.stop().expect(0).losses == {}


@both_versions
def test_a_collector_with_a_new_mac_address_is_followed(lab, version):
    collector = lab.collect(COLLECTOR[version])
    settings = lab.settings(version)
    settings["ports"][1]["neighbor_refresh"] = "100ms"
    running = lab.start(settings)
    exporter = exporter_for(version)
    live.send_in_step(numbered(exporter, 0, 5), lab.send, collector)
    lab.collector.ip("link set eth0 address 02:00:00:00:00:c9")
    running.wait_for_log(f"{COLLECTOR[version]} is at 02:00:00:00:00:c9")
    live.send_in_step(numbered(exporter, 5, 5), lab.send, collector)
    assert (numbers(collector, 10), running.stop().losses) == (list(range(10)), {})


@both_versions
def test_export_that_bounces_is_a_loss(lab, version):
    running = lab.start(lab.settings(version), stand_in=False)
    live.send_in_step(numbered(exporter_for(version), 0, 1), lab.send, lab.tap)
    ping(lab.collector, WEIR_OUT[version])  # which Weir answers after it has read the report
    assert running.stop().losses.keys() == {"ports.out0.icmp_unreachable"}


def test_what_comes_while_the_outputs_drain_is_a_loss(lab):
    batches, _ = batches_of(1000)
    settings = lab.settings(rate_limit=50_000)
    witness = lab.add_witness(settings)
    running = lab.start(settings)
    live.send_in_step(batches, lab.send, witness)
    running.process.send_signal(signal.SIGTERM)
    exporter = exporter_for(4, domain=99)

    def send_until_the_end():
        lab.send(exporter.send(SMALL, *small(1)))
        return running.process.poll() is not None

    wait_for(send_until_the_end, "the end")
    result = running.stop()
    assert result.losses == {"ports.in0.after_stop": result.counters["ports"]["in0"]["no_listener"]}


def test_a_static_neighbour_wins(lab):
    settings = lab.settings()
    settings["ports"][1]["neighbors"] = [{"address": COLLECTOR[4], "mac": "02:00:00:00:00:99"}]
    running = lab.start(settings)
    ping(lab.collector, WEIR_OUT[4])
    live.send_in_step(numbered(exporter_for(4), 0, 3), lab.send, lab.tap)
    running.stop()
    assert {frame[:6].hex(":") for frame in lab.tap.frames} == {"02:00:00:00:00:99"}


def test_a_group_fails_over_from_a_collector_that_does_not_answer(lab):
    standby = lab.collect(COLLECTOR[4])
    settings = lab.settings()
    add_output(settings, "main", ABSENT[4])
    settings["outputs"].append({"name": "pair", "group": "failover", "members": ["main", "out"]})
    settings["pipelines"][0]["to"] = ["pair"]
    running = lab.start(settings)
    running.wait_for_log(f"{ABSENT[4]} does not answer")
    live.send_in_step(numbered(exporter_for(4), 0, 9), lab.send, standby)
    assert running.stop().counters["groups"]["pair"]["diverted"] == 9


def test_catching_up_keeps_to_the_rate_limit(lab):
    limit = 100_000
    batches, flows = batches_of(1500)
    collector = lab.collect("0.0.0.0")
    settings = lab.settings(url=live.url((ABSENT[4], 4739)), rate_limit=limit)
    settings["ports"][1]["neighbor_refresh"] = "100ms"
    witness = lab.add_witness(settings)
    running = lab.start(settings, 2)
    live.send_in_step(batches, lab.send, witness)
    running.wait_for_log("does not answer")
    began = time.monotonic()
    add_address(lab.collector, ABSENT[4], 4)
    collector.wait_for_flows(len(flows))
    elapsed = time.monotonic() - began
    result = running.stop()
    assert result.losses == {}
    assert elapsed > 0.9 * result.output["octets"] / limit


def test_a_reload_replaces_an_output_at_the_same_collector(lab, monkeypatch):
    # jemalloc overwrites freed memory, so that its use shows without a sanitizer too.
    monkeypatch.setenv("MALLOC_CONF", "junk:free")
    collector = lab.collect(COLLECTOR[4])
    settings = lab.settings()
    running = lab.start(settings, 2)
    exporter = exporter_for(4)
    for turn in range(3):
        settings["outputs"][0]["mtu"] = 1000 + turn
        lab.weir.write("weir.conf", config.render(settings))
        running.process.send_signal(signal.SIGHUP)
        wait_for(lambda: running.log.count("reloaded") > turn, "the reload")
        collector.drain()
        collector.stream = Stream()  # a new session
        live.send_in_step(numbered(exporter, 0, 5), lab.send, collector)
        assert numbers(collector, 5) == list(range(5))
    assert running.stop().losses == {}


def test_a_reload_seeks_new_neighbours_and_gives_up_old_ones(lab):
    collector = lab.collect(COLLECTOR[4])
    settings = lab.settings(url=live.url((ABSENT[4], 4739)))
    witness = lab.add_witness(settings)
    running = lab.start(settings, 2)
    exporter = exporter_for(4)
    live.send_in_step(numbered(exporter, 0, 4), lab.send, witness)
    settings["outputs"][0]["url"] = collector.url
    lab.weir.write("weir.conf", config.render(settings))
    running.process.send_signal(signal.SIGHUP)
    running.wait_for_log("reloaded")
    live.send_in_step(numbered(exporter, 4, 6), lab.send, collector)
    result = running.stop()
    assert (numbers(collector, 6), result.output["dropped_records"]) == (list(range(4, 10)), 4)
    assert result.counters["ports"]["out0"]["unresolved_outputs"] == 0

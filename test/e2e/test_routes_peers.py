"""Routes of real routers and of gobgpd, and MRT files beside bgpdump."""

import bz2
import csv
import gzip
import ipaddress
import json
import random
import re
import shutil
import socket
import struct
import subprocess
from collections import defaultdict

import pytest

import bgp
from support import capture, config, control, enrichment, live, runner
from support.ipfix import EPOCH, Exporter
from support.paths import ROOT, ROUTES, needs
from support.routing import Station, community, flow_to, from_routes, route
from support.runner import wait_for

needs_bgpdump = pytest.mark.skipif(not shutil.which("bgpdump"), reason="needs bgpdump")


def payloads(name, protocol, port):
    printed = subprocess.run(
        ["tshark", "-n", "-r", ROUTES / name, "-Y", f"{protocol}.dstport == {port}", "-T", "fields",
         "-e", f"{protocol}.payload"], capture_output=True, text=True, check=True).stdout
    return [bytes.fromhex(line) for line in printed.split()]


def bmp_messages(name):
    octets, messages = b"".join(payloads(name, "tcp", 1790)), []
    while octets:
        size = int.from_bytes(octets[1:5], "big")
        messages, octets = [*messages, octets[:size]], octets[size:]
    return messages


def as_nfacctd_has_it(flow, side):
    return ([str(each) for each in flow[f"bgp{side}AsPathList"]],
            sorted(map(community, flow[f"bgp{side}CommunityList"])),
            [f"RT:{int(each[4:8], 16)}:{int(each[8:], 16)}"
             for each in flow[f"bgp{side}ExtendedCommunityList"] if each.startswith("0002")])


def innermost(address):
    """A tunnel's record has an address for each of its headers."""
    return address[-1] if isinstance(address, list) else address


@needs(ROUTES)
@pytest.mark.slow
@pytest.mark.parametrize("name", ["mpls", "srv6"])
def test_real_vpn_flows_get_what_nfacctd_gives_them(weir, cleanup, name):
    way_back = {"enrich": {"routes": "rib", "match": "src", "add": [
        "as_path as bgpSourceAsPathList", "communities as bgpSourceCommunityList",
        "extended_communities as bgpSourceExtendedCommunityList"]}}
    rig = Station(weir, cleanup, [way_back, from_routes()])
    for number in (1, 2):
        rig.tell(rig.connect(number), *bmp_messages(f"{name}-{number - 1}.pcap"))
        for payload in payloads(f"{name}-{number - 1}.pcap", "udp", 9991):
            rig.send(payload, number)
    result = rig.running.stop()
    assert result.counters["routes"]["rib"]["malformed_messages"] == result.step()["early"] == 0

    got = defaultdict(list)
    for flow in rig.flows:
        for end, side in (("source", "Source"), ("destination", "Destination")):
            for address in {innermost(flow.get(f"{end}IPv{n}Address")) for n in "46"}:
                got[flow["@exporter"][-1], side, address].append(as_nfacctd_has_it(flow, side))
    checked = 0
    for row in map(json.loads, (ROUTES / f"{name}-flows.json").read_text().splitlines()):
        for side, key, suffix in (("Source", "ip_src", "_src"), ("Destination", "ip_dst", "")):
            if row[f"as_path{suffix}"]:
                checked += 1
                assert (row[f"as_path{suffix}"], sorted(row[f"comms{suffix}"]),
                        row[f"ecomms{suffix}"]) in got[row["peer_ip_src"][-1], side, row[key]], row
    assert checked > 80
    assert {int(flow["mplsVpnRouteDistinguisher"], 16) for flow in rig.flows
            if flow.get("bgpDestinationAsPathList")} == {
        2 << 48 | 4226809946 << 16 | 12, 2 << 48 | 4226809947 << 16 | 13}


@needs(ROUTES)
@pytest.mark.slow
@pytest.mark.parametrize("name", ["cisco-peer-down", "frr-peer-down", "huawei-loc-rib"])
def test_real_peers_lose_their_routes_when_they_go_down(weir, cleanup, name):
    def routes_of(address):
        router, = control.ask(weir, "routes")
        return sum(peer["routes"] for peer in router["peers"]
                   if address in (peer["address"], "all"))

    rig, downs = Station(weir, cleanup), 0
    router, waiting = rig.connect(), []
    for message in bmp_messages(f"{name}.pcap"):
        if message[5] == 2:
            address = str(ipaddress.ip_address(message[16:32] if message[7] & 0x80
                                               else message[28:32]))
            rig.tell(router, *waiting)
            downs += routes_of(address) > 0
            rig.tell(router, message)
            wait_for(lambda: routes_of(address) == 0, "its routes to go")
        waiting = [] if message[5] == 2 else [*waiting, message]
    rig.tell(router, *waiting)
    assert routes_of("all") > 50 and (downs > 0) == ("down" in name)
    assert rig.running.stop().losses == {}


def replay_with_dump(weir, content, addresses, status=0):
    weir.write("rib.mrt", content)
    weir.write("input", capture.pcap(enrichment.records(*map(flow_to, addresses))))
    settings = config.simple(target="file:out.json", output={"format": "json"}, steps=[from_routes(
        "next_hop as bgpNextHopIPv4Address", "next_hop as bgpNextHopIPv6Address")],
        routes=[{"name": "rib", "url": "file:rib.mrt"}])
    if status:
        return weir.refuse(settings, status=status)
    assert weir.run(settings).losses == {}
    lines = map(json.loads, (weir.directory / "out.json").read_text().splitlines())
    return {each.get("destinationIPv4Address") or each["destinationIPv6Address"]: each
            for each in lines if "@options" not in each}


def check_against_bgpdump(weir, content, compress=bytes):
    """Each prefix must have one path."""
    printed = subprocess.run(["bgpdump", "-m", weir.write("plain.mrt", content)],
                             capture_output=True, text=True, check=True).stdout
    table = {}
    for row in (line.split("|") for line in printed.splitlines()):
        table[ipaddress.ip_network(row[5])] = row
    table = {prefix: row for prefix, row in table.items() if row[2] != "W"}
    model = enrichment.Prefixes(table)
    flows = replay_with_dump(weir, compress(content), [str(each[-1]) for each in table])
    assert len(flows) > 1
    for address, flow in flows.items():
        row = model.get(ipaddress.ip_address(address))
        assert flow["bgpDestinationAsPathList"] == list(map(int, re.findall(r"\d+", row[6])))
        assert flow["bgpNextHopIPv6Address" if ":" in row[8] else "bgpNextHopIPv4Address"] == row[8]
        assert list(map(community, flow["bgpDestinationCommunityList"])) == row[11].split()


def draw_values(rng, width=4):
    path = [rng.randrange(1, 1 << 8 * width - 1) for _ in range(rng.randint(1, 5))]
    return {"path": path + [[1, 2]] * (rng.random() < 0.2), "width": width,
            "communities": [f"64496:{rng.randrange(999)}" for _ in range(rng.randrange(4))]}


@needs_bgpdump
@pytest.mark.parametrize("compress", [bytes, gzip.compress, bz2.compress])
def test_a_table_dump_agrees_with_bgpdump(weir, compress):
    rng = random.Random(1)
    hop = bgp.attribute(14, b"\x10" + ipaddress.ip_address("2001:db8::9").packed)
    check_against_bgpdump(weir, bgp.mrt_dump({
        str(each): [bgp.attributes(**draw_values(rng)) + hop * (each.version == 6)]
        for each in enrichment.draw_prefixes(rng, 200)}), compress)


@needs_bgpdump
def test_an_old_dump_and_later_updates_agree_with_bgpdump(weir):
    rng, peer, records = random.Random(1), bytes([192, 0, 2, 1]), []
    prefixes = [each for each in enrichment.draw_prefixes(rng, 200) if each.version == 4]
    for prefix in prefixes:
        values = bgp.attributes(**draw_values(rng, 2))
        records.append(bgp.mrt(12, 1, struct.pack(
            "!I4sBBI4sHH", 0, prefix.network_address.packed, prefix.prefixlen, 1, EPOCH, peer,
            64496,
            len(values)) + values))
    for prefix in rng.sample(prefixes, 40):
        records.append(bgp.mrt(16, 4, struct.pack("!IIHH4s4x", 64496, 1, 0, 1, peer) + rng.choice([
            route(str(prefix), **draw_values(rng)),
            bgp.update(withdrawn=bgp.prefix(str(prefix)))])))
    check_against_bgpdump(weir, b"".join(records))


@pytest.mark.every_case
@pytest.mark.parametrize("damage, cause", [
    (lambda octets: octets[:-3], "ends within a record"), (lambda octets: b"", "empty"),
    (lambda octets: b"prefix,asn\n10.0.0.0/8,1\n", "not an MRT file"),
    (lambda octets: gzip.compress(octets)[:-9], "compressed frame")])
def test_a_damaged_dump_is_refused(weir, damage, cause):
    content = damage(bgp.mrt_dump({"10.0.0.0/8": [bgp.attributes([1])]}))
    assert cause in replay_with_dump(weir, content, ["10.0.0.1"], status=1)


def test_a_reload_reads_a_dump_that_has_changed(weir, cleanup):
    def dump(origin):
        return bgp.mrt_dump({"10.0.0.0/8": [bgp.attributes([9, 9]), bgp.attributes([origin])]})

    weir.write("rib.mrt", dump(1))
    rig = Station(weir, cleanup, url="file:rib.mrt")
    assert rig.origin("10.0.0.1") == 1
    weir.write("rib.mrt", dump(2)[:-1])
    weir.command("ctl", "reload", status=1)
    assert rig.origin("10.0.0.1") == 1
    weir.write("new.mrt", dump(3)).rename(weir.directory / "rib.mrt")
    rig.reload()
    assert rig.origin("10.0.0.1") == 3


@pytest.mark.slow
@needs_bgpdump
@pytest.mark.skipif(not shutil.which("gobgpd"), reason="needs gobgpd")
def test_flows_follow_what_gobgpd_announces_changes_and_withdraws(weir, cleanup, namespace):
    def start(number, other, more=""):
        weir.write(f"{number}.toml", f"""
            [global.config]
            as = {64500 + number}
            router-id = "192.0.2.{number}"
            local-address-list = ["127.0.0.{number}"]
            [[neighbors]]
            config = {{ neighbor-address = "127.0.0.{other}", peer-as = {64500 + other} }}
            transport.config = {{ local-address = "127.0.0.{number}", passive-mode = {
                'true' if number == 1 else 'false'} }}
            timers.config = {{ connect-retry = 1 }}
            afi-safis = [{{ config = {{ afi-safi-name = "ipv4-unicast" }} }},
                         {{ config = {{ afi-safi-name = "ipv6-unicast" }} }}]
            {more}""")
        return cleanup.enter_context(runner.Process(
            ["gobgpd", "-f", f"{number}.toml", f"--api-hosts=127.0.0.{number}:50051",
             "--pprof-disable"], weir.directory, f"gobgpd{number}"))

    def change(words):
        command = ["gobgp", "-u", "127.0.0.2", "global", "rib", *words.split()]
        wait_for(lambda: subprocess.run(command, capture_output=True).returncode == 0, "gobgpd")

    def wait_until(address, path):
        wait_for(lambda: rig.enrich(address)["bgpDestinationAsPathList"] == path, str(path))

    with namespace().entered():
        rig = Station(weir, cleanup, fallback="127.0.0.1")
        start(1, 2, f"""[[bmp-servers]]
            [bmp-servers.config]
            address = "127.0.0.1"
            port = {rig.bmp[1]}
            route-monitoring-policy = "all"
            """)
        neighbour = start(2, 1)
        change("add 10.0.0.0/8 aspath 7,4200000000 community 64496:100 nexthop 192.0.2.2")
        change("add 10.1.0.0/16 aspath 8 large-community 1:2:3 nexthop 192.0.2.2")
        change("add -a ipv6 2001:db8::/32 aspath 6 nexthop 2001:db8::2")
        wait_until("2001:db8::1", [64502, 6])
        wait_until("10.1.0.1", [64502, 8])
        assert rig.enrich("10.1.0.1")["bgpDestinationLargeCommunityList"] == [
            "000000010000000200000003"]
        change("add 10.1.0.0/16 aspath 9,9 nexthop 192.0.2.2")
        wait_until("10.1.0.1", [64502, 9, 9])
        change("del 10.1.0.0/16")
        wait_until("10.1.0.1", [64502, 7, 4200000000])
        assert rig.enrich("10.1.0.1")["bgpDestinationCommunityList"] == [64496 << 16 | 100]
        neighbour.stop()
        wait_until("10.1.0.1", [])
    assert rig.running.stop().counters["routes"]["rib"]["malformed_messages"] == 0


def test_the_example_writes_a_peering_matrix(weir, cleanup, namespace):
    with namespace().entered():
        running = weir.start(shutil.copy(ROOT / "conf/peering.conf", weir.directory))
        router = cleanup.enter_context(socket.create_connection(("127.0.0.1", 1790)))
        sender = cleanup.enter_context(live.udp_socket("127.0.0.1"))
    router.sendall(b"".join(map(bgp.Peer().tell, [
        route("10.1.0.0/16", [64500, 1]), route("2001:db8::/32", [64501, 2], "::1"), bgp.update(),
        bgp.update(bgp.unreach(2, 1))])))
    wait_for(lambda: control.ask(weir, "stats")["routes"]["rib"]["loaded_routers"], "the table")
    exporter = Exporter()
    for address, seconds in (("10.1.0.1", 0), ("10.1.0.2", 9), ("10.1.0.3", 300),
                             ("2001:db8::1", 0)):
        sender.sendto(exporter.send_values(256, flow_to(
            address, egressInterface=7, octetDeltaCount=100, packetDeltaCount=1,
            samplingInterval=10, flowStartSeconds=1_700_000_100 + seconds)).payload,
            ("127.0.0.1", 4739))
    assert running.stop().losses == {}
    matrix, = weir.directory.glob("matrix/*.csv")
    assert sorted(csv.reader(matrix.read_text().splitlines()[1:])) == [
        [f"2023-11-14T22:{minute}:00Z", "127.0.0.1", "7", neighbour, origin, octets, packets]
        for minute, neighbour, origin, octets, packets in (
            (15, "64500", "1", "2000", "20"), (15, "64501", "2", "1000", "10"),
            (20, "64500", "1", "1000", "10"))]

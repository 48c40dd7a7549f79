"""Routes by BMP."""

import json
import random

import pytest

import bgp
from bgp import Peer
from support import config, control, enrichment
from support.ipfix import Exporter, Template
from support.routing import Station, from_routes, route
from support.runner import wait_for

ONE, OTHER = Peer(), Peer("2001:db8::2")
END = bgp.update()
RED, BLUE = 64496 << 32 | 1, 2 << 48 | 4_200_000_000 << 16 | 7


@pytest.fixture
def station(weir, cleanup):
    return lambda **choices: Station(weir, cleanup, **choices)


def test_every_column(station, weir):
    weir.write("own.csv", "enterprise,id,name,type\n32473,1,preference,unsigned32\n"
                          "32473,2,med,unsigned32\n")
    rig = station()
    rig.settings["elements"] = ["own.csv"]
    rig.settings["pipelines"][0]["steps"] = [from_routes(
        "local_pref as preference", "med", "prefix as destinationIPv4Prefix",
        "prefix as destinationIPv6Prefix", "prefix_length as destinationIPv4PrefixLength",
        "next_hop as bgpNextHopIPv4Address", "next_hop as bgpNextHopIPv6Address")]
    rig.reload()
    rig.tell(rig.connect(), ONE.up(), ONE.tell(route(
        "10.1.0.0/17", [64500, 64500, 4_200_000_001], "192.0.2.7", local_pref=200, med=5,
        communities=["64496:100", "1:2"], extended=["0002fbf000000007"], large=["1:2:3"])),
        ONE.tell(route("2001:db8:8000::/33", [64501], "2001:db8::7")), ONE.tell(END))
    flow = rig.enrich("10.1.2.3")
    assert {name: value for name, value in flow.items() if name[0] != "@"} == {
        "destinationIPv4Address": "10.1.2.3", "bgpDestinationAsNumber": 4_200_000_001,
        "bgpNextAdjacentAsNumber": 64500, "preference": 200, "med": 5,
        "bgpDestinationAsPathList": [64500, 64500, 4_200_000_001],
        "bgpDestinationCommunityList": [64496 << 16 | 100, 1 << 16 | 2],
        "bgpDestinationExtendedCommunityList": ["0002fbf000000007"],
        "bgpDestinationLargeCommunityList": ["000000010000000200000003"],
        "mplsVpnRouteDistinguisher": "0" * 16, "destinationIPv4Prefix": "10.1.0.0",
        "destinationIPv6Prefix": "::", "destinationIPv4PrefixLength": 17,
        "bgpNextHopIPv4Address": "192.0.2.7", "bgpNextHopIPv6Address": "::"}
    flow = rig.enrich("2001:db8:ffff::1")
    assert [flow[name] for name in ("destinationIPv6Prefix", "bgpNextHopIPv6Address",
                                    "destinationIPv4PrefixLength", "bgpDestinationCommunityList")
            ] == ["2001:db8:8000::", "2001:db8::7", 0, []]


def test_random_changes_give_the_longest_prefix(station, lcores):
    rng, rig, table = random.Random(1), station(lcores=lcores), {}
    prefixes, router = enrichment.draw_prefixes(rng, 300), rig.connect()
    for _ in range(3):
        updates = []
        for prefix in rng.sample(prefixes, 200):
            listed, table[prefix] = bgp.prefix(str(prefix)), rng.choice([0, rng.randrange(1, 99)])
            updates.append(route(str(prefix), [table[prefix]], "::1" if prefix.version == 6 else
                                 "192.0.2.1") if table[prefix] else
                           bgp.update(bgp.unreach(prefix.version // 3, 1, listed)))
        rig.tell(router, *map(ONE.tell, updates))
        model = enrichment.Prefixes({prefix: each for prefix, each in table.items() if each})
        for prefix in rng.sample(prefixes, 25):
            address = prefix[rng.randrange(prefix.num_addresses)]
            assert rig.origin(str(address)) == (model.get(address) or 0)


@pytest.mark.parametrize("values, peer, path, origin", [
    (bgp.attributes([1, 2, [3, 4]]), ONE, [1, 2, 3, 4], 2),
    (bgp.attributes([1, [3]]), ONE, [1, 3], 3), (bgp.attributes([]), ONE, [], 0),
    (bgp.attributes([1, 23456, 23456], width=2) + bgp.attribute(17, bgp.as_path([70000, 80000])),
     Peer(flags=bgp.NARROW_AS), [1, 70000, 80000], 80000),
    (bgp.attributes([1, 2, 3], width=2), ONE, [1, 2, 3], 3),
], ids=["set", "set of one", "empty", "AS4_PATH", "wrong flag"])
def test_as_paths(station, values, peer, path, origin):
    rig = station()
    rig.tell(rig.connect(), peer.tell(bgp.update(values, bgp.prefix("10.0.0.0/8"))))
    flow = rig.enrich("10.0.0.1")
    assert (flow["bgpDestinationAsPathList"], flow["bgpDestinationAsNumber"]) == (path, origin)


@pytest.mark.parametrize("is_negotiated", [True, False])
def test_the_path_with_the_flows_next_hop_comes_before_the_best(station, is_negotiated):
    rig = station()
    router = rig.connect()
    rig.tell(router, ONE.up(add_path=is_negotiated), *map(ONE.tell, [
        route("10.0.0.0/8", [9, 9, 1], "192.0.2.1", 1), route("10.0.0.0/8", [2], "192.0.2.2", 2),
        route("10.0.0.0/8", [9, 9, 3], "192.0.2.3", 3, local_pref=200)]))
    assert [rig.origin("10.0.0.1", bgpNextHopIPv4Address=f"192.0.2.{n}") for n in (1, 2, 8)] == [
        1, 2, 3]
    rig.tell(router, ONE.tell(bgp.update(withdrawn=bgp.prefix("10.0.0.0/8", path_id=3))))
    assert rig.origin("10.0.0.1") == 2


def test_prefixes_without_the_negotiated_path_ids_are_no_default_routes(station):
    """FRR sends none. Each of these messages can also be read as if it had them."""
    rig = station()
    rig.tell(rig.connect(), ONE.up(add_path=True), *map(ONE.tell, [
        route("2606:4700::/32", [1], "::1"), route("198.51.100.0/25", [2]),
        bgp.update(bgp.attributes([3]), bgp.prefix("30.0.1.0/24") + bgp.prefix("30.0.2.0/24"))]))
    assert [rig.origin(each) for each in ("2606:4700::1", "198.51.100.1", "30.0.1.1", "2a00::1",
                                          "8.8.8.8")] == [1, 2, 3, 0, 0]


@pytest.mark.parametrize("first_id", [1, 0xFF000001])
def test_large_path_ids_are_read_once_a_message_has_proved_them(station, first_id):
    rig = station()
    rig.tell(rig.connect(), ONE.up(add_path=True), *map(ONE.tell, [
        route("10.0.0.0/8", [1], path_id=first_id),
        route("30.0.2.0/24", [2], path_id=0x181E0001)]))
    assert [rig.origin(each) for each in ("10.0.0.1", "30.0.2.1", "30.0.1.1")] == [1, 2, 0]


@pytest.mark.every_case
@pytest.mark.parametrize("better, origins", [
    (ONE.tell(END), [1, 8]), (Peer(flags=0, kind=bgp.LOC_RIB).tell(END), [1, 8]),
    (Peer(flags=0x80, kind=bgp.LOC_RIB).tell(END), [9, 8]),
    (Peer(flags=0, kind=bgp.LOC_RIB, distinguisher=BLUE).tell(END), [9, 8]),
], ids=["post-policy", "loc-rib", "filtered loc-rib", "another vrf"])
def test_routes_before_policy_count_only_where_nothing_better_is_known(station, better, origins):
    rig, before_policy = station(), Peer(flags=0)
    rig.tell(rig.connect(), OTHER.tell(route("10.0.0.0/8", [1])),
             before_policy.tell(route("10.1.0.0/16", [9])),
             before_policy.tell(route("2001:db8::/32", [8], "::1")), better)
    assert [rig.origin("10.1.0.1"), rig.origin("2001:db8::1")] == origins


def test_the_most_telling_feed_decides(station):
    rig = station()
    router = rig.connect()
    feeds = [Peer(flags=bgp.OUT), Peer(flags=0), Peer(), Peer(flags=0, kind=bgp.LOC_RIB)]
    for number, peer in enumerate(feeds, 1):
        rig.tell(router, peer.tell(route("10.0.0.0/8", [number])),
                 peer.tell(route(f"10.{number}.0.0/16", [10 * number])))
        assert rig.origin("10.0.0.1") == number
    assert [rig.origin(f"10.{n}.0.1") for n in range(1, 5)] == [4, 4, 30, 40]


def test_a_peer_that_goes_down_and_a_lost_connection_take_their_routes(station):
    rig = station()
    router = rig.connect()
    rig.tell(router, ONE.tell(route("10.1.0.0/16", [1])), OTHER.tell(route("10.0.0.0/8", [2])),
             Peer(flags=0).down())
    assert rig.origin("10.1.0.1") == 2
    wait_for(lambda: control.ask(rig.weir, "routes")[0]["routes"] == 1, "the sweep")
    rig.tell(router, ONE.up(), ONE.tell(route("10.2.0.0/16", [3])))
    assert [rig.origin("10.1.0.1"), rig.origin("10.2.0.1")] == [2, 3]
    router.close()
    wait_for(lambda: rig.counters["table_octets"] == 0, "the memory to be free")
    assert rig.origin("10.2.0.1") == 0


def test_kept_routes_serve_until_new_ones_come_or_their_time_is_up(station, weir, clock):
    weir.wrapper = clock.wrapper
    rig = station(keep="5m")
    rig.tell(rig.connect(), *(ONE.tell(route(f"10.{n}.0.0/16", [1])) for n in (1, 2)))
    rig.tell(rig.connect(), ONE.tell(route("10.1.0.0/16", [9, 9, 2])))
    assert [rig.origin("10.1.0.1"), rig.origin("10.2.0.1")] == [2, 1]
    clock.advance(301)
    wait_for(lambda: rig.origin("10.2.0.1") == 0, "the old route to go")
    assert rig.origin("10.1.0.1") == 2


def test_a_live_path_goes_before_a_better_one_that_is_only_kept(station):
    rig = station(keep="5m")
    rig.tell(rig.connect(), ONE.tell(route("10.0.0.0/8", [1])),
             OTHER.tell(route("10.0.0.0/8", [9, 2], "192.0.2.2")), ONE.down())
    assert [rig.origin("10.0.0.1"), rig.origin("10.0.0.1", bgpNextHopIPv4Address="192.0.2.1")] == [
        2, 1]


def test_routes_that_policy_rejected_are_not_kept(station):
    rig = station(keep="5m")
    rig.tell(rig.connect(), OTHER.tell(route("10.0.0.0/8", [1])),
             Peer(flags=0).tell(route("10.1.0.0/16", [9])), ONE.tell(END), ONE.down())
    assert rig.origin("10.1.0.1") == 1


def test_a_new_session_replaces_the_kept_routes_of_its_peer(station):
    rig = station(keep="5m", max_routes=5)
    router = rig.connect()
    rig.tell(router, OTHER.tell(route("10.0.0.0/8", [5])),
             ONE.tell(route("2001:db8::/32", [6], "::1")),
             *(ONE.tell(route(f"10.{n}.0.0/16", [6])) for n in (1, 2, 3)), ONE.down(), ONE.up(),
             *(ONE.tell(route(f"10.{n}.0.0/16", [7])) for n in (1, 2)),
             ONE.tell(bgp.update(withdrawn=bgp.prefix("10.1.0.0/16"))))
    assert [rig.origin(f"10.{n}.0.1") for n in (1, 2, 3)] == [5, 7, 6]
    rig.tell(router, ONE.tell(END))
    assert [rig.origin("10.3.0.1"), rig.origin("2001:db8::1")] == [5, 6]
    wait_for(lambda: control.ask(rig.weir, "routes")[0]["routes"] == 3, "the sweep")
    assert rig.counters["refused_routes"] == 0


def test_a_router_may_have_a_connection_for_each_vrf(station):
    rig, vrf = station(), Peer(kind=bgp.IN_A_VRF, distinguisher=BLUE)
    first, second = rig.connect(), rig.connect()
    rig.tell(first, ONE.tell(route("10.0.0.0/8", [1])), OTHER.tell(route("11.0.0.0/8", [1])))
    rig.tell(second, vrf.tell(route("10.0.0.0/8", [2])))
    in_vrf = {"mplsVpnRouteDistinguisher": BLUE.to_bytes(8, "big")}
    assert [rig.origin("10.0.0.1"), rig.origin("10.0.0.1", **in_vrf)] == [1, 2]
    rig.tell(rig.connect(), ONE.tell(route("10.0.0.0/8", [3])))
    assert first.recv(1) == b"", "a connection ends when a later one has one of its peers"
    assert [rig.origin("10.0.0.1"), rig.origin("11.0.0.1"), rig.origin("10.0.0.1", **in_vrf)] == [
        3, 0, 2]


def test_neither_an_earlier_nor_an_empty_connection_disturbs_a_routers_table(station):
    rig = station()
    earlier = rig.connect()
    rig.tell(earlier, bgp.initiation(b"edge"))
    rig.tell(rig.connect(), ONE.tell(route("10.0.0.0/8", [1])), ONE.tell(END))
    rig.tell(earlier, ONE.down(), ONE.up())
    assert earlier.recv(1) == b""
    assert [rig.origin("10.0.0.1"), rig.origin("11.0.0.1")] == [1, 0]
    assert rig.running.stop().losses == {}


@pytest.mark.parametrize("identifier, origins", [(1, [0, 2]), (0, [0, 0])])
def test_link_local_neighbours_are_told_apart_by_their_identifiers(station, identifier, origins):
    rig = station()
    rig.tell(rig.connect(),
             *(Peer("fe80::1", identifier=n).tell(route(f"10.{n}.0.0/16", [n])) for n in (1, 2)),
             Peer("fe80::1", identifier=identifier).down())
    assert [rig.origin(f"10.{n}.0.1") for n in (1, 2)] == origins


def test_whose_routes_a_flow_gets(station):
    rig = station(fallback="127.0.3.9",
                  routers=[{"address": "127.0.3.2", "exporters": ["127.0.3.20"]}])
    for number in (1, 2, 9):
        rig.tell(rig.connect(number), ONE.up(f"127.0.3.{100 + number}"),
                 ONE.tell(route("0.0.0.0/0" if number == 9 else "10.0.0.0/8", [number])))
    assert [rig.origin("10.0.0.1", n) for n in (1, 2, 20, 101, 50)] == [1, 2, 2, 1, 9]
    assert rig.origin("11.0.0.1", 1) == 9
    found, = control.ask(rig.weir, "routes", "10.0.0.1", "--exporter", "127.0.3.20")
    assert (found["router"], found["prefix"], found["as_path"]) == ("127.0.3.2", "10.0.0.0/8", "2")
    assert len(control.ask(rig.weir, "routes", "10.0.0.1")) == 3


def test_labelled_and_vpn_routes(station):
    def labelled(safi, before, origin):
        return ONE.tell(bgp.update(bgp.attributes([origin]) + bgp.reach(
            1, safi, "192.0.2.1", bgp.prefix("10.0.0.0/8", before))))

    rig, label, red = station(), b"\0\1\1", RED.to_bytes(8, "big")
    router = rig.connect()
    rig.tell(router, labelled(bgp.LABELLED, b"\0\2\0" + label, 1),
             labelled(bgp.VPN, label + red, 2),
             Peer(kind=bgp.IN_A_VRF, distinguisher=BLUE).tell(route("10.0.0.0/8", [3])))
    assert rig.origin("10.0.0.1", mplsVpnRouteDistinguisher=red) == 2
    assert rig.origin("10.0.0.1", ingressVRFID=7) == 0
    rig.send_options({"ingressVRFID": 7, "mplsVpnRouteDistinguisher": BLUE.to_bytes(8, "big")})
    assert [rig.origin("10.0.0.1", ingressVRFID=way_in, egressVRFID=way_out)
            for way_in, way_out in ((7, 0), (0, 7), (0, 0))] == [3, 3, 1]
    assert control.ask(rig.weir, "routes", "10.0.0.1", "--rd", "4200000000:7")[0]["origin_as"] == 3
    rig.tell(router, ONE.tell(bgp.update(bgp.unreach(
        1, bgp.VPN, bgp.prefix("10.0.0.0/8", b"\x80\0\0" + red)))))
    assert rig.origin("10.0.0.1", mplsVpnRouteDistinguisher=red) == 0
    assert rig.running.stop().losses["pipelines.main.steps.1.enrich.unknown_vrf"] == 1


@pytest.mark.parametrize("prefix", ["40.0.1.0/24", "20.0.0.0/8", "2001:db8::/48"])
def test_one_label_or_a_stack_and_any_label_in_a_withdrawal(station, prefix):
    rig, afi, stack = station(), 2 if ":" in prefix else 1, b"\0\x10\0\0\x20\1"
    router, address = rig.connect(), prefix.split("/")[0]
    for announced, withdrawn in ((stack, stack), (stack, b"\x80\0\0"),
                                 (b"\0\0\x30", bytes(3))):
        rig.tell(router, ONE.tell(bgp.update(bgp.attributes([5]) + bgp.reach(
            afi, bgp.LABELLED, "::1", bgp.prefix(prefix, announced)))))
        assert [rig.origin(address), rig.origin("99.0.0.1")] == [5, 0]
        rig.tell(router, ONE.tell(bgp.update(bgp.unreach(afi, bgp.LABELLED,
                                                         bgp.prefix(prefix, withdrawn)))))
        assert rig.origin(address) == 0


def test_a_tunnelled_flow_of_a_vpn_gets_the_route_of_its_inner_address(station):
    rig, vrf = station(), Peer(kind=bgp.IN_A_VRF, distinguisher=BLUE)
    rig.tell(rig.connect(), ONE.tell(route("2001:db8::/32", [1], "2001:db8::9")),
             vrf.tell(route("::/0", [2], "2001:db8::9")),
             vrf.tell(route("fd00::/8", [3], "2001:db8::9")))
    tunnel = Template(256, *["destinationIPv6Address"] * 2, ("mplsVpnRouteDistinguisher", 8))
    rig.send(Exporter().send(tunnel, *(
        ("2001:db8::e002", inner, table.to_bytes(8, "big"))
        for inner, table in (("fd00::1", BLUE), ("::", BLUE), ("fd00::1", 0)))).payload)
    wait_for(lambda: len(rig.flows) == 3, "the flows")
    assert [each["bgpDestinationAsNumber"] for each in rig.flows] == [3, 2, 1]


def test_flows_before_the_first_table_is_whole_are_counted_also_after_a_takeover(station, weir):
    rig = station()
    rig.origin("10.0.0.1")
    router = rig.connect()
    rig.tell(router, ONE.up(), OTHER.up(), ONE.tell(route("10.0.0.0/8", [1])), ONE.tell(END))
    assert [rig.origin("10.0.0.1"), rig.origin("11.0.0.1")] == [1, 0]
    rig.tell(router, OTHER.tell(END))
    rig.origin("11.0.0.1")
    rig.running, old = weir.take_over(rig.running, rig.settings)
    assert old.step()["early"] == 3
    assert old.losses == {"pipelines.main.steps.1.enrich.early_unmatched": 2}
    assert router.recv(1) == b"" and rig.origin("10.0.0.1") == 0
    rig.tell(rig.connect(), ONE.tell(route("10.0.0.0/8", [1])), ONE.tell(END))
    assert rig.origin("10.0.0.1") == 1
    assert rig.running.stop().losses == {"pipelines.main.steps.1.enrich.early_unmatched": 1}


@pytest.mark.every_case
@pytest.mark.parametrize("source, opened, exporter", [
    ({}, ONE.up(), 2), ({"fallback": "127.0.3.9"}, ONE.up(), 1), ({}, ONE.up(has_ipv6=True), 1),
    ({"fallback": "127.0.3.1", "routers": [{"address": "127.0.3.9", "exporters": ["127.0.3.2"]}]},
     ONE.up(), 2)], ids=["its router", "a fallback", "its family", "a named router"])
def test_a_flow_is_early_while_any_of_its_routes_are_to_come(station, source, opened, exporter):
    rig = station(**source)
    rig.tell(rig.connect(), opened, ONE.tell(route("10.0.0.0/8", [1])), ONE.tell(END))
    assert rig.origin("2001:db8::1", exporter) == 0
    assert rig.running.stop().losses == {"pipelines.main.steps.1.enrich.early_unmatched": 1}


def test_an_exporter_without_bmp_is_no_loss_long_after_the_start(station, weir, clock):
    weir.wrapper = clock.wrapper
    rig = station()
    clock.advance(16 * 60)
    router = rig.connect()
    rig.tell(router, ONE.tell(route("10.0.0.0/8", [1])), ONE.tell(END))
    rig.origin("10.0.0.1", 2)
    result = rig.running.stop()
    assert result.losses == {} and result.step()["unknown_router"] == 1


def test_a_reloaded_dump_has_all_of_max_memory(station, weir):
    def write_dump(origin):
        weir.write("rib.mrt", bgp.mrt_dump({f"10.{n >> 8}.{n & 255}.0/24": [
            bgp.attributes([n + 1, origin])] for n in range(11000)}))

    write_dump(1)
    rig = station(url="file:rib.mrt", max_memory="1MiB")
    assert rig.counters["table_octets"] > 2**19
    write_dump(2)
    rig.reload()
    assert rig.origin("10.42.0.1") == 2 and rig.counters["refused_routes"] == 0


def test_a_source_lives_through_reloads_and_follows_its_settings(station):
    rig = station(allow=["127.0.3.0/30"])
    kept, dismissed = rig.connect(1), rig.connect(2)
    for router in (kept, dismissed):
        rig.tell(router, ONE.tell(route("10.0.0.0/8", [1])))
    assert rig.connect(4).recv(1) == b""
    rig.settings["routes"][0]["allow"] = ["127.0.3.1"]
    rig.settings["pipelines"][0]["steps"] = [config.select("has dst"), from_routes()]
    rig.reload()
    assert dismissed.recv(1) == b""
    assert [rig.origin("10.0.0.1", n) for n in (1, 2)] == [1, 0]
    rig.settings["pipelines"][0]["steps"], rig.settings["routes"] = [], []
    rig.reload()
    assert kept.recv(1) == b""


def test_limits(station):
    rig = station(max_routers=2, max_routes=3, max_memory="1MiB")
    first, second = rig.connect(1), rig.connect(2)
    assert rig.connect(3).recv(1) == b""
    rig.tell(first, *(ONE.tell(route(f"10.{n}.0.0/16", [n])) for n in range(1, 6)),
             ONE.tell(route("10.1.0.0/16", [7])))
    assert [rig.origin(f"10.{n}.0.1") for n in (1, 3, 4)] == [7, 3, 0]
    assert rig.counters["refused_routes"] == 2
    rig.settings["routes"][0]["max_routes"] = 1000
    rig.reload()
    rig.tell(second, *(ONE.tell(route(f"10.{n}.0.0/16", [n], communities=["1:1"] * 10000))
                       for n in range(40)))
    assert rig.counters["table_octets"] < 1.1 * 2**20 and rig.counters["refused_routes"] > 10


@pytest.mark.every_case
@pytest.mark.parametrize("message, closes, origin", [
    (b"\4" + bytes(20), True, 0), (b"\3\xff\xff\xff\xff\0", True, 0), (b"\3\0\0\0\1\0", True, 0),
    (bgp.bmp(0, bytes(9)), False, 1), (ONE.tell(bytes(30)), False, 1),
    (ONE.tell(bgp.update(bgp.attributes([2]), b"\x21" + bytes(5))), False, 1),
    (ONE.tell(bgp.update(bgp.attributes([2]) + bgp.attribute(8, b"odd"),
                         bgp.prefix("10.0.0.0/8"))), False, 0),
], ids=["version", "long", "short", "peer", "update", "prefix", "attribute"])
def test_a_malformed_message_harms_only_its_own_connection(station, message, closes, origin):
    rig = station()
    routers = [rig.connect(number) for number in (1, 2)]
    for router in routers:
        rig.tell(router, ONE.tell(route("10.0.0.0/8", [1])))
    routers[0].sendall(message)
    wait_for(lambda: rig.counters["malformed_messages"] == 1, "it to be counted")
    assert [rig.origin("10.0.0.1", n) for n in (1, 2)] == [origin, 1]
    assert len(control.ask(rig.weir, "routes")) == 2 - closes


def test_the_listing_keeps_a_routers_name_as_text(station):
    rig = station()
    rig.tell(rig.connect(), bgp.initiation(b"edge\x1b[2J\xff"), ONE.up(),
             ONE.tell(route("10.0.0.0/8", [1, 2], communities=["3:4"])), ONE.tell(END))
    table = rig.weir.command("ctl", "routes").stdout
    assert "\x1b" not in table
    assert [row[3:] for row in control.rows(table)[1:]] == [
        ["all", "-", "-", "-", "loaded", "1"],
        ["192.0.2.1", "64496", "post-policy", "0:0", "up", "1"]]
    assert control.rows(rig.weir.command("ctl", "routes", "10.1.1.1").stdout)[1] == [
        "rib", "127.0.3.1", "10.0.0.0/8", "192.0.2.1 post-policy", "192.0.2.1", "1 2", "3:4"]
    assert json.dumps(control.ask(rig.weir, "routes")[0]["name"]) == '"edge\\u001b[2J\\ufffd"'


@pytest.mark.parametrize("source, step, cause", [
    ({"url": "tcp://127.0.0.1"}, {}, "bmp://"), ({"name": "rip"}, {}, "did you mean 'rip'"),
    ({"url": "file:dump", "keep": "1m"}, {}, "keep"), ({"fallback": "edge"}, {}, "IP address"),
    ({}, {"match": "dport"}, "one address"), ({}, {"add": ["origin as vlanId"]}, "no column"),
    ({}, {"add": ["origin_as as vlanId"]}, "32 bits"),
    ({}, {"add": ["as_path as bgpSourceCommunityList"]}, "a list of its kind")])
def test_mistakes_are_named(weir, source, step, cause):
    settings = config.simple(steps=[{"enrich": {**from_routes()["enrich"], **step}}],
                             routes=[{"name": "rib", "url": "bmp://127.0.0.1", **source}])
    assert cause in weir.check(settings, status=2).stderr

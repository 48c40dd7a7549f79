"""What nfcapd, nfacctd and FastNetMon conclude, straight from routers and through Weir."""

import json
import time

import pytest

from support import capture, config, control, ipfix, live, netflow, sampled, sflow
from support.collectors import ADDRESS, FastNetMon, Nfacctd, Nfcapd
from support.paths import CORPUS, needs
from support.routers import COUNTERS, ENDS, FLOWS, OCTETS, PACKETS, ROUTERS, Router
from support.runner import wait_for

PORT = 2055
PRESETS = {Nfcapd: "nfdump", Nfacctd: "pmacct"}
# nfcapd knows a router only by the source address.
ORIGINS = {Nfcapd: {"origin": "spoof"}, Nfacctd: {}}
each_collector = pytest.mark.parametrize("kind", PRESETS, ids=PRESETS.values())


@pytest.fixture
def compare(weir, cleanup, namespace):
    """Sends routers' datagrams to a collector, and through Weir to one for each named output."""
    cleanup.enter_context(namespace().entered())

    def run(kind, routers, outputs, branches=((),)):
        addresses = {name: f"127.1.0.{n}" for n, name in enumerate(routers, 1)}
        collectors = {}
        for port, name in enumerate(["direct", *outputs], PORT + 1):
            (weir.directory / name).mkdir()
            collectors[name] = cleanup.enter_context(kind(weir.directory / name, port))
        running = weir.start({
            "inputs": [{"name": "in", "url": live.url((ADDRESS, PORT)), "exporters": [
                {"address": addresses[name], **each.rule} for name, each in routers.items()]}],
            "outputs": [{"name": name, "url": live.url((ADDRESS, collectors[name].port)),
                         "flush": "1ms", **settings} for name, settings in outputs.items()],
            "pipelines": [config.pipeline(f"p{n}", ["in"], outputs, steps)
                          for n, steps in enumerate(branches)]})
        sent = 0
        for name, router in routers.items():
            sockets = {}
            for payload in router.payloads:
                source, payload = payload if isinstance(payload, tuple) else (None, payload)
                if source not in sockets:
                    sockets[source] = cleanup.enter_context(live.udp_socket(addresses[name]))
                if sent % 4 == 0:
                    catch_up(weir, collectors.values(), sent)
                for port in PORT, collectors["direct"].port:
                    sockets[source].sendto(payload, (ADDRESS, port))
                sent += 1
        catch_up(weir, collectors.values(), sent)
        running.stop()
        names = {address: name for name, address in addresses.items()}
        return {name: {names.get(router, router): totals
                       for router, totals in each.totals().items() if totals != (0, 0)}
                for name, each in collectors.items()}

    return run


def catch_up(weir, collectors, sent):
    """So that no socket overflows."""
    wait_for(lambda: control.ask(weir, "stats")["inputs"]["in"]["datagrams"] == sent, "Weir")
    for each in collectors:
        each.wait_until_idle()


def wrong_in(shown, routers, tolerance=0):
    return {name for name in {*shown, *routers} if name not in routers or shown.get(
        name, (0, 0)) != pytest.approx(routers[name].totals, rel=tolerance, abs=0)}


def three_ways(kind):
    return {"default": ORIGINS[kind], "domains": {**ORIGINS[kind], "sampling": "domains"},
            "preset": {"collector": PRESETS[kind]}}


@each_collector
def test_routers_of_every_kind(compare, kind):
    shown = compare(kind, ROUTERS, three_ways(kind))
    counters = {"v9-only-out", "v9-totals"}
    assert wrong_in(shown["preset"], ROUTERS) == set()
    assert wrong_in(shown["domains"], ROUTERS, 0.001) == counters
    assert wrong_in(shown["default"], ROUTERS, 0.001) == counters
    assert counters < wrong_in(shown["direct"], ROUTERS)


def test_without_spoofing_nfcapd_has_the_sum_of_all_routers(compare):
    routers = {name: each for name, each in ROUTERS.items()
               if name not in ("v9-only-out", "v9-totals", "ipfix-fraction")}
    assert compare(Nfcapd, routers, {"default": {}})["default"] == {
        ADDRESS: tuple(map(sum, zip(*(each.totals for each in routers.values()))))}


def sample(**settings):
    return {"sample": settings}


# Each way passes on a whole number of every router's flows, and so their exact total.
BRANCHES = {
    "one-in-five": [[sample(one_in=5)]],
    "fraction": [[sample(take=3, skip=7)]],
    "whole-and-sampled": [[], [sample(one_in=5)]],
    "sampled-and-whole": [[sample(one_in=5)], []],
    "scaled-and-whole": [[{"modify": {"scale": True}}], []],
    "without-sampler": [[{"modify": {"remove": ["samplerId", "samplingInterval"]}}]],
}


@each_collector
@pytest.mark.parametrize("branches", BRANCHES.values(), ids=BRANCHES)
def test_rates_that_steps_make(compare, kind, branches):
    routers = {name: ROUTERS[name]._replace(
        totals=tuple(len(branches) * each for each in ROUTERS[name].totals)) for name in (
            "v5-sampled", "sflow", "v9-interval", "v9-1-samplers-of-2", "ipfix-interval",
            "ipfix-space", "ipfix-ios-xr")}
    shown = compare(kind, routers, three_ways(kind), branches)
    assert wrong_in(shown["preset"], routers) == set()
    assert wrong_in(shown["default"], routers, 0.001) == set()
    assert wrong_in(shown["domains"], routers, 0.001) == set()


# What the captures state, by tshark.
CORPUS_RATES = {"nf5-juniper-mx80": 1000, "nf5-softflowd-sampled": 100,
                "nf9-softflowd-sampled": 100, "ipfix-cisco-iosxr-sampling": 256}
# Those whose traffic is not the sum of octetDeltaCount and packetDeltaCount.
CORPUS_TOTALS = {
    "nf9-cisco-asa-biflow": (606, 0), "nf9-cisco-asa": (888, 0), "ipfix-yaf": (304, 6),
    "ipfix-yaf-empty-set": (111_492, 457), "sflow-expanded-lag": (49_951_744, 51_200),
    "sflow-expanded": (104_000, 1000), "sflow-ipv4-ipv6-samples": (548_800, 1200),
    "sflow-ipv6-agent": (1220, 13), "sflow-raw-ipv4-header": (974_848, 2048),
    "sflow-trailing-bytes": (57_344, 1024)}


def corpus_routers():
    routers = {}
    for case in json.loads((CORPUS / "expected.json").read_text())["cases"]:
        name, expected = case["name"], case["expected"]
        expected = {**expected, **expected.get("with_data_before_template", {})}
        if case["file"].endswith(".pcap"):
            totals = tuple(CORPUS_RATES.get(name, 1) * (expected.get(each) or 0)
                           for each in ("octet_delta_sum", "packet_delta_sum"))
            routers[name] = Router(
                [(each.source, each.payload) for each in capture.read_pcap(CORPUS / case["file"])],
                CORPUS_TOTALS.get(name, totals), {"trust_origin": "sender"})
    return routers


@needs(CORPUS)
@each_collector
def test_real_routers(compare, kind):
    routers = corpus_routers()
    shown = compare(kind, routers, three_ways(kind))
    assert {name: (shown["preset"].get(name), routers[name].totals)
            for name in wrong_in(shown["preset"], routers)} == {}
    for way in "default", "domains":
        assert wrong_in(shown[way], routers) < wrong_in(shown["direct"], routers)


@pytest.mark.slow
@pytest.mark.parametrize("output", [
    {}, {"collector": "fastnetmon"}, {"format": "netflow9"},
    {"format": "netflow5", "collector": "fastnetmon"}], ids=["default", "preset", "v9", "v5"])
def test_fastnetmon_raises_the_same_alarm(weir, cleanup, namespace, output):
    """An attack that only its rate makes one, beside traffic that is none."""
    cleanup.enter_context(namespace().entered())
    watchers = []
    for port in PORT + 1, PORT + 2:
        (weir.directory / str(port)).mkdir()
        watchers.append(cleanup.enter_context(FastNetMon(weir.directory / str(port), port, 20_000)))
    weir.start(config.simple(live.url((ADDRESS, PORT)), live.url((ADDRESS, PORT + 2)),
                             output=output))
    routers = {("203.0.113.7", 10_000): cleanup.enter_context(live.udp_socket("127.1.0.1"))}
    # By default FastNetMon has one rate for all that comes from Weir's address.
    routers["203.0.113.8", 1] = (cleanup.enter_context(live.udp_socket("127.1.0.2"))
                                 if "collector" in output else None)

    def attack():
        for (victim, rate), router in routers.items():
            flow = {**ENDS, "destinationIPv4Address": victim, "protocolIdentifier": 17,
                    "octetDeltaCount": OCTETS, "packetDeltaCount": PACKETS}
            for port in (PORT, PORT + 1) if router else ():
                router.sendto(netflow.v5(*[flow] * FLOWS, sampling=rate, time=int(time.time())),
                              (ADDRESS, port))
        time.sleep(0.2)
        return all(each.alarms() for each in watchers)

    wait_for(attack, "both alarms")
    assert [each.alarms() for each in watchers] == [{"203.0.113.7"}] * 2


def from_an_ipv6_router(form):
    """The flows span several refreshes of templates and reports."""
    exporter = ipfix.Exporter("2001:db8::7", to=("2001:db8::100", 4739))
    flow = {**ENDS, "octetDeltaCount": OCTETS, "packetDeltaCount": PACKETS,
            **({"samplingInterval": 100} if form == "in-flows" else {})}
    return [*([sampled.domain_rate(exporter, 100)] if form == "in-options" else []),
            *(exporter.send_values(256, flow, time=ipfix.EPOCH + 10 * n) for n in range(30))]


@pytest.mark.parametrize("form", ["in-flows", "in-options", "override"])
@pytest.mark.parametrize("output", [
    {}, {"options_refresh": "25s"}, {"format": "netflow9"}, {"sampling": "domains"},
    {"collector": "pmacct"}], ids=lambda each: "-".join(each.values()) or "default")
def test_nfacctd_has_the_totals_of_a_router_on_ipv6(weir, cleanup, namespace, form, output):
    cleanup.enter_context(namespace().entered())
    collector = cleanup.enter_context(Nfacctd(weir.directory, PORT))
    weir.replay(from_an_ipv6_router(form), target=live.url((ADDRESS, PORT)), output=output,
                input={"sampling_override": 100} if form == "override" else {})
    assert [sum(each) for each in zip(*collector.totals().values())] == [
        3000 * OCTETS, 3000 * PACKETS]


def test_over_ipv6_the_preset_shows_nfacctd_the_routers_of_both_versions(weir, cleanup, namespace):
    cleanup.enter_context(namespace().entered())
    collector = cleanup.enter_context(Nfacctd(weir.directory, PORT, address="::"))
    other = ipfix.Exporter().send_values(256, {**ENDS, "octetDeltaCount": 7, "packetDeltaCount": 1})
    weir.replay([other, *from_an_ipv6_router("in-options")], target=live.url(("::1", PORT)),
                output={"collector": "pmacct"})
    assert collector.totals() == {"2001:db8::7": (3000 * OCTETS, 3000 * PACKETS),
                                  other.source[0]: (7, 1)}


@pytest.mark.parametrize("preset", ["pmacct", "nfdump"])
def test_check_warns_that_ipv6_routers_need_an_ipv6_collector(weir, preset):
    def warnings(address):
        return weir.check(config.simple("udp://[::]:4739", live.url((address, PORT)),
                                        output={"collector": preset})).stderr

    assert "each router that exports over IPv6" in warnings(ADDRESS)
    assert warnings("::1") == ""


def reporting(octets, section="ipHeaderPacketSection", **own):
    """It sends packets of 1,400 octets, sampled 1 in 100."""
    exporter = ipfix.Exporter()
    report = {section: sflow.ipv4(6, sflow.tcp()), "samplingInterval": 100, **own}
    return Router([exporter.send_values(256, report).payload for _ in range(2)],
                  (200 * octets, 200))


@each_collector
def test_packet_reports_are_scaled_once_in_netflow(compare, kind):
    """Collectors read the last of a repeated field."""
    routers = {"bare": reporting(1400), "with-protocol": reporting(1400, protocolIdentifier=6),
               "with-frame-counter": reporting(1414, layer2OctetDeltaCount=1414)}
    preset = {"collector": PRESETS[kind]}
    outputs = {"v9-default": {"format": "netflow9", **ORIGINS[kind]},
               "v9-preset": {"format": "netflow9", **preset},
               "v5-preset": {"format": "netflow5", **preset}}
    shown = compare(kind, routers, outputs)
    del shown["direct"]
    assert shown == dict.fromkeys(outputs, {name: each.totals for name, each in routers.items()})


@each_collector
def test_the_preset_shows_packet_reports_that_have_no_frame(compare, kind):
    """nfacctd skips a record that has neither an address nor a frame."""
    routers = {"ip": reporting(1400), "mpls": reporting(1400, "mplsPayloadPacketSection")}
    shown = compare(kind, routers, {"preset": {"collector": PRESETS[kind]}})
    assert shown["preset"] == {name: each.totals for name, each in routers.items()}


@each_collector
@pytest.mark.parametrize("step", [
    {"anonymize": {"addresses": "reverse_truncate/32/128"}}, {"modify": {"remove": ["sport"]}},
    {"modify": {"keep": ["src", "dst", "bytes", "packets"]}}], ids=["anonymize", "remove", "keep"])
def test_a_report_that_loses_its_packet_keeps_its_totals(compare, kind, step):
    routers = {"ip": reporting(1400)}
    shown = compare(kind, routers, three_ways(kind), [[step]])
    del shown["direct"]
    assert shown == dict.fromkeys(three_ways(kind), {"ip": routers["ip"].totals})


V6_ENDS = {"sourceIPv6Address": "2001:db8::1", "destinationIPv6Address": "2001:db8::2"}


@each_collector
@pytest.mark.parametrize("form", ["ipfix", "netflow9"])
@pytest.mark.parametrize("maker", ["router", "project"])
def test_a_flow_with_fields_of_both_versions_shows_its_addresses(weir, cleanup, namespace, kind,
                                                                 form, maker):
    cleanup.enter_context(namespace().entered())
    choices = {"keeps_ends": True} if kind is Nfacctd else {}
    collector = cleanup.enter_context(kind(weir.directory, PORT, **choices))
    empty = {**dict.fromkeys(ENDS, "0.0.0.0"), **dict.fromkeys(V6_ENDS, "::")}
    exporter = ipfix.Exporter("127.1.0.1")
    traffic = [exporter.send_values(256 + n, {**(empty if maker == "router" else {}), **ends,
                                              **COUNTERS, "samplingInterval": 10})
               for n, ends in enumerate([ENDS, V6_ENDS])]
    steps = [{"modify": {"project": ["src", "dst", "bytes", "packets"]}}] * (maker == "project")
    weir.replay(traffic, steps, target=live.url((ADDRESS, PORT)),
                output={"format": form, "collector": PRESETS[kind]})
    assert collector.conversations() == {
        tuple(ends.values()): (10 * OCTETS, 10 * PACKETS) for ends in (ENDS, V6_ENDS)}

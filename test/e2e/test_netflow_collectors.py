"""What nfcapd and nfacctd conclude from the NetFlow that Weir sends."""

import time

import pytest

from support import capture, config, ipfix, live, netflow, sflow
from support.collectors import ADDRESS, Nfacctd, Nfcapd
from support.paths import CORPUS, needs
from support.routers import COUNTERS, ENDS, ROUTERS
from test_collectors import (BRANCHES, PORT, PRESETS, catch_up, compare,  # noqa: F401
                             corpus_routers, each_collector, wrong_in)

FORMATS = "netflow9", "netflow5"


def every_way(kind):
    """Only nfacctd, and only in v9, can tell routers apart without spoofing."""
    spoof = {"origin": "spoof"}
    return {f"{form}-{way}": {"format": form, **settings} for form in FORMATS
            for way, settings in (
                ("default", {} if (kind, form) == (Nfacctd, "netflow9") else spoof),
                ("preset", {"collector": PRESETS[kind]}))}


def assert_right(shown, routers):
    del shown["direct"]
    # Only v9 has to round a fractional rate.
    assert {name: wrong_in(each, routers, 0.001 if name == "netflow9-default" else 0)
            for name, each in shown.items()} == {name: set() for name in shown}


@each_collector
def test_routers_of_every_kind(compare, kind):  # noqa: F811
    assert_right(compare(kind, ROUTERS, every_way(kind)), ROUTERS)


@each_collector
def test_without_spoofing_the_sum_holds(compare, kind):  # noqa: F811
    routers = {name: each for name, each in ROUTERS.items()
               if name not in ("ipfix-fraction", "ipfix-naming-itself")}
    shown = compare(kind, routers, {form: {"format": form, "origin": "none"} for form in FORMATS})
    for form in FORMATS:
        assert shown[form] == {
            ADDRESS: tuple(map(sum, zip(*(each.totals for each in routers.values()))))}


@each_collector
@pytest.mark.parametrize("name", ["fraction", "whole-and-sampled"])
def test_rates_that_steps_make(compare, kind, name):  # noqa: F811
    branches = BRANCHES[name]
    routers = {name: ROUTERS[name]._replace(
        totals=tuple(len(branches) * each for each in ROUTERS[name].totals))
        for name in ("v5-sampled", "sflow", "v9-1-samplers-of-2", "ipfix-space")}
    assert_right(compare(kind, routers, every_way(kind), branches), routers)


@each_collector
def test_aggregates(compare, kind):  # noqa: F811
    """Their sums pass 32 bits, and they have no addresses."""
    routers = {name: ROUTERS[name] for name in ("v5-sampled", "sflow", "v9-random", "ipfix-space")}
    routers["v9"] = ROUTERS["v9"]._replace(rule={"sampling_override": 10**6}, totals=tuple(
        10**6 * each for each in ROUTERS["v9"].totals))
    outputs = {form: {"format": form, "collector": PRESETS[kind]} for form in FORMATS}
    shown = compare(kind, routers, outputs, [[config.aggregate(["domain"])]])
    for form in FORMATS:
        assert shown[form] == {
            ADDRESS: tuple(map(sum, zip(*(each.totals for each in routers.values()))))}


# With the traffic of their other direction.
TWO_WAY = {"ipfix-yaf": (596, 10), "ipfix-yaf-empty-set": (577_437, 1070),
           "nf9-cisco-asa-biflow": (65_603, 0)}


@needs(CORPUS)
@each_collector
def test_real_routers(compare, kind):  # noqa: F811
    routers = corpus_routers()
    routers.update({name: routers[name]._replace(totals=both) for name, both in TWO_WAY.items()})
    shown = compare(kind, routers, {"v9": {"format": "netflow9", "collector": PRESETS[kind]}})
    assert {name: (shown["v9"].get(name), routers[name].totals)
            for name in wrong_in(shown["v9"], routers)} == {}


@each_collector
@pytest.mark.parametrize("form", FORMATS)
def test_routers_and_flow_times(weir, cleanup, namespace, kind, form):
    """One router's clock is years behind, one's is minutes ahead, and sFlow has no clock."""
    cleanup.enter_context(namespace().entered())
    collector = cleanup.enter_context(kind(
        weir.directory, PORT + 1, **{"keeps_times": True} if kind is Nfacctd else {}))
    running = weir.start(config.simple(
        live.url((ADDRESS, PORT)), live.url((ADDRESS, PORT + 1)), input={"trust_origin": "sender"},
        output={"format": form, "collector": PRESETS[kind]}))
    now = int(time.time())
    flow = {**ENDS, **COUNTERS}
    uptimes = {"flowStartSysUpTime": netflow.UPTIME - 9000,
               "flowEndSysUpTime": netflow.UPTIME - 2000}
    payloads = [
        ipfix.Exporter().send_values(256, {**flow, "flowStartSeconds": ipfix.EPOCH - 60,
                                           "flowEndSeconds": ipfix.EPOCH - 1}).payload,
        netflow.Exporter().send_values(256, {**flow, **uptimes}, time=now + 300).payload,
        netflow.v5({**flow, **uptimes}, time=now),
        sflow.datagram(sflow.flow_sample(sflow.raw_header(
            sflow.ethernet(0x0800, sflow.ipv4(6, sflow.tcp())))))]
    for n, payload in enumerate(payloads, 1):
        cleanup.enter_context(live.udp_socket(f"127.1.0.{n}")).sendto(payload, (ADDRESS, PORT))
    catch_up(weir, [collector], len(payloads))
    running.stop()
    shown = collector.times()
    start, end = shown.pop("127.1.0.4")
    assert now <= start == end <= time.time() + 1
    assert shown == {"127.1.0.1": (ipfix.EPOCH - 60, ipfix.EPOCH - 1),
                     "127.1.0.2": (now + 291, now + 298), "127.1.0.3": (now - 9, now - 2)}


@pytest.mark.parametrize("form", FORMATS)
def test_nfcapd_sees_no_sequence_error(weir, cleanup, namespace, form):
    cleanup.enter_context(namespace().entered())
    collector = cleanup.enter_context(Nfcapd(weir.directory, PORT))
    exporter, flow = ipfix.Exporter(), {**ENDS, **COUNTERS, "samplingInterval": 10}
    template = ipfix.Template(256, *flow)
    weir.replay([exporter.send(template, *[flow] * 50) for _ in range(10)],
                target=live.url((ADDRESS, PORT)),
                output={"format": form, "template_refresh_messages": 2})
    assert collector.finish() == ({"records": 500, "octets": 7_500_000, "packets": 15_000}, 0)


def test_another_weir_reads_the_rate_of_v9(weir):
    traffic = [capture.Datagram(each) for each in ROUTERS["v5-sampled"].payloads]
    weir.bench(config.on_port(output={"format": "netflow9"}), traffic)
    answer = weir.command("query", "out.pcap", "--sum", "bytes,packets", "--format", "csv")
    assert (answer.stdout.split()[1], answer.stderr) == ("%d,%d" % ROUTERS["v5-sampled"].totals, "")

"""A broken exporter meets a limit of its own, and good ones lose nothing beside it."""

import random
import re
import struct
from typing import Callable, NamedTuple

import pytest

from support import capture, config, control, sflow
from support.capture import Datagram
from support.connections import connect, reserve, url
from support.decoder import Stream
from support.ipfix import EPOCH, Exporter, Template, make_set, message
from support.paths import ROOT
from support.rigs import Inbound
from support.runner import CAP, CAP_OCTETS, LIVE_CAP, wait_for
from support.traffic import SMALL, small

BROKEN = "203.0.113.66"
GOOD = Template(256, "flowId", "flowStartSeconds", "octetDeltaCount")
ROUTERS = 20


def broken(*sets, port=1, domain=1):
    return Datagram(message(*sets, domain=domain), (BROKEN, port), time=EPOCH)


def novel(number, fields, template_id=256):
    """A template like no other, and a record of it."""
    definition = struct.pack("!HHHHI", template_id, fields, 0x8001, 1, 1 + number)
    return (make_set(2, definition + struct.pack("!HH", 4, 1) * (fields - 1)),
            make_set(template_id, bytes(fields)))


def ports():
    return [broken(*novel(n, 500), port=1 + n) for n in range(2000)]


def domains():
    return [broken(*novel(n, 500), domain=n) for n in range(2000)]


def tiny_domains():
    sets = SMALL.definition(), SMALL.data(*small(1))
    frame = capture.frame(broken(*sets))
    return [frame[:54] + struct.pack("!I", n) + frame[58:] for n in range(20_000)]


def templates():
    return [broken(*novel(n, 2000, 256 + n)) for n in range(500)]


def redefinitions():
    return [broken(*novel(n, 4000)) for n in range(500)]


def shrinking_templates():
    """The outputs keep the wide ones, as no record of the narrow ones comes."""
    flood = []
    for domain in range(40):
        ids = range(256, 261)
        flood += [broken(*novel(100 * domain + n, 8000, n), domain=domain) for n in ids]
        flood.append(broken(*(novel(0, 1, n)[0] for n in ids), domain=domain))
    return flood + [broken()] * 10


def rates():
    rate = Template(400, ("selectorId", 4), "samplingInterval", scope=1)
    return [broken(rate.definition(), rate.data(*((1000 * n + at, 10) for at in range(1000))))
            for n in range(20)]


def siblings():
    rate = Template(400, "observationDomainId", "samplingInterval", scope=1)
    return [broken(rate.definition(), rate.data(*((100 * n + at, 10) for at in range(100))))
            for n in range(20)]


def types():
    about = Template(400, "privateEnterpriseNumber", "informationElementId",
                     "informationElementDataType", scope=2)
    return [broken(about.definition(), about.data(*((1 + n, at, 3) for at in range(300))))
            for n in range(20)]


def held_data():
    sets = make_set(300, bytes(4)) * 4000
    return [broken(sets, domain=n % 50) for n in range(140)]


def options():
    about = Template(400, "ingressInterface", ("vlanId", 1), scope=1)
    records = about.data(*((n, 1) for n in range(12000)))
    return [broken(about.definition(), records, domain=n) for n in range(40)]


def fragments():
    """Each is the far end of another datagram."""
    frame = capture.frame(broken())
    return [frame[:18] + struct.pack("!HH", n, 65000 // 8) + frame[22:] for n in range(3000)]


def timestamps():
    """Two keys in each interval, which is more than the good routers' has at first."""
    template, rng = Template(256, "flowStartSeconds", "flowId"), random.Random(1)
    times = (rng.randrange(EPOCH + 10**6, 2**32) for _ in range(40_000))
    return [broken(template.definition(), make_set(256, b"".join(
        struct.pack("!IQIQ", time, 1000, time, 1001) for _, time in zip(range(500), times))))
        for _ in range(80)]


def long_flows():
    template, rng = Template(256, "flowId", "flowStartSeconds", "flowEndSeconds"), random.Random(1)
    starts = (rng.randrange(10**8, 10**9) for _ in range(20 * 85))
    return [broken(template.definition(), template.data(
        *((1000, start, start + 60_000) for _, start in zip(range(85), starts))))
        for _ in range(20)]


class Flood(NamedTuple):
    make: Callable
    counter: str
    limits: dict
    lifted: dict = None  # with which it must exceed the cap; None if the limit has no setting
    format: str = "ipfix"


FLOODS = {
    "ports": Flood(ports, "sessions_evicted", {"max_sender_sessions": 100, "max_exporters": 200},
                   {}),
    "domains": Flood(domains, "sessions_evicted", {"max_sender_memory": "2MiB"}, {}),
    "domains as JSON": Flood(domains, "sessions_evicted", {"max_sender_memory": "2MiB"}, {},
                             "json"),
    "tiny domains as JSON": Flood(tiny_domains, "sessions_evicted", {"max_sender_sessions": 100},
                                  format="json"),
    "templates": Flood(templates, "over_template_limit", {"max_templates": 50},
                       {"max_templates": 65000}),
    "wide templates": Flood(templates, "sessions_evicted",
                            {"max_templates": 65000, "max_sender_memory": "2MiB"},
                            {"max_templates": 65000}),
    "redefinitions": Flood(redefinitions, "templates_evicted", {}),
    "shrinking templates": Flood(shrinking_templates, "sessions_evicted",
                                 {"max_sender_memory": "3MiB"}, {}),
    "rates": Flood(rates, "over_options_limit", {}),
    "siblings": Flood(siblings, "over_options_limit", {}),
    "types": Flood(types, "type_records_ignored", {}),
    "held data": Flood(held_data, "sets_without_template", {"max_held_total": "16MiB"}, {}),
    "options": Flood(options, "sessions_evicted", {"max_sender_memory": "4MiB"}, {}),
    "fragments": Flood(fragments, "dropped_fragments", {}),
    "timestamps": Flood(timestamps, "early_exports", {}),
    "long flows": Flood(long_flows, "overlong", {}),
}


def among_good_routers(flood):
    """They appear one after another. Each sends a record before its template, and then more."""
    routers = [Exporter(f"198.51.100.{n + 1}") for n in range(ROUTERS)]
    traffic, share = [], len(flood) // ROUTERS
    for n, newcomer in enumerate(routers):
        traffic += [newcomer.send_bare(GOOD, (n, EPOCH, 1)), *flood[n * share:(n + 1) * share]]
        traffic += [each.send(GOOD, (at, EPOCH, 1)) for at, each in enumerate(routers[:n + 1])]
    return traffic


def mediation(**input):
    """All traffic shares the steps and an output. What is good is then taken out to be checked."""
    only_good = [config.select("flowId < 1000")]
    return {
        "inputs": [{"name": "in", "url": "file:input", **input}],
        "outputs": [config.file_link("out"), config.file_link("sums"),
                    {"name": "all", "url": "file:/dev/null"}],
        "pipelines": [
            config.pipeline("main", ["in"], ["all"],
                            [{"modify": {"set": ["observationPointId = 7"]}}]),
            config.pipeline("total", ["main"], [],
                            [config.aggregate(["flowId"], ["octetDeltaCount",
                                                           "originalFlowsPresent"])]),
            config.pipeline("good", ["main"], ["out"], only_good),
            config.pipeline("good-total", ["total"], ["sums"], only_good)]}


@pytest.mark.slow
@pytest.mark.parametrize("flood", FLOODS.values(), ids=FLOODS)
def test_good_records_all_arrive_beside_a_flood_under_a_memory_cap(weir, flood):
    weir.write("input", capture.pcap(among_good_routers(flood.make())))
    weir.wrapper = CAP
    settings = mediation(**flood.limits)
    settings["outputs"][0]["options"] = "none"
    settings["outputs"][2]["format"] = flood.format
    result = weir.run(settings)
    expected = {n: 1 + ROUTERS - n for n in range(ROUTERS)}
    assert sorted(result.file().column("flowId")) == [
        n for n, count in expected.items() for _ in range(count)]
    assert sorted((each["flowId"], each["octetDeltaCount"])
                  for each in result.file("sums").flows) == list(expected.items())
    assert {**result.input, **result.step(pipeline="total"),
            **result.counters["outputs"]["all"]}[flood.counter] > 0

    if flood.lifted is not None:
        path = weir.write("weir.conf", config.render(mediation(**flood.lifted)))
        # Measured, as jemalloc itself may crash at the cap, which would prove nothing.
        weir.wrapper = ["time", "--format=%M"]
        peak = 1024 * int(weir.command("run", path).stderr.split()[-1])
        assert peak > CAP_OCTETS


def test_a_sender_with_a_new_port_for_each_datagram_loses_nothing(weir, lcores):
    steady, traffic = Exporter(BROKEN, 1), []
    for n in range(100):
        traffic += [steady.send(SMALL, *small(n)),
                    Exporter(BROKEN, 2 + n).send(SMALL, *small(1000 + n))]
    traffic.append(Exporter().send(SMALL, *small(2000)))
    result = weir.replay(traffic, lcores=lcores, input={"max_exporters": 9, "exporters": [
        {"address": BROKEN, "max_sender_sessions": 8}]})
    assert sorted(each["octetDeltaCount"] for each in weir.dump("out.ipfix")
                  if "octetDeltaCount" in each) == [*range(100), *range(1000, 1100), 2000]
    assert result.losses == {"inputs.in.sessions_evicted": 93}
    assert result.stderr.count(f"ended sessions of the exporter {BROKEN}") == 1


def test_a_session_that_is_long_silent_gives_way_at_once(weir):
    traffic = []
    for n in range(700):
        exporter = Exporter(BROKEN, 1 + n)
        traffic += [exporter.send(SMALL, *small(n), time=EPOCH + n) for _ in range(2)]
    result = weir.replay(traffic, input={"max_sender_sessions": 600})
    assert result.losses == {"inputs.in.sessions_evicted": 100}


def test_the_unspecified_address_is_a_sender_too(weir):
    traffic = [Exporter("::", domain=1 + n, to=("2001:db8::1", 4739)).send(SMALL, *small(n))
               for n in range(10)]
    assert weir.replay(traffic, input={"max_sender_sessions": 4}).losses == {
        "inputs.in.sessions_evicted": 6}


def test_a_scope_does_not_name_the_heir_of_an_ended_session(weir):
    rate = Template(400, "observationDomainId", "samplingInterval", scope=1)
    first, second = Exporter(BROKEN, 1), Exporter(BROKEN, 2, domain=5)
    result = weir.replay([first.send(rate, (5, 10)), first.send(SMALL, *small(1)),
                          second.send(SMALL, *small(2)), first.send(rate, (5, 20))],
                         input={"max_sender_sessions": 2})
    assert (result.input["sessions_evicted"], result.output["unmapped_ids"]) == (1, 1)
    assert [each["observationDomainId"] for each in result.file().options] == [5, 0]


def test_options_open_no_sessions_beyond_their_senders_limit(weir):
    rate = Template(400, "observationDomainId", "samplingInterval", scope=1)
    result = weir.replay([Exporter().send(rate, *((n, 10) for n in range(1, 21)))],
                         input={"max_sender_sessions": 8})
    assert (result.input["sessions"], result.input["over_options_limit"]) == (8, 12)


def test_a_session_on_a_connection_keeps_the_templates_that_it_will_not_get_again(weir, cleanup):
    rig = Inbound(weir, cleanup, "tcp", reserve(cleanup), max_sender_sessions=2)
    first, second, third = (Exporter(domain=n) for n in (1, 2, 3))
    rig.connect().send(
        first.send(SMALL, *small(1)), second.send(SMALL), third.send(SMALL, *small(9)),
        second.send_sets(SMALL.withdrawal()), Exporter(domain=4).send(SMALL),
        first.send(SMALL, *small(2)))
    assert rig.stop(1, 2).losses == {"inputs.in.over_exporter_limit": 1,
                                     "inputs.in.sessions_evicted": 1}


def test_many_small_sessions_do_not_displace_the_held_data_of_another_sender(weir):
    good, bulk = Exporter(), SMALL.data(*small(*[1] * 50))
    result = weir.replay([*(good.send_sets(bulk, records=50) for _ in range(30)),
                          *(broken(bulk, domain=n) for n in range(300)), good.send(SMALL)],
                         input={"max_held": "64KiB", "max_held_total": "128KiB"})
    assert len(result.file().flows) == 30 * 50


def test_one_sender_does_not_use_up_the_notices_of_the_log(weir):
    result = weir.replay([broken(Template(256, *((f"9/{n}", 1) for n in range(5000))).definition()),
                          Exporter().send(Template(256, ("99999/7", 1)))])
    assert "element 99999/7 is unknown" in result.stderr


def test_nor_does_one_whose_sessions_end(weir):
    traffic = [Exporter(BROKEN).send(Template(256, *((f"{9 + n}/{at}", 1) for at in range(512))),
                                     time=EPOCH + 100 * n + later)
               for n in range(9) for later in (0, 1)]
    traffic.append(Exporter().send(Template(256, ("99999/7", 1)), time=EPOCH + 1000))
    result = weir.replay(traffic, input={"template_lifetime": "10s"})
    assert result.input["sessions_expired"] >= 8
    assert result.stderr.count("is unknown") <= 513 and "99999/7 is unknown" in result.stderr


def test_nor_does_one_without_a_session(weir):
    bad = struct.pack("!HH", 256, 3)
    result = weir.replay([*(broken(bad, domain=n) for n in range(20)),
                          Datagram(message(bad), ("198.51.100.9", 1), time=EPOCH)])
    assert "dropped a message from 198.51.100.9" in result.stderr


def test_exporters_that_one_sender_names_give_way_in_the_metrics(site):
    site.settings["http"]["max_exporters"] = 3
    site.start()
    forwarder = site.router(1)
    for n in range(5):
        forwarder.sender.sendto(sflow.datagram(agent=f"203.0.113.{n + 1}"), forwarder.target)
    site.wait_for_metric("exporter_open_sessions", 2, input="in", exporter="other")
    site.router(2).flows(4)
    metrics = site.wait_for_metric("exporter_records_total", 4, input="in", exporter="127.0.1.2")
    assert len(metrics.by("exporter_open_sessions", "exporter")) == 4


def test_the_page_has_every_setting_of_a_limit():
    code = "".join(path.read_text() for path in (ROOT / "lib").rglob("*.cpp"))
    settings = set(re.findall(r'find\("(max_\w+)"\)', code))
    table = re.findall(r"^\| (`.*?) \|", (ROOT / "docs/limits.md").read_text(), re.MULTILINE)
    assert len(settings) > 10
    assert settings == set(re.findall(r"max_\w+", " ".join(table)))


@pytest.mark.slow
@pytest.mark.parametrize("sessions, template_id", [(60, 60001), (70, 256)])
def test_only_so_many_template_ids_rest_under_a_memory_cap(weir, cleanup, loop, sessions,
                                                           template_id):
    """Each session leaves 1,000 of them. Then the first comes back with other fields."""
    def relay(domain, templates):
        sender, expected = connect(cleanup, endpoint), len(out.flows)
        for at in range(0, len(templates), 25):
            some = templates[at:at + 25]
            sender.socket.sendall(message(*(each.definition() for each in some),
                                          *(each.data((1,)) for each in some),
                                          domain=domain, sequence=at))
            expected += len(some)
            loop.collector.wait_for_flows(expected)
        sender.finish()
        wait_for(lambda: control.ask(weir, "exporters") == [], "the session to end")

    weir.wrapper, endpoint = LIVE_CAP, reserve(cleanup)
    out = loop.collector.stream = Stream.joining([])
    weir.start(loop.settings(input={"url": url("tcp", endpoint)}, template_refresh="1h",
                             template_refresh_messages=0))
    for domain in range(1, 1 + sessions):
        relay(domain, [Template(256 + n, "octetDeltaCount") for n in range(1000)])
    relay(1, [Template(256, "flowId")])
    assert (out.flows[-1].domain, out.flows[-1].template_id) == (1, template_id)

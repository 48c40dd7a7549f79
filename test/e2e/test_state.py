"""What state_dir carries from one run to the next."""

import random
import signal
import struct
from pathlib import Path

import pytest

from support import config, ipfix, live, netflow
from support.connections import connect, reserve, url
from support.ipfix import EPOCH, Exporter, Template
from support.runner import Weir
from support.sampled import BY_FLOW, OCTETS, PACKETS, flow, options, rates_in, sampler_rate
from support.traffic import SMALL, small
from support.xxhash import xxh64

FIXTURE = Path(__file__).parent / "fixtures/sessions-v1.state"
FIELDS = ("flowId", "octetDeltaCount", "packetDeltaCount", "samplerId")
V9_RATE = netflow.Template(400, (netflow.SYSTEM, 4), "samplerId", "samplerRandomInterval", scope=1)
RATES = {n: 10 * n for n in range(1, 7)}


class Fleet:
    """Six sessions that all use domain 7 and template 256, each in a way of its own.

    The fixture holds the state after `introductions`, so leave those as they are.
    """

    def __init__(self):
        self.members = {}
        for n in RATES:
            protocol = ipfix if n % 2 else netflow
            exporter = protocol.Exporter(f"198.51.100.{n}", domain=7) if n < 5 else (
                protocol.Exporter(f"2001:db8::{n}", domain=7, to=("2001:db8::100", 4739)))
            self.members[n] = exporter, protocol.Template(256, ("flowId", n), *FIELDS[1:])

    def introductions(self):
        return [datagram for n, (exporter, template) in self.members.items() for datagram in (
            sampler_rate(exporter, 3, RATES[n]) if n % 2 else
            exporter.send(V9_RATE, (0, 3, RATES[n])),
            exporter.send(template, (n, OCTETS, PACKETS, 3)))]

    def bare_data(self):
        """In the opposite order, so that first come is not first served."""
        return [exporter.send_bare(template, (n, OCTETS, PACKETS, 3))
                for n, (exporter, template) in reversed(self.members.items())]


def replay(weir, traffic, steps=(), lcores=None, **rest):
    return weir.replay(traffic, steps, lcores, state_dir="state", **rest)


def state_file(weir):
    return weir.directory / "state/sessions.state"


def placement(stream):
    return {each["flowId"]: (each.domain, stream.origin_of(each)) for each in stream.flows}


@pytest.mark.parametrize("before, after", [(None, None), (1, 3), (2, 1)])
def test_templates_rates_and_domains_survive_a_replay(weir, before, after):
    fleet = Fleet()
    first = replay(weir, fleet.introductions(), lcores=before).file()
    assert replay(weir, []).counters["state"]["damaged_files"] == 0
    result = replay(weir, fleet.bare_data(), lcores=after)
    assert placement(result.file()) == placement(first)
    assert (result.input["sessions_restored"], result.losses) == (6, {})
    assert rates_in(weir.relay_again(BY_FLOW).file()) == RATES, "the options are sent on again"
    assert rates_in(replay(weir, fleet.bare_data(), BY_FLOW, after).file()) == RATES


def test_a_saved_domain_is_not_given_to_a_newcomer(weir):
    fleet = Fleet()
    first = placement(replay(weir, fleet.introductions()).file())
    second = placement(replay(
        weir, [flow(Exporter("203.0.113.1", domain=7), 9)] + fleet.bare_data()).file())
    assert second.pop(9)[0] not in {domain for domain, _ in first.values()}
    assert second == first


def test_fresh_templates_and_rates_replace_saved_ones(weir):
    exporter = Exporter()
    replay(weir, [sampler_rate(exporter, 1, 10), sampler_rate(exporter, 2, 20), flow(exporter, 1)])
    replay(weir, [sampler_rate(exporter, 1, 30), flow(exporter, 1, samplerId=1)])
    out = replay(weir, [flow(exporter, n, samplerId=n) for n in (1, 2)], BY_FLOW).file()
    assert rates_in(out) == {1: 30, 2: 20}


def test_the_rate_that_came_last_is_restored(weir):
    exporter = Exporter()
    replay(weir, [options(exporter, template_id, samplerId=1, samplerRandomInterval=rate)
                  for template_id, rate in [(400, 10), (401, 20), (400, 30)]]
           + [flow(exporter, 1, samplerId=1)])
    assert rates_in(replay(weir, [flow(exporter, 2, samplerId=1)], BY_FLOW).file()) == {2: 30}


def test_a_restored_rate_does_not_override_a_fresh_one_of_a_sibling(weir):
    teller, exporter = Exporter(domain=0), Exporter(domain=5)
    replay(weir, [options(teller, observationDomainId=5, samplingInterval=50), flow(exporter, 1)])
    out = replay(weir, [options(exporter, observationDomainId=5, samplingInterval=70),
                        flow(teller, 2), flow(exporter, 3)], BY_FLOW).file()
    assert rates_in(out) == {2: 1, 3: 70}


def test_a_boot_time_survives(weir):
    exporter, boot = Exporter(), (ipfix.EPOCH - 3600) * 1000
    replay(weir, [options(exporter, meteringProcessId=1, systemInitTimeMilliseconds=boot)])
    out = replay(weir, [flow(exporter, 1, flowStartSysUpTime=60_000)], BY_FLOW).file()
    assert out.column("flowStartMilliseconds") == [boot + 60_000]


def test_a_rate_outlives_the_redefinition_of_its_template(weir):
    exporter = Exporter()
    replay(weir, [options(exporter, 400, samplerId=1, samplerRandomInterval=10),
                  options(exporter, 400, ingressInterface=1, interfaceName="eth0"),
                  flow(exporter, 1, samplerId=1)])
    assert rates_in(replay(weir, [flow(exporter, 2, samplerId=1)], BY_FLOW).file()) == {2: 10}


def test_a_rate_from_a_sibling_domain_survives(weir):
    exporter = Exporter(domain=5)
    replay(weir, [options(Exporter(domain=0), observationDomainId=5, samplingInterval=50),
                  flow(exporter, 1)])
    assert rates_in(replay(weir, [flow(exporter, 2)], BY_FLOW).file()) == {2: 50}


def test_a_reported_origin_survives(weir):
    exporter = Exporter()
    replay(weir, [options(exporter, observationDomainId=1, originalObservationDomainId=5,
                          originalExporterIPv4Address="10.0.0.1", exporterTransportPort=9),
                  flow(exporter, 1)])
    assert placement(replay(weir, [flow(exporter, 2)]).file())[2][1] == ("10.0.0.1", 9, 5)


def test_a_withdrawn_template_stays_withdrawn(weir):
    replay(weir, ipfix.message(SMALL.definition()))
    assert len(replay(weir, ipfix.message(SMALL.data(*small(1)), SMALL.withdrawal())).file().flows)
    assert replay(weir, ipfix.message(SMALL.data(*small(2)))).file().flows == []


@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGKILL], ids=lambda how: how.name)
@pytest.mark.parametrize("before, after", [(1, 2), (2, None)])
def test_a_live_run_is_taken_up_again(weir, loop, cleanup, how, before, after):
    fleet, settings = Fleet(), {**loop.settings(), "state_dir": "state"}
    senders = {exporter.source: cleanup.enter_context(live.udp_socket(f"127.0.0.{n + 1}"))
               for n, (exporter, _) in fleet.members.items()}

    def relay(datagrams, collector):
        for datagram in datagrams:
            senders[datagram.source].sendto(datagram.payload, loop.input)
        return collector.wait_for_flows(6)

    def is_saved():
        content = state_file(weir).read_bytes() if state_file(weir).exists() else b""
        return all(ipfix.specifier("flowId", n) in content
                   and struct.pack("!BI", 3, rate) in content for n, rate in RATES.items())

    running = weir.start(settings, before)
    first = relay(fleet.introductions(), loop.collector)
    if how == signal.SIGKILL:
        running.wait_until(is_saved, "the state to be saved")
        running.process.kill()
        running.process.wait()
    else:
        running.stop()

    loop.collector = loop.add_collector()
    settings = {**loop.settings(), "state_dir": "state"}
    settings["outputs"].append(config.file_link("sums"))
    settings["pipelines"].append(config.pipeline("sums", ["in"], ["sums"], BY_FLOW))
    running = weir.start(settings, after)
    second = relay(fleet.bare_data(), loop.collector)
    result = running.stop()
    assert placement(second) == placement(first)
    assert (rates_in(result.file("sums")), result.losses) == (RATES, {})


def test_a_session_is_found_only_by_its_own_input_and_key(weir):
    replay(weir, [Exporter().send(SMALL)])
    strangers = [Exporter("198.51.100.2"), Exporter(port=9), Exporter(domain=2),
                 Exporter(to=("192.0.2.100", 9)), netflow.Exporter()]
    assert replay(weir, [each.send_bare(SMALL, *small(1)) for each in strangers]).file().flows == []
    replay(weir, [Exporter().send_bare(SMALL, *small(1))])
    settings = config.simple(state_dir="state", input={"name": "other"})
    settings["pipelines"][0]["from"] = ["other"]
    assert weir.run(settings).file().flows == []
    assert len(weir.run(config.simple(state_dir="state")).file().flows) == 1


def test_templates_saved_from_udp_do_not_serve_tcp(weir, loop, cleanup):
    endpoint, origin = reserve(cleanup), reserve(cleanup)
    settings = {**loop.settings(input={"url": url("udp", endpoint)}), "state_dir": "state"}
    running = weir.start(settings)
    with live.udp_socket(*origin) as sender:
        sender.sendto(Exporter().send(SMALL, *small(1)).payload, endpoint)
    loop.collector.wait_for_flows(1)
    running.stop()

    collector = loop.collector = loop.add_collector()
    running = weir.start(
        {**loop.settings(input={"url": url("tcp", endpoint)}), "state_dir": "state"})
    sender = connect(cleanup, endpoint, source=origin)
    sender.send(sender.exporter.send_bare(SMALL, *small(2)), flow(sender.exporter, 3, 300))
    collector.wait_for_flows(1)
    result = running.stop()
    assert [each.template_id for each in collector.drain().flows] == [300]
    assert (result.input["sessions_restored"], result.input["sets_without_template"]) == (0, 1)


def test_a_session_is_not_restored_after_its_lifetime(weir):
    replay(weir, [Exporter().send(SMALL)], input={"template_lifetime": "1h"})
    content, bare = state_file(weir).read_bytes(), [Exporter().send_bare(SMALL, *small(1))]
    for minutes, flows in [(30, 1), (90, 0)]:
        last_use = struct.pack("!Q", int.from_bytes(content[16:24], "big") - minutes * 60_000)
        state_file(weir).write_bytes(sealed(content[:16] + last_use + content[24:-8]))
        result = replay(weir, bare, input={"template_lifetime": "1h"})
        assert (len(result.file().flows), result.counters["state"]["damaged_files"]) == (flows, 0)


def sealed(content):
    return content + struct.pack("!Q", xxh64(content))


DAMAGE = {
    "empty": lambda content: b"",
    "truncated": lambda content: content[:len(content) // 2],
    "one bit": lambda content: content[:99] + bytes([content[99] ^ 1]) + content[100:],
    "longer": lambda content: content + b"\0",
    "later version": lambda content: sealed(content[:8] + struct.pack("!I", 4) + content[12:-8]),
    "cut and sealed": lambda content: sealed(content[:500]),
    "endless list": lambda content: sealed(content[:12] + b"\xff" * 4 + content[16:-8]),
    "something else": lambda content: b"These are not sessions.\n" * 9,
}


@pytest.mark.parametrize("case", DAMAGE)
def test_a_damaged_file_is_reported_and_set_aside(weir, case):
    fleet, content = Fleet(), DAMAGE[case](FIXTURE.read_bytes())
    for number in (1, 2):
        weir.write("state/sessions.state", content)
        result = replay(weir, fleet.bare_data() + [Exporter().send(SMALL, *small(1))])
        assert result.losses == {"state.damaged_files": 1, "inputs.in.sets_without_template": 6}
        assert f"sessions.state.damaged.{number}" in result.stderr
        assert ("this Weir cannot read" in result.stderr) == (case == "later version")
        assert Path(f"{state_file(weir)}.damaged.{number}").read_bytes() == content
    assert len(replay(weir, [Exporter().send_bare(SMALL, *small(2))]).file().flows) == 1


@pytest.mark.parametrize("version", [1, 2])
def test_a_file_of_an_earlier_version_opens_whole(weir, version):
    weir.write("state/sessions.state", FIXTURE.with_stem(f"sessions-v{version}").read_bytes())
    result = replay(weir, Fleet().bare_data())
    assert (result.input["sessions_restored"], result.losses) == (6, {})
    found = placement(result.file())
    assert {n: origin for n, (_, origin) in found.items()} == {
        n: (*exporter.source, 7) for n, (exporter, _) in Fleet().members.items()}
    assert found[1][0] == 7 and len({domain for domain, _ in found.values()}) == 6
    assert rates_in(weir.relay_again(BY_FLOW).file()) == RATES


def move(sender):
    sender.source, sender.defined = (sender.source[0], sender.source[1] + 1), {}


PLACE = {"lineCardId": 1, "ingressInterface": 1}
TELLINGS = {
    "its own domain": lambda sender: [options(sender, observationDomainId=1, samplingInterval=100)],
    "the whole router": lambda sender: [
        options(sender, exportingProcessId=1, samplingInterval=100)],
    "another domain": lambda sender: [
        options(Exporter(domain=7), exportingProcessId=1, samplingInterval=100)],
    "an interface in another domain": lambda sender: [
        options(Exporter(domain=7), ingressInterface=1, samplingInterval=100)],
    "a line card": lambda sender: [options(sender, lineCardId=card, samplingInterval=rate)
                                   for card, rate in ((1, 100), (2, 7))]}


@pytest.mark.parametrize("moves_before", [1, 2])
@pytest.mark.parametrize("telling", TELLINGS)
def test_a_rate_that_has_followed_a_change_of_port_survives(weir, lcores, telling, moves_before):
    sender = Exporter()
    traffic = [*TELLINGS[telling](sender), flow(sender, 0, **PLACE)]
    for _ in range(moves_before):
        move(sender)
        traffic.append(flow(sender, 0, **PLACE))
    replay(weir, traffic)
    traffic = [flow(sender, 1, **PLACE)]
    move(sender)
    result = replay(weir, [*traffic, flow(sender, 2, **PLACE)], BY_FLOW, lcores)
    assert (rates_in(result.file()), result.losses) == ({1: 100, 2: 100}, {})


@pytest.mark.parametrize("has_gap", [False, True])
@pytest.mark.parametrize("telling", TELLINGS)
def test_a_port_that_changes_during_a_restart_has_its_rate_or_is_named(weir, telling, has_gap):
    sender = Exporter()
    replay(weir, [*TELLINGS[telling](sender), flow(sender, 0, **PLACE)])
    move(sender)
    sender.sequence += 1000 * has_gap
    for number in (1, 2):
        result = replay(weir, [flow(sender, number, **PLACE)], BY_FLOW)
        assert (rates_in(result.file())[number], result.step()["unknown_sampler"]) == (
            (1, 1) if has_gap else (100, 0))


@pytest.mark.parametrize("sampler", [{}, {"samplerId": 1}], ids=["router", "sampler"])
def test_the_latest_of_the_rates_from_many_ports_holds_after_a_restart(weir, sampler):
    teller, sender, traffic = Exporter(domain=7), Exporter(), []
    for rate in range(1, 101):
        traffic += [options(teller, exportingProcessId=1, **sampler, samplingInterval=rate),
                    flow(sender, 0, **sampler)]
        move(teller)
        move(sender)
    replay(weir, [*traffic, flow(sender, 0, **sampler)])
    move(sender)
    result = replay(weir, [flow(sender, 1, **sampler)], BY_FLOW)
    assert (rates_in(result.file()), result.losses) == ({1: 100}, {})


def test_sampling_can_be_switched_off_after_a_change_of_port_and_a_restart(weir):
    def tell(rate):
        return options(sender, observationDomainId=1, samplingInterval=rate)

    sender = Exporter()
    traffic = [tell(100), flow(sender, 0)]
    move(sender)
    replay(weir, [*traffic, flow(sender, 0)])
    result = replay(weir, [flow(sender, 1), tell(0), flow(sender, 2)], BY_FLOW)
    assert rates_in(result.file()) == {1: 100, 2: 1}


SUBJECTS = {"exportingProcessId": False, "observationDomainId": False, "samplerId": True,
            "ingressInterface": True, "lineCardId": True}  # and whether flows name it


def history_of(seed):
    """Statements of rates and changes of port in three domains, and flows that show the rates."""
    chance = random.Random(seed)
    subject, spread = chance.choice(list(SUBJECTS)), chance.randrange(2)
    senders = [Exporter(domain=domain, port=2000 + 100 * domain * spread) for domain in (1, 7, 8)]

    def naming(sender, number, which):
        return flow(sender, number, **{subject: which} if SUBJECTS[subject] else {})

    before = []
    for _ in range(chance.randint(3, 12)):
        sender, which, event = chance.choice(senders), chance.choice([1, 2]), chance.random()
        if event < 0.55:
            scope = chance.choice([0, sender.domain]) if subject == "observationDomainId" else which
            before.append(options(sender, **{subject: scope},
                                  samplingInterval=chance.choice([0, 10, 20, 30])))
            continue
        if event < 0.8:
            move(sender)
        before.append(naming(sender, 0, which))
    chance.shuffle(senders)
    return before, [naming(each, 10 * each.domain + n, n) for each in senders for n in (1, 2)]


@pytest.mark.parametrize("seed", range(40))
def test_a_restart_changes_no_rate(weir, seed):
    def shown(result):
        return {each["flowId"]: each["octetDeltaCount"] for each in result.file().flows
                if each["flowId"] != 0}

    before, after = history_of(seed)
    expected = shown(weir.replay(before + after, BY_FLOW))
    replay(weir, before)
    assert shown(replay(weir, after, BY_FLOW)) == expected


def test_a_domain_that_is_not_sampled_borrows_no_rate_after_a_restart(weir):
    sender = Exporter(domain=7)
    traffic = [options(Exporter(), exportingProcessId=1, samplingInterval=1000),
               options(sender, observationDomainId=7, samplingInterval=0), flow(sender, 0)]
    move(sender)
    replay(weir, [*traffic, flow(sender, 0)])
    assert rates_in(replay(weir, [flow(sender, 1)], BY_FLOW).file()) == {1: 1}


@pytest.mark.parametrize("older", [100, 0])
def test_the_latest_statement_of_each_sampler_holds_after_a_restart(weir, older):
    first, second, sender = (Exporter(domain=domain) for domain in (7, 8, 1))
    replay(weir, [sampler_rate(first, 1, older), sampler_rate(second, 1, 200),
                  sampler_rate(first, 2, 5)])
    assert rates_in(replay(weir, [flow(sender, 1, samplerId=1)], BY_FLOW).file()) == {1: 200}


def test_a_rate_outlives_the_session_that_stated_it(weir):
    def at(seconds, number):
        sender.defined = {}
        return sender.send(template, (number, 600, 6, 1), time=EPOCH + seconds)

    template = Template(256, "flowId", "octetDeltaCount", "packetDeltaCount", "samplerId")
    sender, brief = Exporter(), {"template_lifetime": "2m"}
    traffic = [sampler_rate(Exporter(domain=7), 1, 100), *(at(n, 0) for n in range(0, 400, 20))]
    assert weir.replay(traffic, state_dir="state", input=brief).input["sessions_expired"] == 1
    result = weir.replay([at(401, 1)], BY_FLOW, state_dir="state", input=brief)
    assert rates_in(result.file()) == {1: 100}


def test_a_second_weir_is_refused_and_harms_nothing(weir, loop, cleanup, tmp_path_factory):
    running = weir.start({**loop.settings(), "state_dir": "state"})
    second = Weir(tmp_path_factory.mktemp("second"), cleanup)
    second.write("input", ipfix.message(SMALL.definition()))
    archive = second.write("out.ipfix", b"earlier")
    message = second.refuse(config.simple(state_dir=str(weir.directory / "state")), status=1)
    assert "another Weir" in message and archive.read_bytes() == b"earlier"
    loop.send_small(1)
    loop.collector.wait_for_flows(1)
    assert running.stop().losses == {}


def test_a_sampler_that_returns_to_an_earlier_setting_is_saved_so(weir):
    rate = Template(400, "exportingProcessId", "samplerId", "samplerMode", "samplerRandomInterval",
                    scope=1)
    flows, exporter = Template(256, *FIELDS), Exporter()
    replay(weir, [exporter.send(flows)] + [
        exporter.send(rate, (1, 3, mode, interval), time=EPOCH + 5 * step)
        for step, (mode, interval) in enumerate([(1, 100), (2, 1000), (1, 100)])] + [
        exporter.send(flows, time=EPOCH + 20)])
    result = replay(weir, [exporter.send_bare(flows, (1, OCTETS, PACKETS, 3))], BY_FLOW)
    assert rates_in(result.file()) == {1: 100}


@pytest.mark.slow
def test_a_long_chain_of_domains_that_name_one_another_is_restored(weir):
    rate = Template(400, "observationDomainId", "samplingInterval", scope=1)
    replay(weir, [Exporter(domain=n).send(rate, (n + 1, 10)) for n in range(1, 20_000)])
    flows = Template(256, *FIELDS[:3])
    result = replay(weir, [Exporter(domain=2).send(flows, (1, OCTETS, PACKETS))], BY_FLOW)
    assert rates_in(result.file()) == {1: 10}

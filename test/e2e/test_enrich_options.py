"""`enrich` from the exporters' own options records."""

import random

import pytest

from support import config, netflow, sflow
from support.capture import Datagram
from support.decoder import totals
from support.drawn_records import exporter_at, in_order
from support.elements import VARIABLE
from support.enrichment import NO_KEY, enrich, fates, modelled
from support.ipfix import EPOCH, Exporter, Template
from support.sampled import flow, options


def by_interface(**settings):
    return enrich("ingressInterface", ["interfaceName"], options=True, **settings)


def named(exporter, number, name, time=EPOCH):
    return exporter.send_values(400, {"ingressInterface": number, "interfaceName": name}, 1, time)


def through(exporter, number, time=EPOCH):
    return exporter.send_values(256, {"ingressInterface": number}, time=time)


def draw_template(rng, template_id, *more, scope=0):
    fields = [("ingressInterface", rng.randint(1, 4)), *more,
              ("interfaceName", rng.choice([VARIABLE, 12]))]
    if not scope:
        fields = [each for each in fields if each in more or rng.randrange(4)]
        rng.shuffle(fields)
    return Template(template_id, *fields, scope=scope)


@pytest.mark.parametrize("overwrite", [True, False], ids=["overwrite", "fill in"])
def test_names_match_the_model(weir, overwrite, lcores):
    """Domain 0 names some interfaces at the start. The others rename those that only they use."""
    rng = random.Random(lcores)
    addresses = ("198.51.100.1", "198.51.100.2", "198.51.100.3", "2001:db8::1")
    exporters = [exporter_at(address, domain=domain) for domain in (1, 2) for address in addresses]
    of_options = [draw_template(rng, 400 + n, scope=1) for n in range(6)]
    of_flows = [draw_template(rng, 256 + n, "flowId", ("octetDeltaCount", 3)) for n in range(12)]
    traffic, flows, rows, latest = [], [], [], {}
    for address in addresses:
        names = {number: f"lo{rng.randrange(9999)}" for number in rng.sample(range(30), 15)}
        latest.update({(address, n): {"interfaceName": name} for n, name in names.items()})
        traffic.append(exporter_at(address, domain=0).send(of_options[0], *names.items()))
    for turn in range(1200):
        exporter = rng.choice(exporters)
        number = rng.randrange(10) + rng.choice([0, 10 * exporter.domain])
        if number >= 10 and rng.randrange(5) == 0:
            latest[exporter.source[0], number] = {"interfaceName": f"eth{turn}"}
            traffic.append(exporter.send(rng.choice(of_options), (number, f"eth{turn}")))
            continue
        template = rng.choice(of_flows)
        values = {"flowId": turn, "octetDeltaCount": rng.getrandbits(24),
                  "ingressInterface": number, "interfaceName": rng.choice(["", "own"])}
        flows.append({name: values[name] for name, _ in template.fields})
        rows.append(latest.get((exporter.source[0], number)) if "ingressInterface" in flows[-1]
                    else NO_KEY)
        traffic.append(exporter.send(template, flows[-1]))
    expected, counted = modelled(flows, rows, ["interfaceName"], overwrite)
    result = weir.replay(traffic, [by_interface(overwrite=overwrite)], lcores)
    out = result.file()
    assert in_order(out) == expected
    assert fates(result) == counted and counted["matched"] > 100 < counted["unmatched"]
    assert out.totals() == totals(flows)


def test_the_own_domain_comes_first_and_then_the_latest(weir):
    first, second, third = (Exporter(domain=n) for n in (1, 2, 3))
    out = weir.replay([named(first, 1, "first"), named(second, 1, "second"), through(first, 1),
                       through(third, 1)], [by_interface()]).file()
    assert {each.domain: each["interfaceName"] for each in out.flows} == {1: "first", 3: "second"}


def test_another_port_of_the_exporter(weir, lcores):
    traffic = [named(Exporter(port=9, domain=0), 1, "eth1")]
    traffic += [through(Exporter(port=n, domain=n), 1) for n in range(10, 18)]
    out = weir.replay(traffic, [by_interface()], lcores).file()
    assert out.column("interfaceName") == ["eth1"] * 8


def test_columns_under_other_names_and_several_keys(weir):
    exporter = Exporter()
    result = weir.replay([
        options(exporter, 400, 2, lineCardId=1, ingressInterface=2, interfaceName="a", vlanId=5),
        options(exporter, 400, 2, lineCardId=2, ingressInterface=2, interfaceName="b", vlanId=6),
        flow(exporter, 0, lineCardId=1, egressInterface=2, ingressInterface=3)],
        [enrich(["lineCardId", "ingressInterface as egressInterface"],
                ["interfaceName as interfaceDescription", "vlanId as postVlanId"], options=True)])
    record, = result.file().flows
    assert (record["interfaceDescription"], record["postVlanId"]) == ("a", 5)


def test_a_record_without_the_columns_does_not_erase_a_name(weir):
    exporter = Exporter()
    out = weir.replay([
        named(exporter, 1, "eth1"), options(exporter, 401, ingressInterface=1, octetTotalCount=9),
        through(exporter, 1)], [by_interface()]).file()
    assert out.column("interfaceName") == ["eth1"]


def test_columns_from_two_templates_add_up(weir):
    exporter = Exporter()
    out = weir.replay([
        named(exporter, 1, "eth1"), options(exporter, 401, ingressInterface=1, VRFname="red"),
        through(exporter, 1)],
        [enrich("ingressInterface", ["interfaceName", "VRFname"], options=True)]).file()
    assert out.values() == [{"ingressInterface": 1, "interfaceName": "eth1", "VRFname": "red"}]


def test_application_names_in_the_same_message(weir):
    about = Template(400, ("applicationId", 4), ("applicationName", 24), scope=1)
    data = Template(256, "applicationId")
    out = weir.replay([Exporter().send_sets(
        about.definition(), data.definition(), about.data((b"\3\0\0P", "http")),
        data.data((b"\3\0\0P",), (b"\3\0\0",)), records=3)],
        [enrich("applicationId", ["applicationName"], options=True)]).file()
    assert out.column("applicationName") == ["http", ""]


def test_netflow_names_by_scope_or_by_field(weir):
    exporter, name = netflow.Exporter(), ("interfaceName", 16)
    scoped = netflow.Template(400, (netflow.INTERFACE, 2), name, scope=1)
    listed = netflow.Template(401, (netflow.SYSTEM, 4), "ingressInterface", name, scope=1)
    out = weir.replay([
        exporter.send(scoped, (1, "Gi0/1")), exporter.send(listed, (0, 2, "Gi0/2")),
        exporter.send(netflow.Template(256, "ingressInterface"), (1,), (2,), (3,)),
        Datagram(netflow.v5({"ingressInterface": 2}))], [by_interface()]).file()
    assert out.column("interfaceName") == ["Gi0/1", "Gi0/2", "", "Gi0/2"]


def test_sflow_agents_behind_one_sender_are_apart(weir):
    counters = sflow.counter_sample(sflow.interface_counters(3, [0] * 7, [0] * 6, kind=161))
    sample = sflow.flow_sample(sflow.raw_header(sflow.ethernet(0x0800, sflow.ipv4(17, b""))))
    out = weir.replay([Datagram(sflow.datagram(counters, sample)),
                       Datagram(sflow.datagram(sample, agent="203.0.113.2"))],
                      [enrich("ingressInterface", ["ingressInterfaceType"], options=True)]).file()
    assert out.column("ingressInterfaceType") == [161, 0]


def test_exporters_that_truncation_makes_alike_keep_their_own_names(weir):
    first, second = Exporter("198.51.100.1"), Exporter("198.51.100.2")
    out = weir.replay(
        [named(first, 1, "one"), named(second, 1, "two"), through(first, 1), through(second, 1)],
        [{"anonymize": {"addresses": "truncate"}}, by_interface()]).file()
    assert out.column("interfaceName") == ["one", "two"]


def test_names_pass_a_select(weir):
    exporter = Exporter()
    out = weir.replay([named(exporter, 1, "eth1"), through(exporter, 1), through(exporter, 2)], [
        config.select("ingressInterface > 0"), by_interface(),
        config.select("interfaceName == 'eth1'")]).file()
    assert out.column("ingressInterface") == [1]


def test_a_name_is_forgotten_unless_it_is_repeated(weir):
    exporter = Exporter()
    out = weir.replay([
        named(exporter, 1, "eth1"), named(exporter, 2, "eth2"), through(exporter, 1, EPOCH + 50),
        named(exporter, 2, "eth2", EPOCH + 50), through(exporter, 1, EPOCH + 90),
        through(exporter, 2, EPOCH + 90)], [by_interface(lifetime="60s")]).file()
    assert out.column("interfaceName") == ["eth1", "", "eth2"]


@pytest.mark.usefixtures("capped")
def test_the_oldest_names_give_way(weir):
    exporter = Exporter()
    result = weir.replay([named(exporter, n, f"eth{n}") for n in range(50)]
                         + [through(exporter, n) for n in range(50)], [by_interface(max_keys=10)])
    assert result.file().column("interfaceName") == [""] * 40 + [f"eth{n}" for n in range(40, 50)]
    assert result.step()["evicted"] == 40

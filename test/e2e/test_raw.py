"""Raw outputs send each datagram on as it came."""

import os
import random
import re
import socket
from collections import defaultdict

import pytest

from support import capture, config, control, ipfix, live, netflow, oracles, sflow
from support.capture import Datagram
from support.collectors import ADDRESS, Nfacctd, Nfcapd
from support.lab import COLLECTOR, ROUTERS as LAB_ROUTERS, WEIR_IN, Lab
from support.paths import ROOT
from support.routers import ROUTERS
from support.runner import wait_for
from support.traffic import random_traffic

RAW = {"format": "raw", "origin": "spoof"}
V5 = netflow.v5({"octetDeltaCount": 7}, engine=(1, 2))
SFLOW = sflow.datagram(
    sflow.counter_sample(sflow.interface_counters(1, [2] * 7, [3] * 6)), sub_agent=4)
BY_PROTOCOL = {
    "ipfix": ipfix.message(ipfix.make_set(999, b"no template"), domain=7),
    "netflow9": netflow.v9(ipfix.make_set(999, bytes(8)), domain=9),
    "netflow5": V5, "sflow": SFLOW, "unknown": b"\0\7 NetFlow v7"}
ODD = [*BY_PROTOCOL.values(), b"", b"\0", BY_PROTOCOL["ipfix"][:-1], V5 + bytes(5)]
_SO_RCVBUFFORCE = 33


def noise(*sizes):
    return [random.Random(size).randbytes(size) for size in sizes]


class Receiver(live.Collector):
    """Keeps datagrams without reading them."""

    def __init__(self, address, port=0):
        super().__init__(live.udp_socket(address, port))
        self.socket.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, 32 << 20)

    def _take(self, payload):
        pass

    def wait_for(self, count):
        self.wait_until(lambda _: len(self.datagrams) >= count, f"{count} datagrams")
        return [(payload, sender[:2]) for payload, sender in self.datagrams]


@pytest.fixture
def host(namespace, cleanup):
    """The test runs in it, and it has all the addresses of the documentation."""
    made = namespace()
    made.ip(*(f"route add local {each} dev lo" for each in ("192.0.2.0/24", "198.51.100.0/24")),
            "address add 2001:db8::7/128 dev lo nodad")
    cleanup.enter_context(made.entered())
    return made


@pytest.fixture
def lab(weir, namespace, cleanup):
    return Lab(weir, namespace, cleanup)


def by_port(datagrams):
    found = defaultdict(list)
    for each in datagrams:
        found[each.destination[1]].append((each.payload, each.source))
    return found


def on_port(*pipelines, groups=()):
    """Each pipeline's outputs are named by their UDP port."""
    settings = config.on_port()
    ports = {name for each in (*pipelines, *groups) for name in each.get("to") or
             each.get("members", ()) if name.isdigit()}
    settings["outputs"] = [{"name": port, "url": f"udp://192.0.2.200:{port}", "via": "p0", **RAW}
                           for port in sorted(ports)] + list(groups)
    return {**settings, "pipelines": list(pipelines)}


def copies(weir, settings, datagrams, lcores=1):
    result = weir.bench(settings, datagrams, lcores)
    return result, by_port(capture.read_pcap(weir.directory / "out.pcap"))


@pytest.mark.parametrize("address,router", [("127.0.0.1", "198.51.100.7"), ("::1", "2001:db8::7")])
def test_sockets_copy_everything_under_the_routers_address_and_port(
        weir, host, cleanup, address, router):
    host.ip("link set lo mtu 1500")
    spoofed, plain = (cleanup.enter_context(Receiver(address)) for _ in range(2))
    to = live.free_endpoint(address)
    settings = config.simple(live.url(to), spoofed.url, output=RAW)
    settings["outputs"].append({"name": "plain", "url": plain.url, "format": "raw",
                                "origin": "none", "source_port": 3000})
    settings["pipelines"][0]["to"].append("plain")
    running = weir.start(settings)
    sent = []
    for port in 1111, 2222:
        with live.udp_socket(router, port) as sender:
            for payload in ODD + noise(1300, 1472, 1473, 9000, 65507):
                sender.sendto(payload, to)
                sent.append((payload, (router, port)))
    assert spoofed.wait_for(len(sent)) == sent
    assert plain.wait_for(len(sent)) == [(payload, (address, 3000)) for payload, _ in sent]
    result = running.stop()
    assert (result.losses, result.exporters, result.input["records"]) == ({}, {}, 0)
    assert f"{len(sent)} raw datagrams of {sum(len(each) for each, _ in sent):,} octets" in (
        result.stdout)


def test_an_address_that_is_not_the_hosts_is_spoofed(weir, host, cleanup):
    receivers = [cleanup.enter_context(Receiver(each)) for each in ("127.0.0.1", "::1")]
    sources = ("203.0.113.9", 9), ("2001:db8:9::9", 99)
    weir.write("input", capture.pcap([Datagram(V5, sources[0]),
                                      Datagram(SFLOW, sources[1], ("2001:db8::1", 6343)),
                                      Datagram(bytes(65520), sources[1], ("2001:db8::1", 6343))]))
    settings = config.simple(target=receivers[0].url, output=RAW)
    settings["outputs"].append({"name": "v6", "url": receivers[1].url, **RAW})
    settings["pipelines"][0]["to"].append("v6")
    result = weir.run(settings)
    v4, v6 = receivers[0].wait_for(2), receivers[1].wait_for(3)
    assert (v4[0], v4[1][0], v4[1][1][0]) == ((V5, sources[0]), SFLOW, "127.0.0.1")
    assert v6[0][1][0] == "::1" and v6[1:] == [(SFLOW, sources[1]), (bytes(65520), sources[1])]
    assert result.losses == {"outputs.out.not_spoofed": 1, "outputs.out.oversize_datagrams": 1,
                             "outputs.v6.not_spoofed": 1}


def test_spoofing_without_the_right_is_refused(weir):
    weir.wrapper = ["setpriv", "--bounding-set=-net_raw,-net_admin"] if os.geteuid() == 0 else []
    weir.write("input", capture.pcap([Datagram(V5)]))
    assert "need CAP_NET_RAW" in weir.refuse(
        config.simple(target="udp://127.0.0.1:9", output=RAW), status=1)


def test_check_doctor_and_the_log_name_the_right_that_converted_flows_lack(weir):
    weir.wrapper = ["setpriv", "--bounding-set=-net_raw,-net_admin"] if os.geteuid() == 0 else []
    weir.write("input", capture.pcap([Datagram(V5, ("198.51.100.1", 2055))]))
    settings = config.simple(target="udp://127.0.0.1:9", output={"origin": "spoof"})
    assert "output out spoofs, which needs CAP_NET_RAW" in weir.check(settings).stderr
    assert "add CAP_NET_RAW" in weir.command("doctor", "weir.conf").stdout
    result = weir.run(settings)
    assert re.search("cannot send to 127.0.0.1:9: .*needs CAP_NET_RAW", result.stderr)
    assert result.losses["outputs.out.dropped_records"] == 1


def test_a_port_copies_everything_in_valid_frames(weir, lcores):
    sent = [Datagram(payload, (f"198.51.100.{n}", 1000 + n))
            for payload in ODD + noise(1, 1471, 1472) for n in range(1, 9)]
    result, found = copies(weir, on_port(config.pipeline("main", ["in"], "1234")), sent, lcores)
    for port in range(1, 5):
        assert sorted(found[port], key=lambda each: each[1]) == sorted(
            ((each.payload, each.source) for each in sent), key=lambda each: each[1])
    assert result.input["messages"] == result.input["unknown_protocol"] == 0
    checked = oracles.output_of(
        "tshark", "-r", weir.directory / "out.pcap", "-o", "ip.check_checksum:TRUE", "-o",
        "udp.check_checksum:TRUE", "-Y", "udp", "-T", "fields", "-e", "ip.checksum.status", "-e",
        "udp.checksum.status").stdout
    assert checked.splitlines() == ["1\t1"] * 4 * len(sent)


def test_shared_payloads_go_back_to_their_pool(weir, lcores):
    sent = [Datagram(bytes(1000), (f"198.51.100.{n}", 1)) for n in range(1, 101)]
    result = weir.bench(on_port(config.pipeline("main", ["in"], "123")), sent, lcores,
                        options=["--passes", 500])
    assert [each["messages"] for each in result.counters["outputs"].values()] == [50_000] * 3


@pytest.mark.parametrize("version", [4, 6])
@pytest.mark.parametrize("mtu", [1500, 1281])
def test_fragments_leave_a_port_so_that_a_kernel_puts_them_together(lab, cleanup, version, mtu):
    settings = lab.settings(version, mtu=mtu, **RAW)
    del settings["outputs"][0]["flush"]
    settings["outputs"].append({**settings["outputs"][0], "name": "other",
                                "url": live.url((COLLECTOR[version], 4740))})
    settings["pipelines"][0]["to"].append("other")
    lab.collector.ip("route add 192.0.2.0/24 dev eth0", "route add 2001:db8:1::/64 dev eth0")
    with lab.collector.entered():
        receivers = [cleanup.enter_context(Receiver(COLLECTOR[version], port))
                     for port in (4739, 4740)]
    running = lab.start(settings, stand_in=False)
    assert "shared payloads" in running.log
    router = LAB_ROUTERS[version][0]
    payloads = noise(100, *range(mtu - 57, mtu - 19), 2952, 2953, 9001, 65507, 1)
    for count, payload in enumerate(payloads, 1):
        lab.send(Datagram(payload, (router, 0), (WEIR_IN[version], 4739)))
        found = [each.wait_for(count) for each in receivers]
    assert found == [[(each, lab.sockets[router].getsockname()[:2]) for each in payloads]] * 2
    result = running.stop()
    assert (result.losses, result.output["messages"]) == ({}, len(payloads))
    assert result.counters["ports"]["in0"]["reassembled"] >= 4


def test_filters_select_by_exporter_domain_and_protocol(weir):
    weir.write("list", "198.51.100.2\n198.51.100.3\n")
    domains = {"ipfix": 7, "netflow9": 9, "netflow5": 0x102, "sflow": 4, "unknown": 0}
    filters = {
        "exporter in file('list')": lambda router, protocol: router in (2, 3),
        "domain in [7, 258]": lambda router, protocol: domains[protocol] in (7, 258),
        "domain == 4 or domain == 9": lambda router, protocol: domains[protocol] in (4, 9),
        "protocol not in [sflow, 'unknown']": lambda _, name: name not in ("sflow", "unknown"),
        **{f"protocol == {name} and not exporter == 198.51.100.1":
           lambda router, protocol, name=name: protocol == name and router != 1
           for name in BY_PROTOCOL}}
    cases = [(router, protocol) for router in range(1, 5) for protocol in BY_PROTOCOL] * 2
    sent = [Datagram(BY_PROTOCOL[protocol], (f"198.51.100.{n}", 5)) for n, protocol in cases]
    pipelines = [config.pipeline(f"p{port}", ["in"], [str(port)], [config.select(text)])
                 for port, text in enumerate(filters, 1)]
    pipelines.append(config.pipeline("series", ["p1"], ["99"], [config.select("domain > 4"),
                                                                config.select("domain < 9")]))
    _, found = copies(weir, on_port(*pipelines), sent)
    wanted = {**dict(enumerate(filters.values(), 1)),
              99: lambda router, protocol: router in (2, 3) and protocol == "ipfix"}
    assert found == {port: [(each.payload, each.source) for each, case in zip(sent, cases)
                            if wants(*case)] for port, wants in wanted.items()}


def test_more_domains_and_routes_than_are_remembered(weir):
    bits = range(13)
    sent = [Datagram(ipfix.message(domain=n * 7919)) for n in range(20000)]
    result = weir.bench(on_port(*(
        config.pipeline(f"p{bit}", ["in"], [str(bit + 1)], [config.select(f"domain & {2 << bit}")])
        for bit in bits)), sent, options=["--passes", 1])
    assert [result.counters["outputs"][str(bit + 1)]["messages"] for bit in bits] == [
        sum(n * 7919 & 2 << bit != 0 for n in range(20000)) for bit in bits]


def test_an_exporter_stays_with_one_member(weir, lcores):
    sent = [Datagram(payload, (f"198.51.100.{n}", port)) for port, payload
            in enumerate(BY_PROTOCOL.values(), 1) for n in range(1, 61)]
    _, found = copies(weir, on_port(
        config.pipeline("main", ["in"], ["pool", "pair"]),
        groups=[{"name": "pool", "group": "balance", "members": ["1", "2", "3"]},
                {"name": "pair", "group": "failover", "members": ["4", "5"]}]), sent, lcores)
    routers = [{source[0] for _, source in found[port]} for port in (1, 2, 3)]
    assert min(map(len, routers)) >= 10 and sum(map(len, routers)) == 60
    assert sorted(found[1] + found[2] + found[3]) == sorted(found[4]) == sorted(
        (each.payload, each.source) for each in sent)
    assert found[5] == []


def test_a_group_fails_over_from_a_collector_that_is_not_there(lab, cleanup):
    settings = lab.settings(**RAW)
    del settings["outputs"][0]["flush"]
    settings["outputs"] += [{**settings["outputs"][0], "name": "away",
                             "url": "udp://203.0.113.77:4739"},
                            {"name": "pair", "group": "failover", "members": ["away", "out"]}]
    settings["pipelines"][0]["to"] = ["pair"]
    lab.collector.ip("route add 192.0.2.0/24 dev eth0")
    with lab.collector.entered():
        receiver = cleanup.enter_context(Receiver(COLLECTOR[4], 4739))
    running = lab.start(settings, stand_in=False)
    wait_for(lambda: lab.send(Datagram(V5, (LAB_ROUTERS[4][0], 0))) or receiver.drain() and
             receiver.datagrams, "a copy")
    result = running.stop()
    assert result.counters["groups"]["pair"]["diverted_datagrams"] == result.output["messages"] > 0


def test_one_pipeline_feeds_raw_and_other_outputs(weir):
    sent, flows = random_traffic(500)
    stranger = Datagram(V5, ("203.0.113.1", 1))
    settings = on_port(config.pipeline("main", ["in"], ["1", "out"]))
    settings["outputs"].append(config.on_port()["outputs"][0])
    settings["inputs"][0]["allow"] = ["198.51.100.0/24"]
    result, found = copies(weir, settings, [stranger, *sent])
    assert found[1] == [(each.payload, each.source) for each in sent]
    assert (result.output["records"], result.input["not_allowed"]) == (len(flows), 1)


def test_a_full_queue_drops_and_counts(weir, host, cleanup):
    receiver, to = cleanup.enter_context(Receiver(ADDRESS)), live.free_endpoint(ADDRESS)
    running = weir.start(config.simple(live.url(to), receiver.url, output={
        **RAW, "queue": "10KiB", "rate_limit": "20KB"}))
    with live.udp_socket(ADDRESS) as sender:
        for _ in range(100):
            sender.sendto(bytes(1400), to)
    result = running.stop()
    assert 0 < len(receiver.wait_for(result.output["messages"])) == result.output["messages"] < 100
    assert result.losses == {"outputs.out.dropped_messages": 100 - result.output["messages"]}


def test_a_reload_changes_who_gets_what(weir, host, cleanup):
    one, other = (cleanup.enter_context(Receiver(ADDRESS)) for _ in range(2))
    to, sender = live.free_endpoint(ADDRESS), cleanup.enter_context(live.udp_socket(ADDRESS))
    weir.write("wanted", "sflow\n")
    settings = config.simple(live.url(to), one.url, [config.select("protocol in file('wanted')")],
                             output=RAW)
    running = weir.start(weir.write("weir.conf", config.render(settings)))

    def send_both(total):
        sender.sendto(V5, to)
        sender.sendto(SFLOW, to)
        wait_for(lambda: control.ask(weir, "stats")["inputs"]["in"]["datagrams"] == total, "Weir")

    send_both(2)
    weir.write("wanted", "netflow5\n")
    weir.command("ctl", "reload")
    send_both(4)
    settings["outputs"].append({"name": "other", "url": other.url})
    settings["pipelines"].append(config.pipeline("decoded", ["in"], ["other"]))
    weir.write("weir.conf", config.render(settings))
    weir.command("ctl", "reload")
    send_both(6)
    result = running.stop()
    assert [payload for payload, _ in one.wait_for(3)] == [SFLOW, V5, V5]
    assert result.counters["outputs"]["other"]["records"] == result.input["records"] == 1
    assert result.counters["pipelines"]["main"] == {"datagrams_in": 6, "datagrams_out": 3}


@pytest.mark.parametrize("kind", [Nfcapd, Nfacctd])
def test_a_collector_concludes_the_same_as_from_the_routers(weir, host, cleanup, kind):
    collectors = []
    for port in 2056, 2057:
        (weir.directory / str(port)).mkdir()
        collectors.append(cleanup.enter_context(kind(weir.directory / str(port), port)))
    running = weir.start(
        config.simple(f"udp://{ADDRESS}:2055", f"udp://{ADDRESS}:2057", output=RAW))
    sent = 0
    for number, router in enumerate(ROUTERS.values(), 1):
        with live.udp_socket(f"127.1.0.{number}") as sender:
            for payload in router.payloads:
                sent += 1
                for port in 2055, 2056:
                    sender.sendto(payload[1] if isinstance(payload, tuple) else payload,
                                  (ADDRESS, port))
        wait_for(lambda: control.ask(weir, "stats")["outputs"]["out"]["messages"] == sent, "Weir")
        for each in collectors:
            each.wait_until_idle()
    running.stop()
    direct, copied = (each.totals() for each in collectors)
    assert len(direct) > 30 and copied == direct


def run_example(weir, cleanup, name, places, sent):
    """Returns what each place has got of the (payload, router, port) that were sent."""
    receivers = [cleanup.enter_context(Receiver(*each)) for each in places]
    # Its inputs would otherwise take these ports at all addresses.
    text = (ROOT / "conf" / name).read_text().replace("udp://0.0.0.0:", f"udp://{ADDRESS}:")
    running = weir.start(weir.write("weir.conf", text))
    for payload, router, port in sent:
        with live.udp_socket(router, 4000) as sender:
            sender.sendto(payload, (ADDRESS, port))
    assert running.stop().losses == {}
    return [each.drain() and sorted(each.datagrams) for each in receivers]


def test_the_example_that_replaces_samplicator(weir, host, cleanup):
    edge, lab, other = "198.51.100.1", "198.51.100.200", "198.51.100.201"
    assert run_example(weir, cleanup, "samplicator.conf",
                       [("192.0.2.201", 2055), ("192.0.2.202", 9995)],
                       [(V5, router, 2055) for router in (edge, lab, other)]) == [
        [(V5, (edge, 4000))], [(V5, (edge, 4000)), (V5, (lab, 4000))]]


def test_the_example_that_replaces_a_tee(weir, host, cleanup):
    routers = sorted(f"198.51.100.{n}" for n in range(1, 21))
    a, b, ddos = run_example(
        weir, cleanup, "tee.conf",
        [("192.0.2.201", 2055), ("192.0.2.202", 2055), ("192.0.2.203", 6343)],
        [each for router in routers for each in ((V5, router, 2055), (SFLOW, router, 6343))])
    assert a and b and sorted(a + b) == [(V5, (router, 4000)) for router in routers]
    assert ddos == [(SFLOW, (router, 4000)) for router in routers]


def raw(steps=(), source="udp://127.0.0.1:4739", target="udp://127.0.0.1:9", **output):
    return config.simple(source, target, steps, output={**RAW, **output})


def beside_ipfix(settings, to, *groups):
    settings["outputs"] += [config.file_link("file"), *groups]
    settings["pipelines"][0]["to"] = to
    return settings


MISTAKES = {
    "no 'aggregate' can come before it": raw([config.aggregate(["src"])]),
    "no 'sample' can come before it": {**raw(), "pipelines": [
        config.pipeline("first", ["in"], [], [{"sample": {"one_in": 2}}]),
        config.pipeline("main", ["first"], ["out"])]},
    "and not dport": raw([config.select("domain == 1 and dport == 53")]),
    "and not src": raw([config.select("has src")]),
    "'tcp' is none of the protocols": raw([config.select("protocol == tcp")]),
    "a pipeline of its own": beside_ipfix(raw([config.select("domain == 1")]), ["out", "file"]),
    "all members of group 'g' are raw or none": beside_ipfix(
        raw(), ["g"], {"name": "g", "group": "failover", "members": ["out", "file"]}),
    'balances only by "exporter"': beside_ipfix(
        raw(), ["g"], {"name": "g", "group": "balance", "members": ["out"], "by": ["src"]}),
    "cannot be private": {**raw(), "pipelines": [
        {**config.pipeline("main", ["in"], ["out"]), "private": True}]},
    "input 'in' is neither": raw(source="tcp://127.0.0.1:4739"),
    "leads back to input 'in'": raw(source="udp://0.0.0.0:9"),
    "goes only over UDP": raw(target="tcp://127.0.0.1:9", origin="none"),
    "has no 'sampling'": raw(sampling="scaled"),
    "'origin' must be": raw(origin="fields"),
    "keep their exporter's port": raw(source_port=5),
    "by the MTU of its route": raw(mtu=1400),
}


@pytest.mark.parametrize("message", MISTAKES)
def test_mistakes_are_refused(weir, message):
    assert message in weir.check(MISTAKES[message], status=2).stderr


def test_check_warns_unless_the_origin_is_chosen(weir):
    settings = raw([config.select("protocol == sflow")], origin="none")
    result = weir.check(settings)
    assert result.stderr == "" and "select datagrams by protocol == sflow" in result.stdout
    del settings["outputs"][0]["origin"]
    assert "sees all routers as one" in weir.check(settings).stderr

"""Groups of outputs: failover, and balancing by a consistent hash."""

import itertools
import time

import pytest

from support import capture, config, live
from support.ipfix import Exporter
from support.outages import (BATCH, KEYS, NARROW, NUMBERED, OVERFLOW, RATE, STREAM, GappedStream,
                             Source, TcpCollector, await_end, datagrams, finish, launch, numbered,
                             numbers, rates, reordered, upto, write_input)
from support.runner import wait_for
from support.small_disk import SmallDisk


def grouped(members, kind, source="file:input", **group):
    """The input "in", to the group "out"."""
    settings = config.simple(source)
    settings["outputs"] = [*members, {"name": "out", "group": kind,
                                      "members": [each["name"] for each in members], **group}]
    return settings


def to_files(weir, traffic, names="abc", kind="balance", lcores=None, steps=(), **group):
    weir.write("input", capture.pcap(traffic))
    settings = grouped(list(map(config.file_link, names)), kind, **group)
    settings["pipelines"][0]["steps"] = list(steps)
    result = weir.run(settings, lcores)
    assert (result.counters["groups"]["out"]["diverted"], result.losses) == (0, {})
    return {name: result.file(name) for name in names}


def placement(streams, key):
    """Which member has each key. None may be with two."""
    pairs = {(key(stream, each), name) for name, stream in streams.items() for each in stream.flows}
    assert len(dict(pairs)) == len(pairs)
    return dict(pairs)


def exporter_of(stream, record):
    return stream.origin_of(record)[0]


def source_of(_, record):
    return record["sourceIPv4Address"]


def by_source(weir, names):
    return placement(to_files(weir, datagrams(KEYS), names, by=["src"]), source_of)


class Pool:
    """A live run to a group of TCP collectors."""

    def __init__(self, cleanup, names, *decoder):
        self.source = Source(cleanup)
        self.members = {name: cleanup.enter_context(TcpCollector(*decoder)) for name in names}

    def settings(self, kind, member=(), **group):
        links = [{"name": name, "url": each.url, **STREAM, **dict(member)}
                 for name, each in self.members.items()]
        return self.source.witnessed(
            grouped(links, kind, live.url(self.source.loop.input), **group))

    def wait_for_all(self):
        wait_for(lambda: sum(each.drain().count for each in self.members.values())
                 >= self.source.sent, "all records")

    def place(self):
        """Sends a record of each key, and tells where each went."""
        sent = set(self.source.send(KEYS))

        def complete():
            found = {numbered(n)["sourceIPv4Address"]: name for name, each in self.members.items()
                     for n in sent.intersection(each.drain().numbers)}
            return len(found) == KEYS and found

        return wait_for(complete, "a record of each key")

    def finish(self, running):
        """Checks that each record came once."""
        self.wait_for_all()
        result = finish(running, *self.members.values())
        assert sorted(n for each in self.members.values() for n in each.numbers) == upto(
            self.source.sent)
        assert result.losses == {}
        return result


def test_failover_and_return(weir, cleanup, lcores):
    pool = Pool(cleanup, "ab")
    source, (a, b) = pool.source, (each.listen() for each in pool.members.values())
    running = weir.start(pool.settings("failover"), lcores)
    source.send_rate(100)
    source.send_until_one_reaches(a)
    before = source.send(BATCH)
    pool.wait_for_all()
    a.die()
    source.send_until_one_reaches(b)
    during = source.send(BATCH)
    source.send_until_one_reaches(a.listen())
    after = source.send(BATCH)
    result = pool.finish(running)
    assert set(before + after) <= set(a.numbers) and set(during) <= set(b.numbers)
    assert result.counters["groups"]["out"]["diverted"] == b.count
    for stream in a.streams + b.streams:
        assert rates(stream) == [100]
        assert stream.origin_of(stream.flows[0]) == (*source.loop.origin, 1)


@pytest.mark.parametrize("kind, group", [("failover", {}), ("balance", {"by": ["src"]})])
def test_if_all_are_down_records_wait_with_their_usual_member(weir, cleanup, kind, group):
    usual = placement(to_files(weir, datagrams(KEYS), "ab", kind, **group), source_of)
    pool = Pool(cleanup, "ab")
    running = weir.start(pool.settings(kind, **group))
    pool.source.send(2 * KEYS)
    for name in "ba":
        pool.members[name].listen().accept()
    assert pool.finish(running).counters["groups"]["out"]["diverted"] == 0
    assert placement({name: each.stream for name, each in pool.members.items()}, source_of) == usual


def test_a_member_without_room_is_passed_over(weir, cleanup):
    pool = Pool(cleanup, "ab", GappedStream)
    a, b = pool.members.values()
    running = weir.start(pool.settings("failover"))
    pool.source.send_until_one_reaches(b.listen())
    pool.source.send_until_one_reaches(a.listen(NARROW))
    for _ in range(OVERFLOW // BATCH):
        last = pool.source.send(BATCH)
        b.drain()
    b.wait_for_number(last[-1])
    pool.source.send_until_one_reaches(a)
    result = finish(running, a, b)
    dropped = sum(result.counters["outputs"][name]["dropped_records"] for name in "ab")
    assert len(set(a.numbers + b.numbers)) == a.count + b.count == pool.source.sent - dropped
    assert dropped == 0


def test_a_stalled_member_holds_up_no_file(weir, cleanup):
    pool = Pool(cleanup, "ab")
    a, b = pool.members["a"].listen(NARROW), pool.members["b"].listen()
    write_input(weir, 20 * OVERFLOW)
    links = [{"name": name, "url": each.url, **STREAM} for name, each in pool.members.items()]
    running = launch(weir, cleanup, grouped(links, "failover"))
    b.wait_for_number(20 * OVERFLOW - 1)
    assert await_end(running, a, b).losses == {}
    assert sorted(a.numbers + b.numbers) == upto(20 * OVERFLOW)


def test_a_replay_does_not_wait_for_a_dead_standby(weir, cleanup):
    pool = Pool(cleanup, "ab")
    a = pool.members["a"].listen()
    exporter = Exporter()
    weir.write("input", capture.pcap([exporter.send(RATE, (1, 10)),
                                      exporter.send(NUMBERED, numbered(0))]))
    links = [{"name": name, "url": each.url, **STREAM} for name, each in pool.members.items()]
    await_end(launch(weir, cleanup, grouped(links, "failover")), a)
    assert a.numbers == [0]


@pytest.mark.slow
def test_a_member_that_confirms_nothing_for_ten_seconds_is_passed_over(weir, cleanup):
    pool = Pool(cleanup, "ab")
    a, b = pool.members.values()
    running = weir.start(pool.settings("failover", {"queue": "64MiB"}))
    start = time.monotonic()
    pool.source.send_until_one_reaches(a.listen(NARROW))
    pool.source.send(BATCH)
    pool.source.send_until_one_reaches(b.listen())
    assert time.monotonic() - start >= 10
    pool.source.send_until_one_reaches(a)
    assert pool.finish(running).counters["groups"]["out"]["diverted"] == b.count


def test_a_file_on_a_full_disk_is_passed_over(weir, cleanup):
    wrapper = SmallDisk(cleanup, weir.directory / "small", 128 << 10).wrapper
    source, spare = Source(cleanup), cleanup.enter_context(TcpCollector()).listen()
    members = [{"name": "a", "url": "file:small/a.ipfix", "flush": "2ms"},
               {"name": "b", "url": spare.url, **STREAM}]
    running = launch(weir, cleanup, source.witnessed(
        grouped(members, "failover", live.url(source.loop.input))), wrapper=wrapper)
    running.wait_for_log("ready")
    spare.wait_until(lambda _: source.send(BATCH) and spare.count, "a diverted record")
    counted = finish(running, spare, status=1).counters["outputs"]["a"]
    assert counted["records"] > 0 and counted["write_errors"] > 0
    assert counted["records"] + counted["dropped_records"] + len(set(spare.numbers)) == source.sent


def test_failover_among_sound_files_uses_only_the_first(weir):
    traffic = [Exporter(domain=9).send(RATE, (1, 100)), *datagrams(300, 3)]
    out = to_files(weir, traffic, "ba", "failover")
    assert (numbers(out["b"]), numbers(out["a"])) == (upto(300), [])
    assert rates(out["a"]) == rates(out["b"]) == [100]


@pytest.mark.parametrize("group, key", [({}, exporter_of), ({"by": ["exporter"]}, exporter_of),
                                        ({"by": ["src"]}, source_of)],
                         ids=["default", "exporter", "src"])
def test_balance_is_the_same_on_any_number_of_lcores(weir, group, key):
    traffic, found = datagrams(700, exporters=KEYS, batch=7), []
    for lcores in (1, 2):
        out = to_files(weir, traffic, lcores=lcores, **group)
        assert sorted(numbers(*out.values())) == upto(700)
        found.append(placement(out, key))
    assert found[0] == found[1] and set(found[0].values()) == set("abc")


def test_an_exporters_ports_and_domains_stay_together(weir):
    senders = itertools.product(range(1, 21), (1000, 1001), (1, 2))
    out = to_files(weir, [Exporter(f"198.51.100.{host}", port, domain).send(NUMBERED, numbered(n))
                          for n, (host, port, domain) in enumerate(senders)])
    assert sorted(numbers(*out.values())) == upto(80)
    assert set(placement(out, exporter_of).values()) == set("abc")


def test_several_fields_spread_evenly(weir):
    out = to_files(weir, datagrams(1500), by=["packets", "flowId"])
    assert sorted(numbers(*out.values())) == upto(1500)
    assert all(400 < len(each.flows) < 600 for each in out.values())


def test_aggregates_are_balanced_like_their_flows(weir):
    out = to_files(weir, datagrams(4 * KEYS), steps=[config.aggregate(["src"])], by=["src"])
    assert [n for each in out.values() for n in each.column("packetDeltaCount")] == [8] * KEYS
    assert placement(out, source_of) == by_source(weir, "abc")


def test_a_new_member_takes_its_share_and_moves_nothing_else(weir):
    three, four = by_source(weir, "abc"), by_source(weir, "dcba")
    assert {four[key] for key in three if four[key] != three[key]} == {"d"}
    assert set(four.values()) == set("abcd")


def test_a_member_that_dies_gives_up_only_its_own_share(weir, cleanup, lcores):
    """Files of the same names, in other runs, tell where each key belongs."""
    three, two = by_source(weir, "abc"), by_source(weir, "ac")
    assert {three[key] for key in three if two[key] != three[key]} == {"b"}
    pool = Pool(cleanup, "abc")
    a, b, c = (each.listen() for each in pool.members.values())
    running = weir.start(pool.settings("balance", by=["src"]), lcores)
    wait_for(lambda: pool.place() == three, "all to be up")
    assert pool.place() == three
    b.die()
    first = pool.source.sent
    wait_for(lambda: pool.source.send(KEYS) and any(
        n >= first and three[numbered(n)["sourceIPv4Address"]] == "b"
        for n in a.drain().numbers + c.drain().numbers), "a diverted record")
    assert pool.place() == two
    b.listen()
    wait_for(lambda: pool.place() == three, "its return")
    assert pool.finish(running).counters["groups"]["out"]["diverted"] == sum(
        three[numbered(n)["sourceIPv4Address"]] != name
        for name, each in pool.members.items() for n in each.numbers)


def test_every_member_gets_all_options_and_the_templates_of_its_flows(weir, lcores):
    fleet = [Exporter(f"198.51.100.{n}", domain=n) for n in range(1, 13)]
    traffic = [each.send(RATE, (1, 100 * each.domain)) for each in fleet]
    for template in (NUMBERED, reordered(257), reordered(256)):
        traffic += [each.send(template) for each in fleet]
        traffic += [each.send_bare(template, numbered(len(traffic) + each.domain))
                    for each in fleet]
    out = to_files(weir, traffic, lcores=lcores, by=["flowId"])
    assert len(set(numbers(*out.values()))) == 36
    for stream in out.values():
        assert stream.flows and sorted(
            (stream.origin_of(each)[0], each["samplerRandomInterval"])
            for each in stream.options) == sorted(
            (each.source[0], 100 * each.domain) for each in fleet)


def test_udp_members_on_a_port(weir, lcores):
    addresses = {name: f"192.0.2.{200 + n}" for n, name in enumerate("abc")}
    settings = config.on_port()
    settings["ports"][0]["neighbors"] = [
        {"address": each, "mac": capture.COLLECTOR_MAC} for each in addresses.values()]
    settings["outputs"] = grouped([{"name": name, "url": f"udp://{each}", "via": "p0"}
                                   for name, each in addresses.items()], "balance")["outputs"]
    traffic = datagrams(300, exporters=KEYS, batch=3)
    result = weir.bench(settings, traffic, lcores)
    out = {name: result.sent(name, each) for name, each in addresses.items()}
    assert sorted(numbers(*out.values())) == upto(300)
    assert placement(out, exporter_of) == placement(to_files(weir, traffic), exporter_of)


def test_a_udp_member_counts_as_up_though_nobody_listens(weir, cleanup):
    source = Source(cleanup)
    deaf = cleanup.enter_context(live.udp_socket("127.0.0.1"))
    deaf.connect(deaf.getsockname())  # keeps the port, but turns Weir's datagrams away
    members = [{"name": "a", "url": live.url(deaf.getsockname())}, config.file_link("b")]
    running = weir.start(source.witnessed(
        grouped(members, "failover", live.url(source.loop.input))))
    source.send(300)
    result = running.stop()
    assert (result.counters["outputs"]["a"]["records_in"], result.file("b").flows) == (300, [])


@pytest.mark.parametrize("change, word", [
    ({"group": "random"}, "failover"), ({"members": ["a", "nobody"]}, "nobody"),
    ({"members": config.Text("[]")}, "member"), ({"members": ["a", "b", "a"]}, "twice"),
    ({"members": ["a", "b", "out"]}, "group"), ({"by": ["noSuchField"]}, "noSuchField"),
    ({"group": "failover", "by": ["src"]}, "by"), ({"url": "file:out.ipfix"}, "url"),
    ({"queue": "1MiB"}, "queue")], ids=str)
def test_a_wrong_group_is_refused(weir, change, word):
    settings = grouped(list(map(config.file_link, "ab")), "balance")
    settings["outputs"][-1].update(change)
    assert word in weir.check(settings, status=2).stderr

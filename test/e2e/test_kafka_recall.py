"""Running totals when a Kafka partition moves from one Weir to another."""

import time

import pytest

from support import config, live, runner, sampled
from support.ipfix import EPOCH, Exporter
from support.kafka import PARTITIONS, QUICK, Cluster, counted, new_records
from support.runner import wait_for
from support.totals import FLOWS
from support.traffic import SMALL, small

pytestmark = pytest.mark.slow

ENDS = {"destinationIPv4Address": "10.9.9.9", "protocolIdentifier": 6}
LATELY = {"flowStartSeconds": int(time.time()) + 3600}  # however late the test runs
SUM = config.aggregate([], ["bytes"], grace="1h")
WAYS = {"intervals": ([SUM], {}),
        "timeouts": ([config.aggregate(["dst"], ["bytes"], idle="200ms")], {}),
        "held": ([{"dedup": {}},
                  {"biflow": {"window": "200ms"}}, SUM], {}),
        "preset": ([], {"collector": "pmacct"}),
        "relay": ([], {})}
PAIRING = {
    "dedup": ([{"dedup": {"point": ["ingressInterface"]}}, SUM], {}),
    "ranked": ([{"dedup": {"point": ["ingressInterface"], "winner": ["ingressInterface == 1"]}},
                SUM], {}),
    "biflow": ([{"biflow": {"window": "100ms"}}, SUM], {}),
    "reverse": ([{"biflow": {"window": "300ms"}},
                 config.aggregate([], ["reverseOctetTotalCount"], grace="1h")], {}),
    "correlate": ([{"correlate": {
        "window": "100ms", "ingress": "ingressInterface == 1", "egress": "ingressInterface == 2",
        "values": ["difference(bytes)"], "pass": "results"}}], {})}
NOT_THE_LEADER = 6


@pytest.fixture
def cluster(cleanup, tmp_path):
    return Cluster(cleanup, tmp_path)


class Group:
    """Weirs that share the topic. Each has a collector of its own for each of the ways."""

    def __init__(self, cleanup, directory, cluster, ways):
        self.cleanup, self.directory, self.cluster = cleanup, directory, cluster
        self.ways = {name: (WAYS | PAIRING)[name] for name in ways}
        self.collectors = {name: [] for name in ways}
        self.routers = {}
        self.produced = 0

    def settings(self, session=3100, kafka=(), **rest):
        outputs = []
        for name, all_of_them in self.collectors.items():
            new = self.cleanup.enter_context(live.Collector(live.udp_socket("127.0.0.1")))
            all_of_them.append(new)
            outputs.append({"name": name, "url": new.url, **self.ways[name][1]})
        source = self.cluster.input(
            name="in", kafka=[*QUICK, f"session.timeout.ms={session}", *kafka])
        return {"inputs": [source], "outputs": outputs,
                "pipelines": [config.pipeline(f"to-{name}", ["in"], [name], self.ways[name][0])
                              for name in self.collectors], **rest}

    def member(self, name):
        (self.directory / name).mkdir(exist_ok=True)
        return runner.Weir(self.directory / name, self.cleanup)

    def produce(self, partition, kind, flow, **other):
        router = self.routers.setdefault((partition, kind), Exporter())
        router.defined = {}  # so that each message has its template
        values = {**flow, **ENDS, "sourceIPv4Address": f"10.{partition}.{len(kind)}.1", **other}
        self.cluster.produce(kind, router.send_values(256, values).payload, partition=partition)
        self.produced += 1
        for name in self.collectors:
            self.flows(name)  # so that no socket overflows

    def run(self, name, **choices):
        """A new Weir reads all that there is, and leaves."""
        running = self.member(name).start(self.settings(**choices))
        self.cluster.wait_for_commit(self.produced)
        return running.stop()

    def flows(self, name):
        return [flow for each in self.collectors[name] for flow in each.drain().flows]

    def octets(self, name):
        return sum(flow["octetDeltaCount"] for flow in self.flows(name))


@pytest.mark.parametrize("state, without, last_recall", [
    ({}, None, 4), ({"state_dir": "s"}, None, 4), ({"state_dir": "s"}, "held", 2)],
    ids=["forgetful", "with state", "with state and no dedup"])
def test_weirs_that_take_turns_count_each_gain_once(cleanup, tmp_path, cluster, state, without,
                                                    last_recall):
    ways = [name for name in WAYS if name != without]
    group, recalled = Group(cleanup, tmp_path, cluster, ways), []
    for turn, name in enumerate(("first", "second", "first")):
        for kind, flows in FLOWS.items():
            group.produce(0, kind, flows[turn], **(LATELY if kind == "firewall" else {}))
        member = group.member(name)
        running = member.start(group.settings(**state), lcores=2)
        wait_for(lambda: new_records(member) == len(FLOWS), "the new records")
        result = running.stop()
        assert result.losses == {}
        recalled.append(result.input["recalled_messages"])
    assert recalled == [0, 2, last_recall]
    ways.remove("relay")
    assert {name: group.octets(name) for name in ways} == dict.fromkeys(ways, 2200)
    assert len(group.flows("relay")) == group.produced


@pytest.mark.parametrize("strategy", ["range", "cooperative-sticky"])
def test_running_totals_are_exact_over_a_join_and_a_leave(cleanup, tmp_path, cluster, strategy):
    def report(*members):
        nonlocal rounds
        rounds += 1
        for partition in range(PARTITIONS):
            group.produce(partition, "total", {"octetTotalCount": 1000 + rounds})
            group.produce(partition, "firewall", {**FLOWS["firewall"][0], "initiatorOctets": 1})
        wait_for(lambda: sum(map(new_records, members)) + gone == group.produced, "the records")

    group, rounds, gone = Group(cleanup, tmp_path, cluster, ["intervals", "preset"]), 0, 0
    first, second = group.member("first"), group.member("second")
    assignment = [f"partition.assignment.strategy={strategy}"]
    staying = first.start(group.settings(6000, assignment))
    report(first)
    leaving = second.start(group.settings(6000, assignment))
    while not new_records(second):
        assert rounds < 500, "the partitions are not shared"
        report(first, second)
    report(first, second)
    left = leaving.stop().input
    gone = left["records"] - left["recalled_messages"]
    report(first)
    for partition in range(PARTITIONS):
        group.produce(partition, "firewall", {**FLOWS["firewall"][2], "initiatorOctets": 5000})
    wait_for(lambda: new_records(first) + gone == group.produced, "the teardowns")
    assert staying.stop().input["recalled_messages"] == gone
    assert group.octets("intervals") == group.octets("preset") == PARTITIONS * (6000 + rounds)


def test_what_another_member_has_read_is_not_missed(cleanup, tmp_path, cluster):
    def report(*members):
        for partition in range(PARTITIONS):
            group.produce(partition, "delta", {"octetDeltaCount": 1})
        wait_for(lambda: sum(map(new_records, members)) + gone == group.produced, "the records")

    group, gone = Group(cleanup, tmp_path, cluster, ["relay"]), 0
    first, second = group.member("first"), group.member("second")
    staying = first.start(group.settings(6000))
    report(first)
    leaving = second.start(group.settings(6000))
    while not new_records(second):
        assert group.produced < 500 * PARTITIONS, "the partitions are not shared"
        report(first, second)
    report(first, second)  # as a gap of one could be that of a router that counts its template
    gone = leaving.stop().input["records"]
    report(first)
    for router in group.routers.values():
        router.sequence += 50
    report(first)
    assert staying.stop().losses == {"inputs.in.missed_records": 50 * PARTITIONS}


def test_a_connection_that_may_be_older_than_the_recall_is_named(cleanup, tmp_path, cluster):
    """Only the first is. The second is too young, and the recall has the creation of the third."""
    group = Group(cleanup, tmp_path, cluster, ["preset"])
    update, _, teardown = FLOWS["firewall"]
    old = {"flowStartSeconds": EPOCH}
    group.produce(0, "firewall", update, flowId=3, firewallEvent=1, initiatorOctets=0)
    for name, record in (("first", update), ("second", teardown)):
        for number, start in enumerate((old, LATELY, old), 1):
            group.produce(0, "firewall", record, flowId=number, **start)
        result = group.run(name)
    assert result.losses == {"outputs.preset.older_than_recall": 1}


def test_a_takeover_recalls_nothing(cleanup, tmp_path, cluster):
    group = Group(cleanup, tmp_path, cluster, ["preset"])
    member, settings = group.member("only"), group.settings()
    update, _, teardown = FLOWS["firewall"]
    group.produce(0, "firewall", update)
    old = member.start(settings)
    cluster.wait_for_commit(1)
    new, _ = member.take_over(old, settings)
    group.produce(0, "firewall", teardown)
    cluster.wait_for_commit(2)
    assert (new.stop().input["recalled_messages"], group.octets("preset")) == (0, 1100)


def test_a_recall_outlasts_a_change_of_leader_and_repeats_no_loss(cleanup, tmp_path, cluster):
    group = Group(cleanup, tmp_path, cluster, ["preset"])
    first, *later = FLOWS["total counter"]
    for _ in range(6):
        group.produce(0, "total", first)
    group.routers[0, "total"].sequence += 50
    group.produce(0, "total", later[0])
    assert group.run("first").losses == {"inputs.in.missed_records": 50}
    group.produce(0, "total", later[1])
    cluster.answer_for_offsets_with(NOT_THE_LEADER)
    assert (group.run("second").losses, group.octets("preset")) == ({}, 1100)


def test_a_broker_that_is_down_holds_up_only_its_own_partitions(cleanup, tmp_path, cluster):
    group = Group(cleanup, tmp_path, cluster, ["preset"])
    for partition in (0, 1):
        group.produce(partition, "total", FLOWS["total counter"][0])
    group.run("first")
    group.produce(0, "total", FLOWS["total counter"][1])
    cluster.take_leader_down()
    second = group.member("second")
    running = second.start(group.settings())
    wait_for(lambda: new_records(second) == 1, "the new record")
    running.stop()
    assert group.octets("preset") == 1000 + 600


def test_deleted_messages_are_counted_only_if_the_group_has_read_them(cleanup, tmp_path, cluster):
    """The mock keeps 5 MiB of each partition."""
    def overfill(is_read):
        for _ in range(7):
            cluster.produce("other", bytes(900_000))
            group.produced += 1
            if is_read:
                cluster.wait_for_commit(group.produced)

    group, losses = Group(cleanup, tmp_path, cluster, ["preset"]), []
    overfill(is_read=False)
    for turn, flow in enumerate(FLOWS["total counter"]):
        group.produce(0, "total", flow)
        running = group.member(f"weir{turn}").start(
            group.settings(kafka=["auto.offset.reset=error"] * (turn != 0)))
        cluster.wait_for_commit(group.produced)
        if turn == 1:
            overfill(is_read=True)
        losses.append(running.stop().input["incomplete_recalls"])
    assert (losses, group.octets("preset")) == ([0, 0, 1], 1000 + 1100)


@pytest.mark.parametrize("counter, octets, state", [
    ("octetTotalCount", 1100, {}), ("octetDeltaCount", 1700, {}),
    ("octetTotalCount", 1100, {"state_dir": "s"})], ids=["totals", "deltas", "with state"])
def test_dedup_keeps_a_winner_that_it_recalls(cleanup, tmp_path, cluster, counter, octets, state):
    group = Group(cleanup, tmp_path, cluster, ["dedup"])
    for reports in ([(1, 600), (2, 800)], [(2, 1050), (1, 1100)]):
        for point, count in reports:
            group.produce(0, "router", {counter: count, "ingressInterface": point})
        member = group.member("only")
        running = member.start(group.settings(**state))
        wait_for(lambda: new_records(member) == 2, "the new records")
        losses = running.stop().losses
    assert group.octets("dedup") == octets
    assert losses == {"pipelines.to-dedup.steps.1.dedup.guessed_winners": 1}


def test_dedup_guesses_no_winner_among_ranked_points(cleanup, tmp_path, cluster):
    group = Group(cleanup, tmp_path, cluster, ["ranked"])
    for name, reports in (("first", [(2, 800), (1, 600)]), ("second", [(2, 1050), (1, 1100)])):
        for point, count in reports:
            group.produce(0, "router", {"octetTotalCount": count, "ingressInterface": point})
        member = group.member(name)
        running = member.start(group.settings())
        wait_for(lambda: new_records(member) == 2, "the new records")
        assert running.stop().losses == {}
    assert group.octets("ranked") == 1100


def test_a_restart_recalls_a_firewall_for_dedup_without_adding_it_again(cleanup, tmp_path, cluster):
    group = Group(cleanup, tmp_path, cluster, ["dedup"])
    for turn, flow in enumerate(FLOWS["firewall"]):
        group.produce(0, "firewall", flow, **LATELY)
        member = group.member("only")
        running = member.start(group.settings(state_dir="s"))
        wait_for(lambda: new_records(member) == 1, "the new record")
        assert running.stop().input["recalled_messages"] == turn
    assert group.octets("dedup") == 1100


def test_templates_and_rates_of_earlier_messages_are_recalled(cleanup, tmp_path, cluster):
    group, router = Group(cleanup, tmp_path, cluster, ["intervals"]), Exporter()
    unreadable = router.send_bare(SMALL, *small(1))
    for name, traffic in (
            ("first", [unreadable, sampled.domain_rate(router, 100), *(
                sampled.flow(router, n, template_id=300) for n in (1, 2))]),
            ("second", [sampled.flow(router, 3, template_id=300)])):
        cluster.produce("router", *(each.payload for each in traffic))
        member = group.member(name)
        running = member.start(group.settings())
        wait_for(lambda: counted(member)["messages"] == 4 + (name == "second"), "the messages")
        losses = running.stop().losses
    assert (group.octets("intervals"), losses) == (3 * 100 * sampled.OCTETS, {})


def test_a_rate_is_recalled_for_messages_that_bring_their_template(cleanup, tmp_path, cluster):
    group, router = Group(cleanup, tmp_path, cluster, ["intervals"]), Exporter()
    cluster.produce("router", sampled.domain_rate(router, 100).payload)
    for number, name in enumerate(("first", "second"), 2):
        router.defined = {}
        cluster.produce("router", sampled.flow(router, number).payload)
        member = group.member(name)
        running = member.start(group.settings())
        wait_for(lambda: counted(member)["messages"] == number, "the messages")
        assert running.stop().losses == {}
    assert group.octets("intervals") == 2 * 100 * sampled.OCTETS


def test_biflow_pairs_recalled_records_as_it_first_did(cleanup, tmp_path, cluster):
    """A lone record must not take the place of the next in its direction."""
    def report(minute, *totals):
        messages = []
        for ends, total in totals:
            router.defined = {}
            messages.append(router.send_values(
                256, {**ends, "protocolIdentifier": 6, "octetTotalCount": total},
                time=EPOCH + 60 * minute).payload)
        cluster.produce("router", *messages)
        wait_for(lambda: new_records(member) == len(totals) + read, "the records")
        time.sleep(0.5)  # longer than the step's window
        return len(totals) + read

    group, router = Group(cleanup, tmp_path, cluster, ["reverse"]), Exporter()
    there = {"sourceIPv4Address": "10.0.0.1", "destinationIPv4Address": "10.0.0.2"}
    back = dict(zip(there, reversed(there.values())))
    for name, minutes in (("first", [(0, (back, 1000)), (1, (there, 200), (back, 2000))]),
                          ("second", [(2, (there, 300), (back, 3000))])):
        member, read = group.member(name), 0
        running = member.start(group.settings())
        for each in minutes:
            read = report(*each)
        running.stop()
    assert sum(int.from_bytes(flow["29305/85"], "big") for flow in group.flows("reverse")) == 3000


def test_records_that_were_far_apart_are_not_paired_for_being_recalled(cleanup, tmp_path, cluster):
    def report(member, counter, **fields):
        group.produce(0, "router", counter, **fields)
        wait_for(lambda: new_records(member) == group.produced - earlier, "the record")
        time.sleep(0.5)  # longer than the steps' windows

    group = Group(cleanup, tmp_path, cluster, ["biflow", "correlate"])
    there = {"sourceIPv4Address": "10.0.0.1", "destinationIPv4Address": "10.0.0.2"}
    back = dict(zip(there, reversed(there.values())))
    for name, octets in (("first", 1000), ("second", 1100)):
        member, earlier = group.member(name), group.produced
        running = member.start(group.settings())
        if earlier:
            report(member, {"octetDeltaCount": 5}, ingressInterface=2, **there)
        for ends in (there, back):
            report(member, {"octetTotalCount": octets}, ingressInterface=1, **ends)
        running.stop()
    assert group.octets("biflow") == 2205
    assert group.flows("correlate") == []

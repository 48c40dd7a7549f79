"""Running totals when a Kafka partition moves from one Weir to another."""

import pytest

from support import config, control, live, runner
from support.ipfix import Exporter
from support.kafka import PARTITIONS, QUICK, Cluster
from support.runner import wait_for
from support.totals import FLOWS

pytestmark = pytest.mark.slow

ENDS = {"destinationIPv4Address": "10.9.9.9", "protocolIdentifier": 6}
SUM = config.aggregate([], ["bytes"], grace="1h")
WAYS = {"intervals": ([SUM], {}),
        "timeouts": ([config.aggregate(["dst"], ["bytes"], idle="200ms")], {}),
        "held": ([{"dedup": {"point": ["firewallEvent"], "window": "1ms"}},
                  {"biflow": {"window": "200ms"}}, SUM], {}),
        "preset": ([], {"collector": "pmacct"}),
        "relay": ([], {})}


@pytest.fixture
def cluster(cleanup, tmp_path):
    return Cluster(cleanup, tmp_path)


class Group:
    """Weirs that share the topic. Each has a collector of its own for each of the ways."""

    def __init__(self, cleanup, directory, cluster, ways):
        self.cleanup, self.directory, self.cluster = cleanup, directory, cluster
        self.collectors = {name: [] for name in ways}
        self.routers = {}
        self.produced = 0

    def settings(self, session, **rest):
        outputs = []
        for name, all_of_them in self.collectors.items():
            new = self.cleanup.enter_context(live.Collector(live.udp_socket("127.0.0.1")))
            all_of_them.append(new)
            outputs.append({"name": name, "url": new.url, **WAYS[name][1]})
        source = self.cluster.input(name="in", kafka=[*QUICK, f"session.timeout.ms={session}"])
        return {"inputs": [source], "outputs": outputs,
                "pipelines": [config.pipeline(f"to-{name}", ["in"], [name], WAYS[name][0])
                              for name in self.collectors], **rest}

    def member(self, name):
        (self.directory / name).mkdir(exist_ok=True)
        return runner.Weir(self.directory / name, self.cleanup)

    def produce(self, partition, kind, flow):
        router = self.routers.setdefault((partition, kind), Exporter())
        router.defined = {}  # so that each message has its template
        values = {**flow, **ENDS, "sourceIPv4Address": f"10.{partition}.{len(kind)}.1"}
        self.cluster.produce(kind, router.send_values(256, values).payload, partition=partition)
        self.produced += 1

    def flows(self, name):
        return [flow for each in self.collectors[name] for flow in each.drain().flows]

    def octets(self, name):
        return sum(flow["octetDeltaCount"] for flow in self.flows(name))


def new_records(member):
    counted = control.ask(member, "stats", "--config", "weir.conf")["inputs"]["in"]
    return counted["records"] - counted["recalled_messages"]


@pytest.mark.parametrize("state", [{}, {"state_dir": "s"}], ids=["forgetful", "with state"])
def test_weirs_that_take_turns_count_each_gain_once(cleanup, tmp_path, cluster, state):
    group, recalled = Group(cleanup, tmp_path, cluster, WAYS), []
    for turn, name in enumerate(("first", "second", "first")):
        for kind, flows in FLOWS.items():
            group.produce(0, kind, flows[turn])
        member = group.member(name)
        running = member.start(group.settings(3100, **state), lcores=2)
        wait_for(lambda: new_records(member) == len(FLOWS), "the new records")
        result = running.stop()
        assert result.losses == {}
        recalled.append(result.input["recalled_messages"])
    assert recalled == [0, 2, 2 if state else 4]
    assert {name: group.octets(name) for name in ("intervals", "timeouts", "held", "preset")} == (
        dict.fromkeys(("intervals", "timeouts", "held", "preset"), 2200))
    assert len(group.flows("relay")) == group.produced


def test_running_totals_are_exact_over_a_join_and_a_leave(cleanup, tmp_path, cluster):
    def report(*members):
        nonlocal rounds
        rounds += 1
        for partition in range(PARTITIONS):
            group.produce(partition, "total", {"octetTotalCount": 1000 + rounds})
            group.produce(partition, "firewall", {**FLOWS["firewall"][0], "initiatorOctets": 1})
        wait_for(lambda: sum(map(new_records, members)) + gone == group.produced, "the records")

    group, rounds, gone = Group(cleanup, tmp_path, cluster, ["intervals", "preset"]), 0, 0
    first, second = group.member("first"), group.member("second")
    staying = first.start(group.settings(6000))
    report(first)
    leaving = second.start(group.settings(6000))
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


def test_a_takeover_recalls_nothing(cleanup, tmp_path, cluster):
    group = Group(cleanup, tmp_path, cluster, ["preset"])
    member, settings = group.member("only"), group.settings(3100)
    update, _, teardown = FLOWS["firewall"]
    group.produce(0, "firewall", update)
    old = member.start(settings)
    cluster.wait_for_commit(1)
    new, _ = member.take_over(old, settings)
    group.produce(0, "firewall", teardown)
    cluster.wait_for_commit(2)
    assert (new.stop().input["recalled_messages"], group.octets("preset")) == (0, 1100)


def test_a_recall_that_the_brokers_refuse_is_counted_and_skips_nothing(cleanup, tmp_path, cluster):
    group = Group(cleanup, tmp_path, cluster, ["preset"])
    for turn, flow in enumerate(FLOWS["total counter"][:2]):
        group.produce(0, "total", flow)
        running = group.member(f"weir{turn}").start(group.settings(3100))
        if turn:
            cluster.refuse_to_list_offsets()
        cluster.wait_for_commit(turn + 1)
        result = running.stop()
    assert result.losses == {"inputs.in.incomplete_recalls": 1}
    assert group.octets("preset") == 600 + 1000

"""Kafka inputs, and when they commit. The mock cluster takes 3 s to form a group."""

import signal
import time
from collections import Counter

import pytest

from support import config, control, live, netflow, runner, sampled, sflow
from support.connections import Server, bound
from support.ipfix import EPOCH, Exporter, Template
from support.kafka import PARTITIONS, QUICK, START_SOON, Cluster, new_records
from support.runner import wait_for
from support.totals import FLOWS
from support.traffic import SMALL, small

OFFSET_OUT_OF_RANGE, FENCED_INSTANCE_ID = 1, 82


@pytest.fixture
def cluster(cleanup, tmp_path):
    return Cluster(cleanup, tmp_path)


class Consumer:
    """A Weir with a directory of its own. Without a `target`, it sends to its `collector`."""

    def __init__(self, cleanup, directory, cluster, steps=(), target=None, lcores=None, input=(),
                 output=(), **rest):
        directory.mkdir(exist_ok=True)
        self.collector = cleanup.enter_context(live.Collector(live.udp_socket("127.0.0.1")))
        self.commands = runner.Weir(directory, cleanup)
        self.running = self.commands.start(config.simple(
            cluster.url, target or self.collector.url, steps,
            cluster.input(**{"kafka": QUICK, **dict(input)}),
            {"flush": "2ms", **dict(output)}, **rest), lcores)
        self.stop = self.running.stop

    def octets(self):
        return self.collector.drain().column("octetDeltaCount")

    def wait_for(self, count):
        self.running.wait_until(lambda: len(self.octets()) >= count, f"{count} records")
        return sorted(self.octets())


@pytest.fixture
def consumer(cleanup, tmp_path, cluster):
    """Starts one. Its name is that of its directory."""
    return lambda name="weir", **choices: Consumer(cleanup, tmp_path / name, cluster, **choices)


class Feed:
    """Numbers its records from 0. Each is a Kafka message, and each partition has an exporter."""

    def __init__(self, cluster):
        self.cluster = cluster
        self.count = 0
        self._exporters = [Exporter(domain=1 + n) for n in range(PARTITIONS)]

    def add(self, partitions=range(PARTITIONS)):
        for n in partitions:
            datagram = self._exporters[n].send_sets(
                SMALL.definition(), SMALL.data(*small(self.count)), records=1)
            self.cluster.produce(f"router{n}", datagram.payload, partition=n)
            self.count += 1
        return self

    def all(self):
        return list(range(self.count))


def test_every_protocol_is_read_and_nothing_holds_up_the_commit(cluster, consumer):
    other = Template(SMALL.id, "octetDeltaCount", "vlanId")
    first, second, router = Exporter(), Exporter(), netflow.Exporter()
    v9 = netflow.Template(256, "octetDeltaCount")
    sample = sflow.flow_sample(sflow.item(3, sflow.words(5, 6, 1, 2, 3, 4, 0, 0)))
    values = [("a", first.send(SMALL).payload), ("b", second.send(other).payload),
              ("a", first.send(SMALL, *small(1)).payload),
              ("b", second.send(other, (2, 0)).payload), (None, netflow.v5({"octetDeltaCount": 3})),
              ("c", router.send(v9).payload), ("c", router.send(v9, (4,)).payload),
              ("d", sflow.datagram(sample)), ("e", b'{"not": "a flow"}'),
              ("f", Exporter().send_bare(SMALL, *small(99)).payload),
              ("a", first.send(SMALL, *small(6)).payload + first.send(SMALL, *small(7)).payload)]
    for key, value in values:
        cluster.produce(key, value)
    weir = consumer(lcores=2)
    cluster.wait_for_commit(len(values))
    assert sorted(weir.octets()) == [1, 2, 3, 4, 5, 6, 7]
    result = weir.stop()
    assert result.losses == {"inputs.in.unknown_protocol": 1, "inputs.in.sets_without_template": 1}
    assert result.input["commits"] > 0 and result.input["commit_errors"] == 0


@pytest.mark.slow
def test_an_offset_that_the_brokers_no_longer_have_is_a_loss(cluster, consumer):
    feed = Feed(cluster).add()
    weir = consumer()
    weir.wait_for(feed.count)
    cluster.answer_consumers_with(OFFSET_OUT_OF_RANGE)
    weir.running.wait_for_log("offset reset")
    assert 1 <= weir.stop().losses["inputs.in.offset_resets"] <= PARTITIONS


@pytest.mark.slow
def test_origins_rates_and_totals_pass_through_kafka(weir, cluster, consumer):
    """All have the same domain and template ids. Two go by exporter, and two by fields."""
    exporters = {n: Exporter(f"198.51.100.{n}") for n in range(1, 5)}
    traffic = [sampled.domain_rate(each, 10 * n) for n, each in exporters.items()]
    senders = {number: 1 + number % 4 for number in range(200)}
    traffic += [sampled.flow(exporters[n], number)._replace(time=EPOCH + number // 20)
                for number, n in senders.items()]
    for pair, output in (((1, 2), {"kafka": [*START_SOON, "compression.type=zstd"]}),
                         ((3, 4), {"kafka": START_SOON, "by": ["flowId"]})):
        part = [each for each in traffic if each.source in (exporters[n].source for n in pair)]
        assert weir.replay(part, lcores=2, target=cluster.url, output=output).losses == {}

    everything = consumer("all", target="file:out.ipfix", lcores=2)
    choosy = consumer("some", input={"group": "choosy", "allow": ["198.51.100.2/31"]})
    for group in ("weir", "choosy"):
        cluster.wait_for_commit(len(cluster.messages()), group)
    result = everything.stop()
    out = result.file()
    assert result.losses == {}
    assert sorted((each["flowId"], out.origin_of(each)) for each in out.flows) == [
        (number, (f"198.51.100.{n}", 50000, 1)) for number, n in senders.items()]
    assert sampled.rates(weir, (result.directory / "out.ipfix").read_bytes()) == {
        number: 10 * n for number, n in senders.items()}

    assert choosy.stop().input["records_not_allowed"] == 100
    assert sorted(choosy.collector.drain().column("flowId")) == [
        number for number, n in senders.items() if n in (2, 3)]


@pytest.mark.slow
def test_records_in_an_aggregate_are_committed_when_it_has_left(cluster, consumer):
    """The Weir with the short grace also shows that the other has had time to commit."""
    feed = Feed(cluster).add()
    patient = consumer("patient", steps=[config.aggregate(["src"], grace="1h")],
                       input={"group": "patient"})
    brief = consumer(steps=[config.aggregate(["src"], interval="1s", grace="1500ms")], lcores=2)
    wait_for(cluster.committed, "a commit")
    assert brief.octets() != []
    cluster.wait_for_commit(feed.count)
    assert sum(brief.octets()) == sum(feed.all())

    assert (cluster.committed("patient"), patient.octets()) == (0, [])
    assert patient.stop().input["records"] == feed.count
    assert (cluster.committed("patient"), patient.octets()) == (feed.count, [sum(feed.all())])


@pytest.mark.slow
def test_records_for_a_dead_collector_are_committed_once_they_are_safe(cleanup, cluster, consumer):
    """The Weir with the spool commits after 5 s, and so shows that the others have had time."""
    feed = Feed(cluster).add()
    servers = {name: cleanup.enter_context(Server(bound("127.0.0.1")))
               for name in ("waits", "quits", "spools")}

    def start(name, **rest):
        return consumer(name, target=servers[name].url, input={"group": name},
                        output={"reconnect": "50ms"}, **rest)

    def arrivals(name):
        return sorted(servers[name].wait_for_flows(feed.count).column("octetDeltaCount"))

    waits, quits, spools = start("waits"), start("quits"), start("spools", state_dir="state")
    cluster.wait_for_commit(feed.count, "spools")
    spools.running.process.kill()
    assert (cluster.committed("waits"), cluster.committed("quits")) == (0, 0)

    assert quits.stop().losses["outputs.out.dropped_records"] == feed.count
    assert cluster.committed("quits") == 0

    servers["waits"].open()
    cluster.wait_for_commit(feed.count, "waits")
    assert arrivals("waits") == feed.all()
    assert waits.stop().losses == {}

    servers["spools"].open()
    start("spools", state_dir="state")
    assert arrivals("spools") == feed.all()


@pytest.mark.slow
def test_neither_an_outage_nor_a_restart_repeats_anything(cluster, consumer):
    feed = Feed(cluster).add()
    first = consumer()
    first.wait_for(feed.count)
    cluster.go_down()
    first.running.wait_for_log("refused")
    cluster.come_back()
    before = first.wait_for(feed.add().count)
    result = first.stop()
    assert (before, cluster.committed()) == (feed.all(), feed.count)
    assert result.input["kafka_errors"] > 0

    second = consumer()
    second.wait_for(feed.add().count - len(before))
    assert second.stop().losses == {}
    assert before + sorted(second.octets()) == feed.all()


@pytest.mark.slow
def test_the_survivor_of_two_takes_over_from_the_last_commit(cluster, consumer):
    survivor, victim = consumer("survivor"), consumer("victim")
    feed = Feed(cluster)
    while not (survivor.octets() and victim.octets()):
        assert feed.count < 400, "the partitions are not shared"
        cluster.wait_for_commit(feed.add().count)
    settled = feed.count
    early = Counter(survivor.octets() + victim.octets())
    assert sorted(early) == feed.all()
    # The mock takes no commit while the second one joins, and what that held comes again.
    assert max(early.values()) == 1 or any(
        "rebalance in progress" in each.running.log for each in (survivor, victim))

    feed.add()
    wait_for(lambda: len({*survivor.octets(), *victim.octets()}) == feed.count, "the next records")
    victim.running.process.send_signal(signal.SIGKILL)
    victim.running.process.wait()
    cluster.wait_for_commit(feed.add().count)
    assert survivor.stop().losses == {}
    later = Counter(survivor.octets() + victim.octets()) - early
    assert sorted(later) == feed.all()[settled:]
    assert all(n < settled + PARTITIONS for n, times in later.items() if times > 1)


@pytest.mark.slow
def test_a_fenced_input_says_that_it_reads_no_more(cluster, consumer):
    feed = Feed(cluster).add()
    weir = consumer(input={"kafka": [*QUICK, "group.instance.id=a"]})
    cluster.wait_for_commit(feed.count)
    cluster.answer_heartbeats_with(FENCED_INSTANCE_ID)
    weir.running.wait_for_log("reads no more")
    assert weir.stop().losses == {"inputs.in.fatal_errors": 1}


@pytest.mark.slow
def test_a_cooperative_assignment_during_the_linger_does_not_hold_up_the_end(
        weir, cleanup, cluster, loop, tmp_path):
    absent = Cluster(cleanup, tmp_path)
    absent.go_down()
    settings = loop.settings()
    settings["outputs"][0] = {"name": "out", "url": absent.url, "linger": "5s", "flush": "2ms"}
    settings["inputs"].append(cluster.input(name="topic", kafka=[
        *QUICK, "partition.assignment.strategy=cooperative-sticky"]))
    settings["pipelines"][0]["from"].append("topic")
    running = weir.start(settings)
    loop.send(loop.exporter.send(SMALL, *small(1)))
    wait_for(lambda: control.ask(weir, "stats")["inputs"]["in"]["records"], "the record")
    assert running.stop().output["dropped_records"] == 1


@pytest.mark.slow
@pytest.mark.parametrize("times", [{"interval": "366d", "grace": "1h"}, {"idle": "1h"}],
                         ids=["intervals", "timeouts"])
def test_totals_are_exact_over_a_join_and_a_leave(cluster, consumer, times):
    def wait_until_taken(*weirs):
        def taken():
            return [control.ask(each.commands, "stats", "--config", "weir.conf")["inputs"]["in"][
                "records"] for each in weirs]

        wait_for(lambda: sum(taken()) + gone >= feed.count, "the records")
        return taken()

    steps, gone = [config.aggregate(["src"], **times)], 0
    choices = {"steps": steps, "input": {"kafka": [*QUICK, "session.timeout.ms=9000"]}}
    feed, first = Feed(cluster).add(), consumer("first", **choices)
    wait_until_taken(first)
    second = consumer("second", **choices)
    while not wait_until_taken(first, second)[1]:
        assert feed.add().count < 2000, "the partitions are not shared"
    gone = first.stop().input["records"]
    feed.add()
    wait_until_taken(second)
    assert second.stop().input["records"] + gone == feed.count
    assert sum(first.octets() + second.octets()) == sum(feed.all())


def stats_of(weir):
    return control.ask(weir.commands, "stats")


@pytest.mark.slow
@pytest.mark.parametrize("before", [[], [{"dedup": {}}]], ids=["alone", "behind a step that waits"])
def test_an_interval_that_persists_is_exact_over_a_stop_and_a_kill(cluster, consumer, before):
    """Either the table is saved and its records are committed, or neither."""
    def start(records, **settings):
        weir = consumer(steps=[*before, config.aggregate(["src"], grace="1h", **settings)],
                        state_dir="s")
        wait_for(lambda: new_records(weir.commands) == records, "the records")
        return weir

    feed = Feed(cluster).add()
    assert start(PARTITIONS, persist="100ms").stop().output["records"] == 0
    feed.add([0])
    killed = start(1, persist="100ms")
    assert ("only when Weir stops" in killed.running.log) == bool(before)
    wait_for(lambda: before or stats_of(killed)["state"]["table_writes"], "the table to be saved")
    killed.running.kill()
    last = start(1 if before else 0)
    last.stop()
    assert last.octets() == [sum(feed.all())]


@pytest.mark.slow
def test_a_kill_does_not_repeat_an_interval_that_has_left_while_another_is_open(cluster, consumer):
    def produce(start, octets):
        flow = {"flowStartSeconds": start, "flowEndSeconds": start, "octetDeltaCount": octets}
        cluster.produce("router", Exporter().send_values(256, flow).payload)

    def start():
        return consumer(state_dir="s", steps=[
            config.aggregate([], ["bytes"], interval="1s", grace="1ms", persist="1h")])

    produce(int(time.time()) + 3600, 7)
    produce(EPOCH, 100)
    killed = start()
    assert killed.wait_for(1) == [100]
    killed.running.kill()
    produce(EPOCH, 20)
    last = start()
    wait_for(lambda: 20 in last.octets() or 120 in last.octets(), "the later record")
    last.stop()
    assert last.octets() == [20]


@pytest.mark.slow
def test_an_interval_is_saved_while_another_output_of_its_input_is_down(cluster, weir, loop):
    with bound("127.0.0.1") as absent:
        settings = config.simple(cluster.url, loop.collector.url,
                                 [config.aggregate([], grace="1h", persist="100ms")],
                                 cluster.input(kafka=QUICK), state_dir="s")
        settings["outputs"].append({"name": "away", "spool": 0,
                                    "url": f"tcp://127.0.0.1:{absent.getsockname()[1]}"})
        settings["pipelines"].append(config.pipeline("copy", ["in"], ["away"]))
        Feed(cluster).add()
        weir.start(settings)
        wait_for(lambda: control.ask(weir, "stats")["state"]["table_writes"], "a saved table")
        assert control.ask(weir, "stats")["state"]["uncommitted_tables"] == 0


@pytest.mark.slow
def test_a_reload_that_flushes_persisting_intervals_gets_its_commit(cluster, weir, loop):
    def settings(persist):
        return weir.write("weir.conf", config.render(config.simple(
            cluster.url, loop.collector.url, [config.aggregate([], grace="1h", persist=persist)],
            cluster.input(kafka=QUICK), state_dir="s")))

    feed, running = Feed(cluster), weir.start(settings("1h"))
    for persist in ("2h", "3h", "4h"):
        feed.add([0]).add([0])
        wait_for(lambda: control.ask(weir, "stats")["inputs"]["in"]["records"] == feed.count,
                 "the records")
        settings(persist)
        weir.command("ctl", "reload")
        assert cluster.committed() == feed.count
    assert running.stop().losses == {}
    assert sum(loop.collector.drain().column("octetDeltaCount")) == sum(feed.all())


@pytest.mark.slow
def test_a_producer_with_a_preset_leaves_its_consumers_no_running_totals(cluster, consumer, weir):
    router = Exporter()
    weir.replay([router.send_values(256, each) for each in FLOWS["total counter"]],
                target=cluster.url, output={"kafka": START_SOON, "collector": "pmacct"})
    assert consumer().wait_for(3) == [100, 400, 600]


@pytest.mark.slow
def test_a_router_stays_with_its_worker_when_its_producer_restarts(cluster, consumer, weir):
    routers = [f"198.51.100.{n}" for n in range(1, 17)]
    running = consumer(lcores=2, steps=[config.aggregate([], ["bytes"], grace="1h")])
    for count, flow in enumerate(FLOWS["total counter"], 1):
        weir.replay([Exporter(each).send_values(256, flow) for each in routers],
                    target=cluster.url, output={"kafka": START_SOON})
        wait_for(lambda: stats_of(running)["inputs"]["in"]["records"] == count * len(routers),
                 "the records")
    running.stop()
    assert running.octets() == [1100 * len(routers)]


@pytest.mark.slow
def test_running_totals_are_as_of_the_last_commit(cluster, consumer):
    """The records have no origin, and the second ones come twice, as a kill is before their
    commit."""
    def produce(number):
        for kind, records in FLOWS.items():
            cluster.produce(kind, Exporter().send_values(256, records[number]).payload)

    def start(grace):
        weir = consumer(steps=[config.aggregate([], ["bytes"], grace=grace, interval="1s")],
                        state_dir="s")
        wait_for(lambda: control.ask(weir.commands, "stats")["inputs"]["in"]["records"] == 2,
                 "the records")
        return weir

    produce(0)
    first = start("1h")
    first.stop()
    produce(1)
    killed = start("1h")
    time.sleep(0.2)
    killed.running.kill()
    second = start("1ms")
    cluster.wait_for_commit(4)
    time.sleep(0.2)
    second.running.kill()
    produce(2)
    last = start("1h")
    last.stop()
    assert [sum(each.octets()) for each in (first, killed, second, last)] == [1200, 0, 800, 200]


def test_a_running_total_that_a_step_has_held_is_committed_with_its_record(cluster, consumer):
    def start(flow):
        ends = {"destinationIPv4Address": "10.9.9.9", "protocolIdentifier": 6}
        cluster.produce("router", Exporter().send_values(256, {**flow, **ends}).payload)
        weir = consumer(state_dir="s", steps=[
            {"biflow": {"window": "1s"}},
            config.aggregate([], ["bytes"], interval="1s", grace="1ms")])
        weir.wait_for(1)
        return weir

    first, _, last = FLOWS["total counter"]
    killed = start(first)
    cluster.wait_for_commit(1)
    time.sleep(0.5)
    killed.running.kill()
    second = start(last)
    second.stop()
    assert (killed.octets(), second.octets()) == ([600], [500])

"""Partitions that change hands while the brokers take no commit, as in a rebalance."""

import signal
import threading

import pytest

from support import config, control
from support.connections import Server, bound
from support.kafka import PARTITIONS, QUICK, Cluster, counted
from support.runner import wait_for
from test_kafka_input import Consumer, Feed

pytestmark = pytest.mark.slow

REBALANCE_IN_PROGRESS, NOT_AUTHORIZED = 27, 30
SUM = [config.aggregate(["src"], interval="366d", grace="1h")]
each_strategy = pytest.mark.parametrize("strategy", ["range", "cooperative-sticky"])


@pytest.fixture
def cluster(cleanup, tmp_path):
    return Cluster(cleanup, tmp_path)


@pytest.fixture
def member(cleanup, tmp_path, cluster):
    def start(name, strategy="range", steps=SUM, session=6000):
        return Consumer(cleanup, tmp_path / name, cluster, steps, input={"kafka": [
            *QUICK, f"session.timeout.ms={session}", f"partition.assignment.strategy={strategy}"]})

    return start


def read(*members):
    return sum(counted(each.commands)["records"] for each in members)


def total(*members):
    return sum(sum(each.octets()) for each in members)


def in_a_rebalance(cluster, member, strategy="range"):
    """One member has an open interval, and has just learnt that another is joining."""
    feed, old = Feed(cluster).add().add(), member("old", strategy)
    wait_for(lambda: read(old) == feed.count, "the records")
    new = member("new", strategy)
    wait_for(lambda: counted(old.commands)["commit_errors"] or old.octets(), "the rebalance")
    return feed, old, new


@each_strategy
def test_a_member_that_stops_in_a_rebalance_waits_for_its_commit(cluster, member, strategy):
    feed, old, new = in_a_rebalance(cluster, member, strategy)
    assert old.stop().losses == {}
    feed.add()
    wait_for(lambda: read(new) >= PARTITIONS, "the new records")
    assert (new.stop().losses, total(old, new)) == ({}, sum(feed.all()))


def test_members_that_stop_one_after_the_other_commit_everything(cluster, member):
    feed, members = Feed(cluster).add().add(), [member("a"), member("b")]
    wait_for(lambda: read(*members) == feed.count, "the records")
    assert [each.stop().losses for each in members] == [{}, {}]
    assert (cluster.committed(), total(*members)) == (feed.count, sum(feed.all()))


def test_the_new_owner_waits_for_a_commit_that_is_refused_again(cluster, member):
    feed, old, new = in_a_rebalance(cluster, member)
    cluster.answer_commits_with(*[REBALANCE_IN_PROGRESS] * 10)
    feed.add()
    wait_for(lambda: read(new) and read(old, new) >= feed.count, "the new records")
    assert [each.stop().losses for each in (old, new)] == [{}, {}]
    assert total(old, new) == sum(feed.all())


def frozen_before_its_commit(cluster, member):
    feed, old = Feed(cluster).add(), member("old", session=4000)
    wait_for(lambda: read(old) == feed.count, "the records")
    new = member("new", steps=(), session=4000)
    old.running.wait_for_log("cannot commit")
    old.running.process.send_signal(signal.SIGSTOP)
    return feed, old, new


def test_a_member_that_comes_too_late_moves_no_offset_back_and_says_so(cluster, member):
    feed, old, new = frozen_before_its_commit(cluster, member)
    cluster.wait_for_commit(feed.add().add().count)
    old.running.process.send_signal(signal.SIGCONT)
    wait_for(lambda: counted(old.commands)["uncommitted_partitions"] == PARTITIONS, "the loss")
    assert (cluster.committed(), read(old, new)) == (feed.count, PARTITIONS + feed.count)
    assert counted(new.commands)["unreleased_partitions"] == PARTITIONS


def test_a_member_that_comes_too_late_knows_another_commit_from_its_own(cluster, member):
    feed, old, new = frozen_before_its_commit(cluster, member)
    cluster.wait_for_commit(feed.count)
    new.stop()
    old.running.process.send_signal(signal.SIGCONT)
    assert old.stop().losses == {"inputs.in.uncommitted_partitions": PARTITIONS}


def test_a_last_commit_that_fails_is_a_loss(cluster, member):
    feed, only = Feed(cluster).add(), member("only")
    wait_for(lambda: read(only) == feed.count, "the records")
    cluster.answer_commits_with(*[NOT_AUTHORIZED] * 1000)
    assert only.stop().losses == {"inputs.in.uncommitted_partitions": PARTITIONS}


def with_another_output(weir, loop, cluster, url, linger, **rest):
    settings = config.simple(cluster.url, loop.collector.url, SUM,
                             cluster.input(kafka=[*QUICK, "session.timeout.ms=6000"]), **rest)
    settings["outputs"].append({"name": "other", "url": url, "linger": linger})
    settings["pipelines"][0]["to"].append("other")
    feed, running = Feed(cluster).add(), weir.start(settings)
    wait_for(lambda: counted(weir)["records"] == feed.count, "the records")
    return feed, running


def test_what_is_left_uncommitted_for_a_dead_output_is_named(weir, loop, cleanup, cluster):
    dead = cleanup.enter_context(Server(bound("127.0.0.1")))
    result = with_another_output(weir, loop, cluster, dead.url, "200ms")[1].stop()
    assert (cluster.committed(), result.input["uncommitted_partitions"]) == (0, PARTITIONS)


def test_a_slow_output_does_not_delay_the_release(weir, loop, cleanup, tmp_path, cluster, member):
    absent = Cluster(cleanup, tmp_path)
    absent.go_down()
    feed, running = with_another_output(weir, loop, cluster, absent.url, "12s", state_dir="s")
    new = member("new")
    running.wait_for_log("cannot commit")
    assert running.stop().losses == {}
    feed.add()
    wait_for(lambda: read(new) >= PARTITIONS, "the new records")
    new.stop()
    assert sum(loop.collector.drain().column("octetDeltaCount")) + total(new) == sum(feed.all())


def test_no_interval_is_saved_with_records_that_are_owed(cleanup, tmp_path, cluster, member):
    steps = [config.aggregate(["src"], interval="366d", grace="1h", persist="1s")]
    feed = Feed(cluster).add()
    old = Consumer(cleanup, tmp_path / "old", cluster, steps, state_dir="s")
    cluster.wait_for_commit(feed.count)
    cluster.answer_commits_with(*[REBALANCE_IN_PROGRESS] * 1000)
    member("new")
    feed.add()
    wait_for(lambda: control.ask(old.commands, "stats")["state"]["uncommitted_tables"],
             "the save to be refused")


def test_reading_waits_until_the_commits_are_known(cluster, member):
    feed = Feed(cluster).add()
    cluster.answer_for_commits_with(*[NOT_AUTHORIZED] * 12)
    only = member("only")
    wait_for(lambda: read(only) == feed.count, "the records")
    assert only.stop().losses == {}


@each_strategy
def test_totals_are_exact_while_members_come_and_go_under_load(cluster, member, strategy):
    def produce():
        while not enough.wait(0.1):
            feed.add()

    feed, enough, members = Feed(cluster), threading.Event(), []
    producer = threading.Thread(target=produce)
    producer.start()
    try:
        for name, steps in (("a", SUM), ("b", ()), ("c", SUM)):
            members.append(member(name, strategy, steps))
            wait_for(lambda: read(members[-1]), f"{name} to read")
        results = [each.stop() for each in members[:2]]
    finally:
        enough.set()
        producer.join()
    gone = sum(each.input["records"] for each in results)
    wait_for(lambda: gone + read(members[2]) >= feed.count, "the rest")
    assert [each.losses for each in (*results, members[2].stop())] == [{}] * 3
    assert total(*members) == sum(feed.all())

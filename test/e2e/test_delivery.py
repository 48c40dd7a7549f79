"""A TCP output without a spool, whose collector starts late, stalls or dies."""

import time

import pytest

from support import config
from support.outages import (BATCH, NARROW, OVERFLOW, QUEUE, SIZE, STREAM, GappedStream, Source,
                             TcpCollector, await_end, finish, launch, numbers, rates, reordered,
                             upto, write_input)


@pytest.fixture
def source(cleanup):
    return Source(cleanup)


@pytest.fixture
def collector(cleanup):
    return cleanup.enter_context(TcpCollector())


@pytest.fixture
def lossy(cleanup):
    """A collector that puts up with gaps."""
    return cleanup.enter_context(TcpCollector(GappedStream))


def test_a_late_collector_gets_everything(weir, source, collector, lcores):
    running = weir.start(source.to(collector), lcores)
    source.send_rate(100)
    source.send(300)
    running.wait_for_log("refused")
    collector.listen().wait_for_flows(300)
    source.send(100)
    result = finish(running, collector)
    out = result.confirm(collector.stream)
    assert numbers(out) == upto(400) and rates(out)[-1:] == [100]
    assert out.origin_of(out.flows[0]) == (*source.loop.origin, 1)
    assert result.output["connections"] == 1 <= result.output["connection_failures"]
    assert (result.output["resent_records"], result.losses) == (0, {})


def test_a_stall_within_the_queue_loses_nothing(weir, source, collector):
    running = weir.start(source.to(collector.listen(NARROW), queue="8MiB"))
    collector.accept()
    source.send(OVERFLOW)
    collector.wait_for_flows(OVERFLOW)
    result = finish(running, collector)
    assert (numbers(result.confirm(collector.stream)), result.losses) == (upto(OVERFLOW), {})


def test_a_new_connection_stands_alone(weir, source, collector):
    """It starts at sequence number 0, with the template, the origin and the latest rate."""
    running = weir.start(source.to(collector.listen()))
    source.send_rate(10)
    source.send_rate(100)
    before = source.send(100)
    collector.wait_for_flows(100)
    collector.die()
    after = source.send(100)
    collector.listen().wait_for_number(after[-1])
    result = finish(running, collector)
    first, second = collector.streams
    assert (numbers(first), numbers(second), rates(second)) == (before, after, [100])
    assert second.origin_of(second.flows[0]) == (*source.loop.origin, 1)
    assert (result.output["records"], result.output["connections"], result.losses) == (200, 2, {})


def test_a_message_that_is_cut_off_comes_again_whole(weir, source, collector):
    running = weir.start(source.to(collector.listen(NARROW)))
    source.send(300)
    collector.read_slowly_until(lambda: len(collector.partial) > 1000, "a part of a message")
    assert collector.count == 0
    collector.die()
    collector.listen().wait_for_number(299)
    result = finish(running, collector)
    assert collector.numbers == upto(300)
    assert BATCH / 2 <= result.output["resent_records"] <= result.output["records"] == 300
    assert result.losses == {}


def test_a_dying_collector_loses_at_most_its_receive_buffer(weir, source, collector):
    buffer = 64 << 10  # which the kernel doubles
    running = weir.start(source.to(collector.listen(buffer), queue="8MiB"))
    source.send(OVERFLOW)
    collector.read_slowly_until(lambda: collector.count >= 300 and collector.partial, "a part")
    cut_off = len(collector.partial)
    collector.die()
    collector.listen().wait_for_number(OVERFLOW - 1)
    result = finish(running, collector)
    first, second = map(numbers, collector.streams)
    assert (first, second) == (upto(len(first)), list(range(second[0], OVERFLOW)))
    assert -result.output["resent_records"] <= second[0] - len(first) <= (
        2 * buffer + cut_off) / SIZE
    assert (result.output["records"], result.losses) == (OVERFLOW, {})


@pytest.mark.parametrize("is_connected", [False, True], ids=["dead", "stalled"])
@pytest.mark.usefixtures("capped")
def test_a_full_queue_drops_the_newest_and_says_so(weir, source, lossy, is_connected):
    running = weir.start(source.to(lossy))
    if is_connected:
        lossy.listen(NARROW).accept()
    source.send(OVERFLOW)
    if not is_connected:
        lossy.listen()
    source.send_until_one_reaches(lossy)
    result = finish(running, lossy)
    out, dropped = result.confirm(lossy.stream), result.output["dropped_records"]
    found = numbers(out)
    assert found == sorted(set(found)) and len(found) + dropped == source.sent
    assert found[:BATCH] == upto(BATCH)
    assert QUEUE / 2 < SIZE * sum(each < OVERFLOW - BATCH for each in found) <= QUEUE + BATCH * SIZE
    assert out.gaps[1] == dropped == result.losses["outputs.out.dropped_records"]
    report = [each for each in out.reports if "notSentFlowTotalCount" in each][-1]
    assert [report[f"notSent{unit}TotalCount"] for unit in ("Flow", "Packet", "Octet")] == [
        dropped, 2 * dropped, 100 * dropped]


@pytest.mark.parametrize("template_id", [256, 257], ids=["redefined", "new"])
def test_a_template_outlives_the_dropped_message_that_held_it(weir, source, lossy, template_id):
    template = reordered(template_id)
    running = weir.start(source.to(lossy.listen(NARROW)))
    lossy.accept()
    source.send(OVERFLOW)
    dropped = source.send(BATCH, template)
    source.send(3 * BATCH, template)
    source.send_until_one_reaches(lossy, template)
    result = finish(running, lossy)
    found = numbers(result.confirm(lossy.stream))
    assert dropped[0] not in found and lossy.stream.flows[-1].layout.fields == template.fields
    assert len(found) + result.output["dropped_records"] == source.sent


def test_a_rate_that_changes_during_a_drop_reaches_the_collector(weir, source, lossy):
    running = weir.start(source.to(lossy.listen(NARROW)))
    lossy.accept()
    source.send_rate(10)
    source.send(OVERFLOW)
    source.send_rate(1000)
    source.send(3 * BATCH)
    source.send_until_one_reaches(lossy)
    result = finish(running, lossy)
    assert result.output["dropped_records"] > 0
    assert (rates(lossy.stream)[0], rates(lossy.stream)[-1]) == (10, 1000)


def test_sigterm_does_not_wait_for_a_dead_collector(weir, source, collector):
    running = weir.start(source.to(collector, linger="1h"))
    source.send(300)
    result = running.stop()
    assert (result.output["records"], result.losses["outputs.out.dropped_records"]) == (0, 300)


def test_sigterm_waits_for_a_slow_collector(weir, source, collector):
    running = weir.start(source.to(collector.listen(NARROW), linger="1h"))
    source.send(300)
    collector.read_slowly_until(lambda: collector.partial, "the first octets")
    result = finish(running, collector)
    assert (numbers(result.confirm(collector.stream)), result.losses) == (upto(300), {})


def test_sigterm_gives_up_on_a_stalled_collector_after_linger(weir, source, collector):
    running = weir.start(source.to(collector.listen(NARROW), linger="200ms"))
    source.send(300)
    collector.read_slowly_until(lambda: collector.partial, "the first octets")
    start = time.monotonic()
    result = running.stop()
    assert time.monotonic() - start >= 0.2
    assert (result.output["records"], result.losses["outputs.out.dropped_records"]) == (0, 300)


def test_attempts_to_connect_keep_their_distance(weir, source, collector):
    start = time.monotonic()
    running = weir.start(source.to(collector, reconnect="300ms"))
    source.send(1)
    running.wait_for_log("refused")
    collector.listen().wait_for_flows(1)
    elapsed = time.monotonic() - start
    assert 1 <= finish(running, collector).output["connection_failures"] <= elapsed / 0.3


@pytest.mark.parametrize("is_late", [False, True], ids=["slow", "late"])
def test_a_file_waits_for_its_collector(weir, cleanup, collector, lcores, is_late):
    count = 3 * OVERFLOW
    write_input(weir, count, exporters=4)
    if not is_late:
        collector.listen(4 * NARROW)
    running = launch(weir, cleanup, config.simple(
        target=collector.url, output={**STREAM, "linger": "1ms"}), lcores)
    if is_late:
        running.wait_for_log("refused")
        collector.listen()
    result = await_end(running, collector)
    out = result.confirm(collector.stream)
    assert (sorted(numbers(out)), result.losses) == (upto(count), {})
    by_domain = sorted(out.flows, key=lambda each: each.domain)
    assert by_domain == sorted(out.flows, key=lambda each: (each.domain, each["flowId"]))


def test_a_file_beside_a_live_input_waits_too(weir, cleanup, source, collector):
    write_input(weir, 3 * OVERFLOW)
    settings = source.to(collector, queue="1MiB")
    settings["inputs"].append({"name": "file", "url": "file:input"})
    settings["pipelines"][0]["from"] = ["file"]
    running = weir.start(settings)
    running.wait_for_log("refused")
    assert source.send(500) == numbers(source.witness.stream)
    collector.listen().wait_for_number(3 * OVERFLOW - 1)
    assert (finish(running, collector).losses, collector.numbers) == ({}, upto(3 * OVERFLOW))


def test_sigterm_ends_a_files_wait(weir, cleanup, collector):
    write_input(weir, 3 * OVERFLOW)
    running = launch(weir, cleanup, config.simple(
        target=collector.listen(NARROW).url, output={**STREAM, "linger": "10ms"}))
    collector.read_slowly_until(lambda: len(collector.partial) > 1000, "a part of a message")
    result = running.stop()
    assert result.output["records"] == 0
    assert 0 < result.input["records"] == result.losses["outputs.out.dropped_records"]


def test_dead_and_stalled_collectors_hold_up_no_other_output(weir, cleanup, source, lcores):
    dead, stalled, sound, sums = (cleanup.enter_context(TcpCollector()) for _ in range(4))
    stalled.listen(NARROW)
    sound.listen()
    sums.listen()
    step = config.aggregate(["src"], interval="1s", grace="100ms", clock="arrival")
    settings = source.to(sound, queue="8MiB")
    settings["outputs"] += [{"name": name, "url": each.url, **STREAM, "linger": "10ms"}
                            for name, each in dict(dead=dead, stalled=stalled, sums=sums).items()]
    settings["pipelines"][0]["to"] = ["dead", "stalled", "out"]
    settings["pipelines"].append(config.pipeline("usage", ["in"], ["dead", "sums"], [step]))
    running = weir.start(settings, lcores)
    source.send(OVERFLOW)
    sound.wait_for_flows(OVERFLOW)
    sums.wait_until(lambda _: sum(sum(each.column("packetDeltaCount")) for each in sums.streams)
                    == 2 * OVERFLOW, "the aggregates")
    result = finish(running, sound, sums)
    assert numbers(result.confirm(sound.stream)) == upto(OVERFLOW)
    assert result.losses["outputs.dead.dropped_records"] == OVERFLOW + sums.count
    assert {name.split(".")[1] for name in result.losses} == {"dead", "stalled"}

"""The spool: outages, restarts, crashes, limits and damage."""

import shutil
import struct
from pathlib import Path

import pytest

from support import config
from support.ipfix import Exporter
from support.outages import (BATCH, NARROW, NUMBERED, OVERFLOW, QUEUE, SIZE, STREAM, GappedStream,
                             Source, TcpCollector, await_end, finish, kill, launch, numbered,
                             numbers, rates, reordered, upto, write_input)
from support.runner import wait_for
from support.small_disk import SmallDisk

FIXTURE = Path(__file__).parent / "fixtures/spool-v1"


class Rig:
    """Runs of one configuration with a `state_dir`."""

    def __init__(self, weir, cleanup, *decoder):
        self.weir, self.source = weir, Source(cleanup)
        self.collector = cleanup.enter_context(TcpCollector(*decoder))
        self.directory = weir.directory / "state/spool/out"

    def settings(self, **output):
        return self.source.to(self.collector, "state", **output)

    def start(self, lcores=None, **output):
        return self.weir.start(self.settings(**output), lcores)

    @property
    def files(self):
        return sorted(self.directory.glob("*"))

    def wait_until_spooled(self, number):
        octets = NUMBERED.encode(numbered(number))
        wait_for(lambda: any(octets in each.read_bytes() for each in self.files), "the spool")

    def leave(self, count):
        """Leaves a spool of one file, and returns that."""
        running = self.start()
        self.source.send(count)
        result = running.stop()
        assert (result.output["left_records"], result.losses) == (count, {})
        only, = self.files
        return only

    def recover(self):
        """A run that drains the spool, which one new record follows."""
        self.collector.listen()
        running = self.start()
        self.source.loop.exporter.defined.clear()  # a killed run may not have saved the template
        self.collector.wait_for_number(*self.source.send(1))
        result = finish(running, self.collector)
        assert result.output["left_records"] == 0 and self.files == []
        return result


@pytest.fixture
def rig(weir, cleanup):
    return Rig(weir, cleanup)


@pytest.fixture
def lossy(weir, cleanup):
    """The same with a collector that puts up with gaps."""
    return Rig(weir, cleanup, GappedStream)


@pytest.mark.parametrize("is_connected", [False, True], ids=["dead", "stalled"])
def test_an_outage_is_bridged_in_order(rig, lcores, is_connected):
    running = rig.start(lcores)
    if is_connected:
        rig.collector.listen(4 * NARROW).accept()
    rig.source.send(OVERFLOW)
    rig.wait_until_spooled(rig.source.send(BATCH)[-1])
    rig.source.send(BATCH, reordered(257))
    if not is_connected:
        rig.collector.listen()
    for _ in range(5):
        rig.collector.read()
        rig.source.send(BATCH)
    rig.collector.wait_for_flows(rig.source.sent)
    result = finish(running, rig.collector)
    assert numbers(result.confirm(rig.collector.stream)) == upto(rig.source.sent)
    assert OVERFLOW <= result.output["spooled_records"] <= rig.source.sent
    assert (result.output["left_records"], result.losses, rig.files) == (0, {}, [])


def test_what_sigterm_leaves_goes_first_after_the_next_start(rig):
    for run, count in enumerate([300, OVERFLOW]):
        running = rig.start()
        rig.source.send_rate(10 + run)
        rig.source.send(count)
        result = running.stop()
        assert (result.output["recovered_records"], result.output["left_records"],
                result.losses) == (rig.source.sent - count, rig.source.sent, {})
    last = rig.recover()
    assert numbers(last.confirm(rig.collector.stream)) == upto(rig.source.sent)
    assert (last.output["recovered_records"], last.losses) == (300 + OVERFLOW, {})
    assert last.output["recovered_options_records"] == result.output["left_options_records"] > 0
    rate, rate_of = None, {}
    for record in (each for message in rig.collector.stream.messages for each in message.records):
        if "samplerRandomInterval" in record:
            rate = record["samplerRandomInterval"]
        elif "flowId" in record:
            rate_of[record["flowId"]] = rate
    assert list(rate_of.values()) == [10] * 300 + [11] * (OVERFLOW + 1)


def test_sigterm_while_draining_loses_nothing(rig):
    """The template and the rate were confirmed long before, and are needed again."""
    running = rig.start(linger="10ms")
    rig.source.send_rate(100)
    rig.source.send(OVERFLOW)
    rig.collector.listen(NARROW).read_slowly_until(lambda: rig.collector.count >= 500, "a part")
    counted = running.stop().output
    rig.collector.drain().die()
    assert counted["records"] + counted["left_records"] == OVERFLOW
    assert rig.recover().output["recovered_records"] == counted["left_records"] > 0
    first, second = rig.collector.streams
    assert numbers(first) == upto(len(first.flows)) and counted["records"] <= len(first.flows)
    assert numbers(second) == list(range(counted["records"], OVERFLOW + 1))
    assert set(rates(second)) == {100}


@pytest.mark.parametrize("keeps_sessions", [True, False], ids=["sessions kept", "sessions lost"])
def test_the_next_run_may_give_the_same_ids_other_fields(rig, keeps_sessions):
    rig.leave(300)
    if not keeps_sessions:
        (rig.weir.directory / "state/sessions.state").unlink()
    rig.source.loop.exporter = Exporter()
    running = rig.start()
    rig.source.send(300, reordered(NUMBERED.id))
    rig.collector.listen().wait_for_flows(600)
    result = finish(running, rig.collector)
    out = result.confirm(rig.collector.stream)
    assert (numbers(out), result.losses) == (upto(600), {})
    assert {(each.domain, each.layout.fields) for each in out.flows} == {
        (1, NUMBERED.fields), (1, NUMBERED.fields[::-1])}


def test_a_replay_that_is_ended_leaves_what_it_read(rig, weir, cleanup):
    settings = config.simple(target=rig.collector.url, output=STREAM, state_dir="state")
    write_input(weir, OVERFLOW)
    running = launch(weir, cleanup, settings)
    rig.wait_until_spooled(0)
    result = running.stop()
    assert (result.output["left_records"], result.losses) == (result.input["records"], {})
    write_input(weir, 0)
    rig.collector.listen()
    await_end(launch(weir, cleanup, settings), rig.collector)
    assert rig.collector.numbers == upto(result.input["records"])


def test_a_kill_while_spooling_loses_only_what_was_not_written(rig):
    running = rig.start()
    rig.wait_until_spooled(rig.source.send(OVERFLOW)[-1])
    for _ in range(3):
        rig.source.send_unchecked(BATCH)
    kill(running)
    recovered = rig.recover().output["recovered_records"]
    assert recovered >= OVERFLOW
    assert rig.collector.numbers == upto(recovered) + [rig.source.sent - 1]


def test_a_kill_while_draining_loses_nothing(rig):
    running = rig.start()
    rig.wait_until_spooled(rig.source.send(OVERFLOW)[-1])
    rig.collector.listen(NARROW).read_slowly_until(lambda: rig.collector.count >= 500, "a part")
    kill(running)
    rig.collector.die()
    result = rig.recover()
    first, second = map(numbers, rig.collector.streams)
    assert (first, second) == (upto(len(first)), list(range(second[0], OVERFLOW + 1)))
    assert second[0] <= len(first) and result.output["recovered_records"] == len(second) - 1


@pytest.mark.slow
def test_a_queue_that_is_not_full_is_spooled_after_a_while(rig):
    running = rig.start()
    rig.wait_until_spooled(rig.source.send(10)[-1])
    kill(running)
    assert rig.recover().output["recovered_records"] == 10
    assert rig.collector.numbers == upto(11)


def assert_the_newest_were_dropped(rig, running, room):
    """Overfills the spool, lets the collector catch up, and returns the output's counters."""
    count = len(rig.source.send(2 * OVERFLOW))
    rig.source.send_until_one_reaches(rig.collector.listen())
    result = finish(running, rig.collector)
    found, dropped = numbers(result.confirm(rig.collector.stream)), result.output["dropped_records"]
    assert found == sorted(set(found)) and len(found) + dropped == rig.source.sent
    assert found[:room // 2 // SIZE] == upto(room // 2 // SIZE)
    assert SIZE * sum(each < count - BATCH for each in found) <= room + QUEUE + BATCH * SIZE
    assert rig.collector.stream.gaps[1] == dropped > 0
    return result.output


@pytest.mark.usefixtures("capped")
def test_the_limit(lossy):
    running = lossy.start(spool="768KiB")
    assert assert_the_newest_were_dropped(lossy, running, 768 << 10)["spool_errors"] == 0


@pytest.mark.usefixtures("capped")
def test_the_limit_holds_on_disk_and_at_the_end(rig):
    running = rig.start(spool="512KiB")
    rig.source.send(2 * OVERFLOW)
    counted = running.stop().output
    assert counted["left_records"] + counted["dropped_records"] == 2 * OVERFLOW
    assert 256 << 10 < counted["left_records"] * SIZE <= 512 << 10
    assert sum(each.stat().st_size for each in rig.files) <= 1.05 * (512 << 10)


def test_a_limit_of_zero_means_no_spool(rig):
    running = rig.start(spool=0)
    rig.source.send(OVERFLOW)
    assert (running.stop().output["dropped_records"], rig.files) == (OVERFLOW, [])


def test_a_full_disk(lossy, weir, cleanup):
    wrapper = SmallDisk(cleanup, lossy.directory.parent, 768 << 10).wrapper
    running = launch(weir, cleanup, lossy.settings(), wrapper=wrapper)
    running.wait_for_log("ready")
    assert assert_the_newest_were_dropped(lossy, running, 768 << 10)["spool_errors"] > 0
    assert "No space left on device" in running.log


@pytest.mark.parametrize("cut", [1, 1000], ids=["by an octet", "within a message"])
def test_a_torn_file_is_read_up_to_its_last_whole_message(lossy, cut):
    path = lossy.leave(500)
    path.write_bytes(path.read_bytes()[:-cut])
    counted = lossy.recover().output
    recovered = counted["recovered_records"]
    assert 300 <= recovered < 500 and lossy.collector.numbers == upto(recovered) + [500]
    assert counted["spool_errors"] == 1


@pytest.mark.parametrize("number, length", [(250, 1), (0, 1), (450, 2 * BATCH * SIZE)],
                         ids=["an octet", "in the first message", "across messages"])
def test_damage_costs_only_the_messages_that_it_touches(lossy, number, length):
    path = lossy.leave(1000)
    content = bytearray(path.read_bytes())
    at = content.index(NUMBERED.encode(numbered(number))) + 100
    content[at:at + length] = bytes(length)
    path.write_bytes(content)
    result = lossy.recover()
    found = lossy.collector.numbers
    lost = sorted(set(range(1001)) - set(found))
    assert found == sorted(set(found)) and lost == list(range(lost[0], lost[-1] + 1))
    assert number in lost and len(lost) * SIZE <= length + 2 * 65535
    assert result.losses["outputs.out.spool_errors"] == 1


@pytest.mark.parametrize("keep", [0, 5, 12], ids=["empty", "half a magic", "only a version"])
def test_a_file_that_was_hardly_begun_does_not_stop_weir(lossy, keep):
    path = lossy.leave(100)
    path.write_bytes(path.read_bytes()[:keep])
    assert lossy.recover().output["recovered_records"] == 0
    assert lossy.collector.numbers == [100]


def test_a_later_version_is_refused_and_left_alone(rig, weir):
    path = rig.leave(100)
    content = path.read_bytes()
    assert content[8:12] == struct.pack("!I", 1)
    later = content[:8] + struct.pack("!I", 2) + content[12:]
    path.write_bytes(later)
    message = weir.refuse(rig.settings(), status=1)
    assert path.name in message and "version" in message
    assert path.read_bytes() == later


def test_the_spool_of_an_output_that_is_gone_stays(rig, weir):
    path = rig.leave(100)
    content = path.read_bytes()
    settings = rig.settings()
    settings["outputs"][0]["name"] = "other"
    settings["pipelines"][0]["to"] = ["other"]
    assert weir.start(settings).stop().counters["outputs"]["other"]["recovered_records"] == 0
    assert path.read_bytes() == content


def test_version_1_still_drains(rig):
    """Weir left it of 12 made-up records: a third each from two exporters with a rate each, then
    a third from the first with its template redefined."""
    shutil.copytree(FIXTURE, rig.directory)
    rig.source.sent = 12
    rig.source.loop.exporter = Exporter(domain=9)
    result = rig.recover()
    out = result.confirm(rig.collector.stream)
    assert (numbers(out), result.output["recovered_records"], result.losses) == (upto(13), 12, {})
    assert [out.origin_of(each) for each in out.flows[:12]] == [
        (f"198.51.100.{n}", 50000, n) for n in (1, 2, 1) for _ in range(4)]
    assert {(each.domain, each["samplerRandomInterval"]) for each in out.options} == {
        (1, 100), (2, 200)}

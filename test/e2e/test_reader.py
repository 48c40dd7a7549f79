"""File inputs: globs, standard input, compression, progress, time ranges and pace."""

import fcntl
import os
import re
import select
import signal
import termios
import time
from pathlib import Path

import pytest

from support import config, sampled
from support.archives import PROGRAMS, compress
from support.capture import pcap, pcapng
from support.decoder import bag
from support.ipfix import EPOCH, Exporter, Template
from support.runner import PATIENCE
from support.traffic import SMALL, random_traffic, small
from support.wrapped import finish, launch, redirected


def ipfix_file(datagrams):
    return b"".join(datagram.payload for datagram in datagrams)


FORMATS = {"IPFIX": ipfix_file, "pcap": pcap, "pcapng": pcapng}


def at(*seconds, exporter=None):
    """A record at each of these times after 22:14:00, with that time as its octets."""
    exporter = exporter or Exporter()
    return [exporter.send(SMALL, *small(each), time=EPOCH + each) for each in seconds]


def clock(second):
    return time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(EPOCH + second))


def octets(result):
    return result.file().column("octetDeltaCount")


@pytest.mark.parametrize("pattern, expected", [
    ("a/*", [1, 2, 3]), ("a/?.flows", [1, 2]), ("a/[2-9]*", [2, 3]), ("*/1.flows", [1, 4])])
def test_a_glob_is_read_by_name(weir, pattern, expected):
    weir.write("b/1.flows", ipfix_file(at(4)))
    weir.write("a/2.flows", compress("zstd", ipfix_file(at(2))))
    weir.write("a/30.flows", pcapng(at(3)))
    weir.write("a/1.flows", pcap(at(1)))
    result = weir.run(config.simple(f"file:{pattern}"))
    assert (octets(result), result.losses) == (expected, {})


def test_a_file_whose_name_looks_like_a_glob(weir):
    weir.write("in[1]", pcap(at(1)))
    weir.write("in1", pcap(at(2)))
    assert octets(weir.run(config.simple("file:in[1]"))) == [1]


def test_a_glob_that_matches_nothing_spares_the_existing_output(weir):
    existing = weir.write("out.ipfix", b"precious")
    assert "*.pcap" in weir.refuse(config.simple("file:*.pcap"), status=1)
    assert existing.read_bytes() == b"precious"


def test_a_glob_may_match_more_files_than_can_be_open(weir, cleanup):
    for n in range(300):
        weir.write(f"in/{n:03}", ipfix_file(at(n)))
    result = finish(launch(weir, cleanup, ["prlimit", "--nofile=100"], config.simple("file:in/*")))
    assert (sorted(octets(result)), result.losses) == (list(range(300)), {})


def test_each_ipfix_file_is_a_session(weir, lcores):
    """All have domain 1 and template 256."""
    for n, field in enumerate(["vlanId", "sourceTransportPort", "vlanId"]):
        exporter = Exporter()
        weir.write(f"in/{n}", ipfix_file([
            sampled.options(exporter, observationDomainId=1, originalObservationDomainId=1,
                            originalExporterIPv4Address=f"10.0.0.{n}"),
            *([sampled.domain_rate(exporter, 10)] if n == 0 else []),
            sampled.flow(exporter, n, **{field: 7})]))
    result = weir.run(config.simple("file:in/*"), lcores)
    assert {each["flowId"]: (each["@exporter"], "vlanId" in each)
            for each in weir.dump("out.ipfix") if "flowId" in each} == {
        0: ("10.0.0.0", True), 1: ("10.0.0.1", False), 2: ("10.0.0.2", True)}
    assert (len(result.file().flows), result.losses) == (3, {})
    relayed = (weir.directory / "out.ipfix").read_bytes()
    summed = weir.run(config.simple("file:in/*", steps=sampled.BY_FLOW), lcores).file()
    assert sampled.rates_in(summed) == {0: 10, 1: 1, 2: 1}
    assert sampled.rates(weir, relayed) == {0: 10, 1: 1, 2: 1}, "for the next collector"


@pytest.mark.parametrize("kind, expected, losses", [
    ("IPFIX", [1], {"inputs.in.sets_without_template": 1}), ("pcap", [1, 2], {})])
def test_only_the_sessions_of_captures_run_on(weir, kind, expected, losses):
    for n, datagram in enumerate(at(1, 2)):
        weir.write(f"in/{n}", FORMATS[kind]([datagram]))
    result = weir.run(config.simple("file:in/*"))
    assert (octets(result), result.losses) == (expected, losses)


def test_data_does_not_wait_for_the_template_of_another_file(weir):
    other = Template(SMALL.id, "destinationIPv4Address", "packetDeltaCount", "octetDeltaCount")
    weir.write("in/1", ipfix_file([Exporter().send_bare(SMALL, *small(1))]))
    weir.write("in/2", ipfix_file([Exporter().send(other, ("10.0.0.2", 1, 2))]))
    result = weir.run(config.simple("file:in/*"))
    assert (octets(result), result.losses) == ([2], {"inputs.in.sets_without_template": 1})


@pytest.mark.parametrize("program", PROGRAMS.values())
@pytest.mark.parametrize("kind", FORMATS)
def test_compression_is_recognised_by_content(weir, kind, program):
    """There are two frames, which part within a message."""
    traffic, flows = random_traffic(1500, exporters=[Exporter()])
    plain = FORMATS[kind](traffic)
    result = weir.replay(compress(program, plain[:1001]) + compress(program, plain[1001:]))
    assert (bag(result.file().flows), result.losses) == (bag(flows), {})
    dumped = weir.dump("input")
    assert len(dumped) == len(flows) and dumped == weir.dump(weir.write("plain", plain))


@pytest.mark.parametrize("kind, program", [
    ("IPFIX", None), ("pcap", None), ("pcapng", None), ("IPFIX", "zstd"), ("pcap", "gzip"),
    ("pcapng", "bzip2")])
def test_standard_input_may_be_a_pipe(weir, cleanup, kind, program):
    traffic, flows = random_traffic(1500, exporters=[Exporter()])
    plain = FORMATS[kind](traffic)
    weir.write("input", compress(program, plain) if program else plain)
    result = finish(launch(weir, cleanup, redirected("< <(cat input)"), config.simple("file:-")))
    assert (bag(result.file().flows), result.losses) == (bag(flows), {})


class Pipe:
    """Weir's standard input, which stays open until the test closes it."""

    def __init__(self, weir, cleanup):
        os.mkfifo(weir.directory / "pipe")
        self.end = cleanup.enter_context(open(weir.directory / "pipe", "r+b", buffering=0))
        self.running = launch(weir, cleanup, redirected("< pipe"), config.simple("file:-"))

    def feed(self, octets):
        self.end.write(octets)
        self.running.wait_until(
            lambda: not any(fcntl.ioctl(self.end, termios.FIONREAD, bytes(4))), "Weir to read")


@pytest.mark.parametrize("kind", ["IPFIX", "pcap"])
def test_standard_input_may_trickle(weir, cleanup, kind):
    pipe, whole = Pipe(weir, cleanup), compress("gzip", FORMATS[kind](at(1, 2)))
    for piece in (whole[:1], whole[1:3], whole[3:20], whole[20:-1], whole[-1:]):
        pipe.feed(piece)
    pipe.end.close()
    result = finish(pipe.running)
    assert (octets(result), result.losses) == ([1, 2], {})


@pytest.mark.parametrize("kind", FORMATS)
def test_sigterm_while_standard_input_is_silent_keeps_what_has_come(weir, cleanup, kind):
    pipe = Pipe(weir, cleanup)
    pipe.feed(FORMATS[kind](at(1, 2, 3)))
    pipe.running.wait_until((weir.directory / "out.ipfix").exists, "the run to start")
    result = pipe.running.stop()
    assert (octets(result), result.losses) == ([1, 2, 3], {})


def test_sigterm_before_standard_input_has_said_anything(weir, cleanup):
    running = Pipe(weir, cleanup).running
    state = Path(f"/proc/{running.process.pid}/status")
    running.wait_until(lambda: re.match(r"Name:\t(?!bash).*State:\tS", state.read_text(), re.S),
                       "Weir to wait")
    running.process.terminate()
    assert running.process.wait(PATIENCE) in (0, -signal.SIGTERM)


def test_a_terminal_shows_the_progress(weir, cleanup):
    screen, terminal = os.openpty()
    for descriptor in (screen, terminal):
        cleanup.callback(os.close, descriptor)
    weir.write("input", pcap(at(0, 1, 3600)))
    running = launch(weir, cleanup, redirected(f"2> {os.ttyname(terminal)}"),
                     config.simple(input={"pace": 1}))
    shown = bytearray()

    def shows_a_percentage():
        if select.select([screen], [], [], 0)[0]:
            shown.extend(os.read(screen, 4096))
        return re.search(rb"\d ?%", shown)

    running.wait_until(shows_a_percentage, "the progress")
    result = running.stop()
    assert b"\r" in shown and "%" not in result.stdout
    assert 3600 not in octets(result)


@pytest.mark.parametrize("kind", ["IPFIX", "pcap"])
@pytest.mark.parametrize("limits, expected, early", [
    ({"start": 20}, [20, 30, 40], 2), ({"end": 20}, [0, 10], 0),
    ({"start": 11, "end": 31}, [20, 30], 2), ({"start": 41}, [], 5), ({"end": 0}, [], 0)])
def test_a_range_of_time(weir, kind, limits, expected, early):
    result = weir.replay(FORMATS[kind](at(0, 10, 20, 30, 40)),
                         input={name: clock(second) for name, second in limits.items()})
    assert (octets(result), result.input["out_of_range"], result.losses) == (expected, early, {})


def test_a_capture_is_cut_by_its_own_times(weir):
    traffic = [each._replace(time=each.time + 100) for each in at(0, 10, 20)]
    assert octets(weir.replay(traffic, input={"start": clock(110), "end": clock(120)})) == [10]


def test_messages_before_the_start_give_templates_and_rates(weir, lcores):
    exporter = Exporter()
    traffic = [sampled.domain_rate(exporter, 10), sampled.flow(exporter, 1),
               sampled.flow(exporter, 2)._replace(time=EPOCH + 60)]
    weir.replay(traffic, lcores=lcores, input={"start": clock(30)})
    assert sampled.rates_in(weir.relay_again(sampled.BY_FLOW).file()) == {2: 10}


def test_reading_stops_at_the_end(weir):
    weir.write("in/1", ipfix_file(at(0, 10, 20, 21, 22)) + b"damage")
    weir.write("in/2", ipfix_file(at(30))[:-1])
    result = weir.run(config.simple("file:in/*", input={"end": clock(15)}))
    assert (octets(result), result.losses) == ([0, 10], {})
    assert "1 of its files are assumed to be later" in result.stderr


def test_a_message_out_of_order_is_judged_by_its_own_time(weir):
    result = weir.replay(ipfix_file(at(10, 11, 1, 12, 30, 13)),
                         input={"start": clock(5), "end": clock(20)})
    assert octets(result) in ([10, 11, 12], [10, 11, 12, 13])


YEAR = 365 * 86400


def far_ahead(count, arrival=0):
    """Their times count from the Export Time, so Weir keeps that."""
    relative = Template(256, "flowStartDeltaMicroseconds", "packetDeltaCount")
    exporter = Exporter("198.51.100.66", domain=66)
    return [exporter.send(relative, (5, 1), time=EPOCH + YEAR)._replace(time=EPOCH + arrival)
            for _ in range(count)]


def dated(result):
    """The octets of the good flows, each with the clock of the replay at its export."""
    return [(each["octetDeltaCount"], each.export_time - EPOCH) for each in result.file().flows
            if "octetDeltaCount" in each]


@pytest.mark.parametrize("count", [1, 8, 500])
def test_a_burst_from_a_clock_far_ahead_does_not_take_the_replay_along(weir, count):
    good = at(0, *[10] * count)
    weir.write("in/1", ipfix_file([good[0], *far_ahead(count), *good[1:]]))
    weir.write("in/2", ipfix_file([*far_ahead(count), *at(*[20] * count)]))
    assert dated(weir.run(config.simple("file:in/*"))) == [
        (0, 0), *[(10, 10)] * count, *[(20, 20)] * count]


@pytest.mark.parametrize("behind", [3600, EPOCH - 5000])
def test_a_clock_that_is_behind_does_not_hold_it_back(weir, behind):
    """It opens the file, and goes on after a gap."""
    good, slow, traffic = Exporter(), Exporter(domain=66), []
    seconds = [*range(0, 100, 10), *range(7000, 7100, 10)]
    for each in seconds:
        traffic += [slow.send(SMALL, time=EPOCH - behind + each),
                    *at(*[each] * 20, exporter=good)]
    assert dated(weir.replay(ipfix_file(traffic))) == [(n, n) for n in seconds for _ in range(20)]


@pytest.mark.parametrize("arrival", [30, 59], ids=["within a file", "at its end"])
def test_nor_does_one_in_weirs_own_archive(weir, arrival):
    seconds = range(0, 180, 20)
    traffic = sorted(at(*seconds) + far_ahead(1, arrival), key=lambda each: each.time)
    weir.replay(traffic, target="file:archive-%H%M", output={"rotate": "1m"})
    assert dated(weir.run(config.simple("file:archive-*"))) == [(n, n) for n in seconds]


def test_nor_does_a_time_window_with_such_a_date(weir):
    window = Template(65535, "sessionScope", "maxFlowEndMilliseconds", scope=1)
    weir.write("in/1", ipfix_file([*at(0), Exporter(domain=0).send(window, (0, 1),
                                                                   time=EPOCH + YEAR)]))
    weir.write("in/2", ipfix_file(at(10)))
    assert dated(weir.run(config.simple("file:in/*"))) == [(0, 0), (10, 10)]


def test_a_clock_that_leaps_over_the_end_does_not_end_the_search(weir):
    good = at(0, 10)
    weir.write("in/1", ipfix_file([good[0], *far_ahead(2000), good[1], *far_ahead(1)]))
    weir.write("in/2", ipfix_file(at(20, 30, 40)))
    result = weir.run(config.simple("file:in/*", input={"end": clock(35)}))
    assert (dated(result), result.losses) == ([(0, 0), (10, 10), (20, 20), (30, 30)], {})


def test_the_search_follows_the_templates_of_what_it_passes_over(weir):
    exporter, swapped = Exporter(), Template(SMALL.id, "packetDeltaCount", "octetDeltaCount")
    traffic = [*at(0, exporter=exporter),
               *(exporter.send(swapped, (7, 1), time=EPOCH + YEAR) for _ in range(3)),
               exporter.send_bare(swapped, (7, 10), time=EPOCH + 10)]
    result = weir.replay(ipfix_file(traffic), input={"end": clock(35)})
    assert (octets(result), result.input["out_of_range"], result.losses) == ([0, 10], 3, {})


def test_a_pipe_is_not_searched(weir, cleanup):
    os.mkfifo(weir.directory / "input")
    pipe = cleanup.enter_context(open(weir.directory / "input", "r+b", buffering=0))
    fcntl.fcntl(pipe, fcntl.F_SETPIPE_SZ, 1 << 20)
    pipe.write(ipfix_file([*at(0), *far_ahead(1) * 10_000]))
    assert octets(weir.run(config.simple(input={"end": clock(35)}))) == [0]


def timed(run):
    began = time.monotonic()
    return run(), time.monotonic() - began


def test_a_paced_replay_takes_its_time_and_logs_no_progress(weir):
    result, seconds = timed(lambda: weir.replay(at(0, 30, 60), input={"pace": 50}))
    assert seconds >= 1.2
    assert (octets(result), result.stderr) == ([0, 30, 60], "")
    assert result.file().flows[-1].export_time == EPOCH + 60


def test_a_pace_may_be_slower_than_life(weir):
    traffic = [each._replace(time=EPOCH + n / 8) for n, each in enumerate(at(0, 1))]
    result, seconds = timed(lambda: weir.replay(traffic, input={"pace": 0.5}))
    assert seconds >= 0.25 and octets(result) == [0, 1]


def test_the_pace_begins_at_the_start(weir):
    result = weir.replay(at(0, 86400), input={"pace": 1, "start": clock(86400)})
    assert octets(result) == [86400]


def test_the_slowest_pace_holds_for_merged_inputs(weir):
    weir.write("input", pcap(at(0, 20, 40)))
    weir.write("other", pcap(at(10, 30)))
    settings = config.simple(input={"pace": 10_000})
    settings["inputs"].append({"name": "other", "url": "file:other", "pace": 100})
    settings["pipelines"][0]["from"].append("other")
    result, seconds = timed(lambda: weir.run(settings))
    assert seconds >= 0.3 and octets(result) == [0, 10, 20, 30, 40]


@pytest.mark.parametrize("url, settings, culprit", [
    ("file:input", {"start": "yesterday"}, "yesterday"),
    ("file:input", {"end": "2026-02-30T12:00:00Z"}, "02-30"),
    ("file:input", {"start": clock(9), "end": clock(1)}, "end"),
    ("file:input", {"pace": 0}, "pace"), ("file:input", {"pace": -1}, "pace"),
    ("udp://127.0.0.1:4739", {"pace": 1}, "pace")])
def test_settings_that_make_no_sense_are_refused(weir, url, settings, culprit):
    message = weir.check(config.simple(url, input=settings), status=2).stderr
    assert "weir.conf:1:" in message and culprit in message.split("weir.conf:")[1]

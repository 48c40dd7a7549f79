"""Archives: when a file ends, what it is called, and how it is compressed."""

import signal
import time
import zlib

import pytest

from support import config, live
from support.archives import PROGRAMS, archive_of, content, decode, decompress, files_in
from support.decoder import Stream, bag, split_messages
from support.ipfix import EPOCH, Exporter
from support.traffic import SMALL, random_batches, random_traffic, small


def at(*seconds):
    """A record at each of these times after 22:14:00, with that time as its octets."""
    exporter = Exporter()
    return [exporter.send(SMALL, *small(each), time=EPOCH + each) for each in seconds]


def bulky_at(*seconds):
    """The same, but each record fills a file of 1 KiB."""
    exporter = Exporter()
    return [exporter.send_values(256, {"octetDeltaCount": each, "httpRequestHost": "x" * 1024},
                                 time=EPOCH + each) for each in seconds]


def archive(weir, traffic, pattern, lcores=None, **output):
    result = weir.replay(traffic, lcores=lcores, target=f"file:archive/{pattern}", output=output)
    assert result.losses == {}
    return result


def octets_by_file(result):
    return {name: each.column("octetDeltaCount") for name, each in archive_of(result).items()}


def spread(count, step):
    """Datagrams of several exporters, `step` seconds apart, each with its flows."""
    return [(datagram._replace(time=EPOCH + n * step), flows)
            for n, (datagram, flows) in enumerate(random_batches(count))]


@pytest.mark.parametrize("kind", ["capture", "IPFIX"])
def test_a_replay_rotates_by_the_files_clock_and_skips_empty_periods(weir, kind):
    traffic = at(7, 59, 60, 119, 250, 86400)
    if kind == "IPFIX":
        traffic = b"".join(each.payload for each in traffic)
    assert octets_by_file(archive(weir, traffic, "%d-%H%M%S.ipfix", rotate="1m")) == {
        "14-221400.ipfix": [7, 59], "14-221500.ipfix": [60, 119], "14-221800.ipfix": [250],
        "15-221400.ipfix": [86400]}


def test_names_are_the_periods_start_in_utc(weir, monkeypatch):
    monkeypatch.setenv("TZ", "EAST-9")
    result = archive(weir, at(0, 60, 7200), "%Y/%m/%d/%H%M-%j-100%%.ipfix", rotate="5m")
    assert octets_by_file(result) == {"2023/11/14/2210-318-100%.ipfix": [0],
                                      "2023/11/14/2215-318-100%.ipfix": [60],
                                      "2023/11/15/0010-319-100%.ipfix": [7200]}


def test_every_record_is_in_the_file_of_its_period(weir, lcores):
    batches, expected = spread(3000, 0.5), {}
    for datagram, flows in batches:
        name = time.strftime("%H%M%S.ipfix", time.gmtime(datagram.time // 20 * 20))
        expected.setdefault(name, []).extend(flows)
    found = archive_of(
        archive(weir, [each for each, _ in batches], "%H%M%S.ipfix", lcores, rotate="20s"))
    assert list(found) == list(expected)
    for name, flows in expected.items():
        assert bag(found[name].flows) == bag(flows), name


def test_a_clock_that_steps_back_loses_nothing(weir):
    found = octets_by_file(archive(weir, at(5, 65, 6, 66, 125), "%H%M.ipfix", rotate="1m"))
    assert sorted(sum(found.values(), [])) == [5, 6, 65, 66, 125]
    assert found["2216.ipfix"] == [125]


def test_no_records_give_no_file(weir):
    assert archive_of(archive(weir, [], "%H%M.ipfix", rotate="1m")) == {}


@pytest.mark.parametrize("suffix, lcores", [("", None), (".zst", 2)])
def test_rotation_by_size_counts_octets_before_compression(weir, suffix, lcores):
    batches = spread(2000, 1)
    found = archive_of(archive(weir, [each for each, _ in batches], f"%H%M%S.ipfix{suffix}", lcores,
                               rotate_size="20KB"))
    *full, last = (sum(message.size for message in each.messages) for each in found.values())
    assert len(full) >= 4 and min(full) >= 20_000 and max(*full, last) < 24_000
    assert bag(record for each in found.values() for record in each.flows) == bag(
        flow for _, flows in batches for flow in flows)


def test_without_a_period_a_file_is_named_for_its_first_message(weir):
    result = archive(weir, bulky_at(3, 17, 61), "%H%M%S.ipfix", rotate_size="1KiB")
    assert octets_by_file(result) == {
        "221403.ipfix": [3], "221417.ipfix": [17], "221501.ipfix": [61]}


def test_files_of_one_period_sort_by_time(weir):
    seconds = [*range(12), 60, 61]
    found = octets_by_file(
        archive(weir, bulky_at(*seconds), "%H%M.ipfix.gz", rotate="1m", rotate_size="1KiB"))
    assert list(found) == ["2214.ipfix.gz", *(f"2214_{n:04}.ipfix.gz" for n in range(1, 12)),
                           "2215.ipfix.gz", "2215_0001.ipfix.gz"]
    assert list(found.values()) == [[each] for each in seconds]


@pytest.mark.parametrize("pattern, names", [
    ("%H%M.v1.ipfix", ["2214.v1.ipfix", "2214_0001.v1.ipfix", "2214_0002.v1.ipfix"]),
    ("a.d/flows", ["a.d/flows", "a.d/flows_0001", "a.d/flows_0002"])])
def test_a_name_that_is_taken_gets_a_number(weir, pattern, names):
    for second in range(3):
        archive(weir, at(second), pattern, rotate="1m")
    assert {name: decode(path).column("octetDeltaCount")
            for name, path in files_in(weir.directory / "archive").items()} == {
        name: [second] for second, name in enumerate(names)}


def test_what_a_crash_has_left_is_not_replaced(weir):
    left = weir.write("archive/2214.ipfix.part", b"precious")
    archive(weir, at(1), "%H%M.ipfix", rotate="1m")
    new, = set(files_in(left.parent).values()) - {left}
    assert left.read_bytes() == b"precious"
    assert new.suffix == ".ipfix" and decode(new).column("octetDeltaCount") == [1]


def test_a_live_archive_rotates_while_idle(weir, loop):
    folder = weir.directory / "archive"
    running = weir.start(config.simple(live.url(loop.input), "file:archive/%Y%m%d%H%M%S.ipfix",
                                       output={"rotate": "1s", "flush": "2ms"}), 2)
    periods = []
    for n in (1, 2):
        sent = time.time()
        loop.send_small(n)
        running.wait_until(lambda: len(list(folder.glob("*.ipfix"))) == n, "a finished file")
        periods.append([time.strftime("%Y%m%d%H%M%S.ipfix", time.gmtime(each))
                        for each in range(int(sent), int(time.time()))])
    found = octets_by_file(running.stop())
    assert list(found.values()) == [[1], [2]]
    assert all(name in possible for name, possible in zip(found, periods))


def test_a_file_is_a_part_until_it_is_whole(weir, loop):
    part = weir.directory / "archive/flows.ipfix.part"
    running = weir.start(config.simple(live.url(loop.input), "file:archive/flows.ipfix",
                                       output={"rotate_size": "1GB"}))
    loop.send_small(1)
    running.wait_until(lambda: part.exists() and part.stat().st_size, "the first message")
    assert list(part.parent.iterdir()) == [part]
    assert octets_by_file(running.stop()) == {"flows.ipfix": [1]}


def test_compressed_parts_can_be_read_after_a_crash(weir, loop):
    names = list(PROGRAMS.values())
    running = weir.start({
        "inputs": [{"name": "in", "url": live.url(loop.input)}],
        "outputs": [{"name": name, "url": f"file:flows{suffix}", "rotate_size": "1GB"}
                    for suffix, name in PROGRAMS.items()],
        "pipelines": [config.pipeline("main", ["in"], names)]})
    parts = [weir.directory / f"flows{suffix}.part" for suffix in PROGRAMS]
    record = SMALL.encode(*small(7))
    loop.send_small(7)
    running.wait_until(
        lambda: all(each.exists() and record in content(each, check=False) for each in parts),
        "a frame in each file")
    running.process.send_signal(signal.SIGKILL)
    running.process.wait()
    assert [decode(each).column("octetDeltaCount") for each in parts] == [[7]] * 3
    assert [each["octetDeltaCount"] for each in weir.dump(*parts) if "@options" not in each] == [
        7] * 3


@pytest.mark.parametrize("suffix", PROGRAMS)
def test_the_name_chooses_the_compression(weir, suffix):
    traffic, flows = random_traffic(2000)
    result = weir.replay(traffic, target=f"file:out.ipfix{suffix}")
    path = weir.directory / f"out.ipfix{suffix}"
    assert bag(result.confirm(decode(path)).flows) == bag(flows)
    assert path.stat().st_size < 0.7 * result.output["octets"]


@pytest.mark.parametrize("compression, name", [
    ("zstd", "out"), ("gzip", "out.zst"), ("bzip2", "out.ipfix"), ("none", "out.gz")])
def test_the_setting_overrules_the_name(weir, compression, name):
    weir.replay(at(1, 2), target=f"file:{name}", output={"compression": compression})
    octets = (weir.directory / name).read_bytes()
    plain = octets if compression == "none" else decompress(compression, octets)
    assert Stream(split_messages(plain)).column("octetDeltaCount") == [1, 2]


@pytest.mark.parametrize("suffix", PROGRAMS)
def test_a_compressed_file_without_records_is_sound(weir, suffix):
    weir.replay([], target=f"file:out{suffix}")
    assert content(weir.directory / f"out{suffix}") == b""


def test_frames_are_bounded_and_hold_whole_messages(weir):
    sent = weir.gen("-o", "input", "--records", 120_000)
    result = weir.run(config.simple(target="file:out.gz"))
    rest, sizes = (weir.directory / "out.gz").read_bytes(), []
    while rest:
        frame = zlib.decompressobj(wbits=31)
        sizes.append(sum(map(len, split_messages(frame.decompress(rest)))))
        rest = frame.unused_data
    assert result.output["records"] == sent["records"]
    assert max(sizes) < 4.5 * 2**20 < sum(sizes) == result.output["octets"]


@pytest.mark.parametrize("url, setting, value", [
    ("file:out", "rotate", "1500ms"), ("file:out", "rotate_size", 10),
    ("file:out", "compression", "lzma"),
    ("file:out", "rate_limit", "1MB"), ("udp://127.0.0.1:4739", "rotate", "1m"),
    ("tcp://127.0.0.1:4739", "compression", "zstd")])
def test_settings_that_make_no_sense_are_refused(weir, url, setting, value):
    message = weir.check(config.simple(target=url, output={setting: value}), status=2).stderr
    assert "weir.conf:2:" in message and setting in message.split("weir.conf:")[1]

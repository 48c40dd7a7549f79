"""The indexes in zstd archives let a query skip frames, and never change its answer."""

import random
import struct
import subprocess

import pytest

from support import capture, config, sampled
from support.archives import content, files_in
from support.ipfix import EPOCH, Exporter, Template
from support.paths import ROOT

FLOW = Template(256, "sourceIPv4Address", "destinationIPv6Address", "flowStartSeconds",
                "octetDeltaCount", ("paddingOctets", 1000))
COUNT = 4000  # of which about 500 fill a frame


def indexes_in(octets):
    """For each, where it starts, and where its frame starts and ends."""
    found, at = [], 0
    while (at := octets.find(b"WIX1", at + 1)) != -1:
        frame = at + struct.unpack_from("<I", octets, at - 4)[0]
        found.append((at - 8, frame, frame + struct.unpack_from("!I", octets, at + 12)[0]))
    return found


def damage(path, at):
    octets = bytearray(path.read_bytes())
    octets[at] ^= 0xFF
    path.write_bytes(octets)


@pytest.fixture
def file(weir):
    """Flow n has n octets. A rate and a second exporter appear halfway."""
    early, late = Exporter(), Exporter("198.51.100.2")
    traffic = [(early if n < COUNT // 2 else late).send(
        FLOW, (f"10.0.{n // 256}.{n % 256}", f"2001:db8::{n:x}", EPOCH + n, n, bytes(1000)))
        for n in range(COUNT)]
    traffic.insert(COUNT // 2 + 700, sampled.domain_rate(late, 10))
    packet = capture.ip_packet(capture.Datagram(b"x", ("10.9.9.9", 5), ("10.8.8.8", 53), EPOCH))
    traffic.insert(1200, Exporter("198.51.100.3").send_values(
        256, {"ipHeaderPacketSection": packet}))
    weir.replay(traffic, target="file:archive/%H.ipfix.zst", output={"rotate": "1h"})
    path, = files_in(weir.directory / "archive").values()
    assert len(indexes_in(path.read_bytes())) >= 6
    return path


def answer(weir, path, *options):
    result = weir.command("query", path, *options, "--format", "csv")
    assert "damaged" not in result.stderr
    return result.stdout.splitlines()[1:]


def test_the_answers_are_those_of_the_file_without_indexes(weir, file):
    weir.write("plain", content(file))
    for condition in ("host == 10.0.15.159", "src in 10.0.7.200/30 or dst == 2001:db8::1",
                      "host == 10.0.3.3 or bytes == 3000", "host != 10.0.0.1 and bytes > 3990",
                      "destinationIPv6Address == 2001:db8::f00", "host == 10.8.8.8",
                      "exporter == 198.51.100.2 and host in [10.0.1.1, 10.0.9.9]"):
        options = "--filter", condition, "--by", "exporter,src"
        assert answer(weir, file, *options) == answer(weir, "plain", *options) != []


@pytest.mark.parametrize("options", [("--filter", "host == 10.0.15.159"),
                                     ("--from", EPOCH + COUNT - 1)], ids=["host", "time"])
def test_a_skipped_frame_is_not_read_but_its_context_is(weir, file, options):
    for _, start, end in indexes_in(file.read_bytes())[:-1]:
        damage(file, (start + end) // 2)
    assert answer(weir, file, *options, "--by", "exporter", "--sum", "bytes") == [
        f"198.51.100.2,{10 * (COUNT - 1)}"]
    assert "damaged" in weir.command("query", file, status=1).stderr


def test_a_damaged_index_is_not_believed(weir, file):
    for start, _, _ in indexes_in(file.read_bytes()):
        damage(file, start + 24)  # its earliest time
    assert len(answer(weir, file, "--to", EPOCH + COUNT, "--filter", "has bytes")) == COUNT + 1


def test_a_file_that_ends_in_a_skipped_frame_is_damaged(weir, file):
    file.write_bytes(file.read_bytes()[:indexes_in(file.read_bytes())[3][2] - 5])
    result = weir.command("query", file, "--filter", "host == 10.0.0.1", status=1)
    assert "10.0.0.1" in result.stdout and "cut short" in result.stderr


@pytest.mark.slow
def test_a_large_file_is_read_in_stretches(weir):
    totals = weir.gen("-o", "input", "--records", 600_000, "--exporters", 200)
    weir.run(config.simple(target="file:archive/%H.ipfix.zst", output={"rotate": "1h"}))
    path, = files_in(weir.directory / "archive").values()
    assert path.stat().st_size > 16 << 20
    subprocess.run(["zstd", "-qd", path, "-o", weir.directory / "plain"], check=True)
    assert answer(weir, path, "--sum", "flows,bytes,packets") == [
        ",".join(str(totals[each]) for each in ("records", "octets", "packets"))]
    for options in ("--by", "exporter"), ("--filter", "dport == 53", "--columns", "src,bytes"):
        assert answer(weir, path, *options) == answer(weir, "plain", *options)


@pytest.mark.slow
def test_a_total_counter_counts_once_across_stretches(weir):
    exporter, noise, traffic = Exporter(), Template(257, ("paddingOctets", 60000)), []
    for n in range(1, 301):
        traffic += [exporter.send(noise, (random.Random(n).randbytes(60000),)),
                    exporter.send_values(256, {"sourceIPv4Address": "10.0.0.9",
                                               "octetTotalCount": n})]
    weir.replay(traffic, target="file:archive/%H.ipfix.zst",
                output={"rotate": "1h", "origin": "none"})
    path, = files_in(weir.directory / "archive").values()
    assert path.stat().st_size > 16 << 20
    assert answer(weir, path, "--sum", "bytes") == ["300"]


def test_an_archive_with_indexes_of_version_1_still_opens_and_skips(weir):
    """It has 2,000 flows like those of `file`, from one exporter and without a rate."""
    file = weir.write("old.zst", (ROOT / "test/e2e/fixtures/index-v1.ipfix.zst").read_bytes())
    assert answer(weir, file, "--sum", "flows,bytes") == [f"2000,{sum(range(2000))}"]
    for _, start, end in indexes_in(file.read_bytes())[:-1]:
        damage(file, (start + end) // 2)
    for options in ("--filter", "host == 10.0.7.206"), ("--from", EPOCH + 1998):
        assert answer(weir, file, *options, "--columns", "bytes")[0] == "1998"

"""What is read of damaged files, and how the rest is counted."""

import json
import random

import pytest

from support import config
from support.archives import PROGRAMS, compress
from support.capture import pcap, pcapng
from support.ipfix import Exporter
from support.traffic import SMALL, small
from support.wrapped import finish, launch, redirected

pytestmark = pytest.mark.every_case


def datagrams(count):
    exporter = Exporter()
    return [exporter.send(SMALL, *small(1000 + n)) for n in range(count)]


def numbers(result):
    return [each - 1000 for each in result.file().column("octetDeltaCount")]


MESSAGES = [each.payload for each in datagrams(7)]
VICTIM = MESSAGES[3]
NOISE = random.Random(1).randbytes(3000).replace(b"\0\x0a", b"\1\1")
IN_ITS_PLACE = {
    "another version": b"\0\x0b" + VICTIM[2:],
    "a length below a header's": b"\0\x0a\0\x0f" + VICTIM[4:],
    "a length of 0": b"\0\x0a\0\0" + VICTIM[4:],
    "a length beyond the file": b"\0\x0a\xff\xf0" + VICTIM[4:],
    "a lost beginning": VICTIM[9:],
    "one octet": b"\0",
    "noise": NOISE,
    "a header that leads nowhere": b"?" + VICTIM[:20] + NOISE,
    "a hole of megabytes": bytes(5_000_001),
}


def damaged(kind):
    return b"".join([*MESSAGES[:3], IN_ITS_PLACE[kind], *MESSAGES[4:]])


@pytest.mark.parametrize("kind", IN_ITS_PLACE)
def test_reading_resumes_after_damage(weir, kind):
    result = weir.replay(damaged(kind))
    assert numbers(result) == [0, 1, 2, 4, 5, 6]
    assert result.input["skipped_octets"] == len(IN_ITS_PLACE[kind])
    assert result.losses["inputs.in.damaged_files"] == 1
    assert "input' is damaged" in result.stderr


@pytest.mark.parametrize("program", [None, "zstd"])
def test_reading_resumes_in_a_pipe_too(weir, cleanup, program):
    plain = damaged("noise")
    weir.write("input", compress(program, plain) if program else plain)
    result = finish(launch(weir, cleanup, redirected("< <(cat input)"), config.simple("file:-")))
    assert (numbers(result), result.input["skipped_octets"]) == ([0, 1, 2, 4, 5, 6], len(NOISE))


@pytest.mark.parametrize("victim",
                         [VICTIM[:-9], VICTIM[:3] + bytes([len(VICTIM) + 9]) + VICTIM[4:]],
                         ids=["a lost end", "a length that is a little too large"])
def test_a_message_that_overlaps_the_next_costs_at_most_both(weir, victim):
    result = weir.replay(b"".join([*MESSAGES[:3], victim, *MESSAGES[4:]]))
    found = numbers(result)
    assert found[:3] == [0, 1, 2] and found[-2:] == [5, 6] and len(found) < 7
    assert result.losses["inputs.in.damaged_files"] == 1 and result.input["skipped_octets"] > 0


def test_the_last_message_leads_to_the_end_of_the_file(weir):
    result = weir.replay(MESSAGES[0] + NOISE + MESSAGES[1])
    assert (numbers(result), result.input["skipped_octets"]) == ([0, 1], len(NOISE))


def test_a_file_that_is_damaged_thrice_counts_once(weir):
    result = weir.replay(NOISE.join([MESSAGES[0], b"".join(MESSAGES[1:4]), b"".join(MESSAGES[4:]),
                                     b""]))
    assert numbers(result) == list(range(7))
    assert (result.input["damaged_files"], result.input["skipped_octets"]) == (1, 3 * len(NOISE))


def test_dump_resumes_too_and_fails(weir):
    result = weir.command("dump", weir.write("input", damaged("noise")), status=1)
    assert [json.loads(line)["octetDeltaCount"] - 1000 for line in result.stdout.splitlines()] == [
        0, 1, 2, 4, 5, 6]
    assert "input' is damaged" in result.stderr


def spoil(frame):
    return frame[:4] + b"\xff" * (len(frame) - 4)


@pytest.mark.parametrize("harm", [lambda frame: frame[:12], spoil], ids=["cut", "spoilt"])
@pytest.mark.parametrize("kind", ["IPFIX", "pcap"])
@pytest.mark.parametrize("program", PROGRAMS.values())
def test_a_compressed_file_is_read_up_to_its_damage(weir, program, kind, harm):
    """Its first frame ends with a message, so only the compression shows the damage."""
    first, whole = ((b"".join(MESSAGES[:count]) if kind == "IPFIX" else pcap(datagrams(count)))
                    for count in (3, 7))
    weir.write("in/1", compress(program, first) + harm(compress(program, whole[len(first):])))
    weir.write("in/2", Exporter().send(SMALL, *small(1009)).payload)
    result = weir.run(config.simple("file:in/*"))
    assert (numbers(result), result.losses["inputs.in.damaged_files"]) == ([0, 1, 2, 9], 1)
    assert "in/1' is damaged" in result.stderr
    assert len(weir.command("dump", "in/1", status=1).stdout.splitlines()) == 3


@pytest.mark.parametrize("program", ["zstd", "gzip"])
def test_a_frame_that_is_cut_gives_its_beginning(weir, program):
    whole = compress(program, b"".join(each.payload for each in datagrams(12_000)))
    result = weir.replay(whole[:len(whole) * 2 // 3])
    found = numbers(result)
    assert len(found) > 3000 and found == list(range(len(found)))
    assert result.losses["inputs.in.damaged_files"] == 1


@pytest.mark.parametrize("container, length_at", [(pcap, 8), (pcapng, 4)])
def test_a_capture_is_read_up_to_its_damage(weir, container, length_at):
    whole, at = container(datagrams(7)), len(container(datagrams(3))) + length_at
    result = weir.replay(whole[:at] + b"\xff" * 4 + whole[at + 4:])
    assert (numbers(result), result.losses) == ([0, 1, 2], {"inputs.in.damaged_files": 1})


@pytest.mark.parametrize("place", ["0", "2"], ids=["first", "later"])
@pytest.mark.parametrize("make", [
    lambda path: path.write_text("This is no capture, only text.\n"),
    lambda path: path.symlink_to("absent")], ids=["text", "a dangling link"])
def test_a_file_of_a_glob_that_cannot_be_opened_is_passed_over(weir, make, place):
    for n in (1, 3):
        weir.write(f"in/{n}", Exporter().send(SMALL, *small(1000 + n)).payload)
    make(weir.directory / "in" / place)
    result = weir.run(config.simple("file:in/*"))
    assert (numbers(result), result.losses) == ([1, 3], {"inputs.in.damaged_files": 1})
    assert f"in/{place}'" in result.stderr

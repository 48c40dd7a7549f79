"""Capture formats, damaged files and outputs that cannot be written."""

import subprocess
from functools import partial

import pytest

from support import capture, config
from support.capture import pcap, pcapng
from support.decoder import Stream, bag
from support.ipfix import EPOCH, Exporter
from support.traffic import SMALL, random_traffic, small


def by_editcap(*options):
    """A pcap as Wireshark's tool writes it again."""
    return lambda datagrams: subprocess.run(
        ["editcap", *options, "-", "-"], input=pcap(datagrams, nanoseconds=True),
        capture_output=True, check=True).stdout


def ipfix_file(datagrams):
    return b"".join(datagram.payload for datagram in datagrams)


def cooked(datagram):
    return b"\0\0\0\1\0\6" + bytes(8) + b"\x08\0" + capture.ip_packet(datagram)


FORMATS = {
    "pcap": pcap,
    "big-endian": partial(pcap, order=">"),
    "nanosecond": partial(pcap, nanoseconds=True),
    "big-endian nanosecond": partial(pcap, order=">", nanoseconds=True),
    "pcapng": pcapng,
    "big-endian pcapng": partial(pcapng, order=">"),
    "nanosecond pcapng with a comment": by_editcap("-F", "pcapng", "-a", "2:noted"),
    "pcapng files joined": lambda datagrams: pcapng(datagrams[:1]) + pcapng(datagrams[1:]),
    "VLAN tags": partial(pcap, framing=partial(capture.frame, vlans=(10, 20))),
    "frame check sequence": partial(pcap, framing=lambda each: capture.frame(each) + b"\xaa" * 4),
    "raw IP": partial(pcap, link_type=101, framing=capture.ip_packet),
    "loopback": partial(pcap, link_type=0,
                        framing=lambda each: b"\2\0\0\0" + capture.ip_packet(each)),
    "Linux cooked": partial(pcap, link_type=113, framing=cooked),
    "IPFIX": ipfix_file,
}


def three_datagrams():
    exporter = Exporter()
    return [exporter.send(SMALL, *small(n), time=EPOCH + 10.9 * n) for n in range(3)]


@pytest.mark.parametrize("kind", FORMATS)
def test_each_format_gives_its_records_at_its_times(weir, kind):
    result = weir.replay(FORMATS[kind](three_datagrams()))
    out = result.file()
    assert out.column("octetDeltaCount") == [0, 1, 2]
    assert out.flows[-1].export_time == EPOCH + 21
    assert result.losses == {}


@pytest.mark.parametrize("kind", ["pcap", "pcapng", "IPFIX"])
def test_a_truncated_file_gives_what_it_has_and_warns(weir, kind):
    result = weir.replay(FORMATS[kind](three_datagrams())[:-9])
    assert result.file().column("octetDeltaCount") == [0, 1]
    rest = {"inputs.in.skipped_octets": len(three_datagrams()[2].payload) - 9}
    assert result.losses == {"inputs.in.damaged_files": 1, **(rest if kind == "IPFIX" else {})}
    assert "input' is damaged or cut short" in result.stderr


@pytest.mark.parametrize("kind", ["pcap", "pcapng"])
def test_a_short_snap_length_is_named_once(weir, kind):
    exporter = Exporter()
    result = weir.replay(by_editcap("-F", kind, "-s", "200")(
        [exporter.send(SMALL, *small(*octets)) for octets in ([1], [2] * 50, [3] * 50, [4])]))
    assert result.file().column("octetDeltaCount") == [1, 4]
    assert result.losses["inputs.in.truncated_frames"] == 2
    assert result.stderr.count("input' was captured with a snap length of 200 octets") == 1


def test_a_pcapng_of_two_link_types_is_read_up_to_the_second(weir):
    raw_ip = bytearray(pcapng([]))
    raw_ip[36] = 101
    result = weir.replay(pcapng(three_datagrams()) + raw_ip)
    assert result.file().column("octetDeltaCount") == [0, 1, 2]
    assert result.losses == {"inputs.in.damaged_files": 1} and "interface" in result.stderr


def test_frames_without_a_whole_datagram_are_counted(weir):
    first, second, _ = map(capture.frame, three_datagrams())
    result = weir.replay([
        first, second[:-5], second[:20] + b"\x20\0" + second[22:],
        second[:14] + b"\x41" + second[15:], second[:23] + b"\6" + second[24:],
        second[:12] + b"\x08\x06" + bytes(28)])
    assert result.file().column("octetDeltaCount") == [0]
    assert result.losses == {"inputs.in.truncated_frames": 1, "inputs.in.dropped_fragments": 1,
                             "inputs.in.malformed_frames": 1}
    assert (result.input["frames"], result.input["other_frames"]) == (6, 2)


def test_a_capture_is_read_on_every_port_with_checksums_unchecked(weir):
    frame = capture.frame(Exporter(to=("203.0.113.9", 9)).send(SMALL, *small(1)))
    out = weir.replay([frame[:40] + b"\x12\x34" + frame[42:]]).file()
    assert out.column("octetDeltaCount") == [1]


def test_a_capture_without_packets_gives_an_empty_file(weir):
    assert weir.replay([]).file().messages == []


def test_weir_reads_its_own_output(weir):
    datagrams, flows = random_traffic(2000)
    weir.replay(datagrams)
    result = weir.replay((weir.directory / "out.ipfix").read_bytes())
    assert bag(result.file().flows) == bag(flows)
    assert result.losses == {}


@pytest.mark.parametrize("content", [None, b"This is no capture, only text.\n"])
def test_an_unreadable_input_spares_the_existing_output(weir, content):
    if content:
        weir.write("input", content)
    existing = weir.write("out.ipfix", b"precious")
    assert "input'" in weir.refuse(config.simple(), status=1)
    assert existing.read_bytes() == b"precious"


def test_a_replay_replaces_its_one_file(weir):
    weir.write("out.ipfix", bytes(10_000))
    assert weir.replay(three_datagrams()).file().column("octetDeltaCount") == [0, 1, 2]
    assert [path.name for path in weir.directory.glob("out*")] == ["out.ipfix"]


def test_without_rotation_a_path_is_no_pattern(weir):
    result = weir.replay(three_datagrams(), target="file:%H.ipfix")
    assert len(result.confirm(Stream.from_file(weir.directory / "%H.ipfix")).flows) == 3


def test_an_output_in_no_directory(weir):
    weir.write("input", pcap([]))
    message = weir.refuse(config.simple(target="file:absent/out.ipfix"), status=1)
    assert "absent/out.ipfix" in message and "No such file or directory" in message


@pytest.mark.parametrize("count", [1, 5000])
def test_a_full_disk_fails_counts_its_loss_and_spares_other_outputs(weir, count):
    datagrams, flows = random_traffic(count)
    weir.write("input", pcap(datagrams))
    settings = config.simple(target="file:/dev/full")
    settings["outputs"].append(config.file_link("other"))
    settings["pipelines"][0]["to"].append("other")
    result = weir.run(settings, status=1)
    assert "No space left on device" in result.stderr
    assert result.output["records"] == 0 and result.output["write_errors"] > 0
    assert result.losses["outputs.out.dropped_records"] == count
    assert bag(result.file("other").flows) == bag(flows)


def test_many_small_files_take_little_memory(weir, capped):
    for number in range(1500):
        weir.write(f"in/{number:04}.ipfix", Exporter().send(SMALL, *small(number)).payload)
    assert weir.run(config.simple("file:in/*.ipfix")).output["records"] == 1500

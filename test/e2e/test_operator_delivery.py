"""Faults of delivery that operators have reported of other flow tools, each by its symptom."""

import signal
import subprocess
from pathlib import Path

from support import capture, config, live
from support.decoder import Stream
from support.ipfix import Exporter, Template
from support.outages import (BATCH, KEYS, NARROW, NUMBERED, OVERFLOW, STREAM, GappedStream, Source,
                             TcpCollector, finish, numbered, numbers, rates, reordered, upto)
from support.runner import wait_for


def socket_state(endpoint):
    """The octets that wait at a UDP port of 127.0.0.1, and the datagrams that it has dropped."""
    def read():
        rows = map(str.split, Path("/proc/net/udp").read_text().splitlines())
        return [(int(row[4].split(":")[1], 16), int(row[-1])) for row in rows
                if row[1] == f"0100007F:{endpoint[1]:04X}"]

    return wait_for(read, "the socket")[0]


def test_totals_that_fall_short_are_explained_by_kernel_drops(weir, loop):
    bulky, sent = Template(256, "flowId", ("interfaceDescription", 60000)), 0
    running = weir.start(config.simple(live.url(loop.input), steps=[
        config.aggregate(["flowId"], ["deltaFlowCount"], interval="none")]))
    running.process.send_signal(signal.SIGSTOP)
    while not socket_state(loop.input)[1]:
        assert sent < 3000, "the buffer is far larger than Weir asks for"
        for sent in range(sent + 1, sent + 51):
            loop.send(loop.exporter.send(bulky, (sent, "." * 60000)))
    running.process.send_signal(signal.SIGCONT)
    wait_for(lambda: socket_state(loop.input)[0] == 0, "Weir to catch up")
    loop.send(loop.exporter.send(bulky, (sent + 1, "." * 60000)))
    dropped = socket_state(loop.input)[1]
    result = running.stop()
    found = result.file().column("flowId")
    assert len(set(found)) + dropped == len(found) + dropped == sent + 1
    assert result.losses["inputs.in.kernel_drops"] == result.input["missed_records"] == dropped


def test_nothing_is_lost_while_files_rotate(weir, cleanup):
    source, archive = Source(cleanup), weir.directory / "archive"
    running = weir.start(source.settings("file:archive/%Y%m%d-%H%M%S.ipfix", output={
        "rotate": "1s", "rotate_size": "100KiB", "flush": "2ms"}))
    source.send_rate(100)
    source.send(OVERFLOW)
    wait_for(lambda: source.send(10) and len(
        {path.name[:15] for path in archive.glob("*.ipfix")}) > 1, "a second period")
    result = running.stop()
    files = [Stream.from_file(path) for path in sorted(archive.iterdir())]
    assert (numbers(*files), result.losses) == (upto(source.sent), {})
    assert len(files) == result.output["files"] > 5 and not list(archive.glob("*.part"))
    assert all(rates(each) == [100] for each in files if each.flows)


def test_an_overloaded_collector_can_decode_all_that_it_gets(weir, cleanup):
    """Templates keep coming while it is behind, and are used again after it has reconnected."""
    source, collector = Source(cleanup), cleanup.enter_context(TcpCollector(GappedStream))
    templates = [reordered(n) if n % 2 else Template(n, *NUMBERED.fields) for n in range(300, 320)]
    running = weir.start(source.to(collector.listen(NARROW)))
    collector.accept()
    for template in templates:
        source.send(BATCH, template)
    for is_last in (False, True):
        source.send_until_one_reaches(collector)
        again = [source.send(1, template)[0] for template in templates]
        collector.wait_for_number(again[-1])
        assert numbers(collector.streams[-1])[-len(again):] == again
        if not is_last:
            collector.die()
            collector.listen()
    result = finish(running, collector)
    dropped = result.output["dropped_records"]
    assert len(set(collector.numbers)) == collector.count == source.sent - dropped
    assert [each.gaps[1] for each in collector.streams] == [dropped, 0] and dropped > 0


def test_copies_keep_their_ipv6_source_and_have_a_valid_checksum(weir, namespace, cleanup):
    """Of odd and even lengths, on a link without offloading, where checksums are filled in."""
    host, remote, addresses = namespace(), namespace(), ["2001:db8::2", "2001:db8:ffff:ffff::3"]
    template = Template(256, "flowId", "interfaceName")
    host.connect("eth0", remote, "eth0", capture.COLLECTOR_MAC)
    host.ip(*(f"address add {each}/128 dev lo nodad" for each in addresses),
            "address add 2001:db8:1::100/64 dev eth0 nodad",
            f"neighbor add 2001:db8:1::200 lladdr {capture.COLLECTOR_MAC} dev eth0")
    remote.ip("address add 2001:db8:1::200/64 dev eth0 nodad")
    with remote.entered():
        collector = cleanup.enter_context(live.Collector(live.udp_socket("2001:db8:1::200")))
        tap = cleanup.enter_context(live.Tap("eth0"))
    with host.entered():
        subprocess.run("ethtool --offload eth0 tx off".split(), capture_output=True, check=True)
        senders = [cleanup.enter_context(live.udp_socket(each)) for each in addresses]
        running = weir.start(config.simple(live.url(("::1", 4739)), collector.url,
                                           output={"origin": "spoof", "flush": "2ms"}))
    exporters = [Exporter(domain=1), Exporter(domain=2)]
    for n in range(8):
        datagram = exporters[n % 2].send(template, (n, "x" * (n // 2)))
        senders[n % 2].sendto(datagram.payload, ("::1", 4739))
        collector.wait_for_flows(n + 1)
    out = running.stop().confirm(collector.drain())
    assert out.column("flowId") == upto(8)
    assert [sender[0] for (_, sender), message in zip(collector.datagrams, out.messages)
            for each in message.records if "flowId" in each] == addresses * 4
    assert tap.wait_for_flows(8).column("flowId") == upto(8)
    for frame in tap.frames:
        assert frame[14 + 40:] == capture.ip_packet(capture.parse_frame(frame))[40:]


def test_replicas_behind_a_balancer_do_not_lack_templates(weir, cleanup):
    """The router sends its template and rate once, before the last replica is there."""
    source = Source(cleanup)
    replicas = {name: cleanup.enter_context(TcpCollector()) for name in "abc"}
    a, b, c = replicas.values()
    settings = source.to(a)
    settings["outputs"][:1] = [
        *({"name": name, "url": each.url, **STREAM} for name, each in replicas.items()),
        {"name": "out", "group": "balance", "members": list(replicas), "by": ["src"]}]
    running = weir.start(settings)
    source.send_rate(100)
    for replica in (a, b, c):
        source.send_until_one_reaches(replica.listen())
    settled = source.send(2 * KEYS)
    wait_for(lambda: sum(each.drain().count for each in (a, b, c)) == source.sent, "all records")
    assert finish(running, a, b, c).losses == {}
    assert sorted(a.numbers + b.numbers + c.numbers) == upto(source.sent)
    assert [rates(each.stream) for each in (a, b, c)] == [[100]] * 3
    shares = [{numbered(n)["sourceIPv4Address"] for n in each.numbers if n in settled}
              for each in (a, b, c)]
    assert all(shares) and sum(map(len, shares)) == KEYS

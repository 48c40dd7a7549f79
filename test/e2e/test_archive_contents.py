"""Each file of an archive stands alone (RFC 5655), even when the disk was full."""

import itertools

import pytest

from support import capture, config, live, netflow, oracles, sampled
from support.archives import archive_of, content, decode, files_in, window_of
from support.decoder import bag
from support.ipfix import EPOCH, Exporter, Template
from support.small_disk import SmallDisk
from support.traffic import SMALL, random_traffic, small
from support.varied import varied_traffic
from support.wrapped import finish, launch

LEAF = Template(300, "bgpSourceAsNumber")
MS = EPOCH * 1000
NTP = 2_208_988_800


def archive(weir, traffic, steps=(), lcores=None, rotate="1m"):
    result = weir.replay(traffic, steps, lcores, target="file:archive/%H%M%S.ipfix",
                         output={"rotate": rotate})
    assert result.losses == {}
    return archive_of(result)


def flow(exporter, number, minute, **fields):
    return exporter.send_values(
        256, {"flowId": number, "octetDeltaCount": sampled.OCTETS,
              "packetDeltaCount": sampled.PACKETS, **fields}, time=EPOCH + 60 * minute + 1)


def read_alone(weir, name, steps=()):
    return weir.run(config.simple(f"file:archive/{name}", steps=steps)).file()


def test_each_file_has_its_templates_origins_and_window(weir, lcores):
    traffic, flows = varied_traffic(1)
    found = archive(weir, traffic, lcores=lcores, rotate="10s")
    assert len(found) == 8
    assert sorted(n for each in found.values() for n in each.column("flowId")) == [
        each["flowId"] for each in flows]
    for stream in found.values():
        for record in stream.flows:
            assert stream.origin_of(record)[::2] == flows[record["flowId"]].source
        assert window_of(stream) == (min(stream.column("flowStartMilliseconds")),
                                     max(stream.column("flowEndMilliseconds")))


def test_each_file_has_the_latest_rates(weir, lcores):
    plain, samplers = Exporter("198.51.100.1"), Exporter("198.51.100.2")
    traffic = [sampled.domain_rate(plain, 10), sampled.sampler_rate(samplers, 1, 20),
               sampled.sampler_rate(samplers, 2, 30)]
    for minute in range(3):
        traffic += [flow(plain, 1, minute), flow(samplers, 2, minute, samplerId=1),
                    flow(samplers, 3, minute, samplerId=2)]
        if minute == 1:
            traffic.append(sampled.sampler_rate(samplers, 1, 50)._replace(time=EPOCH + 90))
    assert [sampled.rates_in(read_alone(weir, name, sampled.BY_FLOW))
            for name in archive(weir, traffic, lcores=lcores)] == [
        {1: 10, 2: 20, 3: 30}, {1: 10, 2: 20, 3: 30}, {1: 10, 2: 50, 3: 30}]


def test_options_that_report_events_are_not_repeated(weir):
    exporter = Exporter()
    traffic = [sampled.options(exporter, 400, ingressInterface=1, interfaceName="eth0"),
               sampled.options(exporter, 401, lineCardId=1, droppedPacketDeltaCount=5),
               flow(exporter, 1, 0), flow(exporter, 2, 1)]
    first, second = archive(weir, traffic).values()
    assert len(first.options) == 2
    assert [each.values() for each in second.options] == [
        {"ingressInterface": 1, "interfaceName": "eth0"}]


def test_each_file_of_aggregates_has_their_flow_keys(weir):
    exporter = Exporter()
    found = archive(weir, [flow(exporter, n, n // 2) for n in range(8)],
                    [config.aggregate(["flowId"], interval="10s", grace="1s")])
    assert len(found) >= 3
    for stream in found.values():
        assert {each["templateId"] for each in stream.reports if "flowKeyIndicator" in each} >= {
            each.template_id for each in stream.flows} != set()
        assert window_of(stream) == (min(stream.column("flowStartMilliseconds")),
                                     max(stream.column("flowEndMilliseconds")))


def test_ipfixdump_reads_each_file_with_its_lists(weir):
    exporter = Exporter()
    traffic = [exporter.send(LEAF), sampled.domain_rate(exporter, 64)]
    traffic += [flow(exporter, n, n, flowStartMilliseconds=MS + n, flowEndMilliseconds=MS + 9,
                     subTemplateList=LEAF.sub_list((64496 + n,))) for n in range(3)]
    found = archive(weir, traffic)
    assert len(found) == 3
    for n, (name, stream) in enumerate(found.items()):
        assert stream.flows[0].nested("subTemplateList")[0]["bgpSourceAsNumber"] == 64496 + n
        dump = oracles.IpfixDump(weir.directory / "archive" / name)
        assert (dump.warnings, dump.column("flowId")) == ("", [str(n)])
        for line in (f"bgpSourceAsNumber : {64496 + n}", "samplingInterval : 64",
                     "originalExporterIPv4Address : 198.51.100.1",
                     f"minFlowStartMilliseconds : 2023-11-14 22:14:00.00{n}"):
            assert line in dump.text


def test_a_redefined_template_has_its_new_meaning_in_the_next_file(weir):
    exporter = Exporter()
    found = archive(weir, [flow(exporter, 1, 0, vlanId=1), flow(exporter, 2, 0, ipTTL=2),
                           flow(exporter, 3, 1, ipTTL=3), flow(exporter, 4, 2, vlanId=4)])
    assert [(each.column("vlanId"), each.column("ipTTL")) for each in found.values()] == [
        ([1], [2]), ([], [3]), ([4], [])]


TIMES = {  # the fields, and their window in milliseconds from EPOCH
    "seconds": ({"flowStartSeconds": EPOCH - 9, "flowEndSeconds": EPOCH - 2}, (-9000, -2000)),
    "microseconds, rounded outwards": (
        {"flowStartMicroseconds": (EPOCH + NTP - 9 << 32) + 2**21,
         "flowEndMicroseconds": (EPOCH + NTP - 2 << 32) + 2**21}, (-9000, -1999)),
    "deltas": ({"flowStartDeltaMicroseconds": 9_000_000, "flowEndDeltaMicroseconds": 2_000_000},
               (-8000, -1000)),
    "uptime": ({"systemInitTimeMilliseconds": MS - 10_000, "flowStartSysUpTime": 1000,
                "flowEndSysUpTime": 8000}, (-9000, -2000)),
    "an end alone": ({"flowEndMilliseconds": MS - 5}, (-5, -5)),
}


@pytest.mark.parametrize("form", TIMES)
def test_the_window_follows_from_any_form_of_time(weir, form):
    fields, (start, end) = TIMES[form]
    stream, = archive(weir, [flow(Exporter(), 1, 0, **fields)]).values()
    assert window_of(stream) == (MS + start, MS + end)


def test_the_window_of_netflow(weir):
    record = {"flowStartSysUpTime": netflow.UPTIME - 700, "flowEndSysUpTime": netflow.UPTIME - 30}
    stream, = archive(weir, [capture.Datagram(netflow.v5(record), time=EPOCH)]).values()
    assert window_of(stream) == (MS - 700, MS - 30)


def test_a_file_whose_flows_have_no_times_has_no_window(weir):
    exporter = Exporter()
    found = archive(weir, [flow(exporter, 1, 0, flowEndMilliseconds=MS), flow(exporter, 2, 1)])
    assert [window_of(each) for each in found.values()] == [(MS, MS), None]


def test_an_archive_that_is_archived_again_has_one_window(weir, lcores):
    traffic, flows = varied_traffic(2)
    assert len(archive(weir, traffic, rotate="10s")) > 1
    result = weir.run(config.simple("file:archive/*", "file:again/%H.ipfix",
                                    output={"rotate": "1h"}), lcores)
    stream, = archive_of(result, folder="again").values()
    assert {each["flowId"]: stream.origin_of(each)[::2] for each in stream.flows} == {
        each["flowId"]: each.source for each in flows}
    assert window_of(stream) == (min(each["flowStartMilliseconds"] for each in flows),
                                 max(each["flowEndMilliseconds"] for each in flows))
    assert result.losses == {}


ON_DISK = {"one file": ("flows.ipfix", {}),
           "archive": ("flows.ipfix", {"rotate_size": "10KB"}),
           "compressed archive": ("flows.ipfix.zst", {"rotate_size": "10KB"})}


def written_to(disk):
    """The streams of all files. Their sequence numbers may show what was dropped."""
    paths = files_in(disk.path).values()
    streams = [decode(path, strict=False) for path in paths]
    assert not any(path.suffix == ".part" for path in paths)
    assert len(streams) == 1 or all(each.messages for each in streams), "an empty file"
    return streams


@pytest.mark.parametrize("kind", ON_DISK)
def test_a_disk_that_runs_full_holds_whole_messages(weir, cleanup, kind):
    name, output = ON_DISK[kind]
    disk = SmallDisk(cleanup, weir.directory / "disk", "100k")
    traffic, flows = random_traffic(8000)
    weir.write("input", capture.pcap(
        each._replace(time=EPOCH + n) for n, each in enumerate(traffic)))
    result = finish(launch(weir, cleanup, disk.wrapper,
                           config.simple(target=f"file:disk/{name}", output=output)), status=1)
    kept = [record for each in written_to(disk) for record in each.flows]
    assert bag(kept) <= bag(flows)
    assert len(kept) == result.output["records"] == 8000 - result.losses[
        "outputs.out.dropped_records"]
    assert result.output["write_errors"] > 0
    assert 0 < result.stderr.count("No space left on device") < 10


@pytest.mark.parametrize("kind", ON_DISK)
def test_writing_resumes_when_the_disk_has_room_again(weir, cleanup, loop, kind):
    name, output = ON_DISK[kind]
    disk = SmallDisk(cleanup, weir.directory / "disk", "1m")
    settings = config.simple(live.url(loop.input), f"file:disk/{name}",
                             output={"flush": "2ms", **output})
    witness = loop.add_witness(settings)
    running = launch(weir, cleanup, disk.wrapper, settings)
    running.wait_for_log("ready")
    loop.send_small(1)
    record = SMALL.encode(*small(1))
    running.wait_until(
        lambda: any(record in content(each, check=False) for each in disk.path.iterdir()),
        "the first record")

    # The template and the rate of this exporter come only while nothing can be written.
    disk.fill()
    late, numbers = Exporter(domain=2), itertools.count(2)
    for _ in range(4):
        loop.send_small(*(next(numbers) * 0x9E3779B97F4A7C15 % 2**64 for _ in range(500)))
    running.wait_for_log("No space left on device")
    loop.send(sampled.domain_rate(late, 64))
    loop.send(sampled.flow(late, 1))
    witness.wait_for_flows(2002)
    disk.clear()
    loop.send(sampled.flow(late, 2))
    witness.wait_for_flows(2003)

    result = running.stop(status=1)
    streams = written_to(disk)
    assert sum(len(each.flows) for each in streams) == result.output["records"] == (
        2003 - result.losses["outputs.out.dropped_records"])
    assert result.output["write_errors"] > 0
    assert streams[0].column("octetDeltaCount")[0] == 1
    assert streams[-1].column("flowId")[-1] == 2
    told = [each.values() for each in streams[-1].options
            if each.domain == streams[-1].flows[-1].domain]
    assert any(each.get("samplingInterval") == 64 for each in told)
    assert any(each.get("originalObservationDomainId") == 2 for each in told)

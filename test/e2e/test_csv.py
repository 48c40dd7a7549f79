"""CSV, and JSON with columns, as Python's own readers see them."""

import csv
import datetime
import io
import ipaddress
import json
import random
import socket
import subprocess

import pytest

from support import capture, config, live, netflow, sampled
from support.archives import content, files_in
from support.connections import serve
from support.ipfix import EPOCH, Exporter, Template
from support.kafka import START_SOON, Cluster
from support.runner import BINARY, PATIENCE, wait_for
from support.totals import FLOWS
from support.traffic import random_traffic

COLUMNS = ["bytes", "src", "destinationIPv6Address", "httpRequestHost", "flowStartMilliseconds",
           "ingressInterface"]


def iso(ticks, places=3):
    seconds, fraction = divmod(ticks, 10**places)
    moment = datetime.datetime(1970, 1, 1) + datetime.timedelta(seconds=seconds)
    return f"{moment:%Y-%m-%dT%H:%M:%S}" + (f".{fraction:0{places}}Z" if places else "Z")


def expected(flow):
    return [flow["octetDeltaCount"], flow.get("sourceIPv4Address") or flow["sourceIPv6Address"],
            flow.get("destinationIPv6Address"), flow.get("httpRequestHost"),
            iso(flow["flowStartMilliseconds"]), flow.get("ingressInterface")]


def as_cells(values):
    return ["" if each is None else str(each) for each in values]


def rows_in(octets):
    return list(csv.reader(io.StringIO(octets.decode(), newline=""), strict=True))


def table_of(weir, traffic, columns, **output):
    weir.replay(traffic, target="file:out.csv",
                output={"format": "csv", "columns": columns, **output})
    header, *rows = rows_in(content(weir.directory / "out.csv"))
    assert header == columns
    return rows


def column_of(weir, name, values, length=None):
    exporter, template = Exporter(), Template(256, (name, length) if length else name)
    rows = table_of(weir, [exporter.send(template, (each,)) for each in values], [name])
    return [cell for cell, in rows]


def test_csv_has_the_columns_of_every_flow(weir, lcores):
    traffic, flows = random_traffic(3000)
    result = weir.replay(traffic, lcores=lcores, target="file:out.csv",
                         output={"format": "csv", "columns": COLUMNS})
    octets = content(weir.directory / "out.csv")
    header, *rows = rows_in(octets)
    assert header == COLUMNS
    assert sorted(rows) == sorted(as_cells(expected(each)) for each in flows)
    assert [result.output[each] for each in ("records", "messages", "octets")] == [
        3000, 3001, len(octets)]


def test_json_has_the_same_in_the_same_order(weir):
    traffic, flows = random_traffic(1000, exporters=[Exporter()])
    weir.replay(traffic, target="file:out.json", output={"format": "json", "columns": COLUMNS})
    lines = content(weir.directory / "out.json").decode().splitlines()
    assert [list(json.loads(line).items()) for line in lines] == [
        list(zip(COLUMNS, expected(each))) for each in flows]


def test_kafka_gets_each_line_as_a_message_under_its_key(weir, cleanup, tmp_path):
    cluster = Cluster(cleanup, tmp_path)
    traffic, flows = random_traffic(200)
    weir.replay(traffic, target=cluster.url, output={
        "format": "json", "columns": ["dst", "bytes"], "by": ["dst"], "kafka": START_SOON})
    found = [(json.loads(each.value), each.key) for each in cluster.messages()]
    assert sorted(line["bytes"] for line, _ in found) == sorted(
        each["octetDeltaCount"] for each in flows)
    assert len({(line["dst"], key) for line, key in found}) == len({key for _, key in found}) == 16


def test_the_default_columns_serve_netflow_5(weir):
    record = dict(sourceIPv4Address="10.0.0.1", destinationIPv4Address="10.0.0.2",
                  sourceTransportPort=1234, destinationTransportPort=53, protocolIdentifier=17,
                  packetDeltaCount=2, octetDeltaCount=300,
                  flowStartSysUpTime=netflow.UPTIME - 1500, flowEndSysUpTime=netflow.UPTIME)
    datagram = capture.Datagram(netflow.v5(record), ("198.51.100.7", 9), ("192.0.2.100", 9), EPOCH)
    weir.replay([datagram], target="file:out.csv", output={"format": "csv"})
    assert (weir.directory / "out.csv").read_text() == (
        "flowStartMilliseconds,flowEndMilliseconds,exporter,proto,src,sport,dst,dport,packets,"
        f"bytes\n{iso(EPOCH * 1000 - 1500)},{iso(EPOCH * 1000)},198.51.100.7,17,10.0.0.1,1234,"
        "10.0.0.2,53,2,300\n")


@pytest.mark.parametrize("sampling, octets", [("as_sent", "7"), ("scaled", "448")])
def test_options_records_are_left_out_and_counted(weir, sampling, octets):
    exporter = Exporter()
    traffic = [sampled.domain_rate(exporter, 64),
               sampled.options(exporter, 401, ingressInterface=1, interfaceName="eth0"),
               exporter.send_values(256, {"octetDeltaCount": 7})]
    result = weir.replay(traffic, target="file:out.csv",
                         output={"format": "csv", "columns": ["bytes"], "sampling": sampling})
    assert rows_in(content(weir.directory / "out.csv")) == [["bytes"], [octets]]
    counted = result.output
    assert (counted["options_records_in"], counted["options_records"]) == (2, 0)
    assert counted["options_records_withheld"] == 2 + counted["options_records_made"]


def test_numbers_of_every_length(weir):
    values = [10**power + step for power in range(20) for step in (-1, 0, 1)] + [2**64 - 1]
    assert column_of(weir, "octetDeltaCount", values) == list(map(str, values))


def test_addresses_of_every_shape(weir):
    rng = random.Random(1)
    v4 = [f"{n}.{255 - n}.{n * 7 % 256}.{n}" for n in range(256)]
    assert column_of(weir, "sourceIPv4Address", v4) == v4
    v6 = [b"".join((rng.randrange(1, 1 << rng.choice([4, 8, 12, 16])) * (zeros >> group & 1))
                   .to_bytes(2, "big") for group in range(8)) for zeros in range(256)]
    v6.append(ipaddress.ip_address("::ffff:10.0.0.1").packed)
    assert column_of(weir, "sourceIPv6Address", v6) == [
        socket.inet_ntop(socket.AF_INET6, each) for each in v6]


def test_times_of_every_age(weir):
    rng = random.Random(2)
    year_10000 = 253_402_300_800_000
    times = [0, 951_782_399_999, 951_782_400_000, year_10000 - 1,
             *(rng.randrange(year_10000) for _ in range(300))]
    assert column_of(weir, "flowEndMilliseconds", [*times, year_10000]) == [
        *map(iso, times), str(year_10000)]


def test_a_time_has_the_precision_of_its_column(weir):
    exporter = Exporter()
    ntp = (EPOCH + 2_208_988_800 << 32) + (2**32 * 123_456_789 + 10**9 - 1) // 10**9
    columns = [f"flowStart{unit}" for unit in
               ("Seconds", "Milliseconds", "Microseconds", "Nanoseconds")]
    rows = table_of(weir, [exporter.send_values(256, {"flowStartNanoseconds": ntp}),
                           exporter.send_values(257, {"flowStartSysUpTime": 5})], columns)
    exact = EPOCH * 10**9 + 123_456_789
    assert rows == [[iso(exact // 10**(9 - places), places) for places in (0, 3, 6, 9)], [""] * 4]


def test_text_stays_within_its_cell(weir):
    texts = ['a,b', '"quoted"', 'line\nbreak\r\n', 'a;b\tc', " padded ", "vidéo 例", "", "x" * 9000]
    assert column_of(weir, "httpRequestHost", texts) == texts
    assert column_of(weir, "httpRequestHost", [b"nul\0\x1b[2J", b"\xff\xc3"]) == [
        "nul\ufffd\ufffd[2J", "\ufffd\ufffd"]


def test_text_is_never_a_formula_and_a_negative_number_stays_one(weir):
    formulas = ["=1+1", "+1", "-1", "@SUM(A1)", "\t=1", "\r=1", '=HYPERLINK("x","y")', "  =1",
                "\uff1d1"]
    assert column_of(weir, "httpRequestHost", formulas) == ["'" + each for each in formulas]
    assert column_of(weir, "mibObjectValueInteger", [-5]) == ["-5"]


def test_lists_and_learned_types(weir):
    exporter, leaf = Exporter(), Template(300, "bgpSourceAsNumber")
    traffic = [exporter.send(leaf), sampled.options(
        exporter, scope=2, privateEnterpriseNumber=9, informationElementId=1,
        informationElementDataType=2, informationElementName="vendorPort"),
        exporter.send_values(256, {"9/1": b"\0\x50", "9/2": b"\xab", "sourceMacAddress": bytes(6),
                                   "subTemplateList": leaf.sub_list((1,), (2,))})]
    (*plain, nested), = table_of(weir, traffic, ["9/1", "9/2", "sourceMacAddress",
                                                 "subTemplateList"])
    assert plain == ["80", "ab", "00:00:00:00:00:00"]
    assert json.loads(nested) == [{"bgpSourceAsNumber": 1}, {"bgpSourceAsNumber": 2}]


def test_a_packet_report_has_the_fields_of_its_header(weir):
    packet = capture.ip_packet(capture.Datagram(b"x", ("10.1.1.1", 5), ("10.2.2.2", 53), EPOCH))
    traffic = [Exporter().send_values(256, {"ipHeaderPacketSection": packet})]
    assert table_of(weir, traffic, ["src", "dport"]) == [["10.1.1.1", "53"]]


def test_a_file_without_flows_has_its_header(weir):
    assert table_of(weir, [Exporter().send(Template(256, "octetDeltaCount"))], ["bytes"]) == []


@pytest.mark.parametrize("rotation", [{"rotate": "10s"}, {"rotate_size": "1KiB"}])
def test_each_file_of_an_archive_has_a_header(weir, rotation):
    exporter = Exporter()
    traffic = [exporter.send_values(256, {"octetDeltaCount": 10**15 + n}, time=EPOCH + n / 4)
               for n in range(200)]
    weir.replay(traffic, target="file:csv/%M%S.csv.gz",
                output={"format": "csv", "columns": ["bytes"], **rotation})
    tables = [rows_in(content(path)) for path in files_in(weir.directory / "csv").values()]
    assert len(tables) > 2 and all(each[0] == ["bytes"] and each[1:] for each in tables)
    assert [int(cell) - 10**15 for each in tables for cell, in each[1:]] == list(range(200))


def test_each_connection_has_a_header(weir, cleanup, loop):
    server = serve(cleanup)
    running = weir.start(config.simple(live.url(loop.input), server.url, output={
        "format": "csv", "columns": ["src", "bytes"], "reconnect": "10ms"}))

    def send_and_read(number, octets):
        wait_for(lambda: server.connections[number:], "a connection")
        loop.send_small(octets)
        wait_for(lambda: server.connections[number].octets.endswith(b",%d\n" % octets), "a line")
        return rows_in(server.connections[number].octets)

    assert send_and_read(0, 7) == [["src", "bytes"], ["10.0.0.1", "7"]]
    server.connections[0].hang_up()
    assert send_and_read(1, 8)[0] == ["src", "bytes"]
    assert running.stop().output["records"] == 2


TO_STDOUT = config.simple("file:-", "file:-", output={"format": "csv", "columns": COLUMNS})


@pytest.mark.parametrize("kind", ["pipe", "appended file", "socket"])
def test_standard_output_has_nothing_but_the_records(weir, kind):
    traffic, flows = random_traffic(3000 if kind == "pipe" else 50)
    path, (near, far) = weir.write("kept", "kept\n"), socket.socketpair()
    with open(path, "ab") as file, near, far:
        done = subprocess.run(
            [BINARY, "run", weir.write("weir.conf", config.render(TO_STDOUT))], check=True,
            input=capture.pcap(traffic), stderr=subprocess.PIPE, timeout=PATIENCE,
            stdout={"pipe": subprocess.PIPE, "appended file": file, "socket": far}[kind])
        far.close()
        octets = done.stdout or near.makefile("rb").read() or path.read_bytes()[len("kept\n"):]
    header, *rows = rows_in(octets)
    assert header == COLUMNS and path.read_text().startswith("kept\n")
    assert sorted(rows) == sorted(as_cells(expected(each)) for each in flows)
    assert b"nothing lost" in done.stderr and not (weir.directory / "-").exists()


@pytest.mark.parametrize("url, output, words", [
    ("file:-", {"rotate": "5m"}, "standard output cannot be rotated"),
    ("file:out", {"columns": ["byts"]}, "did you mean 'bytes'"),
    ("file:out", {"columns": ["host"]}, "name 'src' or 'dst'"),
    ("udp://127.0.0.1:4739", {}, "CSV can go only to files")])
def test_mistakes_are_refused(weir, url, output, words):
    settings = config.simple(target=url, output={"format": "csv", **output})
    assert words in weir.check(settings, status=2).stderr


@pytest.mark.parametrize("kind", FLOWS)
def test_scaled_bytes_add_up_to_the_traffic_whatever_the_router_repeats(weir, kind):
    exporter, own = Exporter(), list(FLOWS[kind][0])[-1]
    rows = table_of(weir, [exporter.send_values(256, each) for each in FLOWS[kind]],
                    ["bytes", own], sampling="scaled")
    assert rows == [as_cells([gain, each[own]]) for gain, each in zip((600, 400, 100), FLOWS[kind])]

"""Customers from a table: whose a flow is, what a cell can and cannot do, and bad rows."""

import json
import random
import re

import pytest

from support import capture, config, customers, live, oracles
from support.arrivals import Arrival, Fleet, make_flow, router
from support.customers import section
from support.decoder import Stream, bag, totals
from support.ipfix import EPOCH, Exporter, Template

ACME = {"name": "acme", "prefix": "10.0.0.0/24"}


def run(weir, rows, datagrams, *tables, lcores=None, **rest):
    weir.write("input", capture.pcap(datagrams))
    return weir.run(customers.write(weir, rows, *tables, **rest), lcores)


def received(result, name):
    path = result.directory / f"{name}.ipfix"
    return result.confirm(Stream.from_file(path), f"customers:{name}")


def numbered(*flows):
    return Fleet().send(0, router(1), *(
        {**flow, "flowId": number} for number, flow in enumerate(flows))).datagrams


def refusal(weir, rows, *tables, **rest):
    stderr = weir.check(customers.write(weir, rows, *tables, **rest), status=2).stderr
    return stderr.replace(f"{weir.directory}/", "")


def rows_of(n):
    """Every router has the same few interface numbers, and some prefixes nest."""
    prefix, exporter, interface = f"10.{n // 256}.{n % 256}.0/24", router(n % 5 + 1)[0], n // 5 + 1
    kinds = [[{"prefix": f"{prefix} 2001:db8:{n + 1:x}::/48"}],
             [{"exporter": exporter, "interface": f"{interface}"}],
             [{"prefix": prefix}, {"prefix": prefix.replace("/24", "/25")}, {"prefix": prefix}],
             [{"exporter": exporter, "interface": f"{interface} {interface + 1}"},
              {"exporter": router(1)[0], "interface": f"{interface}"}, {"prefix": prefix}],
             [{"prefix": prefix, "exporter": exporter}],
             [{"prefix": "10.0.0.0/8", "exporter": exporter, "interface": f"{interface}"}]]
    own = [{"exporter": exporter, "interface": "all"}] if n == 1 else kinds[n % 6]
    return [{"name": f"c{n}", **each} for each in own]


def traffic_for(count, records):
    rng, arrivals = random.Random(count), []
    for number in range(records):
        ends = [rng.randrange(count + 2) for _ in range(2)]
        flow = make_flow(*(f"2001:db8:{n + 1:x}::1" if number % 5 == 0 else
                           f"10.{n // 256}.{n % 256}.{rng.choice([0, 255])}" for n in ends),
                         flowId=number, octetDeltaCount=rng.randrange(1 << 20), packetDeltaCount=1)
        for side in ("ingress", "egress")[:rng.choice([0, 1, 2, 2, 2])]:
            flow[f"{side}Interface"] = rng.randrange(count // 5 + 3)
        arrivals.append(Arrival(rng.randrange(3), router(rng.randrange(1, 7)), flow))
    return Fleet(count).send_all(arrivals)


@pytest.mark.every_case
@pytest.mark.parametrize("count, lcores", [(3, None), (18, None), (1000, 2)])
def test_each_customer_gets_each_of_its_flows_once(weir, count, lcores):
    rows = [row for n in range(count) for row in rows_of(n)]
    random.Random(1).shuffle(rows)
    fleet = traffic_for(count, 600 + 5 * count)
    result = run(weir, rows, fleet.datagrams, lcores=lcores)
    customers.reconcile(result.counters)
    shares = customers.shares(rows, fleet.arrivals)
    assert sum(map(bool, shares.values())) > 0.9 * count and result.losses == {}
    for name, flows in shares.items():
        assert bag(received(result, name).flows) == bag(flows), name
    assert oracles.tshark_totals(weir.directory / "c1.ipfix") == totals(shares["c1"])


@pytest.mark.parametrize("others", [0, 40])
@pytest.mark.parametrize("private", ["", "FALSE"])
def test_a_customer_learns_only_the_names_of_its_own_interfaces(weir, others, private):
    names = Template(300, "ingressInterface", "interfaceName", scope=1)
    flow = Template(256, "ingressInterface", "octetDeltaCount")
    routers = [Exporter(*router(1)), Exporter(*router(2))]
    rows = [{"name": f"c{n}", "exporter": router(1)[0], "interface": 7 + n, "private": private}
            for n in range(1 + others)]
    settings = section()
    settings["pipeline"]["private"] = "${private}"
    result = run(weir, rows, [
        routers[0].send(names, (7, "own"), (8, "neighbour")), routers[1].send(names, (7, "far")),
        routers[0].send(flow, (7, 1), (8, 2)), routers[1].send(flow, (7, 4))], settings)
    out = received(result, "c0")
    assert out.column("octetDeltaCount") == [1] and "warning" not in result.stderr
    assert {each["interfaceName"] for each in out.options} == (
        {"own", "neighbour", "far"} if private else {"own"})


def test_columns_give_settings_and_an_empty_cell_gives_the_default(weir):
    rows = [{**ACME, "Output format": "", "contract": ""},
            {**ACME, "prefix": "10.0.1.0/24", "contract": 7, "note": "any; thing"},
            {"name": "Müller & Söhne A/S", "prefix": "10.0.2.0/24", "Output format": "JSON",
             "contract": 8, "note": "else"}]
    tag = {"modify": {"set": ["observationPointId = ${Contract}", "VRFname = ${name}"]}}
    result = run(weir, rows, numbered(*(make_flow(f"10.0.{n}.1") for n in range(4))),
                 section(steps=[tag], format="${output format}"))
    assert [(each["flowId"], each["observationPointId"], each["VRFname"])
            for each in received(result, "acme").flows] == [(0, 7, "acme"), (1, 7, "acme")]
    last = json.loads((weir.directory / "Müller_Söhne_A_S.ipfix").read_text().splitlines()[-1])
    assert (last["flowId"], last["observationPointId"], last["VRFname"]) == (
        2, 8, "Müller & Söhne A/S")


def test_each_row_chooses_its_format(weir, cleanup, namespace):
    """A raw copy is of whole datagrams, so it is for a customer that has a whole router."""
    fleet = Fleet()
    flows = [make_flow(f"10.0.{n % 4}.1", octetDeltaCount=100 + n, packetDeltaCount=1,
                       flowStartSeconds=EPOCH, flowEndSeconds=EPOCH) for n in range(40)]
    fleet.send(0, router(1), *flows).send(0, router(2), make_flow("10.9.0.1"))
    rows = [{"name": kind, "prefix": f"10.0.{n}.0/24", "format": kind, "port": 9000 + n}
            for n, kind in enumerate(["ipfix", "netflow9", "netflow5"])]
    rows.append({"name": "tee", "exporter": router(2)[0], "interface": "all", "format": "raw",
                 "port": 9009})
    weir.write("sheets.csv", "name,prefix\nsheet,10.0.3.0/24\n")
    sheets = section("file:${name}.csv", format="csv", columns=["src", "bytes"])
    with namespace().entered():
        collectors = []
        for row in rows[:3]:
            (weir.directory / row["name"]).mkdir()
            collectors.append(cleanup.enter_context(
                oracles.Nfcapd(weir.directory / row["name"], "127.0.0.1", row["port"])))
        tee = cleanup.enter_context(live.udp_socket("127.0.0.1", 9009))
        run(weir, rows, fleet.datagrams, section("udp://127.0.0.1:${port}", format="${format}"),
            sheets | {"name": "sheets", "file": "sheets.csv"})
    for n, collector in enumerate(collectors):
        assert collector.finish() == (totals(flows[n::4]), 0)
    tee.setblocking(False)
    assert tee.recv(65536) == fleet.datagrams[-1].payload
    assert (weir.directory / "sheet.csv").read_text().split() == [
        "src,bytes", *(f"10.0.3.1,{flow['octetDeltaCount']}" for flow in flows[3::4])]


def test_tables_stand_beside_one_another_and_beside_other_pipelines(weir):
    rows = [{"name": "all", "prefix": "10.0.0.0/24"}, {"name": "in", "prefix": "10.0.1.0/24"}]
    tagged = {"name": "bills", "file": "customers.csv", "pipeline": {
        "from": "web", "to": "all", "steps": {"modify": {"set": "VRFname = ${name}"}}}}
    result = run(
        weir, rows, numbered(make_flow("10.0.0.1", "10.0.1.1"), make_flow(ports=(1, 2))),
        section(), tagged, outputs=config.file_link("billing") | {"name": "all"},
        pipelines=config.pipeline("web", ["in"], steps=[config.select("dport == 443")]))
    assert [received(result, name).column("flowId") for name in ("all", "in")] == [[0, 1], [0]]
    assert sorted((each["VRFname"], each["flowId"]) for each in Stream.from_file(
        weir.directory / "billing.ipfix").flows) == [("all", 0), ("in", 0)]


HOSTS = ["a.example", "aXexample", "x' or has flowId or httpRequestHost == 'y", 'x" or "', "x\\",
         "x\\\\'", ".*", "${name}", "httpRequestHost", "a] or [", "file('customers.csv')", "é"]


@pytest.mark.every_case
@pytest.mark.parametrize("condition", [
    "httpRequestHost == ${host}", "httpRequestHost in ['${host}']", 'httpRequestHost == "${host}"',
    "httpRequestHost ~ ['none', '^${host}$']",
    "httpRequestHost !~ 'none' and httpRequestHost == '${host}'"])
def test_in_a_filter_a_cell_is_one_value(weir, condition):
    rows = [{**ACME, "name": f"c{n}", "host": host} for n, host in enumerate(HOSTS)]
    result = run(weir, rows, numbered(*(make_flow(httpRequestHost=host) for host in HOSTS)),
                 section(steps=[config.select(condition)]))
    assert [received(result, row["name"]).column("httpRequestHost") for row in rows] == [
        [host] for host in HOSTS]


def test_a_cell_gives_a_number_or_names_a_list(weir):
    weir.write("lists/web", "443\n")
    result = run(weir, [{**ACME, "list": "web", "proto": "udp", "net": "10.0.0.0"}], numbered(
        make_flow(), make_flow(protocol=17), make_flow(ports=(1, 2), protocol=17)), section(steps=[
            config.select("dport in file('lists/${list}') and proto == ${proto} and "
                          "src in '${net}/30'")]))
    assert received(result, "acme").column("flowId") == [1]


def test_a_name_cannot_lead_out_of_its_folder(weir):
    names = {"../../up": "up", "/etc/x": "etc_x", "%Y*?[a]": "Y_a", ".hidden.": "hidden",
             "-x": "x", "東京 支社": "東京_支社", 'a"\\<b>': "a_b"}
    run(weir, [{**ACME, "name": name} for name in names], numbered(make_flow()),
        section("file:out/${name}/flows", rotate="1h"))
    assert {str(path.relative_to(weir.directory)) for path in weir.directory.rglob("flows")} == {
        f"out/{each}/flows" for each in names.values()}


@pytest.mark.every_case
@pytest.mark.parametrize("settings, cells", [
    (section("file:out/${x}"), ["../up", "..", "/etc/x", "a/b", "%Y", "*", "a\\b", "a\nb", ""]),
    (section("file:${x}"), ["-", "customers.csv", "input"]),
    (section("file:.${x}/a"), ["."]),
    (section("${x}"), ["file:out", "FILE:/out", "kafka://127.0.0.1/topic", "127.0.0.1", ""]),
    (section("${x}:out"), ["file"]),
    (section("udp://${x}"), ["file:out", "tcp://127.0.0.1", "127.0.0.1:99999", "#REF!"]),
    (section("kafka://127.0.0.1/${x}"), ["a/b", "a,b"]),
    (section("kafka://127.0.0.1/a", kafka=["${x}"]), ["ssl.ca.location=ca.pem"]),
    (section("tls://127.0.0.1", tls={"certificate": "${x}", "ca": "ca.pem"}), ["../key", ""]),
    (section(format="${x}"), ['json"; url = "file:x', "xml"]),
    (section(merge_templates="${x}"), ["perhaps"]),
    (section(steps=[config.select("dport == ${x}")]), ["1 or dport > 1", "sport", ""]),
    (section(steps=[config.select("${x}")]), ["dport == 1"]),
    (section(steps=[config.select("dport in file(${x})")]), ["../ports"]),
    (section(steps=[{"modify": {"set": ["${x}"]}}]), ["octetDeltaCount = 0"]),
], ids=lambda each: each[0] if isinstance(each, list) else "")
def test_a_cell_that_is_no_value_there_is_refused(weir, settings, cells):
    for cell in cells:
        assert re.search(r"customers\.csv:2, column 'x'[ :]",
                         refusal(weir, [{**ACME, "x": cell}], settings)), cell


@pytest.mark.every_case
@pytest.mark.parametrize("row, column, cause", [
    (",10.0.1.0/24,,,b", "name", "is empty"),
    ("#N/A,10.0.1.0/24,,,b", "name", "error value from a spreadsheet"),
    ("...,10.0.1.0/24,,,b", "name", "needs a letter or digit"),
    ("x" * 101 + ",10.0.1.0/24,,,b", "name", "at most 100"),
    ("M\udcfcller,10.0.1.0/24,,,b", "name", "not UTF-8"),
    ("ACME,10.0.1.0/24,,,b", "name", "from 'acme' in line 2 only by letter case"),
    ("acme!,10.0.1.0/24,,,b", "name", "or punctuation"),
    ("b,,,,b", "prefix", "needs a 'prefix'"),
    ("b,10.0.1.0/33,,,b", "prefix", "from 0 to 32"),
    ("b,10.0.1.0/2,,,b", "prefix", "did you mean 0.0.0.0/2"),
    ("b,10.0.1.0/24] or has flowId,,,b", "prefix", "prefix length"),
    ("b,,,7,b", "exporter", "an interface needs"),
    ("b,,router1,7,b", "exporter", "not one IP address"),
    ("b,,192.0.2.1,,b", "interface", "write 'all'"),
    ("b,,192.0.2.1,ge-0/0/1,b", "interface", "ifIndex"),
    ("b,,192.0.2.1,0,b", "interface", "ifIndex"),
    ("b,,192.0.2.1,;,b", "interface", "ifIndex"),
    ('b,,192.0.2.1,"1,234",b', "interface", "one number or several"),
    ("acme,10.0.1.0/24,,,b", "file", "differs from 'a', which line 2 gives"),
    ("b,10.0.1.0/24,,,a", "file", "overwrite the file of 'customers:acme'"),
], ids=lambda each: ascii(each)[1:20])
def test_a_bad_row_is_named_by_line_and_column(weir, row, column, cause):
    text = f"name,prefix,exporter,interface,file\nacme,10.0.0.0/24,,,a\n\n{row}\n"
    message = refusal(weir, text.encode(errors="surrogateescape"), section("file:${file}"))
    assert f"customers.csv:4, column '{column}'" in message and cause in message


@pytest.mark.every_case
@pytest.mark.parametrize("tables, cause", [
    ([section("file:${nowhere}")], "customers.csv: no line is a header with the columns 'name' "),
    ([section("file:${name")], "weir.conf:2: a reference to a column is written"),
    ([section("file:%${name}")], "weir.conf:2: '%' before a reference"),
    ([section(steps=[config.select("src in ${name}/24")])], "weir.conf:2: a reference that is"),
    ([section(steps=[config.select("src in '${name}")])], "no closing quote"),
    ([section(mtu=1400)], "customers.csv:2 (weir.conf:2): 'mtu' is only for UDP"),
    ([section("udp://127.0.0.1", format="raw")], "customers.csv:2 (weir.conf:2): "),
    ([section(name="x")], "leave 'name' out"),
    ([section(), section()], "give each a 'name'"),
    ([section() | {"file": "gone.csv"}], "gone.csv"),
    ([{"file": "customers.csv", "pipeline": {"from": "in"}}], "give them an 'output'"),
], ids=lambda each: each[-20:] if isinstance(each, str) else "")
def test_mistakes_in_the_configuration(weir, tables, cause):
    assert cause in refusal(weir, [ACME], *tables)


def test_a_table_without_rows(weir):
    assert "there are no customers" in refusal(weir, [])
    others = {key: config.simple()[key] for key in ("outputs", "pipelines")}
    assert "has no customers" in weir.check(customers.write(weir, [], **others)).stderr


@pytest.mark.every_case
@pytest.mark.parametrize("saved", [
    '\ufeffKunden 2026;;;;\r\n\r\nNotiz;Name;Prefixes;Exporter;Interfaces;Collector\r\n'
    '"a;\r\nb";"Zoë, Inc.";"10.0.1.0/24\n10.0.0.0/24";;;udp://127.0.0.1:9\r\n;;;;;\r\n'
    ';Zoë, Inc.\u00a0;;192.0.2.1;8, 7;\r\n'.encode(),
    'NAME\tPREFIX\tEXPORTER\tINTERFACE\tCOLLECTOR\t\n# old\t10.9.0.0/16\n'
    'Zoë, Inc.\t\t192.0.2.1\t7;8\t udp://127.0.0.1:9\n'
    'Zoë, Inc.\t"10.0.0.0/24, 10.0.1.0/24"'.encode("utf-16"),
], ids=["semicolons", "UTF-16 with tabs"])
def test_as_a_spreadsheet_saves_it(weir, saved):
    clean = [{"name": "Zoë, Inc.", "prefix": "10.0.0.0/24 10.0.1.0/24"},
             {"name": "Zoë, Inc.", "exporter": "192.0.2.1", "interface": "7 8",
              "collector": "udp://127.0.0.1:9"}]
    results = [weir.check(customers.write(weir, rows, section("${collector}")))
               for rows in (clean, saved)]
    assert results[0].stdout == results[1].stdout and ".csv" not in results[1].stderr
    assert "-> output customers:Zoë_Inc (udp://127.0.0.1:9)" in results[1].stdout


@pytest.mark.parametrize("source, destination", [
    ("127.0.0.1", "127.0.0.1"), ("0.0.0.0", "127.0.0.9"), ("0.0.0.0", "192.0.2.77"),
    ("0.0.0.0", "localhost"), ("[::]", "[::1]")])
def test_a_destination_cannot_be_the_input(weir, namespace, source, destination):
    def check(port, status):
        return weir.check(customers.write(
            weir, [{**ACME, "to": f"{destination}:{port}"}], section("udp://${to}"),
            source=f"udp://{source}:4739"), status).stderr

    host = namespace()
    host.ip("address add 192.0.2.77/32 dev lo")
    with host.entered():
        assert check(4740, 0) == ""
        assert re.search("customers.csv:2.*leads back to input 'in'", check(4739, 2))
        assert "warning: " in weir.check(
            config.simple(f"udp://{source}:4739", f"udp://{destination}:4739")).stderr


def test_an_element_named_host_changes_nothing(weir):
    weir.write("own.csv", "enterprise,id,name,type\n9999,1,host,ipv4Address\n")
    result = run(weir, [ACME], numbered(make_flow("10.0.0.1")), elements="own.csv")
    assert len(received(result, "acme").flows) == 1


def test_a_row_that_looks_like_a_comment_is_warned_of(weir):
    result = weir.check(customers.write(
        weir, 'name,prefix\n# a note\n#1 Telecom,10.0.0.0/8\n"#2 Telecom",11.0.0.0/8\n'))
    assert "customers.csv:3: lines that start with '#'" in result.stderr
    assert "customers:2_Telecom" in result.stdout


def test_quotes_in_a_cell_stay_in_the_value(weir):
    result = run(weir, [{**ACME, "vrf": "'q'"}], numbered(make_flow("10.0.0.1")),
                 section(steps=[{"modify": {"set": "VRFname = ${vrf}"}}]))
    assert received(result, "acme").column("VRFname") == ["'q'"]


def test_a_stray_quote_does_not_swallow_the_rows_behind_it(weir):
    table = 'name,prefix,note\na,10.0.0.0/24,"x\nb,10.0.1.0/24,y\nc,10.0.2.0/24,"z"\n'
    assert "customers.csv:2: the quote in column 3" in refusal(weir, table)

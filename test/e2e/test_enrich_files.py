"""The CSV tables of `enrich` as people save them, and mistakes in tables and settings."""

import pytest

from support import capture, config
from support.decoder import Stream
from support.enrichment import enrich, sources
from support.step_errors import place_of, step_error

PLAIN = "prefix,asn,name\n10.0.0.0/8,64496,Société\n2001:db8::/32,64497,b c\n"
STEP = enrich("prefix as src", ["asn as bgpSourceAsNumber", "name as VRFname"])
TRAFFIC = sources("10.0.0.1", "2001:db8::1", "11.0.0.1")
SAVED = {
    "byte-order mark and CRLF": PLAIN.replace("\n", "\r\n").encode("utf-8-sig"),
    "UTF-16 and tabs": PLAIN.replace(",", "\t").encode("utf-16"),
    "CR, and none at the end": PLAIN.strip().replace("\n", "\r"),
    "semicolons": PLAIN.replace(",", ";"),
    "blanks": PLAIN.replace(",", " , ").replace("\n", " \n\n"),
    "quotes": "".join('"' + line.replace(",", '","') + '"\n' for line in PLAIN.splitlines()),
    "a title and empty rows": "Routes of 2026,,\n,,\n" + PLAIN + ",,\n",
    "other columns": ('NAME,Note,ASN,Prefix\nSociété,"two\nlines",64496,10.0.0.0/8\n'
                      "b c,,64497,2001:db8::/32\n"),
    "a repeated row": PLAIN + "10.9.9.9/8,0xfbf0,Société\n"}

FILE, MATCH, ADD = ('file = "table.csv"', 'match = "prefix as src"',
                    'add = ["asn as bgpSourceAsNumber"]')
# A field, and a cell that is no value for it.
BAD_CELLS = [
    ("bgpSourceAsNumber", "4294967296"), ("bgpSourceAsNumber", "-1"), ("vlanId", "1.5"),
    ("bgpNextHopIPv4Address", "10.0.0.256"), ("bgpNextHopIPv4Address", "10.0.0.0/8"),
    ("sourceMacAddress", "02:00:5e"), ("mplsVpnRouteDistinguisher", "4200000000:65536"),
    ("bgpSourceCommunityList", "4294967296"), ("bgpSourceLargeCommunityList", "65000:1"),
    ("bgpSourceExtendedCommunityList", "0x0002"), ("bgpSourceAsPathList", "sixty"),
    ("bgpSourceAsNumber", "4.2E+09"), ("bgpSourceAsNumber", "64.496"),
    ("flowStartSeconds", "4294967296"), ("flowStartNanoseconds", "2105-01-01")]
# The settings, the number of the one at fault, and what the message must say.
MISTAKES = [
    ([MATCH, ADD], 0, ["file"]),
    ([FILE, ADD], 0, ["match"]),
    ([FILE, MATCH], 0, ["add"]),
    ([FILE, MATCH, ADD, "options = true"], None, ["file", "options"]),
    ([MATCH, ADD, 'file = "absent.csv"'], 3, ["absent.csv", "No such file"]),
    ([FILE, ADD, 'match = "prefix as scr"'], 3, ["scr"]),
    ([FILE, ADD, "match = []"], 3, ["match"]),
    ([FILE, MATCH, "add = []"], 3, ["add"]),
    ([FILE, MATCH, 'add = ["asn as bgpSourceASNumber"]'], 3, ["'bgpSourceAsNumber'"]),
    ([FILE, MATCH, 'add = ["asn as 9/1"]'], 3, ["9/1", "type"]),
    ([FILE, MATCH, 'add = ["asn as vlanId", "name as vlanId"]'], 3, ["vlanId"]),
    ([FILE, MATCH, ADD, "overwite = false"], 4, ["unknown setting", "'overwrite'"]),
    (["options = true", 'match = "ingressInterface"', 'add = ["name as VRFname"]'], 3, ["name"]),
    (["options = true", 'match = "ingressInterface"', 'add = ["VRFname"]', "max_keys = 0"], 4, []),
]


@pytest.mark.parametrize("form", SAVED)
def test_tables_as_people_save_them(weir, form):
    weir.write("table.csv", SAVED[form])
    out = weir.replay(TRAFFIC, [STEP]).file()
    assert out.column("bgpSourceAsNumber") == [64496, 64497, 0]
    assert out.column("VRFname") == ["Société", "b c", ""]


def test_a_table_without_rows_matches_nothing(weir):
    weir.write("table.csv", "prefix,asn,name\n")
    result = weir.replay(TRAFFIC, [STEP])
    assert (result.file().column("VRFname"), result.step()["unmatched"]) == ([""] * 3, 3)


def test_the_table_is_relative_to_the_configuration(weir):
    weir.write("etc/table.csv", PLAIN)
    weir.write("etc/input", capture.pcap(TRAFFIC))
    weir.run(weir.write("etc/weir.conf", config.render(config.simple(steps=[STEP]))))
    assert Stream.from_file(weir.directory / "etc/out.ipfix").column("VRFname")[0] == "Société"


@pytest.mark.parametrize("table, causes", [
    (PLAIN + "\n10.0.0.0/33,1,a\n", ["table.csv:5:", "10.0.0.0/33"]),
    (PLAIN + '11.0.0.0/8,1,"a\nb"\nten,1,a\n', ["table.csv:6:", "ten"]),
    (PLAIN + ",1,a\n", ["table.csv:4:"]),
    (PLAIN + "#11.0.0.0/8,1,a\n#N/A,1,a\n", ["table.csv:5:", "#N/A"]),
    (PLAIN + "10.9.9.9/8,64499,a\n", ["table.csv:4:"]),
    (PLAIN + '11.0.0.0/8,1,"open\n', ["table.csv:4:"]),
    (PLAIN + "11.0.0.0/8,64,496,a\n", ["table.csv:4:"]),
    (PLAIN.replace("asn", "as"), ["table.csv", "asn"]),
    (PLAIN.encode("cp1252"), ["table.csv:2:", "UTF-8"]),
    ("", ["table.csv", "prefix"]),
], ids=["prefix", "after a cell of two lines", "no key", "an error cell", "one key twice",
        "open quote", "too many cells", "no such column", "code page", "empty"])
def test_mistakes_in_a_table(weir, table, causes):
    weir.write("table.csv", table)
    message = step_error(weir, "enrich", FILE, MATCH,
                         'add = ["asn as bgpSourceAsNumber", "name as VRFname"]')
    assert all(each in message for each in causes), message


@pytest.mark.parametrize("table, match", [
    ("vlanId,asn\n5,1\n6,2\n0x5,3\n", '"vlanId"'),
    ("src,dst,asn\n10.0.0.1,::/0,1\n\n10.0.0.0/8,::/0,2\n", '["src", "dst"]')],
    ids=["one key twice", "a prefix"])
def test_mistakes_in_exact_keys(weir, table, match):
    weir.write("table.csv", table)
    assert "table.csv:4:" in step_error(weir, "enrich", FILE, f"match = {match}", ADD)


@pytest.mark.parametrize("field, cell", BAD_CELLS)
def test_a_cell_that_is_no_value(weir, field, cell):
    weir.write("table.csv", f"prefix,value\n10.0.0.0/8,\n11.0.0.0/8,{cell}\n")
    message = step_error(weir, "enrich", FILE, MATCH, f'add = ["value as {field}"]')
    assert "table.csv:3:" in message and cell in message, message


@pytest.mark.parametrize("settings, faulty, causes", MISTAKES,
                         ids=[f"{each[0][-1]} {each[2]}" for each in MISTAKES])
def test_mistakes_in_the_settings(weir, settings, faulty, causes):
    """Where settings only clash, any of their lines will do."""
    weir.write("table.csv", PLAIN)
    message = step_error(weir, "enrich", *settings)
    assert any(place_of(each) in message
               for each in (range(len(settings) + 1) if faulty is None else [faulty])), message
    assert all(each in message for each in causes), message

"""A reload reads again every file that the steps name."""

import ipaddress
import os

import pytest

from support import mmdb
from support.config import select
from support.cryptopan import CryptoPan
from support.enrichment import enrich
from support.reloading import SUMS, each_sum, ids, main, sums_of

AS = "bgpSourceAsNumber"


def rewrite(path, content):
    """In place, with the same size and time, as `rsync --inplace --times` may."""
    before = path.stat()
    assert len(content) == before.st_size
    with open(path, "r+b") as file:
        file.write(content)
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


@pytest.mark.parametrize("condition, line", [
    ("httpRequestHost ~ file('list')", r"^www{}\."),
    ("httpRequestHost in file('list')", "www{}.example"),
    ("src in file('list')", "10.{}.0.0/16")])
def test_a_filter_follows_its_file_and_the_aggregation_behind_it_lives_on(isp, condition, line):
    path = isp.weir.write("list", line.format(0))
    first = isp.start(main(select(condition), SUMS)).send()
    rewrite(path, line.format(0).encode())
    assert isp.reload() == "nothing has changed"
    rewrite(path, line.format(1).encode())
    assert isp.reload() == "1 of 2 steps and 2 of 2 outputs were kept running"
    second = isp.send()
    isp.stop()
    assert each_sum(isp["out"].flows) == sums_of(first[0::4] + second[1::4])


def test_a_filter_within_another_step_follows_its_file(isp):
    path = isp.weir.write("list", "100")
    isp.start(main({"dedup": {"window": "1h", "winner": ["bytes in file('list')"]}}))
    rewrite(path, b"101")
    assert isp.reload().startswith("0 of 1 steps")
    isp.stop()


@pytest.mark.parametrize("name, match, table", [
    ("table.csv", "prefix as src", lambda asn: f"prefix,asn\n10.0.0.0/8,{asn}\n".encode()),
    ("table.mmdb", "src", lambda asn: mmdb.database({"10.0.0.0/8": {"asn": asn}}))],
    ids=["csv", "maxmind"])
def test_enrich_follows_its_table(isp, name, match, table, lcores):
    step = enrich(match, [f"asn as {AS}"], name)
    path = isp.weir.write(name, table(64501))
    isp.start(main(step, step), lcores=lcores).send(4)
    rewrite(path, table(64502))
    assert isp.reload().startswith("0 of 2 steps")
    isp.send(4)
    isp.weir.write("next", table(64502)).rename(path)
    assert isp.reload() == "nothing has changed"
    path.write_bytes(table(64503)[:12])
    assert name in isp.refuse()
    isp.send(4)
    isp.weir.write("next", table(64503)).rename(path)
    isp.reload()
    isp.send(4)
    isp.stop()
    assert sorted((each["flowId"], each[AS]) for each in isp["out"].flows) == list(
        enumerate([64501] * 4 + [64502] * 8 + [64503] * 4))


def test_a_new_key_hides_only_what_comes_after_it(isp):
    old, new = bytes(range(32)), bytes(range(1, 33))
    path = isp.weir.write("secret.key", old)
    isp.start(main({"anonymize": {"addresses": "cryptopan", "key_file": "secret.key"}},
                   {"biflow": {"window": "1h"}}))
    first = isp.send(4)
    assert isp.reload() == "nothing has changed"
    rewrite(path, new)
    assert isp.reload().startswith("0 of 2 steps")
    second = isp.send(4)
    isp.stop()

    def hidden(key, address):
        return str(ipaddress.ip_address(CryptoPan(key)(ipaddress.ip_address(address).packed)))

    assert ids(isp["out"].flows) == ids(isp.sent)
    assert {each["flowId"]: each["sourceIPv4Address"] for each in isp["out"].flows} == {
        each["flowId"]: hidden(key, each["sourceIPv4Address"])
        for key, part in ((old, first), (new, second)) for each in part}

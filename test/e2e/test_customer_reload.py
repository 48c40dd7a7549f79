"""A reload adds, changes and removes customers of a table, and the others notice nothing."""

import random
import urllib.request
from collections import defaultdict

import pytest

from support import connections, customers, live, reloading
from support.customers import Collectors, section
from support.decoder import bag, totals
from support.ipfix import Exporter
from support.reloading import FLOW, SUMS, each_sum, ids, sums_of


def row(customer, collector, name=None, **more):
    return {"name": name or f"Customer {customer}", "prefix": f"10.{customer}.0.0/16",
            "collector": collector, **more}


def start(isp, rows, url="${collector}", **settings):
    isp.lasting["customers"] = section(url, flush="2ms", **isp.network.link, **settings)
    isp.weir.write("customers.csv", customers.table(rows))
    return isp.start()


def reload(isp, rows):
    """Only the table changes."""
    isp.weir.write("customers.csv", customers.table(rows))
    return isp.reload()


def of(customer, *parts):
    return [flow for part in parts for flow in part if flow["ingressInterface"] == customer + 1]


def test_the_others_keep_their_connections_and_open_intervals(isp, cleanup):
    kept, before, after, removed, added = servers = [connections.serve(cleanup) for _ in range(5)]
    start(isp, [row(0, kept.url), row(1, before.url), row(2, removed.url)], steps=[SUMS])
    first = isp.send()
    assert reload(isp, [row(3, added.url, "A newcomer"), row(1, after.url), row(0, kept.url)]) == (
        "4 of 6 steps and 2 of 4 outputs were kept running")
    removed.wait_for_end()
    second = isp.send()
    isp.stop()
    found = [each_sum(server.wait_for_end().flows) for server in servers]
    assert found == [sums_of(of(0, first, second)), [], sums_of(of(1, first, second)),
                     sums_of(of(2, first)), sums_of(of(3, second))]
    assert [len(server.connections) for server in servers] == [1] * 5


def test_the_order_of_rows_and_unused_columns_change_nothing(isp):
    rows = [row(0, isp["a"].url), row(1, isp["b"].url), row(2, "", "Customer 0"),
            {"name": "Customer 1", "exporter": "192.0.2.1", "interface": "7 8"}]
    start(isp, rows)
    assert reload(isp, [{**each, "note": "paid"} for each in reversed(rows)]) == (
        "nothing has changed")
    isp.stop()


def test_a_new_prefix_keeps_the_customers_session(isp):
    start(isp, [row(0, isp["a"].url)])
    first = isp.send()
    assert reload(isp, [row(0, isp["a"].url), row(1, "", "Customer 0")]) == (
        "0 of 1 steps and 2 of 2 outputs were kept running")
    second = isp.send()
    isp.stop()
    assert ids(isp["a"].session.flows) == ids(of(0, first, second) + of(1, second))


def test_after_a_bad_row_the_old_table_runs_on(isp):
    start(isp, [row(0, isp["a"].url), row(1, isp["b"].url)])
    isp.send()
    for bad, place in [(row(256, isp["b"].url), "customers.csv:3, column 'prefix'"),
                       (row(1, "udp://127.0.0.1:0"), "customers.csv:3, column 'collector'")]:
        isp.weir.write("customers.csv", customers.table([row(2, isp["a"].url), bad]))
        assert place in isp.refuse()
        isp.send()
    isp.stop()
    assert [ids(isp[name].session.flows) for name in "ab"] == [
        ids(of(customer, isp.sent)) for customer in (0, 1)]


def test_a_spool_stays_with_its_customer(isp, cleanup):
    """Not with its position in the table, and not with its collector."""
    down, up = connections.reserve(cleanup), connections.serve(cleanup)
    isp.lasting["state_dir"] = "state"
    start(isp, [row(0, connections.url("tcp", down), "Zoë A/S")], linger="10ms")
    first = isp.send()
    reload(isp, [row(1, up.url, "Another")])
    second = isp.send()
    up.wait_for_flows(len(of(1, second)))
    reload(isp, [row(1, up.url, "Another"), row(0, up.url, "Zoë A/S")])
    assert ids(up.wait_for_flows(len(of(0, first)), connection=1).flows) == ids(of(0, first))
    isp.stop()
    assert ids(up.wait_for_end().flows) == ids(of(1, second))


def test_on_a_port_each_keeps_its_source_port(weir, cleanup, namespace):
    isp = reloading.Isp(weir, cleanup, reloading.Wire(namespace))
    start(isp, [row(2, isp["kept"].url)])
    first = isp.send()
    reload(isp, [row(1, isp["added"].url), row(2, isp["kept"].url)])
    second = isp.send()
    isp["added"].wait_for_flows(len(of(1, second)))
    isp["kept"].wait_for_flows(len(of(2, first, second)))
    isp.stop()
    assert ids(isp["kept"].session.flows) == ids(of(2, first, second))
    assert ids(isp["added"].session.flows) == ids(of(1, second))
    assert len(isp["kept"].ports | isp["added"].ports) == 2


def test_each_has_its_own_metrics(isp):
    pytest.importorskip("prometheus_client")
    from support import web
    listen = f"127.0.0.1:{web.free_tcp_port()}"
    isp.lasting["http"] = {"listen": listen}
    start(isp, [row(0, isp["a"].url, 'Zoë "Z" A/S'), row(1, isp["b"].url)])
    isp.send(3, customer=0)
    isp.send(5, customer=1)

    def counted():
        with urllib.request.urlopen(f"http://{listen}/metrics") as answer:
            return web.Metrics(answer.read().decode()).by("output_records_total", "output")

    isp.wait_until(lambda: counted() == {
        ("witness",): 8, ("customers:Zoë_Z_A_S",): 3, ("customers:Customer_1",): 5}, "the counters")
    isp.stop()


def test_a_thousand_customers_through_reloads(weir, cleanup, namespace):
    """Each reload removes 50, adds 50, and moves 50 to another collector."""
    def address(n, first):
        return f"{first}.{n // 256}.{n % 256}"

    rng, router, host = random.Random(1), Exporter(), namespace()
    collector_of = {n: address(n, "127.1") for n in range(1000)}
    expected, count = defaultdict(list), 0

    def write():
        rows = [{"name": f"c{n}", "prefix": address(n, 10) + ".0/24", "collector": collector}
                for n, collector in collector_of.items()]
        return customers.write(weir, rng.sample(rows, len(rows)), section(
            f"udp://${{collector}}:{Collectors.PORT}"), source="udp://127.0.0.1:4739")

    with host.entered():
        collectors = Collectors(cleanup)
        sender = cleanup.enter_context(live.udp_socket("127.0.0.1"))
        running = weir.start(write(), lcores=2)
    for turn in range(3):
        if turn:
            chosen = rng.sample(sorted(collector_of), 100)
            collector_of.update({n: address(n, f"127.{turn + 1}") for n in chosen[50:] + list(
                range(950 + 50 * turn, 1000 + 50 * turn))})
            for n in chosen[:50]:
                del collector_of[n]
            write()
            assert "950 of 1000 steps and 900 of 1000 outputs were kept running" in weir.command(
                "ctl", "reload").stdout
        for first in range(0, 1100, 20):
            flows = []
            for source in range(first, first + 20):
                ends = source, rng.choice([source, rng.randrange(1100)])
                flows.append(reloading.flow(1100 * turn + source) | {
                    "sourceIPv4Address": address(ends[0], 10) + ".1",
                    "destinationIPv4Address": address(ends[1], 10) + ".2"})
                for n in collector_of.keys() & ends:
                    expected[collector_of[n]].append(flows[-1])
                    count += 1
            sender.sendto(router.send(FLOW, *flows).payload, ("127.0.0.1", 4739))
        running.wait_until(lambda: collectors.drain() >= count, "the flows")
    result = running.stop()
    assert collectors.drain() == count and result.losses == {}
    assert collectors.sessions.keys() == expected.keys() and len(expected) == 1200
    for collector, flows in expected.items():
        session, = collectors.sessions[collector].values()
        assert bag(session.flows) == bag(flows) and session.totals() == totals(flows)
    assert sum(each["records"] for each in result.counters["outputs"].values()) == count

"""Among many pipelines, lists are shared, idle steps take turns, and an exporter ends slowly."""

import os
import threading

import pytest

from support import config
from support.config import pipeline, select
from support.reloading import FLOW, SUMS, each_sum, flow, ids, sums, sums_of

MANY = 70  # enough for a switch to gather, and for stages to be polled only when they are woken


def customers(*steps, first="has src"):
    return [pipeline(f"p{n}", ["in"], ["out"],
                     [select(f"{first} and ingressInterface == {n + 1}"), *steps])
            for n in range(MANY)]


def send_to_each(isp, router=None):
    flows = [each for n in range(MANY) for each in isp.emit(2, router, customer=n)]
    isp.settle()
    return flows


@pytest.mark.parametrize("test, line, matches", [
    ("src in file('list')", "10.{}.0.0/16", range(0, MANY, 2)),
    ("src not in [file('list'), 10.1.0.1]", "10.{}.0.0/16", range(3, MANY, 2)),
    ("host in [10.1.0.1, file('list')]", "10.{}.0.0/16", [1, *range(0, MANY, 2)]),
    ("httpRequestHost in file('list')", "www{}.example", range(0, MANY, 2)),
    ("httpRequestHost !~ file('list')", r"^www{}\.", range(1, MANY, 2))])
def test_a_list_that_many_filters_name_is_read_once(isp, test, line, matches):
    """It is a pipe, and a second reader would wait in vain."""
    path = isp.weir.directory / "list"
    os.mkfifo(path)
    text = "# long\n" * 1000 + "\n".join(line.format(n) for n in range(0, MANY, 2))
    threading.Thread(target=path.write_text, args=[text], daemon=True).start()
    isp.start(*customers(first=test))
    send_to_each(isp)
    isp.stop()
    assert ids(isp["out"].flows) == ids(
        each for each in isp.sent if each["ingressInterface"] - 1 in matches)


def test_filters_that_share_a_list_all_follow_it(isp):
    pipelines = [pipeline(f"p{n}", ["in"], [f"out{n}"], [select("src in file('list')")])
                 for n in range(5)]
    isp.weir.write("list", "10.0.0.0/16")
    first = isp.start(*pipelines[:4]).send()
    assert isp.reload(*pipelines).startswith("4 of 5 steps")
    isp.weir.write("list", "10.1.0.0/16")
    assert isp.reload().startswith("0 of 5 steps")
    second = isp.send()
    isp.stop()
    assert [ids(isp[f"out{n}"].flows) for n in range(5)] == (
        [ids(first[0::4] + second[1::4])] * 4 + [ids(second[1::4])])


@pytest.mark.parametrize("step", [
    config.aggregate(["ingressInterface"], interval="1s", grace="0s", clock="arrival"),
    config.aggregate(["ingressInterface"], idle="1s", clock="arrival"),
    {"dedup": {"window": "200ms", "winner": ["proto == udp"]}},
    {"biflow": {"window": "200ms"}}], ids=["intervals", "timeouts", "dedup", "biflow"])
def test_the_timers_of_idle_steps_still_run(isp, step, lcores):
    isp.start(*customers(step), lcores=lcores)
    expected = sums(send_to_each(isp))
    isp.wait_until(lambda: sums(isp["out"].flows) == expected, "the timers")
    isp.stop()
    assert sums(isp["out"].flows) == expected


def test_a_reload_flushes_each_step_before_those_that_it_feeds(isp, lcores):
    hold = {"dedup": {"window": "1h", "winner": ["proto == udp"]}}
    isp.start(*customers(hold, {"biflow": {"window": "1h"}}, SUMS), lcores=lcores)
    first = send_to_each(isp)
    isp.reload(*customers(config.aggregate(["ingressInterface"], grace="2h"), first="has dst"))
    assert each_sum(isp["out"].wait_for_flows(MANY)) == sums_of(first)
    second = send_to_each(isp)
    isp.stop()
    assert each_sum(isp["out"].flows) == sums_of(first, second)


def test_an_exporter_that_ends_leaves_nothing_behind(isp, lcores):
    """Its records are in the switch, and would then be held for an hour. Those of others stay."""
    leaving, staying = isp.routers[:2]
    isp.lasting["inputs"][0]["exporters"] = [
        {"address": isp.network.routers[0], "template_lifetime": "150ms"}]
    isp.start(*customers({"biflow": {"window": "1h"}}), lcores=lcores)
    send_to_each(isp, staying)
    flows = [flow(len(isp.sent) + n, n) for n in range(MANY)]
    isp.send_records(leaving, FLOW, *flows)
    assert ids(isp["out"].wait_for_flows(MANY)) == ids(flows)
    assert isp.stop(loses_at="pipelines").input["sessions_expired"] == 1
    assert ids(isp["out"].flows) == ids(isp.sent)

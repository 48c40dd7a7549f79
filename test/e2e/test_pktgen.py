"""The search for the highest rate without loss: its logic, and with a real Pktgen-DPDK."""

import json
import os
import re
import shutil
import subprocess

import pytest
from trials import Counts, Trial, search

from support.paths import ROOT
from support.runner import BINARY

LINE_RATE = 1_000_000


class Rig:
    """A Weir and a Pktgen that each manage so many percent of the link."""

    def __init__(self, weir, pktgen=100):
        self.weir, self.pktgen, self.tried = weir, pktgen, []

    def attempt(self, percent):
        self.tried.append(percent)
        sent = round(LINE_RATE * min(percent, self.pktgen) / 100)
        decoded = min(sent, round(LINE_RATE * self.weir / 100))
        return Trial(percent, LINE_RATE * percent / 100, 1, sent, Counts(decoded, 20 * decoded, {}))


@pytest.mark.parametrize("capacity", [1, 1.01, 7.3, 50, 99.9])
def test_the_search_ends_just_below_the_capacity(capacity):
    rig = Rig(capacity)
    outcome = search(rig.attempt, 1, 100, 0.02)
    assert capacity / 1.02 <= outcome.best.percent <= capacity
    assert outcome.limit == "weir"
    assert rig.tried[:2] == [1, 100]
    assert len(rig.tried) == len(set(rig.tried)) == 10


@pytest.mark.parametrize("rig, highest, tried, best, limit", [
    (Rig(0.5), 100, [1], None, "weir"),
    (Rig(100), 100, [1, 100], 100, "highest"),
    (Rig(100), 1, [1], 1, "highest"),
    (Rig(100), 1.01, [1, 1.01], 1.01, "highest"),
    (Rig(60, pktgen=40), 100, [1, 100], 100, "pktgen")])
def test_the_search_tells_what_has_limited_it(rig, highest, tried, best, limit):
    outcome = search(rig.attempt, 1, highest, 0.02)
    assert (rig.tried, outcome.best and outcome.best.percent, outcome.limit) == (tried, best, limit)


def counts(messages, **losses):
    return Counts.of({"inputs": {name: {"messages": messages // 2, "records": 10 * messages}
                                 for name in "ab"},
                      "losses": {name.replace("__", "."): value for name, value in losses.items()}})


@pytest.mark.parametrize("after, faults", [
    (counts(300, ports__p0__rx_missed=5), []),
    (counts(300, ports__p0__rx_missed=5, inputs__a__missed_records=9000), []),
    (counts(298, ports__p0__rx_missed=5), ["2 frames not decoded"]),
    (counts(298, ports__p0__rx_missed=7), ["2 frames not decoded", "ports.p0.rx_missed +2"]),
    (counts(300, ports__p0__rx_missed=5, outputs__out__dropped_records=1),
     ["outputs.out.dropped_records +1"])],
    ids=["earlier loss", "replayed sequence", "uncounted", "at the card", "at the output"])
def test_what_counts_as_loss(after, faults):
    before = counts(100, ports__p0__rx_missed=5)
    assert Trial(1, 200, 1, 200, after.since(before)).faults == faults


def test_a_trial_in_which_nothing_moved_does_not_pass():
    assert not Trial(1, 200, 1, 0, Counts(0, 0, {})).is_lossless


def over_veth(namespace, *options):
    if not shutil.which("pktgen"):
        pytest.skip("needs Pktgen-DPDK as 'pktgen' on the PATH")
    namespace()  # or skip
    return subprocess.run(
        [ROOT / "scripts/pktgen/veth", "--records", "2000", "--seconds", "1", "--lowest", "0.05",
         "--highest", "0.1", "--json", *options], env={**os.environ, "WEIR": str(BINARY)},
        stdin=subprocess.DEVNULL, capture_output=True, text=True, timeout=600)


@pytest.mark.slow
def test_pktgen_drives_weir_with_exact_totals(namespace):
    """Both trials together fit into Weir's receive ring, so that no machine is too slow."""
    done = over_veth(namespace)
    assert done.returncode == 0, done.stderr
    report = json.loads(done.stdout)
    trials = report["trials"]
    assert [(each["percent"], each["faults"]) for each in trials] == [(0.05, []), (0.1, [])]
    assert report["best"] == trials[1]
    records, datagrams = (int(each.replace(",", "")) for each in re.search(
        r"^input +pktgen +([\d,]+) records from ([\d,]+) datagrams", done.stderr, re.M).groups())
    assert records == sum(each["records"] for each in trials) > 2000
    assert datagrams == sum(each["frames_sent"] for each in trials)


@pytest.mark.slow
def test_frames_that_weir_does_not_take_fail_the_search(namespace):
    done = over_veth(namespace, "--destination", "192.0.2.100:2055")
    assert done.returncode == 1, done.stderr
    report = json.loads(done.stdout)
    [trial] = report["trials"]
    assert report["best"] is None
    assert trial["faults"][0] == f"{trial['frames_sent']:,} frames not decoded"

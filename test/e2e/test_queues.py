"""How a port's frames come to its lcores, and what those do meanwhile."""

import re
import time
from pathlib import Path

import pytest

from support import config, live
from support.decoder import bag
from support.ipfix import Exporter
from support.lab import COLLECTOR, ROUTERS, WEIR_IN, Lab, batches_of
from support.runner import wait_for
from support.traffic import SMALL, small


@pytest.fixture
def lab(weir, namespace, cleanup):
    return Lab(weir, namespace, cleanup, static=True)


def test_an_exporter_that_the_card_scatters_stays_with_one_worker(lab):
    """The kernel spreads by ports, as i40e does. Only the first datagram has the template."""
    settings = lab.settings()
    settings["ports"][0]["device"] += ",qpairs=2"
    settings["inputs"][0]["exporters"] = [{"address": ROUTERS[4][0], "ignore_port": True}]
    running = lab.start(settings, 2)
    assert "RSS with correction" in running.log
    exporter = Exporter(ROUTERS[4][0], to=(WEIR_IN[4], 4739))
    for number in range(40):
        lab.sockets.clear()
        lab.send(exporter.send(SMALL, *small(number)))
        lab.tap.wait_for_flows(number + 1)
    result = running.stop()
    assert (len(result.exporters), result.losses) == (1, {})
    assert 0 < result.counters["ports"]["in0"]["rx_handed_over"] < 40


@pytest.mark.parametrize("chosen, handed_over", [("[1]", False), ("[2, 1]", True)])
def test_a_port_is_read_by_the_lcores_that_it_names(lab, chosen, handed_over):
    batches, flows = batches_of(2000)
    settings = lab.settings()
    settings["ports"][0].update(lcores=config.Text(chosen), burst=8, rx_descriptors=512)
    settings["ports"][1].update(lcores=config.Text("[2]"), burst=256, tx_descriptors=200)
    running = lab.start(settings, 3)
    assert "224 TX descriptors" in running.log
    live.send_in_step(batches, lab.send, lab.tap)
    result = running.stop()
    assert (bag(lab.tap.drain().flows), result.losses) == (bag(flows), {})
    assert (result.counters["ports"]["in0"]["rx_handed_over"] > 0) == handed_over


def test_an_lcore_that_the_eal_lacks_is_refused(weir):
    settings = config.on_port()
    settings["ports"][0]["lcores"] = config.Text("[5]")
    assert "5 in its 'lcores' is not among DPDK's lcores" in weir.refuse(settings, status=2)


@pytest.mark.parametrize("idle", ["sleep", "poll"])
def test_an_idle_worker_sleeps_unless_told_to_poll_and_takes_the_next_burst_whole(lab, idle):
    def sleeps():
        status = Path(f"/proc/{running.process.pid}/status").read_text()
        return int(re.search(r"^voluntary_ctxt_switches:\s+(\d+)", status, re.MULTILINE)[1])

    batches, flows = batches_of(12_000)
    collector = lab.collect(COLLECTOR[4])
    running = lab.start({**lab.settings(), **({"idle": idle} if idle == "poll" else {})})
    before = sleeps()
    if idle == "sleep":
        wait_for(lambda: sleeps() > before + 200, "the longest sleeps")
    else:
        time.sleep(0.2)
        assert sleeps() < before + 20
    live.send_in_step(batches, lab.send, collector, window=len(batches))
    assert (running.stop().losses, len(collector.drain().flows)) == ({}, len(flows))

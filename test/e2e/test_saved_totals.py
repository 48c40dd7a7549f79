"""Running totals and a firewall's teardowns count once across a stop and a takeover."""

import pytest

from support import capture, config, control
from support.ipfix import EPOCH
from support.paths import ROOT
from support.runner import wait_for

UPDATE, TEARDOWN = 5, 2
# Each flow carries 1,100 octets in all.
FLOWS = {
    "total counter": [{"sourceIPv4Address": "10.0.0.1", "flowStartSeconds": EPOCH,
                       "flowEndSeconds": EPOCH + n, "octetTotalCount": octets}
                      for n, octets in enumerate((600, 1000, 1100))],
    "firewall": [{"sourceIPv4Address": "10.0.0.1", "flowId": 1, "firewallEvent": event,
                  "initiatorOctets": octets}
                 for event, octets in ((UPDATE, 600), (UPDATE, 400), (TEARDOWN, 1100))]}
WAYS = {"step": {"steps": [config.aggregate(["src"], ["bytes"], grace="1h")]},
        "output": {"output": {"collector": "pmacct", "origin": "none"}}}


def settings_of(loop, way, **rest):
    return config.simple(loop.settings()["inputs"][0]["url"], loop.collector.url,
                         **WAYS[way], **rest)


def send(weir, loop, flow):
    before = control.ask(weir, "stats")["inputs"]["in"]["records"]
    loop.send(loop.exporter.send(loop.exporter.template_class(256, *flow), flow))
    wait_for(lambda: control.ask(weir, "stats")["inputs"]["in"]["records"] > before, "the flow")


def total(collector, field="octetDeltaCount"):
    return sum(collector.drain().column(field))


def run_once(weir, loop, settings, flow, lcores=None):
    """Returns its collector, which is a new one, as the run is a new Transport Session."""
    collector = loop.add_collector()
    settings["outputs"][0]["url"] = collector.url
    running = weir.start(settings, lcores)
    if flow:
        send(weir, loop, flow)
    assert running.stop().losses == {}
    return collector


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("kind", FLOWS)
def test_across_stops_and_a_run_that_does_not_see_the_flow(weir, loop, kind, way):
    settings = settings_of(loop, way, state_dir="state")
    runs = zip([FLOWS[kind][0], None, *FLOWS[kind][1:]], (2, None, 1, None))
    assert [total(run_once(weir, loop, settings, *each)) for each in runs] == [600, 0, 400, 100]


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("kind", FLOWS)
def test_across_takeovers_without_a_state_dir(weir, loop, kind, way):
    settings = settings_of(loop, way)
    running = weir.start(settings)
    for flow in FLOWS[kind]:
        send(weir, loop, flow)
        running, old = weir.take_over(running, settings)
        assert old.losses == {}
    running.stop()
    assert total(loop.collector) == 1100


def test_a_step_that_sums_another_counter_does_not_take_the_saved_totals(weir, loop):
    settings = settings_of(loop, "step", state_dir="state")
    for value in ("bytes", "packets"):
        settings["pipelines"][0]["steps"] = [config.aggregate(["src"], [value], grace="1h")]
        out = run_once(weir, loop, settings, {**FLOWS["total counter"][0], "packetTotalCount": 700})
    assert total(out, "packetDeltaCount") == 700


def test_a_file_that_is_read_again_counts_again(weir, loop):
    flow = FLOWS["total counter"][0]
    weir.write("input", capture.pcap([loop.exporter.send_values(256, flow)]))
    settings = settings_of(loop, "step", state_dir="state")
    settings["inputs"].append({"name": "file", "url": "file:input"})
    settings["pipelines"][0]["from"].append("file")
    for _ in range(2):
        collector = loop.add_collector()
        settings["outputs"][0]["url"] = collector.url
        running = weir.start(settings)
        wait_for(lambda: control.ask(weir, "stats")["inputs"]["file"]["records"], "the file")
        running.stop()
        assert total(collector) == 600


def test_a_saved_connection_does_not_return_after_its_teardown(weir, loop):
    update, _, teardown = FLOWS["firewall"]
    settings = settings_of(loop, "step", state_dir="state")
    run_once(weir, loop, settings, update)
    settings["outputs"][0]["url"] = loop.collector.url
    running = weir.start(settings)
    send(weir, loop, teardown)
    settings["pipelines"][0]["steps"] = [config.aggregate(["src"], ["bytes"], grace="2h")]
    weir.write("weir.conf", config.render(settings))
    weir.command("ctl", "reload")
    send(weir, loop, teardown)
    running.stop()
    assert total(loop.collector) == 500 + 1100


def test_a_kill_is_reported_once(weir, loop):
    settings = settings_of(loop, "step", state_dir="state")
    running = weir.start(settings)
    send(weir, loop, FLOWS["firewall"][0])
    wait_for((weir.directory / "state/totals.state").exists, "the file")
    running.kill()
    assert weir.start(settings).stop().losses == {"state.forgotten_totals": 1}
    assert weir.start(settings).stop().losses == {}


@pytest.mark.parametrize("kept, octets, losses", [
    (None, 500, {}), (-9, 1100, {"state.damaged_files": 1})], ids=["whole", "damaged"])
def test_a_file_of_format_1(weir, loop, kept, octets, losses):
    """It has the first record of the total counter, and never expires."""
    sample = (ROOT / "test/e2e/fixtures/totals-v1.state").read_bytes()
    weir.write("state/totals.state", sample[:kept])
    running = weir.start(settings_of(loop, "step", state_dir="state"))
    send(weir, loop, FLOWS["total counter"][-1])
    assert running.stop().losses == losses and total(loop.collector) == octets

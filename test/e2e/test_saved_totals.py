"""Running totals and a firewall's teardowns count once across reloads, stops, takeovers and
kills."""

import time

import pytest

from support import capture, config, control
from support.ipfix import Exporter, Template
from support.paths import ROOT
from support.runner import wait_for
from support.totals import FLOWS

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


def test_a_file_that_is_read_again_counts_again_but_a_router_beside_it_does_not(weir, loop):
    in_file = {**FLOWS["total counter"][0], "sourceIPv4Address": "10.0.0.2", "octetTotalCount": 7}
    weir.write("input", capture.pcap([Exporter().send_values(256, in_file)]))
    settings = settings_of(loop, "step", state_dir="state")
    settings["inputs"].append({"name": "file", "url": "file:input"})
    settings["pipelines"][0]["from"].append("file")
    for flow, gain in zip(FLOWS["total counter"], (600, 400)):
        collector = loop.add_collector()
        settings["outputs"][0]["url"] = collector.url
        running = weir.start(settings)
        wait_for(lambda: control.ask(weir, "stats")["inputs"]["file"]["records"], "the file")
        send(weir, loop, flow)
        running.stop()
        assert total(collector) == 7 + gain


RELOADS = {
    "step": lambda settings, n: settings["pipelines"][0].update(steps=[
        *[{"select": "src in 10.0.0.0/8"}] * n,
        config.aggregate(["src"], ["bytes"], interval=f"{n}m", grace="1h")]),
    "output": lambda settings, n: settings["outputs"][0].update(flush=f"{n}ms")}


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("kind", FLOWS)
def test_across_reloads_that_change_and_move_the_stage(weir, loop, kind, way):
    settings = settings_of(loop, way)
    running, collectors = weir.start(weir.write("weir.conf", config.render(settings))), []
    for n, flow in enumerate(FLOWS[kind], 1):
        RELOADS[way](settings, n)
        collectors.append(loop.add_collector())
        settings["outputs"][0]["url"] = collectors[-1].url
        weir.write("weir.conf", config.render(settings))
        weir.command("ctl", "reload")
        send(weir, loop, flow)
    running.stop()
    assert list(map(total, collectors)) == [600, 400, 100]


FIVE_TUPLE = {"destinationIPv4Address": "10.9.9.9", "protocolIdentifier": 6,
              "sourceTransportPort": 1, "destinationTransportPort": 2, "bgpDestinationAsNumber": 0}


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("field", ["egressInterface", "bgpDestinationAsNumber"])
def test_a_flow_stays_the_same_whatever_a_step_adds_to_it(weir, loop, field, way):
    settings = settings_of(loop, way)
    running = weir.start(weir.write("weir.conf", config.render(settings)))
    steps = settings["pipelines"][0].get("steps", [])
    for n, flow in enumerate(FLOWS["total counter"], 1):
        send(weir, loop, {**flow, **FIVE_TUPLE})
        settings["pipelines"][0]["steps"] = [{"modify": {"set": f"{field} = {n}"}}, *steps]
        weir.write("weir.conf", config.render(settings))
        weir.command("ctl", "reload")
    assert running.stop().losses == {} and total(loop.collector) == 1100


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


def journal(weir):
    return sorted((weir.directory / "state/totals").glob("*.journal"))


def state(weir):
    return control.ask(weir, "stats")["state"]


def persisting(loop, **changes):
    settings = settings_of(loop, "step", state_dir="state")
    settings["pipelines"][0]["steps"] = [config.aggregate(
        ["src"], ["bytes"], **{"interval": "366d", "grace": "1h", "persist": "100ms", **changes})]
    return settings


def finish(weir, loop, *flows):
    """The total of all runs, from one without `persist`."""
    settings = persisting(loop)
    del settings["pipelines"][0]["steps"][0]["aggregate"]["persist"]
    running = weir.start(settings)
    for flow in flows:
        send(weir, loop, flow)
    assert running.stop().losses.keys() <= {"inputs.in.missed_records"}
    return total(loop.collector)


@pytest.mark.parametrize("kind", FLOWS)
def test_across_kills_with_persist(weir, loop, kind):
    *first, last = FLOWS[kind]
    for flow, lcores in zip(first, (2, None)):
        running = weir.start(persisting(loop), lcores)
        send(weir, loop, flow)
        wait_for(lambda: state(weir)["table_writes"], "the interval to be saved")
        running.kill()
    assert finish(weir, loop, last) == 1100


@pytest.mark.parametrize("kind", FLOWS)
def test_across_kills_at_an_output(weir, loop, kind):
    settings = settings_of(loop, "output", state_dir="state")
    for flow, gain, counted in zip(FLOWS[kind], (600, 400, 100), (600, 1000, None)):
        before, collector = journal(weir), loop.add_collector()
        settings["outputs"][0]["url"] = collector.url
        running = weir.start(settings)
        send(weir, loop, flow)
        assert collector.wait_for_flows(1).column("octetDeltaCount") == [gain]
        wait_for(lambda: counted is None or any(counted.to_bytes(8) in each.read_bytes() for each in
                                                set(journal(weir)) - set(before)), "the journal")
        running.kill()


@pytest.fixture
def hanging_journal(weir, hang):
    (weir.directory / "state").mkdir()
    (weir.directory / "state/totals").symlink_to(weir.directory / "hanging")
    return hang


@pytest.mark.slow
@pytest.mark.parametrize("step", [{}, {"interval": "1s", "grace": "1ms", "persist": "1h"}],
                         ids=["saved", "exported"])
def test_no_interval_gets_ahead_of_the_journal(weir, loop, hanging_journal, step):
    first, _, last = FLOWS["total counter"]
    running = weir.start(persisting(loop, **step))
    send(weir, loop, first)
    time.sleep(0.5)
    running.kill()
    hanging_journal.unlink()
    assert finish(weir, loop, last) == 1100


def test_no_interval_is_saved_while_the_journal_cannot_be_written(weir, loop):
    first, _, last = FLOWS["total counter"]
    obstacle = weir.write("state/totals", "")
    running = weir.start(persisting(loop))
    send(weir, loop, first)
    wait_for(lambda: state(weir)["table_write_errors"], "the save to fail")
    running.kill()
    obstacle.unlink()
    assert finish(weir, loop, last) == 1100


@pytest.mark.slow
def test_an_interval_that_stops_waiting_for_the_journal_is_counted(weir, loop, hanging_journal):
    running = weir.start(persisting(loop, interval="1s", grace="1ms"))
    send(weir, loop, FLOWS["total counter"][0])
    running.wait_for_log("an interval is exported without waiting")
    assert loop.collector.wait_for_flows(1).column("octetDeltaCount") == [600]
    hanging_journal.unlink()
    assert running.stop().losses == {"state.unconfirmed_exports": 1}


@pytest.mark.parametrize("folder", ["totals", "intervals"])
def test_state_that_cannot_be_listed_is_not_taken_for_none(weir, loop, folder):
    (weir.directory / "state").mkdir()
    (weir.directory / "state" / folder).symlink_to(folder)
    error = weir.refuse(persisting(loop), status=1)
    assert "cannot read" in error and f"state/{folder}" in error


def flood(weir, loop, octets):
    """Changes of one other flow that gains nothing, for so much of the journal."""
    flow = {**FLOWS["total counter"][0], "sourceIPv4Address": "10.0.0.2", "octetTotalCount": 0}
    template = Template(257, *flow)
    records = template.data(*[flow] * 2000)
    taken = control.ask(weir, "stats")["inputs"]["in"]["records"]
    for count in range(1, octets // (61 * 2000) + 2):
        loop.send(loop.exporter.send_sets(template.definition(), records, records=2000))
        wait_for(lambda: control.ask(weir, "stats")["inputs"]["in"]["records"]
                 == taken + 2000 * count, "the records")


@pytest.mark.slow
def test_a_new_segment_replaces_the_old_and_keeps_silent_flows(weir, loop):
    """One is of the earlier run, and one of this run."""
    (early, _, last), (update, _, teardown) = FLOWS.values()
    running = weir.start(persisting(loop))
    send(weir, loop, early)
    running.stop()
    running = weir.start(persisting(loop))
    send(weir, loop, update)
    wait_for(lambda: [each.stem for each in journal(weir)] == ["000000000003"], "a first copy")
    flood(weir, loop, 5 << 20)
    wait_for(lambda: [each.stem for each in journal(weir)] == ["000000000004"], "a second copy")
    running.kill()
    assert finish(weir, loop, last, teardown) == 2200


@pytest.mark.slow
def test_changes_that_a_slow_disk_misses_are_counted_and_made_up_for(weir, loop, hanging_journal):
    first, _, last = FLOWS["total counter"]
    running = weir.start(persisting(loop))
    flood(weir, loop, 17 << 20)
    before = state(weir)["unsaved_totals"]
    send(weir, loop, first)
    assert state(weir)["unsaved_totals"] == before + 1
    hanging_journal.unlink()
    wait_for(lambda: [each.name for each in journal(weir)] == ["000000000002.journal"], "a copy")
    wait_for(lambda: state(weir)["table_writes"], "the interval to be saved")
    assert state(weir)["table_write_errors"] > 0
    running.kill()
    assert finish(weir, loop, last) == 1100


def test_a_takeover_does_without_a_journal_that_cannot_be_written(weir, loop):
    """The successor saves what it was handed, though it never sees the flow."""
    first, _, last = FLOWS["total counter"]
    obstacle = weir.write("state/totals", "")
    settings = settings_of(loop, "step", state_dir="state")
    old = weir.start(settings)
    send(weir, loop, first)
    old.wait_for_log("000000000001.journal")
    assert state(weir)["write_errors"] > 0
    new = weir.start_successor(settings)
    new.wait_for_log("000000000001.journal")
    obstacle.unlink()
    assert new.stop().losses.keys() == {"state.write_errors"} and total(loop.collector) == 600
    assert total(run_once(weir, loop, settings, last)) == 500


@pytest.mark.parametrize("change, octets, losses", [
    (lambda sample: sample, 500, {}),
    (lambda sample: sample + sample[44:-9], 500, {}),
    (lambda sample: sample + bytes(40), 500, {"state.damaged_files": 1}),
    (lambda sample: sample[:-1] + b"?", 1100, {"state.damaged_files": 1}),
    (lambda sample: sample[:11] + b"\2" + sample[12:], 1100, {"state.damaged_files": 1})],
    ids=["whole", "torn", "damaged later", "damaged", "later version"])
def test_a_file_of_format_1(weir, loop, change, octets, losses):
    """It has the first record of the total counter, and never expires."""
    sample = (ROOT / "test/e2e/fixtures/totals-v1.journal").read_bytes()
    weir.write("state/totals/000000000007.journal", change(sample))
    settings = settings_of(loop, "step", state_dir="state")
    assert weir.start(settings).stop().losses == losses
    assert total(run_once(weir, loop, settings, FLOWS["total counter"][-1])) == octets

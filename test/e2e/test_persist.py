"""Open intervals that outlast a stop or a crash."""

import itertools
import os
import shutil
import time

import pytest

from support import config, control, reloading
from support.connections import bound
from support.decoder import Stream, bag
from support.ipfix import EPOCH, Template
from support.paths import ROOT
from support.reloading import each_sum, main, sums_of
from support.runner import wait_for
from support.traffic import SMALL, small

RICH = config.aggregate(
    ["httpRequestHost", "src/16"], ["octetDeltaCount", "max(flowId) as flowId",
                                    "destinationIPv4Address",
                                    "distinctCountOfDestinationIPAddress"],
    grace="1h", persist="100ms", observation_points=True)


def billing(**settings):
    return config.aggregate(["ingressInterface"], **{"grace": "1h", "persist": "100ms", **settings})


@pytest.fixture
def isp(isp):
    isp.lasting["state_dir"] = "state"
    return isp


def tables(weir, pattern="*.table"):
    return sorted((weir.directory / "state/intervals").glob(pattern))


def wait_until_saved(isp):
    """Twice, as a copy may have been under way. Only a table that has changed is saved."""
    for _ in range(2):
        before = control.ask(isp.weir, "stats")["state"]["table_writes"]
        isp.send(4)
        isp.wait_until(lambda: control.ask(isp.weir, "stats")["state"]["table_writes"] > before,
                       "the table to be saved")


def finish(isp, step, lcores=None):
    """Starts once more without `persist`, so that the stop sends all that is open."""
    unsaved = {name: value for name, value in step["aggregate"].items() if name != "persist"}
    isp.start(main({"aggregate": unsaved}), lcores=lcores)
    result = isp.running.stop()
    isp.drain()
    assert tables(isp.weir, "*") == []
    return result


@pytest.mark.parametrize("cores", [(1, 1, 1), (2, 1, 2), (1, 2, 1)])
def test_after_stops_an_interval_leaves_once_and_whole(isp, cores):
    for lcores in cores[:2]:
        isp.start(main(billing(persist="1h")), lcores=lcores).send()
        result = isp.running.stop()
        assert result.output["records"] == 0 and "note     state.table_writes" in result.stdout
    saved = len(tables(isp.weir))
    assert 1 <= saved <= max(cores[:2])
    assert finish(isp, billing(), cores[2]).counters["state"]["restored_tables"] == saved
    assert each_sum(isp["out"].flows) == sums_of(isp.sent)


def held(isp):
    step = control.ask(isp.weir, "stats")["pipelines"]["main"]["steps"]["1.aggregate"]
    return step["keys"], step["open_intervals"], step["table_octets"] > 0


def test_a_restored_table_is_shown_and_goes_on_taking_records(isp):
    for run in range(3):
        isp.start(main(billing(max_keys=4)))
        wait_for(lambda: held(isp) == ((4, 1, True) if run else (0, 0, False)), "the gauges")
        isp.send()
        wait_for(lambda: held(isp) == (4, 1, True), "the gauges")
        assert isp.running.stop().step()["early_exports"] == 0
        assert len(tables(isp.weir)) == 1
    finish(isp, billing())
    assert each_sum(isp["out"].flows) == sums_of(isp.sent)


def test_restored_keys_count_against_the_limit(weir, loop):
    wide = Template(256, "flowId", "octetDeltaCount", "flowStartSeconds")
    step = config.aggregate(["flowId"], ["octetDeltaCount"], grace="1h", persist="1h", max_keys=10)
    settings = config.simple(loop.settings()["inputs"][0]["url"], steps=[step], state_dir="state")
    for keys, early in ((range(8), []), (range(8, 12), range(12))):
        running = weir.start(settings)
        loop.send(loop.exporter.send(wide, *((key, 1, EPOCH) for key in keys)))
        assert sorted(each["flowId"] for each in running.stop().file().flows) == list(early)
    assert tables(weir, "*") == []


def test_a_takeover_doubles_no_saved_table_of_a_step_that_has_lost_persist(isp):
    isp.start(main(billing())).send()
    isp.running.stop()
    isp.start(main(reloading.SUMS)).send()
    isp.running, _ = isp.weir.take_over(isp.running, isp.write(isp.settings(main(reloading.SUMS))))
    isp.running.stop()
    isp.drain()
    assert each_sum(isp["out"].flows) == sums_of(isp.sent) and tables(isp.weir, "*") == []


def test_a_takeover_hands_on_nothing_of_an_interval_that_leaves_as_it_cannot_be_saved(isp):
    isp.start(main(billing())).send()
    isp.running.stop()
    isp.start(main(reloading.SUMS), lcores=2).send(96)
    tables(isp.weir)[0].with_suffix(".new").mkdir()
    path = isp.write(isp.settings(main(reloading.SUMS)))
    isp.running, old = isp.weir.take_over(isp.running, path, 2)
    isp.running.stop()
    isp.drain()
    assert old.losses == {"state.table_write_errors": 1}
    assert each_sum(isp["out"].flows) == sums_of(isp.sent)


def test_the_file_of_an_exported_interval_is_named_and_removed_when_the_disk_allows(isp):
    isp.weir.wrapper = ["setpriv", "--bounding-set=-dac_override"] if os.geteuid() == 0 else []
    isp.start(main(billing())).send()
    isp.running.stop()
    saved, = tables(isp.weir)
    saved.parent.chmod(0o555)
    isp.start(main(billing(grace="300ms")))["out"].wait_for_flows(4)
    isp.running.wait_for_log(f"{saved.name}', whose interval is being exported")
    time.sleep(2.5)  # so that the first attempt fails too
    saved.parent.chmod(0o755)
    wait_for(lambda: not tables(isp.weir, "*"), "its file to go")
    assert isp.running.stop().losses == {"state.stale_tables": 1}
    finish(isp, billing())
    assert each_sum(isp["out"].flows) == sums_of(isp.sent)


@pytest.mark.parametrize("first_router", [0, 3])
def test_the_first_value_stays_when_only_one_of_two_tables_is_resumed(isp, first_router):
    step = config.aggregate(["ingressInterface"], ["flowId"], grace="1h", persist="1h")
    isp.start(main(step), lcores=2)
    for number in range(6):
        isp.emit(1, isp.routers[(first_router + number) % 6], customer=0)
        isp.settle()
    isp.running.stop()
    isp.start(main(step)).send(1, customer=0)
    isp.running.stop()
    finish(isp, step)
    assert [each["flowId"] for each in isp["out"].flows] == [0]


def test_texts_sets_and_first_values_are_those_of_one_run(isp, weir):
    for lcores in (2, 1):
        isp.start(main(RICH), lcores=lcores).send(48)
        isp.running.stop()
    finish(isp, RICH, 2)
    assert bag({name: each[name] for name in ("httpRequestHost", "flowId", "octetDeltaCount",
                                              "distinctCountOfDestinationIPAddress")}
               for each in isp["out"].flows) == bag(
        {"httpRequestHost": f"www{n}.example", "flowId": 92 + n,
         "octetDeltaCount": sum(range(100 + n, 196, 4)), "distinctCountOfDestinationIPAddress": 24}
        for n in range(4))
    assert all(int(each["destinationIPv4Address"].split(".")[3]) < 48 for each in isp["out"].flows)


def test_a_restored_interval_closes_by_itself_and_is_not_restored_again(isp):
    isp.start(main(billing())).send()
    isp.running.stop()
    isp.start(main(billing(grace="300ms")))["out"].wait_for_flows(4)
    wait_for(lambda: not tables(isp.weir, "*"), "its file to go")
    isp.running.kill()
    assert finish(isp, billing()).losses == {}
    assert each_sum(isp["out"].flows) == sums_of(isp.sent)


def test_kills_lose_only_what_came_since_the_last_save(isp, lcores):
    safe = []
    for _ in range(3):
        early = isp.start(main(billing()), lcores=lcores).send()
        time.sleep(0.3)
        wait_until_saved(isp)
        isp.running.kill()
        safe += early
    finish(isp, billing())
    got = dict(each_sum(isp["out"].flows))
    assert len(isp["out"].flows) == 4
    for (key, least), (_, most) in zip(sums_of(safe), sums_of(isp.sent)):
        assert least <= got[key] <= most


def test_a_kill_while_an_interval_leaves_is_counted_and_doubles_nothing(isp):
    isp.start(main(billing())).send()
    isp.running.stop()
    saved, = tables(isp.weir)
    saved.rename(saved.with_suffix(".leaving"))
    isp.start(main(billing())).send()
    result = isp.running.stop()
    assert result.losses == {"state.interrupted_tables": 1} and result.output["records"] == 0
    kept, = tables(isp.weir, "*.interrupted*")
    assert kept.name in result.stderr
    kept.rename(saved)
    finish(isp, billing())
    assert each_sum(isp["out"].flows) == sums_of(isp.sent)


@pytest.mark.slow
@pytest.mark.parametrize("place", ["step", "queue"])
def test_a_kill_is_counted_while_an_exported_interval_is_not_yet_safe(weir, loop, place):
    closing = config.aggregate([], interval="1s", grace="1ms", clock="arrival", persist="100ms")
    with bound("127.0.0.1") as absent:
        settings = config.simple(
            loop.settings()["inputs"][0]["url"], f"tcp://127.0.0.1:{absent.getsockname()[1]}",
            [closing, config.aggregate([], grace="1h", persist="1h")][:2 if place == "step" else 1],
            output={"spool": 0}, state_dir="state")
        running = weir.start(settings)
        wait_for(lambda: loop.send(loop.exporter.send(SMALL, *small(1))) or time.sleep(0.05)
                 or tables(weir, "*.leaving"), "an interval to leave")
        time.sleep(4.5)
        running.kill()
        weir.start(settings)
        assert control.ask(weir, "stats")["state"]["interrupted_tables"] > 0


def test_the_interval_of_a_changed_step_waits_for_that_step(isp):
    before = isp.start(main(billing())).send()
    isp.running.stop()
    changed = config.aggregate(["protocolIdentifier"], grace="1h")
    result = isp.start(main(changed)).running.stop()
    assert result.losses == {"state.unclaimed_tables": 1} and result.output["records"] == 0
    assert "step 1.aggregate of the pipeline main" in result.stderr
    finish(isp, billing())
    assert each_sum(isp["out"].flows) == sums_of(before)


def test_an_interval_is_not_given_to_a_pipeline_with_another_filter_and_collector(isp):
    isp.start(main(config.select("ingressInterface == 1"), billing())).send()
    isp.running.stop()
    isp.start(main(config.select("ingressInterface == 2"), billing(), to="stranger"))
    assert isp.running.stop().losses == {"state.unclaimed_tables": 1}


def test_a_reload_that_replaces_the_step_sends_its_interval_once(isp):
    isp.start(main(billing())).send()
    wait_until_saved(isp)
    isp.reload(main(billing(grace="2h")))
    isp["out"].wait_for_flows(4)
    isp.running.stop()
    finish(isp, billing())
    assert each_sum(isp["out"].flows) == sums_of(isp.sent)


@pytest.mark.every_case
@pytest.mark.parametrize("damage, cause", [
    (lambda octets: octets[:-9], "checksum"),
    (lambda octets: b"", "not a saved aggregation interval"),
    (lambda octets: octets[:-20] + bytes([octets[-20] ^ 1]) + octets[-19:], "checksum"),
    (lambda octets: octets[:11] + b"\2" + octets[12:], "unknown version 2")])
def test_a_damaged_file_is_set_aside_and_harms_no_other(isp, damage, cause):
    isp.start(main(billing())).send()
    isp.running.stop()
    first, = tables(isp.weir)
    whole = first.read_bytes()
    first.unlink()
    later = isp.start(main(billing())).send()
    isp.running.stop()
    first.write_bytes(damage(whole))
    result = isp.start(main(config.aggregate(["ingressInterface"], grace="1h"))).running.stop()
    isp.drain()
    assert result.losses == {"state.damaged_files": 1} and cause in result.stderr
    assert each_sum(isp["out"].flows) == sums_of(later)
    assert len(tables(isp.weir, "*.damaged*")) == 1


def test_an_interval_that_cannot_be_saved_leaves(isp):
    isp.weir.write("state/intervals", "a file is in the way")
    isp.start(main(billing())).send()
    result = isp.running.stop()
    isp.drain()
    assert result.losses.keys() == {"state.table_write_errors"}
    assert each_sum(isp["out"].flows) == sums_of(isp.sent)


def test_a_large_table_is_saved_while_it_grows(weir, loop):
    wide = Template(256, "flowId", "octetDeltaCount", "flowStartSeconds")
    step = config.aggregate(["flowId"], ["octetDeltaCount"], grace="1h", persist="100ms")
    settings = config.simple(loop.settings()["inputs"][0]["url"], steps=[step], state_dir="state")
    running, numbers = weir.start(settings), itertools.count()
    for _ in range(30):
        loop.send(loop.exporter.send(wide, *((next(numbers), 1, EPOCH) for _ in range(1000))))
        time.sleep(0.01)
    assert running.stop().losses == {}
    del step["aggregate"]["persist"]
    out = weir.start(settings).stop().file()
    assert sorted((each["flowId"], each["octetDeltaCount"]) for each in out.flows) == [
        (n, 1) for n in range(30000)]


def test_a_table_of_format_1_opens(weir, loop):
    """The fixture has the flows 0 to 47."""
    shutil.copytree(ROOT / "test/e2e/fixtures/intervals-v1", weir.directory / "state/intervals")
    step = {name: value for name, value in RICH["aggregate"].items() if name != "persist"}
    settings = config.simple(loop.settings()["inputs"][0]["url"], steps=[{"aggregate": step}],
                             state_dir="state")
    running = weir.start(settings)
    loop.send(loop.exporter.send(reloading.FLOW, *map(reloading.flow, range(40, 52))))
    assert running.stop().losses == {}
    out = Stream.from_file(weir.directory / "out.ipfix")
    assert sorted((each["httpRequestHost"], each["distinctCountOfDestinationIPAddress"])
                  for each in out.flows) == [(f"www{n}.example", 13) for n in range(4)]


def test_what_was_sent_while_weir_was_away_is_counted(weir, loop):
    settings = {**loop.settings(), "state_dir": "state"}
    running = weir.start(settings)
    for _ in range(4):
        loop.send_small(1, 2)
    loop.collector.wait_for_flows(8)
    running.stop()
    loop.exporter.send(SMALL, *small(3, 4, 5))
    running = weir.start(settings)
    for _ in range(2):
        loop.send_small(6)
    assert running.stop().losses == {"inputs.in.missed_records": 3}


@pytest.mark.parametrize("settings, rest, cause", [
    ({}, {}, "needs a 'state_dir'"), ({"idle": "5s"}, {"state_dir": "s"}, "timeouts"),
    ({"interval": "none"}, {"state_dir": "s"}, "none")])
def test_persist_is_refused_where_it_cannot_work(weir, settings, rest, cause):
    step = config.aggregate(["src"], persist="5s", **settings)
    assert cause in weir.check(config.simple(steps=[step], **rest), status=2).stderr

"""A simulated week on loopback. scripts/soak runs it with more traffic, in finer steps."""

import random
import re
import select
from collections import Counter
from pathlib import Path

import pytest

from support import config, connections, control, live
from support.outages import TcpCollector, finish
from support.runner import wait_for
from support.week import DAY, HOUR, Books, Checked, CheckedDatagrams, source_of
from support.week import Router, TcpRouter, V5Router, V9Router

pytestmark = pytest.mark.slow


def memory_of(process):
    """In KiB."""
    return int(re.search(r"RssAnon:\s+(\d+)", Path(f"/proc/{process.pid}/status").read_text())[1])


def make_settings(udp, tcp, relay, billing, version):
    """Each version has other steps."""
    mark = {"modify": {"set": [f"observationPointId = {version}"], "remove": ["ipTTL"]}}
    sums = config.aggregate(["sourceIPv4Address"], interval=f"{5 + version % 2}m")
    return {
        "state_dir": "state",
        "inputs": [{"name": "udp", "url": live.url(udp)},
                   {"name": "tcp", "url": connections.url("tcp", tcp)}],
        "outputs": [{"name": "relay", "url": live.url(relay.getsockname()), "flush": "1ms",
                     "template_refresh": "1h"},
                    {"name": "billing", "url": billing.url, "flush": "1ms", "reconnect": "20ms",
                     "queue": "256KiB"},
                    config.file_link("sums")],
        "pipelines": [config.pipeline("marked", ["udp", "tcp"], ["relay", "billing"], [mark]),
                      config.pipeline("sums", ["marked"], ["sums"], [sums])]}


def test_a_week(weir, cleanup, clock, request):
    step, rng, books = request.config.getoption("--soak-step"), random.Random(1), Books()
    relayed, billed = Counter(), Counter()
    relay, relay_stream = cleanup.enter_context(live.udp_socket("127.0.0.1")), CheckedDatagrams(
        relayed)
    billing = cleanup.enter_context(TcpCollector(lambda: Checked(billed))).listen()
    udp, tcp = live.free_endpoint("127.0.0.1"), connections.reserve(cleanup)
    # The allocator's caches fill for days, and would pass for a leak.
    weir.wrapper = ["env", "MALLOC_CONF=dirty_decay_ms:0,tcache:false", *clock.wrapper]
    running = weir.start(make_settings(udp, tcp, relay, billing, 0), lcores=2)
    routers = [kind(f"127.0.7.{n + 1}", tcp if kind is TcpRouter else udp, books, rng)
               for n, kind in enumerate([Router, Router, V9Router, V5Router, TcpRouter])]
    for router in routers:
        cleanup.callback(router.close)

    def has_relayed_all():
        while select.select([relay], [], [], 0 if len(relayed) == books.sent else 0.1)[0]:
            relay_stream.feed(relay.recv(65536))
        return len(relayed) == books.sent

    def catch_up():
        billing.wait_until(lambda _: len(billed) == books.sent, "the billing collector's records")

    def begins(period, offset=0):
        return (clock.elapsed - offset) % period < step

    events, memory, is_away = books.events, [[] for _ in range(7)], False
    for _ in range(7 * DAY // step):
        day = clock.elapsed // DAY
        clock.advance(step)
        if begins(DAY // 2, HOUR):
            clock.set_error(rng.choice([0, -2 * HOUR, 30, DAY]))
        if begins(DAY // 2, 2 * HOUR):
            catch_up()
            billing.die()
            is_away, events["outages"] = True, events["outages"] + 1
        if is_away and begins(DAY // 2, 7 * HOUR):
            billing.listen()
            is_away = False
        for router in routers:
            router.live_through(step, clock.true_time)
        if begins(5 * HOUR):  # while those records are on their way
            events["reloads"] += 1
            weir.write("weir.conf", config.render(
                make_settings(udp, tcp, relay, billing, events["reloads"])))
            weir.command("ctl", "reload")
        wait_for(has_relayed_all, "the relayed records")
        if not is_away:
            billing.read()
        memory[day].append(memory_of(running.process))

    catch_up()
    open_sessions = len(control.ask(weir, "exporters"))
    result = finish(running, billing)
    daily = [sorted(each)[len(each) // 2] for each in memory]
    print(f"\n{books.sent} records, {dict(events)}\nmedian memory of each day, in KiB: {daily}")

    inputs, outputs = result.counters["inputs"], result.counters["outputs"]
    assert all(events.values())
    assert relayed == Counter(range(books.sent))
    assert billed.keys() == relayed.keys()
    assert billed.total() - books.sent <= outputs["billing"]["resent_records"]
    assert outputs["billing"]["spooled_records"] > 0
    assert (inputs["udp"]["records"] + inputs["tcp"]["records"] == outputs["relay"]["records"]
            == outputs["billing"]["records"] == books.sent)
    assert result.losses == {f"inputs.udp.{name}": events[name]
                             for name in ("missed_records", "missed_messages")}
    assert inputs["udp"]["sets_released"] == events["sets_held"]
    assert inputs["udp"]["sessions"] + inputs["tcp"]["sessions"] == (
        len(routers) + events["restarts"])
    assert open_sessions < 3 * len(routers)

    totals, expected = Counter(), Counter()
    for each in result.file("sums").flows:
        totals[each["sourceIPv4Address"]] += each["octetDeltaCount"]
    for number in range(books.sent):
        expected[source_of(number)] += number
    assert totals == expected
    assert daily[6] - daily[1] < 2048

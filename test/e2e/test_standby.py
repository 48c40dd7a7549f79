"""A standby does all but send."""

from support import config, control, live
from support.capture import WEIR_MAC
from support.connections import serve
from support.reloading import SUMS, each_sum, ids, main, sums_of
from support.runner import wait_for
from support.totals import FLOWS
from test_saved_totals import send, settings_of


def wait_until_withheld(isp, count):
    isp.wait_until(lambda: control.ask(isp.weir, "stats")["outputs"]["witness"]["standby_records"]
                   == count, "the records to be withheld")


def test_it_has_the_templates_and_the_open_interval_when_it_is_activated(isp, cleanup, lcores):
    isp.lasting["role"] = "standby"
    stream, copies = serve(cleanup), cleanup.enter_context(live.udp_socket("127.0.0.1"))
    isp.start(main(SUMS), config.pipeline("copies", ["in"], ["tcp", "raw"]), lcores=lcores,
              tcp={"url": stream.url},
              raw={"url": live.url(copies.getsockname()), "format": "raw"})
    for router in isp.routers:
        isp.emit(4, router)
    wait_until_withheld(isp, 24)
    assert isp["witness"].datagrams == [] and stream.drain().messages == []

    assert isp.weir.command("ctl", "activate").stdout == "active\n"
    sent = [each for router in isp.routers for each in isp.emit(4, router)]
    assert ids(isp["witness"].wait_for_flows(24)) == ids(stream.wait_for_flows(24).flows) == ids(
        sent)
    result = isp.running.stop()
    isp.drain()
    assert each_sum(isp["out"].flows) == sums_of(isp.sent)
    assert result.losses == {}
    assert (result.counters["outputs"]["raw"]["standby_datagrams"],
            result.counters["outputs"]["raw"]["messages"]) == (6, 6)


def test_a_running_total_counts_again_from_where_the_standby_last_saw_it(weir, loop):
    """The active Weir has billed 1,000 of each, but the standby has seen only 600 of one."""
    first, _, last = FLOWS["total counter"]
    running = weir.start({**settings_of(loop, "output"), "role": "standby"})
    send(weir, loop, first)
    wait_for(lambda: control.ask(weir, "stats")["outputs"]["out"]["standby_records"], "the flow")
    weir.command("ctl", "activate")
    send(weir, loop, last)
    send(weir, loop, {**last, "sourceIPv4Address": "10.0.0.2"})
    running.stop()
    assert loop.collector.drain().column("octetDeltaCount") == [500, 1100]


def test_a_collector_sees_no_gap_across_a_time_on_standby(isp):
    first = isp.start(main()).send()
    assert control.ask(isp.weir, "standby") == {"role": "standby"}
    isp.emit(4)
    wait_until_withheld(isp, 4)
    isp.reload(main(config.select("bytes > 0")))
    assert control.ask(isp.weir, "stats")["role"] == {"standby": 1, "changes": 1}
    isp.weir.command("ctl", "activate")
    last = isp.emit(4)
    isp["witness"].wait_for_flows(28)
    assert ids(isp["witness"].session.flows) == ids(first + last)


def test_a_reload_that_changes_the_setting_changes_the_role(isp):
    isp.start(main())
    isp.lasting["role"] = "standby"
    isp.reload(main())
    assert control.ask(isp.weir, "stats")["role"]["standby"] == 1


def test_a_shared_address_of_a_port_moves_with_the_role(weir, cleanup, namespace):
    def answers(address):
        others.ip("neighbor flush all")
        return others.run("ping", "-c1", "-W0.3", address).returncode == 0

    weirs, others = namespace(), namespace()
    weirs.connect("p0", others, "eth0", "02:00:00:00:00:c8")
    others.ip("address add 192.0.2.200/24 dev eth0")
    settings = config.on_port(device="net_af_packet0,iface=p0")
    settings["ports"][0]["addresses"] = config.Text(
        '("192.0.2.101/24", { address = "192.0.2.100/24"; shared = true; })')
    with weirs.entered():
        running = weir.start({**settings, "role": "standby"}, 1)
    running.wait_until(lambda: answers("192.0.2.101"), "its own address")
    assert not answers("192.0.2.100")

    others.ip("neighbor replace 192.0.2.100 lladdr 02:00:00:00:00:01 dev eth0 nud stale")
    weir.command("ctl", "activate")
    running.wait_until(lambda: WEIR_MAC in others.ip("neighbor show 192.0.2.100"), "its ARP")
    assert answers("192.0.2.100")
    weir.command("ctl", "standby")
    running.wait_until(lambda: not answers("192.0.2.100"), "it to give the address up")


def test_a_kafka_input_cannot_stand_by(weir):
    settings = config.simple("kafka://127.0.0.1:9/flows", role="standby")
    assert "Kafka" in weir.check(settings, status=2).stderr

"""Asking for a reload, what is logged, and what is refused."""

import hashlib
import os
import pwd
import signal

import pytest

from support import certificates, config, live, outages
from support.config import pipeline, select
from support.connections import connect, reserve, url
from support.control import ask, needs_root, open_home
from support.decoder import Stream
from support.reloading import FLOW, KEYS, SUMS, Isp, each_sum, flow, ids, main, sums, sums_of


def test_the_log_tells_the_hash_and_who_asked(isp):
    isp.start(main(SUMS))
    path = isp.weir.directory / "weir.conf"
    asker = f"{pwd.getpwuid(os.getuid()).pw_name} (uid {os.getuid()}, pid {os.getpid()})"

    def subject():
        return (f"'{path}' with sha256 {hashlib.sha256(path.read_bytes()).hexdigest()}, "
                f"asked by SIGHUP from {asker}")

    isp.weir.write("hosts", "example\n")
    isp.reload(main(SUMS), pipeline("web", ["in"], ["web"],
                                    [select("httpRequestHost ~ file('hosts')")]))
    assert isp.answer() == (
        f"reloaded {subject()}: 1 of 2 steps and 2 of 3 outputs were kept running")
    isp.refuse("pipelines = (")
    assert isp.answer().startswith(f"did not reload {subject()}: {path}:1")
    assert isp.stop().counters["reloads"] == {"applied": 1, "refused": 1, "last_refused": 1}


def test_weir_ctl_returns_when_the_flush_has_left(isp):
    isp.start(main(SUMS, to="file"), file={"url": "file:out.ipfix"}).send()
    isp.write(isp.settings(main()))
    assert ask(isp.weir, "reload")["applied"]
    assert each_sum(Stream.from_file(isp.weir.directory / "out.ipfix").flows) == sums_of(isp.sent)
    assert "asked by weir ctl of" in isp.answers[0]
    isp.stop()


def test_comments_and_layout_change_nothing(isp):
    settings = isp.start(main(SUMS)).settings(main(SUMS))
    isp.refuse("")
    settings["outputs"] = [dict(reversed(each.items())) for each in settings["outputs"]]
    isp.hang_up("# a remark\n" + config.render(dict(reversed(settings.items()))))
    assert isp.answer().endswith(": nothing has changed")
    assert isp.stop().counters["reloads"] == {"applied": 1, "refused": 1, "last_refused": 0}


def test_an_included_file_is_read_again(isp):
    isp.weir.write("step.conf", 'select = "bytes > 0";')
    isp.start({**main(), "steps": config.Text('( {\n@include "step.conf"\n} )')})
    before = isp.send()
    isp.weir.write("step.conf", 'select = "ingressInterface == 1";')
    assert isp.reload().startswith("0 of 1 steps")
    after = isp.send()
    isp.stop()
    assert ids(isp["out"].flows) == ids(before + after[::KEYS])


def test_after_any_error_the_old_configuration_runs_on(isp, cleanup):
    taken = cleanup.enter_context(live.udp_socket("0.0.0.0")).getsockname()[1]
    archive = {"url": "file:all.ipfix"}
    isp.start(main(SUMS), pipeline("all", ["in"], ["all"]), all=archive, lcores=2)
    isp.weir.write("broken.patterns", "(\n")
    os.mkfifo(isp.weir.directory / "pipe")
    resources = isp.resources()

    def changed(*steps, **output):
        """Also in each other way that must leave no trace."""
        return isp.settings(
            main(*steps, config.aggregate(["proto"]), to="out new last"),
            pipeline("all", ["in"], ["all"]), all={**archive, "origin": "none"},
            out={"mtu": 600}, last=output)

    for settings, reason in [
            (b"\xff\0", "weir.conf"),
            (changed(select("bytes >")), "weir.conf:"),
            (changed(select("httpRequestHost ~ file('none.patterns')")), "none.patterns"),
            (changed(select("httpRequestHost ~ file('broken.patterns')")), "broken.patterns:1"),
            (changed({"anonymize": {"addresses": "cryptopan", "key_file": "no.key"}}), "no.key"),
            (changed(flusj="1s"), "flush"),
            (changed(url="file:no/such/folder.ipfix"), "folder.ipfix"),
            (changed(url="file:pipe"), "cannot open an output to a named pipe"),
            (changed(source_port=taken), f":{taken}"),
            (changed(url="tls://127.0.0.1:1", tls=certificates.settings(key="none.key")),
             "none.key"),
            (changed(url="kafka://127.0.0.1:1/flows", kafka=["no.such=1"]), "no.such")]:
        isp.send(KEYS)
        assert reason in isp.refuse(settings)
    (isp.weir.directory / "weir.conf").unlink()
    assert "weir.conf" in isp.refuse()
    isp.wait_until(lambda: isp.resources() == resources, "what was opened to be closed")
    isp.send()
    assert isp.stop().counters["reloads"]["refused"] == 12
    assert each_sum(isp["out"].session.flows) == sums_of(isp.sent)
    assert ids(Stream.from_file(isp.weir.directory / "all.ipfix").flows) == ids(isp.sent)
    assert isp["new"].datagrams == []


def test_each_change_that_needs_a_restart_is_named(isp, cleanup):
    first = isp.lasting["inputs"][0]
    second = {"name": "second", "url": url("tcp", reserve(cleanup))}
    isp.lasting["inputs"] = [first, second]
    isp.lasting["state_dir"] = "state"
    settings = isp.start(main()).settings(main(select("bytes == 0")))
    port = {"name": "p0", "device": "net_null0", "addresses": ["192.0.2.100/24"]}
    for change, names in [
            ({"inputs": [first, {"name": "old", "url": "file:old.ipfix"}]},
             ["the files that inputs read have changed"]),
            ({"ports": [port]}, ["port 'p0' is new"]),
            ({"eal": ["-l", "0"], "state_dir": "other"},
             ["'eal' is new", "'state_dir' has changed"]),
            ({"state_dir": None}, ["'state_dir' was removed"]),
            ({"control": {"socket": "other"}}, ["'control' is new"]),
            ({"user": "nobody"}, ["'user' is new"])]:
        reason = isp.refuse({name: value for name, value in {**settings, **change}.items()
                             if value is not None})
        preamble, changes = reason.split(": ", 1)
        assert preamble == "this change needs a restart"
        assert [each.split(" (")[0] for each in changes.split("; ")] == names
    isp.send()
    isp.stop()
    assert ids(isp["out"].session.flows) == ids(isp.sent)


def test_an_element_that_changes_its_type_leaves_in_the_new_one(isp):
    header = "enterprise,id,name,type\n"
    isp.weir.write("elements.csv", header + "32473,1,tariff,unsigned8\n")
    isp.lasting["elements"] = ["elements.csv"]
    isp.start(main())
    isp.reload(main({"modify": {"set": ["tariff = 7"]}}))
    isp.weir.write("elements.csv", header + "32473,1,tariff,unsigned16\n")
    assert isp.reload().startswith("0 of 1 steps")
    isp.send(1)
    isp.stop()
    assert isp["out"].flows[0].raw[-1] == b"\0\7"


def test_connections_live_on_and_an_expired_certificate_is_refused(isp, cleanup):
    def send_over(connection):
        isp.sent.append(flow(len(isp.sent)))
        connection.send(connection.exporter.send(FLOW, isp.sent[-1]))
        isp.settle()

    endpoint = reserve(cleanup)
    isp.install_certificate("weir")
    isp.lasting["inputs"] = [{"name": "in", "url": url("tls", endpoint), "tls":
                              certificates.settings(certificate="certificate", key="key")}]
    plain = {"allow_cleartext": True}
    isp.start(main(), witness=plain, out=plain)
    old = connect(cleanup, endpoint, certificates.client())
    send_over(old)
    isp.install_certificate("expired")
    assert "has expired" in isp.refuse()
    isp.install_certificate("weir")
    isp.reload(main(to="new"), witness=plain, new=plain)
    send_over(old)
    send_over(connect(cleanup, endpoint, certificates.client()))
    assert isp.stop().input["connections"] == 2
    assert ids(isp["new"].flows) == [1, 2]


@needs_root
def test_without_root_it_takes_only_what_its_user_may_read_and_open(cleanup):
    isp = Isp(open_home(cleanup), cleanup)
    isp.weir.directory.chmod(0o777)
    isp.lasting["user"] = "nobody"
    isp.start(main())
    chosen = main(select("bytes in file('list')"))
    isp.weir.write("list", "100").chmod(0o600)
    assert "Permission denied" in isp.refuse(isp.settings(chosen))
    isp.weir.write("list", "100").chmod(0o644)
    isp.weir.write("taken", "")
    assert "Permission denied" in isp.refuse(isp.settings(chosen, out={"url": "file:taken"}))
    isp.reload(chosen, out={"url": "file:out.ipfix"})
    isp.send()
    isp.stop()
    assert ids(Stream.from_file(isp.weir.directory / "out.ipfix").flows) == [0]


def test_a_replay_cannot_be_reloaded(weir, cleanup):
    outages.write_input(weir, 100)
    collector = cleanup.enter_context(outages.TcpCollector())
    running = outages.launch(weir, cleanup, config.simple(target=collector.url,
                                                          output=outages.STREAM))
    running.wait_for_log("output out")
    running.process.send_signal(signal.SIGHUP)
    running.wait_for_log("the configuration cannot be reloaded while Weir replays files")
    outages.await_end(running, collector.listen())
    assert collector.numbers == outages.upto(100)


def test_the_last_of_many_signals_is_not_lost(isp):
    isp.start(main())
    for number in range(30):
        text = config.render(isp.settings(main(select(f"bytes > {number}"))))
        isp.weir.write("next.conf", text).rename(isp.weir.directory / "weir.conf")
        isp.hang_up()
    last = hashlib.sha256(text.encode()).hexdigest()
    isp.wait_until(lambda: any(last in each for each in isp.answers), "the last reload")
    assert isp.stop().counters["reloads"]["refused"] == 0


def slow_reload(isp, lcores=None):
    """Begins one that lasts until a second's worth of flows have left an output that goes."""
    isp.start(main(SUMS), pipeline("all", ["in"], ["slow"]), lcores=lcores,
              slow={"rate_limit": 20_000})
    isp.send(400)
    changed = config.aggregate(["ingressInterface"], grace="2h")
    isp.hang_up(isp.settings(main(changed)))
    isp["out"].wait_for_flows(KEYS)
    return list(isp.sent)


def test_sigterm_waits_for_a_reload(isp, lcores):
    before = slow_reload(isp, lcores)
    after = isp.send()
    assert isp.stop().counters["reloads"]["applied"] == 1
    assert ids(isp["slow"].flows) == ids(before)
    assert each_sum(isp["out"].flows) == sums_of(before, after)


def test_the_next_reload_waits_for_this_one(isp):
    before = slow_reload(isp)
    isp.reload(main(SUMS), pipeline("all", ["in"], ["other"]))
    isp.drain()
    assert ids(isp["slow"].flows) == ids(before)
    assert isp.stop().counters["reloads"]["applied"] == 2


@pytest.mark.parametrize("turns", [0, 300, 3000, 30_000])
def test_sigterm_at_the_heels_of_sighup_loses_nothing(isp, turns):
    isp.start(main(SUMS), lcores=2).send()
    isp.hang_up(isp.settings(main(select("bytes > 0"), SUMS), out={"mtu": 600}))
    for _ in range(turns):
        os.getppid()
    isp.stop()
    assert sums(isp["out"].flows) == sums(isp.sent)


def test_counters_live_on_even_those_of_what_is_gone(isp, lcores):
    def others(name, condition):
        return pipeline(name, ["in"], [name], [select(condition)])

    isp.start(main(select("ingressInterface == 1")), others("gone", "ingressInterface == 2"),
              lcores=lcores).send(24)
    isp.reload(main(select("ingressInterface <= 2")), others("new", "ingressInterface == 3"),
               out={"mtu": 600})
    isp.send(48)
    result = isp.stop()
    assert {name: (each["records_in"], each["records_out"], result.step(1, name)["rejected"])
            for name, each in result.counters["pipelines"].items() if name != "relay"} == {
        "main": (72, 30, 42), "gone": (24, 6, 18), "new": (48, 12, 36)}
    assert {name: each["records"] for name, each in result.counters["outputs"].items()} == {
        "witness": 72, "out": 30, "gone": 6, "new": 12}

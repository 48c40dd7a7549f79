"""Outputs that a reload keeps, adds, changes and removes."""

import shutil

import pytest

from support import archives, certificates, config, live
from support.config import aggregate, pipeline, select
from support.connections import Server, bound, serve, url
from support.decoder import Stream
from support.kafka import RETRY_SOON, START_SOON, Cluster
from support.reloading import FLOW, KEYS, SUMS, each_sum, flow, ids, main, sums_of

OTHER_SUMS = aggregate(["ingressInterface"], grace="2h")
OTHER = pipeline("other", ["in"], ["other"])


def stream_to(server, **more):
    return {"url": server.url, "reconnect": "20ms", **more}


@pytest.fixture
def absent(cleanup):
    """A TCP collector that is down until it is opened."""
    return cleanup.enter_context(Server(bound("127.0.0.1")))


def test_an_unchanged_output_notices_nothing(isp, cleanup, lcores):
    """The decoder holds each stream to one sequence, and each template id to one meaning."""
    server = serve(cleanup)
    outputs = {"tcp": stream_to(server), "file": {"url": "file:out.ipfix"}}
    isp.start(main(to="out tcp file"), lcores=lcores, **outputs).send()
    assert isp.reload(OTHER, main(to="file tcp out"), **outputs).endswith(
        "4 of 5 outputs were kept running")
    isp.send()
    isp.stop()
    assert len(server.connections) == 1
    for stream in (isp["out"].session, server.wait_for_end(),
                   Stream.from_file(isp.weir.directory / "out.ipfix")):
        assert ids(stream.flows) == ids(isp.sent)
        announced = [(each.domain, number) for each in stream.messages for number in each.templates]
        assert len(announced) == len(set(announced)) and len(stream.origins) == len(isp.routers)


def test_template_ids_keep_their_meaning_when_the_steps_change(isp, cleanup):
    server = serve(cleanup)
    forms = [[], [{"modify": {"keep": ["flowId"]}}], [{"modify": {"remove": ["bytes"]}}], []]
    isp.start(main(to="out tcp"), tcp=stream_to(server))
    for steps in forms:
        isp.reload(main(*steps, to="out tcp"), tcp=stream_to(server))
        isp.send(1, router=isp.routers[0])
    isp.stop()
    for stream in (isp["out"].session, server.wait_for_end()):
        first, second, third, last = (each.template_id for each in stream.flows)
        assert first == last == FLOW.id and len({first, second, third}) == 3


def test_a_new_output_gets_the_templates_that_came_before_it(isp, lcores):
    isp.start(OTHER, lcores=lcores).send()
    isp.reload(OTHER, main())
    second = isp.send()
    isp.stop()
    stream = isp["out"].session
    assert ids(stream.flows) == ids(second)
    assert {stream.origin_of(each) for each in stream.flows} == {
        (*each.source, each.domain) for each in isp.routers}


def test_data_that_waits_for_its_template_lives_on(isp):
    router = isp.start(main()).routers[0]
    router.socket.sendto(router.send_bare(FLOW, flow(0)).payload, isp.input)
    isp.sent.append(flow(0))
    isp.emit(1, router=isp.routers[1])
    isp["witness"].wait_for_flows(1)
    isp.reload(main(to="new"))
    isp.send(1, router=router)
    isp.stop()
    assert ids(isp["new"].flows) == [0, 2]


@pytest.mark.parametrize("before, after", [
    ({}, {"mtu": 600}), ({"rate_limit": "20kB"}, {}), ({}, {"rate_limit": "1MB"})],
    ids=["mtu", "unlimited", "limited"])
@pytest.mark.parametrize("has_port", [False, True], ids=["any-port", "one-port"])
def test_a_changed_udp_output_is_a_new_session(isp, before, after, has_port):
    port = {"source_port": live.free_endpoint("0.0.0.0")[1]} if has_port else {}
    first = isp.start(main(), lcores=2, out=before | port).send(120)
    isp.hang_up(isp.settings(main(), out=after | port))
    isp.send(120)
    assert isp.answer().endswith("1 of 2 outputs were kept running")
    last = isp.send()
    isp.stop()
    old, new = isp["out"].sessions
    assert ids(old.flows + new.flows) == ids(isp.sent)
    assert set(ids(first)) <= set(ids(old.flows)) and set(ids(last)) <= set(ids(new.flows))
    assert len(isp["out"].ports) == 2 or isp["out"].ports == {port["source_port"]}


def test_a_flush_goes_to_the_new_output_only_at_the_same_url(isp):
    first = isp.start(main(SUMS)).send()
    isp.reload(main(OTHER_SUMS), out={"mtu": 600})
    second = isp.send()
    isp.reload(main(SUMS), out={"url": isp["moved"].url})
    third = isp.send()
    isp.stop()
    assert each_sum(isp["out"].session.flows) == sums_of(first, second)
    assert each_sum(isp["moved"].session.flows) == sums_of(third)


@pytest.mark.parametrize("name", ["out", "renamed"])
def test_a_file_that_is_opened_anew_is_moved_aside(isp, name, lcores):
    folder = isp.weir.directory / "files"
    folder.mkdir()
    first = isp.start(main(), lcores=lcores, out={"url": "file:files/out.ipfix"}).send()
    isp.reload(main(to=name), **{name: {"url": "file:files/out.ipfix", "origin": "none"}})
    second = isp.send()
    isp.stop()
    files = archives.files_in(folder)
    assert ids(Stream.from_file(files.pop("out.ipfix")).flows) == ids(second)
    assert [ids(Stream.from_file(each).flows) for each in files.values()] == [ids(first)]


def test_an_archive_is_whole_once_its_output_has_changed_or_gone(isp):
    def stored():
        files = archives.files_in(isp.weir.directory / "archive")
        return [ids(archives.decode(path).flows) for name, path in files.items()
                if not name.endswith(".part")]

    archive = {"url": "file:archive/flows.ipfix.zst", "rotate_size": "1MB"}
    first = isp.start(main(), out=archive).send()
    isp.reload(main(), OTHER, out=archive)
    first += isp.send()
    assert stored() == []
    isp.reload(main(), out={**archive, "rotate_size": "2MB"})
    second = isp.send()
    assert stored() == [ids(first)]
    isp.reload(OTHER)
    assert stored() == [ids(first), ids(second)]
    assert isp.stop().output["files"] == 2


def test_an_output_that_cannot_take_over_drops_until_the_next_reload(isp):
    folder = isp.weir.directory / "files"
    folder.mkdir()
    isp.start(main(), out={"url": "file:files/out.ipfix"})
    shutil.rmtree(folder)
    isp.reload(main(), out={"url": "file:files/out.ipfix", "origin": "none"})
    isp.running.wait_for_log(
        "output out cannot be opened, and drops its records until the next reload")
    lost = isp.send()
    folder.mkdir()
    assert isp.reload().endswith("1 of 2 outputs were kept running")
    last = isp.send()
    result = isp.stop(status=1, loses_at="outputs.out.")
    assert result.output["dropped_records"] == len(lost)
    assert ids(Stream.from_file(folder / "out.ipfix").flows) == ids(last)


def test_a_changed_tcp_output_ends_its_connection_in_good_order(isp, cleanup):
    server = serve(cleanup)
    first = isp.start(main(), out=stream_to(server)).send()
    isp.reload(main(), out=stream_to(server, origin="none"))
    assert ids(server.wait_for_end(0).flows) == ids(first)
    second = isp.send()
    isp.reload(OTHER)
    assert ids(server.wait_for_end(1).flows) == ids(second)
    isp.stop()


@pytest.mark.parametrize("moves", [False, True], ids=["comes-back", "moves"])
def test_a_spool_goes_with_the_name(isp, cleanup, absent, moves, lcores):
    isp.lasting["state_dir"] = "state"
    isp.start(main(), lcores=lcores, out=stream_to(absent)).send()
    isp.reload(main(), out=stream_to(absent, queue="1MB"))
    isp.send()
    server = serve(cleanup) if moves else absent
    isp.reload(main(), out=stream_to(server, queue="2MB"))
    isp.send()
    (server if moves else server.open()).wait_for_flows(len(isp.sent))
    assert isp.stop().output["records"] == len(isp.sent)
    assert ids(server.wait_for_end().flows) == ids(isp.sent)


def test_the_spool_of_a_removed_output_stays_for_its_return(isp, absent):
    isp.lasting["state_dir"] = "state"
    first = isp.start(main(SUMS), out=stream_to(absent)).send()
    isp.reload(OTHER)
    assert list((isp.weir.directory / "state/spool/out").iterdir())
    isp.send()
    isp.reload(main(SUMS), out=stream_to(absent.open()))
    assert each_sum(absent.wait_for_flows(KEYS).flows) == sums_of(first)
    isp.stop()


def test_without_a_spool_a_queue_lives_only_as_long_as_its_output(isp, absent):
    outputs = {"out": stream_to(absent), "changed": stream_to(absent, origin="none")}
    first = isp.start(main(to="out changed"), **outputs).send()
    isp.reload(main(to="out changed"), **outputs | {"changed": stream_to(absent)})
    isp.reload(main(), **outputs)
    absent.open().wait_for_flows(len(first))
    result = isp.stop(loses_at="outputs.changed.")
    assert result.counters["outputs"]["changed"]["dropped_records"] == len(first)


def test_a_renewed_certificate_opens_its_output_anew(isp, cleanup):
    server = serve(cleanup, tls=certificates.server())
    isp.install_certificate("weir")
    tls = certificates.settings(certificate="certificate", key="key")
    first = isp.start(main(), out=stream_to(server, tls=tls, allow_cleartext=True)).send()
    server.wait_for_flows(len(first))
    assert isp.reload() == "nothing has changed"
    isp.weir.write("key", "half a key")
    assert "key" in isp.refuse()
    isp.install_certificate("good")
    assert isp.reload().endswith("1 of 2 outputs were kept running")
    second = isp.send()
    server.wait_for_flows(len(second), 1)
    assert (("commonName", "Peer"),) in server.connections[1].socket.getpeercert()["subject"]
    isp.stop()
    assert [ids(server.wait_for_end(n).flows) for n in (0, 1)] == [ids(first), ids(second)]


def test_a_dtls_output_lives_on_only_with_all_that_leads_to_it(isp):
    output = {"url": url("dtls", live.free_endpoint("127.0.0.1")), "tls": certificates.settings(),
              "allow_cleartext": True, "linger": "1ms"}
    isp.start(main(), out=output)
    assert isp.reload(main(), OTHER, out=output).endswith("2 of 3 outputs were kept running")
    assert isp.reload(main(SUMS), out=output).endswith("1 of 2 outputs were kept running")
    isp.stop()


def test_members_join_and_leave_a_group(isp):
    def send_to(*members, kind="failover"):
        isp.reload(main(to="pool"), pool={"group": kind, "members": list(members)})
        return isp.send()

    isp.start(OTHER)
    first, second, third = send_to("a", "b"), send_to("b", "a"), send_to("c", "b")
    shared = send_to("a", "b", "c", kind="balance")
    isp.stop()
    got = {name: set(ids(isp[name].flows)) for name in "abc"}
    assert [got[name] - set(ids(shared)) for name in "abc"] == [
        set(ids(each)) for each in (first, second, third)]
    assert ids(isp["a"].flows + isp["b"].session.flows + isp["c"].flows) == ids(isp.sent)


def test_a_member_that_is_down_stays_down(isp, absent):
    outputs = {"pool": {"group": "failover", "members": ["first", "standby"]},
               "first": stream_to(absent)}
    isp.start(OTHER, pipeline("idle", ["in"], ["pool"], [select("bytes == 0")]), **outputs)
    isp.running.wait_for_log("output first")
    isp.reload(main(to="pool"), **outputs)
    isp.send()
    isp.stop()
    assert ids(isp["standby"].flows) == ids(isp.sent)


def test_a_kafka_output_is_added_changed_and_removed(isp, cleanup, tmp_path):
    cluster = Cluster(cleanup, tmp_path)
    topic = {"url": cluster.url, "kafka": START_SOON, "linger": "1m"}
    isp.start(OTHER)
    for steps, change in (([], {}), ([select("bytes > 0")], {}), ([], {"by": ["flowId"]})):
        isp.reload(main(*steps), out=topic | change)
        isp.send()
    isp.reload(OTHER)
    assert ids(each for message in cluster.messages() for each in message.alone().flows) == ids(
        isp.sent)
    isp.stop()


def test_kafka_offsets_are_committed_once_a_reload_has_flushed(isp, cleanup, tmp_path):
    def produce():
        isp.sent.append(flow(len(isp.sent)))
        cluster.produce("router", isp.routers[0].send(FLOW, isp.sent[-1]).payload)
        isp.settle()

    cluster = Cluster(cleanup, tmp_path)
    isp.lasting["inputs"] = [cluster.input(name="in", kafka=[
        *RETRY_SOON, "heartbeat.interval.ms=100", "fetch.wait.max.ms=20"])]
    isp.start(main(SUMS), lcores=2)
    produce()
    isp.reload(main(SUMS), OTHER)
    produce()
    assert cluster.committed() == 0
    isp.reload(main(), out={"mtu": 600})
    cluster.wait_for_commit(2)
    isp.refuse(config.render({}))
    produce()
    cluster.wait_for_commit(3)
    isp.stop()
    assert each_sum(isp["out"].flows) == sums_of(isp.sent)


@pytest.mark.slow
def test_kafka_offsets_wait_for_a_removed_output_that_outlasts_the_reload(isp, cleanup, tmp_path):
    cluster = Cluster(cleanup, tmp_path)
    isp.lasting["inputs"] = [cluster.input(name="in", kafka=[
        *RETRY_SOON, "heartbeat.interval.ms=100", "fetch.wait.max.ms=20"])]
    isp.start(main(to="slow"), slow={"rate_limit": 150})
    isp.sent += [flow(n) for n in range(30)]
    cluster.produce("router", isp.routers[0].send(FLOW, *isp.sent).payload)
    isp.settle()
    isp.reload(main())
    cluster.wait_for_commit(1)
    isp.drain()
    assert ids(isp["slow"].flows) == ids(isp.sent)
    isp.stop()

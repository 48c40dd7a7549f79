"""Reloads of inputs, certificates, elements, `http` and `log`."""

import shutil
import time

import pytest

from support import certificates, config, connections, control, live, web
from support.ipfix import Template
from support.reloading import SUMS, Router, each_sum, ids, main, sums_of
from support.runner import wait_for


def reload(weir, settings, status=0):
    weir.write("weir.conf", config.render(settings))
    return weir.command("ctl", "reload", status=status)


def test_a_change_of_allow_leaves_the_other_sessions_and_the_interval(isp, lcores):
    known, new = isp.routers[:2]
    isp.lasting["inputs"][0]["allow"] = [known.source[0]]
    isp.start(main(SUMS), lcores=lcores).emit(4, known)
    new.emit(Template(300, "flowId"), {"flowId": 1})
    isp.wait_until(lambda: control.ask(isp.weir, "stats")["inputs"]["in"]["not_allowed"], "it")
    isp.lasting["inputs"][0]["allow"].append(new.source[0])
    isp.reload(main(SUMS))
    isp.emit(4, known), isp.emit(4, new)
    isp.settle()
    isp.lasting["inputs"][0]["allow"] = [new.source[0]]
    isp.reload(main(SUMS))
    assert [each["address"] for each in control.ask(isp.weir, "exporters")] == [new.source[0]]
    assert isp.stop().input["sessions"] == 2
    assert each_sum(isp["out"].flows) == sums_of(isp.sent)


def test_inputs_come_and_go_beside_one_that_lives_on(isp, cleanup, lcores):
    isp.start(main(), lcores=lcores).send()
    before = isp.resources()
    for number in range(3):
        endpoint = live.free_endpoint("127.0.0.1")
        isp.lasting["inputs"].insert(0, {"name": f"more{number}", "url": live.url(endpoint)})
        isp.reload(main(), config.pipeline("more", [f"more{number}"], ["more"]))
        router = Router(cleanup.enter_context(live.udp_socket("127.0.9.9")), endpoint, 70 + number)
        router.emit(Template(256, "flowId"), {"flowId": number})
        del isp.lasting["inputs"][0]
        isp.reload(main())
        isp.send()
        live.udp_socket(*endpoint).close()  # it is free again
    wait_for(lambda: isp.resources() == before, "the threads and descriptors to go")
    isp.stop()
    assert ids(isp["more"].flows) == [0, 1, 2]
    assert ids(isp["out"].flows) == ids(isp.sent)


def test_an_input_that_cannot_listen_refuses_the_reload(isp, cleanup):
    isp.start(main()).send()
    taken = cleanup.enter_context(live.udp_socket("127.0.0.1"))
    isp.lasting["inputs"][0]["url"] = live.url(taken.getsockname())
    assert "in use" in isp.refuse(isp.settings(main()))
    isp.send()
    isp.stop()


def test_a_renamed_input_keeps_its_socket(weir, loop):
    settings = loop.settings()
    running = weir.start(weir.write("weir.conf", config.render(settings)))
    settings["inputs"][0]["name"], settings["pipelines"][0]["from"] = "routers", ["routers"]
    reload(weir, settings)
    loop.send_small(1)
    loop.collector.wait_for_flows(1)
    assert running.stop().counters["inputs"]["routers"]["records"] == 1


def test_an_exporter_rule_holds_for_an_open_session(weir, loop, lcores):
    settings = loop.settings([config.aggregate(["src"], grace="1h")])
    witness = loop.add_witness(settings)
    running = weir.start(settings, lcores)
    loop.send_small(1)
    witness.wait_for_flows(1)
    settings["inputs"][0]["exporters"] = [{"address": "127.0.0.1", "sampling_override": 1000}]
    reload(weir, settings)
    loop.send_small(2)
    assert running.stop().losses == {}
    assert loop.collector.drain().column("octetDeltaCount") == [2001]


def test_a_renewed_certificate_serves_new_connections_and_old_ones_live_on(weir, cleanup, loop):
    def install(kind):
        for name in ("certificate", "key"):
            shutil.copy(getattr(certificates.identity(kind), name), weir.directory / name)

    def connect():
        return connections.connect(cleanup, endpoint, certificates.client())

    endpoint = connections.reserve(cleanup)
    install("weir")
    settings = config.simple(
        connections.url("tls", endpoint), loop.collector.url,
        input={"tls": certificates.settings(certificate="certificate", key="key")},
        output={"flush": "2ms", "allow_cleartext": True})
    running, old = weir.start(settings), connect()
    old.send_small(1)
    loop.collector.wait_for_flows(1)
    weir.write("key", "no key")
    assert "key" in reload(weir, settings, status=1).stderr
    install("rsa")
    reload(weir, settings)
    new = connect()
    assert new.socket.getpeercert(True) != old.socket.getpeercert(True)
    old.send_small(2), new.send_small(3)
    loop.collector.wait_for_flows(3)

    settings["inputs"][0]["tls"]["peers"] = ["another.example.net"]
    reload(weir, settings)
    old.wait_until_closed()
    assert running.stop().input["connections_refused"] == 2


def test_a_connection_whose_session_is_evicted_is_closed(weir, cleanup, loop):
    endpoint = connections.reserve(cleanup)
    running = weir.start(config.simple(connections.url("tcp", endpoint), loop.collector.url,
                                       input={"max_sender_memory": "1MiB", "max_templates": 3000}))
    greedy = connections.connect(cleanup, endpoint)
    greedy.send(greedy.exporter.send_sets(
        *(Template(256 + n, "flowId").definition() for n in range(3000))))
    greedy.wait_until_closed()
    assert running.stop().input["connections_evicted"] == 1


def test_a_new_element_file_names_the_fields_of_known_templates(weir, loop):
    template = Template(256, "octetDeltaCount", ("32473/1", 4))
    settings = loop.settings()
    running = weir.start(weir.write("weir.conf", config.render(settings)))
    loop.send(loop.exporter.send(template, (1, b"\0\0\0\7")))
    loop.collector.wait_for_flows(1)
    weir.write("vendor.csv", "enterprise,id,name,type\n32473,1,tenant,unsigned32\n")
    reload(weir, {**loop.settings([config.select("tenant == 8")]), "elements": ["vendor.csv"]})
    loop.send(loop.exporter.send(template, (2, b"\0\0\0\7"), (3, b"\0\0\0\10")))
    running.stop()
    assert loop.collector.drain().column("octetDeltaCount") == [1, 3]


def test_the_page_moves_goes_and_comes(site, weir, cleanup):
    site.start()
    first = site.port
    taken = cleanup.enter_context(connections.Server(connections.bound("127.0.0.1"))).open()
    site.settings["http"]["listen"] = f"127.0.0.1:{taken.endpoint[1]}"
    assert "cannot serve HTTP" in reload(weir, site.settings, status=1).stderr
    site.scrape()

    site.port = web.free_tcp_port()
    site.settings["http"]["listen"] = f"127.0.0.1:{site.port}"
    reload(weir, site.settings)
    assert site.request("/", Host="weir.example").status == 403
    site.settings["http"]["hosts"] = ["weir.example"]
    reload(weir, site.settings)
    assert site.request("/", Host="weir.example").status == 200
    del site.settings["http"]
    reload(weir, site.settings)
    for site.port in (first, site.port):
        with pytest.raises(ConnectionRefusedError):
            site.scrape()


def test_the_level_of_the_log_changes(weir, loop):
    settings = {**loop.settings(), "log": {"level": "warning"}}
    running = weir.start(settings)
    for number, level in enumerate(("warning", "info"), 1):
        reload(weir, {**settings, "log": {"level": level}})
        loop.send(loop.exporter.send(Template(256 + number, (f"32473/{number}", 1)), (b"x",)))
        loop.collector.wait_for_flows(number)
        if level == "warning":
            time.sleep(0.3)
    log = running.stop().stderr
    assert "32473/1 is unknown" not in log and "32473/2 is unknown" in log

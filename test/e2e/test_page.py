"""The status page, in Chromium."""

import signal
import time

import pytest

from support import certificates, config, live
from support.browser import chromium
from support.connections import reserve, url
from support.ipfix import Template
from support.outages import TcpCollector
from support.runner import wait_for

MARKUP = '<img src=x onerror="document.title=1"><b id=injected>'
TYPE_RECORD = Template(500, "privateEnterpriseNumber", "informationElementId",
                       "informationElementDataType", "informationElementName", scope=2)
STRING, IPV4 = 13, 18


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    with chromium(tmp_path_factory.mktemp("profile")) as opened:
        yield opened


def test_it_tells_whether_and_where_records_are_lost(site, page, cleanup):
    collector = cleanup.enter_context(TcpCollector())
    site.settings["outputs"][0].update(url=collector.url, reconnect="20ms", flush="2ms")
    router = site.start(lcores=2).router()
    for _ in range(5):
        router.flows(100)
    wait_for(lambda: any(point[1] for point in site.json("/page/overview")["history"]), "history")

    page.open(site.url)
    page.wait_for("#headline", "Output out is down or behind")
    assert page.texts("#throughput .first polyline") == [""]
    page.wait_for("#outputs td:is(:nth-child(2), :nth-child(5))", "down", "500")
    assert page.texts("#cores .meter > :first-child") == ["lcore 0", "lcore 1"]

    collector.listen().wait_for_flows(500)
    page.wait_for("#headline", "No records are being lost")
    assert not page.element("#losses").is_displayed()

    router.flows(1, skipped=1234)
    page.wait_for("#headline", "Losing records at input in")
    assert [row[:1] + row[2:4] for row in page.rows("#losses")] == [["input in", "1,234", "1,234"]]
    assert (page.texts(".node.bad b"), page.texts("#loss .bad polyline")) == (["in"], [""])
    page.wait_for("#exporters td .bad", "1,234")
    assert page.errors() == []


def test_it_warns_of_a_standby_and_of_a_certificate_that_expires(site, page, weir, cleanup):
    site.settings["role"] = "standby"
    site.start()
    page.open(site.url)
    page.wait_for("#headline", "Weir is on standby")
    site.settings["inputs"].append({"name": "secure", "url": url("tls", reserve(cleanup)),
                                    "tls": certificates.settings()})
    weir.write("weir.conf", config.render(site.settings))
    weir.command("ctl", "reload")
    wait_for(lambda: page.texts("#headline")[0].startswith(
        "The certificate of input secure expires in"), "the warning")
    assert page.errors() == []


def test_an_exporters_rate_and_where_it_is_from(site, page):
    site.start().router().send(Template(256, "samplingInterval"), (1000,), time=time.time())
    page.open(site.url)
    page.wait_for("#exporters td:nth-child(6)", "1:1000 records")


def test_raw_copies_are_shown_in_datagrams(site, page, cleanup):
    collector = cleanup.enter_context(live.Collector(live.udp_socket("127.0.0.1")))
    site.settings["outputs"][0] = {"name": "out", "url": collector.url, "format": "raw"}
    router = site.start().router()
    for _ in range(3):
        router.flows(10)
    page.open(site.url)
    page.wait_for("#outputs td:nth-child(4)", "3")
    assert page.texts("#outputs td:nth-child(3)")[0].endswith(" datagrams")
    assert ["raw datagrams" in each for each in page.texts("#graph .node")] == [True] * 3
    assert page.errors() == []


def test_markup_stays_text(site, page):
    site.settings["outputs"][0]["url"] = f"file:{MARKUP}"
    router = site.start().router()
    router.send(TYPE_RECORD, (9, 1, IPV4, "gateway"), (9, 2, STRING, MARKUP),
                (9, 3, STRING, b"\xff</q>\xe2\x80\xae"), time=time.time())
    router.send(Template(256, ("9/1", 4), "9/2", "9/3", "octetDeltaCount"), time=time.time())

    page.open(site.url)
    page.wait_for("#exporters td button", "2 templates")
    assert f"outputfile:{MARKUP}" in page.texts(".node .note")
    page.element("#exporters td button").click()
    wait_for(lambda: page.rows("#templates"), "the templates")
    assert page.rows("#templates")[:5] == [
        ["gateway", "ipv4Address", "4"],
        [f"9/2 sent as {MARKUP}", "string", "variable"],
        ["9/3 sent as \ufffd</q>\u202e", "string", "variable"],
        ["octetDeltaCount", "unsigned64", "8"],
        ["privateEnterpriseNumber scope", "unsigned32", "4"]]
    assert (page.texts("#injected, img[onerror]"), page.errors()) == ([], [])


def test_it_follows_a_reload_and_says_when_weir_is_gone(site, page, weir):
    page.open(site.start().url)
    page.wait_for(".node b", "in", "main", "out")
    site.settings["outputs"].append(config.file_link("added"))
    site.settings["pipelines"].append(config.pipeline("branch", ["main"], ["added"]))
    weir.write("weir.conf", config.render(site.settings))
    site.running.process.send_signal(signal.SIGHUP)
    page.wait_for(".node b", "in", "main", "branch", "out", "added")
    assert (len(page.texts("#graph path")), page.errors()) == (4, [])

    site.running.stop()
    page.wait_for("#headline", "Weir cannot be reached")
    site.start()
    page.wait_for("#headline", "No records are being lost")


def test_dark_and_narrow(site, page):
    site.settings["pipelines"][0]["name"] = "long" * 32
    site.start().router().flows(1)
    backgrounds = []
    for dark in (False, True):
        page.open(site.url, width=360, dark=dark)
        page.wait_for("#exporters td b", "127.0.1.1")
        page.wait_for("#headline", "No records are being lost")
        assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
        backgrounds.append(page.evaluate("getComputedStyle(document.body).backgroundColor"))
    assert backgrounds == ["rgb(243, 245, 248)", "rgb(14, 18, 24)"]


@pytest.mark.slow
def test_a_thousand_pipelines_and_ten_thousand_exporters(site, page):
    site.settings["pipelines"] = [
        config.pipeline(f"customer{n}", ["in"], ["out"], [config.select(f"bytes == {n + 2}")])
        for n in range(1000)]
    site.settings["pipelines"][776]["steps"].append(config.aggregate(["vlanId"]))
    site.start().open_sessions(9_999)
    router = site.router(7)
    for skipped in (0, 0, 0, 0, 0, 3):
        router.flows(1, skipped)
    router.flows(778)

    page.open(site.url)
    page.wait_for("#exporters .pager", "1–15 of 10,000‹›")
    page.wait_for(".node.bad b", "in", "customer776")
    assert page.rows("#exporters")[0][0] == "127.0.1.7"
    assert page.texts("#graph .more") == ["990 not shown"]
    assert page.evaluate("document.querySelectorAll('*').length") < 1000

    page.element("#exporters [aria-label=Next]").click()
    page.wait_for("#exporters .pager", "16–30 of 10,000‹›")
    page.element("#exporters input").send_keys("1.7")
    page.wait_for("#exporters td b", "127.0.1.7")
    page.element("#pipelines input").send_keys("customer999")
    page.wait_for(".node b", "in", "customer999", "out")
    assert page.errors() == []

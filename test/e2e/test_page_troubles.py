"""The status page is never green in trouble, and leads to it."""

import socket
import time

import pytest

import bgp
from support import config, connections
from support.browser import chromium
from support.ipfix import Template
from support.outages import TcpCollector
from support.routing import route
from support.runner import wait_for
from support.traffic import SMALL, small

GREEN = "No records are being lost"
ADDRESSES = "#exporters td b"


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    with chromium(tmp_path_factory.mktemp("profile")) as opened:
        yield opened


def wait_for_banner(page, *texts):
    wait_for(lambda: all(each in page.texts("#verdict")[0] for each in texts), texts)


def search(page, section, text):
    box = page.element(f"#{section} [type=search]")
    box.clear()
    box.send_keys(text)


def test_a_refused_reload_shows_until_one_succeeds(site, page, weir):
    page.open(site.start().url)
    weir.write("weir.conf", config.render({**site.settings, "otuputs": 1}))
    weir.command("ctl", "reload", status=1)
    wait_for_banner(page, "A reload was refused at", time.strftime("%Y"), "did you mean 'outputs'")
    weir.write("weir.conf", config.render(site.settings))
    weir.command("ctl", "reload")
    page.wait_for("#headline", GREEN)


def test_data_without_a_template_names_its_exporter(site, page):
    router = site.start().router(5)
    router.send_bare(SMALL, *small(1), time=time.time())
    page.open(site.url)
    page.wait_for("#headline", "Exporter 127.0.1.5 sends data without a template")
    metrics = site.scrape()
    assert metrics("exporter_sessions_without_template", input="in", exporter="127.0.1.5") == 1
    router.flows(1)
    page.wait_for("#headline", GREEN)


def test_each_trouble_is_named(site, page, cleanup):
    site.settings["outputs"][0].update(url=cleanup.enter_context(TcpCollector()).url)
    router = site.start().router()
    for skipped in (0, 0, 0, 0, 0, 7):
        router.flows(1, skipped)
    page.open(site.url)
    page.wait_for("#headline", "Losing records at input in")
    page.wait_for("#troubles span", "Output out is down or behind")


def test_an_exporter_whose_session_has_ended_stays_as_silent(site, page):
    site.settings["inputs"][0]["template_lifetime"] = "2s"
    router = site.start().router()
    router.flows(3)
    page.open(site.url)
    page.wait_for("#headline", "Exporter 127.0.1.1 is silent")
    wait_for(lambda: [row[0::11] for row in page.rows("#exporters")] == [
        ["127.0.1.1 silent", "ended"]], "its row")
    router.defined.clear()
    router.flows(1)
    page.wait_for("#headline", GREEN)


@pytest.mark.slow
def test_exporters_in_trouble_come_first_and_searches_find_the_right_ones(site, page, weir, clock):
    weir.wrapper = clock.wrapper
    site.settings["inputs"][0]["name"] = site.settings["pipelines"][0]["from"][0] = "Edge"
    site.start().router(250).flows(1)
    site.wait_for_metric("input_records_total", 1, input="Edge")
    clock.advance(400)
    for number in range(1, 200):
        router = site.router(number)
        router.flows(1, skew=400 + 900 * (number == 170))
        if number == 150:
            router.send_bare(Template(300, "vlanId"), (1,), time=time.time() + 400)
    site.open_sessions(300, first=200, skew=400)
    page.open(site.url)
    wait_for(lambda: [row[0] for row in page.rows("#exporters")[:3]] == [
        "127.0.1.150 no template", "127.0.1.250 silent", "127.0.1.170 wrong clock"], "the order")
    page.element("#exporters [type=checkbox]").click()
    page.wait_for(ADDRESSES, "127.0.1.150", "127.0.1.250", "127.0.1.170")
    page.element("#exporters [type=checkbox]").click()

    search(page, "exporters", "127.0.1.1")
    wait_for(lambda: page.texts(ADDRESSES)[:2] == ["127.0.1.1", "127.0.1.150"], "the exact match")
    search(page, "exporters", "127.0.1.8/30")
    page.wait_for(ADDRESSES, *(f"127.0.1.{n}" for n in range(8, 12)))
    search(page, "exporters", "EDGE")
    page.wait_for("#exporters .pager", "1–15 of 500‹›")


def test_one_of_many_outputs_is_found_and_the_pager_keeps_the_focus(site, page):
    names = [f"customer{n}" for n in range(300)]
    site.settings["outputs"] = list(map(config.file_link, names))
    site.settings["pipelines"][0]["to"] = names
    page.open(site.start().url)
    page.wait_for("#outputs .pager", "1–8 of 300‹›")
    search(page, "outputs", "CUSTOMER29")
    page.wait_for("#outputs .pager", "1–8 of 11‹›")
    assert page.texts("#outputs td b")[0] == "customer29"
    page.element("#outputs [aria-label=Next]").send_keys("\n")
    page.wait_for("#outputs .pager", "9–11 of 11‹›")
    page.driver.switch_to.active_element.send_keys("\n")
    assert page.evaluate("document.activeElement.matches('#outputs .pager button')")
    assert page.texts("#outputs .pager") == ["9–11 of 11‹›"]


def test_open_templates_are_stale_after_a_restart_and_never_another_exporters(site, page):
    site.start().router(1).flows(1)
    page.open(site.url)
    page.wait_for("#exporters td button", "1 template")
    page.element("#exporters td button").click()
    wait_for(lambda: "received" in page.texts("#templates")[0], "the templates")
    site.running.stop()
    site.start().router(2).send(Template(256, "vlanId"), (1,), time=time.time())
    page.wait_for(ADDRESSES, "127.0.1.2")
    page.wait_for("#templates .notice", "These templates are stale: Weir has been restarted since.")
    shown, = page.texts("#templates")
    assert "sourceIPv4Address" in shown and "vlanId" not in shown and "received" not in shown


def test_the_rate_of_an_exporter_that_stops_is_zero_after_five_seconds(site, page, weir, clock):
    def rate():
        return page.texts("#exporters td:nth-child(7)")

    weir.wrapper = clock.wrapper
    router = site.start().router()
    page.open(site.url)
    wait_for(lambda: router.flows(100) or rate() not in ([], ["0"]), "a rate")
    time.sleep(1.5)
    clock.advance(5)
    page.wait_for("#exporters td:nth-child(7)", "0")
    assert site.json("/page/sessions")["rows"][0]["silence"] < 15_000


def test_an_aggregating_pipeline_tells_what_it_holds_and_when_that_leaves(site, page):
    site.settings["pipelines"][0]["steps"] = [
        config.aggregate(["bytes"], ["packets"], interval="1s", grace="630s")]
    site.start().router().flows(3)
    page.open(site.url)
    page.wait_for(".holds", "Holds 3 aggregates; the next leave in 10 min")


def test_loss_and_silence_are_in_view_on_a_phone(site, page):
    site.settings["outputs"][0]["name"] = site.settings["pipelines"][0]["to"][0] = "long" * 20
    site.start().router().flows(1)
    page.open(site.url, width=375)
    page.wait_for(ADDRESSES, "127.0.1.1")
    for title in ("Dropped", "Missed", "Last seen"):
        box = page.evaluate("[...document.querySelectorAll('th')].find(each => each.textContent"
                            " === arguments[0]).getBoundingClientRect().toJSON()", title)
        assert box["width"] > 0 and box["right"] <= 375 - 20, title


def test_routers_and_their_peers(site, page, cleanup):
    endpoint = connections.reserve(cleanup)
    site.settings["routes"] = [{"name": "rib", "url": connections.url("bmp", endpoint),
                                "keep": "1h"}]
    page.open(site.start().url)
    page.wait_for("#headline", "Routes rib have no whole table")
    router = cleanup.enter_context(socket.create_connection(endpoint))
    router.sendall(bgp.Peer().tell(route("10.0.0.0/8", [1])) + bgp.Peer().tell(bgp.update()))
    page.wait_for("#headline", GREEN)
    page.wait_for("#routes td", "rib", "127.0.0.1", "all", "up", "1",
                  "rib", "127.0.0.1", "192.0.2.1 post-policy", "up", "1")
    assert site.scrape().by("peer_routes", "router", "peer") == {
        ("127.0.0.1", "192.0.2.1 post-policy"): 1}
    router.close()
    page.wait_for("#headline", "Router 127.0.0.1 has lost its BMP connection")
    assert page.errors() == []

"""Each query of conf/grafana.json, against a Prometheus that scrapes Weir."""

import json
import re
import shutil
import time
from urllib.parse import urlencode

import pytest

import bgp
from support import web
from support.paths import ROOT
from support.runner import Process


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("prometheus"), reason="needs prometheus")
def test_every_panel_has_data(site, weir, cleanup):
    def values(query):
        for name, value in [("$instance", ".*"), ("$__rate_interval", "1m"), ("$__range", "1m")]:
            query = query.replace(name, value)
        answer = api.request("/api/v1/query?" + urlencode({"query": query}))
        assert answer.status in (200, 503), answer.text
        return answer.status == 200 and [
            float(each["value"][1]) for each in json.loads(answer.text)["data"]["result"]]

    def sees_traffic_and_loss():
        router.flows(5, skipped=3)
        time.sleep(0.2)
        return all(any(values(panels[title]) or ()) for title in ("Busiest exporters", "Loss"))

    weir.write("rib.mrt", bgp.mrt_dump({"10.0.0.0/8": [bgp.attributes([64496])]}))
    site.settings["routes"] = [{"name": "dump", "url": "file:rib.mrt"}]
    router, api = site.start().router(), web.Site(weir, cleanup)
    weir.write("prometheus.yml", json.dumps({"scrape_configs": [{
        "job_name": "weir", "scrape_interval": "1s",
        "static_configs": [{"targets": [f"127.0.0.1:{site.port}"]}]}]}))
    prometheus = cleanup.enter_context(Process(
        ["prometheus", "--config.file=prometheus.yml", "--storage.tsdb.path=series",
         f"--web.listen-address=127.0.0.1:{api.port}"], weir.directory, "prometheus"))
    prometheus.wait_for_log("Server is ready")

    board = json.loads((ROOT / "conf/grafana.json").read_text())
    panels = {each["title"]: target["expr"] for each in board["panels"]
              for target in each["targets"]}
    prometheus.wait_until(sees_traffic_and_loss, "traffic and loss")
    assert [title for title, query in panels.items() if not values(query)] == []
    assert values(panels["Places with loss"]) == [1] and values(panels["Outputs down"]) == [0]
    metric, label = re.findall(r"\w+", board["templating"]["list"][1]["query"])[1:]
    assert values(f'{metric}{{{label}!=""}}') == [1]

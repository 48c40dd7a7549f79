"""Privacy that was inferred outlasts its reason, and a customer without it gets a warning."""

import pytest

from support import config, live
from support.sampled import flow, options


def customer(name, prefix, to=None, steps=(), **settings):
    return config.pipeline(name, ["in"], [to or name],
                           [config.select(f"src in {prefix}"), *steps]) | settings


@pytest.mark.parametrize("left, is_private", [
    (customer("a", "10.1.0.0/16"), True),
    (customer("renamed", "10.1.0.0/16", to="a"), True),
    (customer("noc", "10.1.0.0/16", to="a"), True),
    (config.pipeline("a", ["in"], ["a"]), True),
    (customer("a", "10.1.0.0/16", private=False), False)],
    ids=["alone", "renamed", "renumbered", "without filter", "told otherwise"])
def test_only_the_setting_ends_privacy(weir, loop, cleanup, left, is_private):
    other = cleanup.enter_context(live.Collector(live.udp_socket("127.0.0.1")))
    settings = loop.settings()
    settings["outputs"] = [settings["outputs"][0] | {"name": "a"}, {"name": "b", "url": other.url}]
    settings["pipelines"] = [customer("a", "10.1.0.0/16"), customer("b", "10.2.0.0/16"),
                             config.pipeline("noc", ["in"], ["b"])]
    loop.collector.stream.strict = False  # each reload opens the output anew
    running = weir.start(settings)
    assert "private" not in running.log
    for n in 1, 2:
        weir.write("weir.conf", config.render(settings | {
            "outputs": [settings["outputs"][0] | {"flush": f"{n}ms"}], "pipelines": [left]}))
        weir.command("ctl", "reload")
        loop.send(options(loop.exporter, ingressInterface=n, interfaceDescription="of b"))
        loop.send(flow(loop.exporter, n, sourceIPv4Address="10.1.0.1"))
        loop.collector.wait_for_flows(n)
    assert any("interfaceDescription" in each
               for each in loop.collector.stream.options) != is_private
    assert ("stays private only until the next start" in running.log) == is_private


@pytest.mark.parametrize("pipeline, output, warns", [
    (customer("a", "10.1.0.0/16"), {}, True),
    (customer("a", "10.1.0.0/16", private=True), {}, False),
    (customer("a", "10.1.0.0/16", private=False), {}, False),
    (customer("a", "10.1.0.0/16", steps=[config.aggregate(["src"])]), {}, False),
    (customer("a", "10.1.0.0/16"), {"options": "none"}, False),
    (config.pipeline("a", ["in"], ["a"], [config.select("dport == 53")]), {}, False)])
def test_a_pipeline_that_looks_like_a_customers_gets_a_warning(weir, pipeline, output, warns):
    weir.write("input", b"")
    settings = config.simple(output={"name": "a", **output}) | {"pipelines": [pipeline]}
    for result in weir.check(settings), weir.run(settings):
        assert ("'a' looks like a customer's but is not private" in result.stderr) == warns

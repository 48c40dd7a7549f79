"""Which steps live on through a reload, and where the records of the others go."""

import pytest

from support import config
from support.config import aggregate, pipeline, select
from support.connections import connect, reserve, url
from support.control import ask
from support.ipfix import Template
from support.reloading import FLOW, KEYS, SUMS, each_sum, flow, ids, main, sums_of

ALL = select("bytes > 0")
STAMP = {"modify": {"set": ["observationPointId = 7"]}}
HIDE = {"anonymize": {"addresses": "truncate/8/32"}}
OTHER = pipeline("other", ["in"], ["other"])
AGGREGATIONS = {"interval": {"grace": "1h"}, "none": {"interval": "none"},
                "timeouts": {"idle": "1h", "active": "2h"}}
WAITING = {"biflow": {}, "dedup": {"keys": ["flowId"], "winner": ["bytes == 0"]},
           "correlate": {"keys": ["flowId"], "ingress": "bytes == 1", "egress": "bytes > 1",
                         "values": ["difference(packets)"]}}


def customer(number):
    return select(f"ingressInterface == {number}")


def of_customer(number, flows):
    return [each for each in flows if each["ingressInterface"] == number]


@pytest.mark.parametrize("kind", AGGREGATIONS)
def test_an_aggregation_is_flushed_only_when_it_changes(isp, kind, lcores):
    def step(**more):
        return aggregate(["ingressInterface"], **AGGREGATIONS[kind], **more)

    first = isp.start(main(step()), lcores=lcores).send()
    assert isp.reload(main(step()), OTHER) == "1 of 1 steps and 2 of 3 outputs were kept running"
    first += isp.send()
    assert isp.reload(main(step(max_keys=99))) == (
        "0 of 1 steps and 2 of 2 outputs were kept running")
    assert each_sum(isp["out"].wait_for_flows(KEYS)) == sums_of(first)
    second = isp.send()
    isp.stop()
    assert each_sum(isp["out"].session.flows) == sums_of(first, second)


@pytest.mark.parametrize("kind", WAITING)
def test_a_step_that_waits_is_flushed_only_when_it_changes(isp, kind, lcores):
    def step(window):
        return {kind: {**WAITING[kind], "window": window}}

    first = isp.start(main(step("1h")), lcores=lcores).send()
    isp.reload(main(step("1h")), OTHER)
    first += isp.send()
    isp.drain()
    assert isp["out"].flows == []
    isp.reload(main(step("2h")))
    assert ids(isp["out"].wait_for_flows(len(first))) == ids(first)
    isp.send()
    isp.stop()
    assert ids(isp["out"].session.flows) == ids(isp.sent)


@pytest.mark.parametrize("kind, counter", [
    ("biflow", "paired"), ("dedup", "duplicates"), ("correlate", "paired")])
def test_flows_meet_across_a_reload_unless_the_step_starts_anew(isp, kind, counter):
    def step(window):
        return {kind: {**WAITING[kind], "window": window}}

    def send_partner(known):
        turned = {"sourceIPv4Address": known["destinationIPv4Address"],
                  "destinationIPv4Address": known["sourceIPv4Address"], "octetDeltaCount": 1}
        isp.send_records(isp.routers[0 if kind == "biflow" else 1], FLOW, {**known, **turned})

    isp.start(main(step("1h")), lcores=2)
    one, other = isp.send(2, router=isp.routers[0])
    isp.reload(main(step("1h")), OTHER)
    send_partner(one)
    isp.reload(main(step("2h")))
    send_partner(other)
    assert isp.stop().step()[counter] == 1


def test_sampling_keeps_its_count_and_reports_when_it_ends(isp):
    def step(one_in):
        return {"sample": {"one_in": one_in}}

    isp.start(main(step(10))).send(5, router=isp.routers[0])
    isp.reload(main(step(10)), OTHER)
    isp.send(10, router=isp.routers[0])
    isp.reload(main(step(4)))
    isp.send(5, router=isp.routers[0])
    isp.stop()
    assert ids(isp["out"].flows) == [0, 10, 15, 19]
    assert [each["selectorIDTotalFlowsObserved"] for each in isp["out"].session.options
            if "selectorIDTotalFlowsObserved" in each][1::2] == [15, 5]


@pytest.mark.parametrize("before, after, lives_on", [
    pytest.param([main(ALL, SUMS)], [main(select("bytes > 1"), SUMS)], True, id="another-filter"),
    pytest.param([main(SUMS)], [main(SUMS, STAMP)], True, id="a-step-behind"),
    pytest.param([main(SUMS)], [main(SUMS, to="out new")], True, id="another-output"),
    pytest.param([main(SUMS, to="out old")], [main(SUMS)], True, id="an-output-less"),
    pytest.param([main(SUMS)], [OTHER, main(SUMS)], True, id="another-order"),
    pytest.param([main(HIDE, SUMS)], [main(HIDE, SUMS, STAMP)], True, id="the-same-hiding"),
    pytest.param([main(SUMS)], [main(ALL, SUMS)], False, id="another-position"),
    pytest.param([main(SUMS)], [{**main(SUMS), "name": "new"}], False, id="another-name"),
    pytest.param([main(ALL, SUMS)], [main(HIDE, SUMS)], False, id="hidden-now"),
    pytest.param([main(HIDE, SUMS)], [main(ALL, SUMS)], False, id="hidden-no-more"),
    pytest.param([main(ALL, SUMS)], [main(select("bytes > 1"), SUMS, STAMP)], False,
                 id="both-sides")])
def test_what_lets_an_aggregation_live_on(isp, before, after, lives_on):
    first = isp.start(*before).send()
    isp.reload(*after)
    second = isp.send()
    isp.stop()
    assert each_sum(isp["out"].flows) == (
        sums_of(first + second) if lives_on else sums_of(first, second))


def test_a_new_output_gets_the_whole_interval(isp):
    isp.start(main(SUMS)).send()
    isp.reload(main(SUMS, to="out new"))
    isp.send()
    isp.stop()
    assert each_sum(isp["new"].flows) == sums_of(isp.sent)


def test_a_flush_runs_through_the_old_steps_and_into_those_that_live_on(isp, lcores):
    def chain(window, number):
        return [pipeline("head", ["in"], [], [
                    {"dedup": {**WAITING["dedup"], "window": window}},
                    {"biflow": {"window": window}},
                    {"modify": {"set": [f"observationPointId = {number}"]}}]),
                pipeline("sums", ["head"], ["sums"], [SUMS]), pipeline("raw", ["head"], ["raw"])]

    first = isp.start(*chain("1h", 1), lcores=lcores).send()
    assert isp.reload(*chain("2h", 2)).startswith("1 of 4 steps")
    second = isp.send()
    isp.stop()
    assert each_sum(isp["sums"].flows) == sums_of(isp.sent)
    assert sorted((each["flowId"], each["observationPointId"]) for each in isp["raw"].flows) == [
        (each["flowId"], number) for number, part in ((1, first), (2, second)) for each in part]


def test_a_pipeline_that_goes_is_flushed_to_its_output_that_goes(isp, lcores):
    first = isp.start(main(SUMS), lcores=lcores).send()
    isp.reload(OTHER)
    isp.send()
    isp.stop()
    assert each_sum(isp["out"].flows) == sums_of(first)


def test_a_pipeline_for_another_customer_is_flushed_to_the_old_one(isp):
    first = isp.start(main(customer(1), SUMS, to="one")).send()
    isp.reload(main(customer(2), SUMS, to="two"))
    second = isp.send()
    isp.stop()
    assert each_sum(isp["one"].flows) == sums_of(of_customer(1, first))
    assert each_sum(isp["two"].flows) == sums_of(of_customer(2, second))


def test_the_same_holds_if_that_takes_several_reloads(isp):
    isp.start(main(customer(1), SUMS, to="one")).send()
    isp.reload(main(customer(2), SUMS, to="one"))
    isp.reload(main(customer(2), SUMS, to="one"), OTHER)
    isp.reload(main(customer(2), SUMS, to="two"))
    last = isp.send()
    isp.stop()
    assert each_sum(isp["one"].flows) == sums_of(of_customer(1, isp.sent[:-len(last)]))
    assert each_sum(isp["two"].flows) == sums_of(of_customer(2, last))


@pytest.mark.parametrize("order", [1, -1], ids=["merged", "split"])
def test_outputs_that_change_pipelines_get_each_record_once(isp, order):
    apart = [main(SUMS, to="one"), pipeline("twin", ["in"], ["two"], [SUMS])]
    before, after = [apart, [main(SUMS, to="one two")]][::order]
    first = isp.start(*before).send()
    isp.reload(*after)
    second = isp.send()
    isp.stop()
    assert each_sum(isp["one"].flows) == each_sum(isp["two"].flows) == sums_of(first, second)


def test_no_step_holds_records_of_an_anonymization_that_has_gone(isp):
    def joined(*second):
        return [pipeline("one", ["in"], [], [customer(1), HIDE]),
                pipeline("two", ["in"], [], [customer(2), *second]),
                pipeline("main", ["one", "two"], ["out"], [{"biflow": {"window": "1h"}}])]

    first = isp.start(*joined(HIDE)).send()
    assert isp.reload(*joined(STAMP, HIDE)).startswith("3 of 6 steps")
    isp.stop()
    assert ids(isp["out"].flows) == ids(of_customer(1, first) + of_customer(2, first))


def test_total_counters_count_once_while_their_aggregation_lives_on(isp):
    totals = Template(300, "flowId", "ingressInterface", "octetTotalCount", "flowStartMilliseconds")
    step = aggregate(["ingressInterface"], ["bytes"], grace="1h")
    isp.start(main(step))
    isp.send_records(isp.routers[0], totals, {**flow(0), "octetTotalCount": 100})
    isp.reload(main(step), OTHER)
    isp.send_records(isp.routers[0], totals, {**flow(0), "octetTotalCount": 150})
    isp.stop()
    assert each_sum(isp["out"].flows) == [(1, 150)]


def test_a_session_may_end_while_a_reload_waits_for_an_output(isp, cleanup):
    """The old steps still hold its records then."""
    def version(window):
        return main({"sample": {"one_in": 1}}, {"biflow": {"window": window}}, to="out slow")

    endpoint = reserve(cleanup)
    isp.lasting["inputs"] = [{"name": "in", "url": url("tcp", endpoint)}]
    isp.start(version("1h"), pipeline("all", ["in"], ["slow"]), lcores=2,
              slow={"rate_limit": 20_000})
    router = connect(cleanup, endpoint)
    isp.sent += map(flow, range(400))
    router.send(router.exporter.send(FLOW, *isp.sent))
    isp.settle()
    isp.hang_up(isp.settings(version("2h"), OTHER))
    isp.wait_until(lambda: "other" in ask(isp.weir, "stats")["pipelines"], "the new graph")
    router.socket.close()
    assert isp.answer().startswith("reloaded")
    isp.stop(loses_at="pipelines.main.steps.2.biflow.ignored")
    assert ids(isp["out"].session.flows) == ids(isp.sent)
    assert ids(isp["slow"].flows) == ids(2 * isp.sent)


@pytest.mark.parametrize("steps", [[], [SUMS]], ids=["flows", "sums"])
def test_many_customers_each_get_their_own(isp, steps, lcores):
    """With so many, their records are being gathered when the reload comes."""
    def customers(numbers, **changed):
        return [config.pipeline(f"c{n}", ["in"], [f"c{n}"],
                                [select(changed.get(f"c{n}", f"src in 10.{n}.0.0/16")), *steps])
                for n in numbers]

    def send_to_all():
        flows = [each for n in range(46) for each in isp.emit(2, customer=n)]
        isp.settle()
        return flows

    isp.start(*customers(range(44)), lcores=lcores)
    first = send_to_all()
    isp.reload(*customers(range(1, 45), c1="src in 10.45.0.0/16"), c2={"mtu": 600})
    second = send_to_all()
    isp.reload(*customers(range(1, 10), c1="src in 10.45.0.0/16"), c2={"mtu": 600})
    third = send_to_all()
    isp.stop()
    expected = {n: of_customer(n + 1, first + second + (third if n < 10 else []))
                for n in range(2, 44)}
    expected |= {0: of_customer(1, first), 44: of_customer(45, second),
                 1: of_customer(2, first) + of_customer(46, second + third)}
    for n, flows in expected.items():
        got = isp[f"c{n}"].flows
        assert each_sum(got) == sums_of(flows) if steps else ids(got) == ids(flows), n

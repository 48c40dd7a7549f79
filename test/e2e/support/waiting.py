"""What holds for every step that waits. Each check takes a step that holds a lone `make_flow`."""

from . import config, sampled
from .arrivals import Arrival, Fleet, make_flow, records_of, router
from .decoder import bag
from .ipfix import EPOCH, Exporter, Template


def numbered(count, **more):
    """Flows that all differ in their keys."""
    return [make_flow(f"10.0.{n // 256}.{n % 256}", flowId=n, octetDeltaCount=100 + n, **more)
            for n in range(count)]


def ignored_in(stream):
    """The last word of the reliability statistics."""
    latest = {each["intermediateProcessId"]: each["ignoredDataRecordTotalCount"]
              for each in stream.reports if "intermediateProcessId" in each}
    return sum(latest.values())


def check_max_keys(weir, step, lcores):
    """The step has `max_keys = 50`."""
    fleet = Fleet().send_all(Arrival(n // 100, router(1 + n % 4), flow)
                             for n, flow in enumerate(numbered(500)))
    result = weir.replay(fleet.datagrams, [step], lcores)
    assert bag(records_of(result.file())) == bag(each.tagged() for each in fleet.arrivals)
    assert 500 - 50 * lcores <= result.step()["evicted"] <= 500 - 50


def check_max_memory(weir, step, lcores):
    """The step has `max_memory = "1MiB"`."""
    flows = numbered(2000, httpRequestHost="x" * 2000)
    fleet = Fleet().send_all(Arrival(n // 500, router(1 + n % 4), flow)
                             for n, flow in enumerate(flows))
    result = weir.replay(fleet.datagrams, [step], lcores)
    out, ignored = result.file(), result.step()["ignored"]
    assert bag(records_of(out)) == bag(each.tagged() for each in fleet.arrivals)
    assert 2000 - lcores * 2**20 // 2000 <= ignored < 2000
    assert ignored_in(out) == ignored


def check_held_records_outlive_their_templates(weir, step, lcores):
    """One session expires, one redefines its template, and new ones take their places."""
    flows = numbered(12, interfaceName="eth0")
    gone, fickle = Exporter(*router(1)), Exporter(*router(2))
    datagrams = [gone.send_values(256, flows[0])]
    for n, flow in enumerate(flows[1:6], 1):
        names = list(flow)
        datagrams.append(fickle.send(Template(256, *names[n:], *names[:n]), flow, time=EPOCH + n))
    datagrams += [Exporter(*router(n, n)).send_values(256, flows[n], time=EPOCH + 3 * n)
                  for n in range(6, 12)]
    result = weir.replay(datagrams, [step], lcores, input={"template_lifetime": "4s"})
    assert router(1) not in result.exporters
    origins = [router(1), *[router(2)] * 5, *(router(n, n) for n in range(6, 12))]
    assert bag(records_of(result.file())) == bag(
        {**flow, "origin": origin} for flow, origin in zip(flows, origins))


def check_a_held_record_keeps_its_rate(weir, step, lcores):
    """The step has `window = "10s"`."""
    exporter = Exporter(*router(1))
    first, second = (make_flow(f"10.0.0.{n}", flowId=n, octetDeltaCount=sampled.OCTETS,
                               packetDeltaCount=sampled.PACKETS) for n in (1, 2))

    def rate(value, time):
        return exporter.send_values(
            400, {"observationDomainId": 1, "samplingInterval": value}, 1, EPOCH + time)

    traffic = [rate(10, 0), exporter.send_values(256, first), rate(10, 15),
               exporter.send_values(256, second, time=EPOCH + 20), rate(100, 21)]
    out = weir.replay(traffic, [step, *sampled.BY_FLOW], lcores).file()
    assert sampled.rates_in(out) == {1: 10, 2: 10}


def check_a_lone_record_leaves_by_itself(weir, loop, step):
    """The step has a short window."""
    flows = numbered(20)
    running = weir.start(loop.settings([step]), 2)
    loop.send(loop.exporter.send(Template(256, *flows[0]), *flows))
    loop.collector.wait_for_flows(len(flows))
    assert bag(running.stop().confirm(loop.collector.drain()).flows) == bag(flows)


def check_refusal(weir, kind, settings, *causes):
    """The step stands on a line of its own, which the message must name."""
    text = config.render(config.simple(
        steps=config.Text(f"(\n{{ {kind} = {{ {settings} }}; }} )")))
    result = weir.check(weir.write("weir.conf", text), status=2)
    line = text.count("\n", 0, text.index(settings)) + 1
    assert result.stdout == ""
    for expected in (f"weir.conf:{line}:", *causes):
        assert expected in result.stderr

"""Random templates and flows for the property tests of steps, and ways to run many steps."""

import functools
import random
import re
import struct
from collections import defaultdict

from . import capture, config, elements
from .elements import VARIABLE
from .ipfix import EPOCH, Exporter, Template

SOURCES = [("198.51.100.1", 1), ("198.51.100.1", 2), ("198.51.100.2", 1), ("198.51.100.77", 0),
           ("203.0.113.9", 7), ("2001:db8:e::1", 1)]  # of exporter and domain

# The lengths that a field may have. All templates have the first group.
_REQUIRED = {"flowId": (2, 4, 8), "protocolIdentifier": (1,), "octetDeltaCount": (3, 4, 8),
             "packetDeltaCount": (2, 4, 8), "flowStartMilliseconds": (8,),
             "flowEndMilliseconds": (8,)}
_OPTIONAL = {"sourceTransportPort": (2,), "destinationTransportPort": (2,),
             "ingressInterface": (1, 2, 4), "tcpControlBits": (1, 2), "minimumTTL": (1,),
             "httpRequestHost": (VARIABLE, VARIABLE, 40), "absoluteError": (4, 8),
             "mibObjectValueInteger": (2, 4), "9/77": (VARIABLE,)}


class Flow(dict):
    """A record's values in their order. It knows its `source`, `template` and `arrival` (ms)."""


def _draw_template(rng, template_id):
    version = 4 + 2 * (template_id % 2)
    fields = [f"sourceIPv{version}Address", f"destinationIPv{version}Address"]
    fields += [(name, rng.choice(lengths)) for name, lengths in {**_REQUIRED, **_OPTIONAL}.items()
               if name in _REQUIRED or rng.random() < 0.7]
    rng.shuffle(fields)
    return Template(template_id, *fields)


def _draw_values(rng, number, arrival):
    end = arrival - rng.choice([0, rng.randrange(3000), rng.randrange(20_000)])
    packets = rng.randrange(1, 1 << rng.randrange(1, 12))
    return {
        "flowId": number,
        "sourceIPv4Address": f"10.0.{rng.randrange(4)}.{rng.randrange(12)}",
        "destinationIPv4Address": f"203.0.113.{rng.randrange(8)}",
        "sourceIPv6Address": f"2001:db8:{rng.randrange(1, 5)}::{rng.randrange(1, 13):x}",
        "destinationIPv6Address": f"2001:db8:ffff::{rng.randrange(1, 9)}",
        "protocolIdentifier": rng.choice([6, 6, 17, 1]),
        "sourceTransportPort": rng.randrange(65536),
        "destinationTransportPort": rng.choice([53, 443, 1023, 1024, rng.randrange(65536)]),
        "ingressInterface": rng.randrange(3),
        "tcpControlBits": 1 << rng.randrange(8),
        "minimumTTL": rng.randrange(256),
        "httpRequestHost": "www.a-long-name.of-a-host.example"[:rng.randrange(34)],
        "absoluteError": rng.randrange(-4000, 4000) / 16,
        "mibObjectValueInteger": rng.randrange(-30_000, 30_000),
        "9/77": rng.randbytes(rng.choice([0, 1, 5, 5, 5, 5, 254, 255])),
        "octetDeltaCount": packets * rng.choice([100, 1500, rng.randrange(40, 1500)]),
        "packetDeltaCount": packets,
        "flowStartMilliseconds": end - rng.choice([0, rng.randrange(8000)]),
        "flowEndMilliseconds": end,
    }


def exporter_of(source):
    address, domain = source
    return Exporter(address, domain=domain,
                    to=("2001:db8:e::100" if ":" in address else "192.0.2.100", 4739))


@functools.cache
def varied_traffic(seed, rounds=30, pause=2.5):
    """Datagrams and their flows. Each round, from EPOCH on, has a datagram of every source."""
    rng = random.Random(seed)
    senders = [(source, exporter_of(source), [_draw_template(rng, 256 + n) for n in range(4)])
               for source in SOURCES]
    datagrams, flows = [], []
    for time in (EPOCH + n * pause for n in range(rounds)):
        for source, exporter, templates in rng.sample(senders, len(senders)):
            template, first = rng.choice(templates), len(flows)
            for _ in range(rng.randint(1, 6)):
                values = _draw_values(rng, len(flows), int(time * 1000))
                flow = Flow((name, values[name]) for name, _ in template.fields)
                flow.source, flow.template, flow.arrival = source, template, int(time * 1000)
                flows.append(flow)
            datagrams.append(exporter.send(template, *flows[first:], time=time))
    return datagrams, flows


def values_of(record):
    """As `record.values()`, but floats are numbers."""
    return {name: struct.unpack("!d" if len(value) == 8 else "!f", value)[0]
            if elements.type_of(name) == "float64" else value
            for name, value in record.values().items()}


def rows(stream):
    return [values_of(record) for record in stream.flows]


def grouped(items, key):
    groups = defaultdict(list)
    for item in items:
        groups[key(item)].append(item)
    return dict(groups)


def column(flows, *names):
    return [flow[name] for flow in flows for name in names if name in flow]


def side_by_side(weir, traffic, cases, lcores=None, **input):
    """One run, in which each list of steps has a pipeline and a file of its name."""
    weir.write("input", capture.pcap(traffic))
    return weir.run({
        "inputs": [{"name": "in", "url": "file:input", **input}],
        "outputs": [config.file_link(name) for name in cases],
        "pipelines": [config.pipeline(name, ["in"], [name], steps)
                      for name, steps in cases.items()]}, lcores)


def assert_refused(weir, step, culprit, cause):
    """The error names the line of the setting `culprit`, or with None any line of the step."""
    (kind, settings), = step.items()
    text = config.render(config.simple(steps=config.Text("STEPS"))).replace(
        "STEPS", f"(\n{{ {kind} = {{\n{config.render(settings)}}}; }} )")
    message = weir.check(weir.write("weir.conf", text), status=2).stderr
    lines = {name: 4 + at for at, name in enumerate([kind, *settings])}
    blamed = re.search(r"weir\.conf:(\d+):(.*)", message, re.DOTALL)
    assert blamed, message
    assert int(blamed[1]) in ([lines[culprit]] if culprit else lines.values()), message
    assert cause in blamed[2]

"""Routers of every protocol and way of stating a rate, each with the traffic that it stands for."""

from fractions import Fraction
from typing import NamedTuple

from . import ipfix, netflow, sflow

OCTETS, PACKETS, FLOWS = 1500, 3, 10
ENDS = {"sourceIPv4Address": "198.51.100.9", "destinationIPv4Address": "203.0.113.7"}
COUNTERS = {"octetDeltaCount": OCTETS, "packetDeltaCount": PACKETS}


class Router(NamedTuple):
    payloads: list
    totals: tuple  # the true octets and packets
    rule: dict = {}  # what Weir must be told of it


def _true(*rates):
    return tuple(int(FLOWS * count * sum(map(Fraction, rates))) for count in (OCTETS, PACKETS))


def _send(exporter, template_id, values, scope=0, count=1):
    """A field is named as in a Template, so it may have a length."""
    template = exporter.template_class(template_id, *values, scope=scope)
    return exporter.send(template, *[tuple(values.values())] * count).payload


def _flows(exporter, fields=(), template_id=256):
    return _send(exporter, template_id, {**ENDS, **COUNTERS, **dict(fields)}, count=FLOWS)


def _stating(make, statements, flows, rates, rule=()):
    """It sends everything twice, as collectors go by the latest statement."""
    exporter = make()
    payloads = []
    for _ in range(2):
        payloads += [_send(exporter, 400, each, scope=1) for each in statements]
        payloads += [_flows(exporter, each) for each in flows]
    return Router(payloads, _true(*rates, *rates), dict(rule))


def _v5(*rates):
    return Router([netflow.v5(*[{**ENDS, **COUNTERS}] * FLOWS, sampling=rate, sequence=FLOWS * n)
                   for n, rate in enumerate(rates)], _true(*(rate or 1 for rate in rates)))


def _sflow(*rates):
    header = sflow.raw_header(sflow.ethernet(0x0800, sflow.ipv4(6, sflow.tcp(), length=500)))
    samples = [sflow.flow_sample(header, rate=rate) for rate in rates]
    return Router([sflow.datagram(*samples, sequence=n) for n in range(FLOWS * PACKETS)],
                  _true(*rates), {"trust_origin": "sender"})


def _from_another_domain(statement, fields):
    teller, sender = netflow.Exporter(domain=6), netflow.Exporter(domain=256)
    return Router([_send(teller, 400, {SYSTEM: 1, **statement}, scope=1), _flows(sender, fields)],
                  _true(1000))


def _counting(*records):
    """Unsampled NetFlow v9, whose records have the usual traffic between them."""
    exporter = netflow.Exporter()
    return Router([_send(exporter, 256, {**ENDS, "flowId": n, **each})
                   for n in range(FLOWS) for each in records], _true(1))


def _firewall(event, share):
    return {"firewallEvent": event, ("initiatorOctets", 4): OCTETS * share // 3,
            ("initiatorPackets", 4): share}


V9, IPFIX = netflow.Exporter, ipfix.Exporter
SYSTEM, INTERFACE = (netflow.SYSTEM, 4), (netflow.INTERFACE, 4)
DOMAIN = {"observationDomainId": 1}


def _samplers(make, scope, key, rates, form):
    return _stating(make, [{**scope, key: n, **form(rate)} for n, rate in enumerate(rates, 1)],
                    [{key: n} for n in range(1, len(rates) + 1)], rates)


def _random(rate):
    return {"samplerMode": 2, "samplerRandomInterval": rate}


def _spaced(rate):
    return {"selectorAlgorithm": 1, "samplingPacketInterval": 1, "samplingPacketSpace": rate - 1}


_FORMS = {
    "interval": {"samplingInterval": 1000},
    "interval-and-algorithm": {"samplingInterval": 1000, "samplingAlgorithm": 2},
    "random": {"samplerRandomInterval": 1000},
    "space": {"samplingPacketInterval": 1, "samplingPacketSpace": 999},
    "space-and-algorithm": _spaced(1000),
    "population": {"samplingSize": 2, "samplingPopulation": 2000},
    "time": {"samplingTimeInterval": 10, "samplingTimeSpace": 9990},
    "probability": {"samplingProbability": 0.001},
    "flows": {"samplingFlowInterval": 1, "samplingFlowSpacing": 999},
    "reversed": {"samplingInterval": 0xE8030000},
}

ROUTERS = {
    "v5": _v5(0),
    "v5-sampled": _v5(1000, 1000),
    "v5-changing": _v5(100, 1000, 0, 100),
    "sflow": _sflow(1024),
    "sflow-by-port": _sflow(512, 4096, 1),
    "sflow-of-many-rates": _sflow(*range(100, 118)),
    "v9": _stating(V9, [], [{}], [1]),
    "ipfix": _stating(IPFIX, [], [{}], [1]),
    **{f"v9-{name}": _stating(V9, [{SYSTEM: 1, **form}], [{}], [1000])
       for name, form in _FORMS.items()},
    **{f"ipfix-{name}": _stating(IPFIX, [{**DOMAIN, **form}], [{}], [1000])
       for name, form in _FORMS.items()},
    **{f"{name}-in-records": _stating(make, [], [{"samplingInterval": n} for n in (10, 1000)],
                                      [10, 1000]) for name, make in (("v9", V9), ("ipfix", IPFIX))},
    "v9-reversed-in-records": _stating(V9, [], [_FORMS["reversed"]], [1000]),
    **{f"v9-{len(rates)}-samplers-of-{width}": _samplers(
        V9, {SYSTEM: 1}, ("samplerId", width), rates, _random)
       for rates in ([1000], [10, 1000]) for width in (1, 2, 4)},
    **{f"ipfix-{len(rates)}-selectors-of-{width}": _samplers(
        IPFIX, DOMAIN, ("selectorId", width), rates, _spaced)
       for rates in ([1000], [10, 1000]) for width in (4, 8)},
    "ipfix-2-samplers": _samplers(IPFIX, DOMAIN, "samplerId", [10, 1000], _random),
    "ipfix-ios-xr": _samplers(IPFIX, {}, ("selectorId", 4), [256], lambda rate: {
        "samplingPacketInterval": 1, "selectorAlgorithm": 3, "samplingSize": 1,
        "samplingPopulation": rate}),
    "v9-by-interface": _stating(
        V9, [{INTERFACE: n, "samplingInterval": 10**n} for n in (1, 3)],
        [{"ingressInterface": n} for n in (1, 3)], [10, 1000]),
    "ipfix-by-line-card": _stating(
        IPFIX, [{"lineCardId": n, "samplingInterval": 10**n} for n in (1, 3)],
        [{"lineCardId": n} for n in (1, 3)], [10, 1000]),
    "ipfix-fraction": _stating(
        IPFIX, [{**DOMAIN, "samplingSize": 3, "samplingPopulation": 10_000}], [{}],
        [Fraction(10_000, 3)]),
    "ipfix-naming-itself": _stating(
        IPFIX, [{**DOMAIN, "exporterIPv4Address": "0.0.0.0", "samplingInterval": 1000}], [{}],
        [1000]),
    "v9-sampler-of-another-domain": _from_another_domain(
        {"samplerId": 1, **_random(1000)}, {"samplerId": 1}),
    "v9-rate-of-another-domain": _from_another_domain({"samplingInterval": 1000}, {}),
    "ipfix-default": _stating(IPFIX, [], [{}], [50], {"sampling_default": 50}),
    "ipfix-overridden": _stating(IPFIX, [{**DOMAIN, **_FORMS["space"]}], [{}], [50],
                                 {"sampling_override": 50}),
    "v9-overridden-in-records": _stating(V9, [], [{"samplingInterval": 10}], [50],
                                         {"sampling_override": 50}),
    "v9-only-out": _counting({"octetDeltaCount": 0, "packetDeltaCount": 0,
                              "postOctetDeltaCount": OCTETS, "postPacketDeltaCount": PACKETS}),
    "v9-totals": _counting(*({"octetTotalCount": OCTETS * n // 3, "packetTotalCount": n}
                             for n in (1, 3))),
    "v9-firewall": _counting(_firewall(5, 2), _firewall(5, 1), _firewall(2, 3)),
    "v9-firewall-without-updates": _counting(_firewall(2, 3)),
}

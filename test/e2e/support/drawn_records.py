"""Seeded random templates and records, from a table of how to draw each element's value."""

import ipaddress
import random

from . import elements
from .elements import VARIABLE
from .ipfix import Exporter, Template

_NETWORKS = {4: ("10.0.0.0/14", "172.16.0.0/22", "0.0.0.0/0"),
             6: ("2001:db8::/45", "2001:db8:ff::/118", "::/0")}
_BOUNDS = {version: [(int(each.network_address), each.num_addresses)
                     for each in map(ipaddress.ip_network, networks)]
           for version, networks in _NETWORKS.items()}


def exporter_at(address, **settings):
    collector = "2001:db8::100" if ":" in address else "192.0.2.100"
    return Exporter(address, to=(collector, 4739), **settings)


def draw_ipv4(rng):
    first, size = rng.choice(_BOUNDS[4])
    return str(ipaddress.IPv4Address(first + rng.randrange(size) if rng.randrange(30) else 0))


def draw_ipv6(rng):
    first, size = rng.choice(_BOUNDS[6])
    return str(ipaddress.IPv6Address(
        f"::ffff:172.16.0.{rng.randrange(256)}" if not rng.randrange(20) else
        first + rng.randrange(size) if rng.randrange(30) else 0))


def draw_number(rng):
    """Of any magnitude. It is cut to the size of its field."""
    return rng.getrandbits(rng.randrange(1, 50))


def unmapped(text):
    address = ipaddress.ip_address(text)
    return getattr(address, "ipv4_mapped", None) or address


FLOW = {"sourceIPv4Address": draw_ipv4, "destinationIPv4Address": draw_ipv4,
        "sourceIPv6Address": draw_ipv6, "destinationIPv6Address": draw_ipv6,
        "octetDeltaCount": draw_number, "packetDeltaCount": draw_number,
        "httpRequestTarget": lambda rng: rng.choice(["", "/vidéo", "/" + "z" * 300])}


def _draw_template(rng, template_id, draws):
    absent = rng.choice(["IPv4", "IPv6"])
    fields = [("flowId", 4)]
    for name in draws:
        kind, length = elements.type_of(name), elements.natural_length(name)
        if (absent in name and name in FLOW) or rng.random() > (0.9 if name in FLOW else 0.65):
            continue
        if kind.startswith("unsigned"):
            length = rng.choice([length, rng.randint(1, length)])
        elif kind == "string" and name not in FLOW:
            length = rng.choice([VARIABLE, 8])
        fields.append((name, length))
    rng.shuffle(fields)
    return Template(template_id, *fields)


def drawn_traffic(seed, count, draws):
    """Datagrams, their flows as dicts in the order of `flowId`, and each flow's exporter.

    Records have some of the elements of FLOW and of `draws`, whose strings must fit in 8 octets.
    """
    rng, draws = random.Random(seed), {**FLOW, **draws}
    exporters = [exporter_at(f"198.51.100.{n}", domain=n % 3) for n in range(1, 7)]
    exporters.append(exporter_at("2001:db8:e::1"))
    templates = [_draw_template(rng, 256 + n % 8, draws) for n in range(24)]
    datagrams, flows, senders = [], [], []
    while len(flows) < count:
        template, exporter, first = rng.choice(templates), rng.choice(exporters), len(flows)
        for number in range(first, min(count, first + rng.choice([1, 3, 8, 17, 40]))):
            flow = {}
            for name, length in template.fields:
                value = number if name == "flowId" else draws[name](rng)
                flow[name] = value % 256**length if isinstance(value, int) else value
            flows.append(flow)
            senders.append(exporter.source[0])
        datagrams.append(exporter.send(template, *flows[first:]))
    return datagrams, flows, senders


def in_order(stream):
    """The flows as dicts, by their `flowId`."""
    return sorted(stream.values(), key=lambda flow: flow["flowId"])

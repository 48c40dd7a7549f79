"""Flows that arrive at given times in random templates, for the steps that wait."""

import itertools
import random
from typing import NamedTuple

from . import elements
from .elements import VARIABLE
from .ipfix import EPOCH, Exporter, Template

REVERSE = 29305
ADDRESSES = ("sourceIPv4Address", "sourceIPv6Address",
             "destinationIPv4Address", "destinationIPv6Address")
PORTS = ("sourceTransportPort", "destinationTransportPort")


class Arrival(NamedTuple):
    time: int  # seconds after EPOCH
    origin: tuple  # the exporter's address, port and domain
    flow: dict

    def tagged(self, **more):
        """As `records_of` gives it."""
        return {**self.flow, **more, "origin": self.origin}


def router(number, domain=1):
    return f"198.51.100.{number}", 50000, domain


def reverse(name):
    return "reverse" + name[0].upper() + name[1:]


def values_of(record):
    """Like `values()`, but reverse elements have their names and types."""
    found = {}
    for (name, _), octets in zip(record.layout.fields, record.raw):
        label = name
        if name.startswith(f"{REVERSE}/"):
            name = elements.name_of(0, elements.number_of(name)[1])
            label = reverse(name)
        assert label not in found, f"{label} repeats"
        found[label] = elements.decode(name, octets)
    return found


def records_of(stream):
    """The flow records, each with its origin."""
    origins = {domain: stream.origin_of(record)
               for domain, record in {each.domain: each for each in stream.flows}.items()}
    return [{**values_of(record), "origin": origins[record.domain]} for record in stream.flows]


def make_flow(source="10.0.0.1", destination="203.0.113.1", ports=(40000, 443), protocol=6,
              **more):
    version = 6 if ":" in source else 4
    return {f"sourceIPv{version}Address": source, f"destinationIPv{version}Address": destination,
            **dict(zip(PORTS, ports)), "protocolIdentifier": protocol, **more}


def answer(flow, **more):
    """The flow in the other direction."""
    others = dict(zip(ADDRESSES + PORTS, ADDRESSES[2:] + ADDRESSES[:2] + PORTS[::-1]))
    return {**{others.get(name, name): value for name, value in flow.items()}, **more}


def key_of(flow):
    """Source and destination, each an address and a port, and the protocol; or None."""
    source, destination = (
        flow.get(f"{side}IPv4Address", flow.get(f"{side}IPv6Address"))
        for side in ("source", "destination"))
    if None in (source, destination, flow.get("protocolIdentifier")):
        return None
    return ((source, flow.get(PORTS[0], 0)), (destination, flow.get(PORTS[1], 0)),
            flow["protocolIdentifier"])


def draw_keys(rng):
    """From few enough values that flows differ in one field only."""
    hosts = rng.choice([["10.0.0.1", "10.0.0.2", "10.9.0.1", "203.0.113.1", "203.0.113.200"],
                        ["2001:db8::1", "2001:db8::2", "2001:db8:ffff::1", "2001:db8:ffff:1::"]])
    protocol = rng.choice([6, 6, 17, 1])
    ports = [rng.choice([0, 53, 443, 40000]) for _ in range(0 if protocol == 1 else 2)]
    return make_flow(*rng.sample(hosts, 2), ports, protocol)


def draw_values(rng, number):
    packets = rng.randrange(1, 1 << rng.randrange(1, 20))
    values = {"flowId": number, "packetDeltaCount": packets,
              "octetDeltaCount": packets * rng.randrange(40, 1500)}
    if rng.random() < 0.3:
        values["httpRequestHost"] = rng.choice(["", "vidéo.example", "x" * 30, "y" * 300])
    return values


def spoil(rng, flow):
    """Now and then, takes a key away."""
    lost = rng.choice([*ADDRESSES, "protocolIdentifier"]) if rng.random() < 0.04 else None
    return {name: value for name, value in flow.items() if name != lost}


def _fits(template, flow):
    return all(
        flow[name] < 256**length if isinstance(flow[name], int) else
        elements.type_of(name) != "string" or len(flow[name].encode()) <= length
        for name, length in template.fields)


class Fleet:
    """Exporters that make up their templates: shuffled, and with reduced sizes."""

    def __init__(self, seed=0):
        self.rng = random.Random(seed)
        self.datagrams = []
        self.arrivals = []
        self._exporters = {}
        self._templates = {}

    def send(self, time, origin, *flows):
        exporter = self._exporters.setdefault(origin, Exporter(*origin))
        for _, alike in itertools.groupby(flows, frozenset):
            alike = list(alike)
            template = self._template(exporter, alike)
            self.datagrams.append(exporter.send(template, *alike, time=EPOCH + time))
        self.arrivals += [Arrival(int(time), origin, flow) for flow in flows]
        return self

    def send_all(self, arrivals):
        """Second by second, in bursts that come in random order."""
        bursts = {}
        for time, origin, flow in arrivals:
            bursts.setdefault((time, origin, frozenset(flow), self.rng.randrange(2)),
                              []).append(flow)
        for burst in sorted(bursts, key=lambda each: (each[0], self.rng.random())):
            for at in range(0, len(bursts[burst]), 20):
                self.send(*burst[:2], *bursts[burst][at:at + 20])
        return self

    def _template(self, exporter, flows):
        known = self._templates.setdefault((exporter, frozenset(flows[0])), [])
        fitting = [each for each in known if all(_fits(each, flow) for flow in flows)]
        if fitting:
            return self.rng.choice(fitting)
        fields = [(name, self._length(name, [flow[name] for flow in flows])) for name in flows[0]]
        self.rng.shuffle(fields)
        known.append(Template(256 + len(exporter.defined), *fields))
        return known[-1]

    def _length(self, name, values):
        kind, natural = elements.type_of(name), elements.natural_length(name)
        if kind.startswith("unsigned"):
            return self.rng.randint(max(1, (max(values).bit_length() + 7) // 8), natural)
        if kind == "string":
            return self.rng.choice([VARIABLE, 1 + max(len(each.encode()) for each in values)])
        return natural

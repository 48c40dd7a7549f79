"""The `enrich` step, and a plain model of it."""

import ipaddress
from collections import Counter

from . import elements
from .drawn_records import draw_ipv4, draw_ipv6, unmapped
from .ipfix import Exporter

FATES = ("matched", "unmatched", "missing_key")
NO_KEY = object()  # from a look-up, for a record without the fields to match
_BLANKS = {"string": "", "ipv4Address": "0.0.0.0", "ipv6Address": "::"}


def enrich(match, add, file="table.csv", **settings):
    return {"enrich": {**({} if settings.get("options") else {"file": file}), "match": match,
                       "add": add, **settings}}


def csv_table(weir, *lines):
    weir.write("table.csv", "\n".join(lines) + "\n")


def records(*values):
    """A datagram for each dict."""
    exporter = Exporter()
    return [exporter.send_values(256, each) for each in values]


def sources(*addresses):
    return records(*({"sourceIPv6Address" if ":" in each else "sourceIPv4Address": each}
                     for each in addresses))


def address_of(flow, side):
    text = flow.get(f"{side}IPv4Address", flow.get(f"{side}IPv6Address"))
    return text and unmapped(text)


def fates(result, number=1):
    return Counter({each: result.step(number)[each] for each in FATES})


def draw_prefixes(rng, count):
    """Of both IP versions, many within others, where drawn records have their addresses."""
    found = {}
    while len(found) < count:
        address = unmapped(rng.choice([draw_ipv4, draw_ipv6])(rng))
        length = rng.randint(15 if address.version == 4 else 46, address.max_prefixlen)
        found[ipaddress.ip_network((address, rng.choice([length, length, 8 + length // 3])),
                                   strict=False)] = None
    return list(found)


class Prefixes:
    """Longest-prefix match, by trying each length."""

    def __init__(self, rows):
        self._rows = {(each.version, each.prefixlen, int(each.network_address)): row
                      for each, row in rows.items()}

    def get(self, address):
        number, width = int(address), address.max_prefixlen
        keys = ((address.version, width - lost, number >> lost << lost)
                for lost in range(width + 1))
        return next((self._rows[key] for key in keys if key in self._rows), None)


def modelled(flows, rows, added, overwrite=True):
    """The flows after the step, and its counters. Each flow's row is a dict, None or NO_KEY."""
    expected, counted = [], Counter()
    for flow, row in zip(flows, rows, strict=True):
        counted["missing_key" if row is NO_KEY else "unmatched" if row is None else "matched"] += 1
        flow = dict(flow)
        for name in [] if row is NO_KEY else added:
            blank = _BLANKS.get(elements.type_of(name), 0)
            own = flow.get(name, blank)
            flow[name] = (row or {}).get(name, own) if overwrite or own == blank else own
        expected.append(flow)
    return expected, counted

"""A live Weir with a BMP station, and routers that give it routes and flows."""

import json
import socket
import time

import bgp

from . import config, connections, control, live
from .ipfix import Exporter
from .runner import wait_for

COLUMNS = {"origin_as": "bgpDestinationAsNumber", "next_as": "bgpNextAdjacentAsNumber",
           "as_path": "bgpDestinationAsPathList", "communities": "bgpDestinationCommunityList",
           "extended_communities": "bgpDestinationExtendedCommunityList",
           "large_communities": "bgpDestinationLargeCommunityList",
           "route_distinguisher": "mplsVpnRouteDistinguisher"}


def from_routes(*more, match="dst", **settings):
    return {"enrich": {"routes": "rib", "match": match, **settings, "add": [
        *(f"{column} as {field}" for column, field in COLUMNS.items()), *more]}}


def route(prefix, path, next_hop="192.0.2.1", path_id=None, **values):
    listed = bgp.prefix(prefix, path_id=path_id)
    if ":" in prefix:
        return bgp.update(bgp.attributes(path, **values) + bgp.reach(2, 1, next_hop, listed))
    return bgp.update(bgp.attributes(path, next_hop, **values), listed)


def flow_to(address, **more):
    return {"destinationIPv6Address" if ":" in address else "destinationIPv4Address": address,
            **more}


def community(number):
    return f"{number >> 16}:{number & 0xFFFF}"


class Station:
    """Flows leave as JSON. Router N has the address 127.0.3.N."""

    def __init__(self, weir, cleanup, steps=None, lcores=None, **source):
        self.weir, self.cleanup = weir, cleanup
        self.bmp, self.input = connections.reserve(cleanup), live.free_endpoint("127.0.0.1")
        self.settings = config.simple(
            live.url(self.input), "file:out.json", steps or [from_routes()],
            output={"format": "json", "flush": "1ms"},
            routes=[{"name": "rib", "url": connections.url("bmp", self.bmp), **source}])
        self.running = weir.start(self.settings, lcores)
        self._exporters = {}

    @property
    def counters(self):
        return control.ask(self.weir, "stats")["routes"]["rib"]

    @property
    def flows(self):
        lines = (self.weir.directory / "out.json").read_text().split("\n")[:-1]
        return [each for each in map(json.loads, lines) if "@options" not in each]

    def connect(self, number=1):
        return self.cleanup.enter_context(
            socket.create_connection(self.bmp, source_address=(f"127.0.3.{number}", 0)))

    def tell(self, router, *messages):
        """Returns when Weir has taken them in."""
        expected = self.counters["messages"] + len(messages)
        router.sendall(b"".join(messages))
        wait_for(lambda: self.counters["messages"] >= expected, "the BMP messages")
        control.ask(self.weir, "routes")  # which waits for the station's lock

    def send(self, payload, number=1):
        self._exporter(number)[1].sendto(payload, self.input)

    def send_options(self, values, number=1):
        self.send(self._exporter(number)[0].send_values(400, values, 1).payload, number)

    def enrich(self, address, number=1, **more):
        before = len(self.flows)
        self.send(self._exporter(number)[0].send_values(
            256, flow_to(address, **more), time=time.time()).payload, number)
        return wait_for(lambda: self.flows[before:], "the flow")[0]

    def origin(self, address, number=1, **more):
        return self.enrich(address, number, **more)["bgpDestinationAsNumber"]

    def reload(self):
        self.weir.write("weir.conf", config.render(self.settings))
        self.weir.command("ctl", "reload")

    def _exporter(self, number):
        if number not in self._exporters:
            self._exporters[number] = Exporter(), self.cleanup.enter_context(
                live.udp_socket(f"127.0.3.{number}"))
        return self._exporters[number]

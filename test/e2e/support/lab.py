"""Weir on veth through af_packet, between a router's namespace and a collector's."""

import contextlib
import fcntl
import socket
import termios

from . import config, live, oracles
from .capture import COLLECTOR_MAC, ROUTER_MAC, WEIR_MAC
from .ipfix import Exporter
from .runner import wait_for
from .traffic import random_batches

ROUTERS = {4: [f"192.0.2.{n}" for n in range(1, 7)], 6: [f"2001:db8:1::{n}" for n in range(1, 7)]}
WEIR_IN = {4: "192.0.2.100", 6: "2001:db8:1::100"}
WEIR_OUT = {4: "203.0.113.100", 6: "2001:db8:2::100"}
COLLECTOR = {4: "203.0.113.200", 6: "2001:db8:2::200"}
PREFIX = {4: 24, 6: 64}
_SO_RCVBUFFORCE = 33


class Lab:
    """router (eth0) -- (in0) Weir (out0) -- (eth0) collector"""

    def __init__(self, weir, namespace, cleanup, static=False):
        self.weir, self.cleanup, self.static = weir, cleanup, static
        self.router, self.middle, self.collector = namespace(), namespace(), namespace()
        self.middle.connect("in0", self.router, "eth0", ROUTER_MAC)
        self.middle.connect("out0", self.collector, "eth0", COLLECTOR_MAC)
        for version, flag in ((4, ""), (6, "nodad")):
            for side, addresses in ((self.router, ROUTERS[version]),
                                    (self.collector, [COLLECTOR[version]])):
                side.ip(*(f"address add {each}/{PREFIX[version]} dev eth0 {flag}"
                          for each in addresses))
            if static:
                self.router.ip(f"neighbor add {WEIR_IN[version]} lladdr {WEIR_MAC} dev eth0")
        with self.collector.entered():
            self.tap = cleanup.enter_context(live.Tap("eth0"))
        with self.router.entered():
            self.wire = cleanup.enter_context(socket.socket(socket.AF_PACKET, socket.SOCK_RAW))
            self.wire.bind(("eth0", 0))
        self.sockets = {}
        self._unresolved = set() if static else set(WEIR_IN.values())
        self._stand_ins = cleanup.enter_context(contextlib.ExitStack())

    def settings(self, version=4, steps=(), **output):
        def port(number, interface, addresses, **more):
            return {"name": interface, "device": f"net_af_packet{number},iface={interface}",
                    "addresses": [f"{addresses[each]}/{PREFIX[each]}" for each in (4, 6)], **more}

        neighbors = [{"address": each, "mac": COLLECTOR_MAC} for each in COLLECTOR.values()]
        return config.simple(
            live.url((WEIR_IN[version], 4739)), live.url((COLLECTOR[version], 4739)), steps,
            {"via": "in0"}, {"via": "out0", "flush": "2ms", **output},
            ports=[port(0, "in0", WEIR_IN, mac=WEIR_MAC),
                   port(1, "out0", WEIR_OUT, neighbors=neighbors if self.static else [])])

    def receive_by_af_xdp(self, settings, **port):
        settings["ports"][0].update(device="net_af_xdp0,iface=in0", **port)
        del settings["ports"][0]["mac"]
        self.middle.ip(f"link set in0 address {WEIR_MAC}")
        assert self.router.run("ethtool", "-K", "eth0", "tx", "off").returncode == 0

    def start(self, settings, lcores=1, stand_in=True):
        """Where only the tap collects, a socket stands in, or the kernel would bounce it all."""
        for address in COLLECTOR.values() if stand_in else ():
            with self.collector.entered(), contextlib.suppress(OSError):
                self._stand_ins.enter_context(live.udp_socket(address, 4739))
        with self.middle.entered():
            return self.weir.start(settings, lcores)

    def start_nfcapd(self, version):
        self._stand_ins.close()
        with self.collector.entered():
            nfcapd = oracles.Nfcapd(self.weir.directory, COLLECTOR[version], 4739)
        self.cleanup.enter_context(nfcapd).wait_until_idle()
        return nfcapd

    def collect(self, address, port=4739, host=None):
        """An ordinary socket, by default of the collector's."""
        self._stand_ins.close()
        with (host or self.collector).entered():
            made = live.udp_socket(address, port)
        made.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, 32 << 20)
        return self.cleanup.enter_context(live.Collector(made))

    def add_witness(self, settings):
        """A relay to a socket, which shows what Weir has handled."""
        witness = self.collect("127.0.0.1", 0, self.middle)
        settings["outputs"].append({"name": "witness", "url": witness.url, "flush": "2ms"})
        settings["pipelines"].append(config.pipeline("relay", ["in"], ["witness"]))
        return witness

    def send(self, datagram):
        """Through the router's kernel, which leaves the UDP checksum to the veth."""
        address = datagram.source[0]
        if address not in self.sockets:
            with self.router.entered():
                self.sockets[address] = self.cleanup.enter_context(live.udp_socket(address))
        self.sockets[address].sendto(datagram.payload, datagram.destination)
        # A datagram that waits for the router to find Weir's MAC could be overtaken by the next.
        if (to := datagram.destination[0]) in self._unresolved:
            self._unresolved.remove(to)
            sender = self.sockets[address]
            wait_for(lambda: not any(fcntl.ioctl(sender, termios.TIOCOUTQ, bytes(4))), "it to go")


def batches_of(count, version=4, **choices):
    """All routers use the same domain and template ids."""
    exporters = [Exporter(address, to=(WEIR_IN[version], 4739)) for address in ROUTERS[version]]
    batches = random_batches(count, exporters=exporters, **choices)
    return batches, [flow for _, flows in batches for flow in flows]

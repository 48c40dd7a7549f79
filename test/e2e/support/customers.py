"""Tables of customers, the configurations that read them, and whose a flow is."""

import csv
import io
import ipaddress
import socket
from collections import defaultdict

from . import accounts, config
from .arrivals import ADDRESSES
from .decoder import Stream

COLUMNS = ("name", "prefix", "exporter", "interface")


def table(rows):
    text = io.StringIO()
    writer = csv.DictWriter(text, dict.fromkeys([*COLUMNS, *(key for row in rows for key in row)]))
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue()


def section(url="file:${name}.ipfix", steps=(), **output):
    return {"file": "customers.csv", "pipeline": {"from": ["in"], "steps": list(steps)},
            "output": {"url": url, **output}}


def write(weir, rows, *tables, source="file:input", **rest):
    """Returns the path of the configuration. The rows may be the file's content."""
    weir.write("customers.csv", table(rows) if isinstance(rows, list) else rows)
    return weir.write("weir.conf", config.render({
        "inputs": [{"name": "in", "url": source}], "customers": list(tables or [section()]),
        **rest}))


def reconcile(counters):
    """For a run that had only customers, and the same ones throughout."""
    accounts.reconcile({"outputs": [], "pipelines": [
        config.pipeline(name, ["in"], [name]) for name in counters["pipelines"]]}, counters)


def shares(rows, arrivals):
    """The flows of each customer, as the manual has it."""
    by_key = defaultdict(list)
    for row in rows:
        networks = [ipaddress.ip_network(each) for each in row.get("prefix", "").split()]
        for key in networks or [row["exporter"]]:
            by_key[key].append(row)
    lengths = {(key.version, key.prefixlen) for key in by_key if not isinstance(key, str)}
    found = {row["name"]: [] for row in rows}
    for _, (exporter, *_), flow in arrivals:
        ends = [ipaddress.ip_address(value) for name, value in flow.items() if name in ADDRESSES]
        keys = [exporter, *(ipaddress.ip_network((end, length), strict=False) for end in ends
                            for version, length in lengths if version == end.version)]
        interfaces = {"all", str(flow.get("ingressInterface")), str(flow.get("egressInterface"))}
        for name in {row["name"] for key in keys for row in by_key.get(key, ())
                     if row.get("exporter", exporter) == exporter
                     and interfaces & set(row.get("interface", "all").split())}:
            found[name].append(flow)
    return found


class Collectors:
    """One at each address of a namespace's loopback, all behind one socket."""

    PORT = 9995

    def __init__(self, cleanup):
        ip_pktinfo, so_rcvbufforce = 8, 33
        self.socket = cleanup.enter_context(socket.socket(type=socket.SOCK_DGRAM))
        self.socket.setsockopt(socket.IPPROTO_IP, ip_pktinfo, 1)
        self.socket.setsockopt(socket.SOL_SOCKET, so_rcvbufforce, 64 << 20)
        self.socket.bind(("0.0.0.0", self.PORT))
        self.socket.setblocking(False)
        self.sessions = defaultdict(lambda: defaultdict(Stream))  # by address, and by sender

    def drain(self):
        """Returns how many flows have come in all."""
        while True:
            try:
                payload, ((_, _, info),), _, sender = self.socket.recvmsg(65536, 64)
            except BlockingIOError:
                return sum(len(self.flows(address)) for address in self.sessions)
            self.sessions[socket.inet_ntoa(info[8:12])][sender].feed(payload)

    def flows(self, address):
        return [flow for stream in self.sessions[address].values() for flow in stream.flows]

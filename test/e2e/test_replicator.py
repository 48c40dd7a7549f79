"""conf/replicator.conf gives every kind of receiver the right totals at once."""

import csv
import random
import re
import select
import socket
import subprocess
import time
from collections import Counter, defaultdict

from support import control, ipfix, live, netflow, sflow
from support.collectors import ADDRESS, Nfacctd, Nfcapd
from support.decoder import Stream
from support.paths import ROOT
from support.runner import wait_for

CUSTOMERS = 1000
RATES = {"ipfix": 100, "netflow9": 1000, "netflow5": 512, "sflow": 2048}
ROUTERS = {protocol: f"127.1.0.{n}" for n, protocol in enumerate(RATES, 1)}
FIELDS = "sourceIPv4Address", "destinationIPv4Address", "octetDeltaCount", "packetDeltaCount"
_IP_PKTINFO, _SO_RCVBUFFORCE = 8, 33


def subnet(customer):
    return f"10.{customer >> 8}.{customer & 255}"


def collector_of(customer):
    return f"127.2.{customer >> 8}.{customer & 255}"


def payloads_of(protocol, flows):
    """Each flow is of FIELDS."""
    rate, now = RATES[protocol], int(time.time())
    batches = [flows[at:at + 10] for at in range(0, len(flows), 10)]
    if protocol == "netflow5":
        return [netflow.v5(*(dict(zip(FIELDS, each)) for each in batch), sampling=rate, time=now,
                           sequence=10 * n) for n, batch in enumerate(batches)]
    if protocol == "sflow":
        return [sflow.datagram(*(sflow.flow_sample(sflow.raw_header(sflow.ethernet(
            0x0800, sflow.ipv4(6, sflow.tcp(), source, destination, octets))), rate=rate)
            for source, destination, octets, _ in batch), agent=ROUTERS[protocol], sequence=n)
            for n, batch in enumerate(batches)]
    exporter, scope = ((ipfix.Exporter(), "observationDomainId") if protocol == "ipfix"
                       else (netflow.Exporter(), (netflow.SYSTEM, 4)))
    options = exporter.template_class(400, scope, "samplingInterval", scope=1)
    template = exporter.template_class(256, *FIELDS)
    return [exporter.send(options, (1, rate), time=now).payload,
            *(exporter.send(template, *batch, time=now).payload for batch in batches)]


class Receiver:
    """Keeps the payloads and senders of what comes to one port of any address."""

    def __init__(self, cleanup, port):
        self._socket = cleanup.enter_context(live.udp_socket("0.0.0.0", port))
        self._socket.setsockopt(socket.SOL_IP, _IP_PKTINFO, 1)
        self._socket.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, 64 << 20)

    def by_address(self):
        found = defaultdict(list)
        while select.select([self._socket], [], [], 0)[0]:
            payload, [(_, _, info)], _, sender = self._socket.recvmsg(65536, 64)
            found[socket.inet_ntoa(info[8:])].append((payload, sender))
        return found


def sums(rows):
    octets, packets = Counter(), Counter()
    for key, each_octets, each_packets in rows:
        octets[key] += int(each_octets)
        packets[key] += int(each_packets)
    return {key: (octets[key], packets[key]) for key in octets}


def test_every_total_is_right_at_the_receiving_end(weir, namespace, cleanup):
    cleanup.enter_context(namespace().entered())
    rng = random.Random(1)
    flows = {protocol: [(f"{subnet(n)}.7", "203.0.113.1", rng.randrange(60, 1400),
                         1 if protocol == "sflow" else rng.randrange(1, 9))
                        for n in rng.sample(range(CUSTOMERS), CUSTOMERS)] for protocol in RATES}
    scaled = [(ROUTERS[protocol], source.removesuffix(".7"), octets * rate, packets * rate)
              for protocol, rate in RATES.items() for source, _, octets, packets in flows[protocol]]
    by_router = sums((router, *counters) for router, _, *counters in scaled)

    weir.write("replicator.csv", "name,prefix,collector\n" + "".join(
        f"Customer {n},{subnet(n)}.0/24,{collector_of(n)}:4739\n" for n in range(CUSTOMERS)))
    example = re.sub(r"192\.0\.2\.\d+:", f"{ADDRESS}:", (ROOT / "conf/replicator.conf").read_text())
    ddos, customers = Receiver(cleanup, 6343), Receiver(cleanup, 4739)
    collectors = []
    for kind, port in (Nfacctd, 9996), (Nfcapd, 9995):
        (weir.directory / str(port)).mkdir()
        collectors.append(cleanup.enter_context(kind(weir.directory / str(port), port)))
    running = weir.start(weir.write("weir.conf", example))

    sent = []
    for protocol, router in ROUTERS.items():
        with live.udp_socket(router) as sender:
            for payload in payloads_of(protocol, flows[protocol]):
                sender.sendto(payload, (ADDRESS, 2055))
                sent.append((payload, sender.getsockname()))
                if len(sent) % 50 == 0:  # so that no collector's socket overflows
                    wait_for(lambda: control.ask(weir, "stats")["outputs"]["ddos"]["messages"]
                             == len(sent), "Weir")
                    for each in collectors:
                        each.wait_until_idle()
    assert running.stop().losses == {}

    assert ddos.by_address() == {ADDRESS: sent}
    assert [each.totals() for each in collectors] == [by_router, by_router]
    with open(weir.directory / "traffic.csv", newline="") as report:
        assert sums((row["exporter"], row["bytes"], row["packets"])
                    for row in csv.DictReader(report)) == by_router

    archived = []
    for path in (weir.directory / "archive").iterdir():
        plain = weir.write("plain.ipfix", subprocess.check_output(["zstd", "-dc", path]))
        archived += [tuple(flow[name] for name in FIELDS)
                     for flow in Stream.from_file(plain).values()]
    assert sorted(archived) == sorted(flow for each in flows.values() for flow in each)
    answer = weir.command("query", "archive", "--by", "exporter", "--sum", "bytes,packets",
                          "--format", "csv").stdout
    assert sums(csv.reader(answer.splitlines()[1:])) == by_router

    expected = sums((network, *counters) for _, network, *counters in scaled)
    assert {address: sums((flow[FIELDS[0]].removesuffix(".7"), flow[FIELDS[2]], flow[FIELDS[3]])
                          for flow in Stream(payload for payload, _ in datagrams).values())
            for address, datagrams in customers.by_address().items()} == {
        collector_of(n): {subnet(n): expected[subnet(n)]} for n in range(CUSTOMERS)}

"""Bonds of two emulated Intel cards, with Linux's bonding as the partner.

test_card.py runs this in a guest. The partner also plays router and collector.
"""

import json
import time
from pathlib import Path

import pytest

from support import config, live
from support.in_guest import CARDS, Monitor, give_to_dpdk, shell
from support.ipfix import Exporter
from support.runner import wait_for
from support.traffic import SMALL, small

AGGREGATED = 0x3F  # LACP's state of a member that collects and distributes, at the fast rate


class Rig:
    def __init__(self, weir, cleanup, mode, partner_options):
        self.weir = weir
        self.monitor = cleanup.enter_context(Monitor())
        shell(f"""ip link add partner type bond miimon 20 {partner_options}
                  for end in eth0 eth1; do ip link set $end master partner; done
                  ip link set partner up
                  ip address add 192.0.2.1/24 dev partner""")
        cleanup.callback(shell, "ip link delete partner")
        for end in ("card0", "peer0", "card1", "peer1"):
            cleanup.callback(self.monitor.set_link, end, True)
        self.collector = cleanup.enter_context(live.Collector(live.udp_socket("192.0.2.1", 4739)))
        self.collector.stream.strict = False  # a failing link leaves gaps
        self.sender = cleanup.enter_context(live.udp_socket("192.0.2.1"))
        self.exporter, self.sent = Exporter(), 0
        port = {"name": "p0", "bond": mode, "members": list(CARDS), "rx_descriptors": 256,
                "tx_descriptors": 256, "addresses": ["192.0.2.100/24", "2001:db8::100/64"]}
        self.running = weir.start(config.simple(
            "udp://192.0.2.100:4739", "udp://192.0.2.1:4739", input={"via": "p0"},
            output={"via": "p0", "flush": "2ms"}, ports=[port]), 2)
        cleanup.callback(lambda: print(self.running.log))  # pytest shows it after a failure

    def send(self):
        """One record, which holds its number."""
        datagram = self.exporter.send(SMALL, *small(self.sent))
        self.sender.sendto(datagram.payload, datagram.destination)
        self.sent += 1
        self.collector.drain()  # or its socket would overflow during a long negotiation
        time.sleep(0.004)  # so that several fall into the moment of a failure

    def received(self):
        return self.collector.drain().column("octetDeltaCount")

    def send_until(self, condition, what):
        wait_for(lambda: self.send() or condition(), what)

    def expect_exact_relay(self):
        """Once anything gets through, everything does."""
        first = self.sent
        self.send_until(lambda: max(self.received(), default=-1) >= first, "a record")
        batch = set(range(self.sent, self.sent + 20))
        for _ in batch:
            self.send()
        wait_for(lambda: batch <= set(self.received()), "the whole batch")

    def plug(self, n, is_in, news):
        """Under traffic, until the log has the news of this member."""
        line = f"the member {CARDS[n]} {news}"
        before = self.running.log.count(line)
        self.send()
        for end in (f"card{n}", f"peer{n}"):
            self.monitor.set_link(end, is_in)
        self.send_until(lambda: self.running.log.count(line) > before, line)

    def members(self, gauge):
        port = json.loads(self.weir.command("ctl", "stats", "--json").stdout)["ports"]["p0"]
        return [port["members"][card][gauge] for card in CARDS]

    def expect_all_loss_counted(self):
        result = self.running.stop()
        port, received = result.counters["ports"]["p0"], self.received()
        assert result.input["records"] + result.input["missed_records"] == self.sent
        assert result.output["records"] == result.input["records"]
        assert result.output["messages"] - len(self.collector.datagrams) <= port["tx_in_doubt"]
        assert len(received) == len(set(received))
        assert result.losses.keys() <= {"inputs.in.missed_records", "ports.p0.tx_in_doubt",
                                        "ports.p0.rx_inactive_member"}
        assert [port["members"][card]["link_losses"] for card in CARDS] == [1, 1]
        assert port["link_losses"] == 0


@pytest.fixture(scope="module", autouse=True)
def cards():
    for card in CARDS:
        give_to_dpdk(card)


def partner_uses_both():
    def value(end, name):
        return int(Path(f"/sys/class/net/{end}/bonding_slave/ad_{name}").read_text())

    ends = ("eth0", "eth1")
    return (all(value(end, "actor_oper_port_state") == AGGREGATED for end in ends)
            and len({value(end, "aggregator_id") for end in ends}) == 1)


def test_lacp(weir, cleanup):
    rig = Rig(weir, cleanup, "lacp", "mode 802.3ad lacp_rate fast")
    wait_for(partner_uses_both, "the partner")
    time.sleep(4)  # with idle workers, and for longer than the partner waits for LACP
    assert partner_uses_both()
    assert (rig.members("active"), rig.members("link_megabits")) == ([1, 1], [1000, 1000])
    shell("ip address add 2001:db8::1/64 dev partner nodad; ping -c 1 -w 60 2001:db8::100")
    rig.expect_exact_relay()
    for n in (0, 1):
        rig.plug(n, False, "has no link")
        rig.expect_exact_relay()
        assert rig.members("ready") == [n, 1 - n]
        rig.plug(n, True, "carries traffic")
        rig.send_until(partner_uses_both, "the partner")
        rig.expect_exact_relay()
    rig.expect_all_loss_counted()


def is_announcement(frame):
    """An ARP frame whose sender is also its target."""
    return frame[12:14] == b"\x08\x06" and frame[28:32] == frame[38:42]


def test_active_backup(weir, cleanup):
    """The partner stands in for two switches, and must begin on the same link as Weir."""
    rig = Rig(weir, cleanup, "active_backup", "mode active-backup")
    wait_for(lambda: rig.members("ready") == [1, 1], "both links")
    first = rig.members("active").index(1)
    shell(f"ip link set partner type bond active_slave eth{first}")
    rig.expect_exact_relay()
    for n in (first, 1 - first):
        backup = cleanup.enter_context(live.Tap(f"eth{1 - n}"))
        backup.stream.strict = False
        rig.plug(n, False, "has no link")
        backup.wait_until(lambda _: any(is_announcement(frame) for frame, _ in backup.datagrams),
                          "an announcement over the other link")
        rig.expect_exact_relay()
        rig.plug(n, True, "has a link, and stands by")
        assert rig.members("active") == [n, 1 - n]
        rig.expect_exact_relay()
    rig.expect_all_loss_counted()

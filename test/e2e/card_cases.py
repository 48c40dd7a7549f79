"""Weir on an emulated Intel 82574L, and with flow isolation. test_card.py runs this in a guest.

The card shares a hub with one that the guest's kernel drives, which plays router and collector.
A start of Weir is slow there, so each case checks several things.
"""

import random

from support import config, live, oracles
from support.capture import ROUTER_MAC, Datagram
from support.decoder import bag, totals
from support.in_guest import CARDS, Monitor, give_to_dpdk, shell
from support.ipfix import Exporter
from support.netns import Namespace
from support.runner import PATIENCE, wait_for
from support.traffic import SMALL, random_batches, small


def both_versions(port, input_v4, input_v6, output_v4, output_v6):
    """Each version's input is relayed to the other's output."""
    def link(name, address, **more):
        return {"name": name, "url": live.url((address, 4739)), "via": "p0", **more}

    return {"ports": [{"name": "p0", **port}],
            "inputs": [link("in4", input_v4), link("in6", input_v6)],
            "outputs": [link("out4", output_v4, flush="2ms"), link("out6", output_v6, flush="2ms")],
            "pipelines": [config.pipeline("to6", ["in4"], ["out6"]),
                          config.pipeline("to4", ["in6"], ["out4"])]}


def bound(cleanup, address):
    made = cleanup.enter_context(live.udp_socket(address))
    return lambda datagram: made.sendto(datagram.payload, datagram.destination)


def collector_at(cleanup, address):
    made = live.udp_socket(address, 4739)
    return cleanup.enter_context(live.Collector(made))


def add_raw_copies(settings, cleanup, *addresses):
    """Of what comes to port 2055. Returns the sockets that get them."""
    receivers = [cleanup.enter_context(live.udp_socket(each, 2056)) for each in addresses]
    names = [f"copy{n}" for n in range(len(receivers))]
    settings["inputs"].append({"name": "raw", "url": "udp://192.0.2.100:2055", "via": "p0"})
    settings["pipelines"].append(config.pipeline("copies", ["raw"], names))
    for name, receiver in zip(names, receivers):
        receiver.settimeout(PATIENCE)
        settings["outputs"].append({"name": name, "url": live.url(receiver.getsockname()),
                                    "via": "p0", "format": "raw", "origin": "none"})
    return receivers


def test_the_card(weir, cleanup):
    monitor = cleanup.enter_context(Monitor())
    give_to_dpdk(CARDS[0])
    shell(f"""echo 1 > /sys/bus/pci/devices/{CARDS[0]}/numa_node
              ip link set eth0 mtu 9000 up
              ip link add link eth0 name tagged type vlan id 20
              ip link set tagged up
              ip address add 192.0.2.1/24 dev eth0
              ip address add 2001:db8::1/64 dev tagged nodad""")
    port = {"device": CARDS[0], "mac": "02:00:00:00:00:64", "mtu": 9000, "rx_descriptors": 1020,
            "tx_descriptors": 256, "tx_buffers": 1024, "addresses": config.Text(
                '( "192.0.2.100/24", { address = "2001:db8::100/64"; vlan = 20; } )')}
    nfcapd = cleanup.enter_context(oracles.Nfcapd(weir.directory, "192.0.2.1", 4739))
    collector = collector_at(cleanup, "2001:db8::1")
    settings = both_versions(port, "192.0.2.100", "2001:db8::100", "192.0.2.1", "2001:db8::1")
    receivers = add_raw_copies(settings, cleanup, "192.0.2.1", "2001:db8::1")
    running = weir.start(settings, 2)
    for phrase in ("net_e1000_em", "1 RX and 1 TX queues, software dispatch", "1024 RX",
                   "TX checksum offload, shared payloads",
                   "NUMA node 1, and these of its lcores are not"):
        assert phrase in running.log
    shell("ping -c 1 -w 60 -M do -s 8972 192.0.2.100; ping -c 1 -w 60 2001:db8::100")

    nfcapd.wait_until_idle()
    send4, send6 = bound(cleanup, "192.0.2.1"), bound(cleanup, "2001:db8::1")
    over6 = random_batches(1000, exporters=[Exporter(to=("2001:db8::100", 4739))])
    exporter = Exporter()
    over4 = random_batches(1000, exporters=[exporter])
    # One that takes two of the card's buffers, and one that takes two fragments.
    for count in (440, 600):
        over4.append((exporter.send(SMALL, *small(*range(count))),
                      [dict(zip(dict(SMALL.fields), each)) for each in small(*range(count))]))
    for datagram, _ in over6:
        send6(datagram)
    live.send_in_step(over4, send4, collector, window=4)

    for size in (1, 300, 8000, 8972):  # the last needs fragments only over IPv6
        payload = random.Random(size).randbytes(size)
        send4(Datagram(payload, destination=("192.0.2.100", 2055)))
        assert [each.recv(65536) for each in receivers] == [payload] * 2

    monitor.set_link("card0", False)
    running.wait_for_log("the link is down")
    monitor.set_link("card0", True)
    running.wait_for_log("the link is up")
    live.send_in_step([(exporter.send(SMALL, *small(1)), [1])], send4, collector)

    result = running.stop()
    relayed = result.confirm(collector.drain(), "out6").flows
    assert bag(relayed[:-1]) == bag(flow for _, flows in over4 for flow in flows)
    assert nfcapd.finish() == (totals([flow for _, flows in over6 for flow in flows]), 0)
    assert result.losses.keys() <= {"ports.p0.tx_in_doubt"}
    counted = result.counters["ports"]["p0"]
    assert [counted[name] for name in ("link_megabits", "link_losses", "reassembled")] == [
        1000, 1, 1]
    assert counted["rx_octets"] > result.counters["inputs"]["in4"]["octets"]


def test_isolation_leaves_all_other_traffic_with_the_kernel(weir, cleanup):
    """tap with a remote interface takes the same calls as mlx5, and offloads checksums.

    The port keeps the interface's MTU, which is too small for the outputs' default.
    """
    host, router = cleanup.enter_context(Namespace()), cleanup.enter_context(Namespace())
    host.connect("eth1", router, "eth0", ROUTER_MAC)
    host.ip("link set eth1 mtu 1400", "address add 192.0.2.2/24 dev eth1",
            "address add 2001:db8::2/64 dev eth1 nodad")
    router.ip("link set eth0 mtu 1400", "address add 192.0.2.1/24 dev eth0",
              "address add 2001:db8::1/64 dev eth0 nodad")
    port = {"device": "net_tap0,remote=eth1", "isolate": True, "rx_descriptors": 256,
            "addresses": ["192.0.2.100/24", "2001:db8::100/64"]}
    with host.entered():
        kernels = collector_at(cleanup, "0.0.0.0")
        running = weir.start(both_versions(port, "192.0.2.100", "2001:db8::100", "192.0.2.1",
                                           "2001:db8::1"))
    assert "RX checksum offload, TX checksum offload, isolated" in running.log
    with router.entered():
        for address in ("192.0.2.2", "2001:db8::2", "192.0.2.100", "2001:db8::100"):
            shell(f"ping -c 1 -w 60 {address}")
        for source, target, other in (("192.0.2.1", "192.0.2.100", "2001:db8::1"),
                                      ("2001:db8::1", "2001:db8::100", "192.0.2.1")):
            send, collector = bound(cleanup, source), collector_at(cleanup, other)
            exporter = Exporter(to=(target, 4739))
            send(exporter.send(SMALL, *small(0)))
            send(exporter.send(SMALL, *small(*range(1, 200))))
            assert collector.wait_for_flows(200).column("octetDeltaCount") == list(range(200))
        bound(cleanup, "192.0.2.1")(Exporter(to=("192.0.2.2", 4739)).send(SMALL, *small(7)))
    wait_for(lambda: kernels.drain().flows, "the kernel's datagram")
    result = running.stop()
    assert "MTU 1400" in running.log and " mtu 1400 " in host.ip("link show eth1")
    counted = result.counters["ports"]["p0"]
    assert (result.losses, kernels.drain().column("octetDeltaCount")) == ({}, [7])
    assert (counted["reassembled"], counted["no_listener"]) == (2, 0)

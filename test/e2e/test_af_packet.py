"""Weir on veth through af_packet, with static neighbours at both ends."""

import pytest

from support import capture, config, live, model, oracles
from support.capture import COLLECTOR_MAC
from support.decoder import bag, totals
from support.ipfix import Exporter, Template
from support.lab import ROUTERS, WEIR_IN, Lab, batches_of
from support.traffic import SMALL, V4, V6, small


@pytest.fixture
def lab(weir, namespace, cleanup):
    return Lab(weir, namespace, cleanup, static=True)


@pytest.mark.parametrize("version, lcores", [(4, 1), (4, 2), (6, 2)])
def test_nfcapd_gets_exact_totals_in_valid_frames(lab, version, lcores):
    batches, flows = batches_of(5000, version)
    nfcapd = lab.start_nfcapd(version)
    running = lab.start(lab.settings(version), lcores)
    live.send_in_step(batches, lab.send, lab.tap, nfcapd.wait_until_idle)
    result = running.stop()

    out = result.confirm(lab.tap.drain())
    assert bag(out.flows) == bag(flows)
    assert {out.origin_of(record)[0] for record in out.flows} == set(ROUTERS[version])
    assert result.losses == {}
    assert nfcapd.finish() == (totals(flows), 0)

    found = oracles.tshark(lab.weir.write("out.pcap", capture.pcap(lab.tap.frames)),
                           "ip.checksum.status", "udp.checksum.status", "eth.dst", "cflow.octets")
    good = ["1"] * len(out.messages)
    assert found["udp.checksum.status"] == good
    assert found["ip.checksum.status"] == (good if version == 4 else [])
    assert set(found["eth.dst"]) == {COLLECTOR_MAC}
    assert sum(map(int, found["cflow.octets"])) == totals(flows)["octets"]


def test_sigterm_flushes_aggregates_to_nfcapd(lab, lcores):
    batches, flows = batches_of(3000, templates=(V4, V6))
    settings = lab.settings(steps=[config.aggregate(["src/24/48"], grace="1h")])
    witness = lab.add_witness(settings)
    nfcapd = lab.start_nfcapd(4)
    running = lab.start(settings, lcores)
    live.send_in_step(batches, lab.send, witness)
    assert lab.tap.drain().flows == []

    result = running.stop()
    expected = model.aggregate(flows, [model.masked("source", 24, 48)], model.sums())
    out = result.confirm(lab.tap.wait_for_flows(len(expected)))
    assert bag(out.flows) == bag(expected)
    # nfcapd does not count options records, and so sees a gap at Flow Keys that follow data.
    kinds = "".join("o" if record.layout.scope else "d"
                    for message in out.messages for record in message.records)
    assert nfcapd.finish() == (totals(expected), kinds.count("do"))
    assert len(out.reports) == 2


def test_a_burst_is_relayed_whole(lab, lcores):
    batches, flows = batches_of(12_000)
    running = lab.start(lab.settings(), lcores)
    live.send_in_step(batches, lab.send, lab.tap, window=len(batches))
    assert running.stop().losses == {}
    assert bag(lab.tap.drain().flows) == bag(flows)


@pytest.mark.parametrize("version", [4, 6])
def test_records_are_repacked_to_the_mtu(lab, version):
    exporter = Exporter(ROUTERS[version][0], to=(WEIR_IN[version], 4739))
    text = Template(257, "httpRequestHost")
    longest = 576 - (20 if version == 4 else 40) - 8 - 20 - 3
    running = lab.start(lab.settings(version, mtu=576))
    lab.send(exporter.send(text, ("x" * (longest + 1),), ("x" * longest,)))
    lab.send(exporter.send(SMALL, *small(*range(65))))
    out = lab.tap.wait_for_flows(66)
    assert running.stop().losses == {"outputs.out.oversize_records": 1}
    assert out.column("httpRequestHost") == ["x" * longest]
    assert out.column("octetDeltaCount") == list(range(65))
    assert max(map(len, lab.tap.frames)) == 14 + 576


def test_frames_that_are_damaged_or_for_others_are_counted(lab, lcores):
    def frame(octets, to=(WEIR_IN[4], 4739)):
        return capture.frame(Exporter(ROUTERS[4][0], domain=octets, to=to).send(
            SMALL, *small(octets)))

    def flipped(octets, at):
        return octets[:at] + bytes([octets[at] ^ 1]) + octets[at + 1:]

    running = lab.start(lab.settings(), lcores)
    for each in (flipped(frame(1), 22), flipped(frame(2), 100),
                 frame(3, (WEIR_IN[4], 4740)), frame(4, ("192.0.2.101", 4739)),
                 frame(5)[:-1], frame(6)[:40] + b"\0\0" + frame(6)[42:], frame(7)):
        lab.wire.send(each)
    lab.tap.wait_for_flows(2)
    result = running.stop()
    assert sorted(lab.tap.drain().column("octetDeltaCount")) == [6, 7]
    assert result.losses == {"ports.in0.bad_checksum": 2, "ports.in0.truncated_frames": 1}
    assert result.counters["ports"]["in0"]["no_listener"] == 2


def test_the_flush_timer_and_template_refresh_work_in_silence(lab):
    running = lab.start(lab.settings(flush="100ms", template_refresh="100ms"))
    lab.send(Exporter(ROUTERS[4][0]).send(SMALL, *small(1)))
    out = lab.tap.wait_until(
        lambda stream: sum(256 in each.templates for each in stream.messages) >= 3, "refreshes")
    assert out.column("octetDeltaCount") == [1]
    assert running.stop().losses == {}


@pytest.mark.slow
def test_af_xdp_receives_with_few_descriptors(lab):
    batches, flows = batches_of(500)
    settings = lab.settings()
    lab.receive_by_af_xdp(settings, rx_descriptors=512)
    running = lab.start(settings)
    live.send_in_step(batches, lab.send, lab.tap)
    assert running.stop().losses == {}
    assert bag(lab.tap.drain().flows) == bag(flows)

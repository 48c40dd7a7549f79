"""An output that takes nothing must not hold up the others."""

import os
from concurrent.futures import ThreadPoolExecutor

import pytest

from support import config
from support.ipfix import make_set
from support.runner import CAP
from support.traffic import SMALL, small

RECORDS = 3000  # in a datagram of 60 kB
DATAGRAMS = 200  # more than a file's queue takes before it counts as congested


@pytest.mark.slow
def test_aggregates_leave_while_another_output_is_stalled(weir, loop):
    os.mkfifo(weir.directory / "stalled.ipfix")
    pipe = os.open(weir.directory / "stalled.ipfix", os.O_RDONLY | os.O_NONBLOCK)
    settings = loop.settings([config.aggregate(["sourceIPv4Address"], interval="1s", grace="2s")])
    witness = loop.add_witness(settings)
    settings["pipelines"][-1]["steps"] = [config.select("octetDeltaCount == 0")]
    settings["outputs"].append(config.file_link("stalled"))
    settings["pipelines"].append(config.pipeline("archive", ["in"], ["stalled"]))
    running = weir.start(settings)

    loop.send(loop.exporter.send(SMALL))
    records = make_set(SMALL.id, b"".join(map(SMALL.encode, small(0, *[1] * (RECORDS - 1)))))
    for sent in range(1, DATAGRAMS + 1):
        loop.send(loop.exporter.send_sets(records, records=RECORDS))
        witness.wait_for_flows(sent)
    loop.collector.wait_until(
        lambda out: sum(out.column("packetDeltaCount")) == RECORDS * DATAGRAMS, "the aggregates")

    os.set_blocking(pipe, True)
    with open(pipe, "rb") as stalled, ThreadPoolExecutor() as pool:
        content = pool.submit(stalled.read)
        result = running.stop()
    assert result.losses == {}
    assert len(content.result()) == result.counters["outputs"]["stalled"]["octets"]


@pytest.mark.slow
def test_a_stalled_disk_gets_64_mib_and_the_rest_is_counted(weir, loop, is_sanitized):
    cap = 224 << 20  # those, and what any live run maps
    weir.wrapper = [] if is_sanitized else [CAP[0], f"--data={cap}", *CAP[2:]]
    os.mkfifo(weir.directory / "stalled.ipfix")
    pipe = os.open(weir.directory / "stalled.ipfix", os.O_RDONLY | os.O_NONBLOCK)
    settings = loop.settings([config.select("octetDeltaCount == 0")])
    settings["outputs"].append(config.file_link("stalled"))
    settings["pipelines"].append(config.pipeline("archive", ["in"], ["stalled"]))
    running = weir.start(settings)

    loop.send(loop.exporter.send(SMALL))
    records = make_set(SMALL.id, b"".join(map(SMALL.encode, small(0, *[1] * (RECORDS - 1)))))
    datagrams = cap // len(records)
    for sent in range(1, datagrams + 1):
        loop.send(loop.exporter.send_sets(records, records=RECORDS))
        loop.collector.wait_for_flows(sent - 1)  # two at a time, which any socket holds
    loop.collector.wait_for_flows(datagrams)

    os.set_blocking(pipe, True)
    with open(pipe, "rb") as stalled, ThreadPoolExecutor() as pool:
        content = pool.submit(stalled.read)
        counted = running.stop().counters["outputs"]["stalled"]
    assert 32 << 20 < len(content.result()) == counted["octets"] < 66 << 20
    assert counted["records"] + counted["dropped_records"] == counted["records_in"]
    assert counted["records_in"] == RECORDS * datagrams

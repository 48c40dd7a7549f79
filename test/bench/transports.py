"""What each transport costs its sender and its receiver, as whole processes on loopback."""

import json
import socket
import subprocess
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from pathlib import Path

import mock_kafka
from checks import fault_in_totals
from files import repeated
from harness import WEIR, Run, Table, millions, output_of, progress, ratio, require
from jobs import RELAY
from processes import LOOPBACK, NOWHERE, PATIENCE, Relay
from totals import add_up, add_up_json

PASSES = 10  # so that the start of a process counts for little
TLS = 'tls = { certificate = "weir.pem"; key = "weir.key"; ca = "weir.pem"; };'
# A consumer must not fall behind, as the mock soon forgets. But that answers an empty fetch only
# when its time is over, and librdkafka pauses for a second when its queue is full.
PROMPT = "fetch.wait.max.ms=10", "queued.min.messages=10000000", "queued.max.messages.kbytes=999999"

# It is given a build, the passes, and a file for what arrives. It gives the processor time of the
# sender, and of the receiver if that is a Weir.
Transfer = Callable[[Run, Path, int, Path | None], tuple[float, ...]]


def _send(run: Run, weir: Path, passes: int, target: str) -> float:
    return Relay(run.scratch / "send.conf", f'url = "file:{repeated(run, passes)}";', target,
                 run.cpu, weir).seconds(passes * run.records)


def _between(run: Run, weir: Path, passes: int, result: Path | None, source: str, target: str,
             warm_up: Callable[[Relay], float] = lambda _: 0) -> tuple[float, ...]:
    url = f"file:{result}" if result else NOWHERE
    receiver = Relay(run.scratch / "receive.conf", source, f'url = "{url}";', run.other_cpu, weir)
    try:
        receiver.wait_until_ready()
        waiting = warm_up(receiver)
        sending = _send(run, weir, passes, target)
        receiver.wait_for("records", passes * run.records)
    finally:
        receiver.process.terminate()
    return sending, receiver.seconds(passes * run.records) - waiting


def _connection(scheme: str, both: str, sending: str, run: Run, weir: Path, passes: int,
                result: Path | None) -> tuple[float, ...]:
    with socket.create_server((LOOPBACK, 0)) as probe:
        link = f'url = "{scheme}://{LOOPBACK}:{probe.getsockname()[1]}"; {both}'
    return _between(run, weir, passes, result, link, link + sending)


def _kcat(address: str, *options: str) -> list[str]:
    return ["kcat", "-q", "-b", address, "-t", mock_kafka.TOPIC, *options]


def _kafka(run: Run, weir: Path, passes: int, result: Path | None) -> tuple[float, ...]:
    def join(receiver: Relay) -> float:
        """The mock lets a group wait for seconds, which are left out. Any message shows its end."""
        subprocess.run(_kcat(address, "-P"), input=b"joined", check=True)
        receiver.wait_for("datagrams", 1)
        return receiver.seconds_so_far()

    with mock_kafka.broker() as address:
        link = f'url = "kafka://{address}/{mock_kafka.TOPIC}";'
        source = f"{link} kafka = {json.dumps(PROMPT)};"
        return _between(run, weir, passes, result, source, link, join)


def _kafka_json(run: Run, weir: Path, passes: int, result: Path | None) -> tuple[float, ...]:
    with mock_kafka.broker() as address:
        link = f'url = "kafka://{address}/{mock_kafka.TOPIC}"; format = "json";'
        if result is None:
            return (_send(run, weir, passes, link),)
        reading = _kcat(address, "-C", "-o", "0", "-c", str(passes * run.records),
                        *(f"-X{each}" for each in PROMPT))
        with result.open("wb") as lines, subprocess.Popen(reading, stdout=lines) as reader:
            try:
                # Paced, so that the mock forgets nothing before it is read.
                seconds = _send(run, weir, passes, link + 'rate_limit = "200MB";')
                reader.wait(PATIENCE)
            finally:
                reader.kill()
        return (seconds,)


# Nothing tells a sender of datagrams to slow down.
TRANSFERS: dict[str, tuple[Transfer, int]] = {
    "tcp": (partial(_connection, "tcp", "", ""), PASSES),
    "tls": (partial(_connection, "tls", TLS, ""), PASSES),
    "dtls": (partial(_connection, "dtls", TLS, 'rate_limit = "100MB";'), 1),
    "kafka": (_kafka, PASSES),
    "kafka_json": (_kafka_json, 1)}


def _check(run: Run, name: str, transfer: Transfer) -> None:
    result = run.scratch / "arrived"
    transfer(run, WEIR, 1, result)
    sums = add_up_json(result) if transfer is _kafka_json else add_up(result)
    require(fault_in_totals(RELAY, run.cache, sums), name)
    result.unlink()


def measure(run: Run) -> Table:
    output_of("openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-subj",
              f"/CN={LOOPBACK}", "-keyout", run.scratch / "weir.key",
              "-out", run.scratch / "weir.pem")
    builds = [WEIR, *filter(None, [run.baseline])]
    table = Table("Transports: million records for each second of processor time.",
                  ("Job", "Weir", *(["Baseline", "Times the baseline"] if run.baseline else [])))
    for name, (transfer, passes) in TRANSFERS.items():
        progress(f"Transports: {name}")
        _check(run, name, transfer)
        rates: dict[str, list[list[float]]] = defaultdict(lambda: [[] for _ in builds])
        for number, weir in list(enumerate(builds)) * run.rounds:
            for side, seconds in zip(("send", "receive"), transfer(run, weir, passes, None)):
                rates[f"{name}_{side}"][number].append(passes * run.records / seconds)
        for job, (own, *others) in rates.items():
            beside = [(millions(other, 2), f"{ratio(own, other):.2f}") for other in others]
            table.rows.append((job, millions(own, 2), *sum(beside, ())))
    return table

"""Measures what each transport and file format costs, as whole processes on loopback."""

import argparse
import json
import os
import socket
import statistics
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

from harness import WEIR, output_of, progress

TLS = 'tls = { certificate = "weir.pem"; key = "weir.key"; ca = "weir.pem"; };'
# Nothing tells a sender of datagrams to slow down.
PACED = 'rate_limit = "100MB";'
MOCK = 'kafka = ["test.mock.num.brokers=1"];'


@dataclass(frozen=True)
class Case:
    name: str
    url: str
    sending: str = ""
    receiving: str | None = None  # None where no Weir reads it back


CASES = [
    Case("file", "file:out", receiving=""),
    Case("file, zstd", "file:out", 'compression = "zstd";', ""),
    Case("file, JSON", "file:out", 'format = "json";'),
    Case("kernel UDP", "udp://127.0.0.1:{}", PACED, ""),
    Case("TCP", "tcp://127.0.0.1:{}", receiving=""),
    Case("TLS", "tls://127.0.0.1:{}", TLS, TLS),
    Case("DTLS", "dtls://127.0.0.1:{}", TLS + PACED, TLS),
    Case("Kafka", "kafka://127.0.0.1:{}/flows", MOCK),
    Case("Kafka, JSON", "kafka://127.0.0.1:{}/flows", MOCK + 'format = "json";'),
]


class Relay:
    """A Weir with one input and one output, each given as its settings."""

    def __init__(self, path: Path, source: str, target: str, cpu: int | None = None) -> None:
        path.write_text(f'inputs = ({{ name = "in"; {source} }});\n'
                        f'outputs = ({{ name = "out"; {target} }});\n'
                        'pipelines = ({ name = "all"; from = "in"; to = "out"; });\n')
        self.stats = path.with_suffix(".json")
        prefix = [] if cpu is None else ["taskset", "-c", str(cpu)]
        self.process = subprocess.Popen([*prefix, WEIR, "run", path, "--stats", self.stats],
                                        text=True, stdout=subprocess.DEVNULL,
                                        stderr=subprocess.PIPE)

    def wait_until_ready(self) -> None:
        if not any("ready" in line for line in self.process.stderr or ()):
            sys.exit(f"{self.process.args!r} did not start")

    def finish(self) -> tuple[float, int]:
        """Waits for its end. Its processor time in all threads, and the records that it sent."""
        _, status, usage = os.wait4(self.process.pid, 0)
        self.process.returncode = os.waitstatus_to_exitcode(status)
        if status != 0:
            sys.exit(f"{self.process.args!r} failed: {self.process.communicate()[1]}")
        return (usage.ru_utime + usage.ru_stime,
                json.loads(self.stats.read_text())["outputs"]["out"]["records"])

    def seconds(self, records: int) -> float:
        """The processor time of a run that must relay so many."""
        seconds, relayed = self.finish()
        if relayed != records:
            sys.exit(f"{self.process.args!r} did not relay all: {self.process.communicate()[1]}")
        return seconds

    def rate(self, records: int) -> float:
        """Million records for each second of processor time."""
        return records / 1e6 / self.seconds(records)


def measure(case: Case, folder: Path, records: int) -> list[float]:
    """The sender's rate, and the receiver's if there is one."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        url = f'url = "{case.url.format(probe.getsockname()[1])}"; '

    def send() -> float:
        return Relay(folder / "send.conf", 'url = "file:in";', url + case.sending).rate(records)

    def receive() -> Relay:
        return Relay(folder / "receive.conf", url + str(case.receiving), 'url = "file:/dev/null";')

    if case.receiving is None:
        return [send()]
    if case.url.startswith("file:"):
        return [send(), receive().rate(records)]
    receiver = receive()
    try:
        receiver.wait_until_ready()
        sent = send()
    finally:
        receiver.process.terminate()
    return [sent, receiver.rate(records)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--records", type=int, default=2_000_000)
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        output_of(WEIR, "gen", "--records", options.records, "--output", folder / "in")
        output_of("openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-subj",
                  "/CN=127.0.0.1", "-keyout", folder / "weir.key", "-out", folder / "weir.pem")
        rows = ["| Transport | Sending | Receiving |", "|---|--:|--:|"]
        for case in CASES:
            progress(case.name)
            rounds = [measure(case, folder, options.records) for _ in range(options.rounds)]
            cells = [f"{statistics.median(side):.1f}" for side in zip(*rounds)] + [""]
            rows.append(f"| {case.name} | {cells[0]} | {cells[1]} |")
    print("\n".join(rows))


if __name__ == "__main__":
    main()

"""Independent decoders: tshark, ipfixDump and nfcapd."""

import contextlib
import re
import subprocess
from pathlib import Path

from .runner import PATIENCE, Process


def output_of(*arguments):
    done = subprocess.run(list(map(str, arguments)), stdin=subprocess.DEVNULL,
                          capture_output=True, text=True, errors="replace", timeout=PATIENCE)
    assert done.returncode == 0, done.stderr
    return done


def tshark(path, *fields, port=4739):
    """All values of each field, in a capture or an IPFIX file. Checksums are verified."""
    lines = output_of(
        "tshark", "-n", "-r", path, "-d", f"udp.port=={port},cflow", "-T", "fields",
        "-o", "ip.check_checksum:TRUE", "-o", "udp.check_checksum:TRUE",
        "-o", "cflow.max_template_fields:0", *(f"-e{field}" for field in fields),
    ).stdout.splitlines()
    rows = [line.split("\t") for line in lines]
    return {field: [value for row in rows for value in row[column].split(",") if value]
            for column, field in enumerate(fields)}


def tshark_totals(path):
    """For records that all have octetDeltaCount. Nothing may look amiss."""
    found = tshark(path, "cflow.octets", "cflow.packets", "_ws.expert.message")
    assert found["_ws.expert.message"] == []
    return {"records": len(found["cflow.octets"]),
            "octets": sum(map(int, found["cflow.octets"])),
            "packets": sum(map(int, found["cflow.packets"]))}


class IpfixDump:
    """ipfixDump's reading of a file. It confuses templates if domains alternate."""

    def __init__(self, path):
        done = output_of("ipfixDump", "--in", path, "--data")
        self.text = done.stdout
        self.warnings = done.stderr
        records = re.split(r"^--- data record \d+ ---$", self.text, flags=re.MULTILINE)[1:]
        self.flows = [record for record in records if " (S) " not in record]
        self.options = [record for record in records if " (S) " in record]

    def column(self, name):
        """The top-level values of an IANA element in the flow records."""
        pattern = re.compile(rf"^\t\(\d+\) +{name} : (.*)$", re.MULTILINE)
        return [value for record in self.flows for value in pattern.findall(record)]


def is_asleep(pid):
    return "State:\tS" in Path(f"/proc/{pid}/status").read_text()


class Listener(Process):
    """A program that reads a UDP port. It is ready for flows once its context is entered."""

    def __init__(self, arguments, directory, name, port):
        super().__init__(arguments, directory, name)
        self.port = port

    def __enter__(self):
        with contextlib.ExitStack() as on_failure:
            on_failure.push(self)
            self.wait_until_idle()
            on_failure.pop_all()
        return self

    def backlog(self):
        """The octets that wait at its socket, or None before it has one."""
        for table in ("udp", "udp6"):
            with open(f"/proc/{self.process.pid}/net/{table}") as lines:
                for columns in map(str.split, lines):
                    if columns[1].endswith(f":{self.port:04X}"):
                        return int(columns[4].split(":")[1], 16)
        return None

    def is_idle(self):
        """It must be asleep too, as a signal would cost it the datagram in hand."""
        return self.backlog() == 0 and is_asleep(self.process.pid)

    def wait_until_idle(self):
        self.wait_until(self.is_idle, "it to read its socket")


class Nfcapd(Listener):
    """A real collector. Start it within a namespace."""

    def __init__(self, directory, address, port):
        self.flows = directory / "nfcapd"
        self.flows.mkdir()
        family = "-6" if ":" in address else "-4"
        super().__init__(
            ["nfcapd", family, "-b", address, "-p", str(port), "-w", self.flows, "-t", "86400"],
            directory, "nfcapd", port)

    def finish(self):
        """Stops it, and returns the totals and the number of sequence errors."""
        self.wait_until_idle()
        self.stop()
        summary = output_of("nfdump", "-R", self.flows, "-I").stdout
        found = {name: int(number)
                 for name, number in re.findall(r"^([\w ]+): (\d+)$", summary, re.MULTILINE)}
        return ({"records": found["Flows"], "octets": found["Bytes"], "packets": found["Packets"]},
                found["Sequence failures"])

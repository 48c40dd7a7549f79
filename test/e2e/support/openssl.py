"""`openssl s_client` as an exporter, and `openssl s_server` as a collector."""

import itertools
import subprocess
from pathlib import Path

from . import live
from .certificates import identity
from .connections import Reader, reserve, url
from .ipfix import Exporter
from .runner import PATIENCE, wait_for
from .traffic import SMALL, small

_numbers = itertools.count(1)


def scheme_of(protocol):
    return "dtls" if protocol.startswith("dtls") else "tls"


def free_endpoint(cleanup, protocol, address="127.0.0.1"):
    endpoint = reserve(cleanup, address)
    return live.free_endpoint(address) if scheme_of(protocol) == "dtls" else endpoint


class _Tool:
    """The protocol is as its option: "tls1_3", "dtls1_2"."""

    def __init__(self, directory, arguments, endpoint, protocol, kind, ca):
        self.url = url(scheme_of(protocol), endpoint)
        name = f"{arguments[0]}-{next(_numbers)}"
        self._stdout, self._stderr = directory / f"{name}.stdout", directory / f"{name}.stderr"
        own = ["-cert", identity(kind).certificate, "-key", identity(kind).key] if kind else []
        old = ["-cipher", "DEFAULT:@SECLEVEL=0"] if protocol == "dtls1" else []
        with open(self._stdout, "wb") as stdout, open(self._stderr, "wb") as stderr:
            self.process = subprocess.Popen(
                ["openssl", *arguments, self.url.partition("//")[2], f"-{protocol}", "-quiet",
                 "-verify_return_error", "-CAfile", identity(ca).certificate, "-no-CApath",
                 "-no-CAstore", *own, *old],
                stdin=subprocess.PIPE, stdout=stdout, stderr=stderr, bufsize=0)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.kill()

    def kill(self):
        self.process.kill()
        self.process.wait()
        self.process.stdin.close()

    @property
    def log(self):
        return self._stderr.read_text(errors="replace")


class Client(_Tool):
    """Over DTLS, wait for the effect of each message, or the next may share its record."""

    def __init__(self, directory, endpoint, protocol, kind="good", ca="ca", source=None):
        bind = ["-bind", "{}:{}".format(*source)] if source else []
        super().__init__(directory, ["s_client", *bind, "-connect"], endpoint, protocol, kind, ca)
        self.exporter = Exporter()

    def send(self, datagram):
        self.process.stdin.write(datagram.payload)

    def send_small(self, *octets):
        self.send(self.exporter.send(SMALL, *small(*octets)))

    def expect_refusal(self):
        """Offers a record, and returns the log when it has failed."""
        try:
            self.send_small(100)
        except BrokenPipeError:
            pass
        self.process.wait(PATIENCE)
        return self.log


class Server(_Tool):
    def __init__(self, directory, endpoint, protocol, kind="good", ca="ca"):
        super().__init__(directory, ["s_server", "-Verify", "2", "-accept"],
                         endpoint, protocol, kind, ca)
        self.reader = Reader()
        table = ("udp" if scheme_of(protocol) == "dtls" else "tcp") + "6" * (":" in endpoint[0])
        self._wait(lambda: any(
            line.split()[1].endswith(f":{endpoint[1]:04X}")
            for line in Path("/proc/net", table).read_text().splitlines()), "s_server to listen")

    @property
    def octets(self):
        return self._stdout.read_bytes()

    def drain(self):
        self.reader.octets += self.octets[len(self.reader.octets):]
        return self.reader.stream

    def wait_until(self, condition, what):
        self._wait(lambda: condition(self.drain()), what)
        return self.reader.stream

    def wait_for_flows(self, count):
        return self.wait_until(lambda stream: len(stream.flows) >= count, f"{count} records")

    def confirm(self, result):
        """All that a Weir which has ended says that it sent."""
        return result.confirm(self.wait_until(
            lambda stream: len(stream.messages) >= result.output["messages"], "all messages"))

    def _wait(self, condition, what):
        def met():
            assert self.process.poll() is None, f"s_server ended early:\n{self.log}"
            return condition()

        wait_for(met, what)

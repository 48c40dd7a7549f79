"""Runs Weir. Every run is checked for sanitizer reports, and its counters are reconciled."""

import json
import os
import re
import signal
import subprocess
import time
from dataclasses import dataclass
from pathlib import Path

from . import accounts, capture, config
from .decoder import Stream
from .paths import ROOT

BINARY = Path(os.environ.get("WEIR", ROOT / "build/weir")).resolve()
PATIENCE = int(os.environ.get("WEIR_PATIENCE", 120))  # seconds; only a failing test waits so long
CAP_OCTETS = 70 << 20
# The cap counts what is mapped. Left to itself, jemalloc maps up to 40 MiB that it never touches,
# by how many threads happen to start.
CAP = ["prlimit", f"--data={CAP_OCTETS}", f"--stack={2 << 20}", "--core=0",
       "env", "MALLOC_CONF=narenas:1,retain:false"]
# A live input maps all of its ring as it goes round.
LIVE_CAP = [CAP[0], f"--data={160 << 20}", *CAP[2:]]
_SANITIZER_REPORT = re.compile(r"(ERROR|WARNING|SUMMARY): \w+Sanitizer|runtime error:")


def wait_for(condition, what):
    deadline = time.monotonic() + PATIENCE
    while not (result := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.005)
    return result


def eal_options(lcores):
    """None leaves the choice to Weir, which then starts no EAL unless it has ports."""
    if lcores is None:
        return []
    cpus = sorted(os.sched_getaffinity(0))
    return ["--", "--lcores", ",".join(f"{n}@{cpus[n % len(cpus)]}" for n in range(lcores))]


@dataclass
class Result:
    status: int
    stdout: str
    stderr: str
    directory: Path
    counters: dict = None
    report: dict = None  # of `weir bench`

    def expect(self, status):
        assert not _SANITIZER_REPORT.search(self.stderr), self.stderr
        assert status in (None, self.status), self.stderr
        return self

    @property
    def input(self):
        return self.counters["inputs"]["in"]

    @property
    def output(self):
        return self.counters["outputs"]["out"]

    @property
    def exporters(self):
        """The sessions that were open at the end, by address, port and domain."""
        return {(each["address"], each["port"], each["domain"]): each
                for each in self.counters["exporters"]}

    def step(self, number=1, pipeline="main"):
        return list(self.counters["pipelines"][pipeline]["steps"].values())[number - 1]

    @property
    def losses(self):
        """As the summary names them."""
        found = re.findall(r"^LOSS +(\S+) \+([\d,]+):", self.stdout, re.MULTILINE)
        assert bool(found) != ("nothing lost" in self.stdout)
        return {name: int(amount.replace(",", "")) for name, amount in found}

    def file(self, name="out"):
        """Decodes an output's file, which must hold what its counters say."""
        path = self.directory / f"{name}.ipfix"
        return self.confirm(Stream.from_file(path), name)

    def sent(self, name="out", address=None):
        """The same for the frames that left `weir bench`, or those of them to one address."""
        datagrams = capture.read_pcap(self.directory / "out.pcap")
        stream = Stream()
        for each in datagrams:
            if address in (None, each.destination[0]):
                stream.feed(each.payload, each.source[0])
        return self.confirm(stream, name)

    def confirm(self, stream, name="out"):
        counted = self.counters["outputs"][name]
        assert len(stream.flows) == counted["records"]
        assert counted["options_records"] == len(
            stream.options + stream.origins + stream.reports + stream.statements)
        assert len(stream.messages) == counted["messages"]
        assert sum(message.size for message in stream.messages) == counted["octets"]
        return stream


class Process:
    """A program in the background, with its output in files."""

    def __init__(self, arguments, directory, name):
        self._stdout, self._stderr = directory / f"{name}.stdout", directory / f"{name}.stderr"
        self.directory = directory
        with open(self._stdout, "w") as stdout, open(self._stderr, "w") as stderr:
            self.process = subprocess.Popen(
                arguments, cwd=directory, stdin=subprocess.DEVNULL, stdout=stdout, stderr=stderr)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait()

    @property
    def log(self):
        return self._stderr.read_text(errors="replace")

    def wait_until(self, condition, what):
        def met():
            assert self.process.poll() is None, f"it ended early:\n{self.log}"
            return condition()

        wait_for(met, what)

    def wait_for_log(self, text):
        self.wait_until(lambda: text in self.log, f"{text!r} in the log")

    def stop(self, how=signal.SIGTERM):
        self.process.send_signal(how)
        return Result(self.process.wait(PATIENCE), self._stdout.read_text(), self.log,
                      self.directory)


class LiveWeir(Process):
    def __init__(self, arguments, directory, settings, name="weir"):
        super().__init__(arguments, directory, name)
        self.settings = settings

    def kill(self):
        self.process.kill()
        self.process.wait()

    def wait(self, status=0):
        """For one that ends by itself."""
        return self.stop(0, status)

    def stop(self, how=signal.SIGTERM, status=0):
        return _with_stats(super().stop(how).expect(status), self.settings)


class Weir:
    """The commands, in a directory of their own. Settings are a dict, or the path of a file."""

    def __init__(self, directory, cleanup):
        self.directory = directory
        self.wrapper = []  # a command that runs it
        self._cleanup = cleanup
        self._successors = 0

    def write(self, name, content):
        path = self.directory / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    def command(self, *arguments, status=0, stdout=subprocess.PIPE):
        done = subprocess.run(
            [*self.wrapper, BINARY, *map(str, arguments)], cwd=self.directory,
            stdin=subprocess.DEVNULL, stdout=stdout, stderr=subprocess.PIPE, timeout=PATIENCE)
        return Result(done.returncode, (done.stdout or b"").decode(), done.stderr.decode(),
                      self.directory).expect(status)

    def check(self, settings, status=0):
        return self.command("check", self._path_of(settings), status=status)

    def refuse(self, settings, *arguments, status):
        """The message of a run that must not start."""
        result = self.command("run", self._path_of(settings), *arguments, status=status)
        assert result.stdout == ""
        return result.stderr

    def run(self, settings, lcores=None, status=0):
        return _with_stats(self.command(*self._run(settings, lcores), status=status), settings)

    def replay(self, traffic, steps=(), lcores=None, status=0, **links):
        """File to file. The traffic is a file's content, or packets for a pcap."""
        self.write("input", traffic if isinstance(traffic, bytes) else capture.pcap(traffic))
        return self.run(config.simple(steps=steps, **links), lcores, status)

    def relay_again(self, steps=(), **links):
        """The next in a chain: its input is the last run's output."""
        return self.replay((self.directory / "out.ipfix").read_bytes(), steps, **links)

    def start(self, settings, lcores=None):
        """Returns when Weir is ready to receive."""
        live = self._cleanup.enter_context(LiveWeir(
            [*self.wrapper, BINARY, *self._run(settings, lcores)], self.directory, settings))
        live.wait_for_log(f"ready, with {lcores or 1} worker")
        return live

    def start_successor(self, settings, lcores=None):
        """Returns at once. Each has a log of its own."""
        self._successors += 1
        run, path, *rest = self._run(settings, lcores)
        return self._cleanup.enter_context(LiveWeir(
            [*self.wrapper, BINARY, run, path, "--takeover", *rest], self.directory, settings,
            f"weir{self._successors}"))

    def take_over(self, old, settings, lcores=None):
        """Returns the new one when it is ready, and the result of the old."""
        new = self.start_successor(settings, lcores)
        new.wait_for_log(f"ready, with {lcores or 1} worker")
        return new, old.wait()

    def bench(self, settings, traffic, lcores=1,
              options=("--passes", 1, "--write", "out.pcap")):
        """Through the DPDK path. The traffic is a capture's path, or packets."""
        if not isinstance(traffic, Path):
            traffic = self.write("input", capture.pcap(traffic))
        result = self.command(
            "bench", self._path_of(settings), traffic, "--json", *options, *eal_options(lcores))
        result.report = json.loads(result.stdout)
        result.counters = result.report["counters"]
        assert result.report["lcores"] == lcores
        return _reconciled(result, settings)

    def gen(self, *options):
        """The totals of the traffic, without its number of datagrams."""
        totals = json.loads(self.command("gen", *options).stdout)
        del totals["datagrams"]
        return totals

    def dump(self, *files):
        return [json.loads(line) for line in self.command("dump", *files).stdout.split("\n")[:-1]]

    def _run(self, settings, lcores):
        return ["run", self._path_of(settings), "--stats", "stats.json", *eal_options(lcores)]

    def _path_of(self, settings):
        if isinstance(settings, dict):
            return self.write("weir.conf", config.render(settings))
        return settings


def _with_stats(result, settings):
    result.counters = json.loads((result.directory / "stats.json").read_text())
    return _reconciled(result, settings)


def _reconciled(result, settings):
    if isinstance(settings, dict):
        accounts.reconcile(settings, result.counters)
    return result

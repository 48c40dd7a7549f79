#!/usr/bin/env python3
"""Finds the highest rate at which a running Weir loses nothing.

It makes a capture with `weir gen`, has Pktgen-DPDK replay it on port 0 at one rate after another,
and judges each trial by `weir ctl stats`. $WEIR may name the binary.
"""

import argparse
import json
import os
import shlex
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

from console import Pktgen, PktgenError
from trials import Counts, Outcome, Trial, search

WEIR = os.environ.get("WEIR", "weir")
PCAP_HEADER, PCAP_RECORD_HEADER = 24, 16
WIRE_OVERHEAD = 24  # octets of preamble, checksum and gap


class RigError(Exception):
    pass


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, usage="%(prog)s [options] -- pktgen EAL_OPTIONS -- -m MAP",
        formatter_class=argparse.ArgumentDefaultsHelpFormatter)
    add = parser.add_argument
    add("--destination", default="192.0.2.100:4739", metavar="ADDRESS:PORT", help="Weir's input")
    add("--destination-mac", default="02:00:00:00:00:64", metavar="MAC", help="Weir's port")
    add("--records", type=int, default=1_000_000, metavar="N", help="in the capture")
    add("--exporters", type=int, default=64, metavar="N", help="that they come from")
    add("--hosts", action="store_true", help="give each record an httpRequestHost")
    add("--ctl", default=f"{shlex.quote(WEIR)} ctl", metavar="COMMAND",
        help="how to reach Weir, such as 'ssh HOST weir ctl'")
    add("--seconds", type=float, default=30, metavar="S", help="for each trial")
    add("--lowest", type=float, default=1, metavar="PERCENT", help="of the link's speed")
    add("--highest", type=float, default=100, metavar="PERCENT", help="of the link's speed")
    add("--precision", type=float, default=2, metavar="PERCENT", help="of the result")
    add("--json", action="store_true", help="print the result and all trials as JSON")
    words = sys.argv[1:]
    dashes = words.index("--") if "--" in words else len(words)
    options = parser.parse_args(words[:dashes])
    options.pktgen = words[dashes + 1:]
    if "--" not in options.pktgen:
        parser.error("give Pktgen's command line, such as: -- pktgen -l 2-3 -a 3b:00.1 -- -m 3.0")
    if not 0 < options.lowest <= options.highest <= 100:
        parser.error("the rates must be such that 0 < lowest <= highest <= 100")
    if options.seconds <= 0 or options.precision < 0.01:
        parser.error("--seconds must be above 0, and --precision at least 0.01")
    return options


def json_from(*command: object) -> Any:
    words = list(map(str, command))
    done = subprocess.run(words, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, check=False)
    if done.returncode != 0:
        raise RigError(f"{shlex.join(words)} failed")
    return json.loads(done.stdout)


def make_capture(path: Path, options: argparse.Namespace) -> float:
    """Returns the bits that its mean frame takes on the wire."""
    frames: int = json_from(
        WEIR, "gen", "--output", path, "--records", options.records,
        "--exporters", options.exporters, "--destination", options.destination,
        "--destination-mac", options.destination_mac, *["--hosts"] * options.hosts)["datagrams"]
    return 8 * ((path.stat().st_size - PCAP_HEADER) / frames - PCAP_RECORD_HEADER + WIRE_OVERHEAD)


def read_counts(ctl: str) -> Counts:
    return Counts.of(json_from(*shlex.split(ctl), "stats", "--json"))


def settled_counts(ctl: str, before: Counts, sent: int) -> Counts:
    """Waits until the counters stand still, and longer if frames are missing."""
    counts, still_since = read_counts(ctl).since(before), time.monotonic()
    while time.monotonic() - still_since < (0.5 if counts.messages == sent else 3):
        time.sleep(0.25)
        latest = read_counts(ctl).since(before)
        if not 0 <= latest.messages <= sent:
            raise RigError(f"Pktgen sent {sent:,} frames, but Weir counted {latest.messages:,}: "
                           "it has other traffic, or was restarted")
        if latest != counts:
            counts, still_since = latest, time.monotonic()
    return counts


def figures(trial: Trial) -> dict[str, Any]:
    return {"percent": trial.percent, "seconds": trial.seconds, "frames_sent": trial.sent,
            "messages": trial.counted.messages, "records": trial.counted.records,
            "frames_per_second": round(trial.sent / trial.seconds),
            "records_per_second": round(trial.counted.records / trial.seconds),
            "faults": trial.faults}


def describe(trial: Trial) -> str:
    return ("{percent:8.3f}% {frames_per_second:>12,} frames/s {records_per_second:>14,} records/s"
            .format(**figures(trial)))


def conclusion(outcome: Outcome) -> str:
    if outcome.best is None:
        return "even the lowest rate loses; check the addresses, or lower --lowest"
    remark = {"weir": "", "pktgen": "; Pktgen can send no faster, so Weir may take more",
              "highest": "; no higher rate was tried"}[outcome.limit]
    return f"highest rate without loss: {' '.join(describe(outcome.best).split())}{remark}"


def measure(options: argparse.Namespace, capture: Path) -> tuple[Outcome, list[Trial]]:
    read_counts(options.ctl)  # so that an absent Weir shows at once
    frame_bits = make_capture(capture, options)
    trials: list[Trial] = []
    with Pktgen([*options.pktgen, "-s", f"0:{capture}"]) as pktgen:
        line_rate = pktgen.await_link() / frame_bits

        def attempt(percent: float) -> Trial:
            before = read_counts(options.ctl)
            sent, seconds = pktgen.send(percent, options.seconds)
            trial = Trial(percent, line_rate * percent / 100, seconds, sent,
                          settled_counts(options.ctl, before, sent))
            print(f"{describe(trial)}  {', '.join(trial.faults) or 'no loss'}", file=sys.stderr)
            trials.append(trial)
            return trial

        return search(attempt, options.lowest, options.highest, options.precision / 100), trials


def main() -> int:
    options = parse_arguments()
    try:
        with tempfile.TemporaryDirectory() as directory:
            outcome, trials = measure(options, Path(directory, "flows.pcap"))
    except (PktgenError, RigError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130
    if options.json:
        print(json.dumps({"best": outcome.best and figures(outcome.best), "limit": outcome.limit,
                          "trials": list(map(figures, trials))}, indent=2))
    else:
        print(conclusion(outcome))
    return 0 if outcome.best else 1


if __name__ == "__main__":
    sys.exit(main())

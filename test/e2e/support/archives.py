"""Reads archives with the compressors' own programs, and makes small disks for them."""

import subprocess
from pathlib import Path

from .decoder import Stream, split_messages
from .runner import PATIENCE

PROGRAMS = {".zst": "zstd", ".gz": "gzip", ".bz2": "bzip2"}


def _filter(arguments, octets, check=True):
    done = subprocess.run(arguments, input=octets, capture_output=True, timeout=PATIENCE)
    assert not check or (done.returncode, done.stderr) == (0, b""), done.stderr
    return done.stdout


def compress(program, octets):
    return _filter([program, "-c"], octets)


def decompress(program, octets, check=True):
    return _filter([program, "-dc"], octets, check)


def content(path, check=True):
    """Decompressed as its name says. Without `check`, as far as that is possible."""
    program = PROGRAMS.get(Path(path.name.removesuffix(".part")).suffix)
    return decompress(program, path.read_bytes(), check) if program else path.read_bytes()


def decode(path, strict=True):
    return Stream(split_messages(content(path)), strict)


def files_in(directory):
    """By their names within it, in the order of those."""
    return {str(path.relative_to(directory)): path
            for path in sorted(directory.rglob("*")) if path.is_file()}


def archive_of(result, name="out", folder="archive"):
    """Each file by name, decoded by itself. Together they must hold what the counters say."""
    streams = {each: decode(path) for each, path in files_in(result.directory / folder).items()}
    counted = result.counters["outputs"][name]
    assert not any(each.endswith(".part") for each in streams)
    assert len(streams) == counted["files"]
    assert sum(len(each.flows) for each in streams.values()) == counted["records"]
    return streams


def window_of(stream):
    """The one File Time Window in milliseconds, which must end the file, or None."""
    windows = [each for each in stream.reports + stream.options if "sessionScope" in each]
    if not windows:
        return None
    window, = windows
    assert window is stream.messages[-1].records[-1]
    assert (window.domain, window.layout.scope, window["sessionScope"]) == (0, 1, 0)
    return window["minFlowStartMilliseconds"], window["maxFlowEndMilliseconds"]

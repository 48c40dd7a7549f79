"""The man pages, the table of settings and the shell completion keep up with the program."""

import re
import subprocess
from collections import defaultdict

import pytest

from support import config
from support.paths import ROOT
from support.runner import BINARY

COMPLETION = ROOT / "packaging/completion.bash"
EVERYWHERE = {"-h", "--help", "--version"}


def entries(help, heading):
    section = re.search(rf"^{heading}:\n((?: .*\n)*)", help, re.MULTILINE)
    names = re.findall(r"^  (\S+)", section[1], re.MULTILINE) if section else []
    return {name for each in names for name in each.split(",")}


def commands(weir, *words):
    """Each command with its flags and its own commands, as --help lists them."""
    help = weir.command(*words, "--help").stdout
    yield words, entries(help, "Options"), entries(help, "Subcommands")
    for name in entries(help, "Subcommands"):
        yield from commands(weir, *words, name)


def bold(text):
    return set(re.findall(r"\*([-\w]+)\*", text))


def complete(weir, *words):
    script = """source "$0"; COMP_WORDS=("$@"); COMP_CWORD=$(($# - 1))
                _weir "$1" "${COMP_WORDS[-1]}" "${COMP_WORDS[-2]}"; printf '%s\\n' "${COMPREPLY[@]}"
             """
    done = subprocess.run(["bash", "-c", script, COMPLETION, BINARY, *words],
                          cwd=weir.directory, capture_output=True, text=True, check=True)
    assert done.stderr == ""
    return set(filter(None, done.stdout.split("\n")))


def test_the_man_page_has_just_the_commands_and_flags_of_help(weir):
    page = (ROOT / "packaging/man/weir.1.scd").read_text()
    documented = {
        tuple(title.split()): bold(" ".join(re.findall(r"^\*-.*", text, re.MULTILINE)))
        for title, text in re.findall(r"^## weir (.*)\n((?:(?!#).*\n)*)", page, re.MULTILINE)}
    flags = {words: own for words, own, _ in commands(weir)}
    assert flags.pop(()) == EVERYWHERE <= bold(page)
    assert documented == {words: own - EVERYWHERE - flags.get(words[:-1], set())
                          for words, own in flags.items()}


def documented_settings():
    """The names in docs/settings.md, by the list or group that holds them."""
    places = defaultdict(set)
    page = (ROOT / "docs/settings.md").read_text()
    for names, where in re.findall(r"^\| (`.*?) \| (.*?) \|", page, re.MULTILINE):
        for place in re.findall(r"`(\w+)`", where) or [where]:
            places[place].update(re.findall(r"`(\w+)`", names))
    return places


def with_step(name, **settings):
    return config.simple(steps=[{name: settings}])


def with_port(**settings):
    return config.simple(ports=[{"name": "p0", "device": "net_null0",
                                 "addresses": ["192.0.2.100/24"], **settings}])


def with_routes(url="bmp://127.0.0.1", **settings):
    return config.simple(routes=[{"name": "rib", "url": url, **settings}])


# Weir answers an unknown setting with those that it knows there. Some places have several parsers.
UNKNOWN = {"qqqqqqqqqqqq": 1}
PROBES = {
    "top level": [config.simple(**UNKNOWN)],
    **{name: [config.simple(**{name: UNKNOWN})]
       for name in ("log", "control", "http", "customers", "pipelines")},
    "ports": [with_port(**UNKNOWN)],
    **{name: [with_port(**{name: [UNKNOWN]})] for name in ("addresses", "neighbors")},
    "inputs": [config.simple(input=UNKNOWN)],
    "exporters": [config.simple(input={"exporters": [UNKNOWN]})],
    "tls": [config.simple("tls://127.0.0.1", input={"tls": UNKNOWN})],
    "outputs": [config.simple(output=UNKNOWN),
                config.simple(outputs=[{"group": "balance", **UNKNOWN}])],
    "routes": [with_routes(**UNKNOWN), with_routes("file:dump", **UNKNOWN)],
    "routers": [with_routes(routers=[UNKNOWN])],
    "steps": [config.simple(steps=[UNKNOWN])],
    **{name: [with_step(name, **UNKNOWN)]
       for name in ("aggregate", "biflow", "dedup", "correlate", "modify", "anonymize")},
    "groups": [with_step("aggregate", keys=["group"], values=["bytes"], groups=[UNKNOWN])],
    "sample": [with_step("sample", method=method, **UNKNOWN)
               for method in ("count", "time", "n_of_n", "probability", "hash", "match")],
    "enrich": [with_step("enrich", file="table.csv", **UNKNOWN),
               with_step("enrich", options=True, **UNKNOWN),
               {**with_routes(), **with_step("enrich", routes="rib", **UNKNOWN)}],
}


@pytest.mark.parametrize("place", PROBES)
def test_the_manual_has_just_the_settings_that_are_accepted(weir, place):
    accepted = set()
    for probe in PROBES[place]:
        error = weir.check(probe, status=2).stderr
        known = re.search(r"(?:known here:|the steps are) ([\w, ]+)", error)
        assert known, error
        accepted.update(known[1].split(", "))
    assert documented_settings()[place] == accepted


def test_no_group_of_settings_escapes_the_manual_or_the_probes():
    places = documented_settings()
    assert set(places) == set(PROBES)
    code = "".join(path.read_text() for folder in ("lib/config", "lib/process")
                   for path in (ROOT / folder).rglob("*.cpp"))
    read = set(re.findall(r'\b(?:find|require|items_of)\("(\w+)"\)', code))
    assert len(read) > 100
    assert read - set().union(*places.values()) == set()


def test_the_man_page_has_the_settings_of_the_manual():
    """It names the steps, and leaves their settings to the manual."""
    places = documented_settings()
    settings = set().union(*(names for place, names in places.items()
                             if place not in places["steps"]))
    assert len(settings) > 100
    assert settings - bold((ROOT / "packaging/man/weir.conf.5.scd").read_text()) == set()


@pytest.mark.slow
def test_every_command_and_flag_completes(weir):
    for words, flags, names in commands(weir):
        assert complete(weir, *words, "-") == flags
        assert complete(weir, *words, "") == names


@pytest.mark.parametrize("words, expected", [
    (["d"], {"doctor", "dump"}),
    (["gen", "--dest"], {"--destination", "--destination-mac"}),
    (["ctl", "--socket", "my.sock", "t"], {"tap", "templates"}),
    (["run", ""], {"my weir.conf", "machine"}),
    (["dump", "--table", "my"], {"my weir.conf"}),
    (["query", "--by", "src", "ma"], {"machine"}),
    (["query", "--format", "c"], {"csv"}),
    (["gen", "-o", "my"], {"my weir.conf"}),
    (["run", "--stats", "=", "my"], {"my weir.conf"}),
    (["doctor", "--root", ""], {"machine"}),
    (["bench", "--seconds", ""], set()),
    (["run", "weir.conf", "--", "--s"], set()),
], ids=lambda value: " ".join(value) if isinstance(value, list) else "")
def test_what_completes_where(weir, words, expected):
    weir.write("my weir.conf", "")
    (weir.directory / "machine").mkdir()
    assert complete(weir, *words) == expected

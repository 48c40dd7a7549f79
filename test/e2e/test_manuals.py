"""The man pages and the shell completion keep up with the program."""

import re
import subprocess

import pytest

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


def test_the_man_page_has_the_settings_of_the_manual():
    settings = set()
    for name in ("configuration", "ports", "transports", "delivery", "files", "exporters"):
        for table in re.findall(r"^\| Setting \|.*\n((?:\|.*\n)*)",
                                (ROOT / f"docs/{name}.md").read_text(), re.MULTILINE):
            for row in table.splitlines():
                settings.update(re.findall(r"`(\w+)`", row.split("|")[1]))
    assert len(settings) > 40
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

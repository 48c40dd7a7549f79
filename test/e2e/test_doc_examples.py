"""Every example in the README, docs/, the man pages and the comments of conf/ is sound."""

import itertools
import os
import re
import shlex
import shutil
import subprocess
import textwrap
from typing import NamedTuple

import pytest

from support import certificates, config, mmdb
from support.paths import ROOT
from support.runner import BINARY, PATIENCE

PAGES = [ROOT / "README.md", *ROOT.glob("docs/*.md"), *ROOT.glob("packaging/man/*.scd")]
INPUT = '{ name = "in"; url = "udp://127.0.0.1:4739"; }'
OUTPUT = '{ name = "out"; url = "file:out.ipfix"; }'


class Block(NamedTuple):
    place: str
    language: str
    text: str

    @property
    def kind(self):
        """None for drawings and for what Weir prints."""
        if self.language == "sh" or re.match(r"(\$ )?(weir |scripts/)", self.text):
            return "commands"
        if self.language:
            return self.language
        if re.search(r"\w +=.*;", self.text):
            return "configuration"
        return "elements" if self.text.startswith("enterprise,") else None


BLOCKS = [Block(f"{page.name}:{text.count(chr(10), 0, found.start()) + 1}", found[1],
                textwrap.dedent(found[2]))
          for page in sorted(PAGES) for text in [page.read_text()]
          for found in re.finditer(r"^[ \t]*```(\S*)\n(.*?)^[ \t]*```$", text, re.M | re.S)]


def each_block(kind):
    blocks = [each for each in BLOCKS if each.kind == kind]
    assert blocks, f"the manual has no {kind}"
    return pytest.mark.parametrize("block", blocks, ids=lambda block: block.place)


def each_page_with(pattern):
    """The page's name, and the code within its sentences and tables that begins like this."""
    found = {page.name: [each for each in re.findall(
        r"`([^`\n]+)`", re.sub(r"```.*?```", "", page.read_text(), flags=re.S))
        if re.match(pattern, each)] for page in sorted(PAGES)}
    return pytest.mark.parametrize("spans", [
        pytest.param(spans, id=name) for name, spans in found.items() if spans])


def completed(fragment):
    """A whole configuration around some settings, steps, or one input or output."""
    if fragment.startswith("{ name"):
        fragment = f"{'inputs' if '[::]' in fragment else 'outputs'} = ( {fragment} );"
    elif fragment.startswith("{"):
        fragment = f"steps = ( {fragment} );"
    steps, rest = (fragment, "") if fragment.startswith("steps") else ("", fragment)
    ends = []
    for section, usual in (("inputs", INPUT), ("outputs", OUTPUT)):
        if not re.search(rf"^{section} +=", rest, re.M):
            rest += f"\n{section} = ( {usual} );"
        listed = re.search(rf"^{section} +=.*?\}}\s*\);$", rest, re.M | re.S)[0]
        ends.append(re.findall(r'name = ("[^"]*")', listed)[-1])
    if not re.search(r"^pipelines +=", rest, re.M):
        rest += f'\npipelines = {{ name = "main"; from = {ends[0]}; to = {ends[1]}; {steps} }};'
    return rest


@pytest.fixture
def check(weir):
    """Beside the files that the examples name, and with accounts that exist."""
    for name in ("routes.csv", "video.patterns"):
        shutil.copy(ROOT / "conf" / name, weir.directory)
    tls = certificates.settings()
    for name, what in [("weir.pem", "certificate"), ("weir.key", "key"), ("ca.pem", "ca"),
                       ("routers-ca.pem", "ca")]:
        shutil.copy(tls[what], weir.directory / name)
    weir.write("secret.key", os.urandom(32).hex()).chmod(0o600)
    weir.write("GeoLite2-ASN.mmdb", mmdb.database({"10.0.0.0/8": {"autonomous_system_number": 1}}))
    page = (ROOT / "docs/customers.md").read_text()
    table = re.search(r"^\| name \|.*\n(\|.*\n)*", page, re.M)[0]
    weir.write("customers.csv", re.sub(r"^\|-.*\n", "", table, flags=re.M).replace("|", ","))
    weir.write("ports", "80\n")
    weir.write("patterns", "^www\n")

    def run(text):
        text = re.sub(r'group = "(flows|noc)"', 'group = "nogroup"', text)
        text = text.replace('user = "weir"', 'user = "nobody"')
        text = text.replace("/etc/weir", str(weir.directory))
        return weir.check(weir.write("weir.conf", text)).stdout

    return run


def selecting(*filters):
    return config.render(config.simple(steps=list(map(config.select, filters))))


@each_block("configuration")
def test_configurations_pass_the_check(check, block):
    assert "pipeline" in check(completed(block.text))


def test_the_installed_configuration_passes_the_check(check):
    assert "everything" in check((ROOT / "packaging/weir.conf.in").read_text())


def test_the_filters_in_the_table_of_operators_pass_the_check(check):
    table = re.search(r"^\| Test \|.*\n((?:\|.*\n)*)", (ROOT / "docs/filters.md").read_text(), re.M)
    filters = re.findall(r"`(\(?[a-z]\w+ [^`]+)`", table[1])
    assert len(filters) > 10 and check(selecting(*filters)).count("select") == len(filters)


@each_block("elements")
def test_element_files_give_their_names(weir, check, block):
    weir.write("vendor.csv", block.text)
    names = [row.split(",")[2] for row in block.text.splitlines()[1:]]
    assert names[-1] in check('elements = "vendor.csv";' + selecting(*(f"has {n}" for n in names)))


@each_block("yaml")
def test_prometheus_takes_its_configuration(weir, block):
    promtool = shutil.which("promtool") or pytest.skip("needs promtool")
    shutil.copy(ROOT / "conf/alerts.yml", weir.directory)
    done = subprocess.run([promtool, "check", "config", weir.write("prometheus.yml", block.text)],
                          capture_output=True, text=True, timeout=PATIENCE)
    assert done.returncode == 0 and "rules found" in done.stdout, done.stdout + done.stderr


def check_commands(weir, check, script):
    """They are not run, as most need root or cards."""
    script = script.replace("\\\n", "")
    if script.startswith("$ "):
        script = "\n".join(re.findall(r"^\$ (.*)", script, re.M))
    subprocess.run(["bash", "-n"], input=script, text=True, check=True)
    for name in re.findall(r"/usr/share/weir/(\S+)", script):
        assert (ROOT / "packaging/systemd" / name).is_file()
    for program, rest in re.findall(r"(?:^|&& |-- )((?:build/)?weir|scripts/\S+)(?= |$)(.*)",
                                    script, re.M):
        words = shlex.split(re.split(r" (?:--|&&|\||>) ", rest)[0], comments=True)
        if program.startswith("scripts/"):
            assert os.access(ROOT / program, os.X_OK)
            known = "".join(path.read_text() for path in (ROOT / program).parent.iterdir()
                            if path.is_file())
        else:
            command = list(itertools.takewhile(
                re.compile("[a-z]").match, words[:2 if words[0] == "ctl" else 1]))
            known = weir.command(*command, "--help").stdout
            assert re.search(rf"^Usage: .*{command[-1]}", known, re.M)
            if command == ["ctl", "tap"] and re.match("[a-z]", " ".join(words[2:])):
                check(selecting(words[2]))
        assert {word for word in words if word.startswith("--")} <= set(
            re.findall(r"--[-\w]+", known))


@each_block("commands")
def test_commands_name_what_exists(weir, check, block):
    check_commands(weir, check, block.text)


@each_page_with("weir [a-z]")
def test_commands_in_the_text_name_what_exists(weir, check, spans):
    check_commands(weir, check, "\n".join(spans))


def test_commands_in_the_recipes_name_what_exists(weir, check):
    comments = "".join(path.read_text() for path in sorted(ROOT.glob("conf/*.conf")))
    commands = re.findall(r"^#(?:  |.*:) (weir .*)", comments.replace("\\\n#", ""), re.M)
    assert len(commands) > 10
    check_commands(weir, check, "\n".join(commands))


@each_page_with(r"[a-z_]+ = ")
def test_settings_in_the_text_exist_and_inputs_or_outputs_take_their_values(weir, spans):
    def is_taken(section, url, setting):
        ends = {"inputs": INPUT, "outputs": OUTPUT,
                section: f'{{ name = "{section[:-4]}"; url = "{url}"; {setting}; }}'}
        path = weir.write("weir.conf", completed('state_dir = "state";' + "".join(
            f"\n{name} = ( {link} );" for name, link in ends.items())))
        return subprocess.run([BINARY, "check", path], capture_output=True).returncode == 0

    rows = re.findall(r"^\| (`.*?) \| (.*?) \|", (ROOT / "docs/settings.md").read_text(), re.M)
    for setting in spans:
        places = " ".join(where for names, where in rows if f"`{setting.split()[0]}`" in names)
        assert places, setting
        sections = set(re.findall(r"`(\w+)`", places))
        if sections and sections <= {"inputs", "outputs"}:
            assert any(is_taken(section, url, setting.rstrip(";"))
                       for url in ("udp://127.0.0.1:9", "tcp://127.0.0.1:9", "file:out")
                       for section in sections), setting


def test_the_readmes_first_run(weir):
    readme = [each for each in BLOCKS if each.place.startswith("README")]
    weir.write("first.conf", next(each.text for each in readme if each.kind == "configuration"))
    (weir.directory / "build").mkdir()
    (weir.directory / "build/weir").symlink_to(BINARY)
    done = subprocess.run(
        ["bash", "-ec", next(each.text for each in readme if "first.conf" in each.text)],
        cwd=weir.directory, capture_output=True, text=True, timeout=PATIENCE)
    assert done.returncode == 0, done.stderr
    assert "nothing lost" in done.stdout and "octetDeltaCount" in done.stdout

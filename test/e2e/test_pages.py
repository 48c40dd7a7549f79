"""What the pages cite and quote is there."""

import re

from support.paths import ROOT


def names_of_tests():
    """As docs/conformance.md writes them."""
    for path in (ROOT / "test/e2e").glob("*.py"):
        file = path.stem.removeprefix("test_").removesuffix("_cases")
        for name in re.findall(r"^def test_(\w+)\(", path.read_text(), re.MULTILINE):
            yield f"{file}::{name}"
    for path in (ROOT / "test").rglob("*_test.cpp"):
        for suite, name in re.findall(r"^TEST\w*\((\w+), (\w+)\)", path.read_text(), re.MULTILINE):
            yield f"{suite}::{name}"


def test_every_test_that_the_conformance_page_names_exists():
    page = (ROOT / "docs/conformance.md").read_text()
    rows = [row for table in re.findall(r"^\|.*\| Tests \|\n.*\n((?:\|.*\n)+)", page, re.MULTILINE)
            for row in table.splitlines()]
    cited = {name.strip(" `") for row in rows for name in row.split("|")[-2].split(",")}
    assert len(cited) > 100
    assert cited - set(names_of_tests()) == set()


def test_the_step_in_contributing_is_the_one_that_the_unit_tests_run():
    quoted = re.findall(r"^`(\w+\.[ch]pp)`:\n\n```cpp\n(.*?)^```$",
                        (ROOT / "CONTRIBUTING.md").read_text(), re.MULTILINE | re.DOTALL)
    assert dict(quoted) == {name: (ROOT / "test/process/at_least" / name).read_text()
                            for name in ("at_least.hpp", "at_least.cpp")}

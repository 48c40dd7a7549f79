"""The closing line of a test run."""

import subprocess
import sys

import pytest

from support.paths import ROOT


@pytest.mark.parametrize("case, closing", [
    ("<testcase/>", "2 passed, 0 failed"),
    ("<testcase><error/></testcase>", "1 passed, 1 failed"),
    ('<testcase status="notrun"/>', "1 passed, 1 failed"),
    ('<testcase><skipped message="needs promtool"/></testcase>', "1 passed, 1 failed"),
    ("<testcase><skipped/></testcase>", "1 passed, 1 failed"),
    ('<testcase><skipped message="needs ../shared/spec"/></testcase>',
     "1 passed, 0 failed, 1 skipped"),
    ('<testcase><skipped message="a.cpp:1&#x0A;this processor lacks the instructions&#x0A;"/>'
     "</testcase>", "1 passed, 0 failed, 1 skipped"),
])
def test_only_an_expected_skip_leaves_a_run_green(tmp_path, case, closing):
    (tmp_path / "report.xml").write_text(f"<testsuite><testcase/>{case}</testsuite>")
    done = subprocess.run([sys.executable, ROOT / "scripts/tally.py", tmp_path / "report.xml"],
                          capture_output=True, text=True)
    assert (done.stdout.splitlines()[-1], done.returncode) == (closing, int("1 failed" in closing))

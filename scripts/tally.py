"""Add up JUnit reports into one closing line.

A missing report counts as a failure, and so does a skip that test/expected-skips does not list.
"""

import os
import sys
from collections import Counter
from pathlib import Path
from xml.etree import ElementTree

EXPECTED_SKIPS = Path(__file__).resolve().parents[1] / "test" / "expected-skips"


def expected_reasons() -> tuple[str, ...]:
    lines = [line for line in EXPECTED_SKIPS.read_text().splitlines() if line and line[0] != "#"]
    return tuple(line.removeprefix("user: ") for line in lines
                 if os.geteuid() != 0 or not line.startswith("user: "))


def outcome(case: ElementTree.Element, expected: tuple[str, ...]) -> str:
    if case.find("failure") is not None or case.find("error") is not None:
        return "failed"
    skip = case.find("skipped")
    if skip is None:
        # GoogleTest reports a disabled test so.
        return "failed" if case.get("status") == "notrun" else "passed"
    # GoogleTest puts the place on a line before the reason.
    reason = skip.get("message", "").strip().rpartition("\n")[2]
    if reason.startswith(expected):
        return "skipped"
    print(f"{case.get('classname')}::{case.get('name')} must not be skipped: {reason}")
    return "failed"


def main(reports: list[str]) -> int:
    counts: Counter[str] = Counter()
    expected = expected_reasons()
    for report in map(Path, reports):
        if report.exists():
            counts.update(outcome(case, expected)
                          for case in ElementTree.parse(report).iter("testcase"))
        else:
            print(f"{report} is missing: its tests did not finish")
            counts["failed"] += 1
    skipped = f", {counts['skipped']} skipped" if counts["skipped"] else ""
    print(f"{counts['passed']} passed, {counts['failed']} failed{skipped}")
    return 1 if counts["failed"] or not counts["passed"] else 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))

"""usage: unit_filter.py BINARY NAME

Print GoogleTest's filter for the tests that have NAME in their own name or their file's. Case and
underscores do not matter.
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path


def plain(text: str) -> str:
    return text.lower().replace("_", "")


def main(binary: str, wanted: str) -> None:
    with tempfile.NamedTemporaryFile(suffix=".json") as listing:
        subprocess.run([binary, "--gtest_list_tests", f"--gtest_output=json:{listing.name}"],
                       stdout=subprocess.DEVNULL, check=True)
        suites = json.load(listing)["testsuites"]
    files = {f"{suite['name']}.{test['name']}": Path(test["file"]).name
             for suite in suites for test in suite["testsuite"]}
    print(":".join(name for name, file in files.items()
                   if plain(wanted) in plain(f"{file} {name}")) or "-*")


if __name__ == "__main__":
    main(*sys.argv[1:])

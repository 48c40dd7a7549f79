#!/usr/bin/env python3
"""Turn the files of the status page into C++ initializers at build time.

usage: embed.py assets.inc FILE...
"""

import sys
from pathlib import Path

TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript",
         ".svg": "image/svg+xml"}


def initializer(file: Path) -> str:
    text = file.read_text(encoding="utf-8")
    return f'{{"/{file.name}", "{TYPES[file.suffix]}; charset=utf-8", R"asset({text})asset"}},\n'


def main(output: str, *files: str) -> None:
    Path(output).write_text("".join(initializer(Path(file)) for file in files), encoding="utf-8")


if __name__ == "__main__":
    main(*sys.argv[1:])

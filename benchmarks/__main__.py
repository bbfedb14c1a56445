"""python -m benchmarks [NAME ...] [--write]: by default, all that the docs have tables of. --write replaces those."""

import importlib
import logging
import os
import re
import sys
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"

from benchmarks.support.common import DOCS, PRINTED

PAGE = DOCS / "benchmarks.md"
ON_PAGE = re.findall(r"(?m)^### `(\w+)`$", PAGE.read_text())
NAMES = sorted(path.stem for path in Path(__file__).parent.glob("[a-z]*.py"))


def write(name: str, tables: list[str]) -> None:
    """In place of those under the benchmark's heading."""

    def section(match: re.Match[str]) -> str:
        return re.sub(r"(?m)(?:^\|.*\n)+", lambda _: tables.pop(0), match[0])

    PAGE.write_text(re.sub(rf"(?ms)^### `{name}`$.*?(?=^#|\Z)", section, PAGE.read_text()))


logging.disable(logging.WARNING)
chosen = [name for name in sys.argv[1:] if name != "--write"]
if unknown := set(chosen) - set(NAMES):
    sys.exit(f"No benchmark is named {', '.join(unknown)}. There are: {', '.join(NAMES)}.")
for name in chosen or ON_PAGE:
    module = importlib.import_module(f"benchmarks.{name}")
    print(f"\n## {name}\n\n{module.__doc__}\n", flush=True)
    module.main()
    if "--write" in sys.argv:
        write(name, PRINTED)
    PRINTED.clear()

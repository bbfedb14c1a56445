"""Helpers shared by the tests."""

import os
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
SAMPLES = ROOT / "tests" / "samples"
README = "../README.md"  # as a page of the manual


def examples(page, language):
    """The code blocks of a page of the manual."""
    return re.findall(rf"(?s)```{language}\n(.*?)```", (ROOT / "docs" / page).read_text())


def slow():
    """Called by what starts the product, reads real recordings or takes seconds: `pytest --quick` leaves it out."""
    if os.environ.get("WAYFIX_QUICK"):
        pytest.skip("not in the quick set")


def real_data(name):
    """A path in the real recordings, which are other people's and so are not in this repository."""
    slow()
    path = Path(os.environ.get("WAYFIX_DATA", ROOT.parent / "shared" / "data")) / name
    if not path.exists():
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{path} is absent; set WAYFIX_DATA")
    return path

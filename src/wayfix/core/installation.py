"""The dataflow, nodes, operators and maps that come with wayfix, and the extras that do not."""

import json
import shlex
import sys
from importlib import metadata
from importlib.util import find_spec
from pathlib import Path

from wayfix.core.errors import InputError

_PACKAGE = Path(__file__).parents[1]
# A wheel carries them inside the package; a checkout has them at its root.
BUNDLE = _PACKAGE / "bundled" if (_PACKAGE / "bundled").is_dir() else _PACKAGE.parents[1]
FORMER_SCRIPTS = ("keeper.py",)  # links, for the dataflows that name a bundled script by its former path


def missing_extra(source: str | Path, extra: str, error: ImportError) -> InputError:
    return InputError(source, f"it needs the extra `{extra}` ({error})", f"Install it with: {_install_line(extra)}")


def _install_line(extra: str) -> str:
    """The command that adds an extra, from where this wayfix came. It is on no package index."""
    try:
        origin = json.loads(metadata.distribution("wayfix").read_text("direct_url.json") or "{}")
    except metadata.PackageNotFoundError:
        origin = {}
    url = "git+" * ("vcs_info" in origin) + origin.get("url", "")
    installer = (
        ["uv", "pip", "install", "--python", sys.executable]
        if not find_spec("pip")
        else [sys.executable, "-m", "pip", "install"]
    )
    editable = ["-e"] * bool(origin.get("dir_info", {}).get("editable"))
    target = f"{BUNDLE}[{extra}]" if editable else f"wayfix[{extra}] @ {url}" if url else f".[{extra}]"
    return shlex.join([*installer, *editable, target])


def bundled_scripts() -> dict[str, Path]:
    paths = [path for folder in ("nodes", "operators") for path in sorted((BUNDLE / folder).glob("*.py"))]
    return {path.stem: path for path in paths if path.name not in FORMER_SCRIPTS}

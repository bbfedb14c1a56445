"""The dataflow, nodes, operators and maps that come with wayfix."""

from pathlib import Path

_PACKAGE = Path(__file__).parent
# A wheel carries them inside the package; a checkout has them at its root.
BUNDLE = _PACKAGE / "bundled" if (_PACKAGE / "bundled").is_dir() else _PACKAGE.parents[1]


def bundled_scripts() -> dict[str, Path]:
    return {path.stem: path for folder in ("nodes", "operators") for path in sorted((BUNDLE / folder).glob("*.py"))}

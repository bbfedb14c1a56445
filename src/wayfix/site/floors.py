"""A site with floors holds a site for each, under floors/NAME."""

import re
from pathlib import Path

from wayfix.core.errors import InputError

FLOORS = "floors"
FLOOR_NAME = re.compile(r"[\w+-]([\w .+-]{0,38}[\w+-])?")


def floor_folders(site: Path) -> dict[str, Path]:
    """Return a site's floors by their names, with numbers in their natural order."""
    root = site / FLOORS
    folders = [path for path in root.iterdir() if path.is_dir() and path.name[0] != "."] if root.is_dir() else []
    return {path.name: path for path in sorted(folders, key=_natural_order) if not _is_empty(path)}


def floor_folder(site: Path, name: str) -> Path:
    """Return where a floor of this name is, or would be."""
    if not FLOOR_NAME.fullmatch(name):
        raise InputError(
            f"--floor {name:.60}", "this cannot name a folder", "Use up to 40 letters, digits and - . _ +."
        )
    return site / FLOORS / name


def _natural_order(path: Path) -> list[str | int]:
    parts = re.split(r"((?:^-)?[0-9]+)", path.name)
    return [int(part) if i % 2 else part for i, part in enumerate(parts)]


def _is_empty(folder: Path) -> bool:
    """Return whether a folder has only hidden files, as while a floor is being mapped."""
    return all(path.name[0] == "." for path in folder.iterdir())

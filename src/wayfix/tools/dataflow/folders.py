"""Whether a robot can write where it means to. If it cannot, it still localizes, but loses something in silence."""

import os
from collections.abc import Iterator
from pathlib import Path

from wayfix.core.cache import cache_home
from wayfix.graph.checks import node_settings
from wayfix.graph.dataflow import Dataflow

# The settings by which the bundled nodes name a folder of theirs, and what is lost without it.
KEPT_IN = {
    ("pose_store", "folder"): "the last pose will not be saved, so the next start must search",
    ("keeper", "folder"): "the last pose will not be saved, so the next start must search",
    ("results", "folder"): "no poses or events will be kept",
    ("recorder", "folder"): "nothing will be recorded",
    ("console", "incidents"): "no incident will be saved",
}


def folder_worries(dataflow: Dataflow) -> Iterator[str]:
    """Yield a sentence for each folder that cannot be written. Nothing is made."""
    if not (cache_home().is_absolute() and can_write_in(cache_home() / "wayfix")):
        yield (
            f"{cache_home()} cannot be written: kernels will be compiled again after each boot, which takes minutes on "
            "a small computer. Set XDG_CACHE_HOME to a folder that can, or give this user a home."
        )
    for node in dataflow.nodes:
        for (script, key), loss in KEPT_IN.items():
            if node.kind and node.script_name == script:
                folder = getattr(node_settings(dataflow, node, node.kind.settings_model()), key, None)
                if folder and not can_write_in(dataflow.folder / folder):
                    yield f"{dataflow.folder / folder} cannot be written: {loss}. Set `{key}` of {node.id} elsewhere."


def can_write_in(folder: Path) -> bool:
    """Return whether a folder can be written, or else made."""
    nearest = next(each for each in (folder.absolute(), *folder.absolute().parents) if os.path.lexists(each))
    return os.path.isdir(nearest) and os.access(nearest, os.W_OK | os.X_OK)  # noqa: PTH112 (never raises)

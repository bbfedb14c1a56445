"""The result folder. A run is made beside the earlier result, and replaces it only when it has one to give."""

import json
import shutil
import tempfile
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path

from wayfix.core.errors import InputError, NodeFailedError
from wayfix.io.results.changes import CHANGES
from wayfix.io.results.folders import MANIFEST
from wayfix.io.results.matches import MATCHES
from wayfix.io.results.poses import TRAJECTORY
from wayfix.io.results.smooth import SMOOTH
from wayfix.io.results.votes import VOTES
from wayfix.site.layers import layer_files
from wayfix.tools.replay.engine import LOG

SUMMARY = "summary.json"
DATAFLOW = "dataflow.yml"
REPORT = "report.html"
FAILED_LOG = "failed.log"
ENGINE_FILES = ("journal", "out")


@contextmanager
def result_folder(out: Path, also_written: Collection[str] = ()) -> Iterator[Path]:
    """Yields an empty folder to work in, whose files are moved to `out` if all goes well."""
    if out.exists() and not out.is_dir():
        raise InputError(out, "this is a file", "Give --out a folder.")
    ours = _files_of_earlier_result(out)
    if out.is_dir() and layer_files(out) and _of_a_drive(out, ours):
        raise InputError(out, "this is a site, whose trajectory and report would be overwritten", "Use another --out.")
    for name in (DATAFLOW, *also_written):
        if (out / name).exists() and name not in ours:
            raise InputError(out / name, "it would be overwritten, and is not a result", "Use another --out.")
    try:
        out.mkdir(parents=True, exist_ok=True)
        work = Path(tempfile.mkdtemp(prefix=".running-", dir=out)).absolute()
    except OSError as error:
        raise InputError(out, f"cannot write there ({error.strerror})", "Use another --out.") from None
    try:
        yield work
        (out / FAILED_LOG).unlink(missing_ok=True)
        (out / MANIFEST).unlink(missing_ok=True)  # or a live run would rotate this result away
        for name in {REPORT, SMOOTH, VOTES, CHANGES, MATCHES} & set(ours):  # which not every run writes
            (out / name).unlink(missing_ok=True)
        for name in result_files(work):
            if (out / name).is_dir():
                shutil.rmtree(out / name)
            (work / name).replace(out / name)
    except NodeFailedError as error:
        (work / LOG).replace(out / FAILED_LOG)
        raise NodeFailedError(f"{error}\nDora's log is in {out / FAILED_LOG}.") from None
    finally:
        shutil.rmtree(work, ignore_errors=True)


def _of_a_drive(folder: Path, of_earlier_result: list[str]) -> list[Path]:
    """Return the files that mapping and a replay both write, unless the last to write them was a replay."""
    summary = folder / SUMMARY
    replayed_at = summary.stat().st_mtime if of_earlier_result else 0.0
    paths = [folder / TRAJECTORY, folder / REPORT]
    return [path for path in paths if path.exists() and path.stat().st_mtime > replayed_at]


def result_files(work: Path) -> list[str]:
    return sorted(path.name for path in work.iterdir() if path.name not in ENGINE_FILES)


def _files_of_earlier_result(out: Path) -> list[str]:
    try:
        return list(json.loads((out / SUMMARY).read_bytes())["files"])
    except (OSError, ValueError, KeyError, TypeError):
        return []

"""Writing a file so that it is either the old one or the whole new one."""

import os
import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path

from wayfix.core.errors import InputError

TIME_NAME = re.compile(r"\d{4}-\d\d-\d\dT\d\d-\d\d-\d\d\.\d{6}Z")


def time_name() -> str:
    """A name for this start's file or folder."""
    return datetime.now(UTC).strftime("%Y-%m-%dT%H-%M-%S.%fZ")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yields a path to write to, which then takes the place of `path`."""
    draft = path.with_name(f".{os.getpid()}.{path.name}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield draft
        with draft.open("rb") as file:
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        raise InputError(path, f"it cannot be written ({error.strerror})", "Check the folder and the disk.") from None
    finally:
        with suppress(OSError):
            draft.unlink()


@contextmanager
def replacing_files(folder: Path) -> Iterator[Path]:
    """Yields an empty folder to write to. Its files take their places in `folder` once all of them are whole."""
    draft = None
    new_folders = [each for each in (folder, *folder.parents) if not each.exists()]
    try:
        folder.mkdir(parents=True, exist_ok=True)
        yield (draft := Path(tempfile.mkdtemp(prefix=".draft-", dir=folder)))
        for path in (files := sorted(draft.iterdir())):
            if (folder / path.name).is_dir():
                raise InputError(folder / path.name, "this is a folder", "Move it away, or give another --out.")
            with path.open("rb") as file:
                os.fsync(file.fileno())
        for path in files:
            path.replace(folder / path.name)
    except OSError as error:
        raise InputError(folder, f"it cannot be written ({error.strerror})", "Check the folder and the disk.") from None
    finally:
        if draft:
            shutil.rmtree(draft, ignore_errors=True)
        with suppress(OSError):
            for each in new_folders:  # which fails unless it has stayed empty
                each.rmdir()

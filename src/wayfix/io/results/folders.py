"""Where the tables go: one folder for a replay, and on the robot a series of folders under a cap."""

import csv
import fcntl
import io
import json
import logging
import math
import os
import stat
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO, ClassVar, NamedTuple
from weakref import WeakValueDictionary

from wayfix.core.files.writing import TIME_NAME, time_name

log = logging.getLogger(__name__)

MANIFEST = ".live.json"
PARTS = 10  # full folders under the cap
BLOCK = 4096  # bytes that the smallest file or folder takes on a disk


class ResultFolder:
    """Text files that are valid after each write."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.largest_rewrite = math.inf  # bytes
        self._headers: dict[str, bytes] = {}
        self._files: dict[str, BinaryIO] = {}

    def add_table(self, name: str, header: str) -> None:
        self._headers[name] = header.encode()
        self._open_tables()

    def write(self, texts: Mapping[str, str]) -> None:
        """Append to these tables, all in the same folder."""
        self._open_tables()
        for name, text in texts.items():
            self._append(name, text.encode())

    def rewrite(self, name: str, text: str) -> None:
        """Replace a table's rows."""
        if file := self._files.pop(name, None):
            file.close()
        self.write({name: text})

    def close_tables(self, *names: str) -> None:
        for name in names:
            self._headers.pop(name, None)
        for file in [self._files.pop(name) for name in names if name in self._files]:
            file.close()

    def _open_tables(self) -> None:
        for name, header in self._headers.items():
            if name not in self._files:
                self._files[name] = self._create(name)
                self._append(name, header)

    def _create(self, name: str) -> BinaryIO:
        self.path.mkdir(parents=True, exist_ok=True)
        return (self.path / name).open("wb")

    def _append(self, name: str, data: bytes) -> None:
        self._files[name].write(data)
        self._files[name].flush()


class LiveFolder(ResultFolder):
    """Moves on to a new folder in `root` at a tenth of the cap, and deletes the oldest tables there to make room.

    A manifest in each folder lists the files that may be deleted, and is locked while they are written. Its serial
    number gives the order, as a robot's clock may start in the past.
    """

    MEGABYTES: ClassVar[float] = 1000

    def __init__(self, root: Path, megabytes: float | None = None, first: str = "") -> None:
        super().__init__(root / (first or time_name()))
        self._cap = 1e6 * (megabytes or self.MEGABYTES)
        self.largest_rewrite = self._cap / PARTS / 2
        self._manifest: BinaryIO | None = None
        self._serial = self._size = 0

    def write(self, texts: Mapping[str, str]) -> None:
        if self._size + sum(len(text.encode()) for text in texts.values()) > self._cap / PARTS:
            self._leave()
            self.path = self.path.with_name(time_name())
            self._size = 0
        super().write(texts)

    def rewrite(self, name: str, text: str) -> None:
        self._size -= self._files[name].tell() if name in self._files else 0
        super().rewrite(name, text)

    def close_tables(self, *names: str) -> None:
        super().close_tables(*names)
        if not self._headers:
            self._leave()

    def _create(self, name: str) -> BinaryIO:
        if not self._manifest:
            self._serial = make_room(self.path.parent, self._cap - self._cap / PARTS) + 1
            self.path.mkdir(parents=True, exist_ok=True)
            self._manifest = (self.path / MANIFEST).open("wb", buffering=0)
            with suppress(OSError):  # a file system without locks
                fcntl.flock(self._manifest, fcntl.LOCK_SH)
        self._manifest.seek(0)
        self._manifest.write(manifest_for(self._serial, self._headers))
        self._manifest.truncate()
        os.fsync(self._manifest.fileno())
        return super()._create(name)

    def _append(self, name: str, data: bytes) -> None:
        super()._append(name, data)
        self._size += len(data)

    def _leave(self) -> None:
        for file in filter(None, [*self._files.values(), self._manifest]):
            with suppress(OSError):  # rows that a full disk refused, which was reported then
                file.close()
        self._files = {}
        self._manifest = None


_live_folders = WeakValueDictionary[Path, LiveFolder]()


def as_result_folder(folder: Path | ResultFolder) -> ResultFolder:
    """The scripts of 0.1 and 0.2 give each writer a path, which on the robot is named by the time."""
    if isinstance(folder, ResultFolder):
        return folder
    if TIME_NAME.fullmatch(folder.name):
        return _live_folders.setdefault(folder, LiveFolder(folder.parent, first=folder.name))
    return ResultFolder(folder)


def csv_lines(*rows: Iterable[object]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue()


def manifest_for(serial: int, names: Iterable[str]) -> bytes:
    """Return the manifest that lets `make_room` delete these files of a folder."""
    return json.dumps({"version": 1, "serial": serial, "files": list(names)}).encode()


class _Part(NamedTuple):
    serial: int
    folder: Path
    files: list[str]
    size: int


def make_room(root: Path, allowed: float) -> int:
    """Delete the oldest live results until the rest take no more than `allowed` bytes. Returns the latest serial."""
    parts = sorted(filter(None, map(_read_part, root.iterdir()))) if root.is_dir() else []
    size = sum(part.size for part in parts)
    for part in parts:
        if size > allowed and _delete(part):
            size -= part.size
    return parts[-1].serial if parts else 0


def _read_part(folder: Path) -> _Part | None:
    """None for all that is not plainly ours, such as a folder that was renamed to keep it."""
    if not TIME_NAME.fullmatch(folder.name) or folder.is_symlink():
        return None
    try:
        manifest = json.loads((folder / MANIFEST).read_bytes())
        listed = {path.name: path.lstat() for path in folder.iterdir() if path.name in manifest["files"]}
        sizes = {name: status.st_size for name, status in listed.items() if stat.S_ISREG(status.st_mode)}
        blocks = 2 + sum(-(-size // BLOCK) for size in sizes.values())  # with the folder and its manifest
        return _Part(int(manifest["serial"]), folder, list(sizes), blocks * BLOCK) if manifest["version"] == 1 else None
    except (OSError, ValueError, KeyError, TypeError):
        return None


def _delete(part: _Part) -> bool:
    try:
        if _in_use(part.folder):
            return False
        for name in (*part.files, MANIFEST):
            (part.folder / name).unlink(missing_ok=True)
    except FileNotFoundError:  # another node was quicker
        return True
    except OSError as error:
        log.warning(f"The old results in {part.folder} cannot be deleted: {error.strerror}.")
        return False
    with suppress(OSError):  # it holds other files too
        part.folder.rmdir()
    return True


def _in_use(folder: Path) -> bool:
    with (folder / MANIFEST).open("r+b") as manifest:
        try:
            fcntl.flock(manifest, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            return isinstance(error, BlockingIOError)
    return False

"""What is worked out once for a machine: compiled kernels and large maps. All of it may be deleted at any time."""

import hashlib
import os
import tempfile
import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

LARGE = 4_000_000  # cells, below which an array is made about as soon as it is read
CHECK_SIZE = 4  # bytes of CRC-32 at the end of a kept array's file
CHUNK = 1 << 20  # bytes
KEPT = 24  # arrays, which is two for each of twelve maps or floors


def cache_home() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))  # noqa: PTH111 (never raises)


def cache_folder(name: str) -> Path | None:
    """In the user's cache, or else among the temporary files. None if neither can be written to."""
    home = cache_home()
    with suppress(OSError):
        if home.is_absolute():
            return _own_folder(home / "wayfix", name)
    with suppress(OSError):
        return _own_folder(Path(tempfile.gettempdir()) / f"wayfix-{os.getuid()}", name)
    return None


def _own_folder(root: Path, name: str) -> Path:
    """Machine code is run from here, so the folder must be this user's alone."""
    root.mkdir(0o700, parents=True, exist_ok=True)
    if root.lstat().st_uid != os.getuid() or not os.access(root, os.W_OK):
        raise PermissionError(root)
    (root / name).mkdir(exist_ok=True)
    return root / name


def digest(*parts: object) -> str:
    """A name for this content. A path stands for the file's bytes."""
    total = hashlib.sha256()
    for part in parts:
        if isinstance(part, np.ndarray):
            total.update(f"{part.dtype}{part.shape}".encode())
            total.update(np.ascontiguousarray(part).data)
        elif isinstance(part, Path):
            with part.open("rb") as file:
                total.update(hashlib.file_digest(file, "sha256").digest())
        else:
            total.update(part if isinstance(part, bytes) else repr(part).encode())
        total.update(b"\0")
    return total.hexdigest()[:24]


def store(path: Path, write: Callable[[IO[bytes]], object]) -> None:
    """Whole or not at all, even if the power fails."""
    draft = path.with_suffix(f".{os.getpid()}")
    try:
        with draft.open("w+b") as file:
            write(file)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def prepared(make: Callable[[], NDArray[Any]], *inputs: object) -> NDArray[Any]:
    """`make()`, which must depend only on `inputs`. A large result is kept, and processes share its memory.

    The file that defines `make` is part of the key, so that one version of wayfix never reads another's.
    """
    key = Path(make.__code__.co_filename), make.__qualname__, *inputs
    try:
        name = digest(*key)
    except OSError:  # `make` has better words for a file that cannot be read
        return make()
    if not (folder := cache_folder("maps")):
        return make()
    path = folder / f"{name}.npy"
    with suppress(OSError, ValueError, EOFError):
        if _is_sound(path):
            return _mapped(path)
    made = make()
    with suppress(OSError):
        if made.size >= LARGE and digest(*key) == name:  # a file may have been saved meanwhile
            store(path, lambda file: _save_checked(file, made))
            for old in sorted(folder.iterdir(), key=lambda each: each.stat().st_mtime)[:-KEPT]:
                old.unlink()
            return _mapped(path)
    return made


def _save_checked(file: IO[bytes], array: NDArray[Any]) -> None:
    np.save(file, array)
    size = file.tell()
    file.seek(0)
    check = _checksum(file, size)
    file.seek(size)
    file.write(check)


def _is_sound(path: Path) -> bool:
    """Return whether a kept array is as it was written. A disk that has lost power may have zeroed a part of it."""
    with path.open("rb") as file:
        return _checksum(file, path.stat().st_size - CHECK_SIZE) == file.read()


def _checksum(file: IO[bytes], size: int) -> bytes:
    total = 0
    for start in range(0, size, CHUNK):
        total = zlib.crc32(file.read(min(CHUNK, size - start)), total)
    return (total or 1).to_bytes(CHECK_SIZE)  # never zero, which an emptied file would match


def _mapped(path: Path) -> NDArray[Any]:
    os.utime(path)
    return np.asarray(np.load(path, mmap_mode="c"))  # for a read-only array, each kernel would be compiled again

"""Versioned .npz files of plain arrays."""

import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from wayfix.core.errors import InputError

VERSION = 1
LARGEST = 1 << 30  # bytes, unpacked


def is_archive(path: Path) -> bool:
    """Whether it begins as a zip file of NumPy arrays does."""
    if not path.is_file():
        return False
    try:
        with path.open("rb") as file:
            head = file.read(128)
    except OSError:
        return False
    return head.startswith(b"PK\x03\x04") and b".npy" in head


@contextmanager
def reading_archive(path: Path, remedy: str) -> Iterator[Mapping[str, np.ndarray]]:
    """An error inside the block also becomes a message about the file."""
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > LARGEST:
                raise ValueError(f"it unpacks to over {LARGEST >> 20:,} MB")
        with np.load(path, allow_pickle=False) as arrays:
            if "version" not in arrays:
                raise InputError(path, "these NumPy arrays are not a layer of wayfix's", remedy)
            if (version := int(arrays["version"])) != VERSION:
                raise InputError(path, f"it is of version {version}", "Use a newer wayfix.")
            yield arrays
    except InputError:
        raise
    except Exception as error:  # zip, each compression and NumPy's header parser have errors of their own
        raise InputError(path, f"it cannot be read ({error})", remedy) from None


def shaped(arrays: Mapping[str, np.ndarray], name: str, dtype: type, *shape: int) -> np.ndarray:
    """An array of finite numbers with this shape, where -1 is any length."""
    array: np.ndarray = arrays[name].astype(dtype, casting="same_kind")
    if array.ndim != len(shape) or any(want not in (-1, size) for want, size in zip(shape, array.shape, strict=True)):
        raise ValueError(f"{name} has the wrong shape")
    if not np.isfinite(array).all():
        raise ValueError(f"{name} is not finite")
    return array


def write_archive(path: Path, **arrays: Any) -> None:
    """Write what `np.savez_compressed` would, but at zlib's fastest level, which is nearly as small for numbers."""
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, array in ({"version": VERSION} | arrays).items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, np.asarray(array), allow_pickle=False)

"""One running dataflow for each robot folder. Two would fight over the devices, the results and the saved pose.

Each node holds a shared lock on one byte of the folder itself, and the dataflow's id says which byte. So the nodes of
one dataflow agree, a lock on any other byte is another dataflow's, and the locks go when the processes do. Nothing
is written, so the folder may be read-only.
"""

import fcntl
import os
import struct
import zlib
from contextlib import suppress
from pathlib import Path

from wayfix.core.errors import StartRefusedError

_LOCK = struct.Struct("hhqqi")  # Linux's `struct flock`: type, whence, start, length and process id
_TO_THE_END = 0  # as a length


def claim_folder(folder: Path, dataflow_id: str) -> None:
    """Hold the folder for this dataflow until the process ends. Raises StartRefusedError if another runs in it."""
    own_byte = zlib.crc32(dataflow_id.encode()) + 1
    with suppress(OSError):  # a file system without locks gives no protection, but must not stop the robot
        descriptor = os.open(folder, os.O_RDONLY)
        fcntl.flock(descriptor, fcntl.LOCK_EX)  # so that of two starts at the same moment, one wins
        try:
            if _is_locked(descriptor, 0, own_byte) or _is_locked(descriptor, own_byte + 1, _TO_THE_END):
                raise _already_running(folder)
            fcntl.fcntl(descriptor, fcntl.F_OFD_SETLK, _LOCK.pack(fcntl.F_RDLCK, os.SEEK_SET, own_byte, 1, 0))
        finally:
            fcntl.flock(descriptor, fcntl.LOCK_UN)


def check_folder_is_free(folder: Path) -> None:
    """Raise StartRefusedError if a dataflow runs in the folder."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            if _is_locked(descriptor, 0, _TO_THE_END):
                raise _already_running(folder)
        finally:
            os.close(descriptor)


def _is_locked(descriptor: int, start: int, length: int) -> bool:
    question = _LOCK.pack(fcntl.F_WRLCK, os.SEEK_SET, start, length, 0)
    lock_type, *_ = _LOCK.unpack(fcntl.fcntl(descriptor, fcntl.F_OFD_GETLK, question))
    return bool(lock_type != fcntl.F_UNLCK)


def _already_running(folder: Path) -> StartRefusedError:
    remedy = "Stop that one first, with Ctrl-C or `dora stop`."
    return StartRefusedError(folder, "a dataflow is already running in this folder", remedy)

"""Settings of the process that make a node's time a message short and even."""

import ctypes
import gc

M_TRIM_THRESHOLD, M_MMAP_THRESHOLD, KEPT = -1, -3, 32 << 20


def spare_the_collector() -> None:
    """What exists after the start stays, so the garbage collector need never walk it again."""
    gc.freeze()


def keep_freed_memory() -> None:
    """glibc hands each picture's buffers back to the system, and then pays a page fault for every 4 kB of the next."""
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        mallopt(M_MMAP_THRESHOLD, KEPT)
        mallopt(M_TRIM_THRESHOLD, 2 * KEPT)

"""Tuning a node's process, so that the time that it takes for a message is short and even."""

import ctypes
import gc
import logging
import os
import sys

from wayfix.core.kernels.ahead import compile_ahead

log = logging.getLogger(__name__)

# A node makes few reference cycles, and a full collection of what it has imported takes as long as a scan does.
ALLOCATIONS_BETWEEN_COLLECTIONS = 200_000

# The numbers of mallopt's parameters in glibc's malloc.h.
M_TRIM_THRESHOLD = -1
M_MMAP_THRESHOLD = -3

LARGEST_HEAP_BLOCK = 32 << 20  # bytes; room for an image, and the most that glibc allows
MOST_FREE_HEAP = 2 * LARGEST_HEAP_BLOCK  # bytes that are kept for reuse; glibc's own ratio


def before_setup() -> None:
    """Limit the libraries' threads, and make garbage collection rare."""
    _use_one_thread()
    os.environ.setdefault("RUST_LIB_BACKTRACE", "0")  # or Dora would walk the stack at each time-out
    gc.set_threshold(ALLOCATIONS_BETWEEN_COLLECTIONS)


def before_warming_up() -> None:
    """In a Dora node, start compiling kernels on the other cores, and say so.

    On the robot an operator calls each of its kernels as it sets up, which takes long at a machine's first start.
    """
    if "DORA_NODE_CONFIG" not in os.environ:
        return
    new_kernels = compile_ahead()
    if new_kernels > 1:
        log.info("Compiling kernels, once for this machine. It may take a minute.")


def before_messages() -> None:
    """Start compiling the kernels that are left, and settle the memory for the long run."""
    compile_ahead()
    gc.freeze()  # what exists by now stays, so the garbage collector need never walk it again
    _tune_malloc()


def _use_one_thread() -> None:
    """Keep BLAS and OpenCV to one thread, unless the user has chosen otherwise.

    A node is one of many processes on few cores, and its matrices are 3 x 3, so pools of threads would only spin.
    The variables reach the libraries that are still to be loaded, and the calls reach those that are loaded.
    """
    if "OPENBLAS_NUM_THREADS" not in os.environ:
        from threadpoolctl import threadpool_limits

        os.environ["OPENBLAS_NUM_THREADS"] = "1"
        threadpool_limits(1, "blas")
    if "OPENCV_FOR_THREADS_NUM" not in os.environ:
        os.environ["OPENCV_FOR_THREADS_NUM"] = "1"
        if opencv := sys.modules.get("cv2"):
            opencv.setNumThreads(1)


def _tune_malloc() -> None:
    """Give back the memory that setting up has freed, and keep what is freed from here on. Only glibc can.

    Left alone, it returns each image's buffers to the system, and pays a page fault for every 4 kB of the next.
    """
    libc = ctypes.CDLL(None)
    if hasattr(libc, "malloc_trim"):
        libc.malloc_trim(0)
    if hasattr(libc, "mallopt"):
        libc.mallopt(M_MMAP_THRESHOLD, LARGEST_HEAP_BLOCK)
        libc.mallopt(M_TRIM_THRESHOLD, MOST_FREE_HEAP)

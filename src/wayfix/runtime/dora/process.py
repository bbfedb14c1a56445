"""Settings of the process that make a node's time a message short and even."""

import ctypes
import gc
import logging
import os
import sys

from wayfix.core.kernels.ahead import compile_ahead

M_TRIM_THRESHOLD, M_MMAP_THRESHOLD, KEPT = -1, -3, 32 << 20


def before_setup() -> None:
    """A node is one of many processes on few cores, and its matrices are 3 x 3: pools of threads only spin."""
    if "OPENBLAS_NUM_THREADS" not in os.environ:
        from threadpoolctl import threadpool_limits

        os.environ["OPENBLAS_NUM_THREADS"] = "1"  # for the libraries that are still to be loaded
        threadpool_limits(1, "blas")
    if "OPENCV_FOR_THREADS_NUM" not in os.environ:
        os.environ["OPENCV_FOR_THREADS_NUM"] = "1"
        if opencv := sys.modules.get("cv2"):
            opencv.setNumThreads(1)
    os.environ.setdefault("RUST_LIB_BACKTRACE", "0")  # Dora would walk the stack at each time-out
    gc.set_threshold(200_000)  # a node makes few cycles, and a full collection of its imports takes a scan's time


def before_warming_up() -> None:
    """On the robot an operator calls its kernels once as it sets up, which on a first start takes long."""
    if "DORA_NODE_CONFIG" in os.environ and compile_ahead() > 1:
        logging.getLogger(__name__).info("Compiling kernels, once for this machine. It may take a minute.")


def before_messages() -> None:
    compile_ahead()
    gc.freeze()  # what exists by now stays, so the garbage collector need never walk it again
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(0)  # what setting up has used and freed
    # glibc hands each picture's buffers back to the system, and then pays a page fault for every 4 kB of the next.
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        mallopt(M_MMAP_THRESHOLD, KEPT)
        mallopt(M_TRIM_THRESHOLD, 2 * KEPT)

"""One limit on the threads of every library that prost uses, and the priority of its own."""

import os
import sys
import threading
from contextlib import suppress

_limit: int | None = None


def limit_threads(count: int) -> None:
    """Limit OpenCV, BLAS, OpenMP, PyTorch and the video codecs, for the whole process."""
    global _limit
    _limit = count
    # Libraries that are not loaded yet read these when they are.
    for name in ("OMP", "OPENBLAS", "MKL", "NUMBA"):
        os.environ[f"{name}_NUM_THREADS"] = str(count)
    if "numba" in sys.modules:  # Numba refuses a change of its variable after it has read it.
        os.environ["NUMBA_NUM_THREADS"] = str(sys.modules["numba"].config.NUMBA_NUM_THREADS)

    import cv2
    from threadpoolctl import threadpool_limits

    cv2.setNumThreads(count)
    threadpool_limits(count)
    if "torch" in sys.modules:
        sys.modules["torch"].set_num_threads(count)


def give_way() -> None:
    """Lower the priority of this thread, and of those that it starts. Only Linux can."""
    if sys.platform == "linux":
        with suppress(OSError):
            thread = threading.get_native_id()
            os.setpriority(os.PRIO_PROCESS, thread, os.getpriority(os.PRIO_PROCESS, thread) + 8)


def thread_limit() -> int | None:
    """The limit, for libraries that take it object by object, as the codecs do."""
    return _limit

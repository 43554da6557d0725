"""The wait for the compiler: telling the user of it, and sharing it with a second process."""

import atexit
import logging
import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

compiling = threading.Event()  # set once a kernel was not in the cache
_shared = threading.Lock()  # taken for good by the first to share
_HELPER = """
import importlib, os, pickle, sys, threading
tasks = pickle.load(sys.stdin.buffer)
threading.Thread(target=lambda: (os.read(0, 1), os._exit(0)), daemon=True).start()
for module, name, signature in tasks:
    getattr(importlib.import_module(module), name).compile(signature)
"""


def share(kernels: Sequence[tuple[Any, tuple[Any, ...]]]) -> None:
    """Have another process compile these kernels and signatures into the cache, in this order.

    Nothing waits for it: what is not there when it is needed is compiled here. It ends with
    this process at the latest.
    """
    # In a frozen or embedding program, the executable is that program.
    is_python = Path(sys.executable or "").name.lower().startswith("python")
    if not is_python or not _shared.acquire(blocking=False):
        return
    tasks = pickle.dumps([(k.py_func.__module__, k.py_func.__name__, s) for k, s in kernels])
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))}

    with suppress(OSError):
        command, silent = (sys.executable, "-P", "-c", _HELPER), subprocess.DEVNULL
        helper = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=silent, stderr=silent, env=environment
        )
        atexit.register(_end, helper, os.getpid())
        threading.Thread(
            target=_feed, args=(helper, tasks), name="prost-compile", daemon=True
        ).start()


def _feed(helper: subprocess.Popen[bytes], tasks: bytes) -> None:
    """The pipe stays open, so that the helper can tell when this process has died."""
    assert helper.stdin is not None
    with suppress(OSError), helper.stdin:
        helper.stdin.write(tasks)
        helper.stdin.flush()
        helper.wait()


def _end(helper: subprocess.Popen[bytes], parent: int) -> None:
    if os.getpid() == parent:  # and not a fork of it
        helper.kill()
        helper.wait()


def watch_the_compiler() -> None:
    """Log a line the first time that a kernel is not in the cache."""
    from numba.core import event

    class Notice(event.Listener):
        def on_start(self, compilation: Any) -> None:
            with suppress(AttributeError, KeyError):
                module = compilation.data["dispatcher"].py_func.__module__ or ""
                if not compiling.is_set() and module.startswith("prost_kernels."):
                    compiling.set()
                    log = logging.getLogger("prost")
                    log.info("Compiling the kernels, once. Give it up to half a minute.")

        def on_end(self, compilation: Any) -> None:
            pass

    event.register("numba:compile", Notice())

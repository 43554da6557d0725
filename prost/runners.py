"""Running tasks in other processes, or on a Dask cluster.

A runner yields each task's position with its result, or with its error, as soon as it has ended.
This module imports nothing heavy, so that a new process ignores Ctrl-C from its start.
"""

import asyncio
import logging
import multiprocessing
import os
import pickle
import signal
import threading
from collections import Counter, deque
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from prost import __version__
from prost.errors import ProstError

if TYPE_CHECKING:
    from distributed import Client

T = TypeVar("T")
Outcomes = Generator[tuple[int, T | Exception], None, None]

CONNECT_SECONDS = 15
_ATTEMPTS = 3  # at a task whose process dies


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def run_here(tasks: Sequence[Callable[[], T]]) -> Outcomes[T]:
    for position, task in enumerate(tasks):
        yield position, _outcome(task)


def run_in_processes(tasks: Sequence[Callable[[], T]], jobs: int) -> Outcomes[T]:
    """The task of a process that dies is run again.

    Closing the generator starts no further task, and does not wait for those that run.
    """
    # A pool for each process, because the crash of one process fails every task of its pool.
    pools = [_new_pool() for _ in range(jobs)]
    idle, waiting = list(range(jobs)), deque(enumerate(tasks))
    running: dict[Future[T], tuple[int, int]] = {}
    deaths: Counter[int] = Counter()
    try:
        while waiting or running:
            while waiting and idle:
                slot, (position, task) = idle.pop(), waiting.popleft()
                try:
                    future = pools[slot].submit(task)
                except BrokenProcessPool:
                    pools[slot] = _new_pool()
                    future = pools[slot].submit(task)
                running[future] = slot, position
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                slot, position = running.pop(future)
                idle.append(slot)
                outcome = _outcome(future.result)
                if isinstance(outcome, BrokenProcessPool):
                    deaths[position] += 1
                    if deaths[position] < _ATTEMPTS:
                        waiting.append((position, tasks[position]))
                        continue
                    outcome = ProstError("Its process died. If memory ran out, use fewer --jobs.")
                yield position, outcome
    finally:
        for pool in pools:
            pool.shutdown(wait=not running)


def cluster(address: str | None) -> AbstractContextManager["Client | None"]:
    """A connection to the Dask scheduler at ``address``, if there is one."""
    if address is None:
        return nullcontext()
    try:
        from distributed import Client, Security, connect
    except ImportError as error:
        raise ProstError("--scheduler needs Dask: pip install 'prost-video[cluster]'") from error
    # The client logs tracebacks for the faults that are reported here in a line.
    logging.getLogger("distributed.client").setLevel(logging.CRITICAL)

    async def probe() -> None:
        security = Security().get_connection_args("client")
        await (await connect(address, timeout=CONNECT_SECONDS, **security)).close()

    try:
        asyncio.run(probe())  # a Client that fails on a bad address or TLS set-up hangs at exit
        return Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise ProstError(
            f"{address}: cannot reach a Dask scheduler: {' '.join(str(error).split())}\n"
            "Give the address that `dask scheduler` prints, such as tcp://HOST:8786."
        ) from error


def run_on_cluster(tasks: Sequence[Callable[[], T]], client: "Client") -> Outcomes[T]:
    """Dask runs the task of a worker that dies again, on another one."""
    from distributed import KilledWorker, as_completed

    if not client.nthreads():  # no error: an adaptive cluster starts workers once it has tasks
        logging.getLogger("prost").warning("The scheduler has no workers yet. Waiting for one.")

    # Dask sends a local function as code. So the scheduler needs no prost, and a worker that lacks
    # it reports an error, where unpacking the task by itself would shut it down.
    def call(task: bytes) -> Any:
        return pickle.loads(task)()

    positions = {
        client.submit(call, pickle.dumps(task), pure=False, priority=-position): position
        for position, task in enumerate(tasks)
    }
    for future in as_completed(list(positions), loop=client.loop):
        outcome = _outcome(future.result)
        if isinstance(outcome, KilledWorker):
            outcome = ProstError("Every worker that took it died. See the workers' logs.")
        elif isinstance(outcome, CancelledError):
            outcome = ProstError("The scheduler has gone, or dropped it. Go on with --resume.")
        position = positions.pop(future)
        future.release()  # or Dask would compute it again when the worker that holds it dies
        yield position, outcome


def check_worker(version: str, permit: Path) -> None:
    """For a task to call: it needs its sender's ``version``, and the file that its sender made."""
    if version != __version__:
        raise ProstError(f"A worker has prost {__version__}. Install {version} on all of them.")
    if not permit.exists():
        raise ProstError(
            f"{permit}: not found. Either another run has taken the output folder, or a "
            "worker does not see that folder under the same path."
        )


def describe(error: Exception) -> str:
    """A task's error, in one line."""
    if isinstance(error, ProstError):
        return str(error)
    return " ".join(f"{type(error).__name__}: {error}".split())


def _outcome(call: Callable[[], T]) -> T | Exception:
    try:
        return call()
    except Exception as error:  # whatever breaks one video must not cost the others
        return error


def _new_pool() -> ProcessPoolExecutor:
    # A forked process would inherit the locks of OpenCV's threads, and cannot use CUDA.
    return ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _follow_parent)


def _follow_parent() -> None:
    """Leave Ctrl-C to the parent, and end with it even if it is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def exit_with_parent() -> None:
        parent = multiprocessing.parent_process()
        assert parent is not None
        parent.join()
        os._exit(1)

    threading.Thread(target=exit_with_parent, daemon=True).start()

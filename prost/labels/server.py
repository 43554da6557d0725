"""A detector in a process of its own, which any number of cameras share.

There it does not hold the cameras' GIL, and a crash loses only labels. Processes that are
started meanwhile find it through a variable of the environment.
"""

import functools
import json
import logging
import multiprocessing
import os
import secrets
import signal
import sys
import tempfile
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from multiprocessing.connection import Client, Connection, Listener
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from prost.errors import ProstError
from prost.labels.detections import Detector, as_detections
from prost.labels.pretrained import load_detector
from prost.runners import describe, usable_cores
from prost.threads import give_way, limit_threads

VARIABLE = "PROST_DETECTORS"
HUNG_SECONDS = 60.0  # over one crop, after which the process is replaced
_RESTART_SECONDS = 1.0, 60.0  # the pause before a new process doubles from one to the other


class RemoteDetector(NamedTuple):
    """Calls a ``DetectorServer``. Each call connects anew, so it outlasts a restart."""

    address: str
    key: str
    names: list[str] | None

    def __call__(self, crop: np.ndarray) -> Any:
        try:
            with Client(self.address, authkey=self.key.encode()) as connection:
                connection.send_bytes(json.dumps(crop.shape).encode())
                connection.send_bytes(crop.tobytes())
                answer = json.loads(connection.recv_bytes())
        except (OSError, EOFError):
            raise ProstError("its process has ended, and is started again.") from None
        if "error" in answer:
            raise ProstError(answer["error"])
        return answer["detections"]


class DetectorServer:
    """Runs what ``load`` returns, and starts it again if it dies or hangs."""

    def __init__(self, load: Callable[[], Detector], stop: threading.Event | None = None) -> None:
        """Waits until the detector is loaded, or ``stop`` is set."""
        self._load, self._key = load, secrets.token_hex(16)
        self._folder = tempfile.TemporaryDirectory(prefix="prost-", ignore_cleanup_errors=True)
        self._address = str(Path(self._folder.name, "detector"))
        if sys.platform == "win32":
            self._address = rf"\\.\pipe\prost-{secrets.token_hex(8)}"
        self._closed, self._lock = threading.Event(), threading.Lock()
        try:
            names = self._wait_until_loaded(self._start(), stop or self._closed)
        except BaseException:
            self.close()
            raise
        self.detector = RemoteDetector(self._address, self._key, names)
        threading.Thread(target=self._supervise, name="prost-detector", daemon=True).start()

    def close(self) -> None:
        with self._lock:
            self._closed.set()
            if hasattr(self, "process"):
                self.process.kill()
                self.process.join()
        self._folder.cleanup()

    def _start(self) -> Any:
        # A forked process would inherit the locks of OpenCV's threads, and cannot use CUDA.
        context = multiprocessing.get_context("spawn")
        ours, theirs = context.Pipe(duplex=False)
        if sys.platform != "win32":
            Path(self._address).unlink(missing_ok=True)
        arguments = self._load, self._address, self._key, theirs, HUNG_SECONDS
        with theirs:
            process = context.Process(target=_serve, args=arguments, daemon=True)
            process.start()
        self.process = process
        return ours

    def _wait_until_loaded(self, news: Connection, stop: threading.Event) -> list[str] | None:
        with news:
            while not stop.is_set():
                try:
                    kind, value = news.recv() if news.poll(0.1) else (None, None)
                except (EOFError, OSError):
                    if stop.is_set():  # by the same Ctrl-C
                        break
                    raise ProstError(
                        "The detector's process died while loading it. Check the free memory."
                    ) from None
                if kind == "log":
                    logging.getLogger("prost").info("%s", value)
                elif kind == "error":
                    raise ProstError(value)
                elif kind == "ready":
                    return list(value) if value else None
        return None

    def _supervise(self) -> None:
        pause, longest = _RESTART_SECONDS
        while True:
            multiprocessing.connection.wait([self.process.sentinel])
            self._closed.wait(pause)
            try:
                with self._lock:
                    if self._closed.is_set():
                        return
                    news = self._start()
                self._wait_until_loaded(news, self._closed)
                pause = _RESTART_SECONDS[0]
            except (ProstError, OSError) as error:
                logging.getLogger("prost").warning("The detector cannot start again: %s", error)
                pause = min(2 * pause, longest)


def served_detector(model: str) -> RemoteDetector | None:
    """The one that this process or its parent serves."""
    entry = _served().get(model)
    return RemoteDetector(*entry) if entry else None


@contextmanager
def serving(
    model: str, load: Callable[[], Detector], stop: threading.Event | None = None
) -> Iterator[DetectorServer]:
    """Meanwhile ``served_detector`` finds it, here and in new processes."""
    with closing(DetectorServer(load, stop)) as server:
        before = _served()
        os.environ[VARIABLE] = json.dumps(before | {model: server.detector})
        try:
            yield server
        finally:
            os.environ[VARIABLE] = json.dumps(before)
            if not before:
                del os.environ[VARIABLE]


@contextmanager
def serve_detectors(
    recordings: Iterable[Any], stop: threading.Event | None = None
) -> Iterator[None]:
    """Serve each model that the cameras' ``Recording`` options name, unless a parent does.

    Raises if one cannot be loaded, or does not know a label that is asked for.
    """
    with ExitStack() as stack:
        for labelling in filter(None, (each.labelling for each in recordings)):
            if (detector := served_detector(model := labelling.model)) is None:
                load = functools.partial(load_detector, model)
                detector = stack.enter_context(serving(model, load, stop)).detector
            labelling.check_names(detector.names)
        yield


def _served() -> dict[str, Any]:
    return dict(json.loads(os.environ.get(VARIABLE) or "{}"))


class _Forward(logging.Handler):
    def __init__(self, news: Connection) -> None:
        super().__init__()
        self._news = news

    def emit(self, record: logging.LogRecord) -> None:
        with suppress(OSError):
            self._news.send(("log", record.getMessage()))


def _serve(
    load: Callable[[], Detector], address: str, key: str, news: Connection, hung_seconds: float
) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    logger = logging.getLogger("prost")
    logger.setLevel(logging.INFO)
    logger.addHandler(_Forward(news))
    limit_threads(min(max(usable_cores() // 2, 1), 4))  # the rest are the cameras'
    try:
        detector = load()
        listener = Listener(address, backlog=64, authkey=key.encode())
    except Exception as error:
        with suppress(OSError):
            news.send(("error", describe(error)))
        return
    with suppress(OSError):
        news.send(("ready", getattr(detector, "names", None)))
    give_way()
    # One crop at a time. Each camera has one connection waiting at most, so they take turns.
    while True:
        with (
            suppress(OSError, EOFError, multiprocessing.AuthenticationError),
            listener.accept() as connection,
        ):
            watchdog = threading.Timer(hung_seconds, os._exit, [1])
            watchdog.start()
            try:
                _answer(connection, detector)
            finally:
                watchdog.cancel()


def _answer(connection: Any, detector: Detector) -> None:
    shape = json.loads(connection.recv_bytes())
    crop = np.frombuffer(connection.recv_bytes(), np.uint8).reshape(shape).copy()
    answer: dict[str, Any]
    try:
        answer = {"detections": as_detections(detector(crop))}
    except Exception as error:
        answer = {"error": describe(error)}
    connection.send_bytes(json.dumps(answer).encode())


def _exit_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(1)

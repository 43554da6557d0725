"""The process of one camera. Heavy modules are imported only once it reports to its supervisor."""

import logging
import os
import pickle
import signal
import threading
import time
from contextlib import suppress
from multiprocessing.connection import Connection
from typing import TYPE_CHECKING, Any

from prost.errors import ProstError
from prost.threads import give_way, limit_threads

if TYPE_CHECKING:
    from prost.live.options import LiveOptions
    from prost.live.session import Session
    from prost.preview.camera import CameraControls

HEARTBEAT_SECONDS = 0.5
ENDING_SECONDS = 30.0  # to finish files and messages


def run_camera(options: bytes, threads: int, link: Connection, calls: Connection) -> None:
    """``options`` are pickled. ``link`` takes orders and gives reports; ``calls`` serve the page.

    Orders are ``stop``, ``end`` (the time is up), and a record for the log. Reports are pairs:
    ``health``, ``log``, and at last ``summary`` or ``error``, each with its value.
    """
    worker = _Worker(link, calls)
    signal.signal(signal.SIGINT, lambda *_: None)  # the supervisor handles Ctrl-C
    for name in {"SIGTERM", "SIGHUP"} & set(dir(signal)):
        if signal.getsignal(getattr(signal, name)) != signal.SIG_IGN:
            signal.signal(getattr(signal, name), lambda *_: worker.stop.set())
    logger = logging.getLogger("prost")
    logger.setLevel(logging.INFO)
    logger.addHandler(worker)
    try:
        limit_threads(threads)
        worker.report("summary", worker.run(pickle.loads(options)))
    except ProstError as error:
        worker.report("error", str(error))
    except MemoryError:
        worker.report("error", "Out of memory.")


class _Worker(logging.Handler):
    def __init__(self, link: Connection, calls: Connection) -> None:
        super().__init__()
        self.stop = threading.Event()
        self._link, self._calls = link, calls
        self._sending = threading.Lock()
        self._health: dict[str, Any] = {"state": "starting"}  # until there is a session
        self._session: Session | None = None
        threading.Thread(target=self._heartbeat, name="prost-heartbeat", daemon=True).start()

    def emit(self, record: logging.LogRecord) -> None:
        self.report("log", (record.levelno, record.getMessage()))

    def report(self, kind: str, value: Any) -> None:
        with self._sending, suppress(OSError):  # the supervisor has gone
            self._link.send((kind, value))

    def run(self, options: "LiveOptions") -> dict[str, Any] | None:
        """Returns the summary, or None if it was stopped before the first frame."""
        from prost.live.assembly import Assembly
        from prost.preview.camera import CameraControls
        from prost.watch.waiting import wait_for_source

        with Assembly(options, self.stop) as assembly:
            assembly.subtractor.warm_up()
            self._health = {"state": "connecting"}
            if (source := wait_for_source(assembly, self._is_down)) is None:
                return None
            session = assembly.session(source)
            controls = CameraControls(session)
            threading.Thread(target=self._answer, args=(controls,), daemon=True).start()
            self._session = session
            self.report("health", self._describe())
            return assembly.run(session)

    def _is_down(self, cause: str) -> None:
        self._health = {"state": "down", "troubles": [cause], "progress": time.monotonic()}

    def _describe(self) -> dict[str, Any]:
        """``progress`` changes for as long as the camera does not hang."""
        if (session := self._session) is None:
            return self._health
        from prost.video.realtime import Playback

        status = session.status()
        names = "rate", "delay_ms", "frames", "dropped", "reconnects", "troubles", "view", "moving"
        health = {name: status[name] for name in names}
        expects_frames = status["connected"] and not isinstance(session.source, Playback)
        progress = status["frames"] if expects_frames else time.monotonic()
        return health | {"state": "live" if status["connected"] else "down", "progress": progress}

    def _heartbeat(self) -> None:
        with suppress(EOFError, OSError):
            while True:
                self.report("health", self._describe())
                if self._link.poll(HEARTBEAT_SECONDS):
                    self._take_order(self._link.recv())
        self.stop.set()  # the supervisor was killed, and nobody else would end this process
        time.sleep(ENDING_SECONDS)
        os._exit(1)

    def _take_order(self, order: Any) -> None:
        if isinstance(order, dict):
            if self._session is not None:
                self._session.journal.add("deleted", order)
        elif order == "end" and self._session is not None:
            self._session.end()
        else:
            self.stop.set()

    def _answer(self, controls: "CameraControls") -> None:
        give_way()
        with suppress(EOFError, OSError):
            while True:
                name, arguments = self._calls.recv()
                try:
                    answer = getattr(controls, name)(*arguments)
                except ProstError as error:
                    answer = error
                except Exception as error:  # a picture that fails must not end the answering
                    answer = ProstError(f"The camera failed with {type(error).__name__}.")
                self._calls.send(answer)

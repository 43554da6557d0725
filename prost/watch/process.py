"""One camera as its supervisor sees it: a process that is started again whenever it fails."""

import asyncio
import logging
import multiprocessing
import pickle
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from multiprocessing.connection import Connection
from typing import Any

from prost.errors import ProstError
from prost.live.arming import Arming
from prost.live.options import LiveOptions
from prost.preview.camera import Unavailable
from prost.watch.worker import ENDING_SECONDS, run_camera

SILENT_SECONDS = 10.0  # without a heartbeat
STARTING_SECONDS = 120.0  # the same while it loads, which can keep the heartbeat's thread waiting
STALLED_SECONDS = 30.0  # without a frame or an attempt to connect, beside the source's timeouts
FIRST_RETRY_SECONDS, LAST_RETRY_SECONDS = 1.0, 30.0
_HEALTHY_SECONDS = 60.0  # a process that lasts this long restarts the back-off
_CALL_SECONDS = 10.0

_logger = logging.getLogger("prost")


class _Run:
    """One process, and what it has reported. Its times are seconds, as counted by ``tend``."""

    def __init__(self, name: str, options: LiveOptions, threads: int) -> None:
        self.health: dict[str, Any] = {"state": "starting"}
        self.has_session = False
        self.summary: dict[str, Any] | None = None
        self.error: str | None = None
        self.age = self.silent = self.stalled = 0.0
        self.ending: float | None = None
        self._name = name
        # A forked process would inherit the locks of this one's threads, and cannot use CUDA.
        context = multiprocessing.get_context("spawn")
        (self._link, link), (self.calls, calls) = context.Pipe(), context.Pipe()
        arguments = pickle.dumps(options), threads, link, calls
        self.process = context.Process(target=run_camera, args=arguments, daemon=True)
        with link, calls:  # only the other process holds these, so that its end is noticed
            self.process.start()
        self.reader = threading.Thread(target=self._read, name="prost-reports", daemon=True)
        self.reader.start()

    def order(self, order: Any) -> None:
        with suppress(OSError):
            self._link.send(order)

    def _read(self) -> None:
        with suppress(EOFError, OSError):
            while True:
                kind, value = self._link.recv()
                self.silent = 0.0
                if kind == "health":
                    self._take_health(value)
                elif kind == "log":
                    _logger.log(value[0], "%s: %s", self._name, value[1])
                elif kind == "summary":
                    self.summary = value
                else:
                    self.error = value

    def _take_health(self, health: dict[str, Any]) -> None:
        if health["state"] == "starting" or health.get("progress") != self.health.get("progress"):
            self.stalled = 0.0
        if "frames" in health and not self.has_session:
            self.has_session = True
            _logger.info("%s: watching.", self._name)
        self.health = health


class CameraProcess:
    """The supervisor's thread calls ``start``, ``tend`` and ``stop``. The rest is thread-safe."""

    def __init__(self, name: str, options: LiveOptions, threads: int) -> None:
        assert options.folder is not None
        self.name, self.options, self.folder = name, options, options.folder
        self.restarts = 0
        self.has_run = False  # it has given frames
        self.is_done = False  # its file has been played, or it was stopped
        self.summary: dict[str, Any] | None = None  # of the last process that wrote one
        self.error: str | None = None  # with which the last process ended, if it named one
        self._threads = threads
        self._run: _Run | None = None
        self._trouble: str | None = None
        self._wait, self._pause = 0.0, FIRST_RETRY_SECONDS
        self._arming = Arming(options.unattended.schedule, self.folder)
        self._caller = ThreadPoolExecutor(1, "prost-call")

    @property
    def is_due(self) -> bool:
        return self._run is None and self._wait <= 0 and not self.is_done

    @property
    def is_loading(self) -> bool:
        return self._run is not None and self._run.health["state"] == "starting"

    @property
    def has_loaded(self) -> bool:
        """Whether its first process has come that far, or has failed."""
        return self._trouble is not None or not (self.is_due or self.is_loading)

    @property
    def has_session(self) -> bool:
        return (run := self._run) is not None and run.has_session

    @property
    def pid(self) -> int | None:
        return run.process.pid if (run := self._run) else None

    def start(self) -> None:
        try:
            self._run = _Run(self.name, self.options, self._threads)
        except OSError as error:
            self._retry(f"its process cannot be started: {error.strerror}.")

    def tend(self, seconds: float) -> None:
        """Let that much time pass."""
        self._wait -= seconds
        if (run := self._run) is None:
            return
        self.has_run |= run.has_session
        run.age += seconds
        run.silent += seconds
        run.stalled += seconds
        if not run.process.is_alive():
            self._ended(run)
        elif self._hangs(run):
            run.error = run.error or "its process hung, and was killed."
            run.process.kill()

    def stop(self, *, time_is_up: bool) -> None:
        if (run := self._run) is None:
            self.is_done = True
        elif run.ending is None:
            run.ending = run.age
            if self.is_loading:  # it has written nothing yet, and may have long to go
                run.process.kill()
            run.order("end" if time_is_up else "stop")

    def note_deletion(self, record: dict[str, Any]) -> None:
        if (run := self._run) is not None and run.silent < 2:
            run.order(record)

    def health(self) -> dict[str, Any]:
        run = self._run
        health = dict(run.health) if run else {"state": "starting"}
        health.pop("progress", None)
        if self.is_done:
            health["state"] = "ended"
        elif run is not None and run.has_session and run.silent > 3:
            health["state"] = "hung"
        elif self._trouble is not None and health["state"] in ("starting", "connecting"):
            health |= {"state": "restarting", "troubles": [self._trouble]}
        self._arming.refresh()
        more = {"name": self.name, "restarts": self.restarts, "pid": self.pid}
        return {"troubles": [], **health, **more, "arming": self._arming.describe()}

    def arm(self, armed: bool) -> None:
        """Through the folder, so that it also works while the camera is down."""
        with suppress(OSError):  # `choose` warns
            self.folder.mkdir(parents=True, exist_ok=True)
        self._arming.choose(armed, "from the page")

    async def call(self, name: str, *arguments: Any) -> Any:
        """Call a method of the camera's ``CameraControls``."""
        try:
            if (run := self._run) is None or not run.has_session or run.silent > 3:
                raise EOFError
            asking = self._caller.submit(_ask, run.calls, name, arguments)
            answer = await asyncio.wait_for(asyncio.wrap_future(asking), _CALL_SECONDS)
        except (EOFError, OSError):
            raise Unavailable(" ".join(self.health()["troubles"]) or "No frame yet.") from None
        if isinstance(answer, ProstError):
            raise answer
        return answer

    def _hangs(self, run: _Run) -> bool:
        if run.ending is not None and run.age - run.ending > ENDING_SECONDS:
            return True
        if run.health["state"] == "starting":
            return run.silent > STARTING_SECONDS
        reading = self.options.reading
        patience = STALLED_SECONDS + 8 * reading.timeout + (2 / reading.fps if reading.fps else 0)
        return run.silent > SILENT_SECONDS or run.stalled > patience

    def _ended(self, run: _Run) -> None:
        run.reader.join(2)
        self.has_run |= run.has_session
        self.summary, self._run = run.summary or self.summary, None
        # The earlier error stands until a process has got as far as a session.
        self.error = run.error or (None if run.has_session else self.error)
        if run.ending is not None or (run.summary and run.summary["status"] != "interrupted"):
            self.is_done = True
            if run.summary and run.summary["status"] == "damaged":
                self.error = "The input is damaged; the warnings above say where."
            return
        if run.age > _HEALTHY_SECONDS:
            self._pause = FIRST_RETRY_SECONDS
        if run.has_session:
            self._trouble = None
        code = run.process.exitcode or 0
        how = f"was killed by signal {-code}" if code < 0 else f"ended with status {code}"
        self._retry(run.error or f"its process {how}.")

    def _retry(self, cause: str) -> None:
        if cause != self._trouble:
            _logger.warning("%s: %s Starting it again.", self.name, cause)
        self._trouble, self.restarts = cause, self.restarts + 1
        self._wait, self._pause = self._pause, min(2 * self._pause, LAST_RETRY_SECONDS)


def _ask(calls: Connection, name: str, arguments: tuple[Any, ...]) -> Any:
    calls.send((name, arguments))
    return calls.recv()

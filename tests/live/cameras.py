"""Real stream servers, each a process that can be killed, stalled and restarted."""

import pickle
import signal
import subprocess
import sys
import tempfile
import time
from functools import cache
from pathlib import Path

import cv2
import numpy as np

SYSTEM_PYTHON = "/usr/bin/python3"


class NotInstalled(Exception):
    pass


@cache
def pictures(width, height):
    """Two seconds at the usual rate: one empty, one with a square that crosses."""
    texture = np.random.default_rng(0).integers(40, 120, (45, 80, 3), np.uint8)
    background, side, jpegs = cv2.resize(texture, (width, height)), height // 4, []
    for number in range(60):
        image = background.copy()
        if number >= 30:
            left = (number - 30) * (width - side) // 30
            image[side : 2 * side, left : left + side] = 240
        jpegs.append(cv2.imencode(".jpg", image, (cv2.IMWRITE_JPEG_QUALITY, 80))[1].tobytes())
    return jpegs


class Camera:
    def __init__(self, protocol, size=(160, 120), arguments=()):
        self.protocol, self.port, self._arguments = protocol, 0, arguments
        self.start(size)

    def url(self, credentials="", path="/stream"):
        scheme = "rtsp" if self.protocol == "rtsp" else "http"
        return f"{scheme}://{credentials}127.0.0.1:{self.port}{path}"

    def start(self, size=(160, 120)):
        python = SYSTEM_PYTHON if self.protocol == "rtsp" else sys.executable
        if not Path(python).exists():
            raise NotInstalled(f"GStreamer's RTSP server needs {python}")
        script = Path(__file__).with_name(f"{self.protocol}_server.py")
        sized = size if self.protocol == "rtsp" else ()
        command = [python, script, *map(str, (self.port, *sized, *self._arguments))]
        with tempfile.TemporaryFile() as given:  # so that no server waits for OpenCV to load
            pickle.dump(pictures(*size) if self.protocol == "mjpeg" else (), given)
            given.seek(0)
            self._process = subprocess.Popen(
                command, stdin=given, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
            )
        if port := self._process.stdout.readline():
            self.port = int(port)
            return
        cause = self._process.communicate()[1].strip().splitlines()[-1]
        if cause.startswith(("ImportError", "ModuleNotFoundError", "ValueError: Namespace")):
            raise NotInstalled(f"GStreamer's RTSP server is not installed: {cause}")
        raise RuntimeError(cause)

    def kill(self):
        if self._process.poll() is None:
            self._process.kill()
            self._process.communicate()

    def stall(self):
        """Send nothing more, but keep the connections open."""
        self._process.send_signal(signal.SIGSTOP)

    def resume(self):
        self._process.send_signal(signal.SIGCONT)


def wait_for(condition, seconds=60):
    """The first true value of ``condition``. The limit only keeps a failure from hanging."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "the awaited condition never came"
        time.sleep(0.02)
    return value


def wait_for_frames(session, count=5):
    wanted = session.status()["frames"] + count
    wait_for(lambda: session.status()["frames"] >= wanted)

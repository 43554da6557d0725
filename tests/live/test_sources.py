import errno
import itertools
import sys
import threading
import time
from contextlib import closing
from types import SimpleNamespace

import cv2
import numpy as np
import pytest

from prost.errors import InputError
from prost.video import camera as camera_module
from prost.video import realtime
from prost.video.live_inputs import open_live
from prost.video.realtime import FeedError, Picture, Reconnecting
from tests.live.cameras import wait_for

linux = pytest.mark.skipif(sys.platform != "linux", reason="Video4Linux")


class Script:
    """A feed that sends numbered pictures, 30 a second by their stamps, when it is told to."""

    def __init__(self):
        self._wanted, self._sent = threading.Semaphore(1), threading.Semaphore(0)

    def __call__(self):
        for number in itertools.count():
            if not self._wanted.acquire(timeout=30):
                return
            yield Picture(np.full((2, 2), number, np.uint16), number / 30)
            if number:
                self._sent.release()

    def send(self, count):
        self._wanted.release(count)
        for _ in range(count):
            self._sent.acquire()

    def finish(self, source):
        threading.Timer(0.05, self._wanted.release).start()
        source.close()


def test_a_slow_reader_gets_the_newest_frame_and_drops_are_counted():
    script = Script()
    source = Reconnecting("script", script, threading.Event(), None)
    frames = iter(source)
    next(frames)
    for step in range(1, 11):
        script.send(6)
        frame = next(frames)
        assert (frame.index, frame.image[0, 0], source.dropped) == (step, 6 * step, 5 * step)
        assert frame.time == pytest.approx(step / 5)
    assert frame.duration == pytest.approx(1 / 5)
    script.finish(source)


@pytest.mark.parametrize(("rate", "kept"), [(10, 30), (20, 60), (30, 90), (60, 90)])
def test_a_requested_rate_thins_the_frames(rate, kept):
    script = Script()
    source = Reconnecting("script", script, threading.Event(), rate)
    next(iter(source))
    script.send(90)
    assert source.dropped + 1 == kept
    script.finish(source)


def test_retries_back_off_up_to_a_limit(monkeypatch):
    monkeypatch.setattr(realtime, "FIRST_RETRY_SECONDS", 0.005)
    monkeypatch.setattr(realtime, "LAST_RETRY_SECONDS", 0.02)
    attempts = []

    def feed():
        attempts.append(time.monotonic())
        if len(attempts) > 1:
            raise FeedError("down.")
        yield Picture(np.zeros((2, 2), np.uint8), 0)

    with closing(Reconnecting("script", feed, threading.Event(), None)):
        wait_for(lambda: len(attempts) >= 16)  # without the limit, that would take minutes
    assert (np.diff(attempts[:5]) >= [0.005, 0.01, 0.02, 0.02]).all()


class FakeCapture:
    """OpenCV's side of a camera; the tests never touch a real one."""

    delivers = True

    def __init__(self, camera, api):
        self.settings = {cv2.CAP_PROP_FRAME_WIDTH: 64, cv2.CAP_PROP_FRAME_HEIGHT: 48}
        self.released = False
        type(self).last = self

    def set(self, name, value):
        self.settings[name] = value

    def read(self):
        shape = self.settings[cv2.CAP_PROP_FRAME_HEIGHT], self.settings[cv2.CAP_PROP_FRAME_WIDTH]
        return self.delivers, np.zeros((*shape, 3), np.uint8)

    def isOpened(self):
        return True

    def release(self):
        self.released = True


@pytest.fixture
def fake_camera(monkeypatch):
    """What Video4Linux answers about it, or the ``error`` that it raises."""
    device = SimpleNamespace(driver=b"uvcvideo", abilities=1, error=None)

    def ioctl(descriptor, request, buffer):
        if device.error:
            raise OSError(device.error, "fault")
        return (
            device.driver.ljust(88, b"\0") + device.abilities.to_bytes(4, sys.byteorder) + bytes(12)
        )

    files = {"open": lambda *_: -1, "close": lambda _: None, "O_RDWR": 0, "O_NONBLOCK": 0}
    monkeypatch.setattr(camera_module, "os", SimpleNamespace(**files))
    if sys.platform == "linux":
        monkeypatch.setattr("fcntl.ioctl", ioctl)
    monkeypatch.setattr(cv2, "VideoCapture", FakeCapture)
    return device


def test_a_camera_is_asked_for_size_and_rate_and_is_released(fake_camera):
    with closing(open_live("0", threading.Event(), size=(32, 18), rate=15)) as source:
        assert next(iter(source)).image.shape == (18, 32, 3)
    assert FakeCapture.last.settings[cv2.CAP_PROP_FPS] == 15
    wait_for(lambda: FakeCapture.last.released)


def test_a_camera_that_opens_but_is_silent_is_busy(fake_camera, monkeypatch):
    monkeypatch.setattr(FakeCapture, "delivers", False)
    with pytest.raises(InputError, match="camera 0: the camera is busy"):
        open_live("0", threading.Event())


@linux
@pytest.mark.parametrize(("driver", "abilities"), [(b"unicam", 1), (b"ipu6", 0x20000001)])
def test_a_raw_sensor_is_sent_to_libcamera(fake_camera, monkeypatch, driver, abilities):
    fake_camera.driver, fake_camera.abilities = driver, abilities
    monkeypatch.setattr(FakeCapture, "delivers", False)
    with pytest.raises(InputError, match=r"needs libcamera.*rpicam-vid"):
        open_live("0", threading.Event())


def test_on_macos_a_camera_is_first_opened_on_the_main_thread(monkeypatch):
    threads = []

    def capture(*arguments):
        threads.append(threading.current_thread())
        return FakeCapture(*arguments)

    monkeypatch.setattr(cv2, "VideoCapture", capture)
    monkeypatch.setattr(camera_module, "sys", SimpleNamespace(platform="darwin"))
    open_live("0", threading.Event()).close()
    assert threads[0] is threading.main_thread()


@linux
@pytest.mark.parametrize(
    ("number", "cause"),
    [
        (errno.ENOENT, "no such camera"),
        (errno.EACCES, "permission .* denied.*'video'"),
        (errno.EBUSY, "busy"),
        (errno.ENOTTY, "not a camera"),
    ],
)
def test_each_fault_of_a_camera_has_its_message(fake_camera, number, cause):
    fake_camera.error = number
    with pytest.raises(InputError, match=f"camera 3: .*{cause}"):
        open_live("3", threading.Event())

import shutil
import subprocess
import sys
import threading
from contextlib import ExitStack, closing

import cv2
import numpy as np
import pytest

from prost.events.options import Recording
from prost.live.plan import Plan
from prost.live.session import Session
from prost.preview.server import Preview
from prost.subtractor import BackgroundSubtractor
from prost.tracking.observer import warm_up as warm_up_tracking
from prost.video.live_inputs import open_live
from prost.video.sinks import VideoWriter
from tests.live.cameras import Camera, NotInstalled, wait_for_frames
from tests.messages.receivers import Broker, WebServer


@pytest.fixture(scope="session", autouse=True)
def kernels():
    """Compiled once here, so that no test has to wait for them."""
    BackgroundSubtractor().warm_up()
    warm_up_tracking()


@pytest.fixture(autouse=True)
def no_proxy(monkeypatch):
    monkeypatch.setenv("no_proxy", "*")


@pytest.fixture
def cleanup():
    with ExitStack() as stack:
        yield stack


@pytest.fixture
def camera(cleanup):
    def start(protocol="mjpeg", **options):
        try:
            server = Camera(protocol, **options)
        except NotInstalled as reason:
            pytest.skip(str(reason))
        cleanup.callback(server.kill)
        return server

    return start


@pytest.fixture
def hook(cleanup):
    return cleanup.enter_context(closing(WebServer()))


@pytest.fixture
def broker(cleanup, tmp_path):
    pytest.importorskip("paho.mqtt")
    try:
        started = Broker(tmp_path)
    except NotInstalled as reason:
        pytest.skip(str(reason))
    cleanup.callback(started.kill)
    return started


@pytest.fixture
def running(cleanup):
    """Starts a session on a thread. Its ``finish`` stops it and gives the summary."""

    def start(url, timeout=5, settings=None, **plan):
        recording = plan.get("recording", Recording())
        clips = {"packets": recording.clips, "copy": recording.copy}
        source = open_live(url, threading.Event(), timeout=timeout, **clips)
        session = Session(
            source, BackgroundSubtractor(**settings or {}), Plan(shape=source.frame_shape, **plan)
        )
        summaries = []
        thread = threading.Thread(target=lambda: summaries.append(session.run()))
        thread.start()

        def finish():
            source.stop.set()
            thread.join()
            return summaries[0]

        cleanup.callback(finish)
        session.finish = finish
        return session

    return start


@pytest.fixture
def video(tmp_path):
    """1.5 s, with a square in the left half from 0.8 s on."""
    path = tmp_path / "-é 100% [a]:b.mp4"
    background = cv2.resize(
        np.random.default_rng(0).integers(40, 90, (12, 16), np.uint8), (160, 120)
    )
    with VideoWriter(path, 20) as writer:
        for index in range(30):
            image = cv2.cvtColor(background, cv2.COLOR_GRAY2BGR)
            if index >= 16:
                image[40:70, 3 * index - 45 : 3 * index - 15] = (40, 250, 250)
            writer.write(image, index / 20)
    return path


@pytest.fixture
def process(cleanup):
    def start(*arguments, name="live", **options):
        command = [sys.executable, "-m", "prost", name, *map(str, arguments)]
        options = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT} | options
        child = subprocess.Popen(command, text=True, **options)
        cleanup.enter_context(child)
        cleanup.callback(child.kill)
        return child

    return start


@pytest.fixture
def serve(camera, running, cleanup, tmp_path):
    def start(token=None, **plan):
        server = camera()
        url = server.url(path="/stream?<b>bold</b>&pwd=s3cret")
        session = running(url, **{"folder": tmp_path, **plan})
        preview = cleanup.enter_context(closing(Preview("127.0.0.1", 0, token)))
        preview.start(session)
        wait_for_frames(session)
        return server, session, preview.url

    return start


@pytest.fixture
def browser(tmp_path, cleanup):
    webdriver = pytest.importorskip("selenium.webdriver")
    program, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (program and driver):
        pytest.skip("chromium and chromium-driver are not installed")
    options = webdriver.ChromeOptions()
    options.binary_location = program
    for flag in (
        "headless",
        "no-sandbox",  # CI runs as root
        "disable-dev-shm-usage",
        "window-size=1280,900",
        "no-proxy-server",
        "host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    ):
        options.add_argument(f"--{flag}")
    options.add_experimental_option("prefs", {"download.default_directory": str(tmp_path / "got")})
    return cleanup.enter_context(webdriver.Chrome(options, webdriver.ChromeService(driver)))

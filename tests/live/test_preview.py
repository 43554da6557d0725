import json
import socket
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from urllib.parse import urlsplit

import cv2
import numpy as np
import pytest

from prost.errors import ProstError
from prost.preview.server import Preview, token_for
from tests.live.cameras import wait_for, wait_for_frames
from tests.live.runs import JSON, fetch


def test_the_page_shows_and_steers(serve, browser, tmp_path, monkeypatch):
    server, session, url = serve(token="a token&")
    subtractor, rates, resets = session.model.subtractor, [], []
    apply, reset = subtractor.apply, subtractor.reset
    monkeypatch.setattr(subtractor, "reset", lambda: resets.append(reset()))
    monkeypatch.setattr(
        subtractor,
        "apply",
        lambda image, **how: rates.append(how["learningRate"]) or apply(image, **how),
    )
    browser.get(url)

    def element(name):
        return browser.find_element("id", name)

    def pixels(view):
        return browser.execute_script(
            """const image = arguments[0], canvas = document.createElement("canvas");
            if (!image.complete || image.naturalWidth !== 160) return null;
            canvas.getContext("2d").drawImage(image, 0, 0);
            return canvas.toDataURL();""",
            element(view),
        )

    for view in ("input", "overlay", "mask"):
        first = wait_for(lambda view=view: pixels(view))
        wait_for(lambda view=view, first=first: pixels(view) not in (None, first))
    wait_for(lambda: pixels("background"))
    wait_for(lambda: "Motion 1" in element("events").text)
    wait_for(lambda: element("delay").text.endswith("ms") and float(element("rate").text) > 0)
    assert element("source").text.endswith("?<b>bold</b>&pwd=***")
    assert "s3cret" not in browser.page_source

    element("sensitivity").send_keys("\ue014" * 5)  # the right arrow
    wait_for(lambda: subtractor.settings.sensitivity == 0.55)

    element("freeze").click()
    wait_for(lambda: rates[-1] == 0 and element("state").text == "Live, not learning")
    element("freeze").click()
    wait_for(lambda: rates[-1] == -1 and element("state").text == "Live")

    element("reset").click()
    wait_for(lambda: "was reset" in element("events").text)
    assert len(resets) == 1

    element("snapshot").click()
    (download,) = wait_for(lambda: list(tmp_path.glob("got/*.png")))
    kept = tmp_path / "snapshots" / download.name
    wait_for(lambda: download.read_bytes() == kept.read_bytes())
    assert cv2.imread(str(kept)).shape == (240, 320, 3)

    server.kill()
    wait_for(lambda: element("state").text == "Reconnecting")


def test_another_page_can_neither_see_nor_steer(serve, browser, cleanup):
    _, session, url = serve()

    class Blank(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_error(404)

    other = cleanup.enter_context(HTTPServer(("127.0.0.1", 0), Blank))
    threading.Thread(target=other.serve_forever, daemon=True).start()
    cleanup.callback(other.server_close)
    script = """const [url, done] = arguments, image = new Image();
        image.src = url + "input.jpg";
        const post = {method: "POST", body: '{"frozen": true}'};
        Promise.allSettled([
            image.decode(),
            fetch(url + "status"),
            fetch(url + "control", {...post, headers: {"Content-Type": "application/json"}}),
            fetch(url + "control", {...post, mode: "no-cors"}),
        ]).then((all) => done(all.slice(0, 3).map((one) => one.status)));"""
    browser.get(f"http://127.0.0.1:{other.server_port}/")
    assert browser.execute_async_script(script, url) == ["rejected"] * 3
    assert not session.model.frozen
    browser.get(url)  # the same script does work on the page itself
    assert browser.execute_async_script(script, url) == ["fulfilled"] * 3
    assert session.model.frozen


def test_requests_are_checked(serve):
    _, session, url = serve()
    assert json.loads(fetch(url, "/status")[1])["connected"]
    assert fetch(url, "/status", headers={"Host": "camera.example"})[0] == 403
    assert fetch(url, "/input.jpg", headers={"Sec-Fetch-Site": "same-site"})[0] == 403
    assert fetch(url, "/control", '{"frozen": true}', JSON | {"Origin": "null"})[0] == 403
    assert fetch(url, "/control", '{"frozen": true}')[0] == 415
    for body in (
        "",
        "[]",
        '{"sensitivity": 7}',
        '{"sensitivity": NaN}',
        '{"frozen": 1}',
        '{"p": 1}',
    ):
        assert fetch(url, "/control", body, JSON)[0] == 400
    assert (session.model.frozen, session.status()["sensitivity"]) == (False, 0.5)
    mask = cv2.imdecode(np.frombuffer(fetch(url, "/mask.png")[1], np.uint8), cv2.IMREAD_GRAYSCALE)
    assert mask.shape == (120, 160)


def test_a_token_guards_everything_private(serve):
    url = serve(token="right")[2]
    for path in ("/", "/status", "/input.jpg", "/input.png?token=wrong", "/status?token=%C3%A9"):
        assert fetch(url, path)[0] == 401
    assert fetch(url, "/snapshot", "{}", JSON)[0] == 401
    assert fetch(url, "/status", headers={"Authorization": "Bearer right"})[0] == 200


def test_beyond_loopback_there_is_always_a_token():
    for host in ("0.0.0.0", "::", "", "192.0.2.1", "camera.example"):
        assert len(token_for(host, "")) >= 20
    assert [token_for(host, None) for host in ("127.0.0.1", "::1", "localhost")] == [None] * 3


def test_a_viewer_that_never_reads_holds_up_nothing(serve):
    _, session, url = serve()
    with socket.socket() as viewer:
        viewer.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
        viewer.connect(("127.0.0.1", urlsplit(url).port))
        viewer.sendall(b"GET /input.png HTTP/1.1\r\nHost: localhost\r\n\r\n" * 300)
        wait_for_frames(session, 30)
        assert fetch(url, "/overlay.jpg")[0] == 200


def test_a_port_in_use_is_an_error():
    with (
        socket.create_server(("127.0.0.1", 0)) as taken,
        pytest.raises(ProstError, match=r"in use.*--port"),
    ):
        Preview("127.0.0.1", taken.getsockname()[1], None)

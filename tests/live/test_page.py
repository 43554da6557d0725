"""Regions and recent events on the page, with a mouse and on a phone."""

import json
import re
import signal

import numpy as np
import pytest

from prost.events.options import Recording
from prost.events.roi import Roi
from prost.live.regions import Regions
from tests.live.cameras import wait_for, wait_for_frames
from tests.live.runs import JSON, fetch, live, posix, records

CLIPS = Recording(events=True, clips=True, any_motion=True, max_gap=0.2, lead_in=0.5)
TRIANGLE = [[0, 0], [0.5, 0], [0, 0.5]]


class Page:
    """Points are fractions of the input's picture."""

    def __init__(self, browser, url, phone):
        self.browser, self._phone = browser, phone
        if phone:
            screen = {"width": 360, "height": 740, "deviceScaleFactor": 2, "mobile": True}
            browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)
        browser.get(url)
        wait_for(lambda: self("#stage").get_attribute("style") and self("#state").text == "Live")

    def __call__(self, selector):
        return self.browser.find_element("css selector", selector)

    def count(self, selector):
        return len(self.browser.find_elements("css selector", selector))

    def drag(self, *points):
        """With one point, a tap."""
        from selenium.webdriver.common.actions.action_builder import ActionBuilder
        from selenium.webdriver.common.actions.pointer_input import PointerInput

        box = self.browser.execute_script("scrollTo(0, 0); return input.getBoundingClientRect()")
        kind = "touch" if self._phone else "mouse"
        actions = ActionBuilder(self.browser, mouse=PointerInput(kind, kind), duration=20)
        for step, (x, y) in enumerate(points):
            place = box["x"] + x * box["width"], box["y"] + y * box["height"]
            actions.pointer_action.move_to_location(*map(round, place))
            if step == 0:
                actions.pointer_action.pointer_down()
        actions.pointer_action.pointer_up()
        actions.perform()

    def fits(self):
        return self.browser.execute_script(
            "return document.documentElement.scrollWidth <= innerWidth"
        ) and (not self._phone or self.browser.execute_script("return innerWidth") == 360)


@pytest.mark.parametrize("phone", [False, True])
def test_regions_are_drawn_moved_and_removed_and_an_event_plays(serve, browser, tmp_path, phone):
    _, session, url = serve(token="a token&", recording=CLIPS)
    page = Page(browser, url, phone)

    def saved(kind, *polygons):
        def matches():
            path = tmp_path / f"{kind}.json"
            found = json.loads(path.read_text())["polygons"] if path.exists() else [[]]
            return len(found) == len(polygons) and all(
                len(one) == len(other) and np.allclose(one, other, atol=0.02)
                for one, other in zip(found, polygons, strict=True)
            )

        wait_for(matches)

    wait_for(lambda: page.count("#events b"))
    # The square crosses from a quarter to half of the height. This hides it, and stops the list.
    # It also hides the JPEG blocks that the square touches, whose ringing can be in the mask.
    page("#exclude").click()
    page.drag((0, 0.08), (0.5, 0.4), (1.01, 0.6))
    saved("exclude", [[0, 0.08], [1, 0.08], [1, 0.6], [0, 0.6]])
    wait_for_frames(session)
    for _ in range(35):
        wait_for_frames(session, 1)
        assert not session.latest.mask[25:65, 5:155].any()

    wait_for(lambda: "going on" not in page("#events").text)
    assert wait_for(lambda: page("#events img").get_property("naturalWidth")) == 160
    page("#events button:has(b)").click()
    wait_for(lambda: page("video").get_property("currentTime") > 0)
    assert (page("video").get_property("videoWidth"), page.fits()) == (160, True)
    page("#close").click()
    for clip in tmp_path.glob("clips/*"):
        clip.unlink()
    page("#events button:has(b)").click()
    wait_for(lambda: "deleted" in page("#player-note").text)
    page("#close").click()

    page("#roi").click()
    for corner in (0.1, 0.7), (0.5, 0.7), (0.1, 0.9), (0.1, 0.7):
        page.drag(corner)
    saved("roi", [[0.1, 0.7], [0.5, 0.7], [0.1, 0.9]])
    page.drag((0.2, 0.77), (0.3, 0.77), (0.5, 0.82))
    saved("roi", [[0.4, 0.75], [0.8, 0.75], [0.4, 0.95]])
    page.drag((0.8, 0.75), (0.85, 0.7), (0.9, 0.65))
    page.drag((0.65, 0.8), (0.8, 0.9), (0.9, 0.95))  # the middle of an edge
    saved("roi", [[0.4, 0.75], [0.9, 0.65], [0.9, 0.95], [0.4, 0.95]])
    files = [str(tmp_path / "roi.json")], [str(tmp_path / "exclude.json")]
    assert np.array_equal(Roi(*files).mask((120, 160)), session.drawing.regions.mask((120, 160)))

    page = Page(browser, url, phone)
    wait_for(lambda: page.count("polygon") == 2)
    for inside in (0.6, 0.85), (0.5, 0.3):
        page.drag(inside)
        page("#remove").click()
    saved("exclude")
    saved("roi")
    assert Roi(*files).mask((120, 160)).all() and page.fits()
    wait_for(lambda: session.latest.mask.any())


def test_bad_regions_change_nothing(serve):
    _, session, url = serve(folder=None)
    status, answer = fetch(url, "/regions", json.dumps({"roi": [TRIANGLE]}), JSON)
    assert (status, b"not saved" in answer) == (200, True)
    everything = [[0, 0], [1, 0], [1, 1], [0, 1]]
    for polygons in (5, "abc", [[]], [TRIANGLE[:2]], [[[0, 0, 0]] * 3], [everything], [{}], None):
        assert fetch(url, "/regions", json.dumps({"exclude": polygons}), JSON)[0] == 400
    for body in '{"roi": [[[NaN, 0], [1, 1], [0, 1]]]}', '{"other": []}', "[]":
        assert fetch(url, "/regions", body, JSON)[0] == 400
    assert json.loads(fetch(url, "/roi.json")[1]) == {"polygons": [TRIANGLE]}
    assert session.drawing.regions.version == 1


def test_given_polygons_come_back_as_they_were(tmp_path):
    given = Roi(["10,10 300,20 40,100"], ["0.1,0.1 0.3,0.1 0.1,0.4"])  # the first juts out
    regions = Regions(given, (120, 160))
    regions.change({})
    regions.save(tmp_path)
    saved = Roi([str(tmp_path / "roi.json")], [str(tmp_path / "exclude.json")])
    assert np.array_equal(saved.mask((120, 160)), given.mask((120, 160)))


@posix
def test_the_token_guards_events_and_nothing_outside_the_folder_is_sent(serve, tmp_path):
    folder = tmp_path / "out"
    folder.mkdir()
    url = serve(token="right", folder=folder, recording=CLIPS)[2]
    clip = folder / wait_for(lambda: records(folder / "events.jsonl"))[0]["clip"]
    token = {"Authorization": "Bearer right"}
    for path in "/events/1/clip", "/events/1/picture", "/regions", "/roi.json", "/exclude.json":
        assert (fetch(url, path)[0], fetch(url, path, headers=token)[0]) == (401, 200)
    assert fetch(url, "/regions", "{}", JSON)[0] == 401
    part = fetch(url, "/events/1/clip", headers=token | {"Range": "bytes=4-11"})
    assert part == (206, clip.read_bytes()[4:12])

    (tmp_path / "private.mp4").write_text("private")
    (folder / "clips/event000777.mp4").symlink_to(tmp_path / "private.mp4")
    for path in "/events/777/clip", "/events/778/clip", "/../private.mp4", "/events/%2e%2e/clip":
        assert fetch(url, path, headers=token)[0] == 404


@posix
def test_drawn_regions_and_recent_events_outlast_a_restart(video, camera, process, tmp_path):
    options = "-o", tmp_path / "out", "--resume", "--clips", "--any-motion", "--min-length", 0
    assert live(video, *options).exit_code == 0
    source = camera().url()

    def start(*more):
        child = process(source, *options, "--port", 0, *more)
        return child, next(
            found[0] for line in child.stdout if (found := re.search("http.*/$", line))
        )

    child, url = start()
    assert "motion_end" in fetch(url, "/status")[1].decode()
    assert (
        fetch(url, "/events/1/picture")[1]
        == (tmp_path / "out/pictures/event000001.jpg").read_bytes()
    )
    assert fetch(url, "/regions", json.dumps({"exclude": [TRIANGLE]}), JSON)[0] == 200
    child.send_signal(signal.SIGTERM)
    child.wait(60)
    child, url = start()
    assert json.loads(fetch(url, "/regions")[1])["exclude"] == [TRIANGLE]
    child.kill()
    child.wait()
    changed = live(video, *options, "--roi", "0,0 1,0 1,1", "--duration", 0.1)
    assert "drawn regions are not used" in changed.output
    assert live(video, "-o", tmp_path / "out", "--overwrite", "--duration", 0.1).exit_code == 0
    assert (tmp_path / "out/exclude.json").exists()

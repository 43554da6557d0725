"""``prost watch``, with cameras and processes that die."""

import json
import os
import re
import signal
import threading
from contextlib import closing, suppress

import cv2
import numpy as np
import pytest
from click.testing import CliRunner

from prost.cli import main
from prost.cli.site import read_site
from prost.folder_lock import FolderInUse, FolderLock
from prost.live.progress import CHECKPOINT
from prost.preview.server import Preview
from prost.watch import process as camera_process
from prost.watch.budget import DiskBudget
from prost.watch.page import SiteHandlers
from prost.watch.supervisor import Supervisor
from tests.live.cameras import wait_for
from tests.live.runs import JSON, fetch, frame_count, posix, records, summary
from tests.live.test_unattended import aged

TOKEN = {"Authorization": "Bearer right"}
YARD = "Hof & Tür #1"


def site_file(folder, cameras, **defaults):
    path = folder / "cameras.yaml"
    path.write_text(json.dumps({"defaults": defaults, "cameras": cameras}, indent=2))
    return path


@pytest.fixture
def site(camera, hook, cleanup, tmp_path):
    """Two cameras under a supervisor in this process. The second is down."""
    door, yard = camera(), camera()
    yard.kill()
    options = {"clips": True, "any-motion": True, "max-gap": 0.2, "webhook": hook.url()}
    file = site_file(tmp_path, {"door": door.url(), YARD: yard.url()}, **options)
    supervisor, stop = Supervisor(read_site(file, tmp_path / "out").cameras), threading.Event()
    preview = cleanup.enter_context(closing(Preview("127.0.0.1", 0, "right")))
    preview.serve(SiteHandlers(supervisor.cameras).routes())
    thread = threading.Thread(target=supervisor.run, args=(stop,))
    thread.start()
    cleanup.callback(thread.join)
    cleanup.callback(stop.set)
    return yard, preview.url


def health(url, place):
    return json.loads(fetch(url, "/status", headers=TOKEN)[1])["cameras"][place]


@posix
def test_one_that_is_down_or_hangs_is_tried_again_and_delays_no_other(
    site, hook, tmp_path, monkeypatch
):
    yard, url = site

    def told(name):
        return [entry["type"] for entry in hook.taken if entry["camera"] == name]

    wait_for(lambda: "motion_end" in told("door") and told(YARD), 120)
    assert (health(url, 1)["state"], told(YARD)) == ("down", ["source_lost"])
    assert "refused" in health(url, 1)["troubles"][0]
    yard.start()
    wait_for(lambda: told(YARD)[1:3] == ["source_back", "motion_start"])

    for path in "/", "/review", "/review.json?start=0&end=1", "/cameras/door/":
        assert (fetch(url, path)[0], fetch(url, path, headers=TOKEN)[0]) == (401, 200)
    for name in "status", "overlay.jpg", "events/1/clip", "events/1/picture", "roi.json":
        path = f"/cameras/door/{name}"
        assert (fetch(url, path)[0], fetch(url, path, headers=TOKEN)[0]) == (401, 200)
        assert fetch(url, path, headers=TOKEN | {"Sec-Fetch-Site": "cross-site"})[0] == 403
    assert fetch(url, "/cameras/other/status", headers=TOKEN)[0] == 404
    assert fetch(url, "/review.json?start=0&end=nan", headers=TOKEN)[0] == 400
    assert fetch(url, "/cameras/door/control", '{"sensitivity": 7}', TOKEN | JSON)[0] == 400
    assert fetch(url, "/control", '{"armed": false, "camera": "x"}', TOKEN | JSON)[0] == 400

    hung, frames = health(url, 0)["pid"], health(url, 1)["frames"]
    os.kill(hung, signal.SIGSTOP)
    monkeypatch.setattr(camera_process, "SILENT_SECONDS", 3)
    wait_for(lambda: health(url, 0)["restarts"])
    monkeypatch.undo()
    assert fetch(url, "/cameras/door/status", headers=TOKEN)[0] == 503
    assert fetch(url, "/cameras/door/events/1/clip", headers=TOKEN)[0] == 200
    ends = told("door").count("motion_end")
    wait_for(lambda: told("door").count("motion_end") > ends + 1, 120)
    assert health(url, 0)["pid"] != hung
    assert health(url, 1)["frames"] > frames and health(url, 1)["restarts"] == 0
    numbers = [event["event"] for event in records(tmp_path / "out/door/events.jsonl")]
    assert numbers == sorted(set(numbers))


def test_the_pages_on_a_phone(site, browser, tmp_path):
    def find(selector):
        return browser.find_elements("css selector", selector)

    def fits():
        return browser.execute_script("return document.documentElement.scrollWidth") == 360

    screen = {"width": 360, "height": 740, "deviceScaleFactor": 2, "mobile": True}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)
    browser.get(site[1])
    wait_for(lambda: len(records(tmp_path / "out/door/events.jsonl")) >= 2, 120)
    wait_for(lambda: find("#state")[0].text == "1 of 2 live")
    assert [name.text for name in find("article h2")] == ["door", YARD] and fits()
    assert wait_for(lambda: find("article img")[0].get_property("naturalWidth")) == 160
    find("#disarm-all")[0].click()
    for name in "door", YARD:
        wait_for(lambda name=name: records(tmp_path / "out" / name / "log.jsonl", "disarmed"))

    find("h2 a")[0].click()
    wait_for(lambda: find("#state")[0].text == "Disarmed")
    find("#review")[0].click()
    wait_for(lambda: len(find("#found button")) >= 2)
    assert find("#camera")[0].get_property("value") == "door" and find(".track i") and fits()
    find("#play-all")[0].click()
    playing = "return document.querySelector('video')?.src ?? ''"
    wait_for(lambda: "events/2/clip" in browser.execute_script(playing))
    find("#close")[0].click()
    find("#camera option")[2].click()
    wait_for(lambda: find("#message")[0].text == "No events on this day.")


@posix
def test_a_killed_camera_resumes_and_none_outlives_a_killed_command(camera, process, tmp_path):
    file = site_file(tmp_path, {"door": camera().url()}, clips=True, **{"max-gap": 600})
    folder = tmp_path / "out/door"
    child = process(file, "-o", tmp_path / "out", "--port", 0, "--token", "right", name="watch")
    url = next(found[0] for line in child.stdout if (found := re.search("http.*/", line)))
    wait_for(lambda: records(folder / "log.jsonl", "motion_start"), 120)
    os.kill(health(url, 0)["pid"], signal.SIGKILL)
    wait_for(lambda: len(records(folder / "log.jsonl", "motion_start")) == 2, 120)
    child.kill()

    def is_free():
        with suppress(FolderInUse), FolderLock(folder):
            return True

    wait_for(is_free)
    assert "door: its process was killed by signal 9" in child.stdout.read()
    first, second = records(folder / "events.jsonl")
    assert (first["cut_short"], second["event"]) == (True, 2)
    assert frame_count(folder / second["clip"]) > 0 and summary(folder)["status"] == "interrupted"


def test_a_damaged_file_fails_the_command_as_it_does_live(tmp_path):
    (tmp_path / "frames").mkdir()
    for number in 1, 3:
        cv2.imwrite(str(tmp_path / f"frames/{number}.png"), np.zeros((48, 64, 3), np.uint8))
    (tmp_path / "frames/2.png").write_text("damaged")
    words = "watch", site_file(tmp_path, {"door": "frames"}), "-o", tmp_path / "out", "--no-preview"
    result = CliRunner().invoke(main, list(map(str, words)))
    assert (result.exit_code, "door: The input is damaged" in result.output) == (1, True)


def test_one_budget_serves_all_cameras_even_those_that_are_down(tmp_path):
    (tmp_path / "a.mp4").touch()
    cameras = {"a": "a.mp4", "b": "a.mp4", "c": {"source": "a.mp4", "keep-days": 0.5}}
    site = read_site(site_file(tmp_path, cameras, **{"keep-size": "3.5kB"}), tmp_path)
    clips = [aged(tmp_path, f"{n}/clips/event00000{d}.mp4", d) for d, n in enumerate("cabbaab", 1)]
    for name in cameras:
        (tmp_path / name / CHECKPOINT).write_text('{"events": 9}')
    DiskBudget(Supervisor(site.cameras).cameras, site.keep_size).close()
    assert [clip for clip in clips if clip.exists()] == clips[1:4]

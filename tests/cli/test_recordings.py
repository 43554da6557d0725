"""`segment` on recordings as people have them: split, piped, long, and by the folder."""

import csv
import json
import os
import shutil
import signal
import subprocess
from contextlib import ExitStack
from functools import partial
from html.parser import HTMLParser
from pathlib import Path
from unittest.mock import Mock
from urllib.parse import unquote

import cv2
import pytest
from click.testing import CliRunner

from prost import runners
from prost.cli import main
from prost.events.options import Recording
from prost.recordings.batch import Task
from prost.recordings.scan import choose_scan
from prost.settings_files import load_settings
from tests.cli.test_segment import COMMAND, names, posix_only, segment, summary
from tests.evaluation.test_runners import LOOPBACK, started, wait_for
from tests.events.test_tracks import crossing, film
from tests.video.clips import play, write_video

EVENTS = ("--write", "none", "--events", "--look-ahead", "0")


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def visit():
    """Six seconds at 10 frames a second, with a visitor from 2 s to 5 s."""
    return [result.frame for result in film(crossing(2, 3), seconds=6, rate=10)]


def record(name, frames):
    Path(name).parent.mkdir(exist_ok=True)
    return write_video(Path(name), frames, rate=10)


def events(folder="out"):
    return list(map(json.loads, Path(folder, "events.jsonl").read_text().splitlines()))


def assert_is_the_visit(found):
    assert [(event["start"], event["end"]) for event in found] == [pytest.approx((2, 5), abs=0.5)]


def elements(page):
    """Each element's name and attributes."""
    found, parser = [], HTMLParser()
    parser.handle_starttag = lambda name, attributes: found.append((name, dict(attributes)))
    parser.feed(Path(page).read_text("utf-8"))
    return found


def test_a_visit_on_a_cut_is_one_event_and_bad_parts_are_named(visit):
    record("in/part8.mp4", visit[:15])
    record("in/part9.mp4", visit[15:35])
    record("in/part10.mp4", visit[35:])
    record("in/part11.mp4", [frame[:80, :80] for frame in visit[:5]])
    Path("in/part1.mp4").write_text("words")
    errors = segment("in", "--join", "-o", "out", *EVENTS, "--clips", status=1).stderr
    assert "part1.mp4: " in errors and "part11.mp4: its frames are 80x80" in errors
    assert_is_the_visit(events())
    (event,) = events()
    assert Path(event["file"]).name == "part9.mp4"
    assert event["file_time"] == pytest.approx(event["start"] - 1.5)
    assert play(Path("out", event["clip"]))[2] > 5
    assert [file["start"] for file in summary()["files"]] == [0, 1.5, 3.5]
    assert summary()["frames"] == 60


def test_a_start_beyond_a_joined_recording_blames_no_part(visit):
    parts = record("a.mp4", visit[:10]), record("b.mp4", visit[:10])
    errors = segment(*parts, "--join", "-o", "out", "--start", 100, status=1).stderr
    assert "joined from a.mp4 and 1 more: it ends at 2.00 s" in errors


def test_a_span_keeps_the_files_times_and_numbers(visit):
    span = "--start", "0:00:01", "--end", "5.5"
    segment(record("a.mp4", visit), "-o", "out", *EVENTS, "--write", "masks", *span)
    assert_is_the_visit(events())
    assert names("out/masks") == [f"bin{number:06d}.png" for number in range(11, 56)]
    assert [summary()[key] for key in ("start", "end", "duration")] == [1, 5.5, 4.5]
    assert "before --start" in segment("a.mp4", "-o", "new", "--start", "1:00", status=1).stderr


@pytest.mark.parametrize(
    "arguments",
    [
        "a.mp4 --start 1:75",
        "a.mp4 --start -1",
        "a.mp4 --end nan",
        "a.mp4 --start 2 --end 0:02",
        "a.mp4 --copy",
        "a.mp4 --resume --overwrite",
        "a.mp4 -",
        "- --resume",
    ],
)
def test_wrong_usage(arguments):
    segment("-o", "out", *arguments.split(), status=2)
    assert names(".") == []


def test_standard_input(visit):
    command = [*COMMAND, "-", "-o", "out", "--write", "none", "--clips"]
    subprocess.run(command, input=record("a.ts", visit).read_bytes(), check=True, timeout=600)
    assert_is_the_visit(events())
    assert (summary()["frames"], summary()["causal"]) == (60, True)
    failed = subprocess.run([*COMMAND, "-", "-o", "new"], input=b"words", capture_output=True)
    assert (failed.returncode, failed.stderr.count(b"\n")) == (1, 1)
    assert b"standard input" in failed.stderr


@posix_only
def test_a_silent_pipe_can_be_interrupted(visit):
    command = [*COMMAND, "-", "-o", "out", "--write", "masks"]
    with subprocess.Popen(command, stdin=subprocess.PIPE) as process:
        try:
            process.stdin.write(record("a.mkv", visit).read_bytes())
            process.stdin.flush()
            wait_for(Path("out/masks/bin000045.png").exists)
            process.send_signal(signal.SIGTERM)
            assert process.wait(120) == 1
        finally:
            process.kill()
    assert summary()["status"] == "interrupted"


def test_a_scan_of_large_video_keeps_its_coordinates_and_times():
    frames = [cv2.resize(r.frame, (960, 640)) for r in film(crossing(2, 3), seconds=6, rate=20)]
    segment(write_video(Path("a.mp4"), frames, rate=20), "-o", "out", "--write", "none", "--events")
    assert_is_the_visit(events())
    (event,), record = events(), summary()
    assert (event["y"], event["height"]) == pytest.approx((304, 192), abs=25)
    assert event["width"] > 850
    assert (record["width"], record["frames"], record["duration"]) == (960, 120, 6)
    assert record["scan"]["width"] < 480 and record["scan"]["frames"] < 65


@pytest.fixture
def cameras(visit):
    for name, frames in (("east", visit), ("quiet", visit[:10]), ("west", visit)):
        record(f"in/{name}.mp4", frames)


def assert_lists_the_cameras():
    rows = list(csv.DictReader(Path("out/events.csv").read_text().splitlines()))
    assert [Path(row["file"]).name for row in rows] == ["east.mp4", "west.mp4"]
    pictures = [each["src"] for name, each in elements("out/events.html") if name == "img"]
    assert pictures == [row["picture"] for row in rows]
    assert all(Path("out", picture).is_file() for picture in pictures)


def test_one_table_for_all_files_and_resume_redoes_only_what_it_must(cameras, visit):
    segment("in", "-o", "out", *EVENTS)
    assert_lists_the_cameras()
    assert "--overwrite" in segment("in", "-o", "out", *EVENTS, status=1).stderr
    assert_lists_the_cameras()
    Path("out/east/summary.json").unlink()
    record("in/quiet.mp4", visit[:12])
    kept = [
        line
        for line in segment("in", "-o", "out", *EVENTS, "--resume").stdout.splitlines()
        if "Kept" in line
    ]
    assert len(kept) == 1 and "west" in kept[0]
    assert_lists_the_cameras()


RESUME = (*EVENTS, "--clips", "--resume")


def listed():
    return [(event["folder"], Path("out", event["clip"]).is_file()) for event in events()]


def sources(page="out/events.html"):
    links = [each["href"] for tag, each in elements(page) if each.get("class") == "play"]
    return [Path(page).parent.joinpath(link.partition("#")[0]).resolve() for link in links]


@pytest.mark.parametrize("killed", [False, True])
@pytest.mark.parametrize("second", ["in/tue/cam.mp4", "in/mon/cam.mp4"])
def test_resume_keeps_the_results_of_a_namesake_that_is_gone(visit, second, killed):
    Path("in").mkdir()
    first = record("in/mon/cam.mp4", visit)
    segment("in", "-o", "out", *RESUME)
    if killed:
        Path("out/cam/summary.json").unlink()
    first.unlink()
    record(second, visit[:10])
    assert ("has changed" in segment("in", "-o", "out", *RESUME).stderr) == (Path(second) == first)
    assert Path("out/cam/clips/event000001.mp4").is_file()
    assert listed() == ([] if killed else [("cam", True)])
    again = segment("in", "-o", "out", *RESUME)
    assert f"Kept the finished results in {Path('out', Path(second).parent.name)}" in again.stdout
    assert again.stderr == ""


@pytest.mark.parametrize("second", ["b/cam.mp4", "a/cam.mp4"])
def test_resume_refuses_the_one_folder_to_another_recording(visit, second):
    segment(record("a/cam.mp4", visit), "-o", "out", *RESUME)
    errors = segment(record(second, visit[:10]), "-o", "out", *RESUME, status=1).stderr
    assert "holds the results of" in errors
    assert "no such file" in segment("typo.mp4", "-o", "out", *RESUME, status=1).stderr
    assert Path("out", events()[0]["clip"]).is_file()


def test_a_recording_keeps_its_folder_when_a_namesake_arrives(visit):
    Path("in/day2").mkdir(parents=True)
    first = record("in/day1/cam.mp4", visit)
    segment("in", "-o", "out", *RESUME)
    shutil.copy2(first, "in/day2")
    assert segment("in", "-o", "out", *RESUME).stdout.count("Kept") == 1
    assert listed() == [("cam", True), ("day2-cam", True)]
    segment("in", "-o", "out", *EVENTS, "--clips", "--overwrite")
    assert listed() == [("cam", True), ("day2-cam", True)]


@pytest.mark.parametrize("jobs", [1, 2])
def test_resume_refuses_other_options(cameras, jobs):
    segment("in", "-o", "out", *RESUME)
    errors = segment("in", "-o", "out", *EVENTS, "--resume", "--jobs", jobs, status=1).stderr
    assert errors.count("other options: clips.") == 3
    assert listed() == [("east", True), ("west", True)]


def test_resume_replaces_no_model_of_another_run(visit):
    options = record("a.mp4", visit[:10]), *EVENTS, "--save-model", "model.npz", "--resume"
    segment(*options, "-o", "out")
    assert "Kept" in segment(*options, "-o", "out").stdout
    assert "model.npz: exists" in segment(*options, "-o", "new", status=1).stderr


def test_resume_redoes_a_recording_that_has_grown(visit):
    whole = record("in/1.ts", visit).read_bytes()
    Path("in/1.ts").write_bytes(whole[: len(whole) // 376 * 188])
    options = "in", "--join", "-o", "out", *RESUME
    CliRunner().invoke(main, ["segment", *options])  # the cut may count as damage
    assert summary()["frames"] < 60
    Path("in/1.ts").write_bytes(whole)
    assert "made again" in segment(*options).stderr
    record("in/2.ts", visit[:10])
    segment(*options)
    Path("in/1.ts").unlink()
    segment(*options, status=1)
    assert summary()["frames"] == 70


def test_links_hold_from_another_directory_and_after_a_move(visit, monkeypatch, tmp_path):
    video = record("in/cam.mp4", visit).resolve()
    Path("region.json").write_text("[[0, 0], [1, 0], [1, 1], [0, 1]]")
    segment("in", "-o", "out", *EVENTS, "--roi", "region.json")
    monkeypatch.chdir("in")
    result = segment(".", "-o", "../out", *EVENTS, "--roi", "../region.json", "--resume")
    monkeypatch.chdir(tmp_path)
    assert "Kept" in result.stdout and sources() == [video]
    Path("in").rename("old")
    assert "Kept" in segment("old", "-o", "out", *EVENTS, "--roi", "region.json", "--resume").stdout
    assert sources() == sources("out/cam/events.html") == [Path("old/cam.mp4").resolve()]


def test_the_index_follows_folders_that_lose_their_events(cameras):
    segment("in", "-o", "out", *EVENTS, "--clips")
    plain = "--write", "none", "--overwrite", "--end", "0.5"
    segment("in/east.mp4", "in/quiet.mp4", "-o", "out", *plain)
    assert listed() == [("west", True)]
    segment("in", "-o", "out", *plain)
    assert names() == ["east", "quiet", "west"]


def test_an_empty_index_has_its_name_and_all_columns(visit):
    record("in/events.csv.mp4", visit[:3])
    segment("in", "-o", "out", *EVENTS)
    header = Path("out/in-events.csv/events.csv").read_text().strip()
    assert Path("out/events.csv").read_text().strip() == f"{header},folder"
    segment("in", "-o", "plain", "--write", "none")
    assert "Rename it" in segment("in", "-o", "plain", *EVENTS, "--overwrite", status=1).stderr
    assert names("plain/events.csv") == ["summary.json"]


def test_folders_that_the_search_leaves_out_are_named(visit):
    Path("in/notes").mkdir(parents=True)
    Path("deep/1/2/3/4/5").mkdir(parents=True)
    for name in ("in/loose.mp4", "in/monday/a.mp4", "deep/1/2/3/4/5/b.mp4"):
        record(name, visit[:3])
    for _ in range(2):  # its own results are no footage
        warnings = segment("in", "-o", "in/out", "--overwrite").stderr.splitlines()
        assert [line.split(": ")[1] for line in warnings] == [str(Path("in/monday"))]
    assert names("in/out") == ["loose"]
    assert segment("in", "in/monday", "-o", "out", *EVENTS).stderr == ""
    assert f"{Path('deep/1/2/3/4/5')}: left out" in segment("deep", "-o", "new", status=1).stderr


def test_resume_leaves_the_results_of_another_command(cameras):
    Path("out").mkdir()
    Path("out/.prost-outputs").write_text("log.jsonl\n")
    Path("out/log.jsonl").write_text("{}")
    segment("in/quiet.mp4", "-o", "out", "--resume", status=1)
    assert names() == ["log.jsonl"]


def die_once(task):
    """As a worker that is killed half-way."""
    if task.path.stem == "east" and not task.folder.exists():
        task.folder.mkdir()
        (task.folder / "events.csv.partial").touch()
        os._exit(1)
    return Task.__call__(task)


def test_the_video_of_a_process_that_dies_is_run_again(cameras, monkeypatch):
    run = runners.run_in_processes
    monkeypatch.setattr(runners, "usable_cores", lambda: 2)
    monkeypatch.setattr(
        runners,
        "run_in_processes",
        lambda tasks, jobs: run([partial(die_once, task) for task in tasks], jobs),
    )
    Path("in/bad.mp4").write_text("words")
    errors = segment("in", "-o", "out", *EVENTS, "--jobs", 2, status=1).stderr
    assert errors.splitlines()[-2:] == [
        "1 of 4 inputs did not complete:",
        f"  {Path('in/bad.mp4')}: failed",
    ]
    assert_lists_the_cameras()
    assert "bad.mp4: not a video" in Path("out/events.html").read_text("utf-8")


def test_on_a_dask_cluster_with_another_working_directory(cameras, tmp_path, monkeypatch):
    pytest.importorskip("distributed")
    contact = tmp_path / "scheduler.json"
    Path("region.json").write_text("[[0, 0], [1, 0], [1, 1], [0, 1]]")
    with ExitStack() as stack:
        monkeypatch.chdir("in")
        stack.enter_context(
            started("dask", "scheduler", *LOOPBACK, "--port", 0, "--scheduler-file", contact)
        )
        wait_for(lambda: contact.exists() and contact.read_text().endswith("}"))
        address = json.loads(contact.read_text())["address"]
        stack.enter_context(
            started("dask", "worker", address, *LOOPBACK, "--no-nanny", "--nthreads", 1)
        )
        monkeypatch.chdir(tmp_path)
        segment("in", "-o", "out", *EVENTS, "--roi", "region.json", "--scheduler", address)
    assert_lists_the_cameras()


@posix_only
def test_names_on_the_page_stay_text(visit):
    name = '<script src="x">&#?%é'
    segment(record(f"{name}.mp4", visit), record("b.mp4", visit[:3]), "-o", "out", *EVENTS)
    found = elements("out/events.html")
    assert "script" not in {tag for tag, _ in found}
    links = [each.get("href") or each["src"] for tag, each in found if tag in ("a", "img")]
    files = {Path("out", unquote(link.partition("#")[0])) for link in links if link[0] != "#"}
    assert {file.suffix for file in files if file.is_file()} == {".jpg", ".mp4"}


@pytest.mark.parametrize(("changes", "width"), [({}, 384), ({"largest_cell": 4}, None)])
def test_a_scan_keeps_the_models_cells(changes, width):
    source, scene = Mock(frame_shape=(1080, 1920, 3)), Mock(load_model=None, save_model=None)
    scene.recording = Recording(events=True)
    scan = choose_scan(source, load_settings("default", changes), scene)
    assert (scan and scan.width) == width

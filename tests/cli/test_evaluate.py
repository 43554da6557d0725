import csv
import errno
import os
import shutil
import signal
import sys
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest

from prost import runners
from prost.evaluation import task
from prost.evaluation.methods import ProstMethod
from prost.video import read_image
from tests.evaluation.synthetic import (
    HEIGHT,
    SIDE,
    WIDTH,
    counts,
    evaluate,
    make_masks,
    make_video,
    read_scores,
    save,
    square,
)

VIDEOS = ("street/door", "yard/gate", "yard/shed")


@pytest.fixture(autouse=True)
def thread_limits(monkeypatch):
    """The limit is the whole process's, so it would slow every later test."""
    limits = []
    monkeypatch.setattr(task, "limit_threads", limits.append)
    monkeypatch.setattr(task, "thread_limit", lambda: None)
    return limits


@pytest.fixture
def dataset(tmp_path):
    for seed, name in enumerate(VIDEOS):
        make_video(tmp_path / "dataset" / name, seed=seed)
    return tmp_path / "dataset"


@pytest.fixture
def masks(tmp_path):
    for name in VIDEOS:
        make_masks(tmp_path / "masks" / name)
    return tmp_path / "masks"


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.addresses, self.text = [], [], ""
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.addresses += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def csv_rows(out):
    with (out / "scores.csv").open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def redone(out):
    return [row["video"] for row in read_scores(out)["videos"] if not row["resumed"]]


def test_writes_masks_scores_and_a_report(dataset, out, thread_limits):
    result = evaluate(dataset, "-o", out, "--compare", "mog2,knn")
    files = sorted((out / "results" / "yard" / "gate").iterdir())
    assert [file.name for file in files] == [f"bin{number:06d}.png" for number in range(1, 21)]
    assert read_image(files[-1]).shape == (HEIGHT, WIDTH)

    scores = read_scores(out)
    assert scores["causal"] is True
    assert not scores["partial"]
    assert [f"{row['category']}/{row['video']}" for row in scores["videos"]] == list(VIDEOS)
    for row in scores["videos"]:
        assert row["tp"] > 0
        assert row["tp"] + row["fn"] == 10 * SIDE * SIDE
        assert row["model_fps"] >= row["fps"] > 0
    assert [peer["method"] for peer in scores["compare"]] == ["mog2", "knn"]
    assert len(csv_rows(out)) == 3 * (3 + 2 + 1)
    assert set(thread_limits) == {1}

    page = Page(out / "report.html")
    for text in (result.stdout, page.text):
        assert f"{scores['overall']['f_measure']:.4f}" in text
        assert f"{scores['compare'][1]['overall']['f_measure']:.4f}" in text
        assert "Causal" in text
    assert page.tags.count("path") == 9
    assert all(address.startswith(("data:", "#")) for address in page.addresses)
    assert result.stderr == ""


def test_the_written_masks_give_the_same_counts(dataset, out, tmp_path):
    evaluate(dataset, "-o", out)
    evaluate(dataset, "-o", tmp_path / "again", "--masks", out)
    assert list(counts(tmp_path / "again").values()) == list(counts(out).values())
    assert read_scores(tmp_path / "again")["causal"] is None
    assert not (tmp_path / "again" / "results").exists()


def test_masks_do_not_depend_on_later_frames(tmp_path):
    for frames in (15, 30):
        evaluate(make_video(tmp_path / f"{frames}/a/b", frames), "-o", tmp_path / f"out{frames}")
    for number in range(1, 16):
        name = f"results/a/b/bin{number:06d}.png"
        assert (tmp_path / "out15" / name).read_bytes() == (tmp_path / "out30" / name).read_bytes()


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        (["--preset", "thesis"], 11),
        (["--preset", "thesis", "--set", "init_frames=7"], 7),
        ([], None),
    ],
)
def test_only_the_thesis_preset_is_told_the_training_length(dataset, out, options, expected):
    evaluate(dataset, "-o", out, "--video", "gate", *options)
    scores = read_scores(out)
    assert scores["videos"][0]["init_frames"] == (expected or scores["settings"]["init_frames"])


def test_overall_is_the_mean_of_categories_and_undefined_stays_undefined(dataset, masks, out):
    make_masks(masks / "yard/shed", lambda number: 0 * square(number))
    result = evaluate(dataset, "-o", out, "--masks", masks)
    scores = read_scores(out)
    assert [row["f_measure"] for row in scores["categories"]] == [1, 0.5]
    assert scores["overall"]["f_measure"] == 0.75
    assert scores["videos"][2]["precision"] is None
    assert csv_rows(out)[2]["precision"] == ""
    assert "yard/shed: masks has no defined precision" in result.stdout
    assert Page(out / "report.html").tags.count("img") == 9


def test_says_what_it_covered(dataset, masks, out):
    labels = dataset / "yard/gate/groundtruth"
    (labels / "gt000012.png").unlink()
    save(labels / "gt000013.png", np.full((HEIGHT, WIDTH), 170, np.uint8))
    for number in (12, 13):
        (masks / f"yard/gate/bin{number:06d}.png").unlink()
    shutil.rmtree(dataset / "yard/gate/input")
    result = evaluate(dataset, "-o", out, "--masks", masks, "--category", "yard")
    assert "2 of the folder's 3 videos" in result.stdout
    assert "yard/gate: partly labelled, 8 of frames 11 to 20" in result.stdout
    assert counts(out)["masks", "gate"][0] == 8 * SIDE * SIDE


def test_odd_grey_values_are_background_with_a_warning(dataset, masks, out):
    make_masks(masks / "yard/gate", lambda number: square(number) // 255)
    save(dataset / "yard/shed/groundtruth/gt000011.png", square(11) // 2)
    result = evaluate(dataset, "-o", out, "--masks", masks)
    assert counts(out)["masks", "gate"][0] == 0
    assert "such as 1 in bin000011.png" in result.stdout
    assert "such as 127 in gt000011.png" in result.stdout


def shrink(path):
    save(path, square(1)[1:])


def empty(path):
    path.write_bytes(b"")


@pytest.mark.parametrize("damage", [Path.unlink, shrink, empty])
def test_a_bad_mask_is_named(dataset, masks, out, damage):
    damage(masks / "yard/gate/bin000015.png")
    result = evaluate(dataset, "-o", out, "--masks", masks, status=1)
    assert str(masks / "yard/gate/bin000015.png") in result.stderr


@pytest.mark.parametrize(
    ("name", "damage", "message"),
    [
        ("input/in000001.jpg", empty, "in000001.jpg"),
        ("input/in000020.jpg", empty, "in000020.jpg"),
        ("input/in000015.jpg", Path.unlink, "in000015.jpg"),
        ("input/in000015.jpg", shrink, "frame 15"),
        ("groundtruth/gt000015.png", shrink, "gt000015.png"),
        ("groundtruth/gt000015.png", empty, "gt000015.png"),
        ("groundtruth", shutil.rmtree, "groundtruth"),
        ("temporalROI.txt", Path.unlink, "temporalROI.txt"),
        ("ROI.bmp", lambda path: save(path, square(1)), "nothing to score"),
    ],
)
def test_a_broken_video_does_not_stop_the_others(dataset, out, name, damage, message):
    damage(dataset / "yard/gate" / name)
    result = evaluate(dataset, "-o", out, status=1)
    scores = read_scores(out)
    assert [row["video"] for row in scores["videos"]] == ["door", "shed"]
    assert [row["video"] for row in scores["failed"]] == ["gate"]
    assert scores["partial"]
    assert (csv_rows(out)[-1]["videos_scored"], csv_rows(out)[-1]["partial"]) == ("2", "True")
    assert message in result.stderr
    assert len(result.stderr.splitlines()) == 1
    assert "cover 2 of 3 videos" in Page(out / "report.html").text


def test_resume_redoes_only_what_is_missing_or_changed(dataset, out):
    evaluate(dataset, "-o", out, "--resume")
    first = counts(out)
    evaluate(dataset, "-o", out, "--resume", "--compare", "mog2")
    assert redone(out) == []

    (out / "results/yard/gate/bin000003.png").unlink()
    (dataset / "yard/shed/temporalROI.txt").write_text("11 20\n")
    evaluate(dataset, "-o", out, "--resume")
    assert redone(out) == ["gate", "shed"]
    assert counts(out) == first

    result = evaluate(dataset, "-o", out, "--resume", "--set", "seed=1", "--category", "yard")
    assert redone(out) == ["gate", "shed"]
    assert "earlier run, such as street/door" in result.stdout


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_ctrl_c_keeps_what_is_finished(dataset, out, monkeypatch, number):
    score = ProstMethod.score

    def interrupted_at_gate(self, video, tick):
        press = video.name == "gate"
        return score(self, video, (lambda: signal.raise_signal(number)) if press else tick)

    with monkeypatch.context() as patch:
        patch.setattr(ProstMethod, "score", interrupted_at_gate)
        assert "interrupted" in evaluate(dataset, "-o", out, status=1).stdout
    assert list(counts(out)) == [("prost", "door")]
    evaluate(dataset, "-o", out, "--resume")
    assert redone(out) == ["gate", "shed"]


@pytest.mark.parametrize("name", ["bin000007.png", "gate.json", "report.html"])
def test_a_full_disk_is_an_error(dataset, out, monkeypatch, name):
    open_file = Path.open

    def full(path, mode="r", *arguments, **options):
        if "w" in mode and path.name.startswith(name):
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return open_file(path, mode, *arguments, **options)

    monkeypatch.setattr(Path, "open", full)
    result = evaluate(dataset, "-o", out, status=1)
    assert f"{name}: cannot write: No space left" in result.stderr
    assert not (out / "scores.json").exists() or read_scores(out)["partial"]


def test_earlier_results_are_replaced_only_on_request(dataset, out):
    evaluate(dataset, "-o", out)
    (out / "notes.txt").write_text("mine")
    assert "--resume" in evaluate(dataset, "-o", out, status=1).stderr
    evaluate(dataset, "-o", out, "--masks", out / "results", "--overwrite", status=1)
    assert len(list(out.glob("results/*/*/*.png"))) == 60
    evaluate(dataset, "-o", out, "--video", "door", "--overwrite")
    assert len(list(out.glob("results/*/*/*.png"))) == 20
    assert (out / "notes.txt").read_text() == "mine"


@pytest.mark.skipif(os.name != "posix", reason="Windows forbids these names")
@pytest.mark.parametrize(
    "name", ["<script>alert(1)<b>", '=1+1,"x"', "-Straße 100% [a]: 路", "{{ 7 }} $x$ %d *#"]
)
def test_names_stay_text(tmp_path, name):
    root = make_video(tmp_path / name / name / name).parents[1]
    out = root / f"{name} out"  # inside the data set
    evaluate(root, "-o", out)
    assert name in evaluate(root, "-o", out, "--resume", f"--video={name}").stdout
    assert redone(out) == []
    assert read_scores(out)["videos"][0]["video"] == name
    assert csv_rows(out)[0]["video"] == ("'" if name[0] in "=-" else "") + name
    page = Page(out / "report.html")
    assert f"{name}/{name}" in page.text
    assert "script" not in page.tags


@pytest.mark.skipif(sys.platform != "linux", reason="needs names of any bytes")
def test_a_name_with_control_codes_and_stray_bytes(tmp_path, out):
    name = os.fsdecode(b"caf\xe9\x1b[2J")
    result = evaluate(make_video(tmp_path / "yard" / name), "-o", out)
    assert r"caf\udce9\x1b[2J" in result.stdout
    assert read_scores(out)["videos"][0]["video"] == name


def test_jobs_times_threads_fit_the_cores(dataset, out, monkeypatch, thread_limits):
    asked = []
    monkeypatch.setattr("prost.threads.limit_threads", lambda count: None)
    monkeypatch.setattr(runners, "usable_cores", lambda: 4)
    monkeypatch.setattr(
        runners,
        "run_in_processes",
        lambda tasks, jobs: asked.append(jobs) or runners.run_here(tasks),
    )
    evaluate(dataset, "-o", out, "--jobs", 64, "--threads", 2)
    assert (asked, set(thread_limits)) == ([2], {2})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--video", "gates"], "Did you mean 'gate'?"),
        (["--compare", "mog2,vibe"], "vibe"),
        (["--masks", "x", "--preset", "thesis"], "runs no model"),
        (["--resume", "--overwrite"], "give one"),
        (["--jobs", "2", "--scheduler", "x"], "leave out --jobs"),
        (["--scheduler", ""], "--scheduler"),
    ],
)
def test_wrong_usage_writes_nothing(dataset, out, options, message):
    assert message in evaluate(dataset, "-o", out, *options, status=2).stderr
    assert not out.exists()


def test_a_folder_without_videos(tmp_path, out):
    assert "no videos here" in evaluate(tmp_path, "-o", out, status=1).stderr
    assert "cannot read" in evaluate(tmp_path / "absent", "-o", out, status=1).stderr
    assert not out.exists()


def test_the_reference_counts_of_pawcs(shared_data, out):
    evaluate(shared_data / "cdnet" / "baseline", "-o", out, "--masks", shared_data / "pawcs")
    assert counts(out) == {
        ("masks", "highway"): (5194853, 358210, 263136, 86296259),
        ("masks", "office"): (7823510, 224828, 818584, 116313858),
    }

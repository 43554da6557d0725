import shutil
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from prost.errors import InputError, SettingsError
from prost.evaluation.layout import GroundTruth, Video, find_videos, numbered_files, select
from tests.evaluation.synthetic import HEIGHT, WIDTH, make_video, save, square


@pytest.fixture
def video(tmp_path):
    return Video("yard", "gate", make_video(tmp_path / "dataset" / "yard" / "gate"))


@pytest.mark.parametrize("start", ["", "dataset", "dataset/yard", "dataset/yard/gate"])
def test_finds_a_video_from_every_level(video, tmp_path, start):
    assert find_videos(tmp_path / start) == [video]


def test_relative_paths_give_real_names(video, monkeypatch):
    monkeypatch.chdir(video.folder)
    for start in (".", "..", "input/.."):
        assert list(map(str, find_videos(Path(start)))) == ["yard/gate"]


def test_strays_are_ignored_and_links_keep_their_names(video, tmp_path):
    root = tmp_path / "linked"
    (root / "street" / "notes").mkdir(parents=True)
    (root / "__MACOSX" / "street" / "door" / "input").mkdir(parents=True)
    (root / "street" / "Thumbs.db").touch()
    (root / "street" / "door").symlink_to(video.folder)
    (root / "street" / "lost").symlink_to(tmp_path / "nowhere")
    (root / "park").symlink_to(video.folder.parent)
    for name in ("Thumbs.db", "._in000001.jpg", "in000001 - Copy.jpg", "preview.png"):
        (video.folder / "input" / name).touch()
    videos = find_videos(root)
    assert list(map(str, videos)) == ["park/gate", "street/door", "street/lost"]
    assert [frame.index for frame in videos[1].frames()] == list(range(20))


def test_two_data_sets_at_once_are_refused(video, tmp_path):
    shutil.copytree(tmp_path / "dataset", tmp_path / "dataset2")
    with pytest.raises(InputError, match="yard/gate 2 times"):
        find_videos(tmp_path)


def test_filters(tmp_path):
    a, b, c = videos = [Video(*name.split("/"), tmp_path) for name in ("x/a", "x/b", "y/c,d")]
    assert select(videos, ["x"], []) == [a, b]
    assert select(videos, [], ["b,a"]) == [a, b]
    assert select(videos, ["x,y"], ["b", "c,d"]) == [b, c]
    with pytest.raises(SettingsError, match="No video is named 'a'"):
        select(videos, ["y"], ["a"])


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("text", ["11 20", "11 20\r\n", "\n011\t20 \r\n\r\n", "11\xa020\x1a"])
def test_temporal_roi_as_editors_save_it(video, text, encoding):
    (video.folder / "temporalROI.txt").write_bytes(text.encode(encoding))
    assert video.scored_range() == range(11, 21)


@pytest.mark.parametrize(
    "text", ["", "11", "1 2 3", "20 11", "0 5", "-1 5", "1,700", "1 " + "9" * 99]
)
def test_a_bad_temporal_roi_is_named(video, text):
    (video.folder / "temporalROI.txt").write_text(text)
    with pytest.raises(InputError, match=r"temporalROI\.txt.*first and last"):
        video.scored_range()


def test_palette_labels_are_read_by_their_grey_values(video):
    greys = np.array([255, 85, 0, 170, 50], np.uint8)
    indices = np.arange(HEIGHT * WIDTH).reshape(HEIGHT, WIDTH) % 5
    image = Image.frombytes("P", (WIDTH, HEIGHT), indices.astype(np.uint8).tobytes())
    image.putpalette(np.repeat(greys, 3).tolist())
    image.save(video.folder / "groundtruth" / "gt000011.png")
    np.testing.assert_array_equal(GroundTruth(video).labels(11), greys[indices])


def test_the_region_applies_only_at_the_size_of_the_labels(video):
    region = np.full((HEIGHT, WIDTH), 255, np.uint8)
    region[:10] = 0
    save(video.folder / "ROI.bmp", region)
    np.testing.assert_array_equal(GroundTruth(video).labels(11), np.where(region, square(11), 85))
    save(video.folder / "ROI.bmp", region[:, 1:])
    truth = GroundTruth(video)
    np.testing.assert_array_equal(truth.labels(11), square(11))
    assert truth.region_ignored


def test_frames_keep_their_numbers_across_a_gap(video):
    (video.folder / "input" / "in000002.jpg").unlink()
    (video.folder / "input" / "in000003.jpg").rename(video.folder / "input" / "IN3.JPG")
    assert [frame.index for frame in video.frames()] == [0, *range(2, 20)]


def test_two_files_of_one_number_are_refused(video):
    save(video.folder / "groundtruth" / "gt11.bmp", square(11))
    with pytest.raises(InputError, match="same frame number"):
        numbered_files(video.folder / "groundtruth", "gt")

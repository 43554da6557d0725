import json
import signal
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from prost import BackgroundSubtractor, ProstError
from prost.model import saving
from tests.scenes import box, painted, shifted, shoot, texture, walking

FIXTURES = Path(__file__).parents[1] / "fixtures"
# With a knock and a change of light, so that saves fall into every phase of the model.
FRAMES = [
    shifted(frame, 4 * (time > 45), 0) // (2 if time > 80 else 1)
    for time, frame in enumerate(walking(100))
]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("models")


def trained(frames=60, preset="fast"):
    subtractor = BackgroundSubtractor(preset, sensitivity=0.55)
    for frame in FRAMES[:frames]:
        subtractor.apply(frame)
    return subtractor


@pytest.fixture(scope="module")
def good(folder):
    trained().save(folder / "good.npz")
    return folder / "good.npz"


@given(
    st.sampled_from([0, 1, 2, 30, 47, 49, 50, 60, 82, 83, 84]), st.sampled_from(["fast", "thesis"])
)
def test_save_load_and_continue_gives_the_masks_of_an_unbroken_run(folder, frames, preset):
    unbroken = trained(frames, preset)
    unbroken.save(folder / "model")
    resumed = BackgroundSubtractor.load(folder / "model")
    assert resumed.settings == unbroken.settings
    for frame in FRAMES[frames:]:
        np.testing.assert_array_equal(resumed.apply(frame), unbroken.apply(frame))
        assert resumed.scene_changed == unbroken.scene_changed
    np.testing.assert_array_equal(resumed.getBackgroundImage(), unbroken.getBackgroundImage())


def test_a_model_of_format_version_1_opens_whole():
    """It learned a flat ramp, 32x24 pixels, for 40 frames. Never make this file again."""
    subtractor = BackgroundSubtractor.load(FIXTURES / "model-v1.npz")
    ramp = np.dstack([np.add.outer(np.arange(24), 4 * np.arange(32))] * 3).astype(np.uint8) + 50
    assert (subtractor.settings.hold_frames, subtractor.frame_shape) == (1234, (24, 32, 3))
    assert np.abs(subtractor.getBackgroundImage() - ramp.astype(int)).max() <= 1
    ramp[8:16, 8:16] = (0, 0, 255)
    np.testing.assert_array_equal(subtractor.apply(ramp) > 0, ramp[..., 2] == 255)


def test_a_model_of_format_version_2_goes_on_giving_good_masks():
    """It learned `texture(0, 48, 64)` for 200 frames. Never make this file again."""
    subtractor, backdrop = BackgroundSubtractor.load(FIXTURES / "model-v2.npz"), texture(0, 48, 64)
    assert (subtractor.settings.noise_floor, subtractor.settings.hold_seconds) == (0.008, 77)

    def scene(time):
        inside = box(2 * time, 14, 14, 22, (48, 64))
        return painted(backdrop, inside), inside

    for frame, truth in shoot(scene, 20, seed=1):
        mask = subtractor.apply(frame) > 0
        assert 2 * (mask & truth).sum() / (mask.sum() + truth.sum()) > 0.9


def edited(good, edit):
    arrays = dict(np.load(good, allow_pickle=False))
    header = json.loads(arrays["header"].tobytes())
    edit(header, arrays)
    arrays["header"] = np.frombuffer(json.dumps(header).encode(), np.uint8)
    np.savez(path := good.with_name("edited.npz"), **arrays)
    return path


@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        (lambda header, _: header.update(version=3), "version 3 by a newer prost"),
        (lambda header, _: header.update(format="other"), "not a model saved by prost"),
        (lambda header, _: header["settings"].update(rank=99), "rank must be"),
        (lambda header, _: header["model"].update(frame_shape=[16000, 16000]), "mean has shape"),
        (lambda header, _: header["model"].update(age=-1), "out of range"),
        (lambda header, _: header["model"]["clock"].update(interval=-1), "damaged"),
        (lambda _, arrays: arrays.pop("basis"), "basis"),
        (lambda _, arrays: arrays["camera_transform"].fill(0), "camera is out of range"),
        (lambda _, arrays: arrays["probe_pixels"].fill(10**9), "camera is out of range"),
        (lambda _, arrays: arrays["mean"].fill(np.nan), "mean is not finite"),
        (lambda _, arrays: arrays["runs"].fill(10**6), "outside the frame"),
        (lambda _, arrays: arrays.update(turn=arrays["turn"].astype(object)), "type object"),
    ],
)
def test_a_foreign_newer_or_damaged_model_is_refused(good, edit, cause):
    with pytest.raises(ProstError, match=f"edited.npz: .*{cause}"):
        BackgroundSubtractor.load(edited(good, edit))


def test_other_files_are_refused(good, tmp_path, monkeypatch):
    np.savez(tmp_path / "other.npz", x=np.zeros(3))
    with pytest.raises(ProstError, match="not a model saved by prost"):
        BackgroundSubtractor.load(tmp_path / "other.npz")
    with pytest.raises(ProstError, match="cannot read the model"):
        BackgroundSubtractor.load(tmp_path / "missing.npz")
    monkeypatch.setattr(saving, "MAX_BYTES", 1000)
    with pytest.raises(ProstError, match="unpacks to more than"):
        BackgroundSubtractor.load(good)


@given(st.floats(0, 1, exclude_max=True))
def test_a_cut_off_file_is_refused(good, share):
    content = good.read_bytes()
    (path := good.with_name("cut.npz")).write_bytes(content[: int(share * len(content))])
    with pytest.raises(ProstError, match="cut off"):
        BackgroundSubtractor.load(path)


@given(st.integers(0, 17), st.integers(60, 200), st.integers(1, 255))
def test_a_changed_byte_is_refused(good, member, offset, change):
    with zipfile.ZipFile(good) as archive:
        members = archive.infolist()
    member, content = members[member % len(members)], bytearray(good.read_bytes())
    content[member.header_offset + 10 + offset % member.file_size + len(member.filename) + 40] ^= (
        change
    )
    (path := good.with_name("changed.npz")).write_bytes(content)
    with pytest.raises(ProstError, match=r"changed\.npz"):
        BackgroundSubtractor.load(path)


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL")
def test_a_kill_during_a_save_leaves_the_last_good_file(good, tmp_path):
    (path := tmp_path / "door.npz").write_bytes(good.read_bytes())
    program = (
        "import os, sys, prost\n"
        "os.fsync = lambda file: os.kill(os.getpid(), 9)\n"
        "prost.BackgroundSubtractor().save(sys.argv[1])"
    )
    assert subprocess.run([sys.executable, "-c", program, path]).returncode == -signal.SIGKILL
    assert path.read_bytes() == good.read_bytes()

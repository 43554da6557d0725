"""The file of ``prost watch``, as people save and type it."""

import json

import pytest
from click.testing import CliRunner

from prost.cli import main
from prost.cli.site import read_site
from prost.labels.server import VARIABLE

FILE = """\
# The Küche is at the back.
defaults:
  clips: true
  keep-size: 20GB
  mqtt: mqtt://127.0.0.1/home
  on-event: [echo one, "sh -c 'echo ${PROST_CLIP}'"]
cameras:
  Küche:
    source: rtsp://me:${PASSWORD}@127.0.0.1/stream
    max-gap: 2
    schedule: 22:00-06:00
    roi: 0,0 1,0 1,1
    set: sensitivity=0.6
  no:
    source: 0
    clips: false
    keep-size: 1GB
    on-event:
"""


@pytest.fixture
def read(tmp_path, monkeypatch):
    monkeypatch.setenv("PASSWORD", "s3cret/@#")

    def read_text(text, encoding="utf-8"):
        (tmp_path / "cameras.yaml").write_bytes(text.encode(encoding))
        return read_site(tmp_path / "cameras.yaml", tmp_path / "out")

    return read_text


def test_each_camera_gets_the_options_of_live(read, tmp_path):
    pytest.importorskip("paho.mqtt")
    site = read(FILE)
    kitchen, other = site.cameras["Küche"], site.cameras["no"]
    assert kitchen.source == "rtsp://me:s3cret%2F%40%23@127.0.0.1/stream"
    assert (kitchen.folder, kitchen.unattended.resume) == (tmp_path / "out/Küche", True)
    assert (kitchen.scene.recording.clips, kitchen.scene.recording.max_gap) == (True, 2)
    assert kitchen.unattended.commands == ("echo one", "sh -c 'echo ${PROST_CLIP}'")
    assert kitchen.model.settings().sensitivity == 0.6
    assert (other.source, other.scene.recording.clips, other.unattended.commands) == (
        "0",
        False,
        (),
    )
    sizes = site.keep_size, kitchen.unattended.keep_size, other.unattended.keep_size
    assert sizes == (20 * 10**9, None, 10**9)
    assert (other.unattended.mqtt, site.secret_variables) == (
        "mqtt://127.0.0.1/home/no",
        {"PASSWORD"},
    )


PLAIN = FILE.replace("  mqtt: mqtt://127.0.0.1/home\n", "")


@pytest.mark.parametrize(
    ("old", "new", "encoding"),
    [
        ("\n", "\r\n", "utf-8-sig"),
        ("\n", " \r\n", "utf-16"),
        ("\n", "\r", "cp1252"),
        ("  ", "\t", "utf-8"),
        ("    ", "\t\t", "utf-8"),
        (" ", "\xa0", "utf-8"),
        ("max-gap: 2", "--Max_gap:2", "utf-8"),
        ("true", "Yes  # for now", "utf-8"),
        ("22:00-06:00", "\u201c10 pm \u2013 6 am\u201d", "utf-8"),
        ("0,0 1,0 1,1", "[[0, 0], [1, 0], [1, 1]]", "utf-8"),
        ("sensitivity=0.6", "{sensitivity: 0.6}", "utf-8"),
        ("    max-gap: 2", "    <<: {max-gap: 2, roi: none.png}", "utf-8"),
        ("# The", "---\n# The", "utf-8"),
    ],
)
def test_other_spellings_mean_the_same(read, old, new, encoding):
    assert read(PLAIN.replace(old, new), encoding) == read(PLAIN)


def test_short_forms_and_files_beside_the_file(read, tmp_path):
    (tmp_path / "a.mp4").touch()
    for text in "cameras:\n  a: a.mp4", "cameras:\n- name: a\n  source: a.mp4":
        assert read(text).cameras["a"].source == str(tmp_path / "a.mp4")


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        ("    clip: true", "Did you mean 'clips'"),
        ("    clips: maybe", "true or false"),
        ("    fps: fast", "--fps"),
        ("    fps: [1, 2]", "one value"),
        ("    keep-size: 20", "with its unit"),
        ("    source: 1", "second time"),
        ("    copy: true", "Add --clips"),
        ("    write: overlay", "cannot continue"),
        ("    port: 80", "command line"),
        ("    overwrite: true", "always resumes"),
        ("    schedule: mon 25:00-3:00", "cannot read"),
        ("    webhook: 127.0.0.1/s3cret", "not a valid address"),
        ("    size: rtsp://me:s3cret@127.0.0.1/", "WIDTHxHEIGHT"),
        ("    on-event: no-such-program", "not a program"),
        ("    roi: 1,2", "--roi"),
        ("    set: sensitivty=1", "sensitivity"),
        ("    preset: quick", "Unknown preset"),
        ("    load-model: none.npz", "none.npz"),
        ("    record-from: ${UNSET_VARIABLE}", "UNSET_VARIABLE is not set"),
        ("    name: !secret door", "${NAME}"),
        ("    name: 'door\n    fps: 5", "not valid YAML"),
        ("   fps: 5", "not valid YAML"),
        ("  fps: 5", "indent fps"),
        ("fps: 5", "indent fps"),
        ("  yard:\n    fps: 5", "no source"),
        ("  yard: rtps://me:s3cret@127.0.0.1/", "an address starts with"),
        ("  yard: rtsp://me:s3cret/@127.0.0.1/", "%2F"),
        ("  yard: 127.0.0.1/stream", "no such file"),
        ("  yard: '-'", "standard input"),
        ("  Door: a.mp4", "taken, in line 2"),
        ("  ../yard: a.mp4", "folder"),
    ],
)
def test_a_mistake_is_named_with_its_line_before_anything_starts(tmp_path, lines, cause):
    file = tmp_path / "cameras.yaml"
    (tmp_path / "a.mp4").touch()
    file.write_text(f"cameras:\n  door:\n    source: a.mp4\n{lines}\n")
    words = "watch", file, "-o", tmp_path / "out", "--no-preview", "--duration", 0.1
    result = CliRunner().invoke(main, list(map(str, words)))
    assert (result.exit_code, "cameras.yaml, line 4: " in result.output) == (2, True), result.output
    assert cause in result.output and "s3cret" not in result.output
    assert not (tmp_path / "out").exists()


def test_an_unknown_label_is_named_beside_a_password_from_the_environment(tmp_path, monkeypatch):
    monkeypatch.setenv("PASSWORD", "s3cret")
    monkeypatch.setenv(VARIABLE, json.dumps({"served": ["", "", ["person"]]}))
    file = tmp_path / "cameras.yaml"
    camera = "source: 'rtsp://me:${PASSWORD}@127.0.0.1:9/', label: true, label-model: served"
    file.write_text(f"cameras:\n  door: {{{camera}, only: persn}}")
    result = CliRunner().invoke(main, ["watch", str(file), "-o", str(tmp_path), "--no-preview"])
    assert (result.exit_code, "line 2: The detector knows no" in result.output) == (2, True)


def test_one_cameras_second_stream_in_the_environment_is_not_that_of_all(read, monkeypatch):
    monkeypatch.setenv("PROST_RECORD_FROM", "rtsp://127.0.0.1:9/")
    door = read("cameras:\n  door: 0").cameras["door"]
    assert (door.reading.record_from, door.scene.recording.clips) == (None, False)

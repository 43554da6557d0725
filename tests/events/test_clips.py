"""Clips from real files: sound in step with the picture, copied or encoded."""

import json
import threading
from datetime import UTC, datetime
from fractions import Fraction

import av
import numpy as np
import pytest

from prost.events.options import Recording
from prost.events.recorder import SceneRecorder
from prost.events.stage import TrackingStage
from prost.events.store import Store
from prost.live.recorder import Live, LiveRecorder
from prost.live.store import LiveStore
from prost.video import open_source
from prost.video.frames import Result
from prost.video.joined import Joined
from prost.video.pyav import CAN_COPY
from prost.video.source import Reading

RATE = 10


def write_flashes(path, flashes, *, seconds=8, codec="libx264", sound="aac", hertz=16000, **more):
    """Dark and silent, but for a white frame and a beep at each of ``flashes``."""
    clock, options = more.get("clock", 0), {"g": "10", "sc_threshold": "0", **more.get("x264", {})}
    with av.open(str(path), "w") as file:
        video = file.add_stream(codec, rate=RATE, options=options if codec == "libx264" else {})
        context = video.codec_context
        context.width, context.height, context.thread_count = 64, 48, 1
        context.pix_fmt = "yuvj420p" if codec == "mjpeg" else "yuv420p"
        audio = file.add_stream(sound, rate=hertz) if sound else None
        if audio is not None:
            audio.codec_context.layout, audio.codec_context.bit_rate = "mono", 32_000
        for index in range(seconds * RATE):
            flash = round(index / RATE, 3) in flashes
            image = np.full((48, 64, 3), 250 if flash else index, np.uint8)
            frame = av.VideoFrame.from_ndarray(image, "bgr24")
            frame.pts, frame.time_base = index + clock * RATE, Fraction(1, RATE)
            file.mux(video.encode(frame))
            if audio is not None:
                wave = np.sin(np.arange(hertz // RATE) * 2 * np.pi * 1000 / hertz) * 20000 * flash
                samples = av.AudioFrame.from_ndarray(wave.astype(np.int16)[None], "s16", "mono")
                samples.sample_rate, samples.time_base = hertz, Fraction(1, hertz)
                samples.pts = frame.pts * hertz // RATE
                file.mux(audio.encode(samples))
        for stream in file.streams:
            file.mux(stream.encode())
    return path


def cut(source, folder, during, **options):
    """The clip of an event ``during`` two times."""
    if options.get("copy") and not CAN_COPY:
        pytest.skip("copying needs a newer PyAV")
    recording = Recording(events=True, clips=True, any_motion=True, lead_in=1, **options)
    stage, recorder = TrackingStage(recording), SceneRecorder(Store(folder), RATE, recording)
    with source:
        for frame in source:
            mask = np.zeros((48, 64), np.uint8)
            mask[:9, :9] = 255 * (during[0] <= round(frame.time, 3) < during[1])
            timing = frame.index, frame.time, frame.duration
            recorder.write(stage.update(Result(*timing, frame.image, mask, packets=frame.packets)))
    recorder.close()
    return folder / json.loads((folder / "events.jsonl").read_text())["clip"]


def seen_and_heard(clip):
    """When the flashes and the beeps begin, and the lengths of video and sound."""
    with av.open(str(clip)) as file:
        frames = [(f.time, f.to_ndarray(format="gray").mean()) for f in file.decode(video=0)]
    with av.open(str(clip)) as file:
        parts = list(file.decode(audio=0)) if file.streams.audio else []
        times = [part.time + np.arange(part.samples) / part.sample_rate for part in parts]
        loud = [at[abs(p.to_ndarray()[0]) > 0.3] for at, p in zip(times, parts, strict=True)]
    beeps = np.concatenate([[-9], *loud])
    flashes = [time for time, level in frames if level > 200]
    end = times[-1][-1] if parts else None
    return flashes, beeps[1:][np.diff(beeps) > 0.3].tolist(), frames[-1][0] + 1 / RATE, end


def packets(path):
    with av.open(str(path)) as file:
        return [bytes(packet) for packet in file.demux(video=0) if packet.size]


@pytest.mark.parametrize("copy", [False, True], ids=["encoded", "copied"])
@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("a.mp4", {}),
        ("a.ts", {"clock": 500, "hertz": 48000}),
        ("a.mov", {"sound": "pcm_alaw", "hertz": 8000}),
        ("a.avi", {"sound": "pcm_s16le", "codec": "mjpeg", "hertz": 96000}),
    ],
)
def test_sound_is_in_step(tmp_path, name, kind, copy):
    path = write_flashes(tmp_path / name, (3.5, 5.2), **kind)
    clip = cut(open_source(path, reading=Reading(packets=True)), tmp_path, (3.5, 4.5), copy=copy)
    flashes, beeps, length, sound_length = seen_and_heard(clip)
    lead_in = 1.5 if copy and "codec" not in kind else 1  # back to a key frame
    assert flashes == pytest.approx([lead_in, lead_in + 1.7], abs=0.002)
    assert beeps == pytest.approx(flashes, abs=0.03)
    assert sound_length == pytest.approx(length, abs=0.35)


def test_a_copy_has_the_files_own_packets(tmp_path):
    path = write_flashes(tmp_path / "a.mp4", ())
    source = open_source(path, reading=Reading(start=3.3, packets=True))
    copied = packets(cut(source, tmp_path, (3.5, 4.5), copy=True))
    assert copied == packets(path)[30 : 30 + len(copied)]
    assert len(copied) >= 22


def test_a_bare_stream_is_copied_in_the_order_of_showing(tmp_path):
    path = write_flashes(tmp_path / "a.h264", (), sound=None)
    clip = cut(open_source(path, RATE, Reading(packets=True)), tmp_path, (3, 8), copy=True)
    with av.open(str(clip)) as file:
        shown = [(f.time, f.to_ndarray(format="bgr24").mean()) for f in file.decode(video=0)]
    assert [time for time, _ in shown] == pytest.approx(np.arange(60) / RATE)
    assert [level for _, level in shown] == pytest.approx(range(20, 80), abs=5)


@pytest.mark.parametrize("copy", [False, True], ids=["encoded", "copied"])
def test_a_clip_crosses_a_cut(tmp_path, copy):
    paths = [write_flashes(tmp_path / f"{n}.mp4", (at,), seconds=4) for n, at in enumerate((3, 1))]
    clip = cut(Joined(paths, None, Reading(packets=True)), tmp_path, (3, 5), copy=copy)
    flashes, beeps, *_ = seen_and_heard(clip)
    assert flashes == pytest.approx([1, 3], abs=0.002)
    assert beeps == pytest.approx(flashes, abs=0.04)


def test_a_copy_goes_on_in_another_file_when_the_encoding_changes(tmp_path):
    first = write_flashes(tmp_path / "1.mp4", (3,), seconds=4)
    second = write_flashes(tmp_path / "2.mp4", (1,), seconds=4, x264={"refs": "1"})
    clip = cut(Joined([first, second], None, Reading(packets=True)), tmp_path, (3, 5), copy=True)
    for part in (clip, clip.with_name("event000001-2.mp4")):
        assert seen_and_heard(part)[0] == pytest.approx([1])


def test_what_cannot_be_copied_is_encoded(tmp_path, caplog):
    path = write_flashes(tmp_path / "a.y4m", (3,), codec="rawvideo", sound=None)
    clip = cut(open_source(path, reading=Reading(packets=True)), tmp_path, (3, 4), copy=True)
    assert seen_and_heard(clip)[:2] == ([1], [])
    assert "cannot be copied" in caplog.text


def live_run(store, recording, **hooks):
    stage = TrackingStage(recording)
    live = Live(clock=lambda time: datetime.now(UTC), newest=lambda: stage.last_index, **hooks)
    return stage, LiveRecorder(store, RATE, recording, live)


def test_a_live_clip_that_falls_behind_loses_pictures_and_no_sound(tmp_path):
    path = write_flashes(tmp_path / "a.mp4", (3.2, 5.8))
    recording = Recording(events=True, clips=True, any_motion=True, lead_in=1)
    stage, recorder = live_run(LiveStore(tmp_path, print), recording)
    with open_source(path, reading=Reading(packets=True)) as source:
        frames = list(source)
    for first in range(0, len(frames), 10):  # a second's frames wait each time
        results = []
        for frame in frames[first : first + 10]:
            mask = np.zeros((48, 64), np.uint8)
            mask[:9, :9] = 255 * (frame.index >= 27)
            timing = frame.index, frame.time, frame.duration
            results.append(Result(*timing, frame.image, mask, packets=frame.packets))
        for result in list(map(stage.update, results)):
            recorder.write(result)
    recorder.close()
    flashes, beeps, *_ = seen_and_heard(tmp_path / "clips" / "event000001.mp4")
    assert flashes == pytest.approx([4.1], abs=0.002)
    assert beeps == pytest.approx([1.5, 4.1], abs=0.03)


def test_a_lost_source_ends_the_event_after_the_frames_that_wait():
    told, mask = [], np.zeros((48, 64), np.uint8)
    mask[:9, :9] = 255
    recording = Recording(events=True, any_motion=True)
    stage, recorder = live_run(None, recording, notify=lambda kind, _: told.append(kind))
    waiting = [stage.update(Result(n, n / RATE, 1 / RATE, mask, mask)) for n in range(20)]
    writer = threading.Timer(0.1, lambda: list(map(recorder.write, waiting)))
    writer.start()
    stage.interrupt(2.1)
    recorder.interrupt()
    writer.join()
    recorder.write(stage.update(Result(20, 2.0, 1 / RATE, mask, mask)))  # it was still in the model
    recorder.close()
    assert told == ["motion_start", "motion_end"]

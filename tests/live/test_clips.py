"""Sound and --copy, from real senders."""

import shutil
import subprocess
from contextlib import closing, suppress
from itertools import dropwhile

import av
import numpy as np
import pytest

import prost
from prost.events.options import Recording
from prost.video.copying import CopyWriter
from prost.video.packets import PacketTap
from prost.video.pyav import CAN_COPY, open_input
from prost.video.streams.carrying import Lag
from prost.video.streams.pacing import Pacer
from tests.live.cameras import wait_for, wait_for_frames
from tests.live.runs import frame_count, live, records
from tests.streams.servers import FFMPEG

RATE = 25
OPTIONS = "--clips", "--any-motion", "--min-length", 0, "--max-gap", 60, "--lead-in", 1


@pytest.fixture(scope="module")
def flash(tmp_path_factory):
    """2.6 s with B-frames. From 1.6 s on there is a white square, and a tone."""
    if not shutil.which("ffmpeg"):
        pytest.skip("ffmpeg is not installed")
    path = tmp_path_factory.mktemp("flash") / "flash.mp4"
    picture = f"color=0x404040:160x120:{RATE},drawbox=20:20:50:50:white:fill:enable='gte(t,1.6)'"
    sound = "aevalsrc='gte(t,1.6)*sin(3000*t)/2':s=16000"
    inputs = "-f", "lavfi", "-i", picture, "-f", "lavfi", "-i", sound
    codecs = "-t 2.6 -pix_fmt yuv420p -c:v libx264 -g 10 -bf 2 -b_strategy 0 -sc_threshold 0"
    subprocess.run([*FFMPEG, *inputs, *codecs.split(), path], check=True)
    return path


def pictures(path):
    with av.open(path) as video:
        return [(frame.time, frame.to_ndarray(format="gray")) for frame in video.decode(video=0)]


def tone_begins(path):
    with av.open(path) as video:
        for frame in video.decode(audio=0):
            if (loud := np.abs(frame.to_ndarray()[0]) > 0.2).any():
                return frame.time + loud.argmax() / frame.sample_rate


@pytest.mark.parametrize("copy", [False, True])
@pytest.mark.parametrize("way", ["file", "pipe"])
def test_the_tone_stays_with_the_flash(flash, process, cleanup, tmp_path, way, copy):
    if copy and not CAN_COPY:
        pytest.skip("copying needs a newer PyAV")
    # A resumed run has a timeline of its own, which the sound must follow.
    assert live(flash, "-o", tmp_path, "--duration", 0.01).exit_code == 0
    options = "-o", tmp_path, "--resume", *OPTIONS, *["--copy", "--fps", 5] * copy
    if way == "file":
        assert live(flash, *options).exit_code == 0
    else:
        command = [*FFMPEG, "-i", flash, "-c", "copy", "-f", "mpegts", "-"]
        sender = cleanup.enter_context(subprocess.Popen(command, stdout=subprocess.PIPE))
        child = process("-", "--no-preview", *options, stdin=sender.stdout)
        assert child.wait(120) == 0, child.stdout.read()
    clip = tmp_path / records(tmp_path / "events.jsonl")[0]["clip"]
    shown = pictures(clip)
    first = next(place for place, (_, image) in enumerate(shown) if image[45, 45] > 200)
    # Frames may have been dropped, so the flash came between this one and the one before, if any.
    assert shown[max(first - 1, 0)][0] - 0.1 < tone_begins(clip) < shown[first][0] + 0.1
    if copy:
        assert np.allclose(np.diff([time for time, _ in shown[: first + 5]]), 1 / RATE, atol=0.002)
        originals = pictures(flash)[40 - first :]
        assert all(
            np.array_equal(a[1], b[1]) for a, b in zip(shown[: first + 5], originals, strict=False)
        )


@pytest.mark.parametrize(
    ("protocol", "copy", "codecs"),
    [("rtsp", False, ["h264", "aac"]), ("rtsp", True, ["h264", "aac"]), ("mjpeg", True, ["mjpeg"])],
)
def test_a_cameras_clips_before_and_after_a_reconnection(
    camera, running, tmp_path, protocol, copy, codecs
):
    if copy and not CAN_COPY:
        pytest.skip("copying needs a newer PyAV")
    server = camera(protocol, arguments=["--sound"] * (protocol == "rtsp"))
    recording = Recording(events=True, clips=True, copy=copy, any_motion=True, max_gap=600)
    # A ball on black is all that the picture has, and can be taken for a change of scene.
    steady = {"camera": "fixed", "scene_changes": False}
    session = running(server.url(), folder=tmp_path, recording=recording, settings=steady)
    for count in 1, 2:
        wait_for(lambda count=count: len(records(tmp_path / "log.jsonl", "motion_start")) >= count)
        wait_for_frames(session, 30)
        server.kill()
        wait_for(lambda: not session.status()["connected"])
        server.start()
    session.finish()
    for event in records(tmp_path / "events.jsonl")[:2]:
        with av.open(tmp_path / event["clip"]) as clip:
            assert [stream.codec_context.name for stream in clip.streams] == codecs
        shown = pictures(tmp_path / event["clip"])
        # On a busy machine, an encoded clip leaves out pictures and keeps its length.
        assert shown[-1][0] > 20 / 30 and (len(shown) > 20 or not copy)
        assert protocol != "rtsp" or tone_begins(tmp_path / event["clip"]) is not None


@pytest.mark.parametrize("steady", [False, True])
def test_the_lag_ignores_bursts_and_follows_a_jump(steady):
    lag, jitter = Lag(steady=steady), np.random.default_rng(0).uniform(0, 0.2, 2000)
    lags = []
    for frame in range(2000):
        sent = frame / RATE
        stalled = 23 if 20 < sent < 23 else 0
        arrived = 100 + max(sent + jitter[frame] * (frame % 3 > 0), 2, stalled)
        lag.update(sent - 1000 * (sent >= 40), arrived)
        lags.append(lag.seconds if lag.settled else np.nan)
    assert np.allclose(lags[75:1000], 100, atol=0.01)
    assert np.allclose(lags[1005:], 1100, atol=0.2)


def test_the_sound_waits_with_a_paced_picture_that_was_held_up():
    lag, pacer = Lag(steady=False, paced=True), Pacer(0.1)
    for frame in range(50):
        due = pacer.frame_due(frame / RATE, 100 + 1.2 * (frame >= 10))
        lag.update(frame / RATE, due)
        assert frame / RATE + lag.seconds == pytest.approx(due)
    assert lag.seconds == pytest.approx(100.8)


@pytest.mark.skipif(not CAN_COPY, reason="copying needs a newer PyAV")
def test_a_stream_joined_long_before_a_key_frame_is_copied(flash, tmp_path):
    late = tmp_path / "late.ts"
    leave_out_the_first = "-bsf:v", "h264_mp4toannexb,noise=drop=eq(n\\,0)"
    subprocess.run([*FFMPEG, "-i", flash, "-c", "copy", *leave_out_the_first, late], check=True)
    with open_input(late, container_options={"analyzeduration": "1", "probesize": "32"}) as stream:
        video = stream.streams.video[0]
        assert video.codec_context.width == 0
        tap, packets = PacketTap(stream, video), []
        for packet in stream.demux(video):
            tap.add(packet)
            with suppress(av.FFmpegError):
                for frame in packet.decode():
                    packets += tap.take(frame.pts, frame.time, frame.time, 1 / RATE)
    packets = list(dropwhile(lambda packet: not packet.is_key, packets))
    with closing(CopyWriter(tmp_path / "clip", packets[0])) as writer:
        for packet in packets:
            writer.write(packet)
    assert frame_count(writer.path) == len(packets) == 55


def test_a_program_can_track_a_stream(camera):
    results = list(prost.segment(camera().url(), tracks=True, end=4.5))
    assert 4 < results[-1].time < 4.5
    assert any(each.track for result in results for each in result.objects)
    kinds = [event.kind for result in results for event in result.events]
    assert kinds and kinds == ["start", "end"] * (len(kinds) // 2)

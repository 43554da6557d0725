"""Arming by a schedule, from the page and over MQTT; a lost view; clips from a second stream."""

import json
import shutil
import subprocess
from datetime import datetime, timedelta
from itertools import pairwise

import av
import pytest

from prost.errors import SettingsError
from prost.events.options import Recording
from prost.live import arming, view
from prost.live.arming import Arming
from prost.live.schedule import Schedule
from prost.messages.mqtt import Mqtt
from prost.messages.webhook import Webhook
from prost.video.pyav import CAN_COPY
from prost.video.sinks import VideoWriter
from tests.live.cameras import wait_for, wait_for_frames
from tests.live.runs import JSON, fetch, frame_count, live, records, rows
from tests.live.test_clips import pictures, tone_begins
from tests.live.test_view import FLAT, NOISE, SCENE
from tests.messages.receivers import free_port
from tests.streams.servers import FFMPEG

MONDAY = datetime(2024, 5, 6)


def armed_hours(*texts):
    schedule = Schedule.parse(texts)
    return {hour for hour in range(168) if schedule.is_armed(MONDAY + timedelta(hours=hour))}


def test_a_schedule_names_the_hours_of_the_week():
    nights = {24 * day + hour for day in range(5) for hour in range(18, 32)}
    for texts in (
        ["mon-fri 18:00-08:00", "sat,sun"],
        ["Weekdays 6pm to 8am; weekends"],
        ["Monday - Friday: 18.00\u201308.00, Sat Sun 0:00-24:00"],
    ):
        assert armed_hours(*texts) == nights | set(range(120, 168))
    assert armed_hours("sun 23-2, 12am-1am") == {167, 0, 1, 144}
    assert armed_hours("sat-mon 9-10") == {129, 153, 9}
    assert len(armed_hours()) == 168 and len(armed_hours("22:00-06:00")) == 56
    for text in "", "m", "mon 8", "mon 8-25", "13pm-2", "8:60-9", "8-9 mon", "always", "8-9-10":
        with pytest.raises(SettingsError, match="cannot read"):
            Schedule.parse([text])


def test_a_choice_outlasts_a_restart_and_holds_until_the_schedule_changes(tmp_path, monkeypatch):
    class Clock(datetime):
        hour_now = 7
        now = classmethod(lambda cls: MONDAY + timedelta(hours=cls.hour_now))

    monkeypatch.setattr(arming, "datetime", Clock)
    schedule = Schedule.parse(["8-12", "12-18"])
    camera, states = Arming(schedule, tmp_path), []
    for Clock.hour_now in 7, 8, 9, 13, 18, 32:
        if Clock.hour_now == 9:
            Arming(schedule, tmp_path).choose(False, "from the page")
            assert Arming(schedule, tmp_path).describe()["until"].startswith("2024-05-07T08:00")
        camera.refresh()
        states.append(camera.armed)
    assert states == [False, True, False, False, False, True]


def test_a_disarmed_camera_learns_and_records_and_sends_nothing(serve, hook, broker, tmp_path):
    heard, folder = broker.listen(), tmp_path / "out"
    folder.mkdir()
    everything = dict.fromkeys(("events", "clips", "boxes", "activity", "any_motion"), True)
    server, session, url = serve(
        folder=folder,
        recording=Recording(**everything, max_gap=600, activity_interval=0.1),
        receivers=[Webhook(hook.url()), Mqtt(broker.url(), "door")],
    )
    topic = "homeassistant/switch/prost_door/armed/config"
    switch = json.loads(wait_for(lambda: heard.on(topic))[0])
    wait_for(lambda: hook.taken)
    heard.client.publish(switch["command_topic"], "OFF")
    wait_for(lambda: heard.on(switch["state_topic"])[-1:] == [b"OFF"] and len(hook.taken) == 2)
    wait_for_frames(session)
    assert frame_count(folder / hook.taken[1]["clip"]) > 0  # the event was ended, and is whole

    def results():
        return {p: p.stat().st_size for p in folder.rglob("[!.]*.*") if p.name != "log.jsonl"}

    before = results()
    wait_for(lambda: session.latest.mask.any())
    server.kill()
    wait_for(lambda: records(folder / "log.jsonl", "source_lost"))
    assert (results(), len(hook.taken), session.model.frozen) == (before, 2, False)

    status = json.loads(fetch(url, "/control", '{"armed": true}', JSON)[1])
    assert status["arming"] == {"armed": True, "until": None}
    server.start()
    wait_for(lambda: len(hook.taken) == 5)
    kinds = [entry["type"] for entry in hook.taken[1:]]
    assert kinds == ["motion_end", "source_lost", "source_back", "motion_start"]
    assert session.finish()["events"] == 2 and heard.on(switch["state_topic"])[-1] == b"ON"
    tracks = [row["track"] for row in rows(folder / "tracks.csv")]
    times = [row["time"] for row in rows(folder / "activity.csv")]
    assert len(set(tracks)) == len(tracks) >= 2 and all(a < b for a, b in pairwise(times))


def test_receivers_hear_of_a_covered_lens(tmp_path, hook, broker, monkeypatch):
    for name in "COVERED_SECONDS", "BACK_SECONDS", "_SAMPLE_SECONDS":
        monkeypatch.setattr(view, name, getattr(view, name) / 10)
    with VideoWriter(tmp_path / "covered.mp4", 20) as writer:
        for index in range(60):
            image = (FLAT if 20 <= index < 42 else SCENE) + NOISE[index % 7]
            writer.write(image.astype("uint8")[..., None].repeat(3, axis=2), index / 20)
    heard = broker.listen()
    live(tmp_path / "covered.mp4", "--name", "a", "--webhook", hook.url(), "--mqtt", broker.url())
    told = [(one["type"], one.get("cause")) for one in hook.taken if "view" in one["type"]]
    assert told == [("view_lost", "covered"), ("view_back", None)]
    wait_for(lambda: heard.on("prost/a/view_lost")[-2:] == [b"ON", b"OFF"])


@pytest.mark.skipif(not (CAN_COPY and shutil.which("ffmpeg")), reason="needs PyAV 15 and ffmpeg")
def test_clips_come_from_the_second_stream_in_step_and_with_sound(tmp_path, cleanup):
    """A square and a tone come together, once both streams have had time to connect."""
    small, large = (f"udp://127.0.0.1:{free_port()}" for _ in range(2))
    picture = "color=0x404040:320x240:25,drawbox=40:40:100:100:white:fill:enable='gte(t,3.5)'"
    sound = "aevalsrc='gte(t,3.5)*sin(3000*t)/2':s=16000"
    encoder = "-pix_fmt yuv420p -c:v libx264 -preset ultrafast -g 5 -flush_packets 1 -f mpegts"
    command = [*FFMPEG, "-re", "-f", "lavfi", "-i", f"{picture}[out0];{sound}[out1]"]
    command += ["-an", "-s", "160x120", "-tune", "zerolatency", *encoder.split(), small]
    command += ["-bf", "2", "-c:a", "aac", "-muxdelay", "0", *encoder.split(), large]
    sender = cleanup.enter_context(subprocess.Popen(command))
    cleanup.callback(sender.kill)
    options = "--record-from", large, "--any-motion", "--lead-in", 1, "--duration", 4.5
    result = live(small, "-o", tmp_path, "--timeout", 20, *options)
    assert result.exit_code == 0, result.output
    clip = tmp_path / records(tmp_path / "events.jsonl")[0]["clip"]
    shown = pictures(clip)
    appears = next(time for time, image in shown if image[90, 90] > 200)
    assert shown[0][1].shape == (240, 320)
    assert appears == pytest.approx(1.1, abs=0.5)  # the lead-in, and half of a key frame's wait
    assert tone_begins(clip) == pytest.approx(appears, abs=0.1)


def test_clips_come_from_the_first_stream_while_the_second_is_down(video, tmp_path):
    down = f"rtsp://me:s3cret@127.0.0.1:{free_port()}/"
    result = live(video, "-o", tmp_path / "out", "--record-from", down, "--any-motion")
    assert result.exit_code == 0 and "s3cret" not in result.output
    assert "first stream" in records(tmp_path / "out/log.jsonl", "recording_lost")[0]["message"]
    with av.open(tmp_path / "out/clips/event000001.mp4") as clip:
        assert clip.streams.video[0].codec_context.width == 160

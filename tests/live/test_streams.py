import gc
import json
import threading
import time
import traceback
from contextlib import closing

import av
import pytest

from prost.errors import InputError, ProstError
from prost.events.options import Recording
from prost.video import realtime
from prost.video.address import redact
from prost.video.live_inputs import open_live
from tests.live.cameras import wait_for, wait_for_frames
from tests.streams.servers import read_stream

both = pytest.mark.parametrize("protocol", ["mjpeg", "rtsp"])


def refusal(url, **options):
    with pytest.raises(ProstError) as caught:
        open_live(url, threading.Event(), **options)
    return "".join(traceback.format_exception(caught.value))


@both
def test_killed_stalled_and_resized(protocol, camera, running, tmp_path, monkeypatch, caplog):
    server = camera(protocol, arguments=("admin", "s3cr@t"))
    session = running(
        server.url("admin:s3cr%40t@"), timeout=2, folder=tmp_path, recording=Recording(events=True)
    )
    resets = []
    reset = session.model.subtractor.reset
    monkeypatch.setattr(session.model.subtractor, "reset", lambda: resets.append(reset()))

    def outage(begin, end):
        wait_for_frames(session)
        begin()
        wait_for(lambda: not session.status()["connected"])
        end()
        wait_for(lambda: session.status()["connected"])
        wait_for_frames(session)

    outage(server.kill, server.start)
    outage(server.stall, server.resume)
    outage(server.kill, lambda: server.start((320, 240)))
    assert (resets, session.latest.mask.shape) == ([], (120, 160))
    outage(server.kill, lambda: server.start((320, 120)))
    assert (len(resets), session.latest.mask.shape) == (1, (120, 320))

    summary = session.finish()
    assert summary["reconnects"] >= 4
    assert any("timed out" in warning for warning in summary["warnings"])
    log = [json.loads(line)["type"] for line in (tmp_path / "log.jsonl").read_text().splitlines()]
    assert log.count("source_lost") == log.count("source_back") == summary["reconnects"]
    assert log.count("size_change") == 2
    written = [path.read_text() for path in tmp_path.iterdir()]
    assert "s3cr" not in "".join([*written, caplog.text, json.dumps(session.status())])


@both
def test_failures_at_the_start_name_the_cause_and_not_the_password(protocol, camera):
    server = camera(protocol, arguments=("admin", "s3cret"))
    good, bad = server.url("admin:s3cret@"), server.url("admin:s3cret2@")
    messages = {
        "password was refused": refusal(bad),
        "no such stream": refusal(server.url("admin:s3cret@", "/other?pwd=s3cret")),
        "not a valid address": refusal(server.url("admin:s3cret/#@")),
        "starts with rtsp://": refusal(good.partition("://")[2]),
        "starts with rtsp, ": refusal("x" + good),
    }
    server.stall()
    messages["timed out"] = refusal(good, timeout=0.5)
    server.kill()
    messages["connection was refused"] = refusal(good)
    for cause, message in messages.items():
        assert cause in message
        assert "s3cret" not in message


def test_lost_connections_leave_no_decoder_behind(camera, monkeypatch, cleanup):
    def decoders():
        return sum(type(each) is av.VideoCodecContext for each in gc.get_objects())

    monkeypatch.setattr(realtime, "LAST_RETRY_SECONDS", 0.01)
    gc.collect()
    gc.disable()
    cleanup.callback(gc.enable)
    before = decoders()
    url = camera(arguments=("--frames", 5, "--rate", 500)).url()
    with closing(open_live(url, threading.Event())) as source:
        wait_for(lambda: source.reconnects >= 5)
        assert decoders() <= before + 1


def test_a_web_page_is_not_a_stream(camera):
    assert "video" in refusal(camera().url(path="/")).splitlines()[-1]


@both
def test_a_slow_decoder_skips_ahead(protocol, camera):
    with closing(read_stream(camera(protocol).url(), timeout=30)) as pictures:
        next(pictures)
        paused = time.monotonic()
        time.sleep(1.5)
        picture = next(picture for picture in pictures if picture.skipped)
    assert picture.arrived > paused
    assert picture.image.shape == (120, 160, 3)


def test_an_event_ends_when_its_source_is_lost(camera, running, tmp_path):
    server = camera()
    recording = Recording(events=True, clips=True, max_gap=600, min_length=0)
    session = running(server.url(), folder=tmp_path, recording=recording)
    wait_for(lambda: "motion_start" in (tmp_path / "log.jsonl").read_text())
    server.kill()
    line = wait_for((tmp_path / "events.jsonl").read_text).splitlines()[0]
    assert (tmp_path / json.loads(line)["clip"]).exists()
    assert session.finish()["events"] >= 1


@pytest.mark.parametrize(
    ("address", "shown"),
    [
        ("rtsp://camera:554/a?b=c", "rtsp://camera:554/a?b=c"),
        ("rtsp://me:p@s/s#@camera/a", "rtsp://***@camera/a"),
        ("rtsp://me:xpw=1@camera/a", "rtsp://***"),
        ("http://camera/cgi?usr=me&pwd=x&n=1", "http://camera/cgi?usr=me&pwd=***&n=1"),
        ("http://camera/cgi?Password=x@y", "http://***"),
        ("rtsp://camera/user=me_password=x_channel=1", "rtsp://camera/user=me_password=***"),
        ("me:x@camera", "***@camera"),
    ],
)
def test_redaction(address, shown):
    assert redact(address) == shown


def test_a_stop_ends_the_wait_for_the_first_frame(camera):
    server, stop = camera(), threading.Event()
    server.stall()
    stop.set()
    with pytest.raises(InputError, match="stopped before"):
        open_live(server.url(), stop, timeout=600)

import itertools
import shutil
import subprocess
import time
from contextlib import closing
from types import SimpleNamespace

import cv2
import numpy as np
import pytest

from prost.video.realtime import FeedError
from prost.video.streams import Request, packets, stream_feed
from prost.video.streams.pacing import Pacer
from tests.live.cameras import wait_for
from tests.streams.servers import FFMPEG, RATE, SHAPE, Digest, Front, first, read_stream


def still(level=0, kind=".jpg"):
    image = np.full(SHAPE, level, np.uint8)
    image[60:] = np.random.default_rng(0).integers(0, 255, (60, 160, 3))
    return cv2.imencode(kind, image)[1].tobytes()


@pytest.fixture
def playlist(clip, tmp_path):
    """Writes live.m3u8 with the clip's first two seconds, as a playlist that may go on."""

    def write(*options, flags="omit_endlist"):
        hls = f"-t 2 -c copy -f hls -hls_time 0.8 -hls_flags {flags}".split()
        subprocess.run([*FFMPEG, "-i", clip, *hls, *options, "live.m3u8"], check=True, cwd=tmp_path)
        return tmp_path / "live.m3u8"

    return write


@pytest.mark.parametrize(("kind", "has_length"), [(".jpg", True), (".jpg", False), (".png", True)])
def test_a_still_picture_is_polled_at_the_rate(kind, has_length, web):
    server, levels = web(), itertools.count(0, 10)

    def snapshot(page):
        body = still(next(levels), kind)
        page.answer(200, {"Content-Length": len(body)} if has_length else {}, body)

    server.routes["/cgi"] = snapshot
    with closing(stream_feed(server.url("/cgi"), Request(30, rate=20))()) as feed:
        pictures = first(feed, 8)
    assert [round(picture.image[0, 0, 0] / 10) for picture in pictures] == list(range(8))
    assert pictures[-1].arrived - pictures[0].arrived >= 7 / 20
    assert len(server.requests) == 8


def test_a_poll_may_fail_until_the_timeout(web, watch):
    server = web()
    answers = [(200, still(50)), (503, b""), (200, still(99)[:2000]), (200, still(50))]
    replies = iter(answers)

    def snapshot(page):
        status, body = next(replies, (404, b""))
        page.answer(status, body=body)

    server.routes["/"] = snapshot
    with closing(stream_feed(server.url("/"), Request(1, rate=50))()) as feed:
        assert [picture.image[0, 0, 0] for picture in first(feed, 2)] == [50, 50]
        with pytest.raises(FeedError, match="no such stream"):
            next(feed)


def test_jpeg_images_without_end_are_a_stream(web, watch):
    def stream(page):
        page.answer(200, {"Content-Type": "image/jpeg"})
        for _ in range(2000):
            page.wfile.write(still())
            time.sleep(0.02)

    server = web()
    server.routes["/"] = stream
    assert len(first(watch(server.url("/")), 5)) == 5
    assert len(server.requests) == 1


def test_hls_is_paced_and_a_playlist_that_stands_still_is_lost(send, web, tmp_path):
    sender = send("-f", "hls", "-hls_time", "0.8", "-hls_flags", "temp_file", tmp_path / "a.m3u8")
    wait_for((tmp_path / "a.m3u8").exists)
    feed = stream_feed(web().url("/a.m3u8"), Request(2))
    with closing(feed()) as stream:
        pictures = [(picture, time.monotonic()) for picture in first(stream, 1)]
        pictures += [(next(stream), time.monotonic()) for _ in range(60)]
        sender.kill()
        with pytest.raises(FeedError, match="timed out"):
            list(stream)
    assert all(taken >= picture.arrived for picture, taken in pictures)
    assert np.diff([picture.arrived for picture, _ in pictures]).min() > 0.85 / RATE
    with pytest.raises(FeedError, match="stopped growing"):
        next(feed())


@pytest.mark.parametrize(
    "options",
    [
        "-hls_segment_type fmp4",
        "-hls_key_info_file key.txt",
        "-master_pl_name all.m3u8",
    ],
)
def test_kinds_of_hls(options, playlist, web, watch, tmp_path):
    (tmp_path / "key.txt").write_text("door.key\ndoor.key\n")
    (tmp_path / "door.key").write_bytes(bytes(range(16)))
    playlist(*options.split())
    server = web()
    name = "/all.m3u8" if "master" in options else "/live.m3u8"
    server.routes["/a/door"] = lambda page: page.answer(302, {"Location": name})
    assert first(watch(server.url("/a/door")), 3)[-1].image.shape == SHAPE


def test_hls_in_ranges_of_one_file(playlist, web, watch):
    data = playlist(flags="omit_endlist+single_file").with_suffix(".ts").read_bytes()

    def part(page):
        start, end = map(int, page.headers["Range"].removeprefix("bytes=").split("-"))
        page.answer(206, body=data[start : end + 1])

    server = web()
    server.routes["/live.ts"] = part
    assert first(watch(server.url("/live.m3u8")), 3)[-1].image.shape == SHAPE


def test_the_buffer_of_a_paced_stream_is_bounded():
    """The sender has frames a second apart, as fast as they are read."""
    read = []

    def demux():
        for second in itertools.count():
            read.append(second)
            yield SimpleNamespace(size=1, stream_index=0, dts=second, time_base=1)

    sender = SimpleNamespace(demux=demux, streams=SimpleNamespace(audio=[]))
    started = time.monotonic()
    with closing(packets.Packets(sender, SimpleNamespace(index=0), Pacer(0), for_clips=False)):
        wait_for(lambda: read and read[-1] >= packets.MAX_AHEAD_SECONDS)
        time.sleep(0.1)
        assert read[-1] <= packets.MAX_AHEAD_SECONDS + 1 + time.monotonic() - started


def test_recordings_are_refused(clip, playlist, web, refusal, tmp_path):
    shutil.copy(clip, tmp_path)
    playlist(flags="temp_file")
    server = web()
    assert "a recording" in refusal(server.url("/clip.mp4"))
    assert "a recording" in refusal(server.url("/live.m3u8"))


@pytest.mark.parametrize("protocol", ["http", "tcp"])
@pytest.mark.parametrize(
    "text",
    [
        "#EXTM3U\n#EXT-X-TARGETDURATION:1\n" + "#EXTINF:1,\nfile://{0}/live0.ts\n" * 2,
        "#EXTM3U\n#EXT-X-STREAM-INF:BANDWIDTH=1\nfile://{}/live.m3u8\n",
        "ffconcat version 1.0\nfile file:{}/live0.ts\n",
        "ffconcat version 1.0\nfile live0.ts\n",
    ],
)
def test_a_playlist_reads_no_local_file(
    protocol, text, playlist, web, refusal, monkeypatch, request
):
    folder = playlist().parent
    monkeypatch.chdir(folder)
    body = text.format(folder).encode()
    server = web() if protocol == "http" else Front(None)
    if protocol == "http":
        server.routes["/list.m3u8"] = lambda page: page.answer(200, body=body)
    else:
        request.addfinalizer(server.close)
        server.finish_request = lambda client, address: client.sendall(body)
    message = refusal(f"{protocol}://127.0.0.1:{server.port}/list.m3u8")
    assert "timed out" not in message


def test_redirections_lead_to_no_file_and_take_no_password_along(web, watch, refusal, tmp_path):
    (tmp_path / "a.jpg").write_bytes(still())
    home, elsewhere = web(digest=Digest("MD5")), web()
    home.routes["/file"] = lambda page: page.answer(302, {"Location": f"file://{tmp_path}/a.jpg"})
    home.routes["/away"] = lambda page: page.answer(302, {"Location": elsewhere.url("/a.jpg")})
    assert "not on the web" in refusal(home.url("/file", "admin:s3cret@"))
    watch(home.url("/away", "admin:s3cret@"))
    assert not any(headers["Authorization"] for _, headers in elsewhere.requests)


@pytest.mark.parametrize("algorithm", ["MD5", "SHA-256"])
def test_digest_login(algorithm, web, refusal, tmp_path):
    (tmp_path / "a b.jpg").write_bytes(still())
    server = web(digest=Digest(algorithm))
    with closing(read_stream(server.url("/a b.jpg?n=1", "admin:s3cret@"), 30)) as pictures:
        assert len(first(pictures, 5)) == 5  # past a change of the nonce
    assert "password was refused" in refusal(server.url("/a b.jpg", "admin:s3cret2@"))


@pytest.mark.parametrize("algorithm", ["MD5", "SHA-256"])
def test_digest_login_for_rtsp(algorithm, camera, watch, refusal, request):
    front = Front(camera("rtsp").port, digest=Digest(algorithm))
    request.addfinalizer(front.close)
    url = f"rtsp://admin:{{}}@127.0.0.1:{front.port}/stream"
    assert "password was refused" in refusal(url.format("s3cret2"))
    assert first(watch(url.format("s3cret")), 3)[-1].image.shape == SHAPE

import gzip
import io
import ssl
import subprocess
import threading
import time
from contextlib import closing

import numpy as np
import pytest
from PIL import Image

from prost.video.realtime import FeedError
from prost.video.streams.mjpeg import Mjpeg
from prost.video.streams.wire import Wire
from tests.streams.servers import FFMPEG, SHAPE, first, read_stream

MULTIPART = "multipart/x-mixed-replace;boundary=123456789000000000000987654321"
STYLES = {
    "esp32": (
        MULTIPART,
        b"\r\n--123456789000000000000987654321\r\nContent-Type: image/jpeg\r\n\r\n",
    ),
    "line feeds": (MULTIPART, b"\n--other\nContent-type: image/jpeg\n\n"),
    "jpg, wrong length": (
        MULTIPART,
        b"--b\r\nContent-Type: image/jpg\r\nContent-Length: 9\r\n\r\n",
    ),
    "no type": ("text/plain", b"\r\n--b\r\n\r\n"),
    "bare": ("video/x-motion-jpeg", b""),
    "padded": ("image/jpg", b""),
}


def jpeg(level, **options):
    Image.new("RGB", SHAPE[1::-1], (level,) * 3).save(file := io.BytesIO(), "JPEG", **options)
    return file.getvalue()


@pytest.mark.parametrize("style", STYLES)
def test_each_picture_comes_before_the_next_is_sent(web, style):
    (kind, head), server, taken = STYLES[style], web(), threading.Semaphore(0)

    def stream(page):
        page.answer(200, {"Content-Type": kind})
        for level in (50, 100, 150, 200):
            page.wfile.write(head + jpeg(level) + b"\0\0" * (style == "padded"))
            taken.acquire(timeout=30)

    server.routes["/"] = stream
    with closing(read_stream(server.url("/"), 5)) as pictures:
        for level in (50, 100, 150, 200):
            assert next(pictures).image[0, 0, 0] == pytest.approx(level, abs=2)
            taken.release()
    assert len(server.requests) == 1


def test_pictures_are_found_byte_by_byte_around_thumbnails():
    class Trickle(Wire):
        def _receive(self):
            return sent.read(1)

    pictures = [
        jpeg(1, exif=b"Exif\0\0" + jpeg(9)),
        jpeg(2, progressive=True),
        jpeg(3)[:-2],
        jpeg(4),
    ]
    sent, stream = io.BytesIO(b"\xff\xd8junk" + b"".join(pictures)), Mjpeg(Trickle())
    assert list(iter(stream.next_picture, b"")) == pictures


@pytest.mark.parametrize(
    "start",
    [
        b"HTTP/1.0 200 OK\r\nX-Slow: ",
        b"HTTP/1.0 200 OK\r\n\r\n",
        b"HTTP/1.0 200 OK\r\nContent-Type: multipart/x-mixed-replace\r\n\r\n",
        b"HTTP/1.0 200 OK\r\n\r\n\xff\xd8\xff\xe0",
        b"HTTP/1.0 200 OK\r\n\r\n#EXTM3U\n",
    ],
)
def test_a_trickle_is_bound_by_the_timeout(web, start):
    def trickle(page):
        page.wfile.write(start)
        for _ in range(3000):
            page.wfile.write(b"x" * 8)
            time.sleep(0.02)
        ended.append(True)

    server, ended = web(), []
    server.routes["/"] = trickle
    with pytest.raises(FeedError, match="timed out"):
        next(read_stream(server.url("/"), 0.2))
    assert not ended


@pytest.mark.parametrize("name", ["part%d", "part%d.jpg"])
@pytest.mark.parametrize("packed", [None, {}, {"Content-Encoding": "gzip"}])
def test_hls_with_any_names_and_packed(clip, web, tmp_path, name, packed):
    hls = f"-t 2 -c copy -f hls -hls_time 0.8 -hls_flags omit_endlist -hls_segment_filename {name}"
    subprocess.run([*FFMPEG, "-i", clip, *hls.split(), "a.m3u8"], check=True, cwd=tmp_path)
    server, text = web(), b"\xef\xbb\xbf" + (tmp_path / "a.m3u8").read_bytes()
    body = text if packed is None else gzip.compress(text)
    server.routes["/live"] = lambda page: page.answer(200, packed, body)
    with closing(read_stream(server.url("/live"), 1)) as pictures:
        assert first(pictures, 2)[-1].image.shape == SHAPE


def test_a_camera_with_only_rsa_key_exchange(web, certificates, watch, refusal, tmp_path):
    own, tls = certificates.own.file, ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(own, own.with_suffix(".key"))
    tls.maximum_version = ssl.TLSVersion.TLSv1_2
    tls.set_ciphers("AES128-SHA")
    (tmp_path / "a.jpg").write_bytes(jpeg(9))
    url = web(tls=tls).url("/a.jpg")
    assert "not trusted" in refusal(url)
    for options in {"insecure": True}, {"ca_file": own}:
        assert watch(url, **options).frame_shape == SHAPE


def test_a_stream_keeps_the_shape_of_its_pixels(clip, web, watch, tmp_path):
    subprocess.run(
        [*FFMPEG, "-i", clip, "-t", "1", "-vf", "setsar=2", "-c:v", "libx264", tmp_path / "a.ts"],
        check=True,
    )
    server, body = web(), (tmp_path / "a.ts").read_bytes()
    server.routes["/"] = lambda page: page.answer(200, {"Content-Type": "video/MP2T"}, body)
    assert np.isclose(watch(server.url("/")).pixel_aspect, 2)

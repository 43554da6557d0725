import subprocess
import sys

import cv2
import numpy as np
import pytest

from tests.streams.servers import FFMPEG, SHAPE, Front, first, free_port


@pytest.fixture(params=["https", "rtsps", "rtmps"])
def secured(request, camera):
    """Puts a server behind TLS. Gives its address, and the sender if that has to be kept up."""
    sender, path = None, "stream"
    if request.param == "rtmps":
        port, path = free_port(), "live/door"
        output = f"-f flv -listen 1 rtmp://127.0.0.1:{port}/{path}"
        sender = request.getfixturevalue("send")(*output.split())
    else:
        protocol = "rtsp" if request.param == "rtsps" else "mjpeg"
        port = camera(protocol, arguments=("admin", "s3cret")).port

    def start(certificate):
        front = Front(port, certificate and certificate.tls)
        request.addfinalizer(front.close)
        return f"{request.param}://admin:s3cret@127.0.0.1:{front.port}/{path}", sender

    return start


def test_certificates_are_verified(secured, certificates, refusal, watch):
    own, other = certificates.own, certificates.other
    url, sender = secured(own)
    assert "certificate is not trusted: self" in refusal(url)
    assert "--ca-file" in refusal(url, ca_file=other.file)
    assert "mismatch" in refusal(secured(other)[0], ca_file=other.file)
    for options in {"ca_file": own.file}, {"insecure": True}:
        source = watch(url, sender, **options)
        assert first(source, 3)[-1].image.shape == SHAPE
        source.close()


def test_the_systems_authorities_are_trusted(secured, certificates, watch, monkeypatch):
    monkeypatch.setenv("SSL_CERT_FILE", str(certificates.own.file))
    assert watch(*secured(certificates.own)).frame_shape == SHAPE


def test_the_segments_of_a_playlist_are_verified(clip, web, certificates, refusal, watch, tmp_path):
    server = web(tls=certificates.own.tls)
    hls = f"-c copy -f hls -hls_flags omit_endlist -hls_base_url {server.url('/')}"
    subprocess.run([*FFMPEG, "-i", clip, *hls.split(), tmp_path / "a.m3u8"], check=True)
    url = web().url("/a.m3u8")
    assert "certificate is not trusted" in refusal(url)
    assert watch(url, ca_file=certificates.own.file).frame_shape == SHAPE


def test_mistakes(web, certificates, refusal, tmp_path):
    url = web().url("/").replace("http", "https")
    (tmp_path / "notes.txt").write_text("no certificate")
    assert "speaks TLS" in refusal(url)
    assert "notes.txt: no certificate can be read" in refusal(url, ca_file=tmp_path / "notes.txt")
    assert "either" in refusal(url, ca_file=certificates.own.file, insecure=True)


def test_the_command_takes_a_certificate(web, certificates, tmp_path):
    cv2.imwrite(str(tmp_path / "a.jpg"), np.zeros(SHAPE, np.uint8))
    url = web(tls=certificates.own.tls).url("/a.jpg")
    command = [sys.executable, "-m", "prost", "live", url, "--no-preview", "--duration", "0.1"]
    result = subprocess.run([*command, "--ca-file", certificates.own.file], capture_output=True)
    assert result.returncode == 0, result.stderr

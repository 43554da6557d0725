import shutil
import ssl
import subprocess
import threading
import traceback
from contextlib import closing
from types import SimpleNamespace

import pytest

from prost.errors import InputError, ProstError
from prost.video.live_inputs import open_live
from tests.live.cameras import wait_for
from tests.live.conftest import camera, cleanup, kernels, no_proxy  # noqa: F401
from tests.streams.servers import FFMPEG, RATE, Sender, Web


@pytest.fixture(scope="session")
def clip(tmp_path_factory):
    """Four seconds of H.264 with sound, and a key frame every ten frames."""
    if not shutil.which("ffmpeg"):
        pytest.skip("ffmpeg is not installed")
    path = tmp_path_factory.mktemp("clip") / "clip.mp4"
    inputs = f"-f lavfi -i testsrc=size=160x120:rate={RATE} -f lavfi -i sine -t 4"
    codecs = "-pix_fmt yuv420p -c:v libx264 -g 10 -bf 0 -sc_threshold 0 -c:a aac"
    subprocess.run([*FFMPEG, *inputs.split(), *codecs.split(), path], check=True)
    return path


@pytest.fixture(scope="session")
def certificates(tmp_path_factory):
    """Self-signed: the server's ``own``, and an ``other`` for another name."""
    if not shutil.which("openssl"):
        pytest.skip("openssl is not installed")
    folder = tmp_path_factory.mktemp("tls")

    def make(name, subject):
        file, key = folder / f"{name}.pem", folder / f"{name}.key"
        command = f"openssl req -x509 -newkey rsa:2048 -nodes -subj /CN={name} -addext"
        files = ["-out", file, "-keyout", key]
        subprocess.run(
            [*command.split(), f"subjectAltName={subject}", *files], check=True, capture_output=True
        )
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.load_cert_chain(file, key)
        return SimpleNamespace(file=file, tls=context)

    return SimpleNamespace(own=make("own", "IP:127.0.0.1"), other=make("other", "DNS:other.test"))


@pytest.fixture
def send(clip, request):
    def start(*output, **streams):
        sender = Sender(clip, *output, **streams)
        request.addfinalizer(sender.kill)
        return sender

    return start


@pytest.fixture
def web(tmp_path, request):
    def start(**options):
        server = Web(tmp_path, **options)
        request.addfinalizer(server.close)
        return server

    return start


@pytest.fixture
def watch(request):
    """Opens a source; with a ``sender``, as soon as that has come up."""

    def start(url, sender=None, **options):
        def attempt():
            try:
                return open_live(url, threading.Event(), **options)
            except InputError:
                if sender is None:
                    raise
                sender.keep_up()

        source = wait_for(attempt)
        request.addfinalizer(source.close)
        source.notices = []
        source.notify = lambda kind, message: source.notices.append((kind, message))
        return source

    return start


@pytest.fixture
def refusal():
    """All that would be printed for a source that cannot be opened."""

    def message(url, **options):
        with (
            pytest.raises(ProstError) as caught,
            closing(open_live(url, threading.Event(), **options)),
        ):
            pass
        assert "s3cret" not in "".join(traceback.format_exception(caught.value))
        return str(caught.value)

    return message

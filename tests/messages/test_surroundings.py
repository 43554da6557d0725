"""What other programs and earlier runs leave around a receiver."""

import socket
from contextlib import closing

import pytest

from prost.messages.mqtt import Mqtt
from prost.messages.receiver import cannot_connect
from prost.messages.webhook import Webhook
from tests.live.cameras import NotInstalled, wait_for
from tests.messages.receivers import Broker, WebServer, free_port


def test_a_webhook_gets_no_login_from_netrc_and_goes_through_a_proxy(tmp_path, monkeypatch):
    (tmp_path / "netrc").write_text("default login me password s3cret\n")
    monkeypatch.setenv("NETRC", str(tmp_path / "netrc"))
    with closing(WebServer()) as server:
        monkeypatch.setenv("http_proxy", server.url(path=""))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        Webhook(server.url()).deliver({})
        monkeypatch.setenv("no_proxy", "other.invalid")
        behind = f"http://127.0.0.1:{free_port()}/hook"
        Webhook(behind).deliver({})
    sent = [(path, headers["Authorization"]) for path, headers, _ in server.requests]
    assert sent == [("/hook", None), (behind, None)]


def test_an_earlier_connections_last_will_is_put_right(tmp_path, request):
    pytest.importorskip("paho.mqtt")
    try:
        broker = Broker(tmp_path)
    except NotInstalled as reason:
        pytest.skip(str(reason))
    request.addfinalizer(broker.kill)
    heard = broker.listen()
    old, new = Mqtt(broker.url(), "door"), Mqtt(broker.url(), "door")

    def expect(*states):
        wait_for(lambda: heard.on("prost/door/availability") == list(states))

    old.open(print)
    expect(b"online")
    old._client.loop_stop()  # as after a power cut: the broker still takes it to be there
    new.open(print)
    expect(b"online", b"online")
    old._client.socket().close()
    expect(b"online", b"online", b"offline", b"online")
    new.close()
    expect(b"online", b"online", b"offline", b"online", b"offline")


def test_a_failed_look_up_has_a_positive_number_on_macos():
    assert cannot_connect(socket.gaierror(8, "nodename nor servname")).endswith("host is unknown")

import base64
import json
import os
import shlex
import shutil
import signal
import subprocess
import sys
import time
from contextlib import ExitStack, closing
from datetime import UTC, datetime, timedelta

import pytest

from prost.errors import ProstError, SettingsError
from prost.messages import command, messenger, outbox, webhook
from prost.messages.command import Command
from prost.messages.messenger import Messenger
from prost.messages.mqtt import Mqtt
from prost.messages.webhook import Webhook
from tests.live.cameras import NotInstalled, wait_for
from tests.messages.receivers import Broker, WebServer, free_port

posix = pytest.mark.skipif(os.name != "posix", reason="needs signals")


@pytest.fixture
def cleanup(monkeypatch):
    monkeypatch.setenv("no_proxy", "*")
    monkeypatch.setattr(outbox, "FIRST_RETRY_SECONDS", 0.01)
    monkeypatch.setattr(outbox, "LAST_RETRY_SECONDS", 0.05)
    with ExitStack() as stack:
        yield stack


@pytest.fixture
def log():
    return []


@pytest.fixture
def sending(cleanup, log):
    def start(*receivers):
        started = Messenger(receivers, lambda kind, fields: log.append({"type": kind, **fields}))
        started.start()
        return cleanup.enter_context(closing(started))

    yield start
    assert "s3cr" not in json.dumps(log)


@pytest.fixture
def server(cleanup):
    return cleanup.enter_context(closing(WebServer()))


@pytest.fixture
def new_broker(cleanup, tmp_path):
    def start(more_config=""):
        pytest.importorskip("paho.mqtt")
        try:
            broker = Broker(tmp_path, more_config)
        except NotInstalled as reason:
            pytest.skip(str(reason))
        cleanup.callback(broker.kill)
        return broker

    return start


def record(kind="motion_start", event=1, age=0, **fields):
    utc = datetime.now(UTC) - timedelta(seconds=age)
    return {"type": kind, "utc": utc.isoformat(), "event": event, **fields}


def kinds(entries):
    return [entry["type"] for entry in entries]


def python(code, *arguments):
    return shlex.join([sys.executable, "-c", code, *map(str, arguments)])


def test_a_webhook_gets_the_four_kinds_in_order_with_its_login(sending, server, log):
    sender = sending(Webhook(server.url("me:s3cr%40t@", "/s3cret?key=a%2Fb")))
    sent = [record(kind) for kind in ("motion_start", "motion_end", "source_lost", "source_back")]
    for entry in (record("scene_change"), *sent):
        sender.send(entry)
    sender.close()
    assert (server.taken, log) == (sent, [])
    path, headers, _ = server.requests[0]
    assert path.startswith("/s3cret?key=a")
    assert headers["Content-Type"] == "application/json"
    assert base64.b64decode(headers["Authorization"].split()[1]) == b"me:s3cr@t"
    assert "s3cr" not in json.dumps(sender.status())


def test_messages_wait_for_a_receiver_that_is_down_then_busy(sending, cleanup, log):
    port = free_port()
    sender = sending(Webhook(f"http://127.0.0.1:{port}/s3cret"))
    sent = [record(event=number) for number in range(5)]
    for entry in sent:
        sender.send(entry)
    assert "refused" in wait_for(lambda: log)[0]["message"]
    server = cleanup.enter_context(closing(WebServer(port)))
    server.status = 503
    wait_for(lambda: len(server.requests) > 7 or server.taken)
    server.status = 200
    wait_for(lambda: server.taken == sent)
    assert kinds(log) == ["receiver_down", "receiver_back"]


@pytest.mark.parametrize("status", [403, 302])
def test_a_refused_message_makes_way_for_the_next(sending, server, log, status):
    server.status = status
    sender = sending(Webhook(server.url()))
    sender.send(refused := record())
    wait_for(lambda: "message_dropped" in kinds(log))
    assert (len(server.requests), log[-1]["record"]) == (5, refused)
    assert str(status) in log[-1]["message"]
    server.status = 200
    sender.send(taken := record(event=2))
    wait_for(lambda: server.taken == [taken])


def test_a_silent_receiver_holds_up_nothing_and_its_queue_is_bounded(
    sending, server, cleanup, log, monkeypatch
):
    monkeypatch.setattr(outbox, "MAX_WAITING", 4)
    monkeypatch.setattr(webhook, "TIMEOUT_SECONDS", 600)
    server.answering.clear()
    sender = sending(Webhook(server.url()))
    for number in range(10):
        sender.send(record(event=number))
    assert [entry["record"]["event"] for entry in log] == [1, 2, 3, 4, 5, 6]
    server.answering.set()
    wait_for(lambda: [entry["event"] for entry in server.taken] == [0, 7, 8, 9])


def test_timeouts_old_age_and_the_end_of_the_run(sending, server, log, monkeypatch):
    monkeypatch.setattr(webhook, "TIMEOUT_SECONDS", 0.1)
    monkeypatch.setattr(outbox, "MAX_AGE_SECONDS", 0.5)
    monkeypatch.setattr(messenger, "DRAIN_SECONDS", 0.05)
    server.answering.clear()
    sender = sending(Webhook(server.url()))
    sender.send(record())
    wait_for(lambda: len(log) == 2)
    monkeypatch.setattr(outbox, "MAX_AGE_SECONDS", 600)
    sender.send(record(event=2))
    sender.close()
    causes = "no answer", "waited for", "the run has ended"
    assert all(cause in entry["message"] for cause, entry in zip(causes, log, strict=True))


def test_a_command_gets_the_record_as_text_and_no_secrets(sending, tmp_path, monkeypatch):
    monkeypatch.setenv("PROST_MQTT", "mqtt://me:s3cret@broker")
    monkeypatch.chdir(tmp_path)
    code = (
        "import json, os, sys;"
        "json.dump([json.load(sys.stdin), dict(os.environ), sys.argv[1:]], open('got', 'w'))"
    )
    sender = sending(Command(python(code, "$PROST_TYPE", "a b", ">"), tmp_path))
    sender.send(sent := record(message="$(touch made); é", clip=None))
    wait_for(lambda: sender.status()[0]["delivered"])
    given, variables, arguments = json.loads((tmp_path / "got").read_text())
    assert given == sent == json.loads(variables["PROST_RECORD"])
    assert arguments == ["$PROST_TYPE", "a b", ">"]
    found = [variables[f"PROST_{name}"] for name in ("TYPE", "EVENT", "MESSAGE", "CLIP", "FOLDER")]
    assert found == ["motion_start", "1", sent["message"], "", str(tmp_path)]
    assert "PROST_MQTT" not in variables
    assert not (tmp_path / "made").exists()


@posix
def test_a_command_that_fails_or_hangs_is_tried_three_times(sending, tmp_path, log, monkeypatch):
    tries = tmp_path / "tries"
    sender = sending(Command(f"sh -c 'echo >> {tries}; exit 3' s3cret", None))
    sender.send(record())
    wait_for(lambda: len(log) == 2)
    assert (tries.read_text(), "status 3" in log[1]["message"]) == ("\n" * 3, True)
    monkeypatch.setattr(command, "TIMEOUT_SECONDS", 0.1)
    sending(Command("sh -c 'sleep 600; true'", None)).send(record())
    wait_for(lambda: len(log) == 4)
    assert "was ended after" in log[3]["message"]


@pytest.mark.parametrize(
    ("make", "text", "cause"),
    [
        (Webhook, "example.org/s3cret", "http://"),
        (Webhook, "http://me:s3cr/et@127.0.0.1/", "%2F"),
        (Webhook, "http://me:12/s3cret@127.0.0.1/", "%2F"),
        (Webhook, "http://[s3cret/", "http://"),
        (lambda url: Mqtt(url, "door"), "http://me:s3cret@127.0.0.1", "mqtt://"),
        (lambda url: Mqtt(url, "door"), "mqtt://me:s3cret@127.0.0.1/a/+", "topic"),
        (lambda text: Command(text, None), " ", "empty"),
        (lambda text: Command(text, None), "echo 's3cret", "quotation"),
        (lambda text: Command(text, None), "no-such-program s3cret", "no-such-program"),
        (lambda text: Command(text, None), "echo s3cret > file", "no shell"),
        (lambda text: Command(text, None), "TOKEN=s3cret echo", "no shell"),
    ],
)
def test_bad_receivers_are_refused_without_quoting_them(make, text, cause):
    with pytest.raises(SettingsError, match=cause) as caught:
        make(text)
    assert "s3cr" not in str(caught.value)


def test_without_paho_the_error_names_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "paho.mqtt.client", None)
    with pytest.raises(ProstError, match=r"pip install.*paho-mqtt"):
        Mqtt("mqtt://127.0.0.1", "door")


def test_what_home_assistant_is_told_leads_to_state_and_picture(new_broker, sending):
    broker = new_broker()
    heard = broker.listen()
    sender = sending(Mqtt(broker.url(), "Front door"))
    sensor_topic = "homeassistant/binary_sensor/prost_front_door/motion/config"
    camera_topic = "homeassistant/camera/prost_front_door/picture/config"
    sensor = json.loads(wait_for(lambda: heard.on(sensor_topic))[0])
    camera = json.loads(wait_for(lambda: heard.on(camera_topic))[0])
    assert (sensor["device_class"], sensor["device"]["name"]) == ("motion", "Front door")
    assert sensor["device"] == camera["device"] and sensor["unique_id"] != camera["unique_id"]
    wait_for(lambda: heard.on(sensor["availability_topic"]))

    sender.show(b"picture")
    sent = [record(kind) for kind in ("motion_start", "motion_end", "source_lost", "source_back")]
    for entry in sent:
        sender.send(entry)
    wait_for(lambda: list(map(json.loads, heard.on("prost/front_door/event"))) == sent)
    assert heard.on(sensor["state_topic"]) == [b"OFF", b"ON", b"OFF"]
    assert heard.on(sensor["availability_topic"]) == [b"online", b"offline", b"online"]

    late = broker.listen()
    wait_for(lambda: late.on(camera["topic"]) == [b"picture"] and late.on(sensor_topic))
    late.client.publish("homeassistant/status", "online")
    wait_for(lambda: len(late.on(sensor_topic)) == 2)
    sender.close()
    wait_for(lambda: late.on(sensor["availability_topic"]) == [b"online", b"offline"])


def test_a_broker_that_was_down_gets_the_records_and_no_stale_motion(new_broker, sending, log):
    broker = new_broker()
    sender = sending(Mqtt(broker.url(path="/home/yard"), "door"))
    sender.send(record("source_back"))
    wait_for(lambda: sender.status()[0]["delivered"])
    broker.kill()
    wait_for(lambda: log)
    # Held still, so that the listener is subscribed before prost is back.
    with sender._outboxes[0].receiver._changed:
        sent = [record(kind, age=600) for kind in ("motion_start", "motion_end")]
        for entry in sent:
            sender.send(entry)
        broker.start()
        heard = broker.listen()
    wait_for(lambda: list(map(json.loads, heard.on("home/yard/event"))) == sent)
    assert set(heard.on("home/yard/motion")) == {b"OFF"}
    assert heard.on("homeassistant/camera/prost_home_yard/picture/config")
    assert kinds(log) == ["receiver_down", "receiver_back"]


def test_a_wrong_password_is_reported_before_any_motion(new_broker, sending, log):
    sending(Mqtt(new_broker().url("s3cret-wrong"), "door"))
    assert "password" in wait_for(lambda: log)[0]["message"]


@posix
def test_a_frozen_broker_does_not_hold_up_the_end(new_broker, sending, log, monkeypatch):
    monkeypatch.setattr(messenger, "DRAIN_SECONDS", 0.1)
    broker = new_broker()
    sender = sending(Mqtt(broker.url(), "door"))
    sender.send(record())
    wait_for(lambda: sender.status()[0]["delivered"])
    broker.process.send_signal(signal.SIGSTOP)
    sender.send(lost := record("motion_end"))
    start = time.monotonic()
    sender.close()
    assert time.monotonic() - start < 60
    assert log[-1]["record"] == lost


@pytest.mark.skipif(not shutil.which("openssl"), reason="needs openssl")
def test_mqtts_checks_the_certificate(new_broker, sending, tmp_path, log, monkeypatch):
    key, certificate = tmp_path / "key.pem", tmp_path / "certificate.pem"
    make = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test"
    more = "-addext", "subjectAltName=IP:127.0.0.1", "-keyout", key, "-out", certificate
    subprocess.run([*make.split(), *more], check=True, capture_output=True)
    url = new_broker(f"certfile {certificate}\nkeyfile {key}\n").url().replace("mqtt:", "mqtts:")
    sending(Mqtt(url, "door"))
    assert "certificate" in wait_for(lambda: log)[0]["message"]
    monkeypatch.setenv("SSL_CERT_FILE", str(certificate))
    trusting = sending(Mqtt(url, "door"))
    trusting.send(record())
    wait_for(lambda: trusting.status()[0]["delivered"])

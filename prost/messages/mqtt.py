"""A camera's state on an MQTT broker, announced in the way that Home Assistant discovers."""

import json
import re
import secrets
import sys
import threading
from collections import deque
from collections.abc import Callable, Mapping
from datetime import UTC, datetime
from typing import Any
from urllib.parse import unquote

from prost.errors import ProstError, SettingsError
from prost.messages.discovery import PREFIX, announcements, zone_topic
from prost.messages.receiver import (
    Receiver,
    Record,
    Undelivered,
    cannot_connect,
    host_and_port,
    split_address,
)
from prost.messages.topics import identifier

TIMEOUT_SECONDS = 10.0
_PORTS = {"mqtt": 1883, "mqtts": 8883}
_KEEPALIVE_SECONDS = 20  # the broker sends the last will after one and a half of these
_FRESH_SECONDS = 60  # an older message does not set the state, which could trigger an automation
_STATES = {
    "motion_start": ("motion", "ON"),
    "motion_end": ("motion", "OFF"),
    "source_lost": ("availability", "offline"),
    "source_back": ("availability", "online"),
    "view_lost": ("view_lost", "ON"),
    "view_back": ("view_lost", "OFF"),
}
_COMMANDS = {b"ON": True, b"OFF": False}


class Mqtt(Receiver):
    """Records go at QoS 1. States are retained, and published again on each connection."""

    def __init__(self, url: str, camera: str) -> None:
        parts = split_address(url, "--mqtt", _PORTS)
        self.name = f"broker {parts.scheme}://{host_and_port(parts)}"
        self._address = parts.hostname or "", parts.port or _PORTS[parts.scheme]
        self._camera = camera
        self._base = unquote(parts.path).strip("/") or f"prost/{identifier(camera)}"
        if parts.query or parts.fragment or re.search(r"[+#\0]|^\$", self._base):
            raise SettingsError(
                "--mqtt: the path is a topic, which cannot hold + # ? or a first $."
            )
        self._retained: dict[str, str | bytes] = {"motion": "OFF", "availability": "online"}
        self._retained["view_lost"] = "OFF"
        self._zones: dict[str, bool] = {}
        self._announced: set[str] = set()  # topics of discovery
        self._changed = threading.Condition()
        self._publishing = threading.RLock()
        self._connected = self._closing = self._is_online = False
        self._trouble: str | None = None
        self._receipts: deque[int] = deque(maxlen=100)
        self._sent: tuple[Record, int] | None = None  # the last record, and its number in paho
        self._client = _new_client()
        self._client.will_set(f"{self._base}/availability", "offline", qos=1, retain=True)
        if parts.username is not None:
            password = parts.password and unquote(parts.password)
            self._client.username_pw_set(unquote(parts.username), password)
        if parts.scheme == "mqtts":
            self._client.tls_set()

    def open(self, report: Callable[[str | None], None]) -> None:
        self._report = report
        client = self._client
        client.on_connect = lambda _, data, flags, reason, properties: self._on_connect(reason)
        # paho passes no cause, but calls this while it is handling the exception.
        client.on_connect_fail = lambda *_: self._down(cannot_connect(sys.exception()))
        client.on_disconnect = lambda *_: self._down(self._trouble or "the connection was lost")
        client.on_publish = lambda _, data, number, *rest: self._on_publish(number)
        client.on_message = lambda _, data, message: self._on_message(message)
        client.connect_async(*self._address, _KEEPALIVE_SECONDS)
        client.loop_start()

    def note(self, record: Record) -> None:
        if record["type"] in _STATES:
            topic, state = _STATES[record["type"]]
            self._retained[topic] = state

    def show_armed(self, armed: bool) -> None:
        self._set("armed", armed)

    def show_zones(self, occupied: Mapping[str, bool]) -> None:
        with self._publishing:
            before, self._zones = self._zones, dict(occupied)
            for zone in before.keys() - occupied.keys():
                del self._retained[zone_topic(zone)]
                self._publish(zone_topic(zone), "")
            if before.keys() != occupied.keys():
                self._announce()
            for zone, is_occupied in occupied.items():
                if before.get(zone) != is_occupied:
                    self._set(zone_topic(zone), is_occupied)

    def show(self, jpeg: bytes) -> None:
        first = "picture" not in self._retained
        self._retained["picture"] = jpeg
        if first:  # the others go with their messages
            self._publish("picture", jpeg)

    def deliver(self, record: Record) -> None:
        with self._changed:
            self._changed.wait_for(lambda: self._connected or self._trouble, TIMEOUT_SECONDS)
        if not self._connected:
            raise Undelivered(self._trouble or f"no answer within {TIMEOUT_SECONDS:g} s")
        # paho resends a queued message itself, so a retry only waits for its acknowledgement.
        if self._sent is None or self._sent[0] is not record:
            self._sent = record, self._send(record)
        number = self._sent[1]
        with self._changed:
            self._changed.wait_for(
                lambda: number in self._receipts or not self._connected, TIMEOUT_SECONDS
            )
            if number not in self._receipts:
                raise Undelivered(self._trouble or f"no receipt within {TIMEOUT_SECONDS:g} s")

    def close(self) -> None:
        self._closing = True
        # A clean disconnection cancels the last will, so publish what it would have.
        self._publish("motion", "OFF")
        self.show_zones(dict.fromkeys(self._zones, False))
        self._publish("availability", "offline")
        self._client.disconnect()
        # On a thread, as `loop_stop` blocks while a broker does not answer.
        stopping = threading.Thread(target=self._client.loop_stop, daemon=True)
        stopping.start()
        stopping.join(2)

    def _set(self, topic: str, is_on: bool) -> None:
        with self._publishing:
            self._retained[topic] = state = "ON" if is_on else "OFF"
            self._publish(topic, state)

    def _send(self, record: Record) -> int:
        if record["type"] in _STATES:
            topic, state = _STATES[record["type"]]
            age = datetime.now(UTC) - datetime.fromisoformat(record["utc"])
            fresh = age.total_seconds() < _FRESH_SECONDS
            # Picture and details first, so that an automation on the state finds them up to date.
            if fresh and topic == "motion":
                if "picture" in self._retained:
                    self._publish("picture", self._retained["picture"])
                self._publish("details", json.dumps(_details(record)))
            self._publish(topic, state if fresh else self._retained[topic])
        number: int = self._client.publish(f"{self._base}/event", json.dumps(record), qos=1).mid
        return number

    def _publish(self, topic: str, payload: str | bytes) -> None:
        with self._publishing:
            if topic == "availability":
                self._is_online = payload == "online"
            self._client.publish(f"{self._base}/{topic}", payload, retain=True)

    def _on_connect(self, reason: Any) -> None:
        if reason.is_failure:
            self._down(f"it refused the connection ({reason}); check the user and password")
            return
        self._client.subscribe(f"{PREFIX}/status")
        self._client.subscribe(f"{self._base}/armed/set", qos=1)
        self._client.subscribe(f"{self._base}/availability")
        with self._publishing:
            self._announce()
            for topic, payload in list(self._retained.items()):
                self._publish(topic, payload)
        self._set_connection(None)

    def _down(self, cause: str) -> None:
        if not self._closing:
            self._set_connection(cause)

    def _set_connection(self, trouble: str | None) -> None:
        with self._changed:
            self._connected, self._trouble = trouble is None, trouble
            self._changed.notify_all()
        self._report(trouble)

    def _on_publish(self, number: int) -> None:
        with self._changed:
            self._receipts.append(number)
            self._changed.notify_all()

    def _on_message(self, message: Any) -> None:
        if message.topic == f"{PREFIX}/status":
            if message.payload == b"online":
                self._announce()
        elif message.topic == f"{self._base}/armed/set":
            # Ignore a retained command: it is old, and would be repeated on each connection.
            armed = None if message.retain else _COMMANDS.get(message.payload.strip().upper())
            if armed is not None and self.arm is not None:
                self.arm(armed, "over MQTT")
        elif message.payload == b"offline" and not message.retain:
            # The last will of an earlier, broken connection can arrive late. Undo it.
            with self._publishing:
                if self._is_online and not self._closing:
                    self._publish("availability", "online")

    def _announce(self) -> None:
        with self._publishing:
            configs = announcements(self._base, self._camera, self._zones)
            # An empty one removes the sensor of a zone that has gone.
            for topic in (*configs, *(self._announced - configs.keys())):
                self._client.publish(topic, configs.get(topic, ""), retain=True)
            self._announced = set(configs)


def _details(record: Record) -> Record:
    """The attributes of the motion sensor."""
    zones = record["zones"].split(";") if record.get("zones") else []
    return {"event": record.get("event"), "zones": zones, "label": record.get("label")}


def _new_client() -> Any:
    try:
        from paho.mqtt.client import Client
        from paho.mqtt.enums import CallbackAPIVersion
    except ImportError:
        raise ProstError(
            "--mqtt needs paho-mqtt 2, the extra [mqtt]. Install it: pip install 'paho-mqtt>=2'"
        ) from None
    # The identifier is random, as a broker disconnects a client whose identifier is reused.
    client = Client(CallbackAPIVersion.VERSION2, f"prost{secrets.token_hex(8)}")
    client.reconnect_delay_set(1, 15)
    client.max_queued_messages_set(20)
    return client

"""The messages of Home Assistant's MQTT discovery."""

import json
from collections.abc import Iterable
from typing import Any

from prost import __version__
from prost.messages.topics import identifier

PREFIX = "homeassistant"


def zone_topic(zone: str) -> str:
    return f"zone/{identifier(zone, exact=True)}"


def announcements(base: str, camera: str, zones: Iterable[str]) -> dict[str, str]:
    """The retained payloads, by topic. ``base`` is how the camera's own topics begin."""
    device = "prost_" + identifier(base.removeprefix("prost/"))

    def sensor(name: str, kind: str, topic: str) -> dict[str, Any]:
        return {"name": name, "device_class": kind, "state_topic": f"{base}/{topic}"}

    motion = sensor("Motion", "motion", "motion") | {"json_attributes_topic": f"{base}/details"}
    armed = sensor("Armed", "switch", "armed") | {"command_topic": f"{base}/armed/set"}
    entities = [
        ("binary_sensor", "motion", motion),
        ("camera", "picture", {"name": "Last motion", "topic": f"{base}/picture"}),
        ("binary_sensor", "view_lost", sensor("View lost", "tamper", "view_lost")),
        ("switch", "armed", armed),
    ]
    for zone in zones:
        topic = zone_topic(zone)
        entities.append(
            ("binary_sensor", topic.replace("/", "_"), sensor(zone, "occupancy", topic))
        )
    shared = {
        "device": {"identifiers": [device], "name": camera, "model": "prost live"},
        "origin": {"name": "prost", "sw_version": __version__},
    }
    # A camera can be armed and disarmed while its source is lost.
    available = {"availability_topic": f"{base}/availability"}
    return {
        f"{PREFIX}/{kind}/{device}/{part}/config": json.dumps(
            entity
            | {"unique_id": f"{device}_{part}"}
            | shared
            | ({} if entity is armed else available)
        )
        for kind, part, entity in entities
    }

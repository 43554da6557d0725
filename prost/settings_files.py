"""Presets, config files and ``key=value`` pairs, read into ``Settings``."""

import re
from collections.abc import Mapping
from functools import cache
from importlib import resources
from pathlib import Path
from typing import Any

import yaml

from prost.errors import SettingsError
from prost.safe_files import unicode_encoding
from prost.settings import Settings, checked, nearest

MAX_CONFIG_BYTES = 64 * 1024


def preset_names() -> list[str]:
    files = resources.files("prost_configs").iterdir()
    return sorted(file.name.removesuffix(".yaml") for file in files if file.name.endswith(".yaml"))


def load_settings(preset: str = "default", overrides: Mapping[str, Any] | None = None) -> Settings:
    """The settings of ``preset`` with ``overrides`` on top. Presets build on ``default``."""
    if preset not in preset_names():
        raise SettingsError(f"Unknown preset {preset!r}. {nearest(str(preset), preset_names())}")
    return Settings(**_read_preset("default") | _read_preset(preset)).replace(**(overrides or {}))


def read_config(path: Path) -> dict[str, Any]:
    """The settings in a YAML file of ``key: value`` lines."""
    try:
        with path.open("rb") as file:
            content = file.read(MAX_CONFIG_BYTES + 1)
    except OSError as error:
        raise SettingsError(f"{path}: cannot read the config file: {error.strerror}.") from error
    if len(content) > MAX_CONFIG_BYTES:
        raise SettingsError(f"{path}: a config file may have at most {MAX_CONFIG_BYTES} bytes.")
    return _parse(_decode(content), str(path))


def parse_assignment(text: str) -> tuple[str, Any]:
    key, equals, value = (part.strip() for part in text.partition("="))
    if not equals:
        raise SettingsError(f"--set {text}: expected key=value, such as sensitivity=0.6.")
    return key, checked(key, _scalar(value))


@cache
def _read_preset(name: str) -> dict[str, Any]:
    text = resources.files("prost_configs").joinpath(f"{name}.yaml").read_text("utf-8")
    return _parse(text, f"preset {name}")


def _decode(content: bytes) -> str:
    # Keys and values are ASCII, so a wrong guess at a legacy code page only garbles comments.
    text = content.decode(unicode_encoding(content) or "utf-8-sig", "replace")
    return re.sub("[\t\xa0]", " ", text).removesuffix("\x1a")


def _parse(text: str, origin: str) -> dict[str, Any]:
    """Read YAML event by event, which gives line numbers and stops at the first nested value."""
    values: dict[str, Any] = {}
    key, line, depth = None, 1, 0
    try:
        for event in yaml.parse(text, yaml.SafeLoader):
            if key is None and event.start_mark is not None:
                line = event.start_mark.line + 1
            if isinstance(event, yaml.MappingStartEvent) and depth == 0:
                if values:
                    raise SettingsError("a second document. Keep one.")
                depth = 1
            elif isinstance(event, yaml.MappingEndEvent):
                depth = 0
            elif isinstance(event, yaml.ScalarEvent) and depth == 1:
                if key is not None:
                    values[key], key = checked(key, _scalar(event.value)), None
                elif (key := event.value) in values:
                    raise SettingsError(f"{key} is set a second time. Keep one.")
            elif isinstance(event, yaml.NodeEvent) and getattr(event, "value", None) != "":
                raise SettingsError("expected `key: value` with one plain value.")
    except SettingsError as error:
        raise SettingsError(f"{origin}, line {line}: {error}") from None
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else line
        raise SettingsError(f"{origin}, line {line}: not valid YAML: {error.problem}.") from None
    except yaml.YAMLError:
        raise SettingsError(f"{origin}: not a text file. Save it as UTF-8 YAML.") from None
    return values


def _scalar(text: str) -> bool | int | float | str:
    """Unlike YAML 1.1, this takes ``1e-4`` for a number and ``010`` for ten."""
    word = text.strip().lower()
    if word in ("true", "yes", "on", "false", "no", "off"):
        return word in ("true", "yes", "on")
    for kind in (int, float):
        try:
            return kind(word)
        except ValueError:
            continue
    return text.strip()

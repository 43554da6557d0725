import dataclasses
from contextlib import suppress

import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

from prost.errors import SettingsError
from prost.settings import Settings
from prost.settings_files import load_settings, parse_assignment, preset_names, read_config

CLEAN = "# tuned for the café\nrank: 5\nstep_online: 1e-4\nstabilise: false\n"
NAMES = [field.name for field in dataclasses.fields(Settings)]


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("config") / "door.yaml"

    def read(content):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_config(path)

    return read


def test_the_presets_load_and_differ():
    assert preset_names() == ["accurate", "default", "fast", "thesis"]
    assert len({load_settings(name) for name in preset_names()}) == 4


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(": ", ":\t"),
        "---\n" + CLEAN + "...\n",
        '{"rank": 5.0, "step_online": "0.0001", "stabilise": No}',
    ],
)
def test_files_as_people_save_them(read, content):
    assert read(content) == {"rank": 5, "step_online": 1e-4, "stabilise": False}


@pytest.mark.parametrize("content", ["", "\ufeff", "# nothing\n", "---\n", "{}"])
def test_an_empty_file_changes_nothing(read, content):
    assert read(content) == {}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("rank: 5\np: 0.5\nrank: 6", "line 3: rank is set a second time"),
        ("p: 0.5\nrnak: 5", "line 2: Unknown setting 'rnak'. Did you mean 'rank'"),
        ("\n\np: 2", "line 3: p must be a number from 0.01 to 1, not 2"),
        ("p: 0,5", "line 1: p must be a number"),
        ("rank:", "line 1: rank must be a whole number from 0 to 64"),
        ("rank: true", "rank must be a whole number"),
        ("mu: nan", "mu must be a number"),
        ("rank: 5\n---\np: 0.5", "a second document"),
        ("rank = 5", "expected `key: value`"),
        ("rank: " + "[" * 50_000, "line 1: expected `key: value`"),
        ("rank: &a 5\nseed: *a", "line 2: expected `key: value`"),
        ("rank: 'five", "not valid YAML"),
        (b"\x89PNG\x01\x02", "not a text file"),
        ("#" * 70_000, "at most 65536 bytes"),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_a_bad_file_gets_its_name_line_and_cause(read, content, message):
    with pytest.raises(SettingsError, match=f"door.yaml.*{message}"):
        read(content)


def test_other_mistakes_get_a_hint(tmp_path):
    with pytest.raises(SettingsError, match="Did you mean 'thesis'"):
        load_settings("thesys")
    with pytest.raises(SettingsError, match="expected key=value"):
        parse_assignment("rank")
    with pytest.raises(SettingsError, match="cannot read the config file"):
        read_config(tmp_path / "missing.yaml")
    with pytest.raises(SettingsError, match="rank times working_pixels"):
        load_settings("default", {"rank": 64, "working_pixels": 10**6})


def valid(field):
    if field.type is bool:
        return st.booleans()
    if field.type is str:
        return st.sampled_from(field.metadata["choices"])
    low, high = field.metadata["range"]
    high = min(high, 2**18) if field.name == "working_pixels" else high
    return (st.integers if field.type is int else st.floats)(low, high)


@given(st.fixed_dictionaries({}, optional={f.name: valid(f) for f in dataclasses.fields(Settings)}))
def test_valid_settings_come_through_a_file_and_through_set(read, values):
    assert read(yaml.safe_dump(values)) == values
    assert dict(parse_assignment(f"{key}={value}") for key, value in values.items()) == values
    assert dataclasses.asdict(load_settings("fast", values)).items() >= values.items()


@given(st.binary() | st.builds("{}: {}".format, st.sampled_from(NAMES), st.text()))
def test_any_file_gives_valid_settings_or_a_settings_error(read, content):
    with suppress(SettingsError):
        assert set(read(content)) <= set(NAMES)

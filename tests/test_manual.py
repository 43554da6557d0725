"""The how-tos work as written, and the manual names only pages and options that exist."""

import re
import shlex
from pathlib import Path

import click
import numpy as np
import pytest
from click.testing import CliRunner

from prost.cli import main
from tests.individuals.arenas import RATE, animal, arena
from tests.video.clips import write_video

ROOT = Path(__file__).parents[1]
PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")])
BLOCK = re.compile(r"^ *```(\w*)\n(.*?)^ *```", re.DOTALL | re.MULTILINE)
FLAG = re.compile(r"(?<![\w-])--[a-z][a-z0-9-]*")
CAMERA = re.compile(r"rtsp://\S+")
# Of pip, Dask, DVR-Scan, rpicam-vid, systemctl and useradd.
FOREIGN_FLAGS = {
    *("--editable", "--nworkers", "--nthreads"),
    *("--scan-only", "--codec", "--now", "--system"),
}


def how_to(title):
    text = (ROOT / "docs/how-to.md").read_text("utf-8")
    return text.split(f"\n## {title}\n")[1].split("\n## ")[0]


def command_lines(block):
    return block.replace("\\\n", " ").splitlines()


def passing(start, origin, velocity):
    return animal(lambda time: np.add(origin, np.multiply(velocity, time - start)))


@pytest.fixture
def follow(tmp_path, monkeypatch):
    """Does what a how-to says, and checks the output and the files that it promises."""
    monkeypatch.chdir(tmp_path)

    def follow(title):
        # A file stands in for every camera.
        text, printed, folder = CAMERA.sub("camera.mp4", how_to(title)), "", None
        for language, block in BLOCK.findall(text):
            if language == "python":
                exec(block, {})
            elif language == "yaml":
                Path("cameras.yaml").write_text(block, "utf-8")
            elif language == "text":
                assert block.strip() in printed
            else:
                for program, *words in map(shlex.split, command_lines(block)):
                    if program == "export":
                        monkeypatch.setenv(*words[0].split("="))
                        continue
                    assert program == "prost"
                    assert words[0] != "live" or words[1] == "camera.mp4"
                    page = ["--no-browser", "--port", "0"] * (words[0] in ("live", "watch"))
                    result = CliRunner().invoke(main, words + page, catch_exceptions=False)
                    assert result.exit_code == 0, result.output
                    printed, folder = result.output, Path(words[words.index("-o") + 1])
        promised = re.findall(r"`(\w+/[\w/]+\.\w+)`", text)
        assert promised and [name for name in promised if not Path(name).is_file()] == []
        return folder

    return follow


def rows(path):
    header, *lines = (line.split(",") for line in path.read_text("utf-8").splitlines())
    return [dict(zip(header, line, strict=True)) for line in lines]


def film(name, *actors, seconds):
    write_video(Path(name), list(arena(*actors, seconds=seconds)), rate=RATE)


def test_masks_from_a_file(follow, capsys):
    film("door.mp4", passing(1, (-15, 90), (100, 0)), seconds=2)
    assert len(list((follow("Masks from a file") / "masks").iterdir())) == 2 * RATE
    printed = capsys.readouterr().out.split()
    assert (printed[1], printed[-1]) == ("False", "True")


def test_a_nights_events(follow):
    Path("night").mkdir()
    film("night/20240501_220000.mp4", passing(0.5, (-15, 14), (100, 0)), seconds=4)
    film("night/20240501_220004.mp4", passing(0.5, (-15, 90), (100, 0)), seconds=4)
    folder = follow("A night's events")
    [event] = rows(folder / "events.csv")  # the first passage is in the excluded region
    assert "22:00:04" in event["local_time"]
    assert (folder / event["clip"]).is_file()


def test_counting(follow):
    down = [passing(start, (x, -10), (0, 70)) for start, x in ((0.5, 40), (1.5, 100))]
    film("road.mp4", *down, passing(1, (160, 160), (0, -70)), seconds=4)
    assert len(rows(follow("Counting") / "crossings.csv")) == 3


def test_animals(follow):
    film("field.mp4", passing(0, (20, 75), (40, 0)), seconds=4)
    folder = follow("Animals")
    [track], [visit] = rows(folder / "tracks.csv"), rows(folder / "visits.csv")
    assert float(track["mean_speed_cm_s"]) == pytest.approx(40 * 50 / 420, rel=0.1)
    assert float(visit["start"]) == pytest.approx(1, abs=0.2)
    assert "speed_cm_s" in rows(folder / "positions.csv")[0]


def test_cameras(follow):
    film("camera.mp4", seconds=0.5)
    folder = follow("Cameras")
    assert {path.parent.name for path in folder.glob("*/summary.json")} == {"door", "yard"}


def prose(page):
    return BLOCK.sub("", page.read_text("utf-8"))


def anchors(page):
    """As GitHub makes them from headings."""
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def links(page):
    """Each local link's file and anchor."""
    for link in re.findall(r"\]\((?!\w+:)([^)\s]+)\)", prose(page)):
        name, _, anchor = link.partition("#")
        yield (page.parent / name).resolve() if name else page.resolve(), anchor


def test_links_resolve():
    broken = [
        f"{page.name}: {target.name}#{anchor}"
        for page in PAGES
        for target, anchor in links(page)
        if not target.exists() or (anchor and anchor not in anchors(target))
    ]
    assert broken == []


def test_the_index_lists_every_page():
    index = ROOT / "docs/README.md"
    listed = {target for target, _ in links(index)} | {index.resolve()}
    assert {page.resolve() for page in ROOT.glob("docs/*.md")} <= listed


def test_options_exist():
    context = click.Context(main)
    commands = {name: main.get_command(context, name) for name in main.list_commands(context)}
    flags = {
        name: {flag for option in command.params for flag in option.opts} | {"--help"}
        for name, command in commands.items()
    }
    known = FOREIGN_FLAGS.union(*flags.values())
    for script in [*ROOT.glob("scripts/*.py"), *ROOT.glob("training/**/*.py")]:
        known.update(re.findall(r'"(--[a-z0-9-]+)"', script.read_text("utf-8")))
    # Training has an option for each field of its recipe. Importing that would need PyTorch.
    fields = re.findall(r"^    (\w+): ", (ROOT / "training/train.py").read_text("utf-8"), re.M)
    known.update(f"--{name.replace('_', '-')}" for name in fields)
    unknown = []
    for page in PAGES:
        text = re.sub(r"\]\(\S+\)", "", page.read_text("utf-8"))
        unknown += [f"{page.name}: {flag}" for flag in FLAG.findall(text) if flag not in known]
        for line in command_lines(text):
            for name, rest in re.findall(rf"prost ({'|'.join(flags)}) ([^`#|]*)", line):
                wrong = set(FLAG.findall(rest)) - flags[name]
                unknown += [f"{page.name}: prost {name} {flag}" for flag in wrong]
    assert unknown == []

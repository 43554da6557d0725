"""When a recording was made: by its container, its EXIF data or its name."""

import re
from collections.abc import Mapping
from contextlib import suppress
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from pathlib import Path
from typing import Any, NamedTuple

from PIL import Image

_EARLIEST_YEAR = 1981  # clocks that were never set begin in 1904, 1970 or 1980
_IN_NAME = re.compile(
    r"""(?<!\d)(?P<year>(?:19|20)\d\d)[-_./]?(?P<month>\d\d)[-_./]?(?P<day>\d\d)
    (?:[-_./\sT]{0,3}|\s\w{1,3}\s)  # a word, as in "2024-05-01 at 2.30.00 PM"
    (?P<hour>\d\d|\d(?=[-_.:h]))[-_.:h/]?(?P<minute>\d\d)
    (?:[-_.:m]?(?P<second>\d\d)s?(?P<fraction>\d{3}|[.,]\d{1,6})?)?(?!\d)
    (?:\s?(?P<half>[AP]M)(?![a-z]))?(?P<zone>Z(?![a-z])|[\s_-]?UTC|\+\d\d:?\d\d(?!\d))?""",
    re.VERBOSE | re.IGNORECASE,
)
# Seconds or milliseconds since 1970, for the years 2014 to 2033.
_UNIX_TIME = re.compile(r"(?<![\dA-Za-z])(1[4-9]\d{8})(\d{3}|\.\d{1,6})?(?![\dA-Za-z])")
# Apple's has the local time, and survives editing.
_TAGS = ("com.apple.quicktime.creationdate", "creation_time", "date_recorded", "date")
_EXIF_BLOCK, _EXIF_CHANGED = 0x8769, 0x132
_EXIF_TIMES = ((0x9003, 0x9291, 0x9011), (0x9004, 0x9292, 0x9012))  # time, fraction and offset


class Recorded(NamedTuple):
    """The time of a file's first frame. It has no zone if the file gives none."""

    at: datetime
    source: str  # container, exif, name or option


def from_tags(tags: Mapping[str, str], seconds: float) -> Recorded | None:
    """From the tags of a container that lasts so many ``seconds``."""
    tags = {name.lower(): value for name, value in tags.items()}
    for name in _TAGS:
        if at := parse_date(tags.get(name, "")):
            if name == "creation_time" and "com.android.version" in tags:
                at -= timedelta(seconds=min(seconds, 86400))  # Android notes the recording's end
            return Recorded(at, "container")
    return None


def from_exif(path: Path) -> Recorded | None:
    with suppress(Exception), Image.open(path) as image:  # reading the frame reports damage
        if image.format == "PNG" and "exif" not in image.info:  # Pillow would decode it to see
            return None
        exif = image.getexif()
        block: Mapping[int, Any] = {**exif, **exif.get_ifd(_EXIF_BLOCK)}
        # In other formats the last is the time of saving, which programs add.
        choices = [*_EXIF_TIMES, *[(_EXIF_CHANGED, 0x9290, 0x9010)] * (image.format == "JPEG")]
        for tags in choices:
            time, fraction, offset = (str(block.get(tag, "")).strip("\0 ") for tag in tags)
            time = re.sub(r"^(\d{4})[:/](\d\d)[:/]", r"\1-\2-", time)
            time += f".{fraction}" if fraction.isdecimal() else ""
            if at := parse_date(time + offset) or parse_date(time):
                return Recorded(at, "exif")
    return None


def from_name(path: Path) -> Recorded | None:
    """The year comes first. The date may be the folder's, as in ``2024-05-01/14.30.00.mp4``."""
    name = path.name if path.is_dir() else path.stem
    for text in (name, f"{path.absolute().parent.name}/{name}"):
        for match in _IN_NAME.finditer(text):
            # In 20240501/0001.jpg or 20240501_0001.jpg, four digits are likelier a counter.
            is_time = match["second"] or match.end("hour") < match.start("minute")
            is_time = is_time or "T" in text[match.end("day") : match.start("hour")]
            if is_time and match.end() > len(text) - len(name):
                with suppress(ValueError):
                    return Recorded(_date_in(match), "name")
    if found := _UNIX_TIME.search(name):
        at = datetime.fromtimestamp(float(f"{found[1]}.{(found[2] or '0').lstrip('.')}"), UTC)
        return Recorded(at, "name") if at < datetime.now(UTC) else None
    return None


def parse_date(text: str) -> datetime | None:
    """ISO 8601. A date alone has no time of day."""
    text = text.strip().replace(" UTC", "Z")
    with suppress(ValueError):
        at = datetime.fromisoformat(text)
        if len(text) > len("2024-05-01") and _EARLIEST_YEAR <= at.year < 3000:
            return at
    return None


def parse_zone(text: str) -> tzinfo | None:
    """A name such as Europe/Berlin, or an offset such as +02:00 or UTC-5."""
    from zoneinfo import ZoneInfo

    text = text.strip()
    if text.upper() in ("UTC", "GMT", "Z"):
        return UTC
    with suppress(ValueError, KeyError, OSError):
        if match := re.fullmatch(r"(?:UTC|GMT)?([-+])(\d\d?)(?::?([0-5]\d))?", text, re.IGNORECASE):
            offset = timedelta(hours=int(match[2]), minutes=int(match[3] or 0))
            return timezone(-offset if match[1] == "-" else offset)
        return ZoneInfo(text)
    return None


def with_zone(at: datetime, zone: tzinfo | None) -> datetime:
    """A time without a zone is in ``zone``, or else in this machine's."""
    if at.tzinfo is not None:
        return at
    return at.replace(tzinfo=zone) if zone else at.astimezone()


def _date_in(match: re.Match[str]) -> datetime:
    hour = int(match["hour"])
    if half := match["half"]:
        hour = hour % 12 + 12 * (half.upper() == "PM")
    fraction = (match["fraction"] or "0").lstrip(".,")
    text = "{year}-{month}-{day}".format_map(match.groupdict())
    text += f"T{hour:02}:{match['minute']}:{match['second'] or '00'}.{fraction}"
    zone = match["zone"] or ""
    if at := parse_date(text + (zone if zone[:1] in ("", "+") else "Z")):
        return at
    raise ValueError(text)

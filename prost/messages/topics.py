"""Names in MQTT topics."""

import re
import zlib


def identifier(name: str, *, exact: bool = False) -> str:
    """``name`` in the characters that Home Assistant allows, with a checksum unless it is ASCII.

    With ``exact``, any name that had to be changed gets the checksum, so that no two collide.
    """
    plain = re.sub(r"[^a-z0-9_-]+", "_", name.lower()).strip("_")
    if plain and (plain == name if exact else name.isascii()):
        return plain
    return f"{plain}_{zlib.crc32(name.encode(errors='replace')):08x}".lstrip("_")

"""Names in MQTT topics."""

import re
import zlib


def identifier(name: str, *, exact: bool = False) -> str:
    """In the letters that Home Assistant allows. A checksum keeps other scripts apart.

    With ``exact``, it keeps apart any two names.
    """
    plain = re.sub(r"[^a-z0-9_-]+", "_", name.lower()).strip("_")
    if plain and (plain == name if exact else name.isascii()):
        return plain
    return f"{plain}_{zlib.crc32(name.encode(errors='replace')):08x}".lstrip("_")

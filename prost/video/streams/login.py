"""Basic and digest authentication (RFC 7617, 7616), which HTTP and RTSP share.

Neither FFmpeg before 9 nor urllib before Python 3.14 knows digests by SHA-256.
"""

import base64
import hashlib
import re
import secrets
from collections.abc import Iterable
from urllib.parse import unquote_to_bytes, urlsplit

_HASHES = {"SHA-512-256": "sha512_256", "SHA-256": "sha256", "MD5": "md5"}  # the best first
_SCHEME = re.compile(r"(?:^|,)\s*(basic|digest)(?=\s|$)", re.I)
_FIELD = re.compile(r'([\w-]+)\s*=\s*(?:"([^"]*)"|([^\s,]*))')


def without_login(url: str) -> str:
    parts = urlsplit(url)
    return parts._replace(netloc=parts.netloc.rpartition("@")[2]).geturl()


class Login:
    """The user and password of an address. Text is Latin-1 here: one letter for each byte sent."""

    def __init__(self, url: str) -> None:
        parts = urlsplit(url)
        self.given = parts.username is not None
        self._user, self._password = (
            unquote_to_bytes(text or "").decode("latin-1")
            for text in (parts.username, parts.password)
        )
        self._basic = False
        self._digest: dict[str, str] | None = None
        self._uses = 0

    def accept(self, challenges: Iterable[str]) -> bool:
        """Take the values of ``WWW-Authenticate``. False if none of them can be answered."""
        self._basic, self._uses, digests = False, 0, {}
        for challenge in challenges if self.given else ():
            _, *parts = _SCHEME.split(challenge)
            for scheme, text in zip(parts[::2], parts[1::2], strict=True):
                fields = {name.lower(): a or b for name, a, b in _FIELD.findall(text)}
                if scheme.lower() == "basic":
                    self._basic = True
                else:
                    digests[_algorithm(fields)] = fields
        self._digest = next((digests[name] for name in _HASHES if name in digests), None)
        return self._basic or self._digest is not None

    def authorization(self, method: str, target: str) -> str | None:
        """The header's value for a request; None until a challenge is accepted."""
        if self._digest is not None:
            return self._answer(self._digest, method, target)
        if self._basic:
            secret = f"{self._user}:{self._password}".encode("latin-1")
            return f"Basic {base64.b64encode(secret).decode()}"
        return None

    def _answer(self, challenge: dict[str, str], method: str, target: str) -> str:
        def digest(*parts: str) -> str:
            text = ":".join(parts).encode("latin-1")
            return hashlib.new(_HASHES[_algorithm(challenge)], text).hexdigest()

        self._uses += 1
        realm, nonce = challenge.get("realm", ""), challenge.get("nonce", "")
        count, own_nonce = f"{self._uses:08x}", secrets.token_hex(8)
        quoted = {"username": self._user, "realm": realm, "nonce": nonce, "uri": target}
        quoted |= {"opaque": challenge["opaque"]} if "opaque" in challenge else {}
        bare = {"algorithm": challenge["algorithm"]} if "algorithm" in challenge else {}
        secret, salt = digest(self._user, realm, self._password), [nonce]
        if bare.get("algorithm", "").lower().endswith("-sess"):
            secret = digest(secret, nonce, own_nonce)
        if "qop" in challenge:
            salt += [count, own_nonce, "auth"]
            quoted["cnonce"] = own_nonce
            bare |= {"qop": "auth", "nc": count}
        quoted["response"] = digest(secret, *salt, digest(method, target))
        fields = [f'{name}="{value}"' for name, value in quoted.items()]
        return "Digest " + ", ".join([*fields, *map("=".join, bare.items())])


def _algorithm(challenge: dict[str, str]) -> str:
    return challenge.get("algorithm", "MD5").upper().removesuffix("-SESS")

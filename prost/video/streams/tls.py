"""Which certificates are accepted."""

import socket
import ssl
from functools import cached_property
from pathlib import Path

from prost.errors import SettingsError

_LEGACY_SERVER_CONNECT = 0x4  # OpenSSL's option, which Python names only from 3.12


class Trust:
    """The system's authorities, or those in ``ca_file``, or with ``insecure`` anyone."""

    def __init__(self, ca_file: Path | None = None, *, insecure: bool = False) -> None:
        if ca_file and insecure:
            raise SettingsError("Give either --ca-file or --insecure, which checks nothing.")
        self._ca_file, self._insecure = ca_file, insecure

    @cached_property
    def context(self) -> ssl.SSLContext:
        try:
            context = ssl.create_default_context(cafile=self._ca_file)
        except OSError:
            raise SettingsError(
                f"{self._ca_file}: no certificate can be read from it. Give a PEM file."
            ) from None
        # Many cameras know only RSA key exchange, which Python leaves out. It is offered last.
        preferred = [cipher["name"] for cipher in context.get_ciphers()]
        context.set_ciphers(":".join([*preferred, "kRSA+AESGCM", "kRSA+AES"]))
        if self._insecure:  # even the oldest TLS is then no worse than plain HTTP
            context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
            context.set_ciphers(":".join([*preferred, "HIGH", "!aNULL", "@SECLEVEL=0"]))
            context.minimum_version = ssl.TLSVersion.MINIMUM_SUPPORTED
            context.options |= _LEGACY_SERVER_CONNECT
        if self._ca_file:
            # The same on every Python: a camera's own certificate will do, however sparse it is.
            context.verify_flags &= ~ssl.VERIFY_X509_STRICT
            context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN
        return context

    def connect(self, host: str, port: int, timeout: float) -> ssl.SSLSocket:
        with socket.create_connection((host, port), timeout) as plain:
            return self.context.wrap_socket(plain, server_hostname=host)

    def ffmpeg_options(self) -> dict[str, str]:
        if self._insecure:
            return {"tls_verify": "0"}
        # The TLS library inside PyAV looks for authorities where its builder's system had them.
        authorities = self._ca_file or ssl.get_default_verify_paths().cafile
        return {"tls_verify": "1"} | ({"ca_file": str(authorities)} if authorities else {})

"""The preview's server. The page asks for each picture, so a slow viewer just asks less often."""

import asyncio
import errno
import os
import secrets
import socket
import threading
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import TYPE_CHECKING
from urllib.parse import quote

from aiohttp import web

from prost.errors import ProstError
from prost.preview.camera import LocalCaller
from prost.preview.guard import HEADERS, guard, is_loopback
from prost.preview.handlers import Handlers, ReviewHandlers
from prost.threads import give_way

if TYPE_CHECKING:
    from prost.live.session import Session

DEFAULT_PORT = 8765


def token_for(host: str, token: str | None) -> str | None:
    """Beyond this machine there is always a token."""
    return token or (None if is_loopback(host) else secrets.token_urlsafe(18))


class Preview:
    """Takes its port at once, and answers from ``start`` on. Without a ``port``, it finds one."""

    def __init__(self, host: str, port: int | None, token: str | None) -> None:
        self._token = token_for(host, token)
        self._socket = _listen(host, port)
        shown = socket.gethostname() if host in ("0.0.0.0", "::") else host
        shown = f"[{shown}]" if ":" in shown else shown
        query = f"?token={quote(self._token, safe='')}" if self._token else ""
        self.url = f"http://{shown}:{self._socket.getsockname()[1]}/{query}"
        self._runner: web.AppRunner | None = None
        self._worker = ThreadPoolExecutor(1, "prost-draw", give_way)

    def start(self, session: "Session") -> None:
        """Serve one camera."""
        caller, plan = LocalCaller(session, self._worker), session.plan
        routes = Handlers(lambda request: (caller, session.events.gallery)).routes()
        if plan.folder is not None:
            routes += ReviewHandlers({plan.camera: plan.folder}, site=False).routes()
        self.serve(routes)

    def serve(self, routes: Iterable[web.RouteDef]) -> None:
        application = web.Application(middlewares=[guard(self._token)], client_max_size=2**20)
        application.add_routes(routes)
        application.on_response_prepare.append(_add_headers)
        self._loop = asyncio.new_event_loop()
        runner = web.AppRunner(application, access_log=None, shutdown_timeout=0.2)
        self._loop.run_until_complete(runner.setup())
        self._loop.run_until_complete(web.SockSite(runner, self._socket).start())
        self._thread = threading.Thread(target=self._loop.run_forever, name="prost-preview")
        self._thread.start()
        self._runner = runner

    def close(self) -> None:
        if self._runner is not None:
            asyncio.run_coroutine_threadsafe(self._runner.cleanup(), self._loop).result()
            self._worker.shutdown(cancel_futures=True)
            self._loop.call_soon_threadsafe(self._loop.stop)
            self._thread.join()
            self._loop.close()
            self._runner = None
        self._socket.close()


def _listen(host: str, port: int | None) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        return socket.create_server((host, DEFAULT_PORT if port is None else port), family=family)
    except OSError as error:
        if port is None and error.errno == errno.EADDRINUSE:
            return _listen(host, 0)
        cause = os.strerror(error.errno) if error.errno and error.errno > 0 else "Unknown host"
        raise ProstError(
            f"The preview cannot listen on {host}, port {port or DEFAULT_PORT}: {cause}. "
            "Choose another --host or --port, or use --no-preview."
        ) from error


async def _add_headers(request: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(HEADERS)

"""What the preview answers to each request."""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from importlib import resources
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from aiohttp import web

from prost.errors import ProstError, SettingsError
from prost.live.regions import KINDS
from prost.preview.guard import STATIC_FILES
from prost.preview.pictures import VIEWS, Pictures

if TYPE_CHECKING:
    from prost.live.session import Session

_MEDIA = {".jpg": "image/jpeg", ".mp4": "video/mp4", ".mkv": "video/x-matroska"}

T = TypeVar("T")


class Handlers:
    def __init__(self, session: "Session", worker: ThreadPoolExecutor) -> None:
        self._session = session
        self._worker = worker
        self._pictures = Pictures(session)

    def routes(self) -> list[web.RouteDef]:
        return [
            *(web.get(f"/{name}", self._file) for name in ("", *STATIC_FILES)),
            web.get("/status", self._status),
            web.get(f"/{{view:{'|'.join(VIEWS)}}}.{{format:jpg|png}}", self._picture),
            web.get("/events/{event:[0-9]{1,12}}/picture", self._event_picture),
            web.get("/events/{event:[0-9]{1,12}}/clip", self._event_clip),
            web.get(f"/{{kind:{'|'.join(KINDS)}}}.json", self._region_file),
            web.get("/regions", self._regions),
            web.post("/regions", self._change_regions),
            web.post("/control", self._control),
            web.post("/snapshot", self._snapshot),
        ]

    async def _file(self, request: web.Request) -> web.Response:
        name = request.path[1:] or "page.html"
        text = resources.files("prost.preview").joinpath(name).read_text("utf-8")
        return web.Response(text=text, content_type=STATIC_FILES.get(name, "text/html"))

    async def _status(self, request: web.Request) -> web.Response:
        return web.json_response(self._session.status())

    async def _picture(self, request: web.Request) -> web.Response:
        self._need_a_frame()
        kind = "png" if request.match_info["format"] == "png" else "jpeg"
        data = await self._work(getattr(self._pictures, kind), request.match_info["view"])
        return web.Response(body=data, content_type=f"image/{kind}")

    async def _event_picture(self, request: web.Request) -> web.StreamResponse:
        picture = self._session.gallery.picture(int(request.match_info["event"]))
        if isinstance(picture, bytes):
            return web.Response(body=picture, content_type="image/jpeg")
        return _send(picture)

    async def _event_clip(self, request: web.Request) -> web.StreamResponse:
        return _send(self._session.gallery.clip(int(request.match_info["event"])))

    async def _region_file(self, request: web.Request) -> web.Response:
        return web.json_response(text=self._session.regions.as_file(request.match_info["kind"]))

    async def _regions(self, request: web.Request) -> web.Response:
        return web.json_response(self._session.regions.describe())

    async def _change_regions(self, request: web.Request) -> web.Response:
        drawn = await _object(request, '{"exclude": [[[0, 0], [1, 0], [0, 0.2]]]}')
        return web.json_response(await self._work(self._session.change_regions, drawn))

    async def _control(self, request: web.Request) -> web.Response:
        changes = await _object(request, '{"sensitivity": 0.6}')
        await self._work(self._session.control, changes)
        return await self._status(request)

    async def _snapshot(self, request: web.Request) -> web.Response:
        self._need_a_frame()
        data = await self._work(self._pictures.snapshot)
        name = await self._work(self._session.keep_snapshot, data)
        headers = {"Content-Disposition": f'attachment; filename="{name}"'}
        return web.Response(body=data, content_type="image/png", headers=headers)

    def _need_a_frame(self) -> None:
        if self._session.latest is None:
            raise web.HTTPServiceUnavailable(text="No frame yet.")

    async def _work(self, function: Callable[..., T], *arguments: Any) -> T:
        try:
            return await asyncio.wrap_future(self._worker.submit(function, *arguments))
        except SettingsError as error:
            raise web.HTTPBadRequest(text=str(error)) from None
        except ProstError as error:
            raise web.HTTPInternalServerError(text=str(error)) from None


async def _object(request: web.Request, example: str) -> dict[str, Any]:
    try:
        content = await request.json()
    except (ValueError, LookupError, RecursionError):
        content = None
    if not isinstance(content, dict):
        raise web.HTTPBadRequest(text=f"Send an object, such as {example}.")
    return content


def _send(path: Path | None) -> web.FileResponse:
    if path is None or path.suffix not in _MEDIA:
        raise web.HTTPNotFound(text="This event has no such file, or it has been deleted.")
    return web.FileResponse(path, headers={"Content-Type": _MEDIA[path.suffix]})

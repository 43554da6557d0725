"""What the page of a site answers: all cameras, each one's own page, and the review."""

import asyncio
from collections.abc import Sequence

from aiohttp import web

from prost.live.gallery import Gallery
from prost.preview.handlers import Handlers, ReviewHandlers, json_object, page, static_routes
from prost.watch.process import CameraProcess


class SiteHandlers:
    def __init__(self, cameras: Sequence[CameraProcess]) -> None:
        self._cameras = {camera.name: camera for camera in cameras}

    def routes(self) -> list[web.RouteDef]:
        folders = {name: camera.folder for name, camera in self._cameras.items()}
        return [
            web.get("/", page("cameras.html")),
            *static_routes(),
            web.get("/status", self._status),
            web.post("/control", self._control),
            *ReviewHandlers(folders, site=True).routes(),
            *Handlers(self._camera).routes("/cameras/{camera:[^/]+}"),
        ]

    def _camera(self, request: web.Request) -> tuple[CameraProcess, Gallery]:
        if (camera := self._cameras.get(request.match_info["camera"])) is None:
            raise web.HTTPNotFound(text="There is no such camera.")
        return camera, Gallery(camera.folder)

    async def _status(self, request: web.Request) -> web.Response:
        cameras = await asyncio.to_thread(lambda: [c.health() for c in self._cameras.values()])
        return web.json_response({"cameras": cameras})

    async def _control(self, request: web.Request) -> web.Response:
        example = '{"armed": false}, or {"armed": true, "camera": "door"}'
        changes = await json_object(request, example)
        armed, name = changes.pop("armed", None), changes.pop("camera", None)
        if changes or not isinstance(armed, bool) or name not in (None, *self._cameras):
            raise web.HTTPBadRequest(text=f"Send {example} with a camera's name.")
        for camera in self._cameras.values():
            if name in (None, camera.name):
                await asyncio.to_thread(camera.arm, armed)
        return await self._status(request)

"""``prost watch``."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import click

from prost.cli.camera_options import duration_option
from prost.cli.help import GroupedCommand
from prost.cli.live import describe_findings, describe_run
from prost.cli.options import output_option
from prost.cli.page_options import PAGE_FLAGS, PageOptions, page_options
from prost.cli.terminal import say, stop_on_signal
from prost.cli.unattended_options import keep_size_option

if TYPE_CHECKING:
    from prost.watch.process import CameraProcess

_GROUPS = {"The run": "--output --duration --keep-size", "The page": PAGE_FLAGS}


@click.command(cls=GroupedCommand, groups=_GROUPS)
@click.argument("file", type=click.Path(path_type=Path), metavar="CAMERAS.yaml")
@output_option("Folder that gets a folder for each camera.")
@duration_option
@keep_size_option("Delete the oldest clips and pictures of all cameras beyond this, such as 20GB.")
@page_options
def watch(
    file: Path, output: Path, duration: float | None, keep_size: int | None, page: PageOptions
) -> None:
    """Watch all of a site's cameras, with one page for them.

    Each camera has a source and any options of prost live. A new start goes on where the last
    one stopped. Stop with Ctrl-C.

    \b
        defaults:
          clips: true
          keep-size: 20GB
        cameras:
          door:
            source: rtsp://admin:${DOOR_PASSWORD}@192.168.1.20/stream
          yard:
            source: 0
            schedule: 22:00-06:00
    """
    with stop_on_signal() as stop:
        from prost.cli.site import read_site
        from prost.folder_lock import FolderLock
        from prost.watch.supervisor import Supervisor

        site = read_site(file, output)
        for name in site.secret_variables:  # commands of --on-event must not inherit them
            del os.environ[name]
        supervisor = Supervisor(site.cameras, keep_size or site.keep_size)
        with FolderLock(output), page.listen() as preview, site.detectors(stop):
            say(f"Watching {', '.join(site.cameras)}. Stop with Ctrl-C.")
            if preview is not None:
                from prost.watch.page import SiteHandlers

                preview.serve(SiteHandlers(supervisor.cameras).routes())
                page.announce(preview.url)
            supervisor.run(stop, duration)
    _report(supervisor.cameras, output)


def _report(cameras: Sequence["CameraProcess"], folder: Path) -> None:
    for camera in cameras:
        if camera.summary is not None:
            restarts = f" Restarts: {camera.restarts}." if camera.restarts else ""
            say(f"{camera.name}: {describe_run(camera.summary)}{restarts}")
            for line in describe_findings(camera.summary):
                say(f"{camera.name}: {line}")
        elif not camera.has_run:
            say(f"Warning: {camera.name} gave no frame.", err=True)
    if failures := [f"{camera.name}: {camera.error}" for camera in cameras if camera.error]:
        raise click.ClickException("\n".join(failures))
    if not any(camera.has_run for camera in cameras):
        raise click.ClickException("No camera gave a frame; the warnings above say why.")
    say(f"Results are in {folder}.")

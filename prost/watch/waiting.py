"""Waiting for a camera that is down at the start."""

from collections.abc import Callable
from contextlib import ExitStack, closing

from prost.errors import InputError
from prost.live.arming import Arming
from prost.live.assembly import Assembly
from prost.live.journal import LOG
from prost.live.notifier import Notifier
from prost.live.tables import GrowingFile
from prost.video.realtime import FIRST_RETRY_SECONDS, LAST_RETRY_SECONDS, LiveSource


def wait_for_source(assembly: Assembly, failed: Callable[[str], None]) -> LiveSource | None:
    """None if the run is stopped first. ``failed`` gets the cause of each attempt that fails.

    Receivers get ``source_lost`` from here, and ``source_back`` from the session that follows.
    """
    pause = FIRST_RETRY_SECONDS
    with ExitStack() as stack:
        while not assembly.stop.is_set():
            try:
                return assembly.connect()
            except InputError as error:
                if assembly.stop.is_set():
                    break
                failed(str(error))
                if pause == FIRST_RETRY_SECONDS:
                    stack.enter_context(closing(_announce(assembly, f"{error} Trying again.")))
            assembly.stop.wait(pause)
            pause = min(2 * pause, LAST_RETRY_SECONDS)
    return None


def _announce(assembly: Assembly, message: str) -> Notifier:
    options, folder = assembly.options, assembly.options.folder
    assert folder is not None
    earlier = assembly.take_folder()
    receivers = options.unattended.receivers(options.camera, folder)
    notifier = Notifier(options.camera, receivers, Arming(options.unattended.schedule, folder))
    notifier.journal.file = GrowingFile(folder / LOG, None, lambda error: None)
    for warning in earlier.warnings:
        notifier.journal.say("resume_warning", warning)
    notifier.journal.say("source_lost", message)
    notifier.start()
    return notifier

"""``prost live``."""

import re
from contextlib import ExitStack
from typing import Any

import click

from prost.cli.camera_options import camera_options
from prost.cli.help import GroupedCommand, without_secrets
from prost.cli.page_options import PAGE_FLAGS, PageOptions, page_options
from prost.cli.terminal import say, stop_on_signal
from prost.events.totals import describe_counts
from prost.live.options import LiveOptions

_GROUPS = {
    "Source": "--size --fps --timeout --ca-file --insecure --duration --stream --channel --slice",
    "What counts as motion": "--roi --exclude --min-size --min-length --max-gap --max-still "
    "--any-motion",
    "Zones and lines": "--zone --line --zones --anchor --count-interval --positions --scale",
    "Labels": "--label --label-model --only --ignore --label-wait",
    "Files": "--output --clips --copy --record-from --lead-in --events --boxes --tracks --mot "
    "--crops --activity --activity-interval --write --overwrite",
    "Notifications": "--webhook --mqtt --on-event --name --schedule --no-view-check",
    "Running for months": "--resume --keep-days --keep-size",
    "The page": PAGE_FLAGS,
    "Model": "--preset --config --set --load-model --save-model --save-interval --freeze "
    "--backend --device --threads",
}


class _HidesPasswords(GroupedCommand):
    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        given = list(args)
        try:
            return super().parse_args(ctx, args)
        except click.UsageError as error:  # it quotes the arguments
            values = (re.sub(r"^--[\w-]+=", "", argument) for argument in given)
            message = without_secrets(error.format_message(), values)
            if "--on-event" in given and message.startswith("Got unexpected extra"):
                message = "Got extra arguments. Put the command of --on-event in quotation marks."
            raise click.UsageError(message, ctx) from None


@click.command(cls=_HidesPasswords, groups=_GROUPS)
@camera_options
@page_options
def live(options: LiveOptions, page: PageOptions) -> None:
    """Segment a camera as it runs, with a preview in the browser.

    SOURCE is a camera's index (0 is the first) or device, an address (rtsp, http, rtmp, srt, udp,
    tcp), - for standard input, or a video file, which is played in real time. The variable
    PROST_SOURCE can hold it instead, which keeps a password out of the list of processes. Stop
    with Ctrl-C.
    """
    folder = options.folder
    with ExitStack() as stack:
        stop = stack.enter_context(stop_on_signal())

        from prost.live.assembly import Assembly

        assembly = stack.enter_context(Assembly(options, stop))
        preview = stack.enter_context(page.listen())
        session = assembly.session(assembly.connect())
        (height, width), earlier = session.plan.shape[:2], session.plan.earlier
        say(f"Watching {session.source.name} at {width}x{height}. Stop with Ctrl-C.")
        if earlier.origin is not None:
            learning = "the saved model" if assembly.subtractor.frame_shape else "a new model"
            say(f"Resuming in {folder} with event {earlier.events + 1} and {learning}.")
        if preview is not None:
            preview.start(session)
            page.announce(preview.url)
        summary = assembly.run(session)
    say(describe_run(summary) + (f" Results are in {folder}." if folder else ""))
    for line in describe_findings(summary):
        say(line)
    if summary["status"] == "damaged":
        raise click.ClickException("The input is damaged; the warnings above say where.")


def describe_run(summary: dict[str, Any]) -> str:
    return (
        f"{summary['frames']} frames in {summary['timings']['seconds']:.1f} s; "
        f"dropped: {summary['dropped']}, reconnections: {summary['reconnects']}, "
        f"events: {summary['events']}."
    )


def describe_findings(summary: dict[str, Any]) -> list[str]:
    """The counts and labels, and what was set aside."""
    return [*describe_counts(summary), *filter(None, [summary["ignored"]["message"]])]

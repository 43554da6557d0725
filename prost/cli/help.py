"""Help and usage errors for commands with many options."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import click


def without_secrets(message: str, given: Iterable[str], secrets: Iterable[str] = ()) -> str:
    """An error's text, with stars for the secrets in any of the values ``given`` that it quotes."""
    from prost.video.address import redact

    for value in sorted(given, key=len, reverse=True):
        # A webhook's token can be anywhere behind the host.
        message = message.replace(value, re.sub(r"(://[^/?]*[/?]).+", r"\1***", redact(value)))
    for secret in secrets:
        message = message.replace(secret, "***") if len(secret) > 3 else message
    return message


class GroupedCommand(click.Command):
    """Lists its options under headings. ``groups`` gives each heading's flags, between spaces."""

    def __init__(self, *arguments: Any, groups: Mapping[str, str], **options: Any) -> None:
        super().__init__(*arguments, **options)
        self.groups = groups

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        rows = {
            max(param.opts, key=len): row
            for param in self.get_params(ctx)
            if isinstance(param, click.Option) and (row := param.get_help_record(ctx))
        }
        sections = {
            heading: [rows.pop(flag) for flag in flags.split() if flag in rows]
            for heading, flags in self.groups.items()
        }
        for heading, section in {**sections, "Other options": list(rows.values())}.items():
            if section:
                with formatter.section(heading):
                    formatter.write_dl(section)

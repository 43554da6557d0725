"""Help for commands with many options."""

from collections.abc import Mapping
from typing import Any

import click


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
            with formatter.section(heading):
                formatter.write_dl(section)

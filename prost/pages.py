"""HTML pages from templates, in which all that is filled in stays text."""

from collections.abc import Callable, Mapping
from typing import Any


def render(
    package: str, template: str, filters: Mapping[str, Callable[..., Any]], **values: Any
) -> str:
    import jinja2  # most runs write no page

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(package, "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= filters
    return environment.get_template(template).render(values)

"""HTML pages from templates, in which all that is filled in stays text."""

from collections.abc import Callable, Mapping
from functools import cache
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import jinja2


def render(
    package: str, template: str, filters: Mapping[str, Callable[..., Any]], **values: Any
) -> str:
    environment = _environment(package, tuple(filters))
    return environment.get_template(template).render(values, _filters=filters)


@cache
def _environment(package: str, filter_names: tuple[str, ...]) -> "jinja2.Environment":
    """Kept, as compiling a template costs far more than filling it. Each page has its filters."""
    import jinja2  # most runs write no page

    def of_the_page(name: str) -> Callable[..., Any]:
        return jinja2.pass_context(lambda page, *arguments: page["_filters"][name](*arguments))

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(package, "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {name: of_the_page(name) for name in filter_names}
    return environment

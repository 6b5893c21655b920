"""The templates of the summary and the report, in which a user's text stays text."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from jinja2 import Environment


def environment() -> "Environment":
    import jinja2  # a fit need not wait for it

    return jinja2.Environment(
        loader=jinja2.PackageLoader("bpcore.finding", "report/templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )


def template(name: str) -> Any:
    return environment().get_template(name)

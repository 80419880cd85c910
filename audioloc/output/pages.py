"""HTML pages from the templates beside this file. Every value is escaped, and no page needs a network."""

from base64 import b64encode
from functools import cache
from importlib.resources import files
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from audioloc.output.palette import COLOURS, colour
from audioloc.version import __version__


def render(template: str, **context: Any) -> str:
    """Fill a template.

    Templates extend `base.html` and fill its blocks: `title`, `lead`, `content`, and if need be `style` and `script`.
    They can use `{{ png | data_uri }}` for a picture's bytes and `{{ id | colour }}` for a talker's colour.
    `{{ inline("name.js") }}` is a script or a style sheet from beside the templates, as it stands.
    """
    page = _environment().get_template(template).render(**context)
    return page.encode(errors="replace").decode()  # a file name may hold bytes that are no text


def data_uri(data: bytes, kind: str = "png") -> str:
    """Return the address that embeds a picture in a page."""
    return f"data:image/{kind};base64,{b64encode(data).decode()}"


def _inline(name: str) -> Markup:
    return Markup((files("audioloc.output") / "templates" / name).read_text(encoding="utf-8"))


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("audioloc.output"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(data_uri=data_uri, colour=colour)
    environment.globals.update(version=__version__, inline=_inline, colours=COLOURS)
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return environment

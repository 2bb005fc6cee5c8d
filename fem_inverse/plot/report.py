"""report.html: one page that needs no network and runs no script. Its layout is in the folder `templates`."""

import base64
import re
from collections.abc import Mapping, Sequence
from functools import cache

from jinja2 import Environment, PackageLoader
from markupsafe import Markup, escape

from ..inverse import summary
from ..inverse.result import Result
from .listings import listings_of
from .selection import SensorRows


def report_page(result: Result, sensors: Sequence[SensorRows], pictures: Mapping[str, bytes], notes: list[str]) -> str:
    """Return the text of report.html.

    The key of each of the `pictures` is the stem of its file, or the key of its sensor. The `notes` say which pictures
    are missing.
    """
    title = ", ".join(inputs.get("problem", "") for inputs in result.inputs)
    tables = listings_of(result, sensors)
    template = _templates().get_template("report.html")
    return template.render(result=result, title=title, sensors=sensors, pictures=pictures, notes=notes, tables=tables)


def report_excerpt(result: Result, picture: bytes) -> str:
    """Return the top of the report, as HTML that can stand within another page."""
    return _templates().get_template("brief.html").render(result=result, picture=picture)


@cache
def _templates() -> Environment:
    templates = Environment(loader=PackageLoader(__package__), autoescape=True, trim_blocks=True, lstrip_blocks=True)
    templates.globals["summary"] = summary
    templates.filters["base64"] = lambda png: base64.b64encode(png).decode()
    templates.filters["typeset_signs"] = _typeset_signs
    templates.filters["typeset_message"] = _typeset_message
    templates.tests["of_fields"] = lambda name: name.startswith("fields")
    return templates


def _typeset_signs(text: str) -> str:
    """Replace "+-" by the proper sign, which messages avoid because a terminal may lack it."""
    return re.sub(r"(?<!\S)\+-", "±", text)


def _typeset_message(text: str) -> Markup:
    """Escape a message, and set as code the keys of a problem file, which it has in backticks."""
    escaped = str(escape(_typeset_signs(text)))
    return Markup(re.sub(r"`([^`]+)`", r"<code>\1</code>", escaped))

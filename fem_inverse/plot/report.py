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
    """`pictures` go by the stems of their files, or by the keys of the `sensors`. `notes` say which are missing."""
    title = ", ".join(inputs.get("problem", "") for inputs in result.inputs)
    content = {"sensors": sensors, "pictures": pictures, "notes": notes, "tables": listings_of(result, sensors)}
    return _templates().get_template("report.html").render(result=result, title=title, **content)


def brief(result: Result, picture: bytes) -> str:
    """The top of the report, to stand within another page."""
    return _templates().get_template("brief.html").render(result=result, picture=picture)


@cache
def _templates() -> Environment:
    templates = Environment(loader=PackageLoader(__package__), autoescape=True, trim_blocks=True, lstrip_blocks=True)
    templates.globals["summary"] = summary
    templates.filters |= {"base64": lambda png: base64.b64encode(png).decode(), "signs": _signs, "keys": _keys}
    templates.tests["of_fields"] = lambda name: name.startswith("fields")
    return templates


def _signs(text: str) -> str:
    """What a terminal may lack."""
    return re.sub(r"(?<!\S)\+-", "±", text)


def _keys(text: str) -> Markup:
    """Messages put the keys of a problem file in backticks."""
    return Markup(re.sub(r"`([^`]+)`", r"<code>\1</code>", str(escape(_signs(text)))))

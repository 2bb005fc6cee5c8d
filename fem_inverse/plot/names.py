"""Users' names in pictures. matplotlib's own font lacks many scripts, and would draw them as boxes."""

import unicodedata
from functools import cache
from typing import Any

LONGEST = 40  # characters that fit over a panel
REVERSED = ("R", "AL")  # the scripts that run from right to left, which not every matplotlib can set


def is_drawable(name: str) -> bool:
    return all(ord(c) in _glyphs() and unicodedata.bidirectional(c) not in REVERSED for c in name if c.isprintable())


def drawable(name: str, instead: str) -> str:
    """To be drawn with parse_math=False."""
    return "".join(filter(str.isprintable, name))[:LONGEST] if is_drawable(name) else instead


@cache
def _glyphs() -> Any:
    from matplotlib import font_manager

    return font_manager.get_font(font_manager.findfont(font_manager.FontProperties())).get_charmap()

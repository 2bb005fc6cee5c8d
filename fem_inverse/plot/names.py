"""Users' names in pictures. matplotlib's own font lacks many scripts, and would draw them as boxes."""

import unicodedata
from functools import cache
from typing import Any

MAX_TITLE_LENGTH = 40  # so many characters fit over a panel
RIGHT_TO_LEFT = ("R", "AL")  # Unicode's classes of right-to-left scripts, which not every version of matplotlib can set


def is_drawable(name: str) -> bool:
    """Tell whether matplotlib can set every printable character of the name."""
    return all(_can_set(character) for character in name if character.isprintable())


def drawable(name: str, fallback: str) -> str:
    """Return the name, cut to fit, or `fallback` if the font cannot show it. Draw the text with parse_math=False."""
    if not is_drawable(name):
        return fallback
    return "".join(filter(str.isprintable, name))[:MAX_TITLE_LENGTH]


def _can_set(character: str) -> bool:
    return ord(character) in _glyphs() and unicodedata.bidirectional(character) not in RIGHT_TO_LEFT


@cache
def _glyphs() -> Any:
    """Return the character map of the default font, whose keys are code points."""
    from matplotlib import font_manager

    font_file = font_manager.findfont(font_manager.FontProperties())
    return font_manager.get_font(font_file).get_charmap()

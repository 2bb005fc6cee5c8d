"""Parse the TOML of a problem file, and explain the usual mistakes in its syntax."""

import re
import tomllib
from typing import Any

from ..errors import InputError

_TO_PLAIN = str.maketrans({"\xa0": " ", "\u3000": " ", "\u201c": '"', "\u201d": '"', "\N{MINUS SIGN}": "-"})


def parse_toml(text: str) -> dict[str, Any]:
    """Parse TOML, also if it went through a word processor, a web page or a chat."""
    try:
        try:
            return tomllib.loads(text)
        except tomllib.TOMLDecodeError:
            return tomllib.loads(_without_typography(text))
    except (ValueError, RecursionError) as error:
        raise InputError(f"not valid TOML: {error}{_syntax_hint(text, str(error))}") from None


def _without_typography(text: str) -> str:
    """Make spaces, quotation marks and minus signs plain, and empty the lines that fence a block of code."""
    lines = text.translate(_TO_PLAIN).split("\n")
    return "\n".join("" if line.startswith("```") else line for line in lines)


def _syntax_hint(text: str, parser_message: str) -> str:
    """Suggest how to mend the line at which tomllib stopped. The hint follows its message, and may be empty."""
    line_number = re.search(r"at line (\d+)", parser_message)
    line = text.split("\n")[int(line_number[1]) - 1 if line_number else -1].strip()
    unquoted = re.sub(r""""[^"]*"|'[^']*'|#.*""", "", line)  # the line without its strings and its comment
    is_table_header = line.startswith("[")
    key_pattern = r"[\[.]([^.\[\]]+)(?=[.\]])" if is_table_header else r"(?:^|[{,])([^{,=]+)="
    for key in re.findall(key_pattern, unquoted):
        if not re.fullmatch(r"\s*[\w.-]*\s*", key, re.ASCII):
            name = key.strip()
            mended = line.replace(name, f'"{name}"') if is_table_header else f'"{name}" = ...'
            return f"; put the name in quotes, {mended}"
    if re.search(r'"[^"]*\\', line):
        return "; write paths with / in place of \\"
    if re.search(r"=\s*-?\d+,\d", unquoted):
        return "; write numbers with a decimal point"
    has_unquoted_value = re.search(r"=\s*[^\s[{,}]", unquoted)
    if has_unquoted_value and parser_message.startswith(("Invalid value", "Expected newline", "Unclosed inline")):
        return "; put an expression or a name in quotes, and write a number without its unit"
    return ""

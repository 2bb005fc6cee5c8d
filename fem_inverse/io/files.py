"""Open and decode the files that users name."""

import codecs
import hashlib
from pathlib import Path

from .. import limits
from ..errors import InputError

_BYTE_ORDER_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def check_file(path: Path, limit: int) -> None:
    """Refuse a path unless it is a file that is not empty and has at most `limit` bytes."""
    try:
        if not path.is_file():
            raise InputError("it is not a file" if path.exists() else "no such file")
        size = path.stat().st_size
    except InputError:
        raise
    except (OSError, ValueError) as error:
        raise InputError(f"cannot be read: {error}") from None
    limits.require_at_most(size, limit, "bytes in the file")
    if not size:
        raise InputError("the file is empty")


def read_text(path: Path, limit: int) -> str:
    check_file(path, limit)
    try:
        return decode(path.read_bytes())
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from None


def decode(raw: bytes) -> str:
    """Decode UTF-8, UTF-16, UTF-32 or a legacy code page, and turn every kind of line break into a newline.

    Digits and separators are the same in every legacy code page, so taking any for Windows-1252 can only garble
    a name, which then fails to match and is reported.
    """
    encoding = _detect_encoding(raw)
    try:
        text = raw.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding not in (None, "utf-8-sig"):
            raise InputError(f"the file is damaged, or is not {encoding.upper()} text") from None
        text = raw.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
    text = text.rstrip("\x00\x1a")
    if "\x00" in text:
        raise InputError("the file is not text")
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\ufeff", "")


def _detect_encoding(raw: bytes) -> str | None:
    """Return the encoding that a byte order mark declares, or UTF-16 if many bytes are zero; otherwise None."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if raw.startswith(mark):
            return encoding
    head = raw[:4096].rstrip(b"\0")  # A logger that loses power leaves its last block filled with zeros.
    if head.count(0) > len(head) / 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return None


def checksum(path: Path) -> str:
    """Return the SHA-256 of a file, as `sha256sum` prints it."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()

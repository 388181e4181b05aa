"""Text as people save it: Unicode with or without a byte-order mark, or a Windows code page, with any line ends."""

from __future__ import annotations

import codecs
import re

from sojourn.base.errors import InputError, Place, quote

# The UTF-32 marks come first, because that of UTF-16 is the start of one of them.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
_SIGNATURES = (
    (b"PK\x03\x04", "a zip archive or an Office document"),
    (b"\xd0\xcf\x11\xe0", "an old or password-protected Office document"),
    (b"\x1f\x8b", "compressed with gzip"),
    (b"%PDF-", "a PDF document"),
    (b"\x89PNG", "an image"),
    (b"\xff\xd8\xff", "an image"),
    (b"{\\rtf", "a rich-text document"),
)
_CONTROL = re.compile("[\x00-\x08\x0e-\x1f]")
_SAVE = "Save it as plain text in UTF-8."

CODE_PAGE = "cp1252"
"""What text that is not Unicode is taken to be. Digits and ASCII letters are the same in every code page."""


def decode(content: bytes, place: Place, encoding: str | None = None) -> str:
    """The text of a file, with LF line ends. A byte-order mark overrules `encoding`, which overrules detection."""
    for signature, kind in _SIGNATURES:
        if content.startswith(signature):
            raise InputError(f"the file is {kind}, not text.", _SAVE, place)
    name = _marked(content) or encoding or _unmarked(content)
    try:
        # Five bytes mean nothing in Windows-1252 but are letters in other code pages: they must not stop the reading.
        text = content.decode(name, "replace" if name == CODE_PAGE and not encoding else "strict")
    except UnicodeDecodeError as error:
        line = content[: error.start].decode(name, "replace").count("\n") + 1
        raise InputError(f"the file is not valid {name} text.", _SAVE, Place(place.file, line, place.what)) from None
    except (LookupError, ValueError):
        raise InputError(f"unknown encoding {quote(name)}.", "Give one such as utf-8 or cp1251.", place) from None
    # Joined files carry marks in the middle, and DOS programs end a file with Ctrl-Z.
    text = text.replace("\ufeff", "").rstrip("\x00\x1a").replace("\r\n", "\n").replace("\r", "\n")
    if control := _CONTROL.search(text):
        raise InputError(
            f"the file is not text: it holds the control character {ord(control[0]):#04x}.",
            f"Check that it is the right file. {_SAVE}",
            Place(place.file, text.count("\n", 0, control.start()) + 1, place.what),
        )
    return text


def is_guessed(content: bytes) -> bool:
    """Whether `decode` has to assume a code page, so that letters outside ASCII may come out wrong."""
    return not _marked(content) and _unmarked(content) == CODE_PAGE


def _marked(content: bytes) -> str | None:
    return next((name for mark, name in _MARKS if content.startswith(mark)), None)


def _unmarked(content: bytes) -> str:
    # Digits and line ends have zero high bytes, so where the zeros fall gives the width and the byte order.
    head = content[:4096].rstrip(b"\x00")
    zeros = [head[offset::4].count(0) / max(len(head[offset::4]), 1) for offset in range(4)]
    if min(zeros[2:]) > 0.9:
        return "utf-32-le"
    if min(zeros[:2]) > 0.9:
        return "utf-32-be"
    even, odd = zeros[0] + zeros[2], zeros[1] + zeros[3]
    if max(even, odd) > 0.2 + 4 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    try:
        content.decode()
    except UnicodeDecodeError:
        return CODE_PAGE
    return "utf-8"

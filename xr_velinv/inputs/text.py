"""Bytes as plain text, in whatever encoding they were saved."""

import codecs
import re
import unicodedata

from charset_normalizer import from_bytes

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def as_text(raw: bytes) -> str:
    """Decode text of any encoding and line ending, with full-width signs made plain."""
    text = re.sub(r"\r\n?", "\n", _decoded(raw)).replace("\ufeff", "").rstrip("\x1a\0")
    return plain_signs(text)


def plain_signs(text: str) -> str:
    """Full-width letters, brackets and spaces as their plain forms."""
    return unicodedata.normalize("NFKC", text.replace("º", "°").replace("˚", "°").replace("″", '"'))


def _decoded(raw: bytes) -> str:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return raw.decode(encoding, "replace")
    if raw[:200].count(0) > len(raw[:200]) / 4:
        return raw.decode(
            "utf-16-le" if raw[1::2].count(0) > raw[::2].count(0) else "utf-16-be", "replace"
        )
    try:
        return raw.decode("utf-8")
    except UnicodeDecodeError:
        # In the single-byte encodings all that matters to a table is ASCII, and the degree sign.
        western = raw.decode("cp1252", "replace")
        guess = from_bytes(raw).best()
        return western if "°" in western or guess is None else str(guess)

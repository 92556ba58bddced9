"""Bytes as plain text, in whatever encoding they were saved."""

import re
import unicodedata

from charset_normalizer import from_bytes

from .._errors import VelinvError

# What instruments and spreadsheets write. A short table fits many rarer encodings by chance.
_ENCODINGS = ["ascii", "utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252"]
_ENCODINGS += ["cp932", "cp949", "gb18030"]


def as_text(raw: bytes) -> str:
    """Decode text of any encoding and line ending, with full-width signs made plain."""
    decoded = from_bytes(raw, cp_isolation=_ENCODINGS, threshold=1.0).best()
    if decoded is None:
        raise VelinvError("The file is not text in a known encoding. Save it as UTF-8.")
    text = re.sub(r"\r\n?", "\n", str(decoded)).replace("\ufeff", "").rstrip("\x1a\0")
    return plain_signs(text)


def plain_signs(text: str) -> str:
    """Full-width letters, brackets and spaces as their plain forms."""
    return unicodedata.normalize("NFKC", text.replace("º", "°").replace("˚", "°").replace("″", '"'))

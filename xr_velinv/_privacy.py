"""Logins, queries and local folders are kept out of whatever is said or stored.

Messages end up in logs and results are shared, so neither may say more of an input than its name.
"""

import hashlib
import os
import re

# An address, or the part after its host that an HTTP library quotes.
_ADDRESS = re.compile(r"(?P<start>\b[a-z][a-z\d+.-]*://|\burl: (?=/))(?P<rest>\S*)", re.IGNORECASE)
_ROOT = re.compile(r"(?<![^\s'\"(=\[])(?<!url: )(?:/|[A-Za-z]:\\)(?=\S)")
_SEPARATOR = re.compile(r"[/\\]")


def public(text: str) -> str:
    """A text less the login and query of each address in it, and the folders of each full path."""
    text = _ADDRESS.sub(_bare_address, text.replace("file://", ""))
    position = 0
    while root := _ROOT.search(text, position):
        position = root.start()
        text = text[:position] + _without_folders(text[position:])
        position += 1
    return text


def key_of(source: str) -> str:
    """What a store knows a file by. Neither its folders nor a secret can be read from it."""
    return hashlib.sha256(_ADDRESS.sub(_bare_address, source).encode()).hexdigest()[:16]


def _bare_address(match: re.Match[str]) -> str:
    place, _, query = match["rest"].partition("?")
    closing = query[len(query.rstrip(".,:;)'\"")) :]  # The sentence's own punctuation.
    return match["start"] + place.rpartition("@")[2] + closing


def _without_folders(text: str) -> str:
    """A text that starts with a full path. Only the disk can tell if a folder has a space in it."""
    ends = [each.end() for each in _SEPARATOR.finditer(text)][1:]
    folders = [end for end in ends if os.path.isdir(text[:end])]
    rest = text[folders[-1] :] if folders else text
    return re.sub(r"^\S*[/\\](?=\S)", "", rest) if ends else text

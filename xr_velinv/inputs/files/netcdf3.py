"""Whether a classic netCDF file is whole. The library reads its missing end as zeros."""

import os
from math import prod
from typing import BinaryIO

from ..._errors import VelinvError

_TYPE_SIZES = (0, 1, 1, 2, 4, 4, 8, 1, 2, 4, 8, 8)


def whole_records(path: str, unfinished: bool) -> dict[str, slice]:
    """Refuse a file that is cut short; or, if it may be `unfinished`, select its whole records."""
    with open(path, "rb") as file:
        magic = file.read(4)
        if magic not in (b"CDF\x01", b"CDF\x02", b"CDF\x05"):
            return {}
        try:
            dim, count, fixed, first, stride = _Header(file, magic[3]).extent()
        except (EOFError, IndexError):
            dim, count, fixed, first, stride = "", 0, 2**63, 0, 0
    size = os.path.getsize(path)
    whole = min(count, max((size - first) // stride + 1, 0)) if stride else count
    if size < fixed or (whole < count and not (unfinished and whole)):
        raise VelinvError(
            f"{path} is cut short, at {size:,} bytes. Copy it again or, if it is still being "
            "written, use --append."
        )
    return {dim: slice(whole)} if whole < count else {}


class _Header:
    """The header of a file of format version 1, 2 or 5, read from just after its magic number."""

    def __init__(self, file: BinaryIO, version: int) -> None:
        self.file, self.word, self.offset = file, 8 if version == 5 else 4, 4 if version == 1 else 8

    def extent(self) -> tuple[str, int, int, int, int]:
        """The record dim and its length; then in bytes the end of the fixed variables, the end of
        the first record, and the step to the next.
        """
        count = self.number(self.word)
        dims = [(self.name(), self.number(self.word)) for _ in self.items()]
        self.skip_attributes()
        ends, records = [0], []
        for _ in self.items():
            self.name()
            shape = [dims[self.number(self.word)][1] for _ in range(self.number(self.word))]
            self.skip_attributes()
            size = _TYPE_SIZES[self.number(4)] * prod(length or 1 for length in shape)
            self.number(self.word)
            end = self.number(self.offset) + size
            if shape[:1] == [0]:
                records.append((end, size))
            else:
                ends.append(end)
        stride = sum(size + -size % 4 * (len(records) > 1) for _, size in records)
        dim = next((name for name, length in dims if not length), "")
        streaming = count == 256**self.word - 1
        return dim, count * (not streaming), max(ends), max(records, default=(0, 0))[0], stride

    def number(self, size: int) -> int:
        raw = self.file.read(size)
        if len(raw) < size:
            raise EOFError
        return int.from_bytes(raw, "big")

    def items(self) -> range:
        self.number(4)
        return range(self.number(self.word))

    def name(self) -> str:
        size = self.number(self.word)
        return self.file.read(size + -size % 4)[:size].decode("utf-8", "replace")

    def skip_attributes(self) -> None:
        for _ in self.items():
            self.name()
            size = _TYPE_SIZES[self.number(4)] * self.number(self.word)
            self.file.seek(size + -size % 4, os.SEEK_CUR)

"""MITgcm's pairs of .meta and .data files, global or one for each tile."""

import re
from dataclasses import dataclass
from math import prod
from pathlib import Path

import dask
import dask.array as da
import numpy as np

from ...numerics.geometry import Array


@dataclass(frozen=True)
class Piece:
    """One file, whose records each fill `box` of a field of `shape`. `fields` may name them.

    `seconds` is the model's time if the header has it: one for a snapshot, and two for a mean.
    """

    data: Path
    dtype: str
    shape: tuple[int, ...]
    box: tuple[slice, ...]
    records: int
    fields: tuple[str, ...]
    seconds: tuple[float, ...]
    missing: float | None

    @classmethod
    def of(cls, meta: Path) -> "Piece | None":
        """Read a .meta file's header; None if it or its .data is not yet written in full."""
        entries = re.findall(r"(\w+)\s*=\s*[\[{](.*?)[\]}]", meta.read_text("latin-1"), re.DOTALL)
        stated = {key.lower(): value for key, value in entries}
        if not {"dimlist", "nrecords"} <= set(stated):
            return None
        dims = np.array(re.findall(r"\d+", stated["dimlist"]), int).reshape(-1, 3)[::-1].tolist()
        dtype = ">f4" if "32" in stated.get("dataprec", stated.get("format", "")) else ">f8"
        fields = tuple(name.strip() for name in re.findall(r"'(.*?)'", stated.get("fldlist", "")))
        times = stated.get("timeinterval", "").replace(",", " ").split()
        shape, box = tuple(d[0] for d in dims), tuple(slice(d[1] - 1, d[2]) for d in dims)
        missing = float(stated["missingvalue"]) if "missingvalue" in stated else None
        header = int(stated["nrecords"]), fields, tuple(dict.fromkeys(map(float, times))), missing
        piece = cls(meta.with_suffix(".data"), dtype, shape, box, *header)
        size = piece.records * prod(piece.tile_shape) * np.dtype(dtype).itemsize
        return piece if piece.data.is_file() and piece.data.stat().st_size >= size else None

    @property
    def tile_shape(self) -> tuple[int, ...]:
        return tuple(part.stop - part.start for part in self.box)


def lazy_field(pieces: list[Piece], record: int) -> da.Array:
    """One record as (level, y, x), with a chunk for each level. Where no tile lies, it is 0."""
    *levels, rows, columns = pieces[0].shape
    read, dtype = dask.delayed(_level), np.dtype(pieces[0].dtype[1:])
    whole = dask.delayed(pieces, traverse=False)
    maps = (read(whole, record, k) for k in range(prod(levels)))
    return da.stack([da.from_delayed(each, (rows, columns), dtype) for each in maps])


def _level(pieces: list[Piece], record: int, level: int) -> Array:
    out = np.zeros(pieces[0].shape[-2:], pieces[0].dtype[1:])
    for piece in pieces:
        *levels, rows, columns = piece.tile_shape
        start = (record * prod(levels) + level) * rows * columns * out.itemsize
        values = np.fromfile(piece.data, piece.dtype, rows * columns, offset=start)
        if piece.missing is not None:  # A diagnostic's land, where a dump would have 0.
            values[values == values.dtype.type(piece.missing)] = 0
        out[piece.box[-2:]] = values.reshape(rows, columns)
    return out

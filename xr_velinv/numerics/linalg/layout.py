"""The unknowns of several spline fields in one vector, and their couplings in another."""

from collections.abc import Collection
from functools import lru_cache
from itertools import combinations_with_replacement

import numpy as np

from ..geometry import Array
from .cholesky import NO_SLOT, Cholesky, slots_of
from .dissection import Plan, dissect
from .splines import Knots, Overlaps, overlaps

Basis = tuple[Knots, Knots, Knots]  # Along time, y and x.
_SLIGHT = 0.1  # Share of the unknowns. Setting fewer apart does not repay a second ordering.


class Layout:
    """Where each field's coefficients lie, and each block of a symmetric matrix over them.

    Fields are numbered. Two splines are coupled only if they meet along all three axes, so the
    block between two fields is a dense array over (pairs in time, pairs in y, pairs in x). Blocks
    are kept for `one <= other`, and those on the diagonal hold both of their triangles.
    """

    def __init__(self, bases: tuple[Basis, ...]) -> None:
        self.bases = bases
        self.shapes = [tuple(knots.count for knots in basis) for basis in bases]
        self.starts = np.cumsum([0, *(np.prod(shape) for shape in self.shapes)])
        self.size = int(self.starts[-1])
        self.pairs: dict[tuple[int, int], list[Overlaps]] = {}
        self._blocks: dict[tuple[int, int], slice] = {}
        self.entries = 0
        for one, other in combinations_with_replacement(range(len(bases)), 2):
            pairs = [
                overlaps(*both, one == other) for both in zip(bases[one], bases[other], strict=True)
            ]
            count = int(np.prod([len(axis.first) for axis in pairs]))
            self.pairs[one, other] = pairs
            self._blocks[one, other] = slice(self.entries, self.entries + count)
            self.entries += count
        self._orderings: dict[tuple[int, ...], tuple[Plan, Array]] = {}
        self.diagonal = np.concatenate([self._diagonal(field) for field in range(len(bases))])

    def field(self, vector: Array, field: int) -> Array:
        """A view of one field's (time, y, x) coefficients."""
        return vector[self.starts[field] : self.starts[field + 1]].reshape(self.shapes[field])

    def block(self, matrix: Array, one: int, other: int) -> Array:
        """A view of the couplings between two fields."""
        shape = [len(axis.first) for axis in self.pairs[one, other]]
        return matrix[self._blocks[one, other]].reshape(shape)

    def factorise(self, matrix: Array, alone: Collection[int] = ()) -> Cholesky:
        """Fields that are `alone` have no coupling with any other.

        They are then eliminated apart: three fields cost a ninth of what they would together.
        """
        sizes = np.diff(self.starts)
        apart = tuple(k for k in sorted(alone) if _SLIGHT < sizes[k] / self.size < 1 - _SLIGHT)
        if apart not in self._orderings:
            self._orderings[apart] = self._ordering(apart)
        return Cholesky(*self._orderings[apart], matrix)

    def _ordering(self, apart: tuple[int, ...]) -> tuple[Plan, Array]:
        """The plan, and each entry's slot. A field `apart` has a place of its own on a new axis."""
        groups = [apart.index(k) + 1 if k in apart else 0 for k in range(len(self.bases))]
        (low, high), place = self._boxes(), np.repeat(groups, np.diff(self.starts))
        plan = dissect(np.vstack([low, place]), np.vstack([high, place + 1]))
        slots = np.full(self.entries, NO_SLOT)
        for (one, other), block in self._blocks.items():
            if groups[one] == groups[other]:
                slots[block] = slots_of(plan, *self._ends(one, other))
        return plan, slots

    def _diagonal(self, field: int) -> Array:
        """The places in a matrix of one field's diagonal."""
        pairs = self.pairs[field, field]
        t, y, x = np.ix_(*(axis.number.diagonal().astype(int) for axis in pairs))
        places = (t * len(pairs[1].first) + y) * len(pairs[2].first) + x
        return self._blocks[field, field].start + places.ravel()

    def _ends(self, one: int, other: int) -> tuple[Array, Array]:
        """The two unknowns of each entry in a block."""
        ends = []
        for side, field in enumerate((one, other)):
            t, y, x = np.ix_(*((axis.first, axis.second)[side] for axis in self.pairs[one, other]))
            _, height, width = self.shapes[field]
            ends.append((self.starts[field] + (t * height + y) * width + x).ravel())
        return ends[0], ends[1]

    def _boxes(self) -> tuple[Array, Array]:
        """Where each unknown starts and ends on (axis, unknown), counted in breaks."""
        boxes = np.empty((2, 3, self.size), np.int32)
        for axis in range(3):
            breaks = np.unique(np.concatenate([basis[axis].breaks for basis in self.bases]))
            for field, basis in enumerate(self.bases):
                for box, ends in zip(boxes, basis[axis].supports(), strict=True):
                    numbers = np.searchsorted(breaks, ends)
                    np.moveaxis(self.field(box[axis], field), axis, -1)[:] = numbers
        return boxes[0], boxes[1]


@lru_cache(maxsize=8)
def layout_of(bases: tuple[Basis, ...]) -> Layout:
    """Layouts are kept, since a record asks for the same few again and again."""
    return Layout(bases)

"""The unknowns of one slice, and each kind of observation as rows on them."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ..diffusion import face_depth
from ..filters import fill_nearest
from ..geometry import Array, beside_faces, sides, transform
from ..interpolation import interpolate
from ..lazy import lazy
from ..problem import Problem, Seeds
from .basis import Basis, Table
from .budget import Budget
from .prior import Prior
from .rows import BY_ETA, BY_XI, MIXED, VALUE, Rows
from .settings import Form

PSI, PHI = 0, 1
_LEAST_DRIFT = 0.5  # m/s: the prior's standard deviation of a uniform flow is at least this.


@dataclass(frozen=True)
class Group:
    """Rows with one kind of error, and the values that they should take.

    A tracer's has its `budget`. Others have a `known` variance, and the fitted one counts `scale`
    times.
    """

    rows: Rows
    values: Array
    budget: Budget | None = None
    known: Array | float = 0.0
    scale: Array | float = 1.0


class Model:
    """h (u, v) = (psi_y, -psi_x) + grad phi, with h the depth over its mean; a source per tracer.

    The border holds the uniform flow (2), each source's mean, and mu if it is unknown.
    """

    def __init__(self, problem: Problem, form: Form, budgets: list[Budget]) -> None:
        self.problem, self.form, self.budgets = problem, form, budgets
        self.geometry, self.basis = problem.geometry, Basis.on(problem.geometry, form.spacing)
        self.flow_fields = np.arange(1 + form.divergent)
        sources = len(budgets) * form.source
        self.fields, self.border = (
            len(self.flow_fields) + sources,
            2 + sources + (problem.mu is None),
        )
        self.size = self.basis.size * self.fields + self.border
        self.depth = fill_nearest(problem.depth / problem.mean_depth)
        y, x = self.basis.y, self.basis.x
        self.tables = (y.corners, x.corners) if form.flux else (y.centres, x.centres)

    @lazy
    def scales(self) -> list[tuple[float, float]]:
        """For each tracer, the rms of its change and of its gradient per metre."""
        found = []
        for budget in self.budgets:
            gradient = transform(self.geometry.inverse.swapaxes(0, 1), budget.by_xi, budget.by_eta)
            some = budget.valid.any()
            found.append(
                tuple(
                    float(np.sqrt(np.mean(a[budget.valid] ** 2))) if some else 0.0
                    for a in (budget.change, np.hypot(*gradient))
                )
            )
        cell, span = min(self.geometry.spacing), np.ptp(self.problem.seconds) or 3600.0
        return [(max(a, 1e-9 * b * cell / span, 1e-100), max(b, 1e-100)) for a, b in found]

    @lazy
    def speed(self) -> float:
        """A first guess at the rms speed."""
        guess = min(change / gradient for change, gradient in self.scales)
        seeds = self.problem.seeds.value
        return min(max(guess, np.sqrt(np.mean(seeds**2)) if len(seeds) else 0.0), 1e6)

    @lazy
    def priors(self) -> dict[str, Prior]:
        def walls(field: int) -> Rows | None:
            if self.coast is None:
                return None
            rows = self.coast[0]
            terms, border = (
                np.ascontiguousarray(rows.terms[:, [field]]),
                rows.border * (field == PSI),
            )
            return rows._replace(fields=np.array([field]), terms=terms, border=border)

        drift = max(_LEAST_DRIFT, 3 * self.speed)
        found = {"psi": Prior(self.basis, PSI, 1, (0, 1), drift, walls(PSI))}
        if self.form.divergent:
            found["phi"] = Prior(self.basis, PHI, 1, coast=walls(PHI))
        for k in range(len(self.budgets) * self.form.source):
            field = len(self.flow_fields) + k
            found[f"source{k}"] = Prior(self.basis, field, 0, (2 + k,), 3 * self.scales[k][0])
        return found

    def cells(self, where: Array) -> tuple[Array, Array]:
        """Rows and columns of the cells in a mask, patch by patch."""
        j, i = (index.astype(np.int32) for index in np.nonzero(where))
        if self.form.spacing == 1:
            return j, i
        y, x = self.tables
        order = np.argsort(y.first[j] * np.int32(self.basis.x.count) + x.first[i], kind="stable")
        return j[order], i[order]

    def tracer(self, k: int, kept: Array | bool = True) -> Group:
        budget = self.budgets[k]
        j, i = self.cells(budget.valid & kept)
        source = [len(self.flow_fields) + k] * self.form.source
        fields = np.array([*self.flow_fields, *source])
        rows = self._rows(self.tables, j, i, fields, budget.by_xi[j, i], budget.by_eta[j, i], j, i)
        if budget.twist is not None:
            volume = _at(self.geometry.determinant * self.depth, j, i)
            rows.terms[:, PSI, MIXED] = budget.twist[j, i] / volume
        if source:
            rows.terms[:, -1, VALUE] = rows.border[:, 2 + k] = -1.0
        if budget.spreading is not None:
            rows.border[:, -1] = -budget.spreading[j, i]
        return Group(rows, budget.change[j, i], budget)

    def component(self, j: Array, i: Array, along_x: Array | float, along_y: Array | float) -> Rows:
        """The velocity at cells, along unit vectors of the output frame."""
        weights = transform(_at(self.geometry.jacobian, j, i).swapaxes(0, 1), along_x, along_y)
        rows = self._rows(self.tables, j, i, self.flow_fields, *weights, j, i)
        if self.form.flux and self.geometry.faces is not None:
            for axis, term in enumerate((BY_XI, BY_ETA)):
                mean, change = (_at(a, j, i) for a in self._face_shares[axis])
                rows.terms[:, PSI, MIXED] += rows.terms[:, PSI, term] * change
                rows.terms[:, PSI, term] *= mean
                rows.border[:, axis] *= mean
        return rows

    @lazy
    def _face_shares(self) -> list[tuple[Array, Array]]:
        """A model's velocity at a centre is the mean of its faces', each with its own section."""
        geometry, shares = self.geometry, []
        for axis in (0, 1):
            section = geometry.face_metrics(axis).length * face_depth(self.depth, geometry, axis)
            own = (
                geometry.determinant
                * self.depth
                / geometry.scales[1 - axis]
                * geometry.widths(1 - axis)
            )
            before, after = (
                own / side for side in sides(np.where(section > 0, section, np.inf), axis)
            )
            shares.append(((before + after) / 2, (after - before) / 4 * geometry.widths(axis)))
        return shares

    def field(self, j: Array, i: Array, field: int) -> Rows:
        """A field's own value at cells, with its means."""
        terms, border = np.zeros((len(j), 1, 4)), np.zeros((len(j), self.border))
        terms[:, 0, VALUE] = 1.0
        if field >= len(self.flow_fields):
            border[:, 2 + field - len(self.flow_fields)] = 1.0
        for axis, index in enumerate((j, i)):
            line = self.geometry.axes[axis]
            if field == PSI:
                border[:, 1 - axis] = line.centres[index] * self.geometry.spacing[axis]
        return Rows(*self.tables, j, i, np.array([field]), terms, border, self._layout)

    def seeds(self, seeds: Seeds) -> Group:
        geometry, each = self.geometry, np.arange(len(seeds), dtype=np.int32)
        tables = self.basis.y.at(seeds.eta), self.basis.x.at(seeds.xi)
        j, i = geometry.y.cell(seeds.eta), geometry.x.cell(seeds.xi)
        jacobian = self._sampled(geometry.jacobian, seeds)
        weights = np.array(transform(jacobian.swapaxes(0, 1), seeds.along_x, seeds.along_y))
        volume = geometry.determinant * self.depth
        weights *= _at(volume, j, i) / self._sampled(volume, seeds)
        values = seeds.value
        if self.problem.background is not None:
            u, v = self._sampled(self.problem.background, seeds)
            values = values - seeds.of(u, v)
        rows = self._rows(tables, each, each, self.flow_fields, weights[0], weights[1], j, i)
        return Group(rows, values, None, seeds.error**2, 1 + seeds.age**2)

    @lazy
    def coast(self) -> tuple[Rows, Array, Array] | None:
        """The flow into dry cells, through each face or across a smoothed shore, and its cells."""
        if not self.problem.dry.any():
            return None
        found = self._faces(self.problem.dry) if self.form.flux else self._shore(self.problem.dry)
        return found if len(found[1]) else None

    def _faces(self, dry: Array) -> tuple[Rows, Array, Array]:
        tables, places = [], []
        for axis, knots in enumerate((self.basis.y, self.basis.x)):
            index = np.array(
                np.nonzero(np.not_equal(*beside_faces(dry, knots.line, axis))), np.int32
            )
            index[axis] += knots.line.size
            places.append(np.vstack([index, np.full(index.shape[1], axis, np.int32)]))
            both = zip(knots.corners, knots.at(knots.line.edges), strict=True)
            tables.append(Table(*map(np.concatenate, both)))
        j, i, across_x = np.ascontiguousarray(np.hstack(places))
        cells = [
            np.minimum(np.where(index >= size, index - size, index), size - 1)
            for index, size in zip((j, i), self.geometry.shape, strict=True)
        ]
        weights = _at(self.geometry.scales, *cells) * [across_x, 1 - across_x]
        rows = self._rows((tables[0], tables[1]), j, i, self.flow_fields, *weights, *cells)
        return rows, cells[0], cells[1]

    def _shore(self, closed: Array) -> tuple[Rows, Array, Array]:
        j, i = self.cells(ndimage.binary_dilation(closed) & ~closed)
        by_eta, by_xi = (
            ndimage.gaussian_filter(closed * 1.0, 1.0, order, mode="nearest")[j, i]
            for order in ((1, 0), (0, 1))
        )
        normal = np.array(transform(_at(self.geometry.inverse, j, i).swapaxes(0, 1), by_xi, by_eta))
        clear = np.hypot(by_xi, by_eta) > 0.1  # Not in a channel, nor beside a speck.
        j, i, normal = j[clear], i[clear], normal[:, clear]
        return self.component(j, i, *normal / np.hypot(*normal)), j, i

    @property
    def _layout(self) -> tuple[int, int, int]:
        return *self.basis.shape, self.fields

    def _sampled(self, maps: Array, seeds: Seeds) -> Array:
        if maps.shape[-2:] == (1, 1):
            return maps[..., 0]
        whole = np.broadcast_to(maps, (*maps.shape[:-2], *self.geometry.shape))
        values = interpolate(
            whole.reshape(-1, *whole.shape[-2:]), self.geometry, seeds.xi, seeds.eta
        )
        return values.reshape(*maps.shape[:-2], -1)

    def _rows(
        self,
        tables: tuple[Table, Table],
        j: Array,
        i: Array,
        fields: Array,
        of_xi: Array,
        of_eta: Array,
        cell_j: Array,
        cell_i: Array,
    ) -> Rows:
        """`of_xi` times the flow's rate along xi, plus `of_eta` times its rate along eta."""
        geometry = self.geometry
        terms, border = np.zeros((len(j), len(fields), 4)), np.zeros((len(j), self.border))
        volume = _at(geometry.determinant * self.depth, cell_j, cell_i)
        terms[:, PSI, BY_XI], terms[:, PSI, BY_ETA] = -of_eta / volume, of_xi / volume
        if self.form.divergent:
            metric = _at(geometry.metric / self.depth, cell_j, cell_i)
            terms[:, PHI, BY_XI], terms[:, PHI, BY_ETA] = transform(metric, of_xi, of_eta)
        for mean, term in enumerate((BY_XI, BY_ETA)):
            border[:, mean] = terms[:, PSI, term] * geometry.spacing[1 - mean]
        return Rows(*tables, j, i, fields, terms, border, self._layout)


def _at(maps: Array, j: Array, i: Array) -> Array:
    """Maps that may have length 1 along an axis, at cells."""
    rows, columns = maps.shape[-2:]
    if rows == columns == 1:
        return maps[..., 0]
    return maps[..., j if rows > 1 else 0, i if columns > 1 else 0]

"""A solved record that is kept, and asked again."""

import textwrap
import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from ._errors import VelinvError, VelinvWarning
from .inputs.options import Options


class Fit:
    """The flow that `ds.velinv.fit` finds, at any time and as members.

    A window of the record is solved when it is first needed. The four that were used last are kept,
    which is a week to a month of images, and a further answer from those only reads them. Every
    answer equals that of the accessor's call of the same kind, and is lazy if the maps are.
    """

    def __init__(self, ds: xr.Dataset, seed_curve: Any, options: Options) -> None:
        options.require_variational()
        self._ds, self._seeds, self._options = ds, seed_curve, options
        self._kept: Any = None

    def _keep(self) -> "Fit":
        """Remember solved windows from now on. A fit that gives one answer has no need to."""
        from .methods.faces import face_dim, on_each_face
        from .methods.kept import KeptWindows

        if self._options.time is not None or self._options.at is not None:
            raise VelinvError("A fit is of the whole record. Give time or at to its velocity().")
        self._ds = self._ds.copy(deep=True)  # The user's array may change, and the fit must not.
        self._kept = KeptWindows() if face_dim(self._ds) is None else None
        on_each_face(_scene, self._ds, self._seeds, self._options)  # Bad input is refused now.
        return self

    def velocity(self, time: Any = None, at: Any = None) -> xr.Dataset:
        """The result of `invert`: at the images' own `time` labels, or `at` any times."""
        return self._answer(time, at)

    def fill(self, time: Any = None, at: Any = None) -> xr.Dataset:
        """The result of `fill`: the velocity, and each tracer without its gaps."""
        return self._answer(time, at, fill=True)

    def ensemble(
        self, n: int = 32, *, seed: int = 0, time: Any = None, at: Any = None
    ) -> xr.Dataset:
        """The result of `ensemble`: `n` equally likely flows."""
        return self._answer(time, at, members=(n, seed))

    def cross_validate(self, *, folds: int = 5) -> xr.Dataset:
        """The result of `cross_validate`. It solves again, without what it withholds."""
        from .methods.faces import by_face
        from .methods.validation import cross_validate

        return by_face(cross_validate, self._ds, self._seeds, self._options, folds)

    def __repr__(self) -> str:
        """What was given; and unless the maps are lazy, what was assumed and found."""
        from .methods.faces import on_each_face

        with warnings.catch_warnings():
            warnings.simplefilter("ignore", VelinvWarning)
            scene = on_each_face(_scene, self._ds, self._seeds, self._options)[0]
            lines = [self._given(scene)]
            if scene.lazy:
                lines += ["It is lazy: nothing is solved until an answer is computed."]
            else:
                middle = scene.at_middle().labels if scene.timeline.dim else None
                lines += _found(self.velocity(middle), self._options.mu is None)
        calls = "Calls: velocity, fill, ensemble, cross_validate"
        return "\n".join(["<xr_velinv.Fit>", *(textwrap.fill(each, 88) for each in lines), calls])

    def _answer(
        self, time: Any, at: Any, fill: bool = False, members: tuple[Any, Any] | None = None
    ) -> xr.Dataset:
        """Any of the answers. With no `time` and no `at`, those of the options hold."""
        from .methods.variational import answer

        options = self._options
        if time is not None or at is not None:
            Options.of(time=time, at=at)
            options = replace(options, time=time, at=at)
        return answer(self._ds, self._seeds, options, fill, members, self._kept)

    def _given(self, scene: Any) -> str:
        reader, tracers = scene.reader, " and ".join(str(each.name) for each in scene.tracers)
        others = {
            "measured velocities": len(reader.seeds.seeds),
            "sea level": reader.heights,
            "a background": reader.regrid,
            "the wind": reader.wind,
        }
        helped = ", ".join(name for name, given in others.items() if given)
        rows, columns = scene.grid.layout.shape
        maps = f"{len(reader.seconds)} maps of {tracers} on {rows} x {columns} cells"
        return f"From {maps}" + (f", with {helped}." if helped else ".")


def _scene(ds: xr.Dataset, seed_curve: Any, options: Options) -> Any:
    from .inputs.scene import read_scene

    return read_scene(ds, options, seed_curve)


def _found(out: xr.Dataset, fits_mu: bool) -> list[str]:
    """In words, what was assumed and found at one time."""
    speed, error = (
        float(np.sqrt((out[f"u{k}"] ** 2 + out[f"v{k}"] ** 2).mean())) for k in ("", "_error")
    )
    good = float((out["flag"] == 0).sum() / (out["flag"] != 1).sum())
    found = (
        f"At the middle time the speed is {speed:.2g} m/s, with an error of {error:.2g}, as rms. "
    )
    found += f"{good:.0%} of the water is flagged good."
    if out["ocean_prior"].any():
        return ["Assumed: an ocean's usual eddies, tides, heating and mixing.", found]
    extras = {"has_source": "a source", "divergent": "a divergence"}
    but = " and ".join(words for name, words in extras.items() if out[name].any())
    if fits_mu:
        mu, mu_error = (float(out[k].mean()) for k in ("mu", "mu_error"))
        found += f" The diffusivity is {mu:.3g} m2/s, give or take {mu_error:.2g}."
    return ["Assumed: a tracer that is conserved" + (f", but for {but}." if but else "."), found]

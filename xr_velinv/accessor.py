"""The `ds.velinv` accessor: signatures and docstrings. Methods import their work on first use."""

import textwrap
from typing import TYPE_CHECKING, Any

import xarray as xr

from ._errors import VelinvError
from .fit import Fit
from .inputs.options import Options, positive

if TYPE_CHECKING:
    from .outputs.description import Description

Tracer = str | list[str] | None
Field = float | str | xr.DataArray | None


@xr.register_dataset_accessor("velinv")
class VelinvAccessor:
    """Velocity from tracer maps, as `ds.velinv`. A DataArray has it too, and is the tracer.

    `u` is positive east and `v` north where longitude and latitude are known, and otherwise
    along increasing x and y. Dask-backed input gives lazy output. Inputs are never changed.
    """

    def __init__(self, ds: xr.Dataset) -> None:
        self._ds = ds

    def __repr__(self) -> str:
        calls = ", ".join(name for name in dir(VelinvAccessor) if not name.startswith("_"))
        try:
            description = str(self.describe())
        except VelinvError as error:
            description = str(error)
        return f"<xr_velinv accessor>\n{description}\n\n{textwrap.fill(f'Calls: {calls}', 88)}"

    def _by_face(self, method: Any, *arguments: Any) -> xr.Dataset:
        from .methods.faces import by_face

        return by_face(method, self._ds, *arguments)

    def invert(
        self,
        seed_curve: Any = None,
        mu: Field = None,
        *,
        method: str = "variational",
        tracer: Tracer = None,
        time: Any = None,
        time_window: int | None = None,
        time_degree: int | None = None,
        smooth: int | None = None,
        smooth_tendency: int | None = None,
        order: int | str = "auto",
        periodic: bool | str | None = None,
        bathymetry: Field = None,
        diffusion: str = "conservative",
        mask: str | xr.DataArray | None = None,
        tendency: Any = None,
        source: bool | str = "auto",
        divergent: bool | str = "auto",
        background: xr.Dataset | None = None,
        frame: str | None = None,
        grid: Any = None,
        seed_window: Any = None,
        warp: bool | str = "auto",
        discretisation: str = "auto",
        knot_spacing: int | None = None,
        noise: float | list[float] | None = None,
        smoothness: float | None = None,
        background_error: Field = None,
        ocean_prior: bool | str = "auto",
        analysis: bool | str = "auto",
        wind: xr.Dataset | None = None,
        full_resolution: bool = False,
        at: Any = None,
        staggered: bool = False,
        mu_map: bool = False,
        sea_level: Any = None,
    ) -> xr.Dataset:
        """Recover the velocity on the tracer's grid.

        It is the flow for which dc/dt + u . grad c = div(mu grad c) + source holds best, given the
        noise in the maps, any other measurements, and a prior on how smooth a flow is.

        Parameters
        ----------
        seed_curve : Dataset or DataFrame, optional
            Measured velocities, called seeds: `x`, `y` or `lon`, `lat`; `u` and/or `v` (m/s unless
            they have units); optionally `time` and `error`. Characteristics need them.
        mu : float, str or DataArray, optional
            Diffusivity in m2/s. By default it is unknown, and estimated.
        method : {"variational", "characteristics"}
            The whole-field solver, or the paper's method put on the grid.
        tracer : str or list of str, optional
            By default the Dataset's one candidate. The variational method takes several.
        time : optional
            Labels of the slices to invert, as in `.sel`. By default all.
        time_window : int, optional
            Slices that each answer rests on. By default the variational method picks up to 49,
            and a regression over time takes 5.
        time_degree : int, optional
            Degree of that regression. By default it follows the noise.
        smooth, smooth_tendency : int, optional
            Box widths in cells, for the spatial and for the time derivatives.
        order : {2, 4, 6, 8, "spectral", "auto"}
            Order of the spatial stencils.
        periodic : {True, False, "x", "y"}, optional
            By default only a longitude that spans the globe wraps round.
        bathymetry : str, path or DataArray, optional
            Depth in m, positive down, or a file such as GEBCO's. A conserved tracer then has the
            shallow-water form. Under the ocean prior it limits how deep fronts reach.
        diffusion : {"conservative", "paper"}
            With bathymetry: div(h mu grad c), or the paper's h div(mu grad c).
        mask : str or DataArray, optional
            True on water. The masks of common models are found unasked.
        tendency : str or list of str, optional
            Ready-made dc/dt of each tracer, per second, in place of neighbouring slices.
        source, divergent : {True, False, "auto"}
            Variational: whether to fit a source of tracer, and a divergent flow.
        background : Dataset or path, optional
            Variational: a current or a sea surface height on its own grid and times, such as
            mapped altimetry, which the tracer corrects.
        frame : {"geographic", "grid"}, optional
            Components east and north, or along the grid's own axes.
        grid : xgcm.Grid, optional
            Positions and metrics, in place of those found in the Dataset.
        seed_window : float or str, optional
            How far in time a seed counts, in seconds or as in "6h". By default, half the window.
        warp : {True, False, "auto"}
            Variational: whether to advect the images along the flow before they are compared.
        discretisation : {"auto", "flux", "pointwise"}
            Variational: a C-grid model's own advection scheme, or derivatives at cell centres.
        knot_spacing : int, optional
            Variational: cells between the knots of the streamfunction.
        noise : float or list of float, optional
            Variational: the tracer equation's error, in tracer units per second.
        smoothness : float, optional
            Variational: the length in m under which the velocity's detail is damped.
        background_error : float, str or DataArray, optional
            Variational: one standard deviation of the background's error in m/s, as a number or
            a map on either grid. By default it is estimated.
        ocean_prior : {True, False, "auto"}
            Variational: whether to assume an ocean's usual currents, mixing and thermal wind.
            By default they are assumed unless the tracer obeys its equation almost exactly.
        analysis : {True, False, "auto"}
            Whether the maps are a gap-free analysis (level 4) and not images, so that their motion
            is not to be trusted. By default the metadata tell.
        wind : Dataset or path, optional
            Variational: the 10 m wind or its stress, on its own grid and times. The current that it
            drives is part of `u` and `v`, and comes by itself as `u_drift` and `v_drift`.
        full_resolution : bool
            Variational: fit a real sea of over 40,000 cells on its own grid. By default it is
            fitted on one of half the resolution, which is several times faster.
        at : optional
            Variational: any times to answer for, in place of `time`. They may lie between the
            images, or up to five days past either end, where the answer is a forecast.
        staggered : bool
            Variational: add `U` and `V` on the input's own faces, `streamfunction_corners`, and the
            dims, metrics and masks that xgcm needs. A grid with no faces gets them.
        mu_map : bool
            Variational: add `mu_map` and `mu_map_error`, a diffusivity that varies in space. It
            takes two tracers, or one and a known flow as `background`, to determine it.
        sea_level : Dataset, path or list of those, optional
            Variational: altimeters' heights along tracks and SWOT's swaths, as downloaded, from up
            to ten days either side of the maps. Adds `sea_level` and `sea_level_error`, in m.

        Returns
        -------
        Dataset
            `u`, `v`, `u_error`, `v_error` (m/s, one standard deviation), `flag`,
            `streamfunction`, `vorticity`, `mu`, `status`, and the settings that were fitted.

        References
        ----------
        Sharma, Rypina, Musgrave and Haller (2019), Analytic reconstruction of a two-dimensional
        velocity field from an observed diffusive scalar, J. Fluid Mech., arXiv:1904.04919.

        Wood and Fasiolo (2017), A generalized Fellner-Schall method for smoothing parameter
        optimization, Biometrics: how the sizes of the priors are fitted.

        Examples
        --------
        >>> from xr_velinv import datasets
        >>> bay = datasets.bay()
        >>> out = bay.velinv.invert(tracer="T", bathymetry="Depth", time=bay.time[2])
        >>> round(float(out.mu))  # The model's diffusivity is 10 m2/s.
        10
        >>> bool(out.velinv.score(bay).E < 0.001)
        True
        """
        options = Options.of(
            **{k: v for k, v in locals().items() if k not in ("self", "seed_curve")}
        )
        if options.method == "variational":
            return Fit(self._ds, seed_curve, options).velocity()
        from .methods.characteristics import on_grid

        return self._by_face(on_grid, seed_curve, options)

    def fit(self, seed_curve: Any = None, mu: Field = None, **options: Any) -> Fit:
        """Keep the solved record, to ask it for other times, members and the filled tracer.

        Parameters
        ----------
        seed_curve, mu, **options
            As for `invert`, but for `time` and `at`, which go to each answer.

        Returns
        -------
        Fit
            It has `velocity`, `fill`, `ensemble` and `cross_validate`, and can be pickled.

        Examples
        --------
        >>> from xr_velinv import datasets
        >>> images = datasets.jet()[["sst", "mask"]].isel(time=slice(4))
        >>> fit = images.velinv.fit()
        >>> fit.ensemble(4, time=images.time[1]).u.dims
        ('realization', 'y', 'x')
        """
        return Fit(self._ds, seed_curve, Options.of(mu=mu, **options))._keep()

    def fill(self, seed_curve: Any = None, mu: Field = None, **options: Any) -> xr.Dataset:
        """Recover the velocity, and with it the clean tracer behind the images, without gaps.

        Parameters
        ----------
        seed_curve, mu, **options
            As for `invert`.

        Returns
        -------
        Dataset
            The result of `invert`, and each tracer under its own name and in its own units.
            `<name>_error` is one standard deviation of a new pixel's difference from it.

        References
        ----------
        Fraser and Potter (1969), The optimum linear smoother as a combination of two optimum
        linear filters, IEEE Trans. Autom. Control.

        Examples
        --------
        >>> from xr_velinv import datasets
        >>> jet = datasets.jet().isel(time=slice(5), x=slice(24, 56), y=slice(24, 56))
        >>> out = jet[["sst", "mask"]].velinv.fill()
        >>> bool(jet.sst.isnull().any()), bool(out.sst.isnull().any())
        (True, False)
        """
        return Fit(self._ds, seed_curve, Options.of(mu=mu, **options)).fill()

    def ensemble(
        self, n: int = 32, *, seed: int = 0, seed_curve: Any = None, **options: Any
    ) -> xr.Dataset:
        """Draw equally likely flows, whose spread is the error of whatever is computed from them.

        `u_error` says nothing of how errors add up along a track or a section. The members do:
        each is one whole flow through the record, drawn from the fit's own covariance.

        Parameters
        ----------
        n : int
            Number of members. A member does not depend on how many others there are.
        seed : int
            Fixes the random numbers, for any chunking and any choice of times.
        seed_curve, **options
            As for `invert`. `at` gives even steps, and a forecast.

        Returns
        -------
        Dataset
            The result of `invert`, with `u` and `v` on (time, `realization`, y, x). Its other
            variables are those of the mean flow.

        References
        ----------
        Rue (2001), Fast sampling of Gaussian Markov random fields, J. R. Stat. Soc. B.

        Examples
        --------
        >>> from xr_velinv import datasets
        >>> jet = datasets.jet().isel(time=slice(5), x=slice(24, 56), y=slice(24, 56))
        >>> flow = jet[["sst", "mask"]].velinv.ensemble(8, seed=1)
        >>> flow.u.dims
        ('time', 'realization', 'y', 'x')
        """
        return Fit(self._ds, seed_curve, Options.of(**options)).ensemble(n, seed=seed)

    def drift(
        self,
        lon: Any,
        lat: Any,
        start: Any,
        duration: Any,
        *,
        step: Any = "1h",
        wind: Any = None,
        windage: float = 0,
        radius: float = 0,
        depth: float | None = None,
    ) -> xr.Dataset:
        """Follow particles in this Dataset's velocity, in each member if it has several. Eager.

        This is a research tool. The tracks hold no waves, no leeway across the wind and no error in
        the wind.

        Parameters
        ----------
        lon, lat : float or array
            Where they start: in degrees or, on a plane, as x and y in the grid's units.
        start
            When they start, as a date or in the units of the flow's times.
        duration, step : str, timedelta or float
            How long they drift, and how often their place is given, as in "24h" or in seconds. A
            negative duration looks back. The integration takes shorter steps of its own.
        wind : Dataset, path or (float, float), optional
            The 10 m wind, as for `invert`; or one steady wind, towards the east and north in m/s.
        windage : float
            The share of that wind that an object gains over the water, such as 0.03.
        radius : float
            One standard deviation of the start's error along each axis, in m. Each member gets a
            start of its own. A flow with no members is given 100.
        depth : float, optional
            Of a model with levels, in m. The nearest level is used, and by default the top one.

        Returns
        -------
        Dataset
            CF trajectories: `lon` and `lat`, or `x` and `y`, on (`realization`, `trajectory`,
            `time`). They are NaN once a particle strands, leaves the map or enters a gap, and
            `fate` says which. `plot` draws them with their 50 and 90% areas.

        References
        ----------
        van Sebille et al. (2018), Lagrangian ocean analysis: fundamentals and practices, Ocean
        Modelling.

        Examples
        --------
        >>> from xr_velinv import datasets
        >>> jet = datasets.jet()
        >>> tracks = jet.velinv.drift(-42.3, 35.9, jet.time[0], "12h", step="6h")
        >>> dict(tracks.lon.sizes)
        {'trajectory': 1, 'time': 3}
        """
        from .methods.lagrangian import drift

        return drift(self._ds, lon, lat, start, duration, step, wind, windage, radius, depth)

    def transport(self, points: Any, *, depth: Field = None) -> xr.DataArray:
        """Integrate this Dataset's velocity across a section, for each time and member.

        Parameters
        ----------
        points : sequence of pairs
            The section's corners, as for `seed_curve`. Land along it lets nothing through, and
            water with no velocity makes the transport NaN.
        depth : float, str or DataArray, optional
            Of the layer that the velocity fills, in m. By default that of an inversion's own
            `bathymetry`, if it had one. An elevation must say that it is one.

        Returns
        -------
        DataArray
            In m2/s, or m3/s with a depth. It is positive to the right, looking along the section.

        Examples
        --------
        >>> from xr_velinv import datasets
        >>> jet = datasets.jet()
        >>> northward = [(-42.3, 35.2), (-42.3, 36.6)]
        >>> through = jet.velinv.transport(northward, depth=50)
        >>> through.units, bool((through > 0).all())  # The jet runs east.
        ('m3 s-1', True)
        """
        from .methods.eulerian import transport

        return transport(self._ds, points, depth)

    def kinematics(self) -> xr.Dataset:
        """Differentiate this Dataset's velocity, with the metric terms of its grid.

        Returns
        -------
        Dataset
            `vorticity`, `divergence`, `normal_strain`, `shear_strain` and `strain` in 1/s, and
            `okubo_weiss` in 1/s2, which is negative in an eddy's core.

        References
        ----------
        Okubo (1970), Horizontal dispersion of floatable particles in the vicinity of velocity
        singularities such as convergences, Deep-Sea Res.

        Weiss (1991), The dynamics of enstrophy transfer in two-dimensional hydrodynamics,
        Physica D.

        Examples
        --------
        >>> from xr_velinv import datasets
        >>> jet = datasets.jet()
        >>> rates = jet.velinv.kinematics()
        >>> eddy_cores = rates.okubo_weiss < -0.2 * rates.okubo_weiss.std()
        >>> eddy_cores.dims
        ('time', 'y', 'x')
        """
        from .methods.eulerian import kinematics

        return self._by_face(kinematics)

    def ftle(self, start: Any, duration: Any) -> xr.DataArray:
        """Map the finite-time Lyapunov exponent, whose ridges are barriers to mixing. Eager.

        Parameters
        ----------
        start, duration
            As for `drift`. Forward in time the ridges repel the water. With a negative duration
            they attract it, and show where floating things gather.

        Returns
        -------
        DataArray
            In 1/s, at the places that the water has at `start`. It is NaN beside water that strands
            or leaves the map.

        References
        ----------
        Haller (2015), Lagrangian coherent structures, Annu. Rev. Fluid Mech.

        Examples
        --------
        >>> from xr_velinv import datasets
        >>> jet = datasets.jet()
        >>> attracting = jet.velinv.ftle(jet.time[-1], "-24h")
        >>> attracting.dims, attracting.units
        (('y', 'x'), 's-1')
        """
        from .methods.lagrangian import ftle

        return ftle(self._ds, start, duration)

    def characteristics(
        self, seed_curve: Any, mu: Field = None, *, n_points: int = 2001, **options: Any
    ) -> xr.Dataset:
        """Integrate the velocity along the contour through each seed, as the paper does.

        Parameters
        ----------
        seed_curve, mu, **options
            As for `invert`.
        n_points : int
            Length of the dim `s`. A contour of more steps is thinned to fit.

        Returns
        -------
        Dataset
            `u`, `v`, their errors, `flag`, `distance` (m from the seed) and positions on
            (`characteristic`, `s`), padded with NaN. Each contour has its `level`, its
            `mismatch` (m/s), and why it ended: `end` and `end_backward`.

        References
        ----------
        Sharma, Rypina, Musgrave and Haller (2019), Analytic reconstruction of a two-dimensional
        velocity field from an observed diffusive scalar, J. Fluid Mech., arXiv:1904.04919.

        Examples
        --------
        >>> from xr_velinv import datasets
        >>> bay = datasets.bay()
        >>> seeds = bay.velinv.seed_curve(datasets.BAY_SECTION, n=10, time=bay.time[2])
        >>> options = {"tracer": "T", "bathymetry": "Depth", "time": bay.time[2]}
        >>> bay.velinv.characteristics(seeds, 10, **options).u.dims
        ('characteristic', 's')
        """
        from .methods.characteristics import along_contours

        options |= {"mu": mu, "n_points": n_points, "method": "characteristics"}
        return along_contours(self._ds, seed_curve, Options.of(**options))

    def derivatives(
        self,
        tracer: str | None = None,
        *,
        order: int | str = "auto",
        time_window: int | None = None,
        smooth: int | None = None,
        **options: Any,
    ) -> xr.Dataset:
        """Differentiate the tracer, per metre and per second, never across land.

        Parameters
        ----------
        tracer, order, time_window, smooth, **options
            As for `invert`.

        Returns
        -------
        Dataset
            `c`, `c_t`, `c_x`, `c_y`, `c_xx`, `c_xy`, `c_yy`, `c_tx`, `c_ty`, `laplacian`,
            `laplacian_x` and `laplacian_y`.

        Examples
        --------
        >>> from xr_velinv import datasets
        >>> jet = datasets.jet()
        >>> jet[["sst", "mask"]].velinv.derivatives(time=jet.time[7]).c_x.units
        'K m-1'
        """
        from .methods.fields import derivatives

        options |= {"tracer": tracer, "order": order, "time_window": time_window, "smooth": smooth}
        return self._by_face(derivatives, Options.of(**options | {"method": "characteristics"}))

    def smooth(
        self,
        tracer: Tracer = None,
        *,
        space: int | str | None = None,
        time: Any = None,
        kernel: str = "box",
        **options: Any,
    ) -> xr.Dataset:
        """Return the Dataset with the tracer filtered. Land and gaps stay as they are.

        Parameters
        ----------
        space : int or str, optional
            Width of the window in cells, or as a length such as "10 km".
        time : int, str or timedelta, optional
            Slices in a regression over time, or their span, such as "1D". It is a straight line,
            unless `time_degree` is given.
        kernel : {"box", "gaussian"}
            The Gaussian has the standard deviation of the box, `space / sqrt(12)` cells.
        tracer, **options
            As for `invert`.

        Examples
        --------
        >>> from xr_velinv import datasets
        >>> jet = datasets.jet()
        >>> smooth = jet.sst.velinv.smooth(space="10 km", time="1D")
        >>> bool(smooth.std() < jet.sst.std())
        True
        """
        from .methods.fields import smooth

        return self._by_face(smooth, Options.of(tracer=tracer, **options), space, time, kernel)

    def add_noise(
        self,
        tracer: Tracer = None,
        *,
        amplitude: float | None = None,
        sigma: float = 0.01,
        seed: int | None = None,
        std: float | None = None,
    ) -> xr.Dataset:
        """Add noise to the tracer: Gaussian, or the paper's A tanh(N(0, sigma)).

        Parameters
        ----------
        std : float, optional
            Standard deviation of Gaussian noise, in the tracer's units. Give this or `amplitude`.
        amplitude : float, optional
            A, as a share of the cell's mean over time. The paper's "20% noise" is 0.2, which
            gives a standard deviation of 0.2% of the tracer: far more in kelvin than in Celsius.
        sigma : float
            Standard deviation of the normal draw.
        seed : int, optional
            Fixes the noise, for any chunking.

        References
        ----------
        Sharma, Rypina, Musgrave and Haller (2019), Analytic reconstruction of a two-dimensional
        velocity field from an observed diffusive scalar, J. Fluid Mech., arXiv:1904.04919.

        Examples
        --------
        >>> from xr_velinv import datasets
        >>> jet = datasets.jet()
        >>> noisy = jet.sst.velinv.add_noise(std=0.1, seed=0)
        >>> round(float((noisy - jet.sst).std()), 2)
        0.1
        """
        from .methods.fields import add_noise

        return self._by_face(add_noise, Options.of(tracer=tracer), amplitude, sigma, seed, std)

    def subsample(self, factor: int, tracer: Tracer = None, **options: Any) -> xr.Dataset:
        """Return the Dataset with the tracer thinned, and interpolated back with cubics.

        Parameters
        ----------
        factor : int
            One row and one column in this many are kept.
        tracer, **options
            As for `invert`.

        References
        ----------
        Sharma, Rypina, Musgrave and Haller (2019), Analytic reconstruction of a two-dimensional
        velocity field from an observed diffusive scalar, J. Fluid Mech., arXiv:1904.04919.

        Examples
        --------
        >>> from xr_velinv import datasets
        >>> bay = datasets.bay()
        >>> bay.velinv.subsample(4, "T")["T"].shape == bay["T"].shape
        True
        """
        from .methods.fields import subsample

        return self._by_face(subsample, Options.of(tracer=tracer, **options), factor)

    def seed_curve(
        self, points: Any, *, n: int = 100, time: Any = None, frame: str | None = None
    ) -> xr.Dataset:
        """Sample the Dataset's own velocity along a polyline: a virtual ship section.

        Parameters
        ----------
        points : sequence of pairs, or Dataset
            Corners as (x, y) in the grid's units, or as (lon, lat). A Dataset of points, such as
            `suggest_seed_curve` returns, is sampled as it is.
        n : int
            Number of evenly spaced seeds.
        time, frame : optional
            As for `invert`.

        Returns
        -------
        Dataset
            `u` and `v` in m/s along `point`, NaN on land.

        Examples
        --------
        >>> from xr_velinv import datasets
        >>> jet = datasets.jet()
        >>> ship = jet.velinv.seed_curve([(-42.8, 35.0), (-41.8, 36.8)], n=30, time=jet.time[7])
        >>> dict(ship.u.sizes)
        {'point': 30}
        """
        from .methods.faces import sampled
        from .methods.sampling import seed_curve

        return sampled(seed_curve, self._ds, points, n, time, frame)

    def suggest_seed_curve(
        self,
        *,
        length: float | None = None,
        n: int | None = None,
        seed_curve: Any = None,
        **options: Any,
    ) -> xr.Dataset:
        """Find where new measurements would most reduce the velocity's error. Always eager.

        Parameters
        ----------
        length : float, optional
            Plan a straight section on water, this many metres long.
        n : int, optional
            Plan this many moorings or drifters. With `length`: points on the section (100).
        seed_curve : Dataset or DataFrame, optional
            What has been measured already.
        **options
            As for `invert`. `time` is one slice, by default the middle one.

        Returns
        -------
        Dataset
            Positions along `point`; `expected_gain`, the share by which the scene's rms error
            should fall; and the maps `error_before` and `error_after` (m/s), which `plot` draws.

        References
        ----------
        Bishop, Etherton and Majumdar (2001), Adaptive sampling with the ensemble transform Kalman
        filter, Mon. Weather Rev.

        Examples
        --------
        >>> from xr_velinv import datasets
        >>> jet = datasets.jet().isel(time=slice(5), x=slice(24, 56), y=slice(24, 56))
        >>> plan = jet[["sst", "mask"]].velinv.suggest_seed_curve(n=3)
        >>> plan.sizes["point"], bool(0 < plan.expected_gain < 1)
        (3, True)
        """
        from .methods.survey import suggest

        return suggest(self._ds, seed_curve, Options.of(**options), length, n)

    def cross_validate(
        self, seed_curve: Any = None, mu: Field = None, *, folds: int = 5, **options: Any
    ) -> xr.Dataset:
        """Withhold seeds, or else images, and predict them: a check that needs no truth.

        Parameters
        ----------
        folds : int
            Runs of consecutive seeds, or of whole drifters, each held out in turn. 1 predicts all
            from the tracer alone.
            Without seeds, one image in this many (2 at least) is withheld at a time.
        seed_curve, mu, **options
            As for `invert`.

        Returns
        -------
        Dataset
            Along `seed`, in m/s: the predicted `u`, `v`, their errors, and `seed_u_misfit` and
            `seed_v_misfit`. `E` is the misfit's L2 norm over the seeds' own, and `within_90` the
            share of them inside the 90% interval.

            Without seeds, each image is predicted by advecting its neighbours in the fitted flow.
            `skill` is 1 minus the squared error over that of the same prediction in still water:
            above 0, the flow explains the images. `slice_skill` is the same for each image.

        References
        ----------
        Roberts et al. (2017), Cross-validation strategies for data with temporal, spatial,
        hierarchical, or phylogenetic structure, Ecography.

        Examples
        --------
        >>> from xr_velinv import datasets
        >>> jet = datasets.jet().isel(time=slice(5), x=slice(24, 56), y=slice(24, 56))
        >>> check = jet[["sst", "mask"]].velinv.cross_validate(folds=2)
        >>> bool(check.skill > 0)  # The flow predicts the images better than still water does.
        True
        """
        return Fit(self._ds, seed_curve, Options.of(mu=mu, **options)).cross_validate(folds=folds)

    def score(self, truth: xr.Dataset, *, margin: int = 3) -> xr.Dataset:
        """Compare this result with a known velocity, slice by slice.

        Parameters
        ----------
        truth : Dataset
            A velocity on any grid, staggered or not.
        margin : int
            Cells beside land and the grid's edge that are left out of a gridded result.

        Returns
        -------
        Dataset
            `E_u`, `E_v` and `E`: the L2 norm of the error over that of the truth, wherever the
            result has a value. `coverage`: the share of the water that has one. For
            characteristics also `percent_u` and `percent_v`: each contour's mean error in % of
            the component's range along it.

        References
        ----------
        Sharma, Rypina, Musgrave and Haller (2019), Analytic reconstruction of a two-dimensional
        velocity field from an observed diffusive scalar, J. Fluid Mech., arXiv:1904.04919.

        Examples
        --------
        >>> from xr_velinv import datasets
        >>> jet = datasets.jet().isel(time=slice(5), x=slice(24, 56), y=slice(24, 56))
        >>> out = jet[["sst", "mask"]].velinv.invert()
        >>> bool((out.velinv.score(jet).E < 0.6).all())  # Still water would score 1.
        True
        """
        from .methods.score import score

        return self._by_face(score, truth, margin)

    def plot(
        self,
        truth: xr.Dataset | None = None,
        *,
        tracer: xr.Dataset | xr.DataArray | None = None,
        animate: bool = False,
        variable: str | None = None,
        ax: Any = None,
        vmax: float | None = None,
        cmap: Any = None,
        **selection: Any,
    ) -> Any:
        """Draw this result, with its error, the coastline, gaps and measured velocities.

        It also draws tracks, a survey plan, and the maps of `kinematics` and `ftle`.

        Parameters
        ----------
        truth : Dataset, optional
            A known velocity, to draw beside it with the true error. Under tracks, the flow that
            they drifted in.
        tracer : Dataset or DataArray, optional
            What was inverted, to draw under the arrows.
        animate : bool
            Show the whole record moving.
        variable : str, optional
            One map to draw by itself: "speed", "error", or any of the result's, such as
            "vorticity". By default the speed is drawn beside the error.
        ax : matplotlib.axes.Axes, optional
            Draw one map there: the `variable`, the `tracer`, or else the speed.
        vmax : float, optional
            The top of the colour scale of the speed, or of the one map that is drawn.
        cmap : str or Colormap, optional
            The colours of that same scale.
        **selection
            A label for each other dim, such as `time=`. By default the middle slice.

        Returns
        -------
        Figure or FuncAnimation
            The animation plays in Jupyter, and `.save("flow.gif")` writes it.

        Examples
        --------
        >>> from xr_velinv import datasets
        >>> jet = datasets.jet().isel(time=slice(5), x=slice(24, 56), y=slice(24, 56))
        >>> import matplotlib.pyplot as plt
        >>> out = jet[["sst", "mask"]].velinv.invert()
        >>> figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
        >>> _ = out.velinv.plot(ax=left, vmax=1.0, cmap="viridis")
        >>> _ = out.velinv.plot(ax=right, variable="vorticity")
        >>> right.get_title()
        'relative vorticity'
        """
        from .methods.plot import plot
        from .outputs.figures import Style

        style = Style(ax, None if vmax is None else positive("vmax", vmax), cmap)
        return plot(self._ds, truth, tracer, animate, selection, variable, style)

    def describe(self, tracer: Tracer = None, **options: Any) -> "Description":
        """Say what is recognised: tracer, axes, units, metrics, mask, time step and velocities.

        Parameters
        ----------
        tracer, **options
            As for `invert`.

        Examples
        --------
        >>> from xr_velinv import datasets
        >>> jet = datasets.jet()
        >>> print(jet.velinv.describe())  # doctest: +ELLIPSIS
        tracer...sst...
        """
        from .outputs.description import describe

        return describe(self._ds, Options.of(tracer=tracer, **options))


@xr.register_dataarray_accessor("velinv")
class _ArrayAccessor(VelinvAccessor):
    """`ds.velinv` for a DataArray. Filtering it gives a DataArray back."""

    def __init__(self, array: xr.DataArray) -> None:
        from .inputs.fields.tracers import ONLY_TRACER

        self._name = array.name
        label = "tracer" if array.name is None or array.name in array.coords else array.name
        self._ds = array.to_dataset(name=label).assign_attrs({ONLY_TRACER: label})

    def _like_the_array(self, ds: xr.Dataset) -> Any:
        return ds[next(iter(self._ds.data_vars))].rename(self._name)

    def smooth(self, *arguments: Any, **options: Any) -> Any:
        return self._like_the_array(super().smooth(*arguments, **options))

    def add_noise(self, *arguments: Any, **options: Any) -> Any:
        return self._like_the_array(super().add_noise(*arguments, **options))

    def subsample(self, *arguments: Any, **options: Any) -> Any:
        return self._like_the_array(super().subsample(*arguments, **options))

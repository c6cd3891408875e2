"""The ``Dataset.msxr`` accessor."""

import pandas as pd
import xarray as xr

from ._types import Dimension, FilePath, Groups, States, Times, Transform
from .io.results import saving
from .plots.methods import PlotMethods
from .results import combining, imputations, intervals, lookup, smoothing, tables, tampering


@xr.register_dataset_accessor("msxr")
class Accessor(PlotMethods):
    """What can be done with a result, or a slice of one, or a reopened file: ``ds.msxr``.

    No method changes ``ds``. Those that return a Dataset keep a lazy result lazy.
    """

    def __init__(self, result: xr.Dataset) -> None:
        self._result = result

    def interval(self, level: float = 0.95, *, transform: Transform | None = None) -> xr.Dataset:
        """Add pointwise confidence limits ``X_lower`` and ``X_upper`` for every X with ``X_se``.

        The limits are g⁻¹(g(X) ± z g'(X) X_se), cut at the variable's range. On the edge of that
        range they are linear. An estimate outside it has NaN limits. After :meth:`pool`, z is the
        quantile of Student's t with ``X_df`` degrees of freedom.

        Parameters
        ----------
        level : float, default 0.95
        transform : {"linear", "log", "log-minus-log", "cloglog", "logit", "arcsine"}, optional
            The scale g. By default each variable has its own: log-minus-log for probabilities;
            log for hazards, ratios, expected counts and time in a state; otherwise linear. Times in
            state are linear too, and not cut at zero, if a sum of them has a negative weight.
            "cloglog" is log(-log(1 - X)), which R's etm uses for cumulative incidences.

        Returns
        -------
        xarray.Dataset
            The limits have the dimensions of X, and attributes ``level`` and ``transform``.

        Examples
        --------
        >>> fit = msxr.aalen_johansen(msxr.datasets.mgus2())
        >>> limits = fit.predict(times=120, from_state="mgus", to_state="pcm").msxr.interval()
        >>> round(limits.probability_lower.item(), 3), round(limits.probability_upper.item(), 3)
        (0.007, 0.02)
        """
        return intervals.interval(self._result, level=level, transform=transform)

    def combine(self, groups: Groups) -> xr.Dataset:
        """Sum over groups of states, with the standard error of each sum.

        The variance of a group A is the sum of ``X_cov`` over A × A, so a result that has
        ``X_se`` needs ``covariance=True``, unless every group is one state.

        Parameters
        ----------
        groups : mapping
            From a name to its states, as in ``{"alive": ["well", "ill"]}``. Groups may overlap.
            A result that has ``transition`` in place of ``to_state`` takes (from, to) tuples.

        Returns
        -------
        xarray.Dataset
            The groups take the place of the states. Limits and bands are dropped. A group is
            ``improper`` where any member is, or where the sum is out of range.

        Examples
        --------
        >>> fit = msxr.aalen_johansen(msxr.datasets.mgus2())
        >>> result = fit.predict(times=120, from_state="mgus", covariance=True)
        >>> alive = result.msxr.combine({"alive": ["mgus", "pcm"]})
        >>> round(alive.probability.item(), 2), round(alive.probability_se.item(), 3)
        (0.42, 0.014)
        """
        return combining.combine(self._result, groups)

    def pool(self, dim: Dimension) -> xr.Dataset:
        """Combine results from multiply imputed data by Rubin's rules.

        With m imputations, X is the mean of their estimates. Its variance is the mean of their
        variances plus (1 + 1/m) times the variance between their estimates. Estimates are pooled on
        their own scale, and the degrees of freedom take the complete data to be a large sample.

        Parameters
        ----------
        dim : str
            The dimension of the imputations, as from ``xarray.concat(results, "imputation")``.

        Returns
        -------
        xarray.Dataset
            X, ``X_se`` and Rubin's degrees of freedom ``X_df``, by which :meth:`interval` allows
            for few imputations. ``X_cov`` is pooled too, and ``X_between`` is the covariance
            between the imputations. A cell is marked if it was in any of them. Limits and bands
            are dropped.

        Examples
        --------
        >>> results = xr.Dataset(
        ...     {"survival": ("m", [0.5, 0.6, 0.7]), "survival_se": ("m", [0.1, 0.1, 0.1])}
        ... )
        >>> pooled = results.msxr.pool("m")
        >>> [round(pooled[name].item(), 3) for name in ("survival", "survival_se", "survival_df")]
        [0.6, 0.153, 6.125]
        """
        return imputations.pool(self._result, dim)

    def monotone(self, *, increasing: States = (), decreasing: States = ()) -> xr.Dataset:
        """Replace curves by the nearest monotone ones within their range.

        Pools adjacent violators along ``time``, giving each time of the result the same weight.
        The outcome thus depends on those times: use all event times or a fine, even grid. Curves
        are smoothed one by one, so the probabilities of all states may no longer sum to one.

        Parameters
        ----------
        increasing, decreasing : label or list of labels of ``to_state``
            The probabilities to smooth; others stay as they are. Only you know which are truly
            monotone: absorbing states rise, and a state or group that cannot be re-entered falls
            when started from within. Survival and cumulative quantities need neither option.

        Returns
        -------
        xarray.Dataset
            X is smoothed and ``X_unsmoothed`` is what it was. ``X_se`` and ``X_cov`` remain those
            of the unsmoothed estimate, and only approximate the error where values were pooled.
            Limits and bands are dropped. The attribute ``smoothing`` records the method.

        Examples
        --------
        >>> curve = xr.Dataset({"survival": ("time", [1.0, 0.5, 0.7, 0.2])}, {"time": range(4)})
        >>> curve.msxr.monotone().survival.values
        array([1. , 0.6, 0.6, 0.2])
        """
        return smoothing.monotone(self._result, increasing=increasing, decreasing=decreasing)

    def at(self, times: Times, *, exact: bool = True) -> xr.Dataset:
        """The estimates in force at ``times``, which need not be among the result's own.

        The value at a stored time holds until ``next_change``. From then to the next stored time
        the result does not know the estimate. Nothing is ever interpolated.

        Parameters
        ----------
        times : float or list of float
            A single number drops the ``time`` dimension.
        exact : bool, default True
            Raise ValueError for a time whose estimate is not known. If False, give the last
            stored value, and add the coordinates ``exact`` and ``stored_time`` along ``time``.

        Returns
        -------
        xarray.Dataset
            ``at_risk``, which also changes at censorings, is NaN between stored times.

        Examples
        --------
        >>> fit = msxr.aalen_johansen(msxr.datasets.mgus2())
        >>> curve = fit.predict(from_state="mgus", to_state="death")
        >>> round(curve.msxr.at(60.5).probability.item(), 2)
        0.34
        """
        return lookup.at(self._result, times, exact=exact)

    def to_table(
        self,
        *,
        level: float | None = None,
        transform: Transform | None = None,
        digits: int | None = None,
    ) -> pd.DataFrame:
        """Compute a tidy table, with a row for each cell of the result.

        Parameters
        ----------
        level, transform : optional
            As in :meth:`interval`. If neither is given, limits that the result has are kept, and
            95% limits are added to the other estimates that have errors.
        digits : int, optional
            Add a column ``X_text``, such as "0.51 (0.48 to 0.54)", with this many decimals.

        Returns
        -------
        pandas.DataFrame
            The coordinates, then each estimate with its error and limits. No covariances.

        Examples
        --------
        >>> fit = msxr.aalen_johansen(msxr.datasets.mgus2())
        >>> result = fit.predict(times=120, from_state="mgus", to_state=["death"])
        >>> result.msxr.to_table(digits=2)["probability_text"].tolist()
        ['0.58 (0.56 to 0.61)']
        """
        return tables.to_table(self._result, level=level, transform=transform, digits=digits)

    def save(
        self,
        path: FilePath,
        *,
        compression: bool | int = False,
        float32: bool = False,
        overwrite: bool = True,
        progress: bool | None = None,
    ) -> None:
        """Write the result to a file, holding only a few chunks in memory at a time.

        Each chunk is computed once, by the current dask scheduler: threads, processes or a
        ``distributed`` client. The file is written under a hidden name that ends in ``.partial``
        and then renamed, so an error, an interrupt or a full disk leaves an older file whole.
        Chunks on disk hold whole profiles, in about 1 MiB, so that reading one profile is quick.

        Parameters
        ----------
        path : str or path
            The ending picks the format:

            - ``.nc``: netCDF-4, for ``msxr.open_result`` or ``xarray.open_dataset``. Only the
              calling process writes, so a cluster's workers need not see the disk.
            - ``.zarr``: Zarr format 2, which opens in the same ways. Needs the ``zarr`` extra.
              Workers write in parallel, and must all see the folder.
            - ``.csv``: the table of :meth:`to_table`, in UTF-8. A label that a spreadsheet would
              run as a formula gets a leading apostrophe.

            A name that the format cannot hold gets a stand-in, which ``open_result`` undoes.
        compression : bool or int, default False
            A level from 1 (True) to 9: zlib for netCDF, Zstandard for Zarr. Lossless and slower.
        float32 : bool, default False
            Halve the size by keeping about seven digits. Coordinates keep all of theirs.
        overwrite : bool, default True
            If False, raise FileExistsError before computing anything.
        progress : bool, optional
            Whether to keep a percentage on standard error. By default it is shown in a terminal
            or notebook, after two seconds.

        Notes
        -----
        A cluster gets the work a few chunks at a time. If you have added a variable that depends
        on all chunks, such as a difference from the mean, ``persist`` that mean first.

        Missing text is saved as empty text. Some stand-ins in Zarr depend on the disk, so prefer
        netCDF to move a result between operating systems. A process that is killed outright leaves
        its ``.partial`` file, which you can delete. xarray's own ``to_netcdf`` also writes results,
        but it knows no stand-ins and is not safe beside another thread that uses netCDF.

        Examples
        --------
        >>> import tempfile
        >>> fit = msxr.aalen_johansen(msxr.datasets.mgus2())
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     fit.predict(times=[60, 120]).msxr.save(f"{folder}/result.nc")
        ...     xr.load_dataset(f"{folder}/result.nc").probability.shape
        (2, 3, 3)
        """
        # A file may be reopened long after anyone remembers what was done to its errors.
        tampering.warn_if_tampered(self._result)
        saving.save(
            self._result,
            path,
            compression=compression,
            float32=float32,
            overwrite=overwrite,
            progress=progress,
        )

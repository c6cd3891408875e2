"""The ``Dataset.msxr`` accessor."""

import os
from collections.abc import Mapping
from typing import Any

import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from .io.results import saving
from .plots.methods import PlotMethods
from .results import combining, intervals, lookup, smoothing, tables


@xr.register_dataset_accessor("msxr")
class Accessor(PlotMethods):
    """What can be done with a result, or a slice of one, or a reopened file: ``ds.msxr``.

    No method changes ``ds``. Those that return a Dataset keep a lazy result lazy.
    """

    def __init__(self, result: xr.Dataset) -> None:
        self._result = result

    def interval(self, level: float = 0.95, *, transform: str | None = None) -> xr.Dataset:
        """Add pointwise confidence limits ``X_lower`` and ``X_upper`` for every X with ``X_se``.

        The limits are g⁻¹(g(X) ± z g'(X) X_se), cut at the variable's range. On the edge of that
        range they are linear. An estimate outside it has NaN limits.

        Parameters
        ----------
        level : float, default 0.95
        transform : {"linear", "log", "log-minus-log", "logit", "arcsine"}, optional
            The scale g. By default each variable has its own: log-minus-log for probabilities;
            log for hazards, ratios, expected counts and time in a state; otherwise linear.

        Returns
        -------
        xarray.Dataset
            The limits have the dimensions of X, and attributes ``level`` and ``transform``.
        """
        return intervals.interval(self._result, level=level, transform=transform)

    def combine(self, groups: Mapping[Any, Any]) -> xr.Dataset:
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
        """
        return combining.combine(self._result, groups)

    def monotone(self, *, increasing: Any = (), decreasing: Any = ()) -> xr.Dataset:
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
        """
        return smoothing.monotone(self._result, increasing=increasing, decreasing=decreasing)

    def at(self, times: ArrayLike, *, exact: bool = True) -> xr.Dataset:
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
        """
        return lookup.at(self._result, times, exact=exact)

    def to_table(
        self,
        *,
        level: float | None = None,
        transform: str | None = None,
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
        """
        return tables.to_table(self._result, level=level, transform=transform, digits=digits)

    def save(
        self,
        path: str | os.PathLike,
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

            - ``.nc``: netCDF-4, for ``xarray.open_dataset``. Only the calling
              process writes, so a cluster's workers need not see the disk.
            - ``.zarr``: Zarr format 2, for ``xarray.open_zarr``. Needs the ``zarr`` extra.
              Workers write in parallel, and must all see the folder.
            - ``.csv``: the table of :meth:`to_table`, in UTF-8. A label that a spreadsheet would
              run as a formula gets a leading apostrophe.
        compression : bool or int, default False
            A level from 1 (True) to 9: zlib for netCDF, Zstandard for Zarr. Lossless and slower.
        float32 : bool, default False
            Halve the size by keeping about seven digits. Coordinates keep all of theirs.
        overwrite : bool, default True
            If False, raise FileExistsError before computing anything.
        progress : bool, default False
            Keep a percentage on standard error.

        Notes
        -----
        A cluster gets the work a few chunks at a time. If you have added a variable that depends
        on all chunks, such as a difference from the mean, ``persist`` that mean first.
        """
        saving.save(
            self._result,
            path,
            compression=compression,
            float32=float32,
            overwrite=overwrite,
            progress=progress,
        )

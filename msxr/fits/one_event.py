"""The methods that the Kaplan-Meier and Nelson-Aalen fits share."""

from typing import Any, ClassVar

import pandas as pd
import xarray as xr

from .._types import BandKind, FilePath, Times, Transform
from ..estimators.one_event.life_table import LifeTable
from ..io.models import model_file
from ..predict import curve_results
from ..predict.curve_band import curve_band
from ..predict.curve_layout import curve_attributes
from .display import Displayed


class OneEventFit(Displayed):
    """A curve for one event, in each group."""

    _title: ClassVar[str]

    def __init__(self, table: LifeTable) -> None:
        self._table = table

    @property
    def covariates(self) -> dict[str, tuple[Any, ...] | None]:
        """What a profile must give. These fits take no profiles, so it is empty."""
        return {}

    def summary(self) -> pd.DataFrame:
        """One row per group: subjects, events, the last follow-up and the main estimate.

        If rows were left out for missing values, ``dropped`` counts them over all groups.

        Examples
        --------
        >>> fit = msxr.kaplan_meier(msxr.datasets.mgus2(), by="sex")
        >>> fit.summary()["median"].to_dict()
        {'F': 108.0, 'M': 88.0}
        """
        return curve_results.summary(self._table)

    def at_risk(self, times: Times | None = None) -> xr.Dataset:
        """The number at risk just before each time, and the events up to it.

        Parameters
        ----------
        times : number or list, optional
            By default, every event time. At the first time of entry, usually 0, ``at_risk`` counts
            those who enter then, as the risk table under a plot does.

        Returns
        -------
        xarray.Dataset
            ``at_risk`` and ``observed``, on (group, time). They count subjects. A fit with sampling
            weights adds ``weighted_at_risk``.

        Examples
        --------
        >>> fit = msxr.kaplan_meier(msxr.datasets.mgus2())
        >>> fit.at_risk([0, 120]).at_risk.values
        array([1384,  438])
        """
        return curve_results.numbers_at_risk(self._table, times)

    def censorings(self) -> xr.Dataset:
        """The number of subjects who are last seen at each time without the event.

        Returns
        -------
        xarray.Dataset
            ``censored`` on (group, time), at every time of a censoring in any group. The
            coordinates ``first_entry`` and ``last_follow_up`` bound each group's follow-up.

        Examples
        --------
        >>> fit = msxr.kaplan_meier({"t": [1, 2, 2, 5], "status": [1, 0, 0, 0]})
        >>> fit.censorings().censored.to_series().to_dict()
        {2.0: 2, 5.0: 1}
        """
        return curve_results.censorings(self._table)

    def dropped(self) -> pd.DataFrame:
        """The ``rows`` that ``missing="drop"`` left out, and the ``events`` in them.

        Examples
        --------
        >>> table = pd.DataFrame({"t": [1, 2, 3], "status": [1, 1, 0], "arm": ["a", None, "a"]})
        >>> msxr.kaplan_meier(table, by="arm", missing="drop").dropped()["rows"].sum().item()
        1
        """
        return self._table.dropped.table()

    def log_rank(self, *, rho: float = 0.0, start: float | None = None) -> xr.Dataset:
        """Test that the groups of ``by=`` have the same hazard.

        In a fit with robust errors, V is the robust variance of O - E, by subject.

        Parameters
        ----------
        rho : float
            Weight each event time by the pooled S(t-) to this power: 0 is the log-rank test, and
            1 is the Peto-Peto test, which stresses early differences.
        start : float, optional
            Use only the events after this time.

        Returns
        -------
        xarray.Dataset
            The weighted ``observed`` and ``expected`` events per group, the chi-squared
            ``statistic`` (O - E)' V⁻ (O - E), ``df`` and ``p``, which is also named ``p_value``.

        Examples
        --------
        >>> fit = msxr.kaplan_meier(msxr.datasets.mgus2(), by="sex")
        >>> round(float(fit.log_rank().p), 3)
        0.002
        """
        return curve_results.log_rank_test(self._table, rho=rho, start=start)

    def band(
        self,
        times: Times | None = None,
        *,
        kind: BandKind = "equal-precision",
        level: float = 0.95,
        transform: Transform | None = None,
        between: tuple[float, float] | None = None,
        start: Times | None = None,
        draws: int = 1000,
        seed: int = 0,
    ) -> xr.Dataset:
        """A band that holds the whole curve over an interval, with probability ``level``.

        With v(t) the variance of the cumulative hazard, a pointwise interval's z √v becomes d √v
        (equal precision) or e (1 + n v) / √n (Hall-Wellner). The critical values d and e are
        computed for the level and the interval.

        Parameters
        ----------
        times : number or list, optional
            By default, the interval's beginning and every event time in it.
        kind : {"equal-precision", "hall-wellner"}
        level : float
        transform : str, optional
            By default "log-minus-log" for survival and "log" for a cumulative hazard. Prefer these
            to a linear equal-precision band.
        between : (float, float), optional
            The interval; by default the whole follow-up. A group's band ends with its follow-up,
            or before its survival reaches zero. All but the linear Hall-Wellner band begin no
            earlier than its first event; by default the equal-precision one begins once the
            cumulative hazard is three errors above zero. Elsewhere the limits are NaN.
        start : number or list, optional
            Count only the events after this time.
        draws, seed : int
            Of the wild bootstrap that gives the critical value in a fit with robust errors.

        Returns
        -------
        xarray.Dataset
            The estimate X with ``X_se``, ``X_band_lower`` and ``X_band_upper`` on (group, start,
            time), and the coordinate ``critical_value``.

        Examples
        --------
        >>> fit = msxr.kaplan_meier(msxr.datasets.mgus2())
        >>> round(float(fit.band(between=(12, 240)).critical_value), 1)
        3.0
        """
        return curve_band(
            self._table,
            times,
            start,
            kind=kind,
            level=level,
            transform=transform,
            between=between,
            draws=draws,
            seed=seed,
        )

    def save(self, path: FilePath, *, overwrite: bool = True) -> None:
        """Write the fit to a netCDF file that ``msxr.load`` reads.

        A fit with robust errors keeps its rows' times and weights, but no ids or covariates.

        Examples
        --------
        >>> msxr.kaplan_meier(msxr.datasets.mgus2()).save("curve.nc")
        >>> round(msxr.load("curve.nc").survival(120).survival.item(), 2)
        0.42
        """
        model_file.save(self._table.kind, self._table, path, overwrite=overwrite)

    def _heading(self) -> list[str]:
        attributes, unit = curve_attributes(self._table), self._table.time_unit
        title = self._title if unit == "unspecified" else f"{self._title}, time in {unit}"
        notes = [name for name in ("errors", "dropped") if name in attributes]
        return [title, *(f"{name}: {attributes[name]}" for name in notes)]

"""The plots of a result, as methods of ``Dataset.msxr``."""

from typing import TYPE_CHECKING, Literal

import xarray as xr

from .._types import Dimension, Transform
from . import calibration, curves, explore, heatmap, stacked
from .captions import Captions, PlotLabels

if TYPE_CHECKING:
    from ipywidgets import VBox
    from matplotlib.axes import Axes
    from numpy.typing import NDArray


class PlotMethods:
    _result: xr.Dataset

    def plot_curves(
        self,
        variable: str | None = None,
        *,
        x: Dimension | None = None,
        hue: Dimension | None = None,
        col: Dimension | None = None,
        row: Dimension | None = None,
        col_wrap: int | None = None,
        interval: bool | None = None,
        level: float | None = None,
        transform: Transform | None = None,
        at_risk: xr.Dataset | bool = False,
        censored: xr.Dataset | None = None,
        labels: PlotLabels | None = None,
        ax: "Axes | NDArray | None" = None,
    ) -> "Axes | NDArray":
        """Draw estimates against time, with shaded intervals, and any bands dashed.

        At the default times a curve runs from its start to the end of its group's follow-up.
        Cumulative intensities are drawn for the transitions that have events. Like every plot,
        this needs the ``plot`` extra.

        Parameters
        ----------
        variable : str, optional
            By default the result's main estimate.
        x : str, optional
            The dimension along the x axis: by default ``time``, or ``start`` if there is one time.
        hue, col, row : str, optional
            The dimensions that set colour, and columns and rows of panels. Dimensions that you
            do not place fill the free roles in that order, ``to_state`` first.
        col_wrap : int, optional
            Panels in a row, if there is no ``row`` dimension. By default up to four.
        interval : bool, optional
            Whether to draw limits. By default, if there are errors and at most eight colours.
        level, transform : optional
            As in ``to_table``.
        at_risk : xarray.Dataset or bool, default False
            Numbers at risk to write below the curves, such as ``fit.at_risk([0, 60, 120])``. True
            takes the result's own ``at_risk``. A state has the number in it, a sum of states the
            number in any of them, and an incidence curve everyone under observation.
        censored : xarray.Dataset, optional
            ``fit.censorings()``, to mark the times of censoring on the curves.
        labels : mapping, optional
            Your own text for names, states and levels, as in ``{"time": "Years", "F": "Women"}``.
            A level that is a number goes with its name: ``{("treated", 0): "Placebo"}``.
            They also apply within a model's terms, such as ``sex[M]``.
        ax : matplotlib.axes.Axes or array of them, optional
            One for each panel.

        Returns
        -------
        matplotlib.axes.Axes, or a 2-D array of them for several panels

        Examples
        --------
        >>> fit = msxr.aalen_johansen(msxr.datasets.mgus2())
        >>> ax = fit.predict(from_state="mgus").msxr.plot_curves(labels={"mgus": "MGUS"})
        >>> ax.get_title()
        'From MGUS'
        """
        return curves.plot_curves(
            self._result,
            variable,
            roles={"hue": hue, "col": col, "row": row},
            captions=Captions.of(labels),
            x=x,
            col_wrap=col_wrap,
            interval=interval,
            level=level,
            transform=transform,
            at_risk=at_risk,
            censored=censored,
            ax=ax,
        )

    def plot_stacked(
        self,
        variable: str | None = None,
        *,
        col: Dimension | None = None,
        row: Dimension | None = None,
        col_wrap: int | None = None,
        labels: PlotLabels | None = None,
        ax: "Axes | NDArray | None" = None,
    ) -> "Axes | NDArray":
        """Pile the probabilities of the states against time, the first state at the bottom.

        The parameters and the return value are those of :meth:`plot_curves`.

        Examples
        --------
        >>> fit = msxr.aalen_johansen(msxr.datasets.mgus2(), by="sex")
        >>> ds = fit.predict(times=range(241), from_state="mgus")
        >>> [ax.get_title() for ax in ds.msxr.plot_stacked().flat]
        ['Sex: F', 'Sex: M']
        """
        roles, captions = {"col": col, "row": row}, Captions.of(labels)
        return stacked.plot_stacked(
            self._result, variable, roles=roles, captions=captions, col_wrap=col_wrap, ax=ax
        )

    def plot_heatmap(
        self,
        variable: str | None = None,
        *,
        x: Dimension | None = None,
        y: Dimension | None = None,
        col: Dimension | None = None,
        row: Dimension | None = None,
        col_wrap: int | None = None,
        labels: PlotLabels | None = None,
        ax: "Axes | NDArray | None" = None,
    ) -> "Axes | NDArray":
        """Draw an estimate as colour over two dimensions.

        ``x`` and ``y`` are by default the two longest covariates. The other parameters and the
        return value are those of :meth:`plot_curves`. All panels share one colour scale. Cells
        that are improper or not estimable are hatched, and improper ones do not stretch the scale.

        Examples
        --------
        >>> fit = msxr.cox(msxr.datasets.mgus2(), "age + dxyr")
        >>> grid = msxr.grid(age=range(50, 80), dxyr=range(1970, 1990))
        >>> ds = fit.predict(grid, times=120, from_state="mgus", to_state="death")
        >>> ds.msxr.plot_heatmap().get_title()
        'From mgus to death, at 120 months'
        """
        roles, captions = {"x": x, "y": y, "col": col, "row": row}, Captions.of(labels)
        return heatmap.plot_heatmap(
            self._result, variable, roles=roles, captions=captions, col_wrap=col_wrap, ax=ax
        )

    def plot_cumulative_coefficients(
        self,
        *,
        hue: Dimension | None = None,
        col: Dimension | None = None,
        row: Dimension | None = None,
        col_wrap: int | None = None,
        interval: bool | None = None,
        level: float | None = None,
        labels: PlotLabels | None = None,
        ax: "Axes | NDArray | None" = None,
    ) -> "Axes | NDArray":
        """Draw cumulative regression functions: a column for each term, a row for each transition.

        Each panel has its own vertical scale and a line at zero. The parameters and the return
        value are those of :meth:`plot_curves`.

        Examples
        --------
        >>> fit = msxr.aalen(msxr.datasets.mgus2(), "age")
        >>> fit.cumulative_coefficients().msxr.plot_cumulative_coefficients()[0, 1].get_title()
        'mgus → pcm, age'
        """
        return curves.plot_cumulative_coefficients(
            self._result,
            roles={"hue": hue, "col": col, "row": row},
            captions=Captions.of(labels),
            col_wrap=col_wrap,
            interval=interval,
            level=level,
            ax=ax,
        )

    def plot_calibration(
        self,
        *,
        col: Dimension | None = None,
        row: Dimension | None = None,
        level: float | None = None,
        labels: PlotLabels | None = None,
        ax: "Axes | NDArray | None" = None,
    ) -> "Axes | NDArray":
        """Draw a result of ``calibration``: each group's observed share against its prediction.

        By default there is a column for each state and a row for each time. Each panel has its own
        scale, and a diagonal on which well-calibrated points lie. The parameters and the return
        value are those of :meth:`plot_curves`.

        Examples
        --------
        >>> h = msxr.datasets.mgus2()
        >>> result = msxr.cox(h, "age + sex").calibration(h, times=120, to_state="death")
        >>> result.msxr.plot_calibration().get_xlabel()
        'Predicted probability'
        """
        roles, captions = {"col": col, "row": row}, Captions.of(labels)
        return calibration.plot_calibration(
            self._result, roles=roles, captions=captions, level=level, ax=ax
        )

    def explore(
        self,
        variable: str | None = None,
        *,
        hue: Dimension | None = None,
        view: Literal["curves", "heatmap"] | None = None,
        labels: PlotLabels | None = None,
    ) -> "VBox":
        """Browse a result in a notebook, computing or reading only the slice on show.

        Each dimension gets a slider or a menu, and each slider a box in which to type a value.
        This needs the ``explore`` extra.

        Parameters
        ----------
        variable, labels : optional
            As in :meth:`plot_curves`.
        hue : str, optional
            The dimension whose curves are drawn together, by default ``to_state``.
        view : {"curves", "heatmap"}, optional
            The view to begin with; buttons change it. By default curves, if there are several
            times. The heat map shows up to 40 by 40 values of two dimensions.

        Returns
        -------
        ipywidgets.VBox

        Examples
        --------
        >>> fit = msxr.cox(msxr.datasets.mgus2(), "age + sex")
        >>> grid = msxr.grid(age=range(50, 81), sex=["F", "M"])
        >>> box = fit.predict(grid, times=range(0, 121, 12), from_state="mgus").msxr.explore()
        >>> box.children[0].description, box.children[0].value
        ('age', 65)
        """
        return explore.explore(self._result, variable, hue, view, Captions.of(labels))

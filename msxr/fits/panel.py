"""What a parametric fit to panel data offers besides."""

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from .._types import Chunks, Number, Times
from ..plots.captions import PlotLabels
from ..predict.prevalence import prevalence
from ..predict.profiles import ProfilesLike
from ..predict.sojourn_means import mean_sojourn
from .parametric_fit import ParametricFit

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from numpy.typing import NDArray


class PanelFit(ParametricFit):
    """A fit from ``msxr.parametric`` to a `Panel`.

    It answers the questions of any parametric fit, except those that need the exact time of every
    transition: ``at_risk``, ``censorings``, ``plot_fit`` and ``initial="observed"``. Its likelihood
    is no product over the transitions, so it has no ``criteria`` by transition either.
    """

    @property
    def bic(self) -> float:
        """The Bayesian criterion, for the number of subjects with two visits or more."""
        statistics = self._fitted.statistics
        return float(np.log(statistics.subjects) * statistics.parameters - 2 * self.log_likelihood)

    def mean_sojourn(
        self,
        profiles: ProfilesLike | None = None,
        *,
        start: Number | None = None,
        id: str | None = None,
        chunks: Chunks = "auto",
    ) -> xr.Dataset:
        """The mean length of one stay in each state that can be left.

        With constant intensities it is one over the sum of those out of the state. For the time
        in a state over all stays, use ``time_in_state``.

        Parameters
        ----------
        profiles, id, chunks
            As for ``predict``.
        start
            The time at which the stay begins, by default 0. It matters only if intensities are
            piecewise; their last piece then goes on for ever.

        Returns
        -------
        xarray.Dataset
            ``mean_sojourn`` and ``mean_sojourn_se`` on (profiles, from_state).

        Examples
        --------
        >>> table = {"id": [1, 1, 2, 2], "time": [0, 2, 0, 6], "state": ["a", "b", "a", "a"]}
        >>> panel = msxr.Panel.from_long(table, transitions={"a": ["b"]}, exact="b")
        >>> fit = msxr.parametric(panel, distribution="exponential")
        >>> fit.mean_sojourn().mean_sojourn.values.round(3)
        array([8.])
        """
        return mean_sojourn(self._fitted, profiles, start=start, id=id, chunks=chunks)

    def prevalence(
        self, times: Times | None = None, *, by: str | None = None, end: str | Number | None = None
    ) -> xr.Dataset:
        """The share of the subjects under observation in each state, observed and expected.

        A subject is observed to be in the state of its latest visit, from its first visit to its
        last. What is expected of it follows from its first state and its own covariates. It is a
        rough check, since the state last seen lags behind the true one. A visit with a label for
        several states is shared among them as the fit expects, given the subject's visits so far.

        Parameters
        ----------
        times
            By default, 41 equally spaced times from the first visit to the last.
        by
            A covariate, whose value at the first visit puts the subjects in groups.
        end
            The time up to which a subject in an absorbing state would have been followed: one
            number, or a covariate with each subject's own. Without it, as in R's msm, the dead
            count for ever while the living drop out, which overstates the late share of deaths.

        Returns
        -------
        xarray.Dataset
            ``observed_prevalence`` and ``expected_prevalence`` on (by, time, to_state), and the
            number ``under_observation``, of which they are shares.

        Examples
        --------
        >>> table = {"id": [1, 1, 2, 2], "time": [0, 2, 0, 6], "state": ["a", "b", "a", "a"]}
        >>> panel = msxr.Panel.from_long(table, transitions={"a": ["b"]}, exact="b")
        >>> result = msxr.parametric(panel, distribution="exponential").prevalence(4)
        >>> result.observed_prevalence.values, result.expected_prevalence.values.round(2)
        (array([0.5, 0.5]), array([0.61, 0.39]))
        """
        return prevalence(self._fitted, times=times, by=by, end=end)

    def plot_prevalence(
        self,
        times: Times | None = None,
        *,
        by: str | None = None,
        end: str | Number | None = None,
        labels: PlotLabels | None = None,
        ax: "Axes | NDArray | None" = None,
    ) -> "Axes | NDArray":
        """Draw ``prevalence`` with a panel for each state and group, and return the axes.

        Parameters
        ----------
        times, by, end
            As for ``prevalence``.
        labels, ax
            As for the plots of results, with one of the axes for each panel.

        Examples
        --------
        >>> table = {"id": [1, 1, 2, 2], "time": [0, 2, 0, 6], "state": ["a", "b", "a", "a"]}
        >>> panel = msxr.Panel.from_long(table, transitions={"a": ["b"]}, exact="b")
        >>> msxr.parametric(panel, distribution="exponential").plot_prevalence().shape
        (1, 2)
        """
        from ..plots.prevalence import plot_prevalence

        result = self.prevalence(times, by=by, end=end)
        return plot_prevalence(result, by=by, labels=labels, ax=ax)

    def _heading(self) -> list[str]:
        # How many transitions happened is unknown, so the likelihood stands in for their count.
        call, _, *notes = super()._heading()
        statistics = self._fitted.statistics
        counts = f"{statistics.subjects:,} subjects seen at visits"
        deviance = f"-2 log L = {-2 * self.log_likelihood:.2f}"
        return [call, f"{counts}, {deviance}; errors: {self._fitted.attributes['errors']}", *notes]

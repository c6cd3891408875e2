"""What fits with smooth intensities offer beyond the questions that all fits answer."""

import xarray as xr

from .._types import Chunks, Times, TransitionName
from ..predict.hazards import hazard
from ..predict.profiles import ProfilesLike
from .multi_state import Fit


class SmoothFit(Fit):
    """A model whose intensities have a value at every time."""

    def hazard(
        self,
        profiles: ProfilesLike | None = None,
        *,
        times: Times | None = None,
        transition: TransitionName | list[TransitionName] | None = None,
        reference: ProfilesLike | None = None,
        se: bool = True,
        id: str | None = None,
        chunks: Chunks = "auto",
    ) -> xr.Dataset:
        """The intensity of each transition at ``times``, per unit of time.

        The other options are those of ``predict``. On the reset clock, ``times`` count from entry
        into the state that is left.

        Parameters
        ----------
        transition
            A (from, to) pair, or a list of them. None is all.
        reference
            Other profiles, as for ``contrast``. The result is then the ``difference`` and the
            ``ratio`` of the hazards, which changes over time where covariates act on time.

        Returns
        -------
        xarray.Dataset
            ``hazard`` and ``hazard_se`` on (profiles, time, transition). A given rate's error
            is NaN.

        Examples
        --------
        >>> fit = msxr.parametric(msxr.datasets.mgus2(), "sex", distribution="gompertz")
        >>> result = fit.hazard({"sex": "F"}, times=[12, 120], transition=("mgus", "death"))
        >>> result.hazard.values.round(4)
        array([0.0063, 0.0055])
        """
        return hazard(
            self._fitted,
            profiles,
            reference=reference,
            times=times,
            transition=transition,
            se=se,
            id=id,
            chunks=chunks,
        )

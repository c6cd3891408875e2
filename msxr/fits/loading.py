"""From a model file to the class that users hold."""

from collections.abc import Callable
from typing import Any, TypeAlias

from .._types import FilePath
from ..io.models import model_file
from .aalen_johansen import AalenJohansenFit
from .additive import AdditiveFit
from .cox import CoxFit
from .fine_gray import FineGrayFit
from .kaplan_meier import KaplanMeier
from .multi_state import Fit
from .nelson_aalen import NelsonAalen
from .panel import PanelFit
from .parametric_fit import ParametricFit
from .rates import RatesFit
from .waiting_time import WaitingTime

AnyFit: TypeAlias = Fit | KaplanMeier | NelsonAalen | WaitingTime

CLASSES: dict[str, Callable[[Any], AnyFit]] = {
    "multi_state": Fit,
    "aalen_johansen": AalenJohansenFit,
    "cox": CoxFit,
    "additive": AdditiveFit,
    "parametric": ParametricFit,
    "panel": PanelFit,
    "rates": RatesFit,
    "fine_gray": FineGrayFit,
    "kaplan_meier": KaplanMeier,
    "nelson_aalen": NelsonAalen,
    "waiting_time": WaitingTime,
}


def load(path: FilePath) -> AnyFit:
    """Read a fit that its ``save`` method wrote, with this or any earlier version of msxr.

    Nothing in the file is run as code. A file that is damaged, truncated, newer than this version
    or not a model raises a ValueError that says which.

    Parameters
    ----------
    path : str or path

    Returns
    -------
    fit
        Of the same kind as was saved, with the same predictions. What needs the subjects' rows,
        such as residuals, works only if it was saved with ``histories=True``.

    Examples
    --------
    >>> msxr.aalen_johansen(msxr.datasets.mgus2()).save("model.nc")
    >>> msxr.load("model.nc").states
    ('mgus', 'pcm', 'death')
    """
    kind, model = model_file.read(path)
    return CLASSES[kind](model)

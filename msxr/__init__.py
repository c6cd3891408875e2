"""Multi-state event history analysis on xarray.

The names in ``__all__``, and the methods of what they return, are the public interface.
Every other module is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from . import accessor as _accessor  # noqa: F401  (registers Dataset.msxr)
from ._messages import MsxrWarning
from ._progress import set_options
from ._version import __version__

if TYPE_CHECKING:
    from . import datasets, typing
    from .estimators.cox.entry_time import entry_time_test
    from .fits.aalen_johansen import AalenJohansenFit, aalen_johansen
    from .fits.additive import AdditiveFit, aalen, lin_ying, mckeague_sasieni
    from .fits.comparison import compare
    from .fits.cox import CoxFit, cox
    from .fits.cross_validation import CrossValidation, cross_validate
    from .fits.fine_gray import FineGrayFit, fine_gray
    from .fits.kaplan_meier import KaplanMeier, kaplan_meier
    from .fits.loading import load
    from .fits.multi_state import Fit
    from .fits.nelson_aalen import NelsonAalen, nelson_aalen
    from .fits.panel import PanelFit
    from .fits.parametric import parametric
    from .fits.parametric_fit import ParametricFit
    from .fits.rates import RatesFit, from_rates
    from .fits.waiting_time import WaitingTime, waiting_time
    from .histories.histories import Histories
    from .histories.panel.panel import Panel
    from .histories.simulation import simulate
    from .io.results.opening import open_result
    from .predict.grids import Grid, grid
    from .predict.markov_results import markov_test
    from .tables.reader import read_table

# Imported at first use, so that `import msxr` does not wait for numba, SciPy and formulaic.
_HOMES = {
    "AalenJohansenFit": "fits.aalen_johansen",
    "AdditiveFit": "fits.additive",
    "CoxFit": "fits.cox",
    "CrossValidation": "fits.cross_validation",
    "FineGrayFit": "fits.fine_gray",
    "Fit": "fits.multi_state",
    "Grid": "predict.grids",
    "Histories": "histories.histories",
    "KaplanMeier": "fits.kaplan_meier",
    "NelsonAalen": "fits.nelson_aalen",
    "Panel": "histories.panel.panel",
    "PanelFit": "fits.panel",
    "ParametricFit": "fits.parametric_fit",
    "RatesFit": "fits.rates",
    "WaitingTime": "fits.waiting_time",
    "aalen": "fits.additive",
    "aalen_johansen": "fits.aalen_johansen",
    "compare": "fits.comparison",
    "cox": "fits.cox",
    "cross_validate": "fits.cross_validation",
    "entry_time_test": "estimators.cox.entry_time",
    "fine_gray": "fits.fine_gray",
    "from_rates": "fits.rates",
    "grid": "predict.grids",
    "kaplan_meier": "fits.kaplan_meier",
    "lin_ying": "fits.additive",
    "load": "fits.loading",
    "markov_test": "predict.markov_results",
    "mckeague_sasieni": "fits.additive",
    "nelson_aalen": "fits.nelson_aalen",
    "open_result": "io.results.opening",
    "parametric": "fits.parametric",
    "read_table": "tables.reader",
    "simulate": "histories.simulation",
    "waiting_time": "fits.waiting_time",
}

__all__ = [
    "AalenJohansenFit",
    "AdditiveFit",
    "CoxFit",
    "CrossValidation",
    "FineGrayFit",
    "Fit",
    "Grid",
    "Histories",
    "KaplanMeier",
    "MsxrWarning",
    "NelsonAalen",
    "Panel",
    "PanelFit",
    "ParametricFit",
    "RatesFit",
    "WaitingTime",
    "__version__",
    "aalen",
    "aalen_johansen",
    "compare",
    "cox",
    "cross_validate",
    "datasets",
    "entry_time_test",
    "fine_gray",
    "from_rates",
    "grid",
    "kaplan_meier",
    "lin_ying",
    "load",
    "markov_test",
    "mckeague_sasieni",
    "nelson_aalen",
    "open_result",
    "parametric",
    "read_table",
    "set_options",
    "simulate",
    "typing",
    "waiting_time",
]


def __getattr__(name: str) -> Any:
    if name in ("datasets", "typing"):
        return import_module(f".{name}", __name__)
    if name in _HOMES:
        return getattr(import_module(f".{_HOMES[name]}", __name__), name)
    raise AttributeError(f"module 'msxr' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__

"""Multi-state event history analysis on xarray.

The names in ``__all__``, and the methods of what they return, are the public interface.
Every other module is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from . import accessor as _accessor  # noqa: F401  (registers Dataset.msxr)
from ._messages import MsxrWarning
from ._version import __version__

if TYPE_CHECKING:
    from . import datasets
    from .estimators.additive.estimator import aalen, lin_ying, mckeague_sasieni
    from .estimators.cox.entry_time import entry_time_test
    from .estimators.cox.estimator import cox
    from .estimators.nonparametric.estimator import aalen_johansen
    from .estimators.waiting.estimator import waiting_time
    from .fits.kaplan_meier import kaplan_meier
    from .fits.nelson_aalen import nelson_aalen
    from .histories.histories import Histories
    from .histories.simulation import simulate
    from .io.models.model_file import load
    from .predict.profiles import grid
    from .tables.reader import read_table

# Imported at first use, so that `import msxr` does not wait for numba, SciPy and formulaic.
_HOMES = {
    "Histories": "histories.histories",
    "aalen": "estimators.additive.estimator",
    "aalen_johansen": "estimators.nonparametric.estimator",
    "cox": "estimators.cox.estimator",
    "entry_time_test": "estimators.cox.entry_time",
    "grid": "predict.profiles",
    "kaplan_meier": "fits.kaplan_meier",
    "lin_ying": "estimators.additive.estimator",
    "load": "io.models.model_file",
    "mckeague_sasieni": "estimators.additive.estimator",
    "nelson_aalen": "fits.nelson_aalen",
    "read_table": "tables.reader",
    "simulate": "histories.simulation",
    "waiting_time": "estimators.waiting.estimator",
}

__all__ = [
    "Histories",
    "MsxrWarning",
    "__version__",
    "aalen",
    "aalen_johansen",
    "cox",
    "datasets",
    "entry_time_test",
    "grid",
    "kaplan_meier",
    "lin_ying",
    "load",
    "mckeague_sasieni",
    "nelson_aalen",
    "read_table",
    "simulate",
    "waiting_time",
]


def __getattr__(name: str) -> Any:
    if name == "datasets":
        return import_module(".datasets", __name__)
    if name in _HOMES:
        return getattr(import_module(f".{_HOMES[name]}", __name__), name)
    raise AttributeError(f"module 'msxr' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__

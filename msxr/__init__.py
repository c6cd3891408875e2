"""Multi-state event history analysis on xarray.

The names in ``__all__``, and the methods of what they return, are the public interface.
Every other module is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ._messages import MsxrWarning
from ._version import __version__
from .results import accessor as _accessor  # noqa: F401  (registers Dataset.msxr)

if TYPE_CHECKING:
    from . import datasets
    from .histories.histories import Histories
    from .histories.reader import read_table
    from .histories.simulation import simulate
    from .models.additive.estimator import aalen, lin_ying, mckeague_sasieni
    from .models.cox.entry_time import entry_time_test
    from .models.cox.estimator import cox
    from .models.nonparametric.aalen_johansen import aalen_johansen
    from .models.one_event.kaplan_meier import kaplan_meier
    from .models.one_event.nelson_aalen import nelson_aalen
    from .models.waiting.estimator import waiting_time
    from .results.profiles import grid
    from .storage.model_file import load

# Imported at first use, so that `import msxr` does not wait for numba, SciPy and formulaic.
_HOMES = {
    "Histories": "histories.histories",
    "aalen": "models.additive.estimator",
    "aalen_johansen": "models.nonparametric.aalen_johansen",
    "cox": "models.cox.estimator",
    "entry_time_test": "models.cox.entry_time",
    "grid": "results.profiles",
    "kaplan_meier": "models.one_event.kaplan_meier",
    "lin_ying": "models.additive.estimator",
    "load": "storage.model_file",
    "mckeague_sasieni": "models.additive.estimator",
    "nelson_aalen": "models.one_event.nelson_aalen",
    "read_table": "histories.reader",
    "simulate": "histories.simulation",
    "waiting_time": "models.waiting.estimator",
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

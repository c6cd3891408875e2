"""Save any fit to a netCDF file, and load it again."""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...estimators.nonparametric.estimator import AalenJohansenFit
from ...fits.additive import AdditiveFit
from ...fits.cox import CoxFit
from ...fits.kaplan_meier import KaplanMeier
from ...fits.multi_state import Fit
from ...fits.nelson_aalen import NelsonAalen
from ...fits.waiting_time import WaitingTime
from ..destination import atomic_path
from . import container, curves, multi_state, waiting
from .contents import Reader, Writer, check_layout, require

# A file names its kind, never a class: each kind's class, and the module with its layout.
KINDS: dict[str, tuple[type, ModuleType]] = {
    "aalen_johansen": (AalenJohansenFit, multi_state),
    "cox": (CoxFit, multi_state),
    "additive": (AdditiveFit, multi_state),
    "kaplan_meier": (KaplanMeier, curves),
    "nelson_aalen": (NelsonAalen, curves),
    "waiting_time": (WaitingTime, waiting),
}
_FAULTS = (ValueError, TypeError, LookupError, ArithmeticError, RecursionError, MemoryError)


def save(
    fit: Any, path: str | os.PathLike[str], *, histories: bool = False, overwrite: bool = True
) -> None:
    if Path(path).suffix.lower() in (".zarr", ".csv"):
        raise ValueError(f"A model file is netCDF. Name it {Path(path).with_suffix('.nc').name}.")
    kind = next(kind for kind, (cls, _) in KINDS.items() if isinstance(fit, cls))
    with atomic_path(path, overwrite=overwrite) as temporary:
        out = Writer()
        found = {"kind": kind} | KINDS[kind][1].write(fit, out, histories=histories)
        try:
            description = json.dumps(found, separators=(",", ":"), default=np.generic.item)
            arrays = out.arrays()
            _rebuild(description, arrays)
        except _FAULTS as error:
            raise ValueError(
                f"This fit was not saved, because it could not be loaded again: {_reason(error)}"
            ) from error
        container.write(temporary, description, arrays)


def load(path: str | os.PathLike[str]) -> Fit | KaplanMeier | NelsonAalen | WaitingTime:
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
    """
    path = Path(path).expanduser()
    description, arrays = container.read(path)
    try:
        return _rebuild(description, arrays)
    except _FAULTS as error:
        raise ValueError(
            f"{path} is not a valid model file: {_reason(error)} Fit and save again."
        ) from error


def _reason(error: Exception) -> str:
    text = str(error) if isinstance(error, ValueError) else repr(error)
    return text.rstrip(".") + "."


def _rebuild(description: str, arrays: Mapping[str, NDArray]) -> Any:
    found, source = json.loads(description), Reader(arrays)
    require(found["kind"] in KINDS, f"the kind {found['kind']!r} is not known")
    cls, module = KINDS[found["kind"]]
    check_layout(found, module.LAYOUT)
    fit = cls(*module.read(found, source))
    source.finish()
    return fit

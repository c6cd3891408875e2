"""The types of msxr's parameters, for annotating your own code."""

from ._types import (
    BandKind,
    Chunks,
    Clock,
    FilePath,
    Initial,
    Quantity,
    State,
    States,
    Table,
    Times,
    ToState,
    Transform,
    TransitionName,
)
from .design.groups import Baselines, Formulas
from .estimators.cox.terms import Common
from .fits.loading import AnyFit
from .predict.profiles import ProfilesLike

__all__ = [
    "AnyFit",
    "BandKind",
    "Baselines",
    "Chunks",
    "Clock",
    "Common",
    "FilePath",
    "Formulas",
    "Initial",
    "ProfilesLike",
    "Quantity",
    "State",
    "States",
    "Table",
    "Times",
    "ToState",
    "Transform",
    "TransitionName",
]

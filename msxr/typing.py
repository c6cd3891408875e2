"""The types of msxr's parameters, for annotating your own code."""

from ._types import (
    BandKind,
    Chunks,
    Clock,
    Dimension,
    FilePath,
    Groups,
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
from .histories.editing import CovariateValues, RowCondition
from .histories.options import (
    EndOfFollowUp,
    EventColumns,
    Graph,
    Label,
    Labels,
    TiedEvents,
    TimeOrigin,
    Unreachable,
)
from .histories.simulation import SimulatedIntensity, SimulatedRate
from .plots.captions import PlotLabels
from .predict.grids import GridValues
from .predict.profiles import ProfilesLike
from .tables.options import DecimalMark

__all__ = [
    "AnyFit",
    "BandKind",
    "Baselines",
    "Chunks",
    "Clock",
    "Common",
    "CovariateValues",
    "DecimalMark",
    "Dimension",
    "EndOfFollowUp",
    "EventColumns",
    "FilePath",
    "Formulas",
    "Graph",
    "GridValues",
    "Groups",
    "Initial",
    "Label",
    "Labels",
    "PlotLabels",
    "ProfilesLike",
    "Quantity",
    "RowCondition",
    "SimulatedIntensity",
    "SimulatedRate",
    "State",
    "States",
    "Table",
    "TiedEvents",
    "TimeOrigin",
    "Times",
    "ToState",
    "Transform",
    "TransitionName",
    "Unreachable",
]

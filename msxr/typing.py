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
from .design.model_data import Missing
from .estimators.common.fitting import Variance
from .estimators.cox.estimator import Jumps
from .estimators.cox.hypotheses import TimeTransform
from .estimators.cox.partial_likelihood import Ties
from .estimators.cox.periods import Varying
from .estimators.cox.residuals import ResidualKind
from .estimators.cox.terms import Common
from .estimators.fine_gray.censoring import FineGrayMethod
from .estimators.nonparametric.estimator import JohansenVariance
from .estimators.nonparametric.landmark import LandmarkLike
from .estimators.one_event.exposure import HazardExposure
from .estimators.one_event.life_table import HazardVariance, SurvivalVariance
from .estimators.parametric.choices import Distribution, Distributions, PieceBreaks, SplineDegrees
from .estimators.rates.options import Rate, RateCovariates, RateFunction, Rates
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
from .histories.panel.reading import StateSets
from .histories.simulation import SimulatedIntensity, SimulatedRate
from .plots.captions import PlotLabels
from .predict.grids import GridValues
from .predict.observed_expected import Bins
from .predict.profiles import ProfilesLike
from .predict.scored_subjects import ScoreTolerance
from .predict.waiting_results import WaitWeighting
from .tables.options import DecimalMark

__all__ = [
    "AnyFit",
    "BandKind",
    "Baselines",
    "Bins",
    "Chunks",
    "Clock",
    "Common",
    "CovariateValues",
    "DecimalMark",
    "Dimension",
    "Distribution",
    "Distributions",
    "EndOfFollowUp",
    "EventColumns",
    "FilePath",
    "FineGrayMethod",
    "Formulas",
    "Graph",
    "GridValues",
    "Groups",
    "HazardExposure",
    "HazardVariance",
    "Initial",
    "JohansenVariance",
    "Jumps",
    "Label",
    "Labels",
    "LandmarkLike",
    "Missing",
    "PieceBreaks",
    "PlotLabels",
    "ProfilesLike",
    "Quantity",
    "Rate",
    "RateCovariates",
    "RateFunction",
    "Rates",
    "ResidualKind",
    "RowCondition",
    "ScoreTolerance",
    "SimulatedIntensity",
    "SimulatedRate",
    "SplineDegrees",
    "State",
    "StateSets",
    "States",
    "SurvivalVariance",
    "Table",
    "TiedEvents",
    "Ties",
    "TimeOrigin",
    "TimeTransform",
    "Times",
    "ToState",
    "Transform",
    "TransitionName",
    "Unreachable",
    "Variance",
    "Varying",
    "WaitWeighting",
]

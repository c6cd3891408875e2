"""Semi-Markov answers, from the Markov renewal equation on a lattice of durations.

Arrays have the profiles on their last axis, so that every loop over them is vector code.
"""

from .answers import Renewal
from .outlasting import Outlasting

__all__ = ["Outlasting", "Renewal"]

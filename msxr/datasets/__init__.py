"""Small public data sets, as Histories.

The figures are those of the R packages survival (Terry Therneau; LGPL 2 or later) and KMsurv
(Klein and Moeschberger, packaged by Jun Yan; GPL 3 or later). In all three, events that share a
recorded time are set half a unit apart.
"""

from .loaders import bmt, heart, mgus2

__all__ = ["bmt", "heart", "mgus2"]

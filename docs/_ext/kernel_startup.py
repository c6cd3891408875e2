"""Runs in each kernel before a page's code. Whatever reaches standard error fails the build."""

import warnings

import matplotlib.font_manager  # noqa: F401  (on a new machine it reports building its cache)

import msxr

msxr.set_options(progress=False)
warnings.simplefilter("error", msxr.MsxrWarning)

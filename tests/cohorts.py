"""The simulated cohorts that many tests share, and a way to look past improper estimates."""

import warnings
from contextlib import contextmanager
from functools import cache
from pathlib import Path

import pandas as pd
import pytest

import msxr

ROOT = Path(__file__).parents[1]
DATA = Path(__file__).parent / "data"
PEERS = Path(__file__).parent / "peers"
PROFILE = {"x": 1, "w": 0.3}
# For tests that give one grid to models of which some use only part of it.
ONE_GRID_FOR_ALL = pytest.mark.filterwarnings("ignore:The model does not use:msxr.MsxrWarning")

# Every Markov family, as a function of the histories.
MODELS = {
    "aalen_johansen": lambda h: msxr.aalen_johansen(h),
    "cox": lambda h: msxr.cox(h, "x + w"),
    "cox_shared": lambda h: msxr.cox(h, "x + w + from_state", baselines="to_state"),
    "cox_exponential": lambda h: msxr.cox(h, "x + w", jumps="exponential"),
    "aalen": lambda h: msxr.aalen(h, "x + w"),
    "lin_ying": lambda h: msxr.lin_ying(h, "x + w"),
    "lin_ying_shared": lambda h: msxr.lin_ying(h, "x + w + from_state", baselines="to_state"),
    "mckeague_sasieni": lambda h: msxr.mckeague_sasieni(h, varying="x", constant="w"),
}


def table(name):
    """ "progressive" has delayed entry; "recovery" has a loop."""
    return pd.read_csv(DATA / f"{name}.csv")


@cache
def histories(name):
    return msxr.Histories.from_long(table(name))


def progressive_with(**columns):
    return msxr.Histories.from_long(table("progressive").assign(**columns))


@cache
def fitted(model, name):
    return MODELS[model](histories(name))


@contextmanager
def improper_allowed():
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*outside their possible range", msxr.MsxrWarning)
        yield

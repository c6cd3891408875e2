"""The names that the examples in docstrings take for granted, when pytest runs them."""

import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import msxr


@pytest.fixture(autouse=True)
def _example_scope(
    doctest_namespace: dict[str, Any], tmp_path: Path, monkeypatch: pytest.MonkeyPatch
) -> Iterator[None]:
    doctest_namespace.update(msxr=msxr, np=np, pd=pd, xr=xr)
    monkeypatch.chdir(tmp_path)
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")

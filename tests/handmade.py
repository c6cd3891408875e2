"""Results built by hand, in the layout of predictions, with a covariance known in closed form."""

import json

import dask
import dask.array
import numpy as np
import xarray as xr
from scipy.linalg import expm

from msxr.results import schema

STATES = ["well", "ill", "dead"]
SUBJECTS = 200


def multinomial(times=(0, 1, 2, 5), ages=(40, 50, 60), states=STATES):
    """P = exp(Qt) for illness and death, with the errors of proportions among SUBJECTS."""
    rates = np.array([[-0.3, 0.2, 0.1], [0.1, -0.5, 0.4], [0, 0, 0]])
    risks = np.multiply.outer(np.exp((np.array(ages) - 50) / 30), [1, 1.4])
    p = expm(np.multiply.outer(np.multiply.outer(risks, times), rates)).clip(0, 1)
    same = np.eye(3)
    within = (p[..., None] * same - p[..., None] * p[..., None, :]) / SUBJECTS
    dims = ("age", "sex", "time", "from_state", "to_state")
    result = xr.Dataset(
        {
            "probability": (dims, p),
            "probability_se": (dims, np.sqrt(p * (1 - p) / SUBJECTS)),
            "probability_cov": (
                (*dims, "from_state_2", "to_state_2"),
                np.einsum("...ghk,gj->...ghjk", within, same),
            ),
            "improper": (dims, np.zeros(p.shape, bool)),
        },
        {"age": list(ages), "sex": ["F", "M"], "time": np.array(times, float)}
        | {dim: list(states) for dim in ("from_state", "to_state", "from_state_2", "to_state_2")}
        | {"start": 0.0, "next_change": ("time", np.array(times, float))},
    )
    return schema.describe(
        result,
        model="by hand",
        time_unit="years",
        states=json.dumps(list(states)),
        interpolation="continuous",
    )


def no_compute():
    """A context in which computing any dask array is an error."""

    def refuse(*args, **kwargs):
        raise AssertionError("something was computed")

    return dask.config.set(scheduler=refuse)


def one_task_a_chunk(compute, *, profiles, chunk, times=4, states=3):
    """A lazy result whose variables all come from one ``compute(first, shape)`` a chunk."""
    firsts = range(0, profiles, chunk)
    shapes = [(min(chunk, profiles - first), times, states) for first in firsts]
    tasks = [dask.delayed(compute)(*chunk) for chunk in zip(firsts, shapes, strict=True)]
    variables = {}
    for k, name in enumerate(["probability", "probability_se", "improper"]):
        dtype = bool if name == "improper" else float
        parts = [
            dask.array.from_delayed(task[k], shape, dtype)
            for task, shape in zip(tasks, shapes, strict=True)
        ]
        variables[name] = (("profile", "time", "to_state"), dask.array.concatenate(parts))
    coords = {
        "profile": np.arange(profiles),
        "time": np.arange(times, dtype=float),
        "to_state": [f"s{k}" for k in range(states)],
    }
    return schema.describe(xr.Dataset(variables, coords), model="by hand", time_unit="years")


def random_chunk(first, shape):
    p = np.random.default_rng(first).random(shape)
    return p, p / 10, p > 0.9

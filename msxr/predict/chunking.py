"""Run a task over profiles: at once, or as lazy variables that compute a block at a time."""

from collections.abc import Collection, Hashable, Mapping, Sequence
from functools import cached_property, partial
from math import prod
from typing import TYPE_CHECKING, Any, Protocol
from uuid import uuid4

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from .. import _limits, _progress, _threads
from .._messages import check_limit
from .._types import Chunks
from ..results.blocks import MODEL_KEY, Region, regions
from ..results.derived import block_slices, chunk_of, spread
from ..results.schema import MARKS
from ..results.views import Output, Selection, Source, composed, lazy_variable, renamed
from .block_sizes import BLOCK_BYTES, block_lengths, profiles_per_block, subdivided
from .profiles import Columns, Profiles

if TYPE_CHECKING:
    import dask.task_spec
    from dask.highlevelgraph import HighLevelGraph

_EAGER_SECONDS = 0.5
_KEPT_PARTS = 4


class Task(Protocol):
    """Computes variables, each as (profiles, ...), for a block of profiles.

    A task may also have ``narrowed(positions)``, which gives the task for some positions along
    the dimensions of one profile's answer.
    """

    @property
    def variables(self) -> dict[str, dict[str, int]]: ...

    @property
    def seconds(self) -> float: ...

    def __call__(self, sides: Sequence[Columns], size: int) -> dict[str, NDArray]: ...


def evaluate(
    task: Task, profiles: Profiles, chunks: Chunks, *, narrows: bool
) -> tuple[dict[str, xr.Variable], Profiles]:
    """The task's variables, and the profiles with any lazy values in the same chunks as those.

    With ``narrows``, a slice along times or states is computed by ``task.narrowed``.
    """
    count, nbytes, seconds = prod(profiles.sizes.values()), _bytes_per_profile(task), task.seconds
    remedy = "Ask for fewer times or starting states, or leave out the covariance."
    check_limit("Bytes for one profile", nbytes, _limits.PROFILE_BYTES, remedy)
    if chunks is None:
        remedy = "Use chunks='auto', which computes only what is sliced or saved."
        check_limit("Bytes of an eager result", count * nbytes, _limits.EAGER_BYTES, remedy)
        profiles = profiles.loaded()

    runner = _Runner(task, profiles)
    blocks, splits = _plan(task, profiles, chunks, runner.threads)
    largest = nbytes * prod(max(lengths) for lengths in blocks.values())
    check_limit("Bytes of one chunk", largest, _limits.EAGER_BYTES, "Give chunks= fewer profiles.")
    is_small = count == 1 or (count * nbytes <= BLOCK_BYTES and count * seconds <= _EAGER_SECONDS)
    if chunks is None or (chunks == "auto" and is_small and not profiles.lazy_chunks()):
        return _at_once(runner, profiles, blocks, count * seconds), profiles

    profiles = profiles.rechunked(blocks)
    narrowable = [*profiles.sizes, *(_shared_dims(task) if narrows else ())]
    source = _Prediction(runner, profiles, chunks, blocks, narrowable=narrowable)
    _progress.watch_lazy_result(count * seconds)
    return {name: lazy_variable(source, name, splits) for name in task.variables}, profiles


def _dtype(name: str) -> np.dtype:
    return np.dtype(bool if name in MARKS else float)


def _bytes_per_profile(task: Task) -> int:
    layouts = task.variables.items()
    return sum(prod(layout.values()) * _dtype(name).itemsize for name, layout in layouts)


def _inner_sizes(task: Task) -> dict[Hashable, int]:
    return {dim: size for layout in task.variables.values() for dim, size in layout.items()}


def _shared_dims(task: Task) -> list[Hashable]:
    """The dimensions that a slice of the Dataset cuts alike in all of its variables.

    Narrowing any other would make the variables ask for different runs of the kernel.
    """
    inner, layouts = _inner_sizes(task), task.variables.values()
    unpaired = [dim for dim in inner if f"{dim}_2" not in inner]
    return [dim for dim in unpaired if all(dim in layout for layout in layouts)]


def _plan(
    task: Task, profiles: Profiles, chunks: Chunks, threads: int
) -> tuple[dict[Hashable, tuple[int, ...]], dict[Hashable, int]]:
    """The blocks along the profiles' dimensions, and the chunks asked for along the others."""
    parts: dict[Hashable, tuple[int, ...]] = {dim: (size,) for dim, size in profiles.sizes.items()}
    # Blocks stay within the chunks of lazy covariates, unless the user has set their length.
    for dim, lengths in profiles.lazy_chunks().items():
        if not isinstance(chunks, Mapping) or chunks.get(str(dim), "auto") == "auto":
            parts[dim] = lengths
    sizes = {dim: max(lengths) for dim, lengths in parts.items()}
    count = prod(profiles.sizes.values())
    default = profiles_per_block(count, task.seconds, _bytes_per_profile(task), threads=threads)
    lengths_by_dim = block_lengths(chunks, sizes, _inner_sizes(task), default)
    blocks = {dim: subdivided(parts[dim], lengths_by_dim[dim]) for dim in parts}
    return blocks, {dim: length for dim, length in lengths_by_dim.items() if dim not in parts}


class _Runner:
    """Runs a task on one block. It holds the model, and enters a dask graph once."""

    def __init__(self, task: Task, profiles: Profiles) -> None:
        self.task, self.dims, self.side_count = task, list(profiles.sizes), len(profiles.sides)
        self.covariates = [(side, name, values.dims) for side, name, values in profiles.arrays()]
        self.masked = profiles.masked
        # This is fixed now, since equal slices share their tasks' names and must have equal blocks.
        self.threads = _threads.thread_count()
        self._parts: dict[str, Task] = {}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_parts": {}}

    def part(self, selection: Selection) -> Task:
        """The task for some times and states. A few are kept, with the steps that they laid out."""
        if not selection:
            return self.task
        key = renamed("", selection)
        if (task := self._parts.get(key)) is None:
            positions = {dim: np.asarray(along) for dim, along in selection.items()}
            task = self.task.narrowed(positions)  # type: ignore[attr-defined]
            self._parts = dict([*self._parts.items(), (key, task)][-_KEPT_PARTS:])
        return task

    def run(self, selection: Selection, shape: Sequence[int], *arrays: NDArray) -> dict:
        """``arrays`` are the covariates' values in a block of this shape, not yet broadcast."""
        task, count = self.part(selection), prod(shape)
        sides: list[Columns] = [{} for _ in range(self.side_count)]
        for (side, name, dims), values in zip(self.covariates, arrays, strict=True):
            along = spread(values, dims, self.dims) if dims else values.reshape(())
            sides[side][name] = np.broadcast_to(along, shape).ravel()
        results = _unless_masked(task, sides, count) if self.masked else task(sides, count)
        return {
            name: results[name].reshape((*shape, *layout.values()))
            for name, layout in task.variables.items()
        }


def _unless_masked(task: Task, sides: list[Columns], count: int) -> dict[str, NDArray]:
    """Run the task on the profiles that have every covariate. The others get NaN."""
    known = np.ones(count, dtype=bool)
    for side in sides:
        for values in side.values():
            known &= pd.notna(values)
    if known.all():
        return task(sides, count)
    results = {
        name: np.full((count, *layout.values()), False if name in MARKS else np.nan)
        for name, layout in task.variables.items()
    }
    if known.any():
        complete = [{name: values[known] for name, values in side.items()} for side in sides]
        computed = task(complete, int(known.sum()))
        for name, whole in results.items():
            whole[known] = computed[name].reshape(-1, *whole.shape[1:])
    return results


class _Prediction(Source):
    """A task over some profiles, and over some of the positions within each one's answer."""

    def __init__(
        self,
        runner: _Runner,
        profiles: Profiles,
        asked_chunks: Chunks,
        blocks: dict[Hashable, tuple[int, ...]],
        *,
        narrowable: Collection[Hashable],
        within: Selection | None = None,
        name: str | None = None,
        model_key: str | None = None,
    ) -> None:
        self.runner, self.profiles, self.asked_chunks = runner, profiles.unlabelled(), asked_chunks
        self.chunks, self.narrowable, self.within = blocks, narrowable, within or {}
        self.name = name or f"msxr-predict-{uuid4().hex}"
        self.model_key = model_key or f"{MODEL_KEY}-{uuid4().hex}"
        task = runner.part(self.within)
        self.sizes = {**profiles.sizes, **_inner_sizes(task)}
        self.outputs = {
            variable: Output((*profiles.sizes, *layout), _dtype(variable))
            for variable, layout in task.variables.items()
        }

    def select(self, selection: Selection, name: str) -> Source:
        within = dict(self.within)
        for dim, positions in selection.items():
            if dim not in self.profiles.sizes:
                within[dim] = composed(within.get(dim, range(self.sizes[dim])), positions)
        profiles = self.profiles.take(selection)
        task = self.runner.part(within)
        blocks, _ = _plan(task, profiles, self.asked_chunks, self.runner.threads)
        # Lazy coordinates are sliced by dask, and the variables must keep the same chunks as they.
        blocks |= profiles.lazy_chunks()
        return _Prediction(
            self.runner,
            profiles.rechunked(blocks),
            self.asked_chunks,
            blocks,
            narrowable=self.narrowable,
            within=within,
            name=name,
            model_key=self.model_key,
        )

    @cached_property
    def _slices(self) -> dict[Hashable, list[slice]]:
        return block_slices(self.chunks)

    def task(self, key: tuple, block: Mapping[Hashable, int]) -> "dask.task_spec.Task":
        from dask import task_spec

        region = {dim: self._slices[dim][number] for dim, number in block.items()}
        shape = [part.stop - part.start for part in region.values()]
        arrays = [chunk_of(v.values, v.dims, block, region) for _, _, v in self.profiles.arrays()]
        runner = task_spec.TaskRef(self.model_key)
        return task_spec.Task(key, _Runner.run, runner, self.within, shape, *arrays)

    def inputs(self) -> list[tuple[str, "HighLevelGraph"]]:
        from dask.highlevelgraph import HighLevelGraph
        from dask.task_spec import DataNode

        key = self.model_key
        model = HighLevelGraph({key: {key: DataNode(key, self.runner)}}, {key: set()})
        lazy = [covariate.values for _, _, covariate in self.profiles.arrays() if covariate.is_lazy]
        return [(key, model), *((array.name, array.dask) for array in lazy)]


def _at_once(
    runner: _Runner, profiles: Profiles, blocks: Mapping[Hashable, tuple[int, ...]], seconds: float
) -> dict[str, xr.Variable]:
    """On this machine's threads, straight into the result."""
    layouts, parts = runner.task.variables, list(regions(tuple(blocks.values())))

    def compute(part: Region) -> dict[str, NDArray]:
        region = dict(zip(blocks, part, strict=True))
        arrays = [chunk_of(v.values, v.dims, {}, region) for _, _, v in profiles.arrays()]
        return runner.run({}, [along.stop - along.start for along in part], *arrays)

    def fill(part: Region) -> None:
        for name, values in compute(part).items():
            results[name][part] = values

    clock = seconds / min(len(parts), runner.threads)
    # With one part there is no share to count, and the work itself hears of Ctrl-C.
    total = len(parts) if len(parts) > 1 else None
    with _progress.track("Predicting", total=total, seconds=clock) as advance:
        if len(parts) > 1:
            results = {
                name: np.empty((*profiles.sizes.values(), *layout.values()), _dtype(name))
                for name, layout in layouts.items()
            }
            tasks = [partial(fill, part) for part in parts]
            if seconds < _EAGER_SECONDS and len(parts) <= runner.threads:
                _threads.run_briefly(tasks)
            else:
                _threads.run(tasks, advance=advance)
        elif seconds < _EAGER_SECONDS:
            results = compute(parts[0])
        else:  # The main thread hears Ctrl-C only while it is outside a kernel.
            (results,) = _threads.run([partial(compute, parts[0])], advance=advance)
    return {
        name: xr.Variable((*profiles.sizes, *layout), results[name])
        for name, layout in layouts.items()
    }

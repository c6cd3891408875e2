"""The dask graphs of sources and views. No task is written until dask asks for it.

Building or slicing a result therefore takes the same time however many blocks it has.
"""

from abc import abstractmethod
from collections.abc import Collection, Hashable, Iterator, Mapping
from itertools import product
from math import prod
from typing import Any

import dask.array
import numpy as np
from dask.highlevelgraph import HighLevelGraph, Layer, MaterializedLayer
from dask.task_spec import Task, TaskRef
from numpy.typing import NDArray


class _OnDemand(Layer):
    """A layer with one task for each block of a grid."""

    has_legacy_tasks = False

    def __init__(self, name: str, chunks: Mapping[Hashable, tuple[int, ...]]) -> None:
        super().__init__()
        self.name = name
        self.counts = {dim: len(lengths) for dim, lengths in chunks.items()}

    @abstractmethod
    def task(self, key: tuple, block: dict[Hashable, int]) -> Task: ...

    def __getitem__(self, key: Any) -> Task:
        if key not in self:
            raise KeyError(key)
        return self.task(key, dict(zip(self.counts, key[1:], strict=True)))

    def __contains__(self, key: object) -> bool:
        if not isinstance(key, tuple) or key[0] != self.name or len(key) != len(self.counts) + 1:
            return False
        return all(0 <= i < count for i, count in zip(key[1:], self.counts.values(), strict=True))

    def __iter__(self) -> Iterator[tuple]:
        return product([self.name], *map(range, self.counts.values()))

    def __len__(self) -> int:
        return prod(self.counts.values())

    def is_materialized(self) -> bool:
        return False

    def get_output_keys(self) -> set:
        return set(self)

    def cull(self, keys: set, all_hlg_keys: Collection) -> tuple[Layer, dict]:
        tasks = {key: self[key] for key in keys if key in self}
        dependencies = {key: set(task.dependencies) for key, task in tasks.items()}
        return MaterializedLayer(tasks, annotations=self.annotations), dependencies


class _SourceLayer(_OnDemand):
    """Each task gives all the variables of a block, from one run of the kernel."""

    def __init__(self, source: Any) -> None:
        super().__init__(source.name, source.chunks)
        self.source = source

    def task(self, key: tuple, block: dict[Hashable, int]) -> Task:
        return self.source.task(key, block)


class _ViewLayer(_OnDemand):
    """Each task takes one chunk of one variable from a block of the source."""

    def __init__(self, name: str, view: Any) -> None:
        super().__init__(name, view.chunks)
        self.view = view
        dims = view.source.outputs[view.output].dims
        self.axes = {dim: axis for axis, dim in enumerate(dims)}
        self.order = [self.axes[dim] for dim in view.dims]
        self.order += [axis for dim, axis in self.axes.items() if dim not in view.dims]

    def task(self, key: tuple, block: dict[Hashable, int]) -> Task:
        view, source = self.view, self.view.source
        cuts = {self.axes[dim]: positions for dim, positions in view.picked.items()}
        for dim, number in block.items():
            if dim not in source.chunks and self.counts[dim] > 1:
                length = view.splits[dim]
                cuts[self.axes[dim]] = view.positions(dim)[number * length :][:length]
        source_key = (source.name, *(block.get(dim, 0) for dim in source.chunks))
        return Task(key, _chunk, TaskRef(source_key), view.output, cuts, self.order, len(block))


def _chunk(
    block: Mapping[str, NDArray], output: str, cuts: dict[int, Any], order: list[int], ndim: int
) -> NDArray:
    values = block[output]
    for axis, positions in cuts.items():
        values = values.take(positions, axis)
    values = values.transpose(order)
    return values.reshape(values.shape[:ndim])


def source_graph(source: Any) -> HighLevelGraph:
    return _on_top(_SourceLayer(source), source.inputs())


def view_array(view: Any, name: str) -> dask.array.Array:
    graph = _on_top(_ViewLayer(name, view), [(view.source.name, view.source.graph)])
    meta = np.empty((0,) * len(view.dims), view.source.outputs[view.output].dtype)
    return dask.array.Array(graph, name, tuple(view.chunks.values()), meta=meta)


def _on_top(layer: _OnDemand, inputs: list[tuple[str, HighLevelGraph]]) -> HighLevelGraph:
    layers: dict[str, Any] = {}
    dependencies: dict[str, Any] = {}
    for _, graph in inputs:
        layers.update(graph.layers)
        dependencies.update(graph.dependencies)
    layers[layer.name] = layer
    dependencies[layer.name] = {name for name, _ in inputs}
    return HighLevelGraph(layers, dependencies)

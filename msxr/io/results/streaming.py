"""Passing through a result block by block, in bounded memory, under any dask scheduler."""

from bisect import bisect_right
from collections import defaultdict, deque
from collections.abc import Callable, Hashable, Mapping
from functools import partial
from itertools import accumulate
from typing import Any, NamedTuple
from uuid import uuid4

import xarray as xr
from numpy.typing import NDArray

from ..._threads import cluster_client, local_scheduler
from ...results.blocks import MODEL_KEY, Region, block_shape, even_chunks, regions

_SLAB_CELLS = 2**17


class Block(NamedTuple):
    """One piece of one variable."""

    name: str
    region: Region


OnWorker = Callable[[Block, NDArray], Any]
Receive = Callable[[Block, Any], None]


def stream(
    variables: Mapping[str, xr.Variable],
    on_worker: OnWorker,
    receive: Receive,
    *,
    slab: Mapping[Hashable, int] | None = None,
) -> None:
    """Compute every block of the variables once, and forget it.

    ``on_worker`` takes a block's values where they were computed. ``receive`` takes what that
    returns, in the calling thread and in no set order. A variable without dask chunks may lie in
    a file that is larger than memory, so it is read in blocks too, with the lengths ``slab``.
    """
    lazy = {name: variable for name, variable in variables.items() if variable.chunks is not None}
    for name, variable in variables.items():
        if name not in lazy:
            shape = slab or block_shape(variable.sizes, _SLAB_CELLS)
            for region in regions(even_chunks(variable.sizes, shape)):
                block = Block(name, region)
                receive(block, on_worker(block, variable[region].values))
    if not lazy:
        return
    graph, blocks = _graph(lazy, on_worker)
    if client := cluster_client():
        _stream_from_cluster(client, graph, blocks, _batches(lazy, blocks), receive)
    else:
        _stream_locally(graph, blocks, receive)


def _parcel(on_worker: OnWorker, block: Block, values: NDArray) -> list:
    """The value goes in a list, so that it can be freed while the scheduler holds the list."""
    return [on_worker(block, values)]


def _graph(lazy: Mapping[str, xr.Variable], on_worker: OnWorker) -> tuple[dict, dict[Any, Block]]:
    """One graph for all the variables, so that a task that feeds several of them runs once."""
    from dask.core import flatten
    from dask.task_spec import Task, TaskRef

    prefix = f"save-{uuid4().hex}"
    # Under its true name, a dimension's labels would be computed here to make an index.
    together = xr.Dataset({prefix + name: variable for name, variable in lazy.items()})
    keys = {name: list(flatten(variable.data.__dask_keys__())) for name, variable in lazy.items()}
    graph = dict(together.__dask_optimize__(together.__dask_graph__(), list(keys.values())))
    blocks: dict[Any, Block] = {}
    for name, variable in lazy.items():
        for source, region in zip(keys[name], regions(variable.data.chunks), strict=True):
            key = (prefix, len(blocks))
            blocks[key] = Block(name, region)
            graph[key] = Task(key, partial(_parcel, on_worker, blocks[key]), TaskRef(source))
    return graph, blocks


def _stream_locally(graph: dict, blocks: dict[Any, Block], receive: Receive) -> None:
    """Threads or processes. While a block is received no task starts, which bounds memory."""

    def unpack(key: Any, parcel: Any) -> None:
        if key in blocks and parcel:
            receive(blocks[key], parcel.pop())

    with local_scheduler(after_task=unpack) as get:
        parcels = get(graph, list(blocks))
    # These are empty by now, unless a third party's scheduler makes no callbacks.
    for key, parcel in zip(blocks, parcels, strict=True):
        unpack(key, parcel)


def _batches(lazy: Mapping[str, xr.Variable], blocks: dict[Any, Block]) -> list[list]:
    """Group the keys by the chunk of the largest variable in which their blocks begin."""
    largest = max(lazy.values(), key=lambda variable: variable.size)
    edges = {dim: list(accumulate(sizes)) for dim, sizes in largest.chunksizes.items()}
    batches = defaultdict(list)
    for key, (name, region) in blocks.items():
        first = {dim: part.start for dim, part in zip(lazy[name].dims, region, strict=True)}
        position = tuple(bisect_right(edges[dim], first.get(dim, 0)) for dim in edges)
        batches[position].append(key)
    return [batches[position] for position in sorted(batches)]


def _stream_from_cluster(
    client: Any, graph: dict, blocks: dict[Any, Block], batches: list[list], receive: Receive
) -> None:
    """Submit a few chunks ahead. Given the whole graph, workers would outrun the writer."""
    from dask.optimization import cull

    def submit(keys: list) -> list:
        needed, _ = cull(graph, keys)
        return client.get(needed, keys, sync=False)

    # The model is sent once and held, or every batch would bring it again. Unlike scattered data,
    # a future is computed anew if its worker dies.
    if shared := [key for key in graph if _is_shared(key)]:
        graph = graph | dict(zip(shared, submit(shared), strict=True))
    waiting = deque(batches)
    running: deque[tuple[list, list]] = deque()
    try:
        while waiting or running:
            ahead = 2 * sum(client.nthreads().values()) + 2  # A cluster can grow.
            while waiting and len(running) < ahead:
                keys = waiting.popleft()
                running.append((keys, submit(keys)))
            keys, futures = running[0]
            for key, parcel in zip(keys, client.gather(futures), strict=True):
                receive(blocks[key], parcel[0])
            running.popleft()
    finally:
        if running:
            client.cancel([future for _, futures in running for future in futures])


def _is_shared(key: Any) -> bool:
    """Whether a key holds a fit, or the object behind ``dask.array.from_array``."""
    if isinstance(key, tuple) and len(key) == 1:  # An array without dimensions has one block.
        (key,) = key
    return isinstance(key, str) and (MODEL_KEY in key or key.startswith("original-"))

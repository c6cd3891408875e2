"""Passing through a result block by block, in bounded memory, under any dask scheduler."""

from bisect import bisect_right
from collections import defaultdict, deque
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from itertools import accumulate
from typing import Any, NamedTuple
from uuid import uuid4

import xarray as xr
from numpy.typing import NDArray

from .._threads import cluster_client
from .blocks import MODEL_KEY, Region, block_shape, even_chunks, regions

SLAB_BYTES = 2**24  # how much of a variable without dask chunks is read at once


class Block(NamedTuple):
    name: str
    region: Region


def stream(
    variables: Mapping[str, xr.Variable],
    receive: Callable[[Block, Any], None],
    *,
    on_worker: Callable[[Block, NDArray], Any] | None = None,
) -> None:
    """Hand every block of the variables to ``receive``, in the calling thread, and forget it.

    Blocks come in no set order. With ``on_worker``, that function takes each block where it was
    computed, and ``receive`` gets what it returns.
    """
    lazy = {name: variable for name, variable in variables.items() if variable.chunks is not None}
    for name, variable in variables.items():
        if name not in lazy:  # in memory, or in a file that may not fit there
            shape = block_shape(variable.sizes, SLAB_BYTES // variable.dtype.itemsize)
            for region in regions(even_chunks(variable.sizes, shape)):
                block = Block(name, region)
                receive(block, _parcel(on_worker, block, variable[region].values).pop())
    if lazy:
        graph, blocks = _graph(lazy, on_worker)
        if client := cluster_client():
            _stream_from_cluster(client, graph, blocks, _batches(lazy, blocks), receive)
        else:
            _stream_locally(graph, blocks, receive)


def _parcel(on_worker: Callable | None, block: Block, values: NDArray) -> list:
    """In a list, so that the receiver can free it while the scheduler still holds the list."""
    return [values if on_worker is None else on_worker(block, values)]


def _graph(
    lazy: Mapping[str, xr.Variable], on_worker: Callable | None
) -> tuple[dict, dict[Any, Block]]:
    """One graph for all the variables, so that a task that feeds several of them runs once."""
    from dask.core import flatten
    from dask.task_spec import Task, TaskRef

    together = xr.Dataset(lazy)
    keys = {name: list(flatten(variable.data.__dask_keys__())) for name, variable in lazy.items()}
    graph = dict(together.__dask_optimize__(together.__dask_graph__(), list(keys.values())))
    prefix = f"save-{uuid4().hex}"
    blocks: dict[Any, Block] = {}
    for name, variable in lazy.items():
        for source, region in zip(keys[name], regions(variable.data.chunks), strict=True):
            key = (prefix, len(blocks))
            blocks[key] = Block(name, region)
            graph[key] = Task(key, partial(_parcel, on_worker, blocks[key]), TaskRef(source))
    return graph, blocks


@contextmanager
def _local_scheduler() -> Iterator[Callable]:
    """After an error dask leaves its threads running. A pool of our own waits for them."""
    import dask.array
    import dask.threaded
    from dask.base import get_scheduler
    from dask.system import CPU_COUNT

    get = get_scheduler(cls=dask.array.Array)
    if get is not dask.threaded.get or dask.config.get("pool", None):
        yield get
        return
    # Newer versions of dask pass context variables on to their threads.
    executor = getattr(dask.threaded, "ContextAwareThreadPoolExecutor", ThreadPoolExecutor)
    with executor(dask.config.get("num_workers", None) or CPU_COUNT) as pool:
        yield partial(get, pool=pool)


def _stream_locally(graph: dict, blocks: dict[Any, Block], receive: Callable) -> None:
    """Threads or processes. While a block is received no task starts, which bounds memory."""
    from dask.callbacks import Callback

    def unpack(key: Any, parcel: Any, *_: Any) -> None:
        if key in blocks and parcel:
            receive(blocks[key], parcel.pop())

    # Passed by hand: `with Callback()` is global, and other threads' computations would see it.
    callbacks = [(None, None, None, unpack, None), *Callback.active]
    with _local_scheduler() as get:
        # By default a process takes six tasks at once, and holds all their results.
        parcels = get(graph, list(blocks), callbacks=callbacks, chunksize=1)
    for key, parcel in zip(blocks, parcels, strict=True):
        unpack(key, parcel)  # left only by a third-party scheduler that has no callbacks


def _batches(lazy: Mapping[str, xr.Variable], blocks: dict[Any, Block]) -> list[list]:
    """Group the keys by the chunk of the largest variable in which their blocks begin."""
    largest = max(lazy.values(), key=lambda variable: variable.size)
    edges = {dim: list(accumulate(sizes)) for dim, sizes in largest.chunksizes.items()}
    batches = defaultdict(list)
    for key, (name, region) in blocks.items():
        first = {dim: part.start for dim, part in zip(lazy[name].dims, region, strict=True)}
        batches[tuple(bisect_right(edges[dim], first.get(dim, 0)) for dim in edges)].append(key)
    return [batches[place] for place in sorted(batches)]


def _stream_from_cluster(
    client: Any, graph: dict, blocks: dict[Any, Block], batches: list[list], receive: Callable
) -> None:
    """Submit a few chunks ahead. Given the whole graph, workers would outrun the writer."""
    from dask.optimization import cull
    from dask.utils import key_split

    # Sent once and held, or every batch would bring the model again. Unlike scattered data, a
    # future is computed anew if its worker dies.
    models = [key for key in graph if key_split(key) == MODEL_KEY]
    held = client.get(cull(graph, models)[0], models, sync=False) if models else []
    graph = graph | dict(zip(models, held, strict=True))
    waiting = deque(batches)
    running: deque[tuple[list, list]] = deque()
    try:
        while waiting or running:
            ahead = 2 * sum(client.nthreads().values()) + 2  # a cluster can grow
            while waiting and len(running) < ahead:
                keys = waiting.popleft()
                running.append((keys, client.get(cull(graph, keys)[0], keys, sync=False)))
            for key, parcel in zip(running[0][0], client.gather(running[0][1]), strict=True):
                receive(blocks[key], parcel[0])
            running.popleft()
    finally:
        if running:
            client.cancel([future for _, futures in running for future in futures])

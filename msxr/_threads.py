"""Running work in parallel, in ways that survive a fork and stop at once on Ctrl-C."""

import os
import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import copy_context
from functools import partial
from typing import Any, TypeVar

from . import _internals
from ._progress import Advance

T = TypeVar("T")

# Windows delivers Ctrl-C only between waits, so no wait is longer than this.
_WAIT_SECONDS = 0.2

# A forked child inherits dask's pools without their threads, and would wait on them for ever.
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_internals.forget_thread_pools)


def thread_count() -> int:
    """One thread for each core, unless dask's ``num_workers`` is set."""
    import dask.system

    return dask.config.get("num_workers", None) or dask.system.CPU_COUNT


def run(tasks: Sequence[Callable[[], T]], *, advance: Advance | None = None) -> list[T]:
    """Call each task on a thread of this process, and return their values in order.

    ``advance(1)`` is called for each task that has finished.
    """
    values = []
    with _thread_pool() as pool:
        for future in [pool.submit(task) for task in tasks]:
            while not future.done():
                wait([future], timeout=_WAIT_SECONDS)
            values.append(future.result())
            if advance:
                advance(1)
    return values


def run_briefly(tasks: Sequence[Callable[[], object]]) -> None:
    """As ``run``, for a task to each thread that is too short for Ctrl-C to matter.

    The caller takes one itself, and so need not wait for a thread to start or to wake it.
    """
    with _thread_pool() as pool:
        futures = [pool.submit(task) for task in tasks[1:]]
        tasks[0]()
        for future in futures:
            future.result()


def compute(tasks: Sequence[Any], *, advance: Advance | None = None) -> list[Any]:
    """The values of ``dask.delayed`` tasks, from the current scheduler, which may be a cluster.

    ``advance(1)`` is called for each task that has finished.
    """
    import dask

    if client := cluster_client():
        return _compute_on_cluster(client, tasks, advance)
    keys = {task.key for task in tasks}

    def count(key: Any, _value: Any) -> None:
        if advance and key in keys:
            advance(1)

    with local_scheduler(after_task=count) as scheduler:
        return list(dask.compute(*tasks, scheduler=scheduler))


def _compute_on_cluster(client: Any, tasks: Sequence[Any], advance: Advance | None) -> list[Any]:
    futures = client.compute(list(tasks))
    values = []
    try:
        for future in futures:
            values.append(future.result())
            if advance:
                advance(1)
    except BaseException:
        client.cancel(futures)
        raise
    return values


def cluster_client() -> Any:
    """The dask.distributed client that computations now go to, or None."""
    from dask.base import get_scheduler

    owner = getattr(get_scheduler(), "__self__", None)
    distributed = sys.modules.get("distributed")
    return owner if distributed and isinstance(owner, distributed.Client) else None


@contextmanager
def local_scheduler(*, after_task: Callable[[Any, Any], None]) -> Iterator[Callable]:
    """Yield the ``get`` of dask's current scheduler, which must not be a cluster.

    ``after_task(key, value)`` runs in the calling thread, and no task starts while it does.
    """
    import dask.array
    import dask.threaded
    from dask.base import get_scheduler

    def posttask(key: Any, value: Any, *_state: Any) -> None:
        after_task(key, value)

    # `with Callback()` is global, so other threads' computations would call this one too.
    callbacks = [(None, None, None, posttask, None), *_internals.registered_callbacks()]
    get = get_scheduler(cls=dask.array.Array)
    if get is dask.threaded.get and not dask.config.get("pool", None):
        with _thread_pool() as pool:
            yield partial(get, callbacks=callbacks, pool=pool)
    else:
        # By default a process takes six tasks at once, and holds all their results.
        yield partial(get, callbacks=callbacks, chunksize=1)


class _ContextPool(ThreadPoolExecutor):
    """Tasks see the caller's context, which holds NumPy's error state and the progress line."""

    def submit(self, function: Callable[..., T], /, *args: Any, **kwargs: Any) -> Future[T]:
        return super().submit(copy_context().run, function, *args, **kwargs)


@contextmanager
def _thread_pool() -> Iterator[ThreadPoolExecutor]:
    """A pool that lasts for one call, so that a later fork has none to inherit."""
    pool = _ContextPool(thread_count(), thread_name_prefix="msxr")
    try:
        yield pool
    except BaseException:
        # A thread cannot be stopped inside a kernel, and Ctrl-C must not wait for one.
        pool.shutdown(wait=False, cancel_futures=True)
        raise
    pool.shutdown()

"""The same numbers from threads, processes and a real cluster on loopback.

Most tests share one cluster, which starts with an empty compile cache. Those that need further
kernels share another, which reads them from this process's cache and so need not compile again.
"""

import io
import os
import pickle
import shutil
import signal
import socket
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import cohorts
import dask
import numpy as np
import pytest
import xarray as xr
from numba.core.dispatcher import Dispatcher
from saved_models import fitted, histories

import msxr
from msxr.cli import main
from msxr.engine.increments import Increments

distributed = pytest.importorskip("distributed")
pytestmark = [
    cohorts.ONE_GRID_FOR_ALL,
    # Older dask says so when a test compares a cluster's numbers with this process's.
    pytest.mark.filterwarnings("ignore:Running on a single-machine scheduler:UserWarning"),
]

GRID = msxr.grid(x=[0, 1], w=np.linspace(-0.5, 0.5, 12), dose=[0.5, 2.0])


def predict(chunks, fit=None):
    with cohorts.improper_allowed():
        fit = fit or cohorts.fitted("cox", "recovery")
        return fit.predict(GRID, times=[6, 15], chunks=chunks)


def compute_here(result):
    """The result, and how many kernels this process has compiled and has read from the cache."""
    result = result.compute(scheduler="synchronous")
    modules = [module for name, module in sys.modules.copy().items() if name.startswith("msxr.")]
    found = {x for module in modules for x in vars(module).values() if isinstance(x, Dispatcher)}
    cached = [kernel.stats for kernel in found if kernel.stats.cache_path]
    return result, sum(len(s.cache_misses) for s in cached), sum(len(s.cache_hits) for s in cached)


def on_worker(client, worker):
    return client.submit(partial(compute_here, predict(4)), workers=[worker], pure=False)


@contextmanager
def local_cluster(folder, **environment):
    # A busy machine may stall a worker for a while, which is no reason to give it up.
    patience = {"distributed.comm.timeouts.connect": "120s", "temporary-directory": str(folder)}
    with (
        dask.config.set(patience),
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=2,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            env=environment,
        ) as cluster,
    ):
        yield cluster


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cluster")
    with local_cluster(folder, NUMBA_CACHE_DIR=str(folder / "cache")) as cluster:
        yield cluster


@pytest.fixture(scope="module")
def warm_cluster(tmp_path_factory):
    with local_cluster(tmp_path_factory.mktemp("warm")) as cluster:
        yield cluster


@pytest.fixture
def warm_client(warm_cluster):
    with distributed.Client(warm_cluster) as client:
        yield client


@pytest.fixture(scope="module")
def cold_start(cluster):
    """Both workers' first prediction, made at once, and what each then says of its cache."""
    with distributed.Client(cluster, set_as_default=False) as client:
        client.wait_for_workers(2, timeout=120)
        return client.gather([on_worker(client, worker) for worker in client.nthreads()])


@pytest.fixture
def client(cluster, cold_start):
    with distributed.Client(cluster) as client:
        yield client


def test_two_workers_compile_into_one_empty_cache(cold_start):
    assert len(cold_start) == 2
    for result, compiled, _ in cold_start:
        assert compiled
        xr.testing.assert_identical(result, predict(None))


@pytest.mark.parametrize("scheduler", ["synchronous", "threads", "processes"])
def test_local_schedulers(scheduler, tmp_path):
    with (
        ProcessPoolExecutor(2, get_context("spawn")) as pool,  # one start for all three runs
        dask.config.set(scheduler=scheduler, pool=pool if scheduler == "processes" else None),
    ):
        xr.testing.assert_identical(predict(12).compute(), predict(None))
        predict(12).msxr.save(tmp_path / "result.nc")
        predict(12).msxr.save(tmp_path / "result.zarr")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "result.nc"), predict(None))
    xr.testing.assert_identical(xr.open_zarr(tmp_path / "result.zarr").load(), predict(None))


@pytest.mark.parametrize("name", ["mckeague_sasieni", "cox_robust"])
def test_prediction_on_a_cluster(name, warm_client):
    lazy = predict(12, fitted(name))
    expected = lazy.compute(scheduler="synchronous")
    actual = lazy.compute()
    xr.testing.assert_identical(actual, expected)
    xr.testing.assert_allclose(actual, predict(None, fitted(name)), rtol=0, atol=1e-14)


def test_slices_and_streamed_tables_on_a_cluster(client, tmp_path):
    step = {"w": [7, 2], "time": 1}
    lazy, whole = (predict(chunks).msxr.interval().isel(step) for chunks in (12, None))
    xr.testing.assert_allclose(lazy.compute(), whole)

    frames = pytest.importorskip("dask.dataframe")
    fit, rows = cohorts.fitted("cox", "recovery"), cohorts.table("recovery")[["id", "x", "w"]]
    with cohorts.improper_allowed():
        expected = fit.predict(rows, times=6)
    fit.predict(frames.from_pandas(rows, npartitions=3), times=6).msxr.save(tmp_path / "result.nc")
    xr.testing.assert_allclose(xr.load_dataset(tmp_path / "result.nc"), expected)


def test_a_bootstrap_on_a_cluster(warm_client):
    def fit():
        return msxr.waiting_time(histories(), from_state="ill", formula="x", censoring="1", draws=8)

    with dask.config.set(scheduler="synchronous"):
        expected = fit().cumulative_coefficients(6)
    xr.testing.assert_identical(fit().cumulative_coefficients(6), expected)


@pytest.mark.parametrize("name", ["result.nc", "result.zarr"])
def test_saving_from_a_cluster(name, client, tmp_path):
    predict(4).msxr.save(tmp_path / name)
    with xr.open_dataset(tmp_path / name) as found:
        xr.testing.assert_identical(found.load(), predict(None))


def test_the_model_enters_the_graph_once():
    class Counting(pickle.Pickler):
        models = 0

        def persistent_id(self, value):
            Counting.models += isinstance(value, Increments)

    def models(chunks):
        """Task by task, as a scheduler sends them."""
        Counting.models = 0
        (result,) = dask.optimize(predict(chunks))
        for task in dict(result.__dask_graph__()).values():
            Counting(io.BytesIO()).dump(task)
        return Counting.models

    assert 0 < models(48) == models(2)


def test_saving_sends_the_model_to_a_cluster_once(client, tmp_path, monkeypatch):
    sent = []
    monkeypatch.setattr(Increments, "__getstate__", lambda own: sent.append(1) or vars(own), False)
    predict(48).msxr.save(tmp_path / "result.nc")
    for_one_chunk = len(sent)
    predict(4).msxr.save(tmp_path / "result.nc")
    assert 0 < len(sent) - for_one_chunk <= for_one_chunk


def test_the_command_line_uses_a_scheduler(cluster, cold_start, tmp_path, capsys):
    fit, path = cohorts.fitted("cox", "recovery"), tmp_path / "model.nc"
    fit.save(path)
    command = ["predict", str(path), "--grid", "x=0,1", "w=0:0.5:0.25", "--times", "6"]
    command += ["--option", "chunks=2", "--overwrite", "-o", str(tmp_path / "out.nc")]
    before = cluster.scheduler.n_tasks
    assert main([*command, "--scheduler", cluster.scheduler_address]) == 0
    assert cluster.scheduler.n_tasks > before
    expected = fit.predict(msxr.grid(x=[0, 1], w=[0, 0.25, 0.5]), times=[6], chunks=2)
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "out.nc"), expected)

    with socket.socket() as closed, dask.config.set({"distributed.comm.timeouts.connect": "0.2s"}):
        closed.bind(("127.0.0.1", 0))
        assert main([*command, "--scheduler", f"tcp://127.0.0.1:{closed.getsockname()[1]}"]) == 1
    assert "msxr: error: No dask scheduler answers" in capsys.readouterr().err


def save_through_a_death(name, client, tmp_path):
    """Kill a worker in mid-save, and check the file. Returns the workers that there were."""
    client.wait_for_workers(2, timeout=120)
    marker, workers = tmp_path / "killed", set(client.run(os.getpid).values())

    def die_once(values, block_id=None):
        if block_id[1] == 3 and not any(block_id[:1] + block_id[2:]) and not marker.exists():
            assert os.getpid() in workers
            marker.touch()
            os.kill(os.getpid(), getattr(signal, "SIGKILL", signal.SIGTERM))
        return values

    result = predict({"x": 1, "w": 2, "dose": 1})
    data = result["probability"].data
    result["probability"].data = data.map_blocks(die_once, meta=data._meta)
    result.msxr.save(tmp_path / name)
    assert marker.exists()
    with xr.open_dataset(tmp_path / name) as found:
        xr.testing.assert_identical(found.load(), predict(None))
    return workers


def test_a_worker_that_is_killed_while_saving_netcdf(client, tmp_path):
    workers = save_through_a_death("result.nc", client, tmp_path)
    # Its replacement finds a sound cache, although two workers wrote it at once.
    client.wait_for_workers(2, timeout=120)
    (new,) = (worker for worker, pid in client.run(os.getpid).items() if pid not in workers)
    result, compiled, read = on_worker(client, new).result()
    xr.testing.assert_identical(result, predict(None))
    assert read and not compiled


def test_a_worker_that_is_killed_while_saving_zarr(client, tmp_path):
    save_through_a_death("result.zarr", client, tmp_path)


def test_where_no_cache_folder_is_writable(tmp_path):
    """Files stand where the folders would be, since permissions do not hold for root."""
    copy = tmp_path / "msxr"
    shutil.copytree(Path(msxr.__file__).parent, copy, ignore=shutil.ignore_patterns("__pycache__"))
    for package in list(copy.rglob("__init__.py")):
        (package.parent / "__pycache__").touch()
    (tmp_path / "home").touch()
    blocked = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), str(tmp_path / "home"))
    fit = fitted("waiting_time")  # its kernel is the quickest to compile
    fit.save(tmp_path / "model.nc")
    script = (
        "import msxr, msxr.engine.solver; from msxr.engine.compiling import kernel\n"
        "assert kernel(msxr.grid).stats.cache_path is None\n"
        f"msxr.load('model.nc').predict({cohorts.PROFILE}, times=[6]).to_netcdf('out.nc')"
    )
    command = [sys.executable, "-W", "error::UserWarning", "-c", script]
    subprocess.run(command, cwd=tmp_path, env=os.environ | blocked, check=True)
    expected = fit.predict(cohorts.PROFILE, times=[6])
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "out.nc"), expected)

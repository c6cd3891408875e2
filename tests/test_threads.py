import os
import subprocess
import sys
import threading
from functools import partial

import dask
import pytest

from msxr import _progress, _threads


def test_values_come_in_order_and_each_task_is_counted():
    counts = []
    assert _threads.run([partial(abs, -k) for k in range(5)], advance=counts.append) == [*range(5)]
    tasks = [dask.delayed(abs)(dask.delayed(int)(-k)) for k in range(5)]
    assert _threads.compute(tasks, advance=counts.append) == [*range(5)]
    assert counts == [1] * 10


def test_an_interrupt_ends_the_loops_on_other_threads():
    looping, ended = threading.Event(), threading.Event()

    def interrupt():
        looping.wait(30)
        raise KeyboardInterrupt

    def loop():
        try:
            with _progress.track("Inner", total=3_000) as advance:
                for _ in range(3_000):
                    looping.set()
                    ended.wait(0.01)
                    advance(1)
        except _progress.Abandoned:
            ended.set()

    with (
        dask.config.set(num_workers=2),
        pytest.raises(KeyboardInterrupt),
        _progress.track("Outer", total=2),
    ):
        _threads.run([interrupt, loop])
    assert ended.wait(20)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_forked_child_predicts_computes_and_saves(tmp_path):
    script = """
import multiprocessing, sys, msxr
fit = msxr.cox(msxr.datasets.mgus2(), "age")
grid = msxr.grid(age=range(40, 80))

def work():
    lazy = fit.predict(grid, times=60, chunks=8)
    assert lazy.compute().equals(fit.predict(grid, times=60, chunks=None))
    lazy.msxr.save(sys.argv[1] + "/result.nc")
    lazy.msxr.save(sys.argv[1] + "/result.csv")

work()
child = multiprocessing.get_context("fork").Process(target=work, daemon=True)
child.start()
child.join(120)
sys.exit(child.exitcode != 0)
"""
    subprocess.run([sys.executable, "-c", script, tmp_path], check=True)

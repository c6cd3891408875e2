"""The benchmarks take too long to run here, but each part must at least be there to run."""

import subprocess
import sys
from pathlib import Path

BENCHMARKS = Path(__file__).parents[2] / "examples" / "benchmarks"


def test_every_part_imports_and_can_be_run():
    # A process of its own, since the parts have the names of some of the tests' helpers.
    code = "import run; print([p for p in run.PARTS if not hasattr(__import__(p), 'run')])"
    assert subprocess.check_output([sys.executable, "-c", code], cwd=BENCHMARKS).split() == [b"[]"]

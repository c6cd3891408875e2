"""What the kernels assume of numba, and that they also run without it."""

import ast
import inspect
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numba.core import cgutils
from numba.core.cpu import CPUTargetOptions

import msxr
from msxr.engine import compiling

PACKAGE = Path(msxr.__file__).parent
MOVED = "numba has moved {}. Mend msxr/engine/compiling.py, the only file that uses it."


def test_numba_still_has_the_private_names_that_are_used():
    for option in compiling.NO_REFERENCE_COUNTS | compiling.NO_WRAPPERS:
        assert hasattr(CPUTargetOptions, option), MOVED.format(f"the option {option}")
    for name in set(re.findall(r"cgutils\.(\w+)", inspect.getsource(compiling))):
        assert hasattr(cgutils, name), MOVED.format(f"cgutils.{name}")
    assert hasattr(cgutils._StructProxy, "_getvalue"), MOVED.format("_getvalue")


def test_private_names_of_numba_are_in_one_file():
    private = re.compile(r"numba\.core|cgutils|\b_nrt\b|_getvalue|no_c\w+_wrapper|make_array")
    users = [path for path in PACKAGE.rglob("*.py") if private.search(path.read_text("utf-8"))]
    assert users == [Path(compiling.__file__)]


def compiled_functions(tree):
    marks = {"kernel", "bare_kernel", "inlined", "subroutine"}
    functions = (node for node in ast.walk(tree) if isinstance(node, ast.FunctionDef))
    return [f for f in functions if marks & {ast.unparse(mark) for mark in f.decorator_list}]


def test_the_checksum_covers_all_that_compiled_code_imports():
    """numba itself watches only the file that a kernel is in."""
    assert Path(compiling.__file__) in compiling.SHARED_SOURCES
    checked = 0
    for path in PACKAGE.rglob("*.py"):
        tree = ast.parse(path.read_text("utf-8"))
        statements = [statement for f in compiled_functions(tree) for statement in f.body]
        used = {n.id for s in statements for n in ast.walk(s) if isinstance(n, ast.Name)}
        for node in tree.body:
            if isinstance(node, ast.ImportFrom) and node.level:
                names = used & {alias.asname or alias.name for alias in node.names}
                source = path.parents[node.level - 1].joinpath(*(node.module or "").split("."))
                checked += len(names)
                assert not names or Path(f"{source}.py") in compiling.SHARED_SOURCES, (path, names)
    assert checked


QUESTIONS = """
import numpy as np, msxr
from literal import small_histories
h, profile = small_histories(), {"w": 0.3}
cox, exponential = msxr.cox(h, "w"), msxr.cox(h, "w", jumps="exponential")
results = [
    cox.time_in_state(profile, times=[4, 9], discount=0.1, covariance=True),
    cox.predict(profile, times=9, start=[0, 4]),
    exponential.predict({"w": 9.0}, times=4, from_state="well"),
    msxr.lin_ying(h, "w").predict(profile, times=7, from_state="well"),
    msxr.cox(h, "w", variance="robust").predict(profile, times=9),
]
numbers = np.concatenate([x.values.ravel() for result in results for x in result.values()])
"""


@pytest.mark.filterwarnings("ignore::msxr.MsxrWarning")
def test_the_kernels_give_the_same_numbers_as_plain_python(tmp_path):
    paths = os.pathsep.join([str(PACKAGE.parent), str(Path(__file__).parents[1])])
    script = QUESTIONS + "np.save('plain.npy', numbers)"
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1", "PYTHONPATH": paths}
    command = [sys.executable, "-W", "error::RuntimeWarning", "-c", script]
    subprocess.run(command, cwd=tmp_path, env=environment, check=True)
    compiled = {}
    exec(QUESTIONS, compiled)
    np.testing.assert_allclose(np.load(tmp_path / "plain.npy"), compiled["numbers"], atol=1e-11)

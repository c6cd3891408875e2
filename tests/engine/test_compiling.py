"""What the kernels assume of numba, and that they also run without it."""

import ast
import inspect
import os
import pickle
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
from cohorts import fitted, improper_allowed
from literal import encoded, small_histories
from numba.core import cgutils
from numba.core.cpu import CPUTargetOptions
from smooth_models import ask

import msxr
from msxr.engine import compiling, runs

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
        text = path.read_text("utf-8")
        if "compiling import" not in text:
            continue
        tree = ast.parse(text)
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
import pathlib, pickle, numpy as np
from msxr.engine.solver import Solver
numbers = []
for increments, query, jackknife, profile in pickle.loads(pathlib.Path(PATH).read_bytes()):
    value, variance, _ = Solver(increments, query, jackknife).moments([profile])
    numbers += [*value.ravel(), *variance.ravel()]
"""


def test_the_kernels_give_the_same_numbers_as_plain_python(tmp_path):
    h, cases = small_histories(), []
    for fit, w, quantity, options in [
        (msxr.cox(h, "w"), 0.3, "time_in_state", {"discount": 0.1, "errors": "covariance"}),
        (msxr.cox(h, "w", variance="robust"), 0.3, "probability", {}),
        (msxr.cox(h, "w", jumps="exponential"), 9.0, "probability", {}),
        (msxr.lin_ying(h, "w"), 0.3, "probability", {"starts": [0, 4]}),
    ]:
        model = fit._fitted
        query = ask(model.increments, quantity, 4 if w > 1 else 7, **options)
        cases.append((model.increments, query, model.jackknife, encoded(fit, {"w": w})))
    (tmp_path / "cases").write_bytes(pickle.dumps(cases))
    script = f"PATH = {str(tmp_path / 'cases')!r}" + QUESTIONS
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1", "PYTHONPATH": str(PACKAGE.parent)}
    command = [
        sys.executable,
        "-W",
        "error::RuntimeWarning",
        "-c",
        script + "np.save('out', numbers)",
    ]
    subprocess.run(command, cwd=tmp_path, env=environment, check=True)
    compiled = {}
    exec(script, compiled)
    np.testing.assert_allclose(np.load(tmp_path / "out.npy"), compiled["numbers"], atol=1e-11)


def test_a_kernel_that_returns_at_every_stop_goes_on_where_it_was(monkeypatch):
    """It returns now and then so that Python can attend to Ctrl-C."""
    fit, profiles = fitted("lin_ying", "recovery"), msxr.grid(x=[0, 1], w=np.linspace(0, 1, 20))
    with improper_allowed():
        at_once = fit.predict(profiles, times=[3, 9, 20]).compute()
        monkeypatch.setattr(runs, "_CELLS_PER_CALL", 1)
        assert fit.predict(profiles, times=[3, 9, 20]).compute().identical(at_once)

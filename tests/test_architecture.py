"""Imports run one way, and little is exported."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

import msxr

ROOT = Path(msxr.__file__).parent
MAY_IMPORT = {
    "engine": set(),
    "results": {"engine"},
    "histories": set(),
    "datasets": {"histories"},
    "models": {"engine", "results", "histories"},
    "storage": {"engine", "results", "histories", "models"},
}
# Two public methods are conveniences that hand an object to the layer above.
UPWARD = {("models", "storage.model_file"), ("histories", "results.plots.diagram")}


def imports(path):
    """Each module that a file imports, with whether it does so on being imported itself."""
    tree = ast.parse(path.read_text(encoding="utf-8"))
    package = ("msxr", *path.relative_to(ROOT).parts[:-1])
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from ((alias.name, node in tree.body) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = package[: len(package) + 1 - node.level] if node.level else ()
            for name in [node.module] if node.module else [alias.name for alias in node.names]:
                yield ".".join([*base, name]), node in tree.body


@pytest.mark.parametrize("layer", MAY_IMPORT)
def test_imports_run_one_way(layer):
    found = [(path, *item) for path in (ROOT / layer).rglob("*.py") for item in imports(path)]
    assert found
    for path, module, at_top in found:
        library, _, inside = module.partition(".")
        if layer == "engine":
            assert library not in ("xarray", "pandas", "dask"), path
        if library == "msxr" and not inside.startswith("_"):
            allowed = inside.split(".")[0] in {layer, *MAY_IMPORT[layer]}
            assert allowed or (not at_top and (layer, inside) in UPWARD), (path, module)


def test_every_exported_name_exists():
    assert all(getattr(msxr, name) is not None for name in msxr.__all__)


def test_importing_msxr_loads_nothing_heavy():
    code = (
        "import sys, xarray; before = set(sys.modules); import msxr; "
        "print(*{name.partition('.')[0] for name in set(sys.modules) - before})"
    )
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    assert "msxr" in loaded.stdout
    assert not {"numba", "scipy", "dask", "formulaic", "matplotlib"} & set(loaded.stdout.split())

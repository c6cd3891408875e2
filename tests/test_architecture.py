"""Imports run one way, private attributes stay at home, and the public interface is typed."""

import ast
import inspect
import re
import subprocess
import sys
import typing
from graphlib import TopologicalSorter
from pathlib import Path

import pytest
import xarray as xr

import msxr

ROOT = Path(msxr.__file__).parent
# Lowest first. A package imports only itself, the helpers msxr/_*.py, and those on earlier lines.
LAYERS = [
    {"tables", "engine"},
    {"results"},
    {"plots"},
    {"histories"},
    {"datasets", "design"},
    {"estimators"},
    {"predict"},
    {"io"},
    {"fits", "accessor"},
    {"typing"},
]
OF_NAMED_TUPLES = {"_replace", "_fields", "_asdict"}  # which are public despite their names
FRONT_DOORS = {"msxr", "msxr.__main__", "msxr.conftest"}


def module_name(path):
    return ".".join(("msxr", *path.relative_to(ROOT).with_suffix("").parts)).removesuffix(
        ".__init__"
    )


PATHS = {module_name(path): path for path in sorted(ROOT.rglob("*.py"))}
TREES = {name: ast.parse(path.read_text(encoding="utf-8")) for name, path in PATHS.items()}


def imports(module):
    """Every module that one imports, inside functions and for type checking too."""
    package = ("msxr", *PATHS[module].relative_to(ROOT).parts[:-1])
    for node in ast.walk(TREES[module]):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = package[: len(package) + 1 - node.level] if node.level else ()
            source = ".".join([*base, *filter(None, [node.module])])
            for alias in node.names:
                yield f"{source}.{alias.name}" if f"{source}.{alias.name}" in PATHS else source


IMPORTS = {module: set(imports(module)) for module in PATHS}


def package_of(module):
    """A helper such as msxr._times belongs to "_", and msxr itself to "msxr"."""
    name = module.removeprefix("msxr.").partition(".")[0]
    return "_" if name.startswith("_") else name


def allowed_for(package):
    if package == "cli":  # which uses the library as any program would
        return {"_", "cli", "msxr", "typing"}
    if package == "_":
        return {"_"}
    level = next(level for level, packages in enumerate(LAYERS) if package in packages)
    return {"_", package}.union(*LAYERS[:level])


def test_imports_run_one_way():
    upward = [
        (module, target)
        for module in PATHS.keys() - FRONT_DOORS
        for target in IMPORTS[module] & PATHS.keys()
        if package_of(target) not in allowed_for(package_of(module))
    ]
    assert sorted(upward) == []


def test_no_files_form_a_circle():
    graph = {module: targets & PATHS.keys() for module, targets in IMPORTS.items()}
    assert graph["msxr.fits.cox"] >= {"msxr.fits.multi_state"}
    TopologicalSorter(graph).prepare()  # names the circle, if there is one


def test_the_engine_knows_no_labels():
    for module in (module for module in PATHS if package_of(module) == "engine"):
        libraries = {target.partition(".")[0] for target in IMPORTS[module]}
        assert not libraries & {"xarray", "pandas", "dask"}, module


def private_attributes(tree, *, of_self):
    for node in ast.walk(tree):
        if not isinstance(node, ast.Attribute) or not re.match("_[^_]", node.attr):
            continue
        if of_self == (isinstance(node.value, ast.Name) and node.value.id in ("self", "cls")):
            yield node.attr


def test_a_private_attribute_is_used_only_in_its_own_package():
    homes = {}
    for module, tree in TREES.items():
        for name in private_attributes(tree, of_self=True):
            homes.setdefault(name, set()).add(package_of(module))
    assert "fits" in homes["_fitted"]
    strays = [
        (module, name)
        for module, tree in TREES.items()
        for name in private_attributes(tree, of_self=False)
        if name in homes.keys() - OF_NAMED_TUPLES and package_of(module) not in homes[name]
    ]
    assert sorted(set(strays)) == []


def test_no_two_classes_share_a_name():
    homes = {}
    for module, tree in TREES.items():
        for node in tree.body:
            if isinstance(node, ast.ClassDef):
                homes.setdefault(node.name.lstrip("_"), []).append(module)
    assert {name: modules for name, modules in homes.items() if len(modules) > 1} == {}


def public_functions():
    members = {name: getattr(msxr, name) for name in msxr.__all__}
    members["Dataset.msxr"] = xr.Dataset.msxr
    members |= {f"datasets.{name}": getattr(msxr.datasets, name) for name in msxr.datasets.__all__}
    for name, member in members.items():
        if inspect.isfunction(member):
            yield name, member
        elif inspect.isclass(member):
            for method, function in inspect.getmembers(member, inspect.isroutine):
                if not method.startswith("_") and not issubclass(member, Warning):
                    yield f"{name}.{method}", function


def annotations(function):
    from ipywidgets import VBox
    from matplotlib.axes import Axes
    from numpy.typing import NDArray

    return typing.get_type_hints(function, localns={"Axes": Axes, "NDArray": NDArray, "VBox": VBox})


def test_public_parameters_have_real_types():
    vague = [
        f"{name}({parameter})"
        for name, function in public_functions()
        for parameter in inspect.signature(function).parameters.keys() - {"self"}
        if typing.Any in ((hint := annotations(function).get(parameter, typing.Any)), *_union(hint))
    ]
    assert sorted(vague) == []


def _union(hint):
    is_union = typing.get_origin(hint) in (typing.Union, type(int | str))
    return typing.get_args(hint) if is_union else ()


def test_every_class_that_a_call_returns_is_exported():
    exported = [getattr(msxr, name) for name in msxr.__all__]
    for name, function in public_functions():
        hint = annotations(function)["return"]
        for returned in _union(hint) or [hint]:
            if getattr(returned, "__module__", "").startswith("msxr"):
                assert returned in exported, name


def test_a_type_checker_sees_what_is_imported_lazily():
    checked = {
        (alias.name, node.module)
        for node in ast.walk(TREES["msxr"])
        if isinstance(node, ast.ImportFrom)
        for alias in node.names
    }
    assert set(msxr._HOMES.items()) <= checked
    assert set(msxr._HOMES) <= set(msxr.__all__)


@pytest.mark.parametrize("module", [msxr, msxr.typing, msxr.datasets], ids=lambda m: m.__name__)
def test_every_exported_name_exists(module):
    assert all(getattr(module, name) is not None for name in module.__all__)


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


def test_older_names_of_options_still_work():
    h = msxr.Histories.from_survival({"t": [1, 2, 3, 4], "status": [1, 1, 1, 0]})
    waits = [msxr.waiting_time(h, draws=0, **{name: "alive"}) for name in ("from_state", "state")]
    assert repr(waits[0]) == repr(waits[1])
    for name in ("bins", "groups"):
        assert msxr.aalen_johansen(h).calibration(h, times=2, **{name: 3}).sizes["risk_group"] == 3
    with pytest.raises(TypeError, match="Give only from_state="):
        msxr.waiting_time(h, from_state="alive", state="event")

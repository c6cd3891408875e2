"""The manual's code and the examples run. The site's build runs the notebooks."""

import inspect
import json
import os
import re
import runpy
import subprocess
import sys
from pathlib import Path
from typing import NoReturn

import pytest

import msxr
from msxr.accessor import Accessor

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
NOTEBOOKS = sorted(ROOT.glob("examples/notebooks/*.ipynb"))
# The arguments that make each example quick.
EXAMPLES = {
    "quickstart": [],
    "bone_marrow": [],
    "epidemic": [],
    "lifetime_qalys": [],
    "relative_mortality": [],
    "five_models": ["."],
    "heart_transplant": ["."],
    "waiting_time_study": ["2"],
}


@pytest.fixture(autouse=True)
def _empty_folder(tmp_path, monkeypatch):
    import matplotlib.pyplot as plt

    plt.switch_backend("agg")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    yield
    plt.close("all")


def markdown(page):
    text = page.read_text(encoding="utf-8")
    if page.suffix == ".md":
        return text
    cells = json.loads(text)["cells"]
    return "\n".join("".join(cell["source"]) for cell in cells if cell["cell_type"] == "markdown")


def blocks(page):
    """The language and code of each block, with the output that the page shows after it."""
    # The README's shell commands install and test msxr, which is what runs this.
    languages = "python" if page.name == "README.md" else "python|sh"
    pattern = rf"^```({languages})\n(.*?)^```(?:\n\n```text\n(.*?)^```)?"
    return re.findall(pattern, markdown(page), re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p)], ids=lambda page: page.name)
def test_code_blocks_run_and_print_what_is_shown(page, capfd):
    namespace = {"__name__": "__main__"}
    for language, code, shown in blocks(page):
        if language == "python":
            exec(compile(code, page.name, "exec"), namespace)
        else:
            subprocess.run(["bash", "-e", "-c", code], check=True)
        printed = capfd.readouterr().out
        if shown:
            # pandas 2 prints missing text as None, and pandas 3 as NaN.
            assert printed.replace("None", "NaN").split() == shown.replace("None", "NaN").split()


@pytest.mark.parametrize("page", PAGES + NOTEBOOKS, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`.*?`", "", markdown(page), flags=re.DOTALL)
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", prose):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", markdown(linked), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_the_front_page_lists_every_page():
    front = ROOT / "docs" / "index.md"
    rows = re.findall(r"^\| \[.+?\]\((.+?)\)", markdown(front), re.MULTILINE)
    listed = {(front.parent / target).resolve() for target in rows}
    assert listed == {page.resolve() for page in PAGES[1:] + NOTEBOOKS if page != front}


def test_the_reference_lists_every_public_name():
    listed = re.findall(r"`msxr\.(\w+)`", markdown(ROOT / "docs" / "reference.md"))
    assert set(listed) == set(msxr.__all__) - {"__version__"}


def public_functions():
    """Every public function and method, but for the methods that only refuse."""
    members = [getattr(msxr, name) for name in msxr.__all__]
    members += [getattr(msxr.datasets, name) for name in msxr.datasets.__all__]
    for owner in [Accessor, *filter(inspect.isclass, members)]:
        members += [getattr(owner, name) for name in dir(owner) if not name.startswith("_")]
    functions = [each for each in members if inspect.isfunction(each) or inspect.ismethod(each)]
    return [each for each in functions if each.__annotations__["return"] is not NoReturn]


def test_every_public_function_and_method_has_an_example():
    lacking = {
        function.__qualname__
        for function in public_functions()
        if ">>>" not in (inspect.getdoc(function) or "")
    }
    assert sorted(lacking) == []


@pytest.mark.parametrize("name", EXAMPLES)
def test_examples_run(name, monkeypatch, capsys):
    script = str(ROOT / "examples" / f"{name}.py")
    monkeypatch.setattr(sys, "argv", [script, *EXAMPLES[name]])
    runpy.run_path(script, run_name="__main__")
    assert re.search(r"\d\.\d", capsys.readouterr().out)

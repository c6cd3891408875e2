"""The manual's Sphinx configuration. Build it with: sphinx-build -W docs docs/_build"""

import ast
import inspect
import re
import shutil
import textwrap
from pathlib import Path

from docutils import nodes

import msxr

HERE = Path(__file__).parent

project, release = "msxr", msxr.__version__
html_title, html_theme = f"msxr {release}", "furo"
html_show_copyright = html_show_sphinx = False
extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
]
exclude_patterns = ["_build", "jupyter_execute"]
myst_heading_anchors = 3

autodoc_member_order = "groupwise"
napoleon_google_docstring = False
napoleon_use_rtype = False
napoleon_use_ivar = True
default_role = "literal"

# These pages are plain Markdown, and the site runs their code to show its output.
EXECUTED = {"tutorial", "plots"}
nb_execution_mode = "force"
nb_execution_in_temp = True
nb_execution_timeout = 600
nb_execution_raise_on_error = True
nb_output_stderr = "error"

# Each of these manuals has a page for each class, so linking to it needs no network.
XARRAY = "https://docs.xarray.dev/en/stable/generated/xarray.{}.html"
PANDAS = "https://pandas.pydata.org/docs/reference/api/pandas.{}.html"
CLASS_PAGES = {
    "Dataset": XARRAY,
    "DataArray": XARRAY,
    "DataFrame": PANDAS,
    "Series": PANDAS,
    "Axes": "https://matplotlib.org/stable/api/_as_gen/matplotlib.axes.{}.html",
}


def copy_notebooks(_app):
    shutil.copytree(HERE.parent / "examples" / "notebooks", HERE / "notebooks", dirs_exist_ok=True)


def run_python_blocks(_app, page, source):
    if page in EXECUTED:
        header = "---\nfile_format: mystnb\nkernelspec:\n  name: python3\n---\n"
        source[0] = header + source[0].replace("```python\n", "```{code-cell}\n")


def written_signature(_app, what, _name, member, _options, _signature, _returned):
    """The signature as its source has it, since Python expands every alias into a long union."""
    if what == "class":  # msxr's functions make these, and users never call them
        return ("", None) if member is not msxr.set_options else None
    if not inspect.isroutine(member):
        return None
    definition = ast.parse(textwrap.dedent(inspect.getsource(member))).body[0]
    arguments = definition.args
    arguments.args = [each for each in arguments.args if each.arg not in ("self", "cls")]
    return f"({ast.unparse(arguments)})", ast.unparse(definition.returns).strip("'")


def link_type(app, environment, node, text):
    """Link the classes of other libraries to their manuals, and aliases to msxr.typing."""
    name = node["reftarget"].rpartition(".")[2]
    if name in CLASS_PAGES:
        return nodes.reference("", "", text, internal=False, refuri=CLASS_PAGES[name].format(name))
    if name in msxr.typing.__all__ or name in msxr.__all__:
        target = f"msxr.typing.{name}" if name in msxr.typing.__all__ else f"msxr.{name}"
        domain, page = environment.get_domain("py"), node.get("refdoc", environment.docname)
        return domain.resolve_xref(environment, page, app.builder, "obj", target, node, text)
    return None


def write_reference(_app):
    """A page for each public function and class, and one for the types."""
    folder = HERE / "reference"
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()

    def write(title, body):
        (folder / f"{title}.rst").write_text(f"{title}\n{'=' * len(title)}\n\n{body}\n", "utf-8")

    members = "\n   :members:\n   :inherited-members: BaseException"
    for name in msxr.__all__:
        member = getattr(msxr, name)
        if inspect.isfunction(member):
            write(f"msxr.{name}", f".. autofunction:: msxr.{name}")
        elif inspect.isclass(member):
            extends = member is not msxr.Fit and issubclass(member, msxr.Fit)
            note = "It also has every method of :class:`msxr.Fit`.\n\n" if extends else ""
            listed = "\n   :members:" if extends else members
            write(f"msxr.{name}", f"{note}.. autoclass:: msxr.{name}{listed}")
    write("msxr.datasets", ".. automodule:: msxr.datasets\n   :members:")
    write("Dataset.msxr", f".. autoclass:: msxr.accessor.Accessor{members}")
    aliases = [
        f".. py:data:: msxr.typing.{name}\n\n   ``{spelt_out(getattr(msxr.typing, name))}``\n"
        for name in msxr.typing.__all__
    ]
    write("msxr.typing", "\n".join([f"{msxr.typing.__doc__}\n", *aliases]))


def spelt_out(alias):
    return re.sub(r"\b(?:[a-z_]\w*\.)+(?=\w)", "", str(alias))


def setup(app):
    app.connect("builder-inited", copy_notebooks)
    app.connect("builder-inited", write_reference)
    app.connect("source-read", run_python_blocks)
    app.connect("autodoc-process-signature", written_signature)
    app.connect("missing-reference", link_type)

"""Turn Markdown that reads well in the repository, and the notebooks, into the site's pages."""

import os
import re
import shutil
from pathlib import Path

from docutils import nodes
from sphinx.util import logging

# The site runs the code of these pages, as it does the notebooks', to show its output.
EXECUTED = {
    "tutorial",
    "models",
    "survival",
    "parametric",
    "semi-markov",
    "panel",
    "checking",
    "plots",
}
# A block of code, with any output that the Markdown shows. The site has the real output instead.
CODE_BLOCK = re.compile(r"```python\n(.*?)```(?:\n\n```text\n.*?```)?", re.DOTALL)
NOTEBOOK_HEADER = """---
file_format: mystnb
kernelspec: {name: python3}
language_info: {name: python, pygments_lexer: python}
---
"""


def prepare_notebooks(app):
    copies = app.srcdir / "notebooks"
    shutil.rmtree(copies, ignore_errors=True)
    shutil.copytree(
        app.srcdir.parent / "examples" / "notebooks", copies, ignore=shutil.ignore_patterns(".*")
    )
    os.environ["PYTHONSTARTUP"] = str(Path(__file__).with_name("kernel_startup.py"))


def adapt_page(_app, page, source):
    text = source[0].replace("](../examples/notebooks/", "](notebooks/")
    if page.startswith("notebooks/"):
        text = text.replace("](../../docs/", "](../")
    elif page in EXECUTED:
        text = NOTEBOOK_HEADER + CODE_BLOCK.sub(code_cell, text)
    elif page == "index":
        text += sidebar(text)
    elif page == "reference":
        text += toctree(["reference/*"], ":glob:")
    source[0] = text


def code_cell(block):
    code = block[1]
    options = ":tags: [remove-output]\n" if ".explore(" in code else ""
    return f"```{{code-cell}}\n{options}{code}```"


def sidebar(index):
    """Each section of the front page is a part of the sidebar, with the pages in its table."""
    parts = []
    for section in index.split("\n## ")[1:]:
        caption = section.splitlines()[0]
        pages = re.findall(r"^\| \[(.+?)\]\((.+?)\.(?:md|ipynb)\)", section, re.MULTILINE)
        parts.append(toctree([f"{name} <{page}>" for name, page in pages], f":caption: {caption}"))
    return "".join(parts)


def toctree(entries, option):
    return "\n".join(["\n```{toctree}", ":hidden:", option, *entries, "```\n"])


def require_figure(app, doctree):
    page = app.env.docname
    executed = page in EXECUTED or page.startswith("notebooks/")
    plots = executed and app.config.nb_execution_mode != "off" and ".plot" in doctree.astext()
    if plots and not any(doctree.findall(nodes.image)):
        logging.getLogger(__name__).warning("Its code drew no figure.", location=page)


def setup(app):
    app.connect("builder-inited", prepare_notebooks)
    app.connect("source-read", adapt_page)
    app.connect("doctree-read", require_figure)

"""The manual's Sphinx configuration. Build it with: sphinx-build -W docs docs/_build"""

import sys
from pathlib import Path

import msxr

sys.path.insert(0, str(Path(__file__).parent / "_ext"))

project, release = "msxr", msxr.__version__
html_title, html_theme = f"msxr {release}", "furo"
html_show_copyright = html_show_sphinx = html_copy_source = False
html_static_path, html_css_files = ["_static"], ["outputs.css"]
extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "site_pages",
    "site_reference",
    "site_links",
]
exclude_patterns = ["_build", "jupyter_execute"]
myst_heading_anchors = 3
smartquotes_action = "D"  # Quotes stay straight, since they often enclose a value to type.

autodoc_member_order = "alphabetical"
autodoc_typehints = "none"  # site_reference takes the types from the source.
maximum_signature_line_length = 88
toc_object_entries_show_parents = "hide"
napoleon_google_docstring = False
napoleon_use_rtype = False
napoleon_use_ivar = True
default_role = "literal"

# The build is the notebooks' test: an error or a warning in any cell fails it.
nb_execution_mode = "force"
nb_execution_in_temp = True
nb_execution_timeout = 600
nb_execution_raise_on_error = True
nb_output_stderr = "error"
nb_ipywidgets_js = {}  # Sliders need a running kernel, so the site loads no scripts for them.

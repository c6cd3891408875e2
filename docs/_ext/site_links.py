"""Link types in signatures, and calls in the text, to the reference and to other manuals."""

import re

from docutils import nodes
from sphinx import addnodes
from sphinx.util.nodes import make_refnode

# Each of these manuals has a page for each name, so linking to it needs no network.
XARRAY = "https://docs.xarray.dev/en/stable/generated/xarray.{}.html"
PANDAS = "https://pandas.pydata.org/docs/reference/api/pandas.{}.html"
CLASS_PAGES = {
    "Dataset": XARRAY,
    "DataArray": XARRAY,
    "DataFrame": PANDAS,
    "Series": PANDAS,
    "Axes": "https://matplotlib.org/stable/api/_as_gen/matplotlib.axes.{}.html",
}
# What the manual's usual variables are.
OWNERS = {
    "msxr": "msxr",
    "fit": "msxr.Fit",
    "h": "msxr.Histories",
    "histories": "msxr.Histories",
    "km": "msxr.KaplanMeier",
    "panel": "msxr.Panel",
    "ds.msxr": "msxr.accessor.Accessor",
    ".msxr": "msxr.accessor.Accessor",
}


def link_type(app, _environment, node, text):
    if node.get("refdomain") != "py":
        return None
    name = node["reftarget"].rpartition(".")[2]
    if name in CLASS_PAGES:
        return nodes.reference("", "", text, refuri=CLASS_PAGES[name].format(name))
    page = node.get("refdoc", app.env.docname)
    return link_to_first(app, page, [f"msxr.typing.{name}", f"msxr.{name}"], text)


def link_calls(app, doctree, page):
    for literal in list(doctree.findall(nodes.literal)):
        if not isinstance(literal.parent, nodes.reference | nodes.title | addnodes.desc_signature):
            link = link_call(app, page, literal)
            if link is not None:
                literal.replace_self(link)


def link_call(app, page, literal):
    """A link for text such as ``msxr.cox(h)``, ``fit.predict`` or ``xarray.concat``, or None."""
    call = re.fullmatch(r"(?:([\w.]+)\.)?(\w+)(?:\(.*)?", literal.astext(), re.DOTALL)
    if call is None:
        return None
    owner, name = call.groups()
    if owner == "xarray":
        return nodes.reference("", "", literal.deepcopy(), refuri=XARRAY.format(name))
    if owner is None:
        # Without an owner, a name may as well be a variable, an option or a function in R.
        return None

    targets = [f"{OWNERS.get(owner, owner)}.{name}", f"msxr.{owner}.{name}"]
    if owner == "fit":  # Some methods belong to one family of fits.
        objects = app.env.domains["py"].objects
        methods = [known for known in objects if known.endswith(f"Fit.{name}")]
        targets += [f"msxr.CoxFit.{name}", *methods]
    return link_to_first(app, page, targets, literal.deepcopy())


def link_to_first(app, page, targets, text):
    objects = app.env.domains["py"].objects
    for target in targets:
        if target in objects:
            entry = objects[target]
            return make_refnode(app.builder, page, entry.docname, entry.node_id, text, target)
    return None


def setup(app):
    app.connect("missing-reference", link_type)
    app.connect("doctree-resolved", link_calls)

"""Write api.md from the docstrings: python docs/make_api.py"""

import inspect
import re
from pathlib import Path

import msxr
from msxr.accessor import Accessor
from msxr.fits.multi_state import Fit

HEAD = """# API reference

Written from the docstrings by `python docs/make_api.py`. Only what is listed here is public; the
modules inside `msxr` are private, apart from `msxr.datasets`.
"""


def returned_by(function):
    return inspect.get_annotations(function, eval_str=True)["return"]


def owners():
    """Each title, with the class whose methods stand under it and the name of an instance."""
    yield "Histories", msxr.Histories, "histories"
    yield "Every multi-state fit", Fit, "fit"
    yield "Aalen-Johansen fits", returned_by(msxr.aalen_johansen), "fit"
    yield "Cox fits", returned_by(msxr.cox), "fit"
    yield "Additive fits", returned_by(msxr.aalen), "fit"
    yield "Kaplan-Meier fits", returned_by(msxr.kaplan_meier), "km"
    yield "Nelson-Aalen fits", returned_by(msxr.nelson_aalen), "na"
    yield "Waiting-time fits", returned_by(msxr.waiting_time), "wt"
    yield "The accessor", Accessor, "ds.msxr"


def markdown(docstring):
    """NumPy's sections as bold lines, with their parameters as lists."""
    text = re.sub(r":(meth|func|class):", "", docstring or "").replace("``", "`")
    first, *rest = re.split(r"^(\w[\w ]*)\n-{3,}\n", text, flags=re.MULTILINE)
    parts = [first.strip()]
    for title, body in zip(rest[::2], rest[1::2], strict=True):
        if title == "Examples":
            body = f"```pycon\n{body.strip()}\n```"
        elif title in ("Parameters", "Returns", "Attributes", "Raises"):
            body = re.sub(r"^(?!\s)(.+?)(?: : .*)?$", r"- `\1`", body, flags=re.MULTILINE)
            body = re.sub(r"^(- `.*`)\n    ", r"\1: ", body, flags=re.MULTILINE)
            body = re.sub(r"^    ", "  ", body, flags=re.MULTILINE)
        parts += [f"**{title}**", body.strip()]
    return "\n\n".join(parts)


def entry(name, member):
    if isinstance(member, property) or inspect.isclass(member):
        return f"### `{name}`\n\n{markdown(inspect.getdoc(member))}\n"
    signature = inspect.signature(member)
    kept = [
        p.replace(annotation=p.empty) for p in signature.parameters.values() if p.name != "self"
    ]
    call = f"{name}{inspect.Signature(kept)}"
    return f"### `{name}`\n\n`{call}`\n\n{markdown(inspect.getdoc(member))}\n"


def reference():
    parts = [HEAD, "## Functions\n"]
    for name in msxr.__all__:
        member = getattr(msxr, name)
        if inspect.isfunction(member) or member is msxr.MsxrWarning:
            parts.append(entry(f"msxr.{name}", member))
    parts += [entry(f"msxr.datasets.{n}", getattr(msxr.datasets, n)) for n in msxr.datasets.__all__]
    for title, owner, instance in owners():
        parts.append(f"## {title}\n\n{markdown(inspect.getdoc(owner))}\n")
        for name, member in inspect.getmembers(owner):
            inherited = owner is not Fit and member is getattr(Fit, name, None)
            if not name.startswith("_") and not inherited:
                prefix = f"msxr.{owner.__name__}" if inspect.ismethod(member) else instance
                parts.append(entry(f"{prefix}.{name}", member))
    return "\n".join(parts)


if __name__ == "__main__":
    Path(__file__).with_name("api.md").write_text(reference(), encoding="utf-8")

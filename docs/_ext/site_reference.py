"""Write the reference: a page for each public function and class, from its docstring."""

import ast
import inspect
import re
import textwrap
from importlib import import_module

import msxr


def write_reference(app):
    folder = app.srcdir / "reference"
    folder.mkdir(exist_ok=True)
    # The kind keeps msxr.grid and msxr.Grid apart on a disk that ignores letter case.
    pages = {
        folder / f"{kind}-{title}.rst": f"{title}\n{'=' * len(title)}\n\n{body}\n"
        for kind, title, body in reference_pages()
    }
    for stale in set(folder.iterdir()) - set(pages):
        stale.unlink()
    for path, text in pages.items():
        # Sphinx reads a page again if it was written again.
        if not path.exists() or path.read_text("utf-8") != text:
            path.write_text(text, "utf-8")


def reference_pages():
    for name in msxr.__all__:
        member = getattr(msxr, name)
        if inspect.isfunction(member):
            yield "function", f"msxr.{name}", f".. autofunction:: msxr.{name}"
        elif inspect.isclass(member) and msxr.Fit in member.__mro__[1:]:
            note = "It also has the methods of :class:`msxr.Fit`, such as ``fit.predict``.\n\n"
            yield "class", f"msxr.{name}", note + autoclass(f"msxr.{name}", without=msxr.Fit)
        elif inspect.isclass(member):
            yield "class", f"msxr.{name}", autoclass(f"msxr.{name}", without=Exception)
    yield "class", "Dataset.msxr", autoclass("msxr.accessor.Accessor", without=object)
    yield "module", "msxr.datasets", ".. automodule:: msxr.datasets\n   :members:"
    yield "module", "msxr.typing", "\n\n".join([".. automodule:: msxr.typing", *alias_entries()])


def autoclass(name, *, without):
    """A class with the members that it inherits, but for those that `without` has."""
    bases = ", ".join(base.__name__ for base in without.__mro__)
    return f".. autoclass:: {name}\n   :members:\n   :inherited-members: {bases}"


def alias_entries():
    """Each alias of msxr.typing as its source defines it, in terms of the other aliases."""
    definitions = {}
    for statement in statements(msxr.typing):
        if isinstance(statement, ast.ImportFrom):
            written = assignments(import_module("." * statement.level + statement.module, "msxr"))
            definitions |= {each.name: spelt_out(each.name, written) for each in statement.names}
    for name in msxr.typing.__all__:
        yield f".. py:type:: {name}\n   :canonical: {definitions[name]}"


def spelt_out(alias, written):
    """The private aliases in a definition have no entry, so their own definitions stand in."""

    def replacement(word):
        private = word[0] in written and word[0] not in msxr.typing.__all__
        return spelt_out(word[0], written) if private else word[0]

    return re.sub(r"\w+", replacement, ast.unparse(unquoted(written[alias])))


def assignments(module):
    values = {}
    for statement in statements(module):
        if isinstance(statement, ast.AnnAssign):
            values[ast.unparse(statement.target)] = statement.value
        elif isinstance(statement, ast.Assign):
            values[ast.unparse(statement.targets[0])] = statement.value
    return values


def statements(module):
    return ast.parse(inspect.getsource(module)).body


def written_signature(_app, what, _name, member, _options, signature, _returned):
    """The signature as its source has it, since Python expands every alias into a long union."""
    if member is msxr.set_options:
        return source_signature(member.__init__)[0], None
    if what == "class" and signature is not None:
        return "", None  # msxr's functions make these, and users never call them.
    return source_signature(member) if inspect.isroutine(member) else None


def source_signature(function):
    definition = ast.parse(textwrap.dedent(inspect.getsource(function))).body[0]
    arguments = definition.args
    for positional in (arguments.posonlyargs, arguments.args):
        positional[:] = [each for each in positional if each.arg not in ("self", "cls")]
    for node in ast.walk(arguments):
        if isinstance(node, ast.arg):
            node.annotation = unquoted(node.annotation)
    return f"({ast.unparse(arguments)})", ast.unparse(unquoted(definition.returns))


def unquoted(annotation):
    if isinstance(annotation, ast.Constant) and isinstance(annotation.value, str):
        return ast.parse(annotation.value, mode="eval").body
    return annotation


def keep_first_line(_app, what, _name, _member, _options, lines):
    """Napoleon takes whatever precedes a colon in a property's first line for its type."""
    if what == "property":
        lines[:0] = ["..", ""]  # An empty comment.


def setup(app):
    app.connect("autodoc-process-docstring", keep_first_line, priority=400)
    app.connect("builder-inited", write_reference)
    app.connect("autodoc-process-signature", written_signature)

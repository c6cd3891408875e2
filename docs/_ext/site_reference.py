"""Write the reference: a page for each public function and class, from its docstring."""

import ast
import inspect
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
            yield "class", f"msxr.{name}", note + autoclass(f"msxr.{name}", up_to="Fit")
        elif inspect.isclass(member):
            yield "class", f"msxr.{name}", autoclass(f"msxr.{name}", up_to="BaseException")
    yield "class", "Dataset.msxr", autoclass("msxr.accessor.Accessor", up_to="object")
    yield "module", "msxr.datasets", ".. automodule:: msxr.datasets\n   :members:"
    yield "module", "msxr.typing", "\n\n".join([".. automodule:: msxr.typing", *alias_entries()])


def autoclass(name, *, up_to):
    """A class with the members that it inherits, but for those of `up_to` and its bases."""
    return f".. autoclass:: {name}\n   :members:\n   :inherited-members: {up_to}"


def alias_entries():
    """Each alias of msxr.typing as its source defines it, in terms of the other aliases."""
    definitions = {}
    for statement in statements(msxr.typing):
        if isinstance(statement, ast.ImportFrom):
            written = assignments(import_module("." * statement.level + statement.module, "msxr"))
            definitions |= {each.name: written[each.name] for each in statement.names}
    for name in msxr.typing.__all__:
        yield f".. py:type:: {name}\n   :canonical: {ast.unparse(unquoted(definitions[name]))}"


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


def setup(app):
    app.connect("builder-inited", write_reference)
    app.connect("autodoc-process-signature", written_signature)

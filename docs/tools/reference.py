"""A Sphinx extension that makes the reference from the public names and their docstrings.

Docstrings are written for help(): prose, with aligned lists and indented examples.
"""

import importlib
import inspect
import re
import textwrap

from docutils import nodes
from docutils.statemachine import StringList
from sphinx.util import logging
from sphinx.util.docutils import SphinxDirective

PACKAGES = ("pyNN_ifmem", "pyNN_ifmem.analysis", "pyNN_ifmem.training")
WITH_INHERITED = ("Population", "Projection", "Assembly")
shown = set()


def public_names(package):
    module = importlib.import_module(package)
    return {n: x for n in module.__all__ if not inspect.ismodule(x := getattr(module, n))}


def source_of(package, parts):
    for name, value in public_names(package).items():
        home = f"{value.__module__}.{name}"
        if (package, name) not in shown and (not parts or any(part in home for part in parts)):
            shown.add((package, name))
            if not inspect.isclass(value):
                yield f".. autofunction:: {package}.{name}"
                continue
            yield f".. autoclass:: {package}.{name}"
            if value.__module__.startswith("pyNN_ifmem") and "standardmodels" not in home:
                yield "   :members:"
            elif name in ("PlasticityRule", "SpikePairRule", "DCSource"):  # for all their kind
                own = ["on_pre", "on_post", "weight_change", "inject_into", "record", "get_data"]
                yield "   :members: " + ", ".join(n for n in own if hasattr(value, n))
            if name in WITH_INHERITED:
                yield "   :inherited-members:"
        yield ""


class Public(SphinxDirective):
    """`public:: package part ...` shows the names not yet shown whose path has one of the parts."""

    required_arguments, optional_arguments = 1, 20

    def run(self):
        lines = list(source_of(self.arguments[0], self.arguments[1:]))
        section = nodes.container()
        self.state.nested_parse(StringList(lines), 0, section)
        return section.children


def as_prose(paragraph):
    pieces = re.split(r"(?::\w+:)?`+([^`]+)`+", " ".join(paragraph.split()))
    escaped = (re.sub(r"([\\*_|`:])", r"\\\1", piece) for piece in pieces[::2])
    code = [f"\\ ``{piece.strip()}``\\ " for piece in pieces[1::2]]
    return "".join(a + b for a, b in zip(escaped, [*code, ""], strict=True))


def convert_docstring(app, what, name, value, options, lines):
    paragraphs = re.split(r"\n\s*\n", "\n".join(lines).strip("\n"))
    lines.clear()
    was_aligned = False
    for paragraph in filter(str.strip, paragraphs):
        is_aligned = bool(re.search(r"(?m)^ |[^.\s] {2,}\S|^>>>|^-{3}", paragraph))
        if is_aligned:
            lines += [".. code-block:: none", ""] * (not was_aligned)
            lines += textwrap.indent(textwrap.dedent(paragraph), "   ").splitlines()
        else:
            lines.append(as_prose(paragraph))
        lines.append("")
        was_aligned = is_aligned


def require_all_shown(app, exception):
    for package in PACKAGES if shown else ():
        for name in public_names(package):
            if (package, name) not in shown:
                logging.getLogger(__name__).warning("The reference lacks %s.%s", package, name)


def setup(app):
    app.add_directive("public", Public)
    app.connect("autodoc-process-docstring", convert_docstring)
    app.connect("env-check-consistency", require_all_shown)

"""A Sphinx extension that makes the reference from the public names and their docstrings.

Docstrings are written for help(): prose, with aligned lists and indented examples.
"""

import importlib
import inspect
import re
import textwrap
from itertools import product

from docutils import nodes
from docutils.statemachine import StringList
from sphinx.util import logging
from sphinx.util.docutils import SphinxDirective

PACKAGES = ("pyNN_ifmem", "pyNN_ifmem.analysis", "pyNN_ifmem.training")
WITH_INHERITED = ("Population", "Projection", "Assembly")
# Members that only the package itself or scikit-learn calls.
INTERNAL = {"code_factors", "turned", "trim", "set_score_request", "bias_owner", "local_size"}
INTERNAL |= {"in_mode", "synapse_factors"}
NOT_IN_PYNN = {"FixedTotalNumberConnector": "Makes `n` connections in all, between random pairs."}
shown = set()


def public_names(package):
    module = importlib.import_module(package)
    return {n: x for n in module.__all__ if not inspect.ismodule(x := getattr(module, n))}


def source_of(package, parts):
    for part, (name, value) in product(parts or [""], public_names(package).items()):
        home = f"{value.__module__}.{name}"
        if (package, name) not in shown and part in home:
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
    """`public:: package part ...` shows the names not yet shown whose path has a part, in order."""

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


def as_fields(paragraph):
    """An aligned list, or PyNN's list of arguments, as a list that can wrap; or None."""
    entries = []
    for line in textwrap.dedent(paragraph.removeprefix("Arguments:\n")).splitlines():
        if found := re.fullmatch(r"(\S.*?):?(?: {2,}(\S.*)|(?<=:))", line):
            entries.append([found[1].strip("`"), found[2] or ""])
        elif entries and line.startswith(" "):
            entries[-1][1] += line
        else:
            return None
    if any("=" in term or not text for term, text in entries):
        return None
    pairs = [(f"``{term}``", f"   {as_prose(text)}") for term, text in entries]
    return [".. container:: arguments", "", *(f"   {line}" for pair in pairs for line in pair)]


def convert_docstring(app, what, name, value, options, lines):
    text = "\n".join(lines).strip("\n") or NOT_IN_PYNN.get(name.rpartition(".")[2], "")
    text = text.replace("*Deprecated*", "Deprecated by PyNN")
    paragraphs = re.split(r"\n\s*\n", text)
    lines.clear()
    was_aligned = False
    for paragraph in filter(str.strip, paragraphs):
        is_aligned = bool(re.search(r"(?m)^ |[^.\s] {2,}\S|^>>>|^-{3}", paragraph))
        if is_aligned and (fields := as_fields(paragraph)):
            lines += fields
            is_aligned = False
        elif is_aligned:
            lines += [".. code-block:: none", ""] * (not was_aligned)
            lines += textwrap.indent(textwrap.dedent(paragraph), "   ").splitlines()
        else:
            lines.append(as_prose(paragraph))
        lines.append("")
        was_aligned = is_aligned


def skip_member(app, what, name, value, skip, options):
    is_deprecated = (inspect.getdoc(value) or "").startswith("*Deprecated*")
    is_internal = name in INTERNAL or getattr(value, "__qualname__", "") == "Calibration.describe"
    return is_deprecated or is_internal or None


def require_all_shown(app, exception):
    for package in PACKAGES if shown else ():
        for name in public_names(package):
            if (package, name) not in shown:
                logging.getLogger(__name__).warning("The reference lacks %s.%s", package, name)


def setup(app):
    app.add_directive("public", Public)
    app.connect("autodoc-process-docstring", convert_docstring)
    app.connect("autodoc-skip-member", skip_member)
    app.connect("env-check-consistency", require_all_shown)

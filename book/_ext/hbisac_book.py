"""Sphinx glue: how the chapters are executed, and how the reference documents its names."""

import inspect
import os
import re
import sys
import tempfile
import uuid
from pathlib import Path
from typing import Any, ClassVar
from unittest.mock import patch

import api_pages
from docutils import nodes
from docutils.parsers.rst.directives import flag
from jupyter_client import AsyncKernelManager
from myst_nb.core.execute.inline import ModifiedNotebookClient
from sphinx import addnodes
from sphinx.application import Sphinx
from sphinx.builders import Builder
from sphinx.config import Config
from sphinx.environment import BuildEnvironment
from sphinx.util.docutils import SphinxDirective
from sphinx_proof.domain import ProofDomain

import hbisac


def prepare_kernels(app: Sphinx) -> None:
    """Set the environment that each chapter's kernel inherits."""
    os.environ["HBISAC_SLIDERS"] = "frames"  # the PDF takes its stills from the same outputs
    os.environ["HBISAC_PROGRESS"] = "0"  # a page must not depend on how long its cells took
    os.environ["HBISAC_CLAIMS"] = "strict"
    # The matrices are small: more BLAS threads only get in each other's way.
    for name in (
        "OMP_NUM_THREADS",
        "OPENBLAS_NUM_THREADS",
        "MKL_NUM_THREADS",
        "VECLIB_MAXIMUM_THREADS",
    ):
        os.environ.setdefault(name, "1")


def local_kernel(client: ModifiedNotebookClient) -> AsyncKernelManager:
    """A kernel on sockets of its own. Two that start at once on TCP can pick the same port."""
    sockets = Path(tempfile.gettempdir(), f"hbisac-{uuid.uuid4().hex[:12]}")
    client.km = AsyncKernelManager(transport="ipc", ip=str(sockets))
    return client.km


def execute_in_parallel(app: Sphinx, config: Config) -> None:
    """Under ``-W --keep-going``, execute several chapters at once and report every failure."""
    if not app.keep_going or sys.platform != "linux":  # Sphinx forks, which is safe only on Linux
        return
    # A worker's exception loses the cell's traceback. A warning shows it, and fails the build too.
    config.nb_execution_raise_on_error = False
    config.nb_execution_show_tb = True
    ModifiedNotebookClient.create_kernel_manager = local_kernel
    # A spare worker uses the time in which a kernel starts.
    app.parallel = min(len(os.sched_getaffinity(0)) + 1, 8)
    # Sphinx deals pages out a dozen at a time, so the last dozen would run alone on one core.
    singly = patch("sphinx.builders.make_chunks", lambda pages, _: [[page] for page in pages])
    Builder._read_parallel = singly(Builder._read_parallel)
    # These two act only after every page is read, but do not declare themselves safe.
    for name in ("sphinx-mathjax-offline", "sphinx_multitoc_numbering"):
        app.extensions[name].parallel_read_safe = True
    # Sphinx demands this method, though sphinx-proof keeps and merges its data elsewhere.
    ProofDomain.merge_domaindata = lambda self, docnames, otherdata: None


def depend_on_package(app: Sphinx, docname: str, source: list[str]) -> None:
    """Execute a page again whenever the package changes."""
    for path in Path(hbisac.__file__).parent.rglob("*.py"):
        app.env.note_dependency(str(path))


def resolve_by_last_name(
    app: Sphinx, env: BuildEnvironment, node: addnodes.pending_xref, text: nodes.Element
) -> nodes.Element | None:
    """Link a docstring's ``Design`` or ``hbisac.model.design.Design`` to ``hbisac.Design``."""
    if node.get("refdomain") != "py":
        return None
    domain = env.get_domain("py")
    parts = node["reftarget"].split(".")
    if parts[0] == "hbisac":
        parts = parts[-1:]
    matches = [name for name in domain.objects if name.split(".")[-len(parts) :] == parts]
    if not matches:
        return None
    page = node.get("refdoc", env.docname)
    return domain.resolve_xref(env, page, app.builder, "obj", min(matches, key=len), node, text)


def keep_colons(
    app: Sphinx, kind: str, name: str, obj: object, options: object, lines: list[str]
) -> None:
    """Give an attribute's docstring an empty type, or Napoleon takes all before a colon for one."""
    if kind in ("attribute", "data", "property") and lines and lines[0]:
        lines[0] = f": {lines[0]}"


def bind_per_cent(app: Sphinx, doctree: nodes.document, docname: str) -> None:
    """Keep a per cent sign on the line of its number."""
    for text in list(doctree.findall(nodes.Text)):
        if " %" in text and isinstance(text.parent, nodes.paragraph | nodes.caption):
            text.parent.replace(text, nodes.Text(text.replace(" %", "\N{NO-BREAK SPACE}%")))


def name_the_checks(app: Sphinx, doctree: nodes.document) -> None:
    """A folded cell that asserts and shows nothing guards the prose, and its button says so."""
    for cell in doctree.findall(nodes.container):
        shows = any(part.get("nb_element") == "cell_code_output" for part in cell.children)
        if cell.get("hide_mode") == "input" and not shows and "assert" in cell.astext():
            cell["prompt_show"], cell["prompt_hide"] = "Show the checks", "Hide the checks"


def _entry(module: str, name: str) -> str:
    """The autodoc directive for one name."""
    x = api_pages.find(module, name)
    if not inspect.isclass(x):
        return f".. auto{'function' if api_pages.is_function(x) else 'data'}:: {module}.{name}"
    text = f".. auto{'exception' if issubclass(x, Exception) else 'class'}:: {module}.{name}"
    shown = ", ".join(api_pages.members(x))
    return f"{text}\n   :members: {shown}" if shown else text


class Names(SphinxDirective):
    """Document ``module: name name ...``, with each module's heading and docstring if asked."""

    has_content = True
    option_spec: ClassVar = {"headings": flag, "docstrings": flag}

    def run(self) -> list[nodes.Node]:
        parts = []
        for module, names in api_pages.modules("\n".join(self.content)):
            if "headings" in self.options:
                parts.append(f"``{module}``\n{'~' * (len(module) + 4)}")
            if "docstrings" in self.options:
                parts.append(f".. automodule:: {module}")
            parts += [f".. currentmodule:: {module}", *(_entry(module, name) for name in names)]
        return self.parse_text_to_nodes("\n\n".join(parts), allow_section_headings=True)


class NameIndex(SphinxDirective):
    """For each labelled section of the page, links to the names that it documents."""

    def run(self) -> list[nodes.Node]:
        page = Path(self.env.doc2path(self.env.docname)).read_text(encoding="utf-8")
        _, *parts = re.split(r"^\((\S+)\)=\n(?=## )", page, flags=re.MULTILINE)
        rows = []
        for label, section in zip(parts[::2], parts[1::2], strict=True):
            entries = ((m, name) for m, names in api_pages.listed(section) for name in names)
            if links := ", ".join(f":py:obj:`~{module}.{name}`" for module, name in entries):
                rows.append(f"- :ref:`{label}`: {links}")
        return self.parse_text_to_nodes("\n".join(rows))


def setup(app: Sphinx) -> dict[str, Any]:
    app.add_directive("names", Names)
    app.add_directive("name-index", NameIndex)
    app.connect("builder-inited", prepare_kernels)
    app.connect("config-inited", execute_in_parallel)
    app.connect("source-read", depend_on_package)
    app.connect("autodoc-process-docstring", keep_colons, priority=400)
    app.connect("doctree-read", name_the_checks)
    app.connect("doctree-resolved", bind_per_cent)
    app.connect("missing-reference", resolve_by_last_name)
    return {"parallel_read_safe": True, "parallel_write_safe": True}

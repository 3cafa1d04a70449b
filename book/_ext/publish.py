"""Sphinx glue: the ways to run a chapter. It writes the wheel, notebooks, app and links."""

import base64
import json
import shutil
from functools import cache
from pathlib import Path
from typing import Any

import lite
import nbformat
from addresses import BRANCH, Addresses, pyodide, wheel_path
from docutils import nodes
from hatchling.builders.wheel import WheelBuilder
from notebook_build import record_of
from notebook_export import RECORD, convert, on_site
from notebook_sources import Book
from sphinx.application import Sphinx
from sphinx.errors import ConfigError

#: The Python that Binder installs.
BINDER_PYTHON = "3.12"
# A browser loads neither modules nor workers from a file:// page, so there the link explains.
_EXPLAIN = "if(location.protocol=='file:'){this.parentNode.nextSibling.hidden=false;return false}"
_NEEDS_A_SERVER = (
    '<p class="hb-serve" role="alert" hidden>You are reading the book from a folder, and a browser '
    "runs notebooks only from a web server. In the folder above this page's, run "
    "<code>python3 -m http.server -b 127.0.0.1</code> and open "
    "<code>http://127.0.0.1:8000/{page}.html</code>. Or download the notebook.</p>"
)


@cache
def _book(app: Sphinx) -> Book:
    return Book(Path(app.srcdir))


@cache
def _notebook(app: Sphinx, name: str) -> bytes:
    known, record = Addresses(*app.config.addresses), record_of(app.env)
    notebook = convert(_book(app), name, record, package=known.package, links=on_site(known.site))
    return nbformat.writes(notebook).encode()


def _download(app: Sphinx, page: str, context: dict[str, Any]) -> str:
    address, name = context["pathto"](f"_sources/{page}.ipynb", 1), Path(page).name
    # From a file:// page, Chromium shows a linked file as text, but saves an embedded one.
    copy = base64.b64encode(_notebook(app, name)).decode()
    return (
        f'<a href="{address}" download="{name}.ipynb" '
        f'data-copy="data:application/x-ipynb+json;base64,{copy}" '
        "onclick=\"if(location.protocol=='file:')this.href=this.dataset.copy\">"
        "Download the notebook</a>"
    )


def _in_browser(app: Sphinx, page: str, context: dict[str, Any]) -> tuple[str, str]:
    """What opens the row of links, and what follows the row."""
    name = Path(page).name
    if reason := _book(app).pages[name].beyond_a_browser:
        return f"<span>This chapter is {reason} to run in a browser.</span>", ""
    address = context["pathto"](lite.link(name), 1)
    link = f'<a class="hb-lite" href="{address}" onclick="{_EXPLAIN}">Run in your browser</a>'
    return link, _NEEDS_A_SERVER.format(page=page)


def offer_notebook(
    app: Sphinx, page: str, template: str, context: dict[str, Any], doctree: nodes.document | None
) -> None:
    """Add the notebook to the theme's download menu, and the ways to run it under the title."""
    name = Path(page).name
    if doctree is None or name not in record_of(app.env):
        return
    context["ipynb_source"] = f"{page}.ipynb"
    if page == app.config.root_doc:
        return
    addresses, links = Addresses(*app.config.addresses), [_download(app, page, context)]
    links += [
        f'<a href="{address}">{words}</a>' for words, address in addresses.links(name).items()
    ]
    if not addresses.package:
        links.insert(1, f'<a href="{context["pathto"](wheel_path(), 1)}">Download the package</a>')
    first, after = _in_browser(app, page, context)
    row = f'<p class="hb-run">{first} {" ".join(links)}</p>{after}'
    context["body"] = context["body"].replace("</h1>", f"</h1>{row}", 1)


def write_files(app: Sphinx, error: Exception | None) -> None:
    """Write every notebook at every build: a new chapter changes the numbers in the others."""
    if error or app.builder.format != "html":
        return
    record, site = record_of(app.env), Path(app.outdir)
    (site.parent / RECORD).write_text(json.dumps(record, indent=1), encoding="utf-8")
    wheel, branch = site / wheel_path(), site.parent / BRANCH
    list(WheelBuilder(str(app.srcdir)).build(directory=str(wheel.parent), versions=["standard"]))

    shutil.rmtree(branch, ignore_errors=True)
    for folder in (site / "_sources" / "book", branch):
        folder.mkdir(parents=True, exist_ok=True)
        for name in record:
            (folder / f"{name}.ipynb").write_bytes(_notebook(app, name))
    # Binder installs these when it builds its image, so a reader does not wait for them.
    shutil.copy(wheel, branch)
    (branch / "requirements.txt").write_text(f"./{wheel.name}\nipywidgets\n", encoding="utf-8")
    (branch / "runtime.txt").write_text(f"python-{BINDER_PYTHON}\n", encoding="utf-8")

    chapters = sorted(set(record) - {Path(app.config.root_doc).name})
    notebooks = {name: convert(_book(app), name, record, browser=True) for name in chapters}
    lite.build(site, notebooks, wheel, pyodide())


def setup(app: Sphinx) -> dict[str, Any]:
    try:
        addresses = Addresses.from_environment()
        pyodide()  # a wrong setting should not wait until every chapter has run
    except ValueError as error:
        raise ConfigError(str(error)) from None
    # Other addresses rewrite the pages, but execute nothing.
    app.add_config_value("addresses", (addresses.site, addresses.repository), "html")
    app.connect("html-page-context", offer_notebook, priority=400)  # before the theme's buttons
    app.connect("build-finished", write_files)
    return {"parallel_read_safe": True, "parallel_write_safe": True}

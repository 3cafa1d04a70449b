"""What running in a browser needs from the site, as far as that shows without Pyodide."""

import json
import re
import subprocess
import sys
from urllib.parse import parse_qs, urljoin, urlsplit

import lite
import nbformat
import pytest
from addresses import ROOT, wheel_path
from notebook_export import FROM_LITE
from notebook_sources import Book

from tests.site.reader import local, phone

BOOK = Book(ROOT)
#: A page's first way to run: a link's address, or else some words.
FIRST = re.compile(r'<p class="hb-run">(?:<a [^>]*?href="(.+?)"|<span>(.+?)</span>)')


def read(path):
    return json.loads(path.read_text(encoding="utf-8"))


@pytest.fixture(scope="module")
def wheels(site):
    """The files that the kernel is told to load, by addresses that start from its own script."""
    settings = read(site / lite.FOLDER / "jupyter-lite.json")["jupyter-config-data"]
    packages = settings["litePluginSettings"][lite.KERNEL]["loadPyodideOptions"]["packages"]
    (script,) = site.glob(f"{lite.FOLDER}/extensions/*/pyodide-kernel*/static/remoteEntry*.js")
    return [local(urljoin(script.as_uri(), name)) for name in packages if name.endswith(".whl")]


def test_each_chapter_opens_its_notebook_or_says_why_not(site):
    listing = read(site / lite.FOLDER / "api/contents/all.json")["content"]
    built = [path for path in site.glob("book/*.html") if path.stem != "index"]
    chapters = [path for path in built if BOOK.pages[path.stem].cells]
    assert chapters
    for path in chapters:
        page = BOOK.pages[path.stem]
        address, words = FIRST.search(path.read_text(encoding="utf-8")).groups()
        if page.beyond_a_browser:
            assert not address and page.beyond_a_browser in words
            continue
        assert address and local(urljoin(path.as_uri(), address)).is_file()
        (name,) = parse_qs(urlsplit(address).query)["path"]
        assert name in [entry["path"] for entry in listing]
        notebook = nbformat.read(site / lite.FOLDER / "files" / name, 4)
        assert notebook.cells[0].source.endswith(page.title)


def test_every_link_of_a_notebook_leads_to_a_place_in_the_book(site):
    links = {
        link
        for path in site.glob(f"{lite.FOLDER}/files/*.ipynb")
        for cell in read(path)["cells"]
        for link in re.findall(rf"\]\({re.escape(FROM_LITE)}/([^#)]+)#?(.*?)\)", cell["source"])
    }
    pages = {page: (site / page).read_text(encoding="utf-8") for page, _ in links}
    assert ("book/index.html", "") in links
    assert not [(page, at) for page, at in links if at and f'id="{at}"' not in pages[page]]


def test_the_kernel_loads_the_sites_own_package(site, wheels):
    assert all(wheel.is_file() for wheel in wheels)
    assert (site / wheel_path()).read_bytes() in [wheel.read_bytes() for wheel in wheels]


def test_the_served_libraries_work_from_their_wheels_alone(wheels, tmp_path):
    script = f"""
import sys
sys.path[:0] = {list(map(str, wheels))}
import comm, jinja2, openpyxl, tqdm
from importlib.metadata import version
assert tqdm.__version__ == version("tqdm") and version("ipywidgets")
assert jinja2.Template("{{{{ x | e }}}}").render(x="<") == "&lt;"
book = openpyxl.Workbook()
book.active["A1"] = 7
book.save("a.xlsx")
assert openpyxl.load_workbook("a.xlsx").active["A1"].value == 7
"""
    subprocess.run([sys.executable, "-I", "-S", "-c", script], cwd=tmp_path, check=True)


def test_from_a_folder_the_link_says_how_to_serve_the_book(site, browser):
    page = (site / "book" / "system.html").as_uri()
    with phone(browser) as tab:
        tab.goto(page)
        note = tab.locator(".hb-serve")
        assert not note.is_visible()
        tab.get_by_role("link", name="Run in your browser").click()
        assert note.is_visible() and "http.server" in note.inner_text()
        assert tab.url == page

"""Serves a site on loopback, as GitHub Pages would, and works its notebooks in JupyterLite."""

import json
import threading
from contextlib import contextmanager, suppress
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import lite

LOOPBACK = "127.0.0.1"
SUBPATH = "/a-project"
NOTEBOOK = "window.jupyterapp.shell.currentWidget"
CELLS = f"{NOTEBOOK}.content.model.toJSON().cells"
PIXELS = """async image => {
    await image.decode();
    const canvas = document.createElement('canvas');
    Object.assign(canvas, {width: image.naturalWidth, height: image.naturalHeight});
    canvas.getContext('2d').drawImage(image, 0, 0);
    return {alt: image.alt, data: canvas.toDataURL()};
}"""
EXECUTE = """async code => {
    const {kernel} = window.jupyterapp.shell.currentWidget.sessionContext.session;
    const request = kernel.requestExecute({code});
    let text = '';
    request.onIOPub = ({content}) => { text += content.text ?? content.traceback ?? '' };
    return [(await request.done).content.status, text];
}"""


class Files(SimpleHTTPRequestHandler):
    """A folder that any origin may read, as a CDN's is."""

    def handle(self):
        with suppress(ConnectionError):  # a tab that closes drops its downloads
            super().handle()

    def end_headers(self):
        self.send_header("Access-Control-Allow-Origin", "*")
        super().end_headers()

    def log_message(self, *_):
        pass


class Site(Files):
    """The site under a sub-path, unchanged but for the address of Pyodide."""

    def __init__(self, *request, pyodide, directory):
        self.pyodide = pyodide
        super().__init__(*request, directory=directory)

    def translate_path(self, path):
        return super().translate_path(path.removeprefix(SUBPATH))

    def do_GET(self):
        if not self.path.startswith(f"{SUBPATH}/"):
            return self.send_error(404)
        if self.path != f"{SUBPATH}/{lite.FOLDER}/jupyter-lite.json":
            return super().do_GET()
        with open(self.translate_path(self.path), "rb") as file:
            settings = json.load(file)
        kernel = settings["jupyter-config-data"]["litePluginSettings"][lite.KERNEL]
        kernel["pyodideUrl"] = f"{self.pyodide}/pyodide.js"
        self.send_response(200)
        self.end_headers()
        self.wfile.write(json.dumps(settings).encode())


@contextmanager
def served(handler, **options):
    """The address of a server of its own."""
    with ThreadingHTTPServer((LOOPBACK, 0), partial(handler, **options)) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield f"http://{LOOPBACK}:{server.server_port}"
        finally:
            server.shutdown()


def wait_for_notebook(tab):
    tab.wait_for_function("window.jupyterapp?.shell.currentWidget?.context?.isReady")
    tab.locator(".jp-Notebook .jp-Cell").first.wait_for()


def command(tab, name):
    """Start what a menu's entry does."""
    tab.evaluate("name => { window.jupyterapp.commands.execute(name) }", name)


def wait_for_kernel(tab):
    tab.wait_for_function(f"{NOTEBOOK}.sessionContext.session?.kernel?.status == 'idle'")


def execute(tab, code):
    """What the code prints in the notebook's kernel. An error there fails the test."""
    wait_for_kernel(tab)
    status, text = tab.evaluate(EXECUTE, code)
    assert status == "ok", text
    return text


def open_files(tab):
    """The tab with the list of files, by File > Open…"""
    tab.get_by_role("menuitem", name="File").click()
    with tab.context.expect_page() as opened:
        tab.locator(".lm-Menu").get_by_text("Open…", exact=True).click()
    opened.value.locator(".jp-DirListing-item").first.wait_for()
    return opened.value


def choose(files, name, entry):
    """Right-click a file, and choose an entry of its menu."""
    files.locator(".jp-DirListing-itemText").get_by_text(name, exact=True).click(button="right")
    files.locator(".lm-Menu").get_by_text(entry, exact=True).click()


def run_all(tab, seconds):
    """Run every cell, and return each error and whatever was written to standard error."""
    wait_for_kernel(tab)
    tab.evaluate(
        """() => { window.jupyterapp.commands.execute('notebook:run-all-cells')
            .finally(() => { window.finished = true }) }"""
    )
    tab.wait_for_function("window.finished", timeout=1000 * seconds, polling=500)
    faults = []
    for number, cell in enumerate(tab.evaluate(CELLS)):
        for output in cell.get("outputs", []):
            if output["output_type"] == "error":
                faults.append(f"Cell {number} failed:\n" + "\n".join(output["traceback"]))
            elif output.get("name") == "stderr":
                faults.append(f"Cell {number} warned:\n{''.join(output['text'])}")
        if cell["cell_type"] == "code" and not cell["execution_count"] and not faults:
            faults.append(f"Cell {number} did not run.")
    return faults


def scroll_to(tab, number):
    """A cell, brought into view, since the notebook draws no others."""
    tab.evaluate(f"{NOTEBOOK}.content.scrollToItem({number}, 'end')")
    return tab.locator(f".jp-Cell[data-windowed-list-index='{number}']")


def move_sliders(tab):
    """Click each slider's far end, wait for another picture, and return how many there were."""
    command(tab, "notebook:expand-all-headings")  # sections of solutions are folded
    views = [
        number
        for number, cell in enumerate(tab.evaluate(CELLS))
        for output in cell.get("outputs", [])
        if "application/vnd.jupyter.widget-view+json" in output.get("data", {})
    ]
    for number in views:
        cell = scroll_to(tab, number)
        picture, handle = cell.locator(".widget-html img"), cell.locator(".noUi-handle")
        before = picture.evaluate(PIXELS)
        now, last = (float(handle.get_attribute(f"aria-value{x}")) for x in ("now", "max"))
        track = cell.locator(".noUi-base")
        far_end = 2 if now > last / 2 else track.bounding_box()["width"] - 2
        track.click(position={"x": far_end, "y": 1})
        changed = "([cell, old]) => cell.querySelector('.widget-html img').alt != old"
        tab.wait_for_function(changed, arg=[cell.element_handle(), before["alt"]])
        assert picture.evaluate(PIXELS)["data"] != before["data"], f"Cell {number} is unchanged."
    return len(views)

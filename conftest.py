"""Makes pytest execute every chapter's notebook through nbval, and Hypothesis repeat itself."""

import os
import tempfile
from collections import defaultdict
from functools import cache
from pathlib import Path

import pytest
from hypothesis import settings
from nbval.kernel import CURRENT_ENV_KERNEL_NAME, RunningKernel
from nbval.plugin import IPyNbCell, IPyNbFile
from notebook_export import convert, read_record
from notebook_sources import Book
from threadpoolctl import threadpool_info

ROOT = Path(__file__).parent
read_book = cache(Book)

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

for name in (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
):
    os.environ.setdefault(name, "1")


class Cell(IPyNbCell):
    """A code cell that also fails on a warning, and is skipped after an earlier cell's failure."""

    def runtest(self):
        if self.parent.broken:
            pytest.skip("an earlier cell of this chapter failed")
        self.parent.broken = True
        super().runtest()
        self.parent.broken = False
        for output in self.test_outputs or []:
            if output.get("name") == "stderr":
                self.raise_cell_error("The cell wrote to stderr", output.text)


class Chapter(IPyNbFile):
    """A page as the notebook that the site offers, run in an empty folder. It needs no build."""

    broken = False

    def collect(self):
        self.nb = convert(read_book(ROOT), self.path.stem, read_record(ROOT))
        cells = [cell for cell in self.nb.cells if cell.cell_type == "code"]
        for number, cell in enumerate(cells):
            cell.outputs = []  # at most a paragraph that waits for its numbers
            options = defaultdict(bool, check=False)
            yield Cell.from_parent(
                self, name=f"Cell {number}", cell_num=number, cell=cell, options=options
            )

    def setup(self):
        self.folder = tempfile.TemporaryDirectory()
        with pytest.MonkeyPatch.context() as patch:
            patch.setenv("HBISAC_SLIDERS", "still")  # draws a slider's start and both its ends
            patch.setenv("HBISAC_PROGRESS", "0")
            patch.setenv("HBISAC_CLAIMS", "strict")
            self.kernel = RunningKernel(CURRENT_ENV_KERNEL_NAME, cwd=self.folder.name)

    def teardown(self):
        super().teardown()
        self.folder.cleanup()


def pytest_report_header():
    import numpy  # noqa: F401 (loads BLAS)

    return f"BLAS kernel: {', '.join({str(x.get('architecture')) for x in threadpool_info()})}"


def pytest_collect_file(file_path, parent):
    is_page = file_path.suffix == ".md" and file_path.parent == ROOT / "book"
    if is_page and "{code-cell}" in file_path.read_text(encoding="utf-8"):
        return Chapter.from_parent(parent, path=file_path)
    return None

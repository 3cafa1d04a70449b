"""Where the book is published, and the links that follow from that."""

import os
import re
import tomllib
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
#: Colab and Binder open only what is in a repository, so the workflow keeps the notebooks here.
BRANCH = "notebooks"
#: The official distribution of the Python that runs in a browser.
PYODIDE = "https://cdn.jsdelivr.net/pyodide/v0.27.7/full"
#: An address goes into a shell command and into HTML, so it may hold nothing that either acts on.
_PLAIN = re.compile(r"https?://[\w.-]+(:\d+)?(/[\w.~%+-]+)*", re.ASCII)
#: The package's metadata.
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]


def wheel_path() -> str:
    """The package's wheel, from the top of the site."""
    return f"_static/{PROJECT['name']}-{PROJECT['version']}-py3-none-any.whl"


def _setting(name: str, example: str) -> str:
    address = os.environ.get(name, "").strip().rstrip("/")
    if address and not _PLAIN.fullmatch(address):
        raise ValueError(
            f"{name}={address!r} is not a plain web address. Write it like {example}, or unset it."
        )
    return address


def pyodide() -> str | Path:
    """The address or the folder that ``HBISAC_PYODIDE`` gives for Pyodide's distribution."""
    given = os.environ.get("HBISAC_PYODIDE", "").strip()
    if given in ("", "official"):
        return PYODIDE
    if "://" in given:
        return _setting("HBISAC_PYODIDE", PYODIDE).removesuffix("/pyodide.js")
    folder = Path(given).expanduser().resolve()
    if not (folder / "pyodide.js").is_file():
        raise ValueError(
            f"HBISAC_PYODIDE={given!r} is not a folder with pyodide.js in it. Give the folder or "
            "the web address of a Pyodide distribution, or 'official'."
        )
    return folder


@dataclass(frozen=True)
class Addresses:
    """The site's and the repository's, with no closing slash. One that is not known is empty."""

    site: str = ""
    repository: str = ""

    @classmethod
    def from_environment(cls) -> "Addresses":
        site = _setting("HBISAC_SITE_URL", "https://OWNER.github.io/NAME")
        repository = _setting("HBISAC_REPOSITORY_URL", "https://github.com/OWNER/NAME")
        return cls(site, repository.removesuffix(".git"))

    @property
    def package(self) -> str:
        """What to hand to pip, if anything will do."""
        if self.site:
            return f"{self.site}/{wheel_path()}"
        return self.repository and f"git+{self.repository}"

    def links(self, page: str) -> dict[str, str]:
        """A page's links to other sites, by their words. Only GitHub's forms are known."""
        if not (found := re.fullmatch(r"https://github\.com/([^/]+/[^/]+)", self.repository)):
            return {"Repository": self.repository} if self.repository else {}
        project, notebook = found[1], f"{page}.ipynb"
        return {
            "Colab": f"https://colab.research.google.com/github/{project}/blob/{BRANCH}/{notebook}",
            "Binder": f"https://mybinder.org/v2/gh/{project}/{BRANCH}?urlpath=lab/tree/{notebook}",
            "Source": f"{self.repository}/blob/HEAD/book/{page}.md",
        }

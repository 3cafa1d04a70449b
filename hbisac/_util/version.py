"""The package's version, which is that of ``pyproject.toml``."""

__version__ = "0.3.0"

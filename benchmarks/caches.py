"""What the package remembers between calls, which no timing may profit from."""

from hbisac.echo.sides import sides
from hbisac.solvers.search import highest_rate


def clear_caches() -> None:
    """Forget every quadrature rule, and every search for the highest rate."""
    sides.cache_clear()
    highest_rate._search.cache_clear()

"""Figures of catalogs and of single results. None uses pyplot, so none needs a display.

`plot_catalog` and `plot_row` draw what ``torusweep plot`` does. Nothing is imported until it is used.
"""

from importlib import import_module
from typing import TYPE_CHECKING

__all__ = ["plot_catalog", "plot_row"]

if TYPE_CHECKING:
    from torusweep.plots.views import plot_catalog, plot_row
else:

    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.views"), name)

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})

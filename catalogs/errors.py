"""What catalogs raise. Every message is one line.

`InputError` is defined here because this package imports nothing from the rest of torusweep. Its public
home is `torusweep.errors`.
"""


class InputError(ValueError):
    """An argument or a setting is wrong. The message names it."""

    __module__ = "torusweep.errors"  # as tracebacks show it, and as pickle finds it


class CatalogError(InputError):
    """A catalog, or a file that the user named, cannot be read or written."""


class QueryError(CatalogError):
    """A query names a table, a row or a column that the catalog lacks, or has a malformed expression."""

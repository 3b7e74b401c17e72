"""What several commands say about a finished catalog, and about the tasks that failed."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from torusweep.catalogs.reader import Catalog

#: Only the commonest reasons for failure are printed, each cut to this many characters. The log has them all.
MAX_REASONS = 5
MAX_REASON_LENGTH = 200


def holdings(catalog: Catalog) -> str:
    """List the tables of results, each with its number of rows."""
    from torusweep.atlas.contents import result_counts

    return ", ".join(f"{name} ({count:,})" for name, count in result_counts(catalog).items())

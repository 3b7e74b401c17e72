"""How the rows of a task refer to the row that they come from."""

from torusweep.records import record_of
from torusweep.surveys.sources import SourceRow


def link_to(row: SourceRow, prefix: str = "") -> dict[str, SourceRow]:
    """Link a task to a row by its record's column, such as "orbit_id", or with a prefix "arrival_orbit_id"."""
    return {prefix + record_of(row.table.name).link_column: row}

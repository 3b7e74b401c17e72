"""The models, records and quantities that users have registered, on their way to another process."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Self

from torusweep.catalogs.schema import Table
from torusweep.measures import Quantity, is_built_in, register_quantity, users_quantities
from torusweep.models.model import Model
from torusweep.models.registry import MODELS, register_model
from torusweep.records import RECORDS, register_record
from torusweep.records.base import Record
from torusweep.records.columns import quantity_in


@dataclass(frozen=True)
class Extensions:
    """The definitions from outside torusweep that some work needs.

    A worker process has run none of the user's script, so it knows nothing that the script registered.
    It gets these with its work, through cloudpickle, and installs them.
    """

    models: tuple[type[Model], ...] = ()
    records: tuple[type[Record[Any]], ...] = ()
    quantities: tuple[Quantity, ...] = ()

    @classmethod
    def needed_for(
        cls, model_kinds: Iterable[str], tables: Iterable[Table], *, runs_outside_code: bool = False
    ) -> Self:
        """Collect those behind some kinds of model and some tables. Any others may not even import elsewhere.

        A user's stage or record may ask for any quantity by its name, and so gets them all. torusweep's own
        measure only the quantities that are columns.
        """
        tables = list(tables)
        models = [MODELS[kind] for kind in dict.fromkeys(model_kinds) if kind in MODELS]
        names = dict.fromkeys(table.name for table in tables)
        records = [RECORDS[name] for name in names if name in RECORDS]
        users_records = tuple(filter(is_from_outside, records))
        quantities = users_quantities() if runs_outside_code or users_records else _users_columns(tables)
        return cls(
            models=tuple(filter(is_from_outside, models)), records=users_records, quantities=tuple(quantities)
        )

    def install(self) -> None:
        """Register them all in this process."""
        for model in self.models:
            register_model(model)
        for record in self.records:
            register_record(record)
        for quantity in self.quantities:
            register_quantity(quantity)


def _users_columns(tables: Iterable[Table]) -> list[Quantity]:
    """The users' quantities that are columns of these tables."""
    quantities = (quantity_in(table, column) for table in tables for column in table.columns)
    return [quantity for quantity in quantities if quantity and not is_built_in(quantity)]


def is_from_outside(definition: type) -> bool:
    """Whether a class is defined outside torusweep."""
    return definition.__module__.partition(".")[0] != "torusweep"

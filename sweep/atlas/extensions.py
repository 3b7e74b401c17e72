"""The models, records and quantities that users have registered, on their way to another process."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Self

from torusweep.catalogs.schema import Table
from torusweep.measures import Quantity, register_quantity, users_quantities_of
from torusweep.models.model import Model
from torusweep.models.registry import MODELS, register_model
from torusweep.records import RECORDS, register_record
from torusweep.records.base import Record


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
    def needed_for(cls, model_kinds: Iterable[str], tables: Iterable[Table]) -> Self:
        """Collect those behind some kinds of model and some tables. Any others may not even import elsewhere."""
        tables = list(tables)
        models = [MODELS[kind] for kind in dict.fromkeys(model_kinds) if kind in MODELS]
        names = dict.fromkeys(table.name for table in tables)
        records = [RECORDS[name] for name in names if name in RECORDS]
        quantities = {
            id(quantity): quantity for table in tables for quantity in users_quantities_of(table.dimension)
        }
        return cls(
            models=tuple(filter(is_from_outside, models)),
            records=tuple(filter(is_from_outside, records)),
            quantities=tuple(quantities.values()),
        )

    def install(self) -> None:
        """Register them all in this process."""
        for model in self.models:
            register_model(model)
        for record in self.records:
            register_record(record)
        for quantity in self.quantities:
            register_quantity(quantity)


def is_from_outside(definition: type) -> bool:
    """Whether a class is defined outside torusweep."""
    return definition.__module__.partition(".")[0] != "torusweep"

"""The tables of transfers, which their records now define."""

from torusweep.records.front import FRONTS
from torusweep.records.refined import REFINED
from torusweep.records.transfer import PHASE_MAPS, SEARCHES, TRANSFERS

__all__ = ["FRONTS", "PHASE_MAPS", "REFINED", "SEARCHES", "TRANSFERS"]

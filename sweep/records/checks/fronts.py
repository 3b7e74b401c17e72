"""The checks of Pareto fronts."""

from collections.abc import Sequence

import numpy as np

from torusweep.catalogs.reader import Catalog
from torusweep.catalogs.schema import Rows
from torusweep.models.model import Model
from torusweep.records.checks.audit import ARITHMETIC, Audit, Check, stage_of

#: What the rows of one ranking share, and then what those of one front share too. Older catalogs lack some.
_RANKING = ("stage", "model_id", "arrival_system", "dated")
_FRONT = ("route", "departure_system", "departure_family", "departure_point")
#: The box of a ranking reaches this far beyond its fronts.
_MARGIN = 1.1


def _columns(model: Model, audits: Sequence[Audit]) -> None:
    catalog = audits[0].catalog
    costs = ("dv_mps", "flight_days")
    transfers = _whole(
        catalog, "transfers", ("stage", "model_id", *_FRONT, *costs, "departure_jacobi", "epoch")
    )
    fronts = _whole(catalog, "fronts", (*_RANKING, *_FRONT, *costs))
    for audit in audits:
        _compare_with_transfer(audit, transfers)
        # A merge drops the rows that another catalog has, which may leave a ranking short.
        if "origins" not in catalog.attributes and not audit.mismatches:
            _compare_ranks(audit, fronts)


def _whole(catalog: Catalog, table: str, names: Sequence[str]) -> Rows:
    if table not in catalog.tables:
        return {}
    stored = [name for name in names if name in catalog.table(table).by_name]
    return catalog.read(table, np.arange(catalog.count(table)), stored)


def _like(rows: Rows, audit: Audit, names: Sequence[str]) -> Rows:
    """The rows that have the audited one's values in these columns."""
    same = np.all([rows[name] == audit.row[name] for name in names if name in rows], axis=0)
    return {name: values[same] for name, values in rows.items()}


def _compare_with_transfer(audit: Audit, transfers: Rows) -> None:
    """Each point of a front is a transfer, if the stages that it was drawn from were stored."""
    sources = np.ravel(stage_of(audit.row, audit.catalog.attributes)["source"])
    if not transfers or not np.isin(sources, transfers["stage"]).all():
        return
    alike = _like(transfers, audit, ("model_id", *_FRONT))
    if not len(alike["route"]):
        audit.compare("dv_mps", np.nan)
        return
    # Square roots favour the transfer that agrees exactly in most columns.
    names = ("dv_mps", "flight_days", "departure_jacobi")
    differences = [np.sqrt(np.abs(alike[name] / audit.row[name] - 1)) for name in names]
    nearest = np.lexsort((alike["epoch"] != audit.row["epoch"], np.nansum(differences, axis=0)))[0]
    for name in names:
        audit.compare(name, alike[name][nearest])
    audit.require("epoch", alike["epoch"][nearest])


def _compare_ranks(audit: Audit, fronts: Rows) -> None:
    ranking = _like(fronts, audit, _RANKING)
    dv, days = ranking["dv_mps"], ranking["flight_days"]
    keys = list(zip(*(ranking[name] for name in _FRONT), strict=True))
    members = {key: np.array([other == key for other in keys]) for key in set(keys)}
    no_worse = (dv[:, None] <= dv) & (days[:, None] <= days)
    beaten = np.count_nonzero(no_worse & ~no_worse.T, axis=0) > 0
    most_dv = _MARGIN * max(dv[own].min() for own in members.values())
    most_days = _MARGIN * days[~beaten].max()

    def share(own: np.ndarray) -> float:
        """The area that a front beats, in strips between its times (Zitzler and Thiele 1999)."""
        edges = np.append(np.unique(days[own & (days < most_days)]), most_days)
        heights = [max(most_dv - dv[own & (days <= edge)].min(), 0.0) for edge in edges[:-1]]
        return float(np.diff(edges) @ heights) / ((most_dv - dv.min()) * (most_days - days.min()) or 1.0)

    shares = {key: share(own) for key, own in members.items()}
    own_share = shares[tuple(audit.row[name] for name in _FRONT)]
    audit.compare("share", own_share)
    # Fronts with one share have one rank. Rounding may part them, so a rank is checked only if none are close.
    distinct = np.unique(list(shares.values()))
    if not (np.diff(distinct) < ARITHMETIC).any():
        audit.require("rank", 1 + int((distinct > own_share).sum()))
    # Of two equal points, only one is marked as the best.
    own = (dv == audit.row["dv_mps"]) & (days == audit.row["flight_days"])
    if own.sum() == 1:
        audit.require("best", not beaten[own][0])


FRONTS = Check(_columns)

"""Small catalogs whose contents are known in closed form, and a way to run the command on them."""

import sys
from dataclasses import replace

import numpy as np

from torusweep.catalogs.reader import Catalog
from torusweep.catalogs.schema import Column, Ragged, Table
from torusweep.catalogs.writer import CatalogWriter
from torusweep.cli import main
from torusweep.models.cr3bp import CR3BP
from torusweep.records.columns import STATE
from torusweep.records.failures import MODEL_ID
from torusweep.records.orbit import ORBITS
from torusweep.records.torus import TORI

TOY = Table(
    "tori",
    "torus",
    (
        Column("jacobi", "Jacobi constant"),
        Column("periapsis_km", "periapsis", "km", aliases=("perilune_km",)),
        Column("period_days", "period", "days"),
        Column("hold", "what is held", dtype="str"),
        Column("stable", "whether it is stable", dtype="bool"),
        Column("n1", "nodes", dtype="int64"),
        Column("state", "state", dims=STATE),
    ),
    (Ragged(Column("nodes", "curves", dims=STATE), "node", "node_start", ("n1",)),),
    summary=("jacobi", "hold"),
)


def toy_rows():
    return {
        "jacobi": np.array([3.1, 3.0, np.nan, 3.0 + 1 / 3]),
        "periapsis_km": np.array([2000.0, 3500.0, 50000.0, 3500.0]),
        "period_days": np.array([6.5, 7.0, 14.0, 9.0]),
        "hold": np.array(["rotation", "period", '=1+1,"ω"\x1b[2J', "rotation"], object),
        "stable": np.array([True, False, False, True]),
        "n1": np.array([3, 0, 5, 1]),
        "state": np.arange(24.0).reshape(4, 6),
        "nodes": np.arange(54.0).reshape(9, 6) / 7,
    }


def write_catalog(path, tables, batches, **attributes):
    with CatalogWriter(path, tables, attributes) as writer:
        for name, rows in batches:
            writer.append(name, rows)
        writer.commit()
    return Catalog(path)


def toy_catalog(path):
    return write_catalog(path, [TOY], [("tori", toy_rows())], survey={"name": "toy"})


def run_command(monkeypatch, capsys, *arguments):
    """The exit status, standard output and standard error of `torusweep`, run in this process."""
    monkeypatch.setattr(sys, "argv", ["torusweep", *map(str, arguments)])
    try:
        main()
    except SystemExit as stop:
        return stop.code, *capsys.readouterr()
    raise AssertionError("main() always exits")


def l4_modes(mu):
    """L4, and its long, short and vertical modes as (frequency, eigenvector) (Szebehely 1967, chapter 5)."""
    cross = 0.75 * np.sqrt(3) * (1 - 2 * mu)
    matrix = np.eye(6, k=3)
    matrix[3:] = [[0.75, cross, 0, 0, 2, 0], [cross, 2.25, 0, -2, 0, 0], [0, 0, -1, 0, 0, 0]]
    values, vectors = np.linalg.eig(matrix)
    modes = [(values[k].imag, vectors[:, k]) for k in np.argsort(values.imag)[3:]]
    return np.array([0.5 - mu, np.sqrt(0.75), 0, 0, 0, 0]), modes


def linear_torus(mu=0.01, segments=1, n1=9, n2=1, size=1e-7):
    """One row: a torus of the flow linearised at L4. Its defect is of the order of `size` squared."""
    point, ((omega1, long), (omega2, short), (omega0, vertical)) = l4_modes(mu)
    period = 2 * np.pi / omega0
    grids = (np.arange(count) / count for count in (segments, n1, n2))
    time, first, second = (2 * np.pi * grid[..., None] for grid in np.meshgrid(*grids, indexing="ij"))
    time = time / omega0
    waves = vertical * np.exp(1j * omega0 * time) + long * np.exp(1j * (omega1 * time + first))
    waves += (n2 > 1) * short * np.exp(1j * (omega2 * time + second))
    row = {
        "period": period,
        "omega0": omega0,
        "omega1": omega1,
        "rho1": omega1 * period,
        "jacobi": 3 - mu + mu**2,
    }
    row |= {"rho2": omega2 * period if n2 > 1 else np.nan, "tolerance": 1e-10, "model_id": 0}
    row |= {"segments": segments, "n1": n1, "n2": n2}
    return {name: np.array([value]) for name, value in row.items()} | {
        "nodes": (point + size * waves.real).reshape(-1, 6)
    }


def linear_orbit(mu=0.01):
    """One row: the vertical oscillation at L4."""
    point, modes = l4_modes(mu)
    row = {"state": point + 1e-7 * np.eye(6)[2], "period": 2 * np.pi / modes[2][0]}
    row |= {"centre_rho": [modes[0][0] * row["period"], np.nan], "tolerance": 1e-10, "model_id": 0}
    return {name: np.array([value]) for name, value in row.items()}


def atlas_of(path, tori=(), orbits=(), mus=(0.01,)):
    tables = [replace(table, columns=(*table.columns, MODEL_ID)) for table in (ORBITS, TORI)]
    batches = [("orbits", row) for row in orbits] + [("tori", row) for row in tori]
    return write_catalog(path, tables, batches, models=[CR3BP(mu).spec() for mu in mus])

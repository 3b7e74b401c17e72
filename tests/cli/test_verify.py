"""`verify` on solutions known in closed form, and on copies that were tampered with."""

import subprocess
import sys
from functools import partial

import numpy as np
import pytest
from support.catalogs import atlas_of, linear_orbit, linear_torus, run_command

from torusweep.atlas.verify import verify


@pytest.fixture
def path(tmp_path):
    return tmp_path / "l4.zarr"


@pytest.fixture
def command(path, monkeypatch, capsys):
    return partial(run_command, monkeypatch, capsys, "verify", path)


def test_linear_tori_at_l4_pass(path, command):
    tori = [linear_torus(), linear_torus(segments=3), linear_torus(n1=8), linear_torus(segments=2, n2=5)]
    tori.append(linear_torus(mu=0.02) | {"model_id": np.array([1])})
    atlas_of(path, tori, [linear_orbit()], mus=(0.01, 0.02))
    assert verify(path).tables["tori"].errors.max() < 1e-11
    status, out, _ = command()
    assert status == 0
    assert "orbits: 1 of 1 checked, 0 failed" in out
    assert "tori: 5 of 5 checked, 0 failed" in out


def test_arenstorf_orbit_closes_through_its_lunar_pass(path):
    """Hairer, Nørsett and Wanner, Solving ODEs I, section II.0. It starts 0.006 from the Moon."""
    state = [0.994, 0, 0, 0, -2.00158510637908252240537862224, 0]
    row = {"state": np.array([state]), "period": np.array([17.0652165601579625588917206249])}
    atlas_of(path, orbits=[linear_orbit() | row], mus=(0.012277471,))
    assert verify(path).tables["orbits"].errors[0] < 1e-9


def test_a_defect_that_shows_only_between_the_nodes_is_found(path):
    """L4 and L5 are at rest, so with rho = 0 every node of this curve maps exactly to itself."""
    l4, l5 = ([0.49, side * np.sqrt(0.75), 0, 0, 0, 0] for side in (1, -1))
    row = linear_torus(n1=3) | {
        "nodes": np.array([l4, l5, l4]),
        "rho1": np.zeros(1),
        "period": np.array([0.1]),
    }
    assert verify(atlas_of(path, [row])).tables["tori"].errors[0] > 1e-3


@pytest.mark.parametrize(
    ("shape", "name", "place", "change"),
    [
        ({}, "nodes", (4, 2), 1e-9),
        ({"segments": 3}, "nodes", (13, 0), 1e-9),
        ({"n1": 8}, "nodes", (slice(None), 0), 1e-9 * (-1) ** np.arange(8)),
        ({}, "rho1", 0, 0.01),
        ({"n2": 3}, "rho2", 0, 0.01),
        ({}, "period", 0, 0.01),
        ({}, "period", 0, np.nan),
        ({}, "nodes", (0, 0), np.nan),
        ({}, "tolerance", 0, np.nan),
    ],
)
def test_a_tampered_torus_fails_alone(path, command, shape, name, place, change):
    tampered = linear_torus(**shape)
    tampered[name][place] += change
    atlas_of(path, [linear_torus(), tampered, linear_torus()])
    status, out, _ = command("--all")
    assert status == 1
    assert "3 of 3 checked, 1 failed" in out
    assert "  tori row 1: " in out


def test_a_tampered_orbit_has_the_gap_that_theory_gives(path):
    """A quarter of a period too long leaves the oscillation at z = 0, with its amplitude in vz."""
    late = linear_orbit()
    late["period"] *= 1.25
    at_the_moon = linear_orbit() | {"state": np.array([[0.99, 0, 0, 0, 0, 0]])}
    result = verify(atlas_of(path, orbits=[late, at_the_moon]))
    assert not result.passed
    assert result.tables["orbits"].errors == pytest.approx([1e-7, np.inf], rel=1e-4)


def test_an_altered_file_fails(path, command):
    atlas_of(path, [linear_torus()])
    (path / "tori/nodes/c.0.0").write_bytes(b"")
    status, out, _ = command()
    assert status == 1
    assert "tori/nodes/c.0.0 fails its checksum" in out


def test_the_sample_follows_the_seed_and_the_filter(path):
    catalog = atlas_of(path, [linear_torus()] * 30, [linear_orbit()])
    results = [verify(catalog, 5, where="torus >= 10", seed=seed) for seed in (0, 0, 1)]
    first, repeated, other = (result.tables["tori"].rows.tolist() for result in results)
    assert first == repeated != other
    assert len(set(first)) == 5
    assert min(first + other) >= 10
    assert list(results[0].tables) == ["tori"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--sample", 0], "sample must be"),
        (["--all", "--sample", 3], "not both"),
        (["--table", "torii"], "did you mean 'tori'?"),
        (["--where", "jacoby > 3"], "did you mean 'jacobi'?"),
        (["--where", "jacobi > 9"], "nothing to verify"),
    ],
)
def test_bad_options(path, command, arguments, message):
    atlas_of(path, [linear_torus()])
    status, _, err = command(*arguments)
    assert status == 2
    assert message in err


@pytest.mark.validation
def test_worker_processes_name_the_right_row_and_import_no_kernels(path):
    tori = [linear_torus(size=1e-3 if row == 33 else 1e-7) for row in range(34)]
    atlas_of(path, tori, [linear_orbit()] * 96)
    command = [
        sys.executable,
        "-X",
        "importtime",
        "-m",
        "torusweep",
        "verify",
        path,
        "--all",
        "--workers",
        "2",
    ]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert done.returncode == 1
    assert "34 of 34 checked, 1 failed" in done.stdout
    assert "  tori row 33: " in done.stdout
    imported = [line.split("|")[-1].strip() for line in done.stderr.splitlines()]
    assert imported.count("sympy") == 2  # by each worker, to write the equations for scipy
    assert "numba" not in imported

"""Orbits, tori, maps and figures about meshes and rocking ellipsoids, against the closed forms of their shapes."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support.inertial import Z, inertial_start, mean_anomaly
from support.meshes import BILOBED, BRICK, HORSESHOE, KLEOPATRA

import torusweep as ts
from torusweep.models.contact import touches
from torusweep.plots.torus import plot_torus
from torusweep.tori.analysis.contact import surface_impact

# It spins so fast that point 2 is 6 km from its end.
MODEL = ts.Polyhedron(**BRICK.mesh(), gm_km3_s2=0.31, rate_rad_s=8e-4)


def least_height_km(states):
    return BRICK.height(states[..., :3] * MODEL.length_km).min()


@pytest.fixture(scope="module")
def verticals():
    return ts.family(MODEL, "vertical", point=2)


def test_a_family_ends_at_the_mesh(verticals):
    *_, clear, last = verticals
    assert verticals.end.reason == "impact"
    assert least_height_km(last.trajectory(2000)) < 0 < least_height_km(clear.trajectory(2000))
    assert last.impacts and not clear.impacts


def test_a_lopsided_bodys_vertical_family_is_its_more_upright_mode():
    """Both modes are tilted, and this one by 45 degrees. The frequencies are from the prisms' own gravity."""
    model = ts.Polyhedron(**BILOBED.mesh(), gm_km3_s2=0.31, rate_rad_s=4e-4)
    place = model.libration_point(2) * model.length_km
    differences = [BILOBED.gravity(place + step) - BILOBED.gravity(place - step) for step in 0.01 * np.eye(3)]
    stiffness = np.array(differences) / 0.02 * model.length_km**3 + np.diag([1, 1, 0])
    coriolis = np.array([[0, 2, 0], [-2, 0, 0], [0, 0, 0]])
    values, vectors = np.linalg.eig(np.block([[np.zeros((3, 3)), np.eye(3)], [stiffness, coriolis]]))
    expected = abs(values[np.abs(vectors[2]).argmax()])
    assert ts.family(model, "vertical", point=2, max_members=2)[0].omega0 == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("blocks", [BRICK, HORSESHOE], ids=["brick", "horseshoe"])
def test_a_path_impacts_only_if_it_enters_a_block(blocks):
    """Short pieces of path, from the corners that no ellipsoid covers and the hollow that every one does."""
    model = ts.Polyhedron(**blocks.mesh(), **KLEOPATRA)
    states = np.random.default_rng(1).uniform(-1, 1, (40, 6)) * [0.8, 0.5, 0.3, 1, 1, 1]
    flown = model.flow.propagate(states, 0.3, fractions=np.linspace(0, 1, 301), tolerance=1e-8).sampled_states
    expected = (blocks.height(flown[..., :3] * model.length_km).min(axis=1) < 0).tolist()
    assert [touches(model, model.secondary, state[None], 0.3) for state in states] == expected
    assert 10 < sum(expected) < 35


@pytest.fixture(scope="module")
def branch(verticals):
    return ts.continue_tori(verticals[-4], "jacobi", 20, step=0.1, tolerance=1e-7, max_nodes=63)


def test_a_branch_of_tori_ends_at_the_mesh(branch):
    assert branch.end.reason == "impact"
    assert 0 < least_height_km(branch[-1].surface(100, 32)) < 0.5


def test_a_torus_that_enters_the_mesh_is_refused(branch):
    inside = ts.Torus(MODEL, branch[-1].curves * 0.99, branch[-1].period, branch[-1].rho)
    assert surface_impact(inside).reason == "impact"
    assert surface_impact(branch[-1]) is None


def test_a_map_is_of_the_height_over_the_mesh(branch):
    found = ts.torus_map(branch[-1], 12, 8)
    states = branch[-1].states(found["theta0"], found["theta1"])
    places = states[..., :3] * MODEL.length_km
    ground = places / np.abs(places / [100, 33, 27]).max(axis=-1, keepdims=True)
    np.testing.assert_allclose(found["altitude_km"], np.linalg.norm(places - ground, axis=-1), atol=1e-9)


@pytest.mark.validation
def test_a_figure_draws_the_mesh(branch):
    side_view = plot_torus(branch[0]).axes[2]
    corners = np.concatenate([path.vertices for path in side_view.collections[-1].get_paths()])
    np.testing.assert_allclose(np.abs(corners), np.broadcast_to([100, 27], corners.shape))


@pytest.mark.slow
def test_a_map_follows_an_ellipsoid_that_rocks_in_the_frame():
    axes = np.array([13.0, 8.0, 6.0])
    model = ts.Ellipsoid(body="phobos", axes_km=axes.tolist(), eccentricity=0.05)
    torus = ts.carry(ts.family(model.unforced, "vertical", point=2, max_members=10)[-1], model)
    found = ts.torus_map(torus, 5, 7)
    for cell in np.ndindex(5, 7):
        anomaly = found["theta1"][cell]
        state = inertial_start(model, torus.states(found["theta0"][cell], anomaly), anomaly)
        turn = Rotation.from_rotvec(-mean_anomaly(model, anomaly) * Z)
        position, velocity = turn.apply([state[:3], state[3:6] - np.cross(Z, state[:3])]) * model.length_km
        distance = np.linalg.norm(position)
        ground = distance / np.linalg.norm(position / axes)
        speed_mps = 1e3 * ground * np.linalg.norm(np.cross(position, velocity)) / distance**2 / model.time_s
        assert found["altitude_km"][cell] == pytest.approx(distance - ground, abs=1e-9)
        assert found["latitude_deg"][cell] == pytest.approx(
            np.degrees(np.arcsin(position[2] / distance)), abs=1e-9
        )
        assert found["ground_speed_mps"][cell] == pytest.approx(speed_mps, abs=1e-9)

"""What holds for all models: finite differences, conservation, and each one's parent as the oracle."""

import numpy as np
import pytest
from scipy.integrate import quad_vec
from scipy.optimize import brentq
from support.meshes import ellipsoid_mesh, obj_text

import torusweep as ts
from torusweep.models.registry import build_model

EARTH_MOON = ts.CR3BP.named("earth-moon")
PHOBOS = ts.Ellipsoid(body="phobos")
AXES = np.array(PHOBOS.axes_km)


def polyhedron(count, **settings):
    vertices, faces = ellipsoid_mesh(AXES, count)
    return ts.Polyhedron(body="phobos", vertices=vertices, faces=faces, **settings)


MODELS = {
    "hill": ts.Hill(),
    "augmented": ts.AugmentedHill(beta=3.0),
    "elliptic hill": ts.EllipticHill(eccentricity=0.2),
    "er3bp": ts.ER3BP(system="earth-moon"),
    "bcr4bp": ts.BCR4BP(system="earth-moon"),
    "ecr4bp": ts.ECR4BP(system="earth-moon"),
    "ellipsoid": PHOBOS,
    "spinning": ts.Ellipsoid(body="toutatis"),
    "elliptic ellipsoid": PHOBOS.replace(eccentricity=0.1),
    "polyhedron": polyhedron(30),
    "zonal": ts.Zonal(body="kw4", hz=0.7),
    "spatial zonal": ts.Zonal(body="kw4", hz=0.7).spatial,
    "kepler": ts.RotatingKepler(body="earth"),
}
STATE = np.array([1.2, 0.3, 0.2, 0.1, -0.6, 0.3])


def case(name, *values):
    """No quick test compiles the elliptic forms of Hill's problem."""
    return pytest.param(name, *values, marks=[pytest.mark.slow] if name.startswith("elliptic") else [])


@pytest.mark.parametrize("name", [case(name) for name in MODELS])
def test_the_stm_is_symplectic_and_matches_differences_and_any_integral_is_kept(name):
    model = build_model(MODELS[name].spec())
    state = model.from_six_state(STATE)
    forcing = {"phases": 0.7} if model.forcing else {}
    assert model == MODELS[name]
    arc = model.flow.propagate(state, 0.5, stm=True, **forcing)
    steps = 1e-5 * np.eye(model.size)
    ahead, behind = (
        model.flow.propagate(state + side * steps, 0.5, stm=True, **forcing).states for side in (1, -1)
    )
    np.testing.assert_allclose(arc.stms, (ahead - behind).T / 2e-5, atol=1e-7)
    np.testing.assert_allclose(
        arc.stms.T @ model.symplectic_form @ arc.stms, model.symplectic_form, atol=1e-9
    )
    assert (abs(model.jacobi(arc.states) - model.jacobi(state)) < 1e-12) != bool(model.forcing)


@pytest.mark.parametrize(
    ("name", "settings", "parent"),
    [
        case("augmented", {"beta": 0.0}, "hill"),
        case("elliptic hill", {"eccentricity": 0.0}, "hill"),
        case("ecr4bp", {"eccentricity": 0.0}, "bcr4bp"),
        case("ecr4bp", {"sun_mass": 0.0}, "er3bp"),
        case("er3bp", {"eccentricity": 0.0}, None),
        case("bcr4bp", {"sun_mass": 0.0}, None),
        case("ellipsoid", {"axes_km": [5, 5, 5]}, "hill"),
        case("elliptic ellipsoid", {"eccentricity": 0.0}, "ellipsoid"),
        case("elliptic ellipsoid", {"eccentricity": 0.2, "axes_km": [5, 5, 5]}, "elliptic hill"),
    ],
)
def test_each_reduces_to_its_parent(name, settings, parent):
    expected = MODELS.get(parent, EARTH_MOON).flow.field(STATE, 0.9)
    np.testing.assert_allclose(MODELS[name].replace(**settings).flow.field(STATE, 0.9), expected, atol=1e-14)
    assert np.abs(MODELS[name].flow.field(STATE, 0.9) - expected).max() > 1e-6


def test_the_planets_reduce_to_keplers_problem():
    bare = ts.Zonal(hz=0.7).spatial
    still = ts.RotatingKepler(spin=0.0)
    np.testing.assert_allclose(bare.flow.field(STATE)[3:], -STATE[:3] / np.linalg.norm(STATE[:3]) ** 3)
    np.testing.assert_allclose(still.flow.field([3, 4, 1, 1])[2:], [-3 / 125, -4 / 125])


def test_the_zonal_problem_lifts_to_the_spatial_one():
    model = MODELS["zonal"]
    state = [1.3, 0.1, 0.05, 0.6]
    end = model.spatial.flow.propagate(model.lift(state, 0.4), 5.0).states
    np.testing.assert_allclose(
        model.lift(model.flow.propagate(state, 5.0).states, np.arctan2(end[1], end[0])), end, atol=1e-11
    )


def gravity(model, point):
    return model.flow.field([*point, 0, 0, 0])[3:] - np.multiply([3, 0, -1], point)


@pytest.mark.parametrize("axes", [AXES, (20, 1, 3)])
@pytest.mark.parametrize("point", [(0.6, 0.1, 0.2), (0.1, 0.06, 0.02), (0.01, 0.0, 0.02), (30.0, -4.0, 9.0)])
def test_the_ellipsoid_matches_dirichlets_integral(axes, point):
    model = PHOBOS.replace(axes_km=list(axes))
    squares, point = (np.array(axes) / model.length_km) ** 2, np.array(point)

    def excess(s):
        return (point**2 / (squares + s)).sum() - 1

    low = brentq(excess, 0, 1e4, xtol=1e-16) if excess(0) > 0 else 0
    integral = quad_vec(
        lambda s: 1 / ((squares + s) * np.sqrt((squares + s).prod())), low, np.inf, epsrel=1e-13
    )[0]
    np.testing.assert_allclose(gravity(model, point), -1.5 * point * integral, rtol=1e-10, atol=1e-13)


def test_a_fine_polyhedron_converges_to_the_ellipsoid():
    point = [0.7, 0.3, 0.25]
    errors = [
        np.abs(gravity(polyhedron(count), point) - gravity(PHOBOS, point)).max() for count in (100, 400, 1600)
    ]
    assert errors[0] > 3 * errors[1] > 9 * errors[2] and errors[2] < 1e-3 * np.linalg.norm(
        gravity(PHOBOS, point)
    )
    coarse = MODELS["polyhedron"]
    np.testing.assert_allclose(
        np.ravel(coarse.plugin_outputs(*np.array([point]).T)[1:]), gravity(coarse, point), atol=1e-13
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda faces: faces[1:], "is open"),
        (lambda faces: faces[:, ::-1], "is inside out"),
        (lambda faces: np.vstack([faces[0, ::-1], faces[1:]]), "one of them is inside out"),
        (lambda faces: faces + 1, "names another"),
    ],
)
def test_a_bad_mesh_is_named(change, message, tmp_path):
    vertices, faces = ellipsoid_mesh(AXES, 12)
    (tmp_path / "a.obj").write_text(obj_text(vertices, change(faces)))
    with pytest.raises(ts.InputError, match=message):
        ts.Polyhedron(tmp_path / "a.obj", body="phobos")


@pytest.mark.slow
def test_the_shadow_takes_away_the_pressure():
    model = ts.AugmentedHill(body="bennu", beta=50.0, shadow=True)
    points = np.pad([[0.1, 0, 0], [-0.1, 0, 0], [0.1, 0.02, 0]], ((0, 0), (0, 3)))
    np.testing.assert_allclose(
        (model.flow.field(points) - MODELS["hill"].flow.field(points))[:, 3], [0, 50, 50], atol=1e-10
    )

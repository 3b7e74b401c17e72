"""What the stages of manifolds and transfers send to their workers, and what the workers keep."""

import json

import numpy as np

import torusweep as ts
from torusweep.connecting.layout import PATCH_WIDTH
from torusweep.surveys.stages.manifolds._arc_settings import ArcSettings
from torusweep.surveys.stages.manifolds._pair_inputs import decode_patches, encode_patches
from torusweep.surveys.stages.manifolds.cuts import Cuts
from torusweep.surveys.stages.transfers._two_systems import named_orbit
from torusweep.surveys.stages.transfers.lambert import Lambert


def test_patches_reach_a_worker_without_loss():
    packed = np.random.default_rng(0).standard_normal((7, PATCH_WIDTH))
    np.testing.assert_array_equal(decode_patches(encode_patches(packed)), packed)


def test_the_options_of_a_cut_give_its_section_again():
    model = ts.CR3BP.named("earth-moon")
    stage = Cuts(section="plane", normal=(1, 2), direction=-1, cuts=3, density=2, manifold="stable")
    options = stage.options_json()
    assert json.loads(options).keys().isdisjoint({"density", "manifold"})
    settings = ArcSettings.model_validate_json(options)
    assert settings.cuts == 3
    assert settings.section_in(model) == ts.Section.plane([1, 2, 0, 0, 0, 0], 1 - model.mu, -1)


def test_other_dates_reuse_the_hohmann_transfer_but_no_lambert_arc():
    def task_inputs(epoch):
        stage = Lambert(other_system="sun-mars", epoch=epoch, flight_days=(200,))
        return [task.inputs for task in stage.split(None, {})]

    first_hohmann, first_grid = task_inputs("2030-01-01")
    second_hohmann, second_grid = task_inputs("2032-01-01")
    assert first_hohmann == second_hohmann
    assert first_grid != second_grid


def test_a_named_end_is_shared_by_equal_models_of_one_class_only():
    class Redefined(ts.CR3BP):
        """It has the same kind and settings, as when a notebook defines a model again."""

    def orbit_in(model_type):
        return named_orbit(model_type.named("earth-moon"), "lyapunov", 1, None, 3.18)

    assert Redefined.named("earth-moon") == ts.CR3BP.named("earth-moon")
    assert orbit_in(ts.CR3BP) is orbit_in(ts.CR3BP)
    assert type(orbit_in(Redefined).model) is Redefined

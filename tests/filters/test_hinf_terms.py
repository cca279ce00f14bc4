"""Certificates and H-infinity filters for plants whose B, C and D depend on u, and refusals that lead somewhere."""

import ast
import itertools
import re
from contextlib import nullcontext

import control
import numpy as np
import pytest
from helpers import assert_proves, field_plant, frozen_error, hinf_norm, needs_field_cases, random_plant, switching

import bilincontrol as bc

METHODS = ["lmi", "frequency"]


def with_all_terms(seed, dt):
    plant, rng = random_plant(seed, dt, n=3, m=1 + seed % 2), np.random.default_rng(seed)
    m = len(plant.ubounds)
    terms = {
        name: 0.2 * rng.normal(size=(m, *M.shape))
        for name, M in zip(("Bu", "Cu", "Du"), (plant.B, plant.C, plant.D), strict=True)
    }
    for name in ("Bu", "Du"):
        terms[name][:, :, :m] = 0
    return plant.replace(**terms)


def grid(plant, points=4):
    return [np.array(u) for u in itertools.product(*(np.linspace(*row, points) for row in plant.ubounds))]


def assert_holds_on_a_grid(plant, filt, certificate):
    T, back = certificate.T, np.linalg.pinv(certificate.T)
    errors = [frozen_error(plant, filt, u) for u in grid(plant)]
    reduced = [control.ss(T @ e.A @ back, T @ e.B, e.C @ back, e.D, e.dt) for e in errors]
    assert_proves(certificate.P, certificate.gamma, reduced)
    assert max(map(hinf_norm, errors)) <= certificate.gamma


@pytest.mark.parametrize("dt", [0, 0.1])
@pytest.mark.parametrize("seed", range(2))
def test_the_gain_of_a_plant_by_both_methods(seed, dt):
    plant = with_all_terms(seed, dt)
    exact, scaled = (bc.l2gain(plant, method=method) for method in METHODS)
    for certificate in (exact, scaled):
        assert_proves(certificate.P, certificate.gamma, [plant.freeze(u) for u in grid(plant)])
    assert exact.gamma <= 1.001 * scaled.gamma <= exact.gamma * (1.005 if len(plant.ubounds) == 1 else 1.1)
    for vertex, u in zip(bc.pldi_vertices(plant), grid(plant, 2), strict=True):
        np.testing.assert_allclose(vertex.D, plant.freeze(u).D)
    t = 0.1 * np.arange(2000)
    u = switching(plant, t, np.random.default_rng(seed))
    assert np.linalg.norm(bc.simulate(plant, t, u).y) <= exact.gamma * np.linalg.norm(u[len(plant.ubounds) :])


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("seed", "dt"), [(0, 0), (1, 0), (0, 0.1), (1, 0.1)])
def test_no_frozen_norm_and_no_switching_run_exceeds_gamma(seed, dt, method):
    plant = with_all_terms(seed, dt)
    for order, structure in ((None, "free"), (2, "free"), (2, "luenberger")):
        filt = bc.hinf_bilinear_filter(plant, order, method=method, structure=structure)
        assert_holds_on_a_grid(plant, filt, filt.certificate)
        assert 0.8 * filt.gamma <= bc.worst_case(plant, filt, steps=600).gain <= filt.gamma


@pytest.mark.parametrize("method", METHODS)
def test_a_scheduled_gain_on_scheduled_sensors_is_bounded_between_the_corners(method):
    """y = u w and z_hat = (1 - u) y. The error u (1 - u) w vanishes at both corners, and peaks at 1/4."""
    plant = bc.bss(-1, None, [[0, 0]], [[0], [0]], Du=[[[0, 1], [0, 0]]], ubounds=(0, 1), disturbances=1, targets=1)
    filt = bc.bss(-1, None, [[0, 0]], 0, [[0, 1]], Du=[[[0, -1]]])
    assert 0.25 <= bc.l2gain(plant, filt, method=method).gamma <= 0.2505


def test_uncertain_sensors():
    plant = with_all_terms(0, 0)
    others = [plant.replace(Cu=[factor * plant.Cu[0]]) for factor in (0.5, 1.5)]
    filt = bc.hinf_bilinear_filter(plant, 2, uncertain=others)
    for each in (plant, *others):
        assert_holds_on_a_grid(each, filt, filt.certificate)


@needs_field_cases
@pytest.mark.parametrize("name", ["quarter_car", "sphere_excitation"])
def test_published_plants_with_accelerometers(name):
    plant, case = field_plant(name)
    for order in (None, case["order"]):
        # The wave's force is a white disturbance here, and a filter without feedthrough cannot follow one.
        is_hopeless = name == "sphere_excitation"
        with pytest.warns(bc.BilinearWarning, match="hardly beats no filter") if is_hopeless else nullcontext():
            filt = bc.hinf_bilinear_filter(plant, order)
        assert filt.certificate.check()
        assert_holds_on_a_grid(plant, filt, filt.certificate)


def cuk(bounds):
    """An averaged Cuk converter in (i1, v1, i2, v2). At full duty, the input inductor sees only the supply."""
    L1, C1, L2, C2, R = 1e-3, 1e-4, 1e-3, 1e-4, 10
    A = [[0, -1 / L1, 0, 0], [1 / C1, 0, 0, 0], [0, 0, 0, -1 / L2], [0, 0, 1 / C2, -1 / (R * C2)]]
    N = [[0, 1 / L1, 0, 0], [-1 / C1, 0, -1 / C1, 0], [0, 1 / L2, 0, 0], [0, 0, 0, 0]]
    return bc.estimation_plant(
        A, N, [1 / L1, 0, 0, 0], [1 / L1, 0, 0, 0], [0, 0, 0, 1], 0.1, [1, 0, 0, 0], ubounds=bounds
    )


def test_a_converter_that_is_undetectable_at_a_bound_is_told_which_bounds_work():
    with pytest.raises(bc.NoCertificateError, match="not detectable at u") as caught:
        bc.hinf_bilinear_filter(cuk((0, 1)))
    assert "Add a sensor" not in str(caught.value)
    bounds = ast.literal_eval(re.search(r"ubounds=(\{.*\})", str(caught.value))[1])
    assert bc.hinf_bilinear_filter(cuk(bounds)).proven


def test_a_plant_that_only_switching_reveals_is_sent_to_the_kalman_filter():
    """A three-cell flying-capacitor converter in (v1, v2, i), of which the current is measured."""
    C, L, R = 4e-5, 1e-3, 10
    first, second = np.zeros((2, 3, 3))
    first[0, 2], first[2, 0], second[1, 2], second[2, 1] = 1 / C, -1 / L, 1 / C, -1 / L
    A, N = np.diag([0, 0, -R / L]), [-first, first - second, second]
    plant = bc.estimation_plant(A, N, None, np.eye(3), [0, 0, 1], 0.1, np.eye(2, 3), ubounds=(0, 1))
    for order in (None, 2):
        with pytest.raises(bc.NoCertificateError, match="ltv_kalman"):
            bc.hinf_bilinear_filter(plant, order)
    with pytest.raises(bc.NoCertificateError, match="ltv_kalman"):
        bc.hinf_order_sweep(plant, [1, 2])


@pytest.mark.parametrize("changed", ["B", "sensor"])
def test_a_luenberger_design_keeps_a_model_that_shares_only_the_dynamics_of_the_plant(changed):
    plant = bc.estimation_plant(-2, 0.5, 1, 1, 1, 0.5, 1, ubounds=(0, 1))
    model = plant.replace(B=2 * plant.B) if changed == "B" else plant.replace(C=[[2], [1]])
    filt = bc.hinf_bilinear_filter(plant, model=model, structure="luenberger")
    np.testing.assert_allclose(filt.B[:, :2], model.B[:, :2])
    np.testing.assert_allclose(filt.A, model.A - filt.gain @ model.C[:1])

"""Corners in which a bound could be false without any check noticing."""

import control
import numpy as np
import pytest
import scipy.sparse as sp
from helpers import hinf_norm

import bilincontrol as bc


def lag(a, **keywords):
    return bc.bss(a, None, [[1, 0]], [[1], [1]], [[0, 1], [0, 0]], disturbances=[0, 1], targets=[1], **keywords)


def test_uncertain_plants_from_an_iterator_count():
    certificate = bc.l2gain(lag(-1), control.ss(-2, 1, 1, 0), uncertain=iter([lag(-0.01)]), weights={"u[1]": 1})
    assert certificate.gamma == pytest.approx(50, rel=1e-3)


@pytest.mark.parametrize("noise", [1e-3, 1e-5, 1e-6])
def test_the_lower_bound_with_nearly_perfect_sensors(noise):
    A = [
        [-0.36, -0.569, 0.036, -1.149],
        [0.163, -1.145, 0.021, -0.282],
        [0.923, -0.153, 0.057, 1.041],
        [0.425, 0.551, -0.251, 0.043],
    ]
    C = [[0.71, 0.77, -0.02, 0.79], [1.34, 1.74, 0.15, 0.84]]
    plant = bc.estimation_plant(
        A, None, None, [-1.12, -1.12, -1.36, 1.41], C, noise, [0.68, 0.13, -1.3, -0.64], ubounds=None, dt=1
    )
    filt = bc.hinf_bilinear_filter(plant)
    assert filt.gamma_lower <= hinf_norm(bc.pldi_vertices(plant, filt)[0]) * (1 + 1e-5)


def test_norm_bounded_uncertainty_is_divided_by_e():
    plain = bc.unbiased_filter(lag(-2), uncertainty=bc.NormBounded(1.5, 1))
    light = lag(-0.02, E=0.01).replace(B=[[0.01, 0]])
    assert bc.unbiased_filter(light, uncertainty=bc.NormBounded(0.015, 1)).gamma == pytest.approx(plain.gamma, rel=1e-3)


def test_low_rank_gramians_prove_nothing():
    small = bc.balred(bc.bss(sp.diags_array(-np.linspace(1, 10, 1200)), None, np.ones(1200), np.ones(1200)), 4)
    assert small.reduction.error_bound is None
    with pytest.warns(bc.BilinearWarning, match="no proof"):
        small.reduction.output_bound([0, 1], 1)


def test_a_noise_in_tiny_units_counts():
    plant = bc.MultiplicativeSS(0.5, [1, 0], 1, [0, 1], 1, dA=[0.1, 0.8e8], correlation=[1, 1e-16])
    assert bc.error_variance(plant, (0, 0, 0)) == pytest.approx(1 / (1 - 0.25 - 0.01 - 0.64))


def test_a_weight_on_an_ambiguous_name_is_refused():
    with pytest.raises(bc.ArgumentError, match="both an input and a target"):
        bc.hinf_bilinear_filter(lag(-1, inputs=["w", "v"], outputs=["y", "w"]), weights={"w": 0.1})

import control
import numpy as np
import pytest
from helpers import assert_proves, hinf_norm, random_plant

import bilincontrol as bc

METHODS = ["lmi", "frequency"]


@pytest.mark.parametrize("dt", [0, 0.1])
@pytest.mark.parametrize("seed", range(3))
def test_the_two_methods_confirm_each_other(seed, dt):
    sys = random_plant(seed, dt)
    sys = bc.similarity_transform(sys, np.diag(10 ** np.random.default_rng(seed).uniform(-4, 4, sys.nstates)))
    vertices, (exact, scaled) = bc.pldi_vertices(sys), (bc.l2gain(sys, method=method) for method in METHODS)
    assert len(vertices) == 2 ** len(sys.ubounds)
    for certificate in (exact, scaled):
        assert_proves(certificate.P, certificate.gamma, vertices)
    assert max(map(hinf_norm, vertices)) <= exact.gamma <= scaled.gamma * 1.001
    assert scaled.gamma <= exact.gamma * (1.002 if len(sys.ubounds) == 1 else 1.1)


@pytest.mark.parametrize("method", METHODS)
def test_a_linear_gain_is_the_hinf_norm(method):
    linear = bc.models.wave_energy_converter().freeze(0.3)
    assert 1 <= bc.l2gain(linear, method=method).gamma / hinf_norm(linear) < 1.001


@pytest.mark.parametrize("method", METHODS)
def test_stable_corners_do_not_make_a_stable_system(method):
    def spring(reach):
        return bc.bss([[0, 1], [-1, -0.2]], [[0, 0], [-1, 0]], [0, 0], [1, 0], ubounds=(-reach, reach))

    # The circle criterion puts the edge at 0.2 sqrt(0.99).
    P = bc.quadstab(spring(0.197), method=method).P
    assert all(np.linalg.eigvalsh(v.A.T @ P + P @ v.A)[-1] < 0 for v in bc.pldi_vertices(spring(0.197)))
    for call in (bc.quadstab, lambda sys, method: bc.l2gain(sys.replace(B=[1, 1]), method=method)):
        with pytest.raises(bc.NoCertificateError, match="not quadratically stable"):
            call(spring(0.201), method=method)


def test_a_barely_unstable_system_is_refused():
    with pytest.raises(bc.NoCertificateError, match="pole"):
        bc.quadstab(control.ss(np.diag([-1, 1e-9]), np.ones((2, 1)), np.ones((1, 2)), 0))


def test_the_check_can_fail():
    certificate = bc.l2gain(bc.models.example1())
    certificate.gamma *= 0.999
    assert not certificate.check()
    certificate.gamma, certificate.P = 1e6, -certificate.P
    assert not certificate.check()


def test_many_inputs_need_no_corners():
    sys = bc.models.string(12, 18)
    certificate, rng = bc.l2gain(sys), np.random.default_rng(0)
    assert_proves(certificate.P, certificate.gamma, [sys.freeze(rng.integers(2, size=18)) for _ in range(30)])
    certificate.gamma *= 0.9
    assert not certificate.check()
    with pytest.raises(bc.SizeError, match="corners"):
        bc.pldi_vertices(sys)


def test_refusals():
    with pytest.raises(bc.ArgumentError, match="ubounds"):
        bc.l2gain(bc.bss(-1, 1, 1, 1))
    with pytest.raises(bc.SizeError, match="SDP"):
        bc.l2gain(bc.models.string(100), method="lmi")
    with pytest.raises(bc.SizeError, match="Reduce"):
        bc.quadstab(bc.models.plate(80))
    with pytest.raises(bc.ArgumentError, match="solver"):
        bc.l2gain(bc.models.example1(), solver="magic")

"""Degenerate plants give right answers or clear errors. Each answer is held against an independent reference."""

import control
import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from helpers import assert_proves, hinf_norm

import bilincontrol as bc

METHODS = ("lmi", "frequency")
TIMES = np.arange(6.0)


def edge(**changes):
    parts = {
        "A": [[-2, 1, 0], [0, -3, 1], [1, 0, -4]],
        "N": np.diag([1, 0, 0]),
        "B": [1, 0, 1],
        "R": [0, 1, 1],
        "C": [1, 1, 0],
    }
    return bc.estimation_plant(**{**parts, "D": 1, "L": [0, 0, 1], "ubounds": (0, 1), **changes})


EDGES = {
    "one state": bc.estimation_plant(-2, 1, 1, 1, 1, 1, 1, ubounds=(0, 1)),
    "N = 0": edge(N=np.zeros((3, 3))),
    "no known inputs": edge(N=None, B=None, ubounds=None),
    "noise-free sensor": edge(D=None),
    "blind sensor": edge(C=[0, 0, 0]),
    "twin sensors": edge(C=[[1, 1, 0], [1, 1, 0]], D=[[1], [1]]),
    "equal bounds": edge(ubounds=(1, 1)),
    "no disturbances": edge(R=None, D=None),
    "only sensor noise": edge(R=None, B=None),
    "zero target": edge(L=[0, 0, 0]),
    "no targets": edge()["y", :],
    "unreachable state": edge(A=-np.diag([2, 3, 4]), B=None),
    "bilinear input in B": edge().replace(B=np.outer([1, 2, 3], [1, 1, 1, 0])),
    "sparse": edge(
        A=sp.csr_matrix(-2 * np.eye(3) + np.eye(3, k=1)),
        N=sp.coo_array(np.eye(3)),
        C=sp.csc_array([[1, 0, 0]]),
    ),
    "delay": edge(A=np.eye(3, k=1), N=0.1 * np.eye(3), dt=1),
}


def ends(plant):
    """The bounds of the one bilinear input, if there is one."""
    return [0] if plant.ubounds is None else plant.ubounds[0]


def dense(M):
    return M.toarray() if sp.issparse(M) else M


def gramian(A, N, B, discrete):
    """The generalised Lyapunov equation, solved as one linear system of size n^2."""
    eye = np.eye(len(A))
    operator = np.kron(A, A) - np.kron(eye, eye) if discrete else np.kron(A, eye) + np.kron(eye, A)
    operator = operator + sum(np.kron(M, M) for M in N)
    return np.linalg.solve(operator, -(B @ B.T).ravel()).reshape(A.shape)


def gramians(sys):
    A, B, C, *N = map(dense, (sys.A, sys.B, sys.C, *sys.N))
    return gramian(A, N, B, sys.dt), gramian(A.T, [M.T for M in N], C.T, sys.dt)


def h2_squared(sys):
    """Without the feedthrough."""
    return np.trace(dense(sys.C) @ gramians(sys)[0] @ dense(sys.C).T)


def frozen_gain(plant, filt):
    """The largest H-infinity norm of z - z_hat at a bound. The sensors and the known inputs come first."""
    known, sensors = len(plant.known_inputs), len(plant.sensors)
    gains = []
    for u in ends(plant):
        A, B, C, D = control.ssdata(plant.freeze(u))
        seen_C = np.vstack([np.zeros((known, len(A))), C[:sensors]])
        seen_D = np.vstack([np.eye(known, plant.ninputs), D[:sensors]])
        target = (C[sensors:], D[sensors:]) if plant.targets else (np.eye(len(A)), 0)
        estimate = filt.freeze(u) * control.ss(A, B, seen_C, seen_D, plant.dt)
        gains.append(hinf_norm(control.ss(A, B, *target, plant.dt) - estimate))
    return max(gains)


def assert_is_tight_bound(gamma, frozen):
    """These plants lose at most 3.3 % to switching, and a gain of zero is certified as some small number.

    For a noise-free sensor the filter has a pole near 1e7, and the reference is then off by some 1e-7.
    """
    assert frozen - 1e-6 <= gamma <= 1.05 * frozen + 1e-3


def check_simulate(plant):
    expected = control.forced_response(plant.freeze(1), TIMES, np.ones((plant.ninputs, len(TIMES)))).y
    np.testing.assert_allclose(bc.simulate(plant, TIMES, 1).y, expected, atol=1e-12)


def check_hsvd(plant):
    P, Q = gramians(plant)
    expected = np.sort(np.linalg.eigvals(P @ Q).real)[::-1]
    values = bc.hsvd(plant)
    np.testing.assert_allclose(np.pad(values, (0, len(P) - len(values))) ** 2, expected, atol=1e-10)


def check_h2norm(plant):
    feedthrough = np.sum(plant.D**2) if plant.dt else 0
    assert bc.h2norm(plant) ** 2 == pytest.approx(h2_squared(plant) + feedthrough, abs=1e-12)


def check_balred(plant):
    # Truncation to one state projects on the leading right and left eigenvectors of P Q.
    truncated = bc.balred(plant, 1)
    P, Q = gramians(plant)
    values, left, right = la.eig(P @ Q, left=True)
    w, v = (vectors[:, np.argmax(values.real)].real for vectors in (left, right))
    assert truncated.A.item() == pytest.approx(w @ (plant.A @ v) / (w @ v))

    matched = bc.balred(plant, 1, method="matchdc")
    np.testing.assert_allclose(matched.freeze(0).dcgain(), plant.freeze(0).dcgain(), atol=1e-9)

    polytopic = bc.balred(plant, 1, method="polytopic")
    for u in ends(plant):
        assert hinf_norm(plant.freeze(u) - polytopic.freeze(u)) <= polytopic.reduction.error_bound + 1e-9


def check_birka(plant):
    # At a stationary point of the H2 error, the error is orthogonal to the reduced model.
    small = bc.birka(plant, 1)
    assert h2_squared(plant - small) + h2_squared(small) == pytest.approx(h2_squared(plant), rel=1e-4)


def check_minreal(plant):
    u = np.random.default_rng(0).random((plant.ninputs, len(TIMES)))
    np.testing.assert_allclose(bc.simulate(bc.minreal(plant), TIMES, u).y, bc.simulate(plant, TIMES, u).y, atol=1e-10)


def check_c2d(plant):
    sampled = plant.sample(0.1)
    for u in ends(plant):
        np.testing.assert_allclose(sampled.freeze(u).A, la.expm(0.1 * plant.freeze(u).A), atol=1e-12)


def check_quadstab(plant):
    for method in METHODS:
        P = bc.quadstab(plant, method=method).P
        assert la.eigvalsh(P)[0] > 0
        for A in (plant.freeze(u).A for u in ends(plant)):
            assert la.eigvalsh(A.T @ P @ A - P if plant.dt else A.T @ P + P @ A)[-1] < 0


def check_l2gain(plant):
    vertices = [plant.freeze(u) for u in ends(plant)]
    for method in METHODS:
        certificate = bc.l2gain(plant, method=method)
        assert_proves(certificate.P, certificate.gamma, vertices)
        assert_is_tight_bound(certificate.gamma, max(map(hinf_norm, vertices)))


def check_observer(plant):
    for method in METHODS:
        filt = bc.hinf_bilinear_filter(plant, method=method)
        assert_is_tight_bound(filt.gamma, frozen_gain(plant, filt))


def check_free(plant):
    filt = bc.hinf_bilinear_filter(plant, 1)
    assert_is_tight_bound(filt.gamma, frozen_gain(plant, filt))
    assert 0 <= bc.worst_case(plant, filt, steps=50).gain <= filt.gamma


def check_luenberger(plant):
    for method in METHODS:
        filt = bc.hinf_bilinear_filter(plant, 1, structure="luenberger", method=method)
        assert_is_tight_bound(filt.gamma, frozen_gain(plant, filt))


def check_kalman(plant):
    filt = bc.ltv_kalman(plant, 1, 1, sampled=True)
    # From the true state and without noise, every innovation is zero and the estimate is exact.
    u = np.ones((len(plant.known_inputs), len(TIMES)))
    assert bc.compare(plant, filt, TIMES, u, noise=0, runs=1).peak.item() < 1e-10
    assert np.isfinite(bc.compare(plant, filt, runs=1).l2).all()


def check_unbiased(plant):
    filt = bc.unbiased_filter(plant, raise_order=True)
    assert_is_tight_bound(filt.gamma, frozen_gain(plant, filt))


CHECKS = {name.removeprefix("check_"): item for name, item in list(globals().items()) if name.startswith("check_")}
# The pairs that have no answer, and the cause that the error must name.
REFUSED = {
    ("no disturbances", "observer"): "no disturbances",
    ("zero target", "unbiased"): "full row rank",
    ("delay", "unbiased"): "continuous",
    ("delay", "c2d"): "discrete",
    **{("only sensor noise", call): "static gain" for call in ("balred", "birka")},
}
WARNED = {
    # Here the sensor's noise drowns the state, and the best filter gains just 5 % on no filter.
    **{("unreachable state", call): "hardly beats no filter" for call in ("observer", "free", "luenberger")},
    **{(plant, "kalman"): "QN has no effect" for plant in ("no disturbances", "only sensor noise")},
}


@pytest.mark.parametrize("call", CHECKS)
@pytest.mark.parametrize("plant", EDGES)
@pytest.mark.filterwarnings("ignore:h2norm leaves D out")
def test_edges(plant, call):
    if (plant, call) in REFUSED:
        with pytest.raises(bc.BilinearError, match=REFUSED[plant, call]):
            CHECKS[call](EDGES[plant])
    elif (plant, call) in WARNED:
        with pytest.warns(bc.BilinearWarning, match=WARNED[plant, call]):
            CHECKS[call](EDGES[plant])
    else:
        CHECKS[call](EDGES[plant])

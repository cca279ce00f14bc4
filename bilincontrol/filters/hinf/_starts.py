"""Filters to start a local design from. Each is stable at the centre of the bounds."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import cycle

import numpy as np
import scipy.linalg as la

from ...errors import NoCertificateError
from ...numerics._arrays import Array, is_stable, nonzero
from ...numerics._lyapunov import Lyapunov
from ...numerics._scaling import regular_balancing, state_scale
from ...systems._estimation import Estimation
from ...systems._frame import balanced_frame, reach_gramian
from ...systems._lpv import LPVSystem
from ._injection import stabilising_gain

_HANKEL_FLOOR = 1e-9  # low, so that the order of the states is the true one, yet every state can be chosen
_FAVOUR_TARGETS = 10.0  # one start keeps the states that the targets need, even if the sensors hardly see them
_SPARE_STATES = 3  # varied starts choose from this many more states than fit
_GAIN_SCATTER = 0.5  # and scatter the gains by this standard deviation of their logarithm

# An unstable truncation is shifted until its poles are this far inside: in discrete time as a radius, and otherwise
# as a fraction of its slowest pole's modulus.
_SAFE_RADIUS = 0.95
_SAFE_DAMPING = 0.2

_POLE_ROOM = 0.8  # a start stays this far inside max_pole, where the barrier is still mild
_FAST_STATE = 0.7  # the states within this fraction of the fastest are slowed together
_SLOWING = 0.8
_SLOWING_STEPS = 200  # enough for nineteen decades


def output_sizes(system: LPVSystem) -> Array:
    """A typical amplitude of each output for unit inputs. The system must be stable at its centre."""
    centred = system.centred()
    C = np.hstack([M * state_scale(system.A.offset) for M in centred.C.coefficients()])
    frame = balanced_frame(system.mixed(np.diag(1 / nonzero(la.norm(C, axis=1)))))
    balanced = centred.projected(frame.T, frame.Tinv).slowed(frame.rate)
    P = reach_gramian(balanced, Lyapunov(balanced.A.offset, system.discrete))
    # Dividing a variance by the bandwidth makes it a squared gain. In continuous time the frame has done so.
    bandwidth = float(np.abs(np.linalg.eigvals(balanced.A.offset) - 1).mean()) if system.discrete else 1.0
    through_state = sum(np.abs(np.sum((M @ P) * M, axis=1)) for M in balanced.C.coefficients()) / bandwidth
    direct = sum(np.sum(M**2, axis=1) for M in balanced.D.coefficients())
    return nonzero(np.sqrt(through_state + direct))


def padded(filt: LPVSystem, order: int) -> LPVSystem:
    """Add states that do nothing, up to `order`. Their poles are distinct, and near the filter's own."""
    extra = order - filt.n
    if extra == 0:
        return filt
    moduli = np.abs(np.linalg.eigvals(filt.at_centre().A)).mean() * (1 + np.arange(extra) / extra)
    A = np.diag(moduli / 2 if filt.discrete else -moduli)
    return filt.beside(filt.with_matrices(A=A, B=np.zeros((extra, 0)), C=np.zeros((0, extra)), D=np.zeros((0, 0))))


def kalman_start(model: Estimation) -> LPVSystem:
    """The observer of a model, with the Kalman gain for the centre of its bounds."""
    system = model.unweighted().disturbed(model.nominal)
    return model.observer(stabilising_gain(system, model.sensors, system.bounds.mean(axis=1), always_kalman=True))


def truncation(problem: Estimation, order: int, favour: float = 1.0, P: Array | None = None) -> Estimation:
    """The leading balanced states of the plant, with the targets weighted `favour` times a sensor.

    Projecting along a Lyapunov matrix P of the plant keeps the model quadratically stable.
    """
    plant = problem.nominal
    sizes = output_sizes(plant)
    sizes[problem.target_rows] = la.norm(sizes[problem.target_rows]) / favour
    frame = balanced_frame(plant.mixed(np.diag(1 / sizes)), _HANKEL_FLOOR)
    V = frame.T[:, :order]
    Wt = frame.Tinv[:order] if P is None else np.linalg.solve(V.T @ P @ V, V.T @ P)
    return replace(problem, plants=(plant.projected(V, Wt),))


def _truncated_observer(problem: Estimation, order: int, *, driven_by_plant: bool) -> LPVSystem:
    """Balance and truncate the full Kalman filter, as the plant drives it, or as white signals do."""
    filt = kalman_start(problem)
    centred = filt.centred()
    measured = problem.nominal.outputs(slice(problem.measured))
    if driven_by_plant:
        both = measured.then(filt).centred()
        scale = both.state_scale()
        both = both.rescaled(scale)
        joint = reach_gramian(both, Lyapunov(both.A.offset, filt.discrete)) * np.outer(scale, scale)
        P = joint[measured.n :, measured.n :]
    else:
        driven = centred.with_matrices(B=centred.B * output_sizes(measured))
        P = reach_gramian(driven, Lyapunov(centred.A.offset, filt.discrete))
    Q = reach_gramian(centred.dual(), Lyapunov(centred.A.offset.T, filt.discrete))
    _, V, Wt = regular_balancing(P, Q, _HANKEL_FLOOR)
    return filt.projected(V[:, :order], Wt[:order])


def free_starts(problem: Estimation, order: int) -> Iterator[LPVSystem]:
    """Reduce and then design, or design and then reduce: each leads to a different local optimum."""
    kept = min(order, problem.nominal.n)
    makers = [
        lambda: _truncated_observer(problem, kept, driven_by_plant=True),
        lambda: kalman_start(truncation(problem, kept)),
        lambda: _truncated_observer(problem, kept, driven_by_plant=False),
        lambda: kalman_start(truncation(problem, kept, _FAVOUR_TARGETS)),
    ]
    for make in makers:
        try:
            filt = make()
        except (NoCertificateError, np.linalg.LinAlgError):
            continue
        yield padded(made_stable(filt), order)


def varied_starts(problem: Estimation, order: int) -> Iterator[LPVSystem]:
    """Seeded choices of states from a few more than fit, since the leading ones may not be the best. Never ends."""
    wide = min(order + _SPARE_STATES, problem.nominal.n)
    rng = np.random.default_rng(0)
    for source in cycle(list(free_starts(problem, wide))):
        chosen = np.eye(wide)[np.sort(rng.permutation(wide)[:order])]
        filt = padded(made_stable(source.projected(chosen.T, chosen)), order)
        yield filt.with_matrices(B=filt.B * rng.lognormal(0, _GAIN_SCATTER, filt.B.shape))


def made_stable(filt: LPVSystem) -> LPVSystem:
    """The filter, with its poles moved if it is not stable at the centre."""
    A = filt.at_centre().A
    if is_stable(A, filt.discrete):
        return filt
    poles = np.linalg.eigvals(A)
    if filt.discrete:
        return filt.with_matrices(A=filt.A + A * (_SAFE_RADIUS / np.abs(poles).max() - 1))
    # The last term is for a pole at zero.
    shift = poles.real.max() + _SAFE_DAMPING * np.abs(poles).min() + 1e-6 * la.norm(A)
    return filt.with_matrices(A=filt.A - shift * np.eye(filt.n))


def slowed_to(filt: LPVSystem, max_pole: float | None) -> LPVSystem:
    """Slow the fast states of a balanced filter, keeping its static gain, until all poles obey the limit."""
    if max_pole is None:
        return filt
    for _ in range(_SLOWING_STEPS):
        if filt.fastest_pole() < _POLE_ROOM * max_pole:
            break
        A = filt.centred().A
        speeds = np.sqrt(np.abs(A.offset * A.offset.T).sum(axis=1)) + sum(la.norm(M, axis=1) for M in A.terms.values())
        rows = np.where(speeds >= _FAST_STATE * speeds.max(), _SLOWING, 1.0)[:, None]
        slower = filt.with_matrices(A=filt.A * rows, B=filt.B * rows)
        # Slowing some rows can destabilise; slowing all of them cannot.
        filt = slower if is_stable(slower.at_centre().A, False) else filt.slowed(1 / _SLOWING)
    return filt

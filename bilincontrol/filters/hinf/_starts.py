"""Filters to start a design from. Each is stable at the centre of the bounds."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import cycle

import numpy as np
import scipy.linalg as la

from ...analysis._estimation import Estimation
from ...errors import NoCertificateError
from ...numerics._arrays import Array, is_stable, nonzero
from ...numerics._family import Family
from ...numerics._lyapunov import Lyapunov
from ...numerics._scaling import balanced_frame, regular_balancing, state_scale
from ._filtering_riccati import steadying_gain


def output_sizes(family: Family) -> Array:
    """A typical amplitude of each output for unit inputs. The family must be stable at its centre."""
    frame = balanced_frame(family.mixed(np.diag(1 / nonzero(la.norm(family.C * state_scale(family.A), axis=1)))))
    f = family.centred().projected(frame.T, frame.Tinv).slowed(frame.rate)
    P = Lyapunov(f.A, f.discrete).series(f.B, f.N)
    width = float(np.abs(np.linalg.eigvals(f.A) - 1).mean()) if f.discrete else 1.0
    return nonzero(np.sqrt(np.abs(np.sum((f.C @ P) * f.C, axis=1)) / width + np.sum(f.D**2, axis=1)))


def padded(filt: Family, order: int) -> Family:
    """Add states that do nothing, up to `order`."""
    extra = order - filt.n
    if extra == 0:
        return filt
    speed = np.abs(np.linalg.eigvals(filt.centred().A)).mean() * (1 + np.arange(extra) / extra)
    A = la.block_diag(filt.A, np.diag(speed / 2 if filt.discrete else -speed))
    N = tuple(np.pad(M, (0, extra)) for M in filt.N)
    return replace(filt, A=A, N=N, B=np.pad(filt.B, ((0, extra), (0, 0))), C=np.pad(filt.C, ((0, 0), (0, extra))))


def _unweighted(problem: Estimation) -> Estimation:
    r = problem.targets
    return replace(
        problem,
        weight=problem.nominal.linear(np.zeros((0, 0)), np.zeros((0, r)), np.zeros((r, 0)), np.eye(r)),
    )


def sensed_model(model: Estimation) -> tuple[Family, int]:
    return _unweighted(model).sensed(model.nominal)


def kalman_start(model: Estimation) -> Family:
    """The Kalman filter of a model at the centre of its bounds, with the model's own N."""
    family, sensors = sensed_model(model)
    return model.observer(model.nominal, steadying_gain(family, sensors, family.bounds.mean(axis=1), always=True))


def truncation(problem: Estimation, order: int, favour: float = 1.0, P: Array | None = None) -> Estimation:
    """The leading balanced states of the plant, with the targets weighted `favour` times a sensor.

    Projecting along a Lyapunov matrix P of the plant keeps the model quadratically stable.
    """
    plant = problem.nominal
    sizes = output_sizes(plant)
    sizes[problem.measured :] = la.norm(sizes[problem.measured :]) / favour
    frame = balanced_frame(plant.mixed(np.diag(1 / sizes)), 1e-9)
    V = frame.T[:, :order]
    Wt = frame.Tinv[:order] if P is None else np.linalg.solve(V.T @ P @ V, V.T @ P)
    return replace(problem, plants=(plant.projected(V, Wt),))


def _reduced_observer(problem: Estimation, order: int, driven: bool) -> Family:
    """Truncate the full Kalman filter, as the plant drives it, or as white signals do."""
    filt, plant = kalman_start(problem), problem.nominal
    heard = replace(plant, C=plant.C[: problem.measured], D=plant.D[: problem.measured])
    f = filt.centred()
    if driven:
        both = heard.then(filt).centred()
        scale = state_scale(both.A, both.N, both.B, both.C)
        both = both.rescaled(scale)
        P = (Lyapunov(both.A, f.discrete).series(both.B, both.N) * np.outer(scale, scale))[plant.n :, plant.n :]
    else:
        P = Lyapunov(f.A, f.discrete).series(f.B * output_sizes(heard), f.N)
    Q = Lyapunov(f.A.T, f.discrete).series(f.C.T, [M.T for M in f.N])
    V, Wt = regular_balancing(P, Q, 1e-9)[1:]
    return filt.projected(V[:, :order], Wt[:order])


def free_starts(problem: Estimation, order: int) -> Iterator[Family]:
    """Different reductions lead to different local optima."""
    kept = min(order, problem.nominal.n)
    makers = [
        lambda: _reduced_observer(problem, kept, True),
        lambda: kalman_start(truncation(problem, kept)),
        lambda: _reduced_observer(problem, kept, False),
        lambda: kalman_start(truncation(problem, kept, 10.0)),
    ]
    for make in makers:
        try:
            filt = make()
        except (NoCertificateError, np.linalg.LinAlgError):
            continue
        yield padded(_stable(filt), order)


def varied_starts(problem: Estimation, order: int) -> Iterator[Family]:
    """Seeded choices of states from a few more than fit, since the leading ones may not be the best."""
    wide, rng = min(order + 3, problem.nominal.n), np.random.default_rng(0)
    sources = list(free_starts(problem, wide))
    for filt in cycle(sources):
        chosen = np.eye(wide)[np.sort(rng.permutation(wide)[:order])]
        filt = padded(_stable(filt.projected(chosen.T, chosen)), order)
        yield replace(filt, B=filt.B * rng.lognormal(0, 0.5, filt.B.shape))


def _stable(filt: Family) -> Family:
    A = filt.at(filt.bounds.mean(axis=1))
    if is_stable(A, filt.discrete):
        return filt
    poles = np.linalg.eigvals(A)
    if filt.discrete:
        return replace(filt, A=filt.A + A * (0.95 / np.abs(poles).max() - 1))
    return replace(filt, A=filt.A - (poles.real.max() + 0.2 * np.abs(poles).min() + 1e-6 * la.norm(A)) * np.eye(filt.n))


def slowed_to(filt: Family, max_pole: float | None) -> Family:
    """Slow the fast states of a balanced filter, keeping its static gain, until all poles obey the limit."""
    if max_pole is None:
        return filt
    for _ in range(200):
        if filt.fastest_pole() < 0.8 * max_pole:
            break
        speed = np.sqrt(np.abs(filt.centred().A * filt.centred().A.T).sum(axis=1)) + sum(
            la.norm(M, axis=1) for M in filt.centred().N
        )
        rows = np.where(speed >= 0.7 * speed.max(), 0.8, 1.0)[:, None]
        slower = replace(filt, A=rows * filt.A, N=tuple(rows * M for M in filt.N), B=rows * filt.B)
        filt = slower if is_stable(slower.centred().A, False) else filt.slowed(1.25)
    return filt


def innovation(model: Estimation) -> Array:
    """The map from [xf; known inputs; sensors] to the sensors' disagreement with the model."""
    sensors = slice(len(model.known), model.measured)
    C, D = model.nominal.C[sensors], model.nominal.D[sensors][:, list(model.known)]
    return np.hstack([-C, -D, np.eye(len(C))])

"""Search for the switching and the disturbance that make a filter's error largest."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg as la

from ..analysis._estimation import error_families
from ..analysis._search import frequencies
from ..errors import ArgumentError, StabilityError
from ..filters.unbiased._filter import UnbiasedFilter
from ..numerics._arrays import Array, instability, is_stable
from ..numerics._family import some_corners
from ..numerics._lft import LFT, Response
from ..numerics._scaling import state_scale
from ..support._arguments import positive, require_dense_size, whole
from ..support._jobs import progress
from ..support._plots import plot_curves
from ..systems._bilinear import BilinearSS, as_bilinear
from ..systems._random import generator


@dataclass(frozen=True, repr=False)
class WorstCase:
    """A run from rest whose ``gain = ||z - z_hat||_2 / ||d||_2`` is as large as `worst_case` could find.

    Attributes
    ----------
    gain : float
        The true worst-case gain lies between this and gamma.
    gamma : float or None
        The filter's proven bound, if it has one.
    time, inputs, error : array
        The plant's inputs, held between the times, and the error; channels by time.
    plants : array
        Which plant holds at each time: 0 for the nominal one, k for ``uncertain[k - 1]``.

    Examples
    --------
    >>> plant = bc.models.example1()
    >>> 0.9 < bc.worst_case(plant, bc.hinf_bilinear_filter(plant, 1)).ratio <= 1
    True
    """

    gain: float
    gamma: float | None
    time: Array
    inputs: Array
    error: Array
    plants: Array
    _labels: list[str]

    @property
    def ratio(self) -> float | None:
        """``gain / gamma``: 1 means that the guarantee is tight."""
        return self.gain / self.gamma if self.gamma else None

    def plot(self, ax: Any = None) -> Any:
        """Plot each input, then the error, and return the axes."""
        labels = self._labels + [f"e[{i}]" for i in range(len(self.error))]
        return plot_curves(ax, self.time, {repr(self)[1:-1]: np.vstack([self.inputs, self.error])}, labels, "Time (s)")

    def __repr__(self) -> str:
        return f"<WorstCase: gain {self.gain:.5g}" + (
            f", {100 * self.gain / self.gamma:.1f} % of gamma>" if self.gamma else ">"
        )


def _step(vertex: LFT, h: float) -> tuple[Array, Array]:
    """[x; d] -> next x, and the matrix of the error's exact energy over the step."""
    n, AB, CD = len(vertex.A), np.hstack([vertex.A, vertex.B]), np.hstack([vertex.C, vertex.D])
    if vertex.discrete:
        return AB, CD.T @ CD * h
    M, size = np.pad(AB, ((0, AB.shape[1] - n), (0, 0))), la.norm(CD) or 1.0
    doublings = max(int(np.ceil(np.log2(la.norm(M, 1) * h))), 0)
    joint = la.expm(np.block([[-M.T, CD.T @ CD / size**2], [0 * M, M]]) * h / 2**doublings)
    Phi = joint[len(M) :, len(M) :]
    W = Phi.T @ joint[: len(M), len(M) :] * size**2
    for _ in range(doublings):
        W, Phi = W + Phi.T @ W @ Phi, Phi @ Phi
    return Phi[:n], W


class _Climb:
    """Power iteration on the disturbance, and greedy changes of the switching, both by the adjoint."""

    def __init__(self, vertices: list[LFT], h: float) -> None:
        self.Phi, self.W = (np.array(part) for part in zip(*(_step(vertex, h) for vertex in vertices), strict=True))
        self.n, self.h = self.Phi.shape[1], h

    def forward(self, path: Array, d: Array) -> tuple[float, Array, Array]:
        z, n = np.hstack([np.zeros((len(d), self.n)), d / la.norm(d)]), self.n
        for k in range(len(d) - 1):
            z[k + 1, :n] = self.Phi[path[k]] @ z[k]
        pull = np.empty_like(z)
        for corner in np.unique(path):
            pull[path == corner] = z[path == corner] @ self.W[corner]
        return float(np.sqrt(max(np.sum(pull * z), 0.0) / self.h)), z, pull

    def improve(self, path: Array, d: Array, rounds: int, switch: bool) -> tuple[float, Array, Array]:
        n, (gain, z, pull) = self.n, self.forward(path, d)
        for _ in range(rounds):
            for k in range(len(z) - 2, -1, -1):
                pull[k] += pull[k + 1, :n] @ self.Phi[path[k]]
            if not pull[:, n:].any():
                break
            ahead, d = np.vstack([pull[1:, :n], np.zeros(n)]), pull[:, n:]
            worth = np.array(
                [
                    2 * np.sum(ahead * (z @ Phi.T), axis=1) + np.sum(z * (z @ W), axis=1)
                    for Phi, W in zip(self.Phi, self.W, strict=True)
                ]
            )
            rise, before = worth.max(axis=0) - worth[path, np.arange(len(z))], gain
            gain, z, pull = self.forward(path, d)
            for share in (0.0, 0.5) if switch and rise.any() else ():
                trial = np.where(rise > share * rise.max(), worth.argmax(axis=0), path)
                if (better := self.forward(trial, d))[0] > gain:
                    path, (gain, z, pull) = trial, better
                    break
            if gain < before * (1 + 2e-5):
                break
        return gain, path, z


def _vertices(plant: BilinearSS, filt: Any, uncertain: Any, corners: Array) -> list[LFT]:
    """The error system at each corner, from the inputs that are free to choose."""
    free = [j for j in range(plant.ninputs) if j not in plant._bilinear]
    if isinstance(filt, UnbiasedFilter):
        ours, theirs = (system._family(corners[:0]) for system in (plant, filt.plant))
        same = all(np.array_equal(getattr(ours, key), getattr(theirs, key)) for key in "ANBCD")
        if uncertain or not same:
            raise ArgumentError("An unbiased filter is searched on its own plant, without uncertain=.")
        systems = [filt._frozen_error(u) for u in corners]
    else:
        systems = [
            (f.at(u), f.B, f.C, f.D)
            for f in error_families(plant, filt, "worst_case", uncertain, None)
            for u in corners
        ]
    scale = state_scale(systems[0][0], (), *systems[0][1:3])
    return [
        LFT(A, B[:, free], C, D[:, free], np.zeros(0, int), bool(plant.dt)).rescaled(scale) for A, B, C, D in systems
    ]


def worst_case(
    plant: Any, filt: Any, *, uncertain: Any = (), duration: float | None = None, steps: int = 3000, seed: Any = 0,
    disturbances: Any = None, targets: Any = None,
) -> WorstCase:  # fmt: skip
    """Search for the run that maximises ``||z - z_hat||_2 / ||d||_2``, to see how tight gamma is.

    The bilinear inputs switch between corners of their bounds, and d holds all other inputs,
    without weights. The search is local, and the gain of the run that it returns is exact. A
    linear effect of a bilinear input is left out, since a large d outweighs it.

    Parameters
    ----------
    plant : BilinearSS or control.StateSpace
        Up to 500 states.
    filt : filter
        With constant gains. An unbiased filter is searched without its nonlinearity, and
        without switching if it has rate bounds.
    uncertain : list of plants
        The plant may switch among these too.
    duration : float, optional
        The default follows from the slowest pole and the frequency of the largest frozen gain.
    steps : int
    seed : int or numpy.random.Generator
    disturbances, targets : names or indices, optional
        Roles, for a plant that carries none.

    Returns
    -------
    WorstCase

    Examples
    --------
    >>> plant = bc.models.example1()
    >>> filt = bc.hinf_bilinear_filter(plant)
    >>> bc.worst_case(plant, filt, steps=500).gain <= filt.gamma
    True
    """
    system, rng, steps = (
        as_bilinear(plant, "plant", disturbances, targets),
        generator(seed),
        whole(steps, "steps", 10),
    )
    require_dense_size(system.nstates, "worst_case", "Search on a reduced model of the plant.", 500)
    corners = some_corners(system._box("worst_case"), 16)
    vertices = _vertices(system, filt, uncertain, corners)
    if not vertices[0].B.size or not all(is_stable(v.A, v.discrete) for v in vertices):
        raise StabilityError(
            "The error is unstable at a corner, or has no input but the bilinear ones: no gain to find."
        )
    grids = [frequencies(vertex, 30, 60)[:-1] for vertex in vertices]
    gains = [np.linalg.norm(Response(vertex)(w), 2, axis=(1, 2)) for vertex, w in zip(vertices, grids, strict=True)]
    top = int(np.argmax([g.max() for g in gains]))
    w = grids[top][np.argmax(gains[top] >= 0.995 * gains[top].max())]
    shape = np.linalg.svd(Response(vertices[top])(np.array([w]))[0])[2][0].conj()
    if system.dt:
        h, turn = float(system.dt), 2 * np.arctan(w)
        steps = steps if duration is None else max(round(positive(duration, "duration") / h), 2)
    else:
        slowest = -instability(np.linalg.eigvals(vertices[top].A), False).max()
        h = (
            positive(duration, "duration") / steps
            if duration is not None
            else min(100 / slowest / steps, 0.2 / max(w, 1e-300))
        )
        turn = w * h
    k, climb = np.arange(steps), _Climb(vertices, h)
    wave = np.sin(np.pi * (k + 1) / (steps + 1))[:, None] * (np.exp(1j * (turn * k + 0.3))[:, None] * shape).real
    switch = getattr(filt, "rate_bounds", None) is None and len(vertices) > 1
    # Switching twice in each period of the disturbance can pump a resonance.
    paths = [
        np.full(steps, top),
        np.where(np.sin(2 * turn * k) > 0, top, len(vertices) - 1 - top),
        rng.integers(len(vertices), size=steps // 20 + 1)[k // 20],
    ]
    with progress("Searching") as bar:
        trials = []
        for path in paths[: 3 if switch else 1]:
            trials.append(climb.improve(path, wave + 1e-3 * rng.standard_normal(wave.shape), 10, switch))
            bar.update()
        _, path, z = max(trials, key=lambda trial: trial[0])
        gain, path, z = climb.improve(path, z[:, climb.n :], 60, switch)
    z, inputs = z / np.abs(z[:, climb.n :]).max(), np.empty((system.ninputs, steps))
    inputs[system._bilinear] = corners[path % len(corners)].T
    inputs[[j for j in range(system.ninputs) if j not in system._bilinear]] = z[:, climb.n :].T
    error = np.einsum("kij,kj->ik", np.array([np.hstack([v.C, v.D]) for v in vertices])[path], z)
    return WorstCase(
        gain, getattr(filt, "gamma", None), h * k, inputs, error, path // len(corners), system.input_labels
    )

"""A plant and a filter with free parameters, as one loop for the frequency search."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg as la

from ...analysis._scalings import adjoint
from ...analysis._search import Loop, Pullback
from ...numerics._arrays import Array, instability
from ...numerics._family import Family, box_corners, some_corners
from ...numerics._lft import LFT, Response, laplace
from ...numerics._lyapunov import Lyapunov

# Beyond its start's typical pole, a tenfold faster filter must lower gamma by 0.7 % to be taken.
_SPEED_PRICE = 6e-3
_POLE_BARRIER = 2e-3


def connect(plant: LFT, filt: LFT, weight: Family) -> LFT:
    """The error system, from [p; pf; d] to [q; qf; e], in the state [x; xf; the weight's]."""
    n, r, k, kf = len(plant.A), len(filt.A), plant.k, filt.k
    states, count = n + r + weight.n, filt.B.shape[1] - kf
    own = np.r_[:n, states : states + k, states + k + kf : states + kf + plant.B.shape[1]]
    first = np.zeros((n + len(plant.C), states + kf + plant.B.shape[1]))
    first[:, own] = np.block([[plant.A, plant.B], [plant.C, plant.D]])
    unit = np.eye(r + weight.n + k + kf, first.shape[1], n)
    heard = np.vstack([unit[:r], unit[r + weight.n + k :], first[n + k : n + k + count]])
    second = np.block([[filt.A, filt.B], [filt.C, filt.D]]) @ heard
    error = np.vstack([unit[r : r + weight.n], first[n + k + count :] - second[r + kf :]])
    third = np.block([[weight.A, weight.B], [weight.C, weight.D]]) @ error
    M = np.vstack([first[:n], second[:r], third[: weight.n], first[n : n + k], second[r : r + kf], third[weight.n :]])
    A, B, C, D = M[:states, :states], M[:states, states:], M[states:, :states], M[states:, states:]
    return LFT(A, B, C, D, np.r_[plant.groups, filt.groups], plant.discrete)


@dataclass(frozen=True)
class Freedom:
    """How parameters move a filter: [A B; C D] changes by left @ (scale * parameters) @ right."""

    left: Array
    scale: Array
    right: Array


class FilterLoop(Loop):
    """The error system of a filter near `start`. With `bare`, only its loop from p to q."""

    def __init__(
        self, response: Response, weight: Family, start: LFT, freedom: Freedom,
        max_pole: float | None = None, bare: bool = False,
    ) -> None:  # fmt: skip
        self.response, self.start, self.groups = response, start, np.r_[response.lft.groups, start.groups]
        self._weight, self._freedom, self._max_pole, self._bare = weight, freedom, max_pole, bare
        self._weighing = Response(LFT(weight.A, weight.B, weight.C, weight.D, np.zeros(0, int), weight.discrete))
        self._free = np.nonzero(freedom.scale)
        self._matrix = np.block([[start.A, start.B], [start.C, start.D]])
        self._speed = (
            10 * len(start.A) * (1.0 if start.discrete else np.exp(2 * np.log(np.abs(la.eigvals(start.A))).mean()))
        )
        self.size = len(self._free[0])
        if max_pole is not None:
            box = weight.centred().bounds
            self._corners, self._watched = (
                box_corners(box)[:, start.groups],
                some_corners(box, 8)[:, start.groups],
            )

    def filter(self, x: Array) -> LFT:
        change, r = np.zeros_like(self._freedom.scale), len(self.start.A)
        change[self._free] = x * self._freedom.scale[self._free]
        M = self._matrix + self._freedom.left @ change @ self._freedom.right
        return LFT(M[:r, :r], M[:r, r:], M[r:, :r], M[r:, r:], self.start.groups, self.start.discrete)

    def closed(self, x: Array) -> LFT:
        lft = connect(self.response.lft, self.filter(x), self._weight)
        return lft.loop() if self._bare else lft

    def prepare(self, w: Array) -> Any:
        """H = fixed + mix @ F @ heard, where F is the filter's response without its feedthrough."""
        k, kf, count = self.response.lft.k, self.start.k, self.start.B.shape[1] - self.start.k
        G, W = np.insert(self.response(w), [k] * kf, 0.0, axis=2), np.einsum("fii->fi", self._weighing(w))
        heard = np.insert(G[:, k : k + count], [0] * kf, 0.0, axis=1)
        heard[:, :kf, k : k + kf] = np.eye(kf)
        error = W[:, :, None] * (G[:, k + count :] - self.start.D[kf:] @ heard)
        fixed = np.concatenate([G[:, :k], np.zeros_like(heard[:, :kf]), error], axis=1)
        mix = np.concatenate([np.ones((len(w), kf)), -W], axis=1)[:, :, None]
        if self._bare:
            fixed, heard, mix = fixed[:, : k + kf, : k + kf], heard[:, :, : k + kf], mix[:, :kf]
        return laplace(w, self.start.discrete)[:, None], fixed, mix, heard

    def respond(self, x: Array, prepared: Any) -> tuple[Array, float, Pullback]:
        s, fixed, mix, heard = prepared
        f, k, r, rows = self.filter(x), self.response.lft.k, len(self.start.A), mix.shape[1]
        poles, shapes = np.linalg.eig(f.A)
        if instability(poles, f.discrete).max() >= -1e-9 * np.abs(poles).max():
            raise np.linalg.LinAlgError("unstable filter")
        inverse = np.linalg.inv(shapes)
        if np.abs(shapes).sum(axis=0) @ np.abs(inverse).sum(axis=1) < 1e5:
            residues = shapes.T[:, :, None] * inverse[:, None]
            resolvent = (1 / (s - poles) @ residues.reshape(r, -1)).reshape(-1, r, r)
        else:
            resolvent = np.linalg.inv(s[:, :, None] * np.eye(r) - f.A)
        state = (resolvent.reshape(-1, r) @ f.B).reshape(len(s), r, -1) @ heard
        H = fixed.copy()
        H[:, k:] += mix * (f.C[:rows] @ state)
        penalty, price = self._penalty(f)

        def pullback(dH: Array) -> Array:
            out = mix.conj() * dH[:, k:]
            back = adjoint(resolvent) @ (f.C[:rows].T @ out)
            price[:r, :r] += np.tensordot(back, state.conj(), ((0, 2), (0, 2))).real
            price[:r, r:] += np.tensordot(back, heard.conj(), ((0, 2), (0, 2))).real
            price[r : r + rows, :r] += np.tensordot(out, state.conj(), ((0, 2), (0, 2))).real
            return (self._freedom.left.T @ price @ self._freedom.right.T * self._freedom.scale)[self._free]

        return H, penalty, pullback

    def _penalty(self, f: LFT) -> tuple[float, Array]:
        """A price on speed, a barrier at `max_pole`, and their gradient in [A B; C D]."""
        r, k, gradient = len(f.A), f.k, np.zeros_like(self._matrix)
        speed = self._speed + np.sum(f.A**2)
        penalty, gradient[:r, :r] = _SPEED_PRICE / 2 * np.log(speed), _SPEED_PRICE * f.A / speed
        if self._max_pole is None:
            return penalty, gradient
        U, Vt = f.B[:, :k], f.C[:k]
        if np.abs(np.linalg.eigvals(f.A + (U * self._corners[:, None]) @ Vt)).max() >= self._max_pole:
            raise np.linalg.LinAlgError("a pole is too fast")
        for signs in self._watched:
            A = (f.A + (U * signs) @ Vt) / self._max_pole
            solver, share = Lyapunov(A, True), _POLE_BARRIER / len(self._watched)
            X = solver.solve(np.eye(r))
            dA = 2 * share / np.trace(X) / self._max_pole * solver.transposed().solve(np.eye(r)) @ A @ X
            penalty += share * np.log(np.trace(X))
            gradient[:r, :r] += dA
            gradient[:r, r : r + k] += dA @ Vt.T * signs
            gradient[r : r + k, :r] += (U * signs).T @ dA
        return penalty, gradient

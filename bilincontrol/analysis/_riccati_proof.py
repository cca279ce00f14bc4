"""Certificates at any size: search scalings on a small stand-in, then solve one Riccati equation."""

from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np

from ..errors import NoCertificateError, SolverError
from ..numerics._arrays import sym
from ..numerics._family import Family
from ..numerics._lft import LFT, pull_out, simplified
from ..support._jobs import Clock, on_one_thread
from ._certificate import Certificate, Multiplier, unforced
from ._scalings import Scalings, levels, popov
from ._search import Loop, Point, Search, best_multiple, frequencies, natural_size, stabilised

_SLACKS = (2e-4, 1e-3, 4e-3, 0.015, 0.05, 0.2, 1.0, 5.0, 50.0)


def _attempt(families: Sequence[Family], lft: LFT, scalings: Scalings, gamma: float | None) -> Certificate | None:
    scale = lft.state_scale()
    form = popov(lft.rescaled(scale), scalings, 1.0 if gamma is None else gamma**2)
    X = form.solve() if lft.B.size else np.zeros_like(lft.A)
    if X is None:
        return None
    multiplier = Multiplier(lft.B[:, : lft.k], lft.C[: lft.k].T, lft.groups, scalings.D, scalings.S)
    gamma = None if gamma is None else gamma * (1 + 1e-6)
    with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError, ValueError):
        for inside in form.strict(X):
            P = sym(inside / scale / scale[:, None])
            certificate = Certificate(P, gamma, families, multiplier if len(families) == 1 else None)
            if certificate.check():
                return certificate
    return None


class Plant:
    """Families that are stable at their centre, as an LFT, a stand-in for it and scalings that prove it stable."""

    def __init__(self, families: Sequence[Family], what: str) -> None:
        self.full, self.lead, self.small = simplified(pull_out(families))
        found = on_one_thread(stabilised, Loop(self.small.loop()), Scalings.identity(self.small.k))
        if found is None:
            raise NoCertificateError(
                f"{what} is not quadratically stable, as far as scalings can show: fast switching within "
                'the bounds may destabilise it. Narrow ubounds; for several inputs, method="lmi" is exact.'
            )
        self.stable = found.scalings

    def _whole(self, scalings: Scalings, extra: int, tail: float) -> Scalings:
        """Scalings on all channels, from those on the leading ones and on `extra` more."""
        kept = np.r_[self.lead, np.ones(extra, bool)]
        D, S = np.diag(tail * ~kept), np.zeros((len(kept),) * 2)
        D[np.ix_(kept, kept)], S[np.ix_(kept, kept)] = scalings.D, scalings.S
        return Scalings(D, S)

    def _stable_whole(self) -> Scalings:
        return self._whole(self.stable, 0, float(np.exp(np.log(np.diag(self.stable.D)).sum() / max(self.small.k, 1))))

    def prove_stable(self, families: Sequence[Family]) -> Certificate:
        certificate = _attempt([unforced(f) for f in families], self.full.loop(), self._stable_whole(), None)
        if certificate is None:
            raise SolverError('No Lyapunov matrix passed the check; on a small system, try method="lmi".')
        return certificate

    def prove(self, families: Sequence[Family], close: Callable[[LFT], LFT], point: Point) -> Certificate:
        """Turn a point of a search into a checked certificate for `families`, which are `close(self.full)`.

        gamma gives way in steps until the proof passes. Channels that the search left out are
        paid for from that slack, by adding a multiple of the scalings that prove stability.
        """
        lft, k = close(self.full), self.small.k
        extra, cover, price = lft.k - self.full.k, self._stable_whole(), np.inf
        own = self._whole(point.scalings, extra, 0.0)
        if not self.lead.all():
            channels = Loop(self.small.part(np.ones(k, bool), []))
            price = float(levels(channels.prepare(frequencies(self.small, 24, 60)), self.stable).max())
        cover = cover.beside(Scalings.identity(extra).times(0.0))
        level = max(point.level, 1e-100)
        for slack in _SLACKS:
            share = slack * level / price
            scalings = Scalings(own.D + share * cover.D, own.S + share * cover.S)
            if certificate := _attempt(families, lft, scalings, float(np.sqrt(level) * (1 + slack))):
                return certificate
        raise SolverError(
            "The search found a bound, but its Riccati equation gave no certificate that passed the check. "
            'On a small system, try method="lmi".'
        )


def _least_level(plant: Plant) -> Point:
    loop, k = Loop(plant.small), plant.small.k
    H = loop.prepare(frequencies(plant.small, 24, 60))
    size = natural_size(H[:, :k, k:], H[:, k:, k:], plant.stable)
    scalings = best_multiple(H, lambda factor: plant.stable.times(size * factor))
    for _ in range(12 if scalings else 0):
        assert scalings is not None
        search, clock = Search(loop, scalings), Clock()
        if np.isfinite(search.best.level):
            search.run(60, 0.0, clock)
            if clock.stopped:
                raise KeyboardInterrupt
            return search.best
        scalings = scalings.times(10.0)
    raise SolverError('No scalings were found to start from; on a small system, try method="lmi".')


def frequency_gain(families: Sequence[Family], what: str) -> Certificate:
    plant = Plant(families, what)
    return plant.prove(families, lambda lft: lft, on_one_thread(_least_level, plant))


def frequency_stability(families: Sequence[Family], what: str) -> Certificate:
    return Plant([unforced(family) for family in families], what).prove_stable(families)

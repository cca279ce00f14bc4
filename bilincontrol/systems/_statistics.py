"""The typical signals as the mathematics needs them: a shaping filter, a mean or a Markov chain for each input.

Shaping filters are in delta form (see `numerics._delta`), for the period h; zero stands for
continuous time. White noise of unit intensity drives them, whose samples have the variance 1 / h.
Every signal is held between samples.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import reduce
from numbers import Real
from statistics import NormalDist

import control
import numpy as np
import scipy.linalg as la

from ..errors import ArgumentError, warn
from ..numerics._arrays import Array, dense, psd_factor
from ..numerics._delta import cayley, mean_flow, mean_gramian
from ..numerics._lyapunov import Lyapunov
from ..numerics._stability import is_stable, worst_pole
from ..support._arguments import positive
from ..support._types import Weights
from ._lpv import LPVSystem
from ._signals import find, same_time_base
from ._typical import Signal, Switching, Typical
from ._view import PlantView

_QUANTILES = 5  # levels that stand for a Gaussian bilinear input
_DEFAULT_DWELL = 3.0  # of the plant's typical time constant: long enough to settle, and short enough for jumps to count
_EIGENVALUE_STATES = 500  # above this, the typical time constant comes from the rows of A
_MARGINAL_POLE = 1e-6  # relative to the fastest: such a pole is an integrator's, and sets no time scale
_ON_BOUND = 1e-12  # relative: a level may miss its bound by round-off


@dataclass(frozen=True)
class Source:
    """One input: `mean` plus the output of `shaping`. A bilinear input has `switching` instead.

    Its dwell is at least h. `stands_for` is the user's entry, where this is a substitute for it:
    a chain for a Gaussian bilinear input, or a Gaussian signal for a linear input that switches.
    """

    mean: float
    shaping: LPVSystem
    switching: Switching | None = None
    stands_for: Signal | Switching | None = None


def joint_shaping(sources: Iterable[Source]) -> LPVSystem:
    """From independent white noises to these inputs, less their means."""
    return reduce(LPVSystem.beside, (source.shaping for source in sources), white(0.0).outputs(slice(0)))


@dataclass(frozen=True)
class Statistics:
    """A `Source` for each of the plant's inputs, at the period h."""

    sources: tuple[Source, ...]
    h: float

    @property
    def switching(self) -> list[Switching]:
        """For each bilinear input, in the plant's order."""
        return [source.switching for source in self.sources if source.switching is not None]

    @property
    def means(self) -> Array:
        return np.array([source.mean for source in self.sources])

    @property
    def operating_point(self) -> Array:
        """As `means`, with each bilinear input at the mean of its levels."""
        return np.array([np.mean(s.switching.levels) if s.switching else s.mean for s in self.sources])

    def shaping(self) -> LPVSystem:
        """From independent white noises to all inputs, less their means. A bilinear input's row is zero."""
        return joint_shaping(self.sources)

    def sizes(self) -> Array:
        """The RMS of each input, its mean included. White noise in continuous time counts by its intensity."""

        def mean_square(source: Source) -> float:
            if source.switching is not None:
                return float(np.mean(np.square(source.switching.levels)))
            return source.mean**2 + _variance(source.shaping, self.h)

        return np.sqrt([mean_square(source) for source in self.sources])


def _variance(shaping: LPVSystem, h: float) -> float:
    _, _, C, D = shaping.at_centre()
    direct = float(np.sum(D**2)) / (h or 1.0)
    return float((C @ stationary_covariance(shaping, h) @ C.T).item()) + direct


def stationary_covariance(system: LPVSystem, h: float) -> Array:
    """X with F X + X F' + h F X F' + G G' = 0, for a stable delta system without parameters."""
    if not system.n:
        return np.zeros((0, 0))
    # The Cayley transform's Gramian is the delta system's too.
    A, B, _, _ = cayley(*system.at_centre(), h)
    return Lyapunov(A).solve(B @ B.T)


def in_shift_form(shaping: LPVSystem, h: float) -> LPVSystem:
    """A shaping filter as an ordinary discrete system, driven by samples of unit variance."""
    F, G, C, D = shaping.at_centre()
    return LPVSystem.linear(np.eye(len(F)) + h * F, G * np.sqrt(h), C, D / np.sqrt(h), True)


def white(intensity_root: float) -> LPVSystem:
    """The shaping of white noise, or of nothing if it is zero."""
    D = np.full((1, 1 if intensity_root else 0), float(intensity_root))
    return LPVSystem.linear(np.zeros((0, 0)), np.zeros((0, D.shape[1])), np.zeros((1, 0)), D, False)


def signal_shaping(signal: Signal, h: float) -> LPVSystem:
    if signal.bandwidth is None or not signal.rms:
        return white(signal.rms * np.sqrt(h or 1.0))
    b, w = signal.bandwidth, signal.frequency
    A = np.array([[-b, -w], [w, 0.0]] if w else [[-b]])
    first = np.eye(len(A), 1)
    unit = LPVSystem.linear(mean_flow(A, h) @ A, first, first.T, np.zeros((1, 1)), False)
    return unit.with_matrices(B=first * signal.rms / np.sqrt(_variance(unit, h)))


def _system_shaping(given: control.StateSpace | control.TransferFunction, h: float, label: str) -> LPVSystem:
    try:
        system = control.ss(given)
    except ValueError:
        raise ArgumentError(f"{label} is improper; give it at least as many poles as zeros.") from None
    if system.noutputs != 1:
        raise ArgumentError(f"{label} must have one output; give each input its own system.")
    A, B, C, D = (np.array(M, float) for M in (system.A, system.B, system.C, system.D))
    discrete = system.isdtime(strict=True)
    if discrete and not (h and same_time_base(system.dt, h)):
        raise ArgumentError(f"{label} has dt={system.dt}; pass a continuous system, or one with the filter's period.")
    if len(A):
        if not is_stable(A, discrete):
            pole = worst_pole(A, discrete)
            raise ArgumentError(f"{label} is not stable: it has {pole}. Move it strictly inside the stable region.")
        scale = la.matrix_balance(A, permute=False, separate=True)[1][0]
        A, B, C = A * scale / scale[:, None], B / scale[:, None], C * scale
    if discrete:  # its noise has samples of unit variance
        return LPVSystem.linear((A - np.eye(len(A))) / h, B / np.sqrt(h), C, D * np.sqrt(h), False)
    flow = mean_flow(A, h)
    if D.any() or not h:
        return LPVSystem.linear(flow @ A, flow @ B, C, D, False)
    G = psd_factor(mean_gramian(A, B, h))  # gives the samples of the continuous signal, however fast it is
    return LPVSystem.linear(flow @ A, G, C, np.zeros((1, G.shape[1])), False)


def _bandwidth(dwell: float, h: float) -> float | None:
    """b with exp(-b h) = 1 - h / dwell, a chain's correlation over a step. None if it draws at every step."""
    if dwell <= h:
        return None
    return -float(np.log1p(-h / dwell)) / h if h else 1 / dwell


def _linear_source(entry: object, h: float, label: str) -> Source:
    if isinstance(entry, Switching):  # the first-order signal with the same mean and correlation
        signal = Signal(float(np.std(entry.levels)), _bandwidth(entry.dwell, h), mean=float(np.mean(entry.levels)))
        return Source(signal.mean, signal_shaping(signal, h), stands_for=entry)
    if isinstance(entry, Signal):
        return Source(entry.mean, signal_shaping(entry, h))
    assert isinstance(entry, control.StateSpace | control.TransferFunction)
    return Source(0.0, _system_shaping(entry, h, label))


def typical_rate(view: PlantView) -> float:
    """The geometric mean of the plant's speeds at the centre of its bounds, in rad/s."""
    point = np.zeros(len(view.inputs))
    point[view.bilinear] = view.box_or_origin().mean(axis=1)
    A = view.at(point).A
    if view.n <= _EIGENVALUE_STATES:
        poles = np.linalg.eigvals(view.mass.solve(A))
    else:
        poles = dense(abs(A).sum(axis=1)).ravel() / dense(abs(view.mass.or_identity(A)).sum(axis=1)).ravel()
    speeds = np.abs(poles - 1) / float(view.dt) if view.discrete else np.abs(poles)
    speeds = speeds[speeds > _MARGINAL_POLE * speeds.max()]
    return float(np.exp(np.log(speeds).mean())) if len(speeds) else 1.0


def bounds_of(view: PlantView, i: int) -> tuple[float, float]:
    """The bounds of an input, which are infinite if it has none."""
    low, high = (view.bounds or {}).get(i, (-np.inf, np.inf))
    return float(low), float(high)


def _bilinear_source(view: PlantView, i: int, entry: object, h: float, label: str) -> Source:
    if entry is None and i not in (view.bounds or {}):
        raise ArgumentError(f"{label} is missing, and has no bounds to switch between; describe it, or give ubounds.")
    low, high = bounds_of(view, i)
    gaussian = None
    if entry is None or (isinstance(entry, Signal) and not entry.rms):
        levels = [low, (low + high) / 2, high] if entry is None else [entry.mean]
        entry = Switching(levels, _DEFAULT_DWELL / typical_rate(view))
    elif isinstance(entry, Signal):
        gaussian = entry
        if not low <= entry.mean <= high:
            raise ArgumentError(
                f"{label} has the mean {entry.mean:g}, outside the bounds [{low:g}, {high:g}]; "
                "pass Signal(..., mean=) with a mean within them, or widen ubounds."
            )
        quantiles = np.array([NormalDist().inv_cdf((k + 0.5) / _QUANTILES) for k in range(_QUANTILES)])
        levels = np.clip(entry.mean + entry.rms * quantiles / quantiles.std(), low, high)
        if entry.bandwidth is None and not h:
            raise ArgumentError(f"{label} is a bilinear input, which cannot be white; give it a bandwidth.")
        entry = Switching(levels, h if entry.bandwidth is None else 1 / np.hypot(entry.bandwidth, entry.frequency))
    elif not isinstance(entry, Switching):
        raise ArgumentError(f"{label} is a bilinear input; describe it by Switching(levels, dwell) or a Signal.")
    slack = _ON_BOUND * max(abs(low), abs(high))
    if min(entry.levels) < low - slack or max(entry.levels) > high + slack:
        raise ArgumentError(
            f"{label} has the levels {list(entry.levels)}, which leave the bounds [{low:g}, {high:g}]; "
            "change them, or widen ubounds."
        )
    # The chance of a draw in a step is h / dwell, which cannot exceed 1.
    return Source(0.0, white(0.0), Switching(np.clip(entry.levels, low, high), max(entry.dwell, h)), gaussian)


def entries_by_input(view: PlantView, typical: Typical) -> dict[int, object]:
    """The entries by input. One for a full name overrules one for its base name."""
    if not isinstance(typical, Mapping):
        raise ArgumentError('typical must be a dict by input name, such as {"w": bc.Signal(1, 10), "v": 0.1}.')
    entries: dict[int, object] = {}
    for key in sorted(typical, key=lambda name: name in view.inputs):
        entry = typical[key]
        if isinstance(entry, Real) and not isinstance(entry, bool):
            entry = Signal(positive(float(entry), f"typical[{key!r}], an RMS value,", zero=True))
        if not isinstance(entry, Signal | Switching | control.StateSpace | control.TransferFunction):
            raise ArgumentError(
                f"typical[{key!r}] must be a number, a Signal, a Switching or a python-control system, not {entry!r}."
            )
        entries.update(dict.fromkeys(find(key, view.inputs, "typical"), entry))
    return entries


def describe(view: PlantView, typical: Typical, h: float) -> Statistics:
    """Check the user's description, and complete it for the period h."""
    entries = entries_by_input(view, typical)
    if missing := [name for i, name in enumerate(view.inputs) if i not in entries and i not in view.bilinear]:
        raise ArgumentError(f"typical says nothing of the inputs {missing}; describe each, with 0 for one at rest.")
    sources = []
    without_period = []
    for i, name in enumerate(view.inputs):
        entry, label = entries.get(i), f"typical[{name!r}]"
        if i in view.bilinear:
            sources.append(_bilinear_source(view, i, entry, h, label))
            continue
        sources.append(_linear_source(entry, h, label))
        if not h and isinstance(entry, Signal) and entry.rms and entry.bandwidth is None:
            without_period.append(name)
    if without_period:
        warn(
            f"typical gives {without_period} independent samples, but there is no sample period. Each is taken as "
            "white noise of the intensity rms**2. Pass dt=, or a bandwidth, or state the intensity's root k "
            "as control.tf(k, 1)."
        )
    return Statistics(tuple(sources), h)


def with_typical_sizes(view: PlantView, statistics: Statistics, weights: Weights) -> Weights:
    """The weights by full name, with each input that they leave out weighted by its RMS."""
    return {**dict(zip(view.inputs, statistics.sizes().tolist(), strict=True)), **weights}

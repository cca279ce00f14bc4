"""The times of a Monte Carlo run: its period, its default length, and its warm-up."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..errors import ArgumentError, warn
from ..filters.kalman._filter import KalmanFilter
from ..filters.kalman._start import settling_samples
from ..numerics._arrays import Array
from ..numerics._delta import growth_rates
from ..runtime._base import Filter, FixedGainFilter
from ..support._arguments import positive
from ..systems._bilinear import BilinearSS, view_of
from ..systems._draws import record_period
from ..systems._signals import same_time_base
from ..systems._statistics import Statistics, describe, entries_by_input, typical_rate
from ..systems._typical import Signal, Typical
from ._scenarios import StochasticPlant

# The default run lasts a hundred time constants of a typical pole, with twenty samples to each.
_DEFAULT_SAMPLES = 2000
_DEFAULT_STEP = 0.05
# The default times need the poles. Above this size those take more than a second or so.
_MAX_STATES_FOR_POLES = 1000

# On typical signals a run lasts this many of the slowest time constants. A hundred runs then give the RMS to some 2 %.
_RUN_CONSTANTS = 10
# From rest, the variances are within exp(-10) of their steady values after this many.
_WARMUP_CONSTANTS = 5
# Not every filter's time constants are known, so the warm-up is at least this share of the run.
_WARMUP_SHARE = 0.25
# A Kalman filter gets up to this many runs' length to settle.
_KALMAN_HORIZON = 10
# Neither the run nor the warm-up gets more samples by default, so that a hundred runs take seconds.
_MAX_SAMPLES = 50_000
# A signal, or a continuous filter's fastest mode, turns by at most so many radians in a default step.
_MAX_TURN = 0.2
# A mode that decays this much slower than the fastest one moves is an integrator's, and never settles.
_MARGINAL_POLE = 1e-9


def common_period(plant: BilinearSS | StochasticPlant, filters: Sequence[Filter]) -> float | bool:
    """The time base of the runs: the period of the plant or of the discrete filters, and else the plant's dt."""
    given = [plant.dt, *(filt._period for filt in filters)]
    periods = [period for period in given if period and period is not True]
    if not all(same_time_base(period, periods[0]) for period in periods):
        raise ArgumentError(
            f"The plant and the filters have different sample times, {sorted(set(periods))}; "
            "compare the filters of each period in a call of their own, on a continuous plant."
        )
    return periods[0] if periods else plant.dt


def default_times(plant: BilinearSS | StochasticPlant, period: float | bool) -> Array:
    if period:
        return float(period) * np.arange(_DEFAULT_SAMPLES)
    if not isinstance(plant, BilinearSS) or plant.nstates > _MAX_STATES_FOR_POLES:
        raise ArgumentError("t is missing; pass the times of a run.")
    centre = view_of(plant).box_or_origin().mean(axis=1)
    typical_speed = np.median(np.abs(plant.freeze(centre).poles())) or 1.0
    return np.arange(_DEFAULT_SAMPLES) * _DEFAULT_STEP / typical_speed


class TypicalTimes(NamedTuple):
    """The times that are scored; the same after those of the warm-up; and the signals at their period."""

    scored: Array
    whole_run: Array
    statistics: Statistics


def typical_times(
    plant: BilinearSS,
    filters: Sequence[Filter],
    typical: Typical,
    period: float | bool,
    t: Array | None,
    warmup: float | None,
) -> TypicalTimes:
    """Complete the user's times and warm-up, either of which may be None."""
    view = view_of(plant)
    if t is None and plant.nstates > _MAX_STATES_FOR_POLES:
        raise ArgumentError("t is missing; pass the times of a run.")
    h = float(period or _DEFAULT_STEP / typical_rate(view)) if t is None else record_period(t, period)
    statistics = describe(view, typical, h)
    settling = _settling_time(plant, filters, statistics)
    if t is None:
        duration = _RUN_CONSTANTS * max(settling, _correlation_time(statistics))
        if not period:
            fastest = _fastest_rate(plant, filters, typical)
            h = max(min(h, _MAX_TURN / fastest) if fastest else h, duration / _MAX_SAMPLES)
            statistics = describe(view, typical, h)
        t = h * np.arange(np.clip(round(duration / h), _DEFAULT_SAMPLES, _MAX_SAMPLES))
    if warmup is None:
        known = statistics.operating_point[view.known]
        lead = max(_default_lead(settling, h, len(t)), _kalman_lead(filters, known, h, len(t)))
    else:
        lead = round(positive(warmup, "warmup", zero=True) / h)
    return TypicalTimes(t, t[0] + h * np.arange(-lead, len(t)), statistics)


def _default_lead(settling: float, h: float, count: int) -> int:
    """The samples of the warm-up, before a run of `count` samples."""
    needed = math.ceil(_WARMUP_CONSTANTS * settling / h)
    lead = max(min(needed, _MAX_SAMPLES), math.ceil(_WARMUP_SHARE * count))
    if lead < needed:
        warn(
            f"The slowest time constant is {settling:.3g}, but the warm-up is cut to {lead * h:.3g}, so the errors "
            f"may not be steady yet. Pass warmup={needed * h:.3g} to wait, or a shorter one to accept that."
        )
    return lead


def _kalman_lead(filters: Sequence[Filter], known: Array, h: float, count: int) -> int:
    """The samples that the slowest Kalman filter takes to settle, at these known inputs."""
    horizon = min(_KALMAN_HORIZON * count, _MAX_SAMPLES)
    models = [filt._model() for filt in filters if isinstance(filt, KalmanFilter) and filt._known_count == len(known)]
    return max((settling_samples(model, known, h, horizon) for model in models), default=0)


def _time_constant(poles: Array, h: float) -> float:
    """That of the slowest of these delta poles that decays; zero if none does."""
    decays = -growth_rates(poles, h)
    decays = decays[decays > _MARGINAL_POLE * np.abs(poles).max(initial=0.0)]
    return float(1 / decays.min()) if len(decays) else 0.0


def _settling_time(plant: BilinearSS, filters: Sequence[Filter], statistics: Statistics) -> float:
    """The slowest time constant of the plant and the fixed-gain filters, at the means of the bilinear inputs."""
    point = statistics.operating_point
    known = point[view_of(plant).known]
    frozen = [(plant, point)]
    for filt in filters:
        if isinstance(filt, FixedGainFilter) and filt.ninputs >= len(known):
            frozen.append((filt, np.pad(known, (0, filt.ninputs - len(known)))))
    slowest = 0.0
    for system, inputs in frozen:
        if system.nstates > _MAX_STATES_FOR_POLES:
            continue
        view = view_of(system)
        poles = np.linalg.eigvals(view.mass.solve(view.matrix_at("A", inputs)))
        h = statistics.h if view.discrete else 0.0
        slowest = max(slowest, _time_constant((poles - 1) / h if h else poles, h))
    return slowest


def _correlation_time(statistics: Statistics) -> float:
    """The longest time for which an input remembers its past."""
    dwells = [chain.dwell for chain in statistics.switching if len(set(chain.levels)) > 1]
    shapings = [source.shaping.A.constant for source in statistics.sources]
    return max([0.0, *dwells, *(_time_constant(np.linalg.eigvals(F), statistics.h) for F in shapings)])


def _fastest_rate(plant: BilinearSS, filters: Sequence[Filter], typical: Typical) -> float:
    """The highest frequency of a `Signal` or a continuous filter, which the samples have to follow."""
    signals = [entry for entry in entries_by_input(view_of(plant), typical).values() if isinstance(entry, Signal)]
    rates = [math.hypot(signal.bandwidth or 0.0, signal.frequency) for signal in signals]
    return max(rates + [filt._speed() for filt in filters])

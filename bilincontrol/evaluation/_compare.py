"""Monte Carlo comparison of filters on one plant."""

import logging
import time
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor
from typing import Any, NamedTuple, TypeAlias

import control
import numpy as np
from numpy.typing import ArrayLike

from ..errors import ArgumentError
from ..numerics._arrays import Array
from ..runtime._base import Filter, FixedGainFilter
from ..support._arguments import whole
from ..support._jobs import run_all
from ..support._types import Record, Seed, Signals
from ..systems._bilinear import BilinearSS, Plant, as_bilinear, view_of
from ..systems._ito import ItoSS
from ..systems._multiplicative import MultiplicativeSS
from ..systems._posing import Uncertain, in_plant_order, plant_list, variants
from ..systems._random import generator
from ..systems._records import time_grid, vector
from ._comparison import Comparison
from ._scenarios import (
    BilinearScenario,
    InitialState,
    NoiseLevels,
    RandomRecord,
    Scenario,
    StochasticPlant,
    StochasticScenario,
)

_log = logging.getLogger(__name__)

# One of this package's filters, or the user's own system.
AnyFilter: TypeAlias = Filter | Plant

# The default run lasts a hundred time constants of a typical pole, with twenty samples to each.
_DEFAULT_SAMPLES = 2000
_DEFAULT_STEP = 0.05
# The default times need the poles. Above this size those take more than a second or so.
_MAX_STATES_FOR_POLES = 1000
# A plot cannot show more times than this, so no more are kept.
_KEPT_TIMES = 2000


class _Outcome(NamedTuple):
    """What one run gives."""

    scores: Array  # a row (l1, l2, peak, relative, seconds for a sample) for each filter
    running: Array  # each filter's running relative error, at the kept times
    curves: Array | None  # the targets, then each filter's estimates, at the kept times


def _run_once(
    scenario: Scenario, filters: Sequence[Filter], rng: np.random.Generator, kept: Array, keep_curves: bool
) -> _Outcome:
    """Draw one record, and score every filter on it. `kept` holds the indices of the times to keep."""
    t = scenario.t
    run = scenario.draw(rng)
    # Each sample counts by the time that it stands for, so that an uneven grid gives means over time.
    spans = np.gradient(t)
    weights = spans / spans.sum()
    target_energy = np.cumsum(np.sum(run.targets**2, axis=0) * weights)
    target_energy[target_energy <= 0] = np.nan  # there is no relative error until the target has moved

    scores = []
    running = []
    curves = [run.targets[:, kept]]
    for filt in filters:
        if filt.noutputs != len(run.targets):
            raise ArgumentError(
                f"A filter gives {filt.noutputs} estimates, but the plant has {len(run.targets)} targets."
            )
        started = time.perf_counter()
        estimate = filt.estimate(t, u=run.known, y=run.sensors, keep_states=False, keep_covariance=False).y
        step_time = (time.perf_counter() - started) / len(t)

        error = np.linalg.norm(run.targets - estimate, axis=0)
        relative = np.sqrt(np.cumsum(error**2 * weights) / target_energy)
        scores.append([error @ weights, np.sqrt(error**2 @ weights), error.max(), relative[-1], step_time])
        running.append(relative[kept])
        curves.append(estimate[:, kept])
    return _Outcome(np.array(scores), np.array(running), np.array(curves) if keep_curves else None)


def _default_times(plant: BilinearSS | StochasticPlant) -> Array:
    if plant.dt:
        return float(plant.dt) * np.arange(_DEFAULT_SAMPLES)
    if not isinstance(plant, BilinearSS) or plant.nstates > _MAX_STATES_FOR_POLES:
        raise ArgumentError("t is missing; pass the times of a run.")
    centre = view_of(plant).box_or_origin().mean(axis=1)
    typical_speed = np.median(np.abs(plant.freeze(centre).poles())) or 1.0
    return np.arange(_DEFAULT_SAMPLES) * _DEFAULT_STEP / typical_speed


def _by_name(filters: Any) -> dict[Any, AnyFilter]:
    """The filters as a dict. Those of a list are named by their place and class."""
    if isinstance(filters, Mapping):
        named = dict(filters)
    else:
        listed = filters if isinstance(filters, Sequence) else [filters]
        named = {f"{k}: {type(filt).__name__}": filt for k, filt in enumerate(listed)}
    kinds = Filter | BilinearSS | control.StateSpace | control.TransferFunction
    if not named or not all(isinstance(filt, kinds) for filt in named.values()):
        raise ArgumentError(
            "filters must be a dict or a list, and not empty. Each is one of this package's filters, "
            "a BilinearSS or a control.StateSpace."
        )
    return named


def _runnable(filt: AnyFilter, plant: BilinearSS | StochasticPlant, label: str) -> Filter:
    """Give a user's own system the `estimate` of a filter."""
    if isinstance(filt, Filter):
        return filt
    system = as_bilinear(filt, label)
    known_count = 0
    if isinstance(plant, BilinearSS):
        system = in_plant_order(view_of(plant), system, label)
        known_count = len(plant.known_inputs)
    # A filter's bounds mark where its guarantee ends, and this one has none.
    arguments = {**view_of(system).arguments(), "ubounds": None}
    return FixedGainFilter(**arguments, known_count=known_count)


def compare(
    plant: Plant | StochasticPlant,
    filters: Mapping[str, AnyFilter] | Sequence[AnyFilter] | AnyFilter,
    t: ArrayLike | None = None,
    u: Record | RandomRecord | None = None,
    *,
    noise: NoiseLevels | RandomRecord = 1.0,
    x0: ArrayLike = 0,
    x0_std: ArrayLike = 0,
    uncertain: Uncertain | Iterable[StochasticPlant] = (),
    runs: int = 100,
    seed: Seed = 0,
    executor: Executor | None = None,
    disturbances: Signals | None = None,
    targets: Signals | None = None,
) -> Comparison:
    """Run filters on the same simulated records, and measure ``e = z - z_hat``.

    Each run draws an initial state, a plant, known inputs and disturbances, simulates the plant,
    and gives its record to every filter. The filters start from their default state.

    Parameters
    ----------
    plant : BilinearSS, control.StateSpace, ItoSS or MultiplicativeSS
        The true plant. It need not be the one that the filters were designed for.
    filters : dict or list
        The filters, by name if a dict. One may be your own `control.StateSpace` or `BilinearSS`
        from ``[known inputs; sensors]`` to the estimates. Its signals are matched by name if it
        uses the plant's, and otherwise by position.
    t : array, optional
        The times of a run. The default is 2000 samples on the plant's own time scale.
    u : array or callable, optional
        The known inputs, or ``u(rng, t)`` to draw them. By default each bilinear input switches
        between its bounds about every 50 samples, and the others are zero. For a stochastic
        plant, it is the input of its ``simulate``.
    noise : float, array, dict or callable
        The standard deviation of each disturbance's independent samples, or ``noise(rng, t)`` to
        draw their record. In a dict by name, those left out are zero.
    x0, x0_std : array
        The mean and the standard deviation of the plant's initial state.
    uncertain : list of plants
        Each run draws a plant from the convex hull of these and `plant`; if they are stochastic, one of them.
    runs : int
        The number of records.
    seed : int or numpy.random.Generator
        Each run gets its own stream of random numbers from it.
    executor : concurrent.futures.Executor, optional
        Does the runs. The errors do not depend on it. For processes, callables must pickle.
    disturbances, targets : names or indices, optional
        Roles, for a plant that carries none.

    Returns
    -------
    Comparison
        Each filter's errors in each run, with their table and plots.

    Raises
    ------
    ArgumentError
        If a filter's signals do not fit the plant, or `u` is left out for a plant without bounds.

    See Also
    --------
    worst_case : The largest error that a search finds, in place of the average.

    Examples
    --------
    >>> plant = bc.models.example1()
    >>> filters = {"tuned": bc.ltv_kalman(plant, 1, 1), "deaf": bc.ltv_kalman(plant, 1, 1e6)}
    >>> bc.compare(plant, filters, runs=5).table["l2"].idxmin()
    'tuned'
    """
    named = _by_name(filters)
    if not isinstance(plant, ItoSS | MultiplicativeSS):
        plant = as_bilinear(plant, "plant", disturbances, targets)
    runnable = [_runnable(filt, plant, f"filters[{name!r}]") for name, filt in named.items()]

    grid = time_grid(_default_times(plant) if t is None else t, plant.dt)
    if len(grid) < 2:
        raise ArgumentError("t must hold at least two times.")
    start = InitialState(vector(x0, "x0", plant.nstates), vector(x0_std, "x0_std", plant.nstates))
    scenario: Scenario
    if isinstance(plant, BilinearSS):
        scenario = BilinearScenario(variants(plant, uncertain), grid, u, noise, start)
    else:
        scenario = StochasticScenario([plant, *plant_list(uncertain)], grid, u, start)

    kept = np.unique(np.linspace(0, len(grid) - 1, _KEPT_TIMES).astype(int))
    # A stream for each run makes the result independent of the order in which an executor takes them.
    streams = generator(seed).spawn(whole(runs, "runs"))
    jobs = [(scenario, runnable, rng, kept, k == 0) for k, rng in enumerate(streams)]
    _log.info("Comparing %d filters in %d runs of %d samples", len(runnable), len(jobs), len(grid))
    scores, running, curves = zip(*run_all(_run_once, jobs, executor, "Runs"), strict=True)

    l1, l2, peak, relative, step_times = np.array(scores).T
    return Comparison(
        names=[str(name) for name in named],
        l1=l1,
        l2=l2,
        peak=peak,
        relative=relative,
        time=grid[kept],
        running=np.mean(running, axis=0),
        step_time=step_times.min(axis=1),
        _target_names=scenario.target_names,
        _first_run=curves[0],
    )

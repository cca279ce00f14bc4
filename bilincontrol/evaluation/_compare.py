"""Monte Carlo comparison of filters on one plant."""

import time
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..analysis._estimation import target_names, variants
from ..errors import ArgumentError
from ..numerics._arrays import Array
from ..runtime._base import Filter
from ..support._arguments import whole
from ..support._jobs import run_all
from ..support._plots import plot_curves, plot_spread
from ..systems._bilinear import BilinearSS, as_bilinear
from ..systems._ito import ItoSS
from ..systems._multiplicative import MultiplicativeSS
from ..systems._random import generator
from ..systems._records import channels, time_grid, vector
from ..systems._signals import find
from ..systems._simulation import simulate

_POINTS = 2000


@dataclass(frozen=True, repr=False)
class Comparison:
    """The errors of several filters over many runs, from `compare`.

    With e the Euclidean norm of ``z - z_hat``, l1 is its mean over time, l2 its root mean square
    and peak its maximum. The running relative error at t is ``||e||_2 / ||z||_2`` up to t.

    Attributes
    ----------
    names : list of str
    l1, l2, peak, relative : array
        Filters by runs. `relative` is the running relative error at the end.
    time, running : array
        Up to 2000 times, and the mean running relative error at them, filters by times.
    step_time : array
        The least time that a sample took, in seconds. It alone differs between repeats.

    Examples
    --------
    >>> plant = bc.models.example1()
    >>> result = bc.compare(plant, {"Kalman": bc.ltv_kalman(plant, 0.1, 0.1)}, runs=3)
    >>> list(result.table.columns)
    ['l1', 'l2', 'peak', 'relative', 'step_time']
    """

    names: list[str]
    l1: Array
    l2: Array
    peak: Array
    relative: Array
    time: Array
    running: Array
    step_time: Array
    _targets: list[str]
    _first: Array

    @property
    def table(self) -> Any:
        """The means over the runs, as a pandas DataFrame with a row for each filter."""
        import pandas as pd

        means = {key: getattr(self, key).mean(axis=1) for key in ("l1", "l2", "peak", "relative")}
        return pd.DataFrame({**means, "step_time": self.step_time}, index=self.names)

    def plot(self, ax: Any = None) -> Any:
        """Plot the first run's targets and estimates, then the mean running relative error; return the axes."""
        truth = np.vstack([self._first[0], np.full(len(self.time), np.nan)])
        rows = zip(self.names, self._first[1:], self.running, strict=True)
        curves = {
            "true value": truth,
            **{name: np.vstack([estimate, running]) for name, estimate, running in rows},
        }
        axes = plot_curves(ax, self.time, curves, [*self._targets, "Running relative error"], "Time (s)")
        axes[-1].set_yscale("log")
        # At the start the target is still near zero, and the ratio says nothing.
        later = self.running[:, len(self.time) // 20 :]
        if np.any(later > 0):
            axes[-1].set_ylim(later[later > 0].min() / 1.5, later[later > 0].max() * 2)
        return axes

    def plot_spread(self, ax: Any = None) -> Any:
        """Plot the spread of each filter's l2 error over the runs, and return the axes."""
        return plot_spread(ax, self.names, self.l2, "RMS error of a run")

    def __repr__(self) -> str:
        return str(self.table.to_string(float_format="{:.4g}".format))


@dataclass(frozen=True)
class _Experiment:
    plants: Sequence[Any]
    filters: Sequence[Filter]
    t: Array
    u: Any
    noise: Any
    x0: Array
    x0_std: Array

    def _known(self, plant: BilinearSS, rng: np.random.Generator) -> Array:
        if self.u is not None:
            return channels(self.u(rng, self.t) if callable(self.u) else self.u, "u", plant.known_inputs, len(self.t))
        u = np.zeros((plant.ninputs, len(self.t)))
        for i, bounds in zip(plant._bilinear, plant._box("compare without u"), strict=True):
            u[i] = bounds[(np.cumsum(rng.random(len(self.t)) < 0.02) + rng.integers(2)) % 2]
        return u[plant._known]

    def _bilinear_run(self, rng: np.random.Generator, x0: Array) -> tuple[Array, Array, Array]:
        plant, count = self.plants[0], len(self.t)
        if len(self.plants) > 1:
            # These weights favour the corners and edges, where the errors are largest.
            share = rng.dirichlet(np.full(len(self.plants), 0.3))
            explicit = [[p._divide(M) for M in (p.A, p.B, *p.N)] + [p.C, p.D] for p in self.plants]
            A, B, *N, C, D = (
                sum(s * M for s, M in zip(share, group, strict=True)) for group in zip(*explicit, strict=True)
            )
            plant = plant.replace(A=A, N=N, B=B, C=C, D=D, E=None)
        inputs = np.empty((plant.ninputs, count))
        inputs[plant._known] = self._known(plant, rng)
        if callable(self.noise):
            inputs[plant._disturbances] = channels(self.noise(rng, self.t), "noise", plant.disturbances, count)
        else:
            inputs[plant._disturbances] = self.noise[:, None] * rng.standard_normal((len(self.noise), count))
        run = simulate(plant, self.t, inputs, x0, keep_states=not plant._targets)
        return inputs[plant._known], run.y[plant._sensors], run.y[plant._targets] if plant._targets else run.x

    def _signals(self, rng: np.random.Generator) -> tuple[Array | None, Array, Array]:
        """The known inputs, the sensors and the targets of one run."""
        x0 = self.x0 + self.x0_std * rng.standard_normal(len(self.x0))
        if isinstance(self.plants[0], BilinearSS):
            return self._bilinear_run(rng, x0)
        plant = self.plants[int(rng.integers(len(self.plants)))]
        run = plant.simulate(self.t, self.u(rng, self.t) if callable(self.u) else self.u, x0, seed=rng)
        return (
            (None, run.y, run.x) if isinstance(plant, ItoSS) else (None, run.y[: len(plant.C)], run.y[len(plant.C) :])
        )

    def run(self, rng: np.random.Generator, shown: Array, first: bool) -> tuple[Array, Array, Array | None]:
        u, y, z = self._signals(rng)
        weights = np.gradient(self.t) / np.gradient(self.t).sum()
        size, scores, running, estimates = np.cumsum(np.sum(z**2, axis=0) * weights), [], [], [z[:, shown]]
        for filt in self.filters:
            if filt.noutputs != len(z):
                raise ArgumentError(f"A filter gives {filt.noutputs} estimates, but the plant has {len(z)} targets.")
            start = time.perf_counter()
            estimate = filt.estimate(self.t, u=u, y=y, keep_states=False, keep_covariance=False).y
            cost, error = (time.perf_counter() - start) / len(self.t), np.linalg.norm(z - estimate, axis=0)
            relative = np.sqrt(np.cumsum(error**2 * weights) / np.where(size > 0, size, np.nan))
            scores.append([error @ weights, np.sqrt(error**2 @ weights), error.max(), relative[-1], cost])
            running.append(relative[shown])
            estimates.append(estimate[:, shown])
        return np.array(scores), np.array(running), np.array(estimates) if first else None


def _default_grid(plant: Any) -> Array:
    """2000 samples, twenty to the time constant of a typical pole."""
    if plant.dt:
        return float(plant.dt) * np.arange(_POINTS)
    if not isinstance(plant, BilinearSS) or plant.nstates > 1000:
        raise ArgumentError("t is missing; pass the times of a run.")
    speeds = np.abs(plant.freeze(0 if plant.ubounds is None else plant.ubounds.mean(axis=1)).poles())
    return np.arange(_POINTS) * 0.05 / (np.median(speeds) or 1.0)


def _levels(noise: Any, names: list[str]) -> Array:
    if not isinstance(noise, Mapping):
        return vector(noise, "noise", len(names))
    levels = np.zeros(len(names))
    for key, level in noise.items():
        where = find(key, names, "noise")
        levels[where] = vector(level, f"noise[{key!r}]", len(where))
    return levels


def compare(
    plant: Any, filters: Any, t: Any = None, u: Any = None, *, noise: Any = 1.0, x0: Any = 0, x0_std: Any = 0,
    uncertain: Any = (), runs: int = 100, seed: Any = 0, executor: Executor | None = None,
    disturbances: Any = None, targets: Any = None,
) -> Comparison:  # fmt: skip
    """Run filters on the same simulated records, and measure ``e = z - z_hat``.

    Parameters
    ----------
    plant : BilinearSS, control.StateSpace, ItoSS or MultiplicativeSS
    filters : dict or list
        The filters, by name if a dict.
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
    seed : int or numpy.random.Generator
    executor : concurrent.futures.Executor, optional
        Does the runs. The errors do not depend on it. For processes, callables must pickle.
    disturbances, targets : names or indices, optional
        Roles, for a plant that carries none.

    Returns
    -------
    Comparison

    Examples
    --------
    >>> plant = bc.models.example1()
    >>> filters = {"tuned": bc.ltv_kalman(plant, 1, 1), "deaf": bc.ltv_kalman(plant, 1, 1e6)}
    >>> bc.compare(plant, filters, runs=5).table["l2"].idxmin()
    'tuned'
    """
    listed = [filters] if isinstance(filters, Filter) or not isinstance(filters, Mapping | Sequence) else filters
    named = (
        dict(listed) if isinstance(listed, Mapping) else {f"{k}: {type(f).__name__}": f for k, f in enumerate(listed)}
    )
    if not named or not all(isinstance(filt, Filter) for filt in named.values()):
        raise ArgumentError("filters must be a dict or a list of this package's filters, and not empty.")
    plants: list[Any]
    if isinstance(plant, ItoSS | MultiplicativeSS):
        plants = [plant, *uncertain]
        labels = plant.state_labels if isinstance(plant, ItoSS) else plant.output_labels[len(plant.C) :]
    else:
        plant = as_bilinear(plant, "plant", disturbances, targets)
        plants, labels = variants(plant, uncertain), target_names(plant)
        noise = noise if callable(noise) else _levels(noise, plant.disturbances)
    grid, n = time_grid(_default_grid(plant) if t is None else t, plant.dt), plant.nstates
    if len(grid) < 2:
        raise ArgumentError("t must hold at least two times.")
    experiment = _Experiment(
        plants, list(named.values()), grid, u, noise, vector(x0, "x0", n), vector(x0_std, "x0_std", n)
    )
    shown = np.unique(np.linspace(0, len(grid) - 1, _POINTS).astype(int))
    jobs = [(rng, shown, k == 0) for k, rng in enumerate(generator(seed).spawn(whole(runs, "runs")))]
    scores, running, records = zip(*run_all(experiment.run, jobs, executor, "Runs"), strict=True)
    l1, l2, peak, relative, cost = np.array(scores).T
    return Comparison(
        list(map(str, named)),
        l1,
        l2,
        peak,
        relative,
        grid[shown],
        np.mean(running, axis=0),
        cost.min(axis=1),
        labels,
        records[0],
    )

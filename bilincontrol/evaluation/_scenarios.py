"""Random runs of a plant: what a filter sees in each, and what it should estimate.

A scenario pickles, so that other processes can draw from it. The order in which it takes random
numbers fixes the result of every seeded `compare`: keep it.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ..numerics._arrays import Array
from ..numerics._polynomial import PolyMatrix
from ..support._types import Record
from ..systems._bilinear import BilinearSS, view_of
from ..systems._draws import InputDraws
from ..systems._ito import ItoSS
from ..systems._lpv import LPVSystem
from ..systems._multiplicative import MultiplicativeSS
from ..systems._records import channels, vector
from ..systems._rest import rest_state
from ..systems._signals import find
from ..systems._simulation import simulate
from ..systems._statistics import Statistics
from ..systems._view import PlantView, lpv_keywords

# A function (rng, t) that draws a record.
RandomRecord: TypeAlias = Callable[[np.random.Generator, Array], Record]
# Standard deviations: one for all disturbances, one for each, or a dict by name.
NoiseLevels: TypeAlias = ArrayLike | Mapping[str, ArrayLike]
StochasticPlant: TypeAlias = ItoSS | MultiplicativeSS

# The chance that a bilinear input goes to its other bound at a sample. It then holds for 50 samples
# on average, which is two or three time constants on the default times.
_SWITCH_CHANCE = 0.02
# The parameter of the Dirichlet distribution that mixes uncertain plants. Below 1 it favours the
# corners and edges, where the errors are largest.
_MIX_CONCENTRATION = 0.3


class Run(NamedTuple):
    """One simulated record, as channels by time.

    `rest` holds the steady [known inputs; sensors] from which the run began, if it began from such.
    """

    known: Array | None
    sensors: Array
    targets: Array
    rest: Array | None = None


@dataclass(frozen=True)
class InitialState:
    """Independent Gaussian entries."""

    mean: Array
    deviation: Array

    def draw(self, rng: np.random.Generator) -> Array:
        return self.mean + self.deviation * rng.standard_normal(len(self.mean))


class _PlantHull:
    """The convex hull of `plants`, the first of which gives the names and roles."""

    def __init__(self, plants: Sequence[BilinearSS]) -> None:
        view = view_of(plants[0])
        self._nominal = plants[0]
        self._bilinear = view.bilinear
        # A plant on its own is simulated as it is, so that a sparse one stays sparse.
        mixed = plants if len(plants) > 1 else []
        self._corners = [view_of(plant).lpv(view.box_or_origin(), view.bilinear) for plant in mixed]

    def draw(self, rng: np.random.Generator) -> BilinearSS:
        if not self._corners:
            return self._nominal
        shares = rng.dirichlet(np.full(len(self._corners), _MIX_CONCENTRATION))
        mixture = _convex_combination(self._corners, shares)
        return self._nominal.replace(**lpv_keywords(mixture, self._bilinear), E=None)


def _simulated(plant: BilinearSS, t: Array, inputs: Array, x0: Array) -> Run:
    view = view_of(plant)
    response = simulate(plant, t, inputs, x0, keep_states=not view.targets)
    targets = response.y[view.targets] if view.targets else response.x
    return Run(inputs[view.known], response.y[view.sensors], targets)


class BilinearScenario:
    """Runs of a plant from the convex hull of `plants`, the first of which gives the names and roles."""

    def __init__(
        self,
        plants: Sequence[BilinearSS],
        t: Array,
        u: Record | RandomRecord | None,
        noise: NoiseLevels | RandomRecord,
        start: InitialState,
    ) -> None:
        view = view_of(plants[0])
        self.t = t
        self.target_names = view.target_names
        self._nominal = plants[0]
        self._hull = _PlantHull(plants)
        self._u = u
        self._noise = noise if callable(noise) else _noise_levels(noise, self._nominal.disturbances)
        self._start = start

    def draw(self, rng: np.random.Generator) -> Run:
        view = view_of(self._nominal)
        x0 = self._start.draw(rng)
        plant = self._hull.draw(rng)
        inputs = np.empty((len(view.inputs), len(self.t)))
        inputs[view.known] = self._draw_known(rng, view)
        inputs[view.disturbances] = self._draw_disturbances(rng)
        return _simulated(plant, self.t, inputs, x0)

    def _draw_known(self, rng: np.random.Generator, view: PlantView) -> Array:
        count = len(self.t)
        if self._u is not None:
            record = self._u(rng, self.t) if callable(self._u) else self._u
            return channels(record, "u", self._nominal.known_inputs, count)
        inputs = np.zeros((len(view.inputs), count))
        for i, bounds in zip(view.bilinear, view.box("compare without u"), strict=True):
            switches_so_far = np.cumsum(rng.random(count) < _SWITCH_CHANCE)
            first_bound = rng.integers(2)
            inputs[i] = bounds[(first_bound + switches_so_far) % 2]
        return inputs[view.known]

    def _draw_disturbances(self, rng: np.random.Generator) -> Array:
        if callable(self._noise):
            return channels(self._noise(rng, self.t), "noise", self._nominal.disturbances, len(self.t))
        return self._noise[:, None] * rng.standard_normal((len(self._noise), len(self.t)))


class TypicalScenario:
    """As `BilinearScenario`, on typical signals. `start` is the deviation from the state of rest."""

    def __init__(self, plants: Sequence[BilinearSS], t: Array, statistics: Statistics, start: InitialState) -> None:
        view = view_of(plants[0])
        self.t = t
        self.target_names = view.target_names
        self._hull = _PlantHull(plants)
        self._draws = InputDraws(view, statistics)
        self._means = statistics.means
        self._start = start

    def draw(self, rng: np.random.Generator) -> Run:
        deviation = self._start.draw(rng)
        plant = self._hull.draw(rng)
        inputs = self._draws.draw(rng, len(self.t))
        view = view_of(plant)
        point = self._means.copy()
        point[view.bilinear] = inputs[view.bilinear, 0]
        x = rest_state(view, point)
        outputs = view.matrix_at("C", point) @ x + view.matrix_at("D", point) @ point
        run = _simulated(plant, self.t, inputs, x + deviation)
        return run._replace(rest=np.r_[point[view.known], outputs[view.sensors]])


class StochasticScenario:
    """Runs of one of `plants`, drawn anew for each run. They make their own noise, and no input is known."""

    def __init__(
        self, plants: Sequence[StochasticPlant], t: Array, u: Record | RandomRecord | None, start: InitialState
    ) -> None:
        nominal = plants[0]
        self.t = t
        if isinstance(nominal, ItoSS):
            self.target_names = nominal.state_labels
        else:
            self.target_names = nominal.output_labels[len(nominal.C) :]
        self._plants = plants
        self._u = u
        self._start = start

    def draw(self, rng: np.random.Generator) -> Run:
        x0 = self._start.draw(rng)
        plant = self._plants[int(rng.integers(len(self._plants)))]
        record = self._u(rng, self.t) if callable(self._u) else self._u
        response = plant.simulate(self.t, record, x0, seed=rng)
        if isinstance(plant, ItoSS):
            return Run(None, response.y, response.x)
        sensors, targets = np.split(response.y, [len(plant.C)])
        return Run(None, sensors, targets)


Scenario: TypeAlias = BilinearScenario | TypicalScenario | StochasticScenario


def _noise_levels(noise: NoiseLevels, names: list[str]) -> Array:
    """The standard deviation of each disturbance. Those that a dict leaves out are zero."""
    if not isinstance(noise, Mapping):
        return vector(noise, "noise", len(names))
    levels = np.zeros(len(names))
    for key, level in noise.items():
        where = find(key, names, "noise")
        levels[where] = vector(level, f"noise[{key!r}]", len(where))
    return levels


def _convex_combination(systems: Sequence[LPVSystem], shares: Array) -> LPVSystem:
    def combined(name: str) -> PolyMatrix:
        first, *others = (getattr(system, name) * share for system, share in zip(systems, shares, strict=True))
        return sum(others, first)

    return systems[0].with_matrices(**{name: combined(name) for name in "ABCD"})

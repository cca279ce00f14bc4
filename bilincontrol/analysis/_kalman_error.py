"""The Kalman filter of a plant with its typical signals: its steady gains, and its error under switching.

That error is the least that any filter can reach, so it is the yardstick for all others.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from ..numerics._arrays import Array, nonzero
from ..numerics._delta import growth_rates
from ..numerics._doubling import RiccatiMap
from ..numerics._riccati import scaled_solve
from ..systems._lpv import Frozen
from ..systems._posing import after_input_weight
from ..systems._statistics import joint_shaping
from ._typical_plant import TypicalPlant

_FINE_STEP = 1e-3  # of the fastest time constant; with this period, a sampled filter stands for the continuous one
_SETTLING = 1e3  # of the slowest time constant, after which a covariance counts as steady
_MARGINAL_POLE = 1e-7  # relative to the fastest: such a pole is an integrator's, and has no time constant
_DEPENDENT_NOISE = 1e-10  # an eigenvalue of the sensors' noise correlation below this means an exact sensor
_AS_GOOD_AS_EXACT = 1e-4  # of a sensor's signal: the noise that an exact one gets
_FAINT_NOISE = 1e-4  # of the noise that would matter to an unstable mode; a variance changes by about its square

# The error is averaged along one seeded run of the chain, in pieces of a fraction of the shortest dwell. It takes some
# hundred dwells for an accuracy of a few percent, which costs about a second.
_PIECES_PER_DWELL = 6
_PIECES = 3000
_LEAST_DWELLS = 60
_RUN_WORK = 1e9  # pieces times n^3
_LEAST_PIECES = 600


class SteadyKalman(NamedTuple):
    """At one level: the filter's [F G; C D] from [x; known inputs; sensors], and the covariance of its error.

    x is the plant's state, then that of the disturbances' shaping filters.
    """

    matrix: Array
    covariance: Array


class KalmanModel:
    """The Riccati recursion at each level.

    `floor` is the noise that exact sensors get, relative to their signal. With `distrust`, all
    sensors are taken for that many times as noisy. With `decay`, old data are forgotten so fast that
    the filter's poles decay at least at that rate (Anderson and Moore, Optimal Filtering, 1979, section 6.2).
    """

    def __init__(
        self, typical: TypicalPlant, floor: float = _AS_GOOD_AS_EXACT, distrust: float = 1.0, decay: float = 0.0
    ) -> None:
        self._typical = typical
        self._decay = decay
        self._sensors = typical.measured - len(typical.known)
        shaping = joint_shaping([typical.sources[j] for j in typical.disturbances])
        outputs = slice(len(typical.known), None)
        systems = [
            after_input_weight(step.inputs(typical.disturbances).outputs(outputs), shaping).at_centre()
            for step in typical.steps
        ]
        poles = np.linalg.eigvals(np.array([system.A for system in systems]))
        speeds = np.abs(poles)
        fastest = float(speeds.max()) or 1.0
        self._horizon = _SETTLING / float(speeds[speeds > _MARGINAL_POLE * fastest].min(initial=fastest))
        signals = nonzero(typical.deviations(0.0)[len(typical.known) : typical.measured])
        least = floor * signals * np.sqrt(typical.h or 1 / fastest)
        self._systems = [self._with_noise(system, least, distrust) for system in systems]
        growth = float(growth_rates(poles, typical.h).max())
        if growth > _MARGINAL_POLE * fastest:
            self._systems = [self._with_stirred_modes(system, growth) for system in self._systems]
        self._h = typical.h or _FINE_STEP / max(fastest, *(self._observer_speed(system) for system in self._systems))
        self._maps = [self._one_step(system) for system in self._systems]

    def _with_noise(self, system: Frozen, least: Array, distrust: float) -> Frozen:
        """The system with further noise on each sensor, of which `least` is added only if a combination is exact."""
        noise = system.D[: self._sensors]
        sizes = la.norm(noise, axis=1)
        unit = noise / nonzero(sizes)[:, None]
        further = np.sqrt(distrust**2 - 1) * sizes
        if np.linalg.eigvalsh(unit @ unit.T)[0] <= _DEPENDENT_NOISE:
            further = np.hypot(further, distrust * least)
        more = np.eye(len(system.D), self._sensors) * further
        return system._replace(B=np.pad(system.B, ((0, 0), (0, self._sensors))), D=np.hstack([system.D, more]))

    def _with_stirred_modes(self, system: Frozen, growth: float) -> Frozen:
        """The system with faint noise on x1, whose modes grow at up to this rate.

        From a known start, a mode that no noise reaches would stay known for ever. The filter would
        ignore it, and so be unstable. Any faint noise gives the stabilising solution in its place.
        """
        typical, sensors = self._typical, self._sensors
        units = typical.plant.centred().state_scale()[: typical.copied]
        seen = system.C[:sensors, : typical.copied] * units / la.norm(system.D[:sensors], axis=1, keepdims=True)
        more = np.eye(len(system.A), typical.copied) * units * _FAINT_NOISE * growth / (la.norm(seen) or 1.0)
        return system._replace(B=np.hstack([system.B, more]), D=np.pad(system.D, ((0, 0), (0, typical.copied))))

    def _observer_speed(self, system: Frozen) -> float:
        """The fastest pole of the continuous Kalman filter, which is an eigenvalue of its Hamiltonian matrix."""
        A, B, C, D = system
        flow = RiccatiMap.one_step(A, B, C[: self._sensors], D[: self._sensors])
        return float(np.abs(np.linalg.eigvals(np.block([[flow.A, flow.Q], [flow.G, -flow.A.T]]))).max())

    def _one_step(self, system: Frozen) -> RiccatiMap:
        F, G, C, H = system
        root = np.sqrt(self._h)
        step = (np.eye(len(F)) + self._h * F) * np.exp(self._decay * self._h)
        return RiccatiMap.one_step(step, root * G, C[: self._sensors], H[: self._sensors] / root)

    def _doublings(self, duration: float) -> int:
        return max(round(np.log2(duration / self._h)), 0)

    def _gains(self, level: int, P: Array) -> tuple[Array, Array]:
        """From the innovation to the state's change and to the estimate, and that estimate's variances."""
        F, G, C, H = self._systems[level]
        h, sensors = self._h, self._sensors
        outputs = h * C @ P @ C.T + H @ H.T  # h times their covariance
        state = (P + h * F @ P) @ C[:sensors].T + G @ H[:sensors].T
        gains = scaled_solve(outputs[:sensors, :sensors], np.vstack([state, outputs[sensors:, :sensors]]).T).T
        variances = np.diag(outputs[sensors:, sensors:] - gains[len(F) :] @ outputs[:sensors, sensors:]) / h
        return gains, variances

    def _settled(self, level: int) -> Array:
        return self._maps[level].doubled(self._doublings(self._horizon)).Q

    def steady(self, level: int) -> SteadyKalman:
        """The filter for an input that stays at this level."""
        F, _, C, _ = self._systems[level]
        typical, sensors = self._typical, self._sensors
        known = typical.steps[level].inputs(list(typical.known)).at_centre()
        B = np.pad(known.B, ((0, len(F) - len(known.B)), (0, 0)))
        outputs = np.hstack([C, known.D[len(typical.known) :]])
        P = self._settled(level)
        gains = self._gains(level, P)[0]
        copy = np.vstack([np.hstack([F, B]), outputs[sensors:]])
        return SteadyKalman(np.hstack([copy - gains @ outputs[:sensors], gains]), P)

    def mean_square_errors(self) -> Array:
        """For each target, of the time-varying filter that uses the current sample."""
        chain = self._typical.chain
        if not chain.parts:
            return np.maximum(self._gains(0, self._settled(0))[1], 0.0)
        count = int(np.clip(_RUN_WORK / len(self._systems[0].A) ** 3, _LEAST_PIECES, _PIECES))
        dwells = [1 / draws for _, draws in chain.parts]
        doublings = self._doublings(max(min(dwells) / _PIECES_PER_DWELL, _LEAST_DWELLS * max(dwells) / count))
        # The error is read in the middle of each piece, unless a piece is a single step.
        halves = [each.doubled(max(doublings - 1, 0)) for each in self._maps]
        path = chain.path(self._h * 2**doublings, count)
        P = self._mixed_start(path)
        totals = np.zeros((len(halves), self._typical.targets))
        for level in path:
            if doublings:
                P = halves[level](P)
            totals[level] += self._gains(level, P)[1]
            P = halves[level](P)
        # Weighting each level's own mean by its true share removes most of the run's randomness.
        visits = np.bincount(path, minlength=len(halves))
        shares = chain.shares * (visits > 0)
        return np.maximum(shares @ (totals / nonzero(visits)[:, None]) / shares.sum(), 0.0)

    def _mixed_start(self, path: Array) -> Array:
        """A covariance that has settled while the first levels of the path repeat, for modes slower than the run."""
        dwell = max(1 / draws for _, draws in self._typical.chain.parts)
        levels = list(dict.fromkeys(path.tolist()))
        maps = [self._maps[level].doubled(self._doublings(dwell)) for level in levels]
        cycle = maps[0]
        for later in maps[1:]:
            cycle = cycle.then(later)
        return cycle.doubled(max(self._doublings(self._horizon) - self._doublings(dwell), 0)).Q

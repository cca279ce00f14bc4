"""An estimation problem as dense matrices: the plants, the roles of their signals, and a weight on the error."""

from dataclasses import dataclass, replace

import numpy as np

from ..numerics._arrays import Array
from ..numerics._polynomial import PolyMatrix
from ._error_system import Tracking, error_system, tracking_error_system
from ._lpv import LPVSystem


@dataclass(frozen=True)
class Estimation:
    """Plants with the outputs [known inputs; sensors; targets], and a weight on the error.

    Attributes
    ----------
    plants : tuple of LPVSystem
        The nominal plant, then the corners of its uncertainty.
    known : tuple of int
        The inputs that a filter sees. The others are disturbances.
    measured : int
        The number of a filter's inputs, which are the plants' first outputs.
    weight : LPVSystem
        It takes z - z_hat, and gives the error that counts.
    """

    plants: tuple[LPVSystem, ...]
    known: tuple[int, ...]
    measured: int
    weight: LPVSystem

    @property
    def nominal(self) -> LPVSystem:
        return self.plants[0]

    @property
    def sensors(self) -> int:
        return self.measured - len(self.known)

    @property
    def targets(self) -> int:
        return self.nominal.noutputs - self.measured

    @property
    def sensor_rows(self) -> slice:
        return slice(len(self.known), self.measured)

    @property
    def target_rows(self) -> slice:
        return slice(self.measured, None)

    @property
    def disturbances(self) -> list[int]:
        return [j for j in range(self.nominal.ninputs) if j not in self.known]

    def errors(self, filt: LPVSystem) -> tuple[LPVSystem, ...]:
        """The weighted error of a filter on each plant. The state is [x; xf; the weight's]."""
        return tuple(error_system(plant, filt, self.weight) for plant in self.plants)

    def tracking_error(self, filt: LPVSystem, tracking: Tracking) -> LPVSystem | None:
        """The weighted error in the coordinates of `tracking`, if there is one plant and the filter tracks it."""
        if len(self.plants) > 1 or tracking.Psi.shape != (filt.n, self.nominal.n):
            return None
        return tracking_error_system(self.nominal, filt, tracking, self.weight)

    def observer_error(self, filt: LPVSystem) -> LPVSystem | None:
        """The weighted error in the state x - xf, if the filter copies the one plant up to round-off."""
        return self.tracking_error(filt, Tracking.alone(np.eye(filt.n)))

    def idle(self) -> set[int]:
        """The positions, among the known inputs, of those that only multiply others and the state."""

        def acts(plant: LPVSystem, j: int) -> bool:
            return plant.B[:, j].any() or plant.D[len(self.known) :, j].any()

        return {i for i, j in enumerate(self.known) if not any(acts(plant, j) for plant in self.plants)}

    def without(self, idle: set[int]) -> "Estimation":
        """The problem without the known inputs at these positions."""
        dropped = [self.known[i] for i in idle]
        rows = [i for i in range(self.nominal.noutputs) if i not in idle]
        columns = [j for j in range(self.nominal.ninputs) if j not in dropped]
        plants = tuple(plant.inputs(columns).outputs(rows) for plant in self.plants)
        known = tuple(columns.index(j) for j in self.known if j in columns)
        return Estimation(plants, known, self.measured - len(idle), self.weight)

    def unweighted(self) -> "Estimation":
        return replace(self, weight=self.nominal.static(np.eye(self.targets)))

    def disturbed(self, plant: LPVSystem) -> LPVSystem:
        """The part of a plant that an observer cannot cancel: from disturbances to [sensors; weighted targets]."""
        part = plant.inputs(self.disturbances).outputs(slice(len(self.known), None))
        return part.then(plant.static(np.eye(self.sensors)).beside(self.weight))

    def _model(self) -> LPVSystem:
        """The nominal plant, driven by the known inputs as a filter sees them, which is after their weights."""
        known = list(self.known)
        weights = np.diag(self.nominal.D.offset[: len(known), known])
        undone = np.divide(1.0, weights, out=np.zeros(len(known)), where=weights != 0)
        model = self.nominal.inputs(known)
        return model.with_matrices(B=model.B * undone, D=model.D * undone)

    def innovation(self) -> PolyMatrix:
        """The map from [xf; known inputs; sensors] to y - C xf - D u, for a filter that copies the nominal plant."""
        sensors = self._model().outputs(self.sensor_rows)
        return PolyMatrix.block([[-sensors.C, -sensors.D, np.eye(self.sensors)]])

    def observer(self, G: Array | PolyMatrix) -> LPVSystem:
        """The Luenberger observer: a copy of the nominal plant, with its innovation fed back through G."""
        model = self._model()
        sensors = model.outputs(self.sensor_rows)
        targets = model.outputs(self.target_rows)
        return model.with_matrices(
            A=model.A - G @ sensors.C,
            B=PolyMatrix.block([[model.B - G @ sensors.D, G]]),
            C=targets.C,
            D=PolyMatrix.block([[targets.D, np.zeros((self.targets, self.sensors))]]),
        )

    def open_loop_observer(self) -> LPVSystem:
        """The copy of the nominal plant that ignores its sensors."""
        return self.observer(np.zeros((self.nominal.n, self.sensors)))

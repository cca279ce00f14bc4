"""The time-varying Kalman filter."""

from ...filters.kalman._filter import KalmanFilter
from ._registry import Functions, Schema, Tree, from_tree, register, restore_names, to_tree, write_names


def _write(filt: KalmanFilter) -> Tree:
    model = filt._model()  # checks any edit, and turns a plain number into its matrix
    return {
        "QN": model.noise.QN,
        "RN": model.noise.RN,
        "P0": model.P0,
        "sampled": bool(filt.sampled),
        "dt": filt.dt,
        "plant": to_tree(filt.plant),
        **write_names(filt),
    }


def _read(tree: Tree, functions: Functions) -> KalmanFilter:
    plant = from_tree(tree["plant"], functions)
    # Only the sampled form can have a period of its own. There, True stands for any period.
    has_period = tree["sampled"] and not plant.dt and tree["dt"] is not True
    period = tree["dt"] if has_period else None
    filt = KalmanFilter(plant, tree["QN"], tree["RN"], tree["P0"], sampled=tree["sampled"], dt=period)
    restore_names(filt, tree)
    return filt


register(Schema("KalmanFilter", KalmanFilter, _write, _read))

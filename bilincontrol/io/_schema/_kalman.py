"""The time-varying Kalman filter."""

from ...filters.kalman._filter import KalmanFilter
from ._registry import Functions, Schema, Tree, from_tree, register, restore_names, to_tree, write_names


def _write(filt: KalmanFilter) -> Tree:
    return {
        "QN": filt.QN,
        "RN": filt.RN,
        "P0": filt.P0,
        "sampled": filt.sampled,
        "dt": filt.dt,
        "plant": to_tree(filt.plant),
        **write_names(filt),
    }


def _read(tree: Tree, functions: Functions) -> KalmanFilter:
    plant = from_tree(tree["plant"], functions)
    filt = KalmanFilter(plant, tree["QN"], tree["RN"], tree["P0"], sampled=tree["sampled"])
    filt.dt = tree["dt"]
    restore_names(filt, tree)
    return filt


register(Schema("KalmanFilter", KalmanFilter, _write, _read))

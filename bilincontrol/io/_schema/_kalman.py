"""The time-varying Kalman filter."""

from ...filters.kalman._filter import KalmanFilter
from ._registry import Functions, Schema, Tree, from_tree, register, restore_names, to_tree, write_names
from ._typical import read_typical, write_typical


def _write(filt: KalmanFilter) -> Tree:
    model = filt._model()  # checks any edit, and turns a plain number into its matrix
    typical = filt.typical
    return {
        "QN": model.noise.QN if typical is None else None,
        "RN": model.noise.RN if typical is None else None,
        "typical": None if typical is None else write_typical(typical),
        "P0": model.P0[: model.plant_states, : model.plant_states],
        "sampled": bool(filt.sampled),
        "dt": filt.dt,
        "plant": to_tree(filt.plant),
        **write_names(filt),
    }


def _read(tree: Tree, functions: Functions) -> KalmanFilter:
    plant = from_tree(tree["plant"], functions)
    typical = None if tree.get("typical") is None else read_typical(tree["typical"])
    # Only on a continuous plant can the filter have a period of its own. There, True stands for any period.
    has_period = tree["dt"] and not plant.dt and tree["dt"] is not True
    period = tree["dt"] if has_period else None
    filt = KalmanFilter(plant, tree["QN"], tree["RN"], tree["P0"], sampled=tree["sampled"], dt=period, typical=typical)
    restore_names(filt, tree)
    return filt


register(Schema("KalmanFilter", KalmanFilter, _write, _read))

"""What a saved file holds of a radiation model."""

from ..io._schema._registry import Functions, Schema, Tree, register
from ..io._schema._systems import read_linear, write_linear
from ._radiation import RadiationModel

_FIT = ("added_mass_inf", "error", "impedance_error", "passive", "omega", "damping", "added_mass")


def _write(model: RadiationModel) -> Tree:
    return {**write_linear(model), **{key: getattr(model, key) for key in _FIT}}


def _read(tree: Tree, functions: Functions) -> RadiationModel:
    model = read_linear(RadiationModel, tree)
    for key in _FIT:
        setattr(model, key, tree[key])
    return model


register(Schema("RadiationModel", RadiationModel, _write, _read))

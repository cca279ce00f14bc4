"""What a saved file holds of a radiation model."""

from ..io._schema._registry import Functions, Schema, Tree, register
from ..io._schema._systems import read_linear, write_linear
from ._radiation_model import RadiationModel


def _write(model: RadiationModel) -> Tree:
    return {
        **write_linear(model),
        "omega": model.omega,
        "damping": model.damping,
        "added_mass": model.added_mass,
        "added_mass_inf": model.added_mass_inf,
        # These are for other programs. A loaded model computes them from its matrices.
        "error": model.error,
        "impedance_error": model.impedance_error,
        "passive": model.passive,
    }


def _read(tree: Tree, functions: Functions) -> RadiationModel:
    data = {key: tree[key] for key in ("omega", "damping", "added_mass", "added_mass_inf")}
    return read_linear(RadiationModel, tree, **data)


register(Schema("RadiationModel", RadiationModel, _write, _read))

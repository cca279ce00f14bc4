"""The two kinds of stochastic plant. A matrix for each noise is saved as a list."""

from ...systems._ito import ItoSS, ito_view
from ...systems._multiplicative import MultiplicativeSS, multiplicative_matrices
from ._registry import Functions, Schema, Tree, register, write_names

_NAMES = ("outputs", "states", "name")


def _write_ito(sys: ItoSS) -> Tree:
    """A matrix that is a function of time is saved as its value at 0, and named in "functions"."""
    view = ito_view(sys)
    initial = view.initial
    return {
        "A": initial.A,
        "B": initial.B,
        "C": initial.C,
        "D": initial.D,
        "N": list(initial.N),
        "F": list(initial.F),
        "M": list(initial.M),
        "G": list(initial.G),
        "states": sys.state_labels,
        "functions": list(view.functions),
        **write_names(sys),
    }


def _read_ito(tree: Tree, functions: Functions) -> ItoSS:
    matrices: Tree = {key: functions.get(key, tree[key]) for key in ("A", "B", "C", "D", "N", "F", "M", "G")}
    return ItoSS(**matrices, **{key: tree[key] for key in _NAMES})


def _write_multiplicative(sys: MultiplicativeSS) -> Tree:
    matrices = multiplicative_matrices(sys)
    return {
        "A": matrices.A,
        "B": matrices.B,
        "C": matrices.C,
        "D": matrices.D,
        "L": matrices.L,
        "dA": list(matrices.dA),
        "dB": list(matrices.dB),
        "dC": list(matrices.dC),
        "dD": list(matrices.dD),
        "correlation": matrices.correlation,
        "dt": sys.dt,
        "states": sys.state_labels,
        **write_names(sys),
    }


def _read_multiplicative(tree: Tree, functions: Functions) -> MultiplicativeSS:
    keys = ("A", "B", "C", "D", "L", "dA", "dB", "dC", "dD", "correlation", "dt", *_NAMES)
    return MultiplicativeSS(**{key: tree[key] for key in keys})


register(Schema("ItoSS", ItoSS, _write_ito, _read_ito))
register(Schema("MultiplicativeSS", MultiplicativeSS, _write_multiplicative, _read_multiplicative))

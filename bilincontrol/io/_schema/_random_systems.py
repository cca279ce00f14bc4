"""The two kinds of stochastic plant. A matrix for each noise is saved as a list."""

from ...systems._ito import ItoSS
from ...systems._multiplicative import MultiplicativeSS
from ._registry import Functions, Schema, Tree, register, write_names

_NAMES = ("outputs", "states", "name")


def _write_ito(sys: ItoSS) -> Tree:
    """A matrix that is a function of time is saved as its value at 0, and named in "functions"."""
    first = sys._at(0.0)
    return {
        "A": first.A,
        "B": first.B,
        "C": first.C,
        "D": first.D,
        "N": list(first.N),
        "F": list(first.F),
        "M": list(first.M),
        "G": list(first.G),
        "states": sys.state_labels,
        "functions": list(sys._functions),
        **write_names(sys),
    }


def _read_ito(tree: Tree, functions: Functions) -> ItoSS:
    matrices = {key: functions.get(key, tree[key]) for key in ("A", "B", "C", "D", "N", "F", "M", "G")}
    return ItoSS(**matrices, **{key: tree[key] for key in _NAMES})


def _write_multiplicative(sys: MultiplicativeSS) -> Tree:
    return {
        "A": sys.A,
        "B": sys.B,
        "C": sys.C,
        "D": sys.D,
        "L": sys.L,
        "dA": list(sys.dA),
        "dB": list(sys.dB),
        "dC": list(sys.dC),
        "dD": list(sys.dD),
        "correlation": sys.correlation,
        "dt": sys.dt,
        "states": sys.state_labels,
        **write_names(sys),
    }


def _read_multiplicative(tree: Tree, functions: Functions) -> MultiplicativeSS:
    keys = ("A", "B", "C", "D", "L", "dA", "dB", "dC", "dD", "correlation", "dt", *_NAMES)
    return MultiplicativeSS(**{key: tree[key] for key in keys})


register(Schema("ItoSS", ItoSS, _write_ito, _read_ito))
register(Schema("MultiplicativeSS", MultiplicativeSS, _write_multiplicative, _read_multiplicative))

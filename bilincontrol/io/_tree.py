"""Every plant and filter as a tree of plain values, and back. These names are the file format."""

from collections.abc import Callable, Mapping
from dataclasses import fields
from typing import Any

import control
import numpy as np

from ..analysis._certificate import Certificate, Multiplier
from ..errors import ArgumentError
from ..filters.hinf._result import HinfFilter
from ..filters.kalman._filter import KalmanFilter
from ..filters.stochastic._api import StochasticHinfFilter
from ..filters.unbiased._filter import UnbiasedFilter
from ..filters.unbiased._inequalities import UnbiasedCertificate
from ..filters.unbiased._parametrisation import Gains
from ..filters.unbiased._problem import Problem
from ..filters.unknown_input._filter import UnknownInputFilter
from ..numerics._family import Family
from ..reduction._result import Reduction
from ..runtime._base import FixedGainFilter
from ..systems._bilinear import BilinearSS
from ..systems._ito import ItoMatrices, ItoSS
from ..systems._multiplicative import MultiplicativeSS
from ..waves._radiation import RadiationModel

Tree = dict[str, Any]

# Subclasses stand before their bases.
_BILINEAR: dict[type, tuple[str, ...]] = {
    HinfFilter: ("gamma", "gamma_lower", "lower_bound_kind", "history", "method", "_known_count"),
    StochasticHinfFilter: ("gamma", "variance_bound", "leak", "P"),
    FixedGainFilter: ("_known_count",),
    BilinearSS: (),
}
_LINEAR: dict[type, tuple[str, ...]] = {
    RadiationModel: (
        "added_mass_inf",
        "error",
        "impedance_error",
        "passive",
        "omega",
        "damping",
        "added_mass",
    ),
    control.StateSpace: (),
}
_OTHERS = (KalmanFilter, UnbiasedFilter, UnknownInputFilter, ItoSS, MultiplicativeSS)
_KINDS = {kind.__name__: kind for kind in (*_BILINEAR, *_LINEAR, *_OTHERS)}
_MULTIPLICATIVE = ("A", "B", "C", "D", "L", "dA", "dB", "dC", "dD", "correlation", "dt")


def _fields(item: Any, *skip: str) -> Tree:
    return {f.name.lstrip("_"): getattr(item, f.name) for f in fields(item) if f.name not in skip}


def _rebuilt(kind: Any, tree: Tree, **parts: Any) -> Any:
    return kind(**{f.name: {**tree, **parts}.get(f.name.lstrip("_")) for f in fields(kind)})


def _system_tree(sys: Any, extras: tuple[str, ...]) -> Tree:
    tree = {key: getattr(sys, key) for key in ("A", "B", "C", "D", "dt")} | {"states": sys.state_labels}
    if isinstance(sys, BilinearSS):
        tree |= {key: getattr(sys, key) for key in ("N", "E", "ubounds", "bilinear_inputs", "disturbances", "targets")}
    if isinstance(sys, HinfFilter):
        proof = sys.certificate
        families = [{**_fields(family), "N": list(family.N)} for family in proof._families]
        multiplier = proof._multiplier and _fields(proof._multiplier)
        tree["certificate"] = {
            "P": proof.P,
            "gamma": proof.gamma,
            "families": families,
            "multiplier": multiplier,
        }
    if isinstance(record := getattr(sys, "reduction", None), Reduction):
        known = record._models is not None or "_h2" in vars(record)
        # The H2 error needs the full model, which the file does not hold. It is kept if known or cheap.
        h2 = record._h2 if known and ("_h2" in vars(record) or len(record.V) <= 300) else None
        tree["reduction"] = {**_fields(record, "_models"), "h2": h2}
    return tree | {key.lstrip("_"): getattr(sys, key) for key in extras}


def to_tree(sys: Any) -> Tree:
    kind = next((kind for kind in _KINDS.values() if isinstance(sys, kind)), None)
    if kind is None:
        raise ArgumentError(
            f"save takes a plant, a filter or a StateSpace, not a {type(sys).__name__}; the system comes first."
        )
    if kind in _BILINEAR or kind in _LINEAR:
        tree = _system_tree(sys, {**_BILINEAR, **_LINEAR}[kind])
    elif kind is MultiplicativeSS:
        tree = {key: getattr(sys, key) for key in _MULTIPLICATIVE} | {"states": sys.state_labels}
        tree |= {key: list(tree[key]) for key in ("dA", "dB", "dC", "dD")}
    elif kind is ItoSS:
        tree = {key: list(item) if key in "NFMG" else item for key, item in sys._first._asdict().items()}
        tree |= {"states": sys.state_labels, "functions": list(sys._functions)}
    elif kind is UnbiasedFilter:
        proof = sys.certificate
        tree = {"H": sys.H, "J": sys.J, "feedthrough": sys.feedthrough, "Psi": sys.Psi, "gamma": sys.gamma}
        tree["certificate"] = {**_fields(proof, "_gains"), "problem": _fields(proof._problem)}
        tree["functions"] = ["nonlinearity"] * (sys.nonlinearity is not None)
    else:
        keys = ("QN", "RN", "P0", "sampled", "dt") if kind is KalmanFilter else ("m0", "P0", "variant")
        tree = {key: getattr(sys, key) for key in keys}
    if kind in _OTHERS[:3]:
        tree["plant"] = to_tree(sys.plant)
    generic = isinstance(sys, control.InputOutputSystem) and sys.name.startswith("sys[")
    names = {"name": None if generic else sys.name, "inputs": sys.input_labels, "outputs": sys.output_labels}
    return {"kind": kind.__name__, **tree, **names}


def _system(kind: Any, tree: Tree) -> Any:
    names = {key: tree[key] for key in ("inputs", "outputs", "states", "name")}
    if kind in _LINEAR:
        sys = kind(*(tree[key] for key in ("A", "B", "C", "D", "dt")), **names)
    else:
        bounds = None if tree["ubounds"] is None else dict(zip(tree["bilinear_inputs"], tree["ubounds"], strict=True))
        rest = {key: tree[key] for key in ("A", "N", "B", "C", "D", "E", "dt", "disturbances", "targets")}
        sys = kind(**rest, ubounds=bounds, **names)
    for key in {**_BILINEAR, **_LINEAR}[kind]:
        setattr(sys, key, tree[key.lstrip("_")])
    if proof := tree.get("certificate"):
        families = [_rebuilt(Family, family, N=tuple(family["N"])) for family in proof["families"]]
        multiplier = proof["multiplier"] and _rebuilt(Multiplier, proof["multiplier"])
        sys.certificate = Certificate(proof["P"], proof["gamma"], families, multiplier)
    if record := tree.get("reduction"):
        sys.reduction = _rebuilt(Reduction, record)
        vars(sys.reduction).update({} if record["h2"] is None else {"_h2": record["h2"]})
    return sys


def needed_functions(tree: Tree) -> list[str]:
    return tree.get("functions", []) + tree.get("plant", {}).get("functions", [])


def from_tree(tree: Tree, functions: Mapping[str, Callable]) -> Any:
    kind: Any = _KINDS[tree["kind"]]
    if kind in _BILINEAR or kind in _LINEAR:
        return _system(kind, tree)
    if kind in _OTHERS[3:]:
        keys = ItoMatrices._fields if kind is ItoSS else _MULTIPLICATIVE
        return kind(
            **{key: functions.get(key, tree[key]) for key in keys},
            **{key: tree[key] for key in ("outputs", "states", "name")},
        )
    plant = from_tree(tree["plant"], functions)
    if kind is UnbiasedFilter:
        gains = Gains(np.array(tree["H"]), np.array(tree["J"]), tree["feedthrough"])
        problem = _rebuilt(Problem, tree["certificate"]["problem"])
        filt = kind(
            plant,
            _rebuilt(UnbiasedCertificate, tree["certificate"], problem=problem, gains=gains),
            functions.get("nonlinearity"),
        )
    elif kind is KalmanFilter:
        filt = kind(plant, tree["QN"], tree["RN"], tree["P0"], sampled=tree["sampled"])
        filt.dt = tree["dt"]
    else:
        filt = kind(plant, tree["m0"], tree["P0"], tree["variant"])
    filt.update_names(name=tree["name"] or filt.name, inputs=tree["inputs"], outputs=tree["outputs"])
    return filt

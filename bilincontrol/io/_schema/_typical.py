"""Typical signals, as part of a filter: a list with one tree for each input that is described."""

import control

from ...systems._typical import Signal, Switching, Typical
from ._registry import Tree


def _write_entry(entry: object) -> Tree:
    if isinstance(entry, Signal):
        spectrum = {"rms": entry.rms, "bandwidth": entry.bandwidth, "frequency": entry.frequency}
        return {"form": "signal", "mean": entry.mean, **spectrum}
    if isinstance(entry, Switching):
        return {"form": "switching", "levels": list(entry.levels), "dwell": entry.dwell}
    system = control.ss(entry)
    return {"form": "system", "A": system.A, "B": system.B, "C": system.C, "D": system.D, "dt": system.dt}


def _read_entry(tree: Tree) -> Signal | Switching | control.StateSpace:
    if tree["form"] == "signal":
        return Signal(tree["rms"], tree["bandwidth"], frequency=tree["frequency"], mean=tree["mean"])
    if tree["form"] == "switching":
        return Switching(tree["levels"], tree["dwell"])
    return control.ss(tree["A"], tree["B"], tree["C"], tree["D"], tree["dt"])


def write_typical(typical: Typical) -> list[Tree]:
    """The entries must be by full name, with a `Signal` in the place of a number."""
    return [{"input": name, **_write_entry(entry)} for name, entry in typical.items()]


def read_typical(trees: list[Tree]) -> Typical:
    return {tree["input"]: _read_entry(tree) for tree in trees}

"""MATLAB's habits: its argument order, and time in rows. The rest of the API is here too.

Each function also takes python-control's linear systems, which go to `control.matlab`.
"""

from typing import Any

import control
import control.matlab
import numpy as np

import bilincontrol
from bilincontrol import *  # noqa: F403

from .errors import ArgumentError
from .numerics._arrays import Array, dense, instability
from .support._arguments import positive, real_array
from .systems._bilinear import BilinearSS, as_bilinear
from .systems._records import time_grid
from .systems._signals import find
from .systems._simulation import simulate

__all__ = ["bssdata", "c2d", "impulse", "initial", "lsim", "step"]
__all__ += bilincontrol.__all__


def _times(sys: BilinearSS, T: Any, inputs: Any) -> Array:
    """The times given, or those up to a final time, or until the slowest frozen response has settled."""
    if T is not None and np.size(T) > 1:
        return time_grid(T, sys.dt)
    h = float(sys.dt) or 1.0
    if T is None:
        poles = np.concatenate([sys.freeze(u).poles() for u in inputs])
        rates = np.abs(instability(poles, bool(sys.dt))) / h
        slowest = rates[rates > 1e-9 * rates.max()].min(initial=np.inf)
        T = 7 / slowest if np.isfinite(slowest) else 100 * h
    end = positive(real_array(T, "T").item(), "T")
    return h * np.arange(min(round(end / h), 10**6) + 1) if sys.dt else np.linspace(0, end, 1001)


def _in_rows(channels: Array) -> Array:
    return channels[0] if len(channels) == 1 else channels.T


def _each_input(sys: BilinearSS, T: Any, input: Any, output: Any, return_x: bool, pulse: bool) -> tuple:
    units = np.eye(sys.ninputs)[find(slice(None) if input is None else input, sys.input_labels, "input")]
    rows = find(slice(None) if output is None else output, sys.output_labels, "output")
    t, runs = _times(sys, T, [0] if pulse else units), []
    for unit in units:
        if not pulse:
            runs.append(simulate(sys, t, unit[:, None] + 0 * t))
        elif sys.dt:
            runs.append(simulate(sys, t, np.outer(unit / float(sys.dt), t == t[0])))
        else:
            # During a short pulse of unit area, only the terms in that input move the state.
            kick = sys.replace(A=0 * sys.A)
            runs.append(simulate(sys, t, 0, simulate(kick, [0, 1], np.c_[unit, unit]).x[:, 1]))
    y, x = np.stack([run.y[rows].T for run in runs], axis=2), np.stack([run.x.T for run in runs], axis=2)
    y, x = (y[:, 0, 0], x[:, :, 0]) if y.shape[1:] == (1, 1) else (y, x)
    return (y, t, x) if return_x else (y, t)


def lsim(sys: Any, U: Any = 0.0, T: Any = None, X0: Any = 0.0, method: str | None = None) -> tuple:
    """Simulate ``x' = A x + sum_i u_i N_i x + B u``, and return (y, t, x) with time in rows.

    `method` is "zoh" or "foh". By default a bilinear system holds its input, which is exact, and
    a linear one interpolates it, as `control.matlab.lsim` does.

    Examples
    --------
    >>> from bilincontrol.matlab import bss, lsim
    >>> y, t, x = lsim(bss(-1, 0.5, 1, 1), np.ones(5), np.arange(5))
    >>> y.shape, x.shape
    ((5,), (5, 1))
    """
    if isinstance(sys, control.LTI) and method is None:
        return tuple(control.matlab.lsim(sys, U, T, X0))
    system = as_bilinear(sys)
    if T is None and not (system.dt and np.ndim(U)):
        raise ArgumentError("T is missing; pass the time of each row of U.")
    t = float(system.dt) * np.arange(len(U)) if T is None else T
    run = simulate(system, t, U if hasattr(U, "keys") else real_array(U, "U").T, X0, hold=method or "zoh")
    return _in_rows(run.y), run.t, run.x.T


def step(sys: Any, T: Any = None, input: Any = 0, output: Any = None, return_x: bool = False) -> tuple:
    """Return (y, t) for ``u_i = 1`` on one input: time x outputs x inputs, or 1-D for one pair.

    T holds the times, or the final time. ``input=None`` takes each input in turn. A bilinear
    response does not scale with the step's size.

    Examples
    --------
    >>> from bilincontrol.matlab import bss, step
    >>> round(float(step(bss(-1, 0.5, 1, 1), 40)[0][-1]), 6)
    2.0
    """
    if isinstance(sys, control.LTI):
        return tuple(control.matlab.step(sys, T, input=input, output=output, return_x=return_x))
    return _each_input(as_bilinear(sys), T, input, output, return_x, pulse=False)


def impulse(sys: Any, T: Any = None, input: Any = 0, output: Any = None, return_x: bool = False) -> tuple:
    """Return (y, t) for a pulse of unit area on one input, shaped as in `step`.

    A short pulse takes the state to ``(I + N/2! + N^2/3! + ...) b``, not to b.

    Examples
    --------
    >>> from bilincontrol.matlab import bss, impulse
    >>> bool(np.isclose(impulse(bss(-1, 1, 1, 1))[0][0], np.e - 1))
    True
    """
    if isinstance(sys, control.LTI):
        return tuple(control.matlab.impulse(sys, T, input=input, output=output, return_x=return_x))
    return _each_input(as_bilinear(sys), T, input, output, return_x, pulse=True)


def initial(sys: Any, X0: Any = 0.0, T: Any = None, return_x: bool = False) -> tuple:
    """Return (y, t) for ``x' = A x`` from X0, with time in rows.

    The order is MATLAB's. That of `control.matlab.initial`, T before X0, is taken where the
    sizes leave no doubt.

    Examples
    --------
    >>> from bilincontrol.matlab import bss, initial
    >>> initial(bss(-1, 1, 1, 1), [2], [0, 1, 2])[0].round(3)
    array([2.   , 0.736, 0.271])
    """
    system = as_bilinear(sys)
    if T is not None and np.size(T) == system.nstates and np.size(X0) not in (1, system.nstates):
        X0, T = T, X0
    run = simulate(system, _times(system, T, [0]), 0, X0)
    return (_in_rows(run.y), run.t, run.x.T) if return_x else (_in_rows(run.y), run.t)


def bssdata(sys: Any) -> tuple:
    """Return copies of (A, N, B, C, D), with N a list. Where there is an E, it is divided out.

    Examples
    --------
    >>> from bilincontrol.matlab import bss, bssdata
    >>> bssdata(bss(-1, 3, 1, 1, E=2))[1]
    [array([[1.5]])]
    """
    system = as_bilinear(sys)
    A, B, *N = (M.copy() if system.E is None else system._divide(M) for M in (system.A, system.B, *system.N))
    return A, N, B, dense(system.C).copy(), system.D.copy()


def c2d(sys: Any, Ts: float, method: str = "zoh", **keywords: Any) -> Any:
    """Return ``x+ = Ad x + sum_i u_i Nd_i x + Bd u`` for the sample time Ts; see `BilinearSS.sample`.

    Examples
    --------
    >>> from bilincontrol.matlab import bss, c2d
    >>> c2d(bss(-1, 0.5, 1, 1), 0.1).dt
    0.1
    """
    return (sys if hasattr(sys, "sample") else as_bilinear(sys)).sample(Ts, method=method, **keywords)

"""A starting filter as an LFT, with the parameters that a frequency search may move."""

from dataclasses import replace

import numpy as np
import scipy.linalg as la

from ...certificates._levels import levels
from ...certificates._lft import LFT, signal_units, system_matrix
from ...certificates._scalings import Scalings
from ...certificates._search import FINE_GRID
from ...numerics._arrays import Array, nonzero
from ...numerics._factors import thin_factors
from ...numerics._polynomial import PolyMatrix
from ...systems._estimation import Estimation
from ...systems._frame import Frame, balanced_frame
from ...systems._lpv import LPVSystem
from ._design import Structure
from ._filter_loop import Parametrisation
from ._starts import slowed_to

_HANKEL_FLOOR = 1e-4  # a state that does nothing yet must still get steps of a useful size
_SPARE_CHANNEL = 0.1  # the size of a new channel's q, relative to a typical one
_COUPLING_SHARE = 0.1  # a state's speed is its own pole, or this much of its row, if that is more

# By the small-gain theorem, a filter is stable for every u if its own loop has a gain below 1. A start above the
# first of these has its terms in u shrunk to the second.
_HIGHEST_LOOP_GAIN = 0.98
_SAFE_LOOP_GAIN = 0.8


def _change_matrix(filt: LPVSystem) -> Array:
    """What sets the states' speeds: A at the centre, less the identity in discrete time."""
    A = filt.at_centre().A
    return A - np.eye(filt.n) if filt.discrete else A


def _factored(filt: LPVSystem, scale: Array, ranks: Array | None = None) -> LFT:
    """The filter's LFT. With `ranks`, each parameter is cut or padded to that many channels."""
    centred = filt.centred()
    r = filt.n
    matrix = system_matrix(centred)
    rows, columns = signal_units(centred, scale)
    spare_size = _SPARE_CHANNEL * np.sqrt(np.abs(np.diag(_change_matrix(filt))).mean())
    lefts = [np.zeros((len(rows), 0))]
    rights = [np.zeros((0, len(columns)))]
    groups: list[int] = []
    for i, slope in enumerate(matrix.slopes(len(filt.bounds))):
        U, Vt = thin_factors(slope, rows, columns, most=None if ranks is None else ranks[i])
        rank = len(Vt) if ranks is None else ranks[i]
        # A channel with only its q filled changes nothing yet, but has a gradient. It reads one state.
        spare = np.pad(spare_size * np.eye(rank, r)[len(Vt) :], ((0, 0), (0, filt.ninputs)))
        lefts.append(np.pad(U, ((0, 0), (0, len(spare)))))
        rights += [Vt, spare]
        groups += [i] * rank
    U, Vt = np.hstack(lefts), np.vstack(rights)
    A, B, C, D = centred.at(np.zeros(len(filt.bounds)))
    through = np.block([[np.zeros((len(groups),) * 2), Vt[:, r:]], [U[r:], D]])
    return LFT(A, np.hstack([U[:r], B]), np.vstack([Vt[:, :r], C]), through, np.array(groups, int), filt.discrete)


def _balanced(filt: LPVSystem, input_sizes: Array) -> tuple[Frame, Array]:
    """A frame that balances the filter for inputs of these sizes, and the root of each state's speed in it.

    There, entry (i, j) of A is about the product of those roots, which is its natural step.
    """
    frame = balanced_frame(filt.with_matrices(B=filt.B * input_sizes, D=0 * filt.D), _HANKEL_FLOOR)
    stretch = np.sqrt(frame.rate)  # the filter keeps the user's unit of time
    frame = Frame(frame.T * stretch, frame.Tinv / stretch, 1.0, frame.gain)
    change = frame.Tinv @ _change_matrix(filt) @ frame.T
    speeds = np.maximum(np.abs(np.diag(change)), _COUPLING_SHARE * la.norm(change, axis=1))
    return frame, np.sqrt(speeds)


def free_filter(
    filt: LPVSystem, input_sizes: Array, plant_ranks: Array, structure: Structure, max_pole: float | None
) -> tuple[LFT, Parametrisation]:
    """A filter of which all that `structure` allows may move. It gets as many channels as the plant, if they fit."""
    frame, state_steps = _balanced(filt, input_sizes)
    filt = slowed_to(filt.projected(frame.T, frame.Tinv), max_pole)
    r = filt.n
    start = _factored(filt, np.ones(r), np.minimum(plant_ranks, r))
    k = start.k
    if k:
        loop = start.loop().response()(start.frequencies(*FINE_GRID))
        loop_gain = np.sqrt(levels(loop, Scalings.identity(k)).max())
        if loop_gain > _HIGHEST_LOOP_GAIN:
            start.B[:, :k] *= _SAFE_LOOP_GAIN / loop_gain
    rows = np.r_[state_steps, np.ones(k), np.full(filt.noutputs, frame.gain)]
    columns = np.r_[state_steps, np.ones(k), 1 / input_sizes]
    movable = np.ones((len(rows), len(columns)), bool)
    movable[r:, r:] = False
    movable[r : r + k, r + k :] = structure.scheduled_inputs
    movable[r + k :, r : r + k] = structure.scheduled_output
    steps = np.where(movable, np.outer(rows, columns), 0.0)
    return start, Parametrisation(np.eye(len(rows)), steps, np.eye(len(columns)))


def luenberger_filter(model: Estimation, G: Array, input_sizes: Array) -> tuple[LFT, Parametrisation]:
    """The observer of a model, of which only the gain G may move."""
    frame, state_steps = _balanced(model.observer(G), input_sizes)
    r = model.nominal.n
    # The innovation may depend on u too, so it is factored along with the model, as further outputs.
    copy = model.open_loop_observer()
    innovation = model.innovation()
    both = copy.with_matrices(
        C=PolyMatrix.block([[copy.C], [innovation[:, :r]]]), D=PolyMatrix.block([[copy.D], [innovation[:, r:]]])
    )
    lft = _factored(both, nonzero(la.norm(frame.T, axis=1)))
    kept = lft.k + model.targets
    right = np.hstack([lft.C[kept:], lft.D[kept:]])
    start = replace(lft, A=lft.A + G @ right[:, :r], B=lft.B + G @ right[:, r:], C=lft.C[:kept], D=lft.D[:kept])
    left = np.vstack([frame.T, np.zeros((kept, r))])
    return start, Parametrisation(left, np.outer(state_steps, 1 / input_sizes[model.sensor_rows]), right)

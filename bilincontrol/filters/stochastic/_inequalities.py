"""The LMI of the stochastic H-infinity and mixed H2/H-infinity predictor.

The source is Gershon, Shaked and Yaesh, "Robust H-infinity filtering of stationary discrete-time
linear systems with stochastic uncertainties", Systems & Control Letters, 2002.
docs/departures.md lists what differs here.

The error system has the state s = [x; x - xf], or s = x - xf for an observer. With v_0 = 1 and
uncorrelated unit noises v_j after it, write its increment as

    s+ - s = sum_j v_j Delta_j [s; w],        z - z_hat = Ce s.

The gain is below gamma if ``E s+'P s+ - s'P s + |z - z_hat|^2 < gamma^2 |w|^2`` for some P > 0.
With J = [I 0], so that s = J [s; w], this reads

    J'P Delta_0 + Delta_0'P J + sum_j Delta_j' P Delta_j + [Ce 0]'[Ce 0] - diag(0, gamma^2 I) < 0.

The paper works with s+ itself. For poles near 1, s+'P s+ and s'P s then agree in their leading
digits, and the solver loses what is left. In increments they cancel before it starts.

Put Y_j = P Delta_j. A Schur complement turns the squares into rows:

    [ J'Y_0 + Y_0'J - diag(0, gamma^2 I)   [Ce 0]'   Y_0'   Y_1'  ... ]
    [ [Ce 0]                               -I                         ]
    [ Y_0                                            -P               ]  <  0.        (gain)
    [ Y_1                                                   -P        ]

In the unknowns of `_variables`, P, Y_j and Ce are affine, so this is an LMI in them and gamma^2.

The variance under unit white w is at most ``sum_j trace(B_j' P B_j)``, where P B_j is Yw_j, the
columns of Y_j for w. So it is at most trace(H) if

    [ -H     Yw_0'   Yw_1'  ... ]
    [ Yw_0   -P                 ]  <=  0.                                              (variance)
    [ Yw_1           -P         ]

The H-infinity design minimises gamma^2 subject to (gain). The mixed design fixes gamma, and
minimises trace(H) subject to both. A polytope has both at each vertex, with the same unknowns but
for H. For one plant, (gain) is necessary as well as sufficient; for a polytope it is sufficient.

With n states and c multiplicative noises, (gain) has about 2 n (c + 2) rows, so the solver's time grows as n^6.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...analysis._mean_square import Predictor
from ...certificates._lmi import Expression, Program, value
from ...numerics._arrays import Array
from ...systems._multiplicative import NoiseChannels
from ._scaling import Scaling
from ._variables import ObserverVariables, PredictorVariables, Variables


@dataclass(frozen=True)
class Problem:
    """The vertices of the polytope, and the structure of the filter. The first vertex is the reference."""

    plants: Sequence[NoiseChannels]
    observer: bool
    solver: str | None


@dataclass(frozen=True)
class Solution:
    """The solver's answer in the user's units, not yet checked.

    If the solver stalled, `better_scaling` has the units for another try.
    """

    filt: Predictor
    P: Array
    better_scaling: Scaling | None


def solve_lmi(problem: Problem, scaling: Scaling, gamma: float | None, margin: float) -> Solution:
    """Minimise gamma or, if it is given, the variance bound. `margin` makes the inequalities strict."""
    program = Program(problem.solver)
    structure = ObserverVariables if problem.observer else PredictorVariables
    variables = structure(program, problem.plants[0], scaling)
    gamma_squared = program.scalar()
    variance = program.scalar()
    for plant in problem.plants:
        Y = variables.increments(plant)
        _require_gain(program, variables, Y, variables.output(plant), gamma_squared, margin)
        if gamma is not None:
            _require_variance(program, variables.P, Y, variance, scaling.variance)
    program.positive(variables.P, margin)
    if gamma is None:
        program.minimize(gamma_squared)
    else:
        program.require(gamma_squared == (gamma / scaling.gain) ** 2)
        program.minimize(variance)
    filt, P = variables.recover()
    if program.accurate:
        return Solution(filt, P, None)
    better = scaling.fitted_to(variables.blocks(), float(value(gamma_squared)), float(value(variance)))
    return Solution(filt, P, better)


def _require_gain(
    program: Program,
    variables: Variables,
    Y: Sequence[Expression],
    Ce: Expression,
    gamma_squared: Expression,
    margin: float,
) -> None:
    """Add (gain) for one vertex."""
    states, columns = Y[0].shape
    inputs = columns - states
    # The terms in s are as small as the decay in one step. This congruence brings them near 1.
    stretch = np.diag(np.r_[variables.decay_rates() ** -0.5, np.ones(inputs)])
    J = np.eye(states, columns) @ stretch
    rows = [Yj @ stretch for Yj in Y]
    output = program.stack([[Ce, np.zeros((Ce.shape[0], inputs))]]) @ stretch
    on_w = np.diag(np.r_[np.zeros(states), np.ones(inputs)])
    # `negative` takes the upper triangle, and the symmetric part of each diagonal block.
    corner = 2 * J.T @ rows[0] - gamma_squared * on_w + margin * np.eye(columns)
    first_row = [corner, output.T, *(row.T for row in rows)]
    program.negative([first_row, [-np.eye(Ce.shape[0])], *([-variables.P] for _ in rows)])


def _require_variance(
    program: Program, P: Expression, Y: Sequence[Expression], variance: Expression, unit: float
) -> None:
    """Add (variance) for one vertex, with trace(H) <= `variance`, both in this unit."""
    states, columns = Y[0].shape
    H = program.symmetric(columns - states)
    first_row = [-H, *(Yj[:, states:].T / np.sqrt(unit) for Yj in Y)]
    program.negative([first_row, *([-P] for _ in Y)])
    program.require(program.trace(H) <= variance)

"""Time the H-infinity design, beside the paper's Algorithm 1 written plainly in cvxpy."""

import warnings

import cvxpy as cp
import numpy as np
from _timing import in_new_process, timed

import bilincontrol as bc

CASES = [
    ("wave_energy_converter", (), 3), ("wave_energy_converter", (), 4), ("wave_energy_converter", (), 5),
    ("string", (50, 2), 6), ("string", (500, 2), 8), ("plate", (20,), 4), ("string", (20, 12), 4),
]  # fmt: skip


def design(model: str, sizes: tuple, order: int) -> str:
    plant = getattr(bc.models, model)(*sizes)
    filt, seconds = timed(lambda: bc.hinf_bilinear_filter(plant, order))
    return f"{model}{sizes} order {order}: gamma {filt.gamma:.5g}, lower bound {filt.gamma_lower:.5g}, {seconds:.1f} s"


def algorithm_1(plant: bc.BilinearSS, model: bc.BilinearSS, rounds: int) -> float:
    """Alternate P, then G with P11, from G = 0. The plant has one sensor and one target."""
    n, r, G, best = plant.nstates, model.nstates, np.zeros((model.nstates, 1)), np.inf
    known = np.arange(plant.ninputs) < len(plant.known_inputs)
    error = np.hstack([plant.C[1:], -model.C[1:]])

    def solve(P: cp.Expression, G: cp.Expression) -> float:
        gamma, constraints = cp.Variable(), [P >> 1e-8 * np.eye(n + r)]
        for u in plant.ubounds[0]:
            A = cp.bmat(
                [
                    [plant.freeze(u).A, np.zeros((n, r))],
                    [G @ plant.C[:1], model.freeze(u).A - G @ model.C[:1]],
                ]
            )
            B = cp.vstack([plant.B, model.B * known + G @ plant.D[:1]])[:, 1:]
            fixed, moving = (P, 0) if isinstance(G, np.ndarray) else (last, P - last)
            PA, PB = fixed @ A, fixed @ B
            if not isinstance(G, np.ndarray):
                PA, PB = (
                    PA + moving[:, :n] @ np.hstack([plant.freeze(u).A, np.zeros((n, r))]),
                    PB + moving[:, :n] @ plant.B[:, 1:],
                )
            q = B.shape[1]
            M = cp.bmat(
                [
                    [PA + PA.T, PB, error.T],
                    [PB.T, -gamma * np.eye(q), np.zeros((q, 1))],
                    [error, np.zeros((1, q)), -gamma * np.eye(1)],
                ]
            )
            constraints.append(M << 0)
        return cp.Problem(cp.Minimize(gamma), constraints).solve(solver="CLARABEL", accept_unknown=True)

    for _ in range(rounds):
        P = cp.Variable((n + r, n + r), symmetric=True)
        solve(P, G)
        last, gain = P.value, cp.Variable((r, 1))
        best = min(
            best,
            solve(
                cp.bmat([[cp.Variable((n, n), symmetric=True), last[:n, n:]], [last[n:, :n], last[n:, n:]]]),
                gain,
            ),
        )
        G = gain.value
    return best


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for case in CASES:
        line, memory = in_new_process(design, *case)
        print(f"{line}, {memory:.2f} GB", flush=True)
    plant = bc.models.string(10, 1)
    gamma, theirs = timed(lambda: algorithm_1(plant, bc.balred(plant, 4, about=0.5), 30))
    filt, ours = timed(lambda: bc.hinf_bilinear_filter(plant, 4))
    print(
        f"string(10, 1) order 4: gamma {filt.gamma:.4f} in {ours:.2f} s; Algorithm 1: "
        f"{gamma:.4f} in {theirs:.1f} s, {theirs / ours:.0f} times as long"
    )

"""Designs on awkward random plants: none may fail, and gamma may not depend on coordinates or the unit of time.

    python examples/benchmarks/random_plants.py [count] [first seed]

The plants are quadratically stable by construction: in their own coordinates, A(u) is a rotation
less a positive definite matrix. They are lightly damped or stiff, continuous or discrete, with or
without E, and in units that span eight decades.
"""

import sys
import time
import warnings

import numpy as np
import scipy.linalg as la

import bilincontrol as bc

UNIT_DECADES = 4  # either way


def dissipative_matrices(rng: np.random.Generator, most_states: int = 7, most_inputs: int = 2) -> dict:
    """In coordinates where |x| falls for every u in [-1, 1]."""
    n, inputs, sensors = rng.integers(2, most_states + 1), rng.integers(1, most_inputs + 1), rng.integers(1, 3)
    stiff = rng.random() < 0.5
    damping = 10 ** rng.uniform(-2, 2, n) if stiff else 10 ** rng.uniform(-3.5, -2, n)
    rotation = np.triu(rng.standard_normal((n, n)), 1) * (np.sqrt(np.outer(damping, damping)) if stiff else 1.0)
    A = rotation - rotation.T - np.diag(damping)
    N = []
    for _ in range(inputs):
        rank = rng.integers(1, 3)
        direction = rng.standard_normal((n, rank)) @ rng.standard_normal((rank, n))
        N.append(0.8 / inputs * np.sqrt(np.outer(damping, damping)) * direction / la.norm(direction, 2))
    R = rng.standard_normal((n, 2))
    dt = 0.0
    if rng.random() < 0.5:
        # Split the step into the exact rotation and an Euler step of the rest, so that it is affine and contracts.
        dt = 10 ** rng.uniform(-3, -0.5) / max(damping.max(), 1.0)
        turn = la.expm(dt * (rotation - rotation.T))
        A, N, R = turn @ (np.eye(n) - dt * np.diag(damping)), [dt * turn @ each for each in N], dt * R
    noise = np.diag(10 ** rng.uniform(-2.5, -0.5, sensors))
    return {
        "A": A,
        "N": N,
        "R": R,
        "C": rng.standard_normal((sensors, n)),
        "noise": noise,
        "L": rng.standard_normal((1, n)),
        "dt": dt,
    }


def disguised(matrices: dict, rng: np.random.Generator) -> bc.BilinearSS:
    """The same plant in other coordinates, units of time and of the sensors, and perhaps with E."""
    A, N, R, C, noise, L, dt = matrices.values()
    n = len(A)

    def mixing() -> np.ndarray:
        turns = [la.qr(rng.standard_normal((n, n)))[0] for _ in range(2)]
        return turns[0] * 10 ** rng.uniform(-0.5, 0.5, n) @ turns[1]

    T = mixing() * 10 ** rng.uniform(-UNIT_DECADES, UNIT_DECADES, n)
    E = mixing() if rng.random() < 0.3 else None
    rate = 10 ** rng.uniform(-UNIT_DECADES, UNIT_DECADES)
    left = (la.inv(T) if E is None else E) * (1.0 if dt else rate)
    volts = 10 ** rng.uniform(-UNIT_DECADES, UNIT_DECADES, (len(C), 1))
    plant = bc.estimation_plant(
        left @ A @ T,
        [left @ each @ T for each in N],
        None,
        left @ R,
        volts * C @ T,
        volts * noise,
        L @ T,
        ubounds=(-1, 1),
        dt=dt / rate,
    )
    return plant if E is None else plant.replace(E=E @ T)


def gammas(seed: int, lower_order: bool = True) -> tuple[float, float]:
    """The full-order gamma in two disguises. A design of a lower order must succeed too."""
    rng = np.random.default_rng(seed)
    matrices = dissipative_matrices(rng)
    plants = [disguised(matrices, rng) for _ in range(2)]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bc.BilinearWarning)  # many of these filters are of little use
        first, second = (bc.hinf_bilinear_filter(plant).gamma for plant in plants)
        if lower_order:
            bc.hinf_bilinear_filter(plants[0], int(rng.integers(1, plants[0].nstates)), starts=1)
    return first, second


def main(count: int = 200, first_seed: int = 0) -> None:
    failures = 0
    changes = []
    for seed in range(first_seed, first_seed + count):
        start = time.process_time()
        try:
            first, second = gammas(seed)
        except bc.BilinearError as error:
            failures += 1
            print(f"seed {seed}: {error}", flush=True)
            continue
        changes.append(max(first / second, second / first) - 1)
        if changes[-1] > 0.02 or time.process_time() - start > 10:
            print(f"seed {seed}: gamma {first:.5g} and {second:.5g}, {time.process_time() - start:.0f} s", flush=True)
    print(f"{count} plants: {failures} failures; gamma moved by at most {100 * max(changes):.2f} %")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))

"""Time model reduction beside pyMOR and control.lyap. Pass the 5177-state bilinear rail's .mat file to include it."""

import sys
import warnings

import control
import numpy as np
import scipy.sparse as sp
from _timing import in_new_process, timed

import bilincontrol as bc


def plate(k: int) -> float:
    model = bc.models.plate(k)
    bc.simulate(bc.bss(-1, 1, 1, 1), [0, 1], 0)  # loads numba, which is not what is measured
    return timed(lambda: bc.balred(model, 20))[1]


def beside_pymor(name: str, model: bc.BilinearSS) -> None:
    from pymor.core.logger import set_log_levels
    from pymor.models.iosys import LTIModel
    from pymor.reductors.bt import BTReductor

    def linear() -> None:
        E = None if model.E is None else sp.csc_matrix(model.E)
        BTReductor(LTIModel.from_matrices(sp.csc_matrix(model.A), model.B, model.C, E=E)).reduce(20)

    set_log_levels({"pymor": "ERROR"})
    _, ours = timed(lambda: bc.balred(model, 20), 2)
    _, theirs = timed(linear, 2)
    print(
        f"{name} to order 20: {ours:.1f} s; pyMOR, without N: {theirs:.1f} s; ratio {ours / theirs:.2f}",
        flush=True,
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    small, _ = in_new_process(plate, 100)
    large, memory = in_new_process(plate, 316)
    print(
        f"plate(100) to order 20: {small:.1f} s; plate(316): {large:.1f} s and {memory:.1f} GB; "
        f"ratio {large / small:.1f}",
        flush=True,
    )
    beside_pymor("plate(100)", bc.models.plate(100))
    for file in sys.argv[1:]:
        rail = bc.load(file)
        beside_pymor("strong rail", rail.replace(N=[1000 * M for M in rail.N], B=rail.B * np.r_[np.full(6, 1000), 1]))

    rng = np.random.default_rng(0)
    n = 1000
    A = rng.normal(size=(n, n)) / n**0.5 - 1.5 * np.eye(n)
    N = rng.normal(size=(n, n)) / n**0.5
    B = rng.normal(size=(n, 1))
    # rho grows with the square of N, so this sets it to 0.5.
    dense = bc.bss(A, N * np.sqrt(0.5 / bc.gram_info(bc.bss(A, N, B, B.T), "c").rho), B, B.T)
    _, ours = timed(lambda: bc.gram(dense, "c"), 3)
    _, theirs = timed(lambda: control.lyap(A, B @ B.T), 3)
    print(
        f"dense Gramian, n = 1000, full-rank N, rho = 0.5: {ours:.1f} s; control.lyap: {theirs:.1f} s; "
        f"ratio {ours / theirs:.2f}"
    )

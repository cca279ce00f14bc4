"""Certified filters for finite-element models, each beside its frozen lower bound. Prints Markdown rows.

    python examples/benchmarks/large.py [folder with rail/ and thermal/]

The plates need no data. The steel rail and the chip are from the Oberwolfach collection.
"""

import resource
import sys
import time
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import scipy.io
import scipy.sparse as sp

import bilincontrol as bc


def full(M: np.ndarray | sp.spmatrix) -> np.ndarray:
    return M.toarray() if sp.issparse(M) else np.asarray(M, float)


def rail(path: Path) -> bc.BilinearSS:
    """Two groups of cooling sprays, unknown loads on six boundaries, three sensors and two targets."""
    data = scipy.io.loadmat(path)
    N, C = list(data["N"].ravel()), full(data["C"])
    sprays = [1000 * sum(N[:3]), 1000 * sum(N[3:6])]
    loads = 1e5 * full(data["B"])[:, :6]
    plant = bc.estimation_plant(
        data["A"], sprays, None, loads, C[[0, 2, 3]], 0.05 * np.eye(3), C[[1, 4]], ubounds=(0.2, 1)
    )
    return plant.replace(E=data["E"])


def chip(path: Path) -> bc.BilinearSS:
    """Three film coefficients, an unknown heating power, two sensors and the heater's temperature."""
    data = scipy.io.loadmat(path)
    films, C = [-data[name] for name in ("Atop", "Abottom", "Aside")], full(data["C"])
    plant = bc.estimation_plant(
        data["A"], films, None, full(data["B"]), C[[3, 6]], 0.5 * np.eye(2), C[[0]], ubounds=(100, 1000)
    )
    return plant.replace(E=data["E"])


def cases(folder: Path | None) -> Iterator[tuple[str, bc.BilinearSS, int]]:
    if folder is not None:
        for n in (371, 5177):
            yield "steel rail", rail(folder / "rail" / f"rail_bilinear_{n}.mat"), 4
        yield "chip", chip(folder / "thermal" / "thermal_4257.mat"), 3
    for k in (100, 316):
        yield f"`plate({k})`", bc.models.plate(k), 4


def main(folder: Path | None) -> None:
    warnings.filterwarnings("ignore", "gamma = .* hardly beats no filter")
    print("| plant | states | order | gamma | lower bound | design | `check()` | peak memory |")
    print("|---|---|---|---|---|---|---|---|")
    for name, plant, order in cases(folder):
        start = time.process_time()
        filt = bc.hinf_bilinear_filter(plant, order)
        designed = time.process_time()
        assert filt.certificate.check()
        gigabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
        print(
            f"| {name} | {plant.nstates} | {order} | {filt.gamma:.4g} | {filt.gamma_lower:.4g} | "
            f"{designed - start:.0f} s | {time.process_time() - designed:.1f} s | {gigabytes:.1f} GB |",
            flush=True,
        )


if __name__ == "__main__":
    main(Path(sys.argv[1]) if sys.argv[1:] else None)

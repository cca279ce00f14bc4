"""Reduce seeded linear models of awkward kinds, and count the reported bounds that the true error exceeds.

The true error shares no code with the package. Its transfer function is formed from the matrices in 200-digit
arithmetic, where the two models cancel without loss. Routh's table then gives its stability and its H2 norm, and a
refined grid gives its peak.

    python examples/benchmarks/reduction_bounds.py 1000
"""

import argparse
import decimal
import warnings
from collections import Counter, defaultdict
from collections.abc import Callable
from decimal import Decimal

import control
import numpy as np
import scipy.linalg as la
import scipy.signal
from numpy.random import Generator
from numpy.typing import ArrayLike

import bilincontrol as bc

DIGITS = 200

Array = np.ndarray
Matrices = tuple[Array, Array, Array, Array]
Model = control.StateSpace | bc.BilinearSS


def with_ports(rng: Generator, A: Array) -> Matrices:
    inputs, outputs = rng.integers(1, 3, size=2)
    return A, rng.normal(size=(len(A), inputs)), rng.normal(size=(outputs, len(A))), np.zeros((outputs, inputs))


def rotated(rng: Generator, A: Array) -> Array:
    Q = la.qr(rng.normal(size=A.shape))[0]
    return Q @ A @ Q.T


def lightly_damped(rng: Generator) -> Matrices:
    count = rng.integers(2, 7)
    modes = zip(10 ** rng.uniform(-1, 1, count), 10 ** rng.uniform(-6, -2, count), strict=True)
    return with_ports(rng, rotated(rng, la.block_diag(*(w * np.array([[-z, 1], [-1, -z]]) for w, z in modes))))


def stiff(rng: Generator) -> Matrices:
    rates = 10 ** rng.uniform(0, rng.uniform(4, 11), rng.integers(4, 13))
    return with_ports(rng, rotated(rng, -np.diag(rates / rates.min())))


def companion(rng: Generator) -> Matrices:
    count = rng.integers(2, 6)
    poles = 10 ** rng.uniform(-1, 2, count) * -np.exp(1j * rng.uniform(0, 1.56, count))
    zeros = -(10 ** rng.uniform(-1, 2, rng.integers(1, 2 * count)))
    return scipy.signal.tf2ss(np.poly(zeros), np.poly(np.r_[poles, poles.conj()]).real)


def butterworth(rng: Generator) -> Matrices:
    return scipy.signal.tf2ss(*scipy.signal.butter(rng.integers(4, 11), 10 ** rng.uniform(-2.3, -0.5)))


def rc_chain(rng: Generator) -> Matrices:
    """A current feeds the first node, and the last is grounded. At the first node, the bound is attained."""
    n = rng.integers(4, 13)
    conductances, capacitances = 10 ** rng.uniform(0, rng.uniform(2, 7), (2, n))
    drops = np.eye(n) - np.eye(n, k=1)
    A = -(drops.T * conductances) @ drops / capacitances[:, None]
    return A, np.eye(n)[:, :1] / capacitances[0], np.eye(n)[[rng.choice([0, n - 1])]], np.zeros((1, 1))


KINDS = [lightly_damped, stiff, companion, butterworth, rc_chain]


def draw(rng: Generator, kind: Callable[[Generator], Matrices]) -> Model:
    """A model of this kind. A third are sampled, half have units over eight decades, and a third have an E."""
    A, B, C, D = kind(rng)
    n = len(A)
    dt = 1 if kind is butterworth else 0
    if not dt and rng.random() < 1 / 3:
        dt = 10 ** rng.uniform(-4, -1) / np.abs(la.eigvals(A)).min()
        A, B, C, D, _ = scipy.signal.cont2discrete((A, B, C, D), dt)
    if rng.random() < 1 / 2:
        units = 10 ** rng.uniform(-4, 4, n)
        A, B, C = A * units / units[:, None], B / units[:, None], C * units
    else:
        units = np.ones(n)
    if rng.random() < 1 / 3:
        E = (np.eye(n) + 0.2 * rng.normal(size=(n, n)) / np.sqrt(n)) * units
        return bc.bss(E @ A, [None] * B.shape[1], E @ B, C, D, E=E, dt=dt)
    return control.ss(A, B, C, D, dt)


def exact(M: ArrayLike) -> Array:
    return np.vectorize(Decimal, otypes=[object])(np.asarray(M, float))


def divided(E: Array, M: Array) -> Array:
    """E^-1 M, by Gauss-Jordan elimination."""
    n = len(E)
    table = np.hstack([E, M])
    for k in range(n):
        pivot = k + np.argmax(np.abs(table[k:, k]))
        table[[k, pivot]] = table[[pivot, k]]
        row = table[k] / table[k, k]
        table = table - np.outer(table[:, k], row)
        table[k] = row
    return table[:, n:]


def cayley(p: Array) -> Array:
    """The polynomial (1 - s)^n p(z) with z = (1 + s) / (1 - s)."""
    result, power = p[:1], exact([1])
    for coefficient in p[1:]:
        power = np.convolve(power, exact([-1, 1]))
        result = np.convolve(result, exact([1, 1])) + coefficient * power
    return result


def polynomials(sys: Model) -> tuple[list[Array], Array]:
    """The numerators by output and input, and the denominator, from the Faddeev-LeVerrier recursion."""
    A, B, C, D = (exact(M) for M in (sys.A, sys.B, sys.C, sys.D))
    n = len(A)
    if getattr(sys, "E", None) is not None:
        A, B = np.hsplit(divided(exact(sys.E), np.hstack([A, B])), [n])
    identity = adjugate = exact(np.eye(n))
    numerator, denominator = [D], [Decimal(1)]
    for k in range(1, n + 1):
        product = A @ adjugate
        denominator.append(-np.trace(product) / k)
        numerator.append(C @ adjugate @ B + denominator[-1] * D)
        adjugate = product + denominator[-1] * identity
    convert = cayley if sys.dt else np.array
    return [convert(p) for p in np.reshape(numerator, (n + 1, -1)).T], convert(np.array(denominator))


def squared_h2(b: Array, a: Array) -> float:
    """Of b / a, with b one shorter than a; infinite unless a is stable (Astrom, Stochastic Control Theory, 1970)."""
    total = Decimal(0)
    a, b = a.copy(), b.copy()
    while len(a) > 1:
        if a[0] * a[1] <= 0:
            return np.inf
        alpha, beta = a[0] / a[1], b[0] / a[1]
        total += beta**2 / (2 * alpha)
        b[::2] -= beta * a[1::2]
        a[:-1:2] -= alpha * a[1::2]
        a, b = a[1:], b[1:]
    return float(total)


def peak(numerators: list[Array], denominators: list[Array], shape: tuple[int, ...]) -> float:
    """The largest gain on a grid with points across each resonance, refined around the highest maxima."""
    poles = np.concatenate([np.roots(p.astype(float)) for p in denominators])
    numerators, denominators = ([p.astype(str).astype(np.longdouble) for p in ps] for ps in (numerators, denominators))

    def gain(w: Array) -> Array:
        s = 1j * w.ravel().astype(np.longdouble)
        G = np.array([np.polyval(p, s) for p in numerators]) / np.prod([np.polyval(p, s) for p in denominators], axis=0)
        return np.linalg.norm(G.T.astype(complex).reshape(-1, *shape), 2, axis=(1, 2)).reshape(w.shape)

    across = np.abs(poles.imag + np.linspace(-4, 4, 25)[:, None] * poles.real)
    w = np.unique(np.r_[0, np.geomspace(np.abs(poles).min() / 1e3, np.abs(poles).max() * 1e6, 400), across.ravel()])
    gains = gain(w)
    maxima = 1 + np.flatnonzero((gains[1:-1] >= gains[:-2]) & (gains[1:-1] >= gains[2:]))
    highest = gains.max()
    for k in maxima[np.argsort(-gains[maxima])][:4]:
        low, high = w[k - 1], w[k + 1]
        for _ in range(4):
            grid = np.linspace(low, high, 33)
            values = gain(grid)
            best = np.clip(values.argmax(), 1, 31)
            low, high, highest = grid[best - 1], grid[best + 1], max(highest, values.max())
    return highest


def true_errors(full: Model, small: Model) -> tuple[float, float]:
    """The H-infinity and the H2 norm of full - small."""
    with decimal.localcontext(prec=DIGITS):
        (tops, bottom), (small_tops, small_bottom) = polynomials(full), polynomials(small)
        errors = [np.convolve(p, small_bottom) - np.convolve(q, bottom) for p, q in zip(tops, small_tops, strict=True)]
        both = np.convolve(bottom, small_bottom)
        if full.dt:
            h2 = np.sqrt(2 * sum(squared_h2(p, np.convolve(both, exact([1, 1]))) for p in errors))
        else:
            h2 = np.sqrt(sum(squared_h2(p[1:], both) for p in errors))
        if np.isinf(h2):
            return np.inf, np.inf
    if not full.dt and np.any(full.D != small.D):
        h2 = np.inf
    return peak(errors, [bottom, small_bottom], np.shape(full.D)), h2


def trial(seed: int) -> tuple[str, list[str]]:
    """Reduce one model to a random order. Returns its kind, and the words that describe the outcome."""
    rng = np.random.default_rng(seed)
    kind = KINDS[seed % len(KINDS)]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        full = draw(rng, kind)
        try:
            spec = bc.reducespec(full, method=str(rng.choice(["truncate", "truncate", "matchdc"])))
            kept = int(np.isinf(spec.hsv).sum())
            small = spec.getrom(int(rng.integers(max(kept, 1), max(spec.max_order, 1) + 1)))
        except bc.BilinearError:
            return kind.__name__, ["refused"]
        record = small.reduction
        bound = record.error_bound
        pulse = np.zeros((full.ninputs, 2))
        pulse[0, 0] = 1 if full.dt else np.sqrt(0.5)  # of norm 1
        try:
            output_bound = record.output_bound([0, full.dt or 2], pulse)
        except bc.BilinearError:
            output_bound = np.inf

    gain, h2 = true_errors(full, small)
    outcome = ["withheld" if bound is None else "given"]
    if bound is not None and gain > bound:
        outcome.append("exceeded")
    if bound is not None and bound > 1.01 * 2 * spec.hsv[small.nstates :].sum() + 1e-9 * spec.hsv[0]:
        outcome.append("raised")
    if np.isfinite(output_bound):
        outcome.append("output given")
    if h2 > output_bound:
        outcome.append("output exceeded")
    return kind.__name__, outcome


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("models", type=int, nargs="?", default=1000)
    counts = defaultdict(Counter)
    failures = []
    for seed in range(parser.parse_args().models):
        kind, outcome = trial(seed)
        counts[kind].update(outcome)
        if any("exceeded" in word for word in outcome):
            failures.append(seed)
    counts["all"] = sum(counts.values(), Counter())
    columns = ["given", "raised", "withheld", "refused", "exceeded", "output given", "output exceeded"]
    print(" " * 15, *columns, sep="  ")
    for kind, count in counts.items():
        print(kind.ljust(15), *(str(count[word]).rjust(len(word)) for word in columns), sep="  ")
    if failures:
        raise SystemExit(f"A bound is exceeded at the seeds {failures}.")


if __name__ == "__main__":
    main()

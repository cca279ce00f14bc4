"""Small saved files of every kind, and the results that the release which wrote them gave.

At a release with a new format version, run ``python tests/saved_samples.py tests/io/samples/v<version>``.
It never overwrites a sample: a sample's worth is that an older release wrote it.
"""

import sys
import warnings
from pathlib import Path

import control
import numpy as np
import scipy.sparse as sp

import bilincontrol as bc

SAMPLES = Path(__file__).parent / "io" / "samples"
# The numbers that are compared, for each object that has them.
ATTRIBUTES = (
    *("gamma", "gamma_lower", "P", "variance_bound", "certificate.P", "certificate.gamma"),
    *("reduction.error_bound", "reduction.hsv", "reduction.V", "reduction.W"),
    *("added_mass_inf", "error", "impedance_error", "passive"),
)


def nonlinearity(t, z, u):
    return 0.1 * np.array([u[0] * np.sin(z[0] + t), np.cos(z[1])])


def varying_pole(t):
    return -1 - 0.5 * np.cos(t)


FUNCTIONS = {"lipschitz": {"nonlinearity": nonlinearity}, "ito_varying": {"A": varying_pole}}


def oscillator(damping=0.5):
    A = [[0, 1, 0], [-2, -damping, 1], [0, -1, -1]]
    N = np.diag([0, -0.5, 0])
    return bc.estimation_plant(A, N, [0, 1, 0], [0, 1, 0.5], [1, 0, 0], 0.2, [0, 1, 0], ubounds=(0, 1))


def multiplicative():
    A = [[0.6, 0.3], [-0.2, 0.5]]
    return bc.MultiplicativeSS(A, np.eye(2), [1, 0.5], [0, 0.5], [1, -1], dA=0.2 * np.eye(2), dt=0.02)


def radiation():
    omega = np.linspace(0.2, 6, 20)
    K = control.tf([3, 0], [1, 1, 2])(1j * omega)
    return bc.fit_radiation((omega, 5 + K.imag / omega, K.real), 2)


def many_inputs():
    """Its filter is proven by one inequality with a multiplier, and not corner by corner."""
    N = 0.03 * np.random.default_rng(0).normal(size=(11, 2, 2))
    return bc.estimation_plant([[-1, 1], [-1, -1]], N, None, [0, 1], [1, 0], 0.2, [0, 1], ubounds=(-1, 1))


def norm_bounded():
    return bc.NormBounded(Mx=[[0], [0.1], [0]], Ex=[[0.5, 0.5, 0]])


def servo():
    A = [[0, 1, 0], [0, -1, 1], [0, 0, -6]]
    return bc.estimation_plant(A, np.diag([0, -1, 0]), [0, 1, 0], [0, 0, 6], [1, 0, 0], 0.2, [0, 1, 0], ubounds=(0, 1))


def with_terms():
    Bu = np.outer([0, 0.3, 0], [0, 1, 1, 0])
    Cu = np.outer([0.2, 0.1], [0, 1, 0])
    Du = np.outer([1, 0], [0, 0.1, 0, 0.05])
    return oscillator().replace(Bu=[Bu, None, None, None], Cu=[Cu, None, None, None], Du=[Du, None, None, None])


TYPICAL = {"u": bc.Switching([0, 1], 2), "ul": bc.Signal(1, 1, mean=1), "w": bc.Signal(1, 2), "v": 1}

MAKERS = {
    "hinf": lambda: bc.hinf_bilinear_filter(oscillator(), 2),
    "hinf_observer": lambda: bc.hinf_bilinear_filter(oscillator()),
    "hinf_uncertain": lambda: bc.hinf_bilinear_filter(oscillator(), 2, uncertain=[oscillator(0.4)]),
    "hinf_weighted": lambda: bc.hinf_bilinear_filter(oscillator(), 2, weights={"w": control.tf(1, [1, 1]), "v": 0.5}),
    "hinf_many_inputs": lambda: bc.hinf_bilinear_filter(many_inputs(), 1),
    "hinf_discrete": lambda: bc.hinf_bilinear_filter(control.c2d(oscillator(), 0.02), 2),
    "hinf_resampled": lambda: control.c2d(bc.hinf_bilinear_filter(oscillator()), 0.02),
    "bucy": lambda: bc.ltv_kalman(oscillator(), 1, 1),
    "sampled": lambda: bc.ltv_kalman(oscillator(), 1, 1, sampled=True),
    "kalman_discrete": lambda: bc.ltv_kalman(control.c2d(oscillator(), 0.02), 1, 1),
    "bucy_resampled": lambda: control.c2d(bc.ltv_kalman(oscillator(), 1, 1), 0.02),
    "unbiased": lambda: bc.unbiased_filter(oscillator(), raise_order=True),
    "unbiased_robust": lambda: bc.unbiased_filter(
        oscillator(), raise_order=True, uncertainty=norm_bounded(), disturbances=["ul", "w", "v"]
    ),
    "unbiased_rates": lambda: bc.unbiased_filter(
        bc.models.lpv_example(independent=True), rate_bounds=(-100, 100), lam=0.1
    ),
    "lipschitz": lambda: bc.unbiased_filter(
        bc.models.lpv_example(independent=True), nonlinearity=nonlinearity, lipschitz=0.1
    ),
    "feedback": lambda: bc.unknown_input_filter(bc.models.unknown_input_example(), m0=[1, 0, -1]),
    "open": lambda: bc.unknown_input_filter(bc.models.unknown_input_example(), variant="open"),
    "stochastic": lambda: bc.stochastic_hinf_filter(multiplicative()),
    "stochastic_mixed": lambda: bc.stochastic_hinf_filter(multiplicative(), gamma=5),
    "stochastic_observer": lambda: bc.stochastic_hinf_filter(
        bc.MultiplicativeSS([[1, 0.1], [0, 1]], [[0, 0], [0.1, 0]], [1, 0], [0, 0.5], [0, 1], dt=0.02)
    ),
    "ito": bc.models.unknown_input_example,
    "ito_varying": lambda: bc.ItoSS(varying_pole, None, 1, None, F=1, G=1),
    "multiplicative": multiplicative,
    "plate": lambda: bc.models.plate(3).replace(E=2 * sp.eye_array(9)),
    "reduced": lambda: bc.balred(bc.models.plate(3), 2, about=2, scale=0.1),
    "state_space": lambda: control.ss(oscillator().freeze(0.5), name="frozen"),
    "state_space_reduced": lambda: bc.balred(oscillator().freeze(), 2),
    "radiation": radiation,
    "hinf_typical": lambda: bc.hinf_bilinear_filter(oscillator(), 2, dt=0.02, typical=TYPICAL),
    "hinf_integrator": lambda: bc.hinf_bilinear_filter(servo(), 2, dt=0.02, typical=TYPICAL),
    "hinf_terms": lambda: bc.hinf_bilinear_filter(with_terms(), 2),
    "kalman_typical": lambda: bc.ltv_kalman(oscillator(), typical=TYPICAL, dt=0.02),
    "kalman_terms": lambda: bc.ltv_kalman(with_terms(), 1, 1, sampled=True),
    "terms": with_terms,
}


def load_sample(file, name):
    return bc.load(file, **FUNCTIONS.get(name, {}))


def outputs(item, count=6):
    """A filter's estimates from a seeded record with gaps, or a plant's response."""
    t = 0.02 * np.arange(count)
    if isinstance(item, bc.ItoSS | bc.MultiplicativeSS):
        return item.simulate(t, x0=1, seed=0).y
    if not isinstance(item, bc.Filter):
        return bc.simulate(item, t, 1).y
    rng = np.random.default_rng(0)
    known = sum(name.startswith("u") for name in item.input_labels)
    y = 0.1 * np.cumsum(rng.normal(size=(item.ninputs - known, count)), axis=1)
    y[rng.random(y.shape) < 0.1] = np.nan
    return item.estimate(t, u=rng.random((known, count)), y=y).y


def attribute(item, dotted):
    for name in dotted.split("."):
        item = getattr(item, name, None)
    return item


def results(item):
    found = {name: attribute(item, name) for name in ATTRIBUTES}
    found["class"] = type(item).__name__
    found["signals"] = item.input_labels + item.output_labels
    found["outputs"] = outputs(item)
    return {name: value for name, value in found.items() if value is not None}


def write_samples(folder):
    folder.mkdir(exist_ok=True)
    recorded = {}
    for name, make in MAKERS.items():
        if not (folder / f"{name}.mat").exists():
            item = make()
            bc.save(item, folder / f"{name}.mat")
            bc.save(item, folder / f"{name}.npz")
        item = load_sample(folder / f"{name}.mat", name)
        recorded.update({f"{name}/{key}": value for key, value in results(item).items()})
    np.savez_compressed(folder.with_name(f"{folder.name}_results.npz"), **recorded)


if __name__ == "__main__":
    warnings.simplefilter("error", bc.BilinearWarning)
    write_samples(Path(sys.argv[1]))

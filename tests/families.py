"""One filter of every kind, for the tests that run, export and save them."""

import functools

import control
import numpy as np

import bilincontrol as bc

SPHERE = bc.models.wave_energy_converter()
NOISY = bc.MultiplicativeSS(
    [[0.6, 0.3], [-0.2, 0.5]], np.eye(2), [1, 0.5], [0, 0.5], [1, -1], dA=0.2 * np.eye(2), dt=0.02
)
TYPICAL = {
    "u": bc.Switching([0, 1], 2),
    "ul": 1,
    "w": bc.Signal(1, 2, frequency=3, mean=0.5),
    "v[0]": 0.5,
    "v[1]": control.tf([0.1, 1], [1, 4]),
}


def with_all_terms():
    """Two sensors and a target; the inputs are u, ul, one that moves the state, and the sensors' noises."""
    plant = bc.estimation_plant(
        [[-1, 2], [-2, -1]], [[0, 0], [0, -0.5]], [[0], [1]], [[1], [0.5]], np.eye(2), 0.3, [[1, 1]], ubounds=(0, 1)
    )
    return plant.replace(
        Bu=[[[0, 0.3, 0.2, 0, 0], [0.1, 0, -0.4, 0, 0]]],
        Cu=[[[0.5, 0], [0.2, -0.3], [0, 0.4]]],
        Du=[[[0, 0.2, 0, 0.1, 0], [0, 0, 0, 0.1, 0.2], [0, 0.3, 0, 0, 0]]],
    )


def with_an_integrator():
    """A braked motor with a lagging torque. A noisy encoder gives its angle; the inputs are u, ul, w and v."""
    A = [[0, 1, 0], [0, -1, 1], [0, 0, -8]]
    angle = [[1, 0, 0]]
    return bc.estimation_plant(
        A, np.diag([0, -1, 0]), [[0], [0], [8]], [[0], [1], [0]], angle, 0.1, angle, ubounds=(0, 1)
    )


def nonlinearity(t, z, u):
    return 0.1 * np.array([u[0] * np.sin(z[0] + t), np.cos(z[1])])


MAKERS = {
    "hinf": lambda: bc.hinf_bilinear_filter(SPHERE, 4),
    "observer": lambda: bc.hinf_bilinear_filter(SPHERE),
    "hinf_discrete": lambda: bc.hinf_bilinear_filter(control.c2d(bc.models.example1(), 0.02), 2),
    "hinf_terms": lambda: bc.hinf_bilinear_filter(with_all_terms()),
    "hinf_typical": lambda: bc.hinf_bilinear_filter(with_all_terms(), 2, dt=0.02, typical=TYPICAL, starts=1),
    "hinf_integrator": lambda: bc.hinf_bilinear_filter(
        with_an_integrator(), 2, dt=0.02, typical={"ul": bc.Signal(1, 2), "w": bc.Signal(1, 2), "v": 1}, starts=1
    ),
    "resampled": lambda: control.c2d(filter_of("hinf"), 0.02),
    "bucy": lambda: bc.ltv_kalman(SPHERE, 1, 1),
    "sampled": lambda: bc.ltv_kalman(SPHERE, 1, [[1, 0.3], [0.3, 2]], sampled=True),
    "kalman_discrete": lambda: bc.ltv_kalman(control.c2d(SPHERE, 0.02), 1, 1),
    "kalman_terms": lambda: bc.ltv_kalman(with_all_terms(), 1, [[1, 0.3], [0.3, 2]]),
    "kalman_typical": lambda: bc.ltv_kalman(with_all_terms(), typical=TYPICAL, dt=0.02),
    "unbiased": lambda: bc.unbiased_filter(bc.models.example1(), raise_order=True),
    "lipschitz": lambda: bc.unbiased_filter(
        bc.models.lpv_example(independent=True), nonlinearity=nonlinearity, lipschitz=0.1
    ),
    "feedback": lambda: bc.unknown_input_filter(bc.models.unknown_input_example(), m0=[1, 0, -1]),
    "open": lambda: bc.unknown_input_filter(bc.models.unknown_input_example(), variant="open"),
    "stochastic": lambda: bc.stochastic_hinf_filter(NOISY),
}


@functools.cache
def filter_of(kind):
    return MAKERS[kind]()


def record(filt, dt=0.02, count=120):
    """Times, known inputs within [0, 1], and sensors with gaps."""
    rng, known = np.random.default_rng(0), sum(name.startswith("u") for name in filt.input_labels)
    y = 0.1 * np.cumsum(rng.normal(size=(filt.ninputs - known, count)), axis=1)
    y[rng.random(y.shape) < 0.1] = np.nan
    return dt * np.arange(count), rng.random((known, count)), y

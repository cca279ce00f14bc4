"""Designs for typical signals and a sample period, judged by exact stepping, simulation and plain Kalman filters."""

import control
import numpy as np
import pytest
import scipy.linalg as la

import bilincontrol as bc

DT = 0.05
TYPICAL = {"u": bc.Switching([0, 2], 1.5), "ul": bc.Signal(1, 1, mean=2), "w": bc.Signal(1, 3), "v": 1}
UNIT = dict.fromkeys(TYPICAL, 1)


def oscillator(stiffness=4.0):
    A = [[0, 1, 0], [-stiffness, -0.8, 1], [0, 0, -5]]
    return bc.estimation_plant(
        A, np.diag([0, -1.0, 0]), [0, 1, 0], [0, 0, 5], [1, 0, 0], 0.02, [0, 1, 0], ubounds=(0, 2)
    )


def servo():
    """A position integrator behind a damped speed and a lag."""
    A = [[0, 1, 0], [0, -1, 1], [0, 0, -6]]
    return bc.estimation_plant(
        A, np.diag([0, -1.0, 0]), [0, 1, 0], [0, 0, 6], [1, 0, 0], 0.02, [1, 0.2, 0], ubounds=(0, 2)
    )


def design(plant, order, **options):
    return bc.hinf_bilinear_filter(plant, order, **{"starts": 2, **options})


@pytest.fixture(scope="module")
def tuned():
    return design(oscillator(), 2, dt=DT, typical=TYPICAL, weights=UNIT)


def error_step(plant, filt, u):
    """The exact step from held inputs to z - z_hat, in the state [x; xf]. The plant's last output is its target."""
    frozen = plant.freeze(u)
    step = control.c2d(frozen, filt.dt) if not plant.dt and filt.dt else frozen
    own = filt.freeze(u)
    known = [plant.input_labels.index(name) for name in plant.known_inputs]
    Cy = np.vstack([np.zeros((len(known), plant.nstates)), step.C[:-1]])
    Dy = np.vstack([np.eye(plant.ninputs)[known], step.D[:-1]])
    A = np.block([[step.A, np.zeros((plant.nstates, own.nstates))], [own.B @ Cy, own.A]])
    return A, np.vstack([step.B, own.B @ Dy]), np.hstack([step.C[-1:] - own.D @ Cy, -own.C]), step.D[-1:] - own.D @ Dy


def assert_dissipates(plant, filt, levels=np.linspace(0, 2, 9)):  # noqa: B008
    """The certificate's storage falls as it claims, for every state and input, at each of these u."""
    P, T = filt.certificate.P, filt.certificate.T
    back = np.linalg.pinv(T)
    for u in levels:
        A, B, C, D = error_step(plant, filt, u)
        for M in (T @ A, C):
            assert np.allclose(M, M @ back @ T, atol=1e-8 * np.abs(M).max())
        rows = np.hstack([T @ A @ back, T @ B])
        outputs = np.hstack([C @ back, D])
        state = np.eye(len(P), rows.shape[1])
        change = rows.T @ P @ rows - state.T @ P @ state if filt.dt else state.T @ P @ rows + rows.T @ P @ state
        supply = outputs.T @ outputs - la.block_diag(0 * P, filt.gamma**2 * np.eye(B.shape[1]))
        unit = 1 / np.sqrt(np.abs(np.diag(change + supply)))
        assert np.linalg.eigvalsh((change + supply) * np.outer(unit, unit))[-1] < 0


def simulated_errors(plant, filters, typical, duration):
    t = np.arange(0, duration, DT)
    inputs = bc.draw_inputs(plant, typical, t, seed=3)
    y, z = bc.simulate(plant, t, inputs).outputs
    errors = [z - filt.estimate(t, u=inputs[:2], y=y).outputs[0] for filt in filters]
    return [np.sqrt(np.mean(error[len(t) // 10 :] ** 2)) for error in errors], z[len(t) // 10 :].std()


def test_the_expected_errors_are_those_of_a_long_run(tuned):
    plant = oscillator()
    kalman = bc.ltv_kalman(plant, typical=TYPICAL, dt=DT)
    (own, best), deviation = simulated_errors(plant, [tuned, kalman], TYPICAL, 6000)
    assert tuned.rms == pytest.approx(own, rel=0.04)
    assert tuned.rms_kalman == pytest.approx(best, rel=0.04)
    assert tuned.rms_target == pytest.approx(deviation, rel=0.04)
    assert own < 1.2 * best


def test_the_proof_is_about_the_sampled_plant(tuned):
    assert tuned.dt == DT and tuned.sampled and tuned.certificate.check()
    assert_dissipates(oscillator(), tuned)
    assert tuned.gamma_lower <= tuned.gamma
    assert bc.l2gain(oscillator(), tuned).gamma == pytest.approx(tuned.gamma, rel=0.05)


def test_print_sets_each_figure_beside_its_yardstick(tuned):
    text = str(tuned)
    for figure in (tuned.rms, tuned.rms_kalman, tuned.rms_target, tuned.gamma_no_filter):
        assert f"{figure:.4g}" in text
    assert "exactly sampled" in text and "with or without feedthrough" in text


def test_the_gain_of_no_filter_is_the_largest_frozen_one(tuned):
    frozen = [control.norm(control.c2d(oscillator().freeze(u)[1, :], DT), "inf") for u in (0, 1, 2)]
    assert tuned.gamma_no_filter == pytest.approx(max(frozen), rel=0.02)


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
def test_a_saved_design_keeps_its_figures_and_its_proof(tuned, tmp_path, suffix):
    bc.save(tuned, tmp_path / f"filter{suffix}")
    again = bc.load(tmp_path / f"filter{suffix}")
    assert again.proven and str(again).split("\n")[1:] == str(tuned).split("\n")[1:]


def test_weights_default_to_the_signals_sizes():
    filt = design(oscillator(), 2, dt=DT, typical=TYPICAL, weights={"w": 3})
    sizes = {"u": np.sqrt(2), "ul": np.sqrt(5), "w": 3, "v": 1}
    assert bc.l2gain(oscillator(), filt, weights=sizes).gamma == pytest.approx(filt.gamma, rel=0.05)


def test_a_ceiling_is_met_at_a_cost_or_refused_with_the_least_found(tuned):
    least = design(oscillator(), 2, dt=DT)
    assert least.rms is None and least.gamma < 0.95 * tuned.gamma
    ceiling = (least.gamma + tuned.gamma) / 2
    capped = design(oscillator(), 2, dt=DT, typical=TYPICAL, weights=UNIT, gamma=ceiling)
    assert capped.gamma <= ceiling and capped.rms > tuned.rms
    with pytest.raises(bc.NoCertificateError, match="the least found is") as refusal:
        design(oscillator(), 2, dt=DT, gamma=least.gamma_lower / 2)
    assert refusal.value.reason is bc.FailureReason.TARGET_MISSED


def test_a_tradeoff_buys_gamma_with_error():
    curve = bc.hinf_tradeoff(oscillator(), 2, typical=TYPICAL, dt=DT, allowances=[1.01, 1.5], starts=2)
    assert curve.gammas[1] < curve.gammas[0] and curve.rms[0] < curve.rms[1] < 1.5 * curve.rms[0]
    assert curve.plot().get_ylabel() == "Expected RMS error"


def test_tol_and_the_sweep_go_by_the_kalman_filters_error():
    sweep = bc.hinf_order_sweep(oscillator(), [1, 2, 3], dt=DT, typical=TYPICAL, starts=2)
    assert np.all(np.diff(sweep.rms) <= 0) and all(filt.proven for filt in sweep.filters)
    assert sweep.rms[0] > 1.25 * sweep.rms_kalman > sweep.rms[1]
    chosen = bc.hinf_bilinear_filter(oscillator(), tol=0.25, dt=DT, typical=TYPICAL, starts=2)
    assert chosen.nstates == 2 and chosen.rms <= 1.25 * chosen.rms_kalman


@pytest.mark.parametrize("method", ["lmi", "frequency"])
@pytest.mark.parametrize("dt", [1.0, 1e-6])
def test_slow_and_fast_sampling_by_both_methods(dt, method):
    filt = design(bc.models.example1(), 1, dt=dt, method=method)
    assert filt.method == method and filt.certificate.check() and filt.gap < 0.05
    if dt < 1e-3:  # the continuous optimum
        assert filt.gamma == pytest.approx(4.4936, rel=0.01)


def test_a_robust_filter_is_proven_on_every_plant_in_the_hull():
    filt = design(oscillator(), 2, dt=DT, typical=TYPICAL, weights=UNIT, uncertain=[oscillator(3.6), oscillator(4.4)])
    for stiffness in (3.6, 3.9, 4.4):
        assert_dissipates(oscillator(stiffness), filt)


def test_typical_signals_in_continuous_time_and_on_a_discrete_plant():
    plant = oscillator()
    continuous = design(plant, 2, typical={**TYPICAL, "v": control.tf(np.sqrt(DT), 1)}, weights=UNIT)
    assert not continuous.dt and not continuous.D[0, -1]
    assert_dissipates(plant, continuous)
    sampled = control.c2d(plant, DT)
    discrete = design(sampled, 2, typical=TYPICAL, weights=UNIT)
    assert discrete.dt == DT and not discrete.sampled and discrete.D[0, -1]
    assert_dissipates(sampled, discrete)
    assert continuous.rms == pytest.approx(discrete.rms, rel=0.25)


def test_scheduling_and_feedthrough_can_be_turned_off(tuned):
    plain = design(oscillator(), 2, dt=DT, typical=TYPICAL, scheduled=False, feedthrough=False)
    low, high = plain.freeze(0), plain.freeze(2)
    assert np.array_equal(low.B, high.B) and not low.D[0, -1] and not np.allclose(low.A, high.A)
    assert plain.rms > tuned.rms


def test_decay_holds_under_switching(tuned):
    def slowest(filt):
        """The largest growth rate among periodic switchings."""
        steps = [filt.freeze(u).A for u in (0, 2)]
        cycles = [
            (np.linalg.matrix_power(steps[0], a) @ np.linalg.matrix_power(steps[1], b), a + b)
            for a in range(9)
            for b in range(9)
            if a + b
        ]
        return max(np.log(np.abs(np.linalg.eigvals(M)).max()) / (count * DT) for M, count in cycles)

    wanted = -1.3 * slowest(tuned)
    filt = design(oscillator(), 2, dt=DT, typical=TYPICAL, decay=wanted)
    assert slowest(filt) < -wanted and f"{wanted:g}" in str(filt)


@pytest.mark.parametrize("options", [{}, {"dt": DT}, {"dt": DT, "typical": TYPICAL, "weights": UNIT}])
def test_an_integrator_costs_one_state(options):
    filt = design(servo(), 2, **options)
    assert filt.certificate.T.shape == (4, 5) and filt.gamma_no_filter == np.inf
    assert_dissipates(servo(), filt)


def test_the_error_stays_small_while_an_integrator_runs_away():
    filt = design(servo(), 2, dt=DT, typical=TYPICAL)
    (own,), deviation = simulated_errors(servo(), [filt], TYPICAL, 3000)
    assert own == pytest.approx(filt.rms, rel=0.1) and deviation > 1e4 * own and filt.rms_target == np.inf


def test_an_unstable_mode_that_moves_with_u_is_copied_in_continuous_time():
    A, N = [[0.5, 1, 0], [0, -2, 1], [0, -1, -3]], np.diag([0.3, -1, 0])
    plant = bc.estimation_plant(A, N, None, [0, 1, 1], [1, 0, 1], 0.1, [1, 1, 0], ubounds=(-1, 1))
    assert_dissipates(plant, design(plant, 2), np.linspace(-1, 1, 5))
    with pytest.raises(bc.ArgumentError, match="same for every u"):
        design(plant, 2, dt=DT)


def test_an_input_that_mixes_all_states_with_an_unstable_one_needs_the_full_order():
    plant = bc.estimation_plant(
        [[0.2, 0], [0, -2]], [[0, 1], [1, 0]], None, [1, 1], [1, 0], 0.1, [0, 1], ubounds=(-0.3, 0.3)
    )
    with pytest.raises(bc.NoCertificateError, match="order cannot be below 2"):
        design(plant, 1)


def test_a_useless_filter_is_called_so():
    blind = {**TYPICAL, "ul": 0, "v": 1e4}
    with pytest.warns(bc.BilinearWarning, match="sensors say little"):
        design(oscillator(), 1, dt=DT, typical=blind)
    with pytest.warns(bc.BilinearWarning, match="higher order="):
        design(
            bc.models.wave_energy_converter(),
            2,
            dt=0.01,
            typical={"ul": 0, "w": bc.Signal(1, 0.4, frequency=1), "v": 0.4},
        )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"dt": -1}, "dt must be"),
        ({"dt": DT, "max_pole": 10}, "continuous time"),
        ({"dt": DT, "structure": "luenberger"}, "Leave structure out"),
        ({"dt": DT, "model": oscillator()}, "pass order="),
        ({"scheduled": "yes"}, "True or False"),
        ({"decay": -1}, "decay must be"),
        ({"typical": {"w": 1}, "dt": DT}, r"says nothing of the inputs \['ul\[0\]', 'v\[0\]'\]"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(bc.ArgumentError, match=message):
        bc.hinf_bilinear_filter(oscillator(), None if "model" in options else 2, **options)

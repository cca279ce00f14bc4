import math

import control
import numpy as np
import pytest

import bilincontrol as bc


def scalar(f, dt=0):
    return control.nlsys(lambda t, x, u, _: f(x[0], u[0]), inputs=["u"], states=["x"], outputs=["y"], dt=dt)


def approximate(*arguments, match="not exact", **keywords):
    with pytest.warns(bc.BilinearWarning, match=match):
        return bc.bilinearize(*arguments, **keywords)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("dt", [0, 0.1])
@pytest.mark.parametrize("decades", [0, 6])
def test_a_bilinear_system_is_exact_in_any_units(seed, dt, decades):
    rng = np.random.default_rng(seed)
    terms = {
        key: 0.2 * rng.normal(size=(2, *shape)) for key, shape in {"Bu": (3, 3), "Cu": (2, 3), "Du": (2, 3)}.items()
    }
    A, N, B, C, D = (0.2 * rng.normal(size=shape) for shape in ((3, 3), (2, 3, 3), (3, 3), (2, 3), (2, 3)))
    units = 10 ** rng.uniform(-decades, decades, 3)
    original = bc.bss(A - 0.5 * np.eye(3), N, B, C, D, dt=dt, **terms)
    original = bc.similarity_transform(original, np.diag(units))
    u0 = np.array([0.5, 0.0, 2.0])  # the second input rests on its bound
    frozen = original.freeze(u0)
    x0 = np.linalg.solve(np.eye(3) * bool(dt) - frozen.A, frozen.B @ u0)
    plant = bc.bilinearize(original, x0, u0, ubounds={"u[0]": (-1, 1), "u[1]": (0, 1)})
    assert plant.bilinearization.exact and plant.dt == dt
    np.testing.assert_array_equal(plant.ubounds, [[-1.5, 0.5], [0, 1]])
    t, u = 0.1 * np.arange(20), rng.uniform(0, 0.5, (3, 20))
    expected = bc.simulate(original, t, u + u0[:, None], x0).y - plant.bilinearization.y0[:, None]
    np.testing.assert_allclose(bc.simulate(plant, t, u).y, expected, atol=1e-9)


def test_names_parameters_and_an_operating_point():
    def update(t, x, u, params):
        return [(u[1] - (1 - u[0]) * x[1]) / 2e-3, ((1 - u[0]) * x[0] - x[1] / params["R"]) / 1e-4]

    names = {"inputs": ["d", "vin"], "states": ["i", "v"], "outputs": ["iL", "vout"]}
    boost = control.nlsys(update, params={"R": 1}, **names)
    point = control.find_operating_point(boost, [1, 100], [0.5, 60], params={"R": 100})
    plant = bc.bilinearize(boost, point, ubounds=(0.3, 0.7), disturbances="vin", targets="iL", params={"R": 100})
    assert [plant.input_labels, plant.state_labels, plant.output_labels] == list(names.values())
    assert (plant.bilinear_inputs, plant.disturbances, plant.targets) == (["d"], ["vin"], ["iL"])
    np.testing.assert_allclose(plant.N[0], [[0, 500], [-1e4, 0]], rtol=1e-11)
    np.testing.assert_allclose(plant.B, [[6e4, 500], [-2.4e4, 0]], rtol=1e-7)
    assert not np.any(plant.Bu) and not np.any(plant.Cu) and not np.any(plant.Du)
    assert "exact, to round-off" in str(plant)
    assert plant.replace(A=2 * plant.A).bilinearization is None


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_a_tank_has_its_taylor_series_and_remainder(unit):
    tank = scalar(lambda x, u: unit * (1 - u * math.sqrt(x / unit)))
    plant = approximate(tank, 4 * unit, 0.5, ubounds=(0.2, 1), xbounds=(unit, 9 * unit), match="reach .* in x'")
    assert [plant.A.item(), plant.N[0].item(), plant.B.item()] == pytest.approx([-0.125, -0.25, -2 * unit], rel=1e-5)
    report = plant.bilinearization
    assert not report.exact and report.ranges["u"] == (0.2, 1)
    assert report.neglected == pytest.approx({"x'": 0.25 * unit, "y": 0}, rel=1e-4)  # 2 + 5 / 4 - sqrt(9), at u = 1
    assert report.relative["x'"] == pytest.approx(0.125, rel=1e-4)


@pytest.mark.parametrize(
    ("f", "slope"),
    [
        (lambda x, u: u - x * abs(x), 0),
        (lambda x, u: u - x**3, 0),
        (lambda x, u: u - math.expm1(x / 0.026), -1 / 0.026),
        (lambda x, u: u - (math.sin(x) + 1e5) + 1e5, -1),
        (lambda x, u: u - x - 1e-7 * x**2, -1),
        (lambda x, u: u - np.clip(x, -0.1, 0.1), -1),
        (lambda x, u: u**3 - x, -1),
    ],
)
def test_nonlinear_terms_are_noticed_and_spoil_no_derivative(f, slope):
    plant = approximate(scalar(f), 0, 0, ubounds=(-1, 1), match="neglected terms")
    assert plant.A.item() == pytest.approx(slope, rel=1e-5)
    assert plant.N[0].item() == 0


def test_a_product_with_an_input_without_bounds_is_neglected():
    system = control.nlsys(lambda t, x, u, _: -x + x * u[0] + 0.3 * x * u[1], inputs=["u", "w"], states=1)
    plant = approximate(system, 0, [0, 0], ubounds={"u": (-1, 1)})
    assert plant.bilinearization.neglected["x[0]'"] == pytest.approx(0.3)


def test_what_lies_outside_the_assumed_ranges_is_not_called_exact():
    limited = scalar(lambda x, u: u - np.clip(x, -50, 50))
    approximate(limited, 0, 0, ubounds=(-1, 1), match="far outside")
    assert bc.bilinearize(limited, 0, 0, ubounds=(-1, 1), xbounds=(-50, 50)).bilinearization.exact
    varying = control.nlsys(lambda t, x, u, _: u - x * np.cos(t), inputs=1, states=1)
    approximate(varying, 0, 0, ubounds=(-1, 1), match="later times")
    approximate(scalar(lambda x, u: u - math.sqrt(x)), 1, 1, ubounds=(0, 2), xbounds=(-1, 2), match="no value")


@pytest.mark.parametrize(("dt", "drift"), [(0, -1), (True, -3)])
def test_a_point_that_is_no_equilibrium(dt, drift):
    plant = approximate(scalar(lambda x, u: 1 - u * x, dt), 2, 1, ubounds=(0, 2), match="no equilibrium")
    assert plant.bilinearization.drift == {"x": drift}
    assert not plant.bilinearization.exact
    assert plant.N[0].item() == pytest.approx(-1)


@pytest.mark.parametrize(
    ("changes", "match"),
    [
        ({"nlsys": np.sin}, "control.nlsys"),
        ({"x0": [1, 2]}, "x0 has 2"),
        ({"u0": None}, "u0 is missing"),
        ({"ubounds": (-0.5, 0.5)}, "not on its deviation"),
        ({"ubounds": (1, 1)}, "no width"),
        ({"ubounds": {"v": (0, 2)}}, "unknown signal"),
        ({"xbounds": (2, 3)}, "xbounds for 'x'"),
        ({"nlsys": scalar(lambda x, u: np.nan)}, "NaN"),
        ({"nlsys": scalar(lambda x, u: np.sign(1 - x))}, "x' has no derivative by x"),
    ],
)
def test_bad_arguments(changes, match):
    with pytest.raises(bc.ArgumentError, match=match):
        bc.bilinearize(**{"nlsys": scalar(lambda x, u: 1 - u * x), "x0": 1, "u0": 1, "ubounds": (0, 2), **changes})

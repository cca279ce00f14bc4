import json

import control
import numpy as np
import pandas as pd
import pytest
from helpers import DATA, needs_data

import bilincontrol as bc

TRUE, OMEGA = control.tf([300, 0], [1, 1.2, 2]), np.linspace(0.05, 8, 160)
MASS, DAMPING = 500 + TRUE(1j * OMEGA).imag / OMEGA, TRUE(1j * OMEGA).real


def test_every_source_gives_the_same_system(tmp_path):
    table = pd.DataFrame(
        {
            "Frequency (Hz)": OMEGA / (2 * np.pi),
            "Added mass [t]": MASS / 1e3,
            "Damping (kN s/m)": DAMPING / 1e3,
        }
    )
    table.to_csv(tmp_path / "body.csv", sep=";", decimal=",", index=False)
    rows = [f"{2 * np.pi / w} 3 3 {a / 8200} {b / 8200 / w}" for w, a, b in zip(OMEGA, MASS, DAMPING, strict=True)]
    (tmp_path / "body.1").write_text("\n".join([" WAMIT Numeric Output", "-1 3 3 9", f"0 3 3 {500 / 8200}", *rows]))
    for source in (table, tmp_path / "body.csv", tmp_path / "body.1"):
        model = bc.fit_radiation(source, 2, rho=1025, length=2)
        assert model.added_mass_inf == pytest.approx(500, rel=2e-3)
        np.testing.assert_allclose(model(1j * OMEGA), TRUE(1j * OMEGA), atol=2.5)
    with pytest.raises(bc.ArgumentError, match="rho="):
        bc.fit_radiation(tmp_path / "body.1", 2)
    with pytest.raises(bc.FileFormatError, match="no unit"):
        bc.fit_radiation({"frequency": OMEGA, "damping": DAMPING}, 2)
    bc.save(model, tmp_path / "model.mat")
    assert str(bc.load(tmp_path / "model.mat")) == str(model)


@needs_data
@pytest.mark.parametrize("name", ["sphere_heave.csv", "raw/sphere.1", "raw/sphere_hydrodynamics.nc"])
def test_sphere(name):
    model, data = (
        bc.fit_radiation(DATA / "wec" / name, 6, omega_max=7, rho=1000),
        pd.read_csv(DATA / "wec" / "sphere_heave.csv"),
    )
    assert model.error < 0.03
    assert model.passive
    assert model(1j * np.geomspace(1e-3, 1e3, 2000)).real.min() >= 0
    assert model.added_mass_inf == pytest.approx(130859, rel=0.02)
    w, damping = data[data.omega_rad_s < 3].to_numpy()[:, [0, 2]].T
    assert np.abs(model(1j * w).real - damping).max() < 0.03 * damping.max()


@needs_data
def test_cylinder_is_as_close_as_the_published_model():
    published = control.ss(*json.loads((DATA / "wec" / "yu_falnes_1995.json").read_text())["radiation"].values(), 0)
    with pytest.warns(bc.BilinearWarning, match="not passive"):
        model = bc.fit_radiation(DATA / "wec" / "cylinder_heave.csv", 3)
    ours, theirs = (K(1j * model.omega).real - model.damping for K in (model, published))
    assert all(np.linalg.norm(ours, p) <= np.linalg.norm(theirs, p) for p in (2, np.inf))
    assert bc.fit_radiation(DATA / "wec" / "cylinder_heave.csv", 3, passive=True).passive

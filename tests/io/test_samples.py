"""Files that earlier releases wrote open with the results that those releases gave."""

import numpy as np
import pytest
from saved_samples import SAMPLES, attribute, load_sample, outputs

import bilincontrol as bc

FILES = sorted(SAMPLES.glob("v*/*"))


def recorded_results(file):
    with np.load(SAMPLES / f"{file.parent.name}_results.npz") as archive:
        prefix = f"{file.stem}/"
        return {key.removeprefix(prefix): archive[key] for key in archive if key.startswith(prefix)}


def assert_has_results(item, recorded):
    expected = dict(recorded)
    assert type(item).__name__ == expected.pop("class")
    assert item.input_labels + item.output_labels == expected.pop("signals").tolist()
    # Outputs and a fit's errors are computed anew, so their last digits depend on the BLAS. The rest is only read.
    np.testing.assert_allclose(outputs(item), expected.pop("outputs"), rtol=1e-9, atol=1e-12)
    for name in expected.keys() & {"error", "impedance_error"}:
        assert getattr(item, name) == pytest.approx(expected.pop(name), rel=1e-9)
    for name, value in expected.items():
        np.testing.assert_array_equal(attribute(item, name), value, err_msg=name)
    if "certificate.P" in expected:
        assert item.certificate.check()


@pytest.mark.parametrize("file", FILES, ids=lambda file: f"{file.parent.name}/{file.name}")
def test_a_sample_opens_and_can_be_saved_again(file, tmp_path):
    recorded = recorded_results(file)
    item = load_sample(file, file.stem)
    assert_has_results(item, recorded)
    bc.save(item, tmp_path / file.name)
    assert_has_results(load_sample(tmp_path / file.name, file.stem), recorded)

import numpy as np
import pytest

import bilincontrol as bc
from bilincontrol.support._arguments import covariance, matrix, positive, real_array, whole
from bilincontrol.support._files import replace_files


@pytest.mark.parametrize(
    ("value", "rows", "cols", "shape"),
    [
        ([1, 2], 2, None, (2, 1)),
        ([1, 2], None, 2, (1, 2)),
        ([1, 2], None, 1, (2, 1)),
        (3, None, None, (1, 1)),
        ([], 3, None, (3, 0)),
    ],
)
def test_a_vector_takes_the_shape_that_fits(value, rows, cols, shape):
    assert matrix(value, "M", rows, cols).shape == shape


@pytest.mark.parametrize(
    ("call", "match"),
    [
        (lambda: real_array(["1.5"], "M"), "real numbers"),
        (lambda: real_array(np.array(["2020-01-01"], "M8[D]"), "M"), "real numbers"),
        (lambda: real_array([[1, 2], [3]], "M"), "equal length"),
        (lambda: real_array(np.ma.array([1, 2], mask=[0, 1]), "M"), r"NaN or a masked entry at index \(1,\)"),
        (lambda: real_array([np.nan, np.inf], "M", gaps=True), "infinite"),
        (lambda: matrix([], "M", 2, 2), "must be 2 x 2"),
        (lambda: covariance([[1, 0.5], [0, 1]], "M", 2), "not symmetric"),
        # The correlation is 2, though the negative eigenvalue is 3e-24 of the largest.
        (lambda: covariance([[1e12, 2], [2, 1e-12]], "M", 2), "negative eigenvalue"),
        (lambda: positive(True, "M"), "finite number"),
        (lambda: positive(0, "M"), "> 0"),
        (lambda: whole(2.0, "M"), "whole number"),
        (lambda: whole(4, "M", 1, 3), "from 1 to 3"),
    ],
)
def test_a_refusal_names_the_argument_and_the_cause(call, match):
    with pytest.raises(bc.ArgumentError, match=f"^M .*{match}"):
        call()


def test_a_failed_write_leaves_the_other_file_as_it_was(tmp_path):
    old = tmp_path / "filter.c"
    old.write_bytes(b"old")
    with pytest.raises(bc.ArgumentError, match="Cannot write"):
        replace_files({old: b"new", tmp_path / "missing" / "filter.h": b"new"})
    assert list(tmp_path.iterdir()) == [old]
    assert old.read_bytes() == b"old"

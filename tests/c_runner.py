"""Export a filter, compile it under strict flags, and run it on a record."""

import shutil
import subprocess
import warnings
from typing import NamedTuple

import numpy as np
import pytest

import bilincontrol as bc

needs_compiler = pytest.mark.skipif(not shutil.which("cc"), reason="no C compiler")
STRICT = ["-std=c99", "-Wall", "-Wextra", "-Wconversion", "-Wdouble-promotion", "-pedantic", "-Werror", "-O2"]
NONLINEARITY = """
#include <math.h>
#include <stdio.h>
#include "filt.h"
REAL now;
void filt_nonlinearity(REAL t, const REAL *z, const REAL *u, REAL *f)
{
    now = t;
    f[0] = 0.1 * u[0] * sin(z[0] + t);
    f[1] = 0.1 * cos(z[1]);
}
"""
# START may read the first sample, u and y.
DRIVER = """
int main(void)
{
    filt_state state;
    REAL v[FILT_NU + FILT_NY], z[FILT_NZ + 1];
    const REAL *u = FILT_NU ? v : NULL, *y = v + FILT_NU;
    for (long k = 0; fread(v, sizeof v, 1, stdin) == 1; k++) {
        if (k == 0) {
            START;
        }
        z[FILT_NZ] = filt_step(&state, u, y, z);
        fwrite(z, sizeof z, 1, stdout);
    }
    return 0;
}
"""


class Run(NamedTuple):
    estimates: np.ndarray
    status: np.ndarray


def header_of(filt, folder, dt, real="double"):
    """The header as one line, so that no test depends on where it wraps, and the export's warnings as another."""
    with warnings.catch_warnings(record=True) as warned:
        warnings.simplefilter("always", bc.BilinearWarning)
        header = filt.to_c(folder / "filt", dt=dt, dtype=real)[1].read_text()
    return " ".join(header.replace("*", "").split()), " ".join(str(warning.message) for warning in warned)


def build(filt, folder, dt, real, main):
    header_of(filt, folder, dt, real)
    (folder / "main.c").write_text(NONLINEARITY + main)
    subprocess.run(["cc", *STRICT, "-c", "filt.c"], cwd=folder, check=True)
    subprocess.run(["cc", "-O2", f"-DREAL={real}", "filt.o", "main.c", "-lm", "-o", "run"], cwd=folder, check=True)
    return folder / "run"


def run_program(program, v, real):
    dtype = np.float64 if real == "double" else np.float32
    out = subprocess.run([program], input=v.T.astype(dtype).tobytes(), capture_output=True, check=True).stdout
    rows = np.frombuffer(out, dtype).reshape(v.shape[1], -1).T
    return Run(rows[:-1], rows[-1].astype(int))


def run_c(filt, folder, dt, v, real="double", start="filt_init(&state)"):
    """v holds the known inputs and then the sensors, as channels by time."""
    return run_program(build(filt, folder, dt, real, DRIVER.replace("START", start)), v, real)

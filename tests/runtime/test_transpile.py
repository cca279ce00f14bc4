"""The translation to C: what it accepts must compute as Python does, and the rest must be refused."""

import ctypes
import math
import runpy
import shutil
import subprocess
import textwrap

import numpy as np
import pytest

from bilincontrol.runtime._c_expressions import Precision, TranslationError
from bilincontrol.runtime._transpile import translate, wrapped

MODULE = """
import math
from typing import Annotated
import numpy as np

Vector = Annotated[np.ndarray, ""]
Square = Annotated[np.ndarray, "n"]
NEGATIVE = -2
THIRD = 1 / 3
TABLE = [1.0]

def twice(a: float) -> float:
    return 2.0 * a

def whole(k: int) -> int:
    return k

def bump(x: Vector) -> float:
    x[0] += 1.0
    return x[0]

def corner(n: int, A: Square, out: Vector) -> None:
    out[0] = A[1, n - 1]

def allocating(n: int) -> None:
    work = np.zeros(n)

def endless(k: int) -> int:
    return endless(k)

def unfinished(k: int) -> int:
    if k:
        return 1

def truncating(a: float) -> int:
    return a

def with_default(k: int = 1) -> int:
    return k

def untyped(k) -> int:
    return 1

def kernel(n: int, k: int, a: float, A: Square, out: Vector) -> None:
"""
N = 3


def kernel_with(body, folder):
    (folder / "kernel.py").write_text(MODULE + textwrap.indent(body, "    ") + "\n")
    return runpy.run_path(str(folder / "kernel.py"))["kernel"]


ACCEPTED = [
    "out[0] = a - (a - 1.5) - k / a / 3.0 + a / (k * a)",
    "out[0] = -(-a) - -k * -(a + k) - NEGATIVE - -NEGATIVE + THIRD",
    "out[0] = (1e16 + a) - 1e16\nout[1] = 1e16 + (a - 1e16)",
    "out[0] = abs(k) + abs(a) + abs(k - 9) * min(k, n) - max(k, n) + max(a, k)",
    "out[0] = max(A[0, 0], a)\nout[1] = max(a, A[0, 0])\nout[2] = min(A[0, 0], a)",
    "out[0] = int(a) + 10 * math.ceil(a) + math.sqrt(n)\nout[min(n, 1)] = 2.0",
    "out[0] = math.isfinite(a) + 2 * math.isfinite(A[0, 0])",
    "flag = not k > 0 or (a > 0.0 and not n == 2)\nout[0] = 1.0 if flag else 2.0\nout[1] = (k < 0) == (a < 0.0)",
    "if k and a:\n    out[0] = 1.0\nelif not k:\n    out[1] = 1.0\nelse:\n    out[2] = 1.0",
    "out[0] = 2.0 * (a if k > 0 else -a) + (1 if a > 0.0 else (2 if k else 3))",
    "for i in range(n - 1, -1, -1):\n    out[0] = 10.0 * out[0] + i\nfor i in range(1, n, 1):\n    out[1] += i",
    "for _ in range(n):\n    for _ in range(max(k, 1)):\n        out[0] += 1.0",
    "for i in range(9):\n    if i == 1:\n        continue\n    if i > k:\n        break\n    out[0] += i",
    "work = np.zeros((2, n + 1, n))\nwork[1, 1, 2] = a\ncorner(n, work[1], out)\nout[1] = twice(k) + A[2, 1]",
    "a /= 2\na *= k + 1\nk -= n - 1\nout[0] = a + k\nif k < 0:\n    return\nout[1] = 1.0",
]


@pytest.mark.skipif(not shutil.which("cc"), reason="no C compiler")
@pytest.mark.parametrize("body", ACCEPTED)
def test_compiled_c_computes_as_python(body, tmp_path):
    kernel = kernel_with(body, tmp_path)
    code = translate(kernel, "test", Precision(single=False), {"n": N})
    entry = "void run(int n, int k, double a, double *A, double *out) { test_kernel(n, k, a, A, out); }"
    (tmp_path / "kernel.c").write_text(f"#include <math.h>\n{code.text}\n{entry}\n")
    # Without fused multiply-adds, both languages round each operation alike.
    flags = ["-std=c99", "-pedantic", "-Wall", "-Werror", "-ffp-contract=off", "-shared", "-fPIC"]
    subprocess.run(["cc", *flags, "kernel.c", "-lm", "-o", "kernel.so"], cwd=tmp_path, check=True)
    run = ctypes.CDLL(str(tmp_path / "kernel.so")).run
    array = np.ctypeslib.ndpointer(float)
    run.argtypes = [ctypes.c_int, ctypes.c_int, ctypes.c_double, array, array]

    A = np.arange(9.0).reshape(N, N)
    A[0, 0] = math.nan
    for k, a in [(4, 2.7), (-5, -1.3), (1, -0.4)]:
        in_python, in_c = np.zeros(N), np.zeros(N)
        kernel(N, k, a, A, in_python)
        run(N, k, a, A, in_c)
        np.testing.assert_array_equal(in_c, in_python)


REFUSED = [
    ("for i in range(0, n, 2):\n    out[i] = a", "step must be"),
    ("for i in range(n, 0, -2):\n    out[i] = a", "step must be"),
    ("for i in range(0, n, k):\n    out[i] = a", "step must be"),
    ("for i in reversed(range(n)):\n    out[i] = a", "over a range"),
    ("for entry in out:\n    a += entry", "over a range"),
    ("for i in range(a):\n    out[i] = a", "must be an int"),
    ("for i in range(n):\n    out[i] = a\nelse:\n    a = 0.0", "no else"),
    ("for i in range(k):\n    k -= 1", "loop's variable or limit"),
    ("for i in range(n):\n    i += 1", "loop's variable or limit"),
    ("for i in range(int(out[0])):\n    out[0] = 0.0", "read the array again"),
    ("for i in range(n):\n    out[i] = a\nout[0] = i", "ends with its loop"),
    ("for k in range(n):\n    out[k] = a", "in use"),
    ("while k:\n    k -= 1", "no such statement"),
    ("a, k = 1.0, 2", "no such statement"),
    ("out[0] = out[1] = a", "no such statement"),
    ("out[0] = k / n", "int / int"),
    ("out[0] = 1 / whole(k)", "int / int"),
    ("out[0] = max(k, 1) / math.ceil(a)", "int / int"),
    ("k /= 2", "int / int"),
    ("k //= 2", "only operators"),
    ("k = k % 2", "only operators"),
    ("a = a**2", "only operators"),
    ("k = ~k", "no such expression"),
    ("out[0] = k is n", "no such expression"),
    ("out[0] = 0 < k < n", "chained"),
    ("k = k or n", "give a number"),
    ("total = 0\ntotal += a", "from int to float"),
    ("total = 0.0\ntotal = k", "from float to int"),
    ("out[0] = 1 if k else a", "differ in type"),
    ("a = math.exp(a)", "neither a kernel"),
    ("print(a)", "neither a kernel"),
    ("abs = 1.0\na = abs(a)", "neither a kernel"),
    ("a = twice(a=a)", "no keywords"),
    ("a = max(a, 1.0, key=abs)", "no keywords"),
    ("a = max(a, 1.0, 2.0)", "number of arguments"),
    ("a = twice(a, a)", "number of arguments"),
    ("k = whole(a)", "of type int"),
    ("a = out[0] + bump(out)", "change no array"),
    ("corner(k, A, out)", "shape or type"),
    ("corner(n, A, A)", "shape or type"),
    ("corner(n, A, a)", "is an array"),
    ("n = 2", "is a length"),
    ("a = out[-1]", "negative index"),
    ("a = out[NEGATIVE]", "negative index"),
    ("a = out[a]", "must be an int"),
    ("a = out[0, 0]", "number of indices"),
    ("out[:] = a", "no such expression"),
    ("A[0] = a", "down to an entry"),
    ("row = A[0]", "down to an entry"),
    ("out += a", "down to an entry"),
    ("a = TABLE[0]", "only an array"),
    ("a = 1e999", "finite float"),
    ("k = 3000000000", "32 bits"),
    ("double = a", "cannot name a variable"),
    ("for i in range(n):\n    work = np.zeros(n)", "outside its loops"),
    ("allocating(n)", "outermost kernel"),
    ("work = np.zeros(n, dtype=int)", "only a shape"),
    ("work = np.zeros(k)", "known at export"),
    ("k = endless(k)", "calls itself"),
    ("k = unfinished(k)", "end by returning"),
    ("k = truncating(a)", "function's type"),
    ("k = with_default(k)", "without defaults"),
    ("k = untyped(k)", "needs a type"),
]


@pytest.mark.parametrize(("body", "reason"), REFUSED)
def test_refusals(body, reason, tmp_path):
    with pytest.raises(TranslationError, match=reason):
        translate(kernel_with(body, tmp_path), "test", Precision(single=False), {"n": N})


def test_single_precision_has_no_doubles(tmp_path):
    kernel = kernel_with("out[0] = math.sqrt(abs(a)) * 0.5 + THIRD", tmp_path)
    text = translate(kernel, "test", Precision(single=True), {}).text
    assert "sqrtf(fabsf(a)) * 0.5f + 0.33333334f" in text
    assert "double" not in text


def test_lines_never_break_at_a_hyphen():
    for lead in range(70, 100):
        text = "x" * lead + " continuous-time 1.5e-07"
        assert wrapped(text).split() == text.split()

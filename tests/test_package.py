import inspect
import subprocess
import sys
import types
from pathlib import Path

import pytest

import bilincontrol as bc
from bilincontrol import matlab
from bilincontrol.certificates import _lmi


def public():
    for module in (bc, bc.models, matlab):
        for name in module.__all__:
            if callable(item := getattr(module, name)) and (module is not matlab or name not in bc.__all__):
                yield f"{module.__name__}.{name}", item


def signatures():
    def plain(function):
        parameters = [p.replace(annotation=p.empty) for p in inspect.signature(function).parameters.values()]
        return str(inspect.Signature(parameters))

    for name, item in public():
        if not inspect.isclass(item):
            yield name + plain(item)
            continue
        yield name + (plain(item) if name.endswith(("SS", "NormBounded")) else "")
        for key, member in inspect.getmembers(item):
            function = getattr(member, "fget", member)
            if key[0] != "_" and inspect.isfunction(function) and function.__module__.startswith("bilincontrol"):
                yield f"{name}.{key}" + ("" if isinstance(member, property) else plain(member))


def test_public_signatures_are_pinned():
    assert sorted(signatures()) == (Path(__file__).parent / "signatures.txt").read_text().splitlines()


def test_public_names_have_examples():
    assert [
        name for name, item in public() if ">>>" not in item.__doc__ and not name.endswith(("Error", "Warning"))
    ] == []


def test_importing_loads_neither_cvxpy_nor_numba():
    code = "import sys, bilincontrol.matlab; print({'cvxpy', 'numba'} & set(sys.modules))"
    assert (
        subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.strip()
        == "set()"
    )


def test_a_missing_extra_gives_its_command(monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "h5py", None)
    (tmp_path / "m.mat").write_bytes(bytes(512) + b"\x89HDF")
    with pytest.raises(bc.MissingExtraError, match="pip install h5py"):
        bc.load(tmp_path / "m.mat")


def test_an_unlicensed_mosek_is_passed_over(monkeypatch):
    def refuse():
        raise LookupError("License cannot be located")

    bc.l2gain(bc.models.example1())  # cvxpy looks for solvers when it is first imported
    mosek = types.SimpleNamespace(Env=refuse, Error=LookupError, __spec__=object())
    monkeypatch.setitem(sys.modules, "mosek", mosek)
    monkeypatch.setattr(_lmi, "_mosek_fault", _lmi._mosek_fault.__wrapped__)
    assert _lmi.pick_solver(None) == "CLARABEL"
    with pytest.raises(bc.SolverError, match="needs a licence"):
        bc.l2gain(bc.models.example1(), solver="MOSEK")

"""Added mass and radiation damping of one mode, in SI units, from the files of boundary-element codes."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import ArgumentError, BilinearError, FileFormatError, import_extra
from ..io._table import decoded, read_table, split_unit
from ..io._variables import Budget, existing
from ..numerics._arrays import Array
from ..support._arguments import positive, real_array, whole
from ..systems._records import is_table

_MODES = ("surge", "sway", "heave", "roll", "pitch", "yaw")
_FACTORS = {
    "frequency": {"rad s": 1.0, "rad sec": 1.0, "hz": 2 * np.pi},
    "period": {"": 1.0, "s": 1.0},
    "added mass": {"": 1.0, "kg": 1.0, "t": 1e3, "tonnes": 1e3, "kg m2": 1.0},
    "damping": {
        "": 1.0,
        "n s m": 1.0,
        "ns m": 1.0,
        "kg s": 1.0,
        "kn s m": 1e3,
        "kns m": 1e3,
        "t s": 1e3,
        "n m s": 1.0,
        "n m s rad": 1.0,
    },
}
_COLUMNS = {
    "frequency": r"(?:wave |angular )?(?:omega|\u03c9|w|freq|frequency|f)",
    "period": r"(?:wave )?period",
    "added mass": r"(?:heave )?(?:added ?mass|a33)",
    "damping": r"(?:heave )?(?:(?:radiation |wave )?damping|b33)",
}


@dataclass(frozen=True)
class Hydrodynamics:
    """A frequency may be infinite, and a value NaN where the source has none."""

    omega: Array
    added_mass: Array
    damping: Array


def _words(text: str) -> str:
    words = re.split(r"[\W_]+", text.lower().replace("^", "").replace("\u00b2", "2"))
    return " ".join(word for word in words if word not in ("", "per"))


def _from_columns(units: Mapping[str, str], read: Any) -> Hydrodynamics:
    """Find the columns by name. A unit may follow the name, as in omega_rad_s or Frequency (Hz)."""
    found = {}
    for role, pattern in _COLUMNS.items():
        matches = {name: m for name in units if (m := re.fullmatch(pattern + r"(?: (?!inf)(.*))?", _words(name)))}
        if role == "frequency" and len(matches) > 1:
            matches = {name: m for name, m in matches.items() if m[0].startswith("omega")} or matches
        if len(matches) > 1:
            raise FileFormatError(f"Each of the columns {list(matches)} could be the {role}; keep one.")
        for name, match in matches.items():
            unit = _words(units[name]) or match[1] or ("rad s" if re.match("omega|\u03c9|w$|angular", match[0]) else "")
            if unit not in _FACTORS[role]:
                known = ", ".join(filter(None, _FACTORS[role]))
                raise FileFormatError(
                    f"The column {name!r} has {f'the unit {unit!r}' if unit else 'no unit'}; "
                    f"put one of these in its name: {known}."
                )
            found[role] = _FACTORS[role][unit] * read(name)
    if "damping" not in found or not {"frequency", "period"} & found.keys():
        raise FileFormatError(
            f"The table needs the columns omega (or period), added_mass and radiation_damping, and has {list(units)}."
        )
    with np.errstate(divide="ignore"):
        omega = found["frequency"] if "frequency" in found else 2 * np.pi / found["period"]
    return Hydrodynamics(omega, found.get("added mass", np.full(len(omega), np.nan)), found["damping"])


def _from_wamit(path: Any, mode: int, rho: float | None, length: float, encoding: str | None) -> Hydrodynamics:
    """Rows are: period, i, j, added mass, damping. The period is 0 at infinite frequency, and -1 at zero."""
    if rho is None:
        raise ArgumentError(
            "A WAMIT file is nondimensional: pass rho=, the density in kg/m^3, and length= if ULEN was not 1."
        )
    rows, begun = [], False
    for number, line in enumerate(decoded(path, encoding).split("\n"), 1):
        try:
            cells = [float(cell) for cell in line.upper().replace("D", "E").split()]
        except ValueError:
            cells = [np.nan] * begun  # a title may stand above the numbers
        if cells and len(cells) != (4 if cells[0] <= 0 else 5) and len(cells) != 5:
            raise FileFormatError(
                f"Line {number} is not 'period i j added_mass damping', as in WAMIT's .1 file: {line.strip()[:80]!r}."
            )
        begun |= bool(cells)
        if cells and cells[1] == cells[2] == mode and cells[0] >= 0:
            rows.append([cells[0], cells[3], cells[4] if cells[0] else np.nan])
    if not rows:
        raise FileFormatError(f"The file has no rows for mode {mode}; pass mode=, 3 being the first body's heave.")
    period, mass, damping = np.array(rows).T
    scale = positive(rho, "rho") * positive(length, "length") ** (3 if (mode - 1) % 6 < 3 else 5)
    with np.errstate(divide="ignore"):
        return Hydrodynamics(2 * np.pi / period, scale * mass, scale * damping * 2 * np.pi / period)


def _from_capytaine(file: Path, mode: str) -> Hydrodynamics:
    xarray = import_extra("xarray", "A Capytaine file")
    with open(file, "rb") as stream:
        classic = stream.read(3) == b"CDF"
    if not classic:
        import_extra("h5netcdf", "A NetCDF-4 file")
    try:
        with xarray.open_dataset(file, engine="scipy" if classic else "h5netcdf") as data:
            if not {"added_mass", "radiation_damping", "omega"} <= set(data.variables):
                raise FileFormatError(
                    f"The file lacks added_mass, radiation_damping or omega; it holds {list(data.variables)}."
                )
            Budget().take("added_mass", data["added_mass"].shape)
            dofs = [str(name) for name in data["radiating_dof"].values]
            chosen = [name for name in dofs if mode.lower() in (name.lower(), name.lower().rpartition("__")[2])]
            if len(chosen) != 1:
                raise FileFormatError(f"The file has the modes {dofs}; pass one of them as mode=.")
            own = (
                data[["added_mass", "radiation_damping"]]
                .sel(radiating_dof=chosen[0], influenced_dof=chosen[0])
                .squeeze()
            )
            if own["added_mass"].ndim != 1:
                raise FileFormatError(
                    f"The results vary over {list(own.dims)}; select one case with xarray, and pass its arrays."
                )
            return Hydrodynamics(*(np.asarray(own[key], float) for key in ("omega", "added_mass", "radiation_damping")))
    except BilinearError:
        raise
    except Exception as error:  # each engine has its own errors for a damaged file
        raise FileFormatError(f"{file.name} is not a whole Capytaine result ({error}); export it again.") from error


def hydrodynamics(source: Any, mode: Any, rho: float | None, length: float, options: dict[str, Any]) -> Hydrodynamics:
    file = existing(source) if isinstance(source, str | os.PathLike) else None
    if file is not None and file.suffix in (".1", ".3", ".hst", ".out"):
        if file.suffix != ".1":
            raise FileFormatError(f"WAMIT's added mass and damping are in the .1 file, not in {file.name}.")
        number = (
            _MODES.index(mode.lower()) + 1 if isinstance(mode, str) and mode.lower() in _MODES else whole(mode, "mode")
        )
        return _from_wamit(file, number, rho, length, options["encoding"])
    if file is not None and file.suffix.lower() == ".nc":
        return _from_capytaine(file, mode if isinstance(mode, str) else _MODES[whole(mode, "mode", 1, 6) - 1])
    if file is not None:
        table = read_table(file, **options)
        return _from_columns(table.units, table.numbers)
    if is_table(source):
        labels = {split_unit(str(key))[0]: key for key in source}
        return _from_columns(
            {name: split_unit(str(key))[1] for name, key in labels.items()},
            lambda name: real_array(source[labels[name]], name, gaps=True),
        )
    arrays = real_array(source, "source", gaps=True)
    if arrays.ndim != 2 or 3 not in arrays.shape:
        raise ArgumentError("source must be a file, a table, or the three arrays (omega, added_mass, damping).")
    return Hydrodynamics(*(arrays if len(arrays) == 3 else arrays.T))

"""Find a system among the variables of a file that another program wrote."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..errors import ArgumentError, FileFormatError
from ..numerics._arrays import dense
from ..numerics._pencil import is_singular
from ..support._arguments import matrix, square
from ..systems._bilinear import BilinearSS
from ..systems._factories import estimation_plant
from ..systems._matrices import bilinear_terms
from ._variables import Opaque

ROLES = ("A", "N", "B", "C", "D", "E", "R", "L")


def _scopes(variables: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, dict[str, Any]]]:
    yield prefix, variables
    for name, item in variables.items():
        if isinstance(item, dict):
            yield from _scopes(item, f"{prefix}{name}.")
        elif isinstance(item, list) and item and all(isinstance(entry, dict) for entry in item):
            for k, entry in enumerate(item, 1):
                yield from _scopes(entry, f"{prefix}{name}({k}).")


def _is_matrix(item: Any) -> bool:
    return sp.issparse(item) or (isinstance(item, np.ndarray) and item.dtype.kind in "biufc")


def _refuse(variables: dict[str, Any], why: str) -> FileFormatError:
    """An error that lists what the file holds."""
    found = [
        (prefix + name, item)
        for prefix, scope in _scopes(variables)
        for name, item in scope.items()
        if not isinstance(item, dict)
    ]

    def outline(item: Any) -> str:
        if _is_matrix(item):
            return " x ".join(map(str, item.shape)) or "number"
        return item.kind if isinstance(item, Opaque) else f"cell of {len(item)}" if isinstance(item, list) else "text"

    kinds = {item.kind for _, item in found if isinstance(item, Opaque)}
    if kinds - {"pickle", "cell"}:
        why += " A MATLAB object such as ss cannot be read: in MATLAB, run [A, B, C, D] = ssdata(sys) and save those."
    if "pickle" in kinds:
        why += " Arrays of Python objects are pickles and are never read; save plain arrays, or use bilincontrol.save."
    listing = ", ".join(f"{name} ({outline(item)})" for name, item in found[:40]) + (", ..." if len(found) > 40 else "")
    return FileFormatError(f"{why} The file holds: {listing or 'nothing'}.")


class _Finder:
    def __init__(self, variables: dict[str, Any], given: dict[str, Any], struct: str | None) -> None:
        self.variables, self.given, scopes = variables, given, dict(_scopes(variables))
        self.named = {prefix + name: item for prefix, scope in scopes.items() for name, item in scope.items()}
        wanted = given["A"].lstrip("-") if isinstance(given.get("A"), str) else "A"
        home, _, name = wanted.rpartition(".")
        if struct is not None or home:
            places = [prefix for prefix in scopes if prefix[:-1] == (struct or home)]
        elif "A" in given and not isinstance(given["A"], str):
            places = [""]
        else:
            places = [
                p
                for p, scope in scopes.items()
                if any(k.lower() == name.lower() and self._square(v) for k, v in scope.items())
            ]
            places = [p for p in places if {"b", "c"} <= {k.lower() for k in scopes[p]}] or places
        if len(places) > 1:
            raise _refuse(
                variables,
                f"There are several systems; choose one with struct= from {[p[:-1] for p in places]}.",
            )
        if not places:
            raise _refuse(
                variables,
                f'No system was found: there is no square matrix {wanted}. Name other variables, as in A="Ar".',
            )
        self.prefix, self.scope = places[0], scopes[places[0]]
        self.lower = "a" in self.scope and "A" not in self.scope

    @staticmethod
    def _square(item: Any) -> bool:
        return _is_matrix(item) and len(item.shape) in (0, 2) and len(set(item.shape)) <= 1 and 0 not in item.shape

    def _lookup(self, name: Any) -> Any:
        """A variable by name, negated if the name starts with '-'. Anything else is the value itself."""
        if not isinstance(name, str):
            return name
        bare = name.lstrip("-")
        item = self.named.get(self.prefix + bare, self.named.get(bare))
        if item is None or (name != bare and not _is_matrix(item)):
            raise _refuse(self.variables, f"There is no matrix {bare!r}.")
        return item if name == bare else -matrix(item, bare)

    def get(self, role: str, fits: Any) -> Any:
        """A variable in the other letter case than A's counts only if it fits, as n = 48 would not."""
        if role in self.given:
            item = self.given[role]
            return (
                [self._lookup(entry) for entry in item]
                if role == "N" and isinstance(item, list | tuple)
                else self._lookup(item)
            )
        own, other = (self.scope.get(name) for name in ((role.lower(), role) if self.lower else (role, role.lower())))
        own, other = (None if 0 in getattr(item, "shape", ()) and role in "NDE" else item for item in (own, other))
        if other is not None and fits(other):
            if own is not None and fits(own):
                raise _refuse(
                    self.variables,
                    f'Both {role} and {role.lower()} could be meant; choose, as in {role}="{role}".',
                )
            return other
        return own

    def terms(self, n: int, fmt: str, pages_axis: int | None) -> list[Any]:
        def fits(item: Any) -> bool:
            return isinstance(item, list) or (
                _is_matrix(item) and len(item.shape) > 1 and n in item.shape and (n > 1 or item.size > 1)
            )

        N = self.get("N", fits)
        if "N" not in self.given and _is_matrix(N) and np.shape(N) in ((), (1, 1)) and n > 1:
            N = None  # a count, such as the number of states
        numbered = {
            int(m[1]): item
            for name, item in self.scope.items()
            if (m := re.fullmatch(r"[Nn]_?(\d+)", name)) and (fits(item) or n == 1)
        }
        if numbered and "N" not in self.given:
            if N is not None or sorted(numbered) != list(range(min(min(numbered), 1), max(numbered) + 1)):
                raise _refuse(
                    self.variables,
                    'The bilinear matrices are ambiguous; list them in order, as in N=["N1", None, "N3"].',
                )
            N = [numbered[k] for k in sorted(numbered)]
        if isinstance(N, list):
            return [
                None if M is None or (_is_matrix(M) and 0 in np.shape(M)) else matrix(M, f"N[{i}]", n, n)
                for i, M in enumerate(N)
            ]
        if getattr(N, "ndim", 2) == 3:
            first, last = N.shape[1:] == (n, n), N.shape[:2] == (n, n)
            if first and last and n > 1 and fmt != "mat" and pages_axis is None:
                raise _refuse(
                    self.variables,
                    "N is a cube, so either end could count the inputs; pass pages_axis=0 or 2.",
                )
            N = np.moveaxis(N, 2 * last if pages_axis is None else pages_axis, 0)
        return bilinear_terms(N, n)


def foreign_system(
    variables: dict[str, Any],
    fmt: str,
    struct: str | None,
    separate: bool,
    pages_axis: int | None,
    keywords: dict[str, Any],
) -> BilinearSS:
    finder = _Finder(variables, {role: keywords.pop(role) for role in ROLES if role in keywords}, struct)
    try:
        A = square(finder.get("A", finder._square), "A")
        n = A.shape[0]

        def shaped(rows: int | None, cols: int | None) -> Any:
            return lambda M: (
                _is_matrix(M) and len(M.shape) == 2 and rows in (None, M.shape[0]) and cols in (None, M.shape[1])
            )

        B, C, E = (
            finder.get("B", shaped(n, None)),
            finder.get("C", shaped(None, n)),
            finder.get("E", shaped(n, n)),
        )
        if missing := [role for role, M in (("B", B), ("C", C)) if M is None]:
            singular = (
                " Its E is singular as well, and E must be invertible."
                if shaped(n, n)(E) and is_singular(matrix(E, "E"))
                else ""
            )
            raise _refuse(
                variables,
                f"The system has no {' and no '.join(missing)}; name the variable or pass the matrix, "
                f"as {missing[0]}=.{singular}",
            )
        N, B, C = finder.terms(n, fmt, pages_axis), matrix(B, "B", n), matrix(C, "C", cols=n)
        R, L = finder.get("R", shaped(n, None)), finder.get("L", shaped(None, n))
        paper = finder.given.get("L") is not None
        if "L" not in finder.given and shaped(None, n)(L) and shaped(n, None)(R):
            raise _refuse(
                variables,
                'R and L may mean the notation of estimation_plant. Pass L="L" if they do, and L=None if not.',
            )
        D = finder.get("D", shaped(C.shape[0], None if paper else B.shape[1]))
        D = D.item() if isinstance(D, np.ndarray) and D.size == 1 else D
        _extras(finder, keywords)
        if paper:
            plant = estimation_plant(
                A, N, B, R, C, D, L, E=E, ubounds=keywords.pop("ubounds", None), dt=keywords.pop("dt", 0)
            )
            return plant.replace(**keywords)
        if separate:
            B, D = (np.pad(dense(M), ((0, 0), (len(N), 0))) if np.ndim(M) else M for M in (dense(B), D))
        elif len(N) > B.shape[1]:
            raise _refuse(
                variables,
                f"There are {len(N)} bilinear matrices, but B has {B.shape[1]} columns. "
                "If the bilinear inputs are others than B's, pass separate=True.",
            )
        return BilinearSS(A, N, B, C, D, E=E, **keywords)
    except FileFormatError:
        raise
    except ArgumentError as error:
        raise _refuse(variables, f"The variables are no system: {error}") from None


def _extras(finder: _Finder, keywords: dict[str, Any]) -> None:
    """Take the sample time and the bounds from the file, unless they were given."""
    if isinstance(keywords.get("ubounds"), str):
        keywords["ubounds"] = finder._lookup(keywords["ubounds"])
    elif "ubounds" not in keywords and np.size(finder.scope.get("ubounds", ())):
        keywords["ubounds"] = finder.scope["ubounds"]
    steps = (
        [finder._lookup(keywords["dt"])]
        if "dt" in keywords
        else [finder.scope[name] for name in ("Ts", "ts", "dt") if name in finder.scope]
    )
    values = {float(np.ravel(step)[0]) for step in steps if _is_matrix(step) and step.size == 1}
    if len(values) > 1:
        raise _refuse(finder.variables, "Ts and dt disagree; pass dt=, 0 for continuous time.")
    if values:
        keywords["dt"] = True if values == {-1.0} else values.pop()  # MATLAB's -1 is an unspecified period

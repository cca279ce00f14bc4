"""Find the matrices of a system, by name, among the variables of a file that another program wrote."""

import re
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..errors import ArgumentError, FileFormatError
from ..numerics._arrays import Matrix
from ..support._arguments import matrix
from ..systems._matrices import bilinear_terms
from ._variables import Opaque

# Whether a variable has the shape that a role needs.
Fits = Callable[[Any], bool]
# A matrix for each of the first inputs, None for a purely linear one.
TermList = list[Matrix | None]

_MAX_LISTED = 40  # variables in an error message


def is_matrix(item: Any) -> bool:
    return sp.issparse(item) or (isinstance(item, np.ndarray) and item.dtype.kind in "biufc")


def _is_empty(item: Any) -> bool:
    return 0 in getattr(item, "shape", ())


def is_square(item: Any) -> bool:
    return is_matrix(item) and len(item.shape) in (0, 2) and len(set(item.shape)) <= 1 and not _is_empty(item)


def shaped(rows: int | None, cols: int | None) -> Fits:
    """The test for a matrix of this shape. None stands for any length."""

    def fits(M: Any) -> bool:
        return is_matrix(M) and len(M.shape) == 2 and rows in (None, M.shape[0]) and cols in (None, M.shape[1])

    return fits


def _scopes(variables: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, dict[str, Any]]]:
    """The top level and every struct, each with the prefix of its fields, such as "runs(2).sys."."""
    yield prefix, variables
    for name, item in variables.items():
        if isinstance(item, dict):
            yield from _scopes(item, f"{prefix}{name}.")
        elif isinstance(item, list) and item and all(isinstance(entry, dict) for entry in item):
            for k, entry in enumerate(item, 1):
                yield from _scopes(entry, f"{prefix}{name}({k}).")


def _outline(item: Any) -> str:
    if is_matrix(item):
        return " x ".join(map(str, item.shape)) or "number"
    if isinstance(item, Opaque):
        return item.kind
    return f"cell of {len(item)}" if isinstance(item, list) else "text"


class Finder:
    """The variables of one system in a file: those of the struct that holds its A, or of the top level.

    `given` has the user's keywords for roles, such as ``A="Ar"``. They come before the default names.
    """

    def __init__(
        self, variables: dict[str, Any], fmt: str, given: dict[str, Any], struct: str | None, pages_axis: int | None
    ) -> None:
        scopes = dict(_scopes(variables))
        self.given = given
        self._format = fmt
        self._pages_axis = pages_axis
        self._by_full_name = {prefix + name: item for prefix, scope in scopes.items() for name, item in scope.items()}
        self._prefix = self._home(scopes, struct)
        self.scope = scopes[self._prefix]
        self._lower_case = "a" in self.scope and "A" not in self.scope

    def refusal(self, why: str) -> FileFormatError:
        """An error that lists what the file holds."""
        found = {name: item for name, item in self._by_full_name.items() if not isinstance(item, dict)}
        unread = {item.kind for item in found.values() if isinstance(item, Opaque)}
        if unread - {"pickle", "cell"}:
            why += (
                " A MATLAB object such as ss cannot be read: in MATLAB, run [A, B, C, D] = ssdata(sys) and save those."
            )
        if "pickle" in unread:
            why += (
                " Arrays of Python objects are pickles and are never read; save plain arrays, or use bilincontrol.save."
            )
        listing = [f"{name} ({_outline(item)})" for name, item in found.items()]
        if len(listing) > _MAX_LISTED:
            listing = [*listing[:_MAX_LISTED], "..."]
        return FileFormatError(f"{why} The file holds: {', '.join(listing) or 'nothing'}.")

    def _home(self, scopes: dict[str, dict[str, Any]], struct: str | None) -> str:
        """The prefix of the scope that holds the system."""
        A = self.given.get("A", "A")
        wanted = A.lstrip("-") if isinstance(A, str) else "A"
        home, _, name = wanted.rpartition(".")

        def holds_a(scope: dict[str, Any]) -> bool:
            return any(key.lower() == name.lower() and is_square(item) for key, item in scope.items())

        if struct is not None or home:
            places = [prefix for prefix in scopes if prefix[:-1] == (struct or home)]
        elif not isinstance(A, str):
            places = [""]
        else:
            places = [prefix for prefix, scope in scopes.items() if holds_a(scope)]
            complete = [prefix for prefix in places if {"b", "c"} <= {key.lower() for key in scopes[prefix]}]
            places = complete or places
        if len(places) > 1:
            structs = [prefix[:-1] for prefix in places]
            raise self.refusal(f"There are several systems; choose one with struct= from {structs}.")
        if not places:
            raise self.refusal(
                f'No system was found: there is no square matrix {wanted}. Name other variables, as in A="Ar".'
            )
        return places[0]

    def lookup(self, name: Any) -> Any:
        """A variable by name, negated if the name starts with '-'. Anything else is the value itself."""
        if not isinstance(name, str):
            return name
        bare = name.lstrip("-")
        item = self._by_full_name.get(self._prefix + bare, self._by_full_name.get(bare))
        if item is None or (name != bare and not is_matrix(item)):
            raise self.refusal(f"There is no matrix {bare!r}.")
        return item if name == bare else -matrix(item, bare)

    def get(self, role: str, fits: Fits) -> Any:
        """The role's variable. One in the other letter case than A's counts only if it fits, as n = 48 would not."""
        if role in self.given:
            return self.lookup(self.given[role])
        own, other = self.scope.get(role), self.scope.get(role.lower())
        if self._lower_case:
            own, other = other, own
        if role in ("N", "D", "E"):  # these are optional, and MATLAB's [] says that there is none
            own = None if _is_empty(own) else own
            other = None if _is_empty(other) else other
        if other is None or not fits(other):
            return own
        if own is not None and fits(own):
            raise self.refusal(f'Both {role} and {role.lower()} could be meant; choose, as in {role}="{role}".')
        return other

    def state_terms(self, n: int) -> TermList:
        """N, the terms of A in the inputs."""

        def fits(item: Any) -> bool:
            if isinstance(item, list):
                return True
            return is_matrix(item) and len(item.shape) > 1 and n in item.shape and (n > 1 or item.size > 1)

        if "N" in self.given:
            return self._as_terms(self._given_terms("N"), "N", n, n)
        whole = self.get("N", fits)
        if is_matrix(whole) and whole.shape in ((), (1, 1)) and n > 1:
            whole = None  # a count, such as the number of states
        numbered = {name: item for name, item in self.scope.items() if fits(item) or n == 1}
        return self._as_terms(self._whole_or_numbered("N", whole, numbered), "N", n, n)

    def other_terms(self, role: str, rows: int, cols: int) -> TermList:
        """Bu, Cu or Du: the terms of B, C or D in the inputs."""
        if role in self.given:
            return self._as_terms(self._given_terms(role), role, rows, cols)
        candidates = self._term_variables(role, rows, cols)
        wholes = [name for name in candidates if name.lower() == role.lower()]
        if len(wholes) > 1:
            raise self.refusal(f'Both {wholes[0]} and {wholes[1]} could be meant; choose, as in {role}="{wholes[0]}".')
        found = self._whole_or_numbered(role, candidates[wholes[0]] if wholes else None, candidates)
        if found is None:
            return []
        # Many models call their input matrices Bu and Bw. Then Bu is no term of B.
        offset = role[0]
        offset_name = self.given.get(offset)
        if isinstance(offset_name, str) and offset_name.lstrip("-").rpartition(".")[2].upper() != offset:
            raise self.refusal(
                f'{role} may hold the terms of {offset_name} in u. Pass {role}="{role}" if so, and {role}=None if not.'
            )
        try:
            return self._as_terms(found, role, rows, cols)
        except ArgumentError as error:
            raise self.refusal(f"{error} If {role} holds no terms of {offset} in u, pass {role}=None.") from None

    def _term_variables(self, role: str, rows: int, cols: int) -> dict[str, Any]:
        """The variables called Bu, Bu1 and so on, save those that the user named for another role."""
        named: list[Any] = []
        for item in self.given.values():
            named.extend(item if isinstance(item, list | tuple) else [item])
        taken = {name.lstrip("-").removeprefix(self._prefix) for name in named if isinstance(name, str)}

        def counts(name: str, item: Any) -> bool:
            match = re.fullmatch(rf"(?i){role}(?P<number>_?\d+)?", name)
            if not match or name in taken:
                return False
            if _is_empty(item):
                return bool(match["number"])  # among numbered terms, [] stands for a linear input
            if name.startswith(role) or self._lower_case or isinstance(item, list):
                return True
            # In another letter case than A's it must fit, as a step du = 0.1 would not.
            return is_matrix(item) and rows in item.shape and np.prod(item.shape) > 1

        return {name: item for name, item in self.scope.items() if counts(name, item)}

    def _given_terms(self, role: str) -> Any:
        item = self.given[role]
        return [self.lookup(entry) for entry in item] if isinstance(item, list | tuple) else self.lookup(item)

    def _whole_or_numbered(self, role: str, whole: Any, candidates: dict[str, Any]) -> Any:
        """The one variable for all inputs, or the list of N1, N2 and so on, which count from 0 or 1."""
        matches = [(re.fullmatch(rf"(?i){role}_?(\d+)", name), item) for name, item in candidates.items()]
        numbered = {int(match[1]): item for match, item in matches if match}
        if not numbered:
            return whole
        first = min(min(numbered), 1)
        if whole is not None or sorted(numbered) != list(range(first, max(numbered) + 1)):
            raise self.refusal(
                f'The bilinear matrices are ambiguous; list them in order, as in {role}=["{role}1", None, "{role}3"].'
            )
        return [numbered[k] for k in sorted(numbered)]

    def _as_terms(self, item: Any, role: str, rows: int, cols: int) -> TermList:
        """Split a cell, pages or a block into a matrix for each input."""
        if isinstance(item, list):
            return [
                None if M is None or _is_empty(M) else matrix(M, f"{role}[{i}]", rows, cols) for i, M in enumerate(item)
            ]
        if getattr(item, "ndim", 2) == 3:
            item = np.moveaxis(item, self._input_axis(item.shape, role, rows, cols), 0)
        return bilinear_terms(item, rows, cols, role)

    def _input_axis(self, shape: tuple[int, ...], role: str, rows: int, cols: int) -> int:
        """MATLAB counts pages last, and NumPy users mostly first."""
        if self._pages_axis is not None:
            return self._pages_axis
        may_be_first = shape[1:] == (rows, cols)
        may_be_last = shape[:2] == (rows, cols)
        if may_be_first and may_be_last and rows > 1 and self._format != "mat":
            raise self.refusal(f"{role} is a cube, so either end could count the inputs; pass pages_axis=0 or 2.")
        return 2 if may_be_last else 0

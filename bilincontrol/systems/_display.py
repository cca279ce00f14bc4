"""Text and HTML forms of systems and filters."""

from collections.abc import Mapping, Sequence
from html import escape

import numpy as np
import scipy.sparse as sp

from ..numerics._arrays import Matrix, dense

Facts = Sequence[tuple[str, str]]

_LARGEST_SHOWN = 12


def listed(names: Sequence[str]) -> str:
    shown = [*names[:6], "...", names[-1]] if len(names) > _LARGEST_SHOWN else names
    return ", ".join(shown) or "none"


def _outline(M: Matrix) -> str | None:
    if min(M.shape) > 0 and max(M.shape) <= _LARGEST_SHOWN:
        return None
    return f"{M.shape[0]} x {M.shape[1]}" + (f", sparse with {M.nnz} entries" if sp.issparse(M) else "")


def as_text(title: str, facts: Facts, matrices: Mapping[str, Matrix]) -> str:
    width = max(len(key) for key, _ in facts) + 1
    lines = [title, *(f"  {key + ':':<{width}} {fact}" for key, fact in facts)]
    for name, M in matrices.items():
        body = _outline(M) or np.array2string(
            dense(M), prefix=f"{name} = ", max_line_width=160, formatter={"float_kind": "{:10.4g}".format}
        )
        lines += ["", f"{name} = {body}"]
    return "\n".join(lines)


def as_html(title: str, facts: Facts, matrices: Mapping[str, Matrix]) -> str:
    rows = [(key, escape(fact)) for key, fact in facts]
    for name, M in matrices.items():
        body = _outline(M)
        if body is None:
            cells = ("".join(f"<td>{entry:.4g}</td>" for entry in row) for row in dense(M))
            body = "<table>" + "".join(f"<tr>{row}</tr>" for row in cells) + "</table>"
        rows.append((name, body))
    left = 'style="text-align:left"'
    table = "".join(f"<tr><th {left}>{escape(key)}</th><td {left}>{body}</td></tr>" for key, body in rows)
    # The classes keep a notebook from typesetting a name that holds dollar signs.
    return f'<div class="tex2jax_ignore mathjax_ignore"><b>{escape(title)}</b><table>{table}</table></div>'


class Displayed:
    """Gives `str` and notebooks the same facts."""

    name: str

    def _facts(self) -> list[tuple[str, str]]:
        raise NotImplementedError

    def _shown(self) -> dict[str, Matrix]:
        return {}

    def __str__(self) -> str:
        return as_text(f"<{type(self).__name__}>: {self.name}", self._facts(), self._shown())

    def _repr_html_(self) -> str:
        return as_html(f"{type(self).__name__}: {self.name}", self._facts(), self._shown())


def time_text(dt: float | bool) -> str:
    return "continuous" if not dt else "discrete" if dt is True else f"discrete, dt = {dt:g}"

"""Text and HTML forms of systems and filters."""

from collections.abc import Mapping, Sequence
from html import escape

import numpy as np
import scipy.sparse as sp

from ..numerics._arrays import Matrix, dense

# Lines of a summary, as (heading, text).
Facts = Sequence[tuple[str, str]]

# A longer list of names is cut short, and a larger matrix shows only its shape.
_LARGEST_SHOWN = 12
# A row of that many entries, at 11 characters each, fits without wrapping.
_LINE_WIDTH = 160


def listed(names: Sequence[str]) -> str:
    """The names with commas, and without the middle of a long list."""
    if len(names) > _LARGEST_SHOWN:
        names = [*names[: _LARGEST_SHOWN // 2], "...", names[-1]]
    return ", ".join(names) or "none"


def _outline(M: Matrix) -> str | None:
    """What stands for a matrix that is empty or too large to show. None for any other."""
    if min(M.shape) > 0 and max(M.shape) <= _LARGEST_SHOWN:
        return None
    shape = f"{M.shape[0]} x {M.shape[1]}"
    return f"{shape}, sparse with {M.nnz} entries" if sp.issparse(M) else shape


def as_text(title: str, facts: Facts, matrices: Mapping[str, Matrix]) -> str:
    width = max(len(key) for key, _ in facts) + 1
    lines = [title, *(f"  {key + ':':<{width}} {fact}" for key, fact in facts)]
    for name, M in matrices.items():
        body = _outline(M) or np.array2string(
            dense(M), prefix=f"{name} = ", max_line_width=_LINE_WIDTH, formatter={"float_kind": "{:10.4g}".format}
        )
        lines += ["", f"{name} = {body}"]
    return "\n".join(lines)


def _html_matrix(M: Matrix) -> str:
    rows = ("".join(f"<td>{entry:.4g}</td>" for entry in row) for row in dense(M))
    return "<table>" + "".join(f"<tr>{row}</tr>" for row in rows) + "</table>"


def as_html(title: str, facts: Facts, matrices: Mapping[str, Matrix]) -> str:
    rows = [(key, escape(fact)) for key, fact in facts]
    rows += [(name, _outline(M) or _html_matrix(M)) for name, M in matrices.items()]
    left = 'style="text-align:left"'
    table = "".join(f"<tr><th {left}>{escape(key)}</th><td {left}>{body}</td></tr>" for key, body in rows)
    # The classes keep a notebook from typesetting a name that holds dollar signs.
    return f'<div class="tex2jax_ignore mathjax_ignore"><b>{escape(title)}</b><table>{table}</table></div>'


class Displayed:
    """Gives `str` and notebooks the same facts."""

    name: str

    def _facts(self) -> list[tuple[str, str]]:
        """The lines of the summary, as (heading, text)."""
        raise NotImplementedError

    def _shown(self) -> dict[str, Matrix]:
        """The matrices that follow the summary, by name."""
        return {}

    def __str__(self) -> str:
        return as_text(f"<{type(self).__name__}>: {self.name}", self._facts(), self._shown())

    def _repr_html_(self) -> str:
        return as_html(f"{type(self).__name__}: {self.name}", self._facts(), self._shown())


def time_text(dt: float | bool) -> str:
    if not dt:
        return "continuous"
    return "discrete" if dt is True else f"discrete, dt = {dt:g}"

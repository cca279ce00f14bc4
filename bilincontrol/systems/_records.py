"""Time grids and records of signals, as users pass them and get them back."""

from collections.abc import Mapping, Sequence
from typing import Any

import control
import numpy as np

from ..errors import ArgumentError
from ..numerics._arrays import Array
from ..support._arguments import real_array

_COPY_UP_TO = 10**6


def vector(value: Any, name: str, size: int) -> Array:
    """Return `size` numbers. None is zero, and a plain number fills the vector."""
    values = real_array(0 if value is None else value, name)
    if values.ndim == 0:
        return np.full(size, float(values))
    if values.size != size:
        raise ArgumentError(f"{name} has {values.size} entries, but must have {size}.")
    return values.ravel()


def time_grid(t: Any, dt: float | bool = 0) -> Array:
    """Return increasing times in seconds. Timestamps count from the first."""
    if getattr(getattr(t, "dtype", None), "kind", "") in ("M", "m"):
        import pandas as pd

        stamps = pd.Series(t)
        t = (stamps - stamps.iloc[0] if t.dtype.kind == "M" else stamps).dt.total_seconds()
    grid = real_array(t, "t")
    if not grid.size or grid.size != max(grid.shape, default=0):
        raise ArgumentError(f"t has shape {grid.shape}; pass a vector with the time of each sample.")
    grid = grid.ravel()
    steps = np.diff(grid)
    if np.any(steps <= 0):
        k = int(np.argmax(steps <= 0))
        raise ArgumentError(
            f"t must increase, but t[{k + 1}] = {grid[k + 1]:g} follows {grid[k]:g}; "
            "sort the record and drop repeated samples."
        )
    if dt and dt is not True and np.any(np.abs(steps - dt) > 1e-3 * dt):
        raise ArgumentError(
            f"t must advance by the system's sample time {dt:g}; mark a missed sample with NaN instead."
        )
    return grid


def is_table(value: Any) -> bool:
    return isinstance(value, Mapping) or hasattr(value, "columns")


def _column(table: Any, label: str, names: Sequence[str], name: str) -> Any:
    base = label.removesuffix("[0]")
    # A lone z[0] may be called z.
    options = [label] if f"{base}[1]" in names else [label, base]
    keys = list(table.keys())
    key = next((option for option in options if option in keys), None)
    alike = [other for other in keys if str(other).lower() == label.lower() and other not in names]
    key = alike[0] if key is None and len(alike) == 1 and len(label) > 1 else key
    if key is None or keys.count(key) > 1:
        raise ArgumentError(
            f"{name} needs exactly one column called {label!r}, and has {keys}. "
            "Add or rename one, or pass an array to match by position."
        )
    column = table[key]
    if not hasattr(getattr(column, "dtype", None), "na_value"):
        return column
    try:
        return column.astype(float)
    except (TypeError, ValueError) as error:
        raise ArgumentError(f"The column {key!r} of {name} holds text ({error}); convert it to numbers.") from None


def channels(value: Any, name: str, names: Sequence[str], count: int, *, gaps: bool = False) -> Array:
    """Return a record as channels by time. It may be a view of `value`, and must not be written to."""
    size = len(names)
    if size == 0 and (value is None or is_table(value) or np.size(value) == 0):
        return np.zeros((0, count))
    if value is None:
        raise ArgumentError(f"{name} is missing; pass a record of {list(names)}.")
    if is_table(value):
        columns = [(_column(value, label, names, name), f"{name}[{label!r}]", [label]) for label in names]
        return np.vstack([channels(*column, count, gaps=gaps) for column in columns])
    if isinstance(value, list | tuple) and len(value) == size and len({np.isscalar(row) for row in value}) == 2:
        return np.vstack([channels(row, name, [names[i]], count, gaps=gaps) for i, row in enumerate(value)])
    record = real_array(value, name, gaps=gaps, copy=False)
    if record.shape == (size, count):
        return record
    if record.shape == (count, size):
        return record.T
    if record.shape == (count,) and size == 1:
        return record[None]
    if record.ndim == 0 or (record.shape == (size,) and size != count):
        return np.broadcast_to(record.reshape(-1, 1), (size, count))
    raise ArgumentError(
        f"{name} has shape {record.shape}, but must be {size} x {count}: "
        f"a row for each of {list(names)}, and a column for each time."
    )


def response(
    sys: Any, t: Array, outputs: Array, states: Array | None, inputs: Sequence[Array],
    state_labels: Sequence[str] | None = None,
) -> control.TimeResponseData:  # fmt: skip
    """Wrap results. Outputs are channels by time even when there is one channel."""
    shared = len(inputs) == 1 and len(t) > _COPY_UP_TO
    u = inputs[0] if shared else np.concatenate(inputs)
    # The constructor copies every array, so it gets one sample and the record is put in after.
    result = control.TimeResponseData(
        t[:1],
        outputs[..., :1],
        None if states is None else states[..., :1],
        u[..., :1] if len(u) else None,
        issiso=False,
        output_labels=sys.output_labels,
        state_labels=None if states is None else list(state_labels or sys.state_labels),
        input_labels=sys.input_labels if len(u) else None,
        sysname=sys.name,
        title=f"Response of {sys.name}",
    )
    result.t, result.y, result.x, result.u = t, outputs, states, u if len(u) else None
    return result


def sample(value: Any, name: str, names: Sequence[str], *, gaps: bool = False) -> Array:
    """Return one sample of these signals, given in order or by name."""
    if isinstance(value, Mapping):
        return channels(value, name, names, 1, gaps=gaps)[:, 0]
    values = np.zeros(0) if value is None else real_array(value, name, gaps=gaps).ravel()
    if len(values) != len(names):
        raise ArgumentError(f"{name} has {len(values)} entries, but must have one for each of {list(names)}.")
    return values

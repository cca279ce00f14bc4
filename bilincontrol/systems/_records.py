"""Time grids and records of signals, as users pass them and get them back."""

from collections.abc import Mapping, Sequence
from typing import Any

import control
import numpy as np

from ..errors import ArgumentError
from ..numerics._arrays import Array
from ..support._arguments import real_array

# A response holds its own copy of the inputs, up to this many samples. Beyond, memory matters more.
_COPY_UP_TO = 10**6
# The fraction by which a step may differ from the sample time. Logged times are rounded to a few digits.
_STEP_TOLERANCE = 1e-3
# A time t0 + k dt is rounded twice, so a step is off by up to two spacings of its numbers.
_ROUNDINGS = 2
# The spacing of doubles at today's epoch seconds. Times keep that rounding after their start is subtracted.
_EPOCH_SPACING = 2.0**-22
# Times that went through text or timestamps lie within this share of a spacing from the numbers that they were.
_REPRINTED = 0.1


def vector(value: Any, name: str, size: int) -> Array:
    """Return `size` numbers. None is zero, and a plain number fills the vector."""
    values = real_array(0 if value is None else value, name)
    if values.ndim == 0:
        return np.full(size, float(values))
    if values.size != size:
        raise ArgumentError(f"{name} has {values.size} entries, but must have {size}.")
    return values.ravel()


def _in_seconds(t: Any) -> Any:
    """Timestamps and durations as seconds. Anything else is returned as it is."""
    kind = getattr(getattr(t, "dtype", None), "kind", "")
    if kind not in ("M", "m"):  # NumPy's codes for the two
        return t
    import pandas as pd

    times = pd.Series(t)
    durations = times - times.iloc[0] if kind == "M" else times
    return durations.dt.total_seconds()


def _resolution(grid: Array, step: float) -> float:
    """The spacing of the coarsest numbers that these times were rounded to: doubles, singles or epoch seconds.

    It is read from the values, since a table or a file does not keep their type.
    """
    resolution = float(np.spacing(np.abs(grid).max()))
    single_spacings = np.ldexp(1.0, np.frexp(grid)[1] - np.finfo(np.float32).nmant - 1)
    for spacings in (single_spacings, np.array(_EPOCH_SPACING)):
        coarsest = float(spacings.max())
        # Numbers that cannot resolve the step did not hold the grid, and those that hold it exactly add no error.
        if coarsest >= step or step % coarsest == 0:
            continue
        counts = grid / spacings
        if np.abs(counts - np.round(counts)).max() <= _REPRINTED:
            resolution = max(resolution, coarsest)
    return resolution


def advances_by(grid: Array, step: float) -> bool:
    """Whether the times advance by this step, up to the rounding of their own numbers."""
    errors = np.diff(grid) - step
    largest = np.abs(errors).max(initial=0.0)
    allowed = _STEP_TOLERANCE * step
    if largest <= allowed:
        return True
    rounding = _ROUNDINGS * _resolution(grid, step)
    # Rounding does not add up along the record, as a wrong period does. Half a step could hide a missed sample.
    keeps_pace = abs(errors.sum()) <= allowed * len(errors) + rounding
    return bool(keeps_pace and largest <= allowed + rounding and largest < step / 2)


def time_grid(t: Any, dt: float | bool = 0) -> Array:
    """Return increasing times in seconds, which advance by `dt` if that is a period. Timestamps start at 0."""
    grid = real_array(_in_seconds(t), "t")
    is_vector = grid.size == max(grid.shape, default=0)  # a single row or column counts as one
    if not (grid.size and is_vector):
        raise ArgumentError(f"t has shape {grid.shape}; pass a vector with the time of each sample.")
    grid = grid.ravel()
    steps = np.diff(grid)
    if np.any(steps <= 0):
        k = int(np.argmax(steps <= 0))
        raise ArgumentError(
            f"t must increase, but t[{k + 1}] = {grid[k + 1]:g} follows {grid[k]:g}; "
            "sort the record and drop repeated samples."
        )
    if dt and dt is not True and not advances_by(grid, dt):
        raise ArgumentError(
            f"t must advance by the system's sample time {dt:g}; mark a missed sample with NaN instead."
        )
    return grid


def is_table(value: Any) -> bool:
    """Whether a record has its signals by name: a dict, or a DataFrame."""
    return isinstance(value, Mapping) or hasattr(value, "columns")


def _matching_key(keys: list[Any], label: str, names: Sequence[str]) -> Any:
    """The column that holds the signal `label`, which is one of `names`, or None."""
    if label in keys:
        return label
    # A lone z[0] may be called z.
    base = label.removesuffix("[0]")
    if base in keys and f"{base}[1]" not in names:
        return base
    # The case may differ where that leaves no doubt. It does for one letter: T is not t, nor V v.
    alike = [key for key in keys if str(key).lower() == label.lower() and key not in names]
    if len(alike) == 1 and len(label) > 1:
        return alike[0]
    return None


def _column(table: Any, label: str, names: Sequence[str], name: str) -> Any:
    """The samples of one signal, from the table that was passed as the argument `name`."""
    keys = list(table.keys())
    key = _matching_key(keys, label, names)
    if key is None or keys.count(key) > 1:
        raise ArgumentError(
            f"{name} needs exactly one column called {label!r}, and has {keys}. "
            "Add or rename one, or pass an array to match by position."
        )
    column = table[key]
    # Only pandas' own dtypes need converting here: NumPy does not take their missing value for NaN.
    if not hasattr(getattr(column, "dtype", None), "na_value"):
        return column
    try:
        return column.astype(float)
    except (TypeError, ValueError) as error:
        raise ArgumentError(f"The column {key!r} of {name} holds text ({error}); convert it to numbers.") from None


def _mixes_numbers_and_rows(value: Any, size: int) -> bool:
    """Whether this is a list like [0.5, np.sin(t)], with a constant for some signals and samples for others."""
    if not isinstance(value, list | tuple) or len(value) != size:
        return False
    is_number = [np.isscalar(row) for row in value]
    return any(is_number) and not all(is_number)


def channels(value: Any, name: str, names: Sequence[str], count: int, *, gaps: bool = False) -> Array:
    """Return a record of the signals `names` at `count` times, as channels by time.

    It may come as a table, as channels by time, as time by channels, or as constants. The result
    may be a view of `value`, and must not be written to. With `gaps`, NaN is let through.
    """
    size = len(names)
    if size == 0 and (value is None or is_table(value) or np.size(value) == 0):
        return np.zeros((0, count))
    if value is None:
        raise ArgumentError(f"{name} is missing; pass a record of {list(names)}.")
    if is_table(value):
        columns = {label: _column(value, label, names, name) for label in names}
        rows = [channels(columns[label], f"{name}[{label!r}]", [label], count, gaps=gaps) for label in names]
        return np.vstack(rows)
    if _mixes_numbers_and_rows(value, size):
        return np.vstack([channels(row, name, [names[i]], count, gaps=gaps) for i, row in enumerate(value)])
    record = real_array(value, name, gaps=gaps, copy=False)
    if record.shape == (size, count):
        return record
    if record.shape == (count, size):
        return record.T
    if record.shape == (count,) and size == 1:
        return record[None]
    # With as many signals as times, a vector could be one constant for each, or a single signal.
    is_constant = record.ndim == 0 or (record.shape == (size,) and size != count)
    if is_constant:
        return np.broadcast_to(record.reshape(-1, 1), (size, count))
    raise ArgumentError(
        f"{name} has shape {record.shape}, but must be {size} x {count}: "
        f"a row for each of {list(names)}, and a column for each time."
    )


def response(
    sys: control.InputOutputSystem,
    t: Array,
    outputs: Array,
    states: Array | None,
    inputs: Sequence[Array],
    state_labels: Sequence[str] | None = None,
) -> control.TimeResponseData:
    """Wrap results, as channels by time even when there is one channel. `inputs` holds blocks of channels."""
    too_long_to_copy = len(inputs) == 1 and len(t) > _COPY_UP_TO
    u = inputs[0] if too_long_to_copy else np.concatenate(inputs)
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
    result.t = t
    result.y = outputs
    result.x = states
    result.u = u if len(u) else None
    return result


def sample(value: Any, name: str, names: Sequence[str], *, gaps: bool = False) -> Array:
    """Return one sample of these signals, given in order or by name."""
    if isinstance(value, Mapping):
        return channels(value, name, names, 1, gaps=gaps)[:, 0]
    values = np.zeros(0) if value is None else real_array(value, name, gaps=gaps).ravel()
    if len(values) != len(names):
        raise ArgumentError(f"{name} has {len(values)} entries, but must have one for each of {list(names)}.")
    return values

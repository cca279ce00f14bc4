"""Read a logged record."""

import os
import re
import warnings
from typing import Any

import numpy as np

from ..errors import FileFormatError
from ._table import Table, read_table

_SECONDS = {
    **dict.fromkeys(["", "-", "s", "sec", "secs", "second", "seconds"], 1.0),
    **dict.fromkeys(["ms", "msec", "millis", "milliseconds"], 1e-3),
    **dict.fromkeys(["us", "\u00b5s", "\u03bcs"], 1e-6),
    **{"ns": 1e-9, "min": 60.0, "minutes": 60.0, "h": 3600.0, "hours": 3600.0, "d": 86400.0, "days": 86400.0},
}
_TIME = re.compile(
    r"(?:t|time|time ?stamp|date[ _/]?time|elapsed(?:[ _]time)?|seconds|zeit|temps|tiempo|tid)(?:[ _/]+(?:in )?(\S+))?",
    re.IGNORECASE,
)


def _time_column(table: Table, time: str | None) -> str:
    names = list(table.frame)
    if time is not None:
        found = [name for name in names if name == time]
    else:
        found = [
            name
            for name in names
            if (match := _TIME.fullmatch(name)) and (match[1] or "").lower() in (*_SECONDS, "utc")
        ]
        # T is as often a temperature or a torque.
        found = [name for name in found if name != "T" or (table.units[name] in _SECONDS and len(found) == 1)]
        found = found or [name for name in names[:1] if not table.is_numeric(name) or table.units[name] in ("s", "ms")]
    if len(found) != 1:
        raise FileFormatError(f"The time could be in {found or 'none'} of the columns {names}; name it with time=.")
    return found[0]


def _from_numbers(table: Table, column: str, given: str | None) -> np.ndarray:
    suffix, values = re.search(r"[ _/](\w+)$", column), table.numbers(column)
    unit = (given or table.units[column] or (suffix[1] if suffix and suffix[1].lower() in _SECONDS else "")).lower()
    if unit not in _SECONDS:
        raise FileFormatError(
            f"The time {column!r} has the unit {unit!r}; pass time_unit= as s, ms, us, ns, min, h or d."
        )
    # Spreadsheets count days from 1900, and many loggers milliseconds from 1970.
    if unit in ("", "-") and (25569 <= values[0] <= 73050 or values[0] > 1e11):
        raise table.fail(column, [True], 'may be a date in days or milliseconds; pass time_unit="s", "d" or "ms".')
    return values / round(1 / _SECONDS[unit]) if _SECONDS[unit] < 1 else values * _SECONDS[unit]


def _from_stamps(table: Table, column: str, dayfirst: bool | None) -> tuple[np.ndarray, Any]:
    """Seconds since the first timestamp, and that timestamp."""
    import pandas as pd
    from pandas.tseries.api import guess_datetime_format

    cells = table.frame[column].str.replace(r"(:\d\d),(\d)", r"\1.\2", regex=True)
    date = next((name for name in table.frame if name.lower() in ("date", "datum") and name != column), None)
    if cells.str.fullmatch(r"\d+:\d\d:\d\d(?:\.\d*)?").all() and date is None:
        clock = pd.to_timedelta(cells)
        return (clock - clock.iloc[0]).dt.total_seconds().to_numpy(), cells.iloc[0]
    if date is not None and re.match(r"\d+:", cells.iloc[0]):
        cells = table.frame[date] + " " + cells
    if re.match(r"\d{4}-", cells.iloc[0]):
        formats = ["ISO8601"]
    elif re.match(r"\d+:", cells.iloc[0]):
        raise table.fail(column, [True], "could be hours or minutes; write the time as hh:mm:ss, or in seconds.")
    else:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            orders = [False] if re.match(r"\d{4}", cells.iloc[0]) else [True, False] if dayfirst is None else [dayfirst]
            short = re.match(r"\d\d?([./-])\d\d?\1\d\d\b", cells.iloc[0])  # pandas guesses no two-digit years
            cells = cells.str.replace(r"^(\d\d?[./-]\d\d?[./-])(\d\d)\b", r"\g<1>20\2", regex=True) if short else cells
            cells = cells.str.replace(r"(\d:\d\d:\d\d)(?![.\d])", r"\1.0", regex=True)
            formats = [fmt for first in orders if (fmt := guess_datetime_format(cells.iloc[0], dayfirst=first))]
    readings = [pd.to_datetime(cells, format=fmt, utc=True, errors="coerce") for fmt in formats]
    whole = [stamps for stamps in readings if stamps.notna().all()]
    if not whole:
        wrong = min((stamps.isna() for stamps in readings), key=sum, default=[True])
        raise table.fail(column, wrong, "is no time. Write seconds, or timestamps like 2024-01-31 12:00:00.5.")
    seconds = [(stamps - stamps.iloc[0]).dt.total_seconds().to_numpy() for stamps in whole]
    if not np.array_equal(seconds[0], seconds[-1]):
        raise table.fail(column, seconds[0] != seconds[-1], "could have the day or the month first; pass dayfirst=.")
    return seconds[0], cells.iloc[0]


def read_record(
    path: str | os.PathLike,
    *,
    time: str | None = None,
    time_unit: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    dayfirst: bool | None = None,
) -> Any:
    """Read a log of signals, for ``filt.estimate(record.index, y=record)``.

    It takes commas, semicolons or tabs; decimal points or commas; UTF-8, UTF-16 or Windows-1252;
    a title above the header; blank rows; units in or under the header; and empty cells, which
    become NaN. What could be read in two ways is refused, with the line and the option to set.

    Parameters
    ----------
    path : str or path
        A text file of up to 1 GB, with a header row.
    time : str, optional
        The column of the time. The default is the one called t, time or timestamp.
    time_unit : {"s", "ms", "us", "ns", "min", "h", "d"}, optional
        The unit of a numeric time. The default is the header's, or seconds.
    delimiter, decimal, encoding : str, optional
        These are detected unless given.
    dayfirst : bool, optional
        Whether 01/02/2024 is in February.

    Returns
    -------
    pandas.DataFrame
        A column for each of the file's, named without its unit. The time is in seconds, from the
        first row if it was a timestamp, and is the index as well. ``attrs["units"]`` has the units,
        which are not converted except for the time's, and ``attrs["start"]`` the first timestamp.

    Examples
    --------
    >>> _ = (folder / "log.csv").write_text("Run 7\\n\\ntime (ms);y[0] (m)\\n0;0,5\\n100;\\n")
    >>> record = bc.read_record(folder / "log.csv")
    >>> record.index.tolist(), record["y[0]"].tolist()
    ([0.0, 0.1], [0.5, nan])
    """
    import pandas as pd

    table = read_table(path, delimiter, decimal, encoding)
    column, start = _time_column(table, time), None
    if table.gaps(column).any():
        raise table.fail(column, table.gaps(column), "is no time; give every row one, or remove the row.")
    if table.is_numeric(column):
        seconds = _from_numbers(table, column, time_unit)
    else:
        seconds, start = _from_stamps(table, column, dayfirst)
    if np.any(wrong := ~(np.diff(seconds, prepend=-np.inf) > 0)):
        raise table.fail(column, wrong, "is not later than the row before; sort the rows, or log the time more finely.")
    columns = {
        name: seconds
        if name == column
        else table.numbers(name)
        if table.is_numeric(name)
        else table.frame[name].to_numpy()
        for name in table.frame
        if name or name == column
    }
    record = pd.DataFrame(columns, index=seconds)
    record.attrs = {"units": {**{name: table.units[name] for name in columns}, column: "s"}, "start": start}
    return record

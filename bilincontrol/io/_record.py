"""Read a logged record: a table with a column of times."""

import os
import re
import warnings
from typing import TYPE_CHECKING

import numpy as np

from ..errors import FileFormatError
from ..numerics._arrays import Array
from ._table import Table, read_table

if TYPE_CHECKING:
    import pandas as pd

# The seconds in each unit of time.
_SECONDS = {
    **dict.fromkeys(["", "-", "s", "sec", "secs", "second", "seconds"], 1.0),
    **dict.fromkeys(["ms", "msec", "millis", "milliseconds"], 1e-3),
    **dict.fromkeys(["us", "\u00b5s", "\u03bcs"], 1e-6),
    "ns": 1e-9,
    **dict.fromkeys(["min", "minutes"], 60.0),
    **dict.fromkeys(["h", "hours"], 3600.0),
    **dict.fromkeys(["d", "days"], 86400.0),
}
# The name of a column of times, and perhaps its unit, as in "time_ms" or "Zeit in s".
_TIME_NAME = re.compile(
    r"(?:t|time|time ?stamp|date[ _/]?time|elapsed(?:[ _]time)?|seconds|zeit|temps|tiempo|tid)"
    r"(?:[ _/]+(?:in )?(?P<unit>\S+))?",
    re.IGNORECASE,
)
# A time without a unit may be a date. Spreadsheets count days from 1900, and many loggers milliseconds from 1970.
_SPREADSHEET_DAY_1970 = 25569
_SPREADSHEET_DAY_2100 = 73050
_EPOCH_MILLISECONDS_FROM = 1e11  # as milliseconds this is in 1973, and as seconds past the year 5000


def _names_a_time(name: str) -> bool:
    match = _TIME_NAME.fullmatch(name)
    return match is not None and (match["unit"] or "").lower() in (*_SECONDS, "utc")


def _time_candidates(table: Table) -> list[str]:
    """The columns that are named as a time, or else the first, if it looks like one."""
    names = list(table.frame)
    found = [name for name in names if _names_a_time(name)]
    # T is as often a temperature or a torque.
    if "T" in found and (len(found) > 1 or table.units["T"] not in _SECONDS):
        found.remove("T")
    return found or [name for name in names[:1] if not table.is_numeric(name) or table.units[name] in ("s", "ms")]


def _time_column(table: Table, time: str | None) -> str:
    names = list(table.frame)
    found = _time_candidates(table) if time is None else [name for name in names if name == time]
    if len(found) != 1:
        raise FileFormatError(f"The time could be in {found or 'none'} of the columns {names}; name it with time=.")
    return found[0]


def _unit_in_name(column: str) -> str:
    suffix = re.search(r"[ _/](\w+)$", column)
    return suffix[1] if suffix and suffix[1].lower() in _SECONDS else ""


def _from_numbers(table: Table, column: str, time_unit: str | None) -> Array:
    """Seconds, from a numeric time."""
    values = table.numbers(column)
    unit = (time_unit or table.units[column] or _unit_in_name(column)).lower()
    if unit not in _SECONDS:
        raise FileFormatError(
            f"The time {column!r} has the unit {unit!r}; pass time_unit= as s, ms, us, ns, min, h or d."
        )
    may_be_date = _SPREADSHEET_DAY_1970 <= values[0] <= _SPREADSHEET_DAY_2100 or values[0] > _EPOCH_MILLISECONDS_FROM
    if unit in ("", "-") and may_be_date:
        raise table.fail(column, [True], 'may be a date in days or milliseconds; pass time_unit="s", "d" or "ms".')
    if _SECONDS[unit] < 1:
        return values / round(1 / _SECONDS[unit])  # 1000 is exact in binary, and 0.001 is not
    return values * _SECONDS[unit]


def _completed(stamps: "pd.Series") -> "pd.Series":
    """Give every stamp four digits of the year and a fraction of a second, so that pandas finds one format."""
    if re.match(r"\d\d?([./-])\d\d?\1\d\d\b", stamps.iloc[0]):
        stamps = stamps.str.replace(r"^(\d\d?[./-]\d\d?[./-])(\d\d)\b", r"\g<1>20\2", regex=True)
    return stamps.str.replace(r"(\d:\d\d:\d\d)(?![.\d])", r"\1.0", regex=True)


def _date_formats(stamp: str, dayfirst: bool | None) -> list[str]:
    """The formats that a stamp could have: with the day first, with the month first, or both."""
    from pandas.tseries.api import guess_datetime_format

    if re.match(r"\d{4}", stamp):  # after the year comes the month
        orders = [False]
    elif dayfirst is None:
        orders = [True, False]
    else:
        orders = [dayfirst]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        guesses = [guess_datetime_format(stamp, dayfirst=order) for order in orders]
    return [guess for guess in guesses if guess]


def _since_first(times: "pd.Series") -> Array:
    return (times - times.iloc[0]).dt.total_seconds().to_numpy()


def _from_stamps(table: Table, column: str, dayfirst: bool | None) -> tuple[Array, str]:
    """Seconds since the first timestamp, and that timestamp."""
    import pandas as pd

    stamps = table.frame[column].str.replace(r"(:\d\d),(\d)", r"\1.\2", regex=True)  # a decimal comma
    date = next((name for name in table.frame if name.lower() in ("date", "datum") and name != column), None)
    if date is None and stamps.str.fullmatch(r"\d+:\d\d:\d\d(?:\.\d*)?").all():
        return _since_first(pd.to_timedelta(stamps)), stamps.iloc[0]
    if date is not None and re.match(r"\d+:", stamps.iloc[0]):
        stamps = table.frame[date] + " " + stamps
    if re.match(r"\d{4}-", stamps.iloc[0]):
        formats = ["ISO8601"]
    elif re.match(r"\d+:", stamps.iloc[0]):
        raise table.fail(column, [True], "could be hours or minutes; write the time as hh:mm:ss, or in seconds.")
    else:
        stamps = _completed(stamps)
        formats = _date_formats(stamps.iloc[0], dayfirst)
    readings = [pd.to_datetime(stamps, format=fmt, utc=True, errors="coerce") for fmt in formats]
    seconds = [_since_first(times) for times in readings if times.notna().all()]
    if not seconds:
        wrong = min((times.isna() for times in readings), key=sum, default=[True])
        raise table.fail(column, wrong, "is no time. Write seconds, or timestamps like 2024-01-31 12:00:00.5.")
    # Within one day, both orders give the same seconds, and the doubt does no harm.
    if not np.array_equal(seconds[0], seconds[-1]):
        raise table.fail(column, seconds[0] != seconds[-1], "could have the day or the month first; pass dayfirst=.")
    return seconds[0], stamps.iloc[0]


def read_record(
    path: str | os.PathLike,
    *,
    time: str | None = None,
    time_unit: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    dayfirst: bool | None = None,
) -> "pd.DataFrame":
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

    Raises
    ------
    FileFormatError
        If the file has no header or no time, a cell is no number, the time does not increase, or
        something could be read in two ways.

    See Also
    --------
    load

    Examples
    --------
    >>> _ = (folder / "log.csv").write_text("Run 7\\n\\ntime (ms);y[0] (m)\\n0;0,5\\n100;\\n")
    >>> record = bc.read_record(folder / "log.csv")
    >>> record.index.tolist(), record["y[0]"].tolist()
    ([0.0, 0.1], [0.5, nan])
    """
    import pandas as pd

    table = read_table(path, delimiter, decimal, encoding)
    time_column = _time_column(table, time)
    gaps = table.gaps(time_column)
    if gaps.any():
        raise table.fail(time_column, gaps, "is no time; give every row one, or remove the row.")
    start = None
    if table.is_numeric(time_column):
        seconds = _from_numbers(table, time_column, time_unit)
    else:
        seconds, start = _from_stamps(table, time_column, dayfirst)
    later = np.diff(seconds, prepend=-np.inf) > 0
    if not later.all():
        why = "is not later than the row before; sort the rows, or log the time more finely."
        raise table.fail(time_column, ~later, why)

    columns = {}
    for name in table.frame:
        if name == time_column:
            columns[name] = seconds
        elif name:  # a column without a name only counts the rows
            columns[name] = table.numbers(name) if table.is_numeric(name) else table.frame[name].to_numpy()
    record = pd.DataFrame(columns, index=seconds)
    units = {name: table.units[name] for name in columns}
    record.attrs = {"units": {**units, time_column: "s"}, "start": start}
    return record

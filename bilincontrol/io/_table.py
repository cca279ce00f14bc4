"""Read a table of numbers as people save it, or name what is ambiguous about it.

pandas splits the rows into cells of text. The header, the delimiter and the decimal mark are found
here, so that a doubt becomes an error with its line, and never a wrong number.
"""

import io
import os
import re
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ..errors import ArgumentError, FileFormatError, SizeError, warn
from ..numerics._arrays import Array
from ._cells import (
    BARE_UNIT,
    COMMENT,
    GAPS,
    GROUPING,
    NUMERIC,
    STAMP,
    UNICODE_MINUS,
    is_data_row,
    split_cells,
    split_unit,
)
from ._limits import existing
from ._text import as_text

if TYPE_CHECKING:
    import pandas as pd

MAX_TEXT_BYTES = 10**9  # as cells of text, a table takes several times its size in memory
# How .xlsx, .xls, .gz and .mat files start.
_BINARY_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b", b"MATLAB")
# In the order of trial. Commas and spaces come last, since they also stand within cells.
_DELIMITERS = "\t;|, "
_HEADER_SEARCH_LINES = 500  # room for a logger's preamble
_SAMPLED_CELLS = 500  # enough to tell a column of numbers from one of text
_NUMERIC_SHARE = 0.3  # well under half, so that a column with many faults is reported, and not passed as text
_QUOTED_CHARACTERS = 80  # of a line, in an error message


def decoded(path: str | os.PathLike, encoding: str | None) -> str:
    """The text of a file."""
    file = existing(path)
    if file.stat().st_size > MAX_TEXT_BYTES:
        raise SizeError(f"{file.name} is larger than the limit of {MAX_TEXT_BYTES / 1e9:g} GB for text; split it.")
    data = file.read_bytes()
    if data.startswith(_BINARY_SIGNATURES):
        raise FileFormatError(f"{file.name} is a workbook, an archive or a .mat file, not text; export it as CSV.")
    return as_text(data, file.name, encoding)


@dataclass
class Table:
    """`frame` holds the cells as text, indexed by line number. `decimal` is None until it is known."""

    frame: "pd.DataFrame"
    units: dict[str, str]
    delimiter: str
    decimal: str | None

    def fail(self, column: str, wrong: ArrayLike, why: str) -> FileFormatError:
        """An error about the first cell for which `wrong` is True."""
        line = self.frame.index[np.argmax(np.asarray(wrong))]
        return FileFormatError(f"Line {line}, column {column!r}: {self.frame[column][line]!r} {why}")

    def gaps(self, column: str) -> "pd.Series":
        return self.frame[column].str.lower().isin(GAPS)

    def is_numeric(self, column: str) -> bool:
        """Whether the column is meant to hold numbers, so that anything else in it is a fault."""
        cells = self.frame[column][~self.gaps(column)]
        sample = cells.iloc[:: max(len(cells) // _SAMPLED_CELLS, 1)]
        numbers = [cell for cell in sample if NUMERIC.fullmatch(cell) and not STAMP.fullmatch(cell)]
        return len(numbers) >= _NUMERIC_SHARE * len(sample)

    def numbers(self, column: str) -> Array:
        """The column's values, NaN in its gaps."""
        if self.decimal is None:
            self.decimal = self._decimal_mark()
        cells = self.frame[column].mask(self.gaps(column), "nan").str.replace(UNICODE_MINUS, "-")
        cells = self._without_grouping(column, cells, self.decimal)
        if self.decimal != ".":
            cells = cells.str.replace(self.decimal, ".")
        try:
            return np.array(cells.tolist(), dtype=float)
        except ValueError:
            cells = cells.str.replace(r"(?i)d(?=[-+]?\d+$)", "e", regex=True)  # Fortran's exponent
        wrong = ~cells.str.fullmatch(r"(?i)[-+]?(?:(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?|nan|inf)")
        if wrong.any():
            raise self.fail(column, wrong, "is not a number; correct it, or leave the cell empty.")
        return np.array(cells.tolist(), dtype=float)

    def _decimal_mark(self) -> str:
        """One mark for the whole table. The patterns search all numeric cells at once, one cell a line."""
        columns = [name for name in self.frame if self.is_numeric(name)]
        text = "\n".join("\n".join(self.frame[name]) for name in columns)
        # A number like 1,234 decides nothing, since its comma may group thousands.
        decisive = re.sub(r"(?m)^[-+]?[1-9]\d{0,2}[.,]\d{3}$", "", text)
        # A decimal mark stands once in its cell, and no other mark follows it.
        marks = [mark for mark in ".," if re.search(rf"(?m)^[^{mark}\n]*[{mark}][^.,\n]*$", decisive)]
        if len(marks) == 1:
            return marks[0]
        if marks:
            doubtful = re.search(r"(?m)^[^,\n]*,[^.,\n]*$", decisive)
            why = "has a decimal comma, but other cells have a point; use one."
        else:
            # Semicolons suggest a locale with decimal commas, where 1.234 is in doubt too.
            doubtful = re.search(r"(?m)^.*[.,].*$" if self.delimiter == ";" else r"(?m)^.*,.*$", text)
            why = 'is ambiguous; pass decimal="," or decimal=".".'
        if doubtful is None:
            return "."
        column = next(name for name in columns if (self.frame[name] == doubtful[0]).any())
        raise self.fail(column, self.frame[column] == doubtful[0], why)

    def _without_grouping(self, column: str, cells: "pd.Series", decimal: str) -> "pd.Series":
        """Remove the separators of thousands, which must part the digits in threes."""
        other_mark = "," if decimal == "." else "."
        separator = f"[{other_mark}{GROUPING}]"
        grouped = cells.str.contains(separator)
        if not grouped.any():
            return cells
        wrong = grouped & ~cells.str.fullmatch(rf"[-+]?[1-9]\d{{0,2}}(?:{separator}\d{{3}})+(?:[{decimal}]\d*)?")
        if wrong.any():
            why = f"is not a number with the decimal mark {decimal!r}; correct it, or leave the cell empty."
            raise self.fail(column, wrong, why)
        return cells.str.replace(separator, "", regex=True)


@dataclass(frozen=True)
class _Layout:
    delimiter: str
    header: list[str]
    units: list[str]  # empty without a row of units
    start: int  # the index of the first line of data


def _filled(cells: list[str]) -> int:
    return sum(cell != "" for cell in cells)


def _layout(lines: list[str], delimiter: str) -> _Layout | None:
    """The header is the last row of names before the numbers, or before a row of units."""
    above: list[list[str]] = []
    for k, line in enumerate(lines):
        cells = split_cells(line, delimiter)
        if not any(cells):
            continue
        starts_data = above and is_data_row(cells) and not is_data_row(above[-1])
        if starts_data and (found := _header_and_units(above, cells)):
            header, units = found
            names = [header[0].lstrip("#% "), *header[1:]]
            return _Layout(delimiter, names, [unit.strip("()[]") for unit in units], k)
        is_remark = _filled(cells) == 1 and cells[0].startswith(("#", "%"))
        if not is_remark:
            above.append(cells)
    return None


def _header_and_units(above: list[list[str]], data: list[str]) -> tuple[list[str], list[str]] | None:
    """The rows of names and of units, if the rows above this one of data end in names for its columns."""
    width = max(i for i, cell in enumerate(data) if cell) + 1
    has_units = len(above) > 1 and _filled(above[-2]) >= max(width, 2) and all(map(BARE_UNIT.fullmatch, above[-1]))
    header = above[-2] if has_units else above[-1]
    units = above[-1] if has_units else []
    # A column that counts the rows may lack a name.
    if _filled(header) >= max(width - 1, 2) and any(header[width - 1 :]):
        return header, units
    return None


def _find_layout(path: str | os.PathLike, lines: list[str], delimiters: str) -> _Layout:
    for delimiter in delimiters:
        if layout := _layout(lines[:_HEADER_SEARCH_LINES], delimiter):
            return layout
    raise FileFormatError(
        f"{path} has no header row followed by rows of as many numbers. Name the columns in a first row. "
        "With decimal commas, separate them by semicolons or tabs."
    )


def _data_rows(lines: list[str], layout: _Layout) -> dict[int, str]:
    """The rows by line number, without blank ones, comments, and the header that a restarted logger repeats."""
    preamble = set(lines[: layout.start])
    rows = {}
    for number, line in enumerate(lines[layout.start :], layout.start + 1):
        if line.strip(' \t",;|') and line not in preamble and not COMMENT.match(line):
            rows[number] = " ".join(line.split()) if layout.delimiter == " " else line
    return rows


def _cell_count(row: str, delimiter: str) -> int:
    return len(split_cells(row, delimiter)) if '"' in row else row.count(delimiter) + 1


def _as_frame(path: str | os.PathLike, rows: dict[int, str], delimiter: str, width: int) -> "pd.DataFrame":
    import pandas as pd

    text = io.StringIO("\n".join(rows.values()))
    try:
        frame = pd.read_csv(
            text, sep=delimiter, header=None, names=range(width), dtype=str, na_filter=False, skipinitialspace=True
        )
        frame.index = np.array(list(rows))
    except ValueError:
        raise FileFormatError(f"{path} has a quotation mark that is not closed on its line; remove it.") from None
    return frame.apply(lambda column: column.str.strip())


def _check_row_lengths(
    frame: "pd.DataFrame", names: list[str], counts: np.ndarray, lines: list[str], delimiter: str
) -> None:
    """Refuse cells under no name, and warn of rows that end early."""
    # Only the first column may lack a name: it then counts the rows, as pandas and R write it.
    unnamed = [k for k, name in enumerate(names) if k and not name]
    stray = (frame[unnamed] != "").any(axis=1).to_numpy()
    short = counts <= max(k for k, name in enumerate(names) if name)
    # Between spaces, nothing shows which of a short row's cells is missing.
    if stray.any() or (delimiter == " " and short.any()):
        line = frame.index[np.argmax(stray if stray.any() else short)]
        raise FileFormatError(
            f"Line {line} does not have the header's columns: {lines[line - 1][:_QUOTED_CHARACTERS]!r}. Correct it; "
            "decimal commas need another delimiter."
        )
    if short.any():
        warn(f"Line {frame.index[np.argmax(short)]} is short of cells; those missing at its end are read as gaps.")


def read_table(path: str | os.PathLike, delimiter: str | None, decimal: str | None, encoding: str | None) -> Table:
    """The file's cells under their names. Each option that is None is detected."""
    is_character = isinstance(delimiter, str) and len(delimiter) == 1
    if decimal not in (None, ".", ",") or not (delimiter is None or is_character):
        raise ArgumentError('decimal must be "." or ",", and delimiter one character.')
    lines = decoded(path, encoding).split("\n")
    layout = _find_layout(path, lines, delimiter or _DELIMITERS)
    rows = _data_rows(lines, layout)
    counts = np.array([_cell_count(row, layout.delimiter) for row in rows.values()])
    width = max(len(layout.header), counts.max(initial=0))
    frame = _as_frame(path, rows, layout.delimiter, width)

    labels = [split_unit(label) for label in layout.header] + [("", "")] * (width - len(layout.header))
    names = [name for name, _ in labels]
    _check_row_lengths(frame, names, counts, lines, layout.delimiter)
    used = [k for k, name in enumerate(names) if name or (k == 0 and (frame[0] != "").any())]
    columns = [names[k] for k in used]
    if len(set(columns)) < len(columns):
        raise FileFormatError(f"The header repeats a name, in {columns}; give each column its own.")
    unit_row = layout.units + [""] * width
    units = {names[k]: labels[k][1] or unit_row[k] for k in used}
    return Table(frame[used].set_axis(columns, axis=1), units, layout.delimiter, decimal)

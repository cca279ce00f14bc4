"""Read a table of numbers as people save it, or name what is ambiguous about it."""

import csv
import io
import re
import unicodedata
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import ArgumentError, FileFormatError, SizeError, warn
from ._text import as_text
from ._variables import existing

MAX_TEXT_BYTES = 10**9
_GAPS = ["", "nan", "-nan", "na", "n/a", "#n/a", "#nv", "null", "none", "-", "--"]
_NUMERIC = re.compile(r"[-+\u2212]?[\d.,][\d.,' \u00a0\u202f\u2019]*([eEdD][-+\u2212]?\d+)?|[-+]?inf", re.IGNORECASE)
_STAMP = re.compile(
    r"\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}.*|\d+:\d\d.*"
    r"|\d{1,2}[- ][A-Za-z]{3,9}[- ]\d{2,4}.*|[A-Za-z]{3,9} \d{1,2},? \d{4}.*"
)
_UNIT = re.compile(
    r"(?P<name>.*?\S)\s*(?:\((?P<round>[^()]*[^\d()][^()]*)\)|\[(?P<square>[^\[\]]*[^\d\[\]][^\[\]]*)\])"
)
_COMMENT = re.compile(r"\s*#(?!N/A|NV|#|[A-Z/0]+[!?])")  # but not a spreadsheet's error value
_BARE_UNIT = re.compile(r"[(\[].*[)\]]|[-%1]?|[mkuµ]?(s|m|N|g|Hz|V|A|W|Pa)|sec|seconds|min|h|rad|deg|°C?|t|.*/.*")


def decoded(path: Any, encoding: str | None) -> str:
    file = existing(path)
    if file.stat().st_size > MAX_TEXT_BYTES:
        raise SizeError(f"{file.name} is larger than the limit of {MAX_TEXT_BYTES / 1e9:g} GB for text; split it.")
    data = file.read_bytes()
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b", b"MATLAB")):
        raise FileFormatError(f"{file.name} is a workbook, an archive or a .mat file, not text; export it as CSV.")
    return as_text(data, file.name, encoding)


def _cells(line: str, delimiter: str) -> list[str]:
    try:
        cells = next(
            csv.reader([line.strip() if delimiter == " " else line], delimiter=delimiter, skipinitialspace=True),
            [],
        )
    except csv.Error:
        return []
    return [cell.strip() for cell in cells]


def _is_data(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell.lower() not in _GAPS]
    values = [bool(_NUMERIC.fullmatch(cell) or _STAMP.fullmatch(cell)) for cell in filled]
    return len(cells) > 1 and any(values) and (all(values) or sum(values) > 1) and not _COMMENT.match(cells[0])


@dataclass
class _Layout:
    delimiter: str
    header: list[str]
    units: list[str]
    start: int


def _layout(lines: list[str], delimiter: str) -> _Layout | None:
    """The header is the last row of names before the numbers, or before a row of units."""
    rows = [(k, cells) for k, line in enumerate(lines) if any(cells := _cells(line, delimiter))]
    for at, (k, cells) in enumerate(rows):
        width = max(i for i, cell in enumerate(cells) if cell) + 1
        above = [row for _, row in rows[:at] if sum(map(bool, row)) > 1 or not row[0].startswith(("#", "%"))][-2:]
        if not (_is_data(cells) and above) or _is_data(above[-1]):
            continue
        header, units = above[-1], []
        if len(above) == 2 and sum(map(bool, above[0])) >= max(width, 2) and all(map(_BARE_UNIT.fullmatch, header)):
            header, units = above
        if sum(map(bool, header)) >= max(width - 1, 2) and any(header[width - 1 :]):
            return _Layout(delimiter, [header[0].lstrip("#% "), *header[1:]], [unit.strip("()[]") for unit in units], k)
    return None


@dataclass
class Table:
    """`frame` holds the cells as text, indexed by line number."""

    frame: Any
    units: dict[str, str]
    delimiter: str
    decimal: str | None

    def fail(self, column: str, wrong: Any, why: str) -> FileFormatError:
        line = self.frame.index[np.argmax(np.asarray(wrong))]
        return FileFormatError(f"Line {line}, column {column!r}: {self.frame[column][line]!r} {why}")

    def gaps(self, column: str) -> Any:
        return self.frame[column].str.lower().isin(_GAPS)

    def is_numeric(self, column: str) -> bool:
        """Whether the column is meant to hold numbers, so that anything else in it is a fault."""
        cells = self.frame[column][~self.gaps(column)]
        some = cells.iloc[:: max(len(cells) // 500, 1)]
        return not len(some) or sum(
            bool(_NUMERIC.fullmatch(cell)) and not _STAMP.fullmatch(cell) for cell in some
        ) >= 0.3 * len(some)

    def _mark(self) -> str:
        """The decimal mark. A number like 1,234 decides nothing, since its comma may group thousands."""
        if self.decimal is None:
            columns = {name: "\n".join(self.frame[name]) for name in self.frame if self.is_numeric(name)}
            text = "\n".join(columns.values())
            plain = re.sub(r"(?m)^[-+]?[1-9]\d{0,2}[.,]\d{3}$", "", text)
            marks = [m for m in ".," if re.search(rf"(?m)^[^{m}\n]*[{m}][^.,\n]*$", plain)]
            unsure = re.search(r"(?m)^.*,.*$" if self.delimiter != ";" else r"(?m)^.*[.,].*$", text)
            if len(marks) == 2 or (unsure and not marks):
                cell = re.search(r"(?m)^[^,\n]*,[^.,\n]*$", plain) or unsure
                assert cell is not None
                column = next(name for name in columns if (self.frame[name] == cell[0]).any())
                why = (
                    "has a decimal comma, but other cells have a point; use one."
                    if marks
                    else 'is ambiguous; pass decimal="," or decimal=".".'
                )
                raise self.fail(column, self.frame[column] == cell[0], why)
            self.decimal = marks[0] if marks else "."
        return self.decimal

    def numbers(self, column: str) -> np.ndarray:
        cells, mark = self.frame[column].mask(self.gaps(column), "nan"), self._mark()
        group = "[" + (".,".replace(mark, "")) + "' \u00a0\u202f\u2019]"
        cells = cells.str.replace("\u2212", "-")
        if (grouped := cells.str.contains(group)).any():
            wrong = grouped & ~cells.str.fullmatch(rf"[-+]?[1-9]\d{{0,2}}(?:{group}\d{{3}})+(?:[{mark}]\d*)?")
            if wrong.any():
                raise self.fail(
                    column,
                    wrong,
                    f"is not a number with the decimal mark {mark!r}; correct it, or leave the cell empty.",
                )
            cells = cells.str.replace(group, "", regex=True)
        cells = cells.str.replace(mark, ".") if mark != "." else cells
        try:
            return np.array(cells.tolist(), dtype=float)
        except ValueError:
            cells = cells.str.replace(r"(?i)d(?=[-+]?\d+$)", "e", regex=True)  # Fortran's exponent
            wrong = ~cells.str.fullmatch(r"(?i)[-+]?(?:(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?|nan|inf)")
            if wrong.any():
                raise self.fail(column, wrong, "is not a number; correct it, or leave the cell empty.") from None
            return np.array(cells.tolist(), dtype=float)


def split_unit(label: str) -> tuple[str, str]:
    """heave (m) gives the name and the unit. The index in y[0] is no unit."""
    match = _UNIT.fullmatch(label := " ".join(unicodedata.normalize("NFC", label).split()))
    return (match["name"], (match["round"] or match["square"]).strip()) if match else (label, "")


def read_table(path: Any, delimiter: str | None, decimal: str | None, encoding: str | None) -> Table:
    import pandas as pd

    if decimal not in (None, ".", ",") or not (
        delimiter is None or (isinstance(delimiter, str) and len(delimiter) == 1)
    ):
        raise ArgumentError('decimal must be "." or ",", and delimiter one character.')
    lines = decoded(path, encoding).split("\n")
    layout = next((found for mark in delimiter or "\t;|, " if (found := _layout(lines[:500], mark))), None)
    if layout is None:
        raise FileFormatError(
            f"{path} has no header row followed by rows of as many numbers. Name the columns in a first row. "
            "With decimal commas, separate them by semicolons or tabs."
        )
    mark, width, repeated = layout.delimiter, len(layout.header), {lines[k] for k in range(layout.start)}
    kept = [
        (k, line)
        for k, line in enumerate(lines[layout.start :], layout.start + 1)
        if line.strip(' \t",;|') and line not in repeated and not _COMMENT.match(line)
    ]
    numbers, rows = (
        np.array([k for k, _ in kept]),
        [" ".join(line.split()) if mark == " " else line for _, line in kept],
    )
    counts = np.array([len(_cells(row, mark)) if '"' in row else row.count(mark) + 1 for row in rows])
    try:
        options = {
            "header": None,
            "names": range(max(width, counts.max())),
            "dtype": str,
            "na_filter": False,
            "skipinitialspace": True,
        }
        frame = pd.read_csv(io.StringIO("\n".join(rows)), sep=mark, **options).apply(lambda column: column.str.strip())
        frame.index = numbers
    except ValueError:
        raise FileFormatError(f"{path} has a quotation mark that is not closed on its line; remove it.") from None
    labels = [split_unit(label) for label in layout.header] + [("", "")] * (frame.shape[1] - width)
    # Only the first column may lack a name: it then counts the rows, as pandas and R write it.
    stray = (frame[[k for k, (name, _) in enumerate(labels) if not name and k]] != "").any(axis=1).to_numpy()
    short = counts < max(k for k, (name, _) in enumerate(labels) if name) + 1
    if stray.any() or (mark == " " and short.any()):
        line = numbers[np.argmax(stray if stray.any() else short)]
        raise FileFormatError(
            f"Line {line} does not have the header's columns: {lines[line - 1][:80]!r}. Correct it; "
            "decimal commas need another delimiter."
        )
    if short.any():
        warn(f"Line {numbers[np.argmax(short)]} is short of cells; those missing at its end are read as gaps.")
    used = [k for k, (name, _) in enumerate(labels) if name or (k == 0 and (frame[0] != "").any())]
    names, units = [labels[k][0] for k in used], layout.units + [""] * len(labels)
    if len(set(names)) < len(names):
        raise FileFormatError(f"The header repeats a name, in {names}; give each column its own.")
    frame = frame[used].set_axis(names, axis=1)
    return Table(frame, {labels[k][0]: labels[k][1] or units[k] for k in used}, mark, decimal)

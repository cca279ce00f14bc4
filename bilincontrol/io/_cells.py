"""What the text in a cell of a table looks like: a number, a time, a gap, a comment or a label."""

import csv
import re
import unicodedata

# What spreadsheets and loggers write for a missing value, in lower case.
GAPS = ["", "nan", "-nan", "na", "n/a", "#n/a", "#nv", "null", "none", "-", "--"]
# Besides a point or a comma, these may group thousands: apostrophes, and spaces of three kinds.
GROUPING = "' \u00a0\u202f\u2019"
UNICODE_MINUS = "\u2212"

# Meant as a number, with any decimal mark and grouping. Fortran writes its exponent with D.
NUMERIC = re.compile(
    rf"[-+{UNICODE_MINUS}]?[\d.,][\d.,{GROUPING}]*([eEdD][-+{UNICODE_MINUS}]?\d+)?|[-+]?inf", re.IGNORECASE
)
STAMP = re.compile(
    r"\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}.*"  # 2024-01-31 or 31.01.24
    r"|\d+:\d\d.*"  # 12:00:00
    r"|\d{1,2}[- ][A-Za-z]{3,9}[- ]\d{2,4}.*"  # 31-Jan-2024
    r"|[A-Za-z]{3,9} \d{1,2},? \d{4}.*"  # January 31, 2024
)
COMMENT = re.compile(r"\s*#(?!N/A|NV|#|[A-Z/0]+[!?])")  # but not a spreadsheet's error value
# A cell of a row of units: anything in brackets, a common unit, or a quotient.
BARE_UNIT = re.compile(r"[(\[].*[)\]]|[-%1]?|[mkuµ]?(s|m|N|g|Hz|V|A|W|Pa)|sec|seconds|min|h|rad|deg|°C?|t|.*/.*")
# A name, then brackets that hold more than digits.
_NAME_AND_UNIT = re.compile(
    r"(?P<name>.*?\S)\s*(?:\((?P<round>[^()]*[^\d()][^()]*)\)|\[(?P<square>[^\[\]]*[^\d\[\]][^\[\]]*)\])"
)


def split_cells(line: str, delimiter: str) -> list[str]:
    """The cells of a line; none if it is not CSV."""
    if delimiter == " ":
        line = line.strip()
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []
    return [cell.strip() for cell in cells]


def is_data_row(cells: list[str]) -> bool:
    """Whether a row has two numbers or times, or one and only gaps. "Rate;2" in a title has neither."""
    if len(cells) < 2 or COMMENT.match(cells[0]):
        return False
    filled = [cell for cell in cells if cell.lower() not in GAPS]
    values = [cell for cell in filled if NUMERIC.fullmatch(cell) or STAMP.fullmatch(cell)]
    return len(values) > 1 or len(values) == len(filled) == 1


def split_unit(label: str) -> tuple[str, str]:
    """The name and the unit in a label such as "heave (m)". The index in y[0] is no unit."""
    label = " ".join(unicodedata.normalize("NFC", label).split())
    match = _NAME_AND_UNIT.fullmatch(label)
    if not match:
        return label, ""
    return match["name"], (match["round"] or match["square"]).strip()

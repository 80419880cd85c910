"""Tables of numbers as spreadsheets and people write them."""

import csv
import os
import re
from collections.abc import Collection
from dataclasses import dataclass

from audioloc.errors import InputError
from audioloc.support.text import MAX_BYTES, TYPESET, brief, printable, read_text, to_number

_UNIT = "[cm]?m|m?s|in|deg|rad"
_QUOTED_CELL = re.compile(r'(?m)^[ \t]*+#.*|(?<![^,;\t|\n]) *+("(?:[^"]|"")*+") *+(?![^,;\t|\n])')
_SUMS = ("total", "totals", "sum", "mean", "average")  # label a row that a spreadsheet added


@dataclass(frozen=True)
class Table:
    """The cells of a CSV-like file, trimmed, in rows of one length."""

    name: str
    """The file, fit for a message."""
    header: list[str]
    """In lower case, with _ between words and any bracketed unit last: `X (mm)` is x_mm. Empty if there is none."""
    rows: list[list[str]]
    lines: list[int]
    """The line of the file on which each row stands, from 1."""

    def find(self, *names: str) -> int | None:
        """Return the one column that has any of these names, or None."""
        found = [index for index, name in enumerate(self.header) if name in names]
        if len(found) > 1:
            first, second = (brief(self.header[index]) for index in found[:2])
            raise InputError(f"{self.name} has ambiguous columns: {first} and {second}. Remove or rename one.")
        return found[0] if found else None

    def numbers(self, column: int, *, blank: float | None = None) -> list[float]:
        """Return a column as numbers. An empty cell, or a mark such as NaN or N/A, is `blank` if that is given."""
        numbers = []
        for line, row in zip(self.lines, self.rows, strict=True):
            cell = row[column]
            number = blank if cell.lower() in ("", "-", "nan", "na", "n/a", "#n/a", "null", "none") else to_number(cell)
            if number is None:
                title = brief(self.header[column]) if self.header else column + 1
                raise InputError(
                    f"{self.name}, line {line}, column {title}: {brief(cell)} is not a number. Write one such as 0.25."
                )
            numbers.append(number)
        return numbers


def read_table(
    path: str | os.PathLike[str], expect: Collection[str] = (), *, limit: int = MAX_BYTES, max_lines: int = 10**7
) -> Table:
    """Read a table of mostly numbers, split by commas, semicolons, tabs, bars or spaces.

    Titles, comments, totals and blank rows are passed over. expect: first words of column names, such as
    "x" or "azimuth", which mark the header; without them it is the row above the first numbers.
    """
    name = printable(path)
    lines = read_text(path, limit).translate(TYPESET).split("\n")
    if len(lines) > max_lines:
        raise InputError(f"{name} has over {max_lines} lines, which is the limit. Check that it is the right file.")
    _join_quoted_breaks(lines)
    filled = [(number, line) for number, line in enumerate(lines, 1) if line.strip(' \t,;|"-:=+')]
    try:
        sample = [line for _, line in filled[:200] if not _is_comment(line)]
        separator = max("\t;|, ", key=lambda separator: _plausibility(sample, separator))
        rows = [(number, _split(line, separator)) for number, line in filled]
    except csv.Error as error:
        raise InputError(f"{name} is not a table: {error}. Save it as CSV.") from None
    header, body = _find_header(rows, lines, expect)
    body = [(number, row) for number, row in body if any(row) and not _is_comment(lines[number - 1])]
    body = [(number, row) for number, row in body if not _repeats(row, header) and row[0].lower() not in _SUMS]
    width = len(header) or max((len(row) for _, row in body), default=0)
    if width > 256:
        raise InputError(f"{name} has {width} columns, over the limit of 256. Check that it is the right file.")
    for number, row in body:
        if len(row) > width:
            raise InputError(
                f"{name}, line {number} has {len(row)} cells under {width} headings. "
                "With decimal commas, put semicolons between the columns."
            )
    cells = [row + [""] * (width - len(row)) for _, row in body]
    for column in range(len(header)):
        _lift_unit(header, cells, column)
    return Table(name, header, cells, [number for number, _ in body])


def _join_quoted_breaks(lines: list[str]) -> None:
    """Put a row whose quoted cell runs over several lines on the first of them, and blank the rest.

    A quote opens a cell only after a separator, so that an inch mark opens none.
    """
    text = "\n".join(lines) if any(line.count('"') % 2 for line in lines) else ""
    first, number, at, last = 0, 0, 0, -1
    for cell in _QUOTED_CELL.finditer(text):
        if cell[1] and "\n" in cell[1]:
            number, at = number + text.count("\n", at, cell.start()), cell.start()
            first, last = first if number == last else number, number + cell[1].count("\n")
            lines[first] = " ".join([lines[first], *lines[number + 1 : last + 1]])
            lines[number + 1 : last + 1] = [""] * (last - number)


def _lift_unit(header: list[str], rows: list[list[str]], column: int) -> None:
    """If every cell of a column has the same unit, as in 32 mm, move it to the heading."""
    filled = [row for row in rows if row[column]]
    if not filled or not (first := re.fullmatch(rf"[-+\d.,]++ ?({_UNIT}|°)", filled[0][column])):
        return
    if all(
        to_number(row[column].removesuffix(first[1]).strip()) is not None and row[column].endswith(first[1])
        for row in filled
    ):
        header[column] = _with_unit(header[column], _heading(first[1]))
        for row in filled:
            row[column] = row[column].removesuffix(first[1]).strip()


def _with_unit(name: str, unit: str) -> str:
    return name if not unit or name.endswith(f"_{unit}") else f"{name}_{unit}"


def _is_comment(line: str) -> bool:
    """A spreadsheet's error, such as #DIV/0! or #N/A, is a bad cell and no comment."""
    return bool(re.match(r'[ \t"]*+(#(?![A-Z/0]++[!?]|N/A|#)|##++ |%|//|```)', line))


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":
        line = re.sub(r" (?=[(\[])", "", " ".join(line.lstrip("#% ").split()))  # keeps `X (mm)` in one cell
    cells = next(
        csv.reader([re.sub(r'("[^"]*+")|\s#\s.*', r"\1", line)], delimiter=separator, skipinitialspace=True), []
    )
    cells = [cell.strip().strip("'") for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _plausibility(lines: list[str], separator: str) -> tuple[float, int]:
    """The right separator leaves the most numbers and the fewest scraps; with no numbers, the most cells."""
    rows = [_split(line, separator) for line in lines]
    counts = [(sum(to_number(cell) is not None for cell in row), sum(map(bool, row))) for row in rows]
    fit = sum(numbers - (cells - numbers) / 2 for numbers, cells in counts if numbers > 1)
    return fit, 0 if separator == " " else sum(cells for _, cells in counts)


def _heading(cell: str) -> str:
    return "_".join(re.findall(r"[^\W_]+", cell.lower().replace("°", " deg ").replace('"', " in ")))


def _repeats(row: list[str], header: list[str]) -> bool:
    return to_number(row[-1]) is None and [_heading(cell) for cell in row] == header


def _find_header(
    rows: list[tuple[int, list[str]]], lines: list[str], expect: Collection[str]
) -> tuple[list[str], list[tuple[int, list[str]]]]:
    """Return the column names, if any, and the rows below them."""
    top = rows[:200]
    counts = [0 if _is_comment(lines[n - 1]) else sum(to_number(cell) is not None for cell in row) for n, row in top]
    # A title may hold a number too, such as a year; the data begin where a row has more, or is mostly numbers.
    is_data = (count > 1 or 0 < count == max(counts) for count in counts)
    start = next((index for index, found in enumerate(is_data) if found), len(top))
    above = [[_heading(cell) for cell in row] for _, row in top[:start]]
    known = [sum(bool({*name.split("_")} & {*expect}) for name in names) for names in above]
    if max(known, default=0) > 1 or (1 in known and start < len(top) and len(top[start][1]) <= len(above[-1])):
        at = max(range(start), key=lambda index: (known[index], index))
    elif above and len(above[-1]) >= max(2, len(top[start][1]) if start < len(top) else 0):
        at = start - 1
        if _is_comment(lines[top[at][0] - 1]):
            return [], rows[start:]
    else:
        return [], rows[start:]
    header, below = above[at], at + 1
    if below < start and all(re.fullmatch(f"|{_UNIT}", unit) for unit in above[below]):  # a row of units
        units = above[below] + [""] * len(header)
        header, below = [_with_unit(name, unit) for name, unit in zip(header, units, strict=False)], below + 1
    return header, rows[below:]

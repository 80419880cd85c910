"""Text as people save it: any usual encoding, line end and separator. And users' text made safe to show."""

import codecs
import csv
import json
import math
import os
import re
import shlex
import tomllib
import unicodedata
from collections.abc import Collection
from dataclasses import dataclass
from itertools import accumulate
from pathlib import Path
from typing import Any

from audioloc.errors import InputError

MAX_BYTES = 1_000_000
MAX_DEPTH = 20  # of brackets, and of dotted keys

# UTF-32 first: its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_TYPESET = str.maketrans({"\u2212": "-", "\u2013": "-", "\xa0": " ", "\u202f": " ", "\u200b": "", "\ufeff": ""})
_NUMBER = re.compile(r"[+-]?(\d++([.,]\d++|\.)?|[.,]\d++)([eE][+-]?\d++)?")
# Possessive, and content with an unclosed quote, so that no text makes the scan quadratic.
_STRING_OR_COMMENT = re.compile(
    r'''("""(?:[^"\\]|\\.|"(?!""))*+"{0,5}|\'\'\'(?:[^']|'(?!\'\'))*+'{0,5}|"(?:[^"\\\n]|\\.)*+"?|'[^'\n]*+'?|#[^\n]*+)''',
    re.DOTALL,
)


def printable(text: object) -> str:
    """Return text on one line, with escapes for whatever could steer a terminal or cannot be encoded."""

    def is_unsafe(char: str) -> bool:
        reorders = "\u202a" <= char <= "\u202e" or "\u2066" <= char <= "\u2069"
        return reorders or char in "\ufffe\uffff" or unicodedata.category(char) in ("Cc", "Cs", "Zl", "Zp")

    return "".join(ascii(char)[1:-1] if is_unsafe(char) else char for char in str(text))


def brief(value: object) -> str:
    """Quote a value for a message, cut to a readable length."""
    try:
        text = repr(value)
    except (ValueError, RecursionError):
        return "that value"
    return printable(text if len(text) <= 60 else text[:57] + "...")


def shell_word(text: object) -> str:
    """Quote a path or a name for a command that the user may paste."""
    word = printable(text)
    return shlex.quote(f"./{word}" if word.startswith("-") else word)


def csv_cell(text: object) -> str:
    """Return text that no spreadsheet takes for a formula. Numbers stay as they are."""
    cell = printable(text)
    return f"'{cell}" if cell.lstrip().startswith(tuple("=+-@")) and not _NUMBER.fullmatch(cell) else cell


def read_bytes(path: str | os.PathLike[str], limit: int = MAX_BYTES) -> bytes:
    """Return a file's content, if it is at most `limit` bytes long."""
    try:
        with Path(path).open("rb") as file:
            data = file.read(limit + 1)
    except (OSError, ValueError) as error:
        raise unreadable(path, error) from None
    if len(data) > limit:
        raise InputError(f"{printable(path)} is over the limit of {limit / 1e6:g} MB. Check that it is the right file.")
    return data


def unreadable(path: str | os.PathLike[str], error: Exception) -> InputError:
    """Explain why a file did not open."""
    name = printable(path)
    if isinstance(error, FileNotFoundError):
        return InputError(f"{name} does not exist. Check the name and the folder.")
    if isinstance(error, IsADirectoryError):
        return InputError(f"{name} is a folder. Name a file in it.")
    return InputError(f"{name} cannot be read: {getattr(error, 'strerror', error)}. Check its name and permissions.")


def read_text(path: str | os.PathLike[str], limit: int = MAX_BYTES) -> str:
    """Return a file's text with \\n line ends, from UTF-8, UTF-16, UTF-32 or a Windows code page."""
    data = read_bytes(path, limit)
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and data.count(0) > len(data) / 4:  # UTF-16 without a mark
        encoding = "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        # Keys and numbers are ASCII in every code page, so a wrong guess can only garble a label.
        text = data.removeprefix(codecs.BOM_UTF8).decode("cp1252" if encoding == "utf-8" else encoding, "replace")
    text = text.lstrip("\ufeff").rstrip("\0\x1a")
    if "\0" in text:
        raise InputError(f"{printable(path)} is not text. If it is a spreadsheet, save it as CSV.")
    return re.sub(r"\r\r\n|\r\n?", "\n", text)


def check_depth(text: str, path: str | os.PathLike[str]) -> None:
    """Refuse nesting that would cost a parser its stack, or quadratic time."""
    bare = _STRING_OR_COMMENT.sub("s", text)
    levels = accumulate(1 if bracket in "[{(" else -1 for bracket in re.findall(r"[][{}()]", bare))
    dots = (run.count(".") for run in re.split(r"[=,;\n]", bare))
    if max(levels, default=0) > MAX_DEPTH or max(dots) > MAX_DEPTH:
        raise InputError(f"{printable(path)} is nested over {MAX_DEPTH} levels deep. Check that it is the right file.")


def read_toml(path: str | os.PathLike[str]) -> dict[str, Any]:
    """Return a TOML file's content, with its keys in lower case."""
    text = read_text(path)
    check_depth(text, path)
    try:
        try:
            content = tomllib.loads(text)
        except tomllib.TOMLDecodeError:
            text = _as_typed(text)
            check_depth(text, path)
            content = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{printable(path)} is not valid TOML: {printable(error)[:200]}. "
            "Write key = value, with text in quotes, lists in [ ], and / in paths."
        ) from None
    return _lower_keys(content, path)


def read_json(path: str | os.PathLike[str], limit: int = MAX_BYTES) -> Any:
    """Return a JSON file's content, with its keys in lower case."""
    text = read_text(path, limit)
    check_depth(text, path)
    try:
        content = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{printable(path)} is not valid JSON: {printable(error)[:200]}. Mend it there.") from None
    return _lower_keys(content, path)


def _as_typed(text: str) -> str:
    """Undo what word processors and locales do to TOML: curly quotes, long minus signs, a lone decimal comma."""
    parts = _STRING_OR_COMMENT.split(re.sub("[“”]", '"', text))
    parts[::2] = [part.translate(_TYPESET) for part in parts[::2]]
    return re.sub(r"(?m)^([\w .\"-]++= *[+-]?\d+),(\d+ *(#.*)?)$", r"\1.\2", "".join(parts))


def _lower_keys(value: Any, path: str | os.PathLike[str]) -> Any:
    if isinstance(value, list):
        return [_lower_keys(item, path) for item in value]
    if not isinstance(value, dict):
        return value
    lowered = {}
    for key, item in value.items():
        if (name := key.strip().lower()) in lowered:
            raise InputError(f"{printable(path)} has the key {brief(name)} twice. Remove one.")
        lowered[name] = _lower_keys(item, path)
    return lowered


def to_number(cell: str) -> float | None:
    """Return the finite number in a cell, written with a decimal point or comma; else None."""
    number = float(cell.replace(",", ".")) if _NUMBER.fullmatch(cell) else math.nan
    return number if math.isfinite(number) else None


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


def read_table(path: str | os.PathLike[str], expect: Collection[str] = (), *, limit: int = MAX_BYTES) -> Table:
    """Read a table of mostly numbers, split by commas, semicolons, tabs, bars or spaces.

    Titles, comments and blank rows are passed over. expect: first words of column names, such as
    "x" or "azimuth", which mark the header; without them it is the row above the first numbers.
    """
    name = printable(path)
    lines = read_text(path, limit).translate(_TYPESET).split("\n")
    filled = [(number, line) for number, line in enumerate(lines, 1) if line.strip(' \t,;|"-:=+')]
    try:
        sample = [line for _, line in filled[:200] if not _is_comment(line)]
        separator = max("\t;|, ", key=lambda separator: _plausibility(sample, separator))
        rows = [(number, _split(line, separator)) for number, line in filled]
    except csv.Error as error:
        raise InputError(f"{name} is not a table: {error}. Save it as CSV.") from None
    header, body = _find_header(rows, lines, expect)
    body = [(number, row) for number, row in body if any(row) and not _is_comment(lines[number - 1])]
    body = [(number, row) for number, row in body if not header or not _repeats(row, header)]
    width = len(header) or max((len(row) for _, row in body), default=0)
    if width > 256:
        raise InputError(f"{name} has {width} columns, over the limit of 256. Check that it is the right file.")
    for number, row in body:
        if len(row) > width:
            raise InputError(
                f"{name}, line {number} has {len(row)} cells under {width} headings. "
                "With decimal commas, put semicolons between the columns."
            )
    return Table(name, header, [row + [""] * (width - len(row)) for _, row in body], [number for number, _ in body])


def _is_comment(line: str) -> bool:
    return line.lstrip(' \t"').startswith(("#", "%", "//"))


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":
        line = re.sub(r" (?=[(\[])", "", " ".join(line.lstrip("#% ").split()))  # keeps `X (mm)` in one cell
    cells = next(csv.reader([re.sub(r"\s#\s.*", "", line)], delimiter=separator, skipinitialspace=True), [])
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
    if below < start and all(re.fullmatch("|[cm]?m|m?s|in|deg|rad", unit) for unit in above[below]):  # a row of units
        units = above[below] + [""] * len(header)
        header, below = [f"{name}_{unit}".strip("_") for name, unit in zip(header, units, strict=False)], below + 1
    return header, rows[below:]

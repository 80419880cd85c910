"""Text as people save it: any usual encoding, line end and separator. And users' text made safe to show."""

import codecs
import json
import math
import os
import re
import shlex
import sys
import tomllib
import unicodedata
from itertools import accumulate
from pathlib import Path
from typing import Any

from audioloc.errors import InputError

MAX_BYTES = 1_000_000
MAX_DEPTH = 20  # of brackets, and of dotted keys
MAX_ITEMS = 100_000  # in a TOML or JSON file

# UTF-32 first: its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
TYPESET = str.maketrans({"\u2212": "-", "\u2013": "-", "\xa0": " ", "\u202f": " ", "\u200b": "", "\ufeff": ""})
_FENCE = re.compile(r"(?m)^[ \t]*+(```++|~~~++)[ \t]*+\w*+[ \t]*+$")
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

    if (plain := str(text)).isprintable():
        return plain
    return "".join(ascii(char)[1:-1] if is_unsafe(char) else char for char in plain)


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
    word = f"./{word}" if word.startswith("-") else word
    if sys.platform != "win32":
        return shlex.quote(word)
    # cmd.exe keeps single quotes. Double ones suit it and PowerShell alike, and no file's name can hold one.
    return word if re.fullmatch(r"[\w.:/\\-]+", word) else '"{}"'.format(re.sub(r"\\$", r"\\\\", word))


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
    return _unfenced(re.sub(r"\r\r\n|\r\n?", "\n", text))


def _unfenced(text: str) -> str:
    """Blank the Markdown fence that was copied along with an example, or the half of it that was."""
    lines = text.split("\n")
    filled = [index for index, line in enumerate(lines) if line.strip()]
    for index in filled[:1] + filled[-1:]:
        if _FENCE.fullmatch(lines[index]):
            lines[index] = ""
    return "\n".join(lines)


def _check_size(text: str, path: str | os.PathLike[str]) -> None:
    """Refuse text that would cost a parser its stack, or seconds."""
    bare = _STRING_OR_COMMENT.sub("s", text)
    if bare.count(",") + bare.count("=") + bare.count("[") > MAX_ITEMS:
        raise InputError(f"{printable(path)} is over the limit of {MAX_ITEMS} items. Check that it is the right file.")
    levels = accumulate(1 if bracket in "[{(" else -1 for bracket in re.findall(r"[][{}()]", bare))
    dots = (run.count(".") for run in re.split(r"[=,;\n]", bare))
    if max(levels, default=0) > MAX_DEPTH or max(dots) > MAX_DEPTH:
        raise InputError(f"{printable(path)} is nested over {MAX_DEPTH} levels deep. Check that it is the right file.")


def read_toml(path: str | os.PathLike[str]) -> dict[str, Any]:
    """Return a TOML file's content, with its keys in lower case."""
    text = read_text(path)
    _check_size(text, path)
    try:
        try:
            content = tomllib.loads(text)
        except tomllib.TOMLDecodeError:
            text = _as_typed(text)
            _check_size(text, path)
            content = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{printable(path)} is not valid TOML: {printable(error)[:200]}. "
            + _cure(text, "Write key = value, with text in quotes, lists in [ ], and / in paths.")
        ) from None
    return _lower_keys(content, path)


def read_json(path: str | os.PathLike[str], limit: int = MAX_BYTES) -> Any:
    """Return a JSON file's content, with its keys in lower case."""
    text = read_text(path, limit)
    _check_size(text, path)
    try:
        content = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{printable(path)} is not valid JSON: {printable(error)[:200]}. {_cure(text, 'Mend it there.')}"
        ) from None
    return _lower_keys(content, path)


def _cure(text: str, usual: str) -> str:
    fence = _FENCE.search(text)
    return f"It holds a Markdown fence, {fence[1][:9]}. Keep only the lines inside the fence." if fence else usual


def _as_typed(text: str) -> str:
    """Undo what word processors and locales do to TOML: curly quotes, long minus signs, a lone decimal comma."""
    parts = _STRING_OR_COMMENT.split(re.sub("[“”]", '"', text))
    parts[::2] = [part.translate(TYPESET) for part in parts[::2]]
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

import csv
import shlex
import tomllib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from audioloc import InputError
from audioloc.support import text
from audioloc.support.table import read_table


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("text") / "file"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_toml_in_any_encoding(path, encoding, end):
    path.write_bytes(f'# Büro{end}RT60 = 0.4{end}[Array]{end}name = "Zoë"{end}'.encode(encoding))
    assert text.read_toml(path) == {"rt60": 0.4, "array": {"name": "Zoë"}}


def test_toml_from_a_word_processor(path):
    path.write_text("rt60 = 0,4\nat = [\u22121,\xa02]\nunit = “cm”\n", encoding="utf-8")
    assert text.read_toml(path) == {"rt60": 0.4, "at": [-1, 2], "unit": "cm"}


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("a = " + "[" * 5000, "nested"),
        ("a" + ".a" * 100_000 + " = 1", "nested"),
        ('"a".' * 100_000 + "a = 1", "nested"),
        ("#" * 1_000_001, "1 MB"),
        ("a = 1\nA = 2", "twice"),
        ("a = " + "9" * 5000, "not valid TOML"),
        ("a = 1\nb = two", "line 2"),
    ],
    ids=range(7),
)
def test_toml_refusals(path, content, cause):
    path.write_text(content)
    with pytest.raises(InputError, match=cause):
        text.read_toml(path)


def test_brackets_and_dots_in_strings_are_not_nesting(path):
    content = f'a = "{"[." * 50}"  # {"(" * 50}\nb = [{", ".join(["0.5"] * 50)}]'
    path.write_text(content)
    assert text.read_toml(path) == tomllib.loads(content)


@given(
    rows=st.lists(st.lists(st.integers(-9999, 9999), min_size=3, max_size=3), min_size=1, max_size=5),
    dialect=st.sampled_from([(",", "."), (", ", "."), (";", ","), (";", "."), ("\t", ","), ("   ", ","), (" ", ".")]),
    title=st.sampled_from(["", "Session 12\n", "Take, 2024\n\n", "# a, b, c\n", "sep=;\n"]),
    quote=st.sampled_from(["", '"']),
    gap=st.sampled_from(["\n", "\n\n", "\r\n"]),
)
def test_a_table_reads_the_same_in_every_dialect(path, rows, dialect, title, quote, gap):
    separator, point = dialect
    cells = [["Time (s)", "SOURCE", "azimuth_deg"], *([str(n / 100).replace(".", point) for n in row] for row in rows)]
    path.write_bytes((title + gap.join(separator.join(quote + c + quote for c in row) for row in cells)).encode())
    table = read_table(path, ("time", "source", "azimuth"))
    assert table.header == ["time_s", "source", "azimuth_deg"]
    assert [table.numbers(column) for column in range(3)] == [[n / 100 for n in c] for c in zip(*rows, strict=True)]


def test_a_bad_cell_is_named_with_its_line(path):
    path.write_text("Title\n\nx,y\n1,2\n3,four\n")
    with pytest.raises(InputError, match="line 5, column 'y': 'four'"):
        read_table(path, "xy").numbers(1)


@given(st.text(st.characters()))
def test_any_text_is_safe_to_show(words):
    shown = text.printable(words)
    assert len(shown.splitlines()) <= 1
    assert not any(byte < 32 or byte == 127 for byte in shown.encode())
    assert shlex.split(text.shell_word(words))[0].endswith(shown)


@pytest.mark.parametrize(
    ("cell", "safe"), [("=1+1", "'=1+1"), (" @x", "' @x"), ("-2+3", "'-2+3"), ("-2.5", "-2.5"), ("\t=a", "\\t=a")]
)
def test_cells_are_never_formulas(cell, safe):
    assert text.csv_cell(cell) == safe


@pytest.mark.parametrize("pasted", ["```toml\n{}\n```\n", "\n~~~\r\n{}\r\n~~~", "{}\n```"])
def test_a_markdown_fence_around_a_file_is_passed_over(path, pasted):
    path.write_text(pasted.format("a = 1"))
    assert text.read_toml(path) == {"a": 1}
    path.write_text(pasted.format('{"a": 1}'))
    assert text.read_json(path) == {"a": 1}


@pytest.mark.parametrize("read", [text.read_toml, text.read_json])
def test_a_fence_among_other_text_is_named(path, read):
    path.write_text("Here is your room:\n```toml\na = 1\n```\nEnjoy!")
    with pytest.raises(InputError, match="Markdown fence"):
        read(path)


@pytest.mark.parametrize("separator", ",;\t")
def test_a_quoted_cell_may_hold_line_breaks(path, separator):
    rows = [["name", "x\n(mm)", "y", "note"], ['a\n\n"b" # c', 1, 2, "3,4\r\n5,6"], ["d", 7, 8, ""]]
    with path.open("w", newline="") as file:
        csv.writer(file, delimiter=separator).writerows(rows)
    table = read_table(path, ("x", "y"))
    assert (table.header[1], table.numbers(1), table.numbers(2), table.lines) == ("x_mm", [1, 7], [2, 8], [3, 7])


def test_inch_marks_open_no_quote(path):
    path.write_text('name,x,y\n1" capsule,1,2\nother 1",3,4\n')
    assert read_table(path, ("x", "y")).numbers(1) == [1, 3]

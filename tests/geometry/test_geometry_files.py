import io
import json
import tomllib

import numpy as np
import pytest
from fields import damaged
from hypothesis import given
from hypothesis import strategies as st

from audioloc import Array, InputError
from audioloc.geometry.files import array_toml
from audioloc.geometry.presets import PRESETS
from audioloc.output.sketch import sketch

POINTS = np.array([[0.032, 0, 0], [0, 0.0325, 0], [-0.032, 0, 0.01], [0, -0.032, 0]])


def rows(pattern, scale=1, point="."):
    lines = (pattern.format(*(f"{v:g}".replace(".", point) for v in scale * p), n=n) for n, p in enumerate(POINTS, 1))
    return "\n".join(lines) + "\n"


def npy(matrix):
    np.save(file := io.BytesIO(), matrix)
    return file.getvalue()


ODAS = """# mu = (9, 9, 9)
raw: { fS = 16000; nChannels = 6; interface: { type = "file"; path = "a#(b.raw"; } }
mapping: { map: (2, 3, 5, 4); }
general: { samplerate: { mu = 16000; sigma2 = 0.01; }; /* mics = ( */
  mics = (MICS);
  spatialfilters = ({ direction = (+0.0, +0.0, +1.0); angle = (80.0, 90.0); }); };
""".replace("MICS", rows("{{ mu = ( {}, {}, {} ); direction = ( +0.0, +0.0, +1.0 ) }},").rstrip(",\n"))

FILES = {
    "a.toml": f"positions = {POINTS.tolist()}",
    "cm.TOML": f'Unit = "CM"\npositions = [{rows("[{}, {}, {}],", 100).replace(", 0],", "],")}]',
    "a.csv": "x,y,z\n" + rows("{},{},{}"),
    "german.csv": "Mikrofone 2024;;;\n;;;\nName;X (mm);Y (mm);Z (mm)\n" + rows("Größe {n};{};{};{}\n;;;", 1000, ","),
    "quoted.csv": "x,y,z\n" + rows('"{}","{}","{}"', point=","),
    "reordered.tsv": "Z [cm]\tmic\tY [cm]\tpos_x_cm\n" + rows("{2}\t{n}\t{1}\t{0}", 100),
    "units.csv": "x,y,z\nmm,mm,mm\n" + rows("{},{},{}", 1000),
    "cells.csv": "name,x (mm),y,z\n" + rows("m{n},{} mm,{} mm,{}mm", 1000) + "Total,0,0.5,10",
    "plain.txt": rows("  {}   {} {}"),
    "numbered.txt": "My array\n" + rows("{n} {} {} {}"),
    "named.dat": rows("mic{n}, {}, {}, {}"),
    "savetxt.txt": "# x (mm) y (mm) z (mm)\n" + rows("{} {} {}", 1000),
    "by axis.txt": "\n".join(" ".join(map(str, axis)) for axis in POINTS.T),
    "a.json": json.dumps({"positions": (1000 * POINTS).tolist(), "unit": "mm"}),
    "bare.json": json.dumps(POINTS.T.tolist()),
    "objects.json": json.dumps({"mics": [dict(zip("XYZ", point, strict=True)) for point in POINTS]}),
    "a.xml": '<?xml version="1.1" encoding="utf-8"?><MicArray name="ä"><!-- <pos x="9"/> -->\n'
    + rows('<pos Name="Point {n}" x="\t{}" y="{} " z="{}"/>')
    + "</MicArray>",
    "a.cfg": ODAS,
    "odas": ODAS,
    "toml.txt": f"positions = {POINTS.tolist()}",
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("arrays")


def load(folder, name, content):
    (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return Array.load(folder / name)


@pytest.mark.parametrize("name", FILES)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_every_format_gives_the_same_array(folder, name, encoding):
    array = load(folder, name, FILES[name].replace("\n", "\r\n").encode(encoding))
    np.testing.assert_allclose(array.positions, POINTS, atol=1e-12)
    assert array.channels == ((1, 2, 4, 3) if FILES[name] == ODAS else None)


@pytest.mark.parametrize("points", [POINTS, POINTS[:, :2], POINTS[[0, 1, 3]], POINTS[[0, 2]] * [1, 1, 0]])
@pytest.mark.parametrize("turn", [np.asarray, np.transpose])
def test_npy_in_rows_or_columns(folder, points, turn):
    np.testing.assert_array_equal(load(folder, "a.npy", npy(turn(points))).positions, Array(points).positions)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.toml", "positions = [[0, 0], [0.1, 0], [0, 0]]", "0 and 2 .* same place"),
        ("a.toml", "positions = [[3.2, 0], [-3.2, 0]]", 'unit = "cm"'),
        ("a.toml", "postions = [[0, 0], [0.1, 0]]", "Did you mean 'positions'"),
        ("a.toml", "positions = [[0, 0], [nan, 0]]", "finite"),
        ("a.toml", "positions = [[0, 0]]", "2 to 64"),
        ("a.toml", f"positions = {[[n / 100, 0] for n in range(65)]}", "2 to 64"),
        ("a.toml", "positions = [[0, 0], [0.1, 0]]\nchannels = [1, 1]", "twice"),
        ("a.toml", "positions = [[0, 0], [0.1, 0]]\nchannels = [0, -1]", "whole numbers"),
        ("a.toml", "positions = [[0, 0], [0.1, 0]]\nfront = [1, 0, 0]", "along the array"),
        ("a.toml", "positions = [[0, 0], [0.1, 0]]\npolarity = [1, 0]", "1 or -1"),
        ("a.toml", "", "positions are missing"),
        ("a.csv", "x,y,x\n0,0,1\n0.1,0,1", "ambiguous"),
        ("a.csv", "left,up\n0,0\n0.1,0", "ambiguous"),
        ("a.csv", "x,why\n0,0.1\n0.1,0", "ambiguous"),
        ("a.csv", "x (ft),y (ft)\n0,0\n0.1,0", "unit"),
        ("a.csv", "x,y\n0,032,0\n-0,032,0", "semicolons"),
        ("a.csv", "channel,x,y\n1,0,0\n2,0.1,0", "ambiguous"),
        ("a.csv", "1,0.1,0\n2,0.2,0.1", "ambiguous"),
        ("a.csv", rows("{},{},{},0.5,0.7"), "ambiguous"),
        ("a.csv", "x,y\n0,0\n0.1,", "line 3"),
        ("a.csv", "x,y\n#DIV/0!,0\n0,0\n0.1,0", "line 2"),
        ("a.csv", "0.1,O.2,0\n0.2,0.1,0\n0.3,0.1,0.1", "line 1"),
        ("a.npy", npy(np.array([{}], dtype=object)), "pickle"),
        ("a.npy", npy(POINTS[:3] + 0.02), "ambiguous"),
        ("a.npy", npy(POINTS).replace(b"(4, 3), }         ", b"(9999999999, 3), }"), "shape"),
        ("a.xml", '<!DOCTYPE a [<!ENTITY b "0">]><a><pos x="&b;" y="0" z="0"/></a>', "entities"),
        ("a.xml", "<a>" * 5000, "nested"),
        ("a.json", "[" * 5000, "nested"),
        ("a.cfg", "a = " + "(" * 5000, "nested"),
        ("a.cfg", ODAS.replace("(2, 3,", "(0, 3,"), "from 1"),
    ],
    ids=lambda value: str(value)[:16],
)
def test_refusals_name_the_file_and_the_cause(folder, name, content, message):
    with pytest.raises(InputError, match=f"{name}.*{message}"):
        load(folder, name, content)


SAMPLES = {name: content.encode() for name, content in FILES.items()} | {"a.npy": npy(POINTS)}
SCRAPS = st.binary(min_size=1, max_size=4) | st.sampled_from(
    [b"nan", b"1e999", *(bytes([b]) for b in b'[]{}()",;\n-0')]
)


@pytest.mark.parametrize("name", ["a.toml", "german.csv", "plain.txt", "objects.json", "a.xml", "a.cfg", "a.npy"])
@given(
    edits=st.lists(st.tuples(st.integers(0, 999), SCRAPS), max_size=4),
    cut=st.just(1) | st.floats(0, 1),
    noise=st.none() | st.binary(max_size=60),
)
def test_any_bytes_give_an_array_or_a_refusal(folder, name, edits, cut, noise):
    try:
        array = load(folder, name, damaged(SAMPLES[name], edits, cut) if noise is None else noise)
    except InputError as error:
        assert name in str(error)
        assert str(error).isprintable()
    else:
        assert 0 < array.distances.max() <= 15.001


@given(
    st.dictionaries(
        st.sampled_from(["positions", "channels", "unit", "front", "polarity", "name", "mics"]),
        st.recursive(
            st.none() | st.booleans() | st.floats() | st.integers() | st.text(max_size=2), st.lists, max_leaves=6
        ),
        max_size=2,
    )
)
def test_any_values_give_an_array_or_a_refusal(folder, keys):
    try:
        assert len(load(folder, "a.json", json.dumps({"positions": [[0, 0], [0.1, 0]]} | keys))) >= 2
    except InputError as error:
        assert "a.json" in str(error)


def test_shorthands():
    np.testing.assert_allclose(Array.load("line:3:5cm").positions[:, 0], [-0.05, 0, 0.05])
    np.testing.assert_allclose(Array.load("Circle:4:32 mm").positions[:2], [[0.032, 0, 0], [0, 0.032, 0]])
    arms = Array.load("2l:3:0.04").positions / 0.04
    np.testing.assert_allclose(arms, [[0, 0, 0], [1, 0, 0], [2, 0, 0], [0, 1, 0], [0, 2, 0], [0, 0, 1], [0, 0, 2]])


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("respeaker-usb4mic", "Did you mean 'respeaker-usb-4mic'"),
        ("cirle:4:3cm", "Did you mean 'circle'"),
        ("circle:4", "circle:COUNT:RADIUS"),
        ("line:4:-5cm", "line:COUNT:SPACING"),
        ("line:4:5", "5cm in a shorthand"),
        ("line:99999999999:5cm", "2 to 64"),
        ("2l:30:1cm", "2 to 64"),
        ("missing.toml", "does not exist"),
    ],
)
def test_bad_names(name, message):
    with pytest.raises(InputError, match=message):
        Array.load(name)


@pytest.mark.parametrize(
    ("name", "rank", "front"),
    [
        ("line:4:5cm", 1, [0, 1, 0]),
        ("playstation-eye", 1, [1, 0, 0]),
        ("libricss", 2, [0, 0, 1]),
        ("2l:2:5cm", 3, None),
    ],
)
def test_the_default_front(name, rank, front):
    array = Array.load(name)
    assert array.rank == rank
    assert array.front is None if front is None else np.allclose(array.front, front)


def test_an_array_survives_toml():
    array = Array(POINTS[:, :2], channels=[5, 1, 2, 0], front=[0, 0, -1], polarity=[1, -1, 1, 1])
    again = Array(**tomllib.loads(array_toml(array)))
    np.testing.assert_array_equal(again.positions, array.positions)
    assert (again.channels, again.polarity, again.front.tolist()) == ((5, 1, 2, 0), (1, -1, 1, 1), [0, 0, -1])


@pytest.mark.parametrize("name", PRESETS)
def test_a_preset_takes_all_of_its_devices_channels(name):
    preset = PRESETS[name]
    channels = preset.array.channels
    assert max(channels) < preset.device_channels if channels else len(preset.array) == preset.device_channels
    assert preset.source
    assert preset.grade[0] in "ABC"


def test_the_sketch_puts_channels_where_they_lie():
    lines = sketch(Array.load("respeaker-usb-4mic")).splitlines()[2:]
    where = {
        char: (column, row) for row, line in enumerate(lines) for column, char in enumerate(line) if char in "1234"
    }
    assert where["1"][0] < where["2"][0] == where["4"][0] < where["3"][0]
    assert where["4"][1] < where["1"][1] == where["3"][1] < where["2"][1]
    assert lines[where["3"][1]].endswith("0° (+x)")

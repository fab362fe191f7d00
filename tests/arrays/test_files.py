from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from arrayloc.arrays.geometry_file import load_array, load_geometry
from arrayloc.support.errors import InputError

CLEAN = [[0.105, -0.2, 0.0], [-0.3, 0.4, 0.05], [0.0, 0.015, 0.0]]
ROWS = "0.105,-0.2,0\n-0.3,0.4,0.05\n0,0.015,0\n"
MILLIMETRES = "105,-200,0\n-300,400,50\n0,15,0\n"
SPACED = ROWS.replace(",", "   ")

SAVED = {
    "clean": "x,y,z\n" + ROWS,
    "no header": ROWS,
    "title and no header": "Roof array\n" + ROWS,
    "title": "Roof array, measured 3 May, 12, 30\n\n,,\nX,Y,Z\n" + ROWS + ",,\n",
    "title that names the axes": "x, y, z in metres\nx,y,z\n" + ROWS,
    "comments": "# x and y from the mast\nx,y,z\n# 9,9,9\n" + ROWS.replace("\n", " # ok\n", 1),
    "decimal commas": "x;y;z\n" + ROWS.replace(",", ";").replace(".", ","),
    "decimal commas, no header": ROWS.replace(",", ";").replace(".", ","),
    "decimal commas and spaces": SPACED.replace(".", ","),
    "decimal commas in quotes": 'x,y,z\n"0,105","-0,2",0\n"-0,3","0,4","0,05"\n0,"0,015",0\n',
    "tabs": "name\tx\ty\tz\nMic 1\t0.105\t-0.2\t0\nMic 2\t-0.3\t0.4\t0.05\nMic 3\t0\t0.015\t0\n",
    "tabs to line up": "x\t\ty\t\tz\n0.105\t-0.2\t0\n-0.3\t0.4\t\t0.05\n0\t\t0.015\t0\n",
    "spaces": "  x y z\n" + SPACED,
    "spaces and units": "x [mm] y [mm] z [mm]\n" + MILLIMETRES.replace(",", " "),
    "numpy header": "# x_mm y_mm z_mm\n" + MILLIMETRES,
    "pandas index": ",x,y,z\n0,0.105,-0.2,0\n1,-0.3,0.4,0.05\n2,0,0.015,0\n",
    "number sign": "#,x_mm,y_mm,z_mm\n1,105,-200,0\n2,-300,400,50\n3,0,15,0\n",
    "row count, no header": "1,0.105,-0.2,0\n2,-0.3,0.4,0.05\n3,0,0.015,0\n",
    "names, no header": "A,0.105,-0.2,0\nB,-0.3,0.4,0.05\nC,0,0.015,0\n",
    "column order": "Z,Name,Y,X\n0,a,-0.2,0.105\n0.05,b,0.4,-0.3\n0,c,0.015,0\n",
    "mixed units": "Pos X (cm),y/mm,Z in m\n10.5,-200,0\n-30,400,0.05\n0,15,0\n",
    "one unit for all": "x,y,z [mm]\n" + MILLIMETRES,
    "row of units": "x,y,z\nmm,mm,mm\n" + MILLIMETRES,
    "unit in the title": "# Positions in mm\nx,y,z\n" + MILLIMETRES,
    "north first": "North,East,Up\n-0.2,0.105,0\n0.4,-0.3,0.05\n0.015,0,0\n",
    "depth": "east,north,depth\n0.105,-0.2,0\n-0.3,0.4,-0.05\n0,0.015,0\n",
    "channel order": "channel,x,y,z\n3,0,0.015,0\n1,0.105,-0.2,0\n2,-0.3,0.4,0.05\n",
    "markdown": "|x|y|z|\n|-|-|-|\n|0.105|−0.2|0|\n|−0.3|0.4|0.05|\n|0|0.015|0|\n",
    "toml": 'unit = "mm"\npositions = [[105, -200, 0], [-300, 400, 50], [0, 15, 0]]\n',
    "acoular": '<?xml version="1.0" encoding="utf-8"?>\n<MicArray name="three">'
    + "".join(f'<pos Name="P" x=" {x}" y="{y}" z="{z}"/>' for x, y, z in CLEAN)
    + "</MicArray>",
}


@pytest.fixture(scope="module")
def load(tmp_path_factory):
    path = tmp_path_factory.mktemp("geometry") / "array.txt"

    def saved(text, encoding="utf-8"):
        path.write_bytes(text.encode(encoding))
        return load_geometry(path)

    return saved


@pytest.mark.parametrize("form", SAVED)
def test_every_way_of_saving_gives_the_clean_array(load, form):
    np.testing.assert_allclose(load(SAVED[form]).positions, CLEAN, atol=1e-15)
    from_windows = load(SAVED[form].replace("\n", "\r\n"), "utf-16")
    np.testing.assert_allclose(from_windows.positions, CLEAN, atol=1e-15)


@pytest.mark.parametrize(
    ("text", "note"),
    [
        (ROWS, "no header"),
        (SAVED["unit in the title"], "read in mm"),
        (SAVED["channel order"], "order of their channel"),
        ("x,y,Höhe\n" + ROWS, "not used: 'Höhe'"),
    ],
)
def test_what_was_inferred_is_noted(load, text, note):
    assert note in " ".join(load(text).notes)
    assert not load(SAVED["clean"]).notes


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x,y,z\n", "no positions"),
        ("x,y,z\n0,0,0\n1,,0\n", "line 3, column 'y': the value is missing"),
        ("x,y,z\n0,0,0\n#N/A,1,0\n", "line 3, column 'x': '#N/A'"),
        ("x,y,z\n0,0,nan\n1,1,0\n", "line 2, column 'z'"),
        ("x,y,z\n0,0,0\n1e999,0,0\n", "too large"),
        ("x,y,z\n0,5,1,5,0\n", "5 values where 3"),
        ("x;y\n1.234;5\n1,5;2\n", "one decimal mark"),
        ("radius,angle\n1,0\n1,90\n", "nor a known header"),
        ("x (wavelengths),y\n0,0\n1,1\n", "unit in 'x .wavelengths.' is not known"),
        ("x,y,X\n0,0,1\n1,1,2\n", "both give x"),
        ("1,5,6\n2,7,8\n3,9,1\n", "could be x or the sensor's number"),
        ("0,1,2,3,4\n0,0,1,1,0\n0,0,0,0,0\n", "one row to each sensor"),
        ("name,x,y\na,1,0\nb,2,1\nTotal,3,1\n", "line 4 is a summary"),
        ("ch,x,y\n0,1,0\n0,2,1\n", "same channel"),
        ("lat,lon\n120,45\n120.1,45\n", "swapped"),
        ("positions = [[0, 0], [1]]", "positions must be"),
        ("positions = [[0, 0], [1, 0]]\nsped = 343", "did you mean 'speed'"),
        ('<Calib><pos Name="1" factor="0.8"/></Calib>', "no positions"),
        ('<MicArray><pos x="1" y="2"', "valid XML"),
        ('<!DOCTYPE a [<!ENTITY e "1">]><a><pos x="&e;" y="0" z="0"/></a>', "valid XML"),
    ],
)
def test_a_doubtful_file_is_refused_with_its_cause(load, text, message):
    with pytest.raises(InputError, match=f"array.txt: .*{message}"):
        load(text)


def test_latitude_and_longitude_become_metres_east_and_north(load):
    # At 45 degrees on WGS 84, a degree is 111132 m of latitude and 78847 m of longitude.
    text = "Lon (°E),Lat (°N)\n179.9995,45\n-179.9995,45\n179.9995,45.001\n"
    positions = load(text).positions
    expected = [[78.847, 0, 0], [0, 111.132, 0]]
    np.testing.assert_allclose(positions[1:] - positions[0], expected, atol=2e-3)
    np.testing.assert_allclose(positions.mean(0), 0, atol=1e-6)


def test_map_coordinates_are_moved_to_the_array(load):
    geometry = load("easting,northing\n500010,5100000\n499990,5100000\n")
    assert geometry.positions.tolist() == [[10, 0, 0], [-10, 0, 0]]
    assert "origin" in geometry.notes[0]


def test_a_stated_speed_wins_over_the_files():
    path = Path(__file__).parents[2] / "data/arrays/hydrophone-tetrahedron.toml"
    assert (load_array(path).speed, load_array(path, speed=1480).speed) == (1500, 1480)


def test_acoulars_own_file(shared):
    positions = load_array(shared / "formats/acoular/array_56.xml").positions
    assert positions.shape == (56, 3)
    assert positions[0].tolist() == [-0.145527, 0.6335, 0]


@settings(max_examples=400)
@given(
    st.sampled_from(list(SAVED.values())),
    st.integers(0, 80),
    st.integers(0, 80),
    st.text(' \t\n,;|#"[]<>=.-e019xyz\0é²', max_size=6),
)
def test_a_damaged_file_gives_an_array_or_a_clear_error(load, text, place, cut, inserted):
    with suppress(InputError):
        positions = load(text[:place] + inserted + text[place + cut :]).positions
        assert positions.shape[1] == 3
        assert np.isfinite(positions).all()

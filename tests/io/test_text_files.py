from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import sagedoa as sd

POSITIONS = [[0, 0, 0], [0.125, -0.5, 0], [1.5, 0.25, 0.01]]
PLAIN = "x,y,z\n0,0,0\n0.125,-0.5,0\n1.5,0.25,0.01\n"
BODY = PLAIN.removeprefix("x,y,z\n")
MILLIMETRES = "0,0,0\n125,-500,0\n1500,250,10\n"
SAME_POSITIONS = {
    "plain": PLAIN,
    "no header": BODY,
    "no last line end": PLAIN.strip(),
    "Windows": PLAIN.replace("\n", "\r\n"),
    "old Mac": PLAIN.replace("\n", "\r"),
    "byte-order mark": PLAIN.encode("utf-8-sig"),
    "UTF-16": PLAIN.encode("utf-16"),
    "UTF-16 unmarked": PLAIN.encode("utf-16-be"),
    "code page": ("Mesuré à Orléans\n" + PLAIN).encode("cp1252"),
    "Shift JIS": ("配置表\n" + PLAIN).encode("shift_jis"),
    "tabs": PLAIN.replace(",", "\t"),
    "spaces": PLAIN.replace(",", "   "),
    "padded": PLAIN.replace(",", " , "),
    "decimal commas": PLAIN.replace(",", ";").replace(".", ","),
    "decimal commas and spaces": BODY.replace(",", " ").replace(".", ","),
    "quoted decimal commas": 'x,y,z\n0,0,0\n"0,125","-0,5",0\n"1,5","0,25","0,01"\n',
    "Excel's separator line": "sep=;\n" + PLAIN.replace(",", ";"),
    "trailing separators": PLAIN.replace("\n", ",,\n") + ",,,,\n",
    "minus sign": PLAIN.replace("-", "−"),
    "order and case": "Z,X,Y\n0,0,0\n0,0.125,-0.5\n0.01,1.5,0.25\n",
    "names": "name,x,y,z\n1,0,0,0\nmic 2,0.125,-0.5,0\nref,1.5,0.25,0.01\n",
    "names without a header": "A1 0 0 0\nA2 0.125 -0.5 0\nA3 1.5 0.25 0.01\n",
    "numbers without a header": "1,0,0,0\n2,0.125,-0.5,0\n3,1.5,0.25,0.01\n",
    "pandas": ",x,y,z\n0,0,0,0\n1,0.125,-0.5,0\n2,1.5,0.25,0.01\n",
    "units": "x_mm,y_mm,z_mm\n" + MILLIMETRES,
    "units in brackets": "X (mm) Y [mm] Z (mm)\n" + MILLIMETRES.replace(",", " "),
    "units in a row": "x,y,z\nmm,mm,mm\n" + MILLIMETRES,
    "savetxt's header": "# x_mm y_mm z_mm\n" + MILLIMETRES,
    "east, north, up": "East (m),North (m),Up (m)\n" + BODY,
    "title": "Array 3, surveyed 2024\n\n" + PLAIN,
    "title without a header": "Array 3 of the north site\n" + BODY,
    "comments": "% made by hand\nx,y,z\n0,0,0 # the origin\n\n# 9,9,9\n0.125,-0.5,0\n1.5,0.25,0.01\n",
}


def written(folder, content):
    file = folder / "table.csv"
    file.write_bytes(content if isinstance(content, bytes) else content.encode())
    return file


@pytest.mark.parametrize("form", SAME_POSITIONS)
def test_positions_as_people_save_them(tmp_path, form):
    assert_allclose(sd.read_array(written(tmp_path, SAME_POSITIONS[form])).positions, POSITIONS)


@pytest.mark.parametrize("text", ["0\n0.5\n1.25", "x\n0\n0,5\n1,25", "x_cm\n0\n50\n125", "0,0,0\n0.5,0,0\n1.25,0,0"])
def test_a_line(tmp_path, text):
    assert sd.read_array(written(tmp_path, text)) == sd.Array([0, 0.5, 1.25])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x,y\n0,0\n1,oops\n2,1", "line 3: column 2 holds 'oops'"),
        ("0.1,oops,0\n1.5,1,0\n2.5,1,0", "line 1: column 2"),
        ("nan,nan,nan\n1.5,1,0\n2.5,1,0", "line 1: column 1"),
        ("x,y\n0,0\n1,\n2,1", "line 3: column 2 is empty"),
        ("x,y\n0,0\n0,5,1,5", "line 3: there are 4 values"),
        ("0,0\n0,5\n1,0", "line 1: these could be x,y pairs"),
        ("0,0.5,0\n1,0.2,0.1\n2,0.7,0.3", "line 1: the first column could be x or the sensors' numbers"),
        ("x;y\n0,5;0\n1.5;1", "line 3: '1.5' has another decimal mark"),
        ("x\ty\n0\t0\n1,500\t1", "line 3: '1,500' could be a decimal or"),
        ("x_mm,y\n0,0\n1,1", "line 1: only some coordinates have a unit"),
        ("x_lambda,y_lambda\n0,0\n1,1", "line 1: these are in wavelengths"),
        ("phi,lam\n52.1,6.8\n52.2,6.9", "line 1: the header"),
        ("x,y,hieght\n0,0,0\n1,1,1", "line 1: the column 'hieght' may be a coordinate"),
        ("#DIV/0!,0.5,0\n1.5,1,0\n2.5,1,0", "line 1: column 1 holds '#DIV/0!'"),
        ("name,x,y\na,0,1\nb,1,1\nTotal,1,2", "line 4: the row 'Total'"),
        ("x,y,unit\n0,0,mm\n50,0,mm", "line 1: the column 'unit' holds units"),
        ("ch,x,y\n2,0,0\n0,1,0\n1,0,1", "line 1: the column 'ch' is not in order"),
        ("x,x\n0,0\n1,1", "two columns that give x"),
        ("Positions in mm\nx,y\n0,0\n40,0", "line 1: this mentions mm"),
        ("0 0.5 1 1.5 2\n" * 4, "5 columns"),
        ("x,y,z\n", "no rows of numbers"),
        ("x\n1e999\n0", "too large"),
    ],
)
def test_ambiguous_positions_name_the_line_and_the_cause(tmp_path, text, message):
    with pytest.raises(sd.InputError, match=message):
        sd.read_array(written(tmp_path, text))


SAMPLES = [[1 + 2j, 0.5, -3j], [-1.5 - 0.25j, 2e-3 + 1j, 4]]


@pytest.mark.parametrize(
    "text",
    [
        "1+2j,0.5,-3j\n-1.5-0.25j,2e-3+1j,4",
        "1.0 + 2.0i   0.5 + 0i   0 - 3i\n-1.5 - 0.25i   2.0E-03 + 1i   4 + 0i",
        "Run 7\n1+2i;-1,5-0,25i\n0,5;0,002+1i\n-3i;4",
        "(1+2j) (-1.5+-0.25j)\n(0.5+0j) (0.002+1j)\n(0-3j) (4+0j)",
        "CH2,time,ch1\n-1.5-0.25j,0,1+2j\n2e-3+1j,0.1,0.5\n4,0.2,-3j",
        ",0,1\n0,(1+2j),(-1.5-0.25j)\n1,(0.5+0j),(0.002+1j)\n2,-3j,(4+0j)",
        "1,2,-1.5,-0.25\n0.5,0,0.002,1\n0,-3,4,0",
        "Q1,I0,I1,Q0\n-0.25,1,-1.5,2\n1,0.5,0.002,0\n0,0,4,-3",
        "t,I0,Q0,I1,Q1,Remarks\ns,V,V,V,V,-\n0,1,2,-1.5,-0.25,ok\n1,0.5,0,0.002,1,\n2,0,-3,4,0,loud",
        "I,Q,I,Q\n1,2,-1.5,-0.25\n0.5,0,0.002,1\n0,-3,4,0",
        "# re_a re_b im_a im_b\n1 -1.5 2 -0.25\n0.5 0.002 0 1\n0 4 -3 0",
    ],
)
def test_samples_as_people_save_them(tmp_path, text):
    assert_allclose(sd.read(written(tmp_path, text), sd.Array([0, 1])).samples, SAMPLES)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1+2j,3j\n1+2k,3j\n1j,1j", "line 2: column 1"),
        ("1j,2j\n1j\n1j,2j", "line 2"),
        ("I0,Q0,I1\n1,2,3", "'I1' is not half"),
    ],
)
def test_damaged_samples(tmp_path, text, message):
    with pytest.raises(sd.InputError, match=message):
        sd.read(written(tmp_path, text), sd.Array([0, 1]))


def test_an_array_file_keeps_every_bit(tmp_path):
    rng = np.random.default_rng(0)
    for array in (sd.Array(rng.normal(size=(4, 3)), rng.normal(size=4) * np.exp(1j)), sd.Array.circular(3, 1)):
        sd.write_array(array, tmp_path / "array.json")
        assert sd.read_array(tmp_path / "array.json") == array


def test_array_files_of_version_1_still_open_and_later_ones_are_named(tmp_path):
    stored = Path(__file__).parents[1] / "stored" / "array.json"
    assert sd.read_array(stored) == sd.Array([0, 0.5], gains=[1, 0.5 - 2j])
    (tmp_path / "array.json").write_text(stored.read_text().replace('"version": 1', '"version": 4'))
    with pytest.raises(sd.InputError, match="version 4"):
        sd.read_array(tmp_path / "array.json")

import numpy as np
import pytest
from numpy.testing import assert_allclose

import sagedoa as sd

LINE = sd.Array.linear(3, 0.5)
Y = np.random.default_rng(0).normal(size=(40_000, 6)).round(5).view(complex)
HEADER = "I0,Q0,I1,Q1,I2,Q2"


def pairs():
    return [",".join(map(repr, row)) for row in Y.view(float).tolist()]


FORMS = {
    "pairs": lambda: [HEADER, *pairs()],
    "european": lambda: [line.replace(",", ";").replace(".", ",") for line in [HEADER, *pairs()]],
    "remarks": lambda: [
        f"time,{HEADER}",
        *(f"12:00:01,{line}" for line in pairs()[:-9]),
        "# late",
        *(f"0,{line}" for line in pairs()[-9:]),
    ],
    "wide": lambda: [" ".join(f"{value.real}{value.imag:+}i" for value in row) for row in Y.T.tolist()],
}


@pytest.mark.parametrize("form", FORMS)
def test_a_long_table_is_read_whole(form, tmp_path):
    (tmp_path / "a.csv").write_text("\n".join(FORMS[form]()))
    assert_allclose(sd.read(tmp_path / "a.csv", LINE).samples, Y.T)


@pytest.mark.parametrize(
    ("line", "cause"), [("1,2,nan,4,5,6", "not a finite"), ("1,2,3,4,5,6,7", "7 values"), ("1,2", "empty")]
)
def test_a_late_fault_is_named_by_its_line(line, cause, tmp_path):
    lines = [HEADER, *pairs()]
    lines[30_000] = line
    (tmp_path / "a.csv").write_text("\n".join(lines))
    with pytest.raises(sd.InputError, match=f"line 30001: .*{cause}"):
        sd.read(tmp_path / "a.csv", LINE)

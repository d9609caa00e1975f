import dataclasses
import json

import numpy as np
from command_line import run
from scenes import LINE, draw

import sagedoa as sd


def test_a_result_prints_as_the_command_does(tmp_path, monkeypatch):
    monkeypatch.setattr("sagedoa.cli.terminal.is_terminal", lambda _: True)
    np.save(tmp_path / "y.npy", y := draw(LINE, [60, 100]))
    printed = run("estimate", tmp_path / "y.npy", "--array", "linear:10:0.5", "--wavelength", 1).stdout
    result = sd.estimate(y, LINE, wavelength=1)
    assert f"{result}\n" == f"{result!r}\n" == printed
    assert f"{result.azimuth[1]:.3f} ± {result.azimuth_std[1]:.3f}" in printed.splitlines()[3]


def test_notes_stay_text_in_a_notebook_and_a_terminal():
    result = dataclasses.replace(sd.estimate(draw(LINE, 60), LINE, wavelength=1), notes=(sd.Note("a", "<b>\x1b[2J"),))
    assert ("<b>" in result._repr_html_(), result._repr_html_().count("<tr>"), "\x1b" in str(result)) == (
        False,
        2,
        False,
    )


def test_rows_are_plain_and_leave_out_empty_slots():
    y = np.array([draw(LINE, [60, 100]), draw(LINE, []), draw(LINE, 70) * (np.arange(10) != 3)[:, None]])
    result = sd.estimate(y, LINE, wavelength=1)
    rows = json.loads(json.dumps(result.rows()))
    assert [(row["problem"], row["source"], "dead_channel" in row["warnings"]) for row in rows] == [
        (0, 0, False),
        (0, 1, False),
        (2, 0, True),
    ]
    assert rows[1]["azimuth"] == result.azimuth[0, 1]
    assert len(str(sd.estimate(np.tile(y[0], (500, 1, 1)), LINE, wavelength=1)).splitlines()) < 50


def test_a_result_is_not_changed_by_the_next_call():
    first = sd.estimate(draw(LINE, [60, 100]), LINE, wavelength=1, sources=2, noise="nonuniform")
    before = str(first), first.noise.tolist()
    sd.estimate(draw(LINE, [40, 130], coherent=True), LINE, wavelength=1, sources=2, noise="nonuniform")
    assert (str(first), first.noise.tolist()) == before

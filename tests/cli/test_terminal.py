"""What people read: help, messages in a command's own terms, tables on a terminal, and `info`."""

import os
import subprocess
import sys

import numpy as np
import pytest
import soundfile
from command_line import refusal, run, run_json
from scenes import LINE, codes, draw

import sagedoa as sd
from sagedoa.cli import terminal


def test_advice_is_in_the_commands_own_terms():
    text = "It did not converge. Use noise='nonuniform'. Or raise tol, or go past max_iterations=5."
    terminal.own_options.set(frozenset({"--noise", "--tol", "--max-iterations"}))
    assert (
        terminal.in_own_terms(text)
        == "It did not converge. Use --noise nonuniform. Or raise --tol, or go past --max-iterations 5."
    )
    terminal.own_options.set(frozenset({"--noise"}))
    assert terminal.in_own_terms(text) == "It did not converge. Use --noise nonuniform."


def test_a_missing_wavelength_names_options(tmp_path):
    np.save(tmp_path / "y.npy", draw(LINE, 60))
    assert "give --wavelength in metres or --frequency in hertz" in refusal(
        "estimate", tmp_path / "y.npy", "--array", "linear:10:0.5"
    )


@pytest.mark.parametrize(("command", "fits_speeds"), [("estimate", True), ("scan", False), ("calibrate", False)])
def test_help_is_grouped_and_offers_only_what_is_taken(command, fits_speeds):
    text = " ".join(run(command, "-h").stdout.split())
    assert ("Reading: --array" in text, "LOW:HIGH fits it" in text) == (True, fits_speeds)


def test_a_shell_can_complete_an_option():
    asked = {"_SAGEDOA_COMPLETE": "complete_bash", "COMP_WORDS": "sagedoa scan --thr", "COMP_CWORD": "2"}
    done = subprocess.run([sys.executable, "-m", "sagedoa"], env=os.environ | asked, capture_output=True, text=True)
    assert done.stdout.split() == ["--threshold"]


def test_a_wide_table_is_folded_on_a_terminal(monkeypatch):
    monkeypatch.setattr(terminal, "is_terminal", lambda _: True)
    lines = list(terminal.table_lines([["Source", *(letter * 30 for letter in "abc")], list("0123")], sys.stdout))
    assert [line.split() for line in lines[2::4]] == [["0", "1", "2"], ["0", "3"]]


def test_a_source_that_is_its_own_image_gets_no_mirror_note():
    ring = sd.Array.circular(6, 0.4)
    for elevation, notes in ((0, False), (30, True)):
        covariance = np.outer(a := ring.steering(40, elevation, wavelength=1), a.conj()) + 1e-4 * np.eye(6)
        assert ("mirror" in codes(sd.estimate(sd.Covariance(covariance, 100), ring, wavelength=1))) == notes


def test_info_names_each_channels_fault(tmp_path):
    sound = np.random.default_rng(0).normal(scale=0.1, size=(8, 8000))
    sound[1], sound[2], sound[3], sound[4], sound[5, 7] = 0, 0.3, -sound[0], sound[4].clip(-0.12, 0.12), np.nan
    soundfile.write(tmp_path / "a.wav", sound.T, 16_000, "FLOAT")
    report = run_json("info", tmp_path / "a.wav")
    assert (report["length"], report["sample_rate"], report["levels"][0]["rms"]) == (
        8000,
        16_000,
        pytest.approx(0.1, rel=0.03),
    )
    faults = [[], ["silent"], ["stuck"], ["a copy of channel 0"], ["clipped"], ["not finite in 1 of 8,000"], [], []]
    assert [level["faults"] for level in report["levels"]] == faults

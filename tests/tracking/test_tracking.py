import csv
import itertools
import json

import numpy as np
import pytest
import soundfile
from command_line import refusal, run
from numpy.testing import assert_allclose
from rooms import RATE, babble, in_free_space
from scenes import LINE, RING, codes, draw

import sagedoa as sd

MICROPHONES = sd.Array.circular(6, 0.05)


def present(k):
    """One source passes the seam. The other falls silent for a while, and then for good."""
    return {"seam": (345 + k) % 360} | ({} if 12 <= k < 18 or k >= 26 else {"silent": 120 - k})


def radio_blocks():
    return (draw(RING, list(present(k).values()), 30, noise=0.3, snapshots=100, seed=k) for k in range(30))


def sound_blocks():
    rng = np.random.default_rng(0)
    for k in range(30):
        signals = np.array([babble(rng, 0.5) for _ in present(k)])
        yield in_free_space(MICROPHONES, list(present(k).values()), 30, signals) + 0.05 * rng.normal(size=(6, 8000))


def check_labels(blocks):
    """`blocks` has a dictionary from label to azimuth for each block."""
    names = {label: "seam" if azimuth > 300 else "silent" for label, azimuth in blocks[0].items()}
    assert len(blocks) == 30
    for k, block in enumerate(blocks):
        found = {names[label]: azimuth for label, azimuth in block.items()}
        assert found.keys() == present(k).keys()
        assert max(abs((found[name] - azimuth + 180) % 360 - 180) for name, azimuth in present(k).items()) < 2


@pytest.mark.parametrize(
    ("blocks", "array", "options"),
    [
        (radio_blocks, RING, {"wavelength": 1}),
        (radio_blocks, RING, {"wavelength": 1, "model": "stochastic", "elevation": 30}),
        (sound_blocks, MICROPHONES, {"sample_rate": RATE}),
    ],
)
def test_labels_survive_the_seam_and_silence(blocks, array, options):
    tracked = sd.track(blocks(), array, **options)
    check_labels([dict(zip(block.labels, block.result.azimuth, strict=True)) for block in tracked])


@pytest.mark.parametrize("sources", ["auto", 2])
def test_labels_survive_a_crossing(sources):
    blocks = (draw(LINE, [70 + k, 110.5 - k], noise=0.05, seed=k) for k in range(40))
    first, *_, last = sd.track(blocks, LINE, wavelength=1, sources=sources)
    rising = first.labels[first.result.azimuth.argmin()]
    assert set(last.labels) == {0, 1}
    assert_allclose(last.result.azimuth[last.labels.index(rising)], 109, atol=0.5)


def test_an_endless_stream_with_gaps_and_a_source_that_is_forgotten():
    y = draw(LINE, 60)
    blocks = itertools.chain([y, 0 * y, y * np.nan, y, *[0 * y] * 3], itertools.repeat(y))
    tracked = list(itertools.islice(sd.track(blocks, LINE, wavelength=1, memory=2), 8))
    assert [block.labels for block in tracked] == [(0,), (), (), (0,), (), (), (), (1,)]
    assert codes(tracked[2].result) == {"bad_data"}


def test_raw_iq_on_standard_input_gives_csv_rows():
    stream = np.concatenate(list(radio_blocks()), axis=1).T.astype(np.complex64).tobytes()
    options = ["--sample-type", "cf32", "--sample-rate", "1k", "--block", "100ms", "--heading", "90"]
    printed = run("track", "-", "--array", "circular:8:0.6", "--wavelength", "1", *options, stdin=stream).stdout
    rows = list(csv.DictReader(printed.splitlines()))
    by_block = itertools.groupby(rows, lambda row: row["block"])
    check_labels([{row["label"]: float(row["azimuth"]) for row in group} for _, group in by_block])
    assert_allclose([float(rows[-1][name]) for name in ("time", "bearing")], [2.9, 76], rtol=0.02)


def test_a_sound_file_gives_json_lines_and_a_plot(tmp_path):
    sound = np.concatenate([*itertools.islice(sound_blocks(), 3), np.ones((6, 5))], axis=1)
    soundfile.write(tmp_path / "a.wav", sound.T / 10, RATE)
    outputs = ["--json", "--out", tmp_path / "rows.jsonl", "--plot", tmp_path / "a.svg"]
    assert run("track", tmp_path / "a.wav", "--array", "circular:6:0.05", *outputs).stdout == ""
    rows = list(map(json.loads, (tmp_path / "rows.jsonl").read_text().splitlines()))
    assert [(row["time"], row["label"]) for row in rows] == [(k / 2, label) for k in range(3) for label in (0, 1)]
    assert "Time (s)" in (tmp_path / "a.svg").read_text()


def test_an_empty_stream_is_an_error():
    assert "before any samples" in refusal(
        "track", "-", "--sample-type", "cu8", "--array", "linear:4:0.5", "--wavelength", 1
    )

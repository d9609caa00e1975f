import csv

import numpy as np
from command_line import run_json
from matplotlib.image import imread

PAPER = {"2": [68, 72, 179], "3": [159, 157, 190], "5": [185, 186, 175], "6": [161, 161, 172]}


def test_paper_command(tmp_path):
    figures = run_json("paper", "--out", tmp_path)
    for figure, published in PAPER.items():
        for method, count in zip(("em", "mem", "sage"), published, strict=True):
            assert abs(figures["wanted"][figure][method] - count) <= 3 * np.sqrt(count * (1 - count / 200))
        assert figures["wanted_by_default_method"][figure] >= max(figures["wanted"][figure].values())
    kept = list(figures["collapse_wanted"].values())
    assert max(kept[:2]) < 20 < 190 < min(kept[2:])
    for number in range(1, 10):
        assert imread(tmp_path / f"figure{number}.png").std() > 0.05
    with (tmp_path / "figure2.csv").open() as handle:
        points = [[row["azimuth_1"], row["azimuth_2"]] for row in csv.DictReader(handle) if row["method"] == "SAGE"]
    wanted = (np.abs(np.sort(np.array(points, float)) - [25, 75]) < 8).all(axis=1).sum()
    assert wanted == figures["wanted_in_each_run"]["2"]["sage"][0]

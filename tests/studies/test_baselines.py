import numpy as np
import pytest

import sagedoa as sd

METHODS = ["root-music", "esprit"]


@pytest.mark.parametrize(
    "positions", [[[0.5 * n, 0] for n in range(8)], [[0.24 * n, -0.32 * n] for n in (3, 0, 5, 1, 4, 2)]]
)
def test_root_music_and_esprit_come_near_the_bound(positions):
    scene = sd.Scene(sd.Array(positions, np.exp(1j * np.arange(len(positions)))), [30, 70], powers=100)
    for row in sd.study(scene, METHODS, draws=200).rows:
        assert 0.85 < row.rmse / row.crb < (1.2 if row.method == "root-music" else 2)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("array", "cause"), [(sd.Array([0, 0.5, 1.5]), "uniform"), (sd.Array.linear(4, 0.7), "half a")]
)
def test_other_arrays_are_refused(method, array, cause):
    with pytest.raises(sd.InputError, match=cause):
        sd.study(sd.Scene(array, [70]), [method], draws=2)

import numpy as np
import pytest
import soundfile
from command_line import refusal, run_json
from rooms import RATE, babble
from scenes import misses, toward, warnings

import sagedoa as sd


def encoded(azimuth, elevation, order, convention):
    """From the Cartesian polynomials of SN3D, in ACN order."""
    x, y, z = toward(azimuth, elevation)
    if convention == "fuma":
        return np.array([0.5**0.5, x, y, z])
    second = 3**0.5 * np.array([x * y, y * z, (3 * z * z - 1) / 12**0.5, x * z, (x * x - y * y) / 2])
    outer, inner = (5 / 8) ** 0.5, (3 / 8) ** 0.5 * (5 * z * z - 1)
    third = [outer * y * (3 * x * x - y * y), 15**0.5 * x * y * z, inner * y, z * (5 * z * z - 3) / 2]
    third += [inner * x, 15**0.5 / 2 * z * (x * x - y * y), outer * x * (x * x - 3 * y * y)]
    scale = np.repeat(np.sqrt([1, 3, 5, 7]), [1, 3, 5, 7]) if convention == "n3d" else 1
    return (scale * np.array([1, y, z, x, *second, *third]))[: (order + 1) ** 2]


def recorded(directions, order, convention):
    rng = np.random.default_rng(0)
    sound = sum(np.outer(encoded(*one, order, convention), babble(rng, 1.5)) for one in directions)
    return sound + 0.01 * rng.normal(size=sound.shape)


@pytest.mark.parametrize("direction", [(0, 0), (90, 0), (215, -35), (130, 89)])
@pytest.mark.parametrize(("order", "convention"), [(1, "ambix"), (1, "n3d"), (1, "fuma"), (2, "n3d"), (3, "ambix")])
def test_a_plane_wave(direction, order, convention):
    result = sd.estimate_wideband(
        recorded([direction], order, convention), sd.Array.ambisonic(order, convention), sample_rate=RATE
    )
    assert (result.count, result.left_out, warnings(result)) == (1, (), set())
    assert misses(result, *direction) < 1


def test_two_talkers_on_the_command_line_and_an_array_file(tmp_path):
    soundfile.write(tmp_path / "a.wav", recorded([(40, 10), (160, -20)], 1, "ambix").T / 20, RATE)
    sd.write_array(sd.Array.ambisonic(), tmp_path / "a.json")
    assert sd.read_array(tmp_path / "a.json") == sd.Array.ambisonic()
    sources = run_json("estimate", tmp_path / "a.wav", "--array", "ambisonic:1")["sources"]
    assert sorted(one["azimuth"] for one in sources) == pytest.approx([40, 160], abs=1)
    for text, cause in (("ambisonic:4", "from 1 to 3"), ("ambisonic:2:fuma", "first order"), ("ambisonic:x", "ORDER")):
        assert cause in refusal("estimate", tmp_path / "a.wav", "--array", text)

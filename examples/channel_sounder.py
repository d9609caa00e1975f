"""A network analyser's sweeps at 28 GHz, from an antenna that is moved over a square, taken apart into paths."""

import numpy as np

import sagedoa as sd

LIGHT = 299_792_458.0
square = sd.Array.rectangular(8, 8, spacing=0.005)
frequencies = np.linspace(27.5e9, 28.5e9, 201)

# With a Touchstone file for each position, the command line does the same:
#     sagedoa paths sweeps --array rectangular:8:8:0.005 --plot paths.png
rng = np.random.default_rng(0)
azimuths, elevations = np.array([20.0, 140, 200, 310]), np.array([15.0, 30, 55, 25])
delays, gains = 1e-9 * np.array([12, 19, 19.4, 63]), [1, 0.4j, -0.3, 0.1]
leads = square.positions @ sd.unit_vector(azimuths, elevations).T / LIGHT
responses = np.exp(2j * np.pi * (leads - delays)[:, None] * frequencies[:, None]) @ gains
responses += rng.normal(scale=0.2, size=(*responses.shape, 2)).view(complex)[..., 0]

result = sd.estimate_paths(responses, square, frequencies)
print(result)
mean = np.average(result.delay, weights=result.power)
print(
    f"\nThe rms delay spread is {1e9 * np.sqrt(np.average((result.delay - mean) ** 2, weights=result.power)):.1f} ns."
)
sd.plot.save(sd.plot.paths(responses, square, frequencies, result), "paths.png")

"""One snapshot of a 16-element radar: two reflectors inside one beam, where MUSIC has no subspace to use."""

import sagedoa as sd

FREQUENCY = 77e9
line = sd.Array.linear(16, spacing=1.95e-3)
snapshot = sd.simulate(line, [86, 90], frequency=FREQUENCY, signals=[[1], [0.8j]], noise=1e-3, seed=0)

result = sd.estimate(snapshot, line, frequency=FREQUENCY, sources=2, azimuth=(30, 150))
for angle, std in zip(sd.broadside_angle(result.azimuth), result.azimuth_std, strict=True):
    print(f"{angle:.1f}° ± {std:.2f}° from broadside")
sd.plot.save(sd.plot.spectrum(snapshot, line, result, frequency=FREQUENCY, azimuth=(30, 150)), "radar.png")

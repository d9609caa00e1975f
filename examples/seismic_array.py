"""A wave's back-azimuth and speed from an ObsPy stream. Needs the `seismic` extra.

With real data, use `sd.read(obspy.read("waveforms.mseed"), sd.read_array("stations.xml"))`.
"""

import numpy as np
import obspy

import sagedoa as sd

rng, rate = np.random.default_rng(0), 20.0
wave, hertz = np.fft.rfft(rng.normal(size=1200)), np.fft.rfftfreq(1200, 1 / rate)
stream = obspy.Stream()
for number, (east, north) in enumerate(rng.uniform(-3000, 3000, (7, 2))):  # metres, on the equator
    lead = (east * np.sin(np.radians(305)) + north * np.cos(np.radians(305))) / 8000
    data = np.fft.irfft(wave * np.exp(2j * np.pi * hertz * lead)) + 0.5 * rng.normal(size=1200)
    place = {"latitude": north / 110_574, "longitude": east / 111_319}
    stream += obspy.Trace(
        data, {"station": f"S{number}", "channel": "BHZ", "sampling_rate": rate, "coordinates": place}
    )

recording = sd.read(stream, time=(20, 40))
result = sd.estimate_wideband(recording, recording.array, band=(0.5, 4), speed=(3000, 30_000))
print(f"From {result.bearing[0]:.1f}° at {result.speed[0]:.0f} ± {result.speed_std[0]:.0f} m/s")

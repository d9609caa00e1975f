"""One scene written in each format, by that format's own library where it has one."""

import struct

import hdf5storage
import numpy as np
import scipy.io
import sigmf
import soundfile
from scenes import draw

import sagedoa as sd

CARRIER, RATE = 299_792_458.0, 2.4e6  # a wavelength of one metre
ARRAY = sd.Array.circular(5, 0.4)
TRUTH = [40, 200], [25, 50]
Y = (0.1 * draw(ARRAY, *TRUTH, powers=[2, 1], snapshots=600)).astype(np.complex64)
PAIRS = np.ascontiguousarray(Y.T).view(np.float32)  # I0, Q0, I1, Q1, ...
GEOMETRY = [{"point": point} for point in ARRAY.positions.tolist()]


def kraken_frame(y, kind=0, bits=32, aligned=(1, 1), noise_source=0, frequency=CARRIER, clipped=0, stamp=0, rate=RATE):
    header = bytearray(1024)
    fields = {0: 0x2BF7B95A, 4: kind, 28: len(y), 64: y.shape[1], 100: bits, 104: clipped, 248: noise_source, 1020: 7}
    for offset, value in (fields | {236: aligned[0], 240: aligned[1]}).items():
        struct.pack_into("<I", header, offset, value)
    struct.pack_into("<Q", header, 40, int(frequency))
    struct.pack_into("<Q", header, 56, int(rate))
    struct.pack_into("<Q", header, 72, 1_700_000_000_000 + stamp)
    values = np.ascontiguousarray(y, np.complex64).view(np.float32)
    return bytes(header) + (values if bits == 32 else np.rint(values * 127.5 + 127.5).astype("u1")).tobytes()


def kraken_file():
    junk = np.ones((5, 50))
    frames = [kraken_frame(junk[:, :0], kind=1), kraken_frame(junk, kind=3), kraken_frame(junk, aligned=(1, 0))]
    frames += [kraken_frame(Y[:, :250]), kraken_frame(junk, noise_source=1), kraken_frame(Y[:, 250:], bits=8)]
    return b"".join(frames)


def sigmf_recording(base, values, datatype="cf32_le", channels=5, captures=None):
    values.tofile(f"{base}.sigmf-data")
    info = {"core:datatype": datatype, "core:sample_rate": RATE, "core:num_channels": channels}
    info["core:extensions"] = [{"name": "spatial", "version": "1.0.0", "optional": True}]
    recording = sigmf.SigMFFile(data_file=f"{base}.sigmf-data", global_info=info)
    usual = {"core:frequency": CARRIER} | ({"spatial:element_geometry": GEOMETRY} if channels == 5 else {})
    for start, fields in (captures or {0: {}}).items():
        recording.add_capture(start, usual | fields)
    recording.tofile(f"{base}.sigmf-meta")
    return recording


def damaged(content, rng):
    content = bytearray(content[: rng.integers(len(content))] if rng.random() < 0.3 else content)
    for _ in range(rng.integers(4) if content else 0):
        at = rng.integers(min(len(content), rng.choice([130, 1100, len(content)])))
        junk = [rng.bytes(1), rng.bytes(4), b"\xff" * 4, b"\0" * 4, b"9e999", b",", b"\n", b'"', b"-", b"[", b""][
            rng.integers(11)
        ]
        content[at : at + (len(junk) if rng.random() < 0.7 else 1)] = junk
    return bytes(content)


def write_all(folder):
    """Each format's name, and the files and options that read it."""
    np.save(folder / "rows.npy", Y)
    np.save(folder / "columns.npy", Y.T.astype(">c16"))
    np.save(folder / "pairs.npy", np.stack([Y.real, Y.imag], axis=-1))
    np.savez_compressed(folder / "a.npz", iq=Y, rate=RATE, positions=ARRAY.positions, note="text")
    scipy.io.savemat(folder / "v5.mat", {"x": Y.T, "fs": RATE, "t": np.arange(600.0), "name": "run"})
    scipy.io.savemat(folder / "struct.mat", {"capture": {"iq": Y, "fs": RATE}}, do_compression=True)
    hdf5storage.savemat(str(folder / "v73.mat"), {"x": Y, "fs": RATE, "name": "run"}, store_python_metadata=False)
    np.savetxt(folder / "numpy.txt", Y)
    np.savetxt(folder / "pairs.csv", PAIRS, delimiter=",")
    header = ",".join(f"ch{n}_{part}" for n in range(5) for part in "iq")
    np.savetxt(folder / "named.csv", np.c_[np.arange(600), PAIRS], delimiter=",", header=f"time,{header}", comments="")
    (folder / "matlab.csv").write_text("\n".join(",".join(f"{v.real:.6g}{v.imag:+.6g}i" for v in row) for row in Y.T))
    soundfile.write(folder / "iq.wav", PAIRS, 48_000, "FLOAT")
    for n, row in enumerate(Y):
        row.tofile(folder / f"ch{n}.cfile")
        soundfile.write(folder / f"ch{n}.flac", PAIRS[:, 2 * n : 2 * n + 2], 48_000, "PCM_24")
        sigmf_recording(folder / f"ch{n}", row, channels=1)
    PAIRS.tofile(folder / "a.cf32")
    np.rint(PAIRS * 127.5 + 127.5).astype("u1").tofile(folder / "rtl.bin")
    np.rint(PAIRS * 32768).astype("<i2").tofile(folder / "a.cs16")
    (folder / "a.iqf").write_bytes(kraken_file())
    sigmf_recording(folder / "float", PAIRS).archive(str(folder / "archive.sigmf"))
    sigmf_recording(folder / "short", np.rint(PAIRS * 32768).astype("<i2"), "ci16_le")
    collection = sigmf.SigMFCollection([f"ch{n}.sigmf-meta" for n in range(5)], base_path=folder)
    collection.set_collection_field("spatial:element_geometry", GEOMETRY)
    collection.tofile(folder / "all.sigmf-collection")


DESCRIBED = ["--array", "circular:5:0.4", "--wavelength", "1"]
_PLAIN = ["rows.npy", "columns.npy", "pairs.npy", "a.npz", "v5.mat", "struct.mat", "v73.mat"]
_PLAIN += ["numpy.txt", "pairs.csv", "named.csv", "matlab.csv", "a.cf32", "a.cs16"]
FORMATS = {name: ([name], DESCRIBED) for name in _PLAIN} | {
    "iq.wav": (["iq.wav"], [*DESCRIBED, "--iq"]),
    "flac": ([f"ch{n}.flac" for n in range(5)], [*DESCRIBED, "--iq"]),
    "gnuradio": ([f"ch{n}.cfile" for n in range(5)], DESCRIBED),
    "rtl.bin": (["rtl.bin"], [*DESCRIBED, "--sample-type", "cu8"]),
    "a.iqf": (["a.iqf"], DESCRIBED[:2]),
    **{
        name: ([name], []) for name in ("float.sigmf-meta", "short.sigmf-data", "archive.sigmf", "all.sigmf-collection")
    },
}

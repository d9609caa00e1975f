"""What a release promises. Run this file to record the interface after adding to it."""

import dataclasses
import inspect
import signal
import subprocess
import sys
from pathlib import Path

import pytest
import typer
from scenes import LINE, draw

import sagedoa as sd
from sagedoa.cli import app
from sagedoa.io.rows.study_table import Row

RECORD = Path(__file__).parent / "stored" / "interface.txt"


def arguments(name, function):
    for position, parameter in enumerate(inspect.signature(function).parameters.values()):
        place = "keyword" if parameter.kind == parameter.KEYWORD_ONLY else f"position {position}"
        default = "" if parameter.default is parameter.empty else f"={parameter.default!r}"
        yield f"{name}({parameter.name}{default}) {place}"


def interface():
    """One line a promise, so that an addition changes no line."""
    public = {name: getattr(sd, name) for name in sd.__all__}
    for name, item in (public | {f"plot.{name}": getattr(sd.plot, name) for name in sd.plot.__all__}).items():
        yield name
        if name not in ("InputError", "Recording"):  # which users do not construct
            yield from arguments(name, item)
        fields = [field.name for field in dataclasses.fields(item)] if dataclasses.is_dataclass(item) else []
        for member in sorted({*vars(item), *fields}) if inspect.isclass(item) else []:
            if not member.startswith("_"):
                yield f"{name}.{member}"
                if member not in fields and callable(getattr(item, member)):
                    yield from arguments(f"{name}.{member}", getattr(item, member))
    yield from (f"StudyResult.rows[].{field}" for field in Row._fields)
    for name, command in typer.main.get_command(app).commands.items():
        for parameter in command.params:
            if parameter.opts[0].startswith("--"):
                yield f"sagedoa {name} {parameter.opts[0]}"


def test_the_public_interface_is_the_recorded_one():
    recorded, current = set(RECORD.read_text().splitlines()), set(interface())
    assert recorded - current == set(), "these were released, and must keep working"
    assert current - recorded == set(), "record these, if they are meant to be public for good"


def test_importing_loads_no_compiler_file_plot_or_dask_package():
    code = "import sys; from sagedoa import *; print(*sys.modules)"
    loaded = set(
        subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    )
    assert "sagedoa.scanning.scan" in loaded
    assert not loaded & {"numba", "scipy.special"}
    assert not loaded & {"matplotlib", "soundfile", "sigmf", "h5py", "scipy.io", "dask", "distributed", "typer", "rich"}


ENDLESS_BATCH = """
import signal, sys, threading, numpy as np, sagedoa as sd
signal.signal(signal.SIGINT, signal.default_int_handler)
array = sd.Array.linear(10, 0.5)
y = sd.simulate(array, [60, 100], wavelength=1, snapshots=100_000, seed=0)
sd.estimate(y, array, wavelength=1, sources=2)
threading.Timer(0.3, print, ["running"], {"flush": True}).start()
sd.estimate(np.broadcast_to(y, (10**7, *y.shape)), array, wavelength=1, sources=2, workers=int(sys.argv[1]))
"""


@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
@pytest.mark.parametrize("workers", ["1", "2"])
def test_ctrl_c_stops_a_batch_that_would_take_hours(workers):
    sd.estimate(draw(LINE, 60), LINE, wavelength=1, sources=1)  # compiles
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", ENDLESS_BATCH, workers], **pipes) as process:
        try:
            assert process.stdout.readline() == "running\n"
            process.send_signal(signal.SIGINT)
            assert "KeyboardInterrupt" in process.communicate(timeout=60)[1]
        finally:
            process.kill()


def record(file, current):
    """Add the new lines to the file. A line that no longer holds must be changed by hand, with a reason."""
    released = file.read_text().splitlines()
    if broken := [line for line in released if line not in current]:
        sys.exit("\n".join(["Nothing was recorded, since these released lines no longer hold:", *broken]))
    file.write_text("".join(f"{line}\n" for line in dict.fromkeys(released + current)))


def test_recording_the_interface_adds_lines_and_drops_none(tmp_path):
    file = tmp_path / "interface.txt"
    file.write_text("track\ntrack(gate=None) keyword\n")
    with pytest.raises(SystemExit, match=r"no longer hold:\ntrack\(gate=None\) keyword"):
        record(file, ["scan", "track"])
    assert file.read_text() == "track\ntrack(gate=None) keyword\n"
    record(file, ["scan", "track(gate=None) keyword", "track"])
    assert file.read_text() == "track\ntrack(gate=None) keyword\nscan\n"


if __name__ == "__main__":
    record(RECORD, list(interface()))
